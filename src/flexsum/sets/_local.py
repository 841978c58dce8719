"""Devices in this process, with the limits over them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexsum.kernels.table import GAIN, Losses, Slots
from flexsum.sets._build import pooled
from flexsum.sets._devices import Devices
from flexsum.sets._exchange import Exchange, Meters
from flexsum.sets._network import Network
from flexsum.sets._oracle import CHUNK_DEVICES, Chunk, Mix, PriceSignal, Response, mixed
from flexsum.sets._tree import Tree


@dataclass(frozen=True, eq=False)
class Local:
    devices: Devices
    tree: Tree

    @property
    def exact(self) -> bool:
        return self.devices.exact and self.tree.slot_home is None

    @cached_property
    def limited(self) -> bool:
        return not all(limit.is_open for limit in self.tree.limits)

    @cached_property
    def network(self) -> Network:
        return Network(self.devices, self.tree)

    def with_slots(self, slots: Slots, losses: Losses) -> Local:
        """The same tree over the same slots, with other bounds and losses."""
        old = self.devices
        devices = pooled(old.horizon, old.offsets, slots, losses, old.wear)
        devices.table.windows[:, GAIN] *= old.table.windows[:, GAIN]
        return Local(devices, self.tree)

    def slot_homes(self) -> np.ndarray:
        """The group of every slot."""
        if self.tree.slot_home is not None:
            return self.tree.slot_home
        return np.repeat(self.tree.home, self.devices.counts)


@dataclass(frozen=True, eq=False)
class Repaired:
    """The `Oracle` of an exact fleet under limits.

    With `meters`, its own cost is the sum of their bills at `import_price` and their export price.
    """

    network: Network
    import_price: np.ndarray | None = None
    meters: Meters | None = None

    @property
    def horizon(self) -> int:
        return self.network.horizon

    @property
    def size(self) -> int:
        return self.network.devices.size

    @property
    def exact(self) -> bool:
        return self.meters is None

    def exchange(self, signal: PriceSignal) -> Exchange:
        if self.meters is None or self.import_price is None:
            return Exchange(self.network, signal.price)
        price, weight = signal
        meters = Meters(self.meters.groups, price + weight * self.meters.export_price)
        return Exchange(self.network, price + weight * self.import_price, meters)

    def bills(self, state: Exchange) -> float:
        if self.meters is None or self.import_price is None:
            return 0.0
        steps, loads = state.loads(self.meters.groups)
        prices = np.where(loads > 0, self.import_price[steps], self.meters.export_price[steps])
        return float(prices @ loads)

    def respond(self, signal: PriceSignal) -> Response:
        state = self.exchange(signal)
        return Response(state.profile, self.bills(state))

    def settle(self, mix: Mix) -> Response:
        return mixed(self, mix)

    def chunks(self, mix: Mix, size: int) -> Iterator[Chunk]:
        devices = self.network.devices
        energy = np.zeros(devices.slots)
        for weight, signal in mix:
            for chunk in self.exchange(signal).chunks(CHUNK_DEVICES):
                start = devices.offsets[chunk.first]
                energy[start : start + len(chunk.energy)] += weight * chunk.energy
        return devices.array_chunks(energy, size)
