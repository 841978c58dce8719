"""Plans, offers, aggregates and replays as users handle them."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import flexsum as fx
from flexsum.common import arrays as _arrays
from flexsum.planning.model import _problem as _solve
from tests.planning.helpers import at, battery, ev, hourly, power, series, table, warned

TABLES = ("profile", "devices", "problems", "limits", "schedules", "envelope")
DEPOT = [
    {"kind": "load", "max_kw": 1, "group": "yard"},
    ev(7, 30, id="<b>van</b>", group="bay", arrival=0.5, departure=3),
    battery(2, 4, 2),
]
TREE = pd.DataFrame({"group": ["bay", "yard"], "parent": ["yard", None], "import_kw": [5, 8]})


@pytest.fixture(scope="module")
def plan():
    return hourly(DEPOT, [3, 1, 2], limits=TREE, limit=20, tz="Europe/Oslo")


def test_the_tables_agree(plan):
    by_time = plan.schedules.groupby("time")["power_kw"].sum()
    assert by_time.tolist() == approx(power(plan))
    assert plan.schedules["id"].unique().tolist() == plan.devices["id"].tolist()
    assert plan.group_load("yard")["power_kw"].tolist() == approx([4.5, 6, 6])
    assert plan.group_load()["import_kw"].tolist() == [20] * 3
    assert plan.groups[["group", "devices", "use"]].values.tolist() == [
        ["yard", 2, approx(0.75)],
        ["bay", 1, approx(1)],
    ]
    assert plan.profile["power_kw"].le(plan.envelope["max_kw"] + 1e-9).all()
    assert json.loads(json.dumps(plan.summary, allow_nan=False)) == plan.summary


def test_a_plan_cannot_be_changed(plan):
    profile, summary = plan.profile, plan.summary
    profile.loc[0, "power_kw"] = 99
    summary["warnings"].clear()
    assert plan.profile.loc[0, "power_kw"] != 99
    assert plan.summary["warnings"]
    with pytest.raises(AttributeError):
        plan.summary = {}


def test_a_plan_prints_and_names_stay_text(plan):
    assert "Status    short" in repr(plan)
    assert "&lt;b&gt;van" in plan._repr_html_()
    assert "<b>" not in plan._repr_html_()


def test_a_plan_is_rebuilt_from_text(plan):
    tables = {n: pd.read_csv(io.StringIO(getattr(plan, n).to_csv(index=False))) for n in TABLES}
    facts = {"summary": plan.summary, "settings": plan.settings}
    shuffled = tables["schedules"].sample(frac=1, random_state=0)
    rebuilt = fx.Plan.from_tables(**facts, **tables | {"schedules": lambda: shuffled})
    for again in (rebuilt, pickle.loads(pickle.dumps(plan))):
        for name in ("schedules", "groups", "group_loads", "limits", "profile"):
            pd.testing.assert_frame_equal(
                getattr(again, name), getattr(plan, name), check_dtype=False
            )
    with pytest.raises(fx.InputError, match="exactly one line"):
        _ = fx.Plan.from_tables(**facts, **tables | {"schedules": shuffled[1:]}).schedules


def test_small_chunks_give_the_same_plan(plan, monkeypatch):
    for module in (_arrays, _solve):
        monkeypatch.setattr(module, "CHUNK_SLOTS", 2)
    again = hourly(DEPOT, [3, 1, 2], limits=TREE, limit=20, tz="Europe/Oslo")
    chunks = list(again.schedule_chunks())
    assert len(chunks) == 3
    joined = pd.concat(chunks).sort_values("row", kind="stable")
    assert joined["power_kw"].tolist() == approx(plan.schedules["power_kw"].tolist())
    assert again.summary["baseline_cost"] == approx(plan.summary["baseline_cost"])


def test_progress_is_reported():
    stages = []
    hourly([ev(1, 1)], [1], progress=lambda stage, done: stages.append(stage))
    assert {"Solving", "Auditing the schedules"} <= set(stages)


def test_a_target_beyond_the_stays_or_the_limit_is_refused():
    car = table(ev(5, 5, arrival=0, departure=1))
    assert power(fx.split(car, series([5, 0]))) == approx([5])
    with pytest.raises(fx.Infeasible, match="can take at most"):
        fx.split(car, series([5, 1]))
    with pytest.raises(fx.Infeasible, match="import limit of 4 kW"):
        fx.split(table(ev(5, 5)), series([5, 0]), limit=4)


def test_an_offer_prices_its_ladder_and_its_rebound():
    car, prices = table(ev(4, 6)), series([0.1, 0.2, 0.5])
    offer = fx.offer(car, prices, window=(at(0), at(1)), step="1h", ladder=2)
    assert (offer.down_kw, offer.up_kw, offer.cap_kw) == approx((4, 0, 0))
    down = offer.ladder.query("direction == 'down'")
    figures = down[["kw", "extra_cost", "rebound_kwh", "rebound_kw"]].to_numpy()
    assert figures == approx(np.array([[2, 0.2, 2, 2], [4, 1.0, 4, 2]]))
    assert json.dumps(offer.summary, allow_nan=False)
    with pytest.raises(fx.InputError, match="no 'up' offer"):
        offer.plan("up")


@pytest.mark.parametrize(
    ("baseline", "down"), [("uncontrolled", 4), ("cheapest", 0), (series([3, 3, 0]), 3)]
)
def test_an_offer_is_against_a_baseline(baseline, down):
    options = {"window": (at(0), at(1)), "step": "1h", "baseline": baseline, "ladder": [1, 9]}
    offer = fx.offer(table(ev(4, 6)), series([0.5, 0.2, 0.1]), **options)
    assert (offer.down_kw, offer.up_kw) == approx((down, 4 - down))
    assert warned(offer, "cannot hold 9 kW")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"window": (at(1), at(0))}, "the earlier first"),
        ({"window": (at(5), at(6))}, "No device is present"),
        ({"baseline": "cheapest"}, "needs --prices"),
        ({"ladder": 0}, "--ladder"),
    ],
)
def test_a_bad_offer_is_refused(options, words):
    with pytest.raises(fx.InputError, match=words):
        fx.offer(table(ev(4, 6, arrival=0, departure=3)), **{"window": (at(0), at(1))} | options)


def test_a_buyer_optimises_the_compact_form_and_the_owner_splits_it():
    cars, prices = (
        table(ev(3, 3, arrival=0, departure=3), ev(1, 9, arrival=0.5, departure=3)),
        [2, 9, 1],
    )
    found = fx.aggregate(cars, step="1h")
    assert found.envelope[["min_kw", "max_kw"]].values.tolist() == [[0.5, 3.5], [1, 4], [1, 4]]
    assert (found.summary["bounds"], found.summary["shortfall_kwh"]) == ("exact", 6.5)
    bought = fx.minimize(found.compact, prices).profile
    assert power(fx.split(cars, series(bought)), "a") == approx([0, 0, 3])


def test_an_aggregate_names_what_prevents_the_compact_form():
    found = fx.aggregate(table(*DEPOT), step="1h")
    assert (found.compact, found.obstacles, found.summary["bounds"]) == (None, ("a", "c"), "outer")
    assert "limits" in fx.aggregate(table(DEPOT[1]), limit=8).summary["reason"]


EARLY, LATE = ev(10, 20, arrival=0, departure=4), ev(10, 10, arrival=2, departure=4)


@pytest.mark.parametrize(("reserve", "short"), [(0, 10), (None, 0)])
def test_the_reserve_leaves_room_for_later_cars(reserve, short):
    result = fx.replay(
        table(EARLY, LATE), series([3, 3, 1, 1]), step="1h", limit=10, reserve=reserve
    )
    assert result.comparison["shortfall_kwh"].tolist() == approx([0, short, 0])


@pytest.mark.parametrize("arrival", [2, 2.5])
def test_a_replay_knows_nothing_of_later_cars(arrival):
    options = {"prices": series([3, 4, 1, 2]), "step": "1h", "limit": 10, "reserve": 0.2}
    alone = power(fx.replay(table(EARLY), **options).plan, "a")
    joined = power(fx.replay(table(EARLY, LATE | {"arrival": arrival}), **options).plan, "a")
    begun = int(np.ceil(arrival))
    assert joined[:begun] == approx(alone[:begun])
    assert joined != approx(alone)


def test_a_replay_remembers_the_peak_it_has_paid_for():
    cars = table(ev(8, 8, arrival=0, departure=1), ev(11, 12, arrival=1, departure=3))
    result = fx.replay(cars, series([0.1, 0.1, 0.2]), step="1h", demand_charge=5)
    assert power(result.plan) == approx([8, 8, 4])


def test_an_aggregate_under_a_limit_that_cannot_be_kept_is_refused():
    with pytest.raises(fx.Infeasible, match="smallest limit that would serve all is 5 kW"):
        fx.aggregate(table(EARLY), step="1h", limit=1)


def test_a_replay_says_what_foresight_would_have_delivered():
    arguments = table(EARLY, LATE), series([3, 3, 1, 1])
    blind = fx.replay(*arguments, step="1h", limit=10, reserve=0).plan
    assert warned(blind, "With foresight, 10 kWh more would fit under the limits. A larger --res")
    assert not fx.replay(*arguments, step="1h", limit=10).summary["warnings"]


@pytest.mark.parametrize("since", ["now", "start"])
def test_a_vehicle_keeps_the_battery_that_an_earlier_stay_describes(since):
    van = {"vehicle": "van", "max_kw": 10, "initial_kwh": 10}
    over = van | {"arrival": 0, "departure": 1, "capacity_kwh": 18, "charge_efficiency": 0.8}
    other = ev(10, 2, arrival=2, departure=3, vehicle="van")
    rows = [over, van | {"arrival": 1, "departure": 2}, other]
    plan = hourly(rows, [1, -1, 1], **{since: at(1)})
    assert power(plan) == approx([10, 2])
    assert plan.devices["capacity_kwh"][0] == 18


@pytest.mark.parametrize("option", [{"prior_peak": 5}, {"settle": "group"}])
def test_an_option_that_has_no_effect_is_pointed_out(option):
    assert warned(hourly([ev(1, 1)], [1], **option), f"({next(iter(option))}=) has no effect")
