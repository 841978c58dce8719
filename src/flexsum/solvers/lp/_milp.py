"""On/off choices by branch and bound, in HiGHS."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from flexsum.common.arrays import Floats, Ints, Mask
from flexsum.sets import Switching
from flexsum.solvers._options import Options
from flexsum.solvers._problem import Problem
from flexsum.solvers.lp._backends import Matrices, solve_milp
from flexsum.solvers.lp._cells import CellOracle
from flexsum.solvers.lp._direct import SlotProgram, _entries


class Rebates(NamedTuple):
    """A concave part of the cost: each of K totals of slots earns a rebate on its positive part.

    Attributes:
        of_slot: (M,) the total that each slot counts in, or -1.
        rate: (K,) the rebate for each unit, above 0.
        least: (K,) the least that the total can be.
        most: (K,) the most.
    """

    of_slot: Ints
    rate: Floats
    least: Floats
    most: Floats


class Branching(NamedTuple):
    """The choices of a MILP: which slots charge, (M,), and which totals are positive, (K,)."""

    charging: Mask
    positive: Mask


def branch_and_bound(
    problem: Problem,
    options: Options,
    chosen: Mask,
    rebates: Rebates | None = None,
    start: Branching | None = None,
    switching: Switching | None = None,
) -> tuple[Branching | None, float]:
    """The best choices found within a budget of nodes, and a bound: infinite if there are none.

    Only the `chosen` slots get a mode. `start` holds the choices of a plan that is known. With
    `switching`, starts cost money.
    """
    slots = SlotProgram(CellOracle(problem).program, modes=True)
    matrices, count = slots.matrices, 0
    if rebates is not None:
        matrices, count = _with_rebates(slots, rebates), len(rebates.rate)
    starts = len(matrices.cost)
    if switching is not None:
        matrices = _with_free_columns(matrices, switching.cost[chosen] / slots.money, 0.0, 1.0)
    matrices, whole = _with_modes(slots, matrices, np.flatnonzero(chosen)), count + chosen.sum()
    if switching is not None:
        matrices = _with_starts(matrices, switching, chosen, starts)
    known = None if start is None else np.append(start.positive, start.charging[chosen])
    values, bound = solve_milp(matrices, int(whole), options, known)
    bound = bound * slots.money + slots.program.constant
    if (side := problem.feasible.side_rows) is not None and side.concession.any():
        bound = -np.inf if bound < np.inf else bound  # the rows cut some plans off
    if values is None:
        return None, bound
    ones, charging = values[len(values) - whole :] > 0.5, np.zeros(len(chosen), bool)
    charging[chosen] = ones[count:]
    return Branching(charging, ones[:count]), bound


def _with_free_columns(matrices: Matrices, cost: Floats, lo: float, hi: float) -> Matrices:
    return matrices.with_columns(cost, lo, hi, sparse.csr_array((len(matrices.row_hi), len(cost))))


def _with_modes(slots: SlotProgram, matrices: Matrices, chosen: Ints) -> Matrices:
    """Add a variable for each chosen slot, which is 1 if it charges."""
    u_lo, u_hi, minimum = slots.slots.u_lo, slots.slots.u_hi, slots.losses.minimum
    row, unit = np.arange(len(chosen)), slots.unit[chosen]
    mode = len(matrices.cost) + row
    matrices = _with_free_columns(matrices, np.zeros(len(row)), 0.0, 1.0)
    shape = len(row), len(matrices.cost)
    for sign, most in ((1, u_hi[chosen]), (-1, minimum[chosen])):
        rows = _entries(shape, (row, chosen, sign), (row, mode, -sign * most / unit))
        matrices = matrices.with_rows(rows, -np.inf, 0.0)
    two = np.flatnonzero(slots.discharge[chosen] >= 0)
    most, row = -u_lo[chosen[two]] / unit[two], np.arange(len(two))
    pairs = (row, slots.discharge[chosen[two]], 1), (row, mode[two], most)
    return matrices.with_rows(_entries((len(two), shape[1]), *pairs), -np.inf, most)


def _with_starts(matrices: Matrices, switching: Switching, chosen: Mask, first: int) -> Matrices:
    """Each chosen slot's variable from `first` on is at least its mode, less the mode before."""
    row, slot = np.arange(chosen.sum()), np.flatnonzero(chosen)
    mode = len(matrices.cost) - len(row) + row
    follows = ~switching.opens[slot] & np.roll(chosen, 1)[slot]
    blocks = (row, mode, 1), (row, first + row, -1), (row[follows], mode[follows] - 1, -1)
    rows = _entries((len(row), len(matrices.cost)), *blocks)
    return matrices.with_rows(rows, -np.inf, 1.0 * (switching.opens & switching.running)[slot])


def _with_rebates(slots: SlotProgram, rebates: Rebates) -> Matrices:
    """Add a variable for each total, last, which is 1 if it earns its rebate.

    Each charge and discharge in the total gets a copy, which equals it if so and is 0 if not. This
    disjunctive form is far tighter than one on the total alone: it knows that a step which both
    imports and exports pays for the losses and the wear of both.
    """
    matrices, net, size = slots.matrices, slots.net.tocoo(), slots.size
    inside = rebates.of_slot[net.row] >= 0
    total, flow, weight = rebates.of_slot[net.row[inside]], net.col[inside], net.data[inside] / size
    lo, hi = np.sort([weight * matrices.lo[flow], weight * matrices.hi[flow]], axis=0)
    each, totals = np.arange(len(flow)), np.arange(len(rebates.rate))
    copy = len(matrices.cost) + each
    earns = len(matrices.cost) + len(flow) + totals
    cost = -rebates.rate[total] * size / slots.money
    matrices = _with_free_columns(matrices, cost, -np.inf, np.inf)
    matrices = _with_free_columns(matrices, np.zeros(len(totals)), 0.0, 1.0)
    # The rebate pushes copies up, so they need only upper bounds: one by one, and as totals.
    for row, count, side, least, most in (
        (each, each, earns[total], lo, hi),
        (total, totals, earns, rebates.least / size, rebates.most / size),
    ):
        shape = len(count), len(matrices.cost)
        off = _entries(shape, (row, copy, 1), (count, side, -most))
        on = _entries(shape, (row, copy, 1), (row, flow, -weight), (count, side, -least))
        matrices = matrices.with_rows(off, -np.inf, 0.0).with_rows(on, -np.inf, -least)
    return matrices
