"""A problem's limits and costs as linear rows over cells, for the methods that need an LP."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from flexsum.common.arrays import Entries, Floats, Ints
from flexsum.common.errors import Infeasible
from flexsum.common.words import describe_steps
from flexsum.sets import Cells, PriceSignal, Response
from flexsum.solvers._options import Respond
from flexsum.solvers._problem import Distance, Problem, Smooth
from flexsum.solvers.tariffs import NO_HEAD, Tariff, least_variables

FEASIBLE = 1e-9  # rows hold to this share of their scale
# In place of a node, these mark the rows that are no limits.
IMPORT, COUPLING, CHARGE = -1, -2, -3


class _Rows(NamedTuple):
    """A block of rows, with the arrays by row of `Program`, or one value for all."""

    A: sparse.csr_array
    rhs: Floats
    soft: Ints | int = -1
    node: Ints | int = IMPORT
    step: Ints | int = -1
    sign: int = 0


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ``constant + cost @ y + own_weight * own cost + z_cost @ z`` over the cells y.

    The rows are ``A @ y + on_z @ z - z[soft] <= rhs``, with z as in an `Epigraph`. A row whose
    `soft` is -1 is *hard*. First come the limits, each of `node` in the step `index`, on import if
    `sign` is 1 and on export if it is -1. Then come the meters' imports, and last the rows of the
    problem's epigraph, among them row `index` of C. A smooth objective adds no rows or costs:
    methods take it from the `problem`.
    """

    problem: Problem
    cells: Cells
    cost: np.ndarray
    own_weight: float
    z_cost: np.ndarray
    z_lo: np.ndarray
    on_z: Entries
    constant: float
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
        if not len(self.z_lo):
            return self.z_lo
        return least_variables(self.A @ y - self.rhs, self.on_z, self.soft, self.z_lo)[0]

    def slack(self, y: np.ndarray) -> np.ndarray:
        """How far each row is from binding, at the least z."""
        z, excess = least_variables(self.A @ y - self.rhs, self.on_z, self.soft, self.z_lo)
        return np.append(z, 0.0)[self.soft] - excess

    def value(self, response: Response) -> float:
        y, own_cost = response
        value = float(self.cost @ y + self.own_weight * own_cost + self.z_cost @ self.z(y))
        value += self.constant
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
        return bool((self.slack(y) >= -FEASIBLE * scale)[self.hard].all())

    def dual_feasible(self, duals: np.ndarray, weight: float = 1.0) -> np.ndarray:
        """The nearest multipliers that bound every z, with the objective times `weight`."""
        duals, count = np.maximum(duals, 0), len(self.z_cost)
        if not count:
            return duals
        rows, (row, column, value) = np.flatnonzero(~self.hard), self.on_z
        soft, free = self.soft[rows], np.isinf(self.z_lo)
        duals[rows[(free & (np.bincount(soft, duals[rows], count) == 0))[soft]]] = 1
        # A z can pass on to its own rows what it costs, and what it pays in the rows of others.
        before = None
        while True:
            cost = weight * self.z_cost + np.bincount(column, value * duals[row], count)
            if before is not None and not (cost < before).any():
                return duals
            paid, before = np.bincount(soft, duals[rows], count), cost
            shrunk = free | (paid > cost * (1 + 1e-15 * bool(len(row))))
            duals[rows] *= np.divide(cost, paid, out=np.ones(count), where=shrunk)[soft]

    def lagrangian(
        self, respond: Respond, duals: np.ndarray, weight: float = 1.0
    ) -> tuple[float, PriceSignal, Response]:
        """The Lagrangian bound at `dual_feasible` multipliers, and the response behind it."""
        signal = PriceSignal(weight * self.cost + duals @ self.rows, weight * self.own_weight)
        response = respond(signal)
        bound = signal.price @ response.profile + signal.own_weight * response.own_cost
        return float(bound - duals @ self.rhs) + weight * self.constant, signal, response

    def coupling_duals(self, duals: np.ndarray) -> np.ndarray:
        """The multipliers of ``C u <= d``, out of those of all rows."""
        own, coupling = np.zeros(len(self.problem.d)), self.node == COUPLING
        own[self.index[coupling]] = duals[coupling]
        return own

    def refusal(self, respond: Respond, duals: np.ndarray) -> Infeasible:
        """The error for a Farkas certificate: multipliers that prove the hard rows impossible."""
        weights = duals * self.norms
        used = weights > FEASIBLE * weights.max()
        if (self.node[used] == CHARGE).any():
            return Infeasible("No plan keeps a billed quantity under the step that was tried.")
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


def _on_cells(cells: Cells, problem: Problem) -> sparse.csr_array:
    """The loads in the rows of a problem's epigraph, as a matrix over the cells."""
    node, (row, step, value) = problem.epigraph[:2]
    if cells.of_slot is None:
        return sparse.csr_array((value, (row, step)), shape=(len(node), cells.horizon))
    totals, at_node, at_step = cells.totals(np.bincount(node, minlength=len(cells.tree)) > 0)
    keys, wanted = at_node * cells.horizon + at_step, node[row] * cells.horizon + step
    total = np.searchsorted(keys, wanted)
    met = np.append(keys, -1)[total] == wanted  # in other steps, the node has no device
    entries = value[met], (row[met], total[met])
    return sparse.csr_array(entries, shape=(len(node), len(keys))) @ totals


def _limit_rows(cells: Cells) -> list[_Rows]:
    tree, blocks = cells.tree, []
    totals, node, step = cells.totals(tree.limited)
    for sign, limit in ((1, tree.imports), (-1, tree.exports)):
        at = np.flatnonzero(np.isfinite(most := limit.at(node, step)))
        blocks.append(_Rows(sign * totals[at], most[at], NO_HEAD, node[at], step[at], sign))
    return blocks


def count_rows(cells: Cells, problem: Problem) -> int:
    rows = sum(len(block.rhs) for block in _limit_rows(cells)) + len(problem.epigraph.rhs)
    tariff = problem.objective
    return rows + (len(tariff.energy.on_cells(cells)[2]) if isinstance(tariff, Tariff) else 0)


def formulate(cells: Cells, problem: Problem) -> Program:
    objective, own, blocks = problem.objective, problem.epigraph, _limit_rows(cells)
    cost, premium = np.zeros(len(cells.step)), np.empty(0)
    if isinstance(objective, Tariff):
        cost, imports, premium = objective.energy.on_cells(cells)
        blocks.append(_Rows(imports, 0 * premium, len(own.z_cost) + np.arange(len(premium))))
    on_z = own.on_z._replace(row=own.on_z.row + sum(len(block.rhs) for block in blocks))
    if len(own.rhs):
        kind, index = np.full(len(own.rhs), CHARGE), np.full(len(own.rhs), -1)
        of_c = np.flatnonzero(np.isfinite(problem.d))
        kind[: len(of_c)], index[: len(of_c)] = COUPLING, of_c
        blocks.append(_Rows(_on_cells(cells, problem), own.rhs, own.head, kind, index))
    A = sparse.vstack([block.A for block in blocks], format="csr")
    by_row = [
        np.concatenate([np.broadcast_to(block[column], len(block.rhs)) for block in blocks])
        for column in range(1, len(_Rows._fields))
    ]
    z = np.append(own.z_cost, premium), np.append(own.z_lo, 0 * premium), on_z, own.constant
    return Program(problem, cells, cost, objective.wear_weight, *z, A, *by_row)
