"""Random sites under random tariffs, against a MILP with one schedule per device."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings

import flexsum as fx
from tests.planning.reference import Model
from tests.reference import seeds
from tests.tariffs.reference import Objective

START = pd.Timestamp("2026-01-30 12:00", tz="UTC")  # a Friday, and a month ends within two days


def random_tariff(rng, hours, convex):
    def window():
        choices = [{}, {}, {"hours": "06:00-18:00"}, {"hours": "18:00-06:00"}]
        return rng.choice([*choices, {"days": "weekdays"}, {"months": [2]}])

    def table(ends, values):
        values = sorted(values) if convex else values
        return [list(pair) for pair in zip([*ends, np.inf], values, strict=True)]

    tariff = {"vat": rng.choice([0, 0.25]), "energy": [], "demand": []}
    for _ in range(rng.integers(3)):
        tariff["energy"].append({"per_kwh": rng.integers(5) / 20} | window())
    if rng.random() < 0.3:
        period = rng.choice(["month", "day", "horizon"])
        tiers = {"tiers": table([15, 40], rng.integers(5, size=3) / 10), "period": period}
        tariff["energy"].append(tiers | window() | {"prior_kwh": rng.choice([0, 10, 50])})
    for _ in range(rng.integers(3)):
        form = rng.choice(["per_kw", "tiers"] if convex else ["per_kw", "tiers", "steps", "steps"])
        price = {
            "per_kw": rng.integers(4) / 2,
            "tiers": table([1.5, 3], rng.integers(4, size=3)),
            "steps": table([1, 2.5, 4], np.cumsum(rng.integers(4, size=4))),
        }
        entry = {form: price[form], "period": rng.choice(["month", "month", "day", "horizon"])}
        if entry["period"] != "day":
            entry["top_days"] = rng.integers(1, 4)
            entry["prior_kw"] = list(rng.integers(6, size=rng.integers(3)) / 2)
        entry |= {"interval": f"{hours * rng.integers(1, 3)}h", "floor_kw": rng.choice([0, 0, 2])}
        tariff["demand"].append(entry | window())
    if rng.random() < 0.3:
        tariff["export"] = [{"per_kwh": -0.02 if convex else 0.05} | window()]
    tariff["fixed"] = [{rng.choice(["per_day", "per_month"]): 3} | window()] * rng.integers(2)
    return tariff


def random_fleet(rng, steps, hours, lossy):
    rows = []
    for number in range(rng.integers(1, 5)):
        first = rng.integers(steps)
        stay = [
            START + pd.Timedelta(hours=hours * t) for t in (first, rng.integers(first, steps) + 1)
        ]
        row = {"id": f"d{number}", "group": rng.choice(["a", "b"]), "max_kw": rng.integers(1, 6)}
        row |= {"kind": rng.choice(["ev", "ev", "ev", "battery", "pv", "load"])}
        if row["kind"] == "ev" and rng.random() < 0.5:
            row["energy_kwh"] = rng.integers(20)
        elif row["kind"] in ("ev", "battery"):
            row |= {"capacity_kwh": 20, "initial_kwh": rng.integers(10)}
            row["target_kwh"] = row["initial_kwh"] + rng.integers(10) * (row["kind"] == "ev")
            row["value_per_kwh"] = rng.choice([0, 0, 0.2, 0.45])
            if lossy:
                row |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}
                row["wear_per_kwh"] = rng.choice([0, 0.02])
        rows.append(row | {"arrival": stay[0], "departure": stay[1]})
    idle = {"id": "idle", "kind": "load", "group": "a", "max_kw": 0, "arrival": START}
    return pd.DataFrame([*rows, idle | {"departure": START + pd.Timedelta(hours=hours * steps)}])


def random_case(seed, convex):
    """The arguments of a plan, and a function from that plan to the MILP's optimum."""
    rng = np.random.default_rng(seed)
    steps, hours = int(rng.choice([1, 4, 12, 24])), 3
    fleet, tariff = (
        random_fleet(rng, steps, hours, rng.random() < 0.5),
        random_tariff(rng, hours, convex),
    )
    times = pd.date_range(START, periods=steps, freq="3h")
    prices = rng.integers(0 if convex else -1, 6, steps) / 10
    export = prices - rng.integers(3, size=steps) / 20 if rng.random() < 0.6 else None
    options = {
        "step": "3h",
        "settle": rng.choice(["fleet", "group"]),
        "limit": rng.choice([None, 8, 20]),
    }
    if options["settle"] == "fleet" and rng.random() < 0.3:
        bought = {"power_kw": rng.integers(-1, 4, steps), "price_per_kwh": 0.2}
        options["commitment"] = pd.DataFrame(bought, times)
        options["commitment"].attrs["end"] = times[-1] + pd.Timedelta("3h")

    def series(values):
        return pd.Series([*values, 0], pd.date_range(START, periods=steps + 1, freq="3h"))

    def optimum(plan):
        model = Model(fleet, steps, hours, integer=True, start=START)
        model.limit(options["limit"] or np.inf)
        model.share_out(plan.devices)
        return Objective(
            model, tariff, prices, export, options["settle"], options.get("commitment")
        ).least()

    options |= {"export_prices": None if export is None else series(export), "tariff": tariff}
    return {"devices": fleet, "prices": series(prices), **options}, optimum


def planned(verb=fx.schedule, **given):
    try:
        return verb(**given)
    except fx.Infeasible:
        fixed = given["devices"].query("kind == 'load'")
        assert fixed["max_kw"].sum() > given["limit"]
        return None


def assert_proven(plan, best, closed=True):
    summary = plan.summary
    total, slack = summary["cost"] - summary["stored_value"], 2e-4 * max(abs(best), 5)
    assert total >= best - slack
    assert total - summary["gap"] * max(abs(total), 0.1) <= best + slack
    assert not closed or total <= best + slack


@given(seeds)
def test_every_method_finds_the_cheapest_bill(seed):
    given, optimum = random_case(seed, convex=True)
    if (plan := planned(**given)) is None:
        return
    best = optimum(plan)
    assert_proven(plan, best)
    assert plan.summary["status"] != "feasible"
    for method in ("interior-point", "direct", "dantzig-wolfe"):
        assert_proven(fx.schedule(**given, method=method), best)


@given(seeds)
def test_steps_and_falling_tiers_get_the_true_bill_and_a_proven_gap(seed):
    given, optimum = random_case(seed, convex=False)
    if (plan := planned(**given)) is None:
        return
    best = optimum(plan)
    assert_proven(plan, best, closed=plan.summary["status"] != "feasible")
    assert plan.summary["cost"] - plan.summary["stored_value"] <= best + 0.02 * max(abs(best), 1)
    for method in ("interior-point", "dantzig-wolfe"):
        assert_proven(fx.schedule(**given, method=method), best, closed=False)


@given(seeds)
def test_a_plan_has_the_bill_of_its_profile(seed):
    given, _ = random_case(seed, convex=False)
    given["settle"] = "fleet"
    for entry in given["tariff"]["demand"]:  # a bill's own default is the profile's step
        assert "interval" in entry
    if (plan := planned(**given)) is None:
        return
    profile = plan.profile.set_index("time")["power_kw"]
    profile.attrs["end"] = profile.index[-1] + pd.Timedelta("3h")
    keywords = {key: given.get(key) for key in ("tariff", "prices", "export_prices", "commitment")}
    lines = fx.bill(profile, **keywords)
    assert lines["cost"].sum() == pytest.approx(plan.bill["cost"].sum(), abs=1e-9)
    assert plan.bill.groupby("item")["cost"].sum().to_dict() == pytest.approx(plan.summary["bill"])


@settings(max_examples=max(settings().max_examples // 2, 1))
@example(43)  # all that is left to plan is rounding
@given(seeds)
def test_a_replay_of_what_is_all_known_is_the_plan(seed):
    """A device that takes nothing arrives in every step, so the rest is planned again each time."""
    given, _ = random_case(seed, convex=True)
    fleet, end = given["devices"], given["devices"]["departure"].max()
    times = pd.date_range(START, end, freq="3h")
    ticks = pd.DataFrame(
        {"arrival": times[:-1], "departure": times[1:], "id": times[:-1].astype(str)}
    )
    ticks = ticks.assign(kind="load", max_kw=0, group="a")
    given["devices"] = pd.concat([fleet.assign(arrival=START, departure=end), ticks])
    if (result := planned(fx.replay, **given, reserve=0)) is not None:
        totals = [
            p.summary["cost"] - p.summary["stored_value"] for p in (result.plan, result.foresight)
        ]
        assert totals[0] == pytest.approx(totals[1], rel=1e-4, abs=1e-4)


@given(seeds)
def test_steps_that_share_an_hourly_price_and_mean_are_solved_as_one(seed):
    """Limits that bind within an hour, and a device that comes or goes in one, may undo that."""
    rng = np.random.default_rng(seed)
    fleet = random_fleet(rng, 32, 0.25, lossy=False)
    prices, limit = np.repeat(rng.integers(1, 6, 8) / 10, 4), rng.choice([np.inf, 5, 8])
    entry = {"per_kw": 0.3, "interval": "1h", "period": "day"} | rng.choice(
        [{}, {"hours": "14:00-17:00"}]
    )
    given = {"devices": fleet, "tariff": {"demand": [entry]}, "limit": limit}
    given["prices"] = pd.Series(prices, pd.date_range(START, periods=32, freq="15min"))
    if (plan := planned(**given)) is not None:
        model = Model(fleet, 32, 0.25, start=START)
        model.limit(limit)
        model.share_out(plan.devices)
        assert_proven(plan, Objective(model, given["tariff"], prices).least())
        assert plan.summary["status"] != "feasible"
