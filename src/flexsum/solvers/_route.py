"""The one place where a method is chosen from the structure of a convex problem."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from flexsum.sets import Fleet
from flexsum.sets._exchange import Meters
from flexsum.sets._local import Local, Repaired
from flexsum.sets._network import Network
from flexsum.sets._oracle import Oracle
from flexsum.sets._tree import Tree, no_tree
from flexsum.solvers import _greedy
from flexsum.solvers._budget import Budget
from flexsum.solvers._task import Bill, Level, Outcome, Smooth, Task

SAMPLED_DEVICES = 16_000  # from here on, sampling beats Dantzig-Wolfe
COUPLED_DEVICES = 200_000  # or, with rows of C, whose multipliers move at every solve
REPAIRED_SLOTS = 10_000_000  # from here on it beats repair, which is then memory-bound
SAMPLED_STEPS = 200
MASTER_ROWS = 200  # a master of up to this many rows is always fast
SLOTS_PER_ROW = 150  # beyond that, it needs this many slots for each row to beat one LP
DIRECT_SLOTS = 2_000  # up to here one LP is faster than any master


def solve_convex(fleet: Fleet, task: Task, budget: Budget) -> Outcome:
    """The optimum, ignoring minima. With losses, that of the relaxation, once it is settled."""
    goal = task.goal
    if task.C is None and isinstance(goal, Bill) and goal.is_linear and _unlimited(fleet):
        return _greedy.vertex(fleet._source, goal)
    if _worth_sampling(fleet, task, budget):
        from flexsum.solvers._sampling import sample_and_fix

        if (outcome := sample_and_fix(fleet._local, task, budget)) is not None:
            return outcome
    if fleet.exact and fleet._is_local and task.C is None:
        if isinstance(goal, Level):
            return _greedy.level(fleet, goal, budget)
        if isinstance(goal, Smooth) and goal.target is not None:
            return _greedy.nearest(fleet, goal, budget)
        if isinstance(goal, Bill) and _meters_are_free(fleet._local.tree, goal):
            return _greedy.cheapest(fleet, goal, budget)
    return _through_program(fleet, task, budget)


def _unlimited(fleet: Fleet) -> bool:
    """Whether one response is the whole answer."""
    return all(
        not term._local.limited if term._is_local else term._limit is None
        for term in fleet._terms()
    )


def _only_fleet_rows(local: Local, task: Task) -> bool:
    """Whether every limit and meter is on the whole fleet."""
    trunk, goal = set(local.tree.trunk()), task.goal
    return all(
        limit.is_open or group in trunk for group, limit in enumerate(local.tree.limits)
    ) and (not isinstance(goal, Bill) or set(goal.group_meters.tolist()) <= trunk)


def _worth_sampling(fleet: Fleet, task: Task, budget: Budget) -> bool:
    return (
        fleet.size >= (SAMPLED_DEVICES if task.C is None else COUPLED_DEVICES)
        and fleet.horizon <= SAMPLED_STEPS
        and fleet._is_local
        and budget.tolerance >= 1e-7
        and not isinstance(task.goal, Smooth)
        and (task.C is not None or fleet._local.limited or not _is_linear(task))
        and _only_fleet_rows(fleet._local, task)
        and (task.C is not None or not fleet.exact or fleet._local.devices.slots > REPAIRED_SLOTS)
    )


def _is_linear(task: Task) -> bool:
    return isinstance(task.goal, Bill) and task.goal.is_linear


def _limits_above(tree: Tree, groups: np.ndarray) -> list[int]:
    above = np.zeros(len(tree.limits) + 1, bool)
    while len(groups := np.unique(tree.parent[groups[groups >= 0]])):
        above[groups] = True
    return [g for g in np.flatnonzero(above[:-1]).tolist() if not tree.limits[g].is_open]


def _meters_are_free(tree: Tree, goal: Bill) -> bool:
    """Whether nothing above the meters ties them together."""
    if goal.price.ndim > 1:
        return False
    meters = goal.group_meters
    return not len(meters) or not (goal.demand_charge or _limits_above(tree, meters))


def _peeled(fleet: Fleet) -> tuple[Oracle, Tree]:
    """A fleet that is not local, as its outermost limits and the source within them."""
    limits = []
    while fleet._limit is not None:
        limits.append(fleet._limit)
        fleet = fleet._parts[0]
    parent = np.append(np.arange(1, len(limits)), -1)[: len(limits)]
    return fleet._source, Tree(limits[::-1], parent, np.empty(0, np.int64))


def _priced_by_step(fleet: Fleet, task: Task) -> tuple[Oracle, Tree, Task] | None:
    """A source to price by step, the limits that it leaves to the rows, and the task on it."""
    if not fleet._is_local:
        return *_peeled(fleet), task
    local, goal = fleet._local, task.goal
    trunk, metered = local.tree.trunk(), isinstance(goal, Bill) and len(goal.group_meters) > 0
    if fleet.exact and not metered:
        return fleet._source, no_tree(0), task
    if _only_fleet_rows(local, task):
        return local.devices, local.tree, task
    if fleet.exact and isinstance(goal, Bill) and goal.price.ndim == 1:
        above = _limits_above(local.tree, goal.meters)
        if set(above) <= set(trunk) and goal.export_price is not None:
            network = Network(local.devices, local.tree.opened(above))
            source = Repaired(network, goal.price, Meters(goal.meters, goal.export_price))
            rest = Bill(0 * goal.price, None, np.array([-1]), goal.demand_charge, goal.prior_peak)
            below = [g for g in range(len(local.tree.limits)) if g not in above]
            return source, local.tree.opened(below), replace(task, goal=rest)
    return None


def _direct_is_faster(fleet: Fleet, task: Task, rows: int) -> bool:
    goal = task.goal
    if not fleet._is_local:
        return False
    if isinstance(goal, Smooth):
        if goal.target is None and goal.hessian is None:
            return False
        rows += fleet.horizon
    slots = fleet._local.devices.slots
    if rows > MASTER_ROWS:
        return slots < SLOTS_PER_ROW * rows or rows > 10 * MASTER_ROWS
    return not fleet.exact and slots <= DIRECT_SLOTS and rows > 0


def _through_program(fleet: Fleet, task: Task, budget: Budget) -> Outcome:
    # SciPy and HiGHS take longer to import than most exact solves take to run.
    from flexsum.solvers._coupled import (
        CellPricing,
        decomposed,
        from_mixture,
        from_slots,
        solve_directly,
    )
    from flexsum.solvers._program import formulate, local_cells, step_cells

    if (by_step := _priced_by_step(fleet, task)) is not None:
        source, tree, rest = by_step
        program = formulate(step_cells(fleet.horizon, tree), rest)
        if not _direct_is_faster(fleet, task, len(program.rhs)):
            found, method = decomposed(source.respond, program, rest, budget)
            outcome = from_mixture(source, program, rest, found, method)
            own_vertices = source.exact and all(limit.is_open for limit in tree.limits)
            return outcome if fleet.exact and own_vertices else replace(outcome, vertices=None)
    pricing = CellPricing(fleet._local.devices, local_cells(fleet._local))
    program = formulate(pricing.cells, task)
    if _direct_is_faster(fleet, task, len(program.rhs)):
        return solve_directly(pricing, program, task, budget)
    found, method = decomposed(pricing.respond, program, task, budget)
    outcome = from_slots(pricing, program, task, pricing.mixed(found.mix), found.duals, method)
    return replace(outcome, bound=max(outcome.bound, found.bound))
