"""Rounding relaxed schedules, one device at a time, within the room that the others leave.

A slot *offends* if it charges below its minimum, or charges and discharges at once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flexsum.kernels._compile import inner, kernel
from flexsum.kernels.greedy._lossy import Pieces, between, cheapest_schedule, new_pieces
from flexsum.kernels.table import Losses, Slots, stored

SLACK = 1e-10


class Rows(NamedTuple):
    """The rows that the cells appear in, as a matrix by columns, and what each has to spare."""

    start: np.ndarray
    row: np.ndarray
    value: np.ndarray
    slack: np.ndarray


@inner
def _is_possible(slots: Slots, losses: Losses, count: int) -> bool:
    least = most = 0.0
    for k in range(count):
        eta_in, eta_out, keep = losses.eta_in[k], losses.eta_out[k], losses.keep[k]
        least = max(keep * least + stored(slots.u_lo[k], eta_in, eta_out), slots.x_lo[k])
        most = min(keep * most + stored(slots.u_hi[k], eta_in, eta_out), slots.x_hi[k])
        dust = 1e-12 * (abs(most) + abs(slots.u_hi[k]))
        if least > most + dust or slots.u_lo[k] > slots.u_hi[k] + dust:
            return False
    return True


@kernel
def _try(
    slots: Slots, losses: Losses, price: np.ndarray, wear: float, pieces: Pieces, u: np.ndarray
) -> tuple[float, int]:
    """Put the cheapest schedule in `u`. Returns its cost, and its first offending slot or -1."""
    count, cost, offender, discharge = len(price), 0.0, -1, np.empty(len(price))
    if not _is_possible(slots, losses, count):
        return np.inf, -1
    cheapest_schedule(slots, losses, price, wear, pieces, u, discharge)
    for k in range(count - 1, -1, -1):
        cost += price[k] * u[k] + wear * discharge[k]
        minimum, lossy = losses.minimum[k], losses.eta_in[k] * losses.eta_out[k] != 1
        if SLACK * minimum < u[k] < (1 - SLACK) * minimum or (
            lossy and discharge[k] > 0 and u[k] + discharge[k] > 0
        ):
            offender = k
    return cost, offender


@kernel
def _dive(
    slots: Slots, losses: Losses, price: np.ndarray, wear: float, pieces: Pieces, u: np.ndarray
) -> float:
    """Switch each offending slot on or off, whichever is cheaper. Returns the cost, or infinity."""
    u_lo, u_hi, other = slots.u_lo, slots.u_hi, np.empty(len(u))
    cost, k = _try(slots, losses, price, wear, pieces, u)
    while k >= 0:
        lo, hi = u_lo[k], u_hi[k]
        u_hi[k] = 0.0
        off_cost, off_next = _try(slots, losses, price, wear, pieces, other)
        u_lo[k], u_hi[k] = losses.minimum[k], hi
        cost, following = _try(slots, losses, price, wear, pieces, u)
        if off_cost < cost:
            u_lo[k], u_hi[k], cost, following = lo, 0.0, off_cost, off_next
            for j in range(len(u)):
                u[j] = other[j]
        k = following
    return cost


@inner
def _fit(
    slots: Slots, losses: Losses, cell: np.ndarray, now: np.ndarray, rows: Rows, near: bool
) -> None:
    """Narrow a device's bounds to the rows' room. If `near`, a slot rises only to its minimum."""
    for k in range(len(now)):
        lo, hi, minimum = slots.u_lo[k], slots.u_hi[k], losses.minimum[k]
        for at in range(rows.start[cell[k]], rows.start[cell[k] + 1]):
            reach = now[k] + max(rows.slack[rows.row[at]], 0.0) / rows.value[at]
            lo, hi = (lo, min(hi, reach)) if rows.value[at] > 0 else (max(lo, reach), hi)
        hi = min(hi, max(now[k], minimum)) if near else hi
        slots.u_lo[k] = max(lo, minimum) if lo > SLACK * minimum else lo
        slots.u_hi[k] = min(hi, 0.0) if hi < (1 - 1e-13) * minimum else hi
        if 0 < slots.u_lo[k] <= SLACK * minimum and slots.u_hi[k] == 0:
            slots.u_lo[k] = 0.0


@kernel
def round_devices(
    offsets: np.ndarray,
    every: Slots,
    every_loss: Losses,
    wear: np.ndarray,
    cell: np.ndarray,
    price: np.ndarray,
    rows: Rows,
    near: bool,
    longest: int,
    energy: np.ndarray,
    which: np.ndarray,
    offending: np.ndarray,
) -> None:
    """Round the devices `which`, updating `energy`, the rows' slack and the flags `offending`.

    A device that does not offend changes only to a cheaper schedule.
    """
    pieces = new_pieces(longest, 0)
    for device in which:
        a, b = offsets[device], offsets[device + 1]
        (step, u_lo, u_hi, x_lo, x_hi), losses = between(every, every_loss, a, b)
        slots, now, u = (
            Slots(step, u_lo.copy(), u_hi.copy(), x_lo, x_hi),
            energy[a:b],
            np.empty(b - a),
        )
        _fit(slots, losses, cell[a:b], now, rows, near)
        cost = _dive(slots, losses, price[a:b], wear[device], pieces, u)
        for k in range(b - a):
            cost -= price[a + k] * now[k] + wear[device] * max(-now[k], 0.0)
        if cost < (np.inf if offending[device] else 0.0):
            offending[device] = False
            for k in range(b - a):
                for at in range(rows.start[cell[a + k]], rows.start[cell[a + k] + 1]):
                    rows.slack[rows.row[at]] -= rows.value[at] * (u[k] - now[k])
                now[k] = u[k]
