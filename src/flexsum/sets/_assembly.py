"""What the layers above need of a fleet, beyond its public methods."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from flexsum.common.errors import InputError
from flexsum.kernels._threads import run, shards
from flexsum.kernels.greedy import envelope
from flexsum.sets._build import slot_devices
from flexsum.sets._compact import Compact, from_arrays
from flexsum.sets._fleet import Fleet, of_devices
from flexsum.sets._tree import make_limit, sorted_tree


def from_slots(
    T: int,
    offsets: Any,
    step: Any,
    u_lo: Any,
    u_hi: Any,
    x_lo: Any,
    x_hi: Any,
    *,
    charge_efficiency: Any = 1.0,
    discharge_efficiency: Any = 1.0,
    keep: Any = 1.0,
    wear: Any = 0.0,
    minimum: Any = 0.0,
) -> Fleet:
    """Devices with bounds by slot. Device i owns the slots offsets[i]:offsets[i + 1].

    Its steps may have gaps and repeats. x starts at 0 and keeps the share `keep` in each slot.
    Only `wear` is by device.
    """
    bounds = {"u_lo": u_lo, "u_hi": u_hi, "x_lo": x_lo, "x_hi": x_hi}
    losses = {"charge_efficiency": charge_efficiency, "discharge_efficiency": discharge_efficiency}
    losses |= {"keep": keep, "minimum": minimum, "wear": wear}
    return of_devices(slot_devices(T, offsets, step, bounds, losses))


def grouped(
    fleet: Fleet,
    home: Any,
    parent: Any,
    lower: Sequence[Any],
    upper: Sequence[Any],
    names: Sequence[str],
    *,
    slot_home: Any = None,
) -> Fleet:
    """A forest of limits over an unlimited fleet.

    `home` is each device's group and `parent` each group's, or -1. For vehicles that change
    group, `slot_home` gives the group of every slot that came from `from_slots`.
    """
    devices, home = fleet._local.devices, np.asarray(home, np.int64)
    limits = [make_limit(*row, fleet.horizon) for row in zip(lower, upper, names, strict=True)]
    by_slot = None
    if slot_home is not None:
        staying = np.repeat(home, devices.counts)
        by_slot = staying.copy()
        by_slot[devices.pooled_slots()] = slot_home
        by_slot = None if (by_slot == staying).all() else by_slot
    return of_devices(devices, sorted_tree(limits, np.asarray(parent, np.int64), home, by_slot))


def envelopes(fleet: Fleet) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The least and most energy in each step, and up to each step, ignoring limits."""
    rows, pending = np.zeros((4, fleet.horizon)), [fleet]
    while pending:
        part = pending.pop()
        if part._is_local:
            rows += _local_envelope(part)
        elif isinstance(part._leaf, Compact):
            rows += part._leaf.envelope()
        elif part._leaf is None:
            pending += part._parts
        else:
            raise InputError("A distributed fleet has no envelopes. Ask for those of its parts.")
    return rows[0], rows[1], rows[2].cumsum(), rows[3].cumsum()


def _local_envelope(fleet: Fleet) -> np.ndarray:
    devices = fleet._local.devices

    def job(shard: np.ndarray) -> np.ndarray:
        return envelope(devices.table, shard, devices.longest, devices.horizon)

    parts = run(job, shards(np.arange(devices.size)), devices.slots)
    return sum(parts, np.zeros((4, fleet.horizon)))


def compact_tables(fleet: Fleet) -> dict[str, np.ndarray]:
    """The arrays of a fleet's compact form, for storing."""
    form = fleet._leaf if isinstance(fleet._leaf, Compact) else fleet.compact()._leaf
    assert isinstance(form, Compact)
    return form.arrays()


def from_compact_tables(arrays: Mapping[str, np.ndarray]) -> Fleet:
    return Fleet(from_arrays(arrays))
