"""HiGHS and Clarabel, set up for programmes that are scaled to about 1."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from flexsum.solvers._options import Options

Status = highspy.HighsModelStatus
Result = TypeVar("Result")
Setting = bool | int | float | str

BATCH = 3_000  # independent parts of an LP are solved in batches of about this many variables
SIMPLEX_VARIABLES = 10_000  # above this, the interior-point method is faster
NODE_WORK = 1_000_000  # nodes times variables: a count, so that a MILP's answer is repeatable


class Matrices(NamedTuple):
    """Minimise cost.v, where lo <= v <= hi and row_lo <= A v <= row_hi."""

    cost: np.ndarray
    lo: np.ndarray
    hi: np.ndarray
    A: sparse.csr_array
    row_lo: np.ndarray
    row_hi: np.ndarray

    def with_columns(
        self, cost: ArrayLike, lo: ArrayLike, hi: ArrayLike, entries: sparse.csr_array
    ) -> Matrices:
        pairs = (self.cost, cost), (self.lo, lo), (self.hi, hi)
        cost, lo, hi = (np.append(a, np.broadcast_to(b, entries.shape[1])) for a, b in pairs)
        A = sparse.hstack((self.A, entries), format="csr")
        return Matrices(cost, lo, hi, A, self.row_lo, self.row_hi)

    def with_rows(self, entries: sparse.csr_array, lo: ArrayLike, hi: ArrayLike) -> Matrices:
        pairs = (self.row_lo, lo), (self.row_hi, hi)
        lo, hi = (np.append(a, np.broadcast_to(b, entries.shape[0])) for a, b in pairs)
        entries = sparse.csr_array(entries, copy=True)
        entries.resize(entries.shape[0], len(self.cost))
        return Matrices(*self[:3], sparse.vstack((self.A, entries), format="csr"), lo, hi)


def new_model(**settings: Setting) -> highspy.Highs:
    model = highspy.Highs()
    defaults: dict[str, Setting] = {
        "output_flag": False,
        "primal_feasibility_tolerance": 1e-10,
        "dual_feasibility_tolerance": 1e-10,
        "small_matrix_value": 1e-12,
    }
    for name, value in (defaults | settings).items():
        model.setOptionValue(name, value)
    return model


def _interruptible(solve: Callable[[], Result], cancel: Callable[[], object]) -> Result:
    """Run a solver on a thread of its own, so that Ctrl-C reaches this one."""
    with ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(solve).result()
        except BaseException:
            cancel()
            raise


def _run(
    matrices: Matrices,
    options: Options,
    integers: int = 0,
    start: np.ndarray | None = None,
    **settings: Setting,
) -> highspy.Highs:
    """The last `integers` variables are whole numbers, whose search begins at `start`."""
    model, A = new_model(time_limit=options.deadline.seconds_left, **settings), matrices.A.tocsc()
    whole = (np.arange(A.shape[1]) >= A.shape[1] - integers).astype(np.int32)
    shape = A.shape[1], A.shape[0], A.nnz, int(highspy.MatrixFormat.kColwise)
    matrix = A.indptr.astype(np.int32), A.indices.astype(np.int32), A.data
    sense = int(highspy.ObjSense.kMinimize)
    model.passModel(*shape, sense, 0.0, *matrices[:3], *matrices[4:], *matrix, whole)
    if start is not None and integers:
        model.setSolution(integers, np.flatnonzero(whole).astype(np.int32), start.astype(float))
    if integers or A.shape[1] > SIMPLEX_VARIABLES:
        model.HandleUserInterrupt = True
        _interruptible(model.run, model.cancelSolve)
    else:
        model.run()
    info = model.getInfo()
    options.work["iterations"] += max(info.simplex_iteration_count, 0) + max(
        info.ipm_iteration_count, 0
    )
    return model


def _batches(A: sparse.csr_array) -> list[tuple[np.ndarray, np.ndarray]]:
    """Rows and columns of parts that share no variable: sites, or spans that no stay crosses."""
    rows, columns = A.shape
    if columns <= 2 * BATCH:
        return [(np.arange(rows), np.arange(columns))]
    links = sparse.block_array([[None, A], [sparse.csr_array((columns, rows)), None]])
    parts, part = connected_components(links, directed=False)
    sizes = np.bincount(part[rows:], minlength=parts)
    batch = np.minimum((np.cumsum(sizes) - sizes) // BATCH, (columns - 1) // BATCH)
    members = np.argsort(batch[part], kind="stable")
    groups = np.split(members, np.flatnonzero(np.diff(batch[part][members])) + 1)
    return [(group[group < rows], group[group >= rows] - rows) for group in groups]


def solve_lp(matrices: Matrices, options: Options) -> tuple[np.ndarray, np.ndarray] | None:
    """The optimum, and how fast its value falls as each row's bound rises. None if not found."""
    values, duals = np.zeros(len(matrices.cost)), np.zeros(len(matrices.row_hi))
    for rows, columns in _batches(matrices.A):
        by_column, by_row = (a[columns] for a in matrices[:3]), (a[rows] for a in matrices[4:])
        part = Matrices(*by_column, matrices.A[rows][:, columns], *by_row)  # type: ignore[call-arg]
        if not len(columns):
            if (part.row_hi < 0).any():
                return None
            continue
        model = _run(part, options, solver="ipm" if len(columns) > SIMPLEX_VARIABLES else "simplex")
        if model.getModelStatus() != Status.kOptimal and len(columns) <= SIMPLEX_VARIABLES:
            model = _run(part, options, presolve="off")  # which can misjudge a limit met exactly
        if model.getModelStatus() != Status.kOptimal:
            return None
        solution = model.getSolution()
        values[columns], duals[rows] = solution.col_value, np.negative(solution.row_dual)
    return values, duals


def solve_milp(
    matrices: Matrices, integers: int, options: Options, start: np.ndarray | None = None
) -> tuple[np.ndarray | None, float]:
    """The best point found, if any, and a bound, which is infinite if there is provably none."""
    gaps = {"mip_rel_gap": min(0.5 * options.tolerance, 1.0), "mip_abs_gap": 1e-10}
    nodes = min(max(NODE_WORK // len(matrices.cost), 100), 3_000)
    tolerances = {"mip_feasibility_tolerance": 1e-9, "mip_max_nodes": nodes}
    model = _run(matrices, options, integers, start, **gaps, **tolerances)
    if model.getModelStatus() == Status.kInfeasible:
        return None, np.inf
    solution, bound = model.getSolution(), model.getInfo().mip_dual_bound
    if not integers:  # then HiGHS solves an LP, and leaves that bound at 0
        solved = model.getModelStatus() == Status.kOptimal
        bound = model.getInfo().objective_function_value if solved else -np.inf
    return np.array(solution.col_value) if solution.value_valid else None, bound


def solve_qp(
    matrices: Matrices, P: sparse.csr_array, options: Options
) -> tuple[np.ndarray, np.ndarray] | None:
    """As `solve_lp`, with v.P.v / 2 added to the cost. Rows are equations or upper bounds."""
    import clarabel

    identity, fixed = sparse.eye_array(len(matrices.cost), format="csr"), matrices.lo == matrices.hi
    equal = matrices.row_lo == matrices.row_hi
    upper, lower = np.isfinite(matrices.hi) & ~fixed, np.isfinite(matrices.lo) & ~fixed
    blocks = (
        identity[fixed],
        matrices.A[equal],
        matrices.A[~equal],
        identity[upper],
        -identity[lower],
    )
    sides = matrices.hi[fixed], matrices.row_hi[equal], matrices.row_hi[~equal]
    rhs = np.concatenate((*sides, matrices.hi[upper], -matrices.lo[lower]))
    equations = int(fixed.sum() + equal.sum())
    cones = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(len(rhs) - equations)]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = (
        False,
        options.deadline.seconds_left,
        1,
    )
    settings.tol_feas = settings.tol_gap_rel = 1e-12
    settings.tol_gap_abs, settings.static_regularization_constant = 1e-16, 1e-10
    A, P = sparse.csc_matrix(sparse.vstack(blocks)), sparse.csc_matrix(sparse.triu(P))
    solver = clarabel.DefaultSolver(P, matrices.cost, A, rhs, cones, settings)
    stop: list[bool] = []
    solver.set_termination_callback(lambda _: bool(stop))
    solution = _interruptible(solver.solve, lambda: stop.append(True))
    options.work["iterations"] += solution.iterations
    if "Infeasible" in str(solution.status) or not solution.r_prim < 1e-9:
        return None
    duals = np.zeros(len(equal))
    duals[~equal] = np.array(solution.z)[equations : equations + int((~equal).sum())]
    return np.array(solution.x), duals
