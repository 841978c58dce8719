"""The one protocol through which solvers see a fleet."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np


class PriceSignal(NamedTuple):
    """A price for each step, and the weight that the fleet gives its own costs beside it."""

    price: np.ndarray
    own_weight: float = 1.0


class Response(NamedTuple):
    """A profile, and what it costs the fleet itself (wear, or the bills at its own meters)."""

    profile: np.ndarray
    own_cost: float = 0.0


class Chunk(NamedTuple):
    """Schedules of consecutive devices. Device `first + i` has slots offsets[i]:offsets[i + 1]."""

    first: int
    offsets: np.ndarray
    step: np.ndarray
    energy: np.ndarray


Mix = Sequence[tuple[float, PriceSignal]]
"""A convex combination of responses, as pairs of weight and quote."""

CHUNK_DEVICES = 100_000


class Oracle(Protocol):
    """A set of profiles that can be optimised for a price."""

    @property
    def horizon(self) -> int: ...

    @property
    def size(self) -> int:
        """The number of schedules."""

    @property
    def exact(self) -> bool:
        """Whether the set is a g-polymatroid."""

    def respond(self, signal: PriceSignal) -> Response:
        """The cheapest profile. With losses, that of the convex relaxation."""

    def settle(self, mix: Mix) -> Response:
        """What `chunks` adds up to. It differs from the mixed responses only with losses."""

    def chunks(self, mix: Mix, size: int) -> Iterator[Chunk]:
        """Schedules that deliver a mix, for about `size` devices at a time."""


def lifted_order(price: np.ndarray) -> np.ndarray:
    """Steps and the lifted element, cheapest first. It costs 0. Ties go to it, then by step."""
    elements = np.zeros(len(price) + 1)
    elements[1:] = price
    order = elements.argsort(kind="stable") - 1
    order[order.argmin()] = len(price)
    return order


def ranks_of(order: np.ndarray) -> np.ndarray:
    """Each element's place in an order."""
    ranks = np.empty(len(order), np.uint32)
    ranks[order] = np.arange(len(order))
    return ranks


def price_of(order: np.ndarray) -> np.ndarray:
    """A price whose `lifted_order` is the given one."""
    ranks = ranks_of(order).astype(float)
    return ranks[:-1] - ranks[-1]


def mixed(source: Oracle, mix: Mix) -> Response:
    """The weighted sum of a source's responses."""
    return total([(weight, source.respond(signal)) for weight, signal in mix], source.horizon)


def total(terms: Sequence[tuple[float, Response]], horizon: int) -> Response:
    """Add weighted responses in the order given, which keeps the rounding repeatable."""
    profile, own_cost = np.zeros(horizon), 0.0
    for weight, response in terms:
        profile += weight * response.profile
        own_cost += weight * response.own_cost
    return Response(profile, own_cost)


@dataclass(frozen=True, eq=False)
class Sum:
    """The Minkowski sum of sources of different kinds."""

    terms: Sequence[Oracle]

    @property
    def horizon(self) -> int:
        return self.terms[0].horizon

    @property
    def size(self) -> int:
        return sum(term.size for term in self.terms)

    @property
    def exact(self) -> bool:
        return all(term.exact for term in self.terms)

    def respond(self, signal: PriceSignal) -> Response:
        return total([(1.0, term.respond(signal)) for term in self.terms], self.horizon)

    def settle(self, mix: Mix) -> Response:
        return total([(1.0, term.settle(mix)) for term in self.terms], self.horizon)

    def chunks(self, mix: Mix, size: int) -> Iterator[Chunk]:
        before = 0
        for term in self.terms:
            for chunk in term.chunks(mix, size):
                yield chunk._replace(first=before + chunk.first)
            before += term.size
