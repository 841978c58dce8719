"""One deadline reaches every loop. These tests move the clock, and never time anything."""

import numpy as np
import pytest
from pytest import approx

import flexsum as fx
from benchmarks.instances import standard_fleet, standard_limit, standard_price
from flexsum.common import deadline
from flexsum.planning.offers import _offer
from flexsum.planning.results import _explain
from flexsum.sets import _exchange
from tests.planning.helpers import at, battery, ev, hourly, series, table, warned


@pytest.fixture
def clock(monkeypatch):
    """The seconds that have passed, which a test sets."""

    class Clock:
        seconds = 0.0

        @classmethod
        def monotonic(cls):
            return cls.seconds

    monkeypatch.setattr(deadline, "time", Clock)
    return Clock


def passing_at(stage, clock):
    def progress(name, done):
        if name.startswith(stage):
            clock.seconds = 1e9

    return progress


def test_a_large_repair_stops_at_the_deadline(monkeypatch):
    monkeypatch.setattr(_exchange, "LEAST_SECONDS", 0)
    fleet, price = fx.Fleet.from_windows(**standard_fleet(8_000, 24)), standard_price(24)
    limited = fleet.limited(upper=standard_limit(fleet, price))
    with pytest.raises(fx.Unsolved, match="time limit passed"):
        fx.minimize(limited, price, time_limit=0)
    assert fx.minimize(limited, price, time_limit=1e3).status == "optimal"


def test_a_search_whose_repair_is_stopped_keeps_its_best_plan(monkeypatch, clock):
    monkeypatch.setattr(_exchange, "LEAST_SECONDS", 0)
    monkeypatch.setattr(_exchange, "THREADED_SLOTS", 0)
    cars, prices = [ev(11, 12), ev(11, 8), ev(5, 5)], [0.1, 0.2, 0.4, 0.5]
    best, repair = hourly(cars, prices, demand_charge=0.15).summary, _exchange.repair_groups
    calls, plans = [], []

    def counted(*arguments):
        calls.append(None)
        clock.seconds = 1e9 * (len(calls) >= allowed)
        return repair(*arguments)

    monkeypatch.setattr(_exchange, "repair_groups", counted)
    for allowed in range(1, best["stats"]["oracle_calls"] + 1):  # noqa: B007
        calls[:], clock.seconds = [], 0.0
        plans.append(hourly(cars, prices, demand_charge=0.15, time_limit=1e3).summary)
    assert plans[0]["status"] == "feasible" and plans[0]["cost"] > 1.01 * best["cost"]
    for plan in plans:
        assert plan["cost"] * (1 - plan["gap"]) <= best["cost"] + 1e-9 <= plan["cost"] + 2e-9


def test_an_explanation_starts_no_solve_after_the_deadline(monkeypatch, clock):
    monkeypatch.setattr(_explain, "solve", None)
    plan = hourly([ev(11, 10)], [1], limit=3, time_limit=9, progress=passing_at("Explain", clock))
    assert plan.summary["explanations"][0]["needed_kw"] is None
    assert plan.summary["shortfall_kwh"] == approx(7) and warned(plan, "The time limit passed")


def test_every_solve_of_an_offer_has_the_one_deadline(monkeypatch, clock):
    deadlines = []
    for module in (_offer, _explain):

        def solve(problem, options, honest=module.solve):
            deadlines.append(options.deadline.at)
            return honest(problem, options)

        monkeypatch.setattr(module, "solve", solve)
    devices, window = table(ev(11, 10), ev(11, 30)), (at(0), at(1))
    fx.offer(devices, series([1, 2, 3]), window=window, limit=12, step="1h", time_limit=50)
    assert len(deadlines) > 4 and set(deadlines) == {50}


def test_an_offer_that_runs_out_of_time_is_smaller_and_still_holds(clock):
    devices = table(battery(5, 10, 5, charge_efficiency=0.9), ev(7, 7))
    given = {"window": (at(0), at(1)), "step": "1h", "limit": 20, "time_limit": 9}
    whole = fx.offer(devices, series([1, 2, 3]), **given)
    late = fx.offer(devices, series([1, 2, 3]), **given, progress=passing_at("Sizing", clock))
    assert late.down_kw < whole.down_kw and any("not proven" in w for w in late.summary["warnings"])
    assert np.all(late.plan("cap").profile["power_kw"][:1] <= late.cap_kw + 1e-9)
