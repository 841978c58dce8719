"""What a fleet can do, without its devices."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flexsum._fleet import Fleet
from flexsum.common.arrays import Ints
from flexsum.common.errors import Infeasible, Unsolved
from flexsum.planning._options import (
    Progress,
    Tables,
    TariffLike,
    Values,
    Zone,
    request_keywords,
    start_solving,
)
from flexsum.planning._request import Request, build_request
from flexsum.planning.inputs import StepLike, TimeLike
from flexsum.planning.model import (
    Bounds,
    bounds_of,
    build_model,
    recovery_needed,
)
from flexsum.planning.results import (
    FORMAT,
    envelope_table,
    impossible,
    problems_table,
    short_devices,
    shortfall_notes,
)
from flexsum.sets import ROOT, NoCompactForm, compact_form
from flexsum.solvers import Options, Problem, solve
from flexsum.solvers.tariffs import Tariff


@dataclass(frozen=True, eq=False, repr=False)
class Aggregate:
    """A fleet's envelopes, and its compact form if it has one.

    Attributes:
        summary: The grid, whether the bounds are exact, and the warnings.
        envelope: ``time, min_kw, max_kw, min_kwh, max_kwh``; energy is up to the step's end.
        problems: As in a `Plan`.
        compact: The exact set of profiles, in kWh per step, with no devices in it; or None.
        obstacles: The ids of the devices that prevent the compact form.
    """

    summary: dict[str, Any]
    envelope: pd.DataFrame
    problems: pd.DataFrame
    compact: Fleet | None
    obstacles: tuple[str, ...]

    def __repr__(self) -> str:
        summary = self.summary
        form = summary["reason"] or "It has a compact form."
        return f"Aggregate of {summary['devices']} devices over {summary['steps']} steps. {form}"


def aggregate(
    devices: Tables,
    prices: pd.Series | None = None,
    *,
    tz: Zone = None,
    step: StepLike = None,
    start: TimeLike = None,
    end: TimeLike = None,
    now: TimeLike = None,
    max_power: float | None = None,
    profiles: Tables | None = None,
    limit: Values = None,
    export_limit: Values = None,
    group_limit: float | None = None,
    limits: pd.DataFrame | None = None,
    limit_amps: Values = None,
    voltage: float = 230.0,
    wiring: str = "wye",
    hard_limits: bool = False,
    start_cost: float = 0.0,
    export_prices: Values = None,
    settle: str = "fleet",
    demand_charge: float = 0.0,
    prior_peak: float = 0.0,
    tariff: TariffLike = None,
    commitment: pd.DataFrame | None = None,
    fill: str | None = None,
    progress: Progress | None = None,
) -> Aggregate:
    """The fleet's power and energy envelopes, and its compact form.

    Args:
        devices: The fleet table. Targets that are out of reach are lowered first.
        prices: Only to set the grid, as they would for `schedule`.
        tz: The zone of times that have none, and of the plan.
        step: Such as ``"15min"``. The default is that, or the prices' step if it is shorter.
        start: Keep the stays that begin from this time on, and start the horizon there.
        end: Keep the stays that begin before this time.
        now: Plan from this instant. The table gives the present state of stays under way.
        max_power: kW, for the rows that have no ``max_kw``.
        profiles: The time series that devices name, in kW or degrees Celsius.
        limit: kW that the fleet may import, as a mean over each step.
        export_limit: kW that it may export.
        group_limit: kW that each group may import.
        limits: A tree of limits: ``group, parent, import_kw, export_kw, start, end``, and in amps
            on each phase ``import_a, export_a, imbalance_a``.
        limit_amps: Amps that the fleet may draw or give on each phase, at every instant.
        voltage: Volts from phase to neutral; or in a delta, between lines.
        wiring: ``"wye"`` or ``"delta"``.
        hard_limits: The limits in kW hold at every instant, and not only as means over a step.
        start_cost: Money for each start, for the rows that have no ``start_cost``.
        export_prices: Paid per kWh exported. The default is ``prices``.
        settle: Where import and export are netted, and the tariff applies: ``"fleet"`` or
            ``"group"``.
        demand_charge: Per kW of the fleet's peak above ``prior_peak``.
        prior_peak: kW that are already paid for.
        tariff: What `read_tariff` returns, or a dict in the shape of a tariff file.
        commitment: ``time, power_kw, price_per_kwh``: what was bought ahead.
        fill: ``"last-day"`` repeats the last known day of prices that end too early.
        progress: Called with the name of the stage, and the share of it that is done or None.

    Returns:
        The envelopes. Prices, meters and charges have no part in them.

    Raises:
        Infeasible: No profile serves every device within the limits.

    >>> cars = pd.DataFrame({"max_kw": [3, 1], "energy_kwh": [3, 3]})
    >>> prices = pd.Series([0.2, 0.9, 0.1], pd.date_range("2026-01-05", periods=3, freq="h"))
    >>> aggregate(cars, prices, step="1h").envelope["max_kwh"].tolist()
    [4.0, 5.0, 6.0]
    """
    options = start_solving(progress, tolerance=1.0)
    request = build_request(devices, prices, **request_keywords(locals()))
    options.tell("Aggregating")
    if request.limits.limited.any() or request.wiring.in_amps.any():
        _require_a_profile(request, options)
    bounds = bounds_of(request, request.devices.sequence)
    compact, rows, reason = _compact(request, bounds)
    shortfall = np.zeros(len(bounds.rows))
    shortfall[bounds.rows] = np.where(bounds.unreachable > 1e-9, bounds.unreachable, 0.0)
    none = np.zeros(len(shortfall))
    short = short_devices(request, shortfall, none)
    envelope = envelope_table(request, bounds.devices.envelopes())
    within = -request.limits.exports.of(ROOT), request.limits.imports.of(ROOT)
    envelope["min_kw"] = np.maximum(envelope["min_kw"], within[0]) + 0.0
    envelope["max_kw"] = np.minimum(envelope["max_kw"], within[1])
    summary = {
        "format": FORMAT,
        "devices": len(request.devices),
        "rows_skipped": len(request.skipped),
        **{key: request.settings[key] for key in ("steps", "start", "step_seconds", "tz")},
        "shortfall_kwh": float(shortfall.sum()),
        "compact": compact is not None,
        "bounds": "outer" if compact is None else "exact",
        "reason": reason,
        "warnings": [*request.notes, *shortfall_notes(request, shortfall)],
    }
    obstacles = tuple(request.devices.table.frame["id"].iloc[rows])
    return Aggregate(summary, envelope, problems_table(request, short), compact, obstacles)


def _require_a_profile(request: Request, options: Options) -> None:
    """Envelopes of an empty set would promise what cannot be done."""
    feasible = build_model(request, recovery_needed(request)).feasible
    try:
        solve(Problem(feasible, Tariff.linear(np.zeros(request.grid.size), 0.0)), options.quiet())
    except Infeasible as error:
        raise impossible(request, error, options) from None
    except Unsolved:
        pass  # the set may not be empty, and the envelopes are outer bounds either way


def _compact(request: Request, bounds: Bounds) -> tuple[Fleet | None, Ints, str | None]:
    if len(rows := np.flatnonzero(request.devices.has_side_rows)):
        names = request.devices.names(rows)
        return (
            None,
            rows,
            f"There is no compact form, because of the curve, ready level or cycles of {names}.",
        )
    try:
        compact = Fleet(compact_form(bounds.devices))
    except NoCompactForm as error:
        device = np.cumsum(bounds.begins) - 1
        rows = np.sort(bounds.rows[np.isin(device, error.devices)])
        reason = (
            f"There is no compact form, because of {request.devices.names(rows)}. It needs cars "
            "that only charge, at any power up to max_kw, in one stay and with no self-discharge."
        )
        return None, rows, reason
    if request.limits.limited.any() or request.wiring.in_amps.any():
        reason = (
            "There is no compact form, because of the limits. Aggregate without them, and let the "
            "buyer put the fleet's limit on the form."
        )
        return None, bounds.rows[:0], reason
    return compact, bounds.rows[:0], None
