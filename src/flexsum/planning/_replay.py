"""A log as it would have run under model predictive control (MPC), with no foresight."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from flexsum.common.errors import InputError
from flexsum.common.words import amount, figure, option
from flexsum.planning._options import (
    Progress,
    Tables,
    TariffLike,
    Values,
    Zone,
    learning_of,
    request_keywords,
    start_solving,
)
from flexsum.planning._request import build_request
from flexsum.planning._schedule import solve_request
from flexsum.planning.control import BlindControl, Controller, VirtualCars
from flexsum.planning.inputs import HolidaysLike, StepLike, TimeLike
from flexsum.planning.results import Plan, PlanBuilder

RESERVE = 0.5  # docs/planning.md has what other shares give on a real log
_FIGURES = ("cost", "peak_kw", "shortfall_kwh")


@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """What a controller without foresight would have done, beside the best that was possible.

    Attributes:
        plan: The schedules as they would have run.
        foresight: The plan of `schedule`, which knows every stay in advance.
    """

    plan: Plan
    foresight: Plan

    @property
    def summary(self) -> dict[str, Any]:
        """That of `plan`, which also has the figures of the baseline and of foresight."""
        return self.plan.summary

    @property
    def comparison(self) -> pd.DataFrame:
        """``run, cost, peak_kw, shortfall_kwh`` of the baseline, the replay and foresight.

        That of a blind replay has ``equal_shares`` too.
        """
        summary = self.summary
        runs = {"baseline": "baseline_", "equal_shares": "equal_shares_"}
        runs |= {"replay": "", "foresight": "foresight_"}
        runs = {name: prefix for name, prefix in runs.items() if f"{prefix}cost" in summary}
        columns = {key: [summary[prefix + key] for prefix in runs.values()] for key in _FIGURES}
        return pd.DataFrame(
            {"run": list(runs)} | {k: np.array(v, float) for k, v in columns.items()}
        )

    def __repr__(self) -> str:
        return f"Replay\n{self.comparison.to_string(index=False)}"


def replay(
    devices: Tables,
    prices: Values = None,
    *,
    reserve: float | None = None,
    forecast: bool = False,
    blind: bool = False,
    history: Tables | None = None,
    holidays: HolidaysLike = None,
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
    objective: str = "cost",
    strict: bool = False,
    tolerance: float = 1e-6,
    progress: Progress | None = None,
) -> Replay:
    """Plan again at every arrival, knowing only the devices so far, and keep what was delivered.

    Prices, profiles and the later stays of a vehicle that has been seen count as known.

    Args:
        devices: The fleet table.
        prices: Per kWh, indexed by time.
        reserve: The share of every import limit that each plan leaves free, from an hour ahead,
            for cars still to come. If the known cars do not fit in the rest, they get the whole
            limit and charge as early as they can. The default is 0.5.
        forecast: Leave room for the cars that the log so far leads one to expect. The reserve then
            serves only until a week is known.
        blind: Hide each car's departure and need. Cars are served by the risk, from like stays,
            that they leave short. The comparison adds equal shares.
        history: An earlier log to learn from too. Unless ``blind`` is set, it implies ``forecast``.
        holidays: Dates, and codes such as ``"NO"`` or ``"US-CA"``, for learning from a log. The
            default is the country of the time zone, and ``"none"`` is for none.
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
        objective: ``"cost"``; ``"peak"``, the lowest peak and then the lowest cost; or ``"flat"``.
        strict: Raise `Infeasible` rather than leave a device short.
        tolerance: The relative gap at which a plan counts as optimal.
        progress: Called with the name of the stage, and the share of it that is done or None.

    Returns:
        The plan as it would have run, beside the plan that knows every stay in advance.

    Raises:
        Infeasible: The limits cannot be kept even with foresight.
        Unsolved: Without foresight, devices that may not go short no longer fit the limits.

    >>> cars = pd.DataFrame({"max_kw": [3, 1], "energy_kwh": [3, 3]})
    >>> prices = pd.Series([0.2, 0.9, 0.1], pd.date_range("2026-01-05", periods=3, freq="h"))
    >>> replay(cars, prices, step="1h").comparison["cost"].round(2).tolist()
    [1.8, 1.5, 1.5]
    """
    share = RESERVE if reserve is None else amount(reserve, "reserve")
    if share > 1:
        raise InputError(f"{option('reserve')} must be a share from 0 to 1, not {reserve!r}.")
    if blind and (forecast or reserve is not None):
        raise InputError(
            f"{option('blind')} serves cars as they come, and leaves no room for later ones. "
            f"Leave out {option('forecast' if forecast else 'reserve')}."
        )
    options, keywords = start_solving(progress, tolerance), request_keywords(locals())
    learning = learning_of(history, holidays, forecast or blind, own_stays=True)
    request = build_request(devices, prices, None, None, learning, **keywords)
    model, ideal = solve_request(request, objective, options)
    builder = PlanBuilder(request, options, objective, strict)
    foresight = builder.of_model(model, ideal)
    best, out_of_reach = foresight.summary, model.claims(ideal.feasible).unreachable
    extra = {f"foresight_{key}": best[key] for key in _FIGURES}
    unreachable = np.minimum(out_of_reach, foresight.devices["shortfall_kwh"])
    extra |= {"baseline_shortfall_kwh": float(unreachable.sum())}
    remedy = ""
    if blind:
        control = BlindControl(request, objective, options)
        equal, run = control.run(equally=True), control.run(equally=False)
        figures = builder.figures(builder.audit(equal.chunks(), equal.claims))
        extra |= {f"equal_shares_{key}": figures[key] for key in _FIGURES}
    else:
        virtual = None
        if learning is not None:
            expecting = replace(learning, placeholders=True)
            request = build_request(devices, prices, None, None, expecting, **keywords)
            virtual = VirtualCars(request, objective)
        elif share < 1:
            remedy = f" A larger {option('reserve')} may reduce that."
        run = Controller(request, objective, share, options, virtual).run()
    claims, stats = run.claims._replace(unreachable=out_of_reach), {**ideal.stats, **run.work}
    solution = replace(ideal, method="replay", gap=np.inf, status="feasible", stats=stats)
    findings, envelopes = builder.audit(run.chunks(), claims), model.bounds.devices.envelopes
    notes = run.notes + _cost_of_not_knowing(findings.shortfall.sum(), best, remedy)
    extra |= {"reserve": None if blind else share, "replans": run.replans}
    extra |= {"control": "blind" if blind else "reserve" if learning is None else "forecast"}
    plan = builder.build(solution, run.chunks, claims, findings, envelopes, notes, extra)
    return Replay(plan, foresight)


def _cost_of_not_knowing(shortfall: float, best: dict[str, Any], remedy: str) -> tuple[str, ...]:
    missing = shortfall - best["shortfall_kwh"]
    if missing <= 1e-9 * (abs(best["energy_kwh"]) + best["shortfall_kwh"]):
        return ()
    return (f"With foresight, {figure(missing)} kWh more would fit under the limits.{remedy}",)
