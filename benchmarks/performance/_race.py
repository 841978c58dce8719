"""Run flexsum and then each peer on one problem, one process at a time."""

import json
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from benchmarks.peers import PEERS
from benchmarks.problem import Problem
from benchmarks.runs import ROOT

from . import _worker

AGREEMENT = 1e-4
"""Peers stop on residuals of 1e-6, which leave their optimum less exact than that."""
FEASIBILITY = 1e-6
OWN_SECONDS = 180.0
_PATIENCE = 2.0
_LEAST_SECONDS = 2.0
_START_SECONDS = _worker.REPEAT_SECONDS + 0.2


def isolated(job: Callable, *arguments: Any, seconds: float, threads: int | None = None) -> dict:
    """The job's answer, or `{"over": seconds}` if it takes longer than that once it is ready."""
    environment = os.environ | ({"FLEXSUM_THREADS": str(threads)} if threads else {})
    line = [sys.executable, "-m", _worker.__name__]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(line, cwd=ROOT, env=environment, stderr=log, **pipes) as child,
    ):
        try:
            pickle.dump((job, arguments), child.stdin)
            child.stdin.close()
            answer = child.stdout.readline().strip()
            child.wait(seconds + _START_SECONDS)
            answer = answer or child.stdout.read()
        except subprocess.TimeoutExpired:
            return {"over": seconds}
        finally:
            child.kill()
        result = json.loads(answer) if answer else {"failed": f"exit code {child.returncode}"}
        if "failed" in result:
            log.seek(0)
            print(result["failed"], log.read()[-2000:].decode(errors="replace"), file=sys.stderr)
        return result


def flexsum(problem: Problem, threads: int | None = None) -> dict:
    result = isolated(_worker.flexsum, problem, seconds=OWN_SECONDS, threads=threads)
    if "seconds" in result and result["gib"] is None and _worker.peak_memory():
        # The compiler's memory is no part of the solve's, so run again from the cache.
        result = isolated(_worker.flexsum, problem, seconds=OWN_SECONDS, threads=threads)
    return result


def race(problem: Problem, earlier: dict, growth: float, seconds: float) -> dict[str, dict]:
    """Each peer's result, given its `earlier` one on a problem `growth` times smaller.

    A peer is stopped after `seconds`, or sooner once it has clearly lost to another. It is skipped
    if it would be stopped even if its time grew only in proportion to the problem.
    """

    def forecast(name: str) -> float:
        last = earlier.get(name, {})
        return growth * last.get("seconds", last.get("over", last.get("skipped", 0.0)))

    results: dict[str, dict] = {}
    for name in sorted((name for name in PEERS if PEERS[name].applies(problem)), key=forecast):
        times = [result["seconds"] for result in results.values() if "seconds" in result]
        allowed = min(seconds, max(_LEAST_SECONDS, _PATIENCE * min(times, default=seconds)))
        if find_spec(PEERS[name].package) is None:
            results[name] = {"absent": True}
        elif forecast(name) > allowed:
            results[name] = {"skipped": forecast(name)}
        else:
            results[name] = isolated(_worker.peer, name, problem, seconds=allowed)
    return results


def faults(row: dict) -> list[str]:
    """What is wrong with the answers in one row of results."""
    own = row["flexsum"]
    if "seconds" not in own:
        return [f"flexsum gave no answer ({own.get('failed', 'out of time')})"]
    found = []
    if not own["gap"] <= 1e-6:
        found.append(f"flexsum's gap is {own['gap']:.1e}")
    if own["violation"] is not None and not own["violation"] <= FEASIBILITY:
        found.append(f"flexsum's schedules break a constraint by {own['violation']:.1e}")
    for name, error in differences(row).items():
        if not error <= AGREEMENT:
            found.append(f"{PEERS[name].label} differs by {error:.1e}")
    if row.get("one_thread", own).get("value", own["value"]) != own["value"]:
        found.append("one thread gives another optimum")
    return found


def differences(row: dict) -> dict[str, float]:
    """The relative difference between flexsum's optimum and that of each peer that finished."""
    own = row["flexsum"].get("value")
    return {
        name: abs(result["value"] - own) / abs(own)
        for name, result in row["peers"].items()
        if "value" in result and own is not None
    }
