"""A fleet under a tree of limits as a boxed programme, and the way back to schedules and prices.

A node has a balance row in each step, through which its flow passes to the node above. Limits are
bounds on that flow. Whatever cannot bind is left out.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from flexsum.common.arrays import Entries, Floats, Ints, Mask
from flexsum.sets import OF_DEVICE, ROOT, LimitTree
from flexsum.solvers.interior._boxed import NO_ROW, BoxedProgram, ProgramBuilder, margins
from flexsum.solvers.interior._cost_rows import add_epigraph, add_squares
from flexsum.solvers.interior._ordering import depths
from flexsum.solvers.interior._stores import StoreArrays, StoreColumns
from flexsum.solvers.interior._terms import CostArrays, Multipliers


def _limit_table(constant: Floats, varying: Mapping[int, Floats], horizon: int) -> Floats:
    table = np.repeat(constant[:, None], horizon, axis=1)
    for node, own in varying.items():
        table[node] = own
    return table


class Formulation:
    """The relaxed problem. `hull` (M,) is as in `StoreColumns.add_to`.

    Attributes:
        program: The boxed programme.
        stores: Its variables that are the devices'.
        slot_node: (M,) the node in whose row each slot stands, or -1.
    """

    def __init__(self, arrays: StoreArrays, tree: LimitTree, costs: CostArrays, hull: Mask) -> None:
        self.tree, self.costs, self._builder = tree, costs, ProgramBuilder()
        self._builder.constant, horizon = costs.constant, costs.price.shape[1]
        self.stores = stores = StoreColumns(arrays)
        step, bounds = stores.step, stores.bounds
        home = tree.home[stores.owner] if tree.slot_home is None else tree.slot_home

        self._premium, price = np.zeros((len(tree), horizon)), costs.price[0, step]
        self._premium[tree.meters] = costs.premium
        if len(costs.price) > 1:
            price = costs.price[(np.cumsum(tree.meters) - 1)[tree.nearest(tree.meters)[home]], step]

        self._add_nodes(horizon, home * horizon + step, bounds[0], bounds[1])
        self.slot_node = self._nearest[home]
        node_row = self._row.ravel()[self.slot_node * horizon + step]
        # Steps after the last that has a node's row do not count: best effort visits them early.
        latest = np.flatnonzero((self._row != NO_ROW).any(axis=0)).max(initial=0)
        if arrays.side_rows is not None:
            latest = max(latest, arrays.side_rows.step.max())
        stores.add_to(self._builder, node_row, price, hull, latest, -depths(tree.parent))
        self._by_slot = home * horizon + step, price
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
        if (side := self.stores.arrays.side_rows) is not None:
            active[side.node[side.node != OF_DEVICE]] = True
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

    def side_duals(self, y: Floats) -> Floats:
        """The prices of the side rows, from the multipliers of all rows."""
        rows = self.stores.side_row
        return -y[rows] / self.program.row_unit[rows] * self.program.money

    def network(self) -> tuple[BoxedProgram, StoreColumns]:
        """The stores alone, with a row for each class of slots that all other rows treat alike.

        Whatever keeps the totals of those rows keeps every row of the programme, and its cost.
        """
        builder, (cell, price) = ProgramBuilder(), self._by_slot
        classes = self.stores.classes(cell)
        rows = builder.rows(np.zeros(classes.max(initial=-1) + 1, int), 0)
        stores = self.stores.without_other_rows(builder, rows[classes], price)
        return builder.build(), stores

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
