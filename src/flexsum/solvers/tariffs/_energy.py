"""The price of energy, which may differ between import and export."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from flexsum.common.arrays import Floats
from flexsum.sets import Cells

if TYPE_CHECKING:
    from scipy.sparse import csr_array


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

    def on_cells(self, cells: Cells) -> tuple[Floats, csr_array, Floats]:
        """The price of each cell; a row for each import that pays more; and how much more."""
        if self.is_linear:
            return self.price[cells.step], cells.to_profile[np.empty(0, np.int64)], np.empty(0)
        totals, node, step = cells.totals(cells.tree.meters)
        meter = np.cumsum(cells.tree.meters)[node] - 1
        shape = cells.tree.meters.sum(), cells.horizon
        price = export = np.broadcast_to(self.price, shape)[meter, step]
        if self.export_price is not None:
            export = np.broadcast_to(self.export_price, shape)[meter, step]
        at = np.flatnonzero(price > export)
        return export @ totals, totals[at], (price - export)[at]

    def during(self, steps: slice) -> EnergyCharge:
        export = None if self.export_price is None else self.export_price[..., steps]
        return EnergyCharge(self.price[..., steps], export)
