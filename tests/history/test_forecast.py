import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flexsum as fx
from tests.cli.support import run
from tests.history.support import (
    DAY,
    HOUR,
    ZONE,
    at,
    changed_after,
    prices_for,
    random_log,
    regular,
    warned,
)


def energy(log, day, **options):
    fleet = fx.forecast(log, day, **options)
    assert fleet.attrs["energy_kwh"] == pytest.approx(fleet["energy_kwh"].sum())
    return fleet["energy_kwh"].sum()


def office(day):
    return {5: 2, 6: 1}.get(day.weekday(), 10)


def test_a_regular_fleet_is_foreseen_exactly():
    log = regular("2026-02-02", 30)
    prices, real = prices_for(log), regular("2026-03-04", 1)
    expected = fx.schedule(fx.forecast(log, "2026-03-04"), prices, limit=40, start_cost=1)
    actual = fx.schedule(real, prices, limit=40)
    assert expected.summary["cost"] == pytest.approx(actual.summary["cost"])
    pd.testing.assert_frame_equal(expected.envelope, actual.envelope)


@pytest.mark.parametrize(("day", "kwh"), [("03-09", 200), ("03-14", 40), ("03-15", 20)])
def test_weekends_are_their_own_kind(day, kwh):
    assert energy(regular("2026-02-02", 35, office), f"2026-{day}") == pytest.approx(kwh)


def test_a_weekday_that_differs_is_told_from_the_others():
    log = regular("2026-02-02", 35, lambda day: 0 if day.weekday() == 0 else 10)
    closed = fx.forecast(log, "2026-03-09")
    assert closed["energy_kwh"].tolist() == [0] and warned(closed, "No car is expected")
    assert fx.schedule(closed, 0.1).summary["cost"] == 0
    assert energy(log, "2026-03-10") == pytest.approx(200)


def test_holidays_follow_the_zone_and_are_no_sample_for_other_days():
    easter = pd.to_datetime(["2026-04-02", "2026-04-03", "2026-04-06"])
    log = regular("2026-03-02", 58, lambda day: 1 if day in easter else office(day))
    assert energy(log, "2026-04-09") == pytest.approx(200)
    assert energy(log, "2026-05-01") == pytest.approx(20)
    assert warned(fx.forecast(log, "2026-05-01"), "public holiday")
    assert energy(log, "2026-05-01", holidays="none") > 150
    assert energy(log, "2026-04-30", holidays=["NO", "2026-04-30"]) == pytest.approx(20)
    assert energy(log, datetime.date(2026, 4, 30), holidays=[datetime.date(2026, 4, 30)]) < 21


@pytest.mark.parametrize(
    ("first", "day", "hours"), [("03-01", "03-28", 12), ("10-01", "10-24", 14)]
)
def test_stays_keep_their_clock_times_through_a_change(first, day, hours):
    log = regular(f"2026-{first}", 40)
    for date, length in ((f"2026-{day}", hours), (pd.Timestamp(f"2026-{day}") + 5 * DAY, 13)):
        fleet = fx.forecast(log, date)
        assert set(fleet["arrival"].dt.hour) == {18} and set(fleet["departure"].dt.hour) == {7}
        assert set(fleet["departure"] - fleet["arrival"]) == {length * HOUR}


def test_a_stay_inside_the_hour_that_is_skipped_keeps_its_length():
    fleet = fx.forecast(regular("2026-03-01", 28, comes=2.25, stays=0.5), "2026-03-29")
    assert set(fleet["departure"] - fleet["arrival"]) == {HOUR / 2}
    assert fleet["energy_kwh"].sum() == pytest.approx(50) and warned(fleet, "more than max_kw")


@pytest.mark.parametrize("length", [1, 9, 300])
def test_a_gap_is_not_taken_for_quiet_days(length):
    after = pd.Timestamp("2026-02-02") + (21 + length) * DAY
    log = pd.concat([regular("2026-02-02", 21), regular(after, 4)])
    fleet = fx.forecast(log, after + 4 * DAY, holidays="none")
    assert fleet["energy_kwh"].sum() == pytest.approx(200) and warned(fleet, "gaps in the log")


@pytest.mark.parametrize("daily", [1, -1])
def test_a_trend_is_carried_on(daily):
    log = regular("2026-01-05", 56, lambda day: 80 + daily * (day.day_of_year - 5))
    assert energy(log, "2026-03-02") == pytest.approx(20 * (80 + daily * 56), rel=0.02)


@given(st.integers(0, 10**6))
def test_a_forecast_does_not_look_ahead(seed):
    log, day = random_log(seed, 25), at("2026-02-20")
    fleet = fx.forecast(log, day)
    for other in (changed_after(log, day, seed, True), log[log["departure"] <= day]):
        pd.testing.assert_frame_equal(fx.forecast(other, day), fleet)
    noon = fx.forecast(log, day, now=day - 12 * HOUR)
    pd.testing.assert_frame_equal(fx.forecast(log[log["departure"] <= day - 12 * HOUR], day), noon)


def test_batteries_curves_and_currents_are_scaled_with_the_stay():
    more = {"capacity_kwh": 50, "initial_kwh": 25, "target_kwh": 48, "charge_efficiency": 0.9}
    more |= {"max_a": 16, "phases": "L1L2", "curve": "70:7 100:1.5", "ready_kwh": 30}
    log, real = (
        regular(first, days, lambda _: 2)
        .drop(columns=["energy_kwh", "max_kw"])
        .assign(**more, ready_by=lambda stays: stays["arrival"] + 2 * HOUR)
        for first, days in (("2026-02-02", 9), ("2026-02-11", 1))
    )
    fleet = fx.forecast(log.assign(min_kw=1), "2026-02-11")
    assert warned(fleet, "min_kw: left out") and "user" not in fleet
    plans = [fx.schedule(own, prices_for(log), step="1h", limit_amps=20) for own in (fleet, real)]
    assert plans[0].summary["cost"] == pytest.approx(plans[1].summary["cost"], rel=1e-4)


def test_devices_with_no_times_are_passed_on():
    store = pd.DataFrame([{"id": "s", "kind": "battery", "max_kw": 5, "capacity_kwh": 9}])
    fleet = fx.forecast([regular("2026-02-02", 9), store], "2026-02-11")
    assert fleet.iloc[-1][["id", "max_kw", "capacity_kwh"]].tolist() == ["s", 5, 9]
    assert fx.schedule(fleet, 0.1).summary["energy_kwh"] == pytest.approx(200)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda log: log.head(10), {}, "at least 2 days"),
        (lambda log: log.head(0), {}, "no stay of a car"),
        (lambda log: log.assign(kind="load"), {}, "Row 0 .* only the stays of cars"),
        (lambda log: log.drop(columns="max_kw"), {}, "--max-power"),
        (lambda log: log.assign(energy_kwh=np.nan, trip_kwh=3), {}, "timetable"),
        (lambda log: log, {"day": "soon"}, "--day .* is not a time"),
        (lambda log: log, {"day": None}, "--day .* must be a date"),
        (lambda log: log, {"now": "2026-02-11 10:00"}, "--now .* is after"),
        (lambda log: log, {"holidays": "Atlantis"}, "No public holidays"),
        (lambda log: log, {"holidays": "2026-13-01"}, "is not a date"),
    ],
)
def test_what_cannot_be_foreseen_is_refused(change, options, words):
    with pytest.raises(fx.InputError, match=words):
        fx.forecast(change(regular("2026-02-02", 9)), **{"day": "2026-02-11"} | options)


def test_every_command_takes_the_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = random_log(1, 20).assign(group="=1+1")
    log.to_csv("log.csv", index=False)
    made = run(
        "forecast", "log.csv", "--day", "2026-02-24", "--tz", ZONE, "--out", "f.csv", "--json"
    )
    assert "'=1+1" in (tmp_path / "f.csv").read_text()
    plan = run("schedule", "f.csv", "--prices", 0.1, "--out", "buy", "--no-report", "--json").json
    assert plan["energy_kwh"] == pytest.approx(made.json["energy_kwh"]) and not plan["warnings"]
    window = "--window", "2026-02-25T01:00+01:00", "2026-02-25T03:00+01:00", "--ladder", 1
    for command in (
        ("offer", *window),
        ("aggregate",),
        ("replay", "--prices", 0.1),
        ("split", "--target", "buy/profile.csv"),
        ("schedule", "--prices", 0.2, "--commitment", "buy/profile.csv"),
    ):
        assert run(command[0], "f.csv", *command[1:]).code == 0, command
    again = run("forecast", "log.csv", "--day", "2026-02-24", "--out", "f.csv")
    assert again.code == 2 and "already exists" in again.err
