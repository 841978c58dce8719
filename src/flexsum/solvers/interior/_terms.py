"""A problem's objective and rows as plain arrays; and multipliers as those of its `Program`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from flexsum.common.arrays import Floats, Ints
from flexsum.sets import ROOT, Cells
from flexsum.solvers._problem import Distance, MinMax, Problem, Smooth
from flexsum.solvers.interior._boxed import Entries
from flexsum.solvers.lp import Program
from flexsum.solvers.tariffs import DemandCharge, Tariff

ROOT_CHARGES = (DemandCharge,)  # the cost terms that depend on the root's profile alone
FLAT = 1e-14  # an eigenvalue below this share of the largest is 0


class RootRows(NamedTuple):
    """R rows on the root's profile u: entries.u - z[peak] <= rhs.

    Attributes:
        entries: By row and step.
        rhs: (R,).
        peak: (R,) the variable z of each row, or -1.
        peak_cost: (Z,) not negative.
        peak_floor: (Z,) the least of each z, which may be minus infinity.
    """

    entries: Entries
    rhs: Floats
    peak: Ints
    peak_cost: Floats
    peak_floor: Floats


class CostArrays(NamedTuple):
    """An objective, without wear, and the rows beside the root.

    Attributes:
        price: (K, T) what all energy pays at each of the tree's K meters, or (1, T) at all.
        premium: Likewise, what a meter's import pays on top.
        rows: Peaks, and other rows on the root's profile u.
        squares: The entries of a matrix F, by row and step. The objective adds |F u - target|^2.
        target: One for each row of F.
        constant: What the objective adds to all this.
    """

    price: Floats
    premium: Floats
    rows: RootRows
    squares: Entries
    target: Floats
    constant: float


class Multipliers(NamedTuple):
    """Prices of energy, none of them negative.

    Attributes:
        upper: (G, T) of each node's import limit.
        lower: (G, T) of its export limit.
        metered: (G, T) the part of a meter's premium that applies.
        rows: (R,) of the root's rows.
    """

    upper: Floats
    lower: Floats
    metered: Floats
    rows: Floats


def _entries(matrix: sparse.sparray | Floats) -> Entries:
    own = sparse.coo_array(sparse.csr_array(matrix))
    own.sum_duplicates()
    own.eliminate_zeros()
    return Entries(own.row.astype(np.int64), own.col.astype(np.int64), own.data.astype(float))


def _square_root(hessian: sparse.csr_array | Floats) -> sparse.csr_array | Floats:
    """F, with u.H.u / 2 = |F u|^2."""
    row, column, value = _entries(hessian)
    if (row == column).all():
        rows = np.arange((kept := value > 0).sum())
        entries = np.sqrt(value[kept] / 2), (rows, column[kept])
        return sparse.csr_array(entries, shape=(len(rows), hessian.shape[1]))
    values, vectors = np.linalg.eigh(sparse.csr_array(hessian).toarray())
    kept = values > FLAT * values.max()
    return np.sqrt(values[kept, None] / 2) * vectors.T[kept]


def root_rows(problem: Problem) -> RootRows:
    """The rows of C that can bind, then those of each peak."""
    horizon, objective = problem.feasible.horizon, problem.objective
    matrices, rhs, peak = [sparse.csr_array((0, horizon))], np.empty(0), np.empty(0, int)
    if problem.C is not None:
        at = np.flatnonzero(np.isfinite(problem.d))
        matrices, rhs, peak = [problem.C[at]], problem.d[at], np.full(len(at), -1)
    cells = Cells(horizon, problem.feasible.limits, np.full(horizon, ROOT), np.arange(horizon))
    cost, floor, terms = np.empty(0), np.empty(0), [objective] * isinstance(objective, MinMax)
    for term in objective.charges if isinstance(objective, Tariff) else terms:
        own = term.epigraph(cells)  # type: ignore[union-attr]
        matrices.append(own.rows)
        rhs, peak = np.append(rhs, own.rhs), np.append(peak, len(cost) + own.variable)
        cost, floor = np.append(cost, own.z_cost), np.append(floor, [own.z_lo] * len(own.z_cost))
    return RootRows(_entries(sparse.vstack(matrices)), rhs, peak, cost, floor)


def cost_arrays(problem: Problem) -> CostArrays:
    objective, zeros = problem.objective, np.zeros(problem.feasible.horizon)
    price, premium, squares, target, constant = zeros, zeros, zeros[None][:0], zeros[:0], 0.0
    if isinstance(objective, Tariff):
        energy = objective.energy
        price = energy.price if energy.export_price is None else energy.export_price
        premium = energy.price - price
    elif isinstance(objective, Distance):
        weight = objective.share**-0.5
        squares, target = sparse.diags_array(weight), weight * objective.target
    elif isinstance(objective, Smooth):
        assert objective.hessian is not None
        price, constant = objective.gradient(zeros), objective.value(zeros)
        squares = _square_root(objective.hessian)
        target = np.zeros(squares.shape[0])
    prices = np.atleast_2d(price), np.atleast_2d(premium)
    return CostArrays(*prices, root_rows(problem), _entries(squares), target, constant)


def program_duals(program: Program, multipliers: Multipliers, weight: float = 1.0) -> Floats:
    """The multipliers of a program's rows, made dual feasible for the objective times `weight`.

    Its rows are limits, rows of C, the meters' imports and the peaks, in this order.
    """
    duals, cells, (upper, lower, metered, rows) = (
        np.zeros(len(program.rhs)),
        program.cells,
        multipliers,
    )
    for sign, prices in ((1, upper), (-1, lower)):
        own = program.sign == sign
        duals[own] = prices[program.node[own], program.index[own]]
    limits, hard = np.count_nonzero(program.sign), np.count_nonzero(program.hard)
    peaks = len(duals) - len(rows) + hard - limits
    duals[limits:hard], duals[peaks:] = np.split(rows, [hard - limits])
    cell = program.A.indices[program.A.indptr[hard:peaks]]  # any cell of each import will do
    meter = cells.tree.nearest(cells.tree.meters)[cells.node[cell]]
    duals[hard:peaks] = metered[meter, cells.step[cell]]
    return program.dual_feasible(duals, weight)
