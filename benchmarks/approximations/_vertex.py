"""Vertex-based: the hull of the profiles that random patterns of charging and discharging give.

A variant of Öztürk et al. (arXiv 2311.01614): it walks on tightened bounds, so that no schedule
needs repair.
"""

from collections.abc import Iterator

import numpy as np

from benchmarks import linear

from ._devices import Devices, Outcome, Task, best_point, tighten

_ALL_PATTERNS_UP_TO = 8


def vertex(devices: Devices, task: Task, *, seed: int = 0) -> Outcome | None:
    """The best profile in the hull, or None if none meets the task's constraints."""
    tight = tighten(devices)
    signs = _patterns(len(task.price), seed)
    profiles = np.array([energy.sum(axis=0) for energy in _walk(tight, signs)])
    if task.C is None:
        weights = np.arange(len(signs)) == np.argmin(task.price @ profiles)
    else:
        hull = linear.Programme(np.zeros(len(signs)), np.ones((1, len(signs))), 1.0, 1.0, 0.0)
        weights = best_point(task, 0.0, profiles, hull)
        if weights is None:
            return None
    used = weights > 0
    schedules = np.array([energy @ weights[used] for energy in _walk(tight, signs[used])]).T
    return Outcome(schedules.sum(axis=0), schedules)


def _patterns(steps: int, seed: int) -> np.ndarray:
    """Rows of 'charge' flags: all there are on a short horizon, else T squared at random."""
    if steps <= _ALL_PATTERNS_UP_TO:
        return (np.arange(2**steps)[:, None] >> np.arange(steps) & 1).astype(bool)
    return np.unique(np.random.default_rng(seed).random((steps**2, steps)) < 0.5, axis=0)


def _walk(tight: Devices, signs: np.ndarray) -> Iterator[np.ndarray]:
    """Step by step, the energy (N, patterns) of devices that go as far as they can."""
    level = np.zeros((len(tight.u_lo), len(signs)))
    for t, charge in enumerate(signs.T):
        u_lo, u_hi, x_lo, x_hi = (bound[:, t, None] for bound in tight)
        energy = np.clip(np.where(charge, u_hi, u_lo), x_lo - level, x_hi - level)
        level += energy
        yield energy
