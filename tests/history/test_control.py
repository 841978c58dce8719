"""Replays with a forecast and blind, and plans from now with a history."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flexsum as fx
from flexsum.integrations.ocpp import charging_profiles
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

TARIFF = {"demand": [{"per_kw": 3, "period": "month"}]}
SITES = [
    ({}, {"limit": 14}),
    ({}, {"group_limit": 8, "limit": 14, "hard_limits": True}),
    ({"phases": "L1", "max_a": 16}, {"limit_amps": 40}),
    ({"phases": "L1L2", "max_a": 16}, {"limit_amps": 40, "wiring": "delta"}),
    ({"min_kw": 1.4}, {"limit": 20}),
    ({"capacity_kwh": 60, "initial_kwh": 30, "curve": "70:11 100:2"}, {"limit": 14}),
    ({}, {"tariff": TARIFF, "settle": "group"}),
    ({}, {"limit": 14, "tariff": TARIFF}),
]


def decided_before(plan, moment):
    lines = plan.schedules
    return lines[lines["time"] + HOUR <= moment].sort_values(["id", "time"], ignore_index=True)


@pytest.mark.parametrize(("columns", "options"), SITES)
@pytest.mark.parametrize("control", ["forecast", "blind"])
@settings(max_examples=2)
@given(seed=st.integers(0, 10**6))
def test_a_replay_does_not_look_ahead(seed, control, columns, options):
    log, moment = random_log(seed, 12, per_day=6).assign(**columns), at("2026-02-13 02:00")
    options = options | {control: True, "step": "1h", "start": "2026-02-12"}
    other = changed_after(log, moment, seed, under_way=control == "blind")
    if not (other["arrival"] >= at("2026-02-12")).any():
        return
    runs = [fx.replay(own, prices_for(log), **options) for own in (log, other)]
    first, second = (decided_before(own.plan, moment) for own in runs)
    pd.testing.assert_frame_equal(first, second, atol=1e-6)
    summary = runs[0].summary
    assert summary["shortfall_kwh"] >= summary["foresight_shortfall_kwh"] - 1e-3 or "min_kw" in log


def early_and_late(first, days):
    """The late cars need the whole limit in the cheapest hours."""
    late = regular(first, days, lambda _: 2, comes=26, stays=2).assign(user="late")
    return pd.concat([regular(first, days, lambda _: 2, stays=10), late], ignore_index=True)


def test_a_forecast_leaves_room_where_it_is_needed():
    log = early_and_late("2026-02-02", 14)
    given = {"prices": prices_for(log), "limit": 20, "start": "2026-02-12 12:00"}
    none, fixed = (fx.replay(log, reserve=share, **given).summary for share in (0, 0.5))
    own = fx.replay(log, forecast=True, **given).summary
    assert none["shortfall_kwh"] > 50 and fixed["shortfall_kwh"] > 20
    assert own["shortfall_kwh"] == pytest.approx(0, abs=1e-6) and own["control"] == "forecast"
    assert own["cost"] <= 1.015 * own["foresight_cost"]
    earlier = log["arrival"] < at("2026-02-12 12:00")
    for history in (log[earlier], log):
        apart = fx.replay(log[~earlier], history=history, **given).summary
        assert apart["cost"] == pytest.approx(own["cost"])


def test_the_reserve_serves_until_a_week_is_known():
    log = random_log(1, 4)
    given = {"prices": prices_for(log), "limit": 15, "step": "1h"}
    result = fx.replay(log, forecast=True, **given)
    assert warned(result, "there is no forecast") and result.summary["reserve"] == 0.5
    assert warned(fx.replay(log, prices_for(log), forecast=True), "changes nothing")


def test_a_plan_from_now_holds_only_real_devices_and_proves_its_gap(tmp_path):
    log, cars = early_and_late("2026-02-02", 14), early_and_late("2026-02-16", 1).head(2)
    given = {"prices": prices_for(log), "limit": 20, "now": "2026-02-16 18:20", "history": log}
    plan, alone = (fx.schedule(cars, forecast=own, **given) for own in (None, False))
    for own, kwh in ((plan, 0), (alone, 40)):
        power = own.profile.set_index("time")["power_kw"]
        assert power[at("2026-02-17 02:00") : at("2026-02-17 03:45")].sum() / 4 == pytest.approx(
            kwh
        )
    summary = plan.summary
    assert len(plan.devices) == 2 and summary["energy_kwh"] == pytest.approx(40)
    assert summary["status"] == "feasible"
    assert summary["gap"] == pytest.approx(1 - alone.summary["cost"] / summary["cost"])
    fx.save_plan(plan, tmp_path)
    assert len(charging_profiles(fx.load_plan(tmp_path), "1.6").requests) == 2
    booked = fx.schedule(early_and_late("2026-02-16", 1), **given).summary
    assert booked["shortfall_kwh"] == 0 and booked["gap"] < 1e-6


HABITS = pd.concat(
    [
        regular("2026-02-02", 14, lambda _: 1, 18, 13).assign(user="ann", group="home"),
        regular("2026-02-02", 14, lambda _: 1, 18, 4).assign(
            vehicle="van", user=None, energy_kwh=8
        ),
        regular("2026-02-02", 14, lambda _: 1, 18, 16).assign(
            user="bob", group="yard", energy_kwh=30
        ),
        regular("2026-02-02", 14, lambda _: 1, 9, 3).assign(user="cat", group="yard", energy_kwh=5),
    ]
)


@pytest.mark.parametrize(
    ("row", "leaves", "kwh", "words"),
    [
        ({"user": "ann", "group": "yard"}, "17 07:00", 20, "same user"),
        ({"vehicle": "van"}, "16 22:20", 8, "same user or vehicle"),
        ({"user": "new", "group": "yard"}, "17 10:00", 30, "in its group"),
        ({"user": "ann", "so_far_kwh": 15}, "17 07:00", 5, "it needs 5 kWh"),
        ({"user": "ann", "so_far_kwh": 60}, "17 07:00", 2.5, "it needs 2.5 kWh"),
        ({"user": "ann", "initial_kwh": 10, "capacity_kwh": 60}, "17 07:00", 20, "it needs 20"),
        ({"user": "ann", "initial_kwh": 10, "capacity_kwh": 14}, "17 07:00", 4, "it needs 4"),
        (
            {"user": "ann", "ready_kwh": 5, "ready_by": at("2026-02-17 09:00")},
            "17 09:00",
            20,
            "ready_by",
        ),
        ({"user": "ann", "energy_kwh": 3}, "17 07:00", 3, "it leaves at"),
        ({"user": "ann", "departure": at("2026-02-16 20:00")}, "16 20:00", 10, "it needs 10"),
        ({"vehicle": "van", "energy_kwh": 50}, "17 00:00", 50, "to charge at once"),
        ({"arrival": at("2026-02-10 18:00"), "energy_kwh": 10}, "16 20:00", 10, "no stay was so"),
        ({"user": "ann", "initial_kwh": 10, "target_kwh": 17}, "17 07:00", 7, "it leaves at"),
    ],
)
def test_an_open_stay_is_planned_from_like_stays(row, leaves, kwh, words):
    car = pd.DataFrame([{"id": "x", "arrival": at("2026-02-16 18:20"), "max_kw": 10} | row])
    plan = fx.schedule(car, prices_for(HABITS), now="2026-02-16 19:00", history=HABITS)
    assert plan.devices["departure"][0] == at(f"2026-02-{leaves}")
    assert plan.summary["energy_kwh"] == pytest.approx(kwh) and not plan.summary["shortfall_kwh"]
    (line,) = plan.problems.itertuples()
    assert line.problem == "assumed" and words in line.reason and warned(plan, "is assumed")


def test_no_departure_is_assumed_beyond_the_prices_or_from_later_stays():
    car = pd.DataFrame([{"user": "ann", "arrival": at("2026-02-16 18:00"), "max_kw": 10}])
    prices, now = prices_for(HABITS)[: at("2026-02-16 23:00")], "2026-02-16 19:00"
    later = regular("2026-02-16", 30, lambda _: 3, 18, 2).assign(user="ann")
    plan = fx.schedule(car, prices, now=now, history=[HABITS, later])
    assert plan.devices["departure"][0] == at("2026-02-17")
    with pytest.raises(fx.InputError, match=r"Row 0 .* no stay in --history"):
        fx.schedule(car, prices, now=now, history=later)


def test_assumptions_heed_the_other_rows():
    stays = regular("2026-02-16", 2, lambda _: 1, 5, 1).assign(
        user="ann", vehicle="v", energy_kwh=1
    )
    stays.loc[0, ["arrival", "departure"]] = at("2026-02-16 18:00"), pd.NaT
    store = pd.DataFrame([{"kind": "battery", "max_kw": 500, "capacity_kwh": 1, "initial_kwh": 0}])
    given = {"now": "2026-02-16 19:00", "history": HABITS.drop(columns="max_kw")}
    plan = fx.schedule([store, stays], 0.1, **given)
    assert plan.devices["departure"][1] == at("2026-02-17 05:00") and warned(plan, "had 10 kW")


def test_the_command_reads_open_stays_and_users_from_a_back_office(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {
        "user": "User ID",
        "arrival": "Start",
        "departure": "End",
        "energy_kwh": "Energy (kWh)",
    }
    HABITS[[*names]].rename(columns=names).to_csv("log.csv", index=False)
    for text in ("User ID,Start,End,Energy (kWh)\nann,{},,\n", "user,arrival\nann,{}\n"):
        (tmp_path / "now.csv").write_text(text.format("2026-02-16T18:00+01:00"))
        options = "--prices", 0.1, "--max-power", 10, "--now", "2026-02-16T19:00", "--tz", ZONE
        assert run("schedule", "now.csv", *options).code == 2
        summary = run("schedule", "now.csv", *options, "--history", "log.csv", "--json").json
        assert summary["energy_kwh"] == pytest.approx(20) and summary["rows_skipped"] == 0


def equal_shares_by_the_minute(log, limits):
    """The kWh that are missing, if the lowest powers rise together. It shares no code."""
    minutes = [
        (log[key] - log["arrival"].min()).dt.total_seconds().to_numpy() / 60
        for key in ("arrival", "departure")
    ]
    left, most = log["energy_kwh"].to_numpy().copy(), log["max_kw"].to_numpy()
    under = [
        (np.ones(len(log), bool) if name is None else (log["group"] == name).to_numpy(), kw)
        for name, kw in limits.items()
    ]
    now = 0.0
    while now < minutes[1].max():
        rising = (minutes[0] <= now) & (now < minutes[1]) & (left > 1e-9)
        power = np.zeros(len(log))
        while rising.any():
            rooms = [
                (kw - power[own].sum()) / (rising & own).sum()
                for own, kw in under
                if (rising & own).any()
            ]
            power[rising] += min([*rooms, *(most - power)[rising]])
            rising &= power < most - 1e-9
            for own, kw in under:
                rising &= ~own | (power[own].sum() < kw - 1e-9)
        events = np.concatenate([*minutes, now + 60 * left[power > 0] / power[power > 0]])
        until = events[events > now].min()
        left, now = left - power * (until - now) / 60, until
    return left.sum()


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([0, 5, 12, np.inf]), st.sampled_from([1e-6, 1, 1e6]))
def test_equal_shares_are_those_of_a_plain_simulation(seed, limit, scale):
    log = random_log(seed, 3)
    expected = equal_shares_by_the_minute(log, {None: limit, "a": 6, "b": 6})
    log[["max_kw", "energy_kwh"]] *= scale
    runs = fx.replay(log, 0.1, limit=limit * scale, group_limit=6 * scale, blind=True).comparison
    assert runs["run"].tolist() == ["baseline", "equal_shares", "replay", "foresight"]
    assert runs["shortfall_kwh"][1] / scale == pytest.approx(expected, abs=1e-3)


def test_a_blind_controller_serves_those_who_leave_soon():
    hurried = regular("2026-02-02", 12, lambda _: 1, 19, 2).assign(user="taxi")
    log = pd.concat([regular("2026-02-02", 12, lambda _: 3), hurried])
    result = fx.replay(log, 0.1, limit=10, blind=True, start="2026-02-06")
    short = result.comparison.set_index("run")["shortfall_kwh"]
    assert short["equal_shares"] == pytest.approx(120) and short["replay"] < 0.01 * 120
    first = fx.replay(log.assign(priority=1 * (log["user"] != "taxi")), 0.1, limit=10, blind=True)
    assert first.summary["shortfall_kwh"] == pytest.approx(12 * 20)


def test_a_blind_controller_is_not_told_the_need():
    log, prices = random_log(5, 12), prices_for(random_log(5, 12))
    more = log.assign(energy_kwh=log["energy_kwh"] + 5 * (log.index == 70))
    one, other = (
        fx.replay(own, prices, limit=14, blind=True, step="1h").plan for own in (log, more)
    )
    own = one.schedules[
        (one.schedules["id"] == str(log["id"][70])) & (one.schedules["power_kw"] > 0)
    ]
    stops = own["time"].max()
    pd.testing.assert_frame_equal(decided_before(one, stops), decided_before(other, stops))
    assert one.summary["energy_kwh"] != other.summary["energy_kwh"]


def test_regular_cars_wait_for_low_prices_though_blind():
    log = regular("2026-02-02", 8, lambda _: 4)
    summary = fx.replay(log, prices_for(log), blind=True, start="2026-02-06", limit=40).summary
    assert summary["shortfall_kwh"] == 0
    assert summary["cost"] == pytest.approx(summary["foresight_cost"])


def test_other_devices_take_their_share_of_a_blind_replay():
    cars, load = regular("2026-02-02", 1, lambda _: 2, 18, 2), {"kind": "load", "max_kw": 6.0}
    devices = [cars, pd.DataFrame([load, {"kind": "battery", "max_kw": 1, "capacity_kwh": 2}])]
    result = fx.replay(devices, 0.1, limit=10, blind=True, demand_charge=1)
    assert result.summary["shortfall_kwh"] == pytest.approx(32)
    assert warned(result, "follow their baseline") and warned(result, "not steered by peaks")
    with pytest.raises(fx.Unsolved, match="other devices pass a limit of the fleet"):
        fx.replay([cars, pd.DataFrame([load | {"kind": "pv"}])], 0.1, export_limit=1, blind=True)


@pytest.mark.parametrize(
    ("columns", "options", "words"),
    [
        ({"ready_kwh": 5, "ready_by": at("2026-02-03")}, {}, "--blind .* ready_kwh"),
        ({}, {"limits": pd.DataFrame({"group": [None], "imbalance_a": 9})}, "imbalance_a"),
        ({}, {"forecast": True}, "Leave out --forecast"),
        ({}, {"reserve": 0.2}, "Leave out --reserve"),
        ({}, {"blind": False, "holidays": "NO"}, "--holidays"),
        ({}, {"history": pd.DataFrame({"max_kw": [1]})}, "--history .* no stay of a car"),
    ],
)
def test_what_does_not_go_with_blind_is_refused(columns, options, words):
    with pytest.raises(fx.InputError, match=words):
        fx.replay(regular("2026-02-02", 1).assign(**columns), 0.1, **{"blind": True} | options)


def test_a_row_with_no_id_and_no_line_gets_its_place():
    cars = regular("2026-02-02", 1, lambda _: 2).assign(line=np.nan)
    assert fx.schedule(cars, 0.1).devices["id"].tolist() == ["0", "1"]


def test_replays_of_a_real_log_meet_their_aims(shared_data):
    log = fx.read_fleet(shared_data / "sessions/norway_trondheim_garages.csv", ZONE)
    given = {"max_power": 7.4, "limit": 40, "start": "2019-11-18", "end": "2019-11-25"}
    prices = prices_for(log[log["arrival"] > at("2019-11-18") - DAY])
    own, fixed = (fx.replay(log, prices, forecast=own, **given).summary for own in (True, False))
    assert own["cost"] <= 1.015 * own["foresight_cost"]
    assert own["shortfall_kwh"] <= fixed["shortfall_kwh"] + 1e-6
    blind = fx.replay(log, prices, blind=True, **given | {"end": "2019-12-18"}).summary
    assert blind["shortfall_kwh"] <= 0.5 * blind["equal_shares_shortfall_kwh"]


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("limit", ["limit", "group_limit", "limit_amps"])
@pytest.mark.parametrize("kind", ["metered", "minimum", "stored"])
def test_a_limit_of_nothing_leaves_every_car_short(scale, limit, kind):
    log = random_log(0, 3)
    need = scale * log.pop("energy_kwh")
    if kind == "stored":
        log = log.assign(
            initial_kwh=7.1 * scale, charge_efficiency=0.9, target_kwh=7.1 * scale + need
        )
    else:
        log = log.assign(energy_kwh=need, min_kw=scale * (kind == "minimum"))
    plan = fx.schedule(log.assign(max_kw=scale * log["max_kw"]), 0.1, step="1h", **{limit: 0})
    assert plan.summary["shortfall_kwh"] == pytest.approx(need.sum())
