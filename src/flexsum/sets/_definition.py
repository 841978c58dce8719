"""The paper's set functions and greedy rule, as plainly as they can be written.

Mukhi, Loho and Abate, "Exact Characterization of Aggregate Flexibility via Generalized
Polymatroids". These define what the compiled sweep computes, and tests hold it against them.
A device is four sequences: u_lo, u_hi, x_lo and x_hi. Its set must not be empty.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

Device = Sequence[Sequence[float]]


def _recursion(device: Device, steps: Collection[int]) -> tuple[float, float]:
    """b(A), and p of the complement of A. Each is bounded by an x bound less the other."""
    most_inside = least_outside = 0.0
    for t, (u_lo, u_hi, x_lo, x_hi) in enumerate(zip(*device, strict=True)):
        if t in steps:
            most_inside += u_hi
        else:
            least_outside += u_lo
        most_inside, least_outside = (
            min(most_inside, x_hi - least_outside),
            max(least_outside, x_lo - most_inside),
        )
    return most_inside, least_outside


def b(device: Device, steps: Collection[int]) -> float:
    """The most energy that a device can take in `steps`. It is submodular."""
    return _recursion(device, steps)[0]


def p(device: Device, steps: Collection[int]) -> float:
    """The least energy that a device must take in `steps`. It is supermodular."""
    return _recursion(device, set(range(len(device[0]))) - set(steps))[1]


def greedy(devices: Sequence[Device], cost: Sequence[float]) -> np.ndarray:
    """The cheapest profile, by the greedy rule on the lifted base polyhedron.

    Element T costs 0 and takes minus the total. In order of cost, each element gets what it
    adds to the lifted b of the elements so far.
    """
    horizon = len(cost)

    def lifted_b(chosen: set[int]) -> float:
        if horizon in chosen:
            return -sum(p(device, set(range(horizon)) - chosen) for device in devices)
        return sum(b(device, chosen) for device in devices)

    order = sorted([horizon, *range(horizon)], key=lambda e: 0 if e == horizon else cost[e])
    vertex = np.zeros(horizon + 1)
    vertex[order] = np.diff([lifted_b(set(order[:size])) for size in range(horizon + 2)])
    return vertex[:horizon]
