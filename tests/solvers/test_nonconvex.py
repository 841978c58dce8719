"""Dynamic programming, and whole homes that are not convex, against a MILP's optimum."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import flexsum as fx
from benchmarks import nonconvex
from flexsum.common.deadline import Deadline
from flexsum.solvers import Options, solve
from flexsum.solvers.stages import _dynamic, _paid_export
from flexsum.solvers.stages._dynamic import Stores
from tests import reference as ref
from tests.solvers.test_dispatch import billed, homes, least_bill, true_bill


def home(rng, T, name="home"):
    """At most one store, with any losses and a minimum, beside a load and PV, behind a fuse."""
    while len((site := ref.random_site(rng, T, 0, None, True, rng.integers(2), name)).u_lo) > 1:
        pass
    load, sun = np.round(rng.random((2, T)) * rng.choice([0, 2], (2, 1)), rng.choice([0, 12]))
    free = np.full((2, T), np.inf)
    site.children = [ref.Site(np.array([load, -sun]), np.array([load, 0 * sun]), -free, free)]
    site.inside = site.inside + load - sun * rng.integers(0, 2, T)
    room = np.round(rng.random((2, T)), rng.choice([0, 12])) + rng.choice([0, np.inf], (2, 1))
    site.lower, site.upper = site.inside - room[0], site.inside + room[1]
    return site


def street(seed):
    """Homes that nothing ties together, and any import and export prices."""
    rng = np.random.default_rng(seed)
    T = int(rng.integers(1, 11))
    site = ref.Site(*np.zeros((4, 0, T)), name="street")
    site.children = [home(rng, T, f"home {k}") for k in range(rng.integers(1, 3))]
    price = ref.random_price(rng, T)
    return site, price, ref.random_price(rng, T) if rng.random() < 0.8 else price


@given(ref.seeds, ref.units)
def test_dynamic_programming_alone_finds_the_optimum(seed, unit):
    site, *prices = street(seed)
    problem = billed(site, site.children, *prices, unit=unit)
    best = least_bill(site, site.children, *prices)
    _, bound = Stores(problem).each_alone(Options())
    assert bound / unit == approx(best, abs=2e-5)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_paid_export, "MILP_CHOICES", -1)
        solution = solve(problem, Options())
    schedules = solution.schedules() / unit
    ref.assert_feasible(site, schedules)
    assert true_bill(site, site.children, schedules, *prices) == approx(best, abs=2e-5)
    assert solution.value / unit == approx(best, abs=2e-5)


@given(ref.seeds, st.sampled_from([1, 2, 4]))
def test_a_value_function_that_is_rounded_down_still_gives_a_bound(seed, segments):
    site, *prices = street(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_dynamic, "SEGMENTS", segments)
        found = Stores(billed(site, site.children, *prices)).each_alone(Options())
    assert found is None or found[1] <= least_bill(site, site.children, *prices) + 2e-5


def test_rounding_down_costs_little(monkeypatch):
    case = nonconvex.SETS["battery, export always pays more"](0)
    exact = fx.schedule(**case).summary
    monkeypatch.setattr(_dynamic, "SEGMENTS", 32)
    monkeypatch.setattr(_paid_export, "MILP_CHOICES", -1)
    rough = fx.schedule(**case).summary
    assert exact["gap"] < 1e-6 < rough["gap"] < 0.05
    assert (
        rough["cost"] - rough["gap"] * abs(rough["cost"]) <= exact["cost"] <= rough["cost"] + 1e-9
    )
    assert rough["cost"] == approx(exact["cost"], rel=1e-3)


@given(ref.seeds, st.booleans(), st.booleans(), st.booleans())
def test_several_stores_under_shared_limits_and_a_demand_charge(seed, by_group, demand, milp):
    rng = np.random.default_rng(seed)
    site = homes(rng, True, minimum=rng.integers(2), most=2)
    meters = site.children if by_group else [site]
    tariff = ref.random_price(rng, site.T), ref.random_price(rng, site.T), 0.5 * demand
    with pytest.MonkeyPatch.context() as patch:
        if not milp:
            patch.setattr(_paid_export, "MILP_CHOICES", -1)
        solution = solve(billed(site, meters, *tariff), Options())
    best = least_bill(site, meters, *tariff)
    ref.assert_feasible(site, solution.schedules())
    assert solution.value == approx(
        true_bill(site, meters, solution.schedules(), *tariff), abs=1e-8
    )
    assert solution.bound - 1e-4 <= best <= solution.value + 1e-4
    assert not milp or solution.value == approx(best, abs=1e-4)


@pytest.mark.parametrize(
    "name",
    [
        "battery, export pays more at night",
        "battery, negative prices",
        "battery and car, export pays more at night",
        "battery and car with a minimum",
    ],
)
def test_a_day_of_one_home_is_within_a_thousandth_and_says_so(name):
    found = nonconvex.measure(nonconvex.SETS[name](1), 60)
    assert found["MILP gap"] < 1e-4
    assert -1e-4 <= found["excess"] <= found["gap"] + 1e-6 and found["gap"] <= 1e-3


def test_the_deadline_stops_dynamic_programming():
    site, *prices = street(3)
    stores = Stores(billed(site, site.children, *prices))
    assert stores.each_alone(Options()) is not None
    assert stores.each_alone(Options(deadline=Deadline.after(0))) is None
