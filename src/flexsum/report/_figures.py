"""The figures that show the fleet as a whole."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from flexsum.common.errors import InputError
from flexsum.planning import Plan, Replay
from flexsum.report import _style as style
from flexsum.report._style import AxisLayout, Figure, Trace, figure, stairs, time_axis, value_axis
from flexsum.report._timeline import Timeline

if TYPE_CHECKING:
    import plotly.graph_objects as go


def plot(plan: Plan | Replay) -> go.Figure:
    """Draw the fleet's power in kW against the baseline and the limits, above the price per kWh.

    Args:
        plan: A plan or a replay. For an offer, give one of its plans.

    Returns:
        A plotly figure: a notebook shows it, and elsewhere its ``show()`` does.

    Raises:
        InputError: ``plan`` is something else.
    """
    import plotly.graph_objects as go

    if isinstance(plan, Replay):
        plan = plan.plan
    if not isinstance(plan, Plan):
        raise InputError(f"plot takes a Plan or a Replay, not {type(plan).__name__}.")
    return go.Figure(power(plan, Timeline(plan))).update_layout(template="none")


def power(plan: Plan, timeline: Timeline) -> Figure:
    """The main figure: the fleet's power over the whole horizon."""
    axis, profile = timeline.whole, timeline.profile
    limits = plan.group_load(None)
    traces = _against_limits(
        axis.edges,
        axis.stairs(profile["baseline_kw"]),
        axis.stairs(profile["power_kw"]),
        axis.stairs(limits["import_kw"]),
        axis.stairs(-limits["export_kw"]),
    )
    price = axis.stairs(profile["price_per_kwh"])
    return _over_price(plan, traces, axis.edges, price, 440, time_axis(timeline))


def daily_peaks(plan: Plan, timeline: Timeline) -> Figure:
    """Each local day's highest power."""
    table = timeline.profile.join(plan.group_load(None)[["import_kw"]])
    days = table.drop(columns="time").groupby(timeline.times.tz_localize(None).normalize()).max()
    series = (days[name].to_numpy() for name in ("baseline_kw", "power_kw", "import_kw"))
    traces = _against_limits(days.index.strftime("%Y-%m-%d").to_numpy(str), *series)
    for trace in traces[:2]:
        trace |= {
            "mode": "markers",
            "fill": "none",
            "marker": {"size": 4.5, "color": trace["line"]["color"]},
        }
    xaxis = time_axis(hoverformat="%a %-d %b %Y")
    return figure(
        traces, 280, xaxis=xaxis, yaxis=value_axis("Peak of the day, kW", rangemode="tozero")
    )


def average_day(plan: Plan, timeline: Timeline) -> Figure:
    """The mean power and price by time of day."""
    clock = timeline.times.tz_localize(None)
    day = pd.Timestamp("2000-01-01")
    mean = timeline.profile.drop(columns="time").groupby(day + (clock - clock.normalize())).mean()
    mean.loc[day + pd.Timedelta(days=1)] = mean.iloc[-1]
    x = mean.index.strftime("%Y-%m-%d %H:%M:%S").to_numpy(str)
    traces = _against_limits(x, mean["baseline_kw"].to_numpy(), mean["power_kw"].to_numpy())
    xaxis = time_axis(tickformat="%H:%M", hoverformat="%H:%M")
    return _over_price(plan, traces, x, mean["price_per_kwh"].to_numpy(), 340, xaxis)


def flexibility(plan: Plan, timeline: Timeline) -> Figure | None:
    """The envelopes. Energy is drawn relative to the plan, which keeps it readable for a year."""
    envelope = plan.envelope
    if envelope is None:
        return None
    axis, kw = timeline.whole, timeline.profile["power_kw"]
    taken = kw.cumsum() * (timeline.step / pd.Timedelta(hours=1))

    def band(names: tuple[str, str], low: pd.Series, high: pd.Series, **more: str) -> list[Trace]:
        edge: Trace = {"showlegend": False, **more}
        return [
            stairs(names[0], axis.edges, axis.stairs(low), "#6fae93", **edge),
            stairs(names[1], axis.edges, axis.stairs(high), "#6fae93", **edge)
            | {"fill": "tonexty", "fillcolor": style.BAND},
        ]

    traces = band(("Least power", "Most power"), envelope["min_kw"], envelope["max_kw"])
    traces.append(stairs("Plan", axis.edges, axis.stairs(kw), style.PLAN, showlegend=False))
    behind, ahead = envelope["min_kwh"] - taken, envelope["max_kwh"] - taken
    traces += band(("Could be behind by", "Could be ahead by"), behind, ahead, yaxis="y2")
    return figure(
        traces,
        420,
        xaxis=time_axis(timeline, anchor="y2"),
        yaxis=value_axis("Power, kW", domain=[0.54, 1]),
        yaxis2=value_axis("Energy against plan, kWh", domain=[0, 0.46], zerolinecolor=style.PLAN),
        margin={"l": 80, "r": 16, "t": 28, "b": 44},
    )


def _against_limits(
    x: np.ndarray, baseline: np.ndarray, planned: np.ndarray, *limits: np.ndarray
) -> list[Trace]:
    """The baseline, the plan, and whichever of the import and export limits is set, in kW."""
    traces = [
        stairs(
            "Baseline", x, baseline, style.BASELINE, fill="tozeroy", fillcolor=style.BASELINE_FILL
        ),
        stairs("Plan", x, planned, style.PLAN, fill="tozeroy", fillcolor=style.PLAN_FILL),
    ]
    for name, limit in zip(("Import limit", "Export limit"), limits, strict=False):
        if np.isfinite(limit).any():
            traces.append(stairs(name, x, limit, style.LIMIT, dash="dash"))
    return traces


def _over_price(
    plan: Plan,
    traces: list[Trace],
    x: np.ndarray,
    price: np.ndarray,
    height: int,
    xaxis: AxisLayout,
) -> Figure:
    """A figure of ``traces``, with a panel of prices below if there are any."""
    if np.isnan(price).all():
        return figure(traces, height - 80, xaxis=xaxis, yaxis=value_axis("Power, kW"))
    return figure(
        [*traces, stairs("Price", x, price, style.PRICE, yaxis="y2")],
        height,
        xaxis=xaxis | {"anchor": "y2"},
        yaxis=value_axis("Power, kW", domain=[0.3, 1]),
        yaxis2=value_axis(f"{plan.summary['currency'] or 'Price'}/kWh", domain=[0, 0.24], nticks=4),
        hoversubplots="axis",
    )
