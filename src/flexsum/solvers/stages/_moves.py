"""What the annealing of schedules needs: each slot's price, and the room that a plan leaves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from flexsum.common.arrays import Entries, Floats, Ints, Mask, distinct, offsets_of
from flexsum.kernels import calming
from flexsum.kernels.table import carried
from flexsum.sets import FeasibleSet, Switching
from flexsum.solvers._problem import Problem
from flexsum.solvers.tariffs import Rates, Tariff, least_variables

ROUNDING = 1e-12  # of a row's or a level's size: what moves may add to it in all


def switching_of(feasible: FeasibleSet) -> Switching:
    """Where a set states none, starts are free, and a stay is a run of steps."""
    if feasible.switching is not None:
        return feasible.switching
    opens = np.diff(feasible.local.steps().astype(np.int64), prepend=-2) != 1
    opens[feasible.local.offsets[:-1]] = True
    return Switching(np.zeros(len(opens)), opens, np.zeros(len(opens), bool))


class _NodeLoads:
    """The totals of the `wanted` nodes in the steps in which they have slots."""

    def __init__(self, feasible: FeasibleSet, wanted: Mask, energy: Floats) -> None:
        self.horizon, homes = feasible.horizon, feasible.slot_homes()
        tree, steps = replace(feasible.limits, home=homes), feasible.local.steps()
        levels = tree.memberships(wanted, np.arange(len(homes)))
        keys = np.concatenate(
            [steps[:0], *(node * self.horizon + steps[at] for at, node in levels)]
        )
        self.keys = distinct(keys.astype(np.int64))
        slot = np.concatenate([homes[:0], *(at for at, _ in levels)])
        self.slots = Entries(np.searchsorted(self.keys, keys), slot, np.ones(len(slot)))
        self.node, self.step = np.divmod(self.keys, self.horizon)
        self.load = np.bincount(self.slots.row, energy[slot], len(self.keys)).astype(float)

    def rows(self, at: Ints, sign: Floats | float) -> Entries:
        """One row for each of some totals."""
        return Entries(np.arange(len(at)), at, np.broadcast_to(sign, len(at)))


def _rows_and_prices(
    feasible: FeasibleSet, tariff: Tariff, energy: Floats
) -> tuple[list[tuple[Entries, Floats]], Floats]:
    """Rows by slot with their slack, within which the (M,) prices are exact or too high.

    So each meter keeps importing or exporting, and no billed quantity rises.
    """
    tree, netted = feasible.limits, not tariff.energy.is_linear
    flat = [replace(c, rates=Rates.of_tiers([0], [1], len(c.rates.starts))) for c in tariff.charges]
    paid = [
        own if own.rates.is_convex else other
        for own, other in zip(tariff.charges, flat, strict=True)
    ]
    rows = Problem(feasible, replace(tariff, charges=tuple(paid))).epigraph
    wanted = tree.limited | tree.meters & netted | (np.bincount(rows.node, None, len(tree)) > 0)
    loads, blocks = _NodeLoads(feasible, wanted, energy), []
    for sign, limit in ((1.0, tree.imports), (-1.0, tree.exports)):
        at = np.flatnonzero(np.isfinite(most := limit.at(loads.node, loads.step)))
        blocks.append((loads.rows(at, sign), (most - sign * loads.load)[at]))
    price = tariff.energy.price[feasible.local.steps()]
    if (export := tariff.energy.export_price) is not None:
        premium = (tariff.energy.price - export)[loads.step] * tree.meters[loads.node]
        at, exports = np.flatnonzero(premium), loads.load < 0
        blocks.append((loads.rows(at, np.where(exports[at], 1.0, -1.0)), np.abs(loads.load[at])))
        price -= np.bincount(loads.slots.column, (premium * exports)[loads.slots.row], len(price))
    if len(rows.rhs):
        keys = rows.node[rows.loads.row] * loads.horizon + rows.loads.column
        at = np.searchsorted(loads.keys, keys)
        met = np.append(loads.keys, -1)[at] == keys
        entries = Entries(rows.loads.row[met], at[met], rows.loads.value[met])
        drawn = np.bincount(entries.row, entries.value * loads.load[entries.column], len(rows.rhs))
        z, excess = least_variables(drawn - rows.rhs, rows.on_z, rows.head, rows.z_lo)
        blocks.append((entries, np.append(z, 0.0)[rows.head] - excess))
    return [(own.times(loads.slots, len(loads.keys)), slack) for own, slack in blocks], price


def moves_of(feasible: FeasibleSet, tariff: Tariff, energy: Floats) -> calming.Moves:
    """For valid (M,) schedules of a local set."""
    devices, switching, count = feasible.local, switching_of(feasible), len(energy)
    (step, u_lo, u_hi, x_lo, x_hi), (eta_in, eta_out, keep, minimum) = devices.spelt_out()
    blocks, price = _rows_and_prices(feasible, tariff, energy)
    owner, on_level = np.repeat(np.arange(devices.size), devices.counts), np.zeros(count, bool)
    if (side := feasible.side_rows) is not None:
        row, slot, value = side.spelt_out(side.level)
        levels = Entries(row, count + slot, value * feasible.slot_gains()[slot])
        blocks.append(
            (Entries.joined((side.spelt_out(side.energy), levels)), feasible.side_slack(energy))
        )
        on_level[slot] = True
    first = offsets_of(np.array([len(slack) for _, slack in blocks]))
    row, column, value = Entries.joined(
        own._replace(row=own.row + at) for (own, _), at in zip(blocks, first, strict=False)
    )
    size = np.bincount(row, np.abs(value) * np.maximum(u_hi, -u_lo)[column % count], first[-1])
    slack = np.maximum(np.concatenate([slack for _, slack in blocks]), 0) + ROUNDING * size
    order, start = (
        np.argsort(column, kind="stable"),
        offsets_of(np.bincount(column, None, 2 * count)),
    )

    level = carried(devices.offsets, keep, np.where(energy > 0, energy * eta_in, energy / eta_out))
    rooms = np.maximum((level - x_lo, x_hi - level), 0) + ROUNDING * (np.abs(level) + u_hi)
    on_the_way = np.isfinite(rooms).any(axis=0) | on_level
    on_the_way[devices.offsets[1:] - 1] = False
    bounded = np.bincount(owner, on_the_way | (keep != 1), devices.size) > 0
    per_kw = np.divide(1.0, u_hi, out=np.ones(count), where=u_hi > 0)
    numbers = (
        np.maximum(u_lo, 0),
        u_hi,
        minimum,
        per_kw,
        price,
        switching.cost,
        eta_in,
        keep,
        *rooms,
    )

    charges, homes, nodes = (
        np.flatnonzero(u_hi > u_lo.clip(0)),
        feasible.slot_homes(),
        len(feasible.limits),
    )
    key = step.astype(np.int64) * nodes + homes
    by_cell = charges[np.argsort(key[charges], kind="stable")]
    keys, sorted_keys = distinct(key), key[by_cell]
    ends = keys, keys + 1, keys - keys % nodes, keys - keys % nodes + nodes
    before = np.where(switching.running, calming.ON, calming.OFF)
    before = np.where(switching.opens, before, np.arange(count) - 1)
    span = devices.offsets[owner], devices.offsets[owner + 1]
    links = step, *span, before, bounded[owner], np.searchsorted(keys, key)
    cells = np.column_stack([np.searchsorted(sorted_keys, own) for own in ends])
    tables = np.column_stack(numbers), np.column_stack(links).astype(np.int64)
    return calming.Moves(*tables, by_cell, cells, start, row[order], value[order], slack)
