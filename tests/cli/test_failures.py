import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import flexsum as fx
from tests.cli.support import DEPOT, PRICES, contents, ev, hourly, run, write

EXAMPLE = ("schedule", DEPOT, "--prices", PRICES)
COMMANDS = ["schedule", "split", "offer", "aggregate", "replay", "ocpp", "inspect"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("schedule", "absent.csv", "--prices", PRICES), "absent.csv"),
        (("schedule", DEPOT), "--prices"),
        (("schedule", PRICES, "--prices", DEPOT), "prices.csv"),
        (("schedule", ".", "--prices", PRICES), "Cannot read"),
        ((*EXAMPLE, "--limit", "many"), "--limit"),
        ((*EXAMPLE, "--limit", "nan"), "limit"),
        ((*EXAMPLE, "--tz", "Mars/Olympus"), "Mars/Olympus"),
        ((*EXAMPLE, "--step", "soon"), "soon"),
        ((*EXAMPLE, "--from", "whenever"), "whenever"),
        ((*EXAMPLE, "--objective", "fame"), "fame"),
        ((*EXAMPLE, "--column", "arrival"), "--column"),
        ((*EXAMPLE, "--price-where", "a=1", "--price-where", "a=2"), "twice"),
        ((*EXAMPLE, "--export-prices", "absent.csv"), "absent.csv"),
        (("offer", DEPOT, "--window", "2026-01-13", "2026-01-14", "--baseline", "low"), "cheapest"),
        (("split", DEPOT), "--target"),
    ],
)
def test_bad_input_is_exit_2_with_its_cause(arguments, words):
    result = run(*arguments, "--json", "--out", "out")
    assert (result.code, result.out) == (2, "")
    assert words in result.err
    assert not contents(".")


def test_a_fixed_load_above_the_limit_is_exit_3():
    write("fleet.csv", [{"id": "plant", "kind": "load", "profile": "load_kw"}])
    write("load.csv", hourly([1, 6000, 1], "load_kw"))
    options = ("--profiles", "load.csv", "--step", "1h", "--limit", 20, "--out", "out")
    result = run("schedule", "fleet.csv", "--prices", write("p.csv", hourly([1, 1, 1])), *options)
    assert result.code == 3
    assert re.search("5,?980", result.err)
    assert not Path("out").exists()


def test_a_shortfall_fails_only_when_strict():
    command = ("schedule", write("fleet.csv", [ev("slow", 0, 2, 1, 5)]), "--prices", PRICES)
    assert run(*command, "--json").json["status"] == "short"
    result = run(*command, "--strict")
    assert result.code == 3
    assert "slow" in result.err


@pytest.mark.parametrize(
    ("error", "code"),
    [(fx.Unsolved("no time"), 4), (MemoryError(), 4), (KeyboardInterrupt(), 130), (KeyError(), 1)],
)
def test_other_failures_have_a_code_and_no_traceback(error, code, monkeypatch):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(fx, "schedule", fail)
    result = run(*EXAMPLE)
    assert (result.code, result.out) == (code, "")
    assert 1 <= len(result.err.splitlines()) <= 2


def test_ctrl_c_while_writing_leaves_the_earlier_output(monkeypatch):
    assert run(*EXAMPLE, "--no-report", "--out", "old").code == 0
    before = contents(".")
    monkeypatch.setattr("flexsum.report.page", lambda _: signal.raise_signal(signal.SIGINT))
    for folder in ("old", "new/deeper"):
        assert run(*EXAMPLE, "--limit", 300, "--out", folder).code == 130
        assert contents(".") == before


def test_compiling_is_announced_once_on_standard_error(monkeypatch):
    import numba

    schedule = fx.schedule

    def compile_first(*arguments, **keywords):
        numba.njit(lambda: 1)()
        numba.njit(lambda: 2)()
        return schedule(*arguments, **keywords)

    monkeypatch.setattr(fx, "schedule", compile_first)
    result = run(*EXAMPLE, "--json")
    assert result.json["status"] == "optimal"
    assert result.err.count("compiling") == 1


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "flexsum", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return set(re.findall(r"(?m)\| +([\w.]+)$", done.stderr))


def test_help_imports_nothing_heavy():
    modules = imported_by("schedule", "--help")
    assert "typer" in modules
    assert not modules & {"numba", "pandas", "numpy"}


def test_the_example_imports_no_library_that_it_does_not_use():
    modules = imported_by(*EXAMPLE, "--limit", 300, "--out", "out")
    assert "numba" in modules
    assert not modules & {"plotly", "highspy", "clarabel", "python_calamine", "scipy.optimize"}


@pytest.mark.parametrize("command", [(), *zip(COMMANDS)])
def test_help_shows_no_type_for_a_switch(command):
    shown = run(*command, "--help").out
    assert "--help" in shown and "bool" not in shown.lower()


@pytest.mark.parametrize("command", COMMANDS)
def test_the_manual_names_every_option(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    flags = set(re.findall(r"--[a-z-]+", run(command, "--help").out))
    manual = (DEPOT.parents[1] / "docs" / "cli.md").read_text(encoding="utf-8")
    assert len(flags) > 3
    assert not flags - set(re.findall(r"--[a-z-]+", manual))
