"""Zonotope: each device holds a zonotope, and all share the same 2T - 1 generators.

Müller, Szabó, Sundström and Lygeros (arXiv 1705.02815). A generator either raises one step or
moves energy between two neighbouring steps. Each device's range over every interval has a closed
form, so a device costs one LP, and that LP starts from the basis of the device before.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from benchmarks import linear

from ._devices import (
    Devices,
    Outcome,
    Task,
    best_point,
    differences,
    increments,
    largest_gains,
    tighten,
)


def zonotope(devices: Devices, task: Task, *, largest_gap: bool = False) -> Outcome | None:
    """The best profile in the summed zonotopes, or None if none meets the task's constraints.

    The fit maximises the mean relative width over all intervals. With `largest_gap` it minimises
    the largest distance between a face of the device and the zonotope instead.
    """
    tight, steps = tighten(devices), len(task.price)
    # Devices that are pinned in the same places follow each other, which suits the warm start.
    order = np.lexsort(tight.pinned().T)
    fits = np.empty((len(order), 3 * steps - 1))
    fits[order] = list((_fit_gaps if largest_gap else _fit_widths)(tight.take(order), steps))
    centres = increments(fits[:, :steps])
    widths = np.maximum(np.c_[increments(fits[:, steps : 2 * steps]), fits[:, 2 * steps :]], 0.0)

    generators = np.c_[np.eye(steps), np.diff(np.eye(steps), axis=1)]
    box = linear.Programme(np.zeros(2 * steps - 1), np.empty((0, 2 * steps - 1)), 0, 0, -1, 1)
    point = best_point(task, centres.sum(axis=0), generators * widths.sum(axis=0), box)
    if point is None:
        return None
    schedules = centres + (widths * point) @ generators.T
    return Outcome(schedules.sum(axis=0), schedules)


def _reach(start: np.ndarray, end: np.ndarray, steps: int) -> tuple[sparse.csr_array, ...]:
    """Rows that give the centre and the half width of the energy from `start` to `end`.

    Columns: the centre in cumulative energy, the running total of the single-step widths, and
    the widths of the moves. No row then has more than four entries.
    """
    instant, move = np.eye(steps + 1)[:, 1:], np.eye(steps + 1)[:, 1:-1]
    span, moves = instant[end] - instant[start], move[end] + move[start]
    centre = sparse.csr_array(np.c_[span, np.zeros((len(span), 2 * steps - 1))])
    return centre, sparse.csr_array(np.c_[np.zeros_like(span), span, moves])


def _containment(steps: int) -> linear.Programme:
    """The zonotope lies in the device, once `_room` gives the upper bounds of the rows."""
    t = np.arange(steps)
    centre, half = _reach(np.r_[t, 0 * t], np.r_[t, t] + 1, steps)
    rising = sparse.eye_array(steps, 3 * steps - 1, k=steps)
    matrix = sparse.vstack([half + centre, half - centre, -differences(steps) @ rising])
    lo = np.r_[np.full(steps, -np.inf), np.zeros(2 * steps - 1)]
    return linear.Programme(np.zeros(3 * steps - 1), matrix, -np.inf, 0.0, lo)


def _room(device: Devices) -> np.ndarray:
    return np.r_[device.u_hi, device.x_hi, -device.u_lo, -device.x_lo, np.zeros(len(device.u_lo))]


def _fit_widths(tight: Devices, steps: int) -> Iterator[np.ndarray]:
    start, end = np.triu_indices(steps + 1, k=1)
    half = _reach(start, end, steps)[1].T
    model = linear.load(_containment(steps), solver="simplex", presolve="off")
    columns = np.arange(3 * steps - 1, dtype=np.int32)
    for device in tight.each():
        gains = largest_gains(device)
        width = (gains + gains.T)[start, end]
        weight = np.divide(2, width, out=np.zeros_like(width), where=width > device.tolerance())
        model.changeColsCost(len(columns), columns, -(half @ weight) / len(width))
        linear.set_rows(model, -np.inf, _room(device))
        yield linear.optimum(model)


def _fit_gaps(tight: Devices, steps: int) -> Iterator[np.ndarray]:
    start, end = np.triu_indices(steps + 1, k=1)
    centre, half = _reach(start, end, steps)
    norm = sparse.csr_array(np.sqrt(end - start)[:, None])
    inside = _containment(steps)
    blocks = [[inside.matrix, None], [-centre - half, -norm], [centre - half, -norm]]
    programme = linear.Programme(
        np.r_[inside.cost, 1.0], sparse.block_array(blocks), -np.inf, 0.0, np.r_[inside.lo, 0.0]
    )
    model = linear.load(programme, solver="simplex", presolve="off")
    for device in tight.each():
        gains = largest_gains(device)
        linear.set_rows(
            model, -np.inf, np.r_[_room(device), -gains[start, end], -gains[end, start]]
        )
        yield linear.optimum(model)[:-1]
