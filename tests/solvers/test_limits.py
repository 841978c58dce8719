"""Trees of limits, by exchange repair."""

import numpy as np
import pytest
from hypothesis import given

import flexsum as fx
from tests import reference as ref


@given(ref.seeds, ref.units)
def test_random_trees_agree_with_an_lp_and_every_proof_holds(seed, unit):
    rng = np.random.default_rng(seed)
    site = ref.random_site(rng, depth=int(rng.integers(3)), limits=rng.choice(["met", "any"]))
    price = ref.random_price(rng, site.T)
    best = ref.cheapest(site, price)
    if best is not None:
        ref.assert_solves(site, fx.minimize(site.fleet(unit), price), best, unit, slack=1e-8)
        return
    with pytest.raises(fx.Infeasible) as caught:
        fx.minimize(site.fleet(unit), price)
    proof = caught.value
    (group,) = (part for part in site.walk() if part.name == proof.group)
    sign, model = 1 if proof.side == "upper" else -1, ref.Model(group, skip=group.name)
    extreme = model.least(sign * model.profile[proof.steps].sum(axis=0))
    excess = extreme - sign * getattr(group, proof.side)[proof.steps].sum()
    assert excess > 1e-9
    assert proof.excess / unit == pytest.approx(excess, abs=1e-7)


@given(ref.seeds)
def test_a_limited_fleet_has_exact_set_functions(seed):
    rng = np.random.default_rng(seed)
    site = ref.random_site(rng, depth=2, limits="met")
    steps = np.flatnonzero(rng.random(site.T) < 0.5)
    cost = np.isin(np.arange(site.T), steps).astype(float)
    assert site.fleet().min_energy(steps) == pytest.approx(ref.cheapest(site, cost), abs=1e-8)
    assert site.fleet().max_energy(steps) == pytest.approx(-ref.cheapest(site, -cost), abs=1e-8)


@given(ref.seeds, ref.units)
def test_lowest_peak_agrees_with_an_lp_and_is_a_feasible_limit(seed, unit):
    rng = np.random.default_rng(seed)
    site = ref.random_site(rng, depth=int(rng.integers(3)), limits=rng.choice([None, "met"]))
    fleet = site.fleet(unit)
    solution = fx.minimize(fleet, fx.Peak())
    ref.assert_solves(site, solution, ref.lowest_peak(site), unit, slack=1e-8)
    capped = fleet.limited(upper=solution.value).vertex(ref.random_price(rng, site.T))
    assert capped.max() / unit == pytest.approx(solution.value / unit, abs=1e-9)


def test_a_limit_binds_even_where_no_device_is_present():
    car = fx.Fleet.from_windows(4, 0, 2, 0, 1)
    with pytest.raises(fx.Infeasible, match="step 3") as caught:
        car.limited(lower=[0, 0, 0, 2]).limited(upper=5).vertex(np.ones(4))
    assert (caught.value.steps, caught.value.side, caught.value.group) == ([3], "lower", 0)


def test_limited_does_no_work_until_the_fleet_is_used():
    impossible = fx.Fleet.from_windows(2, 0, 2, 1, 1).limited(upper=0.5)
    with pytest.raises(fx.Infeasible, match=r"must take at least 2, and the limit allows 1"):
        impossible.max_energy([0])


def test_thousands_of_sites_and_levels_need_no_recursion():
    car = fx.Fleet.from_windows(3, 0, 3, 0, 2, e_lo=3)
    wide = sum(car.limited(upper=1.5) for _ in range(3000)).limited(upper=4000)
    np.testing.assert_allclose(wide.vertex([1, 2, 3]), [4000, 4000, 1000])
    deep = car
    for level in range(3000):
        deep = deep.limited(upper=2 - level / 2999)
    np.testing.assert_allclose(deep.vertex([1, 2, 3]), [1, 1, 1])
