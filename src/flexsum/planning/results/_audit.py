"""Replay every schedule through its device, and hold the sums against the limits.

This shares no code with the solvers, or with what builds their bounds. It starts again from the
table and the clock, and uses only the net energy of each step, so a plan that would need to
charge and discharge at once does not pass.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints, StayChunk
from flexsum.common.errors import Unsolved
from flexsum.common.words import figure
from flexsum.kernels import kernel
from flexsum.planning._claims import Claims
from flexsum.planning._request import Request
from flexsum.planning.devices import KINDS
from flexsum.planning.inputs import HOUR, owner, say
from flexsum.planning.results._instants import Instants
from flexsum.planning.results._meter import Reading, instants_of, reading_of
from flexsum.planning.results._use import Use

TOLERANCE = 1e-6  # of a device's size, or of a limit's
_METER_NOISE = 1e-9  # of the gross flow at a meter: far above rounding, far below `TOLERANCE`
_LEAST_BAND = 1e-3  # of its ceiling: the size of a store whose floor and ceiling nearly meet
_LEAST_SLACK = 1e-12  # kWh, for a device of size 0

# The kinds whose physics are stated here. A plan with any other is refused.
_STATED = ("ev", "battery", "pv", "load", "thermal")
_EV, _BATTERY, _PV, _LOAD, _THERMAL = range(len(_STATED))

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
    """What the audit measured. The arrays are by row, (N,), in kWh stored."""

    reading: Reading  # the sums at the meters
    shortfall: Floats  # below the target at departure
    surplus: Floats  # above the highest target at departure
    outside: Floats  # above the ceiling, or (negative) below the floor, at the worst
    outside_step: Ints  # when that is
    above_target: Floats  # at departure
    unready: Floats  # below the level that it should be ready at


def audit(request: Request, chunks: Iterable[StayChunk], claims: Claims) -> Findings:
    """Check a plan in one pass over its schedules. Raises ``Unsolved`` if it is not valid."""
    devices, tree = request.devices, request.limits
    found, seen = np.zeros((6, len(devices))), np.zeros(len(devices), np.int64)

    wired = request.wiring.at_instants(tree)
    instants = instants_of(request, wired) if wired.any() else None

    def checked() -> Iterator[StayChunk]:
        for chunk in chunks:
            found[:, chunk.rows] = _check_devices(request, chunk, claims)
            np.add.at(seen, chunk.rows, 1)
            if instants is not None:
                instants.add(chunk)
            yield chunk

    wanted = tree.limited | tree.meters
    reading = reading_of(request, checked(), wanted)
    if len(odd := np.flatnonzero(seen != 1)):
        raise _failure(f"there is not exactly one schedule for {devices.names(odd)}")
    check_limits(request, reading)
    if instants is not None:
        _check_instants(request, instants)
    return Findings(
        reading, found[0], found[1], found[2], found[3].astype(np.int64), found[4], found[5]
    )


def _failure(what: str) -> Unsolved:
    return Unsolved(
        f"The plan that was found failed its audit and is withheld: {what}. "
        "This is a fault in flexsum, not in the input."
    )


def check_limits(request: Request, reading: Reading) -> None:
    """Raise if a meter's energy in any step is beyond its import or export limit."""
    loads, grid, tree = reading.loads, request.grid, request.limits
    # Flows that cancel at a meter are each only as exact as their own size.
    gross = reading.delivered + 2 * reading.discharged
    noise = _METER_NOISE * float(np.sum(gross / request.devices.steps))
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


def _check_instants(request: Request, instants: Instants) -> None:
    readings, limits = instants.readings(), instants.limits()
    noise = _METER_NOISE * np.abs(readings).max(initial=0)
    if len(over := np.argwhere(readings > limits * (1 + TOLERANCE) + noise)):
        span, kind = over[0]
        raise _failure(
            f"{owner(request.limits, instants.node[span])} is "
            f"{figure(readings[span, kind] - limits[span, kind])} {'A' if kind > 1 else 'kW'} over "
            f"a limit at {say(instants.begin[span], request.grid.zone)}"
        )


def _check_use(request: Request, use: Use, claims: Claims) -> tuple[Ints, Floats]:
    """Returns the stays of the chunk that miss their ready level, and by how many kWh."""
    devices, (due, missed) = request.devices, use.unready()
    slack = (
        TOLERANCE
        * np.maximum(devices["ready_kwh"], devices["max_kw"] * request.grid.hours)[use.row[due]]
    )
    admitted = np.broadcast_to(claims.unready, len(devices))[use.row[due]]
    for fault, slots in (
        ("charges faster than its curve allows", use.too_fast(TOLERANCE)),
        ("is not ready in time, and the plan does not say so", due[missed > admitted + slack]),
        ("passes max_cycles_per_day", use.too_many_cycles(TOLERANCE)),
    ):
        if len(slots):
            where, when = (
                devices.table.where(use.row[slots[0]]),
                request.grid.say(use.chunk.step[slots[:1]]),
            )
            raise _failure(f"the schedule of {where} {fault}, {when}")
    return np.searchsorted(use.chunk.offsets, due, side="right") - 1, missed * (missed > slack)


def _check_devices(request: Request, chunk: StayChunk, claims: Claims) -> Floats:
    """Raise if a schedule breaks its device's bounds. Returns the arrays of `Findings`, (6, n)."""
    devices, grid, profiles, rows = request.devices, request.grid, request.profiles, chunk.rows
    previous = devices.previous[rows]
    if ((previous >= 0) & (previous != np.append(-1, rows[:-1]))).any():
        raise _failure("the stays of a vehicle are not in order")
    kind = pd.Index(_STATED).get_indexer(KINDS)[devices.kind[rows]]
    if len(unknown := rows[kind < 0]):
        raise _failure(f"the audit does not know the kind {KINDS[devices.kind[unknown[0]]]!r}")
    main, draw, cop = (profiles.series[f"{use}profile"][rows] for use in ("", "draw_", "cop_"))
    tank = (kind == _THERMAL) & np.isnan(devices["heat_capacity_kwh_per_k"][rows])
    times = devices.arrival[rows] - grid.start, devices.departure[rows] - grid.start
    whole: tuple[np.ndarray, ...] = (
        kind,
        previous,
        *times,
        main,
        np.where(tank & (draw < 0), main, draw),
        cop,
    )
    whole += tuple(profiles.series[f"{edge}_c_profile"][rows] for edge in ("min", "max"))
    whole += (devices["curve_number"][rows] >= 0,)
    course = np.empty((2, len(chunk.energy) * devices.has_side_rows[rows].any()))
    integers = np.column_stack(whole).astype(np.int64)
    offsets, steps, energy = chunk.offsets, chunk.step, chunk.energy
    numbers, found = _numbers(request, rows, kind, claims), np.zeros((6, len(rows)))
    slow = claims.slow_to_fill, claims.slow_to_empty, claims.stops_when_full
    fault, index, step = _replay(
        offsets, steps, energy, integers, numbers, profiles.means, grid.step, *slow, found, course
    )
    if fault >= 0:
        where = devices.table.where(rows[index])
        raise _failure(f"the schedule of {where} {_FAULTS[fault]}, {grid.say([step])}")
    if course.size:
        stays, missed = _check_use(request, Use(request, chunk, course[0], course[1]), claims)
        found[5, stays] = missed
    return found


def _numbers(request: Request, rows: Ints, kind: Ints, claims: Claims) -> Floats:
    """The columns that `_replay` unpacks, (n, 19).

    A room's state is its temperature times its heat capacity, negated if the room is cooled.
    """
    devices, following = request.devices, request.devices.following[rows]

    def cell(column: str) -> Floats:
        return devices[column][rows]

    mass = cell("heat_capacity_kwh_per_k")
    if (room := ~np.isnan(mass)).any():
        mass *= np.where(cell("cooling"), -1, 1)
    cold, warm = mass * cell("min_c"), mass * cell("max_c")
    floor = np.where(room, np.minimum(cold, warm), cell("min_kwh"))
    ceiling = np.where(room, np.maximum(cold, warm), cell("capacity_kwh"))
    stay = (devices.departure[rows] - devices.arrival[rows]) / HOUR
    spread = (kind == _LOAD) & ~np.isnan(cell("energy_kwh"))
    columns = (
        np.where(spread, cell("energy_kwh") / stay, cell("max_kw")),
        *map(cell, ("discharge_kw", "min_kw", "discharge_efficiency", "loss_per_hour")),
        np.where(kind == _THERMAL, cell("cop"), cell("charge_efficiency")),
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
    stops_when_full: bool,
    found: Floats,
    course: Floats,
) -> tuple[int, int, int]:
    """Simulate n stays. Returns the first fault's place in `_FAULTS`, its stay and step; or -1.

    ``length`` is a step in microseconds, and ``series`` the profiles, (K, T). ``found``, (6, n),
    is filled with the first five arrays of `Findings`; and ``course``, (2, S) unless it is empty,
    with the state before and after each slot.

    Beside the planned state run the highest and lowest that the device could have reached, and
    the state if it idled. A bound may be missed only as far as these show it to be out of reach.
    """
    state = highest = lowest = idle = start = size = 0.0
    for i in range(len(integers)):
        kind, previous, arrival, departure, profile, drawn, varying_cop = integers[i, :7]
        coldest, warmest, tapers = integers[i, 7:]
        max_kw, discharge_kw, min_kw, eta_out, loss, eta_in, initial = numbers[i, :7]
        floor, ceiling, target, target_max, next_trip, mass, trip = numbers[i, 7:14]
        conductance, outdoor, draw, admitted, made_up = numbers[i, 14:]
        passive = kind in (_LOAD, _PV)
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
            if kind == _LOAD:
                least = most = most if profile < 0 else series[profile, t] * hours
            elif kind == _PV:
                sun = most if profile < 0 else max(series[profile, t], 0.0) * hours
                least, most = -(most if most < sun else sun), 0.0
            size = max(size, max(abs(least), abs(most)) * length / HOUR / hours)
            if not passive:
                size = max(size, max(ceiling - floor, abs(ceiling) * _LEAST_BAND))
            slack = TOLERANCE * size + _LEAST_SLACK
            if not least - slack <= u <= most + slack:
                return 1, i, t
            stops = stops_when_full and (tapers or state + eta_in * u >= target - slack)
            if slack < u < min_kw * hours - slack and not stops:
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
            before, state = state, keep * state + drift + (gain * u if u > 0 else u / eta_out)
            if course.size:
                course[0, k], course[1, k] = before, state
            if coldest >= 0 or warmest >= 0:
                floor, ceiling = numbers[i, 7], numbers[i, 8]
                for edge, upper in ((coldest, mass < 0), (warmest, mass > 0)):
                    floor = floor if edge < 0 or upper else mass * series[edge, t]
                    ceiling = mass * series[edge, t] if edge >= 0 and upper else ceiling
            highest = keep * highest + drift + gain * most
            lowest = keep * lowest + drift + least / eta_out
            idle = keep * idle + drift
            low, high = min(floor, highest), max(ceiling, lowest)
            if slow_to_fill or tapers:  # with a curve, full power is not known here
                low = min(low, idle if kind == _EV else start)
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
        slack, need = TOLERANCE * size + _LEAST_SLACK, max(target, next_trip)
        short = max(need - state, made_up)
        if short > admitted + slack:
            return 5, i, t
        allowed = max(max(target_max, lowest), max(need, idle if slow_to_empty else need))
        if state > allowed + slack:
            return 6, i, t
        if state + made_up < next_trip - slack:
            return 7, i, t
        found[0, i] = short if short > slack else 0.0
        found[1, i] = state - target_max if state - target_max > slack else 0.0
        found[4, i] = max(state - target, 0.0)
        lowest, highest = max(lowest, min(need, state)), min(highest, allowed)
        idle = min(max(idle, min(need, state)), allowed)
        state, highest, lowest = state + made_up, highest + made_up, lowest + made_up
        idle += made_up
    return -1, 0, 0
