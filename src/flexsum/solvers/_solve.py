"""`solve`: any problem, through its stages, to a solution with a proven gap."""

from __future__ import annotations

from dataclasses import replace
from time import perf_counter

import numpy as np

from flexsum.common.errors import Infeasible, Unsolved
from flexsum.sets import FeasibleSet
from flexsum.solvers._methods import check_method
from flexsum.solvers._options import LOG, Options
from flexsum.solvers._problem import Problem
from flexsum.solvers._solution import Solution, amended
from flexsum.solvers.stages import (
    calmed,
    envelope_charges,
    least_shortfall,
    linearised,
    may_give_way,
    relaxation,
    solve_with_curves,
    solve_with_starts,
)


def solve(problem: Problem, options: Options) -> Solution:
    """The best valid plan that is found by the deadline.

    Each stage is a sequence of calls of the next: curves, best effort, starts, the tie-break,
    stored value, steps and tiers, paid export, on/off choices, and at last a method from the table.

    Raises:
        InputError: The method that was asked for does not apply.
        Infeasible: With the proof.
        Unsolved: No valid plan was found, and there is no proof that none exists.
    """
    began, before = perf_counter(), options.work.copy()
    if options.method != "auto":
        check_method(options.method, *_convex_parts(problem))
    solution = solve_with_curves(problem, options, _with_best_effort)
    if problem.calm:
        solution = calmed(problem, solution, options)
    stats = {key: options.work[key] - before[key] for key in before} | _size(problem)
    if LOG.isEnabledFor(options.log_level):
        counts = ", ".join(f"{key} {count}" for key, count in stats.items()).replace("_", " ")
        facts = solution.method, solution.reason, perf_counter() - began, solution.gap, counts
        LOG.log(options.log_level, "Solved by %s (%s) in %.3f s, to a gap of %.1e: %s.", *facts)
    return amended(solution, stats=stats)


def _with_best_effort(problem: Problem, options: Options) -> Solution:
    try:
        return solve_with_starts(problem, options)
    except (Infeasible, Unsolved):
        if not (problem.best_effort and may_give_way(problem.feasible)):
            raise
    options.tell("Sharing out the shortfall")
    lowered, proven = least_shortfall(problem.feasible, options)
    solution = solve_with_starts(replace(problem, feasible=lowered), options)
    return solution if proven else replace(solution, status="feasible")


def _convex_parts(problem: Problem) -> list[Problem]:
    """The kinds of convex problem that its stages will solve."""
    parts = [replace(problem, feasible=relaxation(linearised(problem.feasible, [], "inside")))]
    if problem.tie_break is not None:
        capped = parts[0].feasible.tightened(upper=np.finfo(float).max)
        parts.append(Problem(capped, problem.tie_break))
    return [envelope_charges(part) for part in parts]


def _slots_and_limits(shard: FeasibleSet) -> tuple[int, int]:
    slots = shard.local.slots if shard.is_local else shard.devices.size * shard.horizon
    return slots, int(np.count_nonzero(shard.limits.limited))


def _size(problem: Problem) -> dict[str, int]:
    feasible = problem.feasible
    slots, limits = _slots_and_limits(feasible)
    if feasible.is_distributed:
        shards = feasible.ask(_slots_and_limits)
        slots, limits = sum(own for own, _ in shards), limits + sum(own for _, own in shards)
    size = {"devices": feasible.devices.size, "steps": feasible.horizon, "slots": slots}
    return size | {"limits": limits, "rows": len(problem.d)}
