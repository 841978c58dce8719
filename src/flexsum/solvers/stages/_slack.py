"""The least by which some side rows must give way."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from flexsum.common.arrays import Entries, Floats
from flexsum.kernels.table import GAIN, Losses, Slots
from flexsum.sets import OF_DEVICE, FeasibleSet, by_slot, pooled
from flexsum.solvers._options import Options
from flexsum.solvers._problem import Problem
from flexsum.solvers.stages._extra_slots import padded
from flexsum.solvers.stages._modes import solve_with_modes
from flexsum.solvers.tariffs import Tariff

TOLERANCE = 1e-8


def least_slack(
    feasible: FeasibleSet, slack: Entries, most: Floats, options: Options
) -> tuple[Floats, bool]:
    """The (K,) amounts up to `most`, of least sum, that make the set feasible; and if it is proven.

    `slack`, by row and amount, says how each raises the right sides. An amount is a device with one
    slot after the horizon, at the node of its rows.
    """
    devices, rows, tree, count = feasible.local, feasible.side_rows, feasible.limits, len(most)
    assert rows is not None
    (slots, losses), horizon, ones = devices.spelt_out(), feasible.horizon, np.ones(count)
    own = Slots(np.full(count, horizon, np.uint32), 0 * ones, most, -np.inf * ones, np.inf * ones)
    slots = Slots(*(np.append(a, b) for a, b in zip(slots, own, strict=True)))
    losses = Losses(*map(np.append, losses, (ones, ones, ones, 0 * ones)))
    offsets = np.append(devices.offsets, devices.slots + 1 + np.arange(count))
    more = pooled(horizon + 1, offsets, slots, losses, np.zeros(len(offsets) - 1))
    more.table.windows[: devices.size, GAIN] *= devices.table.windows[:, GAIN]
    homes, home = feasible.slot_homes(), np.zeros(count, np.int64)
    node = np.where(rows.node == OF_DEVICE, homes[rows.last_slot], rows.node)
    home[slack.column] = node[slack.row]
    slot_home = None if tree.slot_home is None else np.append(homes, home)
    limits = padded(replace(tree, slot_home=None), horizon, 1)
    limits = replace(limits, home=np.append(tree.home, home), slot_home=slot_home)
    energy = Entries.joined(
        (rows.energy, Entries(slack.row, devices.slots + slack.column, -slack.value))
    )
    eased = FeasibleSet(more, limits, side_rows=replace(rows, node=node, energy=energy))
    tariff = Tariff.linear(np.append(np.zeros(horizon), 1.0), 0.0)
    found = solve_with_modes(Problem(eased, tariff), options.quiet(TOLERANCE))
    amounts = by_slot(found.dispatch)[devices.slots :]
    return np.where(amounts > 1e-12 * most, amounts, 0.0), found.gap <= max(
        options.tolerance, TOLERANCE
    )
