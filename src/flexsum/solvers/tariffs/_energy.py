"""The price of energy, which may differ between import and export."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexsum.common.arrays import Floats
from flexsum.sets import Cells
from flexsum.solvers.tariffs._term import Epigraph


@dataclass(frozen=True, eq=False)
class EnergyCharge:
    """In each step, each meter of the tree pays for its net import or is paid for its net export.

    Attributes:
        price: For each unit imported: (T,), or a row for each meter in the order of their nodes.
        export_price: For each unit exported, in the same shape. None if it is `price`.
    """

    price: Floats
    export_price: Floats | None = None

    @property
    def is_linear(self) -> bool:
        return self.export_price is None and self.price.ndim == 1

    @property
    def is_convex(self) -> bool:
        return self.export_price is None or bool((self.export_price <= self.price).all())

    def epigraph(self, cells: Cells) -> Epigraph:
        """All energy pays the export price. Each z is an import, which pays the difference."""
        if self.is_linear:
            rows, none = np.empty(0, np.int64), np.empty(0)
            return Epigraph(self.price[cells.step], cells.to_profile[rows], none, rows, none)
        totals, node, step = cells.totals(cells.tree.meters)
        meter, shape = (
            np.cumsum(cells.tree.meters)[node] - 1,
            (cells.tree.meters.sum(), cells.horizon),
        )
        price = export = np.broadcast_to(self.price, shape)[meter, step]
        if self.export_price is not None:
            export = np.broadcast_to(self.export_price, shape)[meter, step]
        at = np.flatnonzero(price > export)
        imports = totals[at], np.zeros(len(at)), np.arange(len(at))
        return Epigraph(export @ totals, *imports, (price - export)[at])

    def remaining(self, past: Floats, steps: int) -> EnergyCharge:
        ahead = slice(len(past), len(past) + steps)
        export = None if self.export_price is None else self.export_price[..., ahead]
        return EnergyCharge(self.price[..., ahead], export)
