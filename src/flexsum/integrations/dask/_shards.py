"""Objects that stay on the workers, and the jobs that go to them.

A job is tied to the worker that holds its shard, so Dask never moves a shard to balance a round.
If that worker dies, Dask makes the shard again from its recipe, and the round is repeated.
"""

from __future__ import annotations

import asyncio
import pickle
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures as threads
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import cycle
from time import monotonic
from typing import Any, Generic, TypeVar
from uuid import uuid4

import distributed
from distributed import Client, Future

from flexsum.common.errors import Infeasible, InputError, Unsolved

Shard = TypeVar("Shard")
Result = TypeVar("Result")

CHECK_SECONDS = 0.5  # how often a waiting round looks whether its workers are still there
PATIENCE_SECONDS = 60.0  # how long a cluster may be without any worker


class ClusterFailure(Unsolved):
    """The cluster stopped the search, and not the problem."""


@dataclass(frozen=True)
class _Refusal:
    """One of flexsum's errors as a result: no worker logs it, and the first in order is raised."""

    error: Exception


def _run(*shards: object, job: bytes) -> object:
    for shard in shards:
        if isinstance(shard, _Refusal):
            return shard
    try:
        return pickle.loads(job)(*shards)
    except (Infeasible, InputError, Unsolved) as error:
        return _Refusal(error)


def _remembered(keys: list[object], dask_scheduler: distributed.Scheduler) -> bool:
    """Whether the scheduler can make these again. It forgets what has no recipe."""
    return all(key in dask_scheduler.tasks for key in keys)


def _key(verb: str) -> str:
    return f"flexsum-{verb}-{uuid4().hex}"


def _finished(futures: Sequence[Future]) -> bool:
    """Wait for them, unless one takes a while. Nothing is fetched."""
    try:
        for future in futures:
            if not future.done():
                future.exception(CHECK_SECONDS)
    except TimeoutError:
        return False
    return True


def place(client: Client, shards: Iterable[object]) -> list[Future]:
    """Deal objects out to the workers; futures stay where they are.

    Each goes as a task and not as scattered data, because only a task outlives its worker.
    """
    workers = cycle(sorted(client.nthreads()))

    def send(shard: object) -> Future:
        home = next(workers, None)
        where = {} if home is None else {"workers": [home], "allow_other_workers": True}
        return client.submit(pickle.loads, pickle.dumps(shard, 5), key=_key("load"), **where)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return [shard if isinstance(shard, Future) else send(shard) for shard in shards]


class Shards(Generic[Shard]):
    """A list of objects on a cluster. Jobs must be repeatable, and results come back in order."""

    def __init__(self, client: Client, futures: Sequence[Future]) -> None:
        self._client, self.futures = client, list(futures)
        self._homes: list[str] | None = None

    def __len__(self) -> int:
        return len(self.futures)

    def by_worker(self) -> list[int]:
        """How many shards each worker holds, if it holds any."""
        with self._in_contact():
            return list(Counter(self._locate()).values())

    def ask(self, job: Callable[[Shard], Result], which: slice = slice(None)) -> list[Result]:
        """One round: ``job`` on every shard at once."""
        numbers, packed, results = range(len(self))[which], pickle.dumps(job, 5), None
        with self._in_contact():
            while results is None:
                homes = self._locate()
                results = self._gather(self._submit(packed, numbers, homes, tied=True), homes)
        for result in results:
            if isinstance(result, _Refusal):
                raise result.error
        return results

    def stream(self, job: Callable[[Shard], Result]) -> Iterator[Result]:
        """As `ask`, for large results: only about one for each worker is fetched at a time."""
        width = len(self.by_worker())
        for first in range(0, len(self), width):
            yield from self.ask(job, slice(first, first + width))

    def derive(self, job: Callable[..., Result], *others: Shards[Any]) -> Shards[Result]:
        """The results of ``job``, kept on the workers. Its errors surface when they are used.

        It takes each shard, and then the one in the same place of each of ``others``.
        """
        with self._in_contact():
            homes = self._locate()
            tasks = self._submit(pickle.dumps(job, 5), range(len(self)), homes, False, others)
        return Shards(self._client, tasks)

    def _submit(
        self,
        job: bytes,
        numbers: range,
        homes: list[str],
        tied: bool,
        others: Sequence[Shards[Any]] = (),
    ) -> list[Future]:
        name = _key("ask" if tied else "keep")
        tasks: dict[int, Future] = {}
        by_home: dict[str, list[int]] = {}
        for number in numbers:
            by_home.setdefault(homes[number], []).append(number)
        for home, own in by_home.items():
            shards = ([each.futures[n] for n in own] for each in (self, *others))
            keys = [f"{name}-{n}" for n in own]
            sent = self._client.map(
                _run, *shards, key=keys, workers=[home], allow_other_workers=not tied, job=job
            )
            tasks.update(zip(own, sent, strict=True))
        return [tasks[number] for number in numbers]

    def _holders(self) -> list[Sequence[str]]:
        found = self._client.who_has(self.futures)
        return [found.get(future.key, ()) for future in self.futures]

    def _locate(self) -> list[str]:
        """The worker of each shard, once they are all in memory."""
        staffed = monotonic()
        while self._homes is None:
            _finished(self.futures)
            for future in self.futures:
                if future.status in ("error", "cancelled"):
                    future.result()
            lost = [future.key for future in self.futures if future.status == "lost"]
            if lost and not self._client.run_on_scheduler(_remembered, lost):
                raise self._lost()
            if all(holders := self._holders()):
                self._homes = [min(workers) for workers in holders]
            elif self._client.nthreads():
                staffed = monotonic()
            elif monotonic() - staffed > PATIENCE_SECONDS:
                raise ClusterFailure(
                    f"The cluster has had no worker for {PATIENCE_SECONDS:g} seconds. "
                    "Start some with `dask worker`, and try again."
                )
        return self._homes

    def _gather(self, tasks: list[Future], homes: list[str]) -> list[Any] | None:
        """None if a shard has left its worker, where its task would wait for ever."""
        try:
            while not _finished(tasks):
                if self._moved(homes):
                    return None
            return self._fetch(tasks, homes)
        finally:
            for task in tasks:
                task.release()

    def _fetch(self, tasks: list[Future], homes: list[str]) -> list[Any] | None:
        """A worker may also die with its results, and a plain gather would never return."""

        async def gather() -> list[Any]:
            return await self._client.gather(tasks, asynchronous=True)

        loop: Any = self._client.loop
        pending = asyncio.run_coroutine_threadsafe(gather(), loop.asyncio_loop)
        try:
            while not threads.wait([pending], CHECK_SECONDS).done:
                if self._moved(homes):
                    return None
            return pending.result()
        finally:
            pending.cancel()

    def _moved(self, homes: list[str]) -> bool:
        if any(home not in now for home, now in zip(homes, self._holders(), strict=True)):
            self._homes = None
        return self._homes is not homes

    @contextmanager
    def _in_contact(self) -> Iterator[None]:
        if self._client.status == "closed":
            raise InputError(
                "The devices and their schedules are on a cluster whose client is closed. "
                "Use them, or save the plan, while it is open."
            )
        try:
            yield
        except distributed.KilledWorker as error:
            raise ClusterFailure(
                "Several workers in turn died on the same shard. Give them more memory, "
                "or use smaller shards."
            ) from error
        except (threads.CancelledError, distributed.comm.CommClosedError) as error:
            raise self._lost() from error
        except Exception as error:
            if self._client.status == "running":
                raise
            raise self._lost() from error

    def _lost(self) -> ClusterFailure:
        if self._client.status != "running":
            return ClusterFailure(
                "Contact with the Dask scheduler was lost. Restart it, and retry."
            )
        return ClusterFailure(
            "The cluster has lost devices that it cannot make again: a future was cancelled, or a "
            "worker died with scattered data. Make futures with submit or map, not scatter."
        )
