"""Calm schedules: few starts and few changes of level.

Where starts cost money, annealing trades them against the price of energy, and the rest of the
problem is solved again with each slot held on or off. Then, and where they are free, it looks for
the calmest among the plans that cost no more.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from flexsum.common.arrays import Floats
from flexsum.common.errors import Infeasible, Unsolved
from flexsum.kernels import calming
from flexsum.sets import FeasibleSet, SlotSchedules, Switching, by_slot
from flexsum.solvers._options import Options
from flexsum.solvers._problem import MinMax, Problem
from flexsum.solvers._solution import Solution, amended, judged
from flexsum.solvers.stages._fixing import Modes
from flexsum.solvers.stages._modes import MILP_MODES
from flexsum.solvers.stages._moves import moves_of
from flexsum.solvers.stages._tie_break import solve_with_tie_break
from flexsum.solvers.tariffs import Tariff

# The moves that are tried for each slot; and the most in all, but for so many for each slot.
# They are counts, so that the answer is repeatable. Two million take about a second.
CALMING_TRIES = 40, 120_000, 1
START_TRIES = 550, 3_000_000, 20
CALMED_SLOTS = 20_000  # a larger plan is left as it is, unless its starts cost money
STAGES = 16  # of the annealing, between which it looks at the deadline
CALMING_HEAT = 1.5, 0.15  # at the first stage and the last, in changes of level
START_HEAT = 0.2, 0.03  # likewise, in starts
CHANGES_PER_START = 40  # where starts cost money, so many changes of level weigh as one


def _held(problem: Problem, plan: Solution) -> tuple[FeasibleSet, Tariff]:
    """The set in which an objective that is no cost stays as good; and the cost there."""
    objective, feasible, profile = problem.objective, plan.feasible, plan.profile
    if isinstance(objective, Tariff):
        return feasible, objective
    tariff = problem.tie_break or Tariff.linear(np.zeros(feasible.horizon))
    if isinstance(objective, MinMax):
        return feasible.tightened(upper=objective.value(profile) * objective.share), tariff
    return feasible.tightened(profile, profile), tariff


def _annealed(
    problem: Problem, plan: Solution, options: Options, money_unit: float
) -> tuple[Floats, float]:
    """The plan's (M,) schedules after annealing, and a bound on the rise in their cost."""
    energy, (each, most, least) = (
        by_slot(plan.dispatch).copy(),
        START_TRIES if money_unit else CALMING_TRIES,
    )
    moves, state, spent = moves_of(*_held(problem, plan), energy), np.ones(1, np.int64), 0.0
    tries = min(each * len(moves.by_cell), max(most, least * len(moves.by_cell)))
    heats = np.multiply(START_HEAT, CHANGES_PER_START) if money_unit else np.array(CALMING_HEAT)
    # With few tries for each slot, there is no time to cool down from a high heat.
    heats[0] = max(heats[0] * min(4 * tries / (each * len(moves.by_cell) + 1), 1), heats[1])
    for heat in (*np.geomspace(heats[0], heats[1], STAGES - 1), 0.0):
        if options.deadline.expired:
            break
        before = energy.copy()
        spent += calming.anneal(moves, energy, state, tries // STAGES, heat, money_unit)
        if heat == heats[0] and np.array_equal(before, energy):  # no move is possible
            break
    return energy, spent


def _with_schedules(plan: Solution, energy: Floats, rise: float = 0.0) -> Solution:
    devices = plan.feasible.local
    profile = np.bincount(devices.steps(), energy, devices.horizon).astype(float)
    own = {
        "profile": profile,
        "dispatch": SlotSchedules(devices, energy),
        "value": plan.value + rise,
    }
    return amended(plan, **own, vertices=None, relaxed=None, relaxed_schedules=None)


def calmed(problem: Problem, plan: Solution, options: Options) -> Solution:
    """A plan that is as good, with starts and changes of level as few as can be found."""
    feasible = plan.feasible
    if not feasible.is_local or not feasible.local.slots:
        return plan
    if feasible.local.slots > CALMED_SLOTS and feasible.switching is None:
        return plan
    energy, spent = _annealed(problem, plan, options, 0.0)
    if feasible.switching is not None and isinstance(problem.objective, Tariff):
        return judged(_with_schedules(plan, energy, spent), options)
    return _with_schedules(plan, energy)


def solve_with_starts(problem: Problem, options: Options) -> Solution:
    """Under a tariff, the solution's value includes the cost of its starts."""
    first, switching = solve_with_tie_break(problem, options), problem.feasible.switching
    tariff = problem.objective if isinstance(problem.objective, Tariff) else problem.tie_break
    if switching is None or tariff is None or not tariff.wear_weight or not switching.cost.any():
        return first
    unit = switching.cost[switching.cost > 0].mean() / CHANGES_PER_START
    if tariff is problem.tie_break:  # the value is the peak, and so says nothing of the cost
        energy, spent = _annealed(problem, first, options, unit)
        return replace(_with_schedules(first, energy) if spent < 0 else first, status="feasible")

    def with_starts(plan: Solution) -> Solution:
        cost = float(switching.cost @ switching.starts(by_slot(plan.dispatch)))
        return replace(plan, value=plan.value + cost, feasible=problem.feasible, vertices=None)

    best, bound = with_starts(first), first.bound + _least_start_cost(problem.feasible, switching)
    modes = Modes(problem.feasible)

    def held(charging: np.ndarray) -> None:
        nonlocal best
        with suppress(Infeasible, Unsolved):
            if (fixed := modes.fixed(modes.switched, charging)).possible:
                plan = with_starts(
                    solve_with_tie_break(replace(problem, feasible=fixed), options.quiet())
                )
                best = min(best, plan, key=lambda own: own.value)

    if not options.should_stop(best.value, bound, best.scale):
        energy, spent = _annealed(problem, best, options, unit)
        best = _with_schedules(best, energy, spent) if spent < 0 else best
        held(energy > 0)
    if not options.should_stop(best.value, bound, best.scale):
        bound = max(bound, _by_milp(problem, modes, best, options, held))
    return judged(replace(best, bound=bound, method=first.method), options)


def _least_start_cost(feasible: FeasibleSet, switching: Switching) -> float:
    """A device that cannot idle throughout starts at least once, unless it is running."""
    devices, slots = feasible.local, feasible.local.spelt_out()[0]
    heads = devices.offsets[:-1]
    must = np.logical_or.reduceat(np.maximum(slots.x_lo, slots.u_lo) > 1e-9 * slots.u_hi, heads)
    return float(must @ np.minimum.reduceat(switching.cost * ~switching.running, heads))


def _by_milp(
    problem: Problem,
    modes: Modes,
    best: Solution,
    options: Options,
    follow: Callable[[np.ndarray], None],
) -> float:
    """In small cases, `follow` a MILP's choices and return its bound."""
    tariff, chosen = problem.objective, modes.switched | modes.two_way
    assert isinstance(tariff, Tariff)
    plain = (
        tariff.energy.is_convex
        and tariff.has_convex_charges
        and problem.feasible.final_value is None
    )
    if chosen.sum() > MILP_MODES or not plain:
        return -np.inf
    from flexsum.solvers.lp import Branching, branch_and_bound

    start = Branching(by_slot(best.dispatch) > 0, np.empty(0, bool))
    found, bound = branch_and_bound(
        problem, options, chosen, None, start, problem.feasible.switching
    )
    if found is not None:
        follow(found.charging)
    return bound if bound < np.inf else -np.inf
