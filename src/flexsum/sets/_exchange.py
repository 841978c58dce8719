"""Lossless devices under a tree of limits, optimised by exchange repair.

Each device first takes its cheapest schedule. Augmenting paths then move energy out of the steps
in which a node is over its limit, into the cheapest steps that have room.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from flexsum.common.arrays import Floats, Ints
from flexsum.common.deadline import NEVER, Deadline
from flexsum.kernels import THREADED_SLOTS, run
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
from flexsum.sets._devices import SlotSchedules
from flexsum.sets._limits import ROOT
from flexsum.sets._network import FlowNetwork
from flexsum.sets._oracle import (
    Chunk,
    Mix,
    PriceSignal,
    Response,
    by_slot,
    lifted_order,
    mixed,
    ranks_of,
)

Result = TypeVar("Result")

PARTS = 8  # the opening sweep of a large fleet has this many shards
# A repair that is stopped leaves no plan at all. So it gets this long, however late it starts,
# and one that is too small for threads, which takes milliseconds, is never stopped.
LEAST_SECONDS = 0.1


class Exchange:
    """Schedules that keep every limit at the least cost. Methods then move them on, in place.

    Args:
        network: The devices and limits.
        price: (T,) for each unit of energy.
        export_price: (T,) for net export at the tree's meters, if that earns less than `price`.
            No limit may lie above a meter.
        extra_order: The network's extra elements, cheapest first. All are dearer than any step.
        deadline: When to give up.

    Raises:
        Infeasible: With a minimum cut: steps over which a limit cannot be kept.
        Unsolved: The deadline passed.
    """

    def __init__(
        self,
        network: FlowNetwork,
        price: Floats,
        export_price: Floats | None = None,
        extra_order: Sequence[int] | Ints = (),
        deadline: Deadline = NEVER,
    ) -> None:
        self.network, self.deadline, graph = network, deadline, network.graph
        self.halt = np.zeros(1, np.int64)
        self.top = int(graph.node_start[-2])
        self.by_slot = np.empty((len(graph.node), COLUMNS))
        self.by_node = np.zeros((3, len(graph.element)))
        self.headroom, _, self.load = self.by_node
        order = meter_order = lifted_order(price)
        if len(extra_order):
            order = np.concatenate((order, extra_order))
        self.metered = np.zeros(len(network.groups.parent), bool)
        if export_price is not None:
            self.metered[:-1] = network.tree.meters[network.nodes] & (network.nodes != ROOT)
            self.metered[-1] = network.tree.meters[ROOT]
            # At equal prices, a step gives up its import before it starts to export.
            both = np.concatenate((export_price, [0.0], price))
            steps = np.arange(len(price))
            entries = np.concatenate((network.elements + steps, [len(price)], steps))
            meter_order = entries[np.argsort(both, kind="stable")]
        prices = Prices(order, meter_order, self.metered)
        if network.devices.slots < THREADED_SLOTS:
            self._repair(prices)
        else:
            with deadline.alarm(self.halt, LEAST_SECONDS):
                self._repair(prices)

    def _start(self, ranks: np.ndarray) -> np.ndarray:
        """Give every device its cheapest schedule, and return the size of each one's energies."""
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

        for batch in network.batches():
            ends = run(job, batch, network.devices.slots, self.halt)
            if self.halt[0]:
                raise self.deadline.failure()
            for group, sign in ends:
                if group >= 0:
                    raise self._refusal(group, sign, proof)
        self.scale = float(scale[-1])

    def _refusal(self, group: int, sign: float, proof: np.ndarray) -> Exception:
        network, graph = self.network, self.network.graph
        nodes = np.arange(graph.node_start[group], graph.node_start[group + 1])
        nodes = nodes[proof[nodes]]
        limit = graph.upper if sign > 0 else graph.lower
        steps, over = graph.element[nodes], sign * (self.load[nodes] - limit[nodes])
        side = "upper" if sign > 0 else "lower"
        return network.tree.broken(network.nodes[group], side, np.sort(steps), over.sum())

    def _call(self, kernel: Callable[..., Result], *arguments: object, eps: float) -> Result:
        """Run a kernel that keeps the schedules valid, so that it may stop at any time."""

        def job(_: None) -> Result:
            graph, state = self.network.graph, (self.by_slot, self.by_node)
            return kernel(graph, *state, *arguments, eps, self.halt)

        with self.deadline.alarm(self.halt):
            return run(job, [None], self.network.devices.slots, self.halt)[0]

    @property
    def totals(self) -> np.ndarray:
        """The fleet's total in each element."""
        return self.load[self.top :].copy()

    @property
    def profile(self) -> np.ndarray:
        return self.load[self.top : self.top + self.network.horizon].copy()

    def bills(self, price: Floats, export_price: Floats) -> float:
        """What the meters pay in all."""
        graph = self.network.graph
        at = np.repeat(self.metered, np.diff(graph.node_start))
        at &= graph.element < self.network.horizon
        steps, loads = graph.element[at], self.load[at]
        # On a long horizon, a dot product would wake the threads of BLAS.
        return float((np.where(loads > 0, price[steps], export_price[steps]) * loads).sum())

    def cap(self, ceiling: Floats, sign: int = 1, weight: Floats | None = None) -> Ints:
        """Bring ``sign * profile`` under ``sign * ceiling``, whatever the cost.

        Returns no steps, or those that prove it impossible. With a (T,) `weight`, their excess is
        shared out in proportion to it.
        """
        weight = np.empty(0) if weight is None else weight
        return np.sort(self._call(cap, ceiling, sign < 0, weight, eps=DUST * self.scale))

    def equalise(self, elements: np.ndarray, weight: np.ndarray) -> None:
        """Share the total of `elements` in proportion to `weight` (by element), if possible."""
        self._call(equalise, elements, weight, eps=DUST * self.scale)

    def marginal_prices(self, saving: np.ndarray) -> np.ndarray:
        """What a unit more in each step would save elsewhere, given each step's own `saving`.

        This first lifts the root's upper limit, which must exist, so it is the last thing to ask.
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


@dataclass(frozen=True, eq=False)
class ExchangeOracle:
    """The oracle of lossless devices under limits. Each response is one exchange repair.

    With `meter_prices`, an import and an export price, its own cost is what the tree's meters pay.
    """

    network: FlowNetwork
    meter_prices: tuple[Floats, Floats] | None = None

    @property
    def horizon(self) -> int:
        return self.network.horizon

    @property
    def size(self) -> int:
        return self.network.devices.size

    @property
    def exact(self) -> bool:
        return self.meter_prices is None

    def _exchange(self, signal: PriceSignal, deadline: Deadline = NEVER) -> Exchange:
        if self.meter_prices is None:
            return Exchange(self.network, signal.price, deadline=deadline)
        price, export = (signal.price + signal.own_weight * own for own in self.meter_prices)
        return Exchange(self.network, price, export, deadline=deadline)

    def respond(self, signal: PriceSignal, deadline: Deadline = NEVER) -> Response:
        state = self._exchange(signal, deadline)
        own_cost = 0.0 if self.meter_prices is None else state.bills(*self.meter_prices)
        return Response(state.profile, own_cost)

    def realise(self, mix: Mix) -> Response:
        return mixed(self, mix)

    def chunks(self, mix: Mix, size: int) -> Iterator[Chunk]:
        energy = np.zeros(self.network.devices.slots)
        for weight, signal in mix:
            energy += weight * by_slot(self._exchange(signal))
        return SlotSchedules(self.network.devices, energy).chunks(size)
