"""Small inputs of the kinds that break other schedulers."""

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
    series,
    stored,
    table,
    warned,
)


def test_summed_bounds_would_lie():
    cars = [ev(3, 3), ev(1, 3)]
    plan = hourly(cars, [0.2, 0.9, 0.1])
    assert power(plan) == approx([1, 1, 4])
    assert (plan.summary["cost"], plan.summary["status"]) == (approx(1.5), "optimal")
    with pytest.raises(fx.Infeasible, match=r"01:00\S* to 02:00\S* it needs at least 1 kWh") as e:
        fx.split(table(*cars), series([2, 0, 4]))
    assert e.value.steps == [1]
    nearest = e.value.nearest
    assert power(fx.split(table(*cars), nearest)) == approx(nearest["power_kw"].tolist())


@pytest.mark.parametrize(("day", "hours", "short"), [("2026-03-29", 5, 5), ("2026-10-25", 7, 0)])
def test_clock_change(day, hours, short):
    car = pd.DataFrame([ev(10, 55, arrival=f"{day} 00:00", departure=f"{day} 06:00")])
    summary = fx.schedule(car, 0.1, tz="Europe/Amsterdam", step="1h").summary
    assert summary["steps"] == hours
    assert (summary["energy_kwh"], summary["shortfall_kwh"]) == approx((55 - short, short))


def test_repeated_hour_and_own_output_as_a_target():
    prices = pd.Series([0.3, 0.1], ["2026-10-25T02:00+02:00", "2026-10-25T02:00+01:00"])
    car = table(ev(5, 5))
    plan = fx.schedule(car, prices, tz="Europe/Amsterdam", step="1h")
    assert (power(plan), plan.summary["cost"]) == (approx([0, 5]), approx(0.5))
    assert power(fx.split(car, plan.profile)) == approx([0, 5])


def test_times_off_the_grid():
    plan = fx.schedule(table(ev(12, 8, arrival=10 + 1 / 6, departure=10 + 5 / 6)), 0.1)
    assert power(plan) == approx([4, 12, 12, 4])
    assert plan.profile["time"][0] == at(10)
    assert plan.summary["status"] == "optimal"


def test_unreachable_target():
    plan = hourly([stored(11, 60, 20, 47), ev(7, 5)], [0.2, 0.1])
    assert (power(plan, "a"), power(plan, "b")) == (approx([11, 11]), approx([0, 5]))
    assert plan.problems[["id", "problem", "amount_kwh"]].values.tolist() == [["a", "short", 5]]
    assert plan.summary["status"] == "short"
    assert warned(plan, "5 kWh short: 'a'")


def test_start_below_the_minimum():
    plan = hourly([battery(1, 10, 1, min_kwh=3)], [0.5, 0.4, 0.1])
    assert (power(plan), plan.summary["cost"]) == (approx([1, 1, 0]), approx(0.9))
    assert warned(plan, "start outside their bounds")
    assert plan.devices["initial_kwh"].tolist() == [1]
    assert plan.problems["reason"].tolist() == ["it starts 2 kWh below min_kwh"]


@pytest.mark.parametrize(
    ("more", "kw", "cost"), [({}, [5, -5], -0.1), ({"target_kwh": 0}, [0, -5], -0.6)]
)
def test_end_of_the_horizon(more, kw, cost):
    plan = hourly([battery(5, 10, 5, **more)], [0.10, 0.12])
    assert (power(plan), plan.summary["cost"]) == (approx(kw), approx(cost))


@pytest.mark.parametrize(
    ("unit", "value"), [("kWh", 1), ("Wh", 1000), ("W", 4000), ("kW", 4), ("MW", 0.004)]
)
def test_units(tmp_path, unit, value):
    times = [at(quarter / 4).isoformat() for quarter in range(4)]
    pd.DataFrame({"time": times, f"site ({unit})": value}).to_csv(tmp_path / "a.csv", index=False)
    pd.DataFrame({"time": times, "price (EUR/MWh)": 100}).to_csv(tmp_path / "b.csv", index=False)
    plan = fx.schedule(
        table({"kind": "load", "profile": "site"}),
        fx.read_prices(tmp_path / "b.csv"),
        profiles=fx.read_profiles(tmp_path / "a.csv"),
    )
    assert power(plan) == approx([4] * 4)
    assert (plan.summary["cost"], plan.summary["currency"]) == (approx(0.4), "EUR")


def test_cause_of_infeasibility():
    load = [{"kind": "load", "profile": "site"}, ev(3, 3)]
    with pytest.raises(fx.Infeasible) as error:
        hourly(load, [1, 1, 1], profiles=profiles(site=[1, 6000, 1]), limit=20)
    for words in ("limit of 20 kW", "01:00+00:00 to 02:00", "'a'", "5980 kW over"):
        assert words in str(error.value)
    assert (error.value.steps, error.value.side) == ([1], "upper")


def test_negative_export_price():
    home = [{"kind": "pv", "max_kw": 5}, {"kind": "load", "max_kw": 1}]
    plan = hourly(home, [0.2], export_prices=-0.05)
    assert (power(plan, "a"), plan.summary["cost"]) == (approx([-1]), approx(0))
    assert plan.summary["baseline_cost"] == approx(0.2)


@pytest.mark.parametrize(("prior", "kw", "cost"), [(8, [8, 4], 1.6), (0, [6, 6], 31.8)])
def test_peak_already_paid_for(prior, kw, cost):
    plan = hourly([ev(11, 12)], [0.1, 0.2], demand_charge=5, prior_peak=prior)
    assert (power(plan), plan.summary["cost"]) == (approx(kw), approx(cost))
    assert plan.summary["baseline_cost"] == approx(1.3 + 5 * (11 - prior))


def test_rated_is_not_sustained():
    fleet = table(battery(10, 10, 6, target_kwh=0), ev(7, 10, arrival=0, departure=2))
    offer = fx.offer(fleet, window=(at(0), at(2)), step="1h")
    assert offer.down_kw == approx(3)
    assert power(offer.plan("down")) == approx([4, 0], abs=1e-6)


def test_no_energy_is_burnt():
    plan = hourly([battery(5, 10, 10, charge_efficiency=0.9, discharge_efficiency=0.9)], [-0.1])
    assert (power(plan), plan.summary["cost"]) == (approx([0], abs=1e-9), approx(0, abs=1e-9))


@pytest.mark.parametrize(("late", "kw", "cost"), [(0.13, [0, 0], 0), (0.2, [10, -10], -0.5)])
def test_wear(late, kw, cost):
    plan = hourly([battery(10, 10, 0, wear_per_kwh=0.05)], [0.1, late])
    assert (power(plan), plan.summary["cost"]) == (approx(kw), approx(cost))


def test_minimum_current():
    plan = hourly([ev(11, 12, min_kw=4.14)], [0.1, 0.3])
    assert (power(plan), plan.summary["cost"]) == (approx([7.86, 4.14]), approx(2.028))


def test_heat():
    tank = {"kind": "thermal", "max_kw": 2, "cop": 3, "capacity_kwh": 6, "initial_kwh": 0}
    plan = hourly([tank | {"profile": "tap"}], [0.1, 0.3], profiles=profiles(tap=[0, 6]))
    assert (power(plan), plan.summary["cost"]) == (approx([2, 0]), approx(0.2))
    assert plan.profile["baseline_kw"].tolist() == approx([0, 2])


def test_trips():
    van = {"vehicle": "van", "max_kw": 10}
    stays = [
        van | {"arrival": 0, "departure": 2, "capacity_kwh": 50, "initial_kwh": 10},
        van | {"arrival": 3, "departure": 5, "trip_kwh": 25, "target_kwh": 20},
    ]
    plan = hourly(stays, [0.3, 0.1, 0, 0.4, 0.5])
    assert (power(plan), plan.summary["cost"]) == (approx([10, 10, 0, 10, 5]), approx(10.5))
    assert plan.profile["baseline_kw"].tolist() == approx([10, 10, 0, 10, 5])
