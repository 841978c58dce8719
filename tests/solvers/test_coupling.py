"""C u <= d, by Dantzig-Wolfe."""

import numpy as np
import pytest
from hypothesis import given
from scipy import sparse

import flexsum as fx
from benchmarks.instances import binding_constraints, standard_fleet, standard_price
from tests import reference as ref


def random_rows(rng, site, slack):
    C = np.round(rng.normal(size=(rng.integers(1, 6), site.T)), rng.choice([0, 8]))
    return C, C @ site.inside + np.round(rng.uniform(*slack, len(C)), rng.choice([0, 8]))


@given(ref.seeds, ref.units)
def test_agrees_with_an_lp_or_names_rows_that_conflict(seed, unit):
    rng = np.random.default_rng(seed)
    site = ref.random_site(rng, depth=int(rng.integers(2)), limits=rng.choice([None, "met"]))
    price, (C, d) = ref.random_price(rng, site.T), random_rows(rng, site, (-1.5, 2))
    given_C = sparse.csr_matrix(C) if seed % 2 else C
    best = ref.cheapest(site, price, C, d)
    if best is None:
        with pytest.raises(fx.Infeasible) as caught:
            fx.minimize(site.fleet(unit), price, given_C, unit * d)
        rows = caught.value.rows
        assert rows and ref.cheapest(site, price, C[rows], d[rows]) is None
        return
    solution = fx.minimize(site.fleet(unit), price, given_C, unit * d)
    assert solution.method == "Dantzig-Wolfe"
    ref.assert_solves(site, solution, best, unit)
    assert (C @ solution.profile / unit <= d + 1e-7).all() and (solution.duals >= 0).all()
    dual_value = ref.cheapest(site, price + solution.duals @ C) - solution.duals @ d
    assert dual_value == pytest.approx(best, abs=1e-5, rel=1e-5)
    parts = solution.decomposition()
    assert len(parts.weights) <= site.T + 1
    rebuilt = parts.schedules(site.fleet(unit)).sum(axis=0)
    np.testing.assert_allclose(rebuilt / unit, solution.profile / unit, atol=1e-7)


@given(ref.seeds)
def test_peak_under_rows(seed):
    rng = np.random.default_rng(seed)
    site = ref.random_site(rng)
    C, d = random_rows(rng, site, (0, 1))
    model = ref.Model(site, 1)
    model.add(model.profile - model.extra, -np.inf, 0)
    model.add(C @ model.profile, -np.inf, d)
    ref.assert_solves(site, fx.minimize(site.fleet(), fx.Peak(), C, d), model.least(model.extra[0]))


def test_only_the_rows_in_conflict_are_named():
    car = fx.Fleet.from_windows(3, 0, 3, 0, 2, e_lo=3)
    C, d = [[1, 0, 0], [0, 0, -1], [0, 1, 1], [1, 1, 1]], [1, -0.5, 1, np.inf]
    with pytest.raises(fx.Infeasible, match="0, 2") as caught:
        fx.minimize(car, [1, 2, 3], C, d)
    assert caught.value.rows == [0, 2]


def test_stopping_early_gives_a_valid_plan_with_its_gap():
    fleet, price = fx.Fleet.from_windows(**standard_fleet(200, 24)), standard_price(24)
    C, d = binding_constraints(fleet, price, 12)
    seen = []
    best = fx.minimize(fleet, price, C, d, progress=lambda *pair: seen.append(pair))
    assert len(seen) > 2 and all(bound <= best.value + 1e-9 for _, bound in seen)
    rough = fx.minimize(fleet, price, C, d, tolerance=0.2)
    assert 1e-6 < rough.gap <= 0.2 and rough.bound <= best.value <= rough.value
    assert (C @ rough.profile <= d + 1e-7).all()
    with pytest.raises(fx.Unsolved, match="time limit"):
        fx.minimize(fleet, price, C, d, time_limit=0)
    for objective in fx.Peak(), fx.Tracking(0), fx.Quadratic(np.eye(24), price):
        stopped, full = (fx.minimize(fleet, objective, time_limit=limit) for limit in (0, None))
        assert stopped.status == "feasible" and stopped.bound <= full.value < stopped.value
        np.testing.assert_allclose(stopped.schedules().sum(axis=0), stopped.profile, atol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2],), "3 steps"),
        (([1, np.nan, 2],), "Step 1: cost is nan"),
        (([1, 2, 3], np.ones((1, 3))), "together"),
        (([1, 2, 3], np.ones((1, 2)), [1]), "3 columns"),
        (([1, 2, 3], [[1, np.inf, 0]], [1]), "Row 0, step 1"),
        (([1, 2, 3], np.ones((2, 3)), [1, np.nan]), "Row 1: d is nan"),
        ((fx.Quadratic(-np.eye(3)),), "not convex"),
        ((fx.Convex(np.sum, lambda u: u[:2]),), "gradient"),
        ((fx.Peak,), "Peak()"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(fx.InputError, match=message):
        fx.minimize(fx.Fleet.from_windows(3, 0, 3, 0, 1), *arguments)
