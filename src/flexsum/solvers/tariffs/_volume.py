"""A price on the energy that is drawn in a period: tiers, and what passes a commitment."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from flexsum.common.arrays import Floats, Ints
from flexsum.solvers.tariffs._charge import Charge
from flexsum.solvers.tariffs._epigraph import EpigraphBuilder


@dataclass(frozen=True, eq=False)
class VolumeCharge(Charge):
    """Its quantity is `used` (K, P), plus all that a period's steps draw above their `level`.

    Attributes:
        period: (T,) that of each step, or -1 if the step is not charged. The others ascend.
        level: (T,) energy per step. At 0, the quantity is the import.
    """

    period: Ints
    level: Floats

    def quantities(self, loads: Floats) -> Floats:
        total, steps = self.used.copy(), np.flatnonzero(self.period[: loads.shape[1]] >= 0)
        if len(steps):
            first = np.flatnonzero(np.diff(self.period[steps], prepend=-1))
            above = np.maximum(loads[:, steps] - self.level[steps], 0.0)
            total[:, self.period[steps[first]]] += np.add.reduceat(above, first, axis=1)
        return total

    def add_to(self, builder: EpigraphBuilder) -> None:
        node, steps = self.nodes[:, None], np.flatnonzero(self.period >= 0)
        billed, period = self._billed(builder, self.used, 1.0), self.period[steps]
        if np.diff(period).all():  # each period has one step
            head, rhs = billed[:, period], self.level[steps] - self.used[:, period]
        else:
            head, rhs = builder.variables(np.zeros((len(node), len(steps)))), self.level[steps]
            builder.add_variables(builder.rows(node, billed, -self.used)[:, period], head)
        builder.add_loads(builder.rows(node, head, rhs), steps)

    def remaining(self, past: Floats, steps: int) -> VolumeCharge | None:
        ahead = slice(past.shape[1], past.shape[1] + steps)
        period = self.period[ahead]
        if not len(touched := period[period >= 0]):
            return None
        kept = slice(touched[0], touched[-1] + 1)
        return replace(
            self,
            rates=self.rates.take(kept),
            used=self.quantities(past)[:, kept],
            period=np.where(period >= 0, period - kept.start, -1),
            level=self.level[ahead],
        )
