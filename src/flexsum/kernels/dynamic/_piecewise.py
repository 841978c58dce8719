"""Piecewise linear functions of one variable, which may jump and may have gaps.

A function is the first rows of an array: segments in ascending order, which meet at most at their
ends. It is infinite elsewhere. Each kernel returns the number of rows that it has written.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flexsum.kernels._compile import inline, inner

# Columns of a segment. VALUE is that at LEFT.
LEFT, RIGHT, VALUE, SLOPE = range(4)


class Resolution(NamedTuple):
    """The differences in the argument and in the value that count as rounding."""

    width: float
    value: float


@inline
def value_at(f: np.ndarray, row: int, x: float) -> float:
    return f[row, VALUE] + f[row, SLOPE] * (x - f[row, LEFT])


@inline
def put(f: np.ndarray, count: int, left: float, right: float, value: float, slope: float) -> int:
    f[count, LEFT], f[count, RIGHT], f[count, VALUE], f[count, SLOPE] = left, right, value, slope
    return count + 1


@inline
def _extend(
    f: np.ndarray, count: int, left: float, right: float, value: float, slope: float, dust: float
) -> int:
    """As `put`, but a segment that continues the last one joins it."""
    last = count - 1
    continues = count > 0 and f[last, SLOPE] == slope and f[last, RIGHT] == left
    if continues and abs(value_at(f, last, left) - value) <= dust:
        f[last, RIGHT] = right
        return count
    return put(f, count, left, right, value, slope) if right > left else count


@inner
def lower_envelope(
    f: np.ndarray,
    g: np.ndarray,
    shift: float,
    rise: float,
    lo: float,
    hi: float,
    dust: Resolution,
    out: np.ndarray,
) -> int:
    """The lesser of ``f(x)`` and ``g(x + shift) + rise``, from `lo` to `hi`.

    `out` needs four rows for each of theirs.
    """
    i = j = count = 0
    x = lo
    while x < hi:
        near = x + dust.width
        while i < len(f) and f[i, RIGHT] <= near:
            i += 1
        while j < len(g) and g[j, RIGHT] - shift <= near:
            j += 1
        f_left = f[i, LEFT] if i < len(f) else np.inf
        g_left = g[j, LEFT] - shift if j < len(g) else np.inf
        has_f, has_g = f_left <= near, g_left <= near
        if not (has_f or has_g):
            x = min(f_left, g_left)
            continue
        end = min(f[i, RIGHT] if has_f else f_left, g[j, RIGHT] - shift if has_g else g_left, hi)
        low, low_slope = (value_at(f, i, x), f[i, SLOPE]) if has_f else (np.inf, 0.0)
        high, high_slope = (
            (value_at(g, j, x + shift) + rise, g[j, SLOPE]) if has_g else (np.inf, 0.0)
        )
        if high < low - dust.value:
            low, low_slope, high, high_slope = high, high_slope, low, low_slope
        if high - low + (high_slope - low_slope) * (end - x) < -dust.value:  # they cross
            run = max(high - low, 0.0) / (low_slope - high_slope) if low_slope > high_slope else 0.0
            if run > dust.width:
                count = _extend(out, count, x, x + run, low, low_slope, dust.value)
                x, high = x + run, high + high_slope * run
            low, low_slope = high, high_slope
        count = _extend(out, count, x, end, low, low_slope, dust.value)
        x = end
    return count


@inner
def sliding_minima(
    f: np.ndarray, first: float, last: float, price: float, dust: Resolution, out: np.ndarray
) -> int:
    """The least of ``f(x + d) + price * (d - first)`` over d from `first` to `last`.

    Only those d count that lead to a local minimum. The others that can be best are the two ends.
    """
    count = 0
    for i in range(len(f)):
        falls = f[i, SLOPE] + price < 0
        y, beside = (f[i, RIGHT], i + 1) if falls else (f[i, LEFT], i - 1)
        value = value_at(f, i, y)
        if (
            0 <= beside < len(f)
            and f[beside, LEFT if falls else RIGHT] == y
            and value_at(f, beside, y) <= value + dust.value
            and (not falls or f[beside, SLOPE] + price < 0)
        ):
            continue
        # All these segments are parallel and equally long, so a new one hides the end of the list.
        left, value = y - last, value + price * (last - first)
        while count and out[count - 1, RIGHT] > left and value_at(out, count - 1, left) > value:
            out[count - 1, RIGHT] = left
            count -= out[count - 1, LEFT] >= left
        start = max(left, out[count - 1, RIGHT]) if count else left
        if start < y - first:
            count = put(out, count, start, y - first, value - price * (start - left), -price)
    return count


@inner
def coarsen(f: np.ndarray, error: float) -> int:
    """Replace neighbours, in place, by one segment that lies below them by at most `error`."""
    count = i = 0
    while i < len(f):
        left, right, value, slope = f[i, LEFT], f[i, RIGHT], f[i, VALUE], f[i, SLOPE]
        if i + 1 < len(f) and f[i + 1, LEFT] == right:
            end = f[i + 1, RIGHT]
            chord = (value_at(f, i + 1, end) - value) / (end - left)
            middle = value + chord * (right - left)
            before, after = value_at(f, i, right) - middle, f[i + 1, VALUE] - middle
            below = min(before, after, 0.0)
            if max(before, after, 0.0) - below <= error:
                right, value, slope = end, value + below, chord
                i += 1
        count = put(f, count, left, right, value, slope)
        i += 1
    return count
