"""Long runs: a journal to resume from, worker processes and a progress bar."""

import argparse
import hashlib
import json
import multiprocessing
import os
import queue
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

ROOT = Path(__file__).resolve().parents[1]
_FORMAT = 1
_THREAD_VARIABLES = ("FLEXSUM_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")


class RunError(Exception):
    """A run cannot start or go on, for a reason that its user can put right."""


class Journal(dict):
    """Finished results by key. Each is on disk, as a line of JSON, as soon as it is added."""

    def __init__(self, path: Path, *, fresh: bool = False) -> None:
        self.path = path
        path.parent.mkdir(parents=True, exist_ok=True)
        lines = path.read_text("utf-8").splitlines() if path.exists() and not fresh else []
        for line in lines:
            try:
                entry = json.loads(line)
            except ValueError:  # Cut short by an interruption: that result is made again.
                continue
            if entry["format"] > _FORMAT:
                raise RunError(f"{path} has a newer format, {entry['format']}. Use --fresh.")
            self[entry["key"]] = entry["result"]
        if fresh:
            path.unlink(missing_ok=True)

    def add(self, key: str, result: Any) -> None:
        with self.path.open("a", encoding="utf-8") as file:
            file.write("\n" + json.dumps({"format": _FORMAT, "key": key, "result": result}))
        self[key] = result


def fingerprint(*parts: Any) -> str:
    """A short name for settings and source files, so that stale results are never resumed."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, Path):
            for file in sorted(part.rglob("*.py")) if part.is_dir() else [part]:
                digest.update(file.read_bytes())
        else:
            digest.update(repr(part).encode())
    return digest.hexdigest()[:12]


def in_workers(work: Callable, jobs: Iterable, workers: int) -> Iterator[tuple[tuple, Any]]:
    """Each job with `work(*job)`, as they finish.

    A job is drawn only when a worker is free. None in place of a job waits for one that is running.
    """
    if workers == 1:
        yield from ((job, work(*job)) for job in jobs)
        return
    finished: queue.Queue = queue.Queue()

    def collect() -> tuple[tuple, Any]:
        item = finished.get()
        if isinstance(item, BaseException):
            raise item
        return item

    running = 0
    with _pool(workers) as pool:
        for job in jobs:
            if job is not None:
                pool.apply_async(_labelled, (work, job), {}, finished.put, finished.put)
                running += 1
            if running == workers or job is None:
                running -= 1
                yield collect()
        for _ in range(running):
            yield collect()


def _labelled(work: Callable, job: tuple) -> tuple[tuple, Any]:
    return job, work(*job)


def _pool(workers: int) -> Any:
    """Single-threaded workers that leave Ctrl-C to their parent."""
    added = [name for name in _THREAD_VARIABLES if name not in os.environ]
    os.environ.update(dict.fromkeys(added, "1"))
    try:
        context = multiprocessing.get_context("spawn")
        return context.Pool(workers, signal.signal, (signal.SIGINT, signal.SIG_IGN))
    finally:
        for name in added:
            del os.environ[name]


def progress() -> Progress:
    """A bar on standard error, so that standard output holds only the result."""
    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn())
    return Progress(*columns, console=Console(stderr=True), redirect_stdout=False)


def at_least(least: int) -> Callable[[str], int]:
    """An argparse type for whole numbers from `least` up."""

    def whole_number(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"must be at least {least}")
        return int(text)

    return whole_number


def add_resume_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--fresh", action="store_true", help="discard the results of earlier runs")
    parser.add_argument(
        "--runs", type=Path, default=ROOT / "benchmarks" / ".runs", help="where results are kept"
    )


def add_experiment_options(parser: argparse.ArgumentParser) -> None:
    add_resume_options(parser)
    parser.add_argument("--workers", type=at_least(1), default=min(2, os.cpu_count() or 1))
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")
    add_docs_option(parser, "the table and figure of paper.md in this folder (needs matplotlib)")


def add_docs_option(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument(
        "--docs", type=Path, nargs="?", const=ROOT / "docs", help=f"also rewrite {what}"
    )


def exit_code(command: Callable[[], int | None], *expected: type[Exception]) -> int:
    """Run a command, turning Ctrl-C and a user's mistakes into a message."""
    try:
        return command() or 0
    except KeyboardInterrupt:
        print("Interrupted. The same command resumes the run.", file=sys.stderr)
        return 130
    except (RunError, OSError, *expected) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
