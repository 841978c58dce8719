"""Audit schedules, measure them beside the baseline, and make the `Plan`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, StayChunk
from flexsum.common.errors import Infeasible
from flexsum.common.tables import TEXT
from flexsum.common.words import figure
from flexsum.planning._claims import Claims
from flexsum.planning._request import Request
from flexsum.planning.devices import KINDS
from flexsum.planning.inputs import NUMBERS, stamps
from flexsum.planning.model import Answer, Bounds, Effort
from flexsum.planning.results._audit import Findings, audit
from flexsum.planning.results._baseline import baseline_chunks
from flexsum.planning.results._bill import bill
from flexsum.planning.results._explain import blame
from flexsum.planning.results._meter import Reading, read_meters
from flexsum.planning.results._plan import Plan
from flexsum.planning.results._problems import (
    problems_table,
    short_devices,
    shortfall_notes,
    strayed_devices,
    straying_notes,
)
from flexsum.sets import Fleet, envelopes

FORMAT = 1


@dataclass(frozen=True)
class Draft:
    """Schedules that have not been audited yet."""

    chunks: Callable[[], Iterator[StayChunk]]
    claims: Claims
    unreachable: Floats  # by row: the shortfall that no limit causes
    fleet: Fleet | None  # without limits, if it is in this process
    method: str
    gap: float | None
    proven: bool


def draft_of(answer: Answer) -> Draft:
    bounds, solution = answer.bounds, answer.solution
    gap = float(solution.gap) if np.isfinite(solution.gap) else None
    quality = solution.method, gap, solution.status == "optimal"
    return Draft(answer.chunks, answer.claims(), out_of_reach(bounds), bounds.fleet, *quality)


def out_of_reach(bounds: Bounds) -> Floats:
    """By row, the shortfall that no limit causes."""
    unreachable = np.zeros(len(bounds.rows))
    unreachable[bounds.rows] = np.maximum(bounds.lacking, 0.0)
    return unreachable


def baseline_reading(request: Request) -> Reading:
    devices, tree = request.devices, request.limits
    span = devices.first, devices.last, request.grid.size
    return read_meters(baseline_chunks(request), tree, tree.meters, *span)


class Finisher:
    """Makes plans of one case. The baseline and the explanations are worked out once."""

    def __init__(self, request: Request, effort: Effort, objective: str, strict: bool) -> None:
        self.request, self.effort, self.strict = request, effort, strict
        self.settings = request.settings | {"objective": objective, "tolerance": effort.tolerance}
        usual = self._baseline()
        self.baseline_kw = usual.loads.fleet / request.grid.hours + 0.0
        self.baseline_cost = bill(request, usual)
        self._blamed: tuple[Floats, Any] | None = None

    def _baseline(self) -> Reading:
        return baseline_reading(self.request)

    def _audit(self, draft: Draft) -> Findings:
        return audit(self.request, self._counted(draft.chunks()), draft.claims)

    def _envelope(self, draft: Draft) -> pd.DataFrame | None:
        return None if draft.fleet is None else envelope_table(self.request, draft.fleet)

    def _counted(self, chunks: Iterator[StayChunk]) -> Iterator[StayChunk]:
        done = 0
        for chunk in chunks:
            self.effort.tell("Auditing the schedules", done / len(self.request.devices))
            done += len(chunk.rows)
            yield chunk

    def _blame(self, findings: Findings, cut: Floats) -> Any:
        if self._blamed is None or not np.allclose(self._blamed[0], cut, rtol=1e-6, atol=1e-9):
            if cut.any():
                self.effort.tell("Explaining the shortfall")
            self._blamed = cut, blame(self.request, findings.reading.loads, cut)
        return self._blamed[1]

    def plan(self, draft: Draft, notes: tuple[str, ...] = (), **extra: Any) -> Plan:
        """The audited plan. ``extra`` goes into its summary."""
        request, grid = self.request, self.request.grid
        findings = self._audit(draft)
        shortfall, delivered = findings.shortfall, findings.reading.delivered
        by_limits = draft.claims.shortfall > draft.unreachable * (1 + 1e-9)
        cut = np.where(by_limits, np.maximum(shortfall - draft.unreachable, 0.0), 0.0)
        culprit, explanations, reasons = self._blame(findings, cut)
        reasons = [*shortfall_notes(request, shortfall - cut), *reasons]
        if self.strict and shortfall.any():
            raise _refusal(shortfall, reasons[bool(len(request.skipped)) :], explanations)
        slow = draft.claims.slow_to_fill or draft.claims.slow_to_empty
        strays = straying_notes(request, findings, slow)
        power = findings.reading.loads.fleet / grid.hours + 0.0
        summary = {
            "format": FORMAT,
            "status": ("short" if shortfall.any() else "optimal") if draft.proven else "feasible",
            "devices": len(request.devices),
            "rows_skipped": len(request.skipped),
            "steps": grid.size,
            "energy_kwh": float(delivered.sum()),
            "shortfall_kwh": float(shortfall.sum()),
            "cost": bill(request, findings.reading),
            "baseline_cost": self.baseline_cost,
            "peak_kw": float(power.max()),
            "baseline_peak_kw": float(self.baseline_kw.max()),
            "gap": draft.gap,
            "currency": request.currency,
            "warnings": [*request.notes, *reasons, *strays, *notes],
            "method": draft.method,
            "explanations": explanations,
        }
        price = np.nan if request.tariff is None else request.tariff.price
        profile = {"power_kw": power, "baseline_kw": self.baseline_kw, "price_per_kwh": price}
        short = request, shortfall, cut, culprit
        return Plan(
            *(summary | extra, self.settings, grid, request.limits),
            (request.devices.first, request.devices.last),
            pd.DataFrame({"time": grid.times} | profile),
            lambda: devices_table(request, delivered, shortfall),
            lambda: problems_table(
                request,
                short_devices(*short),
                *strayed_devices(request, findings),
            ),
            draft.chunks,
            lambda: self._envelope(draft),
        )


def _refusal(shortfall: Floats, reasons: list[str], explained: list[dict[str, Any]]) -> Infeasible:
    text = f"{figure(shortfall.sum())} kWh cannot be delivered, and --strict (strict=) is set."
    side, group = ("upper", explained[0]["group"]) if explained else (None, None)
    excess = float(shortfall.sum())
    return Infeasible(" ".join([text, *reasons]), side=side, group=group, excess=excess)


def devices_table(request: Request, delivered: Floats, shortfall: Floats) -> pd.DataFrame:
    devices, zone = request.devices, request.grid.zone
    frame, by_energy = devices.table.frame, ~np.isnan(devices["energy_kwh"])
    columns = {
        "id": frame["id"],
        "kind": pd.array(KINDS, TEXT).take(devices.kind),
        "group": devices.table.text("group"),
        "arrival": stamps(devices.arrival, zone),
        "departure": stamps(devices.departure, zone),
        "max_kw": devices["max_kw"],
        "discharge_kw": devices["discharge_kw"],
    }
    for name in frame.columns.difference(list(columns), sort=False):
        columns[name] = frame[name]
        if name in NUMBERS:
            columns[name] = np.where(by_energy, devices.table.numbers(name), devices[name])
    return pd.DataFrame(columns | {"delivered_kwh": delivered, "shortfall_kwh": shortfall})


def envelope_table(request: Request, fleet: Fleet) -> pd.DataFrame:
    return table_of_envelopes(request, *envelopes(fleet))


def table_of_envelopes(
    request: Request, least: Floats, most: Floats, emptiest: Floats, fullest: Floats
) -> pd.DataFrame:
    hours = request.grid.hours
    columns = {"min_kw": least / hours, "max_kw": most / hours}
    columns |= {"min_kwh": emptiest, "max_kwh": fullest}
    return pd.DataFrame({"time": request.grid.times} | {k: v + 0.0 for k, v in columns.items()})
