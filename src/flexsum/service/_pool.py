"""Worker processes behind a queue. One that dies or overruns fails only its own request."""

from __future__ import annotations

import asyncio
import json
import os
import sys
import tempfile
import time
from asyncio.subprocess import PIPE, Process
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field

from flexsum.kernels import thread_count
from flexsum.service._limits import Limits
from flexsum.service._messages import HEADER, PROGRESS, Message, problem

_PAUSE_SECONDS = 1.0  # before another try, when a worker fails to start
_POLL_SECONDS = 0.2  # between looks at an idle worker, and at a client that waits


@dataclass
class _Job:
    request: Message
    replies: asyncio.Queue[Message] = field(default_factory=asyncio.Queue)
    taken: asyncio.Event = field(default_factory=asyncio.Event)


class Pool:
    """`size` workers, while `running`.

    Attributes:
        ready: How many have compiled their kernels, and are alive.
    """

    def __init__(self, size: int, limits: Limits) -> None:
        self.size, self.limits, self.ready = size, limits, 0
        self._waiting: list[_Job] = []
        self._arrived, self._compiled = asyncio.Event(), asyncio.Event()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        tasks = [asyncio.create_task(self._keep_a_worker(first=k == 0)) for k in range(self.size)]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def replies(
        self, request: Message, gone: Callable[[], Awaitable[bool]]
    ) -> AsyncIterator[Message]:
        """Any reports of progress, and then the answer. Waiting ends if the client is `gone`."""
        self._waiting.append(job := _Job(request))
        self._arrived.set()
        try:
            until = time.monotonic() + self.limits.seconds
            while not job.taken.is_set() and time.monotonic() < until and not await gone():
                with suppress(TimeoutError):
                    await asyncio.wait_for(job.taken.wait(), _POLL_SECONDS)
        finally:
            self._waiting = [own for own in self._waiting if own is not job]
        if not job.taken.is_set():
            yield problem(503, f"No worker was free within {self.limits.seconds:g} seconds.")
            return
        while (reply := await job.replies.get()).code == PROGRESS:
            yield reply
        yield reply

    async def _keep_a_worker(self, first: bool) -> None:
        if not first:  # they find the kernels in the cache
            await self._compiled.wait()
        while True:
            try:
                async with self._process() as process:
                    await _receive(process)
                    self._compiled.set()
                    self.ready += 1
                    try:
                        await self._feed(process)
                    finally:
                        self.ready -= 1
            except (OSError, EOFError) as error:
                print(f"A worker did not start ({error}). Trying again.", file=sys.stderr)
                await asyncio.sleep(_PAUSE_SECONDS)

    @asynccontextmanager
    async def _process(self) -> AsyncIterator[Process]:
        """Its temporary files go with it, however it ends."""
        with tempfile.TemporaryDirectory(prefix="flexsum-") as scratch:
            threads = str(max(thread_count() // self.size, 1))
            env = {"FLEXSUM_THREADS": threads, **os.environ, "TMPDIR": scratch, "FLEXSUM_TOKEN": ""}
            command = sys.executable, "-P", "-m", "flexsum.service._worker", json.dumps(self.limits)
            process = await asyncio.create_subprocess_exec(
                *command, stdin=PIPE, stdout=PIPE, env=env, limit=1 << 22
            )
            try:
                yield process
            finally:
                with suppress(ProcessLookupError):
                    process.kill()
                await process.communicate()

    async def _feed(self, process: Process) -> None:
        """Give it jobs, until it dies or overruns."""
        while True:
            while not self._waiting and process.returncode is None:
                self._arrived.clear()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._arrived.wait(), _POLL_SECONDS)
            if process.returncode is not None or not await self._work(
                process, self._waiting.pop(0)
            ):
                return

    async def _work(self, process: Process, job: _Job) -> bool:
        """Returns whether the worker can go on."""
        assert process.stdin is not None
        job.taken.set()
        try:
            async with asyncio.timeout(self.limits.seconds):
                process.stdin.write(
                    HEADER.pack(job.request.code, len(job.request.body)) + job.request.body
                )
                await process.stdin.drain()
                while (reply := await _receive(process)).code == PROGRESS:
                    job.replies.put_nowait(reply)
        except TimeoutError:
            detail = (
                f"No answer was found within {self.limits.seconds:g} seconds. Plan less at a time."
            )
        except (OSError, EOFError):
            detail = "The worker ended while it had this request, perhaps for want of memory."
        else:
            job.replies.put_nowait(reply)
            return True
        job.replies.put_nowait(problem(503, detail))
        return False


async def _receive(process: Process) -> Message:
    assert process.stdout is not None
    code, size = HEADER.unpack(await process.stdout.readexactly(HEADER.size))
    return Message(code, await process.stdout.readexactly(size))
