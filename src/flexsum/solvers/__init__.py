"""`solve` takes a `Problem` and `Options`, and gives a `Solution`. All is in energy per step.

`_methods` has the table of methods, `stages` the sequences of solves above them, and `tariffs`
the cost terms.
"""

from flexsum.solvers._methods import check_method
from flexsum.solvers._nested import SolverOracle, oracle_of
from flexsum.solvers._options import LOG, Options, relative_gap
from flexsum.solvers._problem import Distance, MinMax, Objective, Problem, Smooth
from flexsum.solvers._solution import Solution, amended, as_matrix
from flexsum.solvers._solve import solve
from flexsum.solvers._split import deliver, vertices_of
from flexsum.solvers.stages import least_slack, linearised

__all__ = [
    "LOG",
    "Distance",
    "MinMax",
    "Objective",
    "Options",
    "Problem",
    "Smooth",
    "Solution",
    "SolverOracle",
    "amended",
    "as_matrix",
    "check_method",
    "deliver",
    "least_slack",
    "linearised",
    "oracle_of",
    "relative_gap",
    "solve",
    "vertices_of",
]
