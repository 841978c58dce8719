"""Schedules that add up to a given profile."""

from __future__ import annotations

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats
from flexsum.common.errors import Infeasible, InputError
from flexsum.common.words import figure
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
    Model,
    Recovery,
    build_model,
    energy_limits,
    recovery_needed,
    with_recovery,
)
from flexsum.planning.results import Plan, PlanBuilder, impossible, limit_name
from flexsum.sets import ROOT
from flexsum.solvers import Solution, deliver


def split(
    devices: Tables,
    target: pd.Series | pd.DataFrame,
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
    strict: bool = False,
    progress: Progress | None = None,
) -> Plan:
    """Share a profile out among the devices, so that each gets what it needs.

    Args:
        devices: The fleet table.
        target: The fleet's power in kW: a Series by time, or a table with ``time, power_kw``.
            Its step is the default step. It may be off by a millionth of its peak.
        prices: Only to state the cost.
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
        strict: Raise `Infeasible` if a device cannot reach its target even at full power.
        progress: Called with the name of the stage, and the share of it that is done or None.

    Returns:
        The audited schedules.

    Raises:
        Infeasible: The fleet cannot deliver the profile. The message names the hours that show
            it, and ``nearest`` is a table of the nearest profile that it can deliver.
        Unsolved: For a lossy fleet only, if there is neither a split nor a proof.

    >>> cars = pd.DataFrame({"max_kw": [3, 1], "energy_kwh": [3, 3]})
    >>> prices = pd.Series([0.2, 0.9, 0.1], pd.date_range("2026-01-05", periods=3, freq="h"))
    >>> split(cars, pd.Series([2, 1, 3], prices.index)).schedules["power_kw"].tolist()
    [1.0, 0.0, 2.0, 1.0, 1.0, 1.0]
    """
    if target is None:
        raise InputError("There is no target to split. Give a Series of kW, indexed by time.")
    options = start_solving(progress)
    request = build_request(devices, prices, target, **request_keywords(locals()))
    wanted = request.target
    assert wanted is not None

    def attempt(recovery: Recovery) -> tuple[Model, Solution]:
        model = build_model(request, recovery)
        options.tell("Splitting")
        return model, deliver(model.feasible, wanted, calm=True)

    try:
        model, solution = with_recovery(attempt, lambda: recovery_needed(request))
    except Infeasible as error:
        if error.nearest is None and error.group is not None:
            raise impossible(request, error, options) from None
        raise _refused(request, wanted, error) from None
    return PlanBuilder(request, options, "split", strict).of_model(model, solution)


def _refused(request: Request, wanted: Floats, error: Infeasible) -> Infeasible:
    grid, steps, nearest = request.grid, error.steps, None
    text = "The fleet cannot deliver this profile."
    if steps and error.excess is not None:
        asked, hours = wanted[steps].sum(), len(steps) * grid.hours
        sign, bound = (1, "needs at least") if error.side == "upper" else (-1, "can take at most")
        limit = asked + sign * error.excess
        limit = 0.0 if abs(limit) < 1e-9 * abs(asked) else limit
        mean = "" if len(steps) == 1 else " on average"
        text += (
            f" In {grid.say(steps)} it {bound} {figure(limit)} kWh ({figure(limit / hours)} kW"
            f"{mean}), and the target has {figure(asked)} kWh."
        )
    lower, upper = energy_limits(request).bounds(ROOT)
    slack = 1e-6 * np.abs(wanted).max()
    for side, over in (("import", wanted > upper + slack), ("export", wanted < lower - slack)):
        if len(at := np.flatnonzero(over)):
            text += f" It breaks {limit_name(request, ROOT, side, at)}, {grid.say(at)}."
    if error.nearest is not None:
        power = np.asarray(error.nearest) / grid.hours + 0.0
        nearest = pd.DataFrame({"time": grid.times, "power_kw": power})
        off = figure(np.abs(power - wanted / grid.hours).max())
        text += f" The nearest profile that it can deliver differs by up to {off} kW."
    return Infeasible(text, steps=steps, side=error.side, excess=error.excess, nearest=nearest)
