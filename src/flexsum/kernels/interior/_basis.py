"""Simplex pivots on a generalised network, whose variables are in [0, 1].

A basis gives each row one basic arc, which leads on to another row or to none. Followed from any
row, these arcs end, or run into a cycle whose gain is not 1. So a solve with the basis is a walk.
A row that has no arc has an *artificial* variable, which must be 0. With n arcs, that of row r is
variable n + r. The spare last row stands for no row.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flexsum.kernels._compile import inline, inner, kernel, signed, unsigned

FEASIBLE = 1e-12  # how far a basic variable may pass its bound, which lets larger pivots be chosen
CANCELLED = 1e-9  # a sum below this share of its terms is 0
TIE = 1e-13  # a cost along a cycle below this share of its terms is 0


class Basis(NamedTuple):
    """A basis of R rows, and room for one column of the simplex tableau.

    Attributes:
        arc: (R,) each row's basic variable.
        onward: (R,) the row at that arc's other end.
        inverse: (R,) one over the arc's entry in its own row.
        passed: (R,) what a unit in this row becomes in the next.
        change: (R,) the tableau's column, by row. It is 0 between pivots.
        path: (2 R,) the rows that the walks from an arc's two ends have met.
        amount: (2 R,) what each of those walks carried there.
        met: (R,) where each row stands in `path`, if it does.
    """

    arc: np.ndarray
    onward: np.ndarray
    inverse: np.ndarray
    passed: np.ndarray
    change: np.ndarray
    path: np.ndarray
    amount: np.ndarray
    met: np.ndarray


@inner
def _walk(basis: Basis, row: int, carried: float, begin: int) -> int:
    """Add inv(B) times an amount in one row to `change`. Returns where its path ends."""
    _, onward, inverse, passed, change, path, amount, met = basis
    end, nowhere, r = unsigned(begin), len(onward) - 1, np.uint32(row)
    while r != nowhere:
        at = met[r]
        if begin <= at < end and path[at] == r:
            if carried != amount[at]:
                rounds = amount[at] / (amount[at] - carried)  # the sum of the gain's powers
                for k in range(at, signed(end)):
                    amount[k] *= rounds
            break
        path[end], amount[end], met[r] = r, carried, end
        carried, r, end = carried * passed[r], onward[r], end + unsigned(1)
    for k in range(unsigned(begin), end):
        r = path[k]
        own = amount[k] * inverse[r]
        both = change[r] + own
        change[r] = both if abs(both) > CANCELLED * abs(own) else 0.0
    return signed(end)


@inner
def _pivot(basis: Basis, ends: np.ndarray, gains: np.ndarray, j: int, row: int, last: int) -> None:
    """Arc j enters at `row`. The arcs from there on turn round, and that of `last` leaves."""
    arc, onward, inverse, passed, _, _, _, _ = basis
    while True:
        side = 0 if ends[j, 0] == row else 1
        displaced, beyond = arc[row], onward[row]
        arc[row], onward[row], inverse[row] = j, ends[j, 1 - side], 1.0 / gains[j, side]
        passed[row] = -gains[j, 1 - side] / gains[j, side]
        if row == last:
            return
        j, row = signed(displaced), signed(beyond)


@inline
def _move(basis: Basis, length: int, step: float, x: np.ndarray) -> None:
    """Move the basic variables as the entering one rises by `step`, and clear `change`."""
    for k in range(length):
        r = basis.path[k]
        x[basis.arc[r]] -= step * basis.change[r]
        basis.change[r] = 0.0


@kernel
def push(
    basis: Basis,
    ends: np.ndarray,
    gains: np.ndarray,
    cost: np.ndarray,
    which: np.ndarray,
    x: np.ndarray,
) -> None:
    """Move each of the nonbasic arcs `which` to a bound or into the basis, at no gain in cost.

    A x stays as it is. `cost` and `x` cover the artificial variables too.
    """
    arc, _, _, _, change, path, _, _ = basis
    arcs = len(ends)
    for j in which:
        middle = _walk(basis, signed(ends[j, 0]), gains[j, 0], signed(0))
        length = _walk(basis, signed(ends[j, 1]), gains[j, 1], middle)
        # Harris's ratio test: first the longest steps up and down, with the bounds relaxed.
        slope, terms, rise, fall = cost[j], abs(cost[j]), 1.0 - x[j], x[j]
        for k in range(length):
            r = path[k]
            rate = change[r]
            if rate != 0 and basis.met[r] == k:  # a row on both paths counts once
                slope -= cost[arc[r]] * rate
                terms += abs(cost[arc[r]] * rate)
                below = max(x[arc[r]], 0.0) + FEASIBLE
                above = (max(1.0 - x[arc[r]], 0.0) if arc[r] < arcs else 0.0) + FEASIBLE
                if rate < 0:
                    below, above, rate = above, below, -rate
                if below < rise * rate:
                    rise = below / rate
                if above < fall * rate:
                    fall = above / rate
        sign = 1.0 if (slope < 0 if abs(slope) > TIE * terms else x[j] > 0.5) else -1.0
        longest, step = (rise, 1.0 - x[j]) if sign > 0 else (fall, x[j])
        leaving, largest, bound = -1, 0.0, 0.0
        for k in range(length if longest < step else 0):
            rate, basic = sign * change[path[k]], arc[path[k]]
            end = 1.0 if rate < 0 and basic < arcs else 0.0
            room = (x[basic] - end) / rate
            if abs(rate) > largest and room <= longest:
                leaving, largest, bound, step = k, abs(rate), end, max(room, 0.0)
        _move(basis, length, sign * step, x)
        if leaving < 0:
            x[j] = 1.0 if sign > 0 else 0.0
        else:
            x[j] += sign * step
            x[arc[path[leaving]]] = bound
            row = signed(ends[j, 0 if leaving < middle else 1])
            _pivot(basis, ends, gains, j, row, signed(path[leaving]))


@kernel
def absorb(basis: Basis, residual: np.ndarray, feeders: np.ndarray, x: np.ndarray) -> None:
    """Add inv(B) `residual` to the basic variables, leaves first. Both other arrays are used up.

    `feeders` (R,) counts the rows whose arcs lead to each row.
    """
    arc, onward, inverse, passed, _, _, _, _ = basis
    nowhere = len(arc) - 1
    for on_cycles in range(2):
        for first in range(nowhere):
            r = first
            if on_cycles and feeders[r] > 0:  # carry all of a cycle's residual to one of its rows
                r = onward[first]
                feeders[r], feeders[first] = 0, 2
            while r != nowhere and feeders[r] == 0:
                x[arc[r]] += residual[r] * inverse[r]
                residual[onward[r]] += residual[r] * passed[r]
                feeders[r] = -1
                r = onward[r]
                feeders[r] -= 1
            if on_cycles and feeders[first] > 0:
                feeders[first] = -1
                _move(basis, _walk(basis, first, residual[first], signed(0)), -1.0, x)


@kernel
def dual_pivot(
    basis: Basis,
    ends: np.ndarray,
    gains: np.ndarray,
    row_start: np.ndarray,
    row_arcs: np.ndarray,
    row: int,
    reduced: np.ndarray,
    x: np.ndarray,
    weight: np.ndarray,
    queue: np.ndarray,
) -> int:
    """One step of the dual simplex method, in which the variable of `row` leaves at its bound.

    `row_start` and `row_arcs` list the arcs that may enter, by row. `reduced` holds their reduced
    costs. `weight` (R,) is zeros, and `queue` (R,) is room. Returns how many rows moved, which
    `basis.path` then lists; or 0 if no arc can enter.
    """
    arc, _, _, passed, change, _, _, _ = basis
    leaving = arc[row]
    bound = 1.0 if x[leaving] > 1 and leaving < len(ends) else 0.0
    excess = x[leaving] - bound
    # The row of inv(B) is nonzero in the rows whose walks pass through this one.
    length = _walk(basis, row, 1.0, signed(0))
    weight[row], queue[0], count, done = change[row] if excess > 0 else -change[row], row, 1, 0
    _move(basis, length, 0.0, x)
    while done < count:
        r = queue[done]
        for e in range(row_start[r], row_start[r + 1]):
            j = row_arcs[e]
            other = ends[j, 1] if ends[j, 0] == r else ends[j, 0]
            if arc[other] == j and other != row:
                weight[other], queue[count] = passed[other] * weight[r], other
                count += 1
        done += 1

    entering, least, shift = -1, np.inf, 0.0
    for updating in range(2):
        for r in queue[:count]:
            for e in range(row_start[r], row_start[r + 1]):
                j = row_arcs[e]
                a, b = gains[j, 0] * weight[ends[j, 0]], gains[j, 1] * weight[ends[j, 1]]
                rate = a + b  # at which the excess falls as arc j rises
                if arc[ends[j, 0]] == j or arc[ends[j, 1]] == j or (a != 0 and ends[j, 0] != r):
                    continue
                if updating:
                    reduced[j] -= shift * rate
                elif abs(rate) > 100 * CANCELLED * abs(a) and (x[j] < 1 if rate > 0 else x[j] > 0):
                    ratio = max(reduced[j] / rate, 0.0)
                    if ratio + FEASIBLE / abs(rate) < least:
                        entering, least, shift = j, ratio + FEASIBLE / abs(rate), ratio
    for r in queue[:count]:
        weight[r] = 0.0
    if entering < 0:
        return 0

    middle = _walk(basis, signed(ends[entering, 0]), gains[entering, 0], signed(0))
    side = 0 if change[row] != 0 else 1
    length = _walk(basis, signed(ends[entering, 1]), gains[entering, 1], middle)
    if change[row] == 0:
        _move(basis, length, 0.0, x)
        return 0
    step = excess / change[row]
    _move(basis, length, step, x)
    x[entering] += step
    x[leaving] = bound
    if leaving < len(ends):
        reduced[leaving] = -shift if excess > 0 else shift
    _pivot(basis, ends, gains, entering, signed(ends[entering, side]), row)
    return length
