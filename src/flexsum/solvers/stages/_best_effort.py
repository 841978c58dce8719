"""Best effort: who goes short, and by how much, when the limits cannot serve everyone.

A shortfall is one more slot of a device, right after its target, in which energy costs more than
in any step and passes no limit. In a g-polymatroid the least shortfalls and the profiles that go
with them are independent of each other, so fixing the shortfalls first costs nothing later.

What is minimised is the stored energy that is missing, and not the energy at the meter.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from flexsum.common.arrays import Entries, Floats, Ints, Mask, offsets_of
from flexsum.kernels.table import GAIN, carried
from flexsum.sets import LOWEST_PRIORITY, Exchange, FeasibleSet, FlowNetwork, SoftTargets
from flexsum.solvers._options import Options
from flexsum.solvers._problem import Problem
from flexsum.solvers.stages._extra_slots import extended, padded, side_rows_of
from flexsum.solvers.stages._modes import solve_with_modes
from flexsum.solvers.stages._slack import least_slack
from flexsum.solvers.tariffs import Tariff

TRANCHES = 16  # outside exchange repair, a shortfall is spread to within this part of each need
EXTRA_STEPS = TRANCHES + 1  # the first is free, for the priorities that come later
SPREAD = 1e-3  # how much dearer the last tranche is than the first
TOLERANCE = 1e-8  # fine enough to tell the tranches apart
MARGIN = 1e-9  # of a shortfall, so that rounding cannot leave the limits too tight for the rest


def priorities(feasible: FeasibleSet) -> list[float]:
    """Those of the soft targets, highest first."""
    return sorted({priority for found in feasible.ask(_kinds) for priority, _ in found})[::-1]


def _kinds(shard: FeasibleSet) -> set[tuple[float, float]]:
    """The pairs of a priority and a charge efficiency that its soft targets have."""
    if (targets := shard.soft_targets) is None:
        return set()
    pairs = np.unique(targets.priority + 1j * _gain(shard, targets))
    return {(pair.real, pair.imag) for pair in pairs.tolist()}


def _gain(feasible: FeasibleSet, targets: SoftTargets) -> Floats:
    """By target, the stored energy for each unit in which its device's bounds are held."""
    return feasible.local.table.windows[targets.device, GAIN]


def least_shortfall(feasible: FeasibleSet, options: Options) -> tuple[FeasibleSet, bool]:
    """The set with the least shortfall taken off its targets, and whether that is proven.

    Higher priorities go first. Equals go short in proportion to their `amount`.
    """
    if feasible.is_local and feasible.exact:
        return _by_exchange(feasible, options), True
    proven, rows = True, feasible.side_rows
    if rows is not None:  # targets come before the side rows that may give way
        feasible = replace(feasible, side_rows=replace(rows, rhs=rows.rhs + rows.give))
    for priority in priorities(feasible):
        feasible, least = _by_tranches(feasible, priority, options)
        proven &= least
    if rows is not None and feasible.side_rows is not None and rows.give.any():
        rows = replace(feasible.side_rows, rhs=feasible.side_rows.rhs - rows.give)
        soft = np.flatnonzero(rows.give)
        given, slack = np.zeros(len(rows)), (soft, np.arange(len(soft)), np.ones(len(soft)))
        feasible = replace(feasible, side_rows=rows)
        given[soft], least = least_slack(feasible, Entries(*slack), rows.give[soft], options)
        rows = replace(rows, rhs=rows.rhs + given * (1 + MARGIN), given=given)
        feasible, proven = replace(feasible, side_rows=rows), proven and least
    return feasible, proven


def may_give_way(feasible: FeasibleSet) -> bool:
    rows = feasible.side_rows
    return bool(priorities(feasible)) or (rows is not None and bool(rows.give.any()))


def lowered_by(feasible: FeasibleSet, targets: SoftTargets, missed: Floats) -> FeasibleSet:
    """With `missed` stored energy taken off each target, and off the bounds after it."""
    if not missed.any():
        return feasible
    devices, (slots, losses) = feasible.local, feasible.local.spelt_out()
    added = np.bincount(targets.slot, missed / _gain(feasible, targets), devices.slots)
    shift = carried(devices.offsets, losses.keep, added)
    # A device that is left with only rounding to take would not fit under a limit of 0.
    x_lo, x_hi = (
        np.where(abs(x - shift) <= 1e-12 * shift, 0.0, x - shift) for x in (slots.x_lo, slots.x_hi)
    )
    slots = slots._replace(x_lo=x_lo, x_hi=x_hi)
    targets, rows = targets._replace(missed=targets.missed + missed), feasible.side_rows
    if rows is not None:
        gains = feasible.slot_gains()
        rows = rows.with_level_raised(shift * gains, added * gains)
    devices = feasible.devices_with(slots, losses)
    return replace(feasible, devices=devices, soft_targets=targets, side_rows=rows)


def _by_exchange(feasible: FeasibleSet, options: Options) -> FeasibleSet:
    """Each target is an element of its own, and one repair finds all shortfalls.

    Within a priority, the least efficient devices give way first, since they store least of what
    passes the limit. Equals are then levelled.
    """
    targets, horizon = feasible.soft_targets, feasible.horizon
    assert targets is not None
    gain, elements = _gain(feasible, targets), horizon + 1 + np.arange(len(targets.slot))
    amount = targets.amount / gain
    no_wear = 0 * feasible.local.wear
    devices = extended(feasible.local, targets.slot, amount, 1.0, elements, horizon, no_wear)[0]
    network = FlowNetwork(devices, feasible.limits, len(elements))
    order = np.lexsort((gain, targets.priority))
    options.work["oracle_calls"] += 1
    state = Exchange(network, np.ones(horizon), None, elements[order], options.deadline)
    weight = np.concatenate((np.zeros(horizon + 1), amount))
    ranks = np.array([targets.priority, gain])[:, order]
    cuts = np.flatnonzero((ranks[:, 1:] != ranks[:, :-1]).any(axis=0)) + 1
    for equals in np.split(elements[order], cuts):
        fair = len(equals) > 1 and targets.priority[equals[0] - horizon - 1] > LOWEST_PRIORITY
        if fair and state.load[state.top + equals].any():
            state.equalise(equals, weight)
    missed = np.clip(state.totals[elements], 0, amount)
    return lowered_by(feasible, targets, np.where(missed > 1e-13 * state.scale, missed * gain, 0))


def _by_tranches(
    feasible: FeasibleSet, priority: float, options: Options
) -> tuple[FeasibleSet, bool]:
    """One solve for one priority, in which the lower ones go short for free.

    Each need is cut into tranches. They are further steps, each a little dearer than the last,
    which spreads the shortfall.
    """
    gains = {gain for found in feasible.ask(_kinds) for own, gain in found if own == priority}
    longer = feasible.map(partial(_with_tranches, priority, max(gains)))
    if feasible.is_distributed:
        longer = replace(longer, limits=padded(feasible.limits, feasible.horizon, EXTRA_STEPS))
    # In a g-polymatroid only the order of prices matters, and wide gaps converge sooner.
    rise = (1.0 if longer.exact else SPREAD) * np.arange(TRANCHES) / TRANCHES
    price = np.concatenate((np.zeros(feasible.horizon + 1), 1 + rise))
    found = solve_with_modes(Problem(longer, Tariff.linear(price, 0.0)), options.quiet(TOLERANCE))
    lowered = replace(longer.map_schedules(_accepted, found.dispatch), limits=feasible.limits)
    dust = 1e-9 * np.abs(found.profile).sum()
    return lowered, found.value <= found.bound * (1 + max(options.tolerance, TOLERANCE)) + dust


@dataclass(frozen=True, eq=False)
class _WithTranches(FeasibleSet):
    """A set whose devices have a slot for each tranche."""

    original: FeasibleSet = field(kw_only=True)
    added: Mask = field(kw_only=True)  # by slot
    target: Ints = field(kw_only=True)  # by added slot; -1 for a later priority
    unit: float = field(kw_only=True)  # the stored energy for each unit in a tranche


def _with_tranches(priority: float, unit: float, shard: FeasibleSet) -> FeasibleSet:
    """Tranches for the targets of one priority, and one free slot for each lower one.

    They count in one `unit` of stored energy, so that lossless devices of that efficiency stay so.
    """
    targets, horizon, tree = shard.soft_targets, shard.horizon, shard.limits
    assert targets is not None
    rank, gain = targets.priority, _gain(shard, targets)
    own, parts = (
        rank == priority,
        np.where(rank == priority, TRANCHES if priority > LOWEST_PRIORITY else 1, rank < priority),
    )
    target = np.repeat(np.arange(len(own)), parts)
    step = horizon + np.arange(len(target)) - offsets_of(parts)[target] + own[target]
    size = np.where(own, unit, gain)[target]
    tranches = (
        targets.slot[target],
        targets.amount[target] / parts[target] / size,
        size / gain[target],
    )
    no_wear = 0 * shard.local.wear
    devices, old, new = extended(shard.local, *tranches, step, horizon + EXTRA_STEPS, no_wear)
    tree = padded(tree, horizon, EXTRA_STEPS, old)
    fallback = None if shard.fallback is None else np.where(new, 0.0, shard.fallback[old])
    target = np.where(own[target], target, -1)
    return _WithTranches(
        *(devices, tree, None, fallback),
        side_rows=side_rows_of(shard, new),
        original=shard,
        added=new,
        target=target,
        unit=unit,
    )


def _accepted(shard: FeasibleSet, energy: Floats) -> FeasibleSet:
    """The original set, less what these schedules leave undelivered."""
    assert isinstance(shard, _WithTranches) and shard.original.soft_targets is not None
    targets = shard.original.soft_targets
    left = energy[shard.added] * shard.unit
    missed = np.bincount(shard.target + 1, left, len(targets.slot) + 1)[1:].astype(float)
    # A device that is left with just its minimum has no room for the margin.
    margin = 0.0 if shard.local.has_minimum else MARGIN
    missed = np.minimum(missed * (1 + margin), targets.amount) * (missed > 1e-12 * targets.amount)
    return replace(lowered_by(shard.original, targets, missed), fallback=energy[~shard.added])
