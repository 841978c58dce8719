"""Best effort: who goes short, and by how much, when the limits cannot serve everyone.

A shortfall is one more slot in a device's chain, in which energy costs more than in any step and
passes no limit. In a g-polymatroid the least shortfalls and the profiles that go with them are
independent of each other, so fixing the shortfalls first costs nothing later.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from flexsum.common.arrays import offsets_of
from flexsum.kernels.table import GAIN, Losses, Slots, carried
from flexsum.sets import Fleet
from flexsum.sets._build import pooled
from flexsum.sets._devices import Devices
from flexsum.sets._exchange import Exchange
from flexsum.sets._local import Local
from flexsum.sets._network import Network
from flexsum.sets._tree import Limit, Tree
from flexsum.solvers._budget import Budget
from flexsum.solvers._solve import solve
from flexsum.solvers._task import Bill, Task

TRANCHES = 16  # with losses, a shortfall is spread to within this part of each need
EXTRA_STEPS = TRANCHES + 1  # the first is free, for the priorities that come later
SPREAD = 1e-3  # how much dearer the last tranche is than the first


@dataclass(frozen=True, eq=False)
class Reliefs:
    """Requirements that may be missed. Each attribute has an entry for each.

    `device` may be short by up to `amount` of stored energy after its slot number `slot` (-1: its
    last). What is missing counts as made up elsewhere, so later bounds move with it.
    """

    device: np.ndarray
    slot: np.ndarray
    amount: np.ndarray
    priority: np.ndarray


class Shortfall(NamedTuple):
    amounts: np.ndarray  # by relief, in stored energy
    fleet: Fleet  # with those amounts taken off
    witness: np.ndarray | None  # valid schedules for it, by slot
    proven: bool


def _extended(
    devices: Devices, after: np.ndarray, amount: np.ndarray, element: np.ndarray, horizon: int
) -> tuple[Devices, np.ndarray, np.ndarray]:
    """Add a slot of up to `amount`, in `element`, behind each of the ascending slots `after`.

    Also returns, for every slot, the old one that it is or follows, and whether it is new.
    """
    copies = np.bincount(after, minlength=devices.slots) + 1
    old = np.repeat(np.arange(devices.slots), copies)
    new = np.append(False, old[1:] == old[:-1])
    slots, losses = devices.spelt_out()
    slots, losses = Slots(*(a[old] for a in slots)), Losses(*(a[old] for a in losses))
    slots.step[new], slots.u_lo[new], slots.u_hi[new] = element, 0, amount
    losses.eta_in[new], losses.eta_out[new], losses.keep[new], losses.minimum[new] = 1, 1, 1, 0
    # Only the last of a slot's copies keeps the lower bound; the added ranges hold the others.
    slots.x_lo[np.append(new[1:], False)] = -np.inf
    offsets = offsets_of(copies)[devices.offsets]
    return pooled(horizon, offsets, slots, losses, 0 * devices.wear), old, new


def _lowered(local: Local, after: np.ndarray, missing: np.ndarray) -> Local:
    devices = local.devices
    slots, losses = devices.spelt_out()
    shift = carried(devices.offsets, losses.keep, np.bincount(after, missing, devices.slots))
    return local.with_slots(
        slots._replace(x_lo=slots.x_lo - shift, x_hi=slots.x_hi - shift), losses
    )


def _by_exchange(
    local: Local, after: np.ndarray, amount: np.ndarray, priority: np.ndarray
) -> np.ndarray:
    """Each relief is an element of its own. Those of one priority are then levelled."""
    horizon = local.devices.horizon
    elements = horizon + 1 + np.arange(len(after))
    network = Network(
        _extended(local.devices, after, amount, elements, horizon)[0], local.tree, len(after)
    )
    order = np.argsort(priority, kind="stable")
    state = Exchange(network, np.ones(horizon), extra_order=elements[order])
    weight = np.concatenate((np.zeros(horizon + 1), amount))
    for equals in np.split(elements[order], np.flatnonzero(np.diff(priority[order])) + 1):
        if state.totals[equals].any():
            state.equalise(equals, weight)
    missing = np.clip(state.totals[elements], 0, amount)
    return np.where(missing > 1e-13 * state.scale, missing, 0)


def _padded(tree: Tree, horizon: int, extra: int, old: np.ndarray) -> Tree:
    def pad(bound: float | np.ndarray, none: float) -> np.ndarray:
        return np.append(np.broadcast_to(bound, horizon), np.full(extra, none))

    limits = [Limit(pad(lo, -np.inf), pad(hi, np.inf), name) for lo, hi, name in tree.limits]
    return replace(
        tree, limits=limits, slot_home=None if tree.slot_home is None else tree.slot_home[old]
    )


def with_tranches(
    local: Local, after: np.ndarray, amount: np.ndarray, priority: np.ndarray, level: float
) -> tuple[Fleet, np.ndarray, np.ndarray, np.ndarray]:
    """A fleet with further steps: tranches for the reliefs at `level`, and one for lower ones.

    Also returns the two arrays by slot of `_extended`, and the relief of each new slot.
    """
    horizon, own = local.devices.horizon, priority == level
    parts = np.where(own, TRANCHES, priority < level)
    relief = np.repeat(np.arange(len(after)), parts)
    step = horizon + np.arange(len(relief)) - offsets_of(parts)[relief] + own[relief]
    tranches = after[relief], amount[relief] / parts[relief], step
    devices, old, new = _extended(local.devices, *tranches, horizon + EXTRA_STEPS)
    return Fleet(Local(devices, _padded(local.tree, horizon, EXTRA_STEPS, old))), old, new, relief


def _by_tranches(
    local: Local, after: np.ndarray, amount: np.ndarray, priority: np.ndarray, budget: Budget
) -> tuple[np.ndarray, np.ndarray | None, bool]:
    """One solve for each priority, highest first, in which the lower ones go short for free.

    Tranches are further steps, each a little dearer than the last, which spreads the shortfall.
    """
    horizon, missing, witness, proven = local.devices.horizon, np.zeros(len(after)), None, True
    price = np.concatenate((np.zeros(horizon + 1), 1 + SPREAD * np.arange(TRANCHES) / TRANCHES))
    for level in np.unique(priority)[::-1]:
        base = _lowered(local, after, missing)
        fleet, old, new, relief = with_tranches(base, after, amount, priority, level)
        known = None
        if witness is not None:
            known = witness[old]
            known[new] = 0
        outcome = solve(fleet, Task(Bill(price, own_weight=0.0)), budget.quiet(1e-8), known)
        energy = outcome.energy()
        witness, own = energy[~new], priority[relief] == level
        missing += np.bincount(relief[own], energy[new][own], len(after))
        proven &= outcome.value <= outcome.bound * (1 + budget.tolerance) + 1e-9 * amount.sum()
    return np.where(missing > 1e-12 * amount, missing, 0), witness, proven


def least_shortfall(fleet: Fleet, reliefs: Reliefs, budget: Budget) -> Shortfall:
    """The least shortfall, by priority, spread over equals in proportion to their `amount`."""
    local, devices = fleet._local, fleet._local.devices
    device, slot = np.asarray(reliefs.device, int), np.asarray(reliefs.slot, int)
    after = np.where(slot < 0, devices.offsets[device + 1], devices.offsets[device]) + slot
    gain = devices.table.windows[device, GAIN]
    usable = np.flatnonzero((np.asarray(reliefs.amount) > 0) & (devices.counts[device] > 0))
    usable = usable[np.argsort(after[usable], kind="stable")]
    after, amount = after[usable], (reliefs.amount / gain)[usable]
    priority, witness, proven = np.asarray(reliefs.priority, float)[usable], None, True
    if fleet.exact:
        missing = _by_exchange(local, after, amount, priority)
    else:
        missing, witness, proven = _by_tranches(local, after, amount, priority, budget)
    amounts = np.zeros(len(device))
    amounts[usable] = missing * gain[usable]
    return Shortfall(amounts, Fleet(_lowered(local, after, missing)), witness, proven)
