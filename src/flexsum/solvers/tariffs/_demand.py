"""A demand charge: a price on the fleet's highest import."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexsum.common.arrays import Floats
from flexsum.sets import Cells
from flexsum.solvers.tariffs._term import Epigraph


@dataclass(frozen=True, eq=False)
class DemandCharge:
    """``per_kw`` for each kW by which the highest mean power of any step passes ``prior_kw``.

    Attributes:
        per_kw: The price.
        prior_kw: The peak that is paid for already.
        hours: (T,) the time that is still to come in each step. What a step that has begun has
            drawn so far is not known, so the rest of it is held to the peak on its own.
    """

    per_kw: float
    prior_kw: float
    hours: Floats

    def peak_kw(self, profile: Floats) -> float:
        """The peak that is billed for the first steps of a profile, in kWh per step."""
        return float((profile / self.hours[: len(profile)]).max(initial=self.prior_kw))

    def epigraph(self, cells: Cells) -> Epigraph:
        step = self.hours.max()
        rows = cells.to_profile.multiply(step / self.hours[:, None])
        paid = np.full(cells.horizon, self.prior_kw * step)
        return Epigraph.of_maximum(rows, paid, self.per_kw / step)

    def remaining(self, past: Floats, steps: int) -> DemandCharge:
        return DemandCharge(self.per_kw, self.peak_kw(past), self.hours[len(past) :][:steps])
