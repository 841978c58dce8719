"""The client's side of a solve: the parts as one fleet, under the limits that they share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexsum.common.arrays import Mask
from flexsum.integrations.dask._shards import Shards
from flexsum.integrations.dask._spread import Job, Spread
from flexsum.planning._request import Request
from flexsum.planning.model import Effort, energy_ranges
from flexsum.sets import Fleet


@dataclass(frozen=True)
class Master:
    request: Request
    shared: Mask  # by node
    sizes: Sequence[int]
    exact: bool
    effort: Effort

    def fleet(
        self, shards: Shards[Any], through: Callable[[Job, Any], Any], extra_steps: int = 0
    ) -> Fleet:
        """The limited sum. No limit binds in the ``extra_steps`` after the horizon."""
        tree, size = self.request.limits, self.request.grid.size
        source = Spread(shards, self.sizes, size + extra_steps, self.exact, through)
        fleet, ranges = Fleet(source), energy_ranges(self.request, tree)
        for node in np.flatnonzero(self.shared & tree.limited)[::-1].tolist():
            lower, upper = (
                np.append(np.broadcast_to(bound, size), np.full(extra_steps, none))
                for bound, none in zip(ranges(node), (-np.inf, np.inf), strict=True)
            )
            fleet = fleet.limited(lower, upper, name=str(node))
        return fleet
