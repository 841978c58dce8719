"""Devices with no shared limit: a table of arrays, and the sweeps over it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flexsum.common.arrays import Floats, Ints, offsets_of, ranges
from flexsum.common.deadline import NEVER, Deadline
from flexsum.kernels import count_slots, list_steps, run, shards
from flexsum.kernels import table as columns
from flexsum.kernels.greedy import envelope, remove_overlap, sweep_devices, sweep_lossy_devices
from flexsum.kernels.table import DeviceArrays, Losses, Slots, expand
from flexsum.sets._oracle import Chunk, Mix, PriceSignal, Response, lifted_order, ranks_of, total

NO_LOSS = np.array([1.0, 1.0, 1.0, 0.0, 0.0, 0.0, columns.LOSSLESS])
REALISED_DEVICES = 20_000  # schedules that are only to be totalled are made this many at a time
_NOTHING = np.empty(0)

Assignment = tuple[float, PriceSignal, Ints | None]
"""A weight, a signal, and the devices (ascending; None for all) that follow it with that weight."""


class Devices:
    """The oracle of devices that share no limit. Each response is one sweep. It is immutable.

    Attributes:
        table: Their bounds and losses, in energy per step.
        offsets: (N + 1,) device i has the slots ``offsets[i]:offsets[i + 1]``.
        slots: The number of slots, M.
        longest: The most slots of any device.
    """

    def __init__(self, horizon: int, table: DeviceArrays) -> None:
        self.horizon, self.table = horizon, table
        self.size, self.exact = len(table.windows), len(table.losses) == 0
        self.offsets, self.longest = count_slots(table.windows, table.offsets)
        self.slots = int(self.offsets[-1])

    def __reduce__(self) -> tuple[type, tuple[int, DeviceArrays]]:
        return Devices, (self.horizon, self.table)

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of slots of each device."""
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def wear(self) -> np.ndarray:
        return np.zeros(self.size) if self.exact else self.table.losses[:, columns.WEAR].copy()

    @cached_property
    def has_minimum(self) -> bool:
        tables = self.table.losses, self.table.slot_losses
        return any(table[:, columns.MINIMUM].any() for table in tables)

    def steps(self) -> np.ndarray:
        """The step of every slot."""
        steps = np.empty(self.slots, np.int64)
        list_steps(self.table.windows, self.table.offsets, self.table.steps, self.offsets, steps)
        return steps

    def without_minima(self) -> Devices:
        """The convex relaxation in which a device may charge at any rate from 0."""
        losses, slot_losses = self.table.losses.copy(), self.table.slot_losses.copy()
        losses[:, columns.MINIMUM] = slot_losses[:, columns.MINIMUM] = 0
        if (losses[:, columns.SWEEP] == columns.LOSSLESS).all():
            losses, slot_losses = losses[:0], slot_losses[:0]
        return Devices(self.horizon, self.table._replace(losses=losses, slot_losses=slot_losses))

    def envelopes(self) -> Floats:
        """(4, T) the least and the most energy in each step, and then up to each step's end."""

        def job(shard: Ints) -> Floats:
            return envelope(self.table, shard, self.longest, self.horizon)

        rows = sum(run(job, shards(np.arange(self.size)), self.slots), np.zeros((4, self.horizon)))
        return np.concatenate((rows[:2], rows[2:].cumsum(axis=1)))

    def spelt_out(self) -> tuple[Slots, Losses]:
        """The bounds and losses of every slot, with x counted from 0."""
        return expand(self.table, self.offsets, self.longest)

    def between(self, first: int, stop: int) -> Devices:
        """The devices first..stop-1, without a copy."""
        if first == 0 and stop >= self.size:
            return self
        windows, offsets, steps, bounds, losses, slot_losses = self.table
        offsets = offsets[first : stop + 1]
        own, pool = slice(first, stop), slice(offsets[0], offsets[-1])
        arrays = steps[pool], bounds[pool], losses[own], slot_losses[pool]
        return Devices(self.horizon, DeviceArrays(windows[own], offsets - offsets[0], *arrays))

    def take(self, which: np.ndarray) -> Devices:
        """A copy of the devices `which`."""
        windows, offsets, steps, bounds, losses, slot_losses = self.table
        counts = offsets[which + 1] - offsets[which]
        pool = ranges(offsets[which], counts)
        lossy = (losses, slot_losses) if self.exact else (losses[which], slot_losses[pool])
        table = DeviceArrays(windows[which], offsets_of(counts), steps[pool], bounds[pool], *lossy)
        return Devices(self.horizon, table)

    def respond(self, signal: PriceSignal, deadline: Deadline = NEVER) -> Response:
        return self._sweep([(1.0, signal, None)], _NOTHING, _NOTHING)

    def respond_apart(self, terms: Sequence[Assignment]) -> Response:
        """The total response of groups that share no device, each to its own signal."""
        return self._sweep(terms, _NOTHING, _NOTHING)

    def _sweep(
        self, terms: Sequence[Assignment], energy: np.ndarray, discharged: np.ndarray
    ) -> Response:
        """Total some terms that share no device, and add their schedules to the arrays given."""
        table, starts, tasks, swept = self.table, self.offsets, [], 0
        for weight, (price, own_weight), which in terms:
            which = np.arange(self.size) if which is None else which
            signal = np.array(price, float), ranks_of(lifted_order(price)), float(own_weight)
            tasks += [(shard, float(weight), signal) for shard in shards(which)]
            swept += len(which)

        def job(
            task: tuple[Ints, float, tuple[Floats, np.ndarray, float]],
        ) -> tuple[float, Response]:
            shard, weight, (price, ranks, own_weight) = task
            if self.exact:
                return weight, Response(sweep_devices(table, shard, ranks, weight, starts, energy))
            arguments = price, ranks, own_weight, weight, starts, energy, discharged
            return weight, Response(*sweep_lossy_devices(table, shard, self.longest, *arguments))

        work = self.slots * swept // max(self.size, 1) * (1 if self.exact else 3)
        return total(run(job, tasks, work), self.horizon)

    def relaxed_schedules(self, terms: Sequence[Assignment]) -> tuple[np.ndarray, np.ndarray]:
        """Net energy by slot; and discharge by slot, which only a table with losses has."""
        energy, discharged = np.zeros(self.slots), np.zeros(0 if self.exact else self.slots)
        # A device that follows one signal with all its weight is in no other term.
        self._sweep([term for term in terms if term[0] == 1], energy, discharged)
        for term in terms:
            if term[0] != 1:
                self._sweep([term], energy, discharged)
        return energy, discharged

    def realise_schedules(self, energy: np.ndarray, discharged: np.ndarray) -> Response:
        """Take simultaneous charge and discharge out of relaxed schedules, in place; total them."""
        if self.exact:
            return Response(np.bincount(self.steps(), energy, self.horizon).astype(float))
        arguments = self.offsets, self.longest, self.horizon, energy, discharged
        return Response(*remove_overlap(self.table, *arguments))

    def chunks(self, mix: Mix, size: int) -> Iterator[Chunk]:
        return AssignedSchedules(self, [(w, signal, None) for w, signal in mix]).chunks(size)

    def realise(self, mix: Mix) -> Response:
        return AssignedSchedules(self, [(w, signal, None) for w, signal in mix]).realised()


class AssignedSchedules(NamedTuple):
    """The `Schedules` of devices that each follow a mix of their own."""

    devices: Devices
    terms: Sequence[Assignment]

    def _parts(self, size: int) -> Iterator[tuple[int, Devices, tuple[Floats, Floats]]]:
        """Runs of `size` devices: the first of each, its devices, and their relaxed schedules."""
        for first in range(0, self.devices.size, size):
            own: list[Assignment] = []
            for weight, signal, which in self.terms:
                if which is not None:
                    start, stop = np.searchsorted(which, (first, first + size))
                    which = which[start:stop] - first
                if which is None or len(which):
                    own.append((weight, signal, which))
            part = self.devices.between(first, first + size)
            yield first, part, part.relaxed_schedules(own)

    def realised(self) -> Response:
        """What they add up to."""
        parts = self._parts(REALISED_DEVICES)
        done = [(1.0, part.realise_schedules(*relaxed)) for _, part, relaxed in parts]
        return total(done, self.devices.horizon)

    def chunks(self, size: int) -> Iterator[Chunk]:
        for first, part, (energy, discharged) in self._parts(size):
            if not part.exact:
                part.realise_schedules(energy, discharged)
            yield Chunk(first, part.offsets, part.steps(), energy)


class SlotSchedules(NamedTuple):
    """`Schedules` that are spelt out already, as the (M,) energy of every slot."""

    devices: Devices
    energy: Floats

    def chunks(self, size: int) -> Iterator[Chunk]:
        for first in range(0, self.devices.size, size):
            part, start = self.devices.between(first, first + size), self.devices.offsets[first]
            energy = self.energy[start : start + part.slots].copy()
            yield Chunk(first, part.offsets, part.steps(), energy)


def join(parts: Sequence[Devices]) -> Devices:
    """The devices of all parts, in order."""
    if len(parts) == 1:
        return parts[0]
    tables = [part.table for part in parts]
    if not all(part.exact for part in parts):
        tables = [_with_loss_rows(table) for table in tables]
    counts = np.concatenate([table.offsets[1:] - table.offsets[:-1] for table in tables])
    joined = DeviceArrays(*(np.concatenate(arrays) for arrays in zip(*tables, strict=True)))
    return Devices(parts[0].horizon, joined._replace(offsets=offsets_of(counts)))


def _with_loss_rows(table: DeviceArrays) -> DeviceArrays:
    if len(table.losses):
        return table
    losses = np.tile(NO_LOSS, (len(table.windows), 1))
    return table._replace(losses=losses, slot_losses=np.tile(NO_LOSS[:4], (len(table.steps), 1)))
