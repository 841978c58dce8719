"""Exchange repair for each objective: exact on a g-polymatroid under a tree of limits."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from flexsum.common.arrays import Floats
from flexsum.common.errors import Unsolved
from flexsum.sets import ROOT, Exchange, FeasibleSet, PriceSignal
from flexsum.solvers._options import Options
from flexsum.solvers._problem import Distance, MinMax, Problem
from flexsum.solvers._solution import Solution
from flexsum.solvers.tariffs import DemandCharge, EnergyCharge, OnePeak, Tariff

EXACT = 1e-12  # a relative gap that is only rounding
MOST_ROUNDS = 200  # a guard against rounding: the searches below end in a few rounds


def exchange_applies(problem: Problem) -> bool:
    feasible, objective, tree = problem.feasible, problem.objective, problem.feasible.limits
    if not (feasible.is_local and feasible.exact) or problem.C is not None:
        return False
    if not isinstance(objective, Tariff):
        return isinstance(objective, MinMax | Distance)
    energy, charges = objective.energy, objective.charges
    if (charges and _one_peak(problem) is None) or energy.price.ndim > 1:
        return False
    if energy.is_linear or tree.meters[ROOT]:
        return True
    # Meters below the root must not be tied together, nor get prices of their own.
    tied = bool(charges) or (tree.above(tree.limited)[tree.meters] >= 0).any()
    return not tied and (energy.is_convex or tree.meters.sum() == 1)


def _one_peak(problem: Problem) -> OnePeak | None:
    charge, *others = problem.charges
    if others or problem.charges_each_meter or not isinstance(charge, DemandCharge):
        return None
    convex = charge.hinges or charge.rates.is_convex
    return charge.one_peak(problem.feasible.horizon) if convex else None


def exchange(problem: Problem, options: Options) -> Solution:
    feasible, objective = problem.feasible, problem.objective
    if isinstance(objective, MinMax):
        return _lowest_level(feasible, objective, options)
    if isinstance(objective, Distance):
        return _nearest(feasible, objective, options)
    assert isinstance(objective, Tariff)
    free, _ = _cheapest(feasible, objective.energy, options)
    if not objective.charges or (charge := _one_peak(problem)) is None:
        return free
    if charge.peak_kw(free.profile) > charge.paid_kw:
        return _with_demand_charge(free, objective.energy, charge, options)
    return replace(free, value=free.value + charge.base, bound=free.bound + charge.base)


def _repaired(
    feasible: FeasibleSet, price: Floats, options: Options, export_price: Floats | None = None
) -> Exchange:
    options.work["oracle_calls"] += 1
    return Exchange(feasible.network, price, export_price, deadline=options.deadline)


def _cheapest(
    feasible: FeasibleSet, energy: EnergyCharge, options: Options
) -> tuple[Solution, Exchange]:
    price, export = energy.price, energy.export_price
    state = _repaired(feasible, price, options, export)
    profile, vertices = state.profile, [(1.0, PriceSignal(price))] if export is None else None
    costs = price * profile  # on a long horizon, a dot product would wake the threads of BLAS
    value = costs.sum() if export is None else state.bills(price, export)
    found = profile, value, value, "exchange", feasible, state, np.abs(costs).sum()
    return Solution(*found, vertices=vertices), state


def _with_demand_charge(
    free: Solution, energy: EnergyCharge, charge: OnePeak, options: Options
) -> Solution:
    """Search the peak, by Kelley's cutting planes: the bill is convex and piecewise linear in it.

    `free` is the plan that is cheapest without the charge.
    """
    feasible, hours, steps, cost = free.feasible, charge.hours, charge.steps, charge.cost
    export = energy.price if energy.export_price is None else energy.export_price

    def charged(plan: Solution) -> Solution:
        extra = cost(charge.peak_kw(plan.profile))
        return replace(plan, value=plan.value + extra, scale=plan.scale + extra, vertices=None)

    def tangent(peak: float) -> tuple[Solution, tuple[float, float, float]]:
        """The cheapest plan under a peak; and that peak, the bill there, and its slope."""
        options.work["iterations"] += 1
        cap = np.full(len(hours), np.inf)
        cap[steps] = (peak * hours - charge.used)[steps]
        plan, state = _cheapest(feasible.tightened(upper=cap), energy, options)
        saving = np.where(plan.profile > EXACT * state.scale, energy.price, export)
        gain = np.maximum(state.marginal_prices(saving) - energy.price, 0) * hours
        if state.halt[0]:
            raise options.deadline.failure()
        slope = charge.per_kw - gain[cap < feasible.limits.imports.of(ROOT)].sum()
        return charged(plan), (peak, plan.value + cost(peak), slope)

    best, bound = charged(free), free.value
    right = charge.peak_kw(free.profile), best.value, charge.per_kw
    with suppress(Unsolved):  # the deadline has stopped a repair
        lowest = _lowest_level(feasible, MinMax(-charge.used, steps, hours), options.quiet())
        bound += cost(lowest.bound)
        plan, left = tangent(max(lowest.value, charge.paid_kw))
        for _ in range(MOST_ROUNDS):
            best = min(best, plan, key=lambda solution: solution.value)
            (a, at_a, fall), (b, at_b, rise) = left, right
            peak = (
                a
                if fall >= 0
                else min(max((at_b - at_a + fall * a - rise * b) / (fall - rise), a), b)
            )
            # If the lowest peak is not proven, a lower one may still save its charge.
            unproven = cost(lowest.value) - cost(lowest.bound) if fall >= 0 else 0.0
            bound = at_a + fall * (peak - a) - unproven
            options.report(best.value, bound)
            if options.quiet(EXACT).should_stop(best.value, bound, best.scale) or not a < peak < b:
                break
            plan, cut = tangent(peak)
            left, right = (cut, right) if cut[2] < 0 else (left, cut)
    return replace(best, bound=bound, feasible=feasible)


def _lowest_level(feasible: FeasibleSet, objective: MinMax, options: Options) -> Solution:
    """Dinkelbach's method: try a level. If it fails, its minimum cut A gives p(A) / |A|."""
    base, steps, share, sign = objective.base, objective.steps, objective.share, objective.sign
    price = np.zeros(feasible.horizon)
    price[steps] = sign
    state, cut, bound = _repaired(feasible, price, options), steps, -np.inf
    scale = (state.scale + np.abs(base[steps]).max()) / share.max()
    ceiling = np.full(feasible.horizon, sign * np.inf)
    for _ in range(MOST_ROUNDS):
        profile = state.profile
        proven = float(sign * (profile - base)[cut].sum() / share[cut].sum())
        bound, rose = max(bound, proven), proven > bound
        options.report(objective.value(profile), bound)
        if not rose or objective.value(profile) - bound <= 0.1 * EXACT * scale:
            break
        options.work["iterations"] += 1
        ceiling[steps] = base[steps] + sign * bound * share[steps]
        if not len(cut := state.cap(ceiling, sign)) or state.halt[0]:
            break
    profile = state.profile
    return Solution(profile, objective.value(profile), bound, "exchange", feasible, state, scale)


def _nearest(feasible: FeasibleSet, objective: Distance, options: Options) -> Solution:
    """Fujishige's decomposition: level what must stay above the target, then what stays below."""
    target = objective.target
    state = _repaired(feasible, target.mean() - target, options)
    scale = objective.scale(state.profile)
    for sign in (1, -1):
        state.cap(target, sign, objective.share)
    profile = state.profile
    value, gradient, bound = objective.value(profile), objective.gradient(profile), 0.0
    if not options.quiet(EXACT).met(value, bound, scale):
        with suppress(Unsolved):  # the deadline has stopped the repair
            if feasible.limited:
                best = _repaired(feasible, gradient, options).profile
            else:
                best = options.asking(feasible.devices)(PriceSignal(gradient)).profile
            bound = max(bound, value + gradient @ (best - profile))
    return Solution(profile, value, bound, "exchange", feasible, state, scale)
