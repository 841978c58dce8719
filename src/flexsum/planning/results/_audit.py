"""Replay every schedule through its device, and hold the sums against the limits.

This shares no code with the solvers, or with what builds their bounds. It starts again from the
table and the clock, and uses only the net energy of each step, so a plan that would need to
charge and discharge at once does not pass.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from flexsum.common.arrays import Floats, Ints, StayChunk
from flexsum.common.errors import Unsolved
from flexsum.common.words import figure
from flexsum.kernels import kernel
from flexsum.planning._claims import Claims
from flexsum.planning._request import Request
from flexsum.planning.devices import EV, LOAD, PV, THERMAL
from flexsum.planning.inputs import HOUR, owner
from flexsum.planning.results._meter import Reading, read_meters

TOLERANCE = 1e-6  # of a device's size, or of a limit's

_FAULTS = (
    "does not cover exactly the steps of its stay",
    "is outside its range of power",
    "charges below min_kw",
    "takes its store below the minimum",
    "takes its store above the capacity",
    "leaves it shorter than the plan says",
    "leaves it above its target",
    "does not leave enough for the next trip",
)


@dataclass(frozen=True)
class Findings:
    """By row, in kWh stored."""

    reading: Reading
    shortfall: Floats
    surplus: Floats
    outside: Floats  # how far the store is outside its band at the worst; negative if below
    outside_step: Ints


def audit(request: Request, chunks: Iterable[StayChunk], claims: Claims) -> Findings:
    """Check a plan in one pass over its schedules. Raises ``Unsolved`` if it is not valid."""
    devices, tree = request.devices, request.limits
    found, seen = np.zeros((4, len(devices))), np.zeros(len(devices), np.int64)

    def checked() -> Iterator[StayChunk]:
        for chunk in chunks:
            found[:, chunk.rows] = _check_devices(request, chunk, claims)
            np.add.at(seen, chunk.rows, 1)
            yield chunk

    wanted = tree.limited | tree.meters
    reading = read_meters(checked(), tree, wanted, devices.first, devices.last, request.grid.size)
    if len(odd := np.flatnonzero(seen != 1)):
        raise _failure(f"there is not exactly one schedule for {devices.names(odd)}")
    _check_limits(request, reading)
    return Findings(reading, found[0], found[1], found[2], found[3].astype(np.int64))


def _failure(what: str) -> Unsolved:
    return Unsolved(
        f"The plan that was found failed its audit and is withheld: {what}. "
        "This is a fault in flexsum, not in the input."
    )


def _check_limits(request: Request, reading: Reading) -> None:
    loads, grid, tree = reading.loads, request.grid, request.limits
    # Flows that cancel at a meter are each only as exact as their own size.
    gross = reading.delivered + 2 * reading.discharged
    noise = 1e-9 * float(np.sum(gross / request.devices.steps))
    for sign, limit, name in ((1, tree.imports, "import"), (-1, tree.exports, "export")):
        if not limit.present.any():
            continue
        allowed = loads.limit(limit) * grid.hours
        opening = loads.offsets[:-1][(loads.first == 0) & (loads.counts > 0)]
        allowed[opening] *= (grid.start + grid.step - grid.opens) / grid.step
        if len(over := np.flatnonzero(sign * loads.energy > allowed * (1 + TOLERANCE) + noise)):
            node, step = loads.nodes()[over[0]], loads.steps()[over[0]]
            excess = figure((sign * loads.energy[over[0]] - allowed[over[0]]) / grid.hours)
            raise _failure(
                f"{owner(tree, node)} is {excess} kW over its {name} limit, {grid.say([step])}"
            )


def _check_devices(request: Request, chunk: StayChunk, claims: Claims) -> Floats:
    devices, grid, profiles, rows = request.devices, request.grid, request.profiles, chunk.rows
    previous = devices.previous[rows]
    if ((previous >= 0) & (previous != np.append(-1, rows[:-1]))).any():
        raise _failure("the stays of a vehicle are not in order")
    series = np.maximum(profiles.power, profiles.outdoor), profiles.draw, profiles.cop
    times = devices.arrival - grid.start, devices.departure - grid.start
    whole = (devices.kind, devices.previous, *times, *series)
    integers = np.column_stack([column[rows] for column in whole]).astype(np.int64)
    offsets, steps, energy = chunk.offsets, chunk.step, chunk.energy
    numbers, found = _numbers(request, rows, claims), np.zeros((4, len(rows)))
    slow = claims.slow_to_fill, claims.slow_to_empty
    fault, index, step = _replay(
        offsets, steps, energy, integers, numbers, profiles.means, grid.step, *slow, found
    )
    if fault >= 0:
        where = devices.table.where(rows[index])
        raise _failure(f"the schedule of {where} {_FAULTS[fault]}, {grid.say([step])}")
    return found


def _numbers(request: Request, rows: Ints, claims: Claims) -> Floats:
    """The columns that `_replay` unpacks. A room's state is its temperature times its capacity."""
    devices = request.devices
    room, cooling, following = devices.room[rows], devices.cooling[rows], devices.following[rows]

    def cell(column: str) -> Floats:
        return devices[column][rows]

    mass = np.where(cooling, -1, 1) * cell("heat_capacity_kwh_per_k")
    cold, warm = mass * cell("min_c"), mass * cell("max_c")
    floor = np.where(room, np.minimum(cold, warm), cell("min_kwh"))
    ceiling = np.where(room, np.maximum(cold, warm), cell("capacity_kwh"))
    stay = (devices.departure[rows] - devices.arrival[rows]) / HOUR
    spread = (devices.kind[rows] == LOAD) & ~np.isnan(cell("energy_kwh"))
    columns = (
        np.where(spread, cell("energy_kwh") / stay, cell("max_kw")),
        *map(cell, ("discharge_kw", "min_kw", "discharge_efficiency", "loss_per_hour")),
        np.where(devices.kind[rows] == THERMAL, cell("cop"), cell("charge_efficiency")),
        np.where(room, mass * cell("initial_c"), cell("initial_kwh")),
        floor,
        ceiling,
        np.where(room, mass * cell("target_c"), cell("target_kwh")),
        np.where(room, ceiling, cell("target_max_kwh")),
        np.where(following < 0, -np.inf, floor + devices["trip_kwh"][following]),
        np.where(room, mass, 0.0),
        *map(cell, ("trip_kwh", "heat_loss_kw_per_k", "outdoor_c", "draw_kw")),
        claims.shortfall[rows],
        claims.made_up[rows],
    )
    return np.column_stack(columns)


@kernel
def _replay(
    offsets: Ints,
    step: Ints,
    energy: Floats,
    integers: Ints,
    numbers: Floats,
    series: Floats,
    length: int,
    slow_to_fill: bool,
    slow_to_empty: bool,
    found: Floats,
) -> tuple[int, int, int]:
    """The first fault, its row and its step; or -1. Fills ``found`` as `Findings` describes.

    Beside the planned state run the highest and lowest that the device could have reached, and
    the state if it idled. A bound may be missed only as far as these show it to be out of reach.
    """
    state = highest = lowest = idle = start = size = 0.0
    for i in range(len(integers)):
        kind, previous, arrival, departure, profile, drawn, varying_cop = integers[i]
        max_kw, discharge_kw, min_kw, eta_out, loss, eta_in, initial = numbers[i, :7]
        floor, ceiling, target, top, onward, mass, trip = numbers[i, 7:14]
        conductance, outdoor, draw, admitted, made_up = numbers[i, 14:]
        passive = kind in (LOAD, PV)
        if previous >= 0:
            state, highest, lowest, idle = state - trip, highest - trip, lowest - trip, idle - trip
        else:
            state = highest = lowest = idle = start = initial
            size = 0.0
        t = arrival // length - 1
        for k in range(offsets[i], offsets[i + 1]):
            t += 1
            hours = (min(departure, (t + 1) * length) - max(arrival, t * length)) / HOUR
            if step[k] != t or hours <= 0:
                return 0, i, t
            u, least, most = energy[k], -discharge_kw * hours, max_kw * hours
            if kind == LOAD:
                least = most = most if profile < 0 else series[profile, t] * hours
            elif kind == PV:
                sun = most if profile < 0 else max(series[profile, t], 0.0) * hours
                least, most = -(most if most < sun else sun), 0.0
            size = max(size, max(abs(least), abs(most)) * length / HOUR / hours)
            if not passive:
                size = max(size, max(ceiling - floor, abs(ceiling) * 1e-3))
            slack = TOLERANCE * size + 1e-12
            if not least - slack <= u <= most + slack:
                return 1, i, t
            if slack < u < min_kw * hours - slack:
                return 2, i, t
            if passive:
                continue
            keep = 1.0 if loss == 0 else (1 - loss) ** hours
            gain = eta_in if varying_cop < 0 else series[varying_cop, t]
            drift = -(draw if drawn < 0 else series[drawn, t]) * hours * (-1 if mass < 0 else 1)
            if mass != 0 and conductance > 0:
                # The room closes part of the gap to the temperature at which it would settle.
                closed = -np.expm1(-conductance * hours / abs(mass))
                per_kwh = closed * abs(mass) / (conductance * hours)
                weather = mass * (outdoor if profile < 0 else series[profile, t])
                keep, gain, drift = 1 - closed, gain * per_kwh, closed * weather + drift * per_kwh
            state = keep * state + drift + (gain * u if u > 0 else u / eta_out)
            highest = keep * highest + drift + gain * most
            lowest = keep * lowest + drift + least / eta_out
            idle = keep * idle + drift
            low, high = min(floor, highest), max(ceiling, lowest)
            if slow_to_fill:
                low = min(low, idle if kind == EV else start)
            if slow_to_empty:
                high = max(high, idle)
            if state < low - slack:
                return 3, i, t
            if state > high + slack:
                return 4, i, t
            highest, lowest = min(highest, high), max(lowest, low)
            beyond = min(state - floor, 0.0) + max(state - ceiling, 0.0)
            if abs(beyond) > max(abs(found[2, i]), slack):
                found[2, i], found[3, i] = beyond, t
        if t + 1 != -(-departure // length):
            return 0, i, t + 1
        if passive:
            continue
        slack, need = TOLERANCE * size + 1e-12, max(target, onward)
        short = max(need - state, made_up)
        if short > admitted + slack:
            return 5, i, t
        allowed = max(max(top, lowest), max(need, idle if slow_to_empty else need))
        if state > allowed + slack:
            return 6, i, t
        if state + made_up < onward - slack:
            return 7, i, t
        found[0, i] = short if short > slack else 0.0
        found[1, i] = state - top if state - top > slack else 0.0
        lowest, highest = max(lowest, min(need, state)), min(highest, allowed)
        idle = min(max(idle, min(need, state)), allowed)
        state, highest, lowest = state + made_up, highest + made_up, lowest + made_up
        idle += made_up
    return -1, 0, 0
