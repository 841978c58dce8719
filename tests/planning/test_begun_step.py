"""Planning again inside a step: what is left of the step is held to the peak on its own."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import flexsum as fx
from tests.planning.helpers import at, battery, ev, power, series, table
from tests.planning.reference import Model

PRICES = series([0.1, 0.3, 0.3, 0.3, 0.3], "15min")
LOAD = {"kind": "load", "max_kw": 3}
LOSSY = battery(1, 1, 0, charge_efficiency=0.5, wear_per_kwh=9)


def drawn(plan, name):
    """The kW of a device while it draws: five minutes are left of the first quarter of an hour."""
    return (np.array(power(plan, name)) * [3, 1, 1, 1, 1]).tolist()


@pytest.mark.parametrize("method", ["auto", "direct", "dantzig-wolfe"])
@pytest.mark.parametrize("others", [[], [LOSSY]], ids=["lossless", "lossy"])
def test_a_car_does_not_pass_the_paid_peak_in_the_rest_of_a_step(method, others):
    devices = table(LOAD, ev(11, 1), *others)
    plan = fx.schedule(devices, PRICES, now=at(1 / 6), demand_charge=4, prior_peak=4, method=method)
    assert drawn(plan, "b")[0] == approx(1) and plan.summary["peak_kw"] == approx(4)
    assert plan.summary["cost"] == approx(0.1 * 4 / 12 + 0.3 * (3 + 11 / 12))


@pytest.mark.parametrize(
    ("objective", "method"),
    [("peak", m) for m in ("auto", "direct", "dantzig-wolfe")]
    + [("flat", m) for m in ("auto", "direct", "frank-wolfe")],
)
def test_the_lowest_peak_and_the_flattest_profile_are_level_in_power(objective, method):
    devices = table(LOAD, ev(11, 1))
    plan = fx.schedule(devices, PRICES, now=at(1 / 6), objective=objective, method=method)
    assert drawn(plan, "b") == approx([12 / 13] * 5, abs=1e-4)
    assert plan.summary["peak_kw"] == approx(3 + 12 / 13, abs=1e-4)
    assert plan.summary["baseline_peak_kw"] == approx(14)


def test_an_offer_holds_its_power_in_the_rest_of_a_step():
    offer = fx.offer(table(LOAD, ev(11, 1)), PRICES, now=at(1 / 6), window=(at(1 / 6), at(0.25)))
    assert (offer.down_kw, offer.cap_kw) == approx((11, 3))


def test_the_limit_that_would_serve_all_allows_for_the_part_that_has_gone():
    plan = fx.schedule(table(LOAD, ev(11, 1)), PRICES, now=at(1 / 6), limit=3.5)
    assert plan.summary["explanations"][0]["needed_kw"] == approx(3 + 12 / 13)


def test_a_replay_counts_what_other_cars_draw_in_the_step_of_an_arrival():
    first, second = ev(4, 4, arrival=0, departure=1), ev(8, 2, arrival=0.5, departure=2)
    options = {"step": "1h", "demand_charge": 5, "prior_peak": 4}
    plan = fx.replay(table(first, second), series([0.1, 0.2]), **options).plan
    assert power(plan) == approx([4, 2])


@given(st.integers(0, 2**32 - 1), st.sampled_from([1, 1800, 3540, 3599]), st.booleans())
def test_a_demand_charge_agrees_with_an_lp(seed, gone, lossy):
    rng, now = np.random.default_rng(seed), gone / 3600
    losses = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9} if lossy else {}
    rows = [ev(7, rng.choice([0, 2, 9])), battery(3, 6, rng.choice([0, 4]), **losses), LOAD]
    prices, charge, prior = rng.integers(1, 5, 3) / 10, rng.choice([0.05, 2]), rng.choice([0, 5])
    limit = rng.choice([np.inf, 8])
    options = {"demand_charge": charge, "prior_peak": prior, "limit": limit}
    plan = fx.schedule(table(*rows), series(prices), step="1h", now=at(now), **options)

    model, hours = Model(table(*({"arrival": now} | row for row in rows)), 3), [1 - now, 1, 1]
    excess = model.variable(0, limit - prior)
    for t, left in enumerate(hours):
        model.require(model.total(t) | {excess: -left}, high=prior * left)
    assert model.least_shortfall() == approx(0, abs=1e-7)
    least = model.minimum(model.bill(prices) | {excess: charge})
    assert plan.summary["cost"] == approx(least, abs=1e-5) and plan.summary["status"] == "optimal"
