"""What a worker does with its piece of a request: model it, and audit its schedules."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flexsum.common.arrays import Floats, StayChunk
from flexsum.integrations.dask._cut import Piece
from flexsum.planning import Claims
from flexsum.planning.model import Model, Recovery, build_model, energy_limits
from flexsum.planning.results import Findings, Loads, Reading, audit, baseline_reading, read_meters
from flexsum.sets import FeasibleSet, SlotSchedules

BYTES_PER_ROW = 500  # roughly; Dask weighs this before it moves a shard or spills it to disk


def model_of(recovery: Recovery, piece: Piece) -> Model:
    """Its nodes are named by their numbers in the whole request."""
    return build_model(
        piece.request, recovery, energy_limits(piece.request, names=piece.nodes.tolist())
    )


@dataclass(frozen=True)
class Scheduled:
    """A piece, its model, and the shard of the solved set that holds its schedules."""

    piece: Piece
    model: Model
    solved: FeasibleSet

    @property
    def _energy(self) -> Floats:
        assert self.solved.fallback is not None
        return self.solved.fallback

    def chunks(self) -> Iterator[StayChunk]:
        return self.model.chunks(SlotSchedules(self.model.bounds.devices, self._energy))

    @cached_property
    def checksum(self) -> int:
        return zlib.crc32(self._energy.data)

    def __sizeof__(self) -> int:
        return BYTES_PER_ROW * len(self.piece.rows) + self._energy.nbytes


class PieceAudit(NamedTuple):
    """What the audit of a piece sends back: a few numbers for each row, and every node's load."""

    findings: Findings
    claims: Claims
    loads: Loads
    baseline: Reading
    envelopes: Floats
    checksum: int


def audited(scheduled: Scheduled) -> PieceAudit:
    request, model, chunks = scheduled.piece.request, scheduled.model, list(scheduled.chunks())
    claims, tree = model.claims(scheduled.solved), request.limits
    span = request.devices.first, request.devices.last, request.grid.size
    loads = read_meters(chunks, tree, np.ones(len(tree), bool), *span).loads
    rest = baseline_reading(request), model.bounds.devices.envelopes(), scheduled.checksum
    return PieceAudit(audit(request, chunks, claims), claims, loads, *rest)
