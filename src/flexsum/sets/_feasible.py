"""A feasible set: devices, wherever they are kept, under one tree of limits."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from flexsum.common.arrays import Floats, Ints, Mask
from flexsum.kernels.table import GAIN, Losses, Slots, carried
from flexsum.sets._build import pooled
from flexsum.sets._devices import Devices
from flexsum.sets._limits import Bound, LimitTree
from flexsum.sets._network import FlowNetwork
from flexsum.sets._oracle import MixedSchedules, Oracle, Schedules, by_slot
from flexsum.sets._side_rows import Approximation, SideRows

Result = TypeVar("Result")


LOWEST_PRIORITY = float(np.finfo(float).min)  # among such targets a shortfall need not be fair


class SoftTargets(NamedTuple):
    """Least levels of stored energy that best effort may miss. Each array has an entry for each.

    What is missed counts as made up elsewhere, so the device's later bounds move down with it.

    Attributes:
        device: Whose target it is.
        slot: The slot after which it holds, counted over all devices. These ascend.
        amount: The most stored energy by which it may be missed, above 0.
        priority: Finite. Higher ones are served first.
        missed: The stored energy that has been taken off it.
    """

    device: Ints
    slot: Ints
    amount: Floats
    priority: Floats
    missed: Floats


class Switching(NamedTuple):
    """A *start* is a slot that charges after one that does not. All arrays are by slot, (M,).

    Attributes:
        cost: Of a start there. Such a slot has a minimum.
        opens: The slot is the first of a stay.
        running: Before such a slot, the device is charging already.
    """

    cost: Floats
    opens: Mask
    running: Mask

    def starts(self, energy: Floats) -> Mask:
        on = energy > 0
        return on & ~np.where(self.opens, self.running, np.roll(on, 1))


@dataclass(frozen=True, eq=False)
class FeasibleSet:
    """The profiles that some devices can deliver under a tree of limits, in energy per step.

    Attributes:
        devices: `Devices` in this process, or any other oracle. Of the latter only the total is
            known, so all limits and meters are then on the tree's trunk.
        limits: The tree.
        soft_targets: What best effort may give up.
        fallback: (M,) schedules that are known to be valid. Where the set is not convex, the
            search for on/off choices can fall back on theirs.
        meter_prices: A (T,) import and export price, if this set is one term of a larger problem
            that cannot see its meters. Their bills then count as its oracle's own cost.
        final_value: (N,) what each unit is worth that a device ends with above its last lower
            bound, as stored energy. A tariff counts it against the cost. None is as all 0.
        side_rows: Further constraints on a local set.
        curved: Constraints that `solve` replaces by side rows.
        switching: What starts cost, and where they count.
    """

    devices: Oracle
    limits: LimitTree
    soft_targets: SoftTargets | None = None
    fallback: Floats | None = None
    meter_prices: tuple[Floats, Floats] | None = None
    final_value: Floats | None = None
    side_rows: SideRows | None = None
    curved: tuple[Approximation, ...] = ()
    switching: Switching | None = None

    @property
    def horizon(self) -> int:
        return self.devices.horizon

    @property
    def exact(self) -> bool:
        """Whether the set is a g-polymatroid."""
        return self.devices.exact and self.limits.slot_home is None and self.is_plain

    @property
    def is_plain(self) -> bool:
        """Whether the devices' own bounds and the tree are all the constraints."""
        return self.side_rows is None and not self.curved

    @property
    def limited(self) -> bool:
        return bool(np.count_nonzero(self.limits.limited))

    @property
    def is_local(self) -> bool:
        """Whether each device's bounds are at hand in this process."""
        return isinstance(self.devices, Devices)

    @property
    def is_distributed(self) -> bool:
        return isinstance(self.devices, Distributed)

    @property
    def local(self) -> Devices:
        """The devices of a set that `is_local`."""
        assert isinstance(self.devices, Devices)
        return self.devices

    @cached_property
    def network(self) -> FlowNetwork:
        """An exact local set laid out for exchange repair, once for all of its solves."""
        return FlowNetwork(self.local, self.limits)

    def slot_homes(self) -> Ints:
        """(M,) the node of every slot."""
        if self.limits.slot_home is not None:
            return self.limits.slot_home
        return np.repeat(self.limits.home, self.local.counts)

    def meter_loads(self, energy: Floats) -> Floats:
        """(K, T) what (M,) schedules add up to at each of the K meters, in the order of nodes."""
        tree, horizon = self.limits, self.horizon
        meter = (np.cumsum(tree.meters) - 1)[tree.nearest(tree.meters)]
        cell = meter[self.slot_homes()] * horizon + self.local.steps()
        return (
            np.bincount(cell, energy, tree.meters.sum() * horizon)
            .astype(float)
            .reshape(-1, horizon)
        )

    def slot_gains(self) -> Floats:
        """(M,) the stored energy for each unit in which a slot's bounds are held."""
        return np.repeat(self.local.table.windows[:, GAIN], self.local.counts)

    def levels(self, energy: Floats) -> Floats:
        """(M,) the stored energy after each slot of valid schedules, as side rows count it."""
        eta_in, eta_out, keep, _ = self.local.spelt_out()[1]
        stored = np.where(energy > 0, energy * eta_in, energy / eta_out)
        return carried(self.local.offsets, keep, stored) * self.slot_gains()

    def side_slack(self, energy: Floats) -> Floats:
        """(R,) how far each side row is from binding, under valid (M,) schedules."""
        rows = self.side_rows
        assert rows is not None
        level = self.levels(energy) if len(rows.level.row) else energy
        return rows.rhs - rows.activity(energy, np.maximum(-energy, 0), level)

    def tightened(self, lower: Bound = -math.inf, upper: Bound = math.inf) -> FeasibleSet:
        """With the whole fleet also held within these bounds."""
        return replace(self, limits=self.limits.tightened(lower, upper))

    def devices_with(self, slots: Slots, losses: Losses) -> Devices:
        """Devices with the same slots, and other bounds and losses."""
        old = self.local
        devices = pooled(old.horizon, old.offsets, slots, losses, old.wear)
        devices.table.windows[:, GAIN] *= old.table.windows[:, GAIN]
        return devices

    # The next three run a job where the devices are: here, or on each shard of a cluster. So a
    # stage that is written with them serves both.

    def ask(self, job: Callable[[FeasibleSet], Result]) -> list[Result]:
        """What `job` says of each shard."""
        return self.devices.ask(job) if isinstance(self.devices, Distributed) else [job(self)]

    def map(self, job: Callable[[FeasibleSet], FeasibleSet]) -> FeasibleSet:
        """The set that `job` makes of each shard."""
        if isinstance(self.devices, Distributed):
            return FeasibleSet(self.devices.map(job), self.limits)
        return job(self)

    def map_schedules(
        self, job: Callable[[FeasibleSet, Floats], FeasibleSet], schedules: Schedules
    ) -> FeasibleSet:
        """As `map`, for a job that also takes the energy of each of the shard's slots."""
        if isinstance(self.devices, Distributed):
            assert isinstance(schedules, MixedSchedules)
            return FeasibleSet(self.devices.map_schedules(job, schedules), self.limits)
        return job(self, by_slot(schedules))


def with_fallback(feasible: FeasibleSet, energy: Floats) -> FeasibleSet:
    """A job for `FeasibleSet.map_schedules`, which keeps the schedules beside their devices."""
    return replace(feasible, fallback=energy)


class Distributed(ABC):
    """An oracle for a sum of feasible sets, the shards, which other processes hold.

    Its methods are those of `FeasibleSet`. Jobs must be picklable, and may run twice.
    """

    @abstractmethod
    def ask(self, job: Callable[[FeasibleSet], Result]) -> list[Result]: ...

    @abstractmethod
    def map(self, job: Callable[[FeasibleSet], FeasibleSet]) -> Oracle: ...

    @abstractmethod
    def map_schedules(
        self, job: Callable[[FeasibleSet, Floats], FeasibleSet], schedules: MixedSchedules
    ) -> Oracle: ...
