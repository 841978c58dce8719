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
from flexsum.planning import Request
from flexsum.planning.results import (
    Findings,
    Loads,
    Plan,
    PlanBuilder,
    Reading,
    check_limits,
    read_meters,
    schedule_lines,
)
from flexsum.solvers import Solution

Result = TypeVar("Result")


def joined_plan(
    request: Request,
    builder: Callable[[Reading], PlanBuilder],
    solution: Solution,
    scheduled: Shards[Scheduled],
    rows: Sequence[Ints],
    nodes: Sequence[Ints],
) -> Plan:
    """Each worker audits its devices and sites. The sums are held against all limits here.

    `builder` takes the baseline. `rows` and `nodes` say where those of each piece are in the whole.
    """
    tree, span = request.limits, (request.devices.first, request.devices.last, request.grid.size)
    found, claimed, loads, baselines, envelopes, checksums = zip(
        *scheduled.ask(audited), strict=True
    )
    order = np.argsort(np.concatenate(rows))

    def by_row(pieces: Sequence[object], *names: str) -> dict[str, Any]:
        return {
            name: np.concatenate([getattr(own, name) for own in pieces])[order] for name in names
        }

    def reading(pieces: Sequence[Reading], by_node: Sequence[Loads], wanted: Mask) -> Reading:
        whole = read_meters((), tree, wanted, *span).loads
        base = whole.offsets[:-1] - whole.first
        for numbers, own in zip(nodes, by_node, strict=True):
            whole.energy[base[numbers[own.nodes()]] + own.steps()] += own.energy
        return Reading(
            whole,
            **by_row(pieces, "delivered", "discharged"),
            start_cost=sum(own.start_cost for own in pieces),
        )

    planned = reading([own.reading for own in found], loads, np.ones(len(tree), bool))
    check_limits(request, planned)
    findings = Findings(
        planned, **by_row(found, *(name for name in vars(found[0]) if name != "reading"))
    )
    claims = claimed[0]._replace(
        **by_row(claimed, "shortfall", "made_up", "unreachable", "unready")
    )
    baseline = reading(baselines, [own.loads for own in baselines], tree.meters)
    held, summed = _Held(scheduled, frozenset(checksums), planned.loads), np.sum(envelopes, axis=0)
    plan = builder(baseline).build(solution, held.chunks, claims, findings, lambda: summed)
    return replace(plan, _remote=held)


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


def _if_audited(
    checksums: frozenset[int], job: Callable[[Scheduled], Result], own: Scheduled
) -> Result:
    if own.checksum not in checksums:
        raise Unsolved(
            "A worker died after the audit, and its schedules came out differently when they were "
            "made again, as they may under a time limit. Plan again."
        )
    return job(own)


def _on_lines(job: Callable[[Iterator[pd.DataFrame]], Result], own: Scheduled) -> Result:
    request = own.piece.request
    return job(schedule_lines(own.chunks(), request.devices.table.frame["id"], request.grid))


def _all_rows(own: Scheduled) -> list[StayChunk]:
    return [chunk._replace(rows=own.piece.rows[chunk.rows]) for chunk in own.chunks()]


def _some_rows(wanted: Ints, own: Scheduled) -> list[StayChunk]:
    found = []
    for rows, offsets, step, energy in _all_rows(own):
        if len(at := np.flatnonzero(np.isin(rows, wanted))):
            counts = np.diff(offsets)[at]
            slots = ranges(offsets[at], counts)
            found.append(StayChunk(rows[at], offsets_of(counts), step[slots], energy[slots]))
    return found
