"""One timed job in a process of its own. It reads the job from its parent, and answers in JSON."""

import json
import os
import pickle
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.problem import SITE_SIZE, Problem, violation

SCHEDULES_UP_TO = 100_000
"""Larger fleets are timed as far as their optimal profile, since their schedules are streamed."""
REPEAT_SECONDS = 0.3
_LONG_SECONDS = 10.0


def peak_memory() -> float | None:
    """This process's largest resident size in GiB, on Linux. getrusage would count the parent's."""
    status = Path("/proc/self/status")
    match = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(match[1]) / 2**20 if match else None


def best_time(call: Callable[[], Any], *, least: int = 1) -> tuple[float, Any]:
    """The shortest of at least `least` runs that fill `REPEAT_SECONDS`, and the last result."""
    times: list[float] = []
    while len(times) < least or sum(times) < REPEAT_SECONDS:
        began = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - began)
    return min(times), result


def peer(ready: Callable[[], None], name: str, problem: Problem) -> dict:
    from benchmarks.peers import PEERS

    solve = PEERS[name].prepare(problem)
    ready()
    seconds, profile = best_time(solve)
    return {"seconds": seconds, "value": problem.value(profile)}


def _prepared(problem: Problem) -> Any:
    """The fleet. One with sites is put together as planning does it, in one table and one tree."""
    from flexsum import Fleet
    from flexsum.sets import FeasibleSet, Limit, LimitTree

    fleet = Fleet.from_windows(**problem.fleet)
    if problem.site_limits is None:
        return fleet.limited(upper=problem.limit) if np.isfinite(problem.limit) else fleet
    node, home = np.arange(len(problem.site_limits) + 1), 1 + np.arange(problem.size) // SITE_SIZE
    imports, exports = (
        Limit(np.append(problem.limit, problem.site_limits), {}),
        Limit(node + np.inf, {}),
    )
    return FeasibleSet(
        fleet._leaf, LimitTree(node, np.minimum(node - 1, 0), home, imports, exports, node == 0)
    )


def _solve_once(problem: Problem) -> tuple[dict, Any]:
    import flexsum as fx
    from flexsum import solvers
    from flexsum.solvers.tariffs import Tariff

    flat = fx.Tracking(np.zeros(len(problem.price)))
    objective = {"peak": fx.Peak(), "flat": flat}.get(problem.goal, problem.price)
    began = time.perf_counter()
    fleet = _prepared(problem)
    built = time.perf_counter()
    if problem.goal == "split":
        schedules = fx.disaggregate(fleet, problem.target)
        solved = ended = resumed = time.perf_counter()
        memory = peak_memory()
        profile, gap, method = schedules.sum(axis=0), 0.0, "split"
    else:
        if problem.site_limits is None:
            solution = fx.minimize(fleet, objective, C=problem.C, d=problem.d)
        else:
            solution = solvers.solve(
                solvers.Problem(fleet, Tariff.linear(objective)), solvers.Options()
            )
        solved = time.perf_counter()
        memory, long = peak_memory(), len(problem.price) > 1000
        resumed = time.perf_counter()
        schedules = solution.schedules(sparse=long) if problem.size <= SCHEDULES_UP_TO else None
        ended = time.perf_counter()
        profile, gap, method = solution.profile, solution.gap, solution.method
    times = {"to_profile": solved - began, "solve": solved - built}
    times["seconds"] = times["to_profile"] + ended - resumed
    return times | {
        "gib": memory,
        "value": problem.value(profile),
        "gap": gap,
        "method": method,
    }, schedules


def flexsum(ready: Callable[[], None], problem: Problem) -> dict:
    """The best of several runs. A first run stands alone if it is long and compiles nothing."""
    from flexsum import kernels

    ready()
    compiled = []
    with kernels.on_compile(lambda *what: compiled.append(what)):
        first, schedules = _solve_once(problem)
    results = [first]
    if compiled or first["seconds"] < _LONG_SECONDS:
        best_time(lambda: results.append(_solve_once(problem)[0]), least=3)
    broken = None if schedules is None else violation(problem, schedules)
    best = min(results, key=lambda result: result["seconds"])
    return best | {"gib": None if compiled else first["gib"], "violation": broken}


def unit(ready: Callable[[], None], count: int) -> dict:
    """numpy.cumsum over `count` doubles."""
    values = np.ones(count)
    ready()
    return {"seconds": best_time(lambda: np.cumsum(values), least=3)[0]}


def command(ready: Callable[[], None], arguments: list[str]) -> dict:
    """One run of the command line, imports included."""
    ready()
    began = time.perf_counter()
    from flexsum.cli import main

    sys.argv = ["flexsum", *arguments]
    try:
        code = main()
    except SystemExit as stop:
        code = stop.code
    if code:
        raise RuntimeError(f"flexsum ended with exit code {code}")
    heavy = [name for name in ("numba", "pandas") if name in sys.modules]
    return {"seconds": time.perf_counter() - began, "gib": peak_memory(), "imports": heavy}


def _serve() -> None:
    channel = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # Whatever a solver prints stays out of the answer.
    job, arguments = pickle.load(sys.stdin.buffer)
    try:
        result = job(lambda: print(file=channel), *arguments)
    except Exception as error:  # One solver's failure is a result, and the run goes on.
        result = {"failed": f"{type(error).__name__}: {error}"}
    print(json.dumps(result), file=channel)


if __name__ == "__main__":
    _serve()
