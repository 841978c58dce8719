"""Share limits among cars whose departures and needs are not known, from event to event.

Time counts steps, and power is in kWh per step. The rules see only what a charger does. The truth
is read by `simulate` and the two functions above it, to move the cars on.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flexsum.kernels._compile import inner, kernel
from flexsum.kernels.curves import Curves, most_stored

RISK_HOURS = 1.5  # a like stay with so much time to spare counts 1/e of one with none
ALREADY_FULL = 0.1  # the weight that is left to a like stay that needed less than a car has had
# Beside the like stays stands one of this weight, whose risk starts so high and fades so slowly.
PRIOR_WEIGHT, PRIOR_RISK, PRIOR_HOURS = 0.1, 0.3, 8.0
LEAST_RISK = 1e-3  # a car's claim on a limit is the square of its risk plus this
FEWEST_TO_WAIT = 10  # like stays, before a car waits for a lower price
DUST = 1e-9  # of a car's power


class Cars(NamedTuple):
    """What the controller sees of n cars, in order of arrival.

    Attributes:
        like: (n, 3, K) the departure, need and weight of like stays. A weight of 0 pads.
        start: (n + 1,) each car's run of entries in `row` and `weight`.
        row: A limit that it is under.
        weight: What its power counts there.
    """

    arrival: np.ndarray
    most: np.ndarray
    least: np.ndarray
    priority: np.ndarray
    like: np.ndarray
    start: np.ndarray
    row: np.ndarray
    weight: np.ndarray


class Truth(NamedTuple):
    """What it does not. Car i has the slots from `offsets[i]`, and stores `gain` of each kWh."""

    departure: np.ndarray
    need: np.ndarray
    offsets: np.ndarray
    initial: np.ndarray
    gain: np.ndarray


class Limits(NamedTuple):
    """R limits. Each has a `constant`, or else the `series` of that number in `varying` (V, T).

    `busiest` (R,) is the most that cars could have drawn there at one time before, or 0.
    """

    constant: np.ndarray
    series: np.ndarray
    varying: np.ndarray
    busiest: np.ndarray


@inner
def _limit(limits: Limits, row: int, step: int) -> float:
    series = limits.series[row]
    return limits.constant[row] if series < 0 else limits.varying[series, step]


@inner
def _headroom(cars: Cars, car: int, room: np.ndarray, power: np.ndarray) -> float:
    """By how much a car's power can rise."""
    rise = cars.most[car] - power[car]
    for e in range(cars.start[car], cars.start[car + 1]):
        rise = min(rise, room[cars.row[e]] / cars.weight[e])
    return rise if rise > DUST * cars.most[car] else 0.0


@inner
def _grant(cars: Cars, car: int, rise: float, room: np.ndarray, power: np.ndarray) -> None:
    power[car] += rise
    for e in range(cars.start[car], cars.start[car + 1]):
        room[cars.row[e]] -= rise * cars.weight[e]


@inner
def _risk(cars: Cars, car: int, now: float, had: float, hours: float) -> float:
    """About the chance that a kWh which the car does not get now will be missing when it leaves."""
    total = PRIOR_WEIGHT
    risk = total * PRIOR_RISK * np.exp((cars.arrival[car] - now) * hours / PRIOR_HOURS)
    for k in range(cars.like.shape[2]):
        left, wanted = cars.like[car, 0, k] - now, cars.like[car, 1, k] - had
        if left > 0:
            weight = cars.like[car, 2, k] * (1.0 if wanted > 0 else ALREADY_FULL)
            spare = max(left - max(wanted, 0.0) / cars.most[car], 0.0)
            risk, total = risk + weight * np.exp(-spare * hours / RISK_HOURS), total + weight
    return risk / total


@inner
def _may_wait(cars: Cars, car: int, now: float, had: float, sure: float, price: np.ndarray) -> bool:
    """Whether cheaper steps, at a `sure` power, would have served every one of its like stays."""
    earliest, greatest, count = np.inf, 0.0, 0
    for k in range(cars.like.shape[2]):
        if cars.like[car, 2, k] > 0:
            earliest, count = min(earliest, cars.like[car, 0, k]), count + 1
            greatest = max(greatest, cars.like[car, 1, k])
    if count < FEWEST_TO_WAIT or had >= greatest or sure < cars.least[car]:
        return False
    step, cheaper = int(now), 0
    for later in range(step + 1, min(int(earliest), len(price))):
        cheaper += price[later] < price[step]
    return cheaper * sure >= greatest - had


@inner
def _sort(queue: np.ndarray, priority: np.ndarray, claim: np.ndarray) -> None:
    """Highest priority first, and then highest claim. By insertion, as the order changes slowly."""
    for k in range(1, len(queue)):
        car = queue[k]
        while k and (priority[car], claim[car]) > (priority[queue[k - 1]], claim[queue[k - 1]]):
            queue[k], k = queue[k - 1], k - 1
        queue[k] = car


@inner
def _share(
    cars: Cars,
    asking: np.ndarray,
    claim: np.ndarray,
    room: np.ndarray,
    power: np.ndarray,
    load: np.ndarray,
) -> None:
    """Cars get their minimum in turn. Then all that can rise, in proportion to their `claim`.

    `asking` is used up. `load` is (R,) zeros, and is left so.
    """
    count = len(asking)
    for k in range(count):
        if _headroom(cars, asking[k], room, power) >= cars.least[asking[k]] * (1 - DUST):
            _grant(cars, asking[k], cars.least[asking[k]], room, power)
    while count:
        before, count, rise = count, 0, np.inf
        for k in range(before):
            car = asking[k]
            if power[car] >= cars.least[car] and _headroom(cars, car, room, power) > 0:
                asking[count], count = car, count + 1
                for e in range(cars.start[car], cars.start[car + 1]):
                    load[cars.row[e]] += cars.weight[e] * claim[car]
                    rise = min(rise, room[cars.row[e]] / load[cars.row[e]])
        for k in range(count):
            car = asking[k]
            for e in range(cars.start[car], cars.start[car + 1]):
                load[cars.row[e]] = 0.0
            _grant(cars, car, min(rise * claim[car], cars.most[car] - power[car]), room, power)


@inner
def _sure_power(
    cars: Cars, car: int, limits: Limits, busiest: np.ndarray, now: float, hours: float
) -> float:
    """What a car would get if its limits were as crowded as they have ever been.

    Until a day has been seen, or an earlier log has shown that, it is nothing.
    """
    share = 1.0
    for e in range(cars.start[car], cars.start[car + 1]):
        own = _limit(limits, cars.row[e], int(now)) / busiest[cars.row[e]]
        known = limits.busiest[cars.row[e]] > 0 or (now - cars.arrival[0]) * hours >= 24
        share = min(share, own if known else 0.0)
    return share * cars.most[car]


@inner
def _most_in_step(
    truth: Truth, curves: Curves, car: int, had: float, now: float, hours: float
) -> float:
    """The kWh after which a car stops drawing in the rest of this step."""
    if curves.curve[car] < 0:
        return truth.need[car] - had
    gain, time = truth.gain[car], min(truth.departure[car], int(now) + 1.0) - now
    stored = most_stored(curves, car, truth.initial[car] + had * gain, time * hours * gain)
    return min(truth.need[car] - had, stored / gain)


@inner
def _count_plugged(
    cars: Cars, car: int, sign: float, plugged: np.ndarray, busiest: np.ndarray
) -> None:
    for e in range(cars.start[car], cars.start[car + 1]):
        plugged[cars.row[e]] += sign * cars.weight[e] * cars.most[car]
        busiest[cars.row[e]] = max(busiest[cars.row[e]], plugged[cars.row[e]])


@kernel
def simulate(
    cars: Cars,
    truth: Truth,
    curves: Curves,
    limits: Limits,
    price: np.ndarray,
    hours: float,
    equally: bool,
    held: bool,
    energy: np.ndarray,
) -> int:
    """Add what each car draws to its slots in `energy`. Returns how often power was shared out.

    That is at the start of each step, and whenever a car comes, goes or stops drawing. If powers
    are `held`, a car keeps the one that it has to the end of the step, and draws evenly. `hours` is
    the length of a step. A car may wait for a lower `price`, which is by step and may be empty.
    """
    n, rows = len(cars.arrival), len(limits.constant)
    had, power, wanted, claim = np.zeros(n), np.zeros(n), np.zeros(n), np.ones(n)
    room, load, plugged, busiest = (
        np.zeros(rows),
        np.zeros(rows),
        np.zeros(rows),
        limits.busiest.copy(),
    )
    present, asking, seen = np.zeros(n, np.int64), np.zeros(n, np.int64), np.zeros(n, np.int64)
    count, coming, now, rounds = 0, 0, 0.0, 0
    while coming < n or count:
        now = now if count else cars.arrival[coming]
        step, asked = int(now), 0
        while coming < n and cars.arrival[coming] <= now:
            _count_plugged(cars, coming, 1.0, plugged, busiest)
            present[count], count, coming = coming, count + 1, coming + 1
        for car in present[:count]:
            for e in range(cars.start[car], cars.start[car + 1]):
                room[cars.row[e]] = _limit(limits, cars.row[e], step)
            if seen[car] <= step:
                wanted[car] = _most_in_step(truth, curves, car, had[car], now, hours)
            if seen[car] <= step and wanted[car] > 0 and not equally:
                claim[car] = (_risk(cars, car, now, had[car], hours) + LEAST_RISK) ** 2
                sure = _sure_power(cars, car, limits, busiest, now, hours)
                wanted[car] *= not _may_wait(cars, car, now, had[car], sure, price)
        _sort(present[:count], cars.priority, claim)
        for car in present[:count]:
            kept, power[car] = power[car], 0.0
            if held and seen[car] > step:
                _grant(cars, car, kept, room, power)
            elif wanted[car] > DUST * cars.most[car] > 0:
                asking[asked], asked = car, asked + 1
            seen[car] = step + 1
        first = 0
        for k in range(1, asked + 1):
            if k == asked or cars.priority[asking[k]] != cars.priority[asking[first]]:
                _share(cars, asking[first:k], claim, room, power, load)
                first = k
        rounds += asked > 0

        until, staying = min(step + 1.0, cars.arrival[coming] if coming < n else np.inf), 0
        for car in present[:count]:
            until = min(until, truth.departure[car])
            if power[car] > 0 and not held:
                until = min(until, now + wanted[car] / power[car])
        for car in present[:count]:
            full = power[car] > 0 and now + wanted[car] / power[car] <= until
            drawn = wanted[car] if full else power[car] * (until - now)
            energy[truth.offsets[car] + step - int(cars.arrival[car])] += drawn
            had[car], wanted[car] = had[car] + drawn, wanted[car] - drawn
            if truth.departure[car] > until:
                present[staying], staying = car, staying + 1
            else:
                _count_plugged(cars, car, -1.0, plugged, busiest)
        count, now = staying, until
    return rounds
