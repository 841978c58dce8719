"""The summed-bounds virtual battery. It is an outer set, so its profile may have no split."""

import numpy as np
from scipy import sparse

from benchmarks import linear

from ._devices import Devices, Outcome, Task, best_point, energy_region, increments, tighten, total


def summed_bounds(devices: Devices, task: Task) -> Outcome | None:
    """The best profile of one battery with the sums of the devices' tightened bounds."""
    battery = Devices(*(bound.sum(axis=0) for bound in tighten(devices)))
    point = best_point(task, 0.0, total(1, len(task.price)), energy_region(battery))
    return None if point is None else Outcome(increments(point), None)


def undeliverable(devices: Devices, profile: np.ndarray) -> float:
    """The least total energy, over and under, by which the devices must miss the profile."""
    count, steps = devices.u_lo.shape
    region, miss = energy_region(devices), sparse.eye_array(steps)
    programme = linear.Programme(
        np.r_[region.cost, np.ones(2 * steps)],
        sparse.block_array([[region.matrix, None, None], [total(count, steps), miss, -miss]]),
        np.r_[region.row_lo, profile],
        np.r_[region.row_hi, profile],
        np.r_[region.lo, np.zeros(2 * steps)],
        np.r_[region.hi, np.full(2 * steps, np.inf)],
    )
    return float(programme.cost @ linear.optimum(linear.load(programme)))
