"""A fleet under a tree of limits as a boxed programme, and the way back to schedules and prices.

A store has a charge and a discharge in each slot, and balance rows that tie them to its levels.
A node has a balance row in each step, through which its flow passes to the node above. Limits are
bounds on that flow. Whatever cannot bind is left out.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from flexsum.common.arrays import Entries, Floats, Ints, Mask, offsets_of
from flexsum.kernels.interior import tighten_levels
from flexsum.kernels.table import Losses, Slots
from flexsum.sets import ROOT, LimitTree
from flexsum.solvers.interior._boxed import MARGIN, NO_ROW, ProgramBuilder, margins
from flexsum.solvers.interior._ordering import depths
from flexsum.solvers.interior._side_rows import SIDE_RANK, add_epigraph, add_squares
from flexsum.solvers.interior._terms import CostArrays, Multipliers

TIE_BREAK = 1e-10  # beside costs of mean size 1: above rounding, and below any tolerance
HULL_RANK, STORE_RANK = -(2**20), SIDE_RANK + 1  # a node's rank is minus its depth


class StoreArrays(NamedTuple):
    """N devices with M slots: `offsets` (N + 1,), bounds and losses (M,), and `wear` (N,)."""

    offsets: Ints
    slots: Slots
    losses: Losses
    wear: Floats


def _limit_table(constant: Floats, varying: Mapping[int, Floats], horizon: int) -> Floats:
    table = np.repeat(constant[:, None], horizon, axis=1)
    for node, own in varying.items():
        table[node] = own
    return table


class Formulation:
    """The relaxed problem: a lossy slot may charge and discharge at once.

    Where `hull` (M,) is set, the two also share the slot's time, which is the convex hull of what
    the slot can do. That takes a row, and matters only where wasting energy pays.

    Attributes:
        program: The boxed programme.
        slot_node: (M,) the node in whose row each slot stands, or -1.
    """

    def __init__(self, stores: StoreArrays, tree: LimitTree, costs: CostArrays, hull: Mask) -> None:
        self.tree, self.costs, self._builder = tree, costs, ProgramBuilder()
        self._builder.constant, horizon = costs.constant, costs.price.shape[1]
        self._step = step = stores.slots.step.astype(np.int64)
        self._owner = np.repeat(np.arange(len(stores.wear)), np.diff(stores.offsets))
        home = tree.home[self._owner] if tree.slot_home is None else tree.slot_home
        bounds, closes = np.empty((4, len(step))), np.empty(len(step), bool)
        power = np.empty(len(stores.wear))
        tighten_levels(stores.offsets, stores.slots, stores.losses, bounds, closes, power)

        self._premium, price = np.zeros((len(tree), horizon)), costs.price[0, step]
        self._premium[tree.meters] = costs.premium
        if len(costs.price) > 1:
            price = costs.price[(np.cumsum(tree.meters) - 1)[tree.nearest(tree.meters)[home]], step]

        self._add_nodes(horizon, home * horizon + step, bounds[0], bounds[1])
        self.slot_node = self._nearest[home]
        node_row = self._row.ravel()[self.slot_node * horizon + step]
        self._add_stores(stores, bounds, closes, node_row, price, hull)
        self.program = self._builder.build()
        del self._builder

    def _add_nodes(self, horizon: int, cell: Ints, u_lo: Floats, u_hi: Floats) -> None:
        tree, costs, shape = self.tree, self.costs, self._premium.shape
        upper = _limit_table(tree.imports.constant, tree.imports.varying, horizon)
        lower = -_limit_table(tree.exports.constant, tree.exports.varying, horizon)
        least, most = (
            np.bincount(cell, u, upper.size).astype(float).reshape(shape) for u in (u_lo, u_hi)
        )
        depth = depths(tree.parent)
        for level in range(depth.max(), 0, -1):
            own = np.flatnonzero(depth == level)
            above = (tree.parent[own, None] * horizon + np.arange(horizon)).ravel()
            for reach in (least, most):
                np.add.at(reach.ravel(), above, np.clip(reach[own], lower[own], upper[own]).ravel())
        self._capped, self._floored = upper < most, lower > least
        needed = self._capped | self._floored | (self._premium > 0) & (most > 0)
        needed[costs.rows.node[costs.rows.loads.row], costs.rows.loads.column] = True
        needed[ROOT, costs.squares.column] = True

        # A node has rows wherever the node above has, so that it is coupled to that one alone.
        active = np.count_nonzero(needed, axis=1) > 0
        active[costs.rows.node] = True
        self._nearest, self._above = tree.nearest(active), tree.above(active)
        for level in range(1, depth.max() + 1):
            own = np.flatnonzero((depth == level) & active & (self._above >= 0))
            needed[own] |= needed[self._above[own]]
        node, step = np.nonzero(needed)
        self._row = np.full((len(tree) + 1, horizon), NO_ROW)
        self._row[node, step] = row = self._builder.rows(step, -depth[node], node)
        flows = np.clip(least, lower, upper).ravel(), np.clip(most, lower, upper).ravel()
        self._beside, on_flows = add_epigraph(self._builder, costs.rows, horizon, *flows)
        squares = add_squares(self._builder, costs.squares, costs.target, *flows)
        self._on_flows = beside = Entries.joined((on_flows, squares))

        least, most, lower, upper = (a[needed] for a in (least, most, lower, upper))
        margin, premium = margins(least, most), self._premium[needed]
        floor = np.where(lower > least, lower, np.minimum(least, upper) - margin)
        ceiling = np.maximum(np.where(upper < most, upper, np.maximum(most, lower) + margin), floor)
        # Where a meter can go either way, its export is a variable of its own.
        premium = np.where(np.clip(most, lower, upper) > 0, premium, 0.0)
        two_way = (premium > 0) & (np.maximum(least, lower) < 0)
        onward = self._row[self._above[node], step]
        for part, sign, low, high, cost in (
            (slice(None), 1.0, np.where(two_way, 0.0, floor), ceiling, premium),
            (two_way, -1.0, np.zeros(two_way.sum()), -floor[two_way], 0.0),
        ):
            cells = node[part] * horizon + step[part]
            number = np.searchsorted(cells, beside.column)
            met = np.append(cells, -1)[number] == beside.column
            more = Entries(beside.row[met], number[met], sign * beside.value[met])
            ends = (row[part], -sign), (onward[part], sign)
            self._builder.variables(low, high, cost, *ends, more=more)

    def _add_stores(
        self,
        stores: StoreArrays,
        bounds: Floats,
        closes: Mask,
        node_row: Ints,
        price: Floats,
        hull: Mask,
    ) -> None:
        builder, owner, (u_lo, u_hi, x_lo, x_hi) = self._builder, self._owner, bounds
        eta_in, eta_out, keep, _ = stores.losses
        # Steps after the last that has a node's row do not count: best effort visits them early.
        horizon = self._row.shape[1]
        latest = np.flatnonzero((self._row != NO_ROW).any(axis=0)).max(initial=0)
        order = owner * horizon + np.where(self._step <= latest, self._step, 0)
        time = np.maximum.accumulate(order) - owner * horizon

        last = np.flatnonzero(closes)
        rows = np.append(builder.rows(time[last], STORE_RANK, device=owner[last]), NO_ROW)
        holder, index = np.append(owner[last], -1), offsets_of(closes.astype(int))[:-1]
        store_row = np.where(holder[index] == owner, rows[index], NO_ROW)
        onward = np.where(holder[1:] == holder[:-1], rows[1:], NO_ROW)
        kept = keep[np.minimum(last + 1, len(keep) - 1)]
        builder.variables(x_lo[last], x_hi[last], 0.0, (rows[:-1], 1.0), (onward, -kept))

        # A slot that goes both ways has a discharge of its own, unless that would change nothing.
        wear = stores.wear[owner]
        self._two_way = (u_lo < 0) & (u_hi > 0) & (eta_in * eta_out != 1)
        split = self._two_way | (u_lo < 0) & (u_hi > 0) & (wear > 0)
        self._split, shared = np.flatnonzero(split), np.flatnonzero(self._two_way & hull)
        limit = builder.rows(time[shared], HULL_RANK, device=owner[shared], rhs=1.0)
        builder.variables(np.zeros(len(limit)), np.full(len(limit), 1 + MARGIN), 0.0, (limit, 1.0))
        gives = u_hi <= 0
        self._flow = builder.variables(
            np.where(split, 0.0, u_lo),
            u_hi,
            price - wear * gives,
            (store_row, np.where(gives, -1 / eta_out, -eta_in)),
            (node_row, 1.0),
            more=Entries(limit, shared, 1 / u_hi[shared]),
        )
        two = self._split
        self._discharge = builder.variables(
            np.zeros(len(two)),
            -u_lo[two],
            wear[two] - price[two],
            (store_row[two], 1 / eta_out[two]),
            (node_row[two], -1.0),
            more=Entries(limit, np.searchsorted(two, shared), -1 / u_lo[shared]),
        )

    def tie_cost(self) -> Floats:
        """(n,) the cost, with a trace more on discharge, so that no tie wastes energy."""
        cost, amount = self.program.cost.copy(), self._discharge.upper[self._discharge.free]
        cost[self._discharge.columns] += TIE_BREAK * amount / amount.max(initial=0)
        return cost

    def schedules(self, x: Floats) -> tuple[Floats, Floats]:
        """Net energy and discharge, (M,) each, at a point of the programme."""
        energy, out = self._flow.values(x), self._discharge.values(x)
        energy[self._split] -= out
        discharged = np.maximum(-energy, 0)
        discharged[self._split] = np.where(self._two_way[self._split], out, discharged[self._split])
        return energy, discharged

    def multipliers(self, y: Floats, weight: float = 1.0) -> Multipliers:
        """What the rows' multipliers `y` mean. A `weight` of 0 is for a proof of infeasibility."""
        price = np.append(-y[:-1] / self.program.row_unit[:-1] * self.program.money, 0.0)
        at_node, entries = price[self._row], self._on_flows
        rise, rows = at_node[:-1] - at_node[self._above], np.maximum(price[self._beside], 0)
        np.subtract.at(rise.ravel(), entries.column, entries.value * price[entries.row])
        rise[self._row[:-1] == NO_ROW] = 0.0
        metered = np.clip(rise, 0, weight * self._premium)
        upper, lower = np.maximum(rise - metered, 0), np.maximum(metered - rise, 0)
        return Multipliers(upper * self._capped, lower * self._floored, metered, rows)
