"""Lossless devices under a tree of limits, optimised by exchange repair."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from flexsum.kernels._threads import THREADED_SLOTS, run
from flexsum.kernels.flow import (
    COLUMNS,
    DUST,
    SLACK,
    Prices,
    cap,
    equalise,
    marginal_prices,
    read_flow,
    repair_groups,
    start_flow,
)
from flexsum.sets._network import Network
from flexsum.sets._oracle import Chunk, lifted_order, ranks_of
from flexsum.sets._tree import broken_limit

PARTS = 8  # the opening sweep of a large fleet has this many shards


class Meters(NamedTuple):
    """Groups (-1: the whole fleet) whose net export earns less than their import costs."""

    groups: np.ndarray
    export_price: np.ndarray


class Exchange:
    """Schedules that keep every limit at the least cost. Methods then move them on, in place."""

    def __init__(
        self,
        network: Network,
        price: np.ndarray,
        meters: Meters | None = None,
        extra_order: Sequence[int] | np.ndarray = (),
    ) -> None:
        """`extra_order` lists the network's extra elements, which are dearer than any step."""
        self.network, graph = network, network.graph
        self.halt = np.zeros(1, np.int64)
        self.top = int(graph.node_start[-2])
        self.by_slot = np.empty((len(graph.node), COLUMNS))
        self.by_node = np.zeros((3, len(graph.element)))
        self.headroom, _, self.load = self.by_node
        order = meter_order = lifted_order(price)
        if len(extra_order):
            order = np.concatenate((order, extra_order))
        metered = np.zeros(len(network.groups.parent), bool)
        if meters is not None:
            metered[meters.groups] = True
            # At equal prices, a step gives up its import before it starts to export.
            both = np.concatenate((meters.export_price, [0.0], price))
            steps = np.arange(len(price))
            entries = np.concatenate((network.elements + steps, [len(price)], steps))
            meter_order = entries[np.argsort(both, kind="stable")]
        self._repair(Prices(order, meter_order, metered))

    def _start(self, ranks: np.ndarray) -> np.ndarray:
        """Sweep every device, and return the size of each."""
        network, devices = self.network, self.network.devices
        largest = np.empty(devices.size)
        layout = network.graph.starts, network.graph.node, network.horizon, devices.longest

        def job(which: np.ndarray, load: np.ndarray | None = None) -> np.ndarray:
            load = np.zeros(len(self.load)) if load is None else load
            start_flow(devices.table, which, *layout, ranks, self.by_slot, load, largest)
            return load

        if devices.slots < THREADED_SLOTS:
            job(network.groups.members, self.load)
        else:
            parts = np.array_split(network.groups.members, PARTS)
            self.load += sum(run(job, parts, devices.slots))
        return largest

    def _repair(self, prices: Prices) -> None:
        network, graph = self.network, self.network.graph
        largest = self._start(ranks_of(prices.order))
        scale, proof = np.zeros(len(network.groups.parent)), np.zeros(len(graph.element), bool)
        state = network.groups, graph, self.by_slot, self.by_node
        work = largest, scale, self.halt, proof

        def job(span: tuple[int, int]) -> tuple[int, float]:
            return repair_groups(*state, *span, prices, *work)

        for stage in network.stages():
            for group, sign in run(job, stage, network.devices.slots, self.halt):
                if group >= 0:
                    raise self._refusal(group, sign, proof)
        self.scale = float(scale[-1])

    def _refusal(self, group: int, sign: float, proof: np.ndarray) -> Exception:
        graph, tree = self.network.graph, self.network.tree
        nodes = np.arange(graph.node_start[group], graph.node_start[group + 1])
        nodes = nodes[proof[nodes]]
        limit = graph.upper if sign > 0 else graph.lower
        steps, over = graph.element[nodes], sign * (self.load[nodes] - limit[nodes])
        side = "upper" if sign > 0 else "lower"
        return broken_limit(tree.limits[group], tree.label(group), side, np.sort(steps), over.sum())

    def _call(self, kernel: Any, *arguments: Any, eps: float) -> Any:
        def job(_: None) -> Any:
            graph, state = self.network.graph, (self.by_slot, self.by_node)
            return kernel(graph, *state, *arguments, eps, self.halt)

        return run(job, [None], self.network.devices.slots, self.halt)[0]

    @property
    def totals(self) -> np.ndarray:
        """The fleet's total in each element."""
        return self.load[self.top :].copy()

    @property
    def profile(self) -> np.ndarray:
        return self.load[self.top : self.top + self.network.horizon].copy()

    def loads(self, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Steps and totals of the nodes of `groups` (-1: the whole fleet)."""
        graph = self.network.graph
        chosen = np.zeros(len(graph.node_start) - 1, bool)
        chosen[groups] = True
        nodes = np.repeat(chosen, np.diff(graph.node_start)) & (
            graph.element < self.network.horizon
        )
        return graph.element[nodes], self.load[nodes]

    def cap(self, ceiling: np.ndarray, sign: int = 1, level: bool = False) -> np.ndarray:
        """Bring sign * profile under sign * ceiling, whatever the cost.

        Returns no steps, or those that prove it impossible. `level` evens out their excess.
        """
        return np.sort(self._call(cap, ceiling, sign < 0, level, eps=DUST * self.scale))

    def equalise(self, elements: np.ndarray, weight: np.ndarray) -> None:
        """Share the total of `elements` in proportion to `weight` (by element), if possible."""
        self._call(equalise, elements, weight, eps=DUST * self.scale)

    def marginal_prices(self, saving: np.ndarray) -> np.ndarray:
        """What a unit more in each step would save elsewhere, given each step's own `saving`.

        This first lifts the outermost upper limit, so it is the last thing to ask.
        """
        self.headroom[self.network.graph.node_start[-3] : self.top] = np.inf
        saving = np.append(saving, 0.0)
        order = np.argsort(-saving, kind="stable")
        return self._call(marginal_prices, saving, order, eps=SLACK * self.scale)[:-1]

    def chunks(self, size: int) -> Iterator[Chunk]:
        devices = self.network.devices
        for first in range(0, devices.size, size):
            part = devices.between(first, first + size)
            starts, energy = self.network.graph.starts[first:], np.empty(part.slots)
            read_flow(part.table, starts, self.by_slot, part.offsets, part.longest, energy)
            yield Chunk(first, part.offsets, part.steps(), energy)
