"""The Cholesky factor of one subtree's part of the normal equations."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from flexsum.common.arrays import Floats, Ints, offsets_of
from flexsum.kernels.interior import (
    WIDTH,
    Pattern,
    add_schur_complements,
    analyse,
    backward_fronts,
    factor_blocks,
    factor_fronts,
    forward_fronts,
    solve_blocks,
    subtract_entries,
)
from flexsum.solvers.interior._ordering import Layout

INTERLEAVED_BLOCKS = 8

SchurComplement = tuple[Floats, Floats]
"""What a subtree adds to its parent's m rows: a diagonal (m,), and an upper triangle (m m,)."""


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    room = np.zeros(size + WIDTH)
    first = -room.ctypes.data // room.itemsize % WIDTH
    return room[first : first + size].reshape(shape)


def _interleaved(pattern: Pattern, first_rows: Ints) -> tuple[np.ndarray, np.ndarray]:
    """An order of L's entries in which neighbouring blocks take turns, and the column of each.

    A step of a solve waits for the one before it in its block. So the processor overlaps them.
    """
    first = np.append(pattern.start[first_rows], pattern.start[-1]).astype(np.int64)
    block = np.repeat(np.arange(len(first_rows)), np.diff(first))
    turn = np.arange(first[-1]) - first[block] + first[block - block % INTERLEAVED_BLOCKS]
    order = np.argsort(turn, kind="stable")
    rows = np.arange(len(pattern.seat), dtype=np.uint32)
    return order, np.repeat(rows, np.diff(pattern.start))[order]


class SubtreeFactor:
    """A symmetric matrix over a subtree's rows, then its `border`: the rows of its parent's front.

    Fill `diagonal` and `entries`, and `factor`. A solve then goes `upward` to the border, which
    the parent solves, and `downward` from it. Vectors have a spare last row.

    Attributes:
        diagonal: By row.
        entries: Those off the diagonal.
        place: Where in `entries` each of the pairs that were given stands.
    """

    def __init__(self, layout: Layout, border: int, lower: Ints, upper: Ints) -> None:
        """The matrix has entries at pairs of rows `lower` < `upper`. Pairs may repeat."""
        own, self._count = len(layout.rows), len(layout.fronts)
        sizes, parent = np.append(layout.fronts[:, 0], border), np.append(layout.fronts[:, 1], -1)
        first = own + border - sizes[::-1].cumsum()[::-1]
        strides = sizes + np.where(parent >= 0, sizes[parent], 0)
        offsets = offsets_of(sizes * strides)
        self._fronts = np.column_stack((first, sizes, offsets[:-1], strides, parent))
        self._blocks = np.ascontiguousarray(layout.blocks[layout.blocks[:, 2] >= 0])
        self.border, sparse = slice(own, own + border), int(first[0])

        self.place = np.empty(len(lower), np.uint32)
        at = np.flatnonzero((lower >= sparse) & (upper < own + border))
        front = np.searchsorted(first, lower[at], "right") - 1
        row, column = lower[at] - first[front], upper[at] - first[front]
        column += (column >= sizes[front]) * (first[front] + sizes[front] - first[parent[front]])
        self.place[at] = offsets[front] + row * strides[front] + column
        self._coupled_from = np.where(
            np.arange(0, strides.max(), WIDTH) < sizes[:, None], 0, sizes[:, None]
        )
        np.minimum.at(self._coupled_from, (front, column // WIDTH), row)

        at = np.flatnonzero((lower < sparse) & (upper < own + border))
        at = at[np.argsort(lower[at].astype(np.min_scalar_type(sparse)), kind="stable")]
        found, seats = self._analyse(sparse, own + border, lower[at], upper[at])
        links, dense = len(self._pattern.link_row), int(offsets[-1])
        self.place[at] = dense + found + links * (upper[at] < sparse)
        self.entries = aligned_zeros(dense + links + len(self._pattern.row) + 1)
        self.place[upper == own + border] = len(self.entries) - 1
        self._links, self._lower = (
            self.entries[dense : dense + links],
            self.entries[dense + links :],
        )
        counts = np.diff(self._pattern.link_start)
        self._link_owner = np.repeat(np.arange(sparse, dtype=np.uint32), counts)
        self.diagonal, self._pivots = np.zeros((2, own + border + 1))
        self._schur = self.entries[offsets[-2] : dense]
        self._work = aligned_zeros(seats + 1, -(-seats // WIDTH) * WIDTH)
        self._solved = aligned_zeros(seats, sizes.max())
        self._before = np.empty(sparse)
        self._order, column = _interleaved(self._pattern, layout.blocks[:, 0])
        row, values = self._pattern.row[self._order], np.empty(len(column))
        self._for_solves = row, column, values, self._pivots[:sparse]

    def _analyse(self, sparse: int, rows: int, lower: Ints, upper: Ints) -> tuple[Ints, int]:
        """Set the factors' pattern. Returns each pair's place in it, and the number of seats."""
        pair_start = offsets_of(np.bincount(lower, minlength=sparse))
        found, room, seats = np.empty(len(lower), np.int64), len(lower) + WIDTH, -1
        while seats < 0:
            room *= 4
            sizes = sparse + 1, room, sparse, sparse + 1, len(lower)
            pattern = Pattern(*(np.zeros(size, np.uint32) for size in sizes))
            seats = analyse(pair_start, upper, pattern, found, np.full((5, rows + 1), -1))
        self._pattern = pattern._replace(
            row=pattern.row[: pattern.start[-1]].copy(),
            link_row=pattern.link_row[: pattern.link_start[-1]].copy(),
        )
        return found, seats

    def clear(self) -> None:
        self.diagonal.fill(0.0)
        self.entries.fill(0.0)

    def factor(self, children: Sequence[SchurComplement]) -> SchurComplement:
        """Factor in place, with the Schur complements of the subtrees below added in order."""
        entries, pivots, pattern, fronts = self.entries, self._pivots, self._pattern, self._fronts
        for diagonal, matrix in children:
            size = len(diagonal)
            self.diagonal[:size] += diagonal
            entries[: size * fronts[0, 3]].reshape(size, -1)[:, :size] += matrix.reshape(size, size)
        self._work.fill(0.0)
        factor_blocks(pattern, self.diagonal, self._lower, pivots, self._work)
        self._lower.take(self._order, out=self._for_solves[2], mode="clip")
        factors = self._lower, self._links, pivots
        add_schur_complements(
            self._blocks, fronts, pattern, *factors, entries, self._work, self._solved
        )
        factor_fronts(fronts, self._count, self._coupled_from, self.diagonal, entries, pivots)
        return self.diagonal[self.border], self._schur

    def upward(self, y: Floats, children: Sequence[Floats]) -> Floats:
        """Eliminate from a right-hand side, in place. Returns what the parent adds to its own."""
        for passed in children:
            y[: len(passed)] += passed
        if len(self._links):
            self._before[:] = y[: len(self._before)]
            solve_blocks(*self._for_solves, self._before)
            subtract_entries(self._pattern.link_row, self._link_owner, self._links, self._before, y)
        forward_fronts(self._fronts, self._count, self.entries, self._pivots, y)
        return y[self.border]

    def downward(self, y: Floats, above: Floats) -> None:
        """Finish the solve in place, given the parent's solution."""
        y[self.border] = above[: self.border.stop - self.border.start]
        backward_fronts(self._fronts, self._count, self.entries, self._pivots, y)
        subtract_entries(self._link_owner, self._pattern.link_row, self._links, y, y)
        solve_blocks(*self._for_solves, y)
