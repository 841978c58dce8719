"""A problem's objective and rows as plain arrays; and multipliers as those of its `Program`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from flexsum.common.arrays import Entries, Floats
from flexsum.solvers._problem import Distance, Problem, Smooth
from flexsum.solvers.lp import IMPORT, Program
from flexsum.solvers.tariffs import Epigraph, Tariff

FLAT = 1e-14  # an eigenvalue below this share of the largest is 0


class CostArrays(NamedTuple):
    """An objective, without wear, and the rows that are no limits.

    Attributes:
        price: (K, T) what all energy pays at each of the tree's K meters, or (1, T) at all.
        premium: Likewise, what a meter's import pays on top.
        rows: Those of C, of a peak and of the tariff's charges.
        squares: The entries of a matrix F, by row and step. The objective adds |F u - target|^2,
            where u is the root's profile.
        target: One for each row of F.
        constant: What the objective adds to all this.
    """

    price: Floats
    premium: Floats
    rows: Epigraph
    squares: Entries
    target: Floats
    constant: float


class Multipliers(NamedTuple):
    """Prices of energy, none of them negative.

    Attributes:
        upper: (G, T) of each node's import limit.
        lower: (G, T) of its export limit.
        metered: (G, T) the part of a meter's premium that applies.
        rows: (R,) of the epigraph's rows.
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
    rows = problem.epigraph
    return CostArrays(*prices, rows, _entries(squares), target, constant + rows.constant)


def program_duals(program: Program, multipliers: Multipliers, weight: float = 1.0) -> Floats:
    """The multipliers of a program's rows, made dual feasible for the objective times `weight`."""
    upper, lower, metered, rows = multipliers
    duals, cells = np.zeros(len(program.rhs)), program.cells
    for sign, prices in ((1, upper), (-1, lower)):
        own = program.sign == sign
        duals[own] = prices[program.node[own], program.index[own]]
    duals[len(duals) - len(rows) :] = rows
    imports = np.flatnonzero(program.node == IMPORT)
    cell = program.A.indices[program.A.indptr[imports]]  # any cell of each import will do
    meter = cells.tree.nearest(cells.tree.meters)[cells.node[cell]]
    duals[imports] = metered[meter, cells.step[cell]]
    return program.dual_feasible(duals, weight)
