"""How tables, series and options are read, and what is said when they are wrong."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import flexsum as fx
from tests.planning.helpers import (
    at,
    battery,
    ev,
    hourly,
    power,
    profiles,
    room,
    series,
    stored,
    table,
    warned,
)

VAN = {"vehicle": "van", "max_kw": 5, "capacity_kwh": 20}


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (ev(np.nan, 1), "max_kw is empty.*--max-power"),
        (ev(-1, 1), "max_kw is -1. It must not be negative"),
        (ev(np.inf, 1), "max_kw is inf"),
        (ev("fast", 1), "max_kw is 'fast'"),
        (ev(1, np.nan), "needs energy_kwh, or else initial_kwh"),
        (ev(1, 1, kind="boat"), "kind is 'boat'. Use one of ev, battery"),
        (ev(1, 1, target_kwh=3), "both given"),
        (ev(1, 1, min_kw=2), r"min_kw \(2\) is above max_kw \(1\)"),
        (ev(1, 1, discharge_kw=1, charge_efficiency=0.9), "discharges with losses"),
        (ev(1, 1, arrival="soon"), "arrival: 'soon' is not a time"),
        (battery(1, np.nan, 1), "capacity_kwh is empty"),
        (battery(1, 5, 1, min_kwh=6), r"min_kwh \(6\) is above capacity_kwh \(5\)"),
        (battery(1, 5, 1, target_kwh=4, target_max_kwh=3), "is above target_max_kwh"),
        (battery(1, 5, 1, charge_efficiency=95), "charge_efficiency is 95.*such as 0.95"),
        (battery(1, 5, 1, loss_per_hour=1), "loss_per_hour is 1"),
        ({"kind": "load"}, "needs a profile, or a constant power"),
        ({"kind": "load", "profile": "{sun"}, r"no profile '\{sun'. Did you mean 'sun'"),
        ({"kind": "pv", "profile": "minus"}, "Give the output of PV as positive"),
        (room(), "needs the outdoor temperature"),
        (room(outdoor_c=5, cop=np.nan), "needs cop or cop_profile"),
        (room(outdoor_c=5, cop_profile="minus"), "must be above 0"),
        (room(outdoor_c=5, min_c=23), r"min_c \(23\) is above max_c"),
        (room(outdoor_c=5, mode="fan"), "mode is 'fan'"),
    ],
)
def test_a_bad_row_is_named(row, words):
    rows = [ev(1, 1, source="depot.csv", line=2), row | {"source": "depot.csv", "line": 3}]
    with pytest.raises(fx.InputError, match=rf"^depot.csv, line 3 \(id 'b'\).*{words}"):
        hourly(rows, [1, 2], profiles=profiles(sun=[1, 2], minus=[-1, -2]))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"step": 15}, "--step.*with its unit"),
        ({"step": "15"}, "--step.*with its unit"),
        ({"step": "-1h"}, "--step"),
        ({"step": "often"}, "--step"),
        ({"tz": "Mars/Base"}, "not a time zone"),
        ({"limit": -1}, "--limit.*0 or more"),
        ({"limit": np.nan}, "--limit"),
        ({"limit": [1, 2]}, "as a pandas Series"),
        ({"group_limit": 3}, "no device has a group"),
        ({"objective": "best"}, "one of cost, peak, flat"),
        ({"settle": "home"}, "one of fleet, group"),
        ({"demand_charge": -1}, "--demand-charge"),
        ({"tolerance": -1}, "--tolerance"),
        ({"start": at(2), "end": at(1)}, "must be after"),
        ({"start": at(1)}, "no devices to plan.*begin between"),
        ({"start": "yesterday-ish"}, "--from.*not a time"),
        ({"start": at(-1)}, "not covered by the prices"),
    ],
)
def test_a_bad_option_is_named(options, words):
    with pytest.raises(fx.InputError, match=words):
        hourly([ev(1, 1, arrival=0, departure=2)], [1, 2], **options)


@pytest.mark.parametrize(
    ("prices", "words"),
    [
        (None, "needs --prices"),
        (series([1]), "not covered by the prices.*needed from 2026-01-05 00:00"),
        (series([1, np.nan, 1]), "no value.*01:00\\+00:00 to 02:00"),
        (series([1, np.inf, 1]), "not a finite number"),
        (series([]), "no values"),
        (pd.Series([1, 2], [at(0), at(0)]), "two values"),
        (pd.Series([1, 2, 3]), "is not a time"),
        (series([1, 2, 3]).tz_localize(None), "have no zone.*--tz"),
    ],
)
def test_bad_prices(prices, words):
    with pytest.raises(fx.InputError, match=words):
        fx.schedule(table(ev(1, 1, arrival=0, departure=3)), prices)


def test_gaps_count_only_where_a_value_is_used():
    load, measured = {"kind": "load", "profile": "use"}, profiles(use=[1, 2, np.nan])
    assert power(hourly([load | {"departure": 2}], [1, 1, np.nan], profiles=measured)) == [1, 2]
    with pytest.raises(fx.InputError, match=r"no value.*profile 'use'"):
        hourly([load], [1, 1, 1], profiles=measured)
    with pytest.raises(fx.InputError, match=r"not covered by profile 'use'.*Row 0"):
        hourly([load], [1, 1, 1], profiles=measured[:2])


def test_a_slice_of_prices_ends_where_it_was_cut():
    prices = series([1, 2, 3, 4])
    prices.attrs["end"] = at(4)
    assert fx.schedule(table(ev(1, 1)), prices[:2], step="1h").summary["steps"] == 2


def test_a_mistyped_year_is_refused_before_anything_is_allocated():
    cars = [
        ev(1, 1, arrival=0, departure=1),
        ev(1, 1, arrival=0, departure=at(0).replace(year=2126)),
    ]
    with pytest.raises(fx.InputError, match=r"departure at Row 1 \(id 'b'\).*mistyped date"):
        hourly(cars, None, objective="peak")


def test_prices_are_averaged_or_held_and_set_the_step():
    prices, load = series([1, 3, 5, 11], "5min"), table({"kind": "load", "max_kw": 1})
    assert fx.schedule(load, prices).settings["step_seconds"] == 300
    assert fx.schedule(load, prices, step="10min").profile["price_per_kwh"].tolist() == [2, 8]
    assert fx.schedule(load, series([7])).profile["price_per_kwh"].tolist() == [7] * 4


def test_steps_follow_the_local_clock():
    car = pd.DataFrame([ev(1, 1, arrival="2026-01-05 10:20", departure="2026-01-05T06:30Z")])
    times = fx.schedule(car, 1, tz="Asia/Kathmandu", step="1h").profile["time"]
    assert [time.isoformat()[11:] for time in times] == [f"{h}:00:00+05:45" for h in (10, 11, 12)]


def test_times_in_a_clock_change_are_read_with_a_warning():
    car = pd.DataFrame([ev(1, 1, arrival="2026-10-25 02:30", departure="2026-10-25 04:00")])
    plan = fx.schedule(car, 1, tz="Europe/Amsterdam")
    assert plan.devices["arrival"][0].isoformat() == "2026-10-25T02:30:00+02:00"
    assert warned(plan, "clock change")


def test_the_range_keeps_stays_that_begin_in_it():
    stays = [ev(1, 1, arrival=a, departure=d) for a, d in ((0, 3), (2, 5), (3, 4), (2, 2), (0, 0))]
    plan = hourly(stays, [1] * 6, start=at(1), end=at(3))
    assert plan.devices["id"].tolist() == ["b"]
    assert (plan.settings["start"], plan.summary["steps"]) == (at(1).isoformat(), 4)
    assert plan.problems[["id", "problem"]].values.tolist() == [["d", "skipped"]]


def test_devices_without_times_span_the_range_or_else_the_prices():
    fleet = [battery(1, 2, 1), ev(1, 1, arrival=1, departure=2)]
    assert hourly(fleet, [1] * 6).summary["steps"] == 6
    assert hourly(fleet, [1] * 6, start=at(1), end=at(4)).summary["steps"] == 3
    with pytest.raises(fx.InputError, match="no time to plan"):
        hourly(fleet[:1], None, objective="flat")


def test_now_keeps_stays_under_way_and_shares_out_the_step():
    stays = [ev(10, 9, arrival=0, departure=3), ev(1, 1, arrival=0, departure=1)]
    plan = hourly(stays, [1, 1, 2], now=at(1.5), limit=8)
    assert (plan.devices["id"].tolist(), power(plan)) == (["a"], approx([4, 5]))
    (short,) = hourly(stays, [1, 1, 2], now=at(1.5), limit=2).summary["explanations"]
    assert short["needed_kw"] == approx(6, rel=1e-5)


def test_several_tables_and_repeated_ids():
    unnamed = pd.DataFrame([ev(1, 1)])
    assert fx.schedule([unnamed, unnamed], series([1])).devices["id"].tolist() == ["1:0", "2:0"]
    again = [ev(1, 1, id="x", arrival=a, departure=a + 1) for a in (0, 1)]
    assert hourly(again, [1, 1]).devices["id"].tolist() == ["x", "x"]
    plan = hourly([again[0], again[0]], [1])
    assert plan.devices["id"].tolist() == ["x", "x#2"]
    assert warned(plan, "ids of their own")


def test_the_input_is_left_as_it_was_and_nothing_is_dropped_silently():
    devices = table(battery(1, 2, 1, cop=3, colour="red"), stored(1, 5, 1, 2, trip_kwh=1))
    before = devices.copy(deep=True)
    plan = fx.schedule(devices, series([1, 2]))
    pd.testing.assert_frame_equal(devices, before)
    assert all(warned(plan, words) for words in ("'colour'", "cop does not", "trip_kwh is ignored"))


@pytest.mark.parametrize(
    ("second", "words"),
    [({"arrival": 1}, "arrives before its previous stay"), ({"capacity_kwh": 30}, "another stay")],
)
def test_stays_of_a_vehicle_must_agree(second, words):
    stays = [VAN | {"arrival": 0, "departure": 2, "initial_kwh": 5}, VAN | {"arrival": 2} | second]
    with pytest.raises(fx.InputError, match=words):
        hourly(stays, [1, 1, 1])
