"""Heat maps: each device's schedule, and each group's use of its limit."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flexsum.planning import Plan
from flexsum.planning.results import chunks_with
from flexsum.report import _style as style
from flexsum.report._style import Figure, figure, name_axis, text, time_axis, truncated
from flexsum.report._timeline import Timeline

_MAX_DEVICES = 160  # rows that stay a few pixels high in the tallest heat map
_COLOUR_BAR = {
    "thickness": 10,
    "outlinewidth": 0,
    "y": 1,
    "yanchor": "top",
    "ypad": 0,
    "lenmode": "pixels",
}
_CHARGING = [[0, "#dfe5eb"], [0.02, "#c5dcf0"], [0.4, "#3b8ccb"], [1, "#0b3c68"]]
_BOTH_WAYS = [[0, "#9a4a06"], [0.3, "#eda55c"], [0.5, "#dfe5eb"], [0.7, "#3b8ccb"], [1, "#0b3c68"]]
_USE = [[0, "#dfe5eb"], [0.6, "#74afdc"], [0.99, "#1565a7"], [0.995, "#e08a1e"], [1, "#e08a1e"]]


class ScheduleHeatmap(NamedTuple):
    """The figure, and how many devices it shows of those present in its range of time."""

    figure: Figure
    shown: int
    present: int


def schedules(plan: Plan, timeline: Timeline) -> ScheduleHeatmap | None:
    """A row for each device in order of arrival, or for an even sample of a large fleet."""
    devices, axis = plan.devices, timeline.detail
    width = axis.end - axis.first
    present = np.flatnonzero(timeline.present(devices))
    if not len(present):
        return None
    present = present[
        np.argsort(devices["arrival"].to_numpy("datetime64[s]")[present], kind="stable")
    ]
    count = min(len(present), _MAX_DEVICES)
    chosen = present[np.linspace(0, len(present) - 1, count).round().astype(int)]
    codes, names = pd.factorize(devices["id"].iloc[chosen])
    line_of = np.full(len(devices), -1)
    line_of[chosen] = codes
    power = np.full((len(names), width), np.nan)
    for chunk in chunks_with(plan, chosen):
        chunk = chunk[line_of[chunk["row"].to_numpy()] >= 0]
        line, column = line_of[chunk["row"].to_numpy()], timeline.columns(chunk["time"])
        inside = (column >= 0) & (column < width)
        power[line[inside], column[inside]] = chunk["power_kw"].to_numpy()[inside]
    largest = np.abs(power[~np.isnan(power)]).max(initial=0.0) or 1.0
    both_ways = bool((power < -1e-6 * largest).any())
    scale = {
        "colorscale": _BOTH_WAYS if both_ways else _CHARGING,
        "zmin": -largest if both_ways else 0,
        "zmax": largest,
    }
    return ScheduleHeatmap(
        _heatmap(names, axis.means(power), timeline, "kW", scale), count, len(present)
    )


def group_use(loads: dict[str, pd.DataFrame], timeline: Timeline) -> Figure | None:
    """Each limited group's load as a share of its limit."""
    axis = timeline.detail
    rows = {}
    for name, load in loads.items():
        if not np.isnan(share := use(load)).all():
            rows[name] = timeline.in_detail(load["time"], 100 * share)
    if not rows:
        return None
    scale = {"colorscale": _USE, "zmin": 0, "zmax": 100}
    return _heatmap(list(rows), axis.extremes(np.array(list(rows.values()))), timeline, "%", scale)


def use(load: pd.DataFrame) -> np.ndarray:
    """Power over the limit on its side; NaN where there is none. A limit of 0 is fully used."""
    power = load["power_kw"].to_numpy(float)
    limit = np.where(power >= -1e-9, load["import_kw"], load["export_kw"]).astype(float)
    share = np.divide(np.abs(power), limit, out=np.ones(len(power)), where=limit > 0)
    return np.where(np.isfinite(limit), share, np.nan)


def _heatmap(
    names: Iterable[str], z: np.ndarray, timeline: Timeline, unit: str, scale: dict[str, Any]
) -> Figure:
    """``z`` has a row for each name, and a column for each bucket of ``timeline.detail``."""
    labels = _distinct([truncated(str(name), 80) for name in names])
    height = min(max(26 * len(labels), 90), 744)
    trace = {
        "type": "heatmap",
        "x": timeline.detail.edges,
        "y": [text(label) for label in labels],
        "z": z,
        "ygap": 1 if len(labels) <= 80 else 0,
        "hoverongaps": False,
        "hovertemplate": f"%{{y}}<br>%{{x}}<br>%{{z:,.3~r}} {unit}<extra></extra>",
        "colorbar": {"ticksuffix": f" {unit}", "len": min(height, 200), **_COLOUR_BAR},
    }
    return figure(
        [trace | scale],
        height + 80,
        xaxis=time_axis(timeline),
        yaxis=name_axis(labels, height // 12),
        hovermode="closest",
        margin={"l": 80, "r": 16, "t": 36, "b": 44},
        hoverlabel={"bgcolor": "white", "bordercolor": style.BASELINE, "font": {"color": "#222"}},
    )


def _distinct(labels: list[str]) -> list[str]:
    """Names that are the same once truncated would share a row."""
    if len(set(labels)) == len(labels):
        return labels
    return [f"{number}. {label}" for number, label in enumerate(labels, 1)]
