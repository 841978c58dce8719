"""On/off choices by dynamic programming, which is exact for one store behind one meter.

A *store* is any device whose slots depend on each other, or that has modes or wear. The others,
such as loads and PV, take any energy within their bounds in each step.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flexsum.common.arrays import Floats, Ints, Mask
from flexsum.kernels import run, shards
from flexsum.kernels.dynamic import Metering, schedule_store
from flexsum.kernels.table import Losses, Slots, carried
from flexsum.solvers._options import Options
from flexsum.solvers._problem import Problem
from flexsum.solvers.stages._fixing import Modes
from flexsum.solvers.stages._meters import Meters
from flexsum.solvers.tariffs import Tariff

DYNAMIC_SLOTS = 1_000_000  # of stores; more would take over a minute
# A value function with more segments than this is rounded down. A long stay gets fewer, so that
# all of its functions together stay within 128 MB.
SEGMENTS, FEWEST_SEGMENTS, STORE_SEGMENTS = 512, 16, 4_000_000


class Choices(NamedTuple):
    """Which slots charge, (M,); and in which steps each meter imports, as in `Meters`."""

    charging: Mask
    importing: Mask


class Stores:
    """The stores of a local problem whose objective is a tariff.

    Attributes:
        which: Their numbers among the devices.
        owned: (M,) their slots.
    """

    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.objective, Tariff)
        self.problem, self.tariff = problem, problem.objective
        self.modes = modes = Modes(problem.feasible)
        self.meters = Meters(problem.feasible, self.tariff.energy)
        self.wear = self.tariff.wear_weight * modes.devices.wear
        (_, u_lo, u_hi, x_lo, x_hi), (eta_in, eta_out, keep, _) = modes.slots, modes.losses
        least, most = (
            carried(modes.devices.offsets, keep, np.where(u > 0, u * eta_in, u / eta_out))
            for u in (u_lo, u_hi)
        )
        wears = (u_lo < 0) & (self.wear[modes.owner] != 0)
        is_store = modes.devices_of(
            (least < x_lo) | (most > x_hi) | wears | modes.two_way | modes.switched
        )
        self.which, self.owned = np.flatnonzero(is_store), is_store[modes.owner]

    def _span(self, device: int) -> slice:
        return slice(*self.modes.devices.offsets[device : device + 2])

    def _schedule(self, device: int, slots: Slots, meter: Metering, halt: Ints, u: Floats) -> float:
        """`schedule_store`, for arguments that hold the slots of all devices."""
        own = self._span(device)
        segments = min(max(STORE_SEGMENTS // (own.stop - own.start), FEWEST_SEGMENTS), SEGMENTS)
        return schedule_store(
            Slots(*(array[own] for array in slots)),
            Losses(*(array[own] for array in self.modes.losses)),
            Metering(*(array[own] for array in meter)),
            *(self.wear[device], segments, halt, u[own]),
        )

    def each_alone(self, options: Options) -> tuple[Choices, float] | None:
        """The best choices if only the meters' own limits count, and their cost, which is a bound.

        It is None where the cost is no sum over the stores: if they share a meter in some step, and
        that matters, or if there is any charge besides energy.
        """
        meters, slots, owned = self.meters, self.modes.slots, self.owned
        count = meters.total(owned)
        shared, netted = count > 1, meters.price != meters.export_price
        tied = (shared & (netted | self.problem.feasible.limited)).any()
        if tied or self.tariff.charges or owned.sum() > DYNAMIC_SLOTS:
            return None
        lo, hi = (meters.total(np.where(owned, 0.0, u)) for u in (slots.u_lo, slots.u_hi))
        least, most = meters.limits()
        alone = count == 1
        columns = lo * alone, hi * alone, least, most, meters.price, meters.export_price
        meter = Metering(*map(meters.at_slots, columns))
        energy, halt = np.zeros(len(owned)), np.zeros(1, np.int64)

        def job(shard: Ints) -> float:
            return sum(self._schedule(d, slots, meter, halt, energy) for d in shard if not halt[0])

        with options.deadline.alarm(halt):
            bound = sum(run(job, shards(self.which), int(owned.sum()), halt))
        options.work["oracle_calls"] += 1
        if halt[0] or not np.isfinite(bound):
            return None
        stores = meters.total(energy) * alone
        load = meters.cheapest(np.maximum(stores + lo, least), np.minimum(stores + hi, most))
        bound += meters.bill(load)[~alone].sum()
        return Choices(self.modes.charging(energy), load > 0), float(bound)

    def in_turn(self, energy: Floats, options: Options) -> Choices:
        """One round of block coordinate descent from valid schedules, (M,).

        Each store takes its cheapest schedule within the room that the others leave: under every
        limit, and under any peak that is charged for.
        """
        from flexsum.solvers.lp import CellOracle

        meters, energy, halt = self.meters, energy.copy(), np.zeros(1, np.int64)
        free = Tariff.linear(np.zeros(meters.shape[1])).energy
        oracle = CellOracle(replace(self.problem, objective=replace(self.tariff, energy=free)))
        program, y = oracle.program, oracle.total(energy, 0 * energy).profile
        slack, rows = program.slack(y), program.A.tocsc()[:, oracle.cell]
        slot_of = np.repeat(np.arange(len(energy)), np.diff(rows.indptr))
        slots = self.modes.slots
        slots = slots._replace(u_lo=slots.u_lo.copy(), u_hi=slots.u_hi.copy())
        load, (others, u) = meters.total(energy), np.zeros((2, len(energy)))
        prices = (
            meters.at_slots(p) + program.cost[oracle.cell]
            for p in (meters.price, meters.export_price)
        )
        meter = Metering(others, others, others - np.inf, others + np.inf, *prices)
        with options.deadline.alarm(halt):
            for device in self.which.tolist():
                own = self._span(device)
                entries = slice(rows.indptr[own.start], rows.indptr[own.stop])
                slot, row, value = slot_of[entries], rows.indices[entries], rows.data[entries]
                reach = energy[slot] + np.maximum(slack[row], 0) / value
                np.minimum.at(slots.u_hi, slot[value > 0], reach[value > 0])
                np.maximum.at(slots.u_lo, slot[value < 0], reach[value < 0])
                others[own] = load.flat[meters.key[own]] - energy[own]
                if np.isfinite(self._schedule(device, slots, meter, halt, u)):
                    np.subtract.at(slack, row, value * (u[slot] - energy[slot]))
                    np.add.at(load.reshape(-1), meters.key[own], u[own] - energy[own])
                    energy[own] = u[own]
                if halt[0]:
                    break
        options.work["oracle_calls"] += 1
        return Choices(self.modes.charging(energy), load > 0)
