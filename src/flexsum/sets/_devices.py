"""Devices with no shared limit: a table of arrays, and the sweeps over it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from flexsum.common.arrays import offsets_of, ranges
from flexsum.kernels import table as columns
from flexsum.kernels._layout import count_slots, list_steps
from flexsum.kernels._threads import run, shards
from flexsum.kernels.greedy import settle, sweep_devices, sweep_lossy_devices
from flexsum.kernels.table import DeviceArrays, Losses, Slots, expand
from flexsum.sets._oracle import Chunk, Mix, PriceSignal, Response, lifted_order, ranks_of, total

NO_LOSS = np.array([1.0, 1.0, 1.0, 0.0, 0.0, 0.0, columns.LOSSLESS])
SETTLE_DEVICES = 20_000
_NOTHING = np.empty(0)

Term = tuple[float, PriceSignal, np.ndarray | None]
"""A weight, a quote, and the devices (ascending; None for all) that follow it with that weight."""


class Devices:
    """A `Oracle` of devices that do not interact. Nothing changes it once it is made."""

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

    def pooled_slots(self) -> np.ndarray:
        """Where the pool's entries stand among all slots."""
        return ranges(self.offsets[:-1], np.diff(self.table.offsets))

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

    def respond(self, signal: PriceSignal) -> Response:
        return self._sweep([(1.0, signal, None)], _NOTHING, _NOTHING)

    def respond_terms(self, terms: Sequence[Term]) -> Response:
        """The total of terms that share no device."""
        return self._sweep(terms, _NOTHING, _NOTHING)

    def _sweep(self, terms: Sequence[Term], energy: np.ndarray, discharged: np.ndarray) -> Response:
        """Total some terms that share no device, and add their schedules to the arrays given."""
        table, starts, tasks, swept = self.table, self.offsets, [], 0
        for weight, (price, own_weight), which in terms:
            which = np.arange(self.size) if which is None else which
            signal = np.array(price, float), ranks_of(lifted_order(price)), float(own_weight)
            tasks += [(shard, float(weight), signal) for shard in shards(which)]
            swept += len(which)

        def job(task: tuple[np.ndarray, float, Any]) -> tuple[float, Response]:
            shard, weight, (price, ranks, own_weight) = task
            if self.exact:
                return weight, Response(sweep_devices(table, shard, ranks, weight, starts, energy))
            arguments = price, ranks, own_weight, weight, starts, energy, discharged
            return weight, Response(*sweep_lossy_devices(table, shard, self.longest, *arguments))

        work = self.slots * swept // max(self.size, 1) * (1 if self.exact else 3)
        return total(run(job, tasks, work), self.horizon)

    def relaxed_schedules(self, terms: Sequence[Term]) -> tuple[np.ndarray, np.ndarray]:
        """Net energy by slot; and discharge by slot, which only a table with losses has."""
        energy, discharged = np.zeros(self.slots), np.zeros(0 if self.exact else self.slots)
        # A device that follows one quote with all its weight is in no other term.
        self._sweep([term for term in terms if term[0] == 1], energy, discharged)
        for term in terms:
            if term[0] != 1:
                self._sweep([term], energy, discharged)
        return energy, discharged

    def settle_schedules(self, energy: np.ndarray, discharged: np.ndarray) -> Response:
        """Make relaxed schedules valid, in place, and total them."""
        if self.exact:
            return Response(np.bincount(self.steps(), energy, self.horizon).astype(float))
        arguments = self.offsets, self.longest, self.horizon, energy, discharged
        return Response(*settle(self.table, *arguments))

    def _parts(self, terms: Sequence[Term], size: int) -> Iterator[tuple[int, Devices, list[Term]]]:
        for first in range(0, self.size, size):
            own: list[Term] = []
            for weight, signal, which in terms:
                if which is not None:
                    start, stop = np.searchsorted(which, (first, first + size))
                    which = which[start:stop] - first
                if which is None or len(which):
                    own.append((weight, signal, which))
            yield first, self.between(first, first + size), own

    def settle_terms(self, terms: Sequence[Term]) -> Response:
        parts = self._parts(terms, SETTLE_DEVICES)
        done = [
            (1.0, part.settle_schedules(*part.relaxed_schedules(own))) for _, part, own in parts
        ]
        return total(done, self.horizon)

    def term_chunks(self, terms: Sequence[Term], size: int) -> Iterator[Chunk]:
        for first, part, own in self._parts(terms, size):
            energy, discharged = part.relaxed_schedules(own)
            if not self.exact:
                part.settle_schedules(energy, discharged)
            yield Chunk(first, part.offsets, part.steps(), energy)

    def array_chunks(self, energy: np.ndarray, size: int) -> Iterator[Chunk]:
        """Cut schedules that are already known, by slot, into chunks."""
        for first, part, _ in self._parts([], size):
            start = self.offsets[first]
            yield Chunk(
                first, part.offsets, part.steps(), energy[start : start + part.slots].copy()
            )

    def settle(self, mix: Mix) -> Response:
        return self.settle_terms([(weight, signal, None) for weight, signal in mix])

    def chunks(self, mix: Mix, size: int) -> Iterator[Chunk]:
        return self.term_chunks([(weight, signal, None) for weight, signal in mix], size)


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
