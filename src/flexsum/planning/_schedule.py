"""The best schedules for a fleet."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import pandas as pd

from flexsum.common.errors import Infeasible, InputError
from flexsum.common.words import choice, option
from flexsum.planning._request import Request, build_request
from flexsum.planning.model import Answer, Effort, Progress, solve
from flexsum.planning.results import Finisher, Plan, draft_of, impossible

Tables: TypeAlias = pd.DataFrame | Sequence[pd.DataFrame]


def schedule(
    devices: Tables,
    prices: pd.Series | float | None = None,
    *,
    tz: Any = None,
    step: Any = None,
    start: Any = None,
    end: Any = None,
    now: Any = None,
    max_power: float | None = None,
    profiles: Tables | None = None,
    limit: pd.Series | float | None = None,
    export_limit: pd.Series | float | None = None,
    group_limit: float | None = None,
    limits: pd.DataFrame | None = None,
    export_prices: pd.Series | float | None = None,
    settle: str = "fleet",
    demand_charge: float = 0.0,
    prior_peak: float = 0.0,
    objective: str = "cost",
    strict: bool = False,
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
        limits: A tree of limits: ``group, parent, import_kw, export_kw, start, end``.
        export_prices: Paid per kWh exported. The default is ``prices``.
        settle: Where import and export are netted: ``"fleet"`` or ``"group"``.
        demand_charge: Per kW of the fleet's peak above ``prior_peak``.
        prior_peak: kW that are already paid for.
        objective: ``"cost"``; ``"peak"``, the lowest peak and then the lowest cost; or ``"flat"``.
        strict: Raise `Infeasible` rather than leave a device short.
        tolerance: The relative gap at which a plan counts as optimal.
        time_limit: Seconds after which the best valid plan so far is taken.
        progress: Called with the name of the stage, and the share of it that is done or None.

    Raises:
        InputError: An argument is wrong. The message says where.
        Infeasible: The limits cannot be kept even if cars get nothing.
        Unsolved: No valid plan was found, and there is no proof that none exists.

    >>> cars = pd.DataFrame({"max_kw": [3, 1], "energy_kwh": [3, 3]})
    >>> prices = pd.Series([0.2, 0.9, 0.1], pd.date_range("2026-01-05", periods=3, freq="h"))
    >>> schedule(cars, prices, step="1h").profile["power_kw"].tolist()
    [1.0, 1.0, 4.0]
    """
    effort = Effort(tolerance, time_limit, progress)
    effort.tell("Checking the devices")
    request = build_request(
        devices,
        prices,
        tz=tz,
        step=step,
        start=start,
        end=end,
        now=now,
        max_power=max_power,
        profiles=profiles,
        limit=limit,
        export_limit=export_limit,
        group_limit=group_limit,
        limits=limits,
        export_prices=export_prices,
        settle=settle,
        demand_charge=demand_charge,
        prior_peak=prior_peak,
    )
    answer = solve_or_explain(request, goal_of(request, objective), effort)
    return Finisher(request, effort, objective, strict).plan(draft_of(answer))


def goal_of(request: Request, objective: str) -> str:
    if (
        choice(objective, "objective", ("cost", "peak", "flat")) == "cost"
        and request.tariff is None
    ):
        raise InputError(
            f"The lowest cost needs {option('prices')}. "
            f"Without them, set {option('objective')} to peak or flat."
        )
    return objective


def solve_or_explain(request: Request, goal: str, effort: Effort) -> Answer:
    try:
        return solve(request, goal, effort)
    except Infeasible as error:
        raise impossible(request, error) from None
