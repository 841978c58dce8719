import json
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flexsum as fx
from flexsum.planning.history import lower_bound
from flexsum.report import backtest_page
from tests.cli.support import run
from tests.history.support import DAY, HOUR, ZONE, at, changed_after, random_log, regular, warned
from tests.report.browser import ask


def window_on(day, hours=(1, 5)):
    return tuple((pd.Timestamp(day) + hour * HOUR).tz_localize(ZONE) for hour in hours)


def bid(log, day, hours=(1, 5), confidence=0.9, **options):
    return fx.offer(log, window=window_on(day, hours), confidence=confidence, **options)


LOSSY = {"capacity_kwh": 60, "initial_kwh": 20, "discharge_kw": 3, "discharge_efficiency": 0.9}


@pytest.mark.parametrize(
    ("hours", "columns", "options"),
    [
        ((1, 5), {}, {}),
        ((19, 21), {}, {"limit": 25}),
        ((22, 26), {}, {"group_limit": 12, "step": "30min"}),
        ((1, 3), {"phases": "L1"}, {"limit_amps": 100, "step": "1h"}),
        ((19, 21), LOSSY, {"step": "1h"}),
    ],
)
def test_what_was_possible_is_the_exact_offer_of_that_day(hours, columns, options):
    log = random_log(3, 27).assign(**columns)
    if "capacity_kwh" in columns:
        log["target_kwh"] = 20 + log.pop("energy_kwh")
    backtest = bid(log, "2026-03-02", hours, **options).backtest
    assert len(backtest) >= 4
    near = 12 * HOUR * min(len(options.keys() - {"step"}), 1)
    for line in backtest.head(4).itertuples():
        begin, end = window_on(line.day, hours)
        stays = log[(log["arrival"] < end + near) & (log["departure"] > begin - near)]
        stays = stays.assign(departure=stays["departure"].clip(upper=end + DAY))
        exact = fx.offer(stays, 0.1, window=(begin, end), ladder=1, **options)
        found = line.down_possible_kw, line.up_possible_kw
        assert found == pytest.approx((exact.down_kw, exact.up_kw), abs=1e-4)


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_the_backtest_is_the_same_rule_and_does_not_look_ahead(seed):
    log = random_log(seed, 34, per_day=14)
    line = bid(log, "2026-03-08").backtest.set_index("day").loc["2026-03-03"]
    moment = at("2026-03-03")
    for known in (log, changed_after(log, moment, seed, True), log[log["departure"] <= moment]):
        then = bid(known, "2026-03-03")
        if (known["arrival"][known["departure"] <= moment] >= moment - DAY).any():
            assert (then.down_kw, then.up_kw) == pytest.approx((line["down_kw"], line["up_kw"]))
        assert then.up_kw == bid(log, "2026-03-03").up_kw
    assert warned(bid(log, "2026-03-03"), "The log goes on after")


@pytest.mark.parametrize("confidence", [0.5, 0.9, 0.97])
def test_the_bound_holds_as_often_as_it_says(confidence):
    days = np.random.default_rng(0).poisson(30, (4000, 57)).astype(float)
    days[np.random.default_rng(1).random(days.shape) < 0.01] = 0
    bounds = np.array([lower_bound(25.0, own[1:], np.full(56, 25.0), confidence) for own in days])
    assert confidence - 0.015 < (days[:, 0] >= bounds).mean() < confidence + 0.05


def test_a_regular_fleet_offers_all_that_it_can():
    offer = bid(regular("2026-02-02", 40), "2026-03-14", limit=40)
    assert (offer.down_kw, offer.up_kw) == (0, pytest.approx(40))
    tried = offer.summary["backtest"]["up"]
    assert tried["days_tried"] == tried["days_offered"] > 10
    assert tried["share_kept"] == 1 and tried["share_of_hindsight"] == pytest.approx(1)
    assert offer.summary["backtest"]["down"]["share_kept"] is None
    with pytest.raises(fx.InputError, match="has no plan"):
        offer.plan("up")


def test_the_limits_and_the_baseline_are_those_of_the_window():
    log, (begin, end) = regular("2026-02-02", 25), window_on("2026-02-28")
    limits = pd.DataFrame([{"group": None, "import_kw": 30, "start": begin, "end": end}])
    assert bid(log, "2026-02-28", limits=limits).up_kw == pytest.approx(30)
    bought = pd.Series(12.0, pd.date_range(begin, periods=4, freq="h"))
    offer = bid(log, "2026-02-28", baseline=bought)
    assert (offer.down_kw, offer.up_kw) == pytest.approx((12, 38))
    store = pd.DataFrame([{"kind": "battery", "max_kw": 2, "capacity_kwh": 20, "initial_kwh": 10}])
    offer = bid([log, store], "2026-02-28")
    assert (offer.down_kw, offer.up_kw) == pytest.approx((2, 52))


def test_weekends_and_gaps_do_not_spoil_the_working_days():
    gap = pd.date_range("2026-03-02", periods=9)
    log = regular("2026-01-05", 77, lambda day: 10 * (day.weekday() < 5 and day not in gap), 8, 9)
    assert bid(log, "2026-03-24", (12, 14)).up_kw == pytest.approx(100)
    assert bid(log, "2026-03-28", (12, 14)).up_kw == 0


@pytest.mark.parametrize("confidence", [0.5, 0.9, 0.98])
@pytest.mark.parametrize("days", [1, 2, 6])
def test_a_short_log_is_refused_with_the_days_that_are_enough(confidence, days):
    def offer(length):
        first = pd.Timestamp("2026-03-20") - length * DAY
        return bid(regular(first, length), "2026-03-20", confidence=confidence)

    with pytest.raises(fx.InputError, match=f"too short .* it has {days}") as refusal:
        offer(days)
    needed = int(re.search(r"needs (\d+) days", str(refusal.value))[1])
    assert offer(needed).up_kw == pytest.approx(50)
    with pytest.raises(fx.InputError, match=f"needs {needed} days"):
        offer(needed - 1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        *(({"confidence": share}, "--confidence") for share in (0, 1, 90, "high", np.nan)),
        ({"baseline": "cheapest"}, "cheapest plan is not known"),
        ({"ladder": [3]}, "--ladder .* cannot go with"),
        ({"strict": True}, "--strict .* cannot go with"),
        ({"hours": (1, 40)}, "a day at most"),
        ({"now": "2026-02-28 02:00"}, "begins before --now"),
        ({"confidence": None, "holidays": "NO"}, "--holidays"),
    ],
)
def test_what_does_not_go_with_a_confidence_is_refused(options, words):
    with pytest.raises(fx.InputError, match=words):
        bid(regular("2026-02-02", 25), "2026-02-28", **options)


def test_the_command_writes_the_backtest_and_its_report(tmp_path):
    log, out = random_log(2, 50, per_day=20), tmp_path / "bid"
    log.to_csv(tmp_path / "log.csv", index=False)
    options = "--window", *window_on("2026-03-25"), "--confidence", 0.9, "--prices", 0.1
    result = run("offer", tmp_path / "log.csv", *options, "--tz", ZONE, "--out", out)
    assert "Share kept" in result.out and "(prices=) is not used" in " ".join(result.err.split())
    offer, stored = bid(log, "2026-03-25"), json.loads((out / "offer.json").read_text())
    assert stored["format"] == 1 and stored["up_kw"] == pytest.approx(offer.up_kw)
    assert pd.read_csv(out / "backtest.csv")["up_kw"].tolist() == pytest.approx(
        offer.backtest["up_kw"]
    )
    script = 'return document.getElementById("up").data.map((t) => [t.name, t.x.length]);'
    tried = offer.summary["backtest"]["up"]
    assert dict(ask(backtest_page(offer), script, tmp_path)) == {
        "Possible": tried["days_tried"],
        "Offered": tried["days_tried"],
        "Not kept": tried["days_offered"] - tried["days_kept"],
    }


def test_offers_on_a_real_log_hold(shared_data):
    log = fx.read_fleet(shared_data / "sessions/norway_trondheim_garages.csv", ZONE)
    tried = bid(log, "2020-02-01", max_power=7.4).summary["backtest"]["up"]
    assert tried["share_kept"] >= 0.88 and tried["share_of_hindsight"] >= 0.6
