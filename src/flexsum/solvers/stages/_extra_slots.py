"""Slots in steps after the horizon, through which a stage puts a price on stored energy."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from flexsum.common.arrays import Floats, Ints, Mask, offsets_of
from flexsum.kernels.table import GAIN, Losses, Slots
from flexsum.sets import Devices, FeasibleSet, Limit, LimitTree, SideRows, pooled


def extended(
    devices: Devices,
    after: Ints,
    amount: Floats,
    gain: Floats | float,
    step: Ints,
    horizon: int,
    wear: Floats,
) -> tuple[Devices, Ints, Mask]:
    """Add a slot from 0 to `amount`, in `step`, behind each of the ascending slots `after`.

    Each unit that it takes counts `gain` towards the device's bounds, and each that it gives counts
    1. Also returns, for every slot, the old one that it is or follows, and whether it is new.
    """
    copies = np.bincount(after, minlength=devices.slots) + 1
    old = np.repeat(np.arange(devices.slots), copies)
    new = np.diff(old, prepend=-1) == 0
    slots, losses = devices.spelt_out()
    slots, losses = Slots(*(a[old] for a in slots)), Losses(*(a[old] for a in losses))
    slots.step[new] = step
    slots.u_lo[new], slots.u_hi[new] = np.minimum(amount, 0), np.maximum(amount, 0)
    losses.eta_in[new], losses.eta_out[new], losses.keep[new], losses.minimum[new] = gain, 1, 1, 0
    # Only the last of a slot's copies keeps the lower bound; the added ranges hold the others.
    slots.x_lo[:-1][new[1:]] = -np.inf
    offsets = offsets_of(copies)[devices.offsets]
    longer = pooled(horizon, offsets, slots, losses, wear)
    longer.table.windows[:, GAIN] *= devices.table.windows[:, GAIN]
    return longer, old, new


def side_rows_of(feasible: FeasibleSet, new: Mask) -> SideRows | None:
    """A set's side rows, for its devices as `extended` made them."""
    first = np.flatnonzero(~new)
    return feasible.side_rows and feasible.side_rows.on_copies(
        first, np.append(first[1:], len(new)) - 1
    )


def padded(tree: LimitTree, horizon: int, extra: int, old: Ints | None = None) -> LimitTree:
    """With no limit in `extra` more steps. `old` is as from `extended`."""

    def longer(limit: Limit) -> Limit:
        nodes, none = np.flatnonzero(limit.present).tolist(), np.full(extra, np.inf)
        rows = {node: np.append(np.broadcast_to(limit.of(node), horizon), none) for node in nodes}
        return Limit(limit.constant, rows)

    slot_home = None if tree.slot_home is None else tree.slot_home[old]
    limits = longer(tree.imports), longer(tree.exports)
    return replace(tree, imports=limits[0], exports=limits[1], slot_home=slot_home)
