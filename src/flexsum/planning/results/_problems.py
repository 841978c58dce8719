"""The rows that were skipped, and the devices that did not get what they asked for."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints
from flexsum.common.tables import TEXT
from flexsum.common.words import count, figure
from flexsum.planning._request import Request
from flexsum.planning.devices import THERMAL
from flexsum.planning.inputs import as_text, stamps
from flexsum.planning.results._audit import Findings
from flexsum.planning.results._explain import limit_name

OUT_OF_REACH = "cannot reach the target whatever the limits"


def problems_table(request: Request, *parts: pd.DataFrame) -> pd.DataFrame:
    """The skipped rows, followed by ``parts``."""
    skipped = request.skipped
    first = _table(request, skipped, "skipped", skipped["arrival"], np.nan, skipped["reason"])
    return pd.concat([first, *parts], ignore_index=True)


def _table(
    request: Request,
    rows: pd.DataFrame,
    problem: str,
    time: Any,
    amount: Any,
    reason: Sequence[str],
) -> pd.DataFrame:
    columns = {
        "id": as_text(rows["id"]).array,
        "problem": pd.array([problem] * len(rows), TEXT),
        "source": as_text(rows["source"]).array,
        "line": pd.array(rows["line"].to_numpy(), "Int64"),
        "time": stamps(time, request.grid.zone),
        "amount_kwh": np.broadcast_to(amount, len(rows)),
        "reason": pd.array(list(reason), TEXT),
    }
    return pd.DataFrame(columns)


def _of_rows(request: Request, rows: Ints, *columns: Any) -> pd.DataFrame:
    return _table(
        request, request.devices.table.frame[["id", "source", "line"]].iloc[rows], *columns
    )


def short_devices(request: Request, shortfall: Floats, cut: Floats, culprit: Ints) -> pd.DataFrame:
    """``cut`` is the part of each shortfall that the limit on node ``culprit`` caused."""
    devices, rows = request.devices, np.flatnonzero(shortfall > 0)
    limits = {node: limit_name(request, node) for node in np.unique(culprit[culprit >= 0]).tolist()}
    hours = (devices.departure - devices.arrival) / request.grid.step * request.grid.hours

    alone = (devices.previous < 0) & (devices.following < 0) & (devices.kind != THERMAL)
    wanted = devices["target_kwh"] - devices["initial_kwh"]

    def out_of_reach(row: int, missing: float) -> str:
        most = f"{figure(devices['max_kw'][row])} kW for {figure(hours[row])} h"
        if least := devices["min_kw"][row]:
            most += f", in whole steps of at least {figure(least)} kW,"
        if alone[row] and wanted[row] >= missing * (1 - 1e-9):
            gets = figure(max(wanted[row] - missing, 0.0))
            return f"it needs {figure(wanted[row])} kWh, and {most} gives {gets} kWh"
        goal = "its target" if devices.following[row] < 0 else "what its next trip and target need"
        return f"even {most} leaves it {figure(missing)} kWh below {goal}"

    def reason(row: int) -> str:
        causes = []
        if (own := shortfall[row] - cut[row]) > 1e-9 * shortfall[row]:
            causes.append(out_of_reach(row, own))
        if cut[row] > 0:
            limit = limits.get(culprit[row], "the limits")
            causes.append(f"{figure(cut[row])} kWh do not fit under {limit}")
        return "; ".join(causes)

    reasons = [*map(reason, rows.tolist())]
    return _of_rows(request, rows, "short", devices.departure[rows], shortfall[rows], reasons)


def _start_outside(request: Request) -> Floats:
    """How far each device starts outside its band, in kWh; negative if below."""
    devices = request.devices

    def beyond(initial: str, low: str, high: str) -> Floats:
        return devices[initial] - np.clip(devices[initial], devices[low], devices[high])

    mass = np.where(devices.cooling, -1, 1) * devices["heat_capacity_kwh_per_k"]
    stored = beyond("initial_kwh", "min_kwh", "capacity_kwh")
    start = np.where(devices.room, mass * beyond("initial_c", "min_c", "max_c"), stored)
    return np.where(devices.previous < 0, np.nan_to_num(start), 0.0)


def strayed_devices(request: Request, findings: Findings) -> list[pd.DataFrame]:
    """The devices that end above their target, and those that are ever outside their band."""
    devices, grid, start = request.devices, request.grid, _start_outside(request)
    above = np.flatnonzero(findings.surplus > 0)
    reasons = ["it cannot come down to its highest target by departure"] * len(above)
    surplus = findings.surplus[above]
    later = np.abs(findings.outside) > np.abs(start) * (1 + 1e-9)
    worst = np.where(later, findings.outside, start)
    rows = np.flatnonzero(worst)
    time = np.where(later, grid.start + findings.outside_step * grid.step, 0)
    time = np.where(later, np.maximum(time, devices.arrival), devices.arrival)

    def reason(row: int) -> str:
        below = (worst[row] < 0) != devices.cooling[row]
        if devices.room[row]:
            kelvin = abs(worst[row]) / devices["heat_capacity_kwh_per_k"][row]
            how = f"{figure(kelvin)} K {'below min_c' if below else 'above max_c'}"
        else:
            edge = "below min_kwh" if below else "above capacity_kwh"
            how = f"{figure(abs(worst[row]))} kWh {edge}"
        if not later[row]:
            return f"it starts {how}"
        cause = "the weather or the draw" if devices.kind[row] == THERMAL else "its losses"
        return f"it goes up to {how}: it cannot make up for {cause}"

    why = [*map(reason, rows.tolist())]
    return [
        _of_rows(request, above, "above_target", devices.departure[above], surplus, reasons),
        _of_rows(request, rows, "outside_bounds", time[rows], np.abs(worst[rows]), why),
    ]


def shortfall_notes(request: Request, own: Floats) -> list[str]:
    """Warnings of skipped rows, and of the shortfall that no limit causes."""
    notes = []
    if len(request.skipped):
        skipped = count(len(request.skipped), "row")
        notes.append(f"{skipped} in the range planned had to be skipped: see the problems.")
    if len(rows := np.flatnonzero(own > 0)):
        notes.append(
            f"{count(len(rows), 'device')} {OUT_OF_REACH}, "
            f"and will be {figure(own.sum())} kWh short: {request.devices.names(rows)}."
        )
    return notes


def straying_notes(request: Request, findings: Findings, slow: bool) -> list[str]:
    notes: list[str] = []
    table, start = request.devices.table, _start_outside(request)
    pace = "as the limits allow, by departure" if slow else "as fast as they can"
    table.warn(start != 0, f"Devices start outside their bounds, and return {pace}", notes)
    later = np.abs(findings.outside) > np.abs(start) * (1 + 1e-9)
    table.warn(later, "Devices cannot be kept within their bounds at all times", notes)
    table.warn(findings.surplus > 0, "Devices end above their highest target", notes)
    return notes
