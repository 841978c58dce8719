import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from benchmarks.approximations import (
    INNER,
    Devices,
    Task,
    _general_affine,
    _zonotope,
    increments,
    summed_bounds,
    tighten,
    undeliverable,
)
from tests.experiments.fleets import awkward_fleet, exact_cost, worst_breach

FLEETS = {"seed": st.integers(0, 10**6), "count": st.integers(1, 4), "steps": st.integers(1, 6)}


def task_for(known, seed, coupled):
    rng, steps = np.random.default_rng(seed), known.shape[1]
    price, C = rng.integers(-2, 4, steps).astype(float), rng.normal(size=(2, steps))
    return Task(price, C, C @ known.sum(axis=0) + 1) if coupled else Task(price)


@pytest.mark.parametrize("name", INNER)
@given(**FLEETS, coupled=st.booleans())
def test_an_inner_method_splits_and_never_beats_the_optimum(name, seed, count, steps, coupled):
    devices, known = awkward_fleet(seed, count, steps)
    task = task_for(known, seed, coupled)
    outcome = INNER[name](devices, task)
    if outcome is None:
        assert coupled
        return
    assert worst_breach(devices, outcome.schedules) <= 1e-7
    assert outcome.schedules.sum(axis=0) == pytest.approx(outcome.profile)
    assert task.price @ outcome.profile >= exact_cost(devices, *task) - 1e-6
    assert not coupled or (task.C @ outcome.profile <= task.d + 1e-6).all()


@given(**FLEETS, coupled=st.booleans())
def test_summed_bounds_never_cost_more_than_the_optimum(seed, count, steps, coupled):
    devices, known = awkward_fleet(seed, count, steps)
    task = task_for(known, seed, coupled)
    cost, optimum = task.price @ summed_bounds(devices, task).profile, exact_cost(devices, *task)
    assert cost <= optimum + 1e-6
    if count == 1 or steps <= 2:
        assert cost == pytest.approx(optimum, abs=1e-6)


def test_summed_bounds_promise_a_profile_that_has_no_split():
    u_hi = np.array([[1.0, 1, 1], [0, 1, 0]])
    devices = Devices(0 * u_hi, u_hi, np.array([[0.0, 0, 1], [0, 0, 0]]), np.ones((2, 3)))
    promised = summed_bounds(devices, Task(np.array([-1.0, 1, -1]))).profile
    assert promised == pytest.approx([1, 0, 1])
    assert undeliverable(devices, promised) == pytest.approx(1)
    assert undeliverable(devices, np.array([1.0, 1, 0])) == pytest.approx(0)


@pytest.mark.parametrize("name", ["general_affine", "homothet", "homothet_grouped"])
@pytest.mark.parametrize("seed", range(5))
def test_scaled_copies_of_one_device_lose_nothing(name, seed):
    device, known = awkward_fleet(seed, 1, 6)
    devices = Devices(*(np.array([[1.0], [2], [0.5]]) * bound for bound in device))
    task = task_for(3.5 * known, seed, coupled=True)
    cost = task.price @ INNER[name](devices, task).profile
    assert cost == pytest.approx(exact_cost(devices, *task), abs=1e-6)


@pytest.mark.parametrize("name", ["zonotope", "zonotope_gap", "vertex"])
def test_boxes_lose_nothing(name):
    u_hi = np.array([[1.0, 2, 0, 3], [2, 1, 1, 1]])
    devices = Devices(-u_hi / 2, u_hi, np.full((2, 4), -np.inf), np.full((2, 4), np.inf))
    profile = INNER[name](devices, Task(np.array([1.0, -1, 2, -2]))).profile
    assert profile == pytest.approx([-1.5, 3, -0.5, 4])


@pytest.mark.parametrize("name", INNER)
def test_an_impossible_constraint_is_a_status(name):
    devices, _ = awkward_fleet(0, 3, 4)
    assert INNER[name](devices, Task(np.ones(4), np.ones((1, 4)), np.array([-1e3]))) is None


@given(seed=FLEETS["seed"], steps=st.integers(1, 4))
def test_tightened_bounds_are_the_extremes_of_the_set(seed, steps):
    device, _ = awkward_fleet(seed, 1, steps)
    u_lo, u_hi, x_lo, x_hi = tighten(device).take(0)
    rows = np.vstack([np.eye(steps), np.tril(np.ones((steps, steps)))])
    assert np.r_[u_lo, x_lo] == pytest.approx([exact_cost(device, row) for row in rows])
    assert np.r_[u_hi, x_hi] == pytest.approx([-exact_cost(device, -row) for row in rows])


def half_spaces(device):
    steps = len(device.u_lo)
    running = np.tril(np.ones((steps, steps)))
    H = np.vstack([np.eye(steps), -np.eye(steps), running, -running])
    return H, np.r_[device.u_hi, -device.u_lo, device.x_hi, -device.x_lo]


def largest_trace(device, base):
    """The fit as published: in power, with every row, and zero across the base's flat rows."""
    (H, h), (_, h0), T = half_spaces(device), half_spaces(base), len(device.u_lo)
    flat = np.vstack([H[:T], H[2 * T : 3 * T]])[base.pinned()]
    each = np.eye(4 * T)
    farkas = np.c_[-np.kron(H, np.eye(T)), np.zeros((4 * T * T, T)), np.kron(each, H.T)]
    across = np.c_[np.kron(np.eye(T), flat), np.zeros((T * len(flat), T + 16 * T * T))]
    inside = np.c_[np.zeros((4 * T, T * T)), H, np.kron(each, h0)]
    cost = np.r_[-np.eye(T).ravel(), np.zeros(T + 16 * T * T)]
    bounds = [(None, None)] * (T * T + T) + [(0, None)] * (16 * T * T)
    equal = np.vstack([farkas, across])
    return -linprog(cost, inside, h, equal, np.zeros(len(equal)), bounds).fun


@pytest.mark.parametrize("simplex_rows", [0, 10**6])
@pytest.mark.parametrize("seed", range(12))
def test_the_reduced_affine_fit_reaches_the_published_trace(seed, simplex_rows, monkeypatch):
    monkeypatch.setattr(_general_affine, "_SIMPLEX_ROWS", simplex_rows)
    tight = tighten(awkward_fleet(seed, 2 + seed % 3, 4)[0])
    base = _general_affine._shape(tight.mean())
    _, maps = _general_affine._fit_all(list(map(_general_affine._shape, tight.each())), base)
    to_base = np.linalg.pinv(increments(base.basis.T).T)
    traces = [np.trace(increments(each.T).T @ to_base) for each in maps]
    assert traces == pytest.approx([largest_trace(d, tight.mean()) for d in tight.each()], abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_sparse_zonotope_fit_reaches_the_published_width(seed):
    T = 4
    tight = tighten(awkward_fleet(seed, 3, T)[0])
    K = np.c_[np.eye(T), np.diff(np.eye(T), axis=1)]
    intervals = [
        1.0 * ((s <= np.arange(T)) & (np.arange(T) <= t)) for t in range(T) for s in range(t + 1)
    ]
    for index, fit in enumerate(_zonotope._fit_widths(tight, T)):
        (H, h), device = half_spaces(tight.take(index)), tight.take([index])
        weight = np.zeros(2 * T - 1)
        for f in intervals:
            width = -exact_cost(device, -f) - exact_cost(device, f)
            weight += 2 * np.abs(f @ K) / width if width > 1e-9 else 0
        bounds = [(None, None)] * T + [(0, None)] * (2 * T - 1)
        best = linprog(np.r_[np.zeros(T), -weight], np.c_[H, np.abs(H @ K)], h, bounds=bounds)
        widths = np.r_[increments(fit[T : 2 * T]), fit[2 * T :]]
        assert weight @ widths == pytest.approx(-best.fun, abs=1e-7)
