"""What the figures share. They are plain dicts, since importing plotly would take too long."""

from __future__ import annotations

import html
from typing import Any

import numpy as np

from flexsum.report._timeline import Timeline

# In plotly's JSON schema.
Figure = dict[str, Any]
Trace = dict[str, Any]
AxisLayout = dict[str, Any]

PLAN, BASELINE, LIMIT, PRICE = "#1565a7", "#98a2ad", "#c8372d", "#b97a10"
PLAN_FILL, BASELINE_FILL, BAND = "rgba(21,101,167,.22)", "rgba(152,162,173,.2)", "#d9ece4"
_GRID = "#e9edf1"


def figure(traces: list[Trace], height: int, **layout: object) -> Figure:
    common = {
        "height": height,
        "margin": {"l": 80, "r": 16, "t": 34, "b": 44},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#39434e"},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "hovermode": "x unified",
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
    }
    return {"data": traces, "layout": common | layout}


def stairs(
    name: str, x: np.ndarray, y: np.ndarray, colour: str, *, dash: str = "solid", **more: object
) -> Trace:
    """A line that holds each value until the next ``x``."""
    line = {"shape": "hv", "color": colour, "width": 1.6, "dash": dash}
    return {"type": "scatter", "mode": "lines", "name": name, "x": x, "y": y, "line": line} | more


def value_axis(title: str, **more: object) -> AxisLayout:
    return {
        "title": {"text": text(title), "font": {"size": 12}, "standoff": 12},
        "gridcolor": _GRID,
        "zerolinecolor": "#c5ccd4",
        "hoverformat": ",.4~r",
        "fixedrange": True,
        "automargin": True,
        "ticklabelstandoff": 5,
        "separatethousands": True,
        "exponentformat": "none",
    } | more


def time_axis(timeline: Timeline | None = None, **more: object) -> AxisLayout:
    """With a timeline, the axis opens on the part that is shown in detail."""
    axis: AxisLayout = {
        "type": "date",
        "gridcolor": _GRID,
        "hoverformat": "%a %-d %b %Y, %H:%M",
    }
    if timeline is not None:
        axis["range"] = timeline.detail.edges[[0, -1]].tolist()
    return axis | more


def name_axis(names: list[str], most_ticks: int) -> AxisLayout:
    """Rows from the top down. Long names are cut here, and are whole under the pointer."""
    shown = names[:: -(-len(names) // most_ticks)]
    return {
        "type": "category",
        "autorange": "reversed",
        "automargin": True,
        "fixedrange": True,
        "showgrid": False,
        "tickvals": [text(name) for name in shown],
        "ticktext": [text(truncated(name, 22)) + " " for name in shown],
        "tickfont": {"size": 10},
        "ticks": "",
    }


def text(name: object) -> str:
    """Plotly reads tags in any label, so a user's text is escaped."""
    return html.escape(str(name), quote=False)


def truncated(words: str, most: int) -> str:
    return words if len(words) <= most else words[: most - 1] + "…"
