"""The general solvers. Each function builds its input, and returns the call that is timed.

The formulation and the options of each were the quickest in trials on the standard fleet.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from benchmarks import linear
from benchmarks.linear import Programme
from benchmarks.problem import Problem

from ._programme import programme

Solve = Callable[[], np.ndarray]
TOLERANCE = 1e-6
"""The relative gap at which the iterative peers stop, which is flexsum's default too."""


def _highs(lp: Programme, **options: object) -> Solve:
    import highspy  # noqa: F401  (so that the import is not timed)

    return lambda: linear.optimum(linear.load(lp, **options))


_SIMPLEX = {"solver": "simplex"}
_IPM = {"solver": "ipm", "run_crossover": "choose", "ipm_optimality_tolerance": TOLERANCE}


def _profile(solve: Solve, to_profile: sparse.csr_array) -> Solve:
    return lambda: to_profile @ solve()


def highs_simplex(problem: Problem) -> Solve:
    lp, to_profile = programme(problem, condensed=problem.lossless)
    return _profile(_highs(lp, presolve="off", **_SIMPLEX), to_profile)


def highs_ipm(problem: Problem) -> Solve:
    lp, to_profile = programme(problem)
    return _profile(_highs(lp, presolve="off", **_IPM), to_profile)


def _squares(problem: Problem, columns: int) -> np.ndarray:
    """The diagonal of the objective's Hessian."""
    return 2.0 * (problem.goal == "flat") * (np.arange(columns) >= columns - len(problem.price))


def clarabel(problem: Problem) -> Solve:
    lp, to_profile = programme(problem)
    return _profile(_clarabel(lp, _squares(problem, len(lp.cost))), to_profile)


def _clarabel(lp: Programme, squares: np.ndarray | float = 0.0) -> Solve:
    import clarabel

    rows = sparse.vstack([lp.matrix, sparse.eye_array(len(lp.cost))], format="csr")
    lo, hi = np.r_[lp.row_lo, lp.lo], np.r_[lp.row_hi, lp.hi]
    fixed = lo == hi
    below, above = np.isfinite(hi) & ~fixed, np.isfinite(lo) & ~fixed
    matrix = sparse.vstack([rows[fixed], rows[below], -rows[above]], format="csc")
    right = np.r_[hi[fixed], hi[below], -lo[above]]
    cones = [clarabel.ZeroConeT(fixed.sum()), clarabel.NonnegativeConeT(below.sum() + above.sum())]
    hessian = sparse.diags_array(linear.spread(squares, len(lp.cost))).tocsc()
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method = False, "qdldl"
    settings.tol_gap_rel = settings.tol_feas = TOLERANCE

    def solve() -> np.ndarray:
        result = clarabel.DefaultSolver(hessian, lp.cost, matrix, right, cones, settings).solve()
        if str(result.status) not in ("Solved", "AlmostSolved"):
            raise RuntimeError(f"Clarabel ended with status {result.status}")
        return np.array(result.x)

    return solve


LP_SOLVERS = {
    "clarabel": _clarabel,
    "simplex": partial(_highs, **_SIMPLEX),
    "ipm": partial(_highs, **_IPM),
}
"""For any `Programme`: each returns the call that gives its optimal variables."""


def pdlp(problem: Problem) -> Solve:
    from ortools.pdlp import solve_log_pb2, solvers_pb2
    from ortools.pdlp.python import pdlp

    lp, to_profile = programme(problem, condensed=problem.lossless)
    model = pdlp.QuadraticProgram()
    model.objective_vector, model.constraint_matrix = lp.cost, sparse.csc_matrix(lp.matrix)
    model.constraint_lower_bounds, model.constraint_upper_bounds = lp.row_lo, lp.row_hi
    model.variable_lower_bounds, model.variable_upper_bounds = lp.lo, lp.hi
    if problem.goal == "flat":
        model.set_objective_matrix_diagonal(_squares(problem, len(lp.cost)))
    settings = solvers_pb2.PrimalDualHybridGradientParams()
    criteria = settings.termination_criteria.simple_optimality_criteria
    criteria.eps_optimal_absolute = criteria.eps_optimal_relative = TOLERANCE

    def solve() -> np.ndarray:
        result = pdlp.primal_dual_hybrid_gradient(model, settings)
        reason = solve_log_pb2.TerminationReason.Name(result.solve_log.termination_reason)
        if reason != "TERMINATION_REASON_OPTIMAL":
            raise RuntimeError(f"PDLP ended with status {reason}")
        return to_profile @ result.primal_solution

    return solve
