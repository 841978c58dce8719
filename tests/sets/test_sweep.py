"""The sweep, the paper's greedy rule and an LP give one answer."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given

import flexsum as fx
from flexsum.sets import _definition as paper
from tests import reference as ref


def devices_of(site):
    return list(zip(site.u_lo, site.u_hi, site.x_lo, site.x_hi, strict=True))


@given(ref.seeds, ref.units)
def test_sweep_greedy_rule_and_lp_agree(seed, unit):
    rng = np.random.default_rng(seed)
    site = ref.random_site(rng)
    price = ref.random_price(rng, site.T)
    greedy = paper.greedy(devices_of(site), price)
    np.testing.assert_allclose(site.fleet(unit).vertex(price) / unit, greedy, atol=1e-9)
    ref.assert_solves(
        site, fx.minimize(site.fleet(unit), price), ref.cheapest(site, price), unit, slack=1e-9
    )


@given(ref.seeds)
def test_set_functions_follow_the_recursion_and_add_up_over_devices(seed):
    rng = np.random.default_rng(seed)
    site = ref.random_site(rng)
    steps = set(np.flatnonzero(rng.random(site.T) < 0.5).tolist())
    cost = np.isin(np.arange(site.T), list(steps)).astype(float)
    most, least = (sum(f(device, steps) for device in devices_of(site)) for f in (paper.b, paper.p))
    assert site.fleet().max_energy(steps) == pytest.approx(most, abs=1e-9)
    assert site.fleet().min_energy(cost > 0) == pytest.approx(least, abs=1e-9)
    assert (least, most) == pytest.approx(
        (ref.cheapest(site, cost), -ref.cheapest(site, -cost)), abs=1e-9
    )


@given(ref.seeds)
def test_set_functions_are_paramodular_under_limits_too(seed):
    rng = np.random.default_rng(seed)
    fleet = ref.random_site(rng, 4, depth=1, limits=rng.choice([None, "met"])).fleet()
    subsets = [frozenset(s) for size in range(5) for s in combinations(range(4), size)]
    b, p = ({s: f(s) for s in subsets} for f in (fleet.max_energy, fleet.min_energy))
    for A in subsets:
        for B in subsets:
            assert b[A] + b[B] >= b[A | B] + b[A & B] - 1e-9
            assert p[A] + p[B] <= p[A | B] + p[A & B] + 1e-9
            assert b[A] - p[B] >= b[A - B] - p[B - A] - 1e-9


@given(ref.seeds)
def test_envelopes_are_the_set_functions_of_steps_and_prefixes(seed):
    fleet = ref.random_site(np.random.default_rng(seed)).fleet()
    single, prefix = ([range(t * lone, t + 1) for t in range(fleet.horizon)] for lone in (1, 0))
    functions = fleet.min_energy, fleet.max_energy
    expected = [[f(steps) for steps in sets] for sets in (single, prefix) for f in functions]
    np.testing.assert_allclose(ref.envelopes(fleet), expected, atol=1e-9)


@pytest.mark.parametrize("T", [63, 64, 200, 4095, 9000])
def test_ranks_cross_words_and_blocks_of_the_stock(T):
    rng = np.random.default_rng(T)
    price, first = rng.normal(size=T), T - 40
    battery = fx.Fleet.from_windows(T, first, T, -1, 2, -3, 4, 1)
    device = np.full(40, -1), np.full(40, 2), np.append(np.full(39, -3), 1), np.full(40, 4)
    expected = np.append(np.zeros(first), paper.greedy([device], price[first:]))
    np.testing.assert_allclose(battery.vertex(price), expected, atol=1e-12)
    np.testing.assert_allclose(battery.limited(-9, 9).vertex(price), expected, atol=1e-12)
