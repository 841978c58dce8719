"""Presolve for stores: tight bounds on their levels, and which levels need a variable at all."""

from __future__ import annotations

import numpy as np

from flexsum.kernels._compile import kernel
from flexsum.kernels.table import Losses, Slots, stored

FORCED = 1e-12  # a slot with less than this share of its device's power to choose from has none


@kernel
def tighten_levels(
    offsets: np.ndarray,
    slots: Slots,
    losses: Losses,
    bounds: np.ndarray,
    closes: np.ndarray,
    power: np.ndarray,
) -> None:
    """Propagate each device's bounds forward and back.

    A level whose bounds follow from others needs no variable, unless it leaks: the slots on either
    side then share one balance row. So a car that only charges has one row, and PV has none.

    Args:
        offsets: (N + 1,) each device's slots.
        slots: Their bounds. A level that is out of reach, by rounding, gives way.
        losses: Their losses.
        bounds: (4, M) receives u_lo, u_hi, x_lo and x_hi. All are finite if those of u were.
        closes: (M,) whether a slot is the last of a row: set where that is wanted anyway, and
            completed here. Slots after a device's last
            such slot are in no row.
        power: (N,) receives the most energy that each device moves in a slot.
    """
    _, u_lo, u_hi, x_lo, x_hi = slots
    eta_in, eta_out, keep, _ = losses
    for device in range(len(power)):
        first, stop = offsets[device], offsets[device + 1]
        least = most = largest = 0.0
        for k in range(first, stop):
            least = keep[k] * least + stored(u_lo[k], eta_in[k], eta_out[k])
            most = keep[k] * most + stored(u_hi[k], eta_in[k], eta_out[k])
            # Until the pass back, the bounds of u say whether those of x cut anything off.
            bounds[0, k], bounds[1, k] = x_lo[k] > least, x_hi[k] < most
            least = min(max(least, x_lo[k]), most)
            most = max(min(most, x_hi[k]), least)
            bounds[2, k], bounds[3, k] = least, most
            largest = max(largest, max(u_hi[k], -u_lo[k]))
        power[device] = largest
        floor, ceiling, in_row = -np.inf, np.inf, False  # what later bounds ask of this level
        for k in range(stop - 1, first - 1, -1):
            least, most = bounds[2, k], bounds[3, k]
            own_floor = bounds[0, k] > 0 and least > floor
            own_ceiling = bounds[1, k] > 0 and most < ceiling
            floor, ceiling = least if own_floor else floor, most if own_ceiling else ceiling
            closes[k] |= own_floor or own_ceiling or (in_row and keep[k + 1] != 1)
            in_row |= closes[k]
            least = min(max(least, floor), most)
            most = max(min(most, ceiling), least)
            bounds[0, k], bounds[1, k], bounds[2, k], bounds[3, k] = u_lo[k], u_hi[k], least, most
            down = stored(u_lo[k], eta_in[k], eta_out[k])
            up = stored(u_hi[k], eta_in[k], eta_out[k])
            before_lo, before_hi = (bounds[2, k - 1], bounds[3, k - 1]) if k > first else (0.0, 0.0)
            if least - keep[k] * before_hi >= up - FORCED * largest:
                bounds[0, k] = u_hi[k]
            elif most - keep[k] * before_lo <= down + FORCED * largest:
                bounds[1, k] = u_lo[k]
            if keep[k] > 0:
                floor, ceiling = (floor - up) / keep[k], (ceiling - down) / keep[k]
            else:
                floor, ceiling = -np.inf, np.inf
