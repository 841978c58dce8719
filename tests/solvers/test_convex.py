"""Smooth convex objectives, against Clarabel."""

import numpy as np
import pytest
from hypothesis import example, given

import flexsum as fx
from tests import reference as ref


def problem(seed):
    rng = np.random.default_rng(seed)
    site = ref.random_site(rng, depth=int(rng.integers(2)), limits=rng.choice([None, "met"]))
    model, rows = ref.Model(site), (None, None)
    if rng.random() < 0.5:
        C = np.round(rng.normal(size=(rng.integers(1, 5), site.T)), rng.choice([0, 8]))
        rows = C, C @ site.inside + np.round(rng.random(len(C)), rng.choice([0, 8]))
        model.add(C @ model.profile, -np.inf, rows[1])
    return rng, site, model, rows


def solve(site, objective, rows, unit=1.0):
    C, d = rows
    solution = fx.minimize(site.fleet(unit), objective, C, None if C is None else unit * d)
    assert C is None or (C @ solution.profile / unit <= d + 1e-7).all()
    return solution


@given(ref.seeds, ref.units)
def test_tracking(seed, unit):
    rng, site, model, rows = problem(seed)
    target = site.inside + rng.choice([0, 1, 4]) * ref.random_price(rng, site.T)
    best = model.least_quadratic(2 * np.eye(site.T), -2 * target) + target @ target
    solution = solve(site, fx.Tracking(unit * target), rows, unit)
    ref.assert_solves(site, solution, best, unit, power=2)


@given(ref.seeds, ref.units)
def test_quadratic_of_any_rank(seed, unit):
    rng, site, model, rows = problem(seed)
    root, c = rng.normal(size=(rng.integers(site.T + 1), site.T)), ref.random_price(rng, site.T)
    solution = solve(site, fx.Quadratic(root.T @ root / unit, c), rows, unit)
    ref.assert_solves(site, solution, model.least_quadratic(root.T @ root, c), unit)
    assert len(solution.decomposition().weights) <= site.T + 1


@given(ref.seeds)
@example(400)  # a quartic whose least value, and so its gradient, is 0
def test_any_smooth_function_meets_the_optimality_condition_of_an_lp(seed):
    rng, site, model, rows = problem(seed)
    c = ref.random_price(rng, site.T)
    f, gradient = [
        (lambda u: np.exp(u / 2).sum() + c @ u, lambda u: np.exp(u / 2) / 2 + c),
        (lambda u: ((u - c) ** 4).sum(), lambda u: 4 * (u - c) ** 3),
        (lambda u: np.logaddexp.reduce(u), lambda u: np.exp(u - np.logaddexp.reduce(u))),
    ][seed % 3]
    solution = solve(site, fx.Convex(f, gradient), rows)
    u = solution.profile
    ref.assert_feasible(site, solution.schedules())
    assert solution.status == "optimal" and solution.value == pytest.approx(f(u))
    least = f(u) + model.least(gradient(u) @ model.profile) - gradient(u) @ u
    assert solution.value - least <= 1e-3 * max(1, abs(solution.value))
    assert solution.bound >= least - 1e-5 * max(1, abs(least))
