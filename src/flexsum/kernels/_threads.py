"""Running kernels side by side, and stopping them."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np

from flexsum.common.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")

THREADED_SLOTS = 100_000  # below this much work, waking a thread costs more than it saves
SHARD_DEVICES = 500
MOST_SHARDS = 64


def thread_count() -> int:
    """FLEXSUM_THREADS, or else the number of cores that this process may use."""
    if wanted := os.environ.get("FLEXSUM_THREADS"):
        if not wanted.isdecimal() or int(wanted) < 1:
            raise InputError(f"FLEXSUM_THREADS is {wanted!r}. Give a whole number, 1 or more.")
        return int(wanted)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(threads, thread_name_prefix="flexsum")


def shards(which: np.ndarray) -> list[np.ndarray]:
    """Cut a list of devices into runs. The cuts never depend on the number of threads."""
    size = max(SHARD_DEVICES, -(-len(which) // MOST_SHARDS))
    return [which[at : at + size] for at in range(0, len(which), size)]


def run(
    job: Callable[[Task], Result],
    tasks: Sequence[Task],
    slots: int,
    stop: np.ndarray | None = None,
) -> list[Result]:
    """`job` for each task, in order; on threads if there are enough `slots` to work on.

    The calling thread then only waits, so Ctrl-C reaches it. It raises the flag `stop`, which
    long kernels watch.
    """
    if slots < THREADED_SLOTS:
        return [job(task) for task in tasks]
    pool = _pool(thread_count(), os.getpid())
    try:
        return list(pool.map(job, tasks))
    except BaseException:
        if stop is not None:
            stop[0] = 1
        raise
