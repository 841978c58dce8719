"""The sweep: with one price and no limit, each device simply takes its own cheapest schedule."""

from __future__ import annotations

from functools import partial

import numpy as np

from flexsum.sets import MixedSchedules, PriceSignal
from flexsum.solvers._options import Options
from flexsum.solvers._problem import Problem
from flexsum.solvers._solution import Solution
from flexsum.solvers.tariffs import Tariff


def sweep_applies(problem: Problem) -> bool:
    free = problem.C is None and not problem.feasible.limited and problem.feasible.side_rows is None
    return free and problem.is_linear


def sweep(problem: Problem, options: Options) -> Solution:
    """One call of the oracle, whose value is also the bound."""
    feasible, tariff = problem.feasible, problem.objective
    assert isinstance(tariff, Tariff)
    oracle, price, weight = feasible.devices, tariff.energy.price, tariff.wear_weight
    mix = [(1.0, signal := PriceSignal(price, weight))]
    realised = relaxed = options.asking(oracle)(signal)
    # On its own, a device gains from charging and discharging at once only at a negative price.
    if not (oracle.exact or (feasible.is_local and price.min() >= 0)):
        realised = oracle.realise(mix)
    bound, value = (float(price @ profile + weight * own) for profile, own in (relaxed, realised))
    relaxed_schedules = None
    if feasible.is_local and value > bound:
        relaxed_schedules = partial(feasible.local.relaxed_schedules, [(1.0, signal, None)])
    return Solution(
        *(realised.profile, value, bound, "sweep", feasible, MixedSchedules(oracle, mix)),
        scale=float(np.abs(price) @ np.abs(relaxed.profile)),
        own_cost=realised.own_cost,
        vertices=mix,
        relaxed=relaxed,
        relaxed_schedules=relaxed_schedules,
    )
