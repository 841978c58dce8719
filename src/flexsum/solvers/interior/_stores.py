"""The devices' variables in a boxed programme, their own rows, and the side rows.

A store has a charge and a discharge in each slot, and balance rows that tie them to its levels.
"""

from __future__ import annotations

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from flexsum.common.arrays import Entries, Floats, Ints, Mask, offsets_of
from flexsum.kernels.interior import tighten_levels
from flexsum.kernels.table import Losses, Slots
from flexsum.sets import OF_DEVICE, SideRows
from flexsum.solvers.interior._boxed import MARGIN, NO_ROW, ProgramBuilder, margins
from flexsum.solvers.interior._cost_rows import SIDE_RANK, row_ranges

TIE_BREAK = 1e-10  # beside costs of mean size 1: above rounding, and below any tolerance
# Among the rows of one step, these go first and last. A node's rank is minus its depth.
FIRST_RANK, STORE_RANK = -(2**20), SIDE_RANK + 1
_NONE = Entries.joined(())


class StoreArrays(NamedTuple):
    """N devices with M slots: `offsets` (N + 1,), bounds and losses (M,), and `wear` (N,).

    The levels in `side_rows` count in the units of the bounds.
    """

    offsets: Ints
    slots: Slots
    losses: Losses
    wear: Floats
    side_rows: SideRows | None = None


def _among(entries: Entries, columns: Ints) -> Entries:
    """Those in some ascending columns, which are then numbered from 0. Repeats are added up."""
    if not len(entries.row):
        return entries
    number = np.searchsorted(columns, entries.column)
    met = np.append(columns, -1)[number] == entries.column
    shape = entries.row.max() + 1, len(columns)
    own = sparse.csr_array((entries.value[met], (entries.row[met], number[met])), shape).tocoo()
    return Entries(own.row.astype(np.int64), own.col.astype(np.int64), own.data)


class StoreColumns:
    """The relaxed devices: a lossy slot may charge and discharge at once.

    Attributes:
        bounds: (4, M) u_lo, u_hi, x_lo and x_hi, as tight as each device's others imply.
        side_row: The programme's row for each side row.
        level, flow, discharge: The variables, once they are added.
    """

    def __init__(self, arrays: StoreArrays) -> None:
        self.arrays, side = arrays, arrays.side_rows
        self.step = arrays.slots.step.astype(np.int64)
        self.owner = np.repeat(np.arange(len(arrays.wear)), np.diff(arrays.offsets))
        self.bounds, self._closes = np.empty((4, len(self.step))), np.zeros(len(self.step), bool)
        if side is not None:
            self._closes[side.level.column] = True
        self._in_side_rows, power = self._closes.copy(), np.empty(len(arrays.wear))
        tighten_levels(*arrays[:3], self.bounds, self._closes, power)
        # A slot that goes both ways has a discharge of its own, unless that would change nothing.
        both = (self.bounds[0] < 0) & (self.bounds[1] > 0)
        self._two_way = both & (arrays.losses.eta_in * arrays.losses.eta_out != 1)
        self._split = self._two_way | both & (arrays.wear[self.owner] > 0)
        if side is not None:
            self._split[side.discharge.column] |= both[side.discharge.column]
        self.side_row = np.empty(0, np.int64)

    def add_to(
        self,
        builder: ProgramBuilder,
        node_row: Ints,
        price: Floats,
        hull: Mask,
        latest: int,
        ranks: Ints,
    ) -> None:
        """Each slot stands in its `node_row`, and pays its `price`.

        Where `hull` (M,) is set, charge and discharge share the slot's time, which is the convex
        hull of what it can do. That takes a row, and matters only where wasting energy pays. Rows
        count as no later than the step `latest`, and `ranks` (G,) has those of the nodes.
        """
        order = self.owner * (latest + 1) + np.where(self.step <= latest, self.step, 0)
        self._time = np.maximum.accumulate(order) - self.owner * (latest + 1)
        (u_lo, u_hi, _, _), self._shared = self.bounds, self._two_way & hull
        shared = np.flatnonzero(self._shared)
        limit = builder.rows(self._time[shared], FIRST_RANK, device=self.owner[shared], rhs=1.0)
        builder.variables(np.zeros(len(limit)), np.full(len(limit), 1 + MARGIN), 0.0, (limit, 1.0))
        on_flow = [Entries(limit, shared, 1 / u_hi[shared])]
        on_discharge, on_level = [Entries(limit, shared, -1 / u_lo[shared])], _NONE
        if (side := self.arrays.side_rows) is not None:
            self.side_row = self._add_side_rows(builder, side, ranks)
            energy, given, on_level = (
                own._replace(row=self.side_row[own.row])
                for own in (side.energy, side.discharge, side.level)
            )
            gives = u_hi[given.column] <= 0
            on_flow += [energy, Entries(given.row[gives], given.column[gives], -given.value[gives])]
            on_discharge += [energy._replace(value=-energy.value), given]
        self._add_variables(
            builder,
            node_row,
            price,
            Entries.joined(on_flow),
            Entries.joined(on_discharge),
            on_level,
        )

    def _add_side_rows(self, builder: ProgramBuilder, side: SideRows, ranks: Ints) -> Ints:
        """Each row sets a variable to its left side, and its right side bounds that variable."""
        u_lo, u_hi, x_lo, x_hi = self.bounds
        ranges = row_ranges(side.energy, len(side), u_lo, u_hi)
        ranges += row_ranges(side.discharge, len(side), 0 * u_lo, np.maximum(-u_lo, 0))
        ranges += row_ranges(side.level, len(side), x_lo, x_hi)
        ranges += row_ranges(side.sums, len(side), *ranges)
        margin, own = margins(*ranges), side.node == OF_DEVICE
        upper = np.minimum(side.rhs, ranges[1] + margin)
        has_sums = np.bincount(side.sums.row, minlength=len(side)) > 0
        rank = np.where(own | has_sums, FIRST_RANK, ranks[side.node])
        time = np.where(own, self._time[side.last_slot], side.step)
        rows = builder.rows(time, rank, side.node, np.where(own, self.owner[side.last_slot], -1))
        sums = side.sums._replace(row=rows[side.sums.row])
        builder.variables(
            np.minimum(ranges[0], upper) - margin, upper, 0.0, (rows, -1.0), more=sums
        )
        return rows

    def _add_variables(
        self, builder: ProgramBuilder, node_row: Ints, price: Floats, *more: Entries
    ) -> None:
        """`more` has the further entries, by slot, of the flows, the discharges and the levels."""
        owner, (u_lo, u_hi, x_lo, x_hi) = self.owner, self.bounds
        eta_in, eta_out, keep, _ = self.arrays.losses
        last, two = np.flatnonzero(self._closes), np.flatnonzero(self._split)
        rows = np.append(builder.rows(self._time[last], STORE_RANK, device=owner[last]), NO_ROW)
        holder, index = np.append(owner[last], -1), offsets_of(self._closes.astype(int))[:-1]
        store_row = np.where(holder[index] == owner, rows[index], NO_ROW)
        onward = np.where(holder[1:] == holder[:-1], rows[1:], NO_ROW)
        ends = (rows[:-1], 1.0), (onward, -keep[np.minimum(last + 1, len(keep) - 1)])
        self.level = builder.variables(
            x_lo[last], x_hi[last], 0.0, *ends, more=_among(more[2], last)
        )
        gives, wear = u_hi <= 0, self.arrays.wear[owner]
        self.flow = builder.variables(
            np.where(self._split, 0.0, u_lo),
            u_hi,
            price - wear * gives,
            (store_row, np.where(gives, -1 / eta_out, -eta_in)),
            (node_row, 1.0),
            more=_among(more[0], np.arange(len(owner))),
        )
        self.discharge = builder.variables(
            np.zeros(len(two)),
            -u_lo[two],
            wear[two] - price[two],
            (store_row[two], 1 / eta_out[two]),
            (node_row[two], -1.0),
            more=_among(more[1], two),
        )

    def without_other_rows(
        self, builder: ProgramBuilder, rows: Ints, price: Floats
    ) -> StoreColumns:
        """The same variables in another programme, in which each slot stands in one of `rows`."""
        other = copy(self)
        other._add_variables(builder, rows, price, _NONE, _NONE, _NONE)  # noqa: SLF001
        return other

    def classes(self, cell: Ints) -> Ints:
        """(M,) labels from 0, equal for slots of one `cell` that have the same entries."""
        signature, alone = np.zeros(len(cell)), self._shared.copy()
        if (side := self.arrays.side_rows) is not None:
            row, slot, value = side.energy
            mixed = value * np.random.default_rng(0).random(len(side))[row]
            signature += np.bincount(slot, mixed, len(cell))
            alone[side.discharge.column] |= self.bounds[0, side.discharge.column] < 0
        signature[alone] = np.inf
        order, labels = np.lexsort((signature, cell)), np.empty(len(cell), np.int64)
        same = (cell[order] == np.roll(cell[order], 1)) & (
            signature[order] == np.roll(signature[order], 1)
        )
        same[:1] = False
        labels[order] = np.cumsum(~same | alone[order]) - 1
        return labels

    @property
    def columns(self) -> slice:
        return slice(self.level.first, self.discharge.columns.stop)

    def movable(self) -> Mask:
        """Among its `columns`, all but the levels that are in side rows."""
        movable = np.ones(self.columns.stop - self.columns.start, bool)
        movable[: len(self.level.free)] = ~self._in_side_rows[self._closes][self.level.free]
        return movable

    def tie_cost(self, cost: Floats) -> Floats:
        """A programme's cost, with a trace more on discharge, so that no tie wastes energy."""
        cost, amount = cost.copy(), self.discharge.upper[self.discharge.free]
        cost[self.discharge.columns] += TIE_BREAK * amount / amount.max(initial=0)
        return cost

    def schedules(self, x: Floats) -> tuple[Floats, Floats]:
        """Net energy and discharge, (M,) each, at a point of the programme."""
        energy, out, split = self.flow.values(x), self.discharge.values(x), self._split
        energy[split] -= out
        discharged = np.maximum(-energy, 0)
        discharged[split] = np.where(self._two_way[split], out, discharged[split])
        return energy, discharged
