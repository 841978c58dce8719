"""Array types, and helpers for ragged arrays."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

CHUNK_SLOTS = 2_000_000


class StayChunk(NamedTuple):
    """Schedules of some table rows. Row ``rows[i]`` owns the slots ``offsets[i]:offsets[i + 1]``.

    A slot is one step of one stay. The stays of a vehicle follow each other in one chunk.
    """

    rows: Ints
    offsets: Ints
    step: Ints
    energy: Floats


class Entries(NamedTuple):
    """Entries of a sparse matrix, in coordinate form."""

    row: np.ndarray
    column: np.ndarray
    value: np.ndarray

    @classmethod
    def joined(cls, parts: Iterable[Entries]) -> Entries:
        none = cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))

    def times(self, other: Entries, inner: int) -> Entries:
        """The product with a matrix of `inner` rows. Its entries may repeat."""
        order, starts = np.argsort(other.row, kind="stable"), np.bincount(other.row, None, inner)
        counts = starts[self.column]
        at = order[ranges(offsets_of(starts)[self.column], counts)]
        values = self.value.repeat(counts) * other.value[at]
        return Entries(self.row.repeat(counts), other.column[at], values)


def offsets_of(counts: Ints) -> Ints:
    """Where each run starts, and where the last one ends."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.add.accumulate(counts, dtype=np.int64, out=offsets[1:])
    return offsets


def ranges(first: Ints, counts: Ints) -> Ints:
    """``arange(first[i], first[i] + counts[i])`` for every i, joined."""
    offsets = offsets_of(counts)
    return np.arange(offsets[-1]) + np.repeat(first - offsets[:-1], counts)


def batches(counts: Ints, may_start: Mask | None = None) -> Iterator[slice]:
    """Consecutive slices that hold about ``CHUNK_SLOTS`` slots, and start only where allowed."""
    starts = np.arange(len(counts)) if may_start is None else np.flatnonzero(may_start)
    batch = offsets_of(counts)[starts] // CHUNK_SLOTS
    cuts = [*starts[np.diff(batch, prepend=-1) > 0], len(counts)]
    return map(slice, cuts, cuts[1:])


def distinct(values: ArrayLike) -> Ints:
    """As `np.unique`, which hashes: on numbers that are nearly in order, sorting is far faster."""
    values = np.sort(values, kind="stable")
    return values[np.append(True, values[1:] != values[:-1])[: len(values)]]


def runs(steps: ArrayLike) -> list[tuple[int, int]]:
    """Step numbers as ``(first, one past the last)`` runs."""
    steps = np.unique(np.asarray(steps, np.int64))
    if not len(steps):
        return []
    breaks = np.flatnonzero(np.diff(steps) > 1)
    first, last = steps[np.r_[0, breaks + 1]], steps[np.r_[breaks, -1]]
    return list(zip(first.tolist(), (last + 1).tolist(), strict=True))


def frozen(values: ArrayLike) -> NDArray[Any]:
    """A copy that cannot be written to."""
    array = np.array(values)
    array.flags.writeable = False
    return array


def fill(values: Floats, default: Floats | float) -> Floats:
    """``values``, with ``default`` in place of NaN."""
    return np.where(np.isnan(values), default, values)
