"""`dispatch`: an operator's goal and tariff, with best effort where the limits are too tight."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flexsum.common.errors import Infeasible, InputError, Unsolved
from flexsum.sets import Fleet
from flexsum.solvers._budget import Budget, Progress, make_budget
from flexsum.solvers._shortfall import Reliefs, least_shortfall
from flexsum.solvers._solution import Solution
from flexsum.solvers._solve import solve
from flexsum.solvers._split import solution_of
from flexsum.solvers._tariff import Tariff, lowest_bill
from flexsum.solvers._task import Level, Task, distance_to


class Dispatch(NamedTuple):
    solution: Solution
    shortfall: np.ndarray  # by relief, in stored energy
    fleet: Fleet  # with the shortfall taken off


def dispatch(
    fleet: Fleet,
    tariff: Tariff | None,
    *,
    goal: str = "cost",
    reliefs: Reliefs | None = None,
    tolerance: float = 1e-6,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Dispatch:
    """The lowest bill; the lowest peak and then the lowest bill; or the flattest profile."""
    if goal not in ("cost", "peak", "flat"):
        raise InputError(f"The objective is {goal!r}. Choose cost, peak or flat.")
    if goal == "cost" and tariff is None:
        raise InputError("The lowest cost needs prices.")
    budget = make_budget(tolerance, time_limit, progress)
    try:
        solution = _best(fleet, tariff, goal, budget, None)
        return Dispatch(solution, np.zeros(0 if reliefs is None else len(reliefs.device)), fleet)
    except (Infeasible, Unsolved):
        if reliefs is None or budget.expired or not np.any(np.asarray(reliefs.amount) > 0):
            raise
    short = least_shortfall(fleet, reliefs, budget)
    solution = _best(short.fleet, tariff, goal, budget, short.witness)
    if not short.proven:
        solution = replace(solution, status="feasible")
    return Dispatch(solution, short.amounts, short.fleet)


def _best(
    fleet: Fleet, tariff: Tariff | None, goal: str, budget: Budget, witness: np.ndarray | None
) -> Solution:
    zero = np.zeros(fleet.horizon)
    if goal == "flat":
        return solution_of(fleet, solve(fleet, Task(distance_to(zero)), budget, witness), budget)
    if goal == "cost" and tariff is not None:
        return solution_of(fleet, lowest_bill(fleet, tariff, budget, witness), budget)
    lowest = solve(fleet, Task(Level(zero, np.arange(fleet.horizon))), budget, witness)
    first = solution_of(fleet, lowest, budget)
    if tariff is None:
        return first
    switched = fleet._is_local and not fleet.exact
    try:
        capped = fleet.limited(upper=lowest.value)
        cheapest = lowest_bill(
            capped, tariff, budget.quiet(), lowest.energy() if switched else None
        )
    except (Infeasible, Unsolved):
        return replace(first, status="feasible")
    second = solution_of(fleet, replace(cheapest, vertices=None), budget)
    status = "optimal" if first.status == second.status == "optimal" else "feasible"
    gap = max(first.gap, second.gap)
    return replace(second, value=first.value, bound=first.bound, gap=gap, status=status)
