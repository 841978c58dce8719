"""Optimising over a fleet, and splitting a profile back into schedules."""

from flexsum.sets import Fleet
from flexsum.solvers._dispatch import Dispatch, dispatch
from flexsum.solvers._minimize import lowest_level, minimize
from flexsum.solvers._nested import Solved
from flexsum.solvers._objectives import Convex, Peak, Quadratic, Tracking
from flexsum.solvers._shortfall import Reliefs
from flexsum.solvers._solution import Decomposition, Solution, slot_chunks
from flexsum.solvers._split import decompose, deliver, disaggregate
from flexsum.solvers._tariff import Tariff

Fleet._solved = Solved

__all__ = [
    "Convex",
    "Decomposition",
    "Dispatch",
    "Fleet",
    "Peak",
    "Quadratic",
    "Reliefs",
    "Solution",
    "Tariff",
    "Tracking",
    "decompose",
    "deliver",
    "disaggregate",
    "dispatch",
    "lowest_level",
    "minimize",
    "slot_chunks",
]
