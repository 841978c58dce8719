"""What a device's bounds cannot state: its charging curve, a level on the way, a cap on cycles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexsum.common.arrays import Entries, Floats, Ints
from flexsum.kernels.curves import Curves, charge_earlier, curve_rows
from flexsum.kernels.stores import levels
from flexsum.planning._request import Request
from flexsum.planning.inputs import DAY, IMBALANCE_A, local_clock
from flexsum.planning.model._stores import Stays
from flexsum.sets import OF_DEVICE, Side, SideRows

CURVE, READY, CYCLES, SUM = (np.array(IMBALANCE_A + k) for k in range(1, 5))  # kinds of side row
BEFORE, AFTER = 0, 1  # the first axis of a course, from `reachable_bounds`
FREE, LOWEST, HIGHEST = 0, 1, 2  # its second


def _stay_of_slot(stays: Stays) -> Ints:
    return np.repeat(np.arange(len(stays.rows)), np.diff(stays.offsets))


def _first_of_device(stays: Stays, slot: Ints) -> np.ndarray:
    return np.isin(slot, stays.offsets[:-1][stays.begins])


@dataclass(frozen=True, eq=False)
class CurveRows:
    """An `Approximation` of the charging curves of some stays, whose slots are a set's first.

    A slot stores no more than it would by following its curve from its level before.
    """

    stays: Stays
    curves: Curves
    course: Floats
    made_up: Floats

    def rows(self, anchors: Sequence[Floats], side: Side) -> SideRows | None:
        stays, course, flows, stay = (
            self.stays,
            self.course,
            self.stays.flows,
            _stay_of_slot(self.stays),
        )
        slot = np.flatnonzero((self.curves.curve[stay] >= 0) & (flows.u_hi > 0))
        gain, own = flows.gain[slot], (self.curves, stay[slot], (flows.gain * flows.hours)[slot])
        # Best effort may lower the bounds on the way, so the range reaches down as if it idled.
        lowest, highest = course[BEFORE, LOWEST].copy(), course[BEFORE, HIGHEST, slot]
        if side == "outside if all are served":
            charge_earlier(*own, lowest := lowest[slot], course[AFTER, LOWEST, slot])
        else:
            lowest = np.minimum(lowest, self._levels(flows.u_lo)[0])[slot]
            lowest = np.maximum(lowest, -(self.curves.base * self.curves.size)[stay[slot]])
        points = np.empty((len(slot), len(anchors)))
        for column, energy in enumerate(anchors):
            before, after = (level[slot] for level in self._levels(energy[: len(stay)]))
            charge_earlier(*own, before, after)
            points[:, column] = before
        ranges = np.column_stack((np.minimum(lowest, highest), highest, gain * flows.u_hi[slot]))
        lines, count = np.empty((4, 0)), 3 * len(slot)
        while count > lines.shape[1]:
            lines = np.empty((4, count))
            count = curve_rows(*own, ranges, points, side == "inside", lines)
        (at, slope, intercept, concession), row = lines[:, :count], np.arange(count)
        at, gain = slot[at.astype(np.int64)], gain[at.astype(np.int64)]
        sloped = (slope != 0) & ~_first_of_device(stays, at)
        rhs = intercept + slope * course[BEFORE, FREE, at]
        return SideRows(
            *(rhs, np.array(OF_DEVICE), stays.step[at], CURVE, concession),
            energy=Entries(row, at, gain),
            level=Entries(row[sloped], at[sloped] - 1, -slope[sloped]),
        )

    def _levels(self, energy: Floats) -> tuple[Floats, Floats]:
        """Before and after each slot. What a stay lacks at its end counts as made up elsewhere."""
        stays, free, ends = self.stays, self.course[:, FREE], self.stays.offsets[1:] - 1
        after = levels(stays.offsets, stays.begins, stays.stores, stays.flows, energy, self.made_up)
        carried = after - free[AFTER]
        carried[ends] = np.maximum(after, self.course[AFTER, LOWEST])[ends] - free[AFTER, ends]
        carried = np.roll(carried, 1)
        carried[stays.offsets[:-1][stays.begins]] = 0.0
        return free[BEFORE] + carried, after


def ready_rows(
    request: Request, stays: Stays, course: Floats, first_step: int
) -> tuple[SideRows, Floats]:
    """Rows that best effort may ease; and by stay, the kWh by which its level is out of reach.

    Within a step the level rises evenly.
    """
    devices, grid, unreachable = request.devices, request.grid, np.zeros(len(stays.rows))
    at = np.flatnonzero(devices.given("ready_kwh")[stays.rows])
    time = devices["ready_at"][stays.rows[at]].astype(np.int64)
    step = (time - 1 - grid.start) // grid.step
    into = step - first_step - stays.step[stays.offsets[at]]
    at, time, step, slot = (own[into >= 0] for own in (at, time, step, stays.offsets[at] + into))
    row, edge = stays.rows[at], grid.start + step * grid.step
    begin = np.maximum(devices.arrival[row], edge)
    share = (time - begin) / (np.minimum(devices.departure[row], edge + grid.step) - begin)
    free, lowest, highest = (1 - share) * course[BEFORE][:, slot] + share * course[AFTER][:, slot]
    level = np.minimum(devices["ready_kwh"][row], highest)
    unreachable[at], number = devices["ready_kwh"][row] - level, np.arange(len(at))
    earlier = (share < 1) & ~_first_of_device(stays, slot)
    entries = (
        Entries(number, slot, -share),
        Entries(number[earlier], slot[earlier] - 1, share[earlier] - 1),
    )
    give = np.maximum(level - np.minimum(lowest, free), 0) + stays.flows.u_hi[slot]
    rows = SideRows(
        free - level,
        np.array(OF_DEVICE),
        stays.step[slot],
        READY,
        give=give,
        level=Entries.joined(entries),
    )
    return rows, unreachable


def cycle_rows(request: Request, stays: Stays, first_step: int, cycled: Floats) -> SideRows | None:
    """In each local day a device gives up at most so many capacities.

    `cycled` has, by stay, the stored kWh that its device has given up earlier on the first day.
    """
    devices, grid, stay = request.devices, request.grid, _stay_of_slot(stays)
    most = (devices["max_cycles_per_day"] * devices["capacity_kwh"])[stays.rows]
    if not len(slot := np.flatnonzero(~np.isnan(most[stay]) & (stays.flows.u_lo < 0))):
        return None
    day = local_clock(grid.edges[first_step : first_step + stays.step.max() + 1], grid.zone) // DAY
    day, device = (
        (np.maximum.accumulate(day) - day[0])[stays.step[slot]],
        np.cumsum(stays.begins)[stay[slot]],
    )
    opens = (np.diff(day, prepend=-1) != 0) | (np.diff(device, prepend=-1) != 0)
    first, last = stay[slot[opens]], slot[np.roll(opens, -1)]
    rhs = np.maximum(most[first] - cycled[first] * (day[opens] == 0), 0.0)
    entries = Entries(np.cumsum(opens) - 1, slot, 1 / stays.stores.discharge_efficiency[stay[slot]])
    return SideRows(rhs, np.array(OF_DEVICE), stays.step[last], CYCLES, discharge=entries)
