"""Trees of limits, best effort, and the explanations."""

import pandas as pd
import pytest
from pytest import approx

import flexsum as fx
from tests.planning.helpers import at, battery, ev, hourly, power, series, warned


def limits(*lines):
    columns = ["group", "parent", "import_kw", "start", "end"]
    return pd.DataFrame([dict(zip(columns, line, strict=False)) for line in lines])


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (
            [("north", "hub"), ("hub", "north")],
            "cycle, (north -> hub -> north|hub -> north -> hub)",
        ),
        ([("north", "north")], "cycle, north -> north"),
        ([("north", "hub")], "parent 'hub' is an unknown group"),
        ([("norht", None, 5)], "'norht' is an unknown group.*Did you mean 'north'"),
        ([("north", "a"), ("north", "b"), ("a",), ("b",)], "two parents"),
        ([("north", None, -5)], "row 0: import_kw is -5"),
        ([("north", None, 5, at(2), at(1))], "end is not after start"),
    ],
)
def test_a_bad_tree_is_refused(lines, words):
    with pytest.raises(fx.InputError, match=words):
        hourly([ev(1, 1, group="north")], [1], limits=limits(*lines))


def test_timed_limits_replace_the_standing_one_and_round_to_the_safe_side():
    tree = limits(("n", None, 4), ("n", None, 9, at(0), at(1.5)), ("n", None, 1, at(2.5), at(3)))
    plan = hourly([ev(10, 40, group="n")], [1, 1, 1, 1], limits=tree)
    assert power(plan) == approx([9, 4, 1, 4])
    assert plan.group_load("n")["import_kw"].tolist() == [9, 4, 1, 4]
    assert warned(plan, "if it were 9 kW higher throughout")
    assert power(hourly([ev(10, 40, group="n")], [1] * 4, limits=plan.limits)) == power(plan)


def test_the_fleet_limit_may_vary():
    assert power(hourly([ev(10, 9)], [1, 2], limit=series([3, 8]))) == approx([3, 6])


def test_a_group_that_is_empty_in_the_range_is_no_error():
    cars = [ev(5, 5, group=g, arrival=a, departure=a + 1) for g, a in (("x", 0), ("y", 1))]
    plan = hourly(cars, [1, 1], limits=limits(("x", None, 9), ("y", None, 9)), start=at(1))
    assert plan.groups["group"].tolist() == ["y"]


def test_priority_first_and_then_evenly():
    plan = hourly([ev(9, 6), ev(9, 6), ev(9, 6, priority=1)], [1], limit=10)
    assert plan.devices["delivered_kwh"].tolist() == approx([2, 2, 6])


def test_a_battery_keeps_its_target_while_a_car_goes_short():
    plan = hourly([battery(5, 10, 0, target_kwh=3), ev(9, 6, priority=9)], [1], limit=4)
    assert plan.devices["shortfall_kwh"].tolist() == approx([0, 5])
    with pytest.raises(fx.Infeasible, match="'a' must take then is 1 kW over"):
        hourly([battery(5, 10, 0, target_kwh=3)], [1], limit=2)


def test_the_explanation_names_limit_hours_devices_energy_and_remedy():
    cars = [ev(11, 10, group="north", arrival=1, departure=3), ev(11, 4, group="south")]
    plan = hourly(cars, [1, 1, 1, 1], group_limit=3, limit=50)
    assert plan.summary["warnings"] == [
        "The import limit of 3 kW on group 'north' leaves 1 device 4 kWh short: 'a'. It binds "
        "2026-01-05 01:00+00:00 to 03:00+00:00. The smallest limit that would serve all is 5 kW."
    ]
    assert (
        "do not fit under the import limit of 3 kW on group 'north'" in plan.problems["reason"][0]
    )
    with pytest.raises(
        fx.Infeasible, match=r"4 kWh cannot be delivered.*serve all is 5 kW"
    ) as error:
        hourly(cars, [1, 1, 1, 1], group_limit=3, strict=True)
    assert error.value.group == "north"


def test_an_outer_limit_that_would_bind_next_is_named_too():
    plan = hourly([ev(11, 10, group="north")], [1], group_limit=3, limit=6)
    assert warned(
        plan, "6 kW on the fleet is too low as well. The smallest limit that would serve all is 10"
    )


def test_an_export_limit_that_cannot_be_kept():
    with pytest.raises(fx.Infeasible, match=r"export limit of 2 kW.*must give then is 3 kW over"):
        hourly([battery(5, 10, 10, target_kwh=0, target_max_kwh=5)], [1], export_limit=2)


def test_devices_of_a_group_with_inner_groups_have_a_meter_of_their_own():
    rows = [
        {"kind": "pv", "max_kw": 2, "group": "street"},
        {"kind": "load", "max_kw": 2, "group": "home"},
    ]
    options = {"limits": limits(("home", "street"), ("street", None, 9)), "export_prices": 0.1}
    assert hourly(rows, [1], **options).summary["cost"] == approx(0)
    assert hourly(rows, [1], **options, settle="group").summary["cost"] == approx(1.8)


def test_export_that_pays_more_than_import_gets_its_true_cost():
    plan = hourly([battery(5, 10, 5)], [0.1, 0.1], export_prices=0.3)
    assert plan.summary["cost"] == approx(sum(p * (0.1 if p > 0 else 0.3) for p in power(plan)))
    assert plan.summary["cost"] == approx(-1) or plan.summary["status"] == "feasible"


@pytest.mark.parametrize(
    "spelling", ["North", "north ", " NORTH", "nor th", "north\u00a0", "\ufeffnorth"]
)
@pytest.mark.parametrize("options", [{}, {"group_limit": 50}])
def test_another_spelling_of_a_group_does_not_escape_its_limit(spelling, options):
    cars = [ev(5, 5, group="north"), ev(5, 5, group=spelling)]
    with pytest.raises(fx.InputError, match=r"row 0: the group 'north' is spelt .* Spell it alike"):
        hourly(cars, [1], limits=limits(("north", None, 3)), **options)
    both = limits(("north", None, 3), (spelling, None, 1))
    assert power(hourly(cars, [1], limits=both, **options)) == approx([4])


def test_two_spellings_under_a_limit_for_each_group_are_named():
    plan = hourly([ev(5, 5, group="north"), ev(5, 5, group="North")], [1], group_limit=3)
    assert warned(plan, "each get a limit of their own: 'north', 'North'")


@pytest.mark.parametrize("cell", ["#N/A", "NaN", "n/a", "-", "None"])
def test_text_in_a_limit_is_never_no_limit(cell):
    with pytest.raises(fx.InputError, match="row 0: import_kw is"):
        hourly([ev(5, 5, group="north")], [1], limits=limits(("north", None, cell)))
