"""Homothet: each device holds a scaled and shifted copy of one base set, the fleet's mean.

A device that is pinned in any direction in which the base has width, such as an EV that is away
for one step, can hold only a single point.
"""

import numpy as np
from scipy import sparse

from benchmarks import linear

from ._devices import (
    Devices,
    Outcome,
    Task,
    best_point,
    differences,
    energy_region,
    increments,
    middle,
    tighten,
)


def homothet(devices: Devices, task: Task, *, grouped: bool = False) -> Outcome | None:
    """The best profile in the sum of the copies, or None if none meets the task's constraints.

    With `grouped`, devices that are pinned in the same places share a base of their own.
    """
    tight, steps = tighten(devices), len(task.price)
    group = np.zeros(len(tight.u_lo), int)
    if grouped:
        group = np.unique(tight.pinned(), axis=0, return_inverse=True)[1].ravel()
    members = [group == number for number in range(group.max() + 1)]
    bases = Devices(*np.stack([tight.take(which).mean() for which in members], axis=1))
    scales = np.empty(len(group))
    for which, base in zip(members, bases.each(), strict=True):
        scales[which] = _scales(tight.take(which), base)

    # Many shifts may fit. The middle one makes the result independent of the solver's ties.
    slack = (own - scales[:, None] * base[group] for own, base in zip(tight, bases, strict=True))
    shifts = middle(tighten(Devices(*slack)))
    image = sparse.kron(np.bincount(group, scales)[None, :], differences(steps), format="csr")
    point = best_point(task, increments(shifts.sum(axis=0)), image, energy_region(bases))
    if point is None:
        return None
    schedules = increments(shifts + scales[:, None] * point.reshape(-1, steps)[group])
    return Outcome(schedules.sum(axis=0), schedules)


def _scales(tight: Devices, base: Devices) -> np.ndarray:
    """The largest copy of the base that each device can hold."""
    scales, wide = np.zeros(len(tight.u_lo)), ~base.pinned()
    candidates = np.flatnonzero(~(tight.pinned() & wide).any(axis=1) & wide.any())
    if not len(candidates):
        return scales
    steps = len(base.u_lo)
    rows = sparse.vstack([differences(steps), sparse.eye_array(steps)])
    matrix = sparse.hstack([sparse.csr_array(_room(base)[:, None]), sparse.vstack([rows, -rows])])
    lo = np.r_[0.0, np.full(steps, -np.inf)]
    model = linear.load(linear.Programme(np.r_[-1.0, np.zeros(steps)], matrix, -np.inf, 0.0, lo))
    for index in candidates:
        linear.set_rows(model, -np.inf, _room(tight.take(index)))
        scales[index] = linear.optimum(model)[0]
    return scales


def _room(device: Devices) -> np.ndarray:
    return np.r_[device.u_hi, device.x_hi, -device.u_lo, -device.x_lo]
