"""Time flexsum beside its peers, check that the optima agree, and write docs/performance.md."""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import flexsum as fx
from benchmarks import pages, runs
from benchmarks.problem import Problem

from . import _extras, _page, _race, _worker, _workloads
from ._cases import CASES, MILLION, trondheim

NAMES = ("workloads", *CASES, "trondheim", "sweep", "compact", "files", "start")
_PACKAGES = ("flexsum", "numpy", "numba", "highspy", "clarabel", "ortools")
_COMMANDS = ("workloads", "files", "start", "trondheim_command")


def contest(problem: Problem, seconds: float, earlier: dict, growth: float = 1.0) -> dict:
    row = {"devices": problem.size, "steps": len(problem.price), "flexsum": _race.flexsum(problem)}
    return row | {"peers": _race.race(problem, earlier, growth, seconds)}


def measure_case(name: str, size: int, seconds: float, journal: runs.Journal) -> dict:
    case = CASES[name]
    problem = case.make(size)
    smaller = max((other for other in case.sizes if other < size), default=size)
    earlier = journal[f"{name}/{smaller}"]["peers"] if smaller < size else {}
    row = contest(problem, seconds, earlier, size / smaller)
    if size == MILLION:
        count = size * len(problem.price)
        row["unit"] = _race.isolated(_worker.unit, count, seconds=_race.OWN_SECONDS)
        if case.threaded:
            row["one_thread"] = _race.flexsum(problem, threads=1)
    return row


def jobs(options: argparse.Namespace, journal: runs.Journal) -> dict[str, Callable[[], dict]]:
    """The chosen measurements by their keys in the journal, small before large within a case."""
    sized = {
        name: (partial(measure_case, name, seconds=options.seconds, journal=journal), case.sizes)
        for name, case in CASES.items()
    }
    sized["sweep"] = _extras.sweep, [100_000]
    sized["compact"] = _extras.compact, [100_000, MILLION]
    sized["files"] = _extras.files, [1_000, MILLION]
    chosen: dict[str, Callable[[], dict]] = {
        f"{name}/{size}": partial(measure, size)
        for name, (measure, sizes) in sized.items()
        for size in sizes
        if name in options.only and size <= options.largest
    }
    real = _workloads.of_log(*options.trondheim) if options.trondheim else {}
    for name, workload in (_workloads.WORKLOADS | real).items():
        if "workloads" in options.only:
            chosen[f"workloads/{name}"] = lambda name=name, own=workload: _workloads.measure(
                name, own, journal.get(f"workloads/{own.after}")
            )
    if "trondheim" in options.only and options.trondheim:
        chosen["trondheim"] = lambda: contest(trondheim(*options.trondheim), options.seconds, {})
        chosen["trondheim_command"] = partial(_extras.trondheim_command, *options.trondheim)
    if "start" in options.only:
        chosen["start"] = _extras.start_up
    return chosen


def version(key: str) -> str:
    """A fingerprint of the code that a measurement runs."""
    package = Path(fx.__file__).parent
    if key.split("/")[0] in _COMMANDS:
        return runs.fingerprint(package)
    return runs.fingerprint(*(package / layer for layer in ("kernels", "sets", "solvers")))


def run(options: argparse.Namespace) -> int:
    if not options.no_docs:
        pages.check_writable(options.docs / "performance.md", *_page.SECTIONS)
    for path in options.trondheim or ():
        path.stat()
    journal = runs.Journal(options.runs / "performance.jsonl")
    chosen = jobs(options, journal)
    if options.fresh:
        for key in chosen.keys() & journal.keys():
            journal.add(key, None)
    left = [key for key in chosen if (journal.get(key) or {}).get("version") != version(key)]
    with runs.progress() as bar:
        task = bar.add_task("", total=len(chosen), completed=len(chosen) - len(left))
        for key in left:
            bar.update(task, description=key)
            about = {"version": version(key), "machine": pages.machine(*_PACKAGES)}
            journal.add(key, chosen[key]() | about)
            bar.advance(task)

    results = {key: row for key, row in journal.items() if row}
    print("\n\n".join([_page.targets(results), *_page.sections(results).values()]))
    if not options.no_docs:
        _page.write(results, options.docs)
    raced = [key for key in chosen if "flexsum" in results[key]]
    wrong = [f"{key}: {fault}" for key in raced for fault in _race.faults(results[key])]
    planned = [key for key in chosen if "plan" in results[key]]
    wrong += [f"{key}: {fault}" for key in planned for fault in _workloads.faults(results[key])]
    wrong += [f"{key}: {results[key]['failed']}" for key in chosen if "failed" in results[key]]
    for fault in wrong:
        print(f"Fault in {fault}", file=sys.stderr)
    return 1 if wrong else 0


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.performance", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=NAMES, default=NAMES, metavar="CASE", help=", ".join(NAMES))
    add("--largest", type=runs.at_least(10), default=MILLION, help="leave out larger sizes")
    add("--seconds", type=runs.at_least(1), default=20, help="the most that a peer may take")
    add("--trondheim", type=Path, nargs=2, metavar=("LOG", "PRICES"), help="that case's two files")
    add("--docs", type=Path, default=runs.ROOT / "docs", help="the folder of performance.md")
    add("--no-docs", action="store_true", help="only print the tables")
    runs.add_resume_options(parser)
    options = parser.parse_args(arguments)
    return runs.exit_code(lambda: run(options), fx.InputError)


if __name__ == "__main__":
    sys.exit(main())
