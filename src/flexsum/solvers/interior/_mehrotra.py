"""Mehrotra's predictor-corrector method, on a boxed programme that is divided into subtrees."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from flexsum.common.arrays import Entries, Floats, offsets_of
from flexsum.kernels import run, thread_count
from flexsum.solvers.interior._boxed import BoxedProgram
from flexsum.solvers.interior._factor import SchurComplement
from flexsum.solvers.interior._ordering import Layout, depths
from flexsum.solvers.interior._subtree import Subtree

Result = TypeVar("Result")

TO_BOUNDARY = 0.98  # the share of the way to the boundary that a step goes
SLOTS_PER_COLUMN = 4  # a pass over a column is about as much work as a sweep over so many slots


class Iterate(NamedTuple):
    """How far the method has come.

    Attributes:
        value: The objective, in money.
        bound: The dual objective, in money.
        products: The sum of the complementarity products, in money.
        infeasibility: The share of the first residual that is left, but for rounding.
        conflict: y.b less the most that y.A x can be. If it is positive, y proves infeasibility.
    """

    value: float
    bound: float
    products: float
    infeasibility: float
    conflict: float


class PredictorCorrector:
    """The iteration. Subtrees work side by side, and whatever they return is added in order."""

    def __init__(self, program: BoxedProgram, layouts: Sequence[Layout]) -> None:
        self.program, count, spare = program, len(layouts), len(program.rhs) - 1
        holder, place = np.empty((2, spare + 1), np.int64)
        for k, layout in enumerate(layouts):
            holder[layout.rows], place[layout.rows] = k, np.arange(len(layout.rows))
        holder[spare] = count - 1
        further, holders = program.further, holder[program.ends]
        home = np.minimum(holders[:, 0], holders[:, 1]).astype(np.min_scalar_type(count))
        np.minimum.at(home, further.column, holder[further.row].astype(home.dtype))
        order, starts = np.argsort(home, kind="stable"), offsets_of(np.bincount(home, None, count))

        def make(k: int) -> Subtree:
            layout, columns = layouts[k], order[starts[k] : starts[k + 1]]
            own, border = len(layout.rows), len(layouts[layout.parent].rows) * (layout.parent >= 0)

            def local(rows: np.ndarray) -> np.ndarray:
                return np.where(
                    rows == spare, own + border, place[rows] + own * (holder[rows] != k)
                )

            row, column, value = (a[home[further.column] == k] for a in further)
            entries = Entries(local(row), np.searchsorted(columns, column), value)
            ends = local(program.ends.take(columns, axis=0))
            return Subtree(program, layout, border, columns, ends, entries)

        parent = np.array([layout.parent for layout in layouts])
        depth, self._work = depths(parent), np.diff(starts) * SLOTS_PER_COLUMN
        self._work += [(layout.fronts[:, 0] ** 2).sum() for layout in layouts]
        self._children = [np.flatnonzero(parent == k).tolist() for k in range(count)]
        self._levels = [np.flatnonzero(depth == d).tolist() for d in range(depth.max(), -1, -1)]
        self._threads = thread_count()
        self.subtrees = self._each(make, list(range(count)))

    def _each(self, job: Callable[[int], Result], which: list[int]) -> list[Result]:
        """`job` for some subtrees. Each thread takes the next that is left."""
        if len(which) == 1 or self._threads == 1:
            return [job(k) for k in which]
        waiting, done = iter(which), {}

        def work(_: int) -> None:
            for k in waiting:
                done[k] = job(k)

        run(work, range(min(self._threads, len(which))), int(self._work[which].sum()))
        return [done[k] for k in which]

    def _upward(self, job: Callable[[Subtree, list[Result]], Result]) -> None:
        """`job` for each subtree, with what it returned for those below."""
        done: dict[int, Result] = {}

        def one(k: int) -> Result:
            return job(self.subtrees[k], [done[child] for child in self._children[k]])

        for level in self._levels:
            done.update(zip(level, self._each(one, level), strict=True))

    def _downward(self, job: Callable[[Subtree, Floats], Result]) -> list[Result]:
        """`job` for each subtree, with the solution of the one above."""

        def one(k: int) -> Result:
            return job(self.subtrees[k], self.subtrees[self.subtrees[k].parent].solution)

        return [result for level in self._levels[::-1] for result in self._each(one, level)]

    def _end_step(self, target: float, second_order: float) -> tuple[float, float, Floats]:
        """The longest primal and dual step lengths; and the three gains of `complete_step`."""
        parts = np.array(self._downward(lambda own, y: own.end_step(target, second_order, y)))
        primal, dual = TO_BOUNDARY / np.maximum(parts[:, :2].max(axis=0), TO_BOUNDARY)
        if len(self.program.curvature):  # only equal steps keep a quadratic dual feasible
            primal = dual = min(primal, dual)
        return float(primal), float(dual), parts[:, 2:].sum(axis=0)

    def _predict(self, primal: float, dual: float) -> Floats:
        """Take the latest step, factor, and begin the predictor, while each subtree is in cache."""
        sums = {}

        def job(
            own: Subtree, below: list[tuple[SchurComplement, Floats]]
        ) -> tuple[SchurComplement, Floats]:
            sums[own] = own.advance(primal, dual)
            schur = own.factor([matrix for matrix, _ in below])
            return schur, own.begin_step(0.0, 0.0, [rhs for _, rhs in below])

        self._upward(job)
        return np.sum([sums[own] for own in self.subtrees], axis=0)

    def _correct(self, target: float) -> tuple[float, float]:
        self._upward(lambda own, below: own.begin_step(target, 1.0, below))
        return self._end_step(target, 1.0)[:2]

    def iterates(self) -> Iterator[Iterate]:
        """Go on for as long as the caller asks, and the numbers are finite."""
        money, constant = self.program.money, self.program.constant
        weights = 2 * sum(own.weight.sum() for own in self.subtrees)
        primal, dual, left = 0.0, 0.0, 1.0
        while np.isfinite(sums := self._predict(primal, dual)).all():
            products, value, bound, support, by_rows = sums.tolist()
            value, bound = constant + money * value, constant + money * (bound + by_rows)
            yield Iterate(value, bound, money * products, left, by_rows - support)
            if not products > 0:
                return
            primal, dual, gains = self._end_step(0.0, 0.0)
            predicted = max(products + gains @ (primal, dual, primal * dual), 0.0)
            primal, dual = self._correct(min(predicted / products, 1.0) ** 3 * products / weights)
            left *= 1 - primal

    def point(self) -> Floats:
        """(3, n) x, and the multipliers of its lower and upper bounds."""
        point = np.empty((3, len(self.program.cost)))
        for own in self.subtrees:
            point[:, own.columns] = own.point[:, : len(own.columns)]
        return point

    def multipliers(self) -> Floats:
        """(R + 1,) y."""
        y = np.empty(len(self.program.rhs))
        for own in self.subtrees:
            y[own.rows] = own.y
        y[-1] = 0.0
        return y

    def project(self, x: Floats, weight: Floats) -> Floats:
        """The nearest point to x with A x = b, where each entry moves in proportion to `weight`."""
        x = x.copy()
        for own in self.subtrees:
            own.scaling[: len(own.columns)] = weight[own.columns]

        def move(own: Subtree, above: Floats) -> None:
            x[own.columns] += (own.scaling * own.downward(above))[: len(own.columns)]

        self._upward(lambda own, below: own.factor(below))
        for _ in range(2):  # the second refines the first
            self._upward(lambda own, below: own.upward(x[own.columns], below))
            self._downward(move)
        self._predict(0.0, 0.0)  # restores the factors, so that the iteration can go on
        return x
