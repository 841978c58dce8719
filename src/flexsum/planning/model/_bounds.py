"""From devices to a fleet that the solvers accept: bounds that can be met, and what may give.

A bound that a device cannot reach even at full power is relaxed here, so the fleet is never empty.
The *band* of a store is the range from its floor to its ceiling.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from flexsum.common.arrays import Floats, Ints, Mask
from flexsum.kernels.stores import Stores, reachable_bounds
from flexsum.planning._request import Request
from flexsum.planning.devices import curves_of
from flexsum.planning.model._device_rows import CurveRows, cycle_rows, ready_rows
from flexsum.planning.model._stores import (
    Stays,
    by_slot,
    energy_range,
    expand,
    slot_layout,
    stores_of,
)
from flexsum.sets import Approximation, Devices, SideRows, join, slot_devices, window_devices

_LEAST_KEPT = 1e-15  # of a store's energy in a step: the least that 1 - loss can tell from 0
_ROUNDING = 1e-10  # of a step at min_kw: a need this near to a whole number of them is one


class Recovery(NamedTuple):
    """Whether devices outside their band may take their time to return, to spare a limit."""

    floor: bool = False
    ceiling: bool = False


AT_ONCE = Recovery()


@dataclass(frozen=True)
class Bounds:
    """A fleet without limits. The (n,) arrays have an entry for each stay, in the fleet's order."""

    devices: Devices
    rows: Ints  # in the fleet table
    begins: Mask  # the stay is the first of a device
    counts: Ints  # its number of slots
    unreachable: Floats  # kWh stored by which its target is out of reach
    curtailable: Floats  # kWh stored by which limits may lower what is left of the target
    made_up: Floats  # kWh that the next trip lacks even so, and that are charged elsewhere
    unready: Floats  # kWh stored by which the level that it should be ready at is out of reach
    running: Mask  # it is charging before its first slot
    side_rows: SideRows | None = None  # these two are on the first of the slots
    curved: tuple[Approximation, ...] = ()

    @property
    def by_stay(self) -> list[Any]:
        """The (n,) arrays, in the order of the fields."""
        return list(vars(self).values())[1:-2]

    @staticmethod
    def joined(parts: list[Bounds]) -> Bounds:
        """One after another. Only the first may have side rows or curves."""
        columns = zip(*(part.by_stay for part in parts), strict=True)
        by_stay: list[Any] = [*map(np.concatenate, columns)]
        whole = Bounds(join([part.devices for part in parts]), *by_stay)
        return replace(whole, side_rows=parts[0].side_rows, curved=parts[0].curved)

    def take(self, which: Ints) -> Bounds:
        """Some of the devices, if each is a single stay and there are no side rows or curves."""
        return Bounds(self.devices.take(which), *(own[which] for own in self.by_stay))

    def with_stays(self, devices: Devices, rows: Ints, curtailable: Floats) -> Bounds:
        """With more devices at the end, each a single stay that is wired as a row of the table."""
        none, yes = np.zeros(len(rows)), np.ones(len(rows), bool)
        added = Bounds(devices, rows, yes, devices.counts, none, curtailable, none, none, yes)
        return Bounds.joined([self, added])


def bounds_of(request: Request, rows: Ints, recovery: Recovery = AT_ONCE) -> Bounds:
    """The fleet of ``rows``, which list each vehicle's stays together and in order.

    Devices with constant bounds take no memory by step.
    """
    devices = request.devices
    passive, constant = devices.passive[rows], _constant_bounds(request, rows, recovery)
    two_way = devices["discharge_kw"][rows] > 0
    wasteful = (devices["charge_efficiency"] < 1) | (devices["discharge_efficiency"] < 1)
    lossy = two_way & (wasteful | (devices["wear_per_kwh"] > 0))[rows]
    lossy |= ((devices["loss_per_hour"] > 0) | (devices["min_kw"] > 0))[rows]
    parts = [_windows(request, rows[m]) for m in (constant & ~lossy, constant & lossy) if m.any()]
    if passive.any():
        parts.append(_passive(request, rows[passive]))
    if (rest := ~constant & ~passive).any():
        own = bounds_of_stays(request, expand(request, rows[rest]), request.grid.size, recovery)
        parts.insert(0 if own.side_rows or own.curved else len(parts), own)
    return Bounds.joined(parts)


def _constant_bounds(request: Request, rows: Ints, recovery: Recovery) -> Mask:
    """Which rows are single stays of a time-invariant kind, in a band that they can stay in."""
    devices = request.devices
    initial, floor, loss = (
        devices[key][rows] for key in ("initial_kwh", "min_kwh", "loss_per_hour")
    )
    plain = (devices.time_invariant & devices.single & ~devices.has_side_rows)[rows]
    inflow = devices["max_kw"][rows] * devices["charge_efficiency"][rows]
    holds = (floor * loss == 0) if recovery.floor else (inflow >= -np.log1p(-loss) * floor)
    only_idles = (devices["discharge_kw"][rows] == 0) & (loss == 0)
    ceiling = devices["target_max_kwh" if recovery.ceiling else "capacity_kwh"][rows]
    return plain & holds & (initial >= floor) & ((initial <= ceiling) | only_idles)


def recovery_needed(request: Request) -> Recovery:
    """Whether any device has to charge, or to discharge, only to be in its band."""
    devices = request.devices
    stores = stores_of(devices, devices.sequence)
    first, leaks = devices.previous[devices.sequence] < 0, devices["loss_per_hour"] > 0
    sinks = leaks[devices.sequence] & (stores.floor > 0) & (stores.may_go_short > 0)
    two_way = devices["discharge_kw"][devices.sequence] > 0
    limit = np.where(stores.may_go_short > 0, stores.target_max, stores.ceiling)
    return Recovery(
        floor=bool((first & (stores.initial < stores.floor) | sinks).any()),
        ceiling=bool((first & two_way & (stores.initial > limit)).any()),
    )


def _windows(request: Request, rows: Ints) -> Bounds:
    """Rows with constant bounds. What they can reach by departure has a closed form."""
    devices, grid, stores = request.devices, request.grid, stores_of(request.devices, rows)
    arrival, departure = (grid.position(t[rows]) for t in (devices.arrival, devices.departure))
    u_lo, u_hi = -devices["discharge_kw"][rows] * grid.hours, devices["max_kw"][rows] * grid.hours
    gain = devices["charge_efficiency"][rows]
    keep = (1 - devices["loss_per_hour"][rows]) ** grid.hours
    shares = _shares(arrival, departure)
    ceiling = np.where(keep == 1, np.maximum(stores.ceiling, stores.initial), stores.ceiling)
    most, least = (
        _final_level(stores.initial, inflow, keep, shares, stores.floor, ceiling)
        for inflow in (gain * u_hi, u_lo / stores.discharge_efficiency)
    )
    idle = np.maximum(stores.initial * keep ** (departure - arrival), stores.floor)
    asked = np.minimum(
        np.maximum(_target_with_minimum(request, rows, stores, shares), stores.floor), most
    )
    target_max = np.maximum(np.maximum(stores.target_max, least), asked)
    only_charges = (u_lo == 0) & (
        keep == 1
    )  # bounds on the way then add nothing to those at the end
    band = np.where(only_charges, -np.inf, stores.floor), np.where(only_charges, np.inf, ceiling)
    fleet = window_devices(
        *(grid.size, arrival, departure, u_lo, u_hi, *band, asked, target_max),
        charge_efficiency=gain,
        discharge_efficiency=stores.discharge_efficiency,
        loss=np.minimum(1 - keep, 1 - _LEAST_KEPT),
        wear=devices["wear_per_kwh"][rows],
        initial=stores.initial,
        minimum=devices["min_kw"][rows] * grid.hours,
    )
    everywhere, curtailable = (
        np.ones(len(rows), bool),
        stores.may_go_short * np.maximum(asked - idle, 0),
    )
    stays = rows, everywhere, devices.steps[rows]
    none, running = np.zeros(len(rows)), devices["running"][rows] > 0
    return Bounds(fleet, *stays, stores.target - asked, curtailable, none, none, running)


Shares = tuple[Floats, Floats, Floats]


def _shares(arrival: Floats, departure: Floats) -> Shares:
    """Stays, given in steps, as a part of a step, a number of whole steps, and another part."""
    head = np.minimum(np.ceil(arrival), departure) - arrival
    whole = np.maximum(np.floor(departure) - np.ceil(arrival), 0.0)
    return head, whole, departure - np.maximum(np.floor(departure), arrival + head)


def _final_level(
    level: Floats, inflow: Floats, keep: Floats, shares: Shares, floor: Floats, ceiling: Floats
) -> Floats:
    """The kWh stored at departure under a constant ``inflow`` per step, held within the band."""
    head, whole, tail = shares
    if (keep == 1).all():
        return np.clip(level + inflow * (head + whole + tail), floor, ceiling)
    rate = np.log(np.maximum(keep, _LEAST_KEPT))
    leaky_steps = np.divide(
        np.expm1(whole * rate), np.expm1(rate), out=whole.copy(), where=rate < 0
    )
    for length, weight in ((head, head), (whole, leaky_steps), (tail, tail)):
        level = np.clip(level * np.exp(length * rate) + inflow * weight, floor, ceiling)
    return level


def _target_with_minimum(request: Request, rows: Ints, stores: Stores, shares: Shares) -> Floats:
    """The target, lowered where every way to meet it at ``min_kw`` or more would overshoot."""
    devices, (head, whole, tail) = request.devices, shares
    one_way = (devices["discharge_kw"][rows] == 0) | (whole + (head > 0) + (tail > 0) == 1)
    simple = (
        one_way & (devices.time_invariant & devices.single & (devices["loss_per_hour"] == 0))[rows]
    )
    if not len(at := np.flatnonzero(simple & (devices["min_kw"][rows] > 0))):
        return stores.target
    gain = devices["charge_efficiency"][rows[at]] * request.grid.hours
    least, most = gain * devices["min_kw"][rows[at]], gain * devices["max_kw"][rows[at]]
    room, best = stores.target_max[at] - stores.initial[at], np.zeros(len(at))
    for part in (0.0, head[at], tail[at], head[at] + tail[at]):
        steps = np.minimum(np.floor(room / least - part + _ROUNDING), whole[at])
        best = np.maximum(best, np.where(steps < 0, 0, np.minimum((steps + part) * most, room)))
    target = stores.target.copy()
    target[at] = np.minimum(target[at], stores.initial[at] + best)
    return target


def _passive(request: Request, rows: Ints) -> Bounds:
    """Rows that store nothing, and so have bounds only on their power."""
    offsets, step, _ = layout = slot_layout(request, rows)
    u_lo, u_hi = by_slot(request, rows, layout, energy_range)
    fleet = slot_devices(request.grid.size, offsets, step, u_lo, u_hi, -np.inf, np.inf)
    everywhere = np.ones(len(rows), bool)
    none = np.zeros(len(rows))
    return Bounds(fleet, rows, everywhere, np.diff(offsets), none, none, none, none, ~everywhere)


class Past(NamedTuple):
    """What some stays have done before the grid's `step`, from which they are planned.

    By stay: whether it is `running`, and the stored kWh that it has `cycled` on that step's day.
    """

    step: int
    running: Mask
    cycled: Floats


def bounds_of_stays(
    request: Request, stays: Stays, size: int, recovery: Recovery, past: Past | None = None
) -> Bounds:
    """The fleet of some stays, with bounds for every slot, on a horizon of ``size`` steps."""
    past = past or Past(0, request.devices["running"][stays.rows] > 0, np.zeros(len(stays.rows)))
    devices, flows, counts = request.devices, stays.flows, np.diff(stays.offsets)
    stores, minimum = stays.stores, devices["min_kw"][stays.rows] * request.grid.hours
    if minimum.any():
        head, tail = stays.share[stays.offsets[:-1]], stays.share[stays.offsets[1:] - 1]
        shares = head, np.maximum(counts - 2.0, 0), np.where(counts > 1, tail, 0.0)
        stores = stores._replace(target=_target_with_minimum(request, stays.rows, stores, shares))
    curves, special = curves_of(devices, stays.rows), devices.has_side_rows[stays.rows].any()
    course, given = np.empty((2, 3, len(stays.step) * special)), (stores, flows, curves, *recovery)
    x_lo, x_hi, ends = reachable_bounds(stays.offsets, stays.begins, *given, course)
    asked, curtailable, made_up = ends
    fleet = slot_devices(
        *(size, stays.offsets[np.append(stays.begins, True)], stays.step),
        *(flows.u_lo, flows.u_hi, x_lo, x_hi),
        charge_efficiency=flows.gain,
        discharge_efficiency=np.repeat(stores.discharge_efficiency, counts),
        keep=flows.keep,
        wear=devices["wear_per_kwh"][stays.rows[stays.begins]],
        minimum=np.repeat(minimum, counts) * stays.share,
    )
    target = stays.stores.target
    unreachable = np.subtract(target, asked, out=np.zeros(len(target)), where=target > -np.inf)
    by_stay = stays.rows, stays.begins, counts, unreachable, curtailable, made_up
    if not special:
        return Bounds(fleet, *by_stay, 0 * made_up, past.running)
    ready, unready = ready_rows(request, stays, course, past.step)
    rows = SideRows.joined([ready, cycle_rows(request, stays, past.step, past.cycled)])
    curved = (CurveRows(stays, curves, course, made_up),) * bool((curves.curve >= 0).any())
    return Bounds(fleet, *by_stay, unready, past.running, rows, curved)
