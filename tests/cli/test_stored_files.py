import csv
import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from pytest import approx

import flexsum as fx
from flexsum.common.tables import TEXT
from flexsum.io.store._tables import column_kinds, read_csv, round_noise, write_csv
from tests.cli.support import DEPOT, PRICES, contents, ev, price_series, run

FORMAT_1 = Path(__file__).parents[1] / "released" / "format_1"
NAMES = ["=1+1", "+47", "-x", "@me", "'=a", "'", "<b>&", 'a,"b";c', "NA", "007", "1e3", "Bjørn 车"]


@pytest.fixture(scope="module")
def plan():
    rows = [ev(name, 0.25, 3, 4, 3, group=name, transaction="007") for name in NAMES]
    devices = pd.DataFrame([*rows, ev("short", 0, 1, 1, 5, group="NA")])
    prices = price_series([0.3, 0.1, 0.2])
    return fx.schedule(devices, prices, tz="Europe/Oslo", limit=30, group_limit=2)


def plain(table):
    return table.astype(object).where(table.notna(), None).to_dict("list")


@pytest.mark.parametrize("parquet", [False, True])
def test_a_saved_plan_opens_as_it_was(plan, parquet):
    fx.save_plan(plan, "out", parquet=parquet, report=False)
    again = fx.load_plan("out")
    assert (again.summary, again.settings) == (plan.summary, plan.settings)
    for name in ("profile", "schedules", "devices", "problems", "limits", "groups", "envelope"):
        old, new = plain(getattr(plan, name)), plain(getattr(again, name))
        assert list(new) == list(old)
        for column, values in old.items():
            numbers = all(isinstance(value, float) for value in values)
            assert new[column] == (approx(values) if numbers else values), (name, column)
    assert str(again.profile["time"].dt.tz) == "Europe/Oslo"
    fx.save_plan(again, "out")
    assert len(pd.read_csv("out/schedules.csv")) == len(plan.schedules)


def test_no_cell_is_a_formula_and_the_devices_read_back_as_a_fleet(plan):
    fx.save_plan(plan, "out", report=False)
    for file in Path("out").glob("*.csv"):
        with file.open(encoding="utf-8", newline="") as lines:
            for cell in (cell for row in csv.reader(lines) for cell in row):
                if cell.startswith(tuple("=+-@")):
                    assert np.isfinite(float(cell)) and cell[0] == "-"
    fleet = fx.read_fleet("out/devices.csv")
    assert fleet["id"].tolist() == [*NAMES, "short"]
    assert fleet["group"].tolist()[:8] == NAMES[:8]


@given(
    st.lists(
        st.tuples(
            st.none() | st.text("=+-@'\"\t\r\n ,;aNé0", min_size=1),
            st.floats(),
            st.none() | st.integers(0, 4 * 10**15),
        )
    ),
    st.sampled_from(["UTC", "America/St_Johns", "Asia/Kathmandu"]),
)
def test_any_table_survives_a_csv_file(rows, zone):
    text, numbers, times = ([row[i] for row in rows] for i in range(3))
    table = pd.DataFrame({"text": pd.Series(text, dtype=TEXT), "number": np.array(numbers)})
    table["time"] = pd.DatetimeIndex(np.array(times, "datetime64[us]"), tz="UTC").tz_convert(zone)
    write_csv(Path("table.csv"), table.columns, [table[:1], table[1:]])
    again = read_csv(Path("table.csv"), column_kinds(table))
    again["time"] = again["time"].dt.tz_convert(zone).dt.as_unit("us")
    assert_frame_equal(again, table, check_exact=True)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_rounding_follows_the_scale(scale):
    table = round_noise(pd.DataFrame({"kw": np.array([1 / 3, -1e-17]) * scale}))
    assert table["kw"].tolist() == [approx(scale / 3, rel=1e-11, abs=0), 0]


def test_other_files_stay_and_stale_ones_go(plan):
    fx.save_plan(plan, "out")
    Path("out/notes.txt").write_text("mine")
    fx.save_plan(plan, "out", parquet=True, report=False)
    found = contents("out")
    assert found["notes.txt"] == b"mine"
    assert set(found) == {"notes.txt", *json.loads(found["plan.json"])["files"]}
    assert not {"schedules.csv", "report.html"} & set(found)


@pytest.mark.parametrize("name", ["devices.csv", "plan.json", "report.html"])
def test_a_foreign_file_is_never_replaced(name):
    shutil.copy(DEPOT, name)
    before = contents(".")
    result = run("schedule", DEPOT, "--prices", PRICES, "--out", ".")
    assert result.code == 2
    assert name in result.err
    assert contents(".") == before


def test_a_manifest_cannot_have_files_outside_its_folder_removed(plan):
    Path("mine.txt").write_text("mine")
    Path("out").mkdir()
    files = ["plan.json", "../mine.txt", str(Path("mine.txt").absolute())]
    Path("out/plan.json").write_text(json.dumps({"written_by": "flexsum", "files": files}))
    fx.save_plan(plan, "out", report=False)
    assert Path("mine.txt").read_text() == "mine"


def test_a_file_is_no_output_folder(plan):
    Path("taken").write_text("mine")
    for folder in ("taken", "taken/below"):
        with pytest.raises(fx.InputError, match="not a folder"):
            fx.save_plan(plan, folder)


@pytest.mark.parametrize("failing", [1, 5, 11])
def test_a_failed_move_puts_the_earlier_files_back(plan, failing, monkeypatch):
    shutil.copytree(FORMAT_1 / "plan", "out")
    before, replace, calls = contents("."), os.replace, []

    def flaky(source, target):
        calls.append(source)
        if len(calls) == failing:
            raise PermissionError(13, "In use")
        replace(source, target)

    monkeypatch.setattr(os, "replace", flaky)
    with pytest.raises(fx.InputError, match="In use"):
        fx.save_plan(plan, "out", report=False)
    assert contents(".") == before


def test_ctrl_c_during_the_moves_waits_for_the_last(plan, monkeypatch):
    fx.save_plan(plan, "whole", report=False)
    replace = os.replace
    monkeypatch.setattr(os, "replace", lambda *a: (signal.raise_signal(signal.SIGINT), replace(*a)))
    with pytest.raises(KeyboardInterrupt):
        fx.save_plan(plan, "out", report=False)
    assert contents("out") == contents("whole")


@pytest.mark.parametrize(
    ("name", "damage", "words"),
    [
        ("plan.json", lambda text: text.replace('"format": 1', '"format": 2'), "Upgrade"),
        ("plan.json", lambda text: text[:50], "plan.json"),
        ("plan.json", lambda text: "[]", "plan.json"),
        ("plan.json", lambda text: text.replace('"settings"', '"other"'), "settings"),
        ("plan.json", None, "no plan.json"),
        ("summary.json", None, "summary.json"),
        ("devices.csv", lambda text: text.replace("arrival", "came"), "arrival"),
        ("profile.csv", lambda text: "", "profile.csv"),
        ("schedules.csv", lambda text: text[: text.rindex("B")], "5 lines"),
        ("schedules.csv", lambda text: text.replace(",2\n", ",two\n"), "schedules.csv"),
        ("schedules.csv", lambda text: text.replace("B,", "C,"), "one line for each"),
        ("schedules.csv", None, "schedules.csv"),
    ],
)
def test_a_damaged_or_newer_plan_is_refused(name, damage, words):
    file = Path(shutil.copytree(FORMAT_1 / "plan", "out"), name)
    if damage:
        file.write_text(damage(file.read_text()))
    else:
        file.unlink()
    result = run("ocpp", "out")
    assert (result.code, result.out) == (2, "")
    assert words in result.err


def test_a_damaged_newer_or_pickled_compact_file_is_refused():
    with np.load(FORMAT_1 / "compact.npz") as stored:
        arrays = dict(stored)
    np.savez("newer.npz", **arrays | {"format": 2})
    np.savez("pickled.npz", **arrays | {"fleet/extra": np.array([{}], object)})
    np.savez("empty.npz", format=1)
    np.savez("foreign.npz", x=1)
    Path("cut.npz").write_bytes((FORMAT_1 / "compact.npz").read_bytes()[:-40])
    for name in ("newer", "pickled", "empty", "foreign", "cut", "absent"):
        with pytest.raises(fx.InputError, match=f"{name}.npz"):
            fx.load_compact(f"{name}.npz")
