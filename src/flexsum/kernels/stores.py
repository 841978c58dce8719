"""Simulate stores of energy through their stays: feasible bounds, baseline and state of charge.

In a slot with u kWh at the meter, the stored energy x becomes ``keep * x + drift + gain * u``, or
``... + u / discharge_efficiency`` where u is negative. Stay i of n owns the slots
``offsets[i]:offsets[i + 1]`` of S. Unless it ``begins`` a device, it takes over the state of the
stay before, less its trip.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flexsum.kernels._compile import inner, kernel
from flexsum.kernels.curves import Curves, most_stored


class Stores(NamedTuple):
    """The state of charge that each stay has and may have: (n,) arrays, in kWh stored."""

    initial: np.ndarray  # at arrival, for a device's first stay
    trip: np.ndarray  # used since the stay before
    floor: np.ndarray  # the least after any step
    ceiling: np.ndarray  # the most after any step
    target: np.ndarray  # the least at departure, the next trip included
    target_max: np.ndarray  # the most at departure
    next_trip: np.ndarray  # the least with which the next trip can be made; -inf if there is none
    setpoint: np.ndarray  # what the device aims for with no control
    discharge_efficiency: np.ndarray  # a share
    may_go_short: np.ndarray  # 1 if limits may leave it without any charge, else 0


class Flows(NamedTuple):
    """What may pass the meter in each slot, and what it does to the store: (S,) arrays."""

    u_lo: np.ndarray  # the least kWh at the meter; negative for discharge
    u_hi: np.ndarray  # the most
    gain: np.ndarray  # kWh stored for each kWh taken: the charge efficiency, or the COP
    keep: np.ndarray  # the share of the stored energy that is left after the slot
    drift: np.ndarray  # kWh that arrive by themselves; negative for a draw or cold weather
    floor: np.ndarray  # the least after this slot, where that is more than the stay's; else -inf
    ceiling: np.ndarray  # likewise the most, or inf
    hours: np.ndarray  # for which the device is present


@inner
def _most_stored(flows: Flows, curves: Curves, stay: int, slot: int, level: float) -> float:
    most = flows.gain[slot] * flows.u_hi[slot]
    if curves.curve[stay] < 0:
        return most
    return min(most, most_stored(curves, stay, level, flows.gain[slot] * flows.hours[slot]))


@inner
def _note(course: np.ndarray, side: int, slot: int, free: float, least: float, most: float) -> None:
    if course.size:
        course[side, 0, slot] = free
        course[side, 1, slot] = free + least
        course[side, 2, slot] = free + most


@kernel
def reachable_bounds(
    offsets: np.ndarray,
    begins: np.ndarray,
    stores: Stores,
    flows: Flows,
    curves: Curves,
    ease_floor: bool,
    ease_ceiling: bool,
    course: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bounds on the state of charge, relaxed (earliest first) as far as they are out of reach.

    They are relative to the free response, which is the state with no power at all. With
    ``ease_floor`` or ``ease_ceiling`` a device outside that bound need not return at full power.
    Unless it is empty, ``course`` (2, 3, S) receives the free response, the lowest level and the
    highest, before and after each slot.

    Returns:
        The lower and the upper bound after each slot, (S,); and (3, n) kWh by stay: the level
        asked for at departure, how much of it limits may cut, and what the next trip still lacks.
    """
    x_lo, x_hi = np.empty(offsets[-1]), np.empty(offsets[-1])
    ends = np.empty((3, len(begins)))
    free = least = most = idle = start = 0.0
    for i in range(len(begins)):
        if begins[i]:
            free = start = stores.initial[i]
            least = most = idle = 0.0
        else:
            free -= stores.trip[i]
        for k in range(offsets[i], offsets[i + 1]):
            keep, rise = flows.keep[k], _most_stored(flows, curves, i, k, free + most)
            _note(course, 0, k, free, least, most)
            free, idle = keep * free + flows.drift[k], keep * idle
            least = keep * least + flows.u_lo[k] / stores.discharge_efficiency[i]
            most = keep * most + rise
            low = min(max(stores.floor[i], flows.floor[k]) - free, most)
            high = max(min(stores.ceiling[i], flows.ceiling[k]) - free, least)
            wanted = low
            if ease_floor:
                low = min(low, idle if stores.may_go_short[i] else start - free)
            if ease_ceiling:
                high = max(high, idle)
            if k == offsets[i + 1] - 1:
                asked = min(max(wanted, stores.target[i] - free), most, high)
                high = max(min(high, stores.target_max[i] - free), least, asked)
                if ease_ceiling:
                    high = max(high, idle)
                kept = idle if stores.may_go_short[i] else max(low, stores.target[i] - free)
                ends[0, i], ends[1, i] = asked + free, max(asked - max(kept, low), 0.0)
                low, idle = asked, min(max(idle, asked), high)
            x_lo[k], x_hi[k] = low, high
            least, most = max(least, low), min(most, high)
            _note(course, 1, k, free, least, most)
        ends[2, i] = stores.next_trip[i] - ends[0, i] if stores.next_trip[i] > ends[0, i] else 0.0
        free += ends[2, i]
    return x_lo, x_hi, ends


@kernel
def uncontrolled(
    offsets: np.ndarray, begins: np.ndarray, stores: Stores, flows: Flows, curves: Curves
) -> np.ndarray:
    """The kWh at the meter, (S,), of stores that go to their setpoint at once and hold it."""
    energy = np.empty(offsets[-1])
    level = 0.0
    for i in range(len(begins)):
        level = stores.initial[i] if begins[i] else level - stores.trip[i]
        for k in range(offsets[i], offsets[i + 1]):
            most = _most_stored(flows, curves, i, k, level)
            level = flows.keep[k] * level + flows.drift[k]
            setpoint = min(max(stores.setpoint[i], flows.floor[k]), flows.ceiling[k])
            if level < setpoint:
                energy[k] = min(min(setpoint - level, most) / flows.gain[k], flows.u_hi[k])
                level += flows.gain[k] * energy[k]
            else:
                excess = max(level - stores.target_max[i], 0.0)
                energy[k] = max(-excess * stores.discharge_efficiency[i], flows.u_lo[k])
                level += energy[k] / stores.discharge_efficiency[i]
        level = max(level, stores.next_trip[i])
    return energy


@kernel
def levels(
    offsets: np.ndarray,
    begins: np.ndarray,
    stores: Stores,
    flows: Flows,
    energy: np.ndarray,
    made_up: np.ndarray,
) -> np.ndarray:
    """The kWh stored after each slot, (S,), under the metered ``energy``, (S,).

    ``made_up``, (n,), is charged elsewhere after each stay.
    """
    stored = np.empty(offsets[-1])
    level = 0.0
    for i in range(len(begins)):
        level = stores.initial[i] if begins[i] else level - stores.trip[i]
        for k in range(offsets[i], offsets[i + 1]):
            slope = flows.gain[k] if energy[k] > 0 else 1 / stores.discharge_efficiency[i]
            stored[k] = level = flows.keep[k] * level + flows.drift[k] + slope * energy[k]
        level += made_up[i]
    return stored
