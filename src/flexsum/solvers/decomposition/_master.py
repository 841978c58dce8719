"""A warm LP that gains columns: minimise cost.v, where v >= 0 and v @ columns <= rhs.

The last row is an equation. Most solves take a few pivots, which cost far less than a call of
HiGHS. So a small master is pivoted by a dense kernel, and its answer checked. HiGHS takes a large
one, and any on which that check fails.
"""

from __future__ import annotations

from typing import NamedTuple

import highspy
import numpy as np

from flexsum.common.deadline import Deadline
from flexsum.kernels.simplex import OPTIMAL, UNFINISHED, simplex
from flexsum.solvers.lp import Status, new_model

DENSE_ROWS = 400  # beyond this, updating a dense inverse costs more than HiGHS does
FRESH_PIVOTS = 400  # after this many, the inverse is worked out afresh
ACCURACY = 5e-11  # half of the feasibility tolerance that HiGHS is given
PRIMAL_SIMPLEX = 4  # HiGHS's code for it. A new column leaves the basis primal feasible.
LEAST_SECONDS = 0.1  # that HiGHS gets, so that a search which starts late still has a first master


class Optimum(NamedTuple):
    values: np.ndarray
    duals: np.ndarray
    cost: float


class MasterLP:
    """Its first variables are a violation for each inequality. The next must be (0, ..., 0, 1)."""

    def __init__(self, rhs: np.ndarray) -> None:
        self.rhs, size = rhs, len(rhs)
        self.slacks, self.count = size - 1, 0
        self.model: highspy.Highs | None = None
        if size > DENSE_ROWS:
            self._start_highs()
        else:
            self.columns, self.cost, self.edges = (
                np.zeros((4 * size, size)),
                *np.zeros((2, 4 * size)),
            )
            rows = np.arange(self.slacks)
            self.columns[rows, rows], self.count = 1, self.slacks
            self.members = np.append(rows + self.slacks * (rhs[:-1] < 0), 2 * self.slacks)
            self.inverse = np.diag(np.where(rhs < 0, -1.0, 1.0))
            self.values, self.duals, self.pivots = np.abs(rhs), np.zeros(size), 0
        for row in range(self.slacks):
            violation = np.zeros(size)
            violation[row] = -1
            self.add(0.0, violation)

    def _start_highs(self) -> None:
        self.model = model = new_model(presolve="off", simplex_strategy=PRIMAL_SIMPLEX)
        lower, none = np.append(np.full(self.slacks, -np.inf), self.rhs[-1]), np.empty(0, np.int32)
        model.addRows(len(self.rhs), lower, self.rhs, 0, none, none, np.empty(0))
        for j in range(self.slacks, self.count):
            self.add(self.cost[j], self.columns[j])

    def add(self, cost: float, column: np.ndarray) -> None:
        if self.model is not None:
            rows = np.flatnonzero(np.abs(column) > 1e-12).astype(np.int32)
            self.model.addCol(cost, 0.0, np.inf, len(rows), rows, column[rows])
            return
        if self.count == len(self.cost):
            arrays = self.columns, self.cost, self.edges
            self.columns, self.cost, self.edges = (np.concatenate((a, 0 * a)) for a in arrays)
        self.columns[self.count], self.cost[self.count] = column, cost
        self.count += 1

    def set_costs(self, costs: np.ndarray) -> None:
        if self.model is not None:
            self.model.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        else:
            self.cost[self.slacks : self.count], self.duals[:] = costs, 0

    def solve(self, deadline: Deadline) -> Optimum | None:
        if self.model is None:
            if (optimum := self._pivoted()) is not None:
                return optimum
            self._start_highs()
        assert self.model is not None
        for _ in range(2):
            seconds = self.model.getRunTime() + max(deadline.seconds_left, LEAST_SECONDS)
            self.model.setOptionValue("time_limit", seconds)
            self.model.run()
            if self.model.getModelStatus() == Status.kOptimal:
                found, cost = self.model.getSolution(), self.model.getObjectiveValue()
                return Optimum(np.maximum(found.col_value, 0), np.array(found.row_dual), cost)
            self.model.clearSolver()
        return None

    def _pivoted(self) -> Optimum | None:
        columns, cost, edges = (a[: self.count] for a in (self.columns, self.cost, self.edges))
        for _ in range(3 + len(self.rhs) // 20):
            if self.pivots >= FRESH_PIVOTS:
                try:
                    self.inverse = np.linalg.inv(columns[self.members].T)
                except np.linalg.LinAlgError:
                    return None
                self.pivots = 0
            basis = self.members, self.inverse, self.values, self.duals
            status, pivots = simplex(columns, cost, edges, self.rhs, *basis, FRESH_PIVOTS)
            self.pivots += pivots
            if status == OPTIMAL:
                kept = np.maximum(self.values, 0)
                if np.abs(kept @ columns[self.members] - self.rhs).max() <= ACCURACY:
                    values = np.bincount(self.members, kept, self.count)
                    return Optimum(values[self.slacks :], self.duals.copy(), float(cost @ values))
            if status != UNFINISHED and not self.pivots:
                return None
            self.pivots = FRESH_PIVOTS
        return None
