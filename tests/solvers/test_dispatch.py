"""Tariffs, best effort and offers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flexsum as fx
from flexsum.solvers import Reliefs, Tariff, dispatch, lowest_level
from tests import reference as ref


def homes(rng, lossy):
    """Every device is in a child of the top site."""
    T = int(rng.integers(1, 6))
    top = ref.Site(*np.zeros((4, 0, T)), name="feeder")
    for number in range(rng.integers(1, 4)):
        limits = rng.choice([None, "met"])
        top.children.append(
            ref.random_site(rng, T, rng.integers(2), limits, lossy, name=f"h{number}")
        )
    if rng.random() < 0.5:
        top.upper = sum(child.inside for child in top.children) + rng.random(T)
    return top


def true_bill(site, tariff, meters, schedules):
    loads = np.array([schedules[site.members(meter)].sum(axis=0) for meter in meters])
    energy = (loads * np.where(loads > 0, tariff.price, tariff.export_price)).sum()
    peak = max(schedules.sum(axis=0).max() - tariff.prior_peak, 0)
    return energy + tariff.demand_charge * peak + ref.wear(site, schedules)


@given(ref.seeds, st.booleans(), st.booleans(), st.booleans())
def test_import_export_and_demand_charges_agree_with_an_lp(seed, lossy, by_group, demand):
    rng = np.random.default_rng(seed)
    site = homes(rng, lossy)
    T, meters = site.T, site.children if by_group else [site]
    price = ref.random_price(rng, T)
    export = price - np.abs(ref.random_price(rng, T))
    names = [meter.name for meter in meters] if by_group else None
    tariff = Tariff(price, export, names, demand * rng.choice([0.1, 1, 9]), rng.choice([0, 1]))
    model = ref.Model(site, T * len(meters) + 1, integer=lossy)
    imports, peak = model.extra[:-1], model.extra[-1]
    model.add(model.extra, 0, np.inf)
    model.add(np.vstack([model.load(meter) for meter in meters]) - imports, -np.inf, 0)
    model.add(model.profile - peak, -np.inf, tariff.prior_peak)
    cost = export @ model.profile + np.tile(price - export, len(meters)) @ imports + model.wear
    best = model.least(cost + tariff.demand_charge * peak)
    solution = dispatch(site.fleet(), tariff).solution
    assert solution.value == pytest.approx(true_bill(site, tariff, meters, solution.schedules()))
    if lossy:
        assert solution.value == pytest.approx(best, abs=1e-4) and solution.status == "optimal"
        ref.assert_feasible(site, solution.schedules())
    else:
        ref.assert_solves(site, solution, best)


@given(ref.seeds, st.booleans())
def test_export_that_pays_more_gives_the_true_cost_and_a_valid_bound(seed, by_group):
    rng = np.random.default_rng(seed)
    site = homes(rng, False)
    T, meters = site.T, site.children if by_group else [site]
    names = [meter.name for meter in meters] if by_group else None
    tariff = Tariff(ref.random_price(rng, T), ref.random_price(rng, T), names)
    count = T * len(meters)
    model = ref.Model(site, 2 * count)
    imports, side = model.extra[:count], model.extra[count:]
    loads = np.vstack([model.load(meter) for meter in meters])
    model.integrality = side.sum(axis=0)
    model.add(np.vstack((imports, imports - loads, side, 99 * side - imports)), 0, np.inf)
    model.add(imports - loads + 99 * side, -np.inf, 99)
    margin = np.tile(tariff.price - tariff.export_price, len(meters))
    best = model.least(tariff.export_price @ model.profile + margin @ imports)
    solution = dispatch(site.fleet(), tariff).solution
    ref.assert_feasible(site, solution.schedules())
    assert solution.value == pytest.approx(true_bill(site, tariff, meters, solution.schedules()))
    assert solution.bound - 1e-3 <= best <= solution.value + 1e-3


def cars(rng, lossy):
    N, T = int(rng.integers(1, 7)), int(rng.integers(1, 6))
    u_hi = rng.integers(0, 4, (N, T)).astype(float)
    u_lo = -u_hi * (rng.random((N, 1)) < 0.4)
    need, x_lo = 0.9 * u_hi.sum(axis=1) * rng.random(N), np.zeros((N, T))
    x_lo[:, -1] = need
    losses = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9} if lossy else {}
    return ref.Site(u_lo, u_hi, x_lo, x_lo + 99, losses, upper=3 * rng.random(T)), need


@given(ref.seeds, st.booleans())
def test_best_effort_serves_by_priority_and_then_costs_least(seed, lossy):
    rng = np.random.default_rng(seed)
    site, need = cars(rng, lossy)
    N, price = len(need), np.abs(ref.random_price(rng, site.T))
    priority = rng.integers(0, 2, N)
    reliefs = Reliefs(np.arange(N), np.full(N, -1), need, priority)
    result = dispatch(site.fleet(), Tariff(price), reliefs=reliefs)

    site.x_lo[:, -1] = 0
    model = ref.Model(site, N)
    final = model.rows[model.state_rows][0].reshape(N, site.T, -1)[:, -1]
    model.add(final + model.extra, need, np.inf)
    model.add(model.extra, 0, need)
    for level in (1, 0):
        total = (priority == level) @ model.extra
        least = model.least(total)
        assert result.shortfall[priority == level].sum() == pytest.approx(least, abs=1e-6)
        model.add(total[None], -np.inf, least + 1e-10)
    site.x_lo[:, -1] = need - result.shortfall
    ref.assert_feasible(site, result.solution.schedules())
    if not lossy:
        assert result.solution.value == pytest.approx(model.least(price @ model.profile), abs=1e-6)


@pytest.mark.parametrize(("u_lo", "within"), [(0, 1e-9), (-5, 1 / 16)])
def test_equals_go_short_by_equal_shares(u_lo, within):
    need = np.array([4.0, 4.0, 8.0])
    fleet = fx.Fleet.from_windows(2, 0, 2, u_lo, 5, 0, 20, need, discharge_efficiency=0.9)
    reliefs = Reliefs(np.arange(3), np.full(3, -1), need, np.zeros(3))
    result = dispatch(fleet.limited(upper=2.4), Tariff(np.ones(2)), reliefs=reliefs)
    assert result.shortfall.sum() == pytest.approx(11.2)
    np.testing.assert_allclose(result.shortfall / need, 0.7, atol=within)


def test_a_minimum_can_force_a_shortfall_that_the_relaxation_does_not_see():
    fleet = fx.Fleet.from_windows(1, 0, 1, 0, 11, e_lo=[5, 2], e_hi=[5, 2], minimum=[4, 4])
    reliefs = Reliefs(np.arange(2), np.full(2, -1), np.array([5.0, 2.0]), np.zeros(2))
    result = dispatch(fleet.limited(upper=7), Tariff(np.ones(1)), reliefs=reliefs)
    np.testing.assert_allclose(result.shortfall, [0, 2], atol=1e-8)
    np.testing.assert_allclose(result.solution.schedules(), [[5], [0]], atol=1e-8)


@given(ref.seeds, st.sampled_from([1, -1]))
def test_the_level_that_can_be_held_through_a_window(seed, sign):
    rng = np.random.default_rng(seed)
    site = ref.random_site(rng, depth=1, limits=rng.choice([None, "met"]))
    steps, base = np.unique(rng.integers(site.T, size=3)), ref.random_price(rng, site.T)
    model = ref.Model(site, 1)
    model.add(sign * model.profile[steps] - model.extra, -np.inf, sign * base[steps])
    solution = lowest_level(site.fleet(), base, steps, sign)
    ref.assert_solves(site, solution, model.least(model.extra[0]), slack=1e-8)


@given(ref.seeds, st.booleans())
def test_lowest_peak_and_then_lowest_cost(seed, lossy):
    rng = np.random.default_rng(seed)
    site = ref.random_site(rng, lossy=lossy)
    price = np.abs(ref.random_price(rng, site.T))
    schedules = dispatch(site.fleet(), Tariff(price), goal="peak").solution.schedules()
    site.upper = ref.lowest_peak(site) + 1e-9
    ref.assert_feasible(site, schedules)
    cost = price @ schedules.sum(axis=0) + ref.wear(site, schedules)
    assert cost == pytest.approx(ref.cheapest(site, price), abs=1e-5)
