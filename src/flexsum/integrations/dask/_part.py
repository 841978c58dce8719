"""What a worker does with its piece of a case: bound it, schedule it, and audit the schedules."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from flexsum._errors import Infeasible
from flexsum.integrations.dask._cut import Piece
from flexsum.integrations.dask._spread import Job
from flexsum.planning._arrays import Chunk, Floats
from flexsum.planning._audit import Claims, Findings, audit
from flexsum.planning._bounds import Bounds, Ease, bounds_of
from flexsum.planning._finish import baseline_reading, out_of_reach
from flexsum.planning._meter import Loads, Reading, read_meters
from flexsum.planning._solve import (
    Effort,
    best_effort,
    chunks_by_stay,
    claims_of,
    constrain,
    energy_ranges,
    tariff_of,
)
from flexsum.sets import Fleet, envelopes
from flexsum.sets._source import Mix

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
    ease: Ease
    bounds: Bounds
    fleet: Fleet
    cut: Floats

    def __sizeof__(self) -> int:
        return BYTES_PER_ROW * len(self.cut)


def part_of(ease: Ease, piece: Piece) -> Part:
    case, network = piece.case, piece.case.network
    bounds = bounds_of(case, case.devices.sequence, ease)
    fleet = constrain(network, bounds, energy_ranges(case, network), network.limited)
    return Part(piece, ease, bounds, fleet, np.zeros(len(bounds.rows)))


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
    chunks: list[Chunk]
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
    ease: Ease,
    cut: Floats,
    chunks: Callable[[], Iterator[Chunk]],
    quality: Quality | None = None,
) -> Scheduled:
    admitted = float(cut.sum()), claims_of(bounds, cut, ease), out_of_reach(bounds)
    return Scheduled(piece, list(chunks()), *admitted, np.array(envelopes(bounds.fleet)), quality)


def follow(mix: Mix, part: Part) -> Scheduled:
    """The schedules that answer a mix of prices."""
    chunks = partial(chunks_by_stay, part.bounds, partial(part.fleet._source.chunks, mix))
    return _scheduled(part.piece, part.bounds, part.ease, part.cut, chunks)


def solve_alone(ease: Ease, tolerance: float, time_limit: float | None, piece: Piece) -> Scheduled:
    """The cheapest schedules of a piece that nothing ties to the others."""
    case, effort = piece.case, Effort(tolerance, time_limit)
    bounds = bounds_of(case, case.devices.sequence, ease)
    terms = energy_ranges(case, case.network), tariff_of(case, bounds, slice(None))
    with _in_terms_of_the_whole(piece):
        answer = best_effort(case, bounds, ease, *terms, "cost", effort)
    quality = Quality(*(getattr(answer.solution, name) for name in Quality._fields))
    return _scheduled(piece, bounds, ease, answer.cut, answer.chunks, quality)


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
    case, chunks = scheduled.piece.case, scheduled.chunks
    findings, network = audit(case, chunks, scheduled.claims), case.network
    span = case.devices.first, case.devices.last, case.grid.size
    loads = read_meters(chunks, network, np.ones(len(network), bool), *span).loads
    return Report(
        *(findings, scheduled.claims, scheduled.unreachable, loads),
        *(baseline_reading(case), scheduled.envelopes, scheduled.checksum),
    )
