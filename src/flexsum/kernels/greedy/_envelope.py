"""The least and the most that devices can take in each step, and up to each step."""

from __future__ import annotations

import numpy as np

from flexsum.kernels._compile import kernel
from flexsum.kernels.table import (
    DeviceArrays,
    metered,
    new_losses,
    new_slots,
    stored,
    unpack,
    unpack_losses,
)


@kernel
def envelope(table: DeviceArrays, which: np.ndarray, longest: int, horizon: int) -> np.ndarray:
    """Rows of least and most energy per step, then of the steps by which its running total moves.

    A pass each way tightens the x bounds until every one is attained. With losses, x is not the
    running total at the meter, which is then bounded by the sum of the bounds per step. But
    steady efficiencies only add to it, so it is also at least what would store x_lo at one go.
    """
    slots, losses, rows = new_slots(longest), new_losses(longest), np.zeros((4, horizon))
    step, u_lo, u_hi, x_lo, x_hi = slots
    eta_in, eta_out, keep, _ = losses
    for device in which:
        count = unpack(table, device, slots)
        unpack_losses(table, device, count, slots, losses)
        lo, hi, lossless, steady = 0.0, 0.0, True, True
        for k in range(count):
            lossless &= eta_in[k] == 1 and eta_out[k] == 1 and keep[k] == 1
            steady &= eta_in[k] == eta_in[0] and eta_out[k] == eta_out[0] and keep[k] == 1
            steady &= eta_in[k] * eta_out[k] <= 1
            u_lo[k] = stored(u_lo[k], eta_in[k], eta_out[k])
            u_hi[k] = stored(u_hi[k], eta_in[k], eta_out[k])
            lo = x_lo[k] = max(x_lo[k], keep[k] * lo + u_lo[k])
            hi = x_hi[k] = min(x_hi[k], keep[k] * hi + u_hi[k])
        for k in range(count - 1, 0, -1):
            # Undoing leakage magnifies rounding, so a leaky store's bounds are loosened by as much.
            dust = 0.0 if keep[k] == 1 else 1e-14 * (abs(x_lo[k]) + abs(x_hi[k]))
            x_lo[k - 1] = max(x_lo[k - 1], (x_lo[k] - u_hi[k] - dust) / keep[k])
            x_hi[k - 1] = min(x_hi[k - 1], (x_hi[k] - u_lo[k] + dust) / keep[k])
        lo = hi = drawn = 0.0
        for k in range(count):
            least = metered(max(u_lo[k], x_lo[k] - keep[k] * hi), eta_in[k], eta_out[k])
            most = metered(min(u_hi[k], x_hi[k] - keep[k] * lo), eta_in[k], eta_out[k])
            rows[0, step[k]] += least
            rows[1, step[k]] += most
            rise = max(least, metered(x_lo[k], eta_in[k], eta_out[k]) - drawn) if steady else least
            drawn += rise
            rows[2, step[k]] += x_lo[k] - lo if lossless else rise
            rows[3, step[k]] += x_hi[k] - hi if lossless else most
            lo, hi = x_lo[k], x_hi[k]
    return rows
