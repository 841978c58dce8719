"""Small awkward fleets, and dense LPs that share no code with the methods under test."""

import numpy as np
from scipy.optimize import linprog

from benchmarks.approximations import Devices


def awkward_fleet(seed, count, steps):
    """Whole-number bounds around a known schedule, so with ties, pinned rows and infinities."""
    rng = np.random.default_rng(seed)
    present = rng.random((count, steps)) < rng.choice([0.6, 1.0])
    known = rng.integers(-2, 3, (count, steps)) * present.astype(float)
    power = rng.integers(0, 3, (2, count, steps)) * present
    energy = rng.choice([0, 1, 2, 4, np.inf], (2, count, steps), p=[0.1, 0.2, 0.2, 0.2, 0.3])
    level = known.cumsum(axis=1)
    return Devices(known - power[0], known + power[1], level - energy[0], level + energy[1]), known


def exact_cost(devices, price, C=None, d=None):
    count, steps = devices.u_lo.shape
    running = np.kron(np.eye(count), np.tril(np.ones((steps, steps))))
    rows, right = [running, -running], [devices.x_hi.ravel(), -devices.x_lo.ravel()]
    if C is not None:
        rows, right = [*rows, np.tile(C, count)], [*right, d]
    rows, right = np.vstack(rows), np.concatenate(right)
    finite = np.isfinite(right)
    bounds = np.c_[devices.u_lo.ravel(), devices.u_hi.ravel()]
    result = linprog(np.tile(price, count), rows[finite], right[finite], bounds=bounds)
    assert result.success
    return result.fun


def worst_breach(devices, schedules):
    level = schedules.cumsum(axis=1)
    breaches = [devices.u_lo - schedules, schedules - devices.u_hi]
    return np.max([*breaches, devices.x_lo - level, level - devices.x_hi])
