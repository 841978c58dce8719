"""Presolve: take as one step those steps of a metering interval that have the same price.

A device's bounds and every limit then hold only for the sum, so the merged problem is a relaxation.
Its optimum is spread evenly over the steps again. If that keeps all bounds, it is the optimum.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from flexsum.common.arrays import Floats, Ints, offsets_of
from flexsum.common.errors import Infeasible
from flexsum.kernels.table import Losses, Slots, carried
from flexsum.sets import Cells, FeasibleSet, Limit, SlotSchedules, by_slot, pooled
from flexsum.solvers._problem import Problem
from flexsum.solvers._solution import Solution, amended
from flexsum.solvers.tariffs import DemandCharge, EnergyCharge, Tariff

LEAST_SHRINK = 1.5  # fewer steps by this factor are worth the risk of a second solve
ROUNDING = 1e-11  # of a store's level or range, by which a spread schedule may pass its bound


def on_merged_steps(problem: Problem, solve: Callable[[Problem], Solution]) -> Solution | None:
    """None if there is nothing to merge, or if the merged optimum does not keep the bounds."""
    tariff, feasible = problem.objective, problem.feasible
    charges = [charge for charge in problem.charges if isinstance(charge, DemandCharge)]
    if not (charges and len(charges) == len(problem.charges) and problem.C is None):
        return None
    assert isinstance(tariff, Tariff)
    if not (feasible.is_local and feasible.exact and tariff.energy.is_linear):
        return None
    intervals = [
        np.append(own.interval, np.full(feasible.horizon - len(own.interval), -1))
        for own in charges
    ]
    opens = np.diff([tariff.energy.price, *intervals], prepend=np.nan).any(axis=0)
    if LEAST_SHRINK * len(first := np.flatnonzero(opens)) > feasible.horizon:
        return None
    merged = _Merged(feasible, first)
    fewer = (replace(c, interval=own[first]) for c, own in zip(charges, intervals, strict=True))
    energy = EnergyCharge(tariff.energy.price[first])
    try:
        found = solve(Problem(merged.feasible, replace(tariff, energy=energy, charges=(*fewer,))))
    except Infeasible as error:
        if error.group is None:  # a step of the tariff cannot be kept, whatever the steps
            raise
        return None
    schedules = merged.spread(by_slot(found.dispatch))
    profile = np.bincount(merged.slots.step, schedules, feasible.horizon).astype(float)
    if not (merged.keeps_stores(schedules) and _keeps_limits(feasible, schedules, profile)):
        return None
    own = {"feasible": feasible, "dispatch": SlotSchedules(feasible.local, schedules)}
    return amended(found, profile=profile, **own, vertices=None, relaxed=None)


class _Merged:
    """Lossless devices and their limits, on the runs of steps that begin at `first`."""

    def __init__(self, feasible: FeasibleSet, first: Ints) -> None:
        self.devices, tree = feasible.local, feasible.limits
        self.slots, self.losses = slots, losses = self.devices.spelt_out()
        lengths = np.diff(first, append=feasible.horizon)
        run = np.repeat(np.arange(len(first)), lengths)[slots.step]
        opens = np.diff(run, prepend=-1) != 0
        opens[self.devices.offsets[:-1]] = True
        heads = np.flatnonzero(opens)
        self.counts = np.diff(heads, append=len(run))
        self.sums = [np.add.reduceat(bound, heads) for bound in (slots.u_lo, slots.u_hi)]
        ends = heads + self.counts - 1
        fewer = Slots(run[heads], self.sums[0], self.sums[1], slots.x_lo[ends], slots.x_hi[ends])
        offsets = offsets_of(opens)[self.devices.offsets]
        own = Losses(*(column[heads] for column in losses))
        devices = pooled(len(first), offsets, fewer, own, self.devices.wear)

        def summed(limit: Limit) -> Limit:
            varying = {node: np.add.reduceat(own, first) for node, own in limit.varying.items()}
            steady = Limit(limit.constant, {}).scaled(lengths.astype(float))
            return Limit(limit.constant, {**steady.varying, **varying})

        limits = replace(tree, imports=summed(tree.imports), exports=summed(tree.exports))
        self.feasible = FeasibleSet(devices, limits)

    def spread(self, energy: Floats) -> Floats:
        """Each slot goes the same share of the way from its value nearest 0 to its bound."""
        u_lo, u_hi = self.slots.u_lo, self.slots.u_hi
        idle = np.clip(0.0, u_lo, u_hi)
        base = np.add.reduceat(idle, offsets_of(self.counts)[:-1])
        up = energy > base
        room = np.where(up, self.sums[1], self.sums[0]) - base
        share = np.divide(energy - base, room, out=np.zeros(len(room)), where=room != 0)
        bound = np.where(up.repeat(self.counts), u_hi, u_lo)
        return idle + np.minimum(share, 1).repeat(self.counts) * (bound - idle)

    def keeps_stores(self, energy: Floats) -> bool:
        level = carried(self.devices.offsets, self.losses.keep, energy)
        beyond = np.maximum(self.slots.x_lo - level, level - self.slots.x_hi)
        beyond[np.cumsum(self.counts) - 1] = 0.0  # the solve has kept these
        size = np.maximum(self.slots.u_hi - self.slots.u_lo, np.abs(level))
        return bool((beyond <= ROUNDING * size).all())


def _keeps_limits(feasible: FeasibleSet, energy: Floats, profile: Floats) -> bool:
    if not feasible.limited:
        return True
    from flexsum.solvers.lp import formulate

    limits, totals = Problem(feasible, Tariff.linear(0 * profile)), profile
    if limits.only_total_matters:
        cells = Cells.of_steps(feasible.horizon, feasible.limits)
    else:
        cells = Cells.of_nodes(feasible)
        assert cells.of_slot is not None
        totals = np.bincount(cells.of_slot, energy, len(cells.step)).astype(float)
    return formulate(cells, limits).holds(totals, float(np.abs(totals).max()))
