"""One subtree's share of an interior-point iteration.

A subtree holds its own rows and columns. All that it exchanges with its parent is a Schur
complement and a few vectors over the parent's rows, so it could live on another machine.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from flexsum.common.arrays import Entries, Floats, Ints, offsets_of
from flexsum.kernels.interior import (
    WIDTH,
    advance,
    aim,
    assemble,
    complete_step,
    subtract_entries,
    subtract_product,
    transposed_product,
)
from flexsum.solvers.interior._boxed import BoxedProgram
from flexsum.solvers.interior._factor import SchurComplement, SubtreeFactor, aligned_zeros
from flexsum.solvers.interior._ordering import Layout

START_PRODUCT = 1.0  # x z and (1 - x) w at the start, for a weight of 1 and costs of mean size 1


def _further_pairs(ends: Ints, gains: Floats, further: Entries) -> tuple[Ints, Entries]:
    """The entries of A D A' that a column's further entries make with those before them.

    Returns one row of each; and the other row, the column, and the product of the two values.
    """
    row, column, value = further
    earlier = np.arange(len(column)) - np.searchsorted(column, column)
    own = np.repeat(np.arange(len(column)), earlier)
    other = own - 1 - (np.arange(len(own)) - offsets_of(earlier)[own])
    others = np.concatenate((row[other], ends[column, 0], ends[column, 1]))
    values = np.concatenate((value[other], gains[column, 0], gains[column, 1]))
    own = np.concatenate((own, np.arange(len(column)), np.arange(len(column))))
    return others, Entries(row[own], column[own], value[own] * values)


class Subtree:
    """Some rows of a boxed programme, and the columns whose lowest entries are in them.

    Attributes:
        rows: The programme's row at each place. The spare row pads.
        columns: The programme's columns.
        parent: The number of the subtree above, or -1.
        point: (3, n) x, z and w. Columns with no entries pad n to a multiple of the vector width.
        weight: (n,) of each in the barrier.
        scaling: (n,) the diagonal D of the normal equations.
        y: The multipliers of the rows.
        solution: What the latest solve gave, by place.
    """

    def __init__(
        self,
        program: BoxedProgram,
        layout: Layout,
        border: int,
        columns: Ints,
        ends: Ints,
        further: Entries,
    ) -> None:
        """`ends` and `further` count rows by place: its own, then the parent's `border`."""
        self.rows, self.columns, self.parent = layout.rows, columns, layout.parent
        size, places = -(-len(columns) // WIDTH) * WIDTH, len(layout.rows) + border + 1
        self._ends, self._gains = ends.astype(np.uint32), program.gains.take(columns, axis=0)
        self._cost, self.weight, self.scaling, self._scratch = aligned_zeros(4, size)
        self.weight[:] = 1.0
        self.weight[: len(columns)] = program.weight[columns]
        self._cost[: len(columns)] = program.cost[columns]
        self._curvature = aligned_zeros(size if len(program.curvature) else 0)
        if len(program.curvature):
            self._curvature[: len(columns)] = program.curvature[columns]
        self._rhs, self.solution = np.zeros((2, places))
        self._rhs[: len(self.rows)] = program.rhs[self.rows]
        self.y = np.zeros(len(self.rows))

        others, pairs = _further_pairs(ends, self._gains, further)
        a, b = np.append(ends[:, 0], others), np.append(ends[:, 1], pairs.row)
        self._factor = SubtreeFactor(layout, border, np.minimum(a, b), np.maximum(a, b))
        row, column = further.row.astype(np.uint32), further.column.astype(np.uint32)
        self._further = Entries(row, column, further.value)
        place = self._factor.place[len(ends) :]
        self._pairs = Entries(place, pairs.column.astype(np.uint32), -pairs.value)

        self.point, self._step = aligned_zeros(2, 3, size)
        slope = self._cost + (0.5 * self._curvature if len(self._curvature) else 0.0)
        self.point[0] = 0.5
        self.point[1:] = 2 * START_PRODUCT * self.weight + np.maximum((slope, -slope), 0)

    def advance(self, primal: float, dual: float) -> tuple[float, float, float, float, float]:
        """Take the latest step. Returns the sums of the kernel `advance`, and b.y."""
        self.y += dual * self.solution[: len(self.y)]
        costs = self._cost, self._curvature
        sums = advance(self.point, self._step, primal, dual, *costs, self.scaling)
        return *sums, float(np.einsum("i,i", self._rhs[: len(self.y)], self.y))

    def factor(self, children: Sequence[SchurComplement]) -> SchurComplement:
        """Assemble and factor A D A'."""
        factor, (row, column, value) = self._factor, self._further
        factor.clear()
        assemble(
            self._ends, self._gains, self.scaling, factor.place, factor.diagonal, factor.entries
        )
        if len(value):
            subtract_entries(row, column, -value * value, self.scaling, factor.diagonal)
            subtract_entries(*self._pairs, self.scaling, factor.entries)
        return factor.factor(children)

    def upward(self, x: Floats, children: Sequence[Floats]) -> Floats:
        """Start to solve A D A' dy = b - A x."""
        self.solution[:] = self._rhs
        subtract_product(self._ends, self._gains, x, self.solution)
        if len(self._further.value):
            subtract_entries(*self._further, x, self.solution)
        return self._factor.upward(self.solution, children)

    def downward(self, above: Floats) -> Floats:
        """Finish that solve, given the parent's `solution`. Returns A' dy."""
        self._factor.downward(self.solution, above)
        pull, (row, column, value) = self._scratch, self._further
        transposed_product(self._ends, self._gains, self.solution, pull)
        pull[len(self.columns) :] = 0.0
        if len(value):
            subtract_entries(column, row, -value, self.solution, pull)
        return pull

    def begin_step(self, target: float, second_order: float, children: Sequence[Floats]) -> Floats:
        """`upward` for a Newton step."""
        aim(self.point, self._step, self.scaling, self.weight, target, second_order, self._scratch)
        return self.upward(self._scratch, children)

    def end_step(self, target: float, second_order: float, above: Floats) -> tuple[float, ...]:
        """`downward` for a Newton step. Returns what the kernel `complete_step` does."""
        pull = self.downward(above)
        return complete_step(
            self.point, self._step, self.scaling, self.weight, target, second_order, pull
        )
