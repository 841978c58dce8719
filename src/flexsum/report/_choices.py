"""Figures of one thing that the reader chooses: a battery's charge, and a group's currents."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from flexsum.planning import Plan
from flexsum.planning.results import chunks_with, phase_loads_of
from flexsum.report import _style as style
from flexsum.report._style import Figure, Trace, figure, stairs, time_axis, truncated, value_axis
from flexsum.report._timeline import Timeline

_MAX_BATTERIES, _MAX_GROUPS = 100, 30
_LINES = {"L1": "#1565a7", "L2": "#b97a10", "L3": "#3d8f6b"}
_DEFAULTS = {
    "capacity_kwh": np.nan,
    "initial_kwh": 0.0,
    "trip_kwh": 0.0,
    "charge_efficiency": 1.0,
    "discharge_efficiency": 1.0,
    "loss_per_hour": 0.0,
}
_HOUR = pd.Timedelta(hours=1)


class Choice(NamedTuple):
    """Each trace's ``meta`` is its place in ``names``, which are chosen from ``total``."""

    figure: Figure
    names: list[str]
    total: int


def _choice(traces: dict[str, list[Trace]], count: int, timeline: Timeline, **y: object) -> Choice:
    data = [
        trace | {"meta": place, "visible": place == 0}
        for place, own in enumerate(traces.values())
        for trace in own
    ]
    drawn = figure(data, 280, xaxis=time_axis(timeline), **y)
    return Choice(drawn, [truncated(name, 80) for name in traces], count)


def state_of_charge(plan: Plan, timeline: Timeline) -> Choice | None:
    """For the cars and batteries of known capacity, those left shortest first."""
    table, axis = plan.devices, timeline.detail
    rows = table.reindex(columns=list(_DEFAULTS)).astype(float).fillna(_DEFAULTS)
    known = table["kind"].isin(["ev", "battery"]) & rows["capacity_kwh"].between(1e-9, 1e12)
    present = timeline.present(table)
    if not (known & present).any():
        return None
    name = (table["vehicle"].fillna(table["id"]) if "vehicle" in table else table["id"]).astype(str)
    short = table["shortfall_kwh"][known & present].sort_values(ascending=False, kind="stable")
    names = name[short.index].unique()
    chosen = np.flatnonzero(known & name.isin(names[:_MAX_BATTERIES]))
    lines = pd.concat(chunk[chunk["row"].isin(chosen)] for chunk in chunks_with(plan, chosen))
    schedule = lines.groupby("row")
    chosen = chosen[np.argsort(table["arrival"].to_numpy("datetime64[us]")[chosen], kind="stable")]
    percent = {own: np.full(axis.end - axis.first + 1, np.nan) for own in names[:_MAX_BATTERIES]}
    stored: dict[str, float] = {}
    for row, stay in zip(chosen, table.iloc[chosen].itertuples(), strict=True):
        own, battery, steps = name.iloc[row], rows.iloc[row], schedule.get_group(row)
        opening = stored[own] - battery["trip_kwh"] if own in stored else battery["initial_kwh"]
        levels = _levels(battery, opening, steps, stay.arrival, stay.departure, timeline.step)
        stored[own] = levels[-1]
        edge = timeline.columns(steps["time"])[0] + np.arange(len(levels))
        inside = (edge >= 0) & (edge < len(percent[own]))
        percent[own][edge[inside]] = 100 * levels[inside] / battery["capacity_kwh"]
    line: Trace = {"line": {"color": style.PLAN, "width": 1.8}, "showlegend": False}
    traces = {
        own: [
            stairs("State of charge", axis.edges, np.append(y[: -1 : axis.stride], y[-1]), "")
            | line
        ]
        for own, y in percent.items()
    }
    return _choice(traces, len(names), timeline, yaxis=value_axis("Charge, %", range=[0, 103]))


def _levels(
    battery: pd.Series,
    opening: float,
    steps: pd.DataFrame,
    arrival: pd.Timestamp,
    departure: pd.Timestamp,
    step: pd.Timedelta,
) -> np.ndarray:
    """The kWh stored before a stay's first step, and after each."""
    drawn = steps["power_kw"].to_numpy() * (step / _HOUR)
    gained = drawn * np.where(
        drawn > 0, battery["charge_efficiency"], 1 / battery["discharge_efficiency"]
    )
    hours = ((steps["time"] + step).clip(upper=departure) - steps["time"].clip(arrival)) / _HOUR
    levels = [opening]
    for kept, added in zip((1 - battery["loss_per_hour"]) ** hours, gained, strict=True):
        levels.append(kept * levels[-1] + added)
    return np.array(levels)


def phase_currents(plan: Plan, timeline: Timeline, groups: list[str]) -> Choice | None:
    """For the fleet and its busiest groups. None if phases play no part."""
    found = phase_loads_of(plan, groups, _MAX_GROUPS)
    if found is None:
        return None
    axis, traces = timeline.detail, {}
    for group, load in found.groupby("group", sort=False, dropna=False):
        columns = load[["l1_a", "l2_a", "l3_a", "import_a", "export_a"]].to_numpy(float)
        amps = timeline.in_detail(load["time"], columns.T)
        own = [
            stairs(line, axis.edges, axis.stairs(values), colour)
            for (line, colour), values in zip(_LINES.items(), amps, strict=False)
        ]
        limits = {"Import limit": amps[3]} | (
            {"Export limit": -amps[4]} if (amps < 0).any() else {}
        )
        own += [
            stairs(label, axis.edges, axis.stairs(limit), style.LIMIT, dash="dash")
            for label, limit in limits.items()
            if np.isfinite(limit).any()
        ]
        traces["The whole fleet" if pd.isna(group) else f"Group {group}"] = own
    yaxis = value_axis("Current, A", rangemode="tozero")
    return _choice(traces, len(plan.groups) + 1, timeline, yaxis=yaxis) if traces else None
