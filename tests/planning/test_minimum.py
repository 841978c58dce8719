"""Hundreds of cars that are off or draw 6 A: too many for a MILP, so the relaxation is the bar."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import flexsum as fx
from flexsum.planning.results import _explain
from tests.planning.helpers import START, ev, hourly, series, warned

PRICES = series(0.12 + 0.06 * np.cos((np.arange(19) - 2) / 3.5))


@pytest.fixture(scope="module")
def cars():
    rng, count = np.random.default_rng(0), 300
    arrival, departure = (
        START + pd.to_timedelta(rng.integers(60 * first, 60 * last, count), "min")
        for first, last in ((0, 7), (14, 18))
    )
    needs = {"max_kw": 11, "min_kw": 4.14, "energy_kwh": rng.uniform(3, 45, count).round(1)}
    return pd.DataFrame({"arrival": arrival, "departure": departure} | needs)


@pytest.mark.parametrize(
    ("options", "key"),
    [
        ({"limit": 500}, "cost"),
        ({"limit": 800}, "cost"),
        ({"demand_charge": 0.3}, "cost"),
        ({"objective": "peak"}, "peak_kw"),
        ({"objective": "flat"}, "peak_kw"),
    ],
)
def test_a_minimum_costs_a_large_fleet_little(cars, options, key):
    plan, relaxed = (fx.schedule(c, PRICES, **options) for c in (cars, cars.assign(min_kw=0)))
    assert plan.summary["shortfall_kwh"] == 0
    assert plan.summary[key] == approx(relaxed.summary[key], rel=0.01)


def test_a_limit_is_called_the_smallest_only_with_proof(monkeypatch):
    rows = [ev(11, 5, min_kw=5), ev(11, 5, min_kw=5), ev(11, 5, min_kw=5)]
    assert warned(hourly(rows, [1, 1], limit=5), "The smallest limit that would serve all is 10 kW")
    real = _explain.solve
    monkeypatch.setattr(_explain, "solve", lambda *a: replace(real(*a), status="feasible"))
    assert warned(hourly(rows, [1, 1], limit=5), "10 kW would serve all, and a smaller one may")
