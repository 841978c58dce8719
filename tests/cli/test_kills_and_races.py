"""Writers that are killed at every step, writers side by side, and readers among them."""

import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import flexsum as fx
from flexsum.io import check_plan_folder, save_table
from flexsum.io.store import _lock
from tests.cli.support import at, contents, ev, price_series

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and SIGKILL")
CHANGES = ("replace", "rmdir", "unlink")
PLAN_IN = {"plan": "", "replay": "", "offer": "cap"}


def result_of(kind, energy):
    """Results for different ``energy`` have files of the same length, with other figures."""
    cars = pd.DataFrame([ev("A", 0, 3, 4, energy)])
    more = {"window": (at(0), at(1)), "ladder": 1} if kind == "offer" else {}
    verb = getattr(fx, "schedule" if kind == "plan" else kind)
    return verb(cars, price_series([0.2, 0.9, 0.1]), step="1h", **more)


def save(result, folder, parquet=False):
    if hasattr(result, "compact"):
        fx.save_aggregate(result, folder)
    else:
        fx.save_plan(result, folder, parquet=parquet, report=False)


def energy_in(kind, folder):
    """The energy of what opens, which all of its parts must agree on."""
    if kind == "aggregate":
        return fx.load_compact(folder).max_energy(range(3))
    plan = fx.load_plan(Path(folder, PLAN_IN[kind]))
    tables = plan.profile["power_kw"], plan.devices["delivered_kwh"], plan.schedules["power_kw"]
    (energy,) = {plan.summary["energy_kwh"], *(column.sum() for column in tables)}
    return energy


def visible(folder):
    return {name: data for name, data in contents(folder).items() if not name.startswith(".")}


def fork(work):
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        if pid := os.fork():
            return pid
    try:
        work()
        os._exit(0)
    finally:
        os._exit(1)


def killed_at(step, work, changes=CHANGES):
    """Run ``work`` in a process that gets SIGKILL before its n-th change. False if it ends."""

    def doomed():
        count = itertools.count()

        def counted(change):
            def run(path, *more, **keywords):
                # Changes inside a draft are all alike, so only those of the swap are counted.
                inside = ".flexsum-draft-" in str(Path(path).parent) or "dir_fd" in keywords
                if not inside and next(count) == step:
                    os.kill(os.getpid(), signal.SIGKILL)
                return change(path, *more, **keywords)

            return run

        for name in changes:
            setattr(os, name, counted(getattr(os, name)))
        work()

    code = os.waitstatus_to_exitcode(os.waitpid(fork(doomed), 0)[1])
    assert code in (0, -signal.SIGKILL)
    return code != 0


def prepared(kind):
    """Three results. Their folders, as undisturbed runs write them, are 1, 2 and 3."""
    results = {energy: result_of(kind, energy) for energy in (1, 2, 3)}
    for energy, result in results.items():
        save(result, str(energy), parquet=energy == 2)
        Path(str(energy), "notes.txt").write_text("mine")
    return results


def start_from(folder):
    shutil.rmtree("out", ignore_errors=True)
    shutil.copytree(folder, "out")


@needs_fork
@pytest.mark.parametrize("kind", ["plan", "offer", "aggregate"])
def test_after_a_kill_at_any_step_one_whole_run_opens_and_the_next_works(kind):
    results, seen = prepared(kind), []
    runs = [contents("1"), contents("2")]
    for step in itertools.count():
        start_from("1")
        if not killed_at(step, lambda: save(results[2], "out", parquet=True)):
            break
        assert any(visible("out").items() <= run.items() for run in runs), "a mixture of two runs"
        shutil.copytree("out", "read")
        seen.append(energy_in(kind, "read"))
        assert visible("read") == contents(f"{seen[-1]:g}")
        shutil.rmtree("read")
        check_plan_folder(Path("out"))
        save(results[3], "out")
        assert contents("out") == contents("3")
    assert seen == sorted(seen) and set(seen) == {1, 2}
    assert len(seen) > len(runs[1])


@needs_fork
def test_a_kill_while_the_work_of_a_killed_run_is_finished_loses_nothing():
    results = prepared("plan")
    start_from("1")
    assert killed_at(1, lambda: save(results[2], "out", parquet=True), ["replace"])
    kills = 0
    while killed_at(1, lambda: fx.load_plan("out"), ["replace"]):
        kills += 1
    assert kills > 10
    assert contents("out") == contents("2")


@needs_fork
def test_a_first_run_that_is_killed_leaves_nothing_that_is_refused():
    results = prepared("plan")
    Path("3/notes.txt").unlink()
    for step in itertools.count():
        shutil.rmtree("out", ignore_errors=True)
        if not killed_at(step, lambda: save(results[2], "out")):
            break
        save(results[3], "out")
        assert contents("out") == contents("3")
    assert step > 8


@needs_fork
def test_a_file_made_after_the_kill_is_not_replaced():
    results = prepared("plan")
    start_from("1")
    assert killed_at(9, lambda: save(results[3], "out"), ["replace"])
    assert not Path("out/summary.json").exists()
    Path("out/summary.json").write_text("mine")
    for attempt in (lambda: fx.load_plan("out"), lambda: save(results[2], "out")):
        with pytest.raises(fx.InputError, match=r"summary\.json is in the way"):
            attempt()
    assert Path("out/summary.json").read_text() == "mine"
    Path("out/summary.json").unlink()
    assert energy_in("plan", "out") == 3


@pytest.mark.parametrize(
    "listing", ["", {"leaving": ["../mine.txt"]}, {"leaving": ["up/mine.txt"]}]
)
def test_a_damaged_list_of_moves_moves_nothing(listing):
    Path("out/.flexsum-swap/old").mkdir(parents=True)
    Path("out/up").symlink_to("..")
    Path("out/.flexsum-swap/moves.json").write_text(
        json.dumps(listing and listing | {"arriving": []})
    )
    Path("mine.txt").write_text("mine")
    with pytest.raises(fx.InputError, match="is damaged"):
        fx.load_plan("out")
    assert Path("mine.txt").read_text() == "mine"


def test_if_undoing_fails_too_no_file_is_lost(monkeypatch):
    results, replace, calls = prepared("plan"), os.replace, itertools.count()
    start_from("1")

    def failing(source, target):
        if next(calls) > 3:
            raise OSError(5, "Input/output error")
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", failing)
        with pytest.raises(fx.InputError, match="Input/output error"):
            save(results[3], "out")
        with pytest.raises(fx.InputError, match="stopped halfway"):
            fx.load_plan("out")
    assert energy_in("plan", "out") == 3


@needs_fork
@pytest.mark.parametrize("kind", ["plan", "offer", "aggregate"])
def test_writers_side_by_side_all_succeed_and_a_reader_sees_whole_runs(kind):
    results = prepared(kind)
    start_from("1")

    def write(energy):
        for _ in range(3):
            check_plan_folder(Path("out"))
            save(results[energy], "out", parquet=energy == 2)

    running = {fork(lambda n=number: write(1 + n % 3)) for number in range(9)}
    codes = []
    while running:
        try:
            assert energy_in(kind, "out") in results
        except fx.InputError as error:
            assert "since this plan was opened" in str(error)
        for pid in list(running):
            if (ended := os.waitpid(pid, os.WNOHANG))[0]:
                running.remove(pid)
                codes.append(ended[1])
    assert codes == [0] * 9
    assert contents("out") == contents(f"{energy_in(kind, 'out'):g}")


def test_threads_take_turns_in_a_folder_that_none_of_them_found():
    results = prepared("plan")
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda n: save(results[1 + n % 2 * 2], "new/out"), range(12)))
    Path("new/out/notes.txt").write_text("mine")
    assert contents("new/out") == contents(f"{energy_in('plan', 'new/out'):g}")


def test_of_several_writers_of_one_new_table_exactly_one_succeeds():
    def write(number):
        try:
            save_table(pd.DataFrame({"writer": [number]}), Path("nearest.csv"))
        except fx.InputError:
            return None
        return number

    with ThreadPoolExecutor(8) as pool:
        (winner,) = set(pool.map(write, range(8))) - {None}
    assert contents(".") == {"nearest.csv": f"writer\n{winner}\n".encode()}


@pytest.mark.parametrize("step", range(1, 5))
def test_a_swap_in_the_middle_of_reading_is_noticed(step, monkeypatch):
    from flexsum.io.store import _plan

    results, read_csv, calls = prepared("plan"), _plan.read_csv, itertools.count(1)
    start_from("1")

    def overtaken(*arguments):
        if next(calls) == step:
            save(results[3], "out")
        return read_csv(*arguments)

    monkeypatch.setattr(_plan, "read_csv", overtaken)
    assert energy_in("plan", "out") == 3


@pytest.mark.parametrize("kind", PLAN_IN)
@pytest.mark.parametrize(("first", "second"), [(False, False), (True, True), (False, True)])
def test_an_opened_plan_never_gives_another_runs_schedules(kind, first, second):
    save(result_of(kind, 1), "out", first)
    used, unused = (fx.load_plan(Path("out", PLAN_IN[kind])) for _ in range(2))
    next(used.schedule_chunks())
    save(result_of(kind, 2), "out", second)
    assert used.schedules["power_kw"].sum() == 1
    for use in (lambda: unused.schedules, lambda: fx.save_plan(unused, "copy")):
        with pytest.raises(fx.InputError, match="since this plan was opened"):
            use()
    assert unused.summary["energy_kwh"] == 1


def test_a_plan_is_saved_over_the_folder_that_it_came_from():
    save(result_of("plan", 1), "out")
    plan = fx.load_plan("out")
    save(plan, "out", parquet=True)
    assert plan.schedules["power_kw"].sum() == energy_in("plan", "out") == 1


def test_a_writer_that_never_ends_is_named_and_its_death_frees_the_folder(monkeypatch):
    plan = result_of("plan", 1)
    program = (
        "import pathlib, sys; from flexsum.io.store._lock import locked\n"
        "with locked(pathlib.Path('out')): print(flush=True); sys.stdin.read()"
    )
    monkeypatch.setattr(_lock, "_WAIT_SECONDS", 0.1)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as holder:
        try:
            assert holder.stdout.readline()
            with pytest.raises(fx.InputError, match="Another run has been writing to out"):
                save(plan, "out")
        finally:
            holder.kill()
    save(plan, "out")
    assert contents("out") == visible("out")
