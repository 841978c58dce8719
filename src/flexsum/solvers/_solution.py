"""The immutable results."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flexsum.common.errors import InputError
from flexsum.kernels._layout import spread
from flexsum.sets import Fleet
from flexsum.sets._oracle import CHUNK_DEVICES, Chunk, Mix, PriceSignal, lifted_order, price_of


def frozen(array: Any) -> np.ndarray:
    array = np.array(array)
    array.flags.writeable = False
    return array


def matrix(chunks: Iterable[Chunk], fleet: Fleet, sparse: bool) -> Any:
    """Schedules as (N, T)."""
    if sparse:
        from scipy.sparse import csr_array, vstack

        blocks = [csr_array((0, fleet.horizon))]
        for _, offsets, step, energy in chunks:
            arrays = energy, step.copy(), offsets.copy()  # summing duplicates rewrites them
            blocks.append(csr_array(arrays, (len(offsets) - 1, fleet.horizon)))
        stacked = blocks[1] if len(blocks) == 2 else vstack(blocks, format="csr")
        stacked.sum_duplicates()
        return stacked
    schedules = np.zeros((fleet.size, fleet.horizon))
    for first, offsets, step, energy in chunks:
        spread(offsets, step, energy, schedules[first:])
    return schedules


def require_fleet(fleet: object) -> None:
    if not isinstance(fleet, Fleet):
        raise InputError(
            f"Expected a Fleet, not {type(fleet).__name__}. Make one with Fleet.from_bounds or "
            "Fleet.from_windows; for a table of devices, use schedule."
        )


def require_exact(fleet: Fleet) -> None:
    require_fleet(fleet)
    if not fleet.exact:
        raise InputError(
            "Only a g-polymatroid has vertices labelled by permutations, and this fleet is none: "
            "it has two-way losses, leakage, wear, a minimum, or a vehicle that changes group or "
            "stays twice in a step. Use disaggregate, or Solution.schedules()."
        )


@dataclass(frozen=True, eq=False)
class Decomposition:
    """A profile as a weighted mean of at most T + 1 vertices.

    Attributes:
        weights: (K,), positive, adding up to 1.
        orders: (K, T + 1). Each row is a permutation of 0..T, cheapest first, that labels a
            vertex. T stands for the lifted element.
    """

    weights: np.ndarray
    orders: np.ndarray

    def schedules(self, fleet: Fleet, sparse: bool = False) -> Any:
        """Rebuild the schedules of the whole fleet, or of any term of its sum, from the labels.

        A term is any device that is under no limit, or any outermost limited group.
        """
        require_exact(fleet)
        orders, labels = np.asarray(self.orders), np.arange(fleet.horizon + 1)
        if orders.shape != (len(self.weights), len(labels)) or (np.sort(orders) != labels).any():
            raise InputError(f"Each weight needs an order: a permutation of 0..{fleet.horizon}.")
        mix = [
            (w, PriceSignal(price_of(order))) for w, order in zip(self.weights, orders, strict=True)
        ]
        return matrix(fleet._source.chunks(mix, CHUNK_DEVICES), fleet, sparse)


def labelled(mix: Mix) -> Decomposition:
    orders = [lifted_order(signal.price) for _, signal in mix]
    return Decomposition(frozen([weight for weight, _ in mix]), frozen(orders))


@dataclass(frozen=True, eq=False)
class Solution:
    """A profile that the fleet can deliver, and how far from the best it can be.

    Attributes:
        profile: (T,) the fleet's energy in each step.
        value: The objective there. A cost includes wear.
        bound: No feasible profile has a lower value.
        gap: ``value - bound`` relative to ``|value|``, or to a thousandth of the problem's own
            scale if that is more.
        status: ``"optimal"`` if the gap is within the tolerance, and else ``"feasible"``.
        duals: One multiplier, 0 or more, for each row of ``C u <= d``: what one more unit of d
            would save.
        method: The algorithm that was chosen.
    """

    profile: np.ndarray = field(repr=False)
    value: float
    bound: float
    gap: float
    status: str
    duals: np.ndarray = field(repr=False)
    method: str
    _fleet: Fleet = field(repr=False)
    _chunks: Callable[[int], Iterator[Chunk]] = field(repr=False)
    _decompose: Callable[[], Decomposition] = field(repr=False)

    def schedules(self, sparse: bool = False) -> Any:
        """(N, T) schedules that add up to the profile; with `sparse`, as a SciPy CSR array."""
        return matrix(self._chunks(CHUNK_DEVICES), self._fleet, sparse)

    def decomposition(self) -> Decomposition:
        """As `decompose`, and free where the solver already has it."""
        require_exact(self._fleet)
        return self._decompose()


def slot_chunks(solution: Solution, size: int = CHUNK_DEVICES) -> Iterator[Chunk]:
    """The schedules by slot, for `size` devices at a time."""
    return solution._chunks(size)
