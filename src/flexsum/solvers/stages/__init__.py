"""Stages: each solves a harder problem by a sequence of easier ones, down to convex solves."""

from flexsum.solvers.stages._best_effort import least_shortfall, priorities
from flexsum.solvers.stages._modes import has_minimum, relaxation, solve_with_modes
from flexsum.solvers.stages._steps import envelope_charges
from flexsum.solvers.stages._tie_break import solve_with_tie_break

__all__ = [
    "envelope_charges",
    "has_minimum",
    "least_shortfall",
    "priorities",
    "relaxation",
    "solve_with_modes",
    "solve_with_tie_break",
]
