"""Any task on any fleet, and the `Solution` that reports it."""

from __future__ import annotations

import numpy as np

from flexsum.common.errors import Unsolved
from flexsum.sets import Fleet
from flexsum.solvers._budget import Budget, relative_gap
from flexsum.solvers._route import solve_convex
from flexsum.solvers._task import Outcome, Task

POLISHED_SLOTS = 5_000_000  # a larger valid plan is not spelt out to narrow its gap
ROUNDING = 1e-11  # no tolerance is tighter than this


def solve(fleet: Fleet, task: Task, budget: Budget, witness: np.ndarray | None = None) -> Outcome:
    """`witness` holds valid schedules by slot, to fall back on where the task is not convex."""
    outcome = solve_convex(fleet, task, budget)
    if fleet._is_local and not fleet.exact:
        devices = fleet._local.devices
        wide = not budget.met(outcome.value, outcome.bound, outcome.scale)
        worth_it = wide and outcome.burning is not None and devices.slots <= POLISHED_SLOTS
        if devices.has_minimum or not outcome.valid or worth_it:
            from flexsum.solvers._modes import choose_modes

            outcome = choose_modes(fleet, task, outcome, budget, witness)
    if not outcome.valid:
        raise Unsolved(
            "The plan that was found keeps its limits only if a lossy device charges and "
            "discharges at once. Widen a limit, or solve without compact or distributed parts."
        )
    budget.report(outcome.value, outcome.bound)
    return outcome


def gap_and_status(outcome: Outcome, budget: Budget) -> tuple[float, str]:
    gap = float(relative_gap(outcome.value, outcome.bound, outcome.scale))
    return gap, "optimal" if gap <= max(budget.tolerance, ROUNDING) else "feasible"
