"""A problem as plain data: a feasible set, an objective, and rows over the fleet's profile."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from flexsum.common.arrays import Floats, Ints
from flexsum.sets import ROOT, FeasibleSet
from flexsum.solvers._options import NEAR_ZERO
from flexsum.solvers.tariffs import NO_HEAD, Charge, Epigraph, EpigraphBuilder, Tariff

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class MinMax:
    """The least z with ``sign * (profile - base) <= share * z`` in some steps.

    That is the lowest peak, or the deepest offer that can be held through a window.

    Attributes:
        base: (T,) energy per step.
        steps: The steps that count, ascending.
        share: (T,) the part of each step that is still to come, so that z stands for a power.
        sign: 1 to push the profile down, and -1 to push it up.
    """

    base: Floats
    steps: Ints
    share: Floats
    sign: int = 1
    wear_weight = 0.0

    @classmethod
    def peak(cls, share: Floats) -> MinMax:
        return cls(np.zeros(len(share)), np.arange(len(share)), share)

    def value(self, profile: Floats) -> float:
        return float(np.max((self.sign * (profile - self.base) / self.share)[self.steps]))

    def add_to(self, builder: EpigraphBuilder) -> None:
        factor = self.sign / self.share[self.steps]
        rows = builder.rows(ROOT, builder.variables(-np.inf, 1.0), factor * self.base[self.steps])
        builder.add_loads(rows, self.steps, factor)


@dataclass(frozen=True, eq=False)
class Smooth:
    """A smooth convex function of the (T,) profile, plus wear. `hessian` is there if constant."""

    value: Callable[[Floats], float]
    gradient: Callable[[Floats], Floats]
    hessian: csr_array | Floats | None = None
    wear_weight = 1.0
    floor = -np.inf  # a bound that needs no proof


@dataclass(frozen=True, eq=False)
class Distance:
    """The sum of ``(profile - target) ** 2 / share``. It is not money, so it leaves out wear.

    Both arrays are (T,). `share` is as in `MinMax`.
    """

    target: Floats
    share: Floats
    wear_weight = 0.0
    floor = 0.0

    def value(self, profile: Floats) -> float:
        return float((profile - self.target) @ ((profile - self.target) / self.share))

    def gradient(self, profile: Floats) -> Floats:
        return 2 * (profile - self.target) / self.share

    @property
    def hessian(self) -> csr_array:
        from scipy.sparse import diags_array

        return diags_array(2 / self.share, format="csr")

    def scale(self, vertex: Floats) -> float:
        """The size of the value's terms, such that the value is near 0 when the distance is."""
        return NEAR_ZERO * float(self.target @ self.target + vertex @ vertex)


Objective = Tariff | MinMax | Smooth | Distance


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `objective` over the profiles u of a feasible set that have ``C u <= d``.

    All quantities are energy per step, positive for consumption.

    Attributes:
        feasible: The devices, and the tree of limits.
        objective: What is minimised.
        C: (K, T), or None.
        d: (K,). A row whose d is infinite does not bind.
        tie_break: For an objective that is a `MinMax.peak`: among the plans with the lowest
            peak, take the one that is cheapest under this tariff.
        best_effort: If the limits leave no other way, miss the set's soft targets.
        calm: Among plans that are as good, prefer few starts and few changes of level.
    """

    feasible: FeasibleSet
    objective: Objective
    C: csr_array | None = None
    d: Floats = field(default_factory=lambda: np.empty(0))
    tie_break: Tariff | None = None
    best_effort: bool = False
    calm: bool = False

    @property
    def is_linear(self) -> bool:
        """Whether the objective is one price for each step, plus wear."""
        return isinstance(self.objective, Tariff) and self.objective.is_linear

    @property
    def is_smooth(self) -> bool:
        return isinstance(self.objective, Smooth | Distance)

    @property
    def meters_matter(self) -> bool:
        """Whether the cost depends on the totals at meters that do not hold the whole fleet."""
        tree, objective = self.feasible.limits, self.objective
        netted = isinstance(objective, Tariff) and not objective.energy.is_linear
        return (netted and bool((tree.meters & ~tree.trunk).any())) or self.charges_each_meter

    @property
    def charges(self) -> tuple[Charge, ...]:
        return self.objective.charges if isinstance(self.objective, Tariff) else ()

    @property
    def charges_each_meter(self) -> bool:
        """Whether some charge is on a meter that does not hold the whole fleet."""
        return not all(self.feasible.limits.trunk[charge.nodes].all() for charge in self.charges)

    @cached_property
    def epigraph(self) -> Epigraph:
        """The rows of C whose d is finite, and then those of a peak or of the tariff's charges."""
        builder = EpigraphBuilder()
        if self.C is not None:
            at = np.flatnonzero(np.isfinite(self.d))
            entries, rows = self.C[at].tocoo(), builder.rows(ROOT, NO_HEAD, self.d[at])
            builder.add_loads(rows[entries.row], entries.col, entries.data)
        for term in [self.objective] if isinstance(self.objective, MinMax) else self.charges:
            term.add_to(builder)
        return builder.build()

    @property
    def only_total_matters(self) -> bool:
        """Whether every limit and cost is on the whole fleet."""
        tree = self.feasible.limits
        return len(tree) == 1 or not ((tree.limited & ~tree.trunk).any() or self.meters_matter)
