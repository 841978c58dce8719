"""A problem's limits and costs as linear rows over cells, for the methods that need an LP."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from flexsum.common.arrays import Floats, Ints
from flexsum.common.errors import Infeasible
from flexsum.common.words import describe_steps
from flexsum.sets import Cells, PriceSignal, Response
from flexsum.solvers._options import Respond
from flexsum.solvers._problem import Distance, MinMax, Problem, Smooth
from flexsum.solvers.tariffs import Tariff

FEASIBLE = 1e-9  # rows hold to this share of their scale
COUPLING = -2  # in place of a node, marks a row of C


class _Rows(NamedTuple):
    """A block of rows, with the arrays by row of `Program`, or one value for all."""

    A: sparse.csr_array
    rhs: Floats
    soft: Ints | int = -1
    node: Ints | int = -1
    step: Ints | int = -1
    sign: int = 0


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ``cost @ y + own_weight * own cost + z_cost @ z`` over the cells y.

    The rows are ``A @ y - z[soft] <= rhs``, and each z is at least its `z_lo`, 0 or minus infinity.
    A row whose `soft` is -1 has no z, and is *hard*. It is the limit of `node` in the step `index`,
    on import if `sign` is 1 and on export if it is -1; or it is the row `index` of C. A smooth
    objective adds no rows or costs: methods take it from the `problem`.
    """

    problem: Problem
    cells: Cells
    cost: np.ndarray
    own_weight: float
    z_cost: np.ndarray
    z_lo: np.ndarray
    A: sparse.csr_array
    rhs: np.ndarray
    soft: np.ndarray
    node: np.ndarray
    index: np.ndarray
    sign: np.ndarray

    @cached_property
    def hard(self) -> np.ndarray:
        return self.soft < 0

    @cached_property
    def rows(self) -> sparse.csr_array | Floats:
        """A, in the form that multiplies fastest."""
        entries = self.A.shape[0] * self.A.shape[1]
        return self.A.toarray() if entries < 10 * self.A.nnz + 20_000 else self.A

    @cached_property
    def norms(self) -> np.ndarray:
        """Of the rows. That of a limit counts as 1."""
        norms = np.sqrt(self.A.multiply(self.A).sum(axis=1))
        return np.where((self.node == COUPLING) & (norms > 0), norms, 1.0)

    def z(self, y: np.ndarray) -> np.ndarray:
        """The least z that the rows allow."""
        z, soft = self.z_lo.copy(), ~self.hard
        if len(z):
            np.maximum.at(z, self.soft[soft], (self.A @ y - self.rhs)[soft])
        return z

    def value(self, response: Response) -> float:
        y, own_cost = response
        value = float(self.cost @ y + self.own_weight * own_cost + self.z_cost @ self.z(y))
        if isinstance(objective := self.problem.objective, Smooth | Distance):
            value += objective.value(self.cells.to_profile @ y)
        return value

    def scale(self, y: np.ndarray) -> float:
        """The size of the value's terms."""
        rows = np.abs(self.A @ y)[~self.hard]
        return float(np.abs(self.cost) @ np.abs(y) + self.z_cost.sum() * rows.max(initial=0))

    def holds(self, y: np.ndarray, size: float) -> bool:
        """Whether the hard rows hold. Cells are typically up to `size`."""
        scale = np.maximum(np.abs(self.rhs), 0.1 * self.norms * size)
        return bool((self.A @ y - self.rhs <= FEASIBLE * scale)[self.hard].all())

    def dual_feasible(self, duals: np.ndarray, weight: float = 1.0) -> np.ndarray:
        """The nearest multipliers that bound every z, with the objective times `weight`."""
        duals = np.maximum(duals, 0)
        if len(self.z_cost):
            soft = self.soft[~self.hard]
            own, cost = duals[~self.hard], weight * self.z_cost
            free = np.isinf(self.z_lo)
            own[(free & (np.bincount(soft, own, len(cost)) == 0))[soft]] = 1
            paid = np.bincount(soft, own, len(cost))
            shrink = np.divide(cost, paid, out=np.ones(len(cost)), where=free | (paid > cost))
            duals[~self.hard] = own * shrink[soft]
        return duals

    def lagrangian(
        self, respond: Respond, duals: np.ndarray, weight: float = 1.0
    ) -> tuple[float, PriceSignal, Response]:
        """The Lagrangian bound at `dual_feasible` multipliers, and the response behind it."""
        signal = PriceSignal(weight * self.cost + duals @ self.rows, weight * self.own_weight)
        response = respond(signal)
        bound = signal.price @ response.profile + signal.own_weight * response.own_cost
        return float(bound - duals @ self.rhs), signal, response

    def coupling_duals(self, duals: np.ndarray) -> np.ndarray:
        """The multipliers of ``C u <= d``, out of those of all rows."""
        own, coupling = np.zeros(len(self.problem.d)), self.node == COUPLING
        own[self.index[coupling]] = duals[coupling]
        return own

    def refusal(self, respond: Respond, duals: np.ndarray) -> Infeasible:
        """The error for a Farkas certificate: multipliers that prove the hard rows impossible."""
        weights = duals * self.norms
        used = weights > FEASIBLE * weights.max()
        if (rows := self.index[used & (self.node == COUPLING)]).size:
            limits = " within its limits" if (self.node[used] >= 0).any() else ""
            return Infeasible(
                f"No profile of the fleet{limits} meets these rows of C u <= d together: "
                f"{', '.join(map(str, rows))}. Relax one of them.",
                rows=rows,
            )
        # Prefer a plain set of steps of one limit, where that is proof enough.
        lead = int(np.argmax(weights))
        node, sign = int(self.node[lead]), self.sign[lead]
        same = used & (self.node == node) & (self.sign == sign)
        tree, side = self.cells.tree, "upper" if sign > 0 else "lower"
        for chosen in (same & (weights >= 0.999 * weights[lead]), same):
            excess = self.lagrangian(respond, chosen.astype(float), 0.0)[0]
            if excess > FEASIBLE * np.abs(self.rhs[chosen]).sum():
                steps = self.index[chosen]
                return tree.broken(node, side, steps, excess)
        names = ", ".join(repr(tree.names[own]) for own in np.unique(self.node[used]))
        return Infeasible(
            f"No schedules keep the limits of group {names} together in "
            f"{describe_steps(np.unique(self.index[used]))}.",
            steps=self.index[same],
            side=side,
            group=tree.names[node],
            excess=self.lagrangian(respond, duals, 0.0)[0] / weights[lead],
        )


def _blocks(cells: Cells, problem: Problem) -> tuple[list[_Rows], Floats, Floats, Floats]:
    """The rows; and the cost of the cells, and the cost and the least value of each z."""
    objective, tree, blocks = problem.objective, cells.tree, []
    totals, node, step = cells.totals(tree.limited)
    for sign, limit in ((1, tree.imports), (-1, tree.exports)):
        at = np.flatnonzero(np.isfinite(most := limit.at(node, step)))
        blocks.append(_Rows(sign * totals[at], most[at], -1, node[at], step[at], sign))
    if problem.C is not None:
        at = np.flatnonzero(np.isfinite(problem.d))
        blocks.append(_Rows(problem.C[at] @ cells.to_profile, problem.d[at], -1, COUPLING, at))
    cost, z_cost, z_lo = np.zeros(len(cells.step)), np.empty(0), np.empty(0)
    terms = [objective] if isinstance(objective, MinMax) else []
    for term in objective.terms if isinstance(objective, Tariff) else terms:
        own = term.epigraph(cells)
        blocks.append(_Rows(own.rows, own.rhs, len(z_cost) + own.variable))
        cost, z_cost = cost + own.cost, np.append(z_cost, own.z_cost)
        z_lo = np.append(z_lo, np.full(len(own.z_cost), own.z_lo))
    return blocks, cost, z_cost, z_lo


def count_rows(cells: Cells, problem: Problem) -> int:
    return sum(len(block.rhs) for block in _blocks(cells, problem)[0])


def formulate(cells: Cells, problem: Problem) -> Program:
    blocks, cost, z_cost, z_lo = _blocks(cells, problem)
    A = sparse.vstack([block.A for block in blocks], format="csr")
    by_row = [
        np.concatenate([np.broadcast_to(block[column], len(block.rhs)) for block in blocks])
        for column in range(1, len(_Rows._fields))
    ]
    return Program(problem, cells, cost, problem.objective.wear_weight, z_cost, z_lo, A, *by_row)
