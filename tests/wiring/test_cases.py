"""Phases, instants, curves, starts and batteries: small cases whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import flexsum as fx
from tests.cli.support import DEPOT, PRICES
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

METHODS = pytest.mark.parametrize("method", ["auto", "interior-point"])


def cost(plan):
    return plan.summary["cost"]


def unrest(plan):
    """The mean starts and changes of level of a device."""
    lines = plan.schedules
    before = lines.groupby("id")["power_kw"].shift(fill_value=0.0)
    starts, changes = (
        (lines["power_kw"] > 0) & (before <= 0),
        (lines["power_kw"] - before).abs() > 1e-6,
    )
    return starts.sum() / len(plan.devices), changes.sum() / len(plan.devices)


@METHODS
def test_one_phase_among_three(method):
    cars = [ev(11.04, 11.04), ev(3.68, 3.68, phases="L1")]
    plan = hourly(cars, [0.1, 0.3], limit_amps=16, method=method)
    assert (power(plan), cost(plan)) == (approx([11.04, 3.68]), approx(2.208))
    assert plan.phase_loads[["l1_a", "l2_a"]].to_numpy().ravel() == approx([16, 16, 16, 0])


@METHODS
def test_between_lines(method):
    cars = [ev(6.656, 6.656, phases=pair) for pair in ("L1L2", "L3L1")]
    plan = hourly(cars, [0.1], limit_amps=40, voltage=208, wiring="delta", method=method)
    assert plan.summary["energy_kwh"] == approx(2 * 40 * 0.208 / 3**0.5, rel=1e-6)
    (why,) = plan.summary["explanations"]
    assert (why["phases"], why["needed_a"]) == (["L1"], approx(32 * 3**0.5, rel=1e-6))
    assert "40 A on L1 of the fleet" in plan.problems["reason"].iloc[0]


def test_a_delta_off_the_polygons_corners_is_refined_to_the_circle():
    cars = [{"kind": "load", "max_kw": 2.0, "phases": "L1L2"}, ev(9, 9, phases="L3L1")]
    plan = hourly(cars, [0.1, 0.3], limit_amps=40, voltage=200, wiring="delta")
    assert power(plan, "b")[0] == approx(61**0.5 - 1, rel=1e-5)
    assert plan.summary["status"] == "optimal"


def test_currents_stand_for_powers():
    cars = [{"max_a": 16, "min_a": 6, "energy_kwh": 3, "phases": p} for p in (3, "L2", "L1L2", 1)]
    assert hourly(cars, [0.1]).devices["max_kw"].tolist() == approx([11.04, 3.68, 7.36, 3.68])
    delta = hourly(cars[::2], [0.1], wiring="delta").devices
    assert delta["min_kw"].tolist() == approx([1.38 * 3**0.5, 1.38])


@pytest.mark.parametrize(
    ("row", "options", "words"),
    [
        (ev(3, 1, phases="L4"), {}, "phases is 'L4'"),
        (ev(3, 1, phases="L1"), {"wiring": "delta"}, "between two lines"),
        ({"max_a": 9, "energy_kwh": 1, "phases": "dc"}, {}, "DC charger"),
        (ev(3, 1, min_a=6), {}, "min_kw .* is above max_kw"),
        (ev(3, 1, curve="80:2"), {}, "needs capacity_kwh"),
        (stored(3, 9, 1, 2, curve="90:2 80:1"), {}, "curve is '90:2 80:1'"),
        (stored(3, 9, 1, 2, curve="80:2,5"), {}, "curve is"),
        (stored(3, 9, 1, 2, ready_kwh=2), {}, "go together"),
        (stored(3, 9, 1, 2, ready_kwh=2, ready_by=at(9)), {}, "after the departure"),
        (ev(3, 1, charging="maybe"), {}, "charging is 'maybe'"),
        (ev(3, 1), {"voltage": 0}, "--voltage"),
        (ev(3, 1), {"limit_amps": 2, "method": "exchange"}, "exchange does not apply"),
    ],
)
def test_bad_input_is_named(row, options, words):
    with pytest.raises(fx.InputError, match=words):
        hourly([row], [0.1], **options)


def test_an_unknown_phase_is_safe_on_each_and_offsets_none():
    rows = [ev(7, 7, phases=1), ev(7, 7, phases="L2"), {"kind": "pv", "max_kw": 3, "phases": 1}]
    assert hourly(rows, [0.1], limit_amps=16).devices["delivered_kwh"][:2].sum() == approx(3.68)


def test_imbalance():
    limits = pd.DataFrame({"group": [None], "imbalance_a": [10.0]})
    plan = hourly([ev(7, 7, phases="L1"), ev(11, 11)], [0.1, 0.2, 0.3, 0.4], limits=limits)
    assert power(plan, "a") == approx([2.3, 2.3, 2.3, 0.1])
    with pytest.raises(fx.InputError, match="imbalance_a cannot be planned with --wiring"):
        hourly([ev(7, 7)], [0.1], limits=limits, wiring="delta")


@METHODS
def test_a_load_that_breaks_a_fuse_is_proven_impossible_by_phase(method):
    rows = [{"kind": "load", "max_kw": 4.6, "phases": "L3"}, ev(3, 1)]
    with pytest.raises(fx.Infeasible, match=r"16 A on L3 of the fleet cannot be kept.* 21.45 A"):
        hourly(rows, [0.1], limit_amps=16, method=method)


@pytest.mark.parametrize("handover", [0.5, 0.25])
def test_a_hard_limit_loses_nothing_to_cars_that_take_turns(handover):
    """The second car comes when the first goes, or overlaps it for a quarter of the step."""
    cars = [ev(20, 10, arrival=0, departure=0.5), ev(20, 15, arrival=handover, departure=1)]
    plan = hourly(cars, [0.1], limit=10, hard_limits=True)
    assert plan.summary["energy_kwh"] == approx(10 if handover == 0.5 else 7.5)
    assert hourly(cars, [0.1], limit=10).summary["energy_kwh"] == approx(10)
    assert plan.summary["explanations"][0]["needed_kw"] == approx(20 if handover == 0.5 else 40)


@METHODS
def test_a_curve_with_a_jump(method):
    plan = hourly([stored(20, 40, 12, 40, curve="80:20 80:5")], [0.4, 0.3, 0.2, 0.1], method=method)
    assert (power(plan), cost(plan)) == (approx([0, 12, 11, 5], abs=1e-5), approx(6.3))
    assert plan.profile["baseline_kw"].tolist() == approx([20, 5, 3, 0])
    assert plan.summary["status"] == "optimal"


def test_a_taper():
    car = table(stored(50, 60, 48, 60, curve="80:50 100:10", arrival=0, departure=0.25))
    plan = fx.schedule(car, 0.1)
    assert plan.summary["energy_kwh"] == approx(15 * -np.expm1(-5 / 6))
    assert "following its curve" in plan.problems["reason"].iloc[0]


def test_a_curve_on_a_car_that_is_given_by_its_energy():
    car = ev(
        50, 12, capacity_kwh=60, initial_kwh=48, curve="80:50 100:10", arrival=0, departure=0.25
    )
    assert fx.schedule(table(car), 0.1).summary["energy_kwh"] == approx(15 * -np.expm1(-5 / 6))


@pytest.mark.parametrize("options", [{}, {"limit_amps": 16}, {"limit": 11}])
def test_a_curve_that_falls_below_the_minimum(options):
    """It passes 4.14 kW at 74.29 kWh, and takes 2.75 kW at the target."""
    car, prices = stored(11, 80, 60, 78, curve="70:11 100:2"), [0.3, 0.1, 0.2, 0.4, 0.5, 0.6]
    plan = hourly([car], prices, start_cost=0.1, **options)
    assert plan.summary["shortfall_kwh"] == 0 and plan.devices["min_kw"].item() == approx(2.75)
    plan = hourly([car | {"min_kw": 4.14}], prices, **options)
    assert 0 < plan.summary["shortfall_kwh"] < 3.71 and not plan.summary["explanations"]
    assert "its curve" in plan.problems["reason"].item()


def test_few_starts():
    plan = hourly([ev(11, 22, min_kw=4.14, start_cost=0.05)], [0.100, 0.101, 0.100, 0.101])
    assert (cost(plan), unrest(plan)[0]) == (approx(2.25414), 1)
    assert (plan.summary["status"], plan.summary["start_cost"]) == ("optimal", 0.05)


def test_a_car_that_is_charging_goes_on_without_a_start():
    prices = [0.101, 0.1]
    plans = [
        hourly([ev(11, 11, charging=on)], prices, start_cost=1, now=at(0)) for on in (True, False)
    ]
    assert [power(plan) for plan in plans] == [approx([4.14, 6.86]), approx([0, 11])]
    assert [plan.summary["start_cost"] for plan in plans] == [0, 1]


def test_the_example_is_calm_at_no_cost_and_starts_once_for_little():
    given = {"devices": fx.read_fleet(DEPOT), "prices": fx.read_prices(PRICES), "limit": 300}
    free, paid = fx.schedule(**given), fx.schedule(**given, start_cost=0.1)
    assert cost(free) == approx(232.36, abs=0.005)
    assert unrest(free)[0] < 1.6 and unrest(free)[1] < 6
    assert unrest(paid)[0] <= 1.1
    assert cost(paid) - paid.summary["start_cost"] <= 1.002 * cost(free)


@METHODS
def test_one_cycle_a_day(method):
    rows = [battery(10, 10, 0, max_cycles_per_day=1)]
    assert cost(hourly(rows, [0.1, 0.3, 0.1, 0.5], method=method)) == approx(-4)
    assert cost(hourly(rows, [0.1, 0.3, 0.1, 0.5] * 7, method=method)) == approx(-8)


def test_a_replay_remembers_the_days_cycles():
    rows = [battery(10, 10, 0, max_cycles_per_day=1), ev(1, 0, arrival=2, departure=4)]
    result = fx.replay(table(*rows), series([0.1, 0.6, 0.1, 0.5]), step="1h")
    assert result.summary["cost"] == approx(-5)


@METHODS
def test_some_of_it_early(method):
    plan = hourly(
        [stored(10, 30, 0, 30, ready_kwh=15, ready_by=at(2))], [0.4, 0.3, 0.1, 0.2], method=method
    )
    assert (power(plan), cost(plan)) == (approx([5, 10, 10, 5]), approx(7))
    inside = hourly([stored(10, 30, 0, 30, ready_kwh=10, ready_by=at(1.5))], [0.4, 0.3, 0.1, 0.2])
    assert (cost(inside), power(inside)[0] + power(inside)[1] / 2) == approx((7, 10))


def test_a_ready_level_gives_way_to_limits_and_targets():
    cars = [stored(10, 30, 0, 20, ready_kwh=15, ready_by=at(2)), ev(10, 8, arrival=0, departure=2)]
    plan = hourly(cars, [0.4, 0.3, 0.1, 0.2], limit=10)
    assert plan.summary["shortfall_kwh"] == 0 and warned(plan, "cannot reach ready_kwh")
    assert plan.problems[["problem", "amount_kwh"]].to_numpy().tolist() == [
        ["not_ready", approx(3)]
    ]
    with pytest.raises(fx.Infeasible, match="ready_kwh"):
        hourly(cars, [0.4, 0.3, 0.1, 0.2], limit=10, strict=True)


@pytest.mark.parametrize("sign", [1, -1], ids=["heat", "cool"])
def test_a_comfort_band_that_changes_with_time(sign):
    """With no losses to the weather, a kWh at the meter moves the room by 0.6 K."""
    edge, other = ("min_c", "max_c")[::sign]
    row = room(heat_loss_kw_per_k=0, outdoor_c=20, mode="heat" if sign > 0 else "cool", max_kw=5)
    row |= {edge: np.nan, f"{edge}_profile": "band", other: 20 + sign * 5}
    band = profiles(band=20 + sign * np.array([-2, -2, 3, -2]))
    plan = hourly([row], [0.3, 0.1, 0.2, 0.05], profiles=band)
    assert power(plan) == approx([0, 5, 0, 0])
    assert plan.profile["baseline_kw"].tolist() == approx([0, 0, 5, 0])
    assert plan.problems.empty


def test_files_with_every_new_column_are_read_planned_and_stored(tmp_path):
    (tmp_path / "fleet.csv").write_text(
        "id,group,arrival,departure,phases,max_a,min_a,capacity_kwh,initial_kwh,target_kwh,curve,"
        "start_cost,charging,ready_kwh,ready_by,max_cycles_per_day\n"
        "a,panel,2026-01-05 00:00,2026-01-05 04:00,L1,32,6,40,20,36,80:7 100:2,0.1,true,25,"
        "2026-01-05 02:00,1\n"
        "b,panel,2026-01-05 00:10,2026-01-05 04:00,3,16,,40,20,30,,,,,,\n"
    )
    (tmp_path / "limits.csv").write_text("Group,Import (A),imbalance_a\npanel,32,25\n")
    fleet, limits = (
        fx.read_fleet(tmp_path / "fleet.csv", tz="UTC"),
        fx.read_limits(tmp_path / "limits.csv"),
    )
    assert not fleet.attrs["warnings"] and not limits.attrs["warnings"]
    assert fleet["max_kw"].isna().all() and limits["import_kw"].isna().all()
    plan = fx.schedule(fleet, series([0.3, 0.2, 0.1, 0.1]), limits=limits)
    assert not plan.summary["warnings"]
    assert plan.phase_loads["l1_a"].max() <= 32 * (1 + 1e-9)
    fx.save_plan(plan, tmp_path / "out")
    again = fx.load_plan(tmp_path / "out")
    pd.testing.assert_frame_equal(again.limits, plan.limits)
    pd.testing.assert_frame_equal(again.phase_loads, plan.phase_loads)
    assert again.devices["ready_by"].iloc[0] == at(2)
