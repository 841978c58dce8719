"""What a worker does with its piece of a case: bound it, schedule it, and audit the schedules."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from flexsum.common.arrays import Floats, StayChunk
from flexsum.common.errors import Infeasible
from flexsum.integrations.dask._cut import Piece
from flexsum.integrations.dask._spread import Job
from flexsum.planning._claims import Claims
from flexsum.planning.model import (
    Bounds,
    Effort,
    Recovery,
    best_effort,
    bounds_of,
    chunks_by_stay,
    claims_of,
    constrain,
    energy_ranges,
    tariff_of,
)
from flexsum.planning.results import (
    Findings,
    Loads,
    Reading,
    audit,
    baseline_reading,
    out_of_reach,
    read_meters,
)
from flexsum.sets import Fleet, envelopes
from flexsum.sets._oracle import Mix

BYTES_PER_ROW = 500  # roughly; Dask weighs this before it moves a shard or spills it to disk


class Quality(NamedTuple):
    value: float
    bound: float
    gap: float
    status: str
    method: str


@dataclass(frozen=True)
class Part:
    """A piece as a fleet under its own limits, less what the limits have ``cut`` by stay."""

    piece: Piece
    recovery: Recovery
    bounds: Bounds
    fleet: Fleet
    cut: Floats

    def __sizeof__(self) -> int:
        return BYTES_PER_ROW * len(self.cut)


def part_of(recovery: Recovery, piece: Piece) -> Part:
    request, tree = piece.request, piece.request.limits
    bounds = bounds_of(request, request.devices.sequence, recovery)
    fleet = constrain(tree, bounds, energy_ranges(request, tree), tree.limited)
    return Part(piece, recovery, bounds, fleet, np.zeros(len(bounds.rows)))


@contextmanager
def _in_terms_of_the_whole(piece: Piece) -> Iterator[None]:
    """A limit that cannot be kept is named by its node, which the piece numbers in its own way."""
    try:
        yield
    except Infeasible as error:
        if isinstance(error.group, str) and error.group.isdigit():
            error.group = str(piece.nodes[int(error.group)])
        raise


def on_fleet(job: Job, part: Part) -> Any:
    with _in_terms_of_the_whole(part.piece):
        return job(part.fleet)


@dataclass(frozen=True)
class Scheduled:
    """A piece's schedules, which have not been audited yet."""

    piece: Piece
    chunks: list[StayChunk]
    cut: float
    claims: Claims
    unreachable: Floats
    envelopes: Floats
    quality: Quality | None
    checksum: int = field(init=False)

    def __post_init__(self) -> None:
        checksum = 0
        for chunk in self.chunks:
            checksum = zlib.crc32(np.ascontiguousarray(chunk.energy).data, checksum)
        object.__setattr__(self, "checksum", checksum)

    def __sizeof__(self) -> int:
        arrays = (array for chunk in self.chunks for array in chunk)
        return BYTES_PER_ROW * len(self.unreachable) + sum(array.nbytes for array in arrays)


def _scheduled(
    piece: Piece,
    bounds: Bounds,
    recovery: Recovery,
    cut: Floats,
    chunks: Callable[[], Iterator[StayChunk]],
    quality: Quality | None = None,
) -> Scheduled:
    admitted = float(cut.sum()), claims_of(bounds, cut, recovery), out_of_reach(bounds)
    return Scheduled(piece, list(chunks()), *admitted, np.array(envelopes(bounds.fleet)), quality)


def follow(mix: Mix, part: Part) -> Scheduled:
    """The schedules that answer a mix of prices."""
    chunks = partial(chunks_by_stay, part.bounds, partial(part.fleet._source.chunks, mix))
    return _scheduled(part.piece, part.bounds, part.recovery, part.cut, chunks)


def solve_alone(
    recovery: Recovery, tolerance: float, time_limit: float | None, piece: Piece
) -> Scheduled:
    """The cheapest schedules of a piece that nothing ties to the others."""
    request, effort = piece.request, Effort(tolerance, time_limit)
    bounds = bounds_of(request, request.devices.sequence, recovery)
    terms = energy_ranges(request, request.limits), tariff_of(request, bounds, slice(None))
    with _in_terms_of_the_whole(piece):
        answer = best_effort(request, bounds, recovery, *terms, "cost", effort)
    quality = Quality(*(getattr(answer.solution, name) for name in Quality._fields))
    return _scheduled(piece, bounds, recovery, answer.cut, answer.chunks, quality)


class Report(NamedTuple):
    """What the audit of a piece sends back: a few numbers for each row, and each group's load."""

    findings: Findings
    claims: Claims
    unreachable: Floats
    loads: Loads  # of every node
    baseline: Reading
    envelopes: Floats
    checksum: int


def audited(scheduled: Scheduled) -> Report:
    request, chunks = scheduled.piece.request, scheduled.chunks
    findings, tree = audit(request, chunks, scheduled.claims), request.limits
    span = request.devices.first, request.devices.last, request.grid.size
    loads = read_meters(chunks, tree, np.ones(len(tree), bool), *span).loads
    return Report(
        *(findings, scheduled.claims, scheduled.unreachable, loads),
        *(baseline_reading(request), scheduled.envelopes, scheduled.checksum),
    )
