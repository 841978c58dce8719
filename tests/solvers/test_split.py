"""Disaggregation and decomposition."""

import numpy as np
import pytest
from hypothesis import given

import flexsum as fx
from benchmarks.instances import standard_fleet
from tests import reference as ref


def point(rng, fleet):
    """A vertex, a point of a face, or one of the interior."""
    lead, count = rng.choice([0, 100]) * rng.integers(-1, 2, fleet.horizon), rng.choice([1, 2, 9])
    vertices = [fleet.vertex(lead + rng.normal(size=fleet.horizon)) for _ in range(count)]
    return rng.dirichlet(np.ones(count)) @ vertices


@given(ref.seeds, ref.units)
def test_any_profile_of_the_set_splits_even_when_rounded(seed, unit):
    rng = np.random.default_rng(seed)
    site = ref.random_site(rng, depth=int(rng.integers(3)), limits=rng.choice([None, "met"]))
    fleet = site.fleet(unit)
    profile = np.array([float(f"{value:.7g}") for value in point(rng, fleet)])
    near = 1e-6 * np.abs(profile).max() + 1e-9 * unit
    parts = fx.decompose(fleet, profile)
    assert len(parts.weights) <= site.T + 1 and parts.weights.min() > 0
    assert parts.weights.sum() == pytest.approx(1)
    for schedules in fx.disaggregate(fleet, profile), parts.schedules(fleet):
        ref.assert_feasible(site, schedules / unit)
        np.testing.assert_allclose(schedules.sum(axis=0), profile, atol=near, rtol=0)


@given(ref.seeds)
def test_each_term_rebuilds_its_own_schedules_from_the_labels_alone(seed):
    rng = np.random.default_rng(seed)
    T = int(rng.integers(1, 7))
    terms = [ref.random_site(rng, T, limits=limits).fleet() for limits in (None, "met", None)]
    profile = point(rng, sum(terms))
    parts, rebuilt = fx.decompose(sum(terms), profile), np.zeros(T)
    for weight, order in zip(parts.weights, parts.orders, strict=True):
        rank = np.argsort(order)
        rebuilt += weight * sum(term.vertex(rank[:T] - rank[T]) for term in terms)
    np.testing.assert_allclose(rebuilt, profile, atol=1e-8)


@given(ref.seeds)
def test_a_profile_outside_is_refused_with_a_violated_inequality_and_the_nearest(seed):
    rng = np.random.default_rng(seed)
    site = ref.random_site(rng, depth=1, limits=rng.choice([None, "met"]))
    direction = rng.normal(size=site.T)
    target = site.fleet().vertex(-direction) + direction
    with pytest.raises(fx.Infeasible) as caught:
        fx.disaggregate(site.fleet(), target)
    proof = caught.value
    cost = (1 if proof.side == "upper" else -1) * np.isin(np.arange(site.T), proof.steps)
    assert 0 < proof.excess == pytest.approx(ref.cheapest(site, cost) - cost @ target, abs=1e-7)
    np.testing.assert_allclose(proof.nearest, target - direction, atol=1e-8)


def test_summed_bounds_lie():
    cars = fx.Fleet.from_windows(3, 0, 3, 0, [3, 1], e_lo=3, e_hi=3)
    solution = fx.minimize(cars, [0.2, 0.9, 0.1])
    assert solution.profile.tolist() == [1, 1, 4] and solution.value == pytest.approx(1.5)
    np.testing.assert_allclose(fx.disaggregate(cars, [1, 1, 4]), [[0, 0, 3], [1, 1, 1]])
    for split in fx.disaggregate, fx.decompose:
        with pytest.raises(fx.Infeasible, match="In step 1 it needs at least 1") as caught:
            split(cars, [2, 0, 4])
        np.testing.assert_allclose(caught.value.nearest, [1.5, 1, 3.5])


def test_a_face_of_the_standard_fleet_decomposes():
    fleet = fx.Fleet.from_windows(**standard_fleet(100, 48))
    flat = fx.minimize(fleet, fx.Tracking(0))
    rebuilt = flat.decomposition().schedules(fleet, sparse=True).sum(axis=0)
    np.testing.assert_allclose(rebuilt, flat.profile, atol=1e-7 * flat.profile.max())
