"""The compact form is the same set as its cars."""

import numpy as np
import pytest
from hypothesis import given

import flexsum as fx
from flexsum._fleet import compact_tables
from flexsum.sets import compact_from_arrays
from tests import reference as ref


def cars(rng, T, N, unit=1.0):
    arrival, departure = np.sort(np.round(rng.uniform(0, T, (2, N)), rng.choice([0, 1, 9])), axis=0)
    rate = unit * rng.choice([0, 1, 2.5], N)
    e_lo = rate * (departure - arrival) * rng.choice([0, 0.3, 1], N)
    e_hi = e_lo + unit * rng.choice([0, 0.7, np.inf], N)
    return fx.Fleet.from_windows(T, arrival, departure, 0, rate, e_lo=e_lo, e_hi=e_hi)


@given(ref.seeds, ref.units)
def test_same_vertices_and_envelopes(seed, unit):
    rng = np.random.default_rng(seed)
    T = int(rng.integers(1, 9))
    a, b = (cars(rng, T, int(rng.integers(0, 20)), unit) for _ in range(2))
    form = fx.Fleet(compact_from_arrays(compact_tables((a.compact() + b).compact())))
    for _ in range(5):
        price = ref.random_price(rng, T)
        np.testing.assert_allclose(form.vertex(price), (a + b).vertex(price), atol=1e-10 * unit)
    sets = [*([t] for t in range(form.horizon)), *(range(t + 1) for t in range(form.horizon))]
    extremes = np.array([[form.min_energy(A), form.max_energy(A)] for A in sets]).T
    expected = np.vstack(np.hsplit(extremes, 2))
    np.testing.assert_allclose(ref.envelopes(a + b), expected, atol=1e-10 * unit)


@given(ref.seeds)
def test_works_with_every_solver_beside_other_fleets_and_under_limits(seed):
    rng = np.random.default_rng(seed)
    T = int(rng.integers(1, 6))
    evs, other = cars(rng, T, 8), ref.random_site(rng, T, limits="met").fleet()
    cap, price = fx.minimize(evs, fx.Peak()).value + rng.random(), ref.random_price(rng, T)
    nesting = [
        lambda own: own + other,
        lambda own: (own + other).limited(upper=fx.minimize(evs + other, fx.Peak()).value + 0.3),
        lambda own: own.limited(upper=cap) + other,
    ][seed % 3]
    small, full = nesting(evs.compact()), nesting(evs)
    assert small.max_energy([0]) == pytest.approx(full.max_energy([0]), abs=1e-7)
    for objective in price, fx.Peak(), fx.Tracking(price), fx.Quadratic(np.eye(T), price):
        solution = fx.minimize(small, objective)
        assert solution.value == pytest.approx(
            fx.minimize(full, objective).value, rel=1e-5, abs=1e-6
        )
        assert solution.status == "optimal"
    schedules = solution.schedules()
    np.testing.assert_allclose(schedules.sum(axis=0), solution.profile, atol=1e-7)
    np.testing.assert_allclose(
        fx.disaggregate(evs, schedules[0]).sum(axis=0), schedules[0], atol=1e-6
    )


def test_size_stops_growing_once_every_window_is_occupied():
    rng = np.random.default_rng(0)

    def size(N):
        arrival = rng.uniform(0, 3, N)
        fleet = fx.Fleet.from_windows(6, arrival, rng.uniform(3, 6, N), 0, 1, e_hi=rng.random(N))
        return sum(table.nbytes for table in compact_tables(fleet).values())

    assert size(500) == size(5000)


def test_cars_given_by_step_have_the_form_too():
    u_hi, x_lo = [[0, 1, 2, 2, 0.5], [3, 3, 0, 0, 0]], [[0, 0, 0, 0, 3], [0, 2, 2, 2, 2]]
    fleet, price = fx.Fleet.from_bounds(0, u_hi, x_lo, 4), [3, -1, 2, -4, -2]
    np.testing.assert_allclose(fleet.compact().vertex(price), fleet.vertex(price))


def test_devices_that_prevent_the_form_are_named():
    u_lo, x_lo = [[0, 0, 0], [-1, -1, -1], [0, 0, 0]], [[0, 0, 1], [0, 0, 0], [1, 1, 1.5]]
    with pytest.raises(fx.InputError, match="prevent a compact form: 1, 2"):
        fx.Fleet.from_bounds(u_lo, 1, x_lo).compact()
    with pytest.raises(fx.InputError, match="limited"):
        fx.Fleet.from_windows(2, 0, 2, 0, 1).limited(upper=1).compact()


def test_damaged_tables_are_refused():
    tables = compact_tables(fx.Fleet.from_windows(4, 0, 4, 0, 1))
    with pytest.raises(fx.InputError, match="damaged"):
        compact_from_arrays(tables | {"last": np.array([9])})
