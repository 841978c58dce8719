"""From an interior point to a vertex that costs no more.

On a tie, the interior-point method ends in the middle of the optimal face, with a trickle in every
step. At a vertex nearly every variable is exactly at a bound. The fleet is a generalised network,
so the simplex pivots that get there are cheap.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from flexsum.common.arrays import Floats, Mask
from flexsum.kernels.interior import FEASIBLE, Basis, absorb, dual_pivot, push
from flexsum.solvers.interior._boxed import BoxedProgram

DUST = 1e-4  # a variable this near to a bound that it has a price for starts at that bound
BATCH = 50_000  # pushes between two chances for Ctrl-C
DUAL_PIVOTS = 1_000, 0.05  # at most so many, and this share of the rows


def held_columns(program: BoxedProgram) -> Mask:
    """(n,) the columns that are no arcs of a linear network. Pushes leave them as they are."""
    held = program.curvature > 0 if len(program.curvature) else np.zeros(len(program.cost), bool)
    held[program.further.column] = True
    return held


def _artificial_basis(rows: int, arcs: int) -> Basis:
    arc, onward = np.arange(arcs, arcs + rows, dtype=np.uint32), np.full(rows, rows - 1, np.uint32)
    path, met = np.zeros(2 * rows, np.uint32), np.zeros(rows, np.uint32)
    passed, change = np.zeros((2, rows))
    return Basis(arc, onward, np.ones(rows), passed, change, path, np.zeros(2 * rows), met)


def _repair(program: BoxedProgram, basis: Basis, reduced: Floats, x: Floats) -> None:
    """Bring the basic variables back within their bounds, by the dual simplex method."""
    ends, arcs, rows = program.ends, len(program.cost), len(program.rhs)

    def excess(of: np.ndarray | int) -> Floats:
        basic = basis.arc[of]
        return np.maximum(-x[basic], x[basic] - (basic < arcs))

    waiting = np.flatnonzero(excess(np.arange(rows - 1)) > 2 * FEASIBLE).tolist()
    if not waiting:
        return
    usable = np.ones(arcs, np.int8)
    usable[program.further.column] = 0
    by_arc = np.repeat(usable, 2), ends.ravel().view(np.int32), np.arange(0, 2 * arcs + 1, 2)
    by_row = sparse.csc_array(by_arc, shape=(rows, arcs)).tocsr()
    by_row.eliminate_zeros()
    network = ends, program.gains, by_row.indptr.astype(int), by_row.indices.astype(int)
    weight, queue = np.zeros(rows), np.zeros(rows, np.uint32)
    pivots_left = DUAL_PIVOTS[0] + DUAL_PIVOTS[1] * rows
    while waiting and pivots_left > 0:
        if excess(row := waiting.pop()) > 2 * FEASIBLE:
            moved = basis.path[: dual_pivot(basis, *network, row, reduced, x, weight, queue)]
            waiting += moved[excess(moved) > 2 * FEASIBLE].tolist()
            pivots_left -= 1


def to_vertex(program: BoxedProgram, point: Floats, cost: Floats) -> Floats:
    """(n,) x, from a nearly feasible `point` (3, n). `cost` is the programme's, with ties broken.

    The caller checks the residual: the rows hold to rounding unless no nearby vertex was found.
    """
    (x, z, w), rows, arcs = point, len(program.rhs), len(program.cost)
    room, price = np.minimum(x, 1 - x), np.where(x < 0.5, z, w)
    at_bound = room < np.minimum(price, DUST)
    reduced = np.where(at_bound, z - w, 0.0)
    x = np.append(np.where(at_bound, x > 0.5, x), np.zeros(rows))
    basis, cost = _artificial_basis(rows, arcs), np.append(cost, np.zeros(rows))
    inside = np.flatnonzero(~at_bound & ~held_columns(program))
    for first in range(0, len(inside), BATCH):
        push(basis, program.ends, program.gains, cost, inside[first : first + BATCH], x)
    x[arcs:] = 0.0
    absorb(basis, program.residual(x), np.bincount(basis.onward, minlength=rows), x)
    _repair(program, basis, reduced, x)
    x = x[:arcs]
    x[x < 2 * FEASIBLE], x[x > 1 - 2 * FEASIBLE] = 0.0, 1.0
    return x


def purified(network: BoxedProgram, x: Floats, cost: Floats, movable: Mask) -> Floats:
    """(n,) a point with the same A x and no higher cost, at which few variables are off a bound.

    Every column of `network` is an arc. Those that are not `movable` stay as they are.
    """
    rows, arcs = len(network.rhs), len(x)
    inside = np.flatnonzero(movable & (x > 0) & (x < 1))
    basis, x, cost = (
        _artificial_basis(rows, arcs),
        *(np.append(a, np.zeros(rows)) for a in (x, cost)),
    )
    for first in range(0, len(inside), BATCH):
        push(basis, network.ends, network.gains, cost, inside[first : first + BATCH], x)
    x = x[:arcs]
    x[x < 2 * FEASIBLE], x[x > 1 - 2 * FEASIBLE] = 0.0, 1.0
    return x
