"""Add schedules up by step, by row and by group."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from flexsum.common.arrays import Floats, Ints, Mask, StayChunk, offsets_of, ranges
from flexsum.planning._request import Request
from flexsum.planning.inputs import HOUR, Grid
from flexsum.planning.results._instants import Instants
from flexsum.sets import ROOT, Limit, LimitTree


@dataclass(frozen=True)
class Loads:
    """The energy of nodes by step, each from its first occupied step to its last.

    Node g owns ``energy[offsets[g]:offsets[g + 1]]``, which starts at step ``first[g]``.
    """

    first: Ints
    offsets: Ints
    energy: Floats

    @property
    def fleet(self) -> Floats:
        return self.energy[: self.offsets[ROOT + 1]]

    @property
    def counts(self) -> Ints:
        return np.diff(self.offsets)

    def steps(self) -> Ints:
        return ranges(self.first, self.counts)

    def nodes(self) -> Ints:
        return np.repeat(np.arange(len(self.first)), self.counts)

    def limit(self, limit: Limit) -> Floats:
        """The limit in kW beside each entry."""
        return limit.at(self.nodes(), self.steps())


@dataclass(frozen=True)
class Reading:
    """What some schedules add up to, in kWh: by node and step, and by row net and given back.

    `start_cost` is what all their starts cost.
    """

    loads: Loads
    delivered: Floats
    discharged: Floats
    start_cost: float = 0.0

    def peak_kw(self, grid: Grid) -> float:
        """The fleet's highest mean power in a step, or in what is left of one that has begun."""
        hours = np.diff(np.maximum(grid.edges, grid.opens)) / HOUR
        return float((self.loads.fleet / hours).max()) + 0.0


def read_meters(
    chunks: Iterable[StayChunk], tree: LimitTree, wanted: Mask, first: Ints, last: Ints, size: int
) -> Reading:
    """Add up the schedules for the fleet and the ``wanted`` nodes, in one pass."""
    groups = wanted & (np.arange(len(tree)) != ROOT)
    loads = _empty_loads(tree, groups, first, last, size)
    base = loads.offsets[:-1] - loads.first
    delivered, discharged = np.zeros((2, len(first)))
    for rows, offsets, step, energy in chunks:
        loads.fleet[:] += np.bincount(step, energy, size)
        delivered[rows] = np.add.reduceat(energy, offsets[:-1])
        discharged[rows] = -np.add.reduceat(np.minimum(energy, 0.0), offsets[:-1])
        counts = np.diff(offsets)
        for index, node in tree.memberships(groups, rows):
            slots = (
                slice(None) if len(index) == len(rows) else ranges(offsets[index], counts[index])
            )
            place = np.repeat(base[node], counts[index]) + step[slots]
            np.add.at(loads.energy, place, energy[slots])
    return Reading(loads, delivered, discharged)


def reading_of(request: Request, chunks: Iterable[StayChunk], wanted: Mask) -> Reading:
    """`read_meters` for a request's schedules, with the cost of their starts."""
    devices, costs = request.devices, [0.0]

    def counted() -> Iterator[StayChunk]:
        for chunk in chunks:
            if (cost := devices["start_cost"][chunk.rows]).any():
                on, heads = chunk.energy > 0, chunk.offsets[:-1]
                before = np.roll(on, 1)
                before[heads] = devices["running"][chunk.rows] > 0
                costs.append(float(cost @ np.add.reduceat(1 * (on & ~before), heads)))
            yield chunk

    span = devices.first, devices.last, request.grid.size
    return replace(read_meters(counted(), request.limits, wanted, *span), start_cost=sum(costs))


def instants_of(request: Request, wanted: Mask) -> Instants:
    """For a request's rows, with nothing added yet."""
    devices = request.devices
    stays = np.array([devices.arrival, devices.departure, devices["phase"].astype(np.int64)])
    return Instants(request.limits, request.wiring, request.grid, wanted, stays)


def _empty_loads(tree: LimitTree, groups: Mask, first: Ints, last: Ints, size: int) -> Loads:
    begin, end = np.full(len(tree), size), np.zeros(len(tree), np.int64)
    begin[ROOT], end[ROOT] = 0, size
    for rows, node in tree.memberships(groups, np.arange(len(first))):
        np.minimum.at(begin, node, first[rows])
        np.maximum.at(end, node, last[rows])
    offsets = offsets_of(np.maximum(end - begin, 0))
    return Loads(begin, offsets, np.zeros(offsets[-1]))
