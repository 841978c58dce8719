"""The linear minimisation oracle: the one protocol through which solvers see any set of profiles.

A profile is (T,) energy per step, positive for consumption.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from flexsum.common.arrays import Floats, Ints
from flexsum.common.deadline import NEVER, Deadline

CHUNK_DEVICES = 100_000  # schedules are spelt out for this many at a time, which bounds memory


class PriceSignal(NamedTuple):
    """What an oracle is asked to minimise: ``price @ profile + own_weight * own_cost``."""

    price: Floats
    own_weight: float = 1.0


class Response(NamedTuple):
    """A profile, and the fleet's own cost of it: wear, or the bills at meters inside the fleet."""

    profile: Floats
    own_cost: float = 0.0


class Chunk(NamedTuple):
    """Schedules of consecutive devices. Device `first + i` has slots offsets[i]:offsets[i + 1]."""

    first: int
    offsets: Ints
    step: Ints
    energy: Floats


Mix = Sequence[tuple[float, PriceSignal]]
"""A convex combination of an oracle's responses, as pairs of a weight and the signal answered."""


class Oracle(Protocol):
    """A set of profiles over which a linear cost can be minimised."""

    @property
    def horizon(self) -> int:
        """The number of steps, T."""

    @property
    def size(self) -> int:
        """The number of schedules, N."""

    @property
    def exact(self) -> bool:
        """Whether the set is a g-polymatroid."""

    def respond(self, signal: PriceSignal, deadline: Deadline = NEVER) -> Response:
        """The cheapest profile of the convex relaxation. `Unsolved` if the deadline stops it."""

    def realise(self, mix: Mix) -> Response:
        """What `chunks` adds up to.

        It differs from the mixed responses only where these need a lossy device to charge and
        discharge at once.
        """

    def chunks(self, mix: Mix, size: int) -> Iterator[Chunk]:
        """Schedules that deliver a mix, for about `size` devices at a time."""


class Schedules(Protocol):
    """A schedule for every device, in a form that may be far smaller than all their slots."""

    def chunks(self, size: int) -> Iterator[Chunk]:
        """Spell them out, for about `size` devices at a time."""


class MixedSchedules(NamedTuple):
    """The `Schedules` with which an oracle's devices deliver a mix."""

    oracle: Oracle
    mix: Mix

    def chunks(self, size: int) -> Iterator[Chunk]:
        return self.oracle.chunks(self.mix, size)


def by_slot(schedules: Schedules) -> Floats:
    """(M,) the energy of every slot."""
    return np.concatenate([np.empty(0), *(c.energy for c in schedules.chunks(CHUNK_DEVICES))])


def lifted_order(price: Floats) -> Ints:
    """The steps and the paper's lifted element, T, cheapest first.

    The lifted element costs 0. Ties go to it, and then to the earlier step.
    """
    elements = np.zeros(len(price) + 1)
    elements[1:] = price
    order = elements.argsort(kind="stable") - 1
    order[order.argmin()] = len(price)
    return order


def ranks_of(order: Ints) -> np.ndarray:
    """Each element's place in an order."""
    ranks = np.empty(len(order), np.uint32)
    ranks[order] = np.arange(len(order))
    return ranks


def price_of(order: Ints) -> Floats:
    """A price whose `lifted_order` is the given one."""
    ranks = ranks_of(order).astype(float)
    return ranks[:-1] - ranks[-1]


def mixed(oracle: Oracle, mix: Mix) -> Response:
    """The weighted sum of an oracle's responses."""
    return total([(weight, oracle.respond(signal)) for weight, signal in mix], oracle.horizon)


def total(terms: Sequence[tuple[float, Response]], horizon: int) -> Response:
    """Add weighted responses in the order given, which keeps the rounding repeatable."""
    profile, own_cost = np.zeros(horizon), 0.0
    for weight, response in terms:
        profile += weight * response.profile
        own_cost += weight * response.own_cost
    return Response(profile, own_cost)


@dataclass(frozen=True, eq=False)
class MinkowskiSum:
    """The oracle of a sum of sets of different kinds, such as cars and a compact form."""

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

    def respond(self, signal: PriceSignal, deadline: Deadline = NEVER) -> Response:
        return total([(1.0, term.respond(signal, deadline)) for term in self.terms], self.horizon)

    def realise(self, mix: Mix) -> Response:
        return total([(1.0, term.realise(mix)) for term in self.terms], self.horizon)

    def chunks(self, mix: Mix, size: int) -> Iterator[Chunk]:
        before = 0
        for term in self.terms:
            for chunk in term.chunks(mix, size):
                yield chunk._replace(first=before + chunk.first)
            before += term.size
