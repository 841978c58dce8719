"""What passes each meter in each step, and what that costs."""

from __future__ import annotations

import numpy as np

from flexsum.common.arrays import Floats
from flexsum.kernels.greedy import envelope
from flexsum.sets import FeasibleSet
from flexsum.solvers.tariffs import EnergyCharge


class Meters:
    """The meters of a local set. Arrays have a row for each, by node, and a column for each step.

    Attributes:
        key: (M,) the place of each slot in such an array, once it is flattened.
        price: For each unit imported.
        export_price: For each unit exported.
    """

    def __init__(self, feasible: FeasibleSet, energy: EnergyCharge) -> None:
        self.feasible, tree = feasible, feasible.limits
        self.nodes = np.flatnonzero(tree.meters)
        self.shape = len(self.nodes), feasible.horizon
        meter = np.searchsorted(self.nodes, tree.nearest(tree.meters))
        self.of_device = meter[tree.home]
        self.key = meter[feasible.slot_homes()] * feasible.horizon + feasible.local.steps()
        export = energy.price if energy.export_price is None else energy.export_price
        self.price = np.broadcast_to(energy.price, self.shape)
        self.export_price = np.broadcast_to(export, self.shape)

    def total(self, energy: Floats) -> Floats:
        """Of an (M,) energy by slot."""
        totals = np.bincount(self.key, energy, self.shape[0] * self.shape[1])
        return totals.reshape(self.shape).astype(float)

    def at_slots(self, values: Floats) -> Floats:
        return values.ravel()[self.key]

    def bill(self, load: Floats) -> Floats:
        return load * np.where(load > 0, self.price, self.export_price)

    def cheapest(self, least: Floats, most: Floats) -> Floats:
        """The totals from `least` to `most` that have the lowest bills."""
        loads = np.array([np.clip(0.0, least, most), least, most])
        return np.choose(self.bill(loads).argmin(axis=0), loads)

    def limits(self) -> tuple[Floats, Floats]:
        """The least and the most that the limits on just a meter's devices allow."""
        tree = self.feasible.limits
        least, most = np.full(self.shape, -np.inf), np.full(self.shape, np.inf)
        for meter, own in enumerate(self.nodes.tolist()):
            for node in np.flatnonzero(tree.trunk).tolist() if tree.trunk[own] else [own]:
                lower, upper = tree.bounds(node)
                least[meter] = np.maximum(least[meter], lower)
                most[meter] = np.minimum(most[meter], upper)
        return least, most

    def reach(self) -> tuple[Floats, Floats]:
        """The least and the most that the totals can be."""
        devices = self.feasible.local
        if self.feasible.limits.slot_home is None:
            members = (np.flatnonzero(self.of_device == m) for m in range(self.shape[0]))
            rows = np.array(
                [envelope(devices.table, own, devices.longest, devices.horizon) for own in members]
            )
            least, most = rows[:, 0], rows[:, 1]
        else:
            least, most = map(self.total, devices.spelt_out()[0][1:3])
        limits = self.limits()
        return np.clip(least, *limits), np.clip(most, *limits)
