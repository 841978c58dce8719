"""From devices to a fleet that the solvers accept: bounds that can be met, and what may give."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flexsum.common.arrays import Floats, Ints, Mask
from flexsum.kernels.stores import Stores, reachable_bounds
from flexsum.planning._request import Request
from flexsum.planning.model._stores import Stays, describe, expand, passive_energy, slots
from flexsum.sets import Fleet, concatenate, from_slots


class Recovery(NamedTuple):
    """Whether devices outside their band may take their time to return, to spare a limit."""

    floor: bool = False
    ceiling: bool = False


AT_ONCE = Recovery()


@dataclass(frozen=True)
class Bounds:
    """A fleet without limits. The arrays have an entry for each stay, in the fleet's order."""

    fleet: Fleet
    rows: Ints
    begins: Mask  # the stay is the first of a device
    counts: Ints  # its number of slots
    by_slot: Mask  # its bounds are stored slot by slot
    lacking: Floats  # the need, less what is asked for at departure
    yielding: Floats  # how much less it may get under a limit
    made_up: Floats  # what the next trip lacks even so


def bounds_of(request: Request, rows: Ints, recovery: Recovery = AT_ONCE) -> Bounds:
    """The fleet of ``rows``. Those with constant bounds take no memory by step."""
    devices = request.devices
    passive, steady = devices.passive[rows], steady_rows(request, rows, recovery)
    two_way = devices["discharge_kw"][rows] > 0
    wasteful = (devices["charge_efficiency"] < 1) | (devices["discharge_efficiency"] < 1)
    lossy = two_way & (wasteful | (devices["wear_per_kwh"] > 0))[rows]
    lossy |= ((devices["loss_per_hour"] > 0) | (devices["min_kw"] > 0))[rows]
    parts = [_windows(request, rows[m]) for m in (steady & ~lossy, steady & lossy) if m.any()]
    if passive.any():
        parts.append(_passive(request, rows[passive]))
    if (rest := ~steady & ~passive).any():
        parts.append(of_stays(request, expand(request, rows[rest]), request.grid.size, recovery))
    columns = zip(*(list(vars(part).values())[1:] for part in parts), strict=True)
    return Bounds(concatenate(part.fleet for part in parts), *map(np.concatenate, columns))


def steady_rows(request: Request, rows: Ints, recovery: Recovery = AT_ONCE) -> Mask:
    """Which rows have one stay, no heat flows, and a band that they are in and can stay in."""
    devices = request.devices
    initial, floor, loss = (
        devices[key][rows] for key in ("initial_kwh", "min_kwh", "loss_per_hour")
    )
    plain = (devices.kind[rows] <= 1) & ((devices.previous < 0) & (devices.following < 0))[rows]
    inflow = devices["max_kw"][rows] * devices["charge_efficiency"][rows]
    holds = (floor * loss == 0) if recovery.floor else (inflow >= -np.log1p(-loss) * floor)
    only_idles = (devices["discharge_kw"][rows] == 0) & (loss == 0)
    ceiling = devices["target_max_kwh" if recovery.ceiling else "capacity_kwh"][rows]
    return plain & holds & (initial >= floor) & ((initial <= ceiling) | only_idles)


def forced_back(request: Request) -> Recovery:
    """Whether any device has to charge, or to discharge, only to be in its band."""
    devices = request.devices
    stores = describe(devices, devices.sequence)
    first, leaks = devices.previous[devices.sequence] < 0, devices["loss_per_hour"] > 0
    sinks = leaks[devices.sequence] & (stores.floor > 0) & (stores.may_idle > 0)
    two_way = devices["discharge_kw"][devices.sequence] > 0
    limit = np.where(stores.may_idle > 0, stores.top, stores.ceiling)
    return Recovery(
        floor=bool((first & (stores.initial < stores.floor) | sinks).any()),
        ceiling=bool((first & two_way & (stores.initial > limit)).any()),
    )


def _windows(request: Request, rows: Ints) -> Bounds:
    devices, grid = request.devices, request.grid
    stores = describe(devices, rows)
    arrival, departure = (
        grid.position(devices.arrival[rows]),
        grid.position(devices.departure[rows]),
    )
    u_lo, u_hi = -devices["discharge_kw"][rows] * grid.hours, devices["max_kw"][rows] * grid.hours
    gain, keep = (
        devices["charge_efficiency"][rows],
        (1 - devices["loss_per_hour"][rows]) ** grid.hours,
    )
    shares = _shares(arrival, departure)
    ceiling = np.where(keep == 1, np.maximum(stores.ceiling, stores.initial), stores.ceiling)
    most = _course(stores.initial, gain * u_hi, keep, shares, stores.floor, ceiling)
    least = _course(stores.initial, u_lo / stores.outflow, keep, shares, stores.floor, ceiling)
    idle = np.maximum(stores.initial * keep ** (departure - arrival), stores.floor)
    asked = np.minimum(np.maximum(_followable(request, rows, stores, shares), stores.floor), most)
    top = np.maximum(np.maximum(stores.top, least), asked)
    rising = (u_lo == 0) & (keep == 1)  # bounds on the way then add nothing to those at the end
    band = np.where(rising, -np.inf, stores.floor), np.where(rising, np.inf, ceiling)
    fleet = Fleet.from_windows(
        *(grid.size, arrival, departure, u_lo, u_hi, *band, asked, top),
        charge_efficiency=gain,
        discharge_efficiency=stores.outflow,
        loss=np.minimum(1 - keep, 1 - 1e-15),
        wear=devices["wear_per_kwh"][rows],
        initial=stores.initial,
        minimum=devices["min_kw"][rows] * grid.hours,
    )
    everywhere, yielding = np.ones(len(rows), bool), stores.may_idle * np.maximum(asked - idle, 0)
    stays = rows, everywhere, devices.steps[rows], ~everywhere
    return Bounds(fleet, *stays, stores.need - asked, yielding, np.zeros(len(rows)))


Shares = tuple[Floats, Floats, Floats]


def _shares(arrival: Floats, departure: Floats) -> Shares:
    """A stay as a part of a step, a number of whole steps, and another part."""
    head = np.minimum(np.ceil(arrival), departure) - arrival
    whole = np.maximum(np.floor(departure) - np.ceil(arrival), 0.0)
    return head, whole, departure - np.maximum(np.floor(departure), arrival + head)


def _course(
    level: Floats, inflow: Floats, keep: Floats, shares: Shares, floor: Floats, ceiling: Floats
) -> Floats:
    """The level at departure under a constant inflow per step, held within the band."""
    head, whole, tail = shares
    if (keep == 1).all():
        return np.clip(level + inflow * (head + whole + tail), floor, ceiling)
    rate = np.log(np.maximum(keep, 1e-15))
    lasting = np.divide(np.expm1(whole * rate), np.expm1(rate), out=whole.copy(), where=rate < 0)
    for length, weight in ((head, head), (whole, lasting), (tail, tail)):
        level = np.clip(level * np.exp(length * rate) + inflow * weight, floor, ceiling)
    return level


def _followable(request: Request, rows: Ints, stores: Stores, shares: Shares) -> Floats:
    """The need, lowered where every way to meet it at ``min_kw`` or more would overshoot."""
    devices, (head, whole, tail) = request.devices, shares
    one_way = (devices["discharge_kw"][rows] == 0) | (whole + (head > 0) + (tail > 0) == 1)
    alone = (devices.previous[rows] < 0) & (devices.following[rows] < 0)
    simple = one_way & alone & (devices["loss_per_hour"][rows] == 0) & (devices.kind[rows] <= 1)
    if not len(at := np.flatnonzero(simple & (devices["min_kw"][rows] > 0))):
        return stores.need
    gain = devices["charge_efficiency"][rows[at]] * request.grid.hours
    least, most = gain * devices["min_kw"][rows[at]], gain * devices["max_kw"][rows[at]]
    room, best = stores.top[at] - stores.initial[at], np.zeros(len(at))
    for part in (0.0, head[at], tail[at], head[at] + tail[at]):
        steps = np.minimum(np.floor(room / least - part + 1e-10), whole[at])
        best = np.maximum(best, np.where(steps < 0, 0, np.minimum((steps + part) * most, room)))
    need = stores.need.copy()
    need[at] = np.minimum(need[at], stores.initial[at] + best)
    return need


def _passive(request: Request, rows: Ints) -> Bounds:
    offsets, step, share = slots(request, rows)
    u_lo, u_hi = passive_energy(request, rows, offsets, step, share)
    fleet = from_slots(request.grid.size, offsets, step, u_lo, u_hi, -np.inf, np.inf)
    everywhere = np.ones(len(rows), bool)
    return Bounds(fleet, rows, everywhere, np.diff(offsets), everywhere, *np.zeros((3, len(rows))))


def of_stays(request: Request, stays: Stays, size: int, recovery: Recovery) -> Bounds:
    """The fleet of some stays, on a horizon of ``size`` steps."""
    devices, flows, counts = request.devices, stays.flows, np.diff(stays.offsets)
    stores, minimum = stays.stores, devices["min_kw"][stays.rows] * request.grid.hours
    if minimum.any():
        head, tail = stays.share[stays.offsets[:-1]], stays.share[stays.offsets[1:] - 1]
        shares = head, np.maximum(counts - 2.0, 0), np.where(counts > 1, tail, 0.0)
        stores = stores._replace(need=_followable(request, stays.rows, stores, shares))
    x_lo, x_hi, ends = reachable_bounds(stays.offsets, stays.begins, stores, flows, *recovery)
    asked, yielding, made_up = ends
    fleet = from_slots(
        *(size, stays.offsets[np.append(stays.begins, True)], stays.step),
        *(flows.u_lo, flows.u_hi, x_lo, x_hi),
        charge_efficiency=flows.gain,
        discharge_efficiency=np.repeat(stores.outflow, counts),
        keep=flows.keep,
        wear=devices["wear_per_kwh"][stays.rows[stays.begins]],
        minimum=np.repeat(minimum, counts) * stays.share,
    )
    need = stays.stores.need
    lacking = np.subtract(need, asked, out=np.zeros(len(need)), where=need > -np.inf)
    by_slot = np.ones(len(need), bool)
    return Bounds(fleet, stays.rows, stays.begins, counts, by_slot, lacking, yielding, made_up)
