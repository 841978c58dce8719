"""The exact methods for a g-polymatroid: the sweep and exchange repair. None needs an LP."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from flexsum.sets import Fleet
from flexsum.sets._devices import Devices
from flexsum.sets._exchange import Exchange, Meters
from flexsum.sets._local import Repaired
from flexsum.sets._oracle import Oracle, PriceSignal
from flexsum.solvers._budget import Budget, relative_gap
from flexsum.solvers._task import Bill, Level, Outcome, Smooth, distance_scale

EXACT = 1e-12  # a relative gap that is only rounding
MOST_ROUNDS = 200


def vertex(source: Oracle, goal: Bill) -> Outcome:
    """One response to the price, which is its own bound. With losses it may need settling."""
    signal = PriceSignal(goal.price, goal.own_weight)
    mix, relaxed = [(1.0, signal)], source.respond(signal)
    settled = relaxed if source.exact or goal.price.min() >= 0 else source.settle(mix)
    bound, value = (goal.price @ y + goal.own_weight * own for y, own in (relaxed, settled))
    burning = None
    if isinstance(source, Devices) and value > bound:
        burning = partial(source.relaxed_schedules, [(1.0, signal, None)])
    scale, chunks = np.abs(goal.price) @ np.abs(relaxed.profile), partial(source.chunks, mix)
    outcome = Outcome(settled.profile, value, bound, scale, "sweep", chunks, vertices=mix)
    return replace(outcome, burning=burning, own_cost=settled.own_cost, relaxed=relaxed)


def _billed(fleet: Fleet, goal: Bill) -> tuple[Outcome, Exchange]:
    meters = None if goal.export_price is None else Meters(goal.meters, goal.export_price)
    source = Repaired(fleet._local.network, goal.price, meters)
    signal = PriceSignal(goal.price if meters is None else np.zeros(fleet.horizon))
    state = source.exchange(signal)
    profile, vertices = state.profile, [(1.0, signal)] if meters is None else None
    # On a long horizon, a dot product would wake the threads of BLAS.
    value = (signal.price * profile).sum() + source.bills(state)
    scale = np.abs(goal.price * profile).sum()
    return Outcome(profile, value, value, scale, "exchange", state.chunks, vertices=vertices), state


def cheapest(fleet: Fleet, goal: Bill, budget: Budget) -> Outcome:
    """The lowest bill. Group meters must have no limit above them, and no demand charge."""
    free, _ = _billed(fleet, goal)
    if goal.demand_charge and free.profile.max() > goal.prior_peak:
        return _with_demand_charge(fleet, goal, free, budget)
    return free


def _with_demand_charge(fleet: Fleet, goal: Bill, free: Outcome, budget: Budget) -> Outcome:
    """Search the peak. The bill is convex and piecewise linear in it, so tangents close in."""

    def tangent(peak: float) -> tuple[Outcome, tuple[float, float, float]]:
        plan, state = _billed(fleet.limited(upper=peak), goal)
        export = goal.price if goal.export_price is None else goal.export_price
        saving = np.where(plan.profile > EXACT * state.scale, goal.price, export)
        gain = np.maximum(state.marginal_prices(saving) - goal.price, 0).sum()
        value = plan.value + goal.demand_charge * (peak - goal.prior_peak)
        return charged(plan), (peak, value, goal.demand_charge - gain)

    def charged(plan: Outcome) -> Outcome:
        charge = goal.demand_charge * max(plan.profile.max() - goal.prior_peak, 0)
        return replace(plan, value=plan.value + charge, scale=plan.scale + charge, vertices=None)

    best = charged(free)
    steps = np.arange(fleet.horizon)
    lowest = level(fleet, Level(np.zeros(fleet.horizon), steps), Budget()).value
    right = free.profile.max(), best.value, goal.demand_charge
    plan, left = tangent(max(lowest, goal.prior_peak))
    for _ in range(MOST_ROUNDS):
        best = min(best, plan, key=lambda outcome: outcome.value)
        (a, at_a, fall), (b, at_b, rise) = left, right
        peak = (
            a if fall >= 0 else min(max((at_b - at_a + fall * a - rise * b) / (fall - rise), a), b)
        )
        bound = at_a + fall * (peak - a)
        budget.report(best.value, bound)
        if (
            relative_gap(best.value, bound, best.scale) <= EXACT
            or not a < peak < b
            or budget.expired
        ):
            break
        plan, cut = tangent(peak)
        left, right = (cut, right) if cut[2] < 0 else (left, cut)
    return replace(best, bound=bound)


def level(fleet: Fleet, goal: Level, budget: Budget) -> Outcome:
    """Try a level. If it fails, the steps that prove it give the next: p(A) / |A|."""
    price = np.zeros(fleet.horizon)
    price[goal.steps] = goal.sign
    state, steps = Exchange(fleet._local.network, price), goal.steps
    scale = state.scale + np.abs(goal.base[steps]).max()
    ceiling = np.full(fleet.horizon, goal.sign * np.inf)
    bound = -np.inf
    with budget.alarm(state.halt):
        for _ in range(MOST_ROUNDS):
            profile = state.profile
            proven = float(np.mean(goal.sign * (profile - goal.base)[steps]))
            bound, rose = max(bound, proven), proven > bound
            budget.report(goal.value(profile), bound)
            if not rose or goal.value(profile) - bound <= 0.1 * EXACT * scale:
                break
            ceiling[goal.steps] = goal.base[goal.steps] + goal.sign * bound
            steps = state.cap(ceiling, goal.sign)
            if not len(steps) or state.halt[0]:
                break
    return Outcome(state.profile, goal.value(state.profile), bound, scale, "exchange", state.chunks)


def nearest(fleet: Fleet, goal: Smooth, budget: Budget) -> Outcome:
    """The profile nearest to the target: level what must stay above it, then what stays below."""
    target, network = goal.target, fleet._local.network
    assert target is not None
    state = Exchange(network, target.mean() - target)
    scale = distance_scale(target, state.profile)
    with budget.alarm(state.halt):
        state.cap(target, 1, level=True)
        state.cap(target, -1, level=True)
    profile = state.profile
    value, gradient, bound = goal.value(profile), goal.gradient(profile), 0.0
    if relative_gap(value, bound, scale) > EXACT:
        best = fleet._source.respond(PriceSignal(gradient)).profile
        bound = max(bound, value + gradient @ (best - profile))
    return Outcome(profile, value, bound, scale, "exchange", state.chunks)
