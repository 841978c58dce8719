"""One schedule per device, in one sparse LP or QP.

This is the route for few devices under many rows, where a master would be as large as the whole.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from flexsum.common.arrays import Floats
from flexsum.kernels.table import carried
from flexsum.sets import PriceSignal, SideRows
from flexsum.solvers._options import Options
from flexsum.solvers._problem import Distance, Problem, Smooth
from flexsum.solvers._solution import Solution
from flexsum.solvers.lp._backends import Matrices, solve_lp, solve_qp
from flexsum.solvers.lp._cells import CellOracle
from flexsum.solvers.lp._program import FEASIBLE, Program


def direct(problem: Problem, options: Options) -> Solution:
    """Solve a problem whose objective is piecewise linear or quadratic."""
    oracle = CellOracle(problem)
    slots = SlotProgram(oracle.program)
    energy, discharged, duals = slots.solve(oracle, options)
    method = "direct QP" if problem.is_smooth else "direct LP"
    found = oracle.solution((energy, discharged), duals, method, options)
    return replace(found, bound=max(found.bound, slots.bound))


def _entries(
    shape: tuple[int, int], *blocks: tuple[ArrayLike, ArrayLike, ArrayLike]
) -> sparse.csr_array:
    """A sparse matrix from blocks of rows, columns and values."""
    rows, columns, values = map(
        np.concatenate, zip(*(np.broadcast_arrays(*block) for block in blocks), strict=True)
    )
    return sparse.csr_array((values.astype(float), (rows, columns)), shape=shape)


class SlotProgram:
    """A `Program` with the devices spelt out, as the matrices that a general solver takes.

    Variables are each slot's flow, its stored energy, and then discharge, cells and z.

    Only a slot that is `split` has a discharge variable, and its flow is then its charge.
    Each device has a unit of its own, so that small ones keep their bounds beside large ones.
    """

    def __init__(self, program: Program, modes: bool = False) -> None:
        """`modes` prepares for a MILP."""
        devices = program.problem.feasible.local
        self.program, (self.slots, self.losses) = program, devices.spelt_out()
        _, u_lo, u_hi, x_lo, x_hi = self.slots
        eta_in, eta_out, keep, minimum = self.losses
        # A device may miss its bounds by rounding, which the LP would not forgive.
        u, _ = devices.relaxed_schedules([(1.0, PriceSignal(np.ones(devices.horizon)), None)])
        x = carried(devices.offsets, keep, np.where(u > 0, u * eta_in, u / eta_out))
        x_lo, x_hi = np.minimum(x_lo, x), np.maximum(x_hi, x)
        count, owner = devices.slots, np.repeat(np.arange(devices.size), devices.counts)
        wear, largest = program.own_weight * devices.wear[owner], np.zeros(devices.size)
        np.maximum.at(largest, owner, np.maximum(u_hi, -u_lo))
        self.size = float(largest.max(initial=0)) or 1.0
        self.unit = unit = np.where(largest > 0, largest, self.size)[owner]
        self.two_way = (u_lo < 0) & (u_hi > 0) & (eta_in * eta_out != 1)
        split = self.two_way | (u_lo < 0) & (u_hi > 0) & ((wear > 0) | modes & (minimum > 0))
        if (side := program.problem.feasible.side_rows) is not None:
            split[side.discharge.column] |= ((u_lo < 0) & (u_hi > 0))[side.discharge.column]
        flow, two = np.arange(count), np.flatnonzero(split)
        state, self.discharge = count + flow, np.full(count, -1)
        self.discharge[two] = down = 2 * count + np.arange(len(two))
        later = np.flatnonzero(owner[1:] == owner[:-1]) + 1
        shape = count, 2 * count + len(two)

        slope = np.where(u_hi > 0, eta_in, 1 / eta_out)
        stores = (flow, state, 1), (later, state[later - 1], -keep[later]), (flow, flow, -slope)
        dynamics = _entries(shape, *stores, (two, down, 1 / eta_out[two]))
        lo = np.concatenate((np.where(split, 0, u_lo) / unit, x_lo / unit, np.zeros(len(two))))
        hi = np.concatenate((u_hi / unit, x_hi / unit, -u_lo[two] / unit[two]))
        cost = np.concatenate((-wear * unit * (u_hi <= 0), np.zeros(count), (wear * unit)[two]))
        matrices = Matrices(cost, lo, hi, dynamics, np.zeros(count), np.zeros(count))

        # Charging and discharging share a step's time.
        both, rows = np.flatnonzero(self.two_way), np.arange(self.two_way.sum())
        least = np.minimum(hi[both], hi[self.discharge[both]])
        shares = [(rows, at, least / hi[at]) for at in (both, self.discharge[both])]
        matrices = matrices.with_rows(_entries((len(both), shape[1]), *shares), -np.inf, least)

        self.net = _entries(shape, (flow, flow, unit), (two, down, -unit[two]))
        self.side, self.side_scale, self.bound = np.empty(0, int), np.empty(0), -np.inf
        if side is not None:
            gives = np.flatnonzero((u_hi <= 0) & ~split)
            given = _entries(shape, (two, down, unit[two]), (gives, gives, -unit[gives]))
            level = _entries(shape, (flow, state, unit * program.problem.feasible.slot_gains()))
            matrices = self._with_side_rows(matrices, side, self.net, given, level)
        cell = program.cells.of_slot
        assert cell is not None
        self._couple(matrices, _entries((len(program.cost), count), (cell, flow, 1)) @ self.net)

    def _with_side_rows(
        self, matrices: Matrices, side: SideRows, *by_slot: sparse.csr_array
    ) -> Matrices:
        """`by_slot` are the matrices that read each slot's energy, discharge and level."""
        shape, self.real = (len(side), by_slot[0].shape[0]), np.flatnonzero(np.isfinite(side.rhs))
        parts = zip((side.energy, side.discharge, side.level), by_slot, strict=True)
        rows = sum(_entries(shape, side.spelt_out(own)) @ reads for own, reads in parts)
        rows = sparse.csr_array(rows)[self.real]
        largest = abs(rows).max(axis=1).toarray().ravel() if rows.nnz else np.zeros(len(self.real))
        self.side_scale = np.where(largest > 0, largest, self.size)
        self.side = len(matrices.row_hi) + np.arange(len(self.real))
        rows = sparse.diags_array(1 / self.side_scale) @ rows
        return matrices.with_rows(rows, -np.inf, side.rhs[self.real] / self.side_scale)

    def _side_duals(self, duals: Floats) -> Floats:
        """(R,) from the multipliers of all rows."""
        side = self.program.problem.feasible.side_rows
        assert side is not None
        return np.bincount(self.real, duals[self.side] / self.side_scale, len(side)).astype(float)

    def _dual_bound(
        self,
        matrices: Matrices,
        P: sparse.csr_array | None,
        values: Floats,
        duals: Floats,
        money: float,
    ) -> float:
        """What the multipliers of all rows prove. A sweep cannot, since it knows no side rows."""
        problem = self.program.problem
        assert problem.feasible.side_rows is not None
        duals = np.where(np.isinf(matrices.row_lo), np.maximum(duals, 0), duals)
        curved = 0 * values if P is None else P @ values
        reduced = matrices.cost + curved + duals @ matrices.A
        best = np.where(reduced > 0, matrices.lo, matrices.hi)
        best = np.where(np.isinf(best) & (np.abs(reduced) < 1e-7), values, best)
        bound = money * (reduced @ best - duals @ matrices.row_hi - 0.5 * curved @ values)
        if isinstance(problem.objective, Smooth | Distance):
            bound += problem.objective.value(np.zeros(problem.feasible.horizon))
        conceded = problem.feasible.side_rows.conceded(money * self._side_duals(duals))
        return float(bound + self.program.constant - conceded)

    def _couple(self, matrices: Matrices, cells: sparse.csr_array) -> None:
        """Add the program's rows last. Dense ones see the cells as variables."""
        program = self.program
        if program.A.nnz > 8 * len(program.cost):
            matrices, cells = self._name(matrices, cells)
        rows, soft = program.A @ cells, np.flatnonzero(~program.hard)
        shape = len(program.rhs), len(program.z_cost)
        z = self.size * _entries(shape, (soft, program.soft[soft], -1), program.on_z)
        rows = sparse.hstack((rows, z), format="csr")
        matrices = matrices._replace(cost=matrices.cost + program.cost @ cells)
        none = sparse.csr_array((len(matrices.row_hi), z.shape[1]))
        matrices = matrices.with_columns(program.z_cost * self.size, program.z_lo, np.inf, none)
        largest = abs(rows).max(axis=1).toarray().ravel() if rows.nnz else np.zeros(rows.shape[0])
        self.row_scale = np.where(largest > 0, largest, self.size)
        rows = sparse.diags_array(1 / self.row_scale) @ rows
        self.rows = len(matrices.row_hi) + np.arange(len(program.rhs))
        matrices = matrices.with_rows(rows, -np.inf, program.rhs / self.row_scale)
        self.money = float(np.abs(matrices.cost).max(initial=0)) or 1.0
        self.matrices, self.cells = matrices._replace(cost=matrices.cost / self.money), cells

    def _name(
        self, matrices: Matrices, totals: sparse.csr_array
    ) -> tuple[Matrices, sparse.csr_array]:
        """Add variables that equal `totals`, and return the matrix that reads them."""
        count, before = totals.shape[0], len(matrices.cost)
        matrices = matrices.with_rows(totals / self.size, 0.0, 0.0)
        at = np.arange(count)
        own = _entries((len(matrices.row_hi), count), (len(matrices.row_hi) - count + at, at, -1))
        reads = _entries((count, before + count), (at, before + at, self.size))
        return matrices.with_columns(0.0, -np.inf, np.inf, own), reads

    def _relaxed(
        self, values: np.ndarray, duals: np.ndarray, money: float
    ) -> tuple[Floats, Floats, Floats]:
        count = self.net.shape[1]
        values = np.clip(values[:count], self.matrices.lo[:count], self.matrices.hi[:count])
        energy = self.net @ values
        discharged = np.where(
            self.two_way, values[self.discharge] * self.unit, np.maximum(-energy, 0)
        )
        duals = self.program.dual_feasible(duals[self.rows] * money / self.row_scale)
        return energy, discharged, duals

    def _eased(self, oracle: CellOracle, options: Options) -> np.ndarray:
        """Row bounds that give way by the rounding they miss by. A true miss raises."""
        program, matrices = self.program, self.matrices
        hard, respond = np.append(self.side, self.rows[program.hard]), oracle.asked(options)
        give = _entries((len(matrices.row_hi), len(hard)), (hard, np.arange(len(hard)), -1))
        elastic = matrices._replace(cost=0 * matrices.cost).with_columns(1.0, 0.0, np.inf, give)
        if (answer := solve_lp(elastic, options)) is None:
            raise options.deadline.failure()
        missed, duals = answer[0][len(matrices.cost) :], answer[1][self.rows] / self.row_scale
        if (missed > 0.5 * FEASIBLE * np.maximum(np.abs(matrices.row_hi[hard]), 0.1)).any():
            duals = program.dual_feasible(duals, 0.0)
            if program.lagrangian(respond, duals, 0.0)[0] > 0:
                raise program.refusal(respond, duals)
            if len(self.side):
                raise oracle.side_refusal(self._side_duals(answer[1]))
            raise options.deadline.failure()
        row_hi = matrices.row_hi.copy()
        row_hi[hard] += missed + 0.05 * FEASIBLE * np.maximum(np.abs(row_hi[hard]), 0.1)
        return row_hi

    def solve(self, oracle: CellOracle, options: Options) -> tuple[Floats, Floats, Floats]:
        """Net energy and discharge by slot, and the multipliers of the program's rows.

        `oracle` checks any proof of infeasibility. With side rows, this also sets `bound`.
        """
        matrices, P, money = self.matrices, None, self.money
        if isinstance(objective := self.program.problem.objective, Smooth | Distance):
            matrices, reads = self._name(matrices, self.program.cells.to_profile @ self.cells)
            horizon = reads.shape[0]
            P = reads.T @ sparse.csr_array(objective.hessian) @ reads
            cost = matrices.cost * money + objective.gradient(np.zeros(horizon)) @ reads
            money = float(max(np.abs(cost).max(), abs(P).max())) or 1.0
            matrices, P = matrices._replace(cost=cost / money), P / money
        for attempt in range(2):
            if attempt:
                eased = self._eased(oracle, options)
                matrices = matrices._replace(row_hi=np.append(eased, matrices.row_hi[len(eased) :]))
            answer = solve_lp(matrices, options) if P is None else solve_qp(matrices, P, options)
            if answer is not None:
                if (
                    P is not None
                    and np.abs(answer[0][: self.net.shape[1]]).max(initial=0) < FEASIBLE
                ):
                    answer[0][:] = 0  # limits are judged by the answer's size, and dust has none
                if len(self.side):
                    self.bound = self._dual_bound(matrices, P, *answer, money)
                return self._relaxed(*answer, money)
        raise options.deadline.failure()
