"""Every method on every kind of problem that it accepts; and what a solve reports of itself."""

import logging
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

import flexsum as fx
from flexsum._fleet import feasible_set_of
from flexsum.sets import ExchangeOracle
from flexsum.solvers import Options, Problem, _methods, solve
from flexsum.solvers.tariffs import Charge, EnergyCharge, Rates, Tariff
from tests import reference as ref
from tests.planning.helpers import battery, ev, hourly, series, table

WORDS = {
    "sweep": "sweep",
    "exchange": "exchange",
    "dantzig-wolfe": "Dantzig-Wolfe",
    "sample-and-fix": "sample and fix",
    "frank-wolfe": "Frank-Wolfe",
    "interior-point": "interior point",
    "direct": "direct [LQ]P",
}
NAMES = [method.name for method in _methods.METHODS]
CARS = fx.Fleet.from_windows(3, 0, 3, 0, [3, 1], e_lo=3, e_hi=3)
PRICE = [0.2, 0.9, 0.1]


def outcomes(run):
    """What each method that applies gives. All others are refused, and name exactly those."""
    found, offered = {}, set()
    for name in NAMES:
        try:
            found[name] = run(name)
        except fx.InputError as error:
            assert f"{name} does not apply" in str(error)
            offered.add(frozenset(str(error).split("Choose from ")[1].rstrip(".").split(", ")))
    assert offered == {frozenset(["auto", *found])}
    return found


@pytest.mark.parametrize("objective", ["cost", "peak", "tracking", "quadratic", "convex"])
@pytest.mark.parametrize("tied", ["free", "limit", "tree", "rows"])
@pytest.mark.parametrize("lossy", [False, True], ids=["lossless", "lossy"])
@settings(max_examples=max(settings().max_examples // 10, 3))
@given(seed=ref.seeds)
def test_all_methods_that_apply_reach_the_optimum(seed, lossy, tied, objective):
    rng = np.random.default_rng(seed)
    limits = "met" if tied in ("limit", "tree") else None
    site = ref.random_site(rng, None, int(tied == "tree"), limits, lossy)
    for part in site.walk() if lossy else ():
        part.lower = -np.inf  # with nothing to gain from wasting energy, the problem is convex
    T, model, rows = site.T, ref.Model(site, int(objective == "peak")), (None, None)
    if tied == "rows":
        C = rng.random((2, T))
        rows = C, C @ site.inside + rng.random(2)
        model.add(C @ model.profile, -np.inf, rows[1])
    price, root = np.abs(ref.random_price(rng, T)), 0.1 * rng.random((T, T))
    Q, c = root.T @ root, price + 9
    if objective == "cost":
        goal, best = price, model.least(price @ model.profile + model.wear)
    elif objective == "peak":
        model.add(model.profile - model.extra, -np.inf, 0)
        goal, best = fx.Peak(), model.least(model.extra[0])
    elif objective == "tracking":
        target = np.full(T, -60.0) if lossy else site.inside + rng.normal(size=T)
        goal = fx.Tracking(target)
        best = model.least_quadratic(2 * np.eye(T), -2 * target) + target @ target
    else:
        general = fx.Convex(lambda u: u @ Q @ u / 2 + c @ u, lambda u: Q @ u + c)
        goal = general if objective == "convex" else fx.Quadratic(Q, c)
        best = model.least_quadratic(Q, c, 1.0)
    found = outcomes(lambda name: fx.minimize(site.fleet(), goal, *rows, method=name))
    assert ("frank-wolfe" in found) != ("dantzig-wolfe" in found)
    for name, solution in found.items():
        assert re.match(WORDS[name], solution.method)
        ref.assert_solves(site, solution, best)


GROUPED = [ev(7, 9, group="a"), ev(4, 3, group="b"), {"kind": "pv", "max_kw": 2, "group": "b"}]
LOSSY = [*GROUPED, battery(3, 6, 3, charge_efficiency=0.9, group="a")]
SWITCHED = [ev(7, 9, min_kw=4, group="a"), ev(4, 3, group="b")]
METERS = {"export_prices": 0.05, "settle": "group"}
LP = {"interior-point", "direct", "dantzig-wolfe"}


@pytest.mark.parametrize(
    ("rows", "options", "applying"),
    [
        (GROUPED, {}, LP | {"sweep", "exchange", "sample-and-fix"}),
        (GROUPED, {"limit": 4}, LP | {"exchange", "sample-and-fix"}),
        (GROUPED, {"limit": 1}, LP | {"exchange", "sample-and-fix"}),
        (GROUPED, {"group_limit": 4, "demand_charge": 0.1}, LP | {"exchange"}),
        (GROUPED, METERS, LP | {"exchange"}),
        (GROUPED, METERS | {"limit": 4}, LP),
        (GROUPED, METERS | {"objective": "peak"}, LP),
        (GROUPED, {"objective": "flat"}, {"exchange", "interior-point", "direct", "frank-wolfe"}),
        (GROUPED, {"export_prices": 0.25}, LP | {"exchange", "sample-and-fix"}),
        (LOSSY, {}, LP | {"sweep", "sample-and-fix"}),
        (LOSSY, {"limit": 1}, LP | {"sample-and-fix"}),
        (LOSSY, METERS | {"group_limit": 4}, LP),
        (SWITCHED, {"limit": 6}, LP | {"exchange", "sample-and-fix"}),
    ],
)
def test_plans_agree_whatever_the_method(rows, options, applying):
    usual = hourly(rows, [0.1, 0.3, 0.2], **options).summary
    found = outcomes(lambda name: hourly(rows, [0.1, 0.3, 0.2], **options, method=name).summary)
    assert set(found) & set(WORDS) == applying
    for name, summary in found.items():
        assert re.match(WORDS[name], summary["method"])
        for key in ("cost", "shortfall_kwh"):
            assert summary[key] == pytest.approx(usual[key], abs=1e-4)


def test_a_name_that_is_no_method_lists_them_all():
    for run in (
        lambda m: fx.minimize(CARS, PRICE, method=m),
        lambda m: hourly([], [1], method=m),
    ):
        with pytest.raises(
            fx.InputError, match=r"one of auto, sweep, .*frank-wolfe, not 'simplex'"
        ):
            run("simplex")


def test_a_compact_form_takes_the_methods_that_need_only_an_oracle():
    fleet = CARS.compact().limited(upper=3)
    found = outcomes(lambda name: fx.minimize(fleet, PRICE, method=name).value)
    assert found == {"dantzig-wolfe": pytest.approx(1.6)}


def test_a_minimum_is_kept_beside_a_compact_form():
    car = fx.Fleet.from_windows(3, 0, 3, 0, 11, e_lo=12, e_hi=12, minimum=4)
    assert fx.minimize(car + CARS.compact(), PRICE).schedules()[0] == pytest.approx([4, 0, 8])


def test_stats_count_the_work_and_the_size(monkeypatch):
    calls, respond = [], ExchangeOracle.respond
    monkeypatch.setattr(
        ExchangeOracle, "respond", lambda *given: calls.append(0) or respond(*given)
    )
    size = {"devices": 2, "steps": 3, "slots": 6}
    swept = fx.minimize(CARS, PRICE).stats
    assert swept == {"iterations": 0, "oracle_calls": 1, **size, "limits": 0, "rows": 0}
    mixed = fx.minimize(CARS.limited(upper=3.5), PRICE, [[1, 0, 1]], [4.5], method="dantzig-wolfe")
    assert mixed.stats["oracle_calls"] == len(calls) > 1 and mixed.stats["iterations"] > 0
    assert (mixed.stats["limits"], mixed.stats["rows"]) == (1, 1)
    assert hourly([ev(3, 3), ev(1, 3)], PRICE).summary["stats"] == swept
    replayed = fx.replay(table(ev(3, 3), ev(1, 1, arrival=1)), series(PRICE), step="1h").summary
    assert replayed["stats"]["oracle_calls"] == replayed["replans"] == 2


def test_the_logger_says_which_method_ran_why_and_for_how_long(caplog):
    with caplog.at_level(logging.INFO, "flexsum"):
        fx.minimize(CARS.limited(upper=3), PRICE)
        fx.minimize(CARS, PRICE, method="direct")
    first, second = caplog.messages
    assert re.match(r"Solved by exchange \(.*lossless devices under a tree.*\) in \d\.\d+ s", first)
    assert second.startswith("Solved by direct LP (as asked)")


@pytest.mark.parametrize(("excess", "proven"), [(1e-13, True), (1e-5, False), (np.inf, False)])
def test_a_bound_above_the_value_proves_nothing(monkeypatch, caplog, excess, proven):
    def faulty(problem, options):
        honest = _methods.sweep(problem, options)
        return replace(honest, bound=honest.value + excess)

    monkeypatch.setattr(_methods, "METHODS", [_methods.METHODS[0]._replace(run=faulty)])
    solution, summary = fx.minimize(CARS, PRICE), hourly([ev(3, 3)], PRICE).summary
    if proven:
        assert (solution.status, solution.gap, solution.bound) == ("optimal", 0, solution.value)
        assert (summary["status"], summary["gap"], caplog.messages) == ("optimal", 0, [])
    else:
        assert (solution.status, solution.gap, solution.bound) == ("feasible", np.inf, -np.inf)
        assert (summary["status"], summary["gap"]) == ("feasible", None)
        assert "proves nothing" in caplog.text


class ExportPeakCharge(Charge):
    """A cost term that the package does not have: a price on the highest export."""

    quantities = remaining = None  # only steps and replays need these

    def add_to(self, builder):
        billed = self._billed(builder, np.zeros((1, 1)), 1.0)
        steps = np.arange(self.used.shape[1])
        builder.add_loads(builder.rows(0, billed, 0 * steps), steps, -1.0)


@given(ref.seeds)
def test_a_new_cost_term_needs_only_its_rows(seed):
    rng = np.random.default_rng(seed)
    site = ref.random_site(rng, None, rng.integers(2), rng.choice([None, "met"]))
    price, model = ref.random_price(rng, site.T), ref.Model(site, 1)
    model.add(np.vstack((model.profile + model.extra, model.extra)), 0, np.inf)
    best = model.least(price @ model.profile + 0.7 * model.extra[0])
    charge = ExportPeakCharge(np.array([0]), Rates.of_tiers([0], [0.7], 1), np.zeros((1, site.T)))
    tariff = Tariff(EnergyCharge(price), (charge,))
    problem = Problem(feasible_set_of(site.fleet()), tariff)
    found = outcomes(lambda name: solve(problem, Options(method=name)))
    assert set(found) >= LP and not {"sweep", "exchange"} & set(found)
    for solution in (*found.values(), solve(problem, Options())):
        ref.assert_solves(site, solution, best)
