"""A checked problem, in the three forms that methods tell apart, and what a method returns."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flexsum.sets._oracle import Chunk, Mix, Response
from flexsum.solvers._budget import NEAR_ZERO

FLEET_METER = np.array([-1])


@dataclass(frozen=True, eq=False)
class Bill:
    """Energy at a price, the fleet's own costs, and a charge on the peak above `prior_peak`.

    With an `export_price`, which must not exceed `price`, each of `meters` (groups, or -1 for
    the whole fleet) is billed on its own total. Prices are (T,), or have a row for each meter.
    """

    price: np.ndarray
    export_price: np.ndarray | None = None
    meters: np.ndarray = field(default_factory=FLEET_METER.copy)
    demand_charge: float = 0.0
    prior_peak: float = 0.0
    own_weight: float = 1.0

    @property
    def is_linear(self) -> bool:
        return self.export_price is None and self.price.ndim == 1 and not self.demand_charge

    @property
    def group_meters(self) -> np.ndarray:
        return self.meters[self.meters >= 0]


@dataclass(frozen=True, eq=False)
class Level:
    """The least z with sign * (profile - base) <= z in `steps`."""

    base: np.ndarray
    steps: np.ndarray
    sign: int = 1
    own_weight = 0.0

    def value(self, profile: np.ndarray) -> float:
        return float(np.max(self.sign * (profile - self.base)[self.steps]))


@dataclass(frozen=True, eq=False)
class Smooth:
    """A smooth convex function of the profile.

    `hessian` is there if it is constant, and `target` if the function is the squared distance
    to it. Such a distance is not money, so it leaves out the fleet's own costs.
    """

    value: Callable[[np.ndarray], float]
    gradient: Callable[[np.ndarray], np.ndarray]
    hessian: Any = None
    target: np.ndarray | None = None

    @property
    def own_weight(self) -> float:
        return float(self.target is None)

    @property
    def floor(self) -> float:
        """A bound that needs no proof."""
        return -np.inf if self.target is None else 0.0


def distance_to(target: np.ndarray) -> Smooth:
    return Smooth(
        lambda u: float((u - target) @ (u - target)), lambda u: 2 * (u - target), target=target
    )


def distance_scale(target: np.ndarray, vertex: np.ndarray) -> float:
    """The scale of a squared distance, so that it is near zero when the distance itself is."""
    return NEAR_ZERO * float(target @ target + vertex @ vertex)


@dataclass(frozen=True, eq=False)
class Task:
    goal: Bill | Level | Smooth
    C: Any = None  # sparse
    d: np.ndarray = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, eq=False)
class Outcome:
    """Schedules that no device refuses, but for its minimum, and a bound on the optimum."""

    profile: np.ndarray
    value: float
    bound: float
    scale: float
    method: str
    chunks: Callable[[int], Iterator[Chunk]]
    duals: np.ndarray = field(default_factory=lambda: np.empty(0))
    vertices: Mix | None = None  # of the fleet's own g-polymatroid
    # With losses, the relaxation's net energy and discharge by slot, if it burns any energy.
    burning: Callable[[], tuple[np.ndarray, np.ndarray]] | None = None
    valid: bool = True  # whether the limits still hold now that nothing is burnt
    own_cost: float = 0.0
    relaxed: Response | None = None  # before settling

    def energy(self) -> np.ndarray:
        """By slot."""
        return np.concatenate([np.empty(0), *(chunk.energy for chunk in self.chunks(100_000))])
