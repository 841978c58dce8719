"""A task and its limits as linear rows, for the methods that go through an LP.

The rows are over *cells*: the total of one group's own devices in one step. Where only the whole
fleet is limited, the cells are just the steps.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from flexsum.common.errors import Infeasible
from flexsum.common.words import describe_steps
from flexsum.sets._local import Local
from flexsum.sets._oracle import PriceSignal, Response
from flexsum.sets._tree import Tree, broken_limit
from flexsum.solvers._task import Bill, Level, Task

Respond = Callable[[PriceSignal], Response]

FEASIBLE = 1e-9  # rows hold to this share of their scale
COUPLING = -2  # in place of a group, marks a row of C


@dataclass(frozen=True, eq=False)
class Cells:
    horizon: int
    tree: Tree
    group: np.ndarray
    step: np.ndarray
    of_slot: np.ndarray | None = None  # None where the cells are the steps

    def totals(self, groups: np.ndarray) -> tuple[Any, np.ndarray, np.ndarray]:
        """A matrix from cells to the totals of `groups` (-1: the fleet); rows' groups and steps."""
        wanted = np.zeros(len(self.tree.limits) + 1, bool)
        wanted[groups] = True
        cell, group, keys, cells = np.arange(len(self.step)), self.group, [], []
        while len(cell):
            hit = wanted[group]
            keys.append((group[hit] + 1) * self.horizon + self.step[cell[hit]])
            cells.append(cell[hit])
            cell, group = cell[group >= 0], self.tree.parent[group[group >= 0]]
        found, row = np.unique(np.concatenate(keys), return_inverse=True)
        entries = np.ones(len(row)), (row, np.concatenate(cells))
        matrix = sparse.csr_array(entries, shape=(len(found), len(self.step)))
        return matrix, found // self.horizon - 1, found % self.horizon

    @cached_property
    def to_profile(self) -> Any:
        return self.totals(np.array([-1]))[0]


def step_cells(horizon: int, tree: Tree) -> Cells:
    """For limits and meters that are all on the whole fleet."""
    innermost = min(tree.trunk(), default=-1)
    return Cells(horizon, tree, np.full(horizon, innermost), np.arange(horizon))


def local_cells(local: Local) -> Cells:
    horizon, tree = local.devices.horizon, local.tree
    homes, steps = local.slot_homes(), local.devices.steps()
    keys = [(homes + 1) * horizon + steps, np.arange(horizon)]
    for group, (lower, upper, _) in enumerate(tree.limits):
        if np.any(binds_idle := (lower > 0) | (upper < 0)):
            keys.append(
                (group + 1) * horizon + np.flatnonzero(np.broadcast_to(binds_idle, horizon))
            )
    found, cell = np.unique(np.concatenate(keys), return_inverse=True)
    return Cells(horizon, tree, found // horizon - 1, found % horizon, cell[: len(steps)])


class _Rows(NamedTuple):
    A: Any
    rhs: np.ndarray
    soft: Any = -1
    group: Any = -1
    index: Any = -1
    sign: Any = 0


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise cost.y + own_weight * own cost + z_cost.z, where A y - z[soft] <= rhs and z >= z_lo.

    Each z_lo is 0 or minus infinity. A row whose `soft` is -1 is hard. It is a limit of `group`
    at the step `index`, upper if `sign` is 1; or it is the row `index` of C.
    """

    cells: Cells
    cost: np.ndarray
    own_weight: float
    z_cost: np.ndarray
    z_lo: np.ndarray
    A: Any
    rhs: np.ndarray
    soft: np.ndarray
    group: np.ndarray
    index: np.ndarray
    sign: np.ndarray

    @cached_property
    def hard(self) -> np.ndarray:
        return self.soft < 0

    @cached_property
    def rows(self) -> Any:
        """A, in the form that multiplies fastest."""
        entries = self.A.shape[0] * self.A.shape[1]
        return self.A.toarray() if entries < 10 * self.A.nnz + 20_000 else self.A

    @cached_property
    def norms(self) -> np.ndarray:
        """Of the rows. That of a limit counts as 1."""
        norms = np.sqrt(self.A.multiply(self.A).sum(axis=1))
        return np.where((self.group == COUPLING) & (norms > 0), norms, 1.0)

    def z(self, y: np.ndarray) -> np.ndarray:
        z, soft = self.z_lo.copy(), ~self.hard
        if len(z):
            np.maximum.at(z, self.soft[soft], (self.A @ y - self.rhs)[soft])
        return z

    def value(self, response: Response) -> float:
        y, own_cost = response
        return float(self.cost @ y + self.own_weight * own_cost + self.z_cost @ self.z(y))

    def scale(self, y: np.ndarray) -> float:
        """The size of the value's terms."""
        rows = np.abs(self.A @ y)[~self.hard]
        return float(np.abs(self.cost) @ np.abs(y) + self.z_cost.sum() * rows.max(initial=0))

    def holds(self, y: np.ndarray, size: float) -> bool:
        """Whether the hard rows hold. Cells are typically up to `size`."""
        scale = np.maximum(np.abs(self.rhs), 0.1 * self.norms * size)
        return bool((self.A @ y - self.rhs <= FEASIBLE * scale)[self.hard].all())

    def dual_feasible(self, duals: np.ndarray, weight: float = 1.0) -> np.ndarray:
        """The nearest multipliers at which no z runs off, with the objective times `weight`."""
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
        """The bound that `dual_feasible` multipliers prove, and the response behind it."""
        signal = PriceSignal(weight * self.cost + duals @ self.rows, weight * self.own_weight)
        response = respond(signal)
        bound = signal.price @ response.profile + signal.own_weight * response.own_cost
        return float(bound - duals @ self.rhs), signal, response

    def coupling_duals(self, duals: np.ndarray, rows: int) -> np.ndarray:
        own, coupling = np.zeros(rows), self.group == COUPLING
        own[self.index[coupling]] = duals[coupling]
        return own

    def refusal(self, respond: Respond, duals: np.ndarray) -> Infeasible:
        """Words for multipliers that prove that the hard rows conflict."""
        weights = duals * self.norms
        used = weights > FEASIBLE * weights.max()
        if (rows := self.index[used & (self.group == COUPLING)]).size:
            limits = " within its limits" if (self.group[used] >= 0).any() else ""
            return Infeasible(
                f"No profile of the fleet{limits} meets these rows of C u <= d together: "
                f"{', '.join(map(str, rows))}. Relax one of them.",
                rows=rows,
            )
        # Prefer a plain set of steps of one limit, where that is proof enough.
        lead = int(np.argmax(weights))
        group, sign = int(self.group[lead]), self.sign[lead]
        same = used & (self.group == group) & (self.sign == sign)
        tree, side = self.cells.tree, "upper" if sign > 0 else "lower"
        for chosen in (same & (weights >= 0.999 * weights[lead]), same):
            excess = self.lagrangian(respond, chosen.astype(float), 0.0)[0]
            if excess > FEASIBLE * np.abs(self.rhs[chosen]).sum():
                steps = self.index[chosen]
                return broken_limit(tree.limits[group], tree.label(group), side, steps, excess)
        names = ", ".join(repr(tree.label(g)) for g in np.unique(self.group[used]))
        return Infeasible(
            f"No schedules keep the limits of group {names} together in "
            f"{describe_steps(np.unique(self.index[used]))}.",
            steps=self.index[same],
            side=side,
            group=tree.label(group),
            excess=self.lagrangian(respond, duals, 0.0)[0] / weights[lead],
        )


def _limit_rows(cells: Cells) -> list[_Rows]:
    limits = cells.tree.limits
    groups = np.array([g for g, limit in enumerate(limits) if not limit.is_open], int)
    totals, group, step = cells.totals(groups)
    bounds = np.empty((2, len(step)))
    for g, start, stop in zip(groups, *np.searchsorted(group, (groups, groups + 1)), strict=True):
        for side, bound in enumerate(limits[g][:2]):
            bounds[side, start:stop] = np.broadcast_to(bound, cells.horizon)[step[start:stop]]
    rows = []
    for sign, bound in ((1, bounds[1]), (-1, bounds[0])):
        at = np.flatnonzero(np.isfinite(bound))
        rows.append(_Rows(sign * totals[at], sign * bound[at], -1, group[at], step[at], sign))
    return rows


def _bill_rows(cells: Cells, goal: Bill) -> tuple[np.ndarray, np.ndarray, list[_Rows]]:
    """All energy pays the export price; z is the import, which pays the difference, or the peak."""
    totals, group, step = cells.totals(goal.meters)
    order = np.argsort(goal.meters)
    meter = order[np.searchsorted(goal.meters, group, sorter=order)]
    shape = len(goal.meters), cells.horizon
    price = export = np.broadcast_to(goal.price, shape)[meter, step]
    if goal.export_price is not None:
        export = np.broadcast_to(goal.export_price, shape)[meter, step]
    at = np.flatnonzero(price > export)
    z_cost, rows = (price - export)[at], [_Rows(totals[at], np.zeros(len(at)), np.arange(len(at)))]
    if goal.demand_charge:
        rows.append(_Rows(cells.to_profile, np.full(cells.horizon, goal.prior_peak), len(z_cost)))
        z_cost = np.append(z_cost, goal.demand_charge)
    return export @ totals, z_cost, rows


def formulate(cells: Cells, task: Task) -> Program:
    """A smooth goal gets only its hard rows."""
    goal, rows = task.goal, _limit_rows(cells)
    cost, z_cost, z_lo = np.zeros(len(cells.step)), np.empty(0), 0.0
    if task.C is not None:
        at = np.flatnonzero(np.isfinite(task.d))
        rows.append(_Rows(task.C[at] @ cells.to_profile, task.d[at], -1, COUPLING, at))
    if isinstance(goal, Bill):
        cost, z_cost, more = _bill_rows(cells, goal)
        rows += more
    elif isinstance(goal, Level):
        z_cost, z_lo = np.ones(1), -np.inf
        matrix = goal.sign * cells.to_profile[goal.steps]
        rows.append(_Rows(matrix, goal.sign * goal.base[goal.steps], 0))
    A = sparse.vstack([block.A for block in rows], format="csr")
    by_row = [
        np.concatenate([np.broadcast_to(block[column], len(block.rhs)) for block in rows])
        for column in range(1, len(_Rows._fields))
    ]
    return Program(cells, cost, goal.own_weight, z_cost, np.full(len(z_cost), z_lo), A, *by_row)
