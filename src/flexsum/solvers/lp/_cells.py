"""Devices that see a price of their own in each cell, and the proof of their schedules."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from flexsum.common.arrays import Entries, Floats, Ints
from flexsum.common.errors import Infeasible
from flexsum.kernels.greedy import sweep_slots
from flexsum.kernels.table import Losses, Slots
from flexsum.sets import OF_DEVICE, Cells, Mix, PriceSignal, Response, SideRowsBroken, SlotSchedules
from flexsum.solvers._options import Options, Respond
from flexsum.solvers._problem import Distance, Problem, Smooth
from flexsum.solvers._solution import Solution
from flexsum.solvers.lp._program import FEASIBLE, Program, formulate

SAME = 1e-11  # profiles that differ by less than this share of their size differ by rounding


def differ(relaxed: Response, realised: Response, size: float) -> bool:
    return bool(np.abs(relaxed.profile - realised.profile).max() > SAME * size)


class CellOracle:
    """A local problem's devices with all limits left to the rows of a `Program`.

    Its prices and responses have an entry for each of the program's cells.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.devices = problem, problem.feasible.local

    @cached_property
    def program(self) -> Program:
        return formulate(Cells.of_nodes(self.problem.feasible), self.problem)

    @cached_property
    def slots(self) -> tuple[Slots, Losses]:
        return self.devices.spelt_out()

    @property
    def cell(self) -> Ints:
        """(M,) the cell of each slot."""
        assert self.program.cells.of_slot is not None
        return self.program.cells.of_slot

    @cached_property
    def _wear(self) -> Floats:
        return np.repeat(self.devices.wear, self.devices.counts)

    def schedules(self, mix: Mix) -> tuple[Floats, Floats]:
        """The relaxed schedules of a mix: net energy and discharge, by slot."""
        devices, (energy, discharged) = self.devices, np.zeros((2, self.devices.slots))
        for weight, (price, own_weight) in mix:
            costs = own_weight * devices.wear, price[self.cell]
            net, out = sweep_slots(devices.offsets, *self.slots, *costs, devices.longest)
            energy += weight * net
            discharged += weight * out
        return energy, discharged

    def total(self, energy: Floats, discharged: Floats) -> Response:
        cells = np.bincount(self.cell, energy, len(self.program.cost)).astype(float)
        return Response(cells, float(self._wear @ discharged))

    def asked(self, options: Options) -> Respond:
        def respond(signal: PriceSignal) -> Response:
            options.work["oracle_calls"] += 1
            return self.total(*self.schedules([(1.0, signal)]))

        return respond

    def solution(
        self, schedules: tuple[Floats, Floats], duals: Floats, method: str, options: Options
    ) -> Solution:
        """Make relaxed schedules valid, and prove a bound by one sweep at the rows' multipliers."""
        problem, program, energy = self.problem, self.program, schedules[0].copy()
        objective, relaxed, to_profile = (
            problem.objective,
            self.total(*schedules),
            program.cells.to_profile,
        )
        self.devices.realise_schedules(energy, schedules[1])
        realised, tangent, offset = self.total(energy, np.maximum(-energy, 0)), program, 0.0
        if isinstance(objective, Smooth | Distance):
            gradient = objective.gradient(u := to_profile @ relaxed.profile)
            tangent, offset = (
                replace(program, cost=gradient @ to_profile),
                objective.value(u) - gradient @ u,
            )
        bound, _, response = tangent.lagrangian(self.asked(options), duals)
        bound, scale = bound + offset, max(tangent.scale(r.profile) for r in (relaxed, response))
        if not scale:  # nothing is drawn, so the multipliers' rounding would be the whole gap
            free = tangent.lagrangian(self.asked(options), program.dual_feasible(0 * duals))[0]
            bound = max(bound, free + offset)
        if isinstance(objective, Distance):
            # Where the target and the answer are both 0, only the devices tell what is rounding.
            dust = 1e-6 * max(np.abs(side).max(initial=0) for side in self.slots[0][1:3])
            bound, scale = (
                max(bound, 0.0),
                objective.scale(np.append(to_profile @ response.profile, dust)),
            )
        size = float(max(np.abs(to_profile @ r.profile).max() for r in (relaxed, response)))
        size = max(size, float(np.abs(energy).max(initial=0)))
        return Solution(
            *(to_profile @ realised.profile, program.value(realised), bound, method),
            *(problem.feasible, SlotSchedules(self.devices, energy), scale),
            duals=program.coupling_duals(duals),
            own_cost=realised.own_cost,
            relaxed=Response(to_profile @ relaxed.profile, relaxed.own_cost),
            relaxed_schedules=(lambda: schedules) if differ(relaxed, realised, size) else None,
            valid=program.holds(realised.profile, size) and self._keeps_side_rows(energy),
        )

    def _keeps_side_rows(self, energy: Floats) -> bool:
        if (rows := self.problem.feasible.side_rows) is None:
            return True
        size = np.maximum(self.slots[0].u_hi, -self.slots[0].u_lo)
        row, slot, value = Entries.joined(
            map(rows.spelt_out, (rows.energy, rows.discharge, rows.level))
        )
        scale = np.maximum(
            np.bincount(row, np.abs(value) * size[slot], len(rows)), np.abs(rows.rhs)
        )
        return bool((self.problem.feasible.side_slack(energy) >= -FEASIBLE * scale).all())

    def side_refusal(self, weights: Floats) -> Infeasible:
        """The error for a proof in which the side rows have these (R,) weights."""
        rows = self.problem.feasible.side_rows
        assert rows is not None
        weights = np.where((rows.node != OF_DEVICE) & np.isfinite(rows.rhs), weights, 0.0)
        if not weights.max() > 0:
            return Infeasible("No schedules keep the limits and the devices' own constraints.")
        lead = int(weights.argmax())
        same = (rows.node == rows.node[lead]) & (rows.kind == rows.kind[lead])
        steps = np.unique(rows.step[same & (weights > 1e-3 * weights[lead])])
        name = self.problem.feasible.limits.names[rows.node[lead]]
        error = SideRowsBroken(
            f"The limits of group {name!r} cannot be kept.", steps=steps, group=name
        )
        error.kind = int(rows.kind[lead])
        return error
