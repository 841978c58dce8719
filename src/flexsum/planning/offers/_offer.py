"""The power that a fleet can hold down, or up, through a window."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints
from flexsum.common.errors import Infeasible, InputError, Unsolved
from flexsum.common.words import amount, choice, figure, option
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
from flexsum.planning._schedule import solve_request
from flexsum.planning.inputs import HolidaysLike, StepLike, TimeLike
from flexsum.planning.model import (
    build_problem,
)
from flexsum.planning.offers._confidence import with_confidence
from flexsum.planning.offers._result import LADDER_COLUMNS, Offer
from flexsum.planning.results import FORMAT, Plan, PlanBuilder
from flexsum.solvers import MinMax, Options, Problem, Solution, solve

_DIRECTIONS = ("down", "up", "cap")
_MOST_RUNGS = 100  # each size costs a solve and an audit


def offer(
    devices: Tables,
    prices: Values = None,
    *,
    window: tuple[TimeLike, TimeLike],
    baseline: str | pd.Series | pd.DataFrame = "uncontrolled",
    ladder: int | Sequence[float] = 4,
    confidence: float | None = None,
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
    strict: bool = False,
    tolerance: float = 1e-6,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Offer:
    """The largest sustained change of power in a window, at which no device loses any energy.

    Args:
        devices: The fleet table.
        prices: Per kWh, for the cost of each offer. Without them, its plan is the flattest one.
        window: Its start and end. It is rounded outward to whole steps.
        baseline: ``"uncontrolled"``, ``"cheapest"``, or a profile in kW.
        ladder: How many evenly spaced sizes to price in each direction, or the sizes in kW.
        confidence: Such as 0.9. The table is then a log, the window lies after its end, and the
            offers are those that the fleet will be able to hold with this probability. ``now`` is
            when they are decided, by default the start of the window's day. There are no plans.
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
        strict: Raise `Infeasible` rather than leave a device short.
        tolerance: The relative gap at which a plan counts as optimal.
        time_limit: Seconds for all solves together, after which the best valid plan is taken.
        progress: Called with the name of the stage, and the share of it that is done or None.

    Returns:
        The kW that can be held down and up, the lowest cap, and an audited plan for each size.

    Raises:
        Infeasible: The limits cannot be kept even if cars get nothing.
        Unsolved: No valid plan was found, and there is no proof that none exists.

    >>> cars = pd.DataFrame({"max_kw": [3, 1], "energy_kwh": [3, 3]})
    >>> prices = pd.Series([0.2, 0.9, 0.1], pd.date_range("2026-01-05", periods=3, freq="h"))
    >>> offer(cars, prices, window=("2026-01-05 00:00", "2026-01-05 01:00"), step="1h").down_kw
    3.0
    """
    options = start_solving(progress, tolerance, time_limit)
    kind = "given"
    if isinstance(baseline, str):
        kind = choice(baseline, "baseline", ("uncontrolled", "cheapest"))
    if confidence is not None:
        unused = {"ladder": np.ndim(ladder) or ladder != 4, "strict": strict}
        given = baseline if kind == "given" else None
        keywords = request_keywords(locals()) | {"prices": prices}
        return with_confidence(
            devices, window, confidence, kind, given, holidays, unused, keywords, options
        )
    if holidays is not None:
        raise InputError(
            f"{option('holidays')} is for learning from a log, and needs {option('confidence')}."
        )
    request = build_request(
        devices,
        prices,
        baseline if kind == "given" else None,
        window or (),
        **request_keywords(locals()),
    )
    if kind == "cheapest" and request.tariff is None:
        raise InputError(f"The cheapest plan as the baseline needs {option('prices')}.")
    _sizes(ladder, 1.0)
    notes: list[str] = []
    steps = _steps(request, notes)
    objective = "flat" if request.tariff is None else "cost"
    model, best = solve_request(request, objective, options)
    builder = PlanBuilder(request, options, objective, strict)
    cheapest = builder.of_model(model, best)
    usual = {"uncontrolled": builder.baseline_kw, "cheapest": cheapest.profile["power_kw"]}
    base = (
        np.asarray(usual[kind]) if request.target is None else request.target / request.grid.hours
    )

    largest, lines, plans = {}, [], []
    profile = pd.DataFrame({"time": request.grid.times, "baseline_kw": base})
    for direction in _DIRECTIONS:
        options.tell(f"Sizing the offer ({direction})")
        bidder = _Bidder(request, best, objective, options, steps, direction, base)
        largest[direction] = bidder.largest(notes)
        profile[f"{direction}_kw"] = np.nan
        for size in bidder.sizes(ladder, notes):
            plans.append(builder.of_model(model, bidder.deliver(size)))
            profile[f"{direction}_kw"] = power = plans[-1].profile["power_kw"].to_numpy()
            bidder.check(size, power)
            lines.append((direction, size, *_costs(plans[-1], cheapest), *bidder.rebound(power)))
    table = pd.DataFrame(lines, columns=LADDER_COLUMNS).astype(
        dict.fromkeys(LADDER_COLUMNS[1:], float)
    )
    facts = cheapest.summary
    summary = {
        "format": FORMAT,
        "window": [request.grid.iso(steps[0]), request.grid.iso(steps[-1] + 1)],
        "baseline": kind,
        **{f"{direction}_kw": size for direction, size in largest.items()},
        **{key: facts[key] for key in ("devices", "steps", "shortfall_kwh", "currency")},
        "ladder": [dict(zip(LADDER_COLUMNS, line, strict=True)) for line in lines],
        "warnings": facts["warnings"] + notes,
    }
    down, up, cap = largest.values()
    return Offer(down, up, cap, table, tuple(plans), profile, summary)


def _steps(request: Request, notes: list[str]) -> Ints:
    grid, devices = request.grid, request.devices
    assert request.window is not None
    first, last = grid.span(*request.window)
    if first < 0 or request.window[0] < grid.opens > grid.start:
        raise InputError(f"{option('window')} begins before {option('start')} or {option('now')}.")
    if not ((devices.first < last) & (devices.last > first)).any():
        present = grid.say(np.arange(devices.first.min(), devices.last.max()))
        raise InputError(f"No device is present in {option('window')}. The stays span {present}.")
    steps = np.arange(first, last)
    if any((time - grid.start) % grid.step for time in request.window):
        notes.append(f"The window is rounded outward to whole steps: {grid.say(steps)}.")
    return steps


def _sizes(ladder: int | Sequence[float], largest: float) -> list[float]:
    if isinstance(ladder, Integral) and 1 <= int(ladder) <= _MOST_RUNGS:
        return [largest * (rung / int(ladder)) for rung in range(1, int(ladder) + 1)]
    if isinstance(ladder, int) or np.ndim(ladder) != 1 or not 1 <= len(ladder) <= _MOST_RUNGS:
        raise InputError(
            f"{option('ladder')} must be a count from 1 to {_MOST_RUNGS}, or a list of sizes in kW."
        )
    return sorted({amount(size, "ladder") for size in ladder})


def _costs(plan: Plan, cheapest: Plan) -> tuple[float | None, float | None]:
    cost = plan.summary["cost"]
    return cost, None if cost is None else cost - cheapest.summary["cost"]


class _Bidder:
    """The offers of one direction. Each keeps ``sign * (power - base)`` at or under a level, in kW.

    `best` is the plan without any offer, and `steps` are those of the window.
    """

    def __init__(
        self,
        request: Request,
        best: Solution,
        objective: str,
        options: Options,
        steps: Ints,
        direction: str,
        baseline: Floats,
    ) -> None:
        self.request, self.best, self.objective, self.options = request, best, objective, options
        self.steps, self.direction, self.baseline = steps, direction, baseline
        self.hours, self.sign = request.grid.hours, -1 if direction == "up" else 1
        self.base = np.zeros(len(baseline)) if direction == "cap" else baseline
        self.share = request.grid.shares
        level = MinMax(self.base * self.hours, steps, self.share, self.sign)
        try:
            self.extreme = solve(
                Problem(best.feasible, level), options.quiet(min(options.tolerance, 1e-6))
            )
        except Unsolved:  # what the plan without an offer holds can still be offered
            self.extreme = replace(best, value=level.value(best.profile), status="feasible")
        self.level = float(self.extreme.value) / self.hours
        self.scale = max(np.abs(self.extreme.profile).max() / self.hours, np.abs(baseline).max())

    def largest(self, notes: list[str]) -> float:
        if self.extreme.status != "optimal":
            notes.append(f"A better {self.direction} offer may exist: this one is not proven best.")
        if self.direction == "cap":
            return self.level + 0.0
        if self.level > 1e-8 * self.scale:
            side = "above" if self.direction == "down" else "below"
            notes.append(
                f"There is no {self.direction} offer: in part of the window the fleet has to be "
                f"{figure(self.level)} kW {side} the baseline."
            )
        return -self.level if -self.level > 1e-8 * self.scale else 0.0

    def sizes(self, ladder: int | Sequence[float], notes: list[str]) -> list[float]:
        largest = self.largest([])
        if self.direction == "cap":
            return [largest]
        sizes = _sizes(ladder, largest) if largest else []
        if beyond := [figure(size) for size in sizes if size > largest * (1 + 1e-9)]:
            notes.append(f"The fleet cannot hold {', '.join(beyond)} kW {self.direction}.")
        return sorted({min(size, largest) for size in sizes} | ({largest} if largest else set()))

    def _edge(self, size: float) -> Floats:
        level = size if self.direction == "cap" else -size
        return self.base[self.steps] + self.sign * level * self.share[self.steps]

    def deliver(self, size: float) -> Solution:
        """The best plan that holds the offer."""
        edge, feasible = np.full(len(self.base), self.sign * np.inf), self.best.feasible
        edge[self.steps] = self._edge(size) * self.hours
        try:
            held = (
                feasible.tightened(upper=edge) if self.sign > 0 else feasible.tightened(lower=edge)
            )
            problem = build_problem(held, self.objective, self.request.tariff, self.share, False)
            return solve(problem, self.options)
        except (Infeasible, Unsolved):
            # Losses or the deadline can hide a plan. The one that sized the offer holds it too.
            return replace(self.extreme, status="feasible", bound=-np.inf, gap=np.inf)

    def check(self, size: float, power: Floats) -> None:
        if (self.sign * (power[self.steps] - self._edge(size)) > 1e-6 * self.scale).any():
            raise Unsolved(f"The plan for {figure(size)} kW {self.direction} does not hold it.")

    def rebound(self, power: Floats) -> tuple[float, float]:
        """Outside the window: the net energy moved there, and the largest change of power."""
        change = self.sign * np.delete(power - self.baseline, self.steps)
        return float(change.sum() * self.hours) + 0.0, float(change.max(initial=0.0))
