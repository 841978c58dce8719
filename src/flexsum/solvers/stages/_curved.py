"""Curved constraints, such as charging curves and currents in a delta, by successive approximation.

Every plan comes from rows that lie inside the constraints, so it is valid. Where these are convex,
the rows' concessions turn its bound into a true one. Otherwise the bound comes from rows that lie
outside them. Each round makes the rows more exact near the last plan.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from flexsum.common.arrays import Floats
from flexsum.common.errors import Infeasible, Unsolved
from flexsum.sets import FeasibleSet, Side, SideRows, by_slot
from flexsum.solvers._options import Options
from flexsum.solvers._problem import Problem
from flexsum.solvers._solution import Solution, judged
from flexsum.solvers.stages._best_effort import lowered_by
from flexsum.solvers.stages._modes import GOOD_GAP

ROUNDS = 6
EXACT_SLOTS = 10_000  # up to here the rounds aim at the tolerance, and beyond at GOOD_GAP


def linearised(feasible: FeasibleSet, anchors: list[Floats], side: Side) -> FeasibleSet:
    if not feasible.curved:
        return feasible
    parts = [feasible.side_rows, *(own.rows(anchors, side) for own in feasible.curved)]
    return replace(feasible, side_rows=SideRows.joined(parts), curved=())


def _missed(plan: Solution) -> float:
    targets, rows = plan.feasible.soft_targets, plan.feasible.side_rows
    return (0 if targets is None else targets.missed.sum()) + (rows.given.sum() if rows else 0)


def solve_with_curves(
    problem: Problem, options: Options, solve: Callable[[Problem, Options], Solution]
) -> Solution:
    """`solve` takes problems whose constraints are all linear, as the solution's set is."""
    feasible, anchors = problem.feasible, list[Floats]()
    if not feasible.curved:
        return solve(problem, options)
    goal = options.quiet(max(options.tolerance, GOOD_GAP * (feasible.local.slots > EXACT_SLOTS)))

    def from_outside() -> Solution:
        with suppress(Infeasible):
            served = linearised(feasible, anchors, "outside if all are served")
            return solve(replace(problem, feasible=served, best_effort=False), options.quiet())
        outside = linearised(feasible, anchors, "outside")
        return solve(replace(problem, feasible=outside), options.quiet())

    inside = linearised(feasible, anchors, "inside")
    convex = inside.side_rows is None or bool(np.isfinite(inside.side_rows.concession).all())
    best: Solution | None = None
    outer, bound, failed = None, -np.inf, False
    for _ in range(ROUNDS):
        if best is None and (failed or not convex):
            outer = from_outside()
            anchors.append(by_slot(outer.dispatch))
        if anchors:
            inside = linearised(feasible, anchors, "inside")
        try:
            plan = solve(replace(problem, feasible=inside), options)
        except (Infeasible, Unsolved):
            if best is not None or options.deadline.expired:
                break
            failed = True
            continue
        anchors.append(by_slot(plan.dispatch))
        before, missed = best, _missed(plan)
        if before is None or missed < _missed(before) * (1 - 1e-9):
            best, bound = plan, plan.bound  # a bound holds only for its own shortfall
            gains = before is None or missed < _missed(before) * (1 - goal.tolerance)
            if missed and gains and goal.tolerance < GOOD_GAP and not options.deadline.expired:
                continue
        elif missed:
            if missed > _missed(before) * (1 + 1e-9) or plan.gap > 0.5 * before.gap:
                break
            best, bound = plan, plan.bound
        else:
            gap = before.value - bound
            best, bound = min(plan, before, key=lambda own: own.value), max(bound, plan.bound)
            if best.value - bound >= 0.9 * gap and goal.met(before.value, best.value, best.scale):
                break
        if outer is not None and not missed:
            bound = max(bound, outer.bound)
        if goal.should_stop(best.value, bound, best.scale):
            break
    if best is None:
        raise (
            options.deadline.failure()
            if options.deadline.expired
            else Unsolved(
                "No plan was found that keeps every charging curve and current. One may exist: "
                "widen a limit a little."
            )
        )
    if outer is not None and _missed(best):
        bound = max(bound, _bound_if_short(problem, best, anchors, options, solve))
    found = judged(replace(best, bound=bound), options)
    more_short = outer is not None and _missed(best) > _missed(outer) * (1 + options.tolerance)
    return replace(found, status="feasible") if more_short else found


def _bound_if_short(
    problem: Problem,
    plan: Solution,
    anchors: list[Floats],
    options: Options,
    solve: Callable[[Problem, Options], Solution],
) -> float:
    """A bound on all plans that miss the same targets."""
    outside, targets = linearised(problem.feasible, anchors, "outside"), plan.feasible.soft_targets
    if rows := outside.side_rows:
        outside = replace(outside, side_rows=replace(rows, rhs=rows.rhs + rows.give))
    if outside.soft_targets is not None and targets is not None:
        outside = lowered_by(outside, outside.soft_targets, targets.missed)
    with suppress(Infeasible, Unsolved):
        return solve(replace(problem, feasible=outside, best_effort=False), options.quiet()).bound
    return -np.inf
