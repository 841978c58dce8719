"""The routes that only large fleets take, on fleets that are just large enough."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import flexsum as fx
from benchmarks.instances import binding_constraints, standard_fleet, standard_limit, standard_price
from benchmarks.problem import Problem, violation
from flexsum.solvers import _methods
from flexsum.solvers.decomposition import _master, _sampling

T = 24
PRICE = standard_price(T)


@pytest.fixture
def sampled(monkeypatch):
    """Sampling from 2,000 devices on."""
    monkeypatch.setattr(_sampling, "SAMPLE", 1_000)
    monkeypatch.setattr(_methods, "SAMPLED_DEVICES", 2_000)
    monkeypatch.setattr(_methods, "REPAIRED_SLOTS", 0)


def limited(n, lossy=False, steps=T):
    arrays, price = standard_fleet(n, steps, lossy=lossy), standard_price(steps)
    fleet = fx.Fleet.from_windows(**arrays)
    limit = standard_limit(fleet, price)
    return Problem(arrays, price, limit=limit), fleet.limited(upper=limit)


@pytest.mark.parametrize("lossy", [False, True])
@pytest.mark.parametrize("objective", [PRICE, PRICE - 0.06, fx.Peak()], ids=["cost", "low", "peak"])
def test_sampling_agrees_with_the_whole_fleet(sampled, lossy, objective):
    problem, fleet = limited(7_000, lossy)
    found = fx.minimize(fleet, objective, tolerance=1e-3)
    whole = fx.minimize(fleet, objective, tolerance=1e-8)
    assert found.method == "sample and fix" != whole.method and found.gap <= 1e-3
    assert found.bound <= whole.value + 1e-9 and whole.bound <= found.value + 1e-9
    schedules = found.schedules()
    assert violation(problem, schedules) < 1e-9
    np.testing.assert_allclose(schedules.sum(axis=0), found.profile, atol=1e-7)


def test_a_gap_that_no_sample_reaches_goes_to_the_exact_method(sampled, monkeypatch):
    monkeypatch.setattr(_sampling, "SAMPLE", 8)
    monkeypatch.setattr(_sampling, "GROWTH", 1_000)
    found = fx.minimize(limited(2_000)[1], PRICE)
    assert (found.method, found.gap) == ("exchange", 0)


def test_a_limit_that_a_sample_cannot_keep_is_proved_on_the_whole_fleet(sampled):
    fleet = fx.Fleet.from_windows(**standard_fleet(3_000, T))
    with pytest.raises(fx.Infeasible) as caught:
        fx.minimize(fleet.limited(upper=500), PRICE)
    assert fleet.min_energy(caught.value.steps) > 500 * len(caught.value.steps)


def test_a_rare_large_device_that_the_sample_misses_is_still_planned(sampled):
    problem, _ = limited(4_000)
    giant = fx.Fleet.from_windows(T, 0, T, 0, problem.limit, e_lo=3 * problem.limit)
    fleet = (fx.Fleet.from_windows(**problem.fleet) + giant).limited(upper=1.5 * problem.limit)
    found = fx.minimize(fleet, PRICE, tolerance=1e-4)
    assert found.value == pytest.approx(PRICE @ fleet.vertex(PRICE), rel=1e-4)
    assert found.schedules().sum(axis=0).max() <= 1.5 * problem.limit * (1 + 1e-9)


def test_both_masters_reach_one_optimum_and_highs_can_take_over(monkeypatch):
    fleet = fx.Fleet.from_windows(**standard_fleet(900, T))
    rows = binding_constraints(fleet, PRICE, T)
    values, simplex, calls = [fx.minimize(fleet, PRICE, *rows).value], _master.simplex, []

    def failing_later(*arguments):
        calls.append(None)
        return simplex(*arguments) if len(calls) < 10 else (_master.UNFINISHED, 0)

    monkeypatch.setattr(_master, "simplex", failing_later)
    values.append(fx.minimize(fleet, PRICE, *rows).value)
    assert len(calls) > 10
    monkeypatch.setattr(_master, "DENSE_ROWS", 0)
    values.append(fx.minimize(fleet, PRICE, *rows).value)
    assert values == pytest.approx([values[0]] * 3, rel=2e-6)


def solves():
    sites = sum(limited(700 + k, steps=48)[1] for k in range(6)).limited(upper=3_000)
    return [
        (sites, standard_price(48)),
        (limited(8_000)[1], PRICE),
        (limited(3_000, True)[1], PRICE),
    ]


def test_results_do_not_depend_on_the_number_of_threads(monkeypatch):
    results = []
    for threads in "1", "3":
        monkeypatch.setenv("FLEXSUM_THREADS", threads)
        results.append([fx.minimize(*case).schedules().tobytes() for case in solves()])
    assert results[0] == results[1]


def test_threads_may_solve_the_same_fleets_at_once():
    alone = [fx.minimize(*case).schedules().tobytes() for case in solves()]
    with ThreadPoolExecutor(4) as pool:
        cases = [case for case in solves() for _ in range(3)]
        together = list(pool.map(lambda case: fx.minimize(*case).schedules().tobytes(), cases))
    assert together == [result for result in alone for _ in range(3)]


@pytest.mark.skipif(os.name != "posix", reason="signals a thread")
def test_ctrl_c_raises_the_flag_that_stops_a_repair(monkeypatch):
    from flexsum.sets import _exchange

    stopped, repair, main = threading.Event(), _exchange.repair_groups, threading.get_ident()

    def interrupted(*arguments):
        signal.pthread_kill(main, signal.SIGINT)
        while not arguments[-2][0]:
            stopped.wait(0.01)
        outcome = repair(*arguments)
        loads.append(arguments[3][2].max())
        stopped.set()
        return outcome

    (problem, fleet), loads = limited(8_000), []
    monkeypatch.setattr(_exchange, "repair_groups", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            fx.minimize(fleet, PRICE)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert stopped.wait(200) and loads[0] > 1.9 * problem.limit  # nothing was repaired


def test_a_second_pass_corrects_what_the_sample_misjudged(sampled, monkeypatch):
    monkeypatch.setattr(_sampling, "GROWTH", 1_000)
    fleet, gaps = limited(14_000)[1], []
    found = fx.minimize(fleet, PRICE, tolerance=1e-5, progress=lambda v, b: gaps.append(1 - b / v))
    assert found.method == "sample and fix" and gaps[0] > 1e-5 >= found.gap
