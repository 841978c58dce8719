"""Chargers that are sent one plan after another: ids, addresses, and cars that stay late."""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import flexsum as fx
from flexsum.integrations.ocpp import charging_profiles
from tests.cli.support import DEPOT, PRICES, at, ev, price_series, run
from tests.ocpp.charger import follow, unpack
from tests.ocpp.test_profiles import MIDNIGHT, PACKAGES, check, levels_of, plan_of

FLAT = [0.1] * 4


def car(name, arrival=0, departure=4, kwh=8, charger="cp", connector=1, **more):
    return ev(name, arrival, departure, 11, kwh, charger=charger, connector=connector, **more)


def ids_of(rows, version="1.6", **options):
    lines = charging_profiles(plan_of(rows, FLAT, step="1h", **options), version).requests
    profiles = {line["id"]: unpack(line["payload"])[1] for line in lines}
    return {name: p.get("id", p.get("chargingProfileId")) for name, p in profiles.items()}


def warnings_with(profiles, words):
    return [warning for warning in profiles.warnings if words in warning]


@pytest.mark.parametrize("version", PACKAGES)
def test_an_id_stays_when_other_cars_leave_and_rows_are_reordered(version):
    rows = [
        car("a", departure=1, transaction=7),
        car("b", connector=2, transaction=8),
        car("c", arrival=1, transaction=9),
        car("d", connector=3),
        car("e", charger=None, connector=None),
        car("f", charger=None, connector=None),
    ]
    before = ids_of(rows, version)
    assert len(set(before.values())) == len(rows)
    del before["a"]
    assert ids_of(rows[:0:-1], version, now=at(1.5)) == before
    assert ids_of([rows[1] | {"id": "renamed", "transaction": "8"}], version) == {
        "renamed": before["b"]
    }


def test_an_id_is_the_same_in_another_process_and_release(tmp_path):
    """Chargers hold profiles across upgrades, so this number must never change."""
    fx.save_plan(plan_of([car("a", connector=2, transaction="x-1")], FLAT), tmp_path, report=False)
    command = [sys.executable, "-m", "flexsum", "ocpp", tmp_path, "--version", "2.0.1"]
    done = subprocess.run(command, env=os.environ | {"PYTHONHASHSEED": "1"}, capture_output=True)
    assert json.loads(done.stdout)["payload"]["chargingProfile"]["id"] == 1448154754


def test_ids_that_would_collide_are_told_apart_and_the_running_one_is_kept():
    period = 2**24 - 1
    rows = [
        car("later", 2, 3, transaction=5 + period),
        car("running", 0, 2, transaction=5),
        car("next", 3, 4, transaction=6),
        car("far", connector=129, transaction=5 + 2 * period, arrival=1),
    ]
    alone = {row["id"]: ids_of([row])[row["id"]] for row in rows}
    assert alone["later"] == alone["running"] == alone["far"]
    together = ids_of(rows)
    assert len(set(together.values())) == 4 and together == ids_of(rows[::-1])
    assert [together[name] == alone[name] for name in ("running", "next")] == [True, True]


def test_default_profiles_of_one_connector_replace_each_other():
    rows = [car("a", 0, 2), car("b", 2, 4)]
    assert len(set(ids_of(rows).values())) == 1
    assert warnings_with(
        charging_profiles(plan_of(rows, FLAT)), "send each when its car arrives: 1."
    )


@pytest.mark.parametrize(("version", "numbers"), [("1.6", [1, 2, 3]), ("2.0.1", [4, 2, 3])])
def test_a_line_names_its_charger_and_the_evse_or_connector(version, numbers, tmp_path):
    rows = [
        car("a", charger="007", evse=4),
        car("b", charger="=x", connector=2),
        car("c", charger=None, connector=None, evse=3),
    ]
    plan = fx.replay(pd.DataFrame(rows), price_series(FLAT)).plan
    assert plan.summary["warnings"] == []
    fx.save_plan(plan, tmp_path, report=False)
    lines = [*map(json.loads, run("ocpp", tmp_path, "--version", version).out.splitlines())]
    assert lines == list(charging_profiles(plan, version).requests)
    assert [line["charger"] for line in lines] == ["007", "=x", None]
    assert [unpack(line["payload"])[0] for line in lines] == numbers


@pytest.mark.parametrize(
    ("first", "second", "version", "clash"),
    [
        ({}, {}, "1.6", True),
        ({"departure": at(2)}, {}, "1.6", False),
        ({}, {"charger": "other"}, "1.6", False),
        ({}, {"connector": 2}, "1.6", False),
        ({"evse": 1}, {"evse": 1, "connector": 2}, "2.0.1", True),
        ({"evse": 1}, {"evse": 2}, "2.0.1", False),
        ({"charger": None, "group": "x"}, {"charger": None, "group": "x"}, "1.6", True),
        ({"charger": None, "group": "x"}, {"charger": None, "group": "y"}, "1.6", False),
        ({"charger": None, "connector": None}, {"charger": None, "connector": None}, "1.6", False),
    ],
)
def test_two_stays_on_one_connector_at_one_time_get_a_warning(first, second, version, clash):
    plan = plan_of([car("a", 0, 3) | first, car("b", 2, 4) | second], FLAT)
    found = warnings_with(charging_profiles(plan, version), "overlap on one connector: 'a' and 'b'")
    assert bool(found) == clash


@pytest.mark.parametrize(
    ("options", "levels"),
    [
        ({}, [(0, 0), (3600, 11000), (7200, 0)]),
        ({"max_periods": 2}, [(0, 5500), (7200, 0)]),
        ({"after": 4.2}, [(0, 0), (3600, 11000), (7200, 4200)]),
        ({"after": 22, "max_periods": 2}, [(0, 0), (3600, 11000)]),
        ({"after": 4.2, "unit": "A", "max_periods": 2}, [(0, 8), (7200, 6)]),
        ({"max_periods": 1}, [(0, 5500)]),
    ],
)
def test_the_last_period_runs_on_and_counts_towards_the_most(options, levels):
    profiles = charging_profiles(plan_of([car("a", 0, 2, 11)], [0.3, 0.1], step="1h"), **options)
    assert levels_of(profiles) == levels and profiles.stays["periods"].tolist() == [len(levels)]
    assert follow(profiles.requests[0]["payload"], MIDNIGHT, 120).sum() / 60 == approx(11, abs=0.05)
    assert bool(warnings_with(profiles, "runs on")) == (options.get("max_periods") == 1)


def test_the_closing_period_also_ends_a_charge_that_stops_early():
    rows = [car("a", 0, 3, 10), {"id": "site", "kind": "load", "profile": "use"}]
    use = price_series([0, 10, 5]).to_frame("use")
    plan = plan_of(rows, [0.2, 0.2, 0.1], step="1h", profiles=use, limit=10)
    assert levels_of(charging_profiles(plan, max_periods=2)) == [(0, 10000), (3600, 0)]


@pytest.mark.parametrize("after", [0, 1, 5])
@pytest.mark.parametrize("most", [1, 2, 3, 4])
def test_a_discharge_never_runs_on_and_a_minimum_is_kept(most, after):
    stored = {"capacity_kwh": 20, "initial_kwh": 15, "target_kwh": 5, "discharge_kw": 5}
    rows = [car("v2g", kwh=None, **stored), car("least", kwh=17, connector=2, min_kw=4.14)]
    plan = plan_of(rows, [0.4, 0.1, 0.5, 0.2], step="1h")
    if most == 1 and after:
        with pytest.raises(fx.Infeasible, match="needs 2 periods"):
            charging_profiles(plan, "2.1", max_periods=most, after=after)
        return
    profiles = charging_profiles(plan, "2.1", max_periods=most, after=after)
    two_way, least = levels_of(profiles, 0), levels_of(profiles, 1)
    assert max(len(two_way), len(least)) <= most and two_way[-1][1] == 1000 * after
    assert all(watts == 0 or watts >= 4140 for start, watts in least if start < 4 * 3600)
    if most > 1:
        assert least[-1][1] == 1000 * after
        assert profiles.stays["profile_kwh"].tolist() == approx([-10, 17], abs=0.01)


def test_a_discharge_that_rounds_to_nothing_does_not_run_on():
    stored = {"capacity_kwh": 20, "initial_kwh": 15, "target_kwh": 0, "discharge_kw": 5}
    rows = [car("v2g", 0, 1, None, **stored), {"id": "site", "kind": "load", "max_kw": 0.01}]
    plan = plan_of(rows, [0.1], step="1h", limit=0, export_limit=0)
    assert levels_of(charging_profiles(plan, "2.1", unit="A")) == [(0, -0.1), (3600, 0)]


stays = st.tuples(st.integers(0, 11), st.integers(1, 6), st.integers(0, 9), st.integers(1, 3))


@given(st.lists(stays, min_size=1, max_size=4), st.sampled_from([0, 2, 4.5, 20]), st.booleans())
def test_the_check_of_late_cars_matches_a_simulation(stays, after, begun):
    rows = [
        car(
            str(i),
            start / 4,
            min(start + length, 16) / 4,
            kwh,
            connector=plug,
            group="ab"[plug % 2],
        )
        for i, (start, length, kwh, plug) in enumerate(stays)
    ]
    rows += [car("all", connector=9, group="b"), {"id": "site", "kind": "load", "max_kw": 2}]
    lines = {"group": "b", "import_kw": [9, 5], "start": [None, at(2)], "end": [None, at(3)]}
    opens = 10 * begun
    options = {
        "limits": pd.DataFrame(lines),
        "limit": 12,
        "now": at(0) if not begun else "2026-01-13T00:10+01:00",
    }
    plan = plan_of(rows, [0.3, 0.1, 0.2, 0.4], step="1h", **options)
    profiles = charging_profiles(plan, after=after, max_periods=3)
    cars = plan.devices[:-1]
    kw = np.array([follow(line["payload"], MIDNIGHT, 300) for line in profiles.requests])
    minute = pd.Timedelta(minutes=1)
    for _, queue in cars.sort_values("arrival", kind="stable").groupby("connector"):
        for row, comes in zip(queue.index, queue["arrival"][1:], strict=False):
            kw[row, (max(comes, cars["departure"][row]) - MIDNIGHT) // minute :] = 0
    inner = kw[(cars["group"] == "b").to_numpy()].sum(axis=0)
    for name, load, limit in (
        ("The fleet", kw.sum(axis=0) + 2, 12),
        ("Group 'b'", inner, [9, 9, 5, 9, 9]),
    ):
        means = [part.mean() for part in np.split(load, [opens, 60, 120, 180, 240])[1:]]
        excess = np.max(np.subtract(means, limit))
        found = warnings_with(profiles, f"{name} passes its limit by up to")
        reported = float(found[0].split("up to ")[1].split()[0]) if found else 0
        assert reported == approx(max(excess, 0), abs=2e-3)
        assert after or not found


def test_the_command_takes_a_level_for_late_cars_and_checks_it(tmp_path):
    plan = plan_of([car("a", 0, 1, 5), car("b", 0, 4, 20, connector=2)], FLAT, limit=7)
    fx.save_plan(plan, tmp_path, report=False)
    result = run("ocpp", tmp_path, "--after", "4.2")
    assert result.code == 0 and "passes its limit by up to 4.200 kW" in result.err
    closing = unpack(json.loads(result.out.splitlines()[0])["payload"])[2]["chargingSchedulePeriod"]
    assert closing[-1] == {"startPeriod": 3600, "limit": 4200}


def test_fitting_in_a_step_that_has_begun_keeps_the_limit_for_the_rest_of_it():
    rows = [car("a", 0, 2, 8), {"id": "site", "kind": "load", "profile": "use"}]
    use = price_series([6, 0]).to_frame("use")
    plan = plan_of(rows, [0.2, 0.1], step="1h", profiles=use, limit=10, now=at(0.5))
    profiles = charging_profiles(plan, max_periods=2)
    assert levels_of(profiles) == [(0, 4000), (5400, 0)] and not len(profiles.overshoots)


def test_levels_under_six_amps_are_counted_in_watts_as_in_amps():
    plan = plan_of(
        [car("a", 0, 1, 4.139), car("b", 0, 1, 4.14), car("c", 0, 1, 1)], [0.1], step="1h"
    )
    for options, count in (({}, 2), ({"phases": 1}, 1), ({"unit": "A", "phases": 1}, 1)):
        (warning,) = warnings_with(charging_profiles(plan, **options), "below the 6 A")
        assert warning.endswith(f": {count}.")


def test_the_example_has_no_shared_connector_and_its_low_levels_are_counted():
    plan = fx.schedule(fx.read_fleet(DEPOT), fx.read_prices(PRICES), limit=300)
    profiles = charging_profiles(plan)
    low = sum(any(0 < w < 4140 for _, w in levels_of(profiles, i)) for i in range(60))
    assert low and warnings_with(profiles, "below the 6 A")[0].endswith(f": {low}.")
    assert not warnings_with(profiles, "connector")


GONE = car("gone", 0, 1, transaction=11)


@pytest.mark.parametrize(
    ("own", "other", "overdue"),
    [
        ({}, car("next", connector=2), True),
        ({"transaction": None}, car("next", connector=2), False),
        ({}, car("next", 1.5), False),
        ({}, car("next", 1.5, connector="1"), False),
        ({}, car("next", 3), True),  # only booked
        ({}, car("next", 3, transaction=12), False),
        ({}, car("next", 1.5, charger="other"), True),
        ({"evse": 1}, car("next", 1.5, connector=2, evse=1), False),
        ({"charger": None}, car("next", 1.5, charger=None), False),
        ({"charger": None}, car("next", 0.5, charger=None), True),  # so on another charger
        (
            {"charger": None, "connector": None},
            car("next", 1.5, charger=None, connector=None),
            True,
        ),
    ],
)
def test_a_stay_that_is_over_is_counted_and_listed_if_it_may_be_plugged_in(own, other, overdue):
    plan = plan_of([GONE | own, other], FLAT, now=at(2))
    assert plan.devices["id"].tolist() == ["next"] and plan.summary["rows_skipped"] == 0
    assert plan.summary["warnings"][0].startswith("1 stay ended by --now")
    assert plan.problems[["id", "problem"]].values.tolist() == [["gone", "overdue"]] * overdue
    assert [line["id"] for line in charging_profiles(plan).requests] == ["next"] + [
        "gone"
    ] * overdue


@pytest.mark.parametrize("others", [[], [car("next", connector=2, transaction=12)]])
@pytest.mark.parametrize("version", PACKAGES)
def test_an_overdue_stay_keeps_its_id_and_gets_the_closing_level(others, version, tmp_path):
    rows = [GONE, *others]
    plan = plan_of(rows, FLAT, now=at(2.25), limit=10)
    fx.save_plan(plan, tmp_path)
    assert plan.summary["energy_kwh"] == approx(8 * len(others))
    for source, after in ((plan, 0), (fx.load_plan(tmp_path), 0), (fx.load_plan(tmp_path), 10.5)):
        profiles = charging_profiles(source, version, after=after)
        assert len(profiles.requests) == len(rows)
        line = profiles.requests[-1]
        check(line["payload"], version)
        connector, profile, schedule = unpack(line["payload"])
        assert (line["id"], line["charger"], connector) == ("gone", "cp", 1)
        assert str(profile["transactionId"]) == "11"
        assert profile.get("id", profile.get("chargingProfileId")) == ids_of(rows, version)["gone"]
        assert pd.Timestamp(schedule["startSchedule"]) == pd.Timestamp(at(2.25))
        assert levels_of(profiles, -1) == [(0, 1000 * after)]
        assert bool(warnings_with(profiles, "if every car stays")) == bool(after)


def test_a_limit_that_the_plan_does_not_hold_is_not_passed_off_as_checked():
    plan = plan_of(
        [GONE | {"group": "x"}, car("b", charger="b", group="y")], FLAT, now=at(2), group_limit=5
    )
    assert warnings_with(charging_profiles(plan, after=5), "checked only against the fleet's: 1.")


def test_a_table_whose_stays_have_all_left_is_still_refused():
    with pytest.raises(fx.InputError, match="no devices to plan"):
        plan_of([car("gone", 0, 1)], FLAT, now=at(2))
