import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import flexsum as fx
from tests.cli.support import DEPOT, PRICES, at, contents, ev, hourly, run, write

HOURLY = ("--step", "1h")


def power(folder="out"):
    return pd.read_csv(f"{folder}/profile.csv")["power_kw"].tolist()


def schedule(rows, prices, *options):
    files = write("fleet.csv", rows), "--prices", write("prices.csv", hourly(prices))
    return run("schedule", *files, *HOURLY, "--out", "out", "--json", *options)


@pytest.fixture
def two_cars():
    return write("fleet.csv", [ev("A", 0, 3, 3, 3), ev("B", 0, 3, 1, 3)])


def test_the_example_writes_every_file_and_they_agree():
    result = run("schedule", DEPOT, "--prices", PRICES, "--limit", 300, "--out", "out", "--json")
    summary = result.json
    assert summary == json.loads(Path("out/summary.json").read_text())
    assert (summary["format"], summary["status"], summary["currency"]) == (1, "optimal", "EUR")
    assert {"plan.json", "devices.csv", "problems.csv", "report.html"} < set(contents("out"))
    profile, schedules = pd.read_csv("out/profile.csv"), pd.read_csv("out/schedules.csv")
    assert list(profile) == ["time", "power_kw", "baseline_kw", "price_per_kwh"]
    assert list(schedules) == ["id", "time", "power_kw"]
    assert profile["time"][0] == "2026-01-13T07:30:00+01:00"
    assert profile["power_kw"].max() == approx(300)
    assert profile["power_kw"] @ profile["price_per_kwh"] / 4 == approx(summary["cost"])
    total = schedules.groupby("time")["power_kw"].sum().reindex(profile["time"], fill_value=0)
    assert total.tolist() == approx(profile["power_kw"].tolist())
    wanted = pd.read_csv(DEPOT).set_index("id")["energy_kwh"].to_dict()
    assert (schedules.groupby("id")["power_kw"].sum() / 4).to_dict() == approx(wanted)


def test_the_summary_names_short_cars_and_nothing_is_written_unasked():
    write("fleet.csv", [ev("[bold]slow\x1b[2J", 0, 2, 11, 27), ev("fine", 0, 2, 11, 5)])
    result = run("schedule", "fleet.csv", "--prices", write("prices.csv", hourly([0.1, 0.2])))
    assert result.code == 0
    assert "[bold]slow\\x1b[2J (5.00 kWh)" in result.out
    assert "\x1b" not in result.out + result.err
    assert set(contents(".")) == {"fleet.csv", "prices.csv"}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ((), [11, 1]),
        (("--limit", 7), [7, 5]),
        (("--group-limit", 9), [9, 3]),
        (("--limits", "limits.csv"), [10, 2]),
        (("--objective", "peak"), [6, 6]),
        (("--objective", "flat"), [6, 6]),
        (("--demand-charge", 5), [6, 6]),
        (("--demand-charge", 5, "--prior-peak", 8), [8, 4]),
        (("--now", at(1)), [11]),
        (("--from", at(0), "--to", at(1), "--tolerance", 1e-9, "--time-limit", 60), [11, 1]),
    ],
)
def test_options_reach_the_plan(options, expected):
    write("limits.csv", [{"group": "yard", "import_kw": 10}])
    result = schedule([ev("car", 0, 2, 11, 12, group="yard")], [0.1, 0.2], *options)
    assert result.code == 0, result.err
    assert power() == approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "expected", "cost"),
    [
        (("--export-prices", -0.05), 0, 0),
        (("--export-prices", "export.csv"), -4, -0.4),
        (("--export-prices", 0.1, "--export-limit", 3), -3, -0.3),
        (("--export-prices", 0.1, "--settle", "group"), -4, -0.3),
    ],
)
def test_export_options(options, expected, cost):
    write("profiles.csv", hourly([5], "sun_kw").assign(house_kw=1))
    write("export.csv", hourly([0.1]))
    rows = [
        {"id": "roof", "kind": "pv", "profile": "sun_kw", "group": "barn"},
        {"id": "home", "kind": "load", "profile": "house_kw", "group": "house"},
    ]
    summary = schedule(rows, [0.2], "--profiles", "profiles.csv", *options).json
    assert (power(), summary["cost"]) == (approx([expected]), approx(cost))


def test_reading_options_and_several_fleet_files():
    times = {"came": "2026-01-13 00:00", "left": "2026-01-13 02:00"}
    files = [write(f"{name}.csv", [{"id": name, **times, "used": 4000}]) for name in "ab"]
    zones = [
        hourly(values, "x").assign(area=name) for name, values in (("N", [9, 1]), ("S", [1, 9]))
    ]
    write("market.csv", pd.concat(zones).assign(y=0))
    options = (
        "--tz Europe/Oslo --max-power 5 --column arrival=came --column departure=left "
        "--column energy_kwh=used --unit energy_kwh=Wh --prices market.csv --price-column x "
        "--price-where area=N --price-unit NOK/MWh --step 1h --out out --json"
    )
    summary = run("schedule", *files, *options.split()).json
    assert (power(), summary["cost"], summary["currency"]) == ([0, 8], approx(0.008), "NOK")


def test_a_gap_in_the_prices_matters_only_inside_the_horizon():
    write("prices.csv", hourly([0.1] * 12).drop(index=8))
    write("fleet.csv", [ev("early", 0, 3, 1, 1), ev("late", 7, 11, 1, 1)])
    command = ("schedule", "fleet.csv", "--prices", "prices.csv", "--json")
    assert run(*command, "--to", at(5)).json["devices"] == 1
    refused = run(*command)
    assert (refused.code, refused.out) == (2, "")
    assert "--fill" in refused.err
    assert run(*command, "--fill", "previous").json["devices"] == 2


def test_a_profile_across_a_clock_change_works_as_a_target():
    first, second = "2026-10-25T02:00:00+02:00", "2026-10-25T02:00:00+01:00"
    write("prices.csv", {"time": [first, second], "price_per_kwh": [0.3, 0.1]})
    write(
        "fleet.csv", [ev("car", 0, 0, 5, 5) | {"arrival": first, "departure": "2026-10-25T02:00Z"}]
    )
    common = ("fleet.csv", "--tz", "Europe/Amsterdam", "--json")
    assert run("schedule", *common, "--prices", "prices.csv", *HOURLY, "--out", "out").code == 0
    assert run("split", *common, "--target", "out/profile.csv", "--out", "again").code == 0
    assert pd.read_csv("again/schedules.csv").values.tolist() == [
        ["car", first, 0],
        ["car", second, 5],
    ]


def test_a_refused_target_comes_with_the_nearest_one_that_splits(two_cars):
    write("target.csv", hourly([2, 0, 4], "power_kw"))
    refused = run(
        "split", two_cars, "--target", "target.csv", "--nearest", "near.csv", "--out", "out"
    )
    assert refused.code == 3
    assert not Path("out").exists()
    assert run("split", two_cars, "--target", "near.csv", "--out", "out").code == 0
    assert power()[1] == approx(1, abs=1e-5)
    before = contents(".")
    assert run("split", two_cars, "--target", "target.csv", "--nearest", two_cars).code == 3
    assert contents(".") == before


def test_a_buyer_optimises_the_compact_form_and_the_owner_splits_it(two_cars):
    assert run("aggregate", two_cars, *HOURLY, "--out", "offer", "--json").json["compact"]
    assert pd.read_csv("offer/envelopes.csv")["max_kw"].tolist() == [4, 4, 4]
    best = fx.minimize(fx.load_compact("offer"), np.array([0.2, 0.9, 0.1]))
    write("target.csv", hourly(best.profile, "power_kw"))
    assert run("split", two_cars, "--target", "target.csv", "--out", "out").code == 0
    assert pd.read_csv("out/schedules.csv")["power_kw"].tolist() == approx([0, 0, 3, 1, 1, 1])


def test_a_fleet_with_no_compact_form_leaves_envelopes_and_no_stale_file(two_cars):
    assert run("aggregate", two_cars, "--out", "out").code == 0
    battery = ev("store", 0, 3, 5, None, kind="battery", capacity_kwh=10, initial_kwh=5)
    result = run("aggregate", two_cars, write("more.csv", [battery]), "--out", "out")
    assert "store" in result.out
    assert set(contents("out")) == {"aggregate.json", "envelopes.csv"}
    assert set(pd.read_csv("out/envelopes.csv")["bounds"]) == {"outer"}


def test_every_offer_is_saved_with_schedules_that_deliver_it():
    write("fleet.csv", [ev("car", 0, 4, 7, 16)])
    write("prices.csv", hourly([0.1, 0.1, 0.3, 0.3]))
    command = ("offer", "fleet.csv", "--prices", "prices.csv", *HOURLY, "--window", at(0), at(2))
    assert run(*command, "--out", "out", "--ladder", 2, "--json").json["down_kw"] == approx(6)
    ladder = pd.read_csv("out/ladder.csv").query("direction == 'down'")
    assert ladder["folder"].tolist() == ["down-1", "down"]
    for line in ladder.itertuples():
        held = fx.load_plan(f"out/{line.folder}").schedules["power_kw"][:2]
        assert held.tolist() == approx([7 - line.kw] * 2)
    write("base.csv", hourly([5, 5, 3, 3], "power_kw"))
    assert run(*command, "--baseline", "base.csv", "--json").json["down_kw"] == approx(4)
    assert "Hold down" in run(*command, "--out", "out", "--ladder", 1).out
    assert not Path("out/down-1").exists()


def test_a_replay_is_compared_with_the_baseline_and_with_foresight():
    write("fleet.csv", [ev("early", 0, 3, 10, 10), ev("late", 1, 2, 10, 10)])
    write("prices.csv", hourly([0.2, 0.1, 0.5]))
    options = ("--prices", "prices.csv", *HOURLY, "--limit", 10, "--reserve", 0, "--out", "out")
    result = run("replay", "fleet.csv", *options)
    assert "Foresight" in result.out, result.err
    costs = pd.read_csv("out/comparison.csv").set_index("run")["cost"].to_dict()
    assert costs == approx({"baseline": 3, "replay": 6, "foresight": 3})
    assert "Perfect foresight" in Path("out/report.html").read_text(encoding="utf-8")


def test_inspect_describes_a_file_and_fails_on_one_that_cannot_be_read():
    assert "energy_kwh" in run("inspect", DEPOT).out
    assert run("inspect", PRICES, "--json").json == fx.inspect(PRICES).to_dict()
    assert run("inspect", write("odd.csv", hourly([1, 2], "price")), "--kind", "prices").code == 2


def test_the_example_files_are_what_the_generator_writes(tmp_path):
    import runpy

    runpy.run_path(str(DEPOT.with_name("make_depot.py")))["main"](tmp_path)
    runpy.run_path(str(DEPOT.with_name("make_log.py")))["main"](tmp_path)
    for file in (DEPOT, PRICES, DEPOT.with_name("log.csv"), DEPOT.with_name("today.csv")):
        assert (tmp_path / file.name).read_text() == file.read_text()


@pytest.mark.parametrize("price", ["0.25", "-0.5", "0", "1e-1"])
def test_a_number_is_one_price_for_all_times(two_cars, price):
    for command in ("schedule", "replay"):
        summary = run(command, two_cars, "--prices", price, "--json").json
        assert summary["cost"] == approx(6 * float(price))
    target = write("target.csv", hourly([2, 2, 2], "power_kw"))
    for more in (
        ("split", "--target", target),
        ("offer", "--window", at(0), at(1)),
        ("aggregate",),
    ):
        assert run(*more, two_cars, "--prices", price).code == 0


def test_a_file_whose_name_is_a_number_is_read(two_cars):
    write("2026", hourly([0.2, 0.9, 0.1]))
    assert run("schedule", two_cars, "--prices", "2026", "--json").json["cost"] == approx(1.5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--prices", 250, "--price-unit", "EUR/MWh"), "--price-unit applies to a file"),
        (("--prices", 1, "--export-prices", 50, "--export-price-unit", "EUR/MWh"), "per kWh"),
        (("--prices", "nan"), "prices"),
        (("--prices", "inf"), "prices"),
    ],
)
def test_a_number_that_would_be_misread_is_refused(two_cars, options, words):
    result = run("schedule", two_cars, *options)
    assert result.code == 2 and words in result.err


def test_an_option_given_twice_is_warned_of_unless_it_is_repeatable(two_cars):
    twice = ("--prices", 1, "--json", "--prices=2", "--json", "--limit", 1, "--limit", 9)
    repeatable = ("--column", "id=id", "--column", "max_kw=max_kw")
    result = run("schedule", two_cars, *twice, *repeatable)
    assert result.json["cost"] == approx(12)
    assert [line for line in result.err.splitlines() if "is given" in line] == [
        "Warning: --prices is given 2 times. Only the last counts: 2.",
        "Warning: --json is given 2 times. Once is enough.",
        "Warning: --limit is given 2 times. Only the last counts: 9.",
    ]
    windows = ("--window", at(0), at(1), "--window", at(1), at(2))
    assert f"counts: {at(1)} {at(2)}." in run("offer", two_cars, *windows).err


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("sweep", ()),
        *((name, ("--limit", 4)) for name in ("exchange", "dantzig-wolfe", "direct")),
        ("sample-and-fix", ("--limit", 4)),
        ("frank-wolfe", ("--objective", "flat")),
    ],
)
def test_the_method_that_is_asked_for_runs_and_is_logged(method, options):
    cars, prices = [ev("A", 0, 3, 3, 3), ev("B", 0, 3, 1, 3)], [0.2, 0.9, 0.1]
    result = schedule(cars, prices, *options, "--method", method, "--verbose")
    assert power() == approx([2, 2, 2] if "flat" in options else [1, 1, 4], abs=1e-2)
    assert "as asked" in result.err and result.json["method"] in result.err
    assert {type(count) for count in result.json["stats"].values()} == {int}
    assert "as asked" not in schedule(cars, prices, *options, "--method", method).err


@pytest.mark.parametrize("method", ["sweep", "guess"])
def test_a_method_that_does_not_apply_is_refused_with_those_that_do(method):
    result = schedule([ev("A", 0, 3, 3, 3)], [0.2, 0.9, 0.1], "--limit", 2, "--method", method)
    assert result.code == 2
    assert "--method" in result.err and "exchange" in result.err


def test_help_lists_every_method(monkeypatch):
    from flexsum.solvers._methods import METHODS

    monkeypatch.setenv("COLUMNS", "300")
    (line,) = (line for line in run("schedule", "-h").out.splitlines() if "--method" in line)
    assert [method.name for method in METHODS if method.name not in line] == []


@pytest.mark.parametrize(
    "command",
    [
        ("split", "--target", "target.csv"),
        ("offer", "--window", at(0), at(1)),
        ("replay",),
        ("aggregate",),
    ],
)
def test_verbose_adds_to_standard_error_only(two_cars, command):
    write("target.csv", hourly([2, 2, 2], "power_kw"))
    line = (*command, two_cars, "--prices", 0.25, "--limit", 3)
    verbose, quiet = run(*line, "--verbose"), run(*line)
    assert (verbose.code, verbose.out) == (0, quiet.out)
    assert "the fastest" in verbose.err and "the fastest" not in quiet.err
