"""Stages: each solves a harder problem by a sequence of easier ones, down to convex solves."""

from flexsum.solvers.stages._best_effort import least_shortfall, may_give_way
from flexsum.solvers.stages._curved import linearised, solve_with_curves
from flexsum.solvers.stages._modes import has_minimum, relaxation, solve_with_modes
from flexsum.solvers.stages._slack import least_slack
from flexsum.solvers.stages._starts import calmed, solve_with_starts
from flexsum.solvers.stages._steps import envelope_charges

__all__ = [
    "calmed",
    "envelope_charges",
    "has_minimum",
    "least_shortfall",
    "least_slack",
    "linearised",
    "may_give_way",
    "relaxation",
    "solve_with_curves",
    "solve_with_modes",
    "solve_with_starts",
]
