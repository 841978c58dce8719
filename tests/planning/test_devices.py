"""What each kind of device does at the edges of its model."""

import numpy as np
import pytest
from pytest import approx

from tests.planning.helpers import battery, ev, hourly, power, profiles, room, stored, warned

TANK = {"kind": "thermal", "max_kw": 2, "cop": 3, "capacity_kwh": 6, "initial_kwh": 3}


def problems(plan):
    return plan.problems[["id", "problem", "amount_kwh"]].values.tolist()


def test_efficiency_counts_for_stored_energy_but_not_at_the_meter():
    plan = hourly(
        [ev(10, 8, charge_efficiency=0.8), stored(10, 50, 0, 8, charge_efficiency=0.8)], [1]
    )
    assert plan.devices["delivered_kwh"].tolist() == approx([8, 10])
    assert plan.summary["baseline_cost"] == approx(18)


def test_a_car_above_its_range_idles_or_discharges():
    high = stored(5, 50, 40, 10, target_max_kwh=20)
    plan = hourly([high, high | {"discharge_kw": 3}], [-1, -1])
    assert (power(plan, "a"), power(plan, "b")) == (approx([0, 0]), approx([-3, -3]))
    assert problems(plan) == [["a", "above_target", approx(20)], ["b", "above_target", approx(14)]]
    assert plan.summary["status"] == "optimal"


def test_a_start_above_the_capacity_comes_down_first():
    plan = hourly([battery(1, 10, 12), stored(1, 10, 12, 5)], [-3, -2, -1])
    assert (power(plan, "a"), power(plan, "b")) == (approx([-1, -1, 0]), approx([0, 0, 0]))
    assert warned(plan, "start outside their bounds")


def test_a_limit_slows_the_way_back_into_the_band():
    plan = hourly([battery(1, 10, 1, min_kwh=3)], [3, 2, 1], limit=0.5)
    assert power(plan) == approx([0.5, 0.5, 0.5])
    assert (plan.summary["shortfall_kwh"], warned(plan, "as the limits allow")) == (0, True)
    assert power(hourly([battery(1, 10, 12)], [1, 1], export_limit=0)) == approx([0, 0])


def test_a_two_way_car_by_energy_stays_between_arrival_and_target():
    assert power(hourly([ev(5, 4, discharge_kw=5)], [9, 1, 9, 2])) == approx([0, 4, -4, 4])


def test_self_discharge_is_made_up_for():
    plan = hourly([battery(5, 10, 8, loss_per_hour=0.5)], [1, 1], step="30min")
    assert plan.profile["baseline_kw"].tolist() == approx([16 * (1 - 0.5**0.5)] * 4)
    assert plan.summary["cost"] <= plan.summary["baseline_cost"]
    assert plan.summary["shortfall_kwh"] == 0


@pytest.mark.parametrize(("energy", "delivered"), [(1, 0), (4, 4), (7, 5), (8, 8)])
def test_an_amount_that_the_minimum_current_would_overshoot_is_lowered(energy, delivered):
    plan = hourly([ev(5, energy, min_kw=4)], [1, 2])
    assert plan.summary["energy_kwh"] == approx(delivered)
    assert plan.summary["shortfall_kwh"] == approx(energy - delivered)


def test_pv_is_capped_by_its_inverter_and_loads_may_be_given_by_energy():
    rows = [{"kind": "pv", "profile": "sun", "max_kw": 3}, {"kind": "load", "energy_kwh": 6}]
    plan = hourly(rows, [1, 1, 1], profiles=profiles(sun=[-0.01, 2, 5]), max_power=1)
    assert (power(plan, "a"), power(plan, "b")) == (approx([0, -2, -3]), approx([2, 2, 2]))
    assert warned(plan, "taken as no output")


@pytest.mark.parametrize(("mode", "outdoor"), [("heat", 5), ("cool", 35)])
def test_a_room_is_conditioned_ahead_of_a_dear_hour(mode, outdoor):
    plan = hourly([room(mode=mode, outdoor_c=outdoor)], [0.1, 1.0])
    assert plan.profile["baseline_kw"].tolist() == approx([1, 1])
    assert power(plan) == approx([1 + np.exp(0.04), 0])


def test_a_heat_pump_that_is_too_small_runs_flat_out_and_is_named():
    plan = hourly([room(outdoor_c=-10, max_kw=0.5, initial_c=19)], [1, 2])
    assert power(plan) == approx([0.5, 0.5])
    kelvin = (19 + 2.5) * (1 - np.exp(-0.08))
    assert [line[1:] for line in problems(plan)] == [
        [kind, approx(5 * kelvin)] for kind in ("short", "outside_bounds")
    ]
    assert "K below min_c" in plan.problems["reason"].iloc[-1]


def van(*stays):
    first = {"capacity_kwh": 30, "initial_kwh": 5}
    return [
        {"vehicle": "van", "max_kw": 10} | (first if i == 0 else {}) | s
        for i, s in enumerate(stays)
    ]


def test_a_trip_that_cannot_be_made_is_counted_once():
    stays = van({"arrival": 0, "departure": 1}, {"arrival": 2, "departure": 3, "trip_kwh": 20})
    plan = hourly(stays, [1, 1, 1])
    assert (power(plan), problems(plan)) == (approx([10, 0, 5]), [["a", "short", approx(5)]])
    plan = hourly(stays, [1, 1, 1], limit=6)
    assert (power(plan), problems(plan)) == (approx([6, 0, 5]), [["a", "short", approx(9)]])


def test_two_stays_in_one_step_at_two_depots():
    stays = van(
        {"arrival": 0, "departure": 0.25, "group": "north"},
        {"arrival": 0.5, "departure": 2, "group": "south", "trip_kwh": 6, "target_kwh": 8},
    )
    plan = hourly(stays[::-1], [1, 2], group_limit=4)
    assert (power(plan, "b"), power(plan, "a")) == (approx([2.5]), approx([4, 2.5]))
    assert plan.groups.set_index("group")["peak_kw"].to_dict() == approx({"north": 2.5, "south": 4})


@pytest.mark.parametrize(
    ("row", "column", "value"),
    [
        (battery(5, 10, 5), "priority", 2),
        (battery(5, 10, 5), "vehicle", "van"),
        (battery(5, 10, 5), "mode", "cool"),
        (ev(5, 5), "cop_profile", "absent"),
        (room(outdoor_c=5), "capacity_kwh", 3),
        (TANK | {"draw_kw": 1}, "min_c", 50),
        (TANK | {"draw_profile": "taps"}, "profile", "absent"),
    ],
)
def test_a_cell_that_means_nothing_for_its_row_is_ignored_with_a_warning(row, column, value):
    plain, odd = (
        hourly([given], [1, 2], profiles=profiles(taps=[0, 2]))
        for given in (row, row | {column: value})
    )
    assert power(odd) == power(plain)
    assert warned(odd, f"{column} does not apply") and not warned(plain, "does not apply")
