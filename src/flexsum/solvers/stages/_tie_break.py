"""Two objectives in order: the lowest peak, and then the lowest cost under that peak."""

from __future__ import annotations

from dataclasses import replace

from flexsum.common.errors import Infeasible, Unsolved
from flexsum.sets import with_fallback
from flexsum.solvers._options import Options
from flexsum.solvers._problem import MinMax, Problem
from flexsum.solvers._solution import Solution
from flexsum.solvers.stages._stored_value import solve_with_stored_value


def solve_with_tie_break(problem: Problem, options: Options) -> Solution:
    """The value and bound are those of the first objective. The gap is the wider of the two."""
    first = solve_with_stored_value(problem, options)
    if problem.tie_break is None:
        return first
    assert isinstance(problem.objective, MinMax)
    feasible = problem.feasible
    if feasible.is_local and not feasible.exact:
        feasible = feasible.map_schedules(with_fallback, first.dispatch)
    try:
        capped = feasible.tightened(upper=first.value * problem.objective.share)
        second = solve_with_stored_value(Problem(capped, problem.tie_break), options.quiet())
    except (Infeasible, Unsolved):
        return replace(first, status="feasible")
    return replace(
        second,
        value=first.value,
        bound=first.bound,
        gap=max(first.gap, second.gap),
        status=first.status if second.status == "optimal" else second.status,
        feasible=problem.feasible,
        vertices=None,
    )
