"""Building fleets."""

import pickle

import numpy as np
import pytest

import flexsum as fx

INF = np.inf


def test_a_partly_covered_step_gets_its_share():
    car = fx.Fleet.from_windows(4, 2 / 3, 3 + 1 / 3, 0, 12, e_lo=32)
    np.testing.assert_allclose(car.vertex(np.ones(4)), [4, 12, 12, 4])
    assert fx.Fleet.from_windows(2, 1.25, 1.75, 0, 8).max_energy([0, 1]) == 4


def test_ties_go_to_the_earlier_step_and_nothing_is_bought_for_free():
    assert fx.Fleet.from_windows(3, 0, 3, 0, 1, e_lo=1.5).vertex([0, 0, 0]).tolist() == [1, 0.5, 0]


def test_sums_keep_the_order_of_devices():
    load = fx.Fleet.from_bounds([[1, 2, 3]], [[1, 2, 3]])
    pv = fx.Fleet.from_bounds([[0, -4, -1]], 0)
    car = fx.Fleet.from_windows(3, 1, 3, 0, 5, e_lo=2)
    solution = fx.minimize(car + (load + pv).limited(lower=0), [1, 1, 2])
    expected = [[0, 2, 0], [1, 2, 3], [0, -2, -1]]
    assert solution.schedules().tolist() == expected
    assert solution.schedules(sparse=True).toarray().tolist() == expected


def test_an_empty_fleet_is_the_zero_profile():
    none = fx.Fleet.from_bounds(*np.zeros((4, 0, 3)))
    for objective in [1, -1, 0], fx.Peak(), fx.Tracking(1), fx.Quadratic(np.eye(3)):
        solution = fx.minimize(none.limited(upper=1), objective)
        assert solution.schedules().shape == (0, 3) and not solution.profile.any()
    assert fx.Fleet.from_windows(3, [], [], 0, 1).size == 0


def test_storage_follows_presence_and_constant_bounds_are_stored_once():
    T = 20_000
    u_hi = np.zeros((2, T))
    u_hi[0, 5:19_000], u_hi[1, 7:10] = 2, [1, 2, 3]
    assert len(pickle.dumps(fx.Fleet.from_bounds(0, u_hi))) < 2_000


def test_later_changes_to_the_arrays_do_not_reach_the_fleet():
    u_hi, limit = np.array([[1.0, 2.0]]), np.array([5.0, 5.0])
    fleet = fx.Fleet.from_bounds(0, u_hi).limited(upper=limit)
    u_hi[:], limit[:] = 9, 0
    solution = fx.minimize(pickle.loads(pickle.dumps(fleet)), [-1, -1])
    assert solution.profile.tolist() == [1, 2]
    with pytest.raises(ValueError, match="read-only"):
        solution.profile[0] = 0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fx.Fleet.from_bounds([[0, np.nan]], 1), "Device 0, step 1: u_lo is nan"),
        (lambda: fx.Fleet.from_bounds(0, [[1, INF]]), "u_hi is inf"),
        (lambda: fx.Fleet.from_bounds(0, [[1, 1]], INF), "x_lo is inf"),
        (lambda: fx.Fleet.from_bounds([[0], [2]], 1), "Device 1, step 0: the bounds are crossed"),
        (lambda: fx.Fleet.from_bounds(0, [[1, 1]], [[0, 3]]), "no schedule can meet"),
        (lambda: fx.Fleet.from_bounds(0, [[0, 1]], [[1, 0]]), "step 0: no schedule can meet"),
        (lambda: fx.Fleet.from_bounds(np.zeros((2, 3)), np.ones((2, 2))), "u_hi has shape"),
        (lambda: fx.Fleet.from_bounds("a", 1), "real numbers"),
        (lambda: fx.Fleet.from_windows(0, 0, 0, 0, 1), "T is 0"),
        (lambda: fx.Fleet.from_windows(4, [0, 3], [1, 2], 0, 1), "Device 1: arrival is 3"),
        (lambda: fx.Fleet.from_windows(4, 0, 5, 0, 1), "departure <= 4"),
        (lambda: fx.Fleet.from_windows(4, np.nan, 2, 0, 1), "arrival is nan"),
        (lambda: fx.Fleet.from_windows(4, 0, 2, 0, 1, e_lo=3), "no schedule can meet"),
        (lambda: fx.Fleet.from_windows(4, 1, 1, 0, 1, e_lo=1), "never present"),
        (lambda: fx.Fleet.from_windows(4, [0, 0], [1, 1, 1], 0, 1), "one length"),
        (lambda: fx.Fleet.from_windows(4, 0, 2, -1, 1, charge_efficiency=95), "make energy"),
        (lambda: fx.Fleet.from_windows(4, 0, 2, 0, 1, loss=1), "loss is 1"),
        (lambda: fx.Fleet.from_windows(4, 0, 2, 0, 1).limited(2, 1), "crossed"),
        (lambda: fx.Fleet.from_windows(4, 0, 2, 0, 1).limited(upper=np.nan), "limit is nan"),
        (lambda: fx.Fleet.from_windows(4, 0, 2, 0, 1).max_energy([4]), "from 0 to 3"),
        (lambda: fx.Fleet.from_bounds(0, [1]) + fx.Fleet.from_bounds(0, [1, 1]), "same number"),
    ],
)
def test_bad_arrays_are_named(build, message):
    with pytest.raises(fx.InputError, match=message):
        build()


def test_rounding_in_a_bound_is_judged_by_the_whole_device():
    late = {"u_lo": [[0, 0]], "u_hi": [[0, 7.4]], "x_hi": 40}
    assert fx.Fleet.from_bounds(x_lo=[[1.8e-15, 5]], **late).vertex([1, 1]) == pytest.approx([0, 5])
    with pytest.raises(fx.InputError, match="Device 0, step 0"):
        fx.Fleet.from_bounds(x_lo=[[1e-6, 5]], **late)
