"""Small cases whose answers are worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import flexsum as fx
from tests.planning.helpers import at, battery, ev, hourly, power, series, stored, table, warned


def demand(**entry):
    return {"demand": [entry]}


def cost(plan):
    assert plan.bill["cost"].sum() == approx(plan.summary["cost"])
    return plan.summary["cost"]


def test_each_month_has_its_own_peak():
    start = pd.Timestamp("2026-01-31 22:00", tz="Europe/Oslo")
    hours = start + pd.to_timedelta([0, 2, 6], "h")
    cars = table(*(ev(11, 20, arrival=a, departure=b) for a, b in (hours[:2], hours[1:])))
    prices = series([0.1, 0.1, 0.1, 0.1, 0.2, 0.2], start=start)
    plan = fx.schedule(cars, prices, step="1h", tariff=demand(per_kw=10))
    assert cost(plan) == approx(155)
    assert plan.peaks[["period", "power_kw"]].to_numpy().tolist() == [
        ["2026-01", approx(10)],
        ["2026-02", approx(5)],
    ]


def test_a_peak_in_a_window_stays_on_the_exact_method():
    rows = [{"kind": "load", "max_kw": 2}, ev(11, 22)]
    plan = hourly(rows, [0.1, 0.1, 0.2, 0.2], tariff=demand(per_kw=10, hours="00:00-02:00"))
    assert (power(plan), cost(plan)) == (approx([2, 2, 13, 13]), approx(25.6))
    assert plan.summary["method"] == "exchange"


def test_metered_by_the_hour():
    prices = series([0.1, 0.5, 0.5, 0.5] * 2, "15min")
    plan = fx.schedule(table(ev(11, 5.5)), prices, tariff=demand(per_kw=5, interval="60min"))
    assert (power(plan), cost(plan)) == (approx([11, 0, 0, 0] * 2), approx(14.3))


def test_hourly_prices_and_means_stay_on_the_exact_method():
    tariff = demand(per_kw=5, interval="60min")
    plan = fx.schedule(table(ev(11, 6, arrival=0.5)), series([0.1, 0.5]), tariff=tariff)
    assert power(plan)[:2] == approx([6, 6]) and sum(power(plan)[2:]) == approx(12)
    assert (cost(plan), plan.summary["method"]) == (approx(0.3 + 1.5 + 5 * 3), "exchange")


def test_fees_and_vat_stay_one_sweep():
    fees = [{"per_kwh": 0.08, "hours": "06:00-22:00"}, {"per_kwh": 0.02, "hours": "22:00-06:00"}]
    prices, tariff = series([0.10, 0.14], start=at(21)), {"vat": 0.25, "energy": fees}
    plan = fx.schedule(table(ev(5, 5)), prices, step="1h", tariff=tariff)
    assert (power(plan), cost(plan)) == (approx([0, 5]), approx(1))
    assert plan.summary["bill"] == approx({"energy": 0.8, "vat": 0.2})
    assert plan.summary["method"] == "sweep"


@pytest.mark.parametrize("method", ["auto", "interior-point", "direct", "dantzig-wolfe"])
def test_steps_on_the_three_highest_days(method):
    cars = [ev(11, kwh, arrival=24 * d, departure=24 * d + 2) for d, kwh in enumerate([6, 10, 12])]
    tariff = demand(steps=[[5, 200], [10, 350], [15, 500]], top_days=3)
    plan = hourly(cars, [0.1, 0.3] * 25, tariff=tariff, method=method)
    assert cost(plan) == approx(205.4, abs=1e-4)
    assert 4.9999 < plan.peaks["power_kw"].mean() < 5
    assert plan.summary["status"] == "optimal"


def test_a_load_on_a_step_has_reached_it_and_one_past_the_last_is_named():
    tariff = demand(steps=[[5, 200], [10, 350]])
    plans = [hourly([{"kind": "load", "max_kw": kw}], [0], tariff=tariff) for kw in (5, 12)]
    assert [cost(plan) for plan in plans] == [350, 350]
    assert [warned(plan, "past the last step") for plan in plans] == [False, True]


def test_a_least_billed_peak():
    plan = hourly([ev(11, 4)], [0.1, 0.3], tariff=demand(per_kw=4, floor_kw=2.5))
    assert (power(plan), cost(plan)) == (approx([2.5, 1.5]), approx(10.7))


@pytest.mark.parametrize(
    "options",
    [{"tariff": demand(per_kw=5, prior_kw=8)}, {"tariff": demand(per_kw=5), "prior_peak": 8}],
)
def test_a_prior_peak_is_free_to_use_and_billed_in_full(options):
    plan = hourly([ev(11, 12)], [0.1, 0.2], **options)
    assert (power(plan), cost(plan)) == (approx([8, 4]), approx(41.6))
    assert not plan.summary["warnings"]


def test_todays_peak_counts_once_among_the_highest_days():
    tariff = demand(per_kw=3, top_days=3, prior_kw=[2, 4, 1], prior_today_kw=9)
    plan = hourly([ev(11, 12)], [0.1, 0.2], tariff=tariff)
    assert (power(plan), cost(plan)) == (approx([9, 3]), approx(1.5 + 15))


@pytest.mark.parametrize(
    ("more", "kwh"), [({}, 1), ({"used_kwh": 3.5}, 0.5), ({"used_kwh": 0}, 2.75)]
)
def test_an_interval_that_has_begun_is_not_overspent(more, kwh):
    prices = series([0.1, 0.3])
    tariff = demand(per_kw=10, interval="1h", prior_kw=4, **more)
    plan = fx.schedule(table(ev(11, 3)), prices, now=at(0.75), tariff=tariff)
    assert power(plan)[0] / 4 == approx(kwh)
    assert plan.summary["bill"]["demand"] == approx(40)


def test_each_meter_has_its_own_peak_prior_and_fixed_charge():
    cars = [ev(11, 8, group="a"), ev(11, 8, group="b")]
    tariff = demand(per_kw=5, prior_kw={"b": 6}) | {"fixed": [{"per_day": 12}]}
    plan = hourly(cars, [0.1, 0.2], tariff=tariff, settle="group")
    assert (power(plan, "a"), power(plan, "b")) == (approx([4, 4]), approx([6, 2]))
    assert plan.bill.groupby("group")["cost"].sum().tolist() == approx([22.2, 32])
    with pytest.raises(fx.InputError, match=r"prior_kw is given by group, which needs --settle"):
        hourly(cars, [0.1, 0.2], tariff=tariff)
    with pytest.raises(fx.InputError, match="names 'b', which has no meter"):
        hourly(cars[:1], [0.1, 0.2], tariff=tariff, settle="group")


def test_the_fleets_demand_charge_is_a_line_of_its_own_beside_the_meters():
    cars = [ev(11, 8, group="a"), ev(11, 8)]
    plan = hourly(cars, [0.1, 0.2], tariff={"vat": 0.5}, settle="group", demand_charge=2)
    assert cost(plan) == approx(1.5 * (16 + 2.4))
    assert plan.bill.loc[plan.bill["group"].isna(), "cost"].tolist() == approx([16, 8])
    assert set(plan.bill["group"].dropna()) == {"a", "b"}


def test_a_minimum_charge_tops_the_bill_up_and_keeps_the_gap_true():
    tariff = {"energy": [{"per_kwh": 0.1}], "minimum": [{"per_day": 48}]}
    plan = hourly([ev(5, 5)], [0, 0.1], tariff=tariff)
    assert (cost(plan), plan.summary["status"]) == (approx(4), "optimal")
    assert plan.summary["bill"] == approx({"energy": 0.5, "fixed": 3.5})


def test_more_if_it_is_cheap():
    plan = hourly([stored(10, 30, 0, 10, value_per_kwh=0.12)], [0.05, 0.30, 0.10, 0.20])
    assert (power(plan), cost(plan)) == (approx([10, 0, 10, 0]), approx(1.5))
    assert plan.summary["stored_value"] == approx(1.2)


def test_a_car_given_by_its_energy_takes_more_only_if_its_room_is_known():
    known = ev(10, 10, value_per_kwh=0.12, capacity_kwh=40, initial_kwh=25)
    assert power(hourly([known], [0.05, 0.30, 0.10])) == approx([10, 0, 5])
    plan = hourly([ev(10, 10, value_per_kwh=0.12)], [0.05, 0.30, 0.10])
    assert power(plan) == approx([10, 0, 0]) and warned(plan, "no effect without room")


def test_a_battery_with_a_value_does_not_end_empty():
    rows = [battery(5, 10, 5, target_kwh=0, value_per_kwh=0.2, charge_efficiency=0.8)]
    plan = hourly(rows, [0.1, 0.18, 0.3])
    assert power(plan) == approx([5, 0, -5])
    assert plan.summary["stored_value"] == approx(0.8)
    assert warned(hourly(rows, [0.1], objective="flat"), "does not steer the plan")


def test_stored_value_never_comes_before_another_cars_need():
    rows = [stored(10, 30, 0, 5, value_per_kwh=9), ev(10, 20)]
    plan = hourly(rows, [0.1, 0.1], limit=10)
    assert (plan.summary["shortfall_kwh"], plan.summary["stored_value"]) == approx((5, 0))


@pytest.mark.parametrize("through_the_reader", [False, True])
def test_prices_that_end_early_repeat_their_last_day(through_the_reader):
    prices, car = series([0.3, 0.3, 0.1] + [0.3] * 21), table(ev(11, 11, arrival=22, departure=30))
    with pytest.raises(fx.InputError, match="--fill last-day"):
        fx.schedule(car, prices)
    if through_the_reader:
        plan = fx.schedule(car, fx.read_prices(prices, unit="EUR/kWh", fill="last-day"), step="1h")
    else:
        plan = fx.schedule(car, prices, step="1h", fill="last-day")
    assert (power(plan), cost(plan)) == (approx([0, 0, 0, 0, 11, 0, 0, 0]), approx(1.1))
    assert warned(plan, "the last day before that is repeated")


@pytest.mark.parametrize("day", ["2026-03-28", "2026-03-29", "2026-10-24", "2026-10-25"])
def test_the_last_day_is_repeated_by_the_local_clock(day):
    first = pd.Timestamp(day, tz="Europe/Oslo")
    times = pd.date_range(first, first + pd.DateOffset(days=1), freq="h", inclusive="left")
    load = table(
        {"kind": "load", "max_kw": 1, "arrival": first, "departure": first + pd.Timedelta("100h")}
    )
    profile = fx.schedule(load, pd.Series(times.hour, times), step="1h", fill="last-day").profile
    hour = profile["time"].dt.hour
    assert (profile["price_per_kwh"] == hour)[hour != 2].all()
    with pytest.raises(fx.InputError, match="less than that"):
        fx.schedule(load, pd.Series(1.0, times[:20]), fill="last-day")


def test_bought_ahead():
    bought = pd.DataFrame({"time": [at(0), at(1)], "power_kw": 5, "price_per_kwh": 0.2})
    plan = hourly([ev(11, 8)], [0.3, 0.3], export_prices=series([0.05, 0.10]), commitment=bought)
    assert (power(plan), cost(plan)) == (approx([5, 3]), approx(1.8))
    with pytest.raises(fx.InputError, match=r"--commitment.*cannot go with --settle"):
        hourly([ev(11, 8)], [0.3, 0.3], commitment=bought, settle="group")
    with pytest.raises(
        fx.InputError, match="no price_per_kwh in the commitment at 2026-01-05 01:00"
    ):
        hourly([ev(11, 8)], [0.3, 0.3], commitment=bought.assign(price_per_kwh=[0.2, np.nan]))


def test_what_was_bought_for_hours_with_no_car_is_sold_back():
    bought = pd.DataFrame({"time": [at(0), at(1)], "power_kw": 5, "price_per_kwh": 0.2})
    plan = hourly(
        [ev(5, 5, arrival=1, departure=2)], [0.3, 0.3], export_prices=0.1, commitment=bought
    )
    assert cost(plan) == approx(2 - 0.5)


def test_a_plan_as_the_commitment_costs_the_same():
    cars, tariff = [ev(11, 8), ev(3, 4)], {"vat": 0.2, "energy": [{"per_kwh": 0.05}]}
    first = hourly(cars, [0.1, 0.3, 0.2], tariff=tariff)
    second = hourly(cars, [0.1, 0.3, 0.2], tariff=tariff, export_prices=0, commitment=first.profile)
    assert (power(second), cost(second)) == (approx(power(first)), approx(cost(first)))


def test_offers_and_splits_are_billed_by_the_tariff():
    cars, prices, tariff = table(ev(11, 12)), series([0.1, 0.2]), demand(per_kw=5)
    offer = fx.offer(cars, prices, window=(at(0), at(1)), step="1h", tariff=tariff, ladder=1)
    assert offer.plan("down").summary["cost"] == approx(55 + 0.1 + 2.2)
    assert cost(fx.split(cars, series([7, 5]), prices, tariff=tariff)) == approx(35 + 1.7)


def test_a_replay_carries_each_months_peak_forward():
    cars = [ev(10, 20, arrival=0, departure=2), ev(10, 10, arrival=24, departure=26)]
    cars.append(ev(10, 10, arrival=27 * 24, departure=27 * 24 + 2))
    result = fx.replay(table(*cars), series([0.1, 0.2] * 400), step="1h", tariff=demand(per_kw=5))
    assert [power(result.plan, car) for car in "bc"] == [approx([10, 0]), approx([5, 5])]


def test_an_interval_that_the_steps_do_not_fit_is_refused_or_named():
    tariff = demand(per_kw=1, interval="1h")
    with pytest.raises(fx.InputError, match=r"\[\[demand\]\] 1: its interval of 60 min"):
        hourly([ev(1, 1)], [0.1] * 3, tariff=tariff, step="45min")
    assert warned(
        hourly([ev(1, 1)], [0.1], tariff=demand(per_kw=1, interval="15min")), "every 15 min"
    )
    plan = fx.schedule(table(ev(1, 1)), series([0.1]), tariff=demand(per_kw=1, interval="10min"))
    assert plan.settings["step_seconds"] == 300


def test_currencies_must_agree():
    prices = series([0.1])
    prices.attrs["currency"] = "EUR"
    with pytest.raises(fx.InputError, match="The prices are in EUR and the tariff in NOK"):
        fx.schedule(table(ev(1, 1)), prices, tariff={"currency": "NOK", "vat": 0.25})
