"""Walk stores through their stays: the bounds they can meet, and what they do uncontrolled.

In a slot, stored energy becomes ``keep * x + drift + gain * u``, or ``... + u / outflow`` where
u is negative. A stay owns the slots ``offsets[i]:offsets[i + 1]``. Unless it ``begins`` a device,
it takes over the state of the stay before, less its trip.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flexsum.kernels._compile import kernel


class Stores(NamedTuple):
    """One entry for each stay, in kWh stored."""

    initial: np.ndarray
    trip: np.ndarray
    floor: np.ndarray
    ceiling: np.ndarray
    need: np.ndarray  # the least at departure, the next trip included
    top: np.ndarray  # the most at departure
    onward: np.ndarray  # the part of `need` without which the next trip cannot be made
    setpoint: np.ndarray  # what the device aims for with no control
    outflow: np.ndarray  # the discharge efficiency
    may_idle: np.ndarray  # 1 for a car, which may get nothing; else 0


class Flows(NamedTuple):
    """One entry for each slot."""

    u_lo: np.ndarray
    u_hi: np.ndarray
    gain: np.ndarray
    keep: np.ndarray
    drift: np.ndarray


@kernel
def reachable_bounds(
    offsets: np.ndarray,
    begins: np.ndarray,
    stores: Stores,
    flows: Flows,
    ease_floor: bool,
    ease_ceiling: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bounds on each store that give way, earliest first, as far as they are out of reach.

    They are relative to the course that the store takes by itself. An eased floor or ceiling also
    stops forcing a device back into its band. For each stay the third result holds the energy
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
            keep = flows.keep[k]
            free, idle = keep * free + flows.drift[k], keep * idle
            least = keep * least + flows.u_lo[k] / stores.outflow[i]
            most = keep * most + flows.gain[k] * flows.u_hi[k]
            low, high = min(stores.floor[i] - free, most), max(stores.ceiling[i] - free, least)
            wanted = low
            if ease_floor:
                low = min(low, idle if stores.may_idle[i] else start - free)
            if ease_ceiling:
                high = max(high, idle)
            if k == offsets[i + 1] - 1:
                asked = min(max(wanted, stores.need[i] - free), most, high)
                high = max(min(high, stores.top[i] - free), least, asked)
                if ease_ceiling:
                    high = max(high, idle)
                kept = idle if stores.may_idle[i] else max(low, stores.need[i] - free)
                ends[0, i], ends[1, i] = asked + free, max(asked - max(kept, low), 0.0)
                low, idle = asked, min(max(idle, asked), high)
            x_lo[k], x_hi[k] = low, high
            least, most = max(least, low), min(most, high)
        ends[2, i] = stores.onward[i] - ends[0, i] if stores.onward[i] > ends[0, i] else 0.0
        free += ends[2, i]
    return x_lo, x_hi, ends


@kernel
def uncontrolled(
    offsets: np.ndarray, begins: np.ndarray, stores: Stores, flows: Flows
) -> np.ndarray:
    """The energy by slot of stores that go to their setpoint at once, and then hold it."""
    energy = np.empty(offsets[-1])
    level = 0.0
    for i in range(len(begins)):
        level = stores.initial[i] if begins[i] else level - stores.trip[i]
        for k in range(offsets[i], offsets[i + 1]):
            level = flows.keep[k] * level + flows.drift[k]
            if level < stores.setpoint[i]:
                energy[k] = min((stores.setpoint[i] - level) / flows.gain[k], flows.u_hi[k])
                level += flows.gain[k] * energy[k]
            else:
                excess = max(level - stores.top[i], 0.0)
                energy[k] = max(-excess * stores.outflow[i], flows.u_lo[k])
                level += energy[k] / stores.outflow[i]
        level = max(level, stores.onward[i])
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
    """What is stored after each slot of a schedule. `made_up` is added after each stay."""
    stored = np.empty(offsets[-1])
    level = 0.0
    for i in range(len(begins)):
        level = stores.initial[i] if begins[i] else level - stores.trip[i]
        for k in range(offsets[i], offsets[i + 1]):
            slope = flows.gain[k] if energy[k] > 0 else 1 / stores.outflow[i]
            stored[k] = level = flows.keep[k] * level + flows.drift[k] + slope * energy[k]
        level += made_up[i]
    return stored
