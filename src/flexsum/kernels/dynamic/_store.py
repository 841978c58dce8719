"""The cheapest schedule of one store behind a meter, with every on/off choice made exactly.

The cost of the remaining slots is a piecewise linear function of the stored energy. It is built
from the last slot to the first, and the schedule is then read from the first to the last.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flexsum.kernels._compile import inner, kernel
from flexsum.kernels.dynamic._piecewise import (
    LEFT,
    RIGHT,
    SLOPE,
    VALUE,
    Resolution,
    coarsen,
    lower_envelope,
    put,
    sliding_minima,
    value_at,
)
from flexsum.kernels.table import Losses, Slots, metered, stored

# Bounds give way by this share of the store's size, so that a single level has a width. It is far
# above ROUNDING, and far below the 1e-9 to which plans keep their bounds.
MARGIN = 1e-11
ROUNDING = 1e-14  # relative: some tens of units in the last place
MOVES = 8  # charge or discharge, import or export, and whether the other devices make up for it


class Metering(NamedTuple):
    """What a store shares its meter with. Each array has an entry for each of its slots.

    The other devices together take any energy from `others_lo` to `others_hi`, at no cost of their
    own. The meter's total lies from `least` to `most`, and pays `price` or earns `export_price`.
    """

    others_lo: np.ndarray
    others_hi: np.ndarray
    least: np.ndarray
    most: np.ndarray
    price: np.ndarray
    export_price: np.ndarray


@inner
def _moves(
    slots: Slots, losses: Losses, meter: Metering, wear: float, k: int, dust: float, out: np.ndarray
) -> int:
    """Slot k's cost against the change in stored energy, as segments that may overlap."""
    count, others_lo, others_hi = 0, meter.others_lo[k], meter.others_hi[k]
    for move in range(MOVES):
        charges, imports, made_up = move & 4, move & 2, move & 1
        lo, hi, gain, own = slots.u_lo[k], min(slots.u_hi[k], 0.0), 1 / losses.eta_out[k], -wear
        if charges:
            lo, hi, gain, own = max(lo, losses.minimum[k]), slots.u_hi[k], losses.eta_in[k], 0.0
        least, most, price = meter.least[k], min(meter.most[k], 0.0), meter.export_price[k]
        if imports:
            least, most, price = max(least, 0.0), meter.most[k], meter.price[k]
        if least > most + dust:
            continue
        if made_up:  # the total stays at its cheaper end
            total = least if price >= 0 else most
            if others_lo == others_hi or abs(total) == np.inf:
                continue
            lo, hi, slope = max(lo, total - others_hi), min(hi, total - others_lo), own
        else:  # the other devices stay at theirs
            others = others_lo if price >= 0 else others_hi
            lo, hi, slope = max(lo, least - others), min(hi, most - others), own + price
            total = lo + others
        if lo <= hi + dust:
            cost = price * total + own * lo
            count = put(out, count, gain * lo, gain * max(lo, hi), cost, slope / gain)
    return count


@inner
def _reach(
    slots: Slots, losses: Losses, meter: Metering, wear: float, lo: np.ndarray, hi: np.ndarray
) -> tuple[float, float]:
    """Write the levels that can be reached after each slot. Returns sizes of energy and of cost."""
    least = most = size = price = others = 0.0
    for k in range(len(lo)):
        eta_in, eta_out, keep = losses.eta_in[k], losses.eta_out[k], losses.keep[k]
        least = max(keep * least + stored(slots.u_lo[k], eta_in, eta_out), slots.x_lo[k])
        most = min(keep * most + stored(slots.u_hi[k], eta_in, eta_out), slots.x_hi[k])
        lo[k], hi[k], size = min(least, most), max(least, most), max(size, abs(least), abs(most))
        size = max(size, slots.u_lo[k], -slots.u_hi[k], min(losses.minimum[k], slots.u_hi[k]))
        price = max(price, abs(meter.price[k]) + wear, abs(meter.export_price[k]) + wear)
        others = max(others, abs(meter.others_lo[k]), abs(meter.others_hi[k]))
    size = max(size, others) if size + others > 0 else 1.0
    return size, size * price


@inner
def _best_move(
    moves: np.ndarray, ahead: np.ndarray, kept: float, margin: float, dust: float
) -> tuple[float, float, float]:
    """From the level `kept`: the least cost from here on, its change, and the level after it."""
    best, change, level = np.inf, 0.0, kept
    for m in range(len(moves)):
        first, last = moves[m, LEFT], moves[m, RIGHT]
        for i in range(len(ahead)):
            lo, hi = max(first, ahead[i, LEFT] - kept), min(last, ahead[i, RIGHT] - kept)
            if lo <= hi + margin:
                slope = moves[m, SLOPE] + ahead[i, SLOPE]
                d = lo if slope > 0 else hi if slope < 0 else min(max(0.0, lo), hi)
                d = min(max(d, first), last)
                y = min(max(kept + d, ahead[i, LEFT]), ahead[i, RIGHT])
                cost = value_at(moves, m, d) + value_at(ahead, i, y)
                if cost < best - dust:
                    best, change, level = cost, d, y
    return best, change, level


@inner
def _step_back(
    ahead: np.ndarray, moves: np.ndarray, lo: float, hi: float, dust: Resolution, work: np.ndarray
) -> int:
    """The cost from one slot earlier, against what is kept of the level, into ``work[0]``.

    Returns -1 if `work` is too small.
    """
    count, side = 0, 0
    for m in range(len(moves)):
        first, last, cost = moves[m, LEFT], moves[m, RIGHT], moves[m, VALUE]
        for candidate in range(3 if last > first else 1):
            if 4 * (count + len(ahead)) > work.shape[1]:
                return -1
            g, shift, rise = ahead, first, cost
            if candidate == 1:
                shift, rise = last, value_at(moves, m, last)
            elif candidate == 2:
                minima = sliding_minima(ahead, first, last, moves[m, SLOPE], dust, work[2])
                g, shift = work[2][:minima], 0.0
            count = lower_envelope(work[side][:count], g, shift, rise, lo, hi, dust, work[1 - side])
            side = 1 - side
    for i in range(count if side else 0):
        f = work[1]
        put(work[0], i, f[i, LEFT], f[i, RIGHT], f[i, VALUE], f[i, SLOPE])
    return count


@kernel
def schedule_store(
    slots: Slots,
    losses: Losses,
    meter: Metering,
    wear: float,
    segments: int,
    halt: np.ndarray,
    u: np.ndarray,
) -> float:
    """Put the store's cheapest schedule in `u`. Returns a bound on the meter's bill plus wear.

    The bound is that schedule's cost, unless a function needs more than `segments` segments and is
    rounded down. It is not finite if no schedule was found, or if ``halt[0]`` was set.
    """
    steps = len(u)
    lo, hi, moves = np.empty(steps), np.empty(steps), np.empty((MOVES, 4))
    size, money = _reach(slots, losses, meter, wear, lo, hi)
    margin, dust = MARGIN * size, Resolution(ROUNDING * size, 10 * ROUNDING * money)
    # The cost after slot k is the rows ends[k + 1]:ends[k] of `pool`. Rows that are never written
    # take no memory.
    pool, ends = np.empty((steps * segments, 4)), np.empty(steps + 1, np.int64)
    work = np.empty((3, 16 * MOVES * segments, 4))
    ends[steps] = 0
    ends[steps - 1] = put(pool, ends[steps], lo[-1] - margin, hi[-1] + margin, 0.0, 0.0)
    for k in range(steps - 1, 0, -1):
        own = moves[: _moves(slots, losses, meter, wear, k, dust.width, moves)]
        keep, least, most = max(losses.keep[k], ROUNDING), lo[k - 1], hi[k - 1]
        ahead, f = pool[ends[k + 1] : ends[k]], work[0]
        count = _step_back(ahead, own, keep * least - margin, keep * most + margin, dust, work)
        error = 1e-9 * money
        while count > segments and 0 < error < money:
            count, error = coarsen(f[:count], error), 2 * error
        if halt[0] or not 0 < count <= segments:
            return np.inf
        end = ends[k]
        for i in range(count):
            left = max(f[i, LEFT] / keep, least - margin)
            right = min(f[i, RIGHT] / keep, most + margin)
            if left < right:
                end = put(pool, end, left, right, value_at(f, i, keep * left), keep * f[i, SLOPE])
        ends[k - 1] = end
    bound = level = 0.0
    for k in range(steps):
        own = moves[: _moves(slots, losses, meter, wear, k, dust.width, moves)]
        ahead, kept = pool[ends[k + 1] : ends[k]], losses.keep[k] * level
        cost, change, level = _best_move(own, ahead, kept, margin, dust.value)
        if cost == np.inf:
            return np.inf
        bound = bound if k else cost
        u[k] = metered(change, losses.eta_in[k], losses.eta_out[k])
        if abs(change) <= 4 * margin and slots.u_lo[k] <= 0 <= slots.u_hi[k]:
            u[k] = 0.0
    return bound
