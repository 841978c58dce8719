"""On/off choices: from a relaxed optimum to a plan that devices can follow.

Two things are not convex: a slot that charges cannot also discharge, and it takes at least its
minimum. So each such slot gets a *mode*, charging or not. With the modes fixed the problem is
convex again, and is solved as any other. Modes come from diving, which works wherever the devices
are; and for devices in this process also from dynamic programming, rounding and a MILP.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from operator import attrgetter

import numpy as np

from flexsum.common.errors import Infeasible, Unsolved
from flexsum.sets import FeasibleSet, by_slot
from flexsum.solvers._methods import solve_convex
from flexsum.solvers._options import Options
from flexsum.solvers._problem import Problem
from flexsum.solvers._solution import Solution, judged
from flexsum.solvers.stages._dynamic import Stores
from flexsum.solvers.stages._fixing import (
    Modes,
    all_fixed,
    by_diving,
    by_neighbourhoods,
    count_modes,
    like,
    solve_fixed,
    with_fallback_modes,
)
from flexsum.solvers.tariffs import Tariff

POLISHED_SLOTS = 5_000_000  # a larger valid plan is not spelt out to narrow its gap
MILP_MODES = 300  # up to here a MILP closes the gap that the other searches leave
LAST_RESORT_MODES = 5_000  # up to here it is tried when nothing else finds a plan
# A larger search stops at this gap, whatever the tolerance: what is left lies mostly in the bound.
GOOD_GAP = 1e-3
DIVING_MODES = 1_000_000  # beyond this, the solve that each dive takes costs too much


def has_minimum(feasible: FeasibleSet) -> bool:
    return not feasible.exact and any(feasible.ask(_has_minimum))


def _has_minimum(shard: FeasibleSet) -> bool:
    return shard.is_local and shard.local.has_minimum


def _has_fallback(shard: FeasibleSet) -> bool:
    return shard.fallback is not None


def relaxation(feasible: FeasibleSet) -> FeasibleSet:
    """The set in which devices may charge at any rate from 0."""
    return feasible.map(_relaxation) if has_minimum(feasible) else feasible


def _relaxation(shard: FeasibleSet) -> FeasibleSet:
    return replace(shard, devices=shard.local.without_minima()) if _has_minimum(shard) else shard


def solve_with_modes(problem: Problem, options: Options, quick: bool = False) -> Solution:
    """The best valid plan found under a convex objective.

    A `quick` search, which is one step of another, turns to a MILP only if it has no plan.
    """
    feasible = problem.feasible
    if (convex := relaxation(feasible)) is feasible:
        solution = solve_convex(problem, options)
    else:
        solution = solve_convex(replace(problem, feasible=convex), options)
    wide = solution.relaxed_schedules is not None and feasible.local.slots <= POLISHED_SLOTS
    wide = wide and not options.met(solution.value, solution.bound, solution.scale)
    if convex is not feasible or wide or not solution.valid:
        solution = _choose_modes(problem, solution, options.quiet(), quick)
    options.report(solution.value, solution.bound)
    return judged(solution, options)


def _choose_modes(problem: Problem, relaxed: Solution, options: Options, quick: bool) -> Solution:
    feasible, bound, best = problem.feasible, relaxed.bound, None
    if not all(feasible.ask(attrgetter("is_local"))):
        raise Unsolved(
            "The plan that was found keeps its limits only if a lossy device charges and "
            "discharges at once. Widen a limit, or solve without compact or distributed parts."
        )
    switched, modes = map(sum, zip(*feasible.ask(count_modes), strict=True))

    goal = options.quiet(max(options.tolerance, GOOD_GAP if modes > MILP_MODES else 0.0))

    def plans() -> Iterator[Solution | None]:
        """In the order in which they are tried."""
        if not switched:
            yield relaxed
        if feasible.is_local and isinstance(problem.objective, Tariff):
            yield by_dynamic_programming()
        if switched and (switched <= DIVING_MODES or feasible.is_distributed):
            yield from by_diving(problem, relaxed, options)
        if feasible.is_local:
            from flexsum.solvers.stages._rounding import by_rounding

            yield by_rounding(problem, relaxed, options)
        else:
            yield solve_fixed(problem, feasible.map_schedules(like, relaxed.dispatch), options)
        if all(feasible.ask(_has_fallback)):
            yield solve_fixed(problem, feasible.map(with_fallback_modes), options)
        polish = modes <= MILP_MODES and not (quick or problem.is_smooth)
        if feasible.is_local and (polish or (best is None and modes <= LAST_RESORT_MODES)):
            yield by_milp()
        if feasible.is_local and switched and best is not None and not quick:
            yield from by_neighbourhoods(problem, best, options)

    def by_dynamic_programming() -> Solution | None:
        nonlocal bound
        if (found := Stores(problem).each_alone(options)) is None:
            return None
        bound = max(bound, found[1])
        return solve_fixed(problem, all_fixed(feasible, found[0].charging), options)

    def by_milp() -> Solution | None:
        from flexsum.solvers.lp import Branching, branch_and_bound

        nonlocal bound
        slots, start = Modes(feasible), None
        if best is not None:
            start = Branching(slots.charging(by_slot(best.dispatch)), np.empty(0, bool))
        found, proven = branch_and_bound(problem, goal, slots.two_way | slots.switched, None, start)
        if proven == np.inf and best is None:
            raise Infeasible(
                "No plan keeps the bounds and limits unless some device charges below its minimum, "
                "or charges and discharges at once. Lower the minimum, or widen a limit."
            )
        if proven < np.inf and not problem.is_smooth:  # for a smooth objective, any plan will do
            bound = max(bound, proven)
        return found and solve_fixed(problem, all_fixed(feasible, found.charging), options)

    for plan in plans():
        if plan is not None and plan.valid and (best is None or plan.value < best.value):
            best = plan
        if best is not None and goal.should_stop(best.value, bound, relaxed.scale):
            break
    if best is None:
        raise Unsolved(
            "No plan was found in which every device keeps its minimum, and none charges and "
            "discharges at once. One may exist: widen a limit, or allow more time."
        )
    return replace(
        best,
        bound=bound,
        duals=relaxed.duals,
        method=relaxed.method if best is relaxed else f"{relaxed.method}, then fixed modes",
        feasible=feasible,
        scale=relaxed.scale,
        reason=relaxed.reason,
        relaxed_schedules=None,
    )
