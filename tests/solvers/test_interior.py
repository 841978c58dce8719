"""The interior-point method, against an LP with one schedule per device."""

import _thread
import time

import numpy as np
import pytest
from hypothesis import given

import flexsum as fx
from benchmarks.interior_check import KINDS, check
from tests.reference import (
    assert_feasible,
    assert_solves,
    cheapest,
    lowest_peak,
    random_price,
    random_site,
    seeds,
    units,
)

METHOD = "interior-point"


def sites(count, horizon=48, each=10, limit=1.0, seed=0):
    """Lossy batteries and cars, `each` to a site, and prices."""
    rng, parts = np.random.default_rng(seed), []
    for site in range(count):
        u_hi = rng.uniform(1, 2, (each, 1)) * (
            np.arange(horizon) >= rng.integers(8, size=(each, 1))
        )
        x_lo = np.zeros((each, horizon))
        x_lo[:, -1] = rng.uniform(5, 15, each)
        u_lo, losses = -u_hi * (np.arange(each)[:, None] % 2), {"charge_efficiency": 0.9}
        own = fx.Fleet.from_bounds(u_lo, u_hi, x_lo, np.full(x_lo.shape, 20.0), **losses)
        parts.append(own.limited(-0.6 * each, 0.6 * each, name=f"site {site}"))
    fleet = sum(parts[1:], parts[0]).limited(upper=0.4 * limit * each * count, name="grid")
    return fleet, rng.uniform(0.1, 0.3, horizon)


@pytest.mark.parametrize("kind", KINDS)
def test_agrees_with_highs(kind):
    first = list(KINDS).index(kind)
    outcomes = [check(seed) for seed in range(first, 15 * len(KINDS), len(KINDS))]
    assert outcomes.count("handed over") <= 1
    assert outcomes.count("solved") >= 5


@given(seeds, units)
def test_cost_under_a_tree_of_limits(seed, unit):
    rng = np.random.default_rng(seed)
    site = random_site(rng, depth=2, limits="any", lossy=True)
    price = random_price(rng, site.T)
    relaxed = cheapest(site, price)
    if relaxed is None:
        with pytest.raises(fx.Infeasible):
            fx.minimize(site.fleet(unit), price, method=METHOD)
    elif (best := cheapest(site, price, integer=True)) is not None:
        solution = fx.minimize(site.fleet(unit), price, method=METHOD)
        assert_feasible(site, solution.schedules() / unit)
        slack = 3e-6 * max(1, abs(best))
        assert relaxed - slack <= solution.bound / unit <= best + slack
        assert solution.value / unit <= best + slack or solution.status == "feasible"


@given(seeds)
def test_lowest_peak(seed):
    site = random_site(np.random.default_rng(seed), depth=2, limits="met")
    assert_solves(site, fx.minimize(site.fleet(), fx.Peak(), method=METHOD), lowest_peak(site))


@pytest.mark.parametrize("seed", [220, 454, 682, 1071], ids=["hull", "zero", "long", "dust"])
def test_does_not_hand_over_at_an_optimum_of_zero_or_outside_the_hull(seed):
    assert check(seed) == "solved"


def test_auto_takes_it_for_lossy_devices_under_inner_limits():
    fleet, price = sites(6)
    solution, peer = fx.minimize(fleet, price), fx.minimize(fleet, price, method="direct")
    assert (solution.method, solution.status) == ("interior point", "optimal")
    assert solution.value == pytest.approx(peer.value, rel=1e-6)
    assert solution.bound <= peer.value * (1 + 1e-12)


def test_a_tie_leaves_no_trickle():
    """At one price every schedule is optimal. A vertex charges at full power but in one step."""
    cars, horizon = 50, 48
    x_lo = np.zeros((cars, horizon))
    x_lo[:, -1] = np.linspace(3, 9, cars)
    bounds = np.zeros(x_lo.shape), np.ones(x_lo.shape), x_lo, np.full(x_lo.shape, 20.0)
    fleet = fx.Fleet.from_bounds(*bounds).limited(upper=8.0)
    solution = fx.minimize(fleet, np.ones(horizon), method=METHOD)
    energy = solution.schedules()
    assert solution.method == "interior point"
    assert ((energy > 0) & (energy < 1)).sum() <= cars + horizon
    assert energy[energy != 0].min() > 1e-6


def test_a_limit_that_cannot_be_kept_is_named():
    fleet, price = sites(6, limit=0.4)
    with pytest.raises(fx.Infeasible) as refusal:
        fx.minimize(fleet, price, method=METHOD)
    assert (refusal.value.group, refusal.value.side) == ("grid", "upper")
    assert refusal.value.excess > 0


def test_a_long_horizon_is_eliminated_in_order_of_time():
    """One dense front of this horizon would need 3 GB."""
    fleet, price = sites(1, horizon=20_000, each=2)
    solution = fx.minimize(fleet, price)
    assert (solution.method, solution.status) == ("interior point", "optimal")


def test_a_shape_that_it_cannot_take_is_refused():
    fleet, price = sites(1, horizon=20_000, each=2)
    rows = np.ones((50, len(price)))
    with pytest.raises(fx.InputError, match="does not apply"):
        fx.minimize(fleet, price, C=rows, d=np.full(len(rows), 1e6), method=METHOD)


def test_threads_do_not_change_the_answer(monkeypatch):
    fleet, price = sites(40, each=20)
    answers = []
    for threads in ("1", "3"):
        monkeypatch.setenv("FLEXSUM_THREADS", threads)
        answers.append(fx.minimize(fleet, price, method=METHOD))
    assert answers[0].bound == answers[1].bound
    assert np.array_equal(answers[0].schedules(), answers[1].schedules())


def test_the_deadline_gives_a_valid_plan_or_none():
    fleet, price = sites(6)
    with pytest.raises(fx.Unsolved, match="time limit"):
        fx.minimize(fleet, price, method=METHOD, time_limit=0)
    exact, waits = {"method": METHOD, "tolerance": 1e-11}, iter([1.0])
    best = fx.minimize(fleet, price, **exact)
    early = fx.minimize(
        fleet, price, **exact, time_limit=1.0, progress=lambda *_: time.sleep(next(waits, 0))
    )
    assert early.stats["iterations"] < best.stats["iterations"]
    assert early.bound <= best.value + 1e-9 and best.bound <= early.value + 1e-9
    assert early.profile.max() <= 0.4 * 60 * (1 + 1e-9)


def test_ctrl_c_stops_it():
    fleet, price = sites(6)
    with pytest.raises(KeyboardInterrupt):
        fx.minimize(fleet, price, method=METHOD, progress=lambda *_: _thread.interrupt_main())
