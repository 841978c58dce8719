"""Sparse L D L' factors of blocks, and their Schur complements.

A *block* is a device, or a subtree such as a home, with its rows in order of time. Eliminating a
row touches only the few rows that are *live* then: about one for each store. A live row has a
*seat* in a small dense work array, as in the frontal method. *Links* are a block's entries in the
rows of its parent's front.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flexsum.kernels._compile import kernel, unsigned
from flexsum.kernels.interior._fronts import FIRST, OFFSET, SIZE, STRIDE, inverse_pivot
from flexsum.kernels.interior._simd import WIDTH, broadcast, load, store

NOT_SUBNORMAL = 1e-150  # added to entries that decay along a block, since subnormals are slow


class Pattern(NamedTuple):
    """Where the factors of R rows in blocks have entries. All indices are uint32.

    Attributes:
        start: (R + 1,) each row's run of entries in L.
        row: The later row of each entry in L.
        seat: (R,) each row's seat.
        link_start: (R + 1,) each row's run of links.
        link_row: The row in a front of each link.
    """

    start: np.ndarray
    row: np.ndarray
    seat: np.ndarray
    link_start: np.ndarray
    link_row: np.ndarray


@kernel
def analyse(
    pair_start: np.ndarray,
    pair_row: np.ndarray,
    pattern: Pattern,
    place: np.ndarray,
    work: np.ndarray,
) -> int:
    """Symbolic factorisation. Returns the number of seats, or -1 if `pattern.row` is too short.

    Row r of A D A' has entries in the later rows `pair_row[pair_start[r]:pair_start[r + 1]]`,
    which may repeat. `place` receives the index of each, in L or among the links. `work` is
    (5, all rows), and filled with -1.
    """
    start, row, seat, link_start, link_row = pattern
    found_at, child, sibling, seated, vacant = work[0], work[1], work[2], work[3], work[4]
    rows, size, links, seats, vacancies = len(seat), 0, 0, 0, 0
    for r in range(rows):
        if size + seats + pair_start[r + 1] - pair_start[r] >= len(row):
            return -1
        for pair in range(pair_start[r], pair_start[r + 1]):
            k = pair_row[pair]
            if k >= rows and found_at[k] < link_start[r]:
                found_at[k], link_row[links] = links, k
                links += 1
            elif k < rows and found_at[k] < start[r]:
                found_at[k], row[size] = size, k
                size += 1
            place[pair] = found_at[k]
        below = child[r]  # in the elimination tree
        while below >= 0:
            for e in range(start[below], start[below + 1]):
                later = row[e]
                if later != r and found_at[later] < start[r]:
                    found_at[later], row[size] = size, later
                    size += 1
            below = sibling[below]
        start[r + 1], link_start[r + 1], parent = size, links, rows
        row[size] = r  # so that the row itself gets a seat too
        for at in range(start[r], size + 1):
            live = row[at]
            if r < live < parent:
                parent = live
            if seated[live] < 0:
                if vacancies == 0:
                    vacant[0], vacancies, seats = seats, 1, seats + 1
                vacancies -= 1
                seat[live] = seated[live] = vacant[vacancies]
        vacant[vacancies] = seat[r]
        vacancies += 1
        if parent < rows:
            sibling[r], child[parent] = child[parent], r
    return seats


@kernel
def factor_blocks(
    pattern: Pattern, diagonal: np.ndarray, lower: np.ndarray, pivots: np.ndarray, work: np.ndarray
) -> None:
    """Turn the entries `lower` into L, and write 1 / D.

    `work` is (seats + 1, seats) of zeros, with its rows padded to whole vectors. A long column
    updates it a vector at a time, from a copy by seat in the last row. Either way, an entry is
    the sum of its two mirror images, and so one on the diagonal is held at half its value.
    """
    start, row, seat, _, _ = pattern
    by_seat, width = len(work) - 1, work.shape[1]
    for r in range(len(seat)):
        own, first, stop = seat[r], start[r], start[r + 1]
        pivots[r] = pivot = inverse_pivot(diagonal[r], 2 * work[own, own])
        work[own, own] = 0.0
        e, long = unsigned(first), stop - first > WIDTH
        while e < stop:
            a = seat[row[e]]
            entry = lower[e] + work[own, a] + work[a, own]
            work[own, a] = work[a, own] = 0.0
            lower[e] = entry * pivot
            if long:
                work[by_seat, a] = entry
            else:
                earlier = unsigned(first)
                work[a, a] -= 0.5 * entry * lower[e]
                while earlier < e:
                    work[a, seat[row[earlier]]] -= entry * lower[earlier]
                    earlier += unsigned(1)
            e += unsigned(1)
        if long:
            for j in range(0, width, WIDTH):
                half, e = 0.5 * load(work, by_seat * width + j), unsigned(first)
                store(work, by_seat * width + j, broadcast(0.0))
                while e < stop:
                    at = seat[row[e]] * width + j
                    store(work, at, load(work, at) - lower[e] * half)
                    e += unsigned(1)


@kernel
def add_schur_complements(
    blocks: np.ndarray,
    fronts: np.ndarray,
    pattern: Pattern,
    lower: np.ndarray,
    links: np.ndarray,
    pivots: np.ndarray,
    entries: np.ndarray,
    inverse: np.ndarray,
    solved: np.ndarray,
) -> None:
    """Subtract B' inv(M) B from the parent of each block, where M is its matrix and B its links.

    `blocks` has a row for each: its first row, the end of its rows, and its parent front. Going
    back from the last row, Takahashi's recurrence keeps inv(M) among the live rows in `inverse`,
    shaped like `work` above. The same recurrence keeps their rows of inv(M) B, for the links met so
    far, in `solved`, (seats, the largest front). So a block costs its rows times the front's.
    """
    start, row, seat, link_start, link_row = pattern
    (seats, width), padded = solved.shape, inverse.shape[1]
    for b in range(len(blocks)):
        front = blocks[b, 2]
        first, offset, stride = fronts[front, FIRST], fronts[front, OFFSET], fronts[front, STRIDE]
        for a in range(seats):
            for j in range(0, fronts[front, SIZE], WIDTH):
                store(solved, a * width + j, broadcast(0.0))
        least, most = width, -1  # the range of the front's rows that links have met
        for r in range(blocks[b, 1] - 1, blocks[b, 0] - 1, -1):
            own, begin, stop = seat[unsigned(r)], start[unsigned(r)], start[unsigned(r + 1)]
            for j in range(0, padded, WIDTH):
                sofar, e = broadcast(0.0), unsigned(begin)
                while e < stop:
                    sofar = sofar - lower[e] * load(inverse, seat[row[e]] * padded + j)
                    e += unsigned(1)
                store(inverse, own * padded + j, sofar)
            for a in range(seats):
                inverse[a, own] = inverse[own, a]
            value, e = pivots[unsigned(r)], unsigned(begin)
            while e < stop:
                value -= lower[e] * inverse[own, seat[row[e]]]
                e += unsigned(1)
            inverse[own, own], mine = value, own * width

            # Two entries of L at a time, which is all that most rows have.
            e, from_column = unsigned(begin), least & -WIDTH
            while e == begin or e < stop:
                other = e + unsigned(1)
                p, at_p = (lower[e], seat[row[e]] * width) if e < stop else (0.0, mine)
                q, at_q = (lower[other], seat[row[other]] * width) if other < stop else (0.0, at_p)
                for j in range(from_column, most + 1, WIDTH):
                    sofar = broadcast(NOT_SUBNORMAL) if e == begin else load(solved, mine + j)
                    sofar = sofar - p * load(solved, at_p + j) - q * load(solved, at_q + j)
                    store(solved, mine + j, sofar)
                e += unsigned(2)

            e = unsigned(link_start[unsigned(r + 1)])
            while e > link_start[unsigned(r)]:
                e -= unsigned(1)
                i, link = link_row[e] - first, links[e]
                to = offset + i * stride
                for j in range(i & -WIDTH, most + 1, WIDTH):
                    store(entries, to + j, load(entries, to + j) - link * load(solved, mine + j))
                for j in range(least, min(i, most) + 1):  # only where steps repeat or go back
                    entries[offset + j * stride + i] -= link * solved[own, j]
                entries[unsigned(to + i)] -= link * link * value
                for a in range(seats):
                    solved[a, unsigned(i)] += link * inverse[own, a]
                least, most = min(least, i), max(most, i)


@kernel
def solve_blocks(
    rows: np.ndarray, columns: np.ndarray, lower: np.ndarray, pivots: np.ndarray, y: np.ndarray
) -> None:
    """Solve with every block's own matrix, in place.

    L is in coordinate form, with each block's entries in the order of their columns.
    """
    for e in range(len(lower)):
        y[rows[e]] -= lower[e] * y[columns[e]]
    for r in range(len(pivots)):
        y[r] *= pivots[r]
    for back in range(len(lower)):
        e = unsigned(len(lower) - 1 - back)
        y[columns[e]] -= lower[e] * y[rows[e]]
