"""Devices of every kind as stores of energy, stay by stay and slot by slot.

A *slot* is one step of one stay. What is particular to a kind comes from its `DeviceKind`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flexsum.common.arrays import Floats, Ints, Mask, offsets_of, ranges
from flexsum.common.errors import InputError
from flexsum.common.words import option
from flexsum.kernels.stores import Flows, Stores
from flexsum.planning._request import Request
from flexsum.planning.devices import DeviceKind, DeviceSlots, DeviceTable, by_kind

MAX_SLOTS = 100_000_000  # each array by slot then takes 0.8 GB, and a plan holds about ten
_LEAST_KEPT = 1e-30  # a store that loses everything within a step must not divide by 0


class SlotLayout(NamedTuple):
    """The S slots of n stays. Stay i owns the slots ``offsets[i]:offsets[i + 1]``."""

    offsets: Ints  # (n + 1,)
    step: Ints  # (S,)
    share: Floats  # (S,): the part of the step for which the device is present


@dataclass(frozen=True)
class Stays:
    """n stays with their S slots. A device is a run of stays, from one that ``begins``."""

    rows: Ints  # (n,): in the fleet table
    begins: Mask  # (n,)
    offsets: Ints  # these three as in `SlotLayout`
    step: Ints
    share: Floats
    stores: Stores
    flows: Flows


def stores_of(devices: DeviceTable, rows: Ints) -> Stores:
    """The storage bounds of ``rows``, which list each vehicle's stays together and in order."""
    return Stores(*by_kind(devices.kind[rows], lambda kind, at: kind.storage(devices, rows[at])))


def slot_layout(request: Request, rows: Ints) -> SlotLayout:
    """The slots of ``rows``. Raises `InputError` if they are too many to hold."""
    devices, grid = request.devices, request.grid
    counts = devices.last[rows] - devices.first[rows]
    if counts.sum() > MAX_SLOTS:
        raise InputError(
            f"The devices whose bounds vary in time are present for {counts.sum()} steps in all, "
            f"and the most is {MAX_SLOTS}. Plan fewer, a shorter range, or a longer "
            f"{option('step')}."
        )
    offsets, step = offsets_of(counts), ranges(devices.first[rows], counts)
    share = np.ones(len(step))
    share[offsets[:-1]] -= (devices.arrival[rows] - grid.start) % grid.step / grid.step
    share[offsets[1:] - 1] -= (grid.start - devices.departure[rows]) % grid.step / grid.step
    return SlotLayout(offsets, step, share)


def by_slot(
    request: Request,
    rows: Ints,
    layout: SlotLayout,
    compute: Callable[[DeviceKind, DeviceSlots], Sequence[Floats]],
) -> Sequence[Floats]:
    """(S,) arrays, of which each kind of device computes the entries of its own slots."""
    devices, profiles = request.devices, request.profiles
    row, hours = np.repeat(rows, np.diff(layout.offsets)), layout.share * request.grid.hours
    return by_kind(
        devices.kind[row],
        lambda kind, at: compute(
            kind, DeviceSlots(devices, profiles, row[at], layout.step[at], hours[at])
        ),
    )


def energy_range(kind: DeviceKind, slots: DeviceSlots) -> list[Floats]:
    """The least and the most kWh at the meter in each slot."""
    return [power * slots.hours for power in kind.power_range(slots)]


def expand(request: Request, rows: Ints) -> Stays:
    """The stays of ``rows``, which list each vehicle's stays together and in order."""
    devices, layout = request.devices, slot_layout(request, rows)
    flows = Flows(
        *by_slot(
            request,
            rows,
            layout,
            lambda k, s: (*energy_range(k, s), *k.dynamics(s), *k.band(s), s.hours),
        )
    )
    np.maximum(flows.keep, _LEAST_KEPT, out=flows.keep)
    return Stays(rows, devices.previous[rows] < 0, *layout, stores_of(devices, rows), flows)
