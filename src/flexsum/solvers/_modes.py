"""From a relaxed optimum to a plan that devices can follow.

Two things are not convex: a slot that charges cannot also discharge, and it takes at least its
minimum. So each such slot gets a *mode*, charging or not, from a MILP in small cases and from
rounding in others. With the modes fixed the problem is convex again, and is solved as any other.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from flexsum.common.errors import Infeasible, Unsolved
from flexsum.kernels._intake import find_stuck
from flexsum.kernels.greedy import SLACK, Rows, round_devices
from flexsum.kernels.table import Slots
from flexsum.sets import Fleet
from flexsum.solvers._budget import Budget
from flexsum.solvers._coupled import CellPricing
from flexsum.solvers._direct import Explicit
from flexsum.solvers._program import formulate, local_cells
from flexsum.solvers._route import solve_convex
from flexsum.solvers._task import Bill, Outcome, Smooth, Task

MILP_MODES = 300  # up to here a MILP closes the gap that rounding leaves
LAST_RESORT_MODES = 5_000  # up to here it is tried when rounding finds nothing
ROUNDS = 5
WIDENINGS = 40
DIVES = 20
DIVING_MODES = 1_000_000  # each dive is a solve


class Modes:
    """One task's search for modes."""

    def __init__(self, fleet: Fleet, task: Task, budget: Budget) -> None:
        self.local, self.task, self.budget = fleet._local, task, budget.quiet()
        self.devices = devices = self.local.devices
        self.pricing = CellPricing(devices, local_cells(self.local))
        self.slots, self.losses = slots, losses = self.pricing.slots
        self.owner = np.repeat(np.arange(devices.size), devices.counts)
        self.burns = (slots.u_lo < 0) & (slots.u_hi > 0) & (losses.eta_in * losses.eta_out != 1)
        self.switched = losses.minimum > 0
        self.program = formulate(self.pricing.cells, task)

    def below_minimum(self, energy: np.ndarray) -> np.ndarray:
        minimum = self.losses.minimum
        return (SLACK * minimum < energy) & (energy < (1 - SLACK) * minimum)

    def _held(self, chosen: np.ndarray, charging: np.ndarray) -> Slots:
        """The bounds that hold the `chosen` slots in their modes."""
        u_lo, u_hi = self.slots.u_lo, self.slots.u_hi
        return self.slots._replace(
            u_lo=np.where(chosen & charging, np.maximum(u_lo, self.losses.minimum), u_lo),
            u_hi=np.where(chosen & ~charging, np.minimum(u_hi, 0), u_hi),
        )

    def fixed(self, chosen: np.ndarray, charging: np.ndarray) -> Outcome | None:
        """The optimum with the modes of the `chosen` slots fixed, if there is one."""
        slots, minimum = self.slots, self.losses.minimum
        held = self._held(chosen, (charging | (slots.u_lo > 0)) & (minimum <= slots.u_hi))
        local = self.local.with_slots(held, self.losses._replace(minimum=np.zeros(len(minimum))))
        ordered = (held.u_lo <= held.u_hi).all()
        if ordered and find_stuck(local.devices.table, self.devices.longest)[0] < 0:
            with suppress(Infeasible, Unsolved):
                return solve_convex(Fleet(local), self.task, self.budget)
        return None

    def like(self, energy: np.ndarray) -> Outcome | None:
        """The optimum with every mode as in these schedules."""
        return self.fixed(self.burns | self.switched, energy > 0.5 * self.losses.minimum)

    def by_milp(self) -> tuple[Outcome | None, float]:
        """A plan, if one is found, and a bound. For a smooth goal, any plan will do."""
        explicit = Explicit(self.devices, self.program, modes=True)
        charging, bound = explicit.choose_modes(self.budget)
        plan = None if charging is None else self.fixed(self.burns | self.switched, charging)
        return plan, -np.inf if isinstance(self.task.goal, Smooth) and bound < np.inf else bound

    def _round(self, energy: np.ndarray, offending: np.ndarray) -> None:
        """Round in place. Each attempt gives the devices that still offend more freedom."""
        program, pricing, devices = self.program, self.pricing, self.devices
        y = pricing.total(energy, 0 * energy).profile
        A, slack = program.A.tocsc(), program.rhs - program.A @ y
        # At first the peak, the level and each meter's import count as limits.
        slack[~program.hard] += program.z(y)[program.soft[~program.hard]]
        rows = Rows(A.indptr.astype(int), A.indices.astype(int), A.data, slack)
        goal, price = self.task.goal, program.cost
        if isinstance(goal, Smooth):
            to_profile = pricing.cells.to_profile
            price = goal.gradient(to_profile @ y) @ to_profile
        price = price[pricing.cell]
        # Among equal prices, a device prefers the slots that it already uses.
        used = np.divide(energy, self.slots.u_hi, out=0 * energy, where=self.slots.u_hi > 0)
        price = price - 1e-7 * (np.abs(price).max(initial=0) or 1.0) * (used - 0.5)
        fixed = devices.offsets, self.slots, self.losses, program.own_weight * devices.wear
        round_some = partial(round_devices, *fixed, pricing.cell, price, rows)

        def attempt(which: np.ndarray, near: bool) -> None:
            for batch in np.array_split(np.flatnonzero(which), 1 + len(which) // 2_000):
                round_some(near, devices.longest, energy, batch, offending)

        rounded = offending.copy()
        for near in (True, False, False):
            attempt(offending, near)
        if isinstance(goal, Bill) and goal.is_linear:
            attempt(rounded, False)  # pick up the room that rounding freed
        # Then they give way a little at a time, which spreads the rise over the steps.
        soft, give = ~program.hard, self.slots.u_hi.max(initial=0.0) * program.norms / 64
        for _ in range(WIDENINGS if soft.any() else 0):
            slack[soft] += give[soft]
            attempt(offending, False)
            give *= 1.3
        slack[soft] = np.inf
        for near in (True, False):
            attempt(offending, near)

    def by_rounding(self, relaxed: Outcome) -> Outcome | None:
        """Fixing some modes can make other slots burn energy, so this takes a few rounds."""
        chosen, charging = self.switched.copy(), np.zeros(len(self.owner), bool)
        best, latest = None, relaxed
        for rounds_left in range(ROUNDS, 0, -1):
            energy, discharged = latest.burning() if latest.burning else (latest.energy(), 0.0)
            energy, settled = energy.copy(), latest.energy()
            burning = self.burns & (np.minimum(discharged, energy + discharged) > 0)
            offending = np.zeros(self.devices.size, bool)
            offending[self.owner[burning | self.below_minimum(energy)]] = True
            moved = offending[self.owner]
            self._round(energy, offending)
            energy = np.where(offending[self.owner], settled, energy)
            charging = energy > 0.5 * self.losses.minimum
            chosen |= self.burns & (burning | moved & (energy != 0) | (rounds_left == 1))
            if (plan := self.fixed(chosen, charging)) is None:
                break
            if plan.valid and (best is None or plan.value < best.value):
                best = plan
            if plan.burning is None or self.budget.expired:
                break
            latest = plan
        return best

    def by_diving(self) -> Outcome | None:
        """Fix only the slots that are below their minimum, and let all others make up for it.

        Each device chooses their modes alone, so as to stay close to its schedule.
        """
        devices, slots, minimum = self.devices, self.slots, self.losses.minimum
        chosen, charging = np.zeros(len(minimum), bool), np.zeros(len(minimum), bool)
        cell, none = np.zeros(len(minimum), np.int64), np.empty(0)
        no_rows = Rows(np.zeros(2, np.int64), np.empty(0, np.int64), none, none)
        jitter = 1e-6 * np.random.default_rng(0).random(len(minimum))
        # Without the minima, a lossless fleet's optimum is a vertex, where few slots are below.
        latest = self.fixed(chosen, charging)
        for dives_left in range(DIVES, -1, -1):
            if latest is None or self.budget.expired:
                return None
            energy = latest.energy().copy()
            if not (below := self.below_minimum(energy)).any():
                break
            offending = np.bincount(self.owner[below], minlength=devices.size) > 0
            held = self._held(chosen, charging)
            price = jitter - np.divide(energy, slots.u_hi, out=0 * energy, where=slots.u_hi > 0)
            fixed = devices.offsets, held, self.losses, 0 * devices.wear, cell, price, no_rows
            for near in (True, False):
                which = np.flatnonzero(offending)
                round_devices(*fixed, near, devices.longest, energy, which, offending)
            new = (below if dives_left else self.switched) & ~chosen
            charging = np.where(new, energy > 0.5 * minimum, charging)
            chosen |= new
            latest = self.fixed(chosen, charging)
        return latest


def choose_modes(
    fleet: Fleet, task: Task, relaxed: Outcome, budget: Budget, witness: np.ndarray | None
) -> Outcome:
    """The best valid plan found. `witness` holds schedules, by slot, that are known to be valid."""
    modes, bound = Modes(fleet, task, budget), relaxed.bound
    fine = relaxed.valid and not (
        modes.switched.any() and modes.below_minimum(relaxed.energy()).any()
    )
    plans: list[Outcome | None] = [relaxed if fine else None]
    count = int((modes.burns | modes.switched).sum())

    def best() -> Outcome | None:
        return min((p for p in plans if p and p.valid), key=lambda p: p.value, default=None)

    def wanted() -> bool:
        plan = best()
        return plan is None or not (budget.met(plan.value, bound, relaxed.scale) or budget.expired)

    if wanted() and 0 < modes.switched.sum() <= DIVING_MODES:
        plans.append(modes.by_diving())
    if wanted():
        plans.append(modes.by_rounding(relaxed))
    if wanted() and witness is not None:
        plans.append(modes.like(witness))
    small = count <= MILP_MODES and not isinstance(task.goal, Smooth)
    if wanted() and (small or (best() is None and count <= LAST_RESORT_MODES)):
        plan, proven = modes.by_milp()
        plans.append(plan)
        if proven == np.inf and best() is None:
            raise Infeasible(
                "No plan keeps the bounds and limits unless some device charges below its minimum, "
                "or charges and discharges at once. Lower the minimum, or widen a limit."
            )
        bound = max(bound, proven) if proven < np.inf else bound
    if (plan := best()) is None:
        raise Unsolved(
            "No plan was found in which every device keeps its minimum, and none charges and "
            "discharges at once. One may exist: widen a limit, or allow more time."
        )
    return replace(
        plan,
        bound=bound,
        scale=relaxed.scale,
        duals=relaxed.duals,
        burning=None,
        method=relaxed.method if plan is relaxed else f"{relaxed.method}, then fixed modes",
    )
