"""The oracle of a sum of feasible sets that are on the workers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from operator import attrgetter
from typing import TypeVar

from dask.sizeof import sizeof

from flexsum.common.arrays import Floats
from flexsum.common.deadline import NEVER, Deadline
from flexsum.integrations.dask._shards import Shards
from flexsum.sets import (
    Chunk,
    Distributed,
    FeasibleSet,
    Mix,
    MixedSchedules,
    PriceSignal,
    Response,
    by_slot,
    total,
)
from flexsum.solvers import oracle_of

Result = TypeVar("Result")


@sizeof.register(FeasibleSet)
def _bytes_of(shard: FeasibleSet) -> int:
    """Dask weighs this before it moves a shard, or spills it to disk."""
    return int(sizeof([*shard.local.table, shard.fallback])) if shard.is_local else 0


class Sharded(Distributed):
    """Only prices go out and profiles come back, until schedules are asked for.

    Each shard keeps its own limits, and answers through its own fastest oracle.
    """

    def __init__(self, shards: Shards[FeasibleSet]) -> None:
        self.shards = shards
        self.sizes, horizons, exact = zip(
            *shards.ask(attrgetter("devices.size", "horizon", "exact")), strict=True
        )
        self.size, self.horizon, self.exact = sum(self.sizes), horizons[0], all(exact)

    def ask(self, job: Callable[[FeasibleSet], Result]) -> list[Result]:
        return self.shards.ask(job)

    def map(self, job: Callable[[FeasibleSet], FeasibleSet]) -> Sharded:
        return Sharded(self.shards.derive(job))

    def map_schedules(
        self, job: Callable[[FeasibleSet, Floats], FeasibleSet], schedules: MixedSchedules
    ) -> Sharded:
        solved, mix = schedules
        assert isinstance(solved, Sharded)
        return Sharded(self.shards.derive(partial(_with_schedules, job, mix), solved.shards))

    def respond(self, signal: PriceSignal, deadline: Deadline = NEVER) -> Response:
        return self._total(partial(_respond, signal, deadline))

    def realise(self, mix: Mix) -> Response:
        return self._total(partial(_realise, mix))

    def _total(self, job: Callable[[FeasibleSet], Response]) -> Response:
        return total([(1.0, response) for response in self.ask(job)], self.horizon)

    def chunks(self, mix: Mix, size: int) -> Iterator[Chunk]:
        before = 0
        for chunks, count in zip(
            self.shards.stream(partial(_chunks, mix, size)), self.sizes, strict=True
        ):
            yield from (chunk._replace(first=before + chunk.first) for chunk in chunks)
            before += count


def _respond(signal: PriceSignal, deadline: Deadline, shard: FeasibleSet) -> Response:
    return oracle_of(shard).respond(signal, deadline)


def _realise(mix: Mix, shard: FeasibleSet) -> Response:
    return oracle_of(shard).realise(mix)


def _chunks(mix: Mix, size: int, shard: FeasibleSet) -> list[Chunk]:
    return list(oracle_of(shard).chunks(mix, size))


def _with_schedules(
    job: Callable[[FeasibleSet, Floats], FeasibleSet],
    mix: Mix,
    shard: FeasibleSet,
    solved: FeasibleSet,
) -> FeasibleSet:
    return job(shard, by_slot(MixedSchedules(oracle_of(solved), mix)))
