"""What release 0.1.0 stored, in format_1, opens whole."""

import json
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import flexsum as fx
from flexsum.integrations.ocpp import charging_profiles
from tests.released.fleet import results

STORED = Path(__file__).with_name("format_1")
PLANS = ["plan", "parquet", "replay", "offer/down-1", "offer/down", "offer/cap"]
FILES = {"envelope": "flexibility"}


def cells(table):
    """By column, with times as ISO 8601, None for an empty cell, and no guarding apostrophe."""

    def plain(cell):
        if isinstance(cell, pd.Timestamp):
            return cell.isoformat()
        return cell.removeprefix("'") if isinstance(cell, str) else None if pd.isna(cell) else cell

    return {name: [plain(cell) for cell in table[name]] for name in table}


@pytest.mark.parametrize("name", PLANS)
def test_a_plan_gives_every_stored_cell(name):
    folder = STORED / name
    plan, manifest = fx.load_plan(folder), json.loads((folder / "plan.json").read_text())
    assert plan.summary == json.loads((folder / "summary.json").read_text())
    assert plan.settings == manifest["settings"]
    stored = {"limits": pd.DataFrame(manifest["limits"])}
    for table in ("profile", "devices", "problems", "groups", "envelope", "schedules"):
        (file,) = folder.glob(f"{FILES.get(table, table)}.*")
        stored[table] = pd.read_csv(file) if file.suffix == ".csv" else pd.read_parquet(file)
    for table, expected in stored.items():
        found = cells(getattr(plan, table))
        for column, values in cells(expected).items():
            assert found[column] == approx(values), (table, column)


@pytest.mark.parametrize("name", PLANS)
def test_a_plan_is_drawn_and_stored_again(name, tmp_path):
    plan = fx.load_plan(STORED / name)
    fx.save_plan(plan, tmp_path)
    assert b"Shortfall" in (tmp_path / "report.html").read_bytes()
    pd.testing.assert_frame_equal(fx.load_plan(tmp_path).schedules, plan.schedules)


def test_a_plan_becomes_charging_profiles():
    plan = fx.load_plan(STORED / "plan")
    assert plan.schedules["power_kw"].tolist() == [1, 0, 2, 1, 1, 1]
    assert charging_profiles(plan).requests[1]["payload"]["connectorId"] == 2


@pytest.mark.parametrize(
    ("name", "cheapest"), [("compact.npz", [1, 1, 4]), ("aggregate", [1, 1, 3])]
)
def test_a_compact_form_is_the_same_set(name, cheapest):
    assert fx.load_compact(STORED / name).vertex([0.2, 0.9, 0.1]).tolist() == approx(cheapest)


def test_today_writes_every_file_key_and_column_that_was_written_then(tmp_path):
    for name, result in results().items():
        if name == "aggregate":
            fx.save_aggregate(result, tmp_path / name)
        else:
            fx.save_plan(result, tmp_path / name, parquet=name == "parquet", report=False)
        for then in (STORED / name).rglob("*.*"):
            now = tmp_path / then.relative_to(STORED)
            assert now.is_file()
            if then.suffix == ".json":
                assert json.loads(then.read_text()).keys() <= json.loads(now.read_text()).keys()
            elif then.suffix == ".csv":
                assert set(pd.read_csv(then)) <= set(pd.read_csv(now)), then
