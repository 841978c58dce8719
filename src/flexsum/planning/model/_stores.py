"""Every kind of device as a store of energy, stay by stay and slot by slot."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexsum.common.arrays import Floats, Ints, Mask, fill, offsets_of, ranges
from flexsum.common.errors import InputError
from flexsum.common.words import option
from flexsum.kernels.stores import Flows, Stores
from flexsum.planning._request import Request
from flexsum.planning.devices import EV, LOAD, THERMAL, DeviceTable

MAX_SLOTS = 100_000_000


@dataclass(frozen=True)
class Stays:
    """Rows of the table with their slots. A device is a run of stays, from one that ``begins``."""

    rows: Ints
    begins: Mask
    offsets: Ints
    step: Ints
    share: Floats
    stores: Stores
    flows: Flows


def describe(devices: DeviceTable, rows: Ints) -> Stores:
    """The stores of ``rows``. A room stores heat, or cold, counted from the edge of its band."""
    floor, ceiling = devices["min_kwh"][rows], devices["capacity_kwh"][rows]
    initial, target = devices["initial_kwh"][rows], devices["target_kwh"][rows]
    top, following = devices["target_max_kwh"][rows], devices.following[rows]
    onward = np.where(following < 0, -np.inf, floor + devices["trip_kwh"][following])
    need = np.maximum(target, onward)
    setpoint = np.maximum(need, floor)
    if (following >= 0).any():
        setpoint = np.minimum(_needed_later(devices, rows, setpoint), np.maximum(top, need))
        setpoint = np.minimum(setpoint, ceiling)
    if len(room := np.flatnonzero(devices.room[rows])):
        levels = {name: _room_level(devices, rows[room], name) for name in ("min_c", "max_c")}
        floor[room] = 0.0
        ceiling[room] = top[room] = np.maximum(*levels.values())
        for values, name in ((initial, "initial_c"), (need, "target_c"), (setpoint, "setpoint_c")):
            values[room] = _room_level(devices, rows[room], name)
    passive = devices.passive[rows]
    initial[passive], floor[passive], need[passive] = 0.0, -np.inf, -np.inf
    ceiling[passive] = top[passive] = np.inf
    trip, outflow = devices["trip_kwh"][rows], devices["discharge_efficiency"][rows]
    may_idle = (devices.kind[rows] == EV).astype(float)
    return Stores(initial, trip, floor, ceiling, need, top, onward, setpoint, outflow, may_idle)


def _room_level(devices: DeviceTable, rows: Ints, column: str) -> Floats:
    degrees = devices[column][rows]
    cold, warm = devices["max_c"][rows] - degrees, degrees - devices["min_c"][rows]
    return devices["heat_capacity_kwh_per_k"][rows] * np.where(devices.cooling[rows], cold, warm)


def _needed_later(devices: DeviceTable, rows: Ints, own: Floats) -> Floats:
    """At each departure, the energy that would see a vehicle through all its later stays."""
    result = own.copy()
    trip, linked = devices["trip_kwh"][rows], devices.following[rows] >= 0
    stays = np.flatnonzero(linked & ~np.roll(linked, -1))
    while len(stays):
        result[stays] = np.maximum(own[stays], result[stays + 1] + trip[stays + 1])
        stays = stays[(stays > 0) & linked[stays - 1]] - 1
    return result


def slots(request: Request, rows: Ints) -> tuple[Ints, Ints, Floats]:
    """The offsets of the rows' slots, and each slot's step and covered share."""
    devices, grid = request.devices, request.grid
    counts = devices.last[rows] - devices.first[rows]
    if counts.sum() > MAX_SLOTS:
        raise InputError(
            f"The devices whose bounds vary in time are present for {counts.sum()} steps in all, "
            f"and the most is {MAX_SLOTS}. Plan fewer, a shorter range, or a longer "
            f"{option('step')}."
        )
    offsets, step = offsets_of(counts), ranges(devices.first[rows], counts)
    share = np.ones(len(step))
    share[offsets[:-1]] -= (devices.arrival[rows] - grid.start) % grid.step / grid.step
    share[offsets[1:] - 1] -= (grid.start - devices.departure[rows]) % grid.step / grid.step
    return offsets, step, share


def passive_energy(
    request: Request, rows: Ints, offsets: Ints, step: Ints, share: Floats
) -> tuple[Floats, Floats]:
    """The least and most energy by slot of loads and PV systems."""
    devices, row = request.devices, np.repeat(rows, np.diff(offsets))
    stay_hours = (devices.departure - devices.arrival) / request.grid.step * request.grid.hours
    constant = fill(devices["energy_kwh"] / stay_hours, devices["max_kw"])
    power = request.profiles.at(request.profiles.power[row], constant[row], step)
    load, hours = (devices.kind == LOAD)[row], share * request.grid.hours
    output = np.fmin(np.maximum(power, 0.0), devices["max_kw"][row])
    return np.where(load, power, -output) * hours, np.where(load, power, 0.0) * hours


def expand(request: Request, rows: Ints) -> Stays:
    """The stays of ``rows``, which list each vehicle's stays together and in order."""
    devices = request.devices
    offsets, step, share = slots(request, rows)
    row, hours = np.repeat(rows, np.diff(offsets)), share * request.grid.hours
    flows = Flows(
        u_lo=-devices["discharge_kw"][row] * hours,
        u_hi=devices["max_kw"][row] * hours,
        gain=devices["charge_efficiency"][row],
        keep=(1 - devices["loss_per_hour"][row]) ** hours,
        drift=np.zeros(len(step)),
    )
    if len(at := np.flatnonzero(devices.kind[row] == THERMAL)):
        _add_heat(request, flows, at, row[at], step[at], hours[at])
    if len(at := np.flatnonzero(devices.passive[row])):
        passive = rows[devices.passive[rows]]
        ends = offsets_of(devices.last[passive] - devices.first[passive])
        flows.u_lo[at], flows.u_hi[at] = passive_energy(request, passive, ends, step[at], share[at])
    np.maximum(flows.keep, 1e-30, out=flows.keep)
    begins = devices.previous[rows] < 0
    return Stays(rows, begins, offsets, step, share, describe(devices, rows), flows)


def _add_heat(
    request: Request, flows: Flows, at: Ints, row: Ints, step: Ints, hours: Floats
) -> None:
    """Tanks lose their draw. Rooms follow C dT/dt = H (outdoor - T) + heat, solved exactly."""
    devices, profiles = request.devices, request.profiles
    cop = profiles.at(profiles.cop[row], devices["cop"][row], step)
    draw = profiles.at(profiles.draw[row], devices["draw_kw"][row], step)
    outdoor = profiles.at(profiles.outdoor[row], devices["outdoor_c"][row], step)
    room, cooling = devices.room[row], devices.cooling[row]
    loss = devices["heat_loss_kw_per_k"][row]
    decay = np.where(room, hours * loss / devices["heat_capacity_kwh_per_k"][row], 0.0)
    lasting = np.divide(-np.expm1(-decay), decay, out=np.ones(len(at)), where=decay > 0)
    edge = np.where(cooling, devices["max_c"][row], devices["min_c"][row])
    inflow = np.where(room, loss * (outdoor - edge), 0.0) - draw
    flows.gain[at] = cop * lasting
    flows.keep[at] *= np.exp(-decay)
    flows.drift[at] = np.where(cooling, -inflow, inflow) * hours * lasting
