"""What every cost term but the price of energy has in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from flexsum.common.arrays import Floats, Ints
from flexsum.solvers.tariffs._epigraph import NO_HEAD, EpigraphBuilder
from flexsum.solvers.tariffs._rates import Hinges, Rates


@dataclass(frozen=True, eq=False)
class Charge(ABC):
    """At each of K nodes and in each of P billing periods, a quantity that is billed at `rates`.

    The quantity is a convex function of the node's load, and never falls as the load rises.

    Attributes:
        nodes: (K,) the root alone, or ascending meters.
        rates: What the quantity costs.
        used: (K, ...) the energy that each node has drawn before the horizon.
        hinges: A convex cost that stands in for `rates` during a search, if these are not convex.
    """

    nodes: Ints
    rates: Rates
    used: Floats
    hinges: Hinges | None = field(default=None, kw_only=True)

    @abstractmethod
    def quantities(self, loads: Floats) -> Floats:
        """(K, P) what is billed for the nodes' (K, T) energy by step."""

    @abstractmethod
    def add_to(self, builder: EpigraphBuilder) -> None:
        """State the cost as rows of a linear programme."""

    @abstractmethod
    def remaining(self, past: Floats, steps: int) -> Self | None:
        """The charge for the next `steps`, after the (K, T0) energy `past`. None if it has none."""

    @property
    def convex_cost(self) -> Hinges:
        return self.hinges or self.rates.hinges

    def at_nodes(self, nodes: Ints, numbers: Ints) -> Self:
        """At those of its nodes that are among the ascending `nodes`, which get new `numbers`."""
        kept = np.isin(self.nodes, nodes)
        renumbered = numbers[np.searchsorted(nodes, self.nodes[kept])]
        return replace(self, nodes=renumbered, used=self.used[kept])

    def _billed(self, builder: EpigraphBuilder, floor: Floats, unit: Floats | float) -> Ints:
        """(K, P) variables that pay the `convex_cost`, of which `unit` make one of the quantity.

        Each quantity is at least its `floor`. The caller adds the rows that hold it up.
        """
        base, starts, rises, cap = self.convex_cost
        shape, node = floor.shape, np.broadcast_to(self.nodes[:, None], floor.shape)
        unit = np.broadcast_to(unit, shape)
        starts, rises = (np.broadcast_to(a, (*shape, a.shape[-1])) for a in (starts, rises))
        builder.constant += float((base - rises[..., 0] * starts[..., 0]).sum())
        billed = builder.variables(np.maximum(floor, starts[..., 0]) * unit, rises[..., 0] / unit)
        k, p, j = np.nonzero(rises[..., 1:])
        beyond = builder.variables(0.0, rises[k, p, j + 1] / unit[k, p])
        rows = builder.rows(node[k, p], beyond, starts[k, p, j + 1] * unit[k, p])
        builder.add_variables(rows, billed[k, p])
        capped = np.broadcast_to(cap < np.inf, shape)
        rows = builder.rows(node[capped], NO_HEAD, (cap * unit)[capped])
        builder.add_variables(rows, billed[capped])
        return billed
