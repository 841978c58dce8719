"""The best schedules for a fleet."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from flexsum.common.errors import Infeasible
from flexsum.planning._options import (
    Progress,
    Tables,
    TariffLike,
    Values,
    Zone,
    check_objective,
    learning_of,
    request_keywords,
    start_solving,
)
from flexsum.planning._request import Request, build_request
from flexsum.planning.control import Controller, Run, VirtualCars
from flexsum.planning.inputs import HolidaysLike, StepLike, TimeLike
from flexsum.planning.model import (
    Model,
    Recovery,
    build_model,
    build_problem,
    recovery_needed,
    with_recovery,
)
from flexsum.planning.results import Plan, PlanBuilder, impossible
from flexsum.solvers import Options, Solution, relative_gap, solve


def schedule(
    devices: Tables,
    prices: Values = None,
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
    history: Tables | None = None,
    forecast: bool | None = None,
    holidays: HolidaysLike = None,
    objective: str = "cost",
    strict: bool = False,
    method: str = "auto",
    tolerance: float = 1e-6,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Plan every device of a fleet, within its limits, at the least cost.

    If the limits cannot serve every car, they are kept, and as much energy as possible is
    delivered. The plan then says which limit is the cause, and what would be enough.

    Args:
        devices: The fleet table, or a list of them: one row for each device or stay.
        prices: Per kWh, indexed by time. Each holds until the next.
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
        history: A log of earlier stays. Cars with no departure or no need are planned from like
            stays, and the plan's problems say what was assumed.
        forecast: Leave room for the cars that are expected after ``now``, learnt from ``history``
            or else from the table's own past stays. The default is to do so if there are both a
            ``history`` and a ``now``. The plan holds only real devices.
        holidays: Dates, and codes such as ``"NO"`` or ``"US-CA"``, for learning from a log. The
            default is the country of the time zone, and ``"none"`` is for none.
        objective: ``"cost"``; ``"peak"``, the lowest peak and then the lowest cost; or ``"flat"``.
        strict: Raise `Infeasible` rather than leave a device short.
        method: ``"auto"`` chooses from the problem's structure and size. The others are those of
            `minimize`.
        tolerance: The relative gap at which a plan counts as optimal.
        time_limit: Seconds for all solves together, after which the best valid plan is taken.
        progress: Called with the name of the stage, and the share of it that is done or None.

    Returns:
        The audited schedules, their cost beside the baseline's, and the proven gap.

    Raises:
        InputError: An argument is wrong, or the method does not apply. The message says where.
        Infeasible: The limits cannot be kept even if cars get nothing.
        Unsolved: No valid plan was found, and there is no proof that none exists.

    >>> cars = pd.DataFrame({"max_kw": [3, 1], "energy_kwh": [3, 3]})
    >>> prices = pd.Series([0.2, 0.9, 0.1], pd.date_range("2026-01-05", periods=3, freq="h"))
    >>> schedule(cars, prices, step="1h").profile["power_kw"].tolist()
    [1.0, 1.0, 4.0]
    """
    options = start_solving(progress, tolerance, time_limit, method)
    keywords = request_keywords(locals())
    learning = learning_of(history, holidays, bool(forecast), own_stays=history is None)
    request = build_request(devices, prices, None, None, learning, **keywords)
    model, solution = solve_request(request, objective, options)
    builder = PlanBuilder(request, options, objective, strict)
    if learning is None or not (now is not None if forecast is None else forecast):
        return builder.of_model(model, solution)
    expecting = replace(learning, placeholders=True)
    request = build_request(devices, prices, None, None, expecting, **keywords)
    virtual = VirtualCars(request, objective)
    if not virtual.matter:
        return builder.of_model(model, solution, virtual.notes())
    run = Controller(request, objective, 0.0, options, virtual).plan_once()
    return _beside_best(builder, model, solution, run)


def _beside_best(builder: PlanBuilder, model: Model, best: Solution, run: Run) -> Plan:
    """The plan that leaves room for cars to come. Its gap is to the `best` if none came."""
    ideal = model.claims(best.feasible)
    claims = run.claims._replace(unreachable=ideal.unreachable)
    findings, gap, value = builder.audit(run.chunks(), claims), np.inf, best.value
    if builder.settings["objective"] == "cost":
        own, least = map(
            builder.figures, (findings, builder.audit(model.chunks(best.dispatch), ideal))
        )
        value += own["cost"] - own["stored_value"] - least["cost"] + least["stored_value"]
        gap = relative_gap(value, best.bound, best.scale)
    status = best.status if gap <= builder.options.tolerance else "feasible"
    solution = replace(
        best, value=value, gap=gap, status=status, method=f"{best.method}, with a forecast"
    )
    envelopes = model.bounds.devices.envelopes
    return builder.build(solution, run.chunks, claims, findings, envelopes, run.notes)


def solve_request(request: Request, objective: str, options: Options) -> tuple[Model, Solution]:
    """The best schedules for all rows. A limit that cannot be kept is explained in the error."""
    check_objective(request, objective)

    def attempt(recovery: Recovery) -> tuple[Model, Solution]:
        model = build_model(request, recovery)
        options.tell("Solving")
        problem = build_problem(model.feasible, objective, request.tariff, request.grid.shares)
        return model, solve(problem, options)

    try:
        return with_recovery(attempt, lambda: recovery_needed(request))
    except Infeasible as error:
        raise impossible(request, error, options) from None
