"""One `Plan` from the audits of its pieces. The schedules stay on the workers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from flexsum.common.arrays import Ints, Mask, StayChunk, offsets_of, ranges
from flexsum.common.errors import Unsolved
from flexsum.integrations.dask._part import Scheduled, audited
from flexsum.integrations.dask._shards import Shards
from flexsum.integrations.dask._solve import Solved
from flexsum.planning._request import Request
from flexsum.planning.model import Effort
from flexsum.planning.results import (
    Draft,
    Findings,
    Finisher,
    Loads,
    Plan,
    Reading,
    _check_limits,
    read_meters,
    schedule_lines,
    table_of_envelopes,
)

Result = TypeVar("Result")


class Joiner(Finisher):
    """Each worker audits its devices and sites. The sums are held against all limits here.

    ``rows`` and ``nodes`` say where the rows and nodes of each piece belong in the whole.
    """

    def __init__(
        self,
        request: Request,
        effort: Effort,
        objective: str,
        strict: bool,
        solved: Solved,
        rows: Sequence[Ints],
        nodes: Sequence[Ints],
    ) -> None:
        effort.tell("Auditing the schedules")
        self.solved, self.rows, self.nodes = solved, rows, nodes
        self.reports = solved.schedules.ask(audited)
        super().__init__(request, effort, objective, strict)

    def whole(self) -> Plan:
        solved, reports = self.solved, self.reports
        loads = self._loads([r.loads for r in reports], np.ones(len(self.request.limits), bool))
        self.findings = self._findings(loads)
        held = _Held(solved.schedules, frozenset(r.checksum for r in reports), loads)
        claims = reports[0].claims._replace(
            shortfall=self._by_row([r.claims.shortfall for r in reports]),
            made_up=self._by_row([r.claims.made_up for r in reports]),
        )
        unreachable = self._by_row([r.unreachable for r in reports])
        quality = solved.method, solved.gap if np.isfinite(solved.gap) else None, solved.proven
        plan = self.plan(Draft(held.chunks, claims, unreachable, None, *quality))
        return replace(plan, _remote=held)

    def _by_row(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        whole = np.zeros(len(self.request.devices), columns[0].dtype)
        whole[np.concatenate(self.rows)] = np.concatenate(columns)
        return whole

    def _loads(self, pieces: Sequence[Loads], wanted: Mask) -> Loads:
        request = self.request
        span = request.devices.first, request.devices.last, request.grid.size
        loads = read_meters((), request.limits, wanted, *span).loads
        base = loads.offsets[:-1] - loads.first
        for nodes, own in zip(self.nodes, pieces, strict=True):
            loads.energy[base[nodes[own.nodes()]] + own.steps()] += own.energy
        return loads

    def _reading(self, loads: Loads, pieces: Sequence[Reading]) -> Reading:
        delivered = self._by_row([piece.delivered for piece in pieces])
        return Reading(loads, delivered, self._by_row([piece.discharged for piece in pieces]))

    def _findings(self, loads: Loads) -> Findings:
        pieces = [report.findings for report in self.reports]
        names = [name for name in vars(pieces[0]) if name != "reading"]
        columns = {name: self._by_row([getattr(own, name) for own in pieces]) for name in names}
        return Findings(self._reading(loads, [own.reading for own in pieces]), **columns)

    def _baseline(self) -> Reading:
        pieces = [report.baseline for report in self.reports]
        loads = self._loads([piece.loads for piece in pieces], self.request.limits.meters)
        return self._reading(loads, pieces)

    def _audit(self, draft: Draft) -> Findings:
        _check_limits(self.request, self.findings.reading)
        return self.findings

    def _envelope(self, draft: Draft) -> pd.DataFrame:
        summed = np.sum([report.envelopes for report in self.reports], axis=0)
        return table_of_envelopes(self.request, *summed)


@dataclass(frozen=True)
class _Held:
    """The plan's `RemoteSchedules`. It hands out only the schedules that were audited."""

    schedules: Shards[Scheduled]
    checksums: frozenset[int]
    loads: Loads

    def _checked(self, job: Callable[[Scheduled], Result]) -> Callable[[Scheduled], Result]:
        return partial(_if_audited, self.checksums, job)

    def visit(self, job: Callable[[Iterator[pd.DataFrame]], Result]) -> list[Result]:
        return self.schedules.ask(self._checked(partial(_on_lines, job)))

    def chunks(self) -> Iterator[StayChunk]:
        return chain.from_iterable(self.schedules.stream(self._checked(_all_rows)))

    def part(self, number: int) -> Iterator[StayChunk]:
        return iter(self.schedules.ask(self._checked(_all_rows), slice(number, number + 1))[0])

    def some(self, rows: Ints) -> Iterator[StayChunk]:
        return chain.from_iterable(self.schedules.ask(self._checked(partial(_some_rows, rows))))


def _if_audited(checksums: frozenset[int], job: Callable[[Scheduled], Any], own: Scheduled) -> Any:
    if own.checksum not in checksums:
        raise Unsolved(
            "A worker died after the audit, and its schedules came out differently when they were "
            "made again, as they may under a time limit. Plan again."
        )
    return job(own)


def _on_lines(job: Callable[[Iterator[pd.DataFrame]], Any], own: Scheduled) -> Any:
    request = own.piece.request
    return job(schedule_lines(iter(own.chunks), request.devices.table.frame["id"], request.grid))


def _all_rows(own: Scheduled) -> list[StayChunk]:
    return [chunk._replace(rows=own.piece.rows[chunk.rows]) for chunk in own.chunks]


def _some_rows(wanted: Ints, own: Scheduled) -> list[StayChunk]:
    found = []
    for rows, offsets, step, energy in _all_rows(own):
        if len(at := np.flatnonzero(np.isin(rows, wanted))):
            counts = np.diff(offsets)[at]
            slots = ranges(offsets[at], counts)
            found.append(StayChunk(rows[at], offsets_of(counts), step[slots], energy[slots]))
    return found
