import json
import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest

from benchmarks import case_study, population, runs
from benchmarks.approximations import INNER, Devices
from tests.experiments.fleets import exact_cost, worst_breach

TINY = ["--evs", "4", "--households", "3", "--step", "120", "--workers", "1"]


@pytest.fixture
def price_file(tmp_path):
    times = pd.date_range("2022-11-01", periods=72, freq="h", tz="UTC")
    prices = 0.1 + 0.12 * np.sin(np.arange(72) / 3)
    pd.DataFrame({"time": times, "price_per_kwh": prices}).to_csv(tmp_path / "p.csv", index=False)
    return tmp_path / "p.csv"


@pytest.fixture
def study(tmp_path, capsys):
    def run(prices, *arguments):
        line = ["--prices", prices, "--runs", tmp_path / "runs", "--json", *TINY, *arguments]
        assert case_study.main(list(map(str, line))) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize("options", [[], ["--free-end"], ["--evs", 0], ["--households", 0]])
def test_the_exact_cost_lies_between_the_outer_and_all_others(study, price_file, options):
    totals = study(price_file, "--days", 2, *options)
    assert totals["summed_bounds"] <= totals["exact"] + 1e-9
    assert all(totals["exact"] <= totals[name] + 1e-9 for name in ["baseline", *INNER])
    assert 0 <= totals["undeliverable_kwh"] < totals["promised_kwh"]


def test_the_exact_cost_is_that_of_an_lp_at_the_prices_from_noon(study, price_file):
    price = pd.read_csv(price_file)["price_per_kwh"].to_numpy()[12:36].reshape(12, 2).mean(axis=1)
    devices = population.sample([0, 0], 12, 4, 3, False).devices()
    assert study(price_file, "--days", 1)["exact"] == pytest.approx(exact_cost(devices, price))


def test_a_run_resumes_but_not_with_other_settings(study, price_file, monkeypatch):
    first, solved, compare = study(price_file, "--days", 1), [], case_study.compare
    monkeypatch.setattr(case_study, "compare", lambda *job: solved.append(job) or compare(*job))
    assert study(price_file, "--days", 1) == first
    study(price_file, "--days", 2)
    assert len(solved) == 1
    assert study(price_file, "--days", 1, "--seed", 1)["baseline"] != first["baseline"]


def test_two_workers_give_the_same_totals(study, price_file):
    alone = study(price_file, "--days", 2)
    assert study(price_file, "--days", 2, "--workers", 2, "--fresh") == pytest.approx(alone)


def test_the_elexon_file_is_read_as_it_is(study, shared_data):
    path = shared_data / "prices" / "elexon_mid_2022.csv"
    rows = pd.read_csv(path).query("SETTLEMENT_DATE >= '2022-11-01'")
    traded = rows[rows["MARKET_INDEX_DATA_PROVIDER"].str.startswith("APX")]["MARKET_INDEX_PRICE"]
    price = traded.to_numpy()[24:72].reshape(12, 4).mean(axis=1) / 1000
    devices = population.sample([0, 0], 12, 4, 3, False).devices()
    totals = study(path, "--days", 1)
    assert (totals["exact"], totals["currency"]) == (
        pytest.approx(exact_cost(devices, price)),
        "GBP",
    )


def test_prices_that_end_too_soon_are_refused(price_file, tmp_path, capsys):
    assert case_study.main(["--prices", str(price_file), "--runs", str(tmp_path), *TINY]) == 2
    assert "24 hours from 2022-11-03 12:00" in capsys.readouterr().err


def test_a_file_of_november_alone_gives_29_days_and_says_so(capsys):
    prices = pd.Series(1.0, pd.date_range("2022-11-01", periods=720, freq="h", tz="UTC"))
    prices.attrs["end"] = pd.Timestamp("2022-12-01", tz="UTC")
    assert case_study.daily_prices(prices, date(2022, 11, 1), None, 24).shape == (29, 24)
    assert "last day is left out" in capsys.readouterr().err


def test_only_the_marked_section_of_the_page_is_rewritten(study, price_file, tmp_path):
    pytest.importorskip("matplotlib")
    before = shutil.copy(runs.ROOT / "docs" / "paper.md", tmp_path / "paper.md").read_text("utf-8")
    totals = study(price_file, "--days", 1, "--docs", tmp_path)
    after = (tmp_path / "paper.md").read_text("utf-8")
    assert f"| flexsum (exact) | {totals['exact']:,.2f} |" in after
    assert after.split("<!-- case study -->")[0] == before.split("<!-- case study -->")[0]
    assert after.split("<!-- /case study -->")[1] == before.split("<!-- /case study -->")[1]
    assert "Cumulative cost" in (tmp_path / "figures" / "case_study.svg").read_text("utf-8")


@pytest.mark.parametrize("free_end", [False, True])
@pytest.mark.parametrize("steps", [6, 24, 48])
def test_the_baseline_is_feasible_and_charges_at_once(free_end, steps):
    people = population.sample([steps, 0], steps, 20, 10, free_end)
    schedules = population.baseline(people)
    assert worst_breach(people.devices(), schedules) <= 1e-9
    assert np.allclose(schedules[20:30].sum(axis=1), 0) != free_end
    wanting = schedules[:20].cumsum(axis=1) < people.evs.x_lo[:, -1:] - 1e-9
    assert schedules[:20][wanting] == pytest.approx(people.evs.u_hi[wanting])


def test_a_home_stores_its_surplus_and_no_more():
    battery = Devices(
        np.full(4, -2.0), np.full(4, 2.0), np.r_[-1.0, -1, -1, 0], np.r_[9.0, 9, 9, 0]
    )
    schedule = population._self_supply(battery, np.array([-3.0, 1, 4, 1]))
    assert schedule == pytest.approx([2, -1, -1, 0])


def test_a_journal_survives_a_line_that_was_cut_short(tmp_path):
    runs.Journal(tmp_path / "j").add("a", 1)
    with (tmp_path / "j").open("a") as file:
        file.write('\n{"format": 1, "key": "b", "res')
    runs.Journal(tmp_path / "j").add("c", 3)
    assert runs.Journal(tmp_path / "j") == {"a": 1, "c": 3}


def test_a_newer_journal_is_refused(tmp_path):
    (tmp_path / "j").write_text('{"format": 2}')
    with pytest.raises(runs.RunError, match="newer format"):
        runs.Journal(tmp_path / "j")
