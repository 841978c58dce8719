"""Devices as arrays, and how one of them is spelt out step by step.

A *slot* is one step in which one device is present. A device with constant bounds is one row of
`windows`. Any other owns a run of slots in a shared pool.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from flexsum.kernels._compile import inline, inner, kernel

# Columns of `DeviceArrays.bounds`, and the first of `DeviceArrays.windows`.
U_LO, U_HI, X_LO, X_HI = range(4)
# Further columns of `DeviceArrays.windows`. GAIN is the stored energy for each unit of x.
E_LO, E_HI, ARRIVAL, DEPARTURE, GAIN = range(4, 9)
# Columns of `DeviceArrays.slot_losses`, and the first of `DeviceArrays.losses`.
ETA_IN, ETA_OUT, KEEP, MINIMUM = range(4)
# Further columns of `DeviceArrays.losses`. SWEEP says which sweep the device needs.
WEAR, INITIAL, SWEEP = range(4, 7)
LOSSLESS, TWO_PRICES, GENERAL = range(3)


class DeviceArrays(NamedTuple):
    """A fleet's devices. The last two arrays have no rows if no device has losses."""

    windows: np.ndarray  # (N, 9)
    offsets: np.ndarray  # (N + 1,) each device's run in the pool
    steps: np.ndarray  # (P,) uint32
    bounds: np.ndarray  # (P, 4)
    losses: np.ndarray  # (N, 7)
    slot_losses: np.ndarray  # (P, 4)


class Slots(NamedTuple):
    """Bounds with one entry for each slot."""

    step: np.ndarray
    u_lo: np.ndarray
    u_hi: np.ndarray
    x_lo: np.ndarray
    x_hi: np.ndarray


class Losses(NamedTuple):
    """Losses with one entry for each slot."""

    eta_in: np.ndarray
    eta_out: np.ndarray
    keep: np.ndarray
    minimum: np.ndarray


@kernel
def new_slots(size: int) -> Slots:
    rows = np.empty((4, size))
    return Slots(np.empty(size, np.uint32), rows[0], rows[1], rows[2], rows[3])


@kernel
def new_losses(size: int) -> Losses:
    rows = np.empty((4, size))
    return Losses(rows[0], rows[1], rows[2], rows[3])


@inline
def share(row: np.ndarray, step: int) -> float:
    """The part of a step that a window covers."""
    return min(row[DEPARTURE], step + 1.0) - max(row[ARRIVAL], float(step))


@inner
def unpack(table: DeviceArrays, device: int, slots: Slots) -> int:
    """Write a device's bounds to the start of `slots`, and return how many it has."""
    step, u_lo, u_hi, x_lo, x_hi = slots
    start = table.offsets[device]
    count = table.offsets[device + 1] - start
    for k in range(count):
        row = table.bounds[start + k]
        step[k] = table.steps[start + k]
        u_lo[k], u_hi[k], x_lo[k], x_hi[k] = row[U_LO], row[U_HI], row[X_LO], row[X_HI]
    row = table.windows[device]
    if row[DEPARTURE] <= row[ARRIVAL]:
        return count
    first = int(row[ARRIVAL])
    count = math.ceil(row[DEPARTURE]) - first
    least, most, floor, ceiling = row[U_LO], row[U_HI], row[X_LO], row[X_HI]
    for k in range(count):
        step[k], u_lo[k], u_hi[k], x_lo[k], x_hi[k] = first + k, least, most, floor, ceiling
    last = count - 1
    u_lo[0], u_hi[0] = least * share(row, first), most * share(row, first)
    u_lo[last], u_hi[last] = least * share(row, first + last), most * share(row, first + last)
    x_lo[last], x_hi[last] = max(floor, row[E_LO]), min(ceiling, row[E_HI])
    return count


@inner
def unpack_losses(
    table: DeviceArrays, device: int, count: int, slots: Slots, losses: Losses
) -> None:
    """After `unpack`: write the losses too, and take the initial energy off the x bounds."""
    eta_in, eta_out, keep, minimum = losses
    if len(table.losses) == 0:
        for k in range(count):
            eta_in[k], eta_out[k], keep[k], minimum[k] = 1.0, 1.0, 1.0, 0.0
        return
    start = table.offsets[device]
    pooled = table.offsets[device + 1] > start
    left = table.losses[device, INITIAL]
    for k in range(count):
        row = table.slot_losses[start + k] if pooled else table.losses[device]
        eta_in[k], eta_out[k] = row[ETA_IN], row[ETA_OUT]
        keep[k], minimum[k] = row[KEEP], row[MINIMUM]
        if not pooled and (k == 0 or k == count - 1):
            part = share(table.windows[device], slots.step[k])
            keep[k], minimum[k] = keep[k] ** part, minimum[k] * part
        left *= keep[k]
        slots.x_lo[k] -= left
        slots.x_hi[k] -= left


@inline
def stored(u: float, eta_in: float, eta_out: float) -> float:
    """The change in stored energy when `u` passes the meter."""
    return u * eta_in if u > 0 else u / eta_out


@inline
def metered(change: float, eta_in: float, eta_out: float) -> float:
    """The inverse of `stored`."""
    return change / eta_in if change > 0 else change * eta_out


@kernel
def expand(table: DeviceArrays, offsets: np.ndarray, longest: int) -> tuple[Slots, Losses]:
    """Every slot of every device, in order."""
    every, every_loss = new_slots(offsets[-1]), new_losses(offsets[-1])
    slots, losses = new_slots(longest), new_losses(longest)
    for device in range(len(offsets) - 1):
        count = unpack(table, device, slots)
        unpack_losses(table, device, count, slots, losses)
        for k in range(count):
            at = offsets[device] + k
            every.step[at] = slots.step[k]
            every.u_lo[at], every.u_hi[at] = slots.u_lo[k], slots.u_hi[k]
            every.x_lo[at], every.x_hi[at] = slots.x_lo[k], slots.x_hi[k]
            every_loss.eta_in[at], every_loss.eta_out[at] = losses.eta_in[k], losses.eta_out[k]
            every_loss.keep[at], every_loss.minimum[at] = losses.keep[k], losses.minimum[k]
    return every, every_loss


@kernel
def carried(offsets: np.ndarray, keep: np.ndarray, added: np.ndarray) -> np.ndarray:
    """What each device still holds, after each slot, of the energy `added` at its slots' ends."""
    held = added.copy()
    for device in range(len(offsets) - 1):
        for at in range(offsets[device] + 1, offsets[device + 1]):
            held[at] += keep[at] * held[at - 1]
    return held
