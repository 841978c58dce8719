"""Fixing the modes of some slots, and diving, which fixes a few more after each solve.

Every step here looks at one device at a time, so it runs on each shard of a cluster as it does in
one process.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from operator import attrgetter

import numpy as np

from flexsum.common.arrays import Floats, Mask
from flexsum.common.errors import Infeasible, Unsolved
from flexsum.kernels import find_stuck
from flexsum.kernels.greedy import SLACK, Rows, round_devices
from flexsum.kernels.table import Slots
from flexsum.sets import FeasibleSet, by_slot
from flexsum.solvers._methods import solve_convex
from flexsum.solvers._options import Options
from flexsum.solvers._problem import Problem
from flexsum.solvers._solution import Solution

# After so many dives, a plan is made by fixing all open modes at once. On the benchmark's garages
# the first or the second is within 0.03 % of the bound; the later ones serve tight limits.
FINISH_AFTER = 0, 1, 3, 8, 20
# On 20 cars under a demand charge, shares from 0.25 to 0.6 did equally well, mostly in ten turns.
OPENED = 0.4  # the share of the modes that a neighbourhood opens
NEIGHBOURHOODS, PATIENCE = 60, 20  # the most turns in all, and in a row without a gain
NEIGHBOURHOOD_SLOTS = 200_000  # turns times slots: a count, so that the answer is repeatable


class Modes:
    """The slots of a local set that need a mode. All arrays are by slot.

    Attributes:
        two_way: Those that could waste energy by charging and discharging at once.
        switched: Those that have a minimum.
    """

    def __init__(self, feasible: FeasibleSet) -> None:
        self.feasible, self.devices = feasible, feasible.local
        self.slots, self.losses = slots, losses = self.devices.spelt_out()
        self.two_way = (slots.u_lo < 0) & (slots.u_hi > 0) & (losses.eta_in * losses.eta_out != 1)
        self.switched = losses.minimum > 0

    @cached_property
    def owner(self) -> np.ndarray:
        return np.repeat(np.arange(self.devices.size), self.devices.counts)

    def below_minimum(self, energy: Floats) -> Mask:
        minimum = self.losses.minimum
        return (SLACK * minimum < energy) & (energy < (1 - SLACK) * minimum)

    def charging(self, energy: Floats) -> Mask:
        """The modes that are nearest to some schedules."""
        return energy > 0.5 * self.losses.minimum

    def devices_of(self, slots: Mask) -> Mask:
        return np.bincount(self.owner[slots], minlength=self.devices.size) > 0

    def held(self, chosen: Mask, charging: Mask) -> Slots:
        """The bounds that hold the `chosen` slots in their modes."""
        u_lo, u_hi = self.slots.u_lo, self.slots.u_hi
        return self.slots._replace(
            u_lo=np.where(chosen & charging, np.maximum(u_lo, self.losses.minimum), u_lo),
            u_hi=np.where(chosen & ~charging, np.minimum(u_hi, 0), u_hi),
        )

    def fixed(self, chosen: Mask, charging: Mask) -> FixedModes:
        """The convex set in which the `chosen` slots are held, and no other has a minimum."""
        slots, minimum = self.slots, self.losses.minimum
        held = self.held(chosen, (charging | (slots.u_lo > 0)) & (minimum <= slots.u_hi))
        devices = self.feasible.devices_with(held, self.losses._replace(minimum=0 * minimum))
        possible = (held.u_lo <= held.u_hi).all() and find_stuck(devices.table, devices.longest)[
            0
        ] < 0
        limits = self.feasible.limits
        return FixedModes(
            devices,
            limits,
            meter_prices=self.feasible.meter_prices,
            final_value=self.feasible.final_value,
            side_rows=self.feasible.side_rows,
            modes=self,
            chosen=chosen,
            charging=charging,
            possible=bool(possible),
        )


@dataclass(frozen=True, eq=False)
class FixedModes(FeasibleSet):
    """What `Modes.fixed` makes.

    It is `possible` if each device alone still has a schedule, and `changed` if the dive that made
    it found a slot below its minimum.
    """

    modes: Modes = field(kw_only=True)
    chosen: Mask = field(kw_only=True)
    charging: Mask = field(kw_only=True)
    possible: bool = field(kw_only=True)
    changed: bool = field(default=True, kw_only=True)


def count_modes(shard: FeasibleSet) -> tuple[int, int]:
    """The slots that have a minimum, and all that need a mode."""
    modes = Modes(shard)
    return int(modes.switched.sum()), int((modes.switched | modes.two_way).sum())


def all_fixed(shard: FeasibleSet, charging: Mask) -> FeasibleSet:
    modes = Modes(shard)
    return modes.fixed(modes.two_way | modes.switched, charging)


def like(shard: FeasibleSet, energy: Floats) -> FeasibleSet:
    """With every mode as in some schedules."""
    return all_fixed(shard, Modes(shard).charging(energy))


def with_fallback_modes(shard: FeasibleSet) -> FeasibleSet:
    assert shard.fallback is not None
    return like(shard, shard.fallback)


def solve_fixed(problem: Problem, fixed: FeasibleSet, options: Options) -> Solution | None:
    """The optimum over a set whose shards are `FixedModes`, if one is found."""
    if all(fixed.ask(attrgetter("possible"))):
        with suppress(Infeasible, Unsolved):
            return solve_convex(replace(problem, feasible=fixed), options)
    return None


def by_diving(problem: Problem, relaxed: Solution, options: Options) -> Iterator[Solution | None]:
    """Fix only the slots that are below their minimum, let all others make up for it, and repeat.

    It yields the plans on the way. If no slot is below its minimum, that is `relaxed` itself.
    """
    fixed, latest = problem.feasible, relaxed
    for dives in range(FINISH_AFTER[-1] + 1):
        fixed = fixed.map_schedules(_dive, latest.dispatch)
        if not any(fixed.ask(attrgetter("changed"))):
            yield latest
            return
        if dives in FINISH_AFTER:
            yield solve_fixed(problem, fixed.map(_finished), options)
        if dives == FINISH_AFTER[-1] or options.deadline.expired:
            return
        if (found := solve_fixed(problem, fixed, options)) is None:
            return
        latest = found


def by_neighbourhoods(problem: Problem, best: Solution, options: Options) -> Iterator[Solution]:
    """Large neighbourhood search in a local set: open some modes of the best plan, and dive again.

    It opens those of random steps and of random devices in turn, and yields each better plan.
    """
    modes, rng, failures = Modes(problem.feasible), np.random.default_rng(0), 0
    for turn in range(min(NEIGHBOURHOOD_SLOTS // modes.devices.slots, NEIGHBOURHOODS)):
        if failures == PATIENCE or options.deadline.expired:
            return
        unit = modes.owner if turn % 2 else modes.slots.step
        held = (rng.random(unit.max() + 1) > OPENED)[unit]
        fixed = modes.fixed(modes.switched & held, modes.charging(by_slot(best.dispatch)))
        relaxed, failures = solve_fixed(problem, fixed, options), failures + 1
        if relaxed is not None and not options.met(best.value, relaxed.value, best.scale):
            for plan in islice(by_diving(replace(problem, feasible=fixed), relaxed, options), 2):
                if plan is not None and plan.valid and plan.value < best.value:
                    if not options.met(best.value, plan.value, best.scale):
                        failures = 0
                    yield (best := plan)


def _finished(shard: FeasibleSet) -> FeasibleSet:
    assert isinstance(shard, FixedModes)
    return shard.modes.fixed(shard.modes.switched, shard.charging)


def _dive(shard: FeasibleSet, energy: Floats) -> FeasibleSet:
    """Each device with a slot below its minimum chooses modes that keep it near its schedule."""
    if isinstance(shard, FixedModes):
        modes, chosen, charging = shard.modes, shard.chosen, shard.charging
    else:
        modes, (chosen, charging) = Modes(shard), np.zeros((2, len(energy)), bool)
    devices, u_hi, below = modes.devices, modes.slots.u_hi, modes.below_minimum(energy)
    offending, none = modes.devices_of(below), np.empty(0)
    jitter = 1e-6 * np.random.default_rng(0).random(len(energy))
    price = jitter - np.divide(energy, u_hi, out=0 * energy, where=u_hi > 0)
    no_rows = (
        np.zeros(len(energy), np.int64),
        price,
        Rows(np.zeros(2, np.int64), none.astype(np.int64), none, none),
    )
    # A device first keeps to the slots that it uses, since the relaxation found those cheapest.
    unused = modes.switched & ~chosen & (energy <= SLACK * modes.losses.minimum)
    for held in (chosen | unused, chosen):
        slots = modes.held(held, chosen & charging)
        bounds = devices.offsets, slots, modes.losses, 0 * devices.wear
        for near in (True, False):
            which = np.flatnonzero(offending)
            round_devices(*bounds, *no_rows, near, devices.longest, energy, which, offending)
    fixed = modes.fixed(chosen | below, np.where(chosen, charging, modes.charging(energy)))
    return replace(fixed, changed=bool(below.any()))
