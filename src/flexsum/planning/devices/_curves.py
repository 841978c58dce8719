"""The column ``curve``: the most kW that a battery takes, by its state of charge."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints, Mask, offsets_of
from flexsum.kernels.curves import Curves
from flexsum.planning.devices._table import DeviceTable

Points = list[tuple[float, float]]
_NUMBER = r"(\d+(?:\.\d*)?|\.\d+)"
_PAIR = re.compile(
    rf"{_NUMBER}\s*%?\s*:\s*{_NUMBER}(?:\s*kW)?(?:\s*[;|]\s*|,\s+|\s+|$)", re.I | re.A
)
_MOST_POINTS = 200


def _points(text: str) -> Points | None:
    """Shares of the capacity, and kW. None if the text is no curve."""
    pairs = _PAIR.findall(text := text.strip()) if len(text) < 50 * _MOST_POINTS else []
    points = [(float(percent) / 100, float(kw)) for percent, kw in pairs]
    shares = [share for share, _ in points]
    whole = points and not _PAIR.sub("", text) and len(points) <= _MOST_POINTS
    return points if whole and shares == sorted(shares) and shares[-1] <= 1 else None


def _capped(points: Points, most: float) -> Points:
    """With a point wherever the curve crosses the kW `most`, and nothing above that.

    One that falls until the battery is full goes on falling, so that it stays concave.
    """
    found, ((a, at_a), (b, at_b)) = points[:1], (points * 2)[-2:]
    if a < b == 1 and at_a > at_b > 0:
        points = [*points, (b + (b - a) * at_b / (at_a - at_b), 0.0)]
    for (a, at_a), (b, at_b) in pairwise(points):
        if (at_a - most) * (at_b - most) < 0 and b > a:
            found.append((a + (b - a) * (most - at_a) / (at_b - at_a), most))
        found.append((b, at_b))
    return [(share, min(kw, most)) for share, kw in found]


def read_curves(devices: DeviceTable) -> Curves:
    """The distinct curves, for no stay as yet. Adds the column ``curve_number``, -1 for none."""
    table, rows = devices.table, devices.given("curve")
    number, found = np.broadcast_to(-1.0, len(devices)), list[Points]()
    if rows.any():
        code, texts = pd.factorize(table.text("curve"))
        parsed = [_points(text) for text in texts]
        table.refuse(
            np.array([own is None for own in parsed] + [False])[code],
            "curve is {}. Write pairs of a percent and kW in rising order, as in 80:50 100:10.",
            table.text("curve").array,
        )
        pairs, own = np.unique((code + 1j * devices["max_kw"])[rows], return_inverse=True)
        found = [_capped(parsed[int(pair.real)] or [], pair.imag) for pair in pairs]
        number = number.copy()
        number[rows] = own
    devices.values["curve_number"] = number
    share, kw = np.array([point for own in found for point in own], float).reshape(-1, 2).T.copy()
    start, none = offsets_of(np.array([*map(len, found)], np.int64)), np.empty(0)
    return Curves(start, share, kw, np.empty(0, np.int64), none, none)


def size_curves(devices: DeviceTable, rows: Mask) -> None:
    """Add ``curve_size`` and ``curve_base`` as in `Curves`, before a kind rewrites its levels."""
    if not (rows := rows & devices.given("curve")).any():
        return
    metered, capacity = devices.given("energy_kwh"), devices["capacity_kwh"]
    devices.table.refuse(
        rows & ~((capacity > 0) & (devices.given("initial_kwh") | ~metered)),
        "a curve is by percent, so it needs capacity_kwh above 0, and initial_kwh.",
    )
    gain = np.where(metered & devices.given("charge_efficiency"), devices["charge_efficiency"], 1.0)
    base = np.divide(devices["initial_kwh"], capacity, out=0 * gain, where=rows & metered)
    devices.assign(rows, curve_size=capacity / gain, curve_base=base)


def curves_of(devices: DeviceTable, rows: Ints) -> Curves:
    """The curves, for these stays."""
    assert devices.curves is not None
    number, size, base = (devices[f"curve_{name}"][rows] for name in ("number", "size", "base"))
    return devices.curves._replace(curve=number.astype(np.int64), size=size, base=base)


def _tapers(devices: DeviceTable, rows: Mask) -> Iterator[tuple[int, Floats, Floats]]:
    """Each of the `rows` with a curve and a target, and its curve up to there in kWh and kW."""
    curves, target = devices.curves, devices["target_kwh"]
    assert curves is not None
    for row in np.flatnonzero(rows & (devices["curve_number"] >= 0) & np.isfinite(target)).tolist():
        number = int(devices["curve_number"][row])
        own = slice(curves.start[number], curves.start[number + 1])
        kwh = (curves.soc[own] - devices["curve_base"][row]) * devices["curve_size"][row]
        start = np.nan_to_num(devices["initial_kwh"][row])
        inside = (kwh > start) & (kwh < target[row])
        ends = np.interp([start, np.nextafter(target[row], -np.inf)], kwh, curves.kw[own])
        yield (
            row,
            np.r_[start, kwh[inside], target[row]],
            np.r_[ends[0], curves.kw[own][inside], ends[1]],
        )


def lower_minimum_to_curve(devices: DeviceTable, rows: Mask) -> None:
    """Lower ``min_kw`` in these rows to the least that their curve takes before the target."""
    if (rows := rows & (devices["curve_number"] >= 0)).any():
        least = np.array(devices["min_kw"])
        for row, _, kw in _tapers(devices, rows):
            least[row] = min(least[row], kw[kw > 0].min(initial=np.inf))
        devices.values["min_kw"] = devices.table.frame["min_kw"] = least


def beyond_minimum(devices: DeviceTable, rows: Mask) -> Floats:
    """(N,) for these rows, the kWh of the target beyond where the curve falls below ``min_kw``."""
    beyond, least = np.zeros(len(devices)), devices["min_kw"]
    for row, kwh, kw in _tapers(devices, rows & (least > 0)):
        if len(below := np.flatnonzero(kw < least[row])):
            pair = [below[0], max(below[0] - 1, 0)]
            beyond[row] = max(kwh[-1] - np.interp(least[row], kw[pair], kwh[pair]), 0.0)
    return beyond
