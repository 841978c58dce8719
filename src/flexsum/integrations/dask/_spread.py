"""The `Oracle` of a sum whose terms are on the workers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from flexsum.common.errors import Infeasible, Unsolved
from flexsum.integrations.dask._shards import Shards
from flexsum.sets._oracle import Chunk, Mix, PriceSignal, Response, total
from flexsum.solvers import Fleet, Solution, slot_chunks

Job = Callable[[Fleet], Any]

_noted: ContextVar[list[tuple[Spread, Mix]] | None] = ContextVar("noted", default=None)


def directly(job: Job, fleet: Fleet) -> Any:
    return job(fleet)


@dataclass(frozen=True, eq=False)
class Spread:
    """Only prices go out and profiles come back, until schedules are asked for.

    ``through(job, shard)`` runs a job on the fleet that a shard holds.
    """

    shards: Shards[Any]
    sizes: Sequence[int]
    horizon: int
    exact: bool
    through: Callable[[Job, Any], Any] = directly

    @property
    def size(self) -> int:
        return sum(self.sizes)

    def _total(self, job: Job) -> Response:
        responses = self.shards.ask(partial(self.through, job))
        return total([(1.0, Response(*response)) for response in responses], self.horizon)

    def respond(self, signal: PriceSignal) -> Response:
        return self._total(partial(_respond, signal))

    def settle(self, mix: Mix) -> Response:
        return self._total(partial(_settle, mix))

    def chunks(self, mix: Mix, size: int) -> Iterator[Chunk]:
        if (noted := _noted.get()) is not None:
            noted.append((self, mix))
            return
        before = 0
        parts = self.shards.stream(partial(self.through, partial(_chunks, mix, size)))
        for chunks, count in zip(parts, self.sizes, strict=True):
            yield from (chunk._replace(first=before + chunk.first) for chunk in chunks)
            before += count


def mixes_behind(solution: Solution) -> list[tuple[Spread, Mix]]:
    """Each distributed term of a solution, and the mix of prices that its schedules answer.

    A solution tells them only by asking for its schedules, so that request is noted and dropped.
    """
    noted: list[tuple[Spread, Mix]] = []
    token = _noted.set(noted)
    try:
        for _ in slot_chunks(solution):
            pass
    finally:
        _noted.reset(token)
    return noted


def _respond(signal: PriceSignal, fleet: Fleet) -> tuple[np.ndarray, float]:
    return fleet._source.respond(signal)


def _settle(mix: Mix, fleet: Fleet) -> tuple[np.ndarray, float]:
    try:
        return fleet._source.settle(mix)
    except Infeasible as error:  # of this mix, which proves nothing about the request
        raise Unsolved(
            "The plan that was found keeps a site's limits only if a lossy device charges and "
            "discharges at once. Widen a limit, or solve on one machine."
        ) from error


def _chunks(mix: Mix, size: int, fleet: Fleet) -> list[Chunk]:
    return list(fleet._source.chunks(mix, size))
