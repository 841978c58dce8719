"""Tariffs, best effort and offers."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flexsum as fx
from flexsum._fleet import feasible_set_of
from flexsum.sets import SoftTargets
from flexsum.solvers import MinMax, Options, Problem, solve
from flexsum.solvers.tariffs import DemandCharge, EnergyCharge, Tariff
from tests import reference as ref


def billed(site, meters, price, export, demand=0.0, prior=0.0, share=None, unit=1.0):
    """The problem of a tariff that nets at some sites."""
    feasible = feasible_set_of(site.fleet(unit))
    tree = feasible.limits
    at = np.isin(tree.names, [meter.name for meter in meters])
    charges = (DemandCharge.above(prior, demand, np.ones(site.T) if share is None else share),)
    tariff = Tariff(EnergyCharge(price, export), charges if demand else ())
    return Problem(replace(feasible, limits=replace(tree, meters=at)), tariff)


def best_effort(fleet, price, need, priority):
    """The solution in which each device may miss its last bound by `need`, and what each misses."""
    feasible, at = feasible_set_of(fleet), np.flatnonzero(need > 0)
    slots = feasible.local.offsets[at + 1] - 1
    targets = SoftTargets(at, slots, need[at], 1.0 * priority[at], np.zeros(len(at)))
    feasible = replace(feasible, soft_targets=targets)
    solution = solve(Problem(feasible, Tariff.linear(price), best_effort=True), Options())
    return solution, np.bincount(at, solution.feasible.soft_targets.missed, len(need))


def homes(rng, lossy, minimum=False, most=3):
    """Every device is in a child of the top site."""
    T = int(rng.integers(1, 6))
    top = ref.Site(*np.zeros((4, 0, T)), name="feeder")
    for number in range(rng.integers(1, most + 1)):
        limits = rng.choice([None, "met"])
        top.children.append(
            ref.random_site(rng, T, rng.integers(2), limits, lossy, minimum, name=f"h{number}")
        )
    if rng.random() < 0.5:
        top.upper = sum(child.inside for child in top.children) + rng.random(T)
    return top


def true_bill(site, meters, schedules, price, export, demand=0.0, prior=0.0, share=1.0):
    loads = np.array([schedules[site.members(meter)].sum(axis=0) for meter in meters])
    energy = (loads * np.where(loads > 0, price, export)).sum()
    peak = max((schedules.sum(axis=0) / share).max() - prior, 0)
    return energy + demand * peak + ref.wear(site, schedules)


@given(ref.seeds, st.booleans(), st.booleans(), st.booleans())
def test_import_export_and_demand_charges_agree_with_an_lp(seed, lossy, by_group, demand):
    rng = np.random.default_rng(seed)
    site = homes(rng, lossy)
    T, meters = site.T, site.children if by_group else [site]
    price = ref.random_price(rng, T)
    export = price - np.abs(ref.random_price(rng, T))
    demand, prior = demand * rng.choice([0.1, 1, 9]), rng.choice([0, 1])
    share = ref.random_shares(rng, T)
    tariff = price, export, demand, prior, share
    model = ref.Model(site, T * len(meters) + 1, integer=lossy)
    imports, peak = model.extra[:-1], model.extra[-1]
    model.add(model.extra, 0, np.inf)
    model.add(np.vstack([model.load(meter) for meter in meters]) - imports, -np.inf, 0)
    model.add(model.profile / share[:, None] - peak, -np.inf, prior)
    cost = export @ model.profile + np.tile(price - export, len(meters)) @ imports + model.wear
    best = model.least(cost + demand * peak)
    solution = solve(billed(site, meters, *tariff), Options())
    assert solution.value == pytest.approx(true_bill(site, meters, solution.schedules(), *tariff))
    if lossy:
        assert solution.value == pytest.approx(best, abs=1e-4) and solution.status == "optimal"
        ref.assert_feasible(site, solution.schedules())
    else:
        ref.assert_solves(site, solution, best)


def least_bill(site, meters, price, export, demand=0.0):
    """The optimum of a MILP, in which each meter either imports or exports."""
    count = site.T * len(meters)
    model = ref.Model(site, 2 * count + 1, integer=True)
    imports, side, peak = model.extra[:count], model.extra[count:-1], model.extra[-1]
    loads = np.vstack([model.load(meter) for meter in meters])
    reach = [
        np.maximum(site.stacked("u_hi"), -site.stacked("u_lo"))[site.members(m)] for m in meters
    ]
    most = np.concatenate([own.sum(axis=0) for own in reach])
    model.integrality = model.integrality + side.sum(axis=0)
    model.add(np.vstack((model.extra, imports - loads, most[:, None] * side - imports)), 0, np.inf)
    model.add(imports - loads + most[:, None] * side, -np.inf, most)
    model.add(model.profile - peak, -np.inf, 0)
    margin = np.tile(price - export, len(meters))
    return model.least(export @ model.profile + margin @ imports + model.wear + demand * peak)


@given(ref.seeds, st.booleans())
def test_export_that_pays_more_gives_the_optimum_of_a_milp(seed, by_group):
    rng = np.random.default_rng(seed)
    site = homes(rng, False)
    T, meters = site.T, site.children if by_group else [site]
    tariff = ref.random_price(rng, T), ref.random_price(rng, T)
    best = least_bill(site, meters, *tariff)
    solution = solve(billed(site, meters, *tariff), Options())
    ref.assert_feasible(site, solution.schedules())
    assert solution.value == pytest.approx(true_bill(site, meters, solution.schedules(), *tariff))
    assert solution.value == pytest.approx(best, abs=1e-4) and solution.bound <= best + 1e-4


def cars(rng, lossy):
    N, T = int(rng.integers(1, 7)), int(rng.integers(1, 6))
    u_hi = rng.integers(0, 4, (N, T)).astype(float)
    u_lo = -u_hi * (rng.random((N, 1)) < 0.4)
    need, x_lo = 0.9 * u_hi.sum(axis=1) * rng.random(N), np.zeros((N, T))
    x_lo[:, -1] = need
    # Cars that only charge stay a g-polymatroid, however much their efficiencies differ.
    efficiency = np.where(lossy | (u_lo.min(axis=1) == 0), rng.choice([0.9, 0.95, 1], N), 1)
    losses = {"charge_efficiency": efficiency, "discharge_efficiency": 0.9 if lossy else 1}
    return ref.Site(u_lo, u_hi, x_lo, x_lo + 99, losses, upper=3 * rng.random(T)), need


@given(ref.seeds, st.booleans())
def test_best_effort_serves_by_priority_and_then_costs_least(seed, lossy):
    rng = np.random.default_rng(seed)
    site, need = cars(rng, lossy)
    N, price = len(need), np.abs(ref.random_price(rng, site.T))
    priority = rng.integers(0, 2, N)
    solution, missed = best_effort(site.fleet(), price, need, priority)

    site.x_lo[:, -1] = 0
    model = ref.Model(site, N)
    final = model.rows[model.state_rows][0].reshape(N, site.T, -1)[:, -1]
    model.add(final + model.extra, need, np.inf)
    model.add(model.extra, 0, need)
    for level in (1, 0):
        total = (priority == level) @ model.extra
        least = model.least(total)
        assert missed[priority == level].sum() == pytest.approx(least, abs=1e-6)
        model.add(total[None], -np.inf, least + 1e-10)
    site.x_lo[:, -1] = need - missed
    ref.assert_feasible(site, solution.schedules())
    if not lossy:
        assert solution.value == pytest.approx(model.least(price @ model.profile), abs=1e-6)


@pytest.mark.parametrize(("u_lo", "within"), [(0, 1e-9), (-5, 1 / 16)])
def test_equals_go_short_by_equal_shares(u_lo, within):
    need = np.array([4.0, 4.0, 8.0])
    fleet = fx.Fleet.from_windows(2, 0, 2, u_lo, 5, 0, 20, need, discharge_efficiency=0.9)
    _, missed = best_effort(fleet.limited(upper=2.4), np.ones(2), need, np.zeros(3))
    assert missed.sum() == pytest.approx(11.2)
    np.testing.assert_allclose(missed / need, 0.7, atol=within)


def test_a_minimum_can_force_a_shortfall_that_the_relaxation_does_not_see():
    fleet = fx.Fleet.from_windows(1, 0, 1, 0, 11, e_lo=[5, 2], e_hi=[5, 2], minimum=[4, 4])
    solution, missed = best_effort(
        fleet.limited(upper=7), np.ones(1), np.array([5.0, 2.0]), np.zeros(2)
    )
    np.testing.assert_allclose(missed, [0, 2], atol=1e-8)
    np.testing.assert_allclose(solution.schedules(), [[5], [0]], atol=1e-8)


@given(ref.seeds, st.sampled_from([1, -1]))
def test_the_level_that_can_be_held_through_a_window(seed, sign):
    rng = np.random.default_rng(seed)
    site = ref.random_site(rng, depth=1, limits=rng.choice([None, "met"]))
    steps, base = np.unique(rng.integers(site.T, size=3)), ref.random_price(rng, site.T)
    model = ref.Model(site, 1)
    share = ref.random_shares(rng, site.T)
    model.add(
        sign * model.profile[steps] - share[steps, None] * model.extra, -np.inf, sign * base[steps]
    )
    solution = solve(
        Problem(feasible_set_of(site.fleet()), MinMax(base, steps, share, sign)), Options()
    )
    ref.assert_solves(site, solution, model.least(model.extra[0]), slack=1e-8)


@given(ref.seeds, st.booleans())
def test_lowest_peak_and_then_lowest_cost(seed, lossy):
    rng = np.random.default_rng(seed)
    site = ref.random_site(rng, lossy=lossy)
    price = np.abs(ref.random_price(rng, site.T))
    peak, tariff = MinMax.peak(np.ones(site.T)), Tariff.linear(price)
    schedules = solve(
        Problem(feasible_set_of(site.fleet()), peak, tie_break=tariff), Options()
    ).schedules()
    site.upper = ref.lowest_peak(site) + 1e-9
    ref.assert_feasible(site, schedules)
    cost = price @ schedules.sum(axis=0) + ref.wear(site, schedules)
    assert cost == pytest.approx(ref.cheapest(site, price), abs=1e-5)
