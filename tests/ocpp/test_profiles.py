import asyncio
import json
from decimal import Decimal
from functools import cache
from importlib.resources import files

import jsonschema
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import flexsum as fx
from flexsum.integrations.ocpp import charging_profiles
from tests.cli.support import DEPOT, PRICES, at, ev, price_series, run
from tests.ocpp.charger import follow, send, unpack

PACKAGES = {"1.6": "v16", "2.0.1": "v201", "2.1": "v21"}
MIDNIGHT = pd.Timestamp(at(0))


@cache
def validator(version):
    name = "SetChargingProfile" + ("" if version == "1.6" else "Request")
    text = (files("ocpp") / PACKAGES[version] / "schemas" / f"{name}.json").read_text("utf-8-sig")
    return jsonschema.Draft4Validator(json.loads(text, parse_float=Decimal))


def check(payload, version):
    """The schema, and the rules that chargers apply beyond it."""
    validator(version).validate(json.loads(json.dumps(payload), parse_float=Decimal))
    connector, profile, schedule = unpack(payload)
    starts = [period["startPeriod"] for period in schedule["chargingSchedulePeriod"]]
    assert starts[0] == 0
    assert (np.diff(starts) > 0).all()
    levels = [p.get("limit", p.get("setpoint")) for p in schedule["chargingSchedulePeriod"]]
    assert np.diff(levels).all()
    assert all(level == round(level, 1) for level in levels)
    assert all(period.get("limit", 0) >= 0 for period in schedule["chargingSchedulePeriod"])
    if schedule["chargingRateUnit"] == "W":
        assert all(type(level) is int for level in levels)
    assert 0 < profile.get("id", profile.get("chargingProfileId")) < 2**31
    assert connector >= 1
    assert "startSchedule" in schedule
    assert ("transactionId" in profile) == (profile["chargingProfilePurpose"] == "TxProfile")


def plan_of(rows, prices, **options):
    return fx.schedule(pd.DataFrame(rows), price_series(prices), **options)


def levels_of(profiles, number=0):
    periods = unpack(profiles.requests[number]["payload"])[2]["chargingSchedulePeriod"]
    return [(p["startPeriod"], p.get("limit", p.get("setpoint"))) for p in periods]


@pytest.fixture(scope="module")
def depot():
    return fx.schedule(fx.read_fleet(DEPOT), fx.read_prices(PRICES), limit=300, group_limit=180)


@pytest.fixture(scope="module")
def two_way():
    car = ev("car", 0, 2, 5, None, discharge_kw=5, capacity_kwh=10, initial_kwh=5)
    return plan_of([car | {"connector": 2, "transaction": "abc"}], [0.1, 0.3], step="1h")


@pytest.mark.parametrize("unit", ["W", "A"])
@pytest.mark.parametrize("version", PACKAGES)
def test_every_request_is_valid_and_delivers_the_energy(depot, version, unit):
    requests = charging_profiles(depot, version, unit=unit).requests
    assert [request["id"] for request in requests] == depot.devices["id"].tolist()
    for request, device in zip(requests, depot.devices.itertuples(), strict=True):
        check(request["payload"], version)
        connector, profile, _ = unpack(request["payload"])
        assert (connector, str(profile["transactionId"])) == (device.connector, device.transaction)
        kw = follow(request["payload"], MIDNIGHT, 48 * 60)
        assert kw.max() <= device.max_kw
        assert kw.sum() / 60 == approx(device.energy_kwh, abs=0.01 if unit == "W" else 0.4)


stays = st.tuples(st.integers(0, 20), st.integers(1, 27), st.integers(0, 30), st.sampled_from("ab"))


@given(
    st.lists(stays, min_size=1, max_size=5),
    st.permutations(range(8)),
    st.integers(2, 5),
    st.sampled_from("WA"),
)
def test_fitting_keeps_every_limit_and_owns_up_to_the_rest(stays, prices, most, unit):
    rows = [
        ev(str(i), start / 6, (start + length) / 6, 11, energy, group=group)
        for i, (start, length, energy, group) in enumerate(stays)
    ]
    for row in rows:
        for end in ("arrival", "departure"):
            row[end] = pd.Timestamp(row[end]).round("min")
    limits = pd.DataFrame({"group": ["a", "b"], "parent": ["b", None], "import_kw": [7.0, 13.0]})
    rows[0]["group"] = "a"
    plan = plan_of(rows, prices, limits=limits, limit=12.5, step="30min")
    profiles = charging_profiles(plan, unit=unit, max_periods=most)
    kw = np.array([follow(request["payload"], MIDNIGHT, 480) for request in profiles.requests])
    assert all(len(levels_of(profiles, i)) <= most for i in range(len(rows)))
    assert profiles.stays["profile_kwh"].tolist() == approx((kw.sum(axis=1) / 60).tolist())
    assert profiles.stays["planned_kwh"].tolist() == approx(plan.devices["delivered_kwh"].tolist())
    reported = profiles.overshoots.fillna({"group": "fleet"}).set_index("group")
    inner = [row["group"] == "a" for row in rows]
    for name, load, limit in (("a", kw[inner], 7), ("b", kw, 13), ("fleet", kw, 12.5)):
        excess = load.sum(axis=0) - limit
        assert excess.reshape(-1, 30).mean(axis=1).max() <= 1e-4
        assert reported["excess_kw"].get(name, 0) == approx(max(excess.max(), 0), abs=1e-3)
        assert reported["minutes"].get(name, 0) == (excess > 1e-3).sum()


def test_a_partly_covered_step_is_drawn_in_the_time_that_the_car_is_there():
    plan = plan_of([ev("car", 0.25, 0.75, 12, 6)], [0.1], step="30min", limit=6)
    profiles = charging_profiles(plan)
    assert levels_of(profiles) == [(0, 12000), (1800, 0)]
    assert profiles.overshoots[["excess_kw", "minutes"]].values.tolist() == [[6, 30]]


def test_a_plan_made_again_starts_now():
    plan = plan_of([ev("car", 0, 2, 10, 5)], [0.1, 0.2], step="1h", now=at(0.5))
    profiles = charging_profiles(plan)
    assert unpack(profiles.requests[0]["payload"])[2]["startSchedule"] == "2026-01-12T23:30:00Z"
    assert levels_of(profiles) == [(0, 10000), (1800, 0)]


def test_amps_are_per_phase():
    plan = plan_of([ev("car", 0, 1, 11, 3.6)], [0.1], step="1h")
    single = charging_profiles(plan, unit="A", voltage=240, phases=1, max_periods=2)
    assert levels_of(single) == [(0, 15), (3600, 0)]
    assert levels_of(charging_profiles(plan, unit="A", voltage=240, max_periods=2)) == [
        (0, 5),
        (3600, 0),
    ]


def test_fitting_does_not_raise_a_peak_that_the_plan_kept_low():
    rows = [ev("long", 0, 3, 10, 10), ev("brief", 1, 2, 5, 5)]
    plan = plan_of(rows, [0.1] * 3, step="1h", objective="peak")
    profiles = charging_profiles(plan, max_periods=2)
    assert sum(follow(r["payload"], MIDNIGHT, 180) for r in profiles.requests).max() == approx(5)
    assert any("5.00 kWh" in warning and "'long'" in warning for warning in profiles.warnings)


def test_discharge_is_a_setpoint_in_2_1_and_refused_before(two_way):
    profiles = charging_profiles(two_way, "2.1")
    check(profiles.requests[0]["payload"], "2.1")
    assert unpack(profiles.requests[0]["payload"])[2]["chargingSchedulePeriod"] == [
        {"startPeriod": 0, "setpoint": 5000, "operationMode": "CentralSetpoint"},
        {"startPeriod": 3600, "setpoint": -5000, "operationMode": "CentralSetpoint"},
        {"startPeriod": 7200, "setpoint": 0, "operationMode": "CentralSetpoint"},
    ]
    (late,) = charging_profiles(two_way, "2.1", after=2).requests
    check(late["payload"], "2.1")
    closing = unpack(late["payload"])[2]["chargingSchedulePeriod"][-1]
    assert closing == {"startPeriod": 7200, "limit": 2000}
    with pytest.raises(fx.InputError, match=r"'car'.*discharges"):
        charging_profiles(two_way, "2.0.1")


@pytest.mark.parametrize(
    ("columns", "options", "words"),
    [
        ({"transaction": "abc"}, {}, "whole number"),
        ({"transaction": "x" * 37}, {"version": "2.1"}, "36"),
        ({"connector": 0}, {}, "connector"),
        ({"evse": 1.5}, {"version": "2.0.1"}, "evse is 1.5"),
        ({"transaction": 1e20}, {}, "whole number"),
        ({}, {"after": -1}, "--after"),
        ({}, {"after": np.nan}, "--after"),
        ({}, {"version": "2"}, "version"),
        ({}, {"unit": "kW"}, "W or A"),
        ({}, {"voltage": 0}, "voltage"),
        ({}, {"phases": 4}, "phases"),
        ({}, {"max_periods": 0}, "periods"),
    ],
)
def test_what_a_charger_would_reject_is_refused(columns, options, words):
    with pytest.raises(fx.InputError, match=words):
        charging_profiles(plan_of([ev("car", 0, 1, 11, 5, **columns)], [0.1]), **options)


def test_the_command_prints_a_line_for_each_stay_and_warns_of_defaults(tmp_path):
    battery = ev("store", 0, 2, 5, None, kind="battery", capacity_kwh=5, initial_kwh=5)
    fx.save_plan(plan_of([ev("=car", 0, 2, 11, 5), battery], [0.2, 0.1]), tmp_path, report=False)
    result = run("ocpp", tmp_path, "--version", "1.6")
    (request,) = map(json.loads, result.out.splitlines())
    check(request["payload"], "1.6")
    connector, profile, _ = unpack(request["payload"])
    assert (request["id"], request["charger"], connector) == ("=car", None, 1)
    assert profile["chargingProfilePurpose"] == "TxDefaultProfile"
    assert "TxDefaultProfile" in result.err


@pytest.mark.parametrize("version", PACKAGES)
def test_a_charge_point_accepts_the_requests_over_a_websocket(depot, two_way, version):
    requests = charging_profiles(depot, version, unit="A", max_periods=4).requests[::6]
    if version == "2.1":
        requests += charging_profiles(two_way, version).requests
    payloads = [request["payload"] for request in requests]
    too_long = json.loads(json.dumps(payloads[0]))
    unpack(too_long)[2]["chargingSchedulePeriod"] *= 5
    answers = asyncio.run(send([*payloads, too_long], version, PACKAGES[version], most=4))
    assert answers == ["Accepted"] * len(payloads) + ["Rejected"]


def test_the_depot_gets_its_energy_from_chargers_that_hold_few_periods(depot):
    profiles = charging_profiles(depot, max_periods=4)
    assert profiles.stays["periods"].max() == 4
    kw = np.array([follow(request["payload"], MIDNIGHT, 48 * 60) for request in profiles.requests])
    assert (kw.sum(axis=1) / 60).tolist() == approx(depot.devices["energy_kwh"].tolist(), abs=0.01)
    assert kw.sum(axis=0).reshape(-1, 15).mean(axis=1).max() <= 300 + 1e-4
    cost = kw.sum(axis=0).reshape(-1, 60).mean(axis=1) @ fx.read_prices(PRICES).to_numpy()
    assert cost == approx(depot.summary["cost"] + profiles.stays["extra_cost"].sum())


def test_a_car_that_soaks_up_a_forced_export_is_not_fitted_below_it():
    rows = [ev("car", 0, 3, 11, 12), {"id": "plant", "kind": "load", "profile": "net"}]
    net = price_series([-6, 0, -6]).to_frame("net")
    plan = plan_of(rows, [0.1] * 3, step="1h", profiles=net, export_limit=0, limit=3)
    assert levels_of(charging_profiles(plan)) == [(0, 6000), (3600, 0), (7200, 6000), (10800, 0)]
    for most in (2, 3):
        with pytest.raises(fx.Infeasible, match="needs 4 periods"):
            charging_profiles(plan, max_periods=most)
