"""Packing dense bounds into a table, and finding a device that has no schedule."""

from __future__ import annotations

import numpy as np

from flexsum.kernels._compile import inline, inner, kernel
from flexsum.kernels.table import (
    ARRIVAL,
    DEPARTURE,
    E_HI,
    E_LO,
    U_HI,
    U_LO,
    X_HI,
    X_LO,
    DeviceArrays,
    new_losses,
    new_slots,
    stored,
    unpack,
    unpack_losses,
)

SLACK = 5e-10  # how far, relative to its own scale, a device may miss its bounds


@inner
def _is_window(steps: np.ndarray, bounds: np.ndarray, start: int, stop: int) -> bool:
    """Whether a run of slots has no gap, and constant bounds but for tighter ones at the end."""
    last = stop - 1
    if steps[last] - steps[start] != last - start:
        return False
    for k in range(start + 1, stop):
        for column in range(4 if k < last else 2):
            if bounds[k, column] != bounds[start, column]:
                return False
    return bounds[last, X_LO] >= bounds[start, X_LO] and bounds[last, X_HI] <= bounds[start, X_HI]


@kernel
def pack(
    u_lo: np.ndarray, u_hi: np.ndarray, x_lo: np.ndarray, x_hi: np.ndarray, table: DeviceArrays
) -> None:
    """Fill `table` from (N, T) bounds, leaving out the steps in which a device is idle.

    An idle step's x bounds move to the slot before it. With none before it, the step stays only
    if its bounds exclude 0, so that `find_stuck` reports it.
    """
    windows, offsets, steps, bounds = table.windows, table.offsets, table.steps, table.bounds
    end = 0
    for i in range(len(u_lo)):
        start = end
        for t in range(u_lo.shape[1]):
            idle = u_lo[i, t] == 0 and u_hi[i, t] == 0
            if idle and end > start:
                bounds[end - 1, X_LO] = max(bounds[end - 1, X_LO], x_lo[i, t])
                bounds[end - 1, X_HI] = min(bounds[end - 1, X_HI], x_hi[i, t])
            elif not (idle and x_lo[i, t] <= 0 <= x_hi[i, t]):
                steps[end] = t
                bounds[end, U_LO], bounds[end, U_HI] = u_lo[i, t], u_hi[i, t]
                bounds[end, X_LO], bounds[end, X_HI] = x_lo[i, t], x_hi[i, t]
                end += 1
        if end > start and _is_window(steps, bounds, start, end):
            for column in range(4):
                windows[i, column] = bounds[start, column]
            windows[i, E_LO], windows[i, E_HI] = bounds[end - 1, X_LO], bounds[end - 1, X_HI]
            windows[i, ARRIVAL], windows[i, DEPARTURE] = steps[start], steps[end - 1] + 1
            end = start
        offsets[i + 1] = end


@inline
def _plainly_fine(row: np.ndarray) -> bool:
    """Whether a lossless window may idle, and can reach its final range at a steady rate."""
    length = row[DEPARTURE] - row[ARRIVAL]
    least = max(row[U_LO] * length, row[X_LO], row[E_LO])
    most = min(row[U_HI] * length, row[X_HI], row[E_HI])
    return length > 0 and row[X_LO] <= 0 <= row[X_HI] and least <= most


@kernel
def screen_windows(windows: np.ndarray, horizon: int) -> tuple[bool, bool]:
    """Whether all windows are well formed and not empty, and whether all are plainly fine too."""
    formed = fine = True
    for row in windows:
        formed &= -np.inf < row[U_LO] <= row[U_HI] < np.inf
        formed &= 0 <= row[ARRIVAL] < row[DEPARTURE] <= horizon
        for lo, hi in ((row[X_LO], row[X_HI]), (row[E_LO], row[E_HI])):
            formed &= lo <= hi and lo < np.inf and hi > -np.inf
        fine &= _plainly_fine(row)
    return formed, formed and fine


@kernel
def find_stuck(table: DeviceArrays, longest: int) -> tuple[int, int, float]:
    """The first device that no schedule fits, the step, and the energy by which it fails.

    The device is -1 if all are fine.
    """
    slots, losses = new_slots(longest), new_losses(longest)
    for device in range(len(table.windows)):
        if len(table.losses) == 0 and _plainly_fine(table.windows[device]):
            continue
        count = unpack(table, device, slots)
        unpack_losses(table, device, count, slots, losses)
        least = most = scale = 0.0
        for k in range(count):
            scale = max(scale, abs(slots.u_lo[k]), abs(slots.u_hi[k]))
        for k in range(count):
            eta_in, eta_out, keep = losses.eta_in[k], losses.eta_out[k], losses.keep[k]
            least = max(keep * least + stored(slots.u_lo[k], eta_in, eta_out), slots.x_lo[k])
            most = min(keep * most + stored(slots.u_hi[k], eta_in, eta_out), slots.x_hi[k])
            scale = max(scale, abs(least), abs(most))
            if least - most > SLACK * scale:
                return device, int(slots.step[k]), least - most
    return -1, 0, 0.0
