"""Lossless devices under a tree of limits, optimised by exchange repair."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from flexsum.kernels._level import cap, equalise, marginal_prices
from flexsum.kernels._network import Flow, Groups, lay_out, read_flow, start_flow
from flexsum.kernels._repair import DUST, SLACK, Prices, repair_groups
from flexsum.kernels._threads import run
from flexsum.sets._devices import Devices, offsets_of
from flexsum.sets._source import Chunk, lifted_order, ranks_of
from flexsum.sets._tree import Tree, broken_limit

BRANCHES = 8  # independent subtrees are repaired in at most this many batches


class Meters(NamedTuple):
    """Groups (-1: the whole fleet) whose net export earns less than their import costs."""

    groups: np.ndarray
    export_price: np.ndarray


def _group_arrays(tree: Tree, horizon: int) -> Groups:
    """The tree with the whole fleet as one more group."""
    top = len(tree.limits)
    limits, limit_row = np.empty((top + 1, 2)), np.full((top + 1, 2), -1)
    limits[top] = -np.inf, np.inf
    rows: list[np.ndarray] = []
    for group, limit in enumerate(tree.limits):
        for side, bound in enumerate((limit.lower, limit.upper)):
            if isinstance(bound, np.ndarray):
                limit_row[group, side] = len(rows)
                rows.append(bound)
                bound = bound.min() if side else bound.max()
            limits[group, side] = bound
    home = tree.home % (top + 1)
    return Groups(
        np.concatenate((tree.parent % (top + 1), [-1])),
        np.concatenate((tree.firsts(), [0])),
        np.argsort(home, kind="stable"),
        offsets_of(np.bincount(home, minlength=top + 1)),
        limits,
        limit_row,
        np.array(rows).reshape(len(rows), horizon),
    )


class Network:
    """The layout of a limited fleet, which all of its solves share.

    Steps of `devices` past the horizon stand for `extra` further elements, after the lifted one.
    """

    def __init__(self, devices: Devices, tree: Tree, extra: int = 0) -> None:
        self.devices, self.tree, self.horizon = devices, tree, devices.horizon
        self.elements = self.horizon + 1 + extra
        self.groups = groups = _group_arrays(tree, self.horizon)
        self.slots_before = offsets_of(devices.counts[groups.members] + 1)[groups.member_start]
        nodes = np.minimum(self.slots_before[1:] - self.slots_before[groups.first], self.elements)
        # A limit that excludes 0 has a node in every step, and so has each group above it.
        dense = offsets_of((groups.limits[:, 0] > 0) | (groups.limits[:, 1] < 0))
        nodes[dense[1:] > dense[groups.first]] = nodes[-1] = self.elements
        sizes = self.elements, devices.longest, int(self.slots_before[-1]), int(nodes.sum())
        self.graph = lay_out(devices.table, groups, *sizes)

    def stages(self) -> list[list[tuple[int, int]]]:
        """Runs of groups. Those of one stage are independent of each other."""
        first, fork = self.groups.first, len(self.groups.first) - 1
        while fork > 0 and first[fork - 1] == 0:
            fork -= 1
        if fork == 0:
            return [[(0, len(first))]]
        ends = np.flatnonzero(self.groups.parent == fork) + 1
        even = np.linspace(0, self.slots_before[fork], BRANCHES + 1)[1:-1]
        cuts = {0, fork, *ends[np.searchsorted(self.slots_before[ends], even)].tolist()}
        return [list(pairwise(sorted(cuts))), [(fork, len(first))]]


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
        by_slot, by_node = np.empty((4, len(graph.node))), np.zeros((3, len(graph.element)))
        self.flow = Flow(*by_slot, *by_node, 1.0)  # type: ignore[call-arg]
        if len(graph.node):  # a chain's end stops walks from the next group, which may start first
            by_slot[:, network.slots_before[:-1] - 1] = 0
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

    def _repair(self, prices: Prices) -> None:
        network, flow, ranks = self.network, self.flow, ranks_of(prices.order)
        groups, graph, devices = network.groups, network.graph, network.devices
        scale, proof = np.zeros(len(groups.parent)), np.zeros(len(graph.element), bool)

        def job(span: tuple[int, int]) -> tuple[int, float]:
            first, stop = span
            start_flow(
                devices.table, groups, graph, first, stop, devices.longest, ranks, flow, scale
            )
            if groups.first[first] < first:  # its children were repaired in the stage before
                scale[first] = scale[: first + 1].max()
            return repair_groups(groups, graph, flow, first, stop, prices, scale, self.halt, proof)

        for stage in network.stages():
            for group, sign in run(job, stage, devices.slots, self.halt):
                if group >= 0:
                    raise self._refusal(group, sign, proof)
        self.scale = float(scale[-1])

    def _refusal(self, group: int, sign: float, proof: np.ndarray) -> Exception:
        graph, tree = self.network.graph, self.network.tree
        nodes = np.arange(graph.node_start[group], graph.node_start[group + 1])
        nodes = nodes[proof[nodes]]
        limit = graph.upper if sign > 0 else graph.lower
        steps, over = graph.element[nodes], sign * (self.flow.load[nodes] - limit[nodes])
        side = "upper" if sign > 0 else "lower"
        return broken_limit(tree.limits[group], tree.label(group), side, np.sort(steps), over.sum())

    def _call(self, kernel: Any, *arguments: Any, eps: float) -> Any:
        def job(_: None) -> Any:
            return kernel(self.network.graph, self.flow, *arguments, eps, self.halt)

        return run(job, [None], self.network.devices.slots, self.halt)[0]

    @property
    def totals(self) -> np.ndarray:
        """The fleet's total in each element."""
        return self.flow.load[self.top :].copy()

    @property
    def profile(self) -> np.ndarray:
        return self.totals[: self.network.horizon]

    def loads(self, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Steps and totals of the nodes of `groups` (-1: the whole fleet)."""
        graph = self.network.graph
        chosen = np.zeros(len(graph.node_start) - 1, bool)
        chosen[groups] = True
        nodes = np.repeat(chosen, np.diff(graph.node_start)) & (
            graph.element < self.network.horizon
        )
        return graph.element[nodes], self.flow.load[nodes]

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
        self.flow.headroom[self.network.graph.node_start[-3] : self.top] = np.inf
        saving = np.append(saving, 0.0)
        order = np.argsort(-saving, kind="stable")
        return self._call(marginal_prices, saving, order, eps=SLACK * self.scale)[:-1]

    def chunks(self, size: int) -> Iterator[Chunk]:
        devices = self.network.devices
        for first in range(0, devices.size, size):
            part = devices.between(first, first + size)
            arguments = self.network.graph, self.flow, first, part.offsets, devices.longest
            yield Chunk(first, part.offsets, part.steps(), read_flow(devices.table, *arguments))
