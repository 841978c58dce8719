"""`flexsum compile` leaves nothing for later runs to compile."""

import importlib
import json
import pkgutil
import subprocess
import sys
import types
from pathlib import Path

from numba.core.dispatcher import Dispatcher

import flexsum as fx
from flexsum import _warm_up
from flexsum.kernels import _cache
from tests.cli.support import DEPOT, PRICES, run


def kernels():
    """Every compiled function of the package."""
    found = set()
    for module in pkgutil.walk_packages(fx.__path__, "flexsum."):
        if "flexsum.kernels" in Path(module.module_finder.find_spec(module.name).origin).read_text(
            "utf-8"
        ):
            members = vars(importlib.import_module(module.name)).values()
            found |= {member for member in members if isinstance(member, Dispatcher)}
    return found


def callees(kernel):
    names, scope = kernel.py_func.__code__.co_names, kernel.py_func.__globals__
    named = [scope.get(name) for name in names]
    modules = [member for member in named if isinstance(member, types.ModuleType)]
    named += [vars(module).get(name) for module in modules for name in names]
    return {member for member in named if isinstance(member, Dispatcher)}


def main():
    """In a fresh process: print the kernels that `compile` misses, and what later runs add."""
    every = kernels()
    assert len(every) > 50 and run("compile").code == 0
    built = {kernel: len(kernel.signatures) for kernel in every}
    reached = {kernel for kernel in every if built[kernel]}
    while more := set().union(*map(callees, reached)) - reached:  # compiled into their callers
        reached |= more
    example = DEPOT, "--prices", PRICES, "--limit", 200
    window = "--window", "2026-01-13T17:00", "2026-01-13T19:00"
    for command in (("schedule", "--out", "out"), ("offer", *window), ("replay",)):
        assert run(*command, *example).code == 0
    added = {kernel for kernel in every if len(kernel.signatures) > built[kernel]}
    print(json.dumps([sorted(k.__name__ for k in some) for some in (every - reached, added)]))


def test_no_kernel_is_missed():
    root = str(Path(__file__).parents[2])
    program = (
        f"import sys; sys.path.insert(0, {root!r}); import tests.cli.test_compile as t; t.main()"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == [[], []]


def test_a_cache_that_cannot_be_written_is_a_failure(monkeypatch):
    monkeypatch.setattr(_warm_up, "STEPS", {"one": _cache._warn_of_no_cache.__wrapped__})
    result = run("compile")
    assert (result.code, result.out) == (2, "")
    assert "NUMBA_CACHE_DIR" in result.err
