"""Solving through a program: what its cells are, who prices them, and how schedules come back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from flexsum.kernels.greedy import sweep_slots
from flexsum.kernels.table import Losses, Slots
from flexsum.sets._devices import Devices
from flexsum.sets._oracle import Mix, Oracle, PriceSignal, Response
from flexsum.solvers._budget import Budget
from flexsum.solvers._dantzig_wolfe import Mixture, dantzig_wolfe
from flexsum.solvers._direct import Explicit
from flexsum.solvers._frank_wolfe import frank_wolfe
from flexsum.solvers._program import Cells, Program, Respond
from flexsum.solvers._task import Outcome, Smooth, Task, distance_scale
from flexsum.solvers._wolfe import wolfe

BURNT = 1e-11  # a change in the profile below this share of its size is rounding


@dataclass(frozen=True, eq=False)
class CellPricing:
    """Devices that see a price of its own in each cell."""

    devices: Devices
    cells: Cells

    @cached_property
    def slots(self) -> tuple[Slots, Losses]:
        return self.devices.spelt_out()

    @cached_property
    def cell(self) -> np.ndarray:
        return self.devices.steps() if self.cells.of_slot is None else self.cells.of_slot

    @cached_property
    def _wear(self) -> np.ndarray:
        return np.repeat(self.devices.wear, self.devices.counts)

    def schedules(self, signal: PriceSignal) -> tuple[np.ndarray, np.ndarray]:
        devices, wear = self.devices, signal.own_weight * self.devices.wear
        price = signal.price[self.cell]
        return sweep_slots(devices.offsets, *self.slots, wear, price, devices.longest)

    def total(self, energy: np.ndarray, discharged: np.ndarray) -> Response:
        cells = np.bincount(self.cell, energy, len(self.cells.step)).astype(float)
        return Response(cells, float(self._wear @ discharged))

    def respond(self, signal: PriceSignal) -> Response:
        if self.cells.of_slot is None:
            return self.devices.respond(signal)
        return self.total(*self.schedules(signal))

    def mixed(self, mix: Mix) -> tuple[np.ndarray, np.ndarray]:
        energy, discharged = np.zeros((2, self.devices.slots))
        for weight, signal in mix:
            net, out = self.schedules(signal)
            energy += weight * net
            discharged += weight * out
        return energy, discharged


def decomposed(
    respond: Respond, program: Program, task: Task, budget: Budget
) -> tuple[Mixture, str]:
    """The best mix of responses, and the name of the method."""
    goal = task.goal
    if not isinstance(goal, Smooth):
        return dantzig_wolfe(respond, program, budget), "Dantzig-Wolfe"
    if goal.target is not None and not len(program.rhs) and program.cells.of_slot is None:
        return wolfe(respond, goal.target, budget), "Frank-Wolfe"
    return frank_wolfe(respond, program, goal, budget), "Frank-Wolfe"


def _value(program: Program, task: Task, response: Response) -> float:
    value = program.value(response)
    if isinstance(task.goal, Smooth):
        value += task.goal.value(program.cells.to_profile @ response.profile)
    return value


def _burnt(relaxed: Response, settled: Response, size: float) -> bool:
    return bool(np.abs(relaxed.profile - settled.profile).max() > BURNT * size)


def from_mixture(
    source: Oracle, program: Program, task: Task, found: Mixture, method: str
) -> Outcome:
    """Where the cells are the steps. Schedules are rebuilt from the quotes when they are wanted."""
    mix, relaxed = found.mix, found.response
    settled = relaxed if source.exact else source.settle(mix)
    burning = None
    if isinstance(source, Devices) and _burnt(relaxed, settled, found.size):
        burning = partial(source.relaxed_schedules, [(w, signal, None) for w, signal in mix])
    return Outcome(
        settled.profile,
        _value(program, task, settled),
        found.bound,
        found.scale,
        method,
        partial(source.chunks, mix),
        program.coupling_duals(found.duals, len(task.d)),
        mix,
        burning,
        source.exact or program.holds(settled.profile, found.size),
        settled.own_cost,
        relaxed,
    )


def from_slots(
    pricing: CellPricing,
    program: Program,
    task: Task,
    schedules: tuple[np.ndarray, np.ndarray],
    duals: np.ndarray,
    method: str,
) -> Outcome:
    """Settle relaxed schedules, and prove a bound by one sweep at the multipliers."""
    devices, goal, energy = pricing.devices, task.goal, schedules[0].copy()
    relaxed = pricing.total(*schedules)
    devices.settle_schedules(energy, schedules[1])
    settled, to_profile = pricing.total(energy, np.maximum(-energy, 0)), program.cells.to_profile
    tangent, offset = program, 0.0
    if isinstance(goal, Smooth):
        u = to_profile @ relaxed.profile
        gradient = goal.gradient(u)
        tangent, offset = replace(program, cost=gradient @ to_profile), goal.value(u) - gradient @ u
    bound, _, response = tangent.lagrangian(pricing.respond, duals)
    bound, scale = bound + offset, max(tangent.scale(r.profile) for r in (relaxed, response))
    if isinstance(goal, Smooth) and goal.target is not None:
        # Where the target and the answer are both 0, only the devices tell what is rounding.
        dust = 1e-6 * max(np.abs(side).max(initial=0) for side in pricing.slots[0][1:3])
        vertex = np.append(to_profile @ response.profile, dust)
        bound, scale = max(bound, 0.0), distance_scale(goal.target, vertex)
    size = float(max(np.abs(to_profile @ r.profile).max() for r in (relaxed, response)))
    size = max(size, float(np.abs(energy).max(initial=0)))
    return Outcome(
        to_profile @ settled.profile,
        _value(program, task, settled),
        bound,
        scale,
        method,
        partial(devices.array_chunks, energy),
        program.coupling_duals(duals, len(task.d)),
        None,
        (lambda: schedules) if _burnt(relaxed, settled, size) else None,
        program.holds(settled.profile, size),
        settled.own_cost,
        Response(to_profile @ relaxed.profile, relaxed.own_cost),
    )


def solve_directly(pricing: CellPricing, program: Program, task: Task, budget: Budget) -> Outcome:
    goal = task.goal if isinstance(task.goal, Smooth) else None
    *schedules, duals = Explicit(pricing.devices, program).solve(pricing.respond, budget, goal)
    method = "direct LP" if goal is None else "direct QP"
    return from_slots(pricing, program, task, (schedules[0], schedules[1]), duals, method)
