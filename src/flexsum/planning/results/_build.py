"""Audit schedules, measure them beside the baseline, and make the `Plan`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, StayChunk
from flexsum.common.errors import Infeasible
from flexsum.common.tables import TEXT
from flexsum.common.words import figure, option
from flexsum.planning._claims import Claims
from flexsum.planning._request import Request
from flexsum.planning.devices import KINDS, NUMBERS, beyond_minimum
from flexsum.planning.inputs import stamps
from flexsum.planning.model import Model
from flexsum.planning.results._audit import Findings, audit
from flexsum.planning.results._baseline import baseline_chunks
from flexsum.planning.results._bill import Bill
from flexsum.planning.results._explain import Blame, blame
from flexsum.planning.results._meter import Reading, reading_of
from flexsum.planning.results._plan import Plan
from flexsum.planning.results._problems import (
    problems_table,
    short_devices,
    shortfall_notes,
    strayed_devices,
    straying_notes,
)
from flexsum.solvers import Options, Solution, relative_gap

FORMAT = 1


def baseline_reading(request: Request) -> Reading:
    return reading_of(request, baseline_chunks(request), request.limits.meters)


def _costs(request: Request, reading: Reading) -> tuple[Bill | None, float | None]:
    """The bill, and the cost, which also has wear and starts. None if there are no prices."""
    if request.billing is None:
        return None, None
    bill = Bill(request.billing, reading.loads, request.limits.meters)
    wear = float(request.devices["wear_per_kwh"] @ reading.discharged)
    return bill, bill.cost + wear + reading.start_cost


class PlanBuilder:
    """Makes the plans of one request. The baseline and the explanations are worked out once.

    Args:
        request: What was asked.
        options: For progress, and for the solves that explain a shortfall.
        objective: What the plans minimise, for their settings.
        strict: Raise `Infeasible` for a plan that leaves a device short.
        baseline: The reading of the uncontrolled schedules, if it was taken elsewhere.
    """

    def __init__(
        self,
        request: Request,
        options: Options,
        objective: str,
        strict: bool,
        baseline: Reading | None = None,
    ) -> None:
        self.request, self.options, self.strict = request, options, strict
        self.settings = request.settings | {"objective": objective, "tolerance": options.tolerance}
        usual = baseline or baseline_reading(request)
        self.baseline_kw = usual.loads.fleet / request.grid.hours + 0.0
        self.baseline_bill, self.baseline_cost = _costs(request, usual)
        self.baseline_peak_kw = usual.peak_kw(request.grid)
        self._blamed: tuple[Floats, Blame] | None = None

    def audit(self, chunks: Iterator[StayChunk], claims: Claims) -> Findings:
        """The audit, with reports of its progress."""

        def counted() -> Iterator[StayChunk]:
            done = 0
            for chunk in chunks:
                self.options.tell("Auditing the schedules", done / len(self.request.devices))
                done += len(chunk.rows)
                yield chunk

        return audit(self.request, counted(), claims)

    def of_model(self, model: Model, solution: Solution, notes: tuple[str, ...] = ()) -> Plan:
        """Audit a solution whose schedules are in this process, and make its plan."""
        chunks, claims = partial(model.chunks, solution.dispatch), model.claims(solution.feasible)
        findings = self.audit(chunks(), claims)
        return self.build(solution, chunks, claims, findings, model.bounds.devices.envelopes, notes)

    def figures(self, findings: Findings) -> dict[str, Any]:
        """The cost, the peak and the shortfall of schedules that have passed the audit."""
        return {
            "cost": _costs(self.request, findings.reading)[1],
            "peak_kw": findings.reading.peak_kw(self.request.grid),
            "shortfall_kwh": float(findings.shortfall.sum()),
            "stored_value": float(self.request.devices["value_per_kwh"] @ findings.above_target),
        }

    def _blame(
        self, findings: Findings, chunks: Callable[[], Iterator[StayChunk]], cut: Floats
    ) -> Blame:
        if self._blamed is None or not np.allclose(self._blamed[0], cut, rtol=1e-6, atol=1e-9):
            if cut.any():
                self.options.tell("Explaining the shortfall")
            self._blamed = (
                cut,
                blame(self.request, findings.reading.loads, chunks, cut, self.options),
            )
        return self._blamed[1]

    def build(
        self,
        solution: Solution,
        chunks: Callable[[], Iterator[StayChunk]],
        claims: Claims,
        findings: Findings,
        envelopes: Callable[[], Floats],
        notes: tuple[str, ...] = (),
        extra: Mapping[str, object] | None = None,
    ) -> Plan:
        """The plan of schedules that have passed the audit.

        Args:
            solution: For the method, the gap and the statistics.
            chunks: Gives the schedules, whenever the plan is asked for them.
            claims: What the schedules admit to.
            findings: What the audit found.
            envelopes: Gives `Devices.envelopes` of the whole fleet.
            notes: Further warnings.
            extra: Further entries of the summary.
        """
        request, grid = self.request, self.request.grid
        shortfall, delivered = findings.shortfall, findings.reading.delivered
        own = np.maximum(claims.unreachable, beyond_minimum(request.devices, shortfall > 0))
        cut = np.where(claims.shortfall > own * (1 + 1e-9), np.maximum(shortfall - own, 0.0), 0.0)
        blamed = self._blame(findings, chunks, cut)
        explanations = blamed.explanations
        reasons = [*shortfall_notes(request, shortfall - cut), *blamed.notes]
        if self.strict and shortfall.any():
            raise _refusal(shortfall, reasons[bool(len(request.skipped)) :], explanations)
        if self.strict and len(late := np.flatnonzero(findings.unready)):
            names = request.devices.names(late)
            raise Infeasible(
                f"{names} cannot reach ready_kwh by ready_by, and {option('strict')} is set."
            )
        slow = claims.slow_to_fill or claims.slow_to_empty
        strays = straying_notes(request, findings, slow)
        power = findings.reading.loads.fleet / grid.hours + 0.0
        bill, cost = _costs(request, findings.reading)
        stored = float(request.devices["value_per_kwh"] @ findings.above_target)
        gap, proven = solution.gap, solution.status == "optimal"
        if bill is not None and cost is not None and self.settings["objective"] == "cost":
            gap = max(gap, _gap_of_bill(solution, bill, cost - stored, request))
            proven &= gap <= max(self.options.tolerance, solution.gap)
        summary = {
            "format": FORMAT,
            "status": ("short" if shortfall.any() else "optimal") if proven else "feasible",
            "devices": len(request.devices),
            "rows_skipped": len(request.skipped),
            "steps": grid.size,
            "energy_kwh": float(delivered.sum()),
            "shortfall_kwh": float(shortfall.sum()),
            "cost": cost,
            "baseline_cost": self.baseline_cost,
            "stored_value": stored,
            "start_cost": findings.reading.start_cost,
            "bill": bill and bill.totals(),
            "baseline_bill": self.baseline_bill and self.baseline_bill.totals(),
            "peak_kw": findings.reading.peak_kw(grid),
            "baseline_peak_kw": self.baseline_peak_kw,
            "gap": gap if np.isfinite(gap) else None,
            "currency": request.currency,
            "warnings": [*request.notes, *reasons, *strays, *self._cost_notes(bill), *notes],
            "method": solution.method,
            "stats": solution.stats,
            "explanations": explanations,
        }
        price = np.nan if request.billing is None else request.billing.price
        profile = {"power_kw": power, "baseline_kw": self.baseline_kw, "price_per_kwh": price}
        short = request, shortfall, cut, blamed
        return Plan(
            *({**summary, **(extra or {})}, self.settings, grid, request.limits, request.wiring),
            (request.devices.first, request.devices.last),
            pd.DataFrame({"time": grid.times} | profile),
            lambda: devices_table(request, delivered, shortfall),
            lambda: problems_table(
                request,
                short_devices(*short),
                *strayed_devices(request, findings),
            ),
            chunks,
            lambda: envelope_table(request, envelopes()),
            lambda: bill and bill.table(),
            lambda: bill and bill.peaks(),
        )

    def _cost_notes(self, bill: Bill | None) -> list[str]:
        notes, objective = [] if bill is None else [*bill.notes], self.settings["objective"]
        why = "without prices" if bill is None else "under the objective flat"
        for column in ("value_per_kwh", "start_cost"):
            ignored = objective != "split" and (bill is None or objective == "flat")
            if ignored and self.request.devices[column].any():
                notes.append(f"{column} does not steer the plan {why}.")
        return notes


def _gap_of_bill(solution: Solution, bill: Bill, total: float, request: Request) -> float:
    """The gap of `total`, the cost less the stored value. The solvers leave out fixed charges.

    They also know nothing of a minimum charge, so any top-up counts as not proven, unless the
    minimum itself shows that no bill is lower.
    """
    if not bill.top_up and (solution.status == "optimal" or abs(total) >= abs(solution.value)):
        return 0.0
    assert request.billing is not None
    bound, vat = total - bill.top_up - (solution.value - solution.bound), request.billing.sheet.vat
    earns = request.devices["value_per_kwh"].any() or (
        vat and (request.billing.export_price < 0).any()
    )
    if bill.minimum and not earns:
        bound = max(bound, bill.minimum * (1 + vat))
    return relative_gap(total, bound + 1e-12 * abs(total), solution.scale)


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


def envelope_table(request: Request, envelopes: Floats) -> pd.DataFrame:
    """`Devices.envelopes` in kW and kWh, by time."""
    least, most, emptiest, fullest = envelopes
    hours = request.grid.hours
    columns = {"min_kw": least / hours, "max_kw": most / hours}
    columns |= {"min_kwh": emptiest, "max_kwh": fullest}
    return pd.DataFrame({"time": request.grid.times} | {k: v + 0.0 for k, v in columns.items()})
