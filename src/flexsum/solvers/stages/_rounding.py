"""Modes by rounding: one device at a time, within the room that the others leave in every row."""

from __future__ import annotations

from functools import partial

import numpy as np

from flexsum.common.arrays import Floats, Mask
from flexsum.kernels.greedy import Rows, round_devices
from flexsum.sets import by_slot
from flexsum.solvers._options import Options
from flexsum.solvers._problem import Distance, Problem, Smooth
from flexsum.solvers._solution import Solution
from flexsum.solvers.lp import CellOracle
from flexsum.solvers.stages._fixing import Modes, solve_fixed

ROUNDS = 5  # after these, all two-way slots are fixed
WIDENINGS = 40  # times that a peak or a meter's import gives way, by a third more each time
BATCH = 2_000  # devices between two looks at the deadline and at Ctrl-C


def by_rounding(problem: Problem, relaxed: Solution, options: Options) -> Solution | None:
    """Fixing some modes can make other slots charge and discharge at once, so this repeats."""
    modes, cells = Modes(problem.feasible), CellOracle(problem)
    chosen, best, latest = modes.switched.copy(), None, relaxed
    for rounds_left in range(ROUNDS, 0, -1):
        realised = by_slot(latest.dispatch)
        energy, discharged = (
            latest.relaxed_schedules() if latest.relaxed_schedules else (realised, 0.0)
        )
        energy = energy.copy()
        both = modes.two_way & (np.minimum(discharged, energy + discharged) > 0)
        offending = modes.devices_of(both | modes.below_minimum(energy))
        moved = offending[modes.owner]
        _round(modes, cells, energy, offending, options)
        energy = np.where(offending[modes.owner], realised, energy)
        chosen |= modes.two_way & (both | moved & (energy != 0) | (rounds_left == 1))
        if (
            plan := solve_fixed(problem, modes.fixed(chosen, modes.charging(energy)), options)
        ) is None:
            break
        if plan.valid and (best is None or plan.value < best.value):
            best = plan
        if plan.relaxed_schedules is None or options.deadline.expired:
            break
        latest = plan
    return best


def _round(
    modes: Modes, oracle: CellOracle, energy: Floats, offending: Mask, options: Options
) -> None:
    """Round `energy` in place. Each attempt gives the devices that still offend more freedom."""
    program, problem, devices, u_hi = (
        oracle.program,
        oracle.problem,
        modes.devices,
        modes.slots.u_hi,
    )
    y = oracle.total(energy, 0 * energy).profile
    # At first the peak, the level and each meter's import count as limits.
    A, slack = program.A.tocsc(), program.slack(y)
    rows = Rows(A.indptr.astype(int), A.indices.astype(int), A.data, slack)
    price = program.cost
    if isinstance(problem.objective, Smooth | Distance):
        to_profile = program.cells.to_profile
        price = problem.objective.gradient(to_profile @ y) @ to_profile
    price = price[oracle.cell]
    # Among equal prices, a device prefers the slots that it already uses.
    used = np.divide(energy, u_hi, out=0 * energy, where=u_hi > 0)
    price = price - 1e-7 * (np.abs(price).max(initial=0) or 1.0) * (used - 0.5)
    bounds = devices.offsets, modes.slots, modes.losses, program.own_weight * devices.wear
    round_some = partial(round_devices, *bounds, oracle.cell, price, rows)

    def attempt(which: Mask, near: bool) -> None:
        for batch in np.array_split(np.flatnonzero(which), 1 + len(which) // BATCH):
            round_some(near, devices.longest, energy, batch, offending)
            if options.deadline.expired:
                return

    rounded = offending.copy()
    for near in (True, False, False):
        attempt(offending, near)
    if problem.is_linear:
        attempt(rounded, False)  # pick up the room that rounding freed
    # Then they give way a little at a time, which spreads the rise over the steps.
    soft, give = ~program.hard, u_hi.max(initial=0.0) * program.norms / 64
    for _ in range(WIDENINGS if soft.any() else 0):
        slack[soft] += give[soft]
        attempt(offending, False)
        give *= 1.3
    slack[soft] = np.inf
    for near in (True, False):
        attempt(offending, near)
