"""Charging curves: the power that a battery takes, as a function of its state of charge.

A curve's points are joined by straight lines, and it is level beyond its ends. A state of charge is
a share of the capacity, and `time` is in hours for each kWh of capacity at the meter.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flexsum.kernels._compile import inner, kernel

COARSE = 0.01  # of a slot's most energy: how far below the curve a chord may lie
FINER = 4  # points on either side of an anchor, each four times as near as the last
FLAT = 1e-12  # of a slot's most energy: a smaller bend is rounding


class Curves(NamedTuple):
    """C curves, and n stays. Curve c owns the points ``start[c]:start[c + 1]``.

    Attributes:
        soc: Ascending. One that is repeated is a jump.
        kw: At the meter, and no more than the device's highest power.
        curve: (n,) that of each stay, or -1.
        size: (n,) the stored kWh that take it from a state of charge of 0 to 1.
        base: (n,) its state of charge where it counts 0 kWh.
    """

    start: np.ndarray
    soc: np.ndarray
    kw: np.ndarray
    curve: np.ndarray
    size: np.ndarray
    base: np.ndarray


@inner
def follow(curves: Curves, curve: int, soc: float, time: float) -> float:
    """The state of charge after following a curve for some `time`, or before it if negative."""
    first, count = curves.start[curve], curves.start[curve + 1] - curves.start[curve]
    way = 1.0 if time > 0 else -1.0
    x, left = way * soc, abs(time)
    for j in range(count):
        point = first + j if way > 0 else first + count - 1 - j
        before = point - 1 if way > 0 else point + 1
        end, kw_end, slope = way * curves.soc[point], curves.kw[point], 0.0
        if end <= x:
            continue
        if j > 0:
            slope = (kw_end - curves.kw[before]) / (end - way * curves.soc[before])
        kw = kw_end - slope * (end - x)
        if kw <= 0:
            return way * x
        gone = kw * left if slope == 0 else kw * np.expm1(slope * left) / slope
        if x + gone <= end or kw_end <= 0:
            return way * min(x + gone, end)
        left -= (end - x) / kw if slope == 0 else np.log1p((kw_end - kw) / kw) / slope
        x = end
    return way * (x + curves.kw[first + count - 1 if way > 0 else first] * left)


@inner
def most_stored(curves: Curves, stay: int, level: float, stored_hours: float) -> float:
    """The kWh that a stay can add to a `level`. `stored_hours` is hours times its efficiency."""
    size = curves.size[stay]
    soc = curves.base[stay] + level / size
    return (follow(curves, curves.curve[stay], soc, stored_hours / size) - soc) * size


@inner
def _insert(points: np.ndarray, count: int, point: float, near: float) -> int:
    """Put a point among the ascending first `count`, if it is inside and not `near` to one."""
    at = 0
    while at < count and points[at] < point:
        at += 1
    if not 0 < at < count or min(points[at] - point, point - points[at - 1]) <= near:
        return count
    for j in range(count, at, -1):
        points[j] = points[j - 1]
    points[at] = point
    return count + 1


@inner
def _sample(
    curves: Curves, stay: int, hours: float, anchors: np.ndarray, table: np.ndarray, most: float
) -> int:
    """Fill `table` (3, n) between its first two levels, and return how many there then are.

    Its rows are levels, the most that can be added to each, and by how much the truth can lie above
    the chord to the next (below, if negative). Between two levels it bends only one way, so that is
    at most twice what it does at their middle.
    """
    x, y, bend = table[0], table[1], table[2]
    curve, size, base = curves.curve[stay], curves.size[stay], curves.base[stay]
    count, near = 2, 1e-7 * most
    for point in range(curves.start[curve], curves.start[curve + 1]):
        for soc in (curves.soc[point], follow(curves, curve, curves.soc[point], -hours / size)):
            count = _insert(x, count, (soc - base) * size, near)
    for a in range(len(anchors)):
        count = _insert(x, count, anchors[a], near)
        for finer in range(1, 1 + FINER * (a >= len(anchors) - 2)):
            for side in (-1.0, 1.0):
                count = _insert(x, count, anchors[a] + side * 0.5 * most / 4.0**finer, near)
    j, y[0] = 0, most_stored(curves, stay, x[0], hours)
    while j < count - 1:
        middle, y[j + 1] = 0.5 * (x[j] + x[j + 1]), most_stored(curves, stay, x[j + 1], hours)
        bend[j] = 2 * most_stored(curves, stay, middle, hours) - y[j] - y[j + 1]
        bend[j] *= abs(bend[j]) > FLAT * (most + abs(middle))
        if abs(bend[j]) > 2 * COARSE * most and count < len(x) and x[j + 1] - x[j] > 4 * near:
            count = _insert(x, count, middle, near)
        else:
            j += 1
    return count


@inner
def _hull(table: np.ndarray, count: int) -> int:
    """Keep the points of the concave envelope, and return how many. A chord's bend is the most."""
    x, y, bend = table[0], table[1], table[2]
    kept = 1
    for j in range(1, count):
        own = max(bend[j - 1], 0.0)
        while kept > 1:
            share = (x[kept - 1] - x[kept - 2]) / (x[j] - x[kept - 2])
            if y[kept - 1] > y[kept - 2] + share * (y[j] - y[kept - 2]) + FLAT * abs(x[j]):
                break
            kept -= 1
            own = max(own, bend[kept - 1])
        x[kept], y[kept], bend[kept - 1] = x[j], y[j], own
        kept += 1
    return kept


@inner
def _minorant(table: np.ndarray, count: int, anchor: float, leftward: bool) -> None:
    """Lower the points to a concave function under the truth, which touches it at `anchor`."""
    x, y, bend = table[0], table[1], table[2]
    at = 0
    for j in range(count):
        y[j] += min(min(bend[j - 1] if j else 0.0, bend[j] if j < count - 1 else 0.0), 0.0)
        at = j if abs(x[j] - anchor) < abs(x[at] - anchor) else at
    left = (y[at] - y[at - 1]) / (x[at] - x[at - 1]) if at else np.inf
    right = (y[at + 1] - y[at]) / (x[at + 1] - x[at]) if at < count - 1 else -np.inf
    if left < right:  # a convex corner, of which only one side can be followed
        left = right = left if leftward else right
    for j in range(at + 1, count):
        right = min(right, (y[j] - y[j - 1]) / (x[j] - x[j - 1]))
        y[j] = y[j - 1] + right * (x[j] - x[j - 1])
    for j in range(at - 1, -1, -1):
        left = max(left, (y[j + 1] - y[j]) / (x[j + 1] - x[j]))
        y[j] = y[j + 1] - left * (x[j + 1] - x[j])


@inner
def _is_concave(table: np.ndarray, count: int, most: float) -> bool:
    x, y, bend = table[0], table[1], table[2]
    for j in range(count - 1):
        share = (x[j] - x[j - 1]) / (x[j + 1] - x[j - 1]) if j else 1.0
        chord = y[j - 1] + share * (y[j + 1] - y[j - 1]) if j else y[0]
        if bend[j] < 0 or y[j] < chord - 10 * FLAT * (most + abs(x[j])):
            return False
    return True


@kernel
def charge_earlier(
    curves: Curves, stay: np.ndarray, hours: np.ndarray, before: np.ndarray, after: np.ndarray
) -> None:
    """Raise the levels `before` each of M slots, until the curve can reach those `after` them.

    `stay` (M,) ascends, and `hours` (M,) are as for `most_stored`. The two levels move together
    where one slot follows another in a stay.
    """
    rise = 0.0
    for k in range(len(stay) - 1, -1, -1):
        own = stay[k]
        rise *= k + 1 < len(stay) and stay[k + 1] == own
        size, base = curves.size[own], curves.base[own]
        soc = follow(curves, curves.curve[own], base + (after[k] + rise) / size, -hours[k] / size)
        rise = max((soc - base) * size - before[k], 0.0)
        before[k] += rise


@kernel
def curve_rows(
    curves: Curves,
    stay: np.ndarray,
    hours: np.ndarray,
    ranges: np.ndarray,
    anchors: np.ndarray,
    inside: bool,
    rows: np.ndarray,
) -> int:
    """Lines that bound what each of M slots stores, by its level before. Returns their number.

    Args:
        curves: With the stays that `stay` (M,) names.
        stay: Of each slot.
        hours: (M,) as for `most_stored`.
        ranges: (M, 3) the least and the most level before each slot, and the most that it stores.
        anchors: (M, A) levels at which the lines are exact.
        inside: Whether they must lie below the truth. Otherwise they lie above it.
        rows: (4, room) receives each line's slot, slope, intercept and concession. If they are
            more than there is room for, the rest are only counted.
    """
    points = 2 * np.diff(curves.start).max() + anchors.shape[1] + 4 * FINER + 64
    table, found = np.empty((3, points)), 0
    x, y, bend = table[0], table[1], table[2]
    for k in range(len(stay)):
        most, x[0], x[1] = ranges[k, 2], ranges[k, 0], ranges[k, 1]
        if x[1] - x[0] <= 1e-7 * most:
            x[1], count, convex, bend[0] = x[0] + 1.0, 2, True, 0.0
            y[0] = y[1] = most_stored(curves, stay[k], ranges[k, 1], hours[k])
        else:
            count = _sample(curves, stay[k], hours[k], anchors[k], table, most)
            convex = _is_concave(table, count, most)
            if inside and not convex:
                anchor = anchors[k, -1] if anchors.shape[1] else x[count - 1]
                _minorant(table, count, anchor, anchors.shape[1] % 2 == 1)
            elif not convex:
                bend[: count - 1] = bend[: count - 1].max()
            count = _hull(table, count)
        for j in range(count - 1):
            slope = (y[j + 1] - y[j]) / (x[j + 1] - x[j])
            level = y[j] + bend[j] * (not inside)
            if level + min(slope * (x[0] - x[j]), slope * (x[count - 1] - x[j])) < most * (
                1 - 1e-10
            ):
                if found < rows.shape[1]:
                    rows[0, found], rows[1, found], rows[2, found] = k, slope, level - slope * x[j]
                    rows[3, found] = (bend[j] if convex else np.inf) if inside else 0.0
                found += 1
    return found
