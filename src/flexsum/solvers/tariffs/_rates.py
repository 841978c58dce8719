"""What a billed quantity costs: flat rates, tiers and steps, and their convex envelopes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flexsum.common.arrays import Floats, Ints

# A plan that is to stay under a step stays this share below it. A quantity that is within the
# second share of a step has reached it, whatever rounding says.
UNDER, REACHED = 1e-7, 1e-9


class Hinges(NamedTuple):
    """A convex cost of quantities q: ``base + sum(rises * max(q - starts, 0))``, for q <= cap.

    `base` and `cap` have an entry for each quantity. `starts` and `rises` have one more axis,
    along which the starts ascend. No rise is negative.
    """

    base: Floats
    starts: Floats
    rises: Floats
    cap: Floats

    def cost(self, quantity: Floats) -> Floats:
        above = np.maximum(quantity[..., None] - self.starts, 0)
        return self.base + (self.rises * above).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class Rates:
    """For each of P billing periods, a cost in J linear pieces that never falls.

    Attributes:
        starts: (P, J) the quantity at which each piece begins: 0 first, and ascending.
        base: (P, J) the cost there.
        per_unit: (P, J) the cost of each unit beyond. The last piece has no end.
    """

    starts: Floats
    base: Floats
    per_unit: Floats

    @classmethod
    def of_tiers(cls, starts: ArrayLike, per_unit: ArrayLike, periods: int) -> Rates:
        """Each unit costs the rate of its tier. Both arrays are (J,) or (P, J)."""
        shape = periods, np.shape(starts)[-1]
        starts, per_unit = (
            np.broadcast_to(np.asarray(a, float), shape) for a in (starts, per_unit)
        )
        base = np.zeros(shape)
        np.cumsum(np.diff(starts) * per_unit[:, :-1], axis=1, out=base[:, 1:])
        return cls(starts, base, per_unit)

    @classmethod
    def of_steps(cls, starts: Floats, costs: Floats, periods: int) -> Rates:
        """The period costs the sum of the step that the quantity has reached. Both are (J,)."""
        shape = periods, len(starts)
        return cls(np.broadcast_to(starts, shape), np.broadcast_to(costs, shape), np.zeros(shape))

    def take(self, periods: slice) -> Rates:
        return Rates(self.starts[periods], self.base[periods], self.per_unit[periods])

    @cached_property
    def is_convex(self) -> bool:
        ends = self.base[:, :-1] + np.diff(self.starts) * self.per_unit[:, :-1]
        jumps = self.base[:, 1:] > ends + 1e-12 * np.abs(ends)
        return not (jumps.any() or (np.diff(self.per_unit) < 0).any())

    @cached_property
    def hinges(self) -> Hinges:
        """The same cost, if it is convex."""
        assert self.is_convex
        rises = np.diff(self.per_unit, prepend=0.0)
        used = rises.sum(axis=0) > 0
        used[0] |= not used.any()
        no_cap = np.full(len(rises), np.inf)
        return Hinges(self.base[:, 0], self.starts[:, used], rises[:, used], no_cap)

    def piece(self, quantity: Floats) -> Ints:
        """(K, P) the piece in which each quantity lies."""
        return (quantity[..., None] * (1 + REACHED) >= self.starts[:, 1:]).sum(axis=-1)

    def cost(self, quantity: Floats) -> Floats:
        """(K, P) of quantities of the same shape."""
        at = np.arange(len(self.starts)), self.piece(quantity)
        return self.base[at] + self.per_unit[at] * (quantity - self.starts[at])

    def corners(self, period: int, least: float, most: float) -> list[tuple[float, float]]:
        """Both ends of each piece from one quantity to another, with their costs."""
        starts, found = self.starts[period], []
        ends = np.append(starts[1:] * (1 - UNDER), np.inf)
        reached = starts <= most * (1 + REACHED)
        for j in np.flatnonzero(reached & (ends / (1 - UNDER) > least * (1 + REACHED))):
            begin = max(starts[j], least)
            for quantity in (begin, max(min(ends[j], most), begin)):
                cost = self.base[period, j] + self.per_unit[period, j] * (quantity - starts[j])
                found.append((float(quantity), float(cost)))
        return found
