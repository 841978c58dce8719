"""Losses, wear and minima, against an LP and a MILP."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import flexsum as fx
from flexsum.solvers.stages import _modes
from tests import reference as ref

routes = st.sampled_from(["direct", "master"])


def solved(route, fleet, objective, milp=True):
    """Small problems take the route that large ones would."""
    master = "frank-wolfe" if isinstance(objective, fx.Tracking) else "dantzig-wolfe"
    with pytest.MonkeyPatch.context() as patch:
        if not milp:
            patch.setattr(_modes, "MILP_MODES", -1)
        return fx.minimize(fleet, objective, method="auto" if route == "direct" else master)


def without_floors(site):
    for part in site.walk():
        part.lower = -np.inf
    return site


@given(ref.seeds, ref.units, routes)
def test_positive_prices_agree_with_an_lp(seed, unit, route):
    rng = np.random.default_rng(seed)
    limits = rng.choice([None, "met", "any"])
    site = without_floors(ref.random_site(rng, None, rng.integers(2), limits, lossy=True))
    price = np.abs(ref.random_price(rng, site.T))
    if (best := ref.cheapest(site, price)) is None:
        with pytest.raises(fx.Infeasible):
            solved(route, site.fleet(unit), price)
        return
    solution = solved(route, site.fleet(unit), price)
    ref.assert_solves(site, solution, best, unit)
    schedules = solution.schedules() / unit
    true_cost = price @ schedules.sum(axis=0) + ref.wear(site, schedules)
    assert solution.value / unit == pytest.approx(true_cost, abs=1e-8)


@given(ref.seeds, routes, st.booleans(), st.booleans())
def test_a_milp_lies_within_the_gap_at_any_price_and_with_minima(seed, route, minimum, milp):
    rng = np.random.default_rng(seed)
    limits, lossy = rng.choice([None, "met"]), not minimum or rng.random() < 0.5
    site = ref.random_site(rng, int(rng.integers(1, 5)), rng.integers(2), limits, lossy, minimum)
    price = ref.random_price(rng, site.T)
    solution, best = (
        solved(route, site.fleet(), price, milp=milp),
        ref.cheapest(site, price, integer=True),
    )
    schedules = solution.schedules()
    ref.assert_feasible(site, schedules)
    true_cost = price @ schedules.sum(axis=0) + ref.wear(site, schedules)
    assert solution.value == pytest.approx(true_cost, abs=1e-8)
    assert solution.bound - 2e-5 <= best <= solution.value + 2e-5
    if milp:
        assert solution.value == pytest.approx(best, abs=2e-5) and solution.status == "optimal"


@given(ref.seeds, routes)
def test_peak_and_tracking(seed, route):
    rng = np.random.default_rng(seed)
    site = without_floors(
        ref.random_site(rng, None, rng.integers(2), rng.choice([None, "met"]), True)
    )
    ref.assert_solves(site, solved(route, site.fleet(), fx.Peak()), ref.lowest_peak(site))
    target = np.full(site.T, -60.0)  # below every profile, so burning energy cannot help
    best = ref.Model(site).least_quadratic(2 * np.eye(site.T), -2 * target) + target @ target
    ref.assert_solves(site, solved(route, site.fleet(), fx.Tracking(target)), best)


@given(ref.seeds, st.booleans())
@example(248259, True)  # limits pin the fleet to 0, so the nearest profile is all rounding
def test_a_deliverable_profile_splits(seed, minimum):
    rng = np.random.default_rng(seed)
    site = ref.random_site(rng, None, rng.integers(2), rng.choice([None, "met"]), True, minimum)
    schedules = fx.disaggregate(site.fleet(), site.inside)
    ref.assert_feasible(site, schedules)
    np.testing.assert_allclose(schedules.sum(axis=0), site.inside, atol=1e-5)
    with pytest.raises(fx.Infeasible):
        fx.disaggregate(site.fleet(), site.inside + 100)


def test_a_profile_is_refused_even_if_no_other_can_be_offered(monkeypatch):
    monkeypatch.setattr(_modes, "LAST_RESORT_MODES", -1)
    car = fx.Fleet.from_windows(1, 0, 1, 0, 4, minimum=3).limited(lower=1, upper=2)
    with pytest.raises(fx.Infeasible, match="off by at least 8 in"):
        fx.disaggregate(car, [10])
    with pytest.raises(fx.Unsolved):
        fx.disaggregate(car, [1.5])


@given(ref.seeds)
def test_windows_with_losses_match_their_bounds_spelt_out(seed):
    rng = np.random.default_rng(seed)
    N, T = 6, int(rng.choice([1, 9, 70]))
    arrival = rng.uniform(0, T, N)
    departure = np.minimum(arrival + rng.uniform(0.01, 8, N), T)
    u_lo, u_hi = -rng.choice([0, 1, 2], N), rng.choice([0, 1, 3], N)
    efficiency = {f"{way}_efficiency": rng.choice([1, 0.9], N) for way in ("charge", "discharge")}
    losses = efficiency | {"wear": rng.choice([0, 0.1], N), "initial": rng.uniform(0, 4, N)}
    loss, steps = rng.choice([0, 0, 0.1], N), np.arange(T)
    share = np.maximum(
        np.minimum(departure[:, None], steps + 1) - np.maximum(arrival[:, None], steps), 0
    )
    bounds = u_lo[:, None] * share, u_hi[:, None] * share, 0 * share, 0 * share + 4
    site = ref.Site(*bounds, losses | {"loss": 1 - (1 - loss[:, None]) ** share})
    fleet = fx.Fleet.from_windows(T, arrival, departure, u_lo, u_hi, 0, 4, loss=loss, **losses)
    price = ref.random_price(rng, T)
    solution = fx.minimize(fleet, price, tolerance=np.inf)
    ref.assert_feasible(site, solution.schedules())
    assert solution.bound == pytest.approx(ref.cheapest(site, price), abs=1e-8)


@pytest.mark.parametrize("loss", [0.05, 0.9])
def test_strong_leakage_stays_accurate_for_a_week(loss):
    rng, shape = np.random.default_rng(1), (1, 672)
    losses = {"loss": loss, "charge_efficiency": 0.9, "initial": 1.0}
    site = ref.Site(*(np.full(shape, bound) for bound in (-2.0, 3.0, 1.0, 2.5)), losses)
    price = rng.uniform(0.01, 1, 672)
    ref.assert_solves(site, fx.minimize(site.fleet(), price), ref.cheapest(site, price), slack=1e-8)


def test_a_full_battery_does_not_burn_energy_for_profit():
    efficiency = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    battery = fx.Fleet.from_windows(1, 0, 1, -5, 5, 0, 10, 10, initial=10, **efficiency)
    solution = fx.minimize(battery, [-0.1])
    assert solution.profile[0] == pytest.approx(0, abs=1e-12) and solution.status == "optimal"
    assert battery.vertex([-0.1])[0] == pytest.approx(0, abs=1e-12)
    with pytest.raises(fx.Unsolved):
        fx.disaggregate(battery, [0.3])


def test_what_needs_a_g_polymatroid_says_so():
    battery = fx.Fleet.from_windows(2, 0, 2, -1, 1, 0, 2, charge_efficiency=0.9)
    with pytest.warns(UserWarning, match="outer bounds"):
        assert battery.max_energy([0, 1]) == pytest.approx(2)
    with pytest.raises(fx.InputError, match="g-polymatroid"):
        fx.decompose(battery, [0, 0])
    with pytest.raises(fx.InputError, match="prevent a compact form: 0"):
        battery.compact()


def test_constant_efficiency_on_a_charger_is_only_a_rescaling():
    car = fx.Fleet.from_windows(2, 0, 2, 0, 8, e_lo=14, initial=5, charge_efficiency=0.9)
    assert car.exact and car.vertex([1, 2]) == pytest.approx([8, 2])


@given(ref.seeds)
def test_envelopes_hold_every_profile(seed):
    rng = np.random.default_rng(seed)
    site = ref.random_site(rng, lossy=True)
    least, most, behind, ahead = ref.envelopes(site.fleet())
    for t in range(site.T):
        u = fx.minimize(site.fleet(), np.where(np.arange(site.T) <= t, 1.0, 0.0)).profile
        assert (least - 1e-9 <= u).all() and (u <= most + 1e-9).all()
        assert (behind - 1e-9 <= u.cumsum()).all() and (u.cumsum() <= ahead + 1e-9).all()


def test_a_lossy_battery_is_never_further_behind_than_it_holds():
    battery = fx.Fleet.from_windows(48, 0, 48, -5, 5, -10, 0, discharge_efficiency=0.9)
    assert ref.envelopes(battery)[2].min() == pytest.approx(-9)
