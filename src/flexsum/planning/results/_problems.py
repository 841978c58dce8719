"""The rows that were skipped, and the devices that did not get what they asked for."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints, Mask
from flexsum.common.tables import TEXT
from flexsum.common.words import count, figure
from flexsum.planning._request import Request
from flexsum.planning.devices import DEVICE_KINDS, DeviceTable
from flexsum.planning.inputs import ADDRESS, as_text, stamps
from flexsum.planning.model import stores_of
from flexsum.planning.results._audit import Findings
from flexsum.planning.results._explain import Blame

OUT_OF_REACH = "cannot reach the target whatever the limits"
_ROUNDING = 1e-9  # relative: amounts of energy that differ by less are the same


def problems_table(request: Request, *parts: pd.DataFrame) -> pd.DataFrame:
    """The table of `Plan.problems`: the skipped rows, ``parts``, and assumed and overdue stays.

    The last bring further columns, from which their charging profiles are made.
    """
    skipped, overdue = request.skipped, request.overdue
    first = _table(request, skipped, "skipped", skipped["arrival"], np.nan, skipped["reason"])
    if len(assumed := request.assumed):
        facts = assumed["departure"], assumed["energy_kwh"], assumed["reason"]
        parts += (_table(request, assumed, "assumed", *facts),)
    if len(overdue):
        reason = ["its departure has passed, but it may still be plugged in"] * len(overdue)
        last = _table(request, overdue, "overdue", overdue["departure"], np.nan, reason)
        parts += (
            last.assign(**{name: overdue[name].array for name in ("group", "max_kw", *ADDRESS)}),
        )
    return pd.concat([first, *parts], ignore_index=True)


def _table(
    request: Request,
    rows: pd.DataFrame,
    problem: str,
    time: Ints,
    amount: Floats | float,
    reason: Sequence[str],
) -> pd.DataFrame:
    """A line for each of ``rows``, which have an id, a source and a line. ``amount`` is in kWh."""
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


def _origins(devices: DeviceTable, rows: Ints) -> pd.DataFrame:
    return devices.table.frame[["id", "source", "line"]].iloc[rows]


def short_devices(
    request: Request, shortfall: Floats, cut: Floats, blamed: Blame | None = None
) -> pd.DataFrame:
    """The devices that miss their target, and why. The arrays are by row, (N,).

    ``cut`` is the part of each ``shortfall`` (kWh stored) that is due to the limits.
    """
    devices, rows, hours = request.devices, np.flatnonzero(shortfall > 0), request.devices.hours

    def reason(row: int) -> str:
        causes = []
        if (own := shortfall[row] - cut[row]) > _ROUNDING * shortfall[row]:
            supply = f"{figure(devices['max_kw'][row])} kW for {figure(hours[row])} h"
            if devices["curve_number"][row] >= 0:
                supply = f"following its curve for {figure(hours[row])} h"
            if least := devices["min_kw"][row]:
                supply += f", in whole steps of at least {figure(least)} kW,"
            causes.append(
                DEVICE_KINDS[devices.kind[row]].shortfall_reason(devices, row, own, supply)
            )
        if cut[row] > 0 and blamed is not None:
            limit = blamed.names.get(blamed.culprit[row], "the limits")
            causes.append(f"{figure(cut[row])} kWh do not fit under {limit}")
        return "; ".join(causes)

    lines = devices.departure[rows], shortfall[rows], [*map(reason, rows.tolist())]
    return _table(request, _origins(devices, rows), "short", *lines)


def _worst_violation(devices: DeviceTable, findings: Findings) -> tuple[Floats, Mask]:
    """By row, the kWh above its bounds at arrival (negative if below), and if it is worse later."""
    start, rows = np.zeros(len(devices)), devices.sequence
    stores = stores_of(devices, rows)
    start[rows] = stores.initial - np.clip(stores.initial, stores.floor, stores.ceiling)
    start[devices.previous >= 0] = 0.0
    return start, np.abs(findings.outside) > np.abs(start) * (1 + _ROUNDING)


def strayed_devices(request: Request, findings: Findings) -> list[pd.DataFrame]:
    """The devices that are not ready in time, end above their target, or leave their bounds."""
    devices, grid = request.devices, request.grid
    above = np.flatnonzero(findings.surplus > 0)
    reasons = ["it cannot come down to its highest target by departure"] * len(above)
    too_full = devices.departure[above], findings.surplus[above], reasons
    start, later = _worst_violation(devices, findings)
    worst = np.where(later, findings.outside, start)
    rows = np.flatnonzero(worst)
    time = np.maximum(grid.start + later * findings.outside_step * grid.step, devices.arrival)

    def reason(row: int) -> str:
        how, cause = DEVICE_KINDS[devices.kind[row]].violation(devices, row, worst[row])
        return (
            f"it goes up to {how}: it cannot make up for {cause}"
            if later[row]
            else f"it starts {how}"
        )

    outside = time[rows], np.abs(worst[rows]), [*map(reason, rows.tolist())]
    late = np.flatnonzero(findings.unready)
    unready = devices["ready_at"][late].astype(np.int64), findings.unready[late]
    return [
        _table(
            request,
            _origins(devices, late),
            "not_ready",
            *unready,
            ["it is below ready_kwh at ready_by"] * len(late),
        ),
        _table(request, _origins(devices, above), "above_target", *too_full),
        _table(request, _origins(devices, rows), "outside_bounds", *outside),
    ]


def shortfall_notes(request: Request, own: Floats) -> list[str]:
    """Warnings of skipped rows, and of ``own``: the kWh short, (N,), that no limit causes."""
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
    """Warnings for `strayed_devices`. ``slow`` says that limits held back their return."""
    notes: list[str] = []
    table, (start, later) = request.devices.table, _worst_violation(request.devices, findings)
    pace = "as the limits allow, by departure" if slow else "as fast as they can"
    table.warn(start != 0, f"Devices start outside their bounds, and return {pace}", notes)
    table.warn(later, "Devices cannot be kept within their bounds at all times", notes)
    table.warn(findings.unready > 0, "Devices cannot reach ready_kwh by ready_by", notes)
    table.warn(findings.surplus > 0, "Devices end above their highest target", notes)
    return notes
