"""Small requests that between them use every kernel, so that running them fills the cache.

A new kernel that none of them reaches fails a test, and needs a request here.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

import flexsum as fx

_TIMES = pd.date_range("2026-01-05", periods=4, freq="h", tz="UTC")
_PRICES = pd.Series([0.3, -0.1, 0.1, 0.4], _TIMES)
_COST = np.array([0.3, -0.1, 0.1, 0.4])
_CARS = pd.DataFrame({"max_kw": [3.0, 2.0, 4.0], "energy_kwh": 5.0, "group": ["a", "a", "b"]})
_BATTERIES = pd.DataFrame(
    {"kind": "battery", "max_kw": 2.0, "capacity_kwh": 4.0, "initial_kwh": 2.0, "group": ["a", "b"]}
)
_LOSSY = _BATTERIES.assign(discharge_efficiency=0.9, loss_per_hour=0.01, wear_per_kwh=0.01)
_METERS = {"settle": "group", "export_prices": _PRICES - 0.05}


def _plan(devices: pd.DataFrame | list[pd.DataFrame], **keywords: object) -> fx.Plan:
    return fx.schedule(devices, _PRICES, step="1h", **keywords)  # type: ignore[arg-type]


def _cars() -> None:
    for objective in ("cost", "peak", "flat"):
        _ = _plan(_CARS, limit=6, group_limit=4, objective=objective).envelope
    _plan(_CARS)
    _plan(_CARS, demand_charge=0.1)
    _plan(_CARS, limit=2)
    _plan([_CARS, _BATTERIES], demand_charge=0.1, **_METERS)


def _losses() -> None:
    _ = _plan(_LOSSY).envelope
    for method in ("auto", "interior-point", "dantzig-wolfe", "sample-and-fix"):
        _plan([_CARS, _LOSSY], limit=5, method=method)
    _plan([_CARS, _LOSSY], limit=1, **_METERS)
    _plan([_CARS, _LOSSY], group_limit=4, method="dantzig-wolfe", **_METERS)
    _plan([_CARS, _LOSSY], objective="flat", method="frank-wolfe")


def _minima() -> None:
    _plan(_CARS.assign(min_kw=1.4))
    _plan([_CARS.assign(min_kw=1.4), _LOSSY], limit=4)


def _wiring() -> None:
    cars = _CARS.assign(capacity_kwh=20, initial_kwh=12, curve="70:4 80:1", start_cost=0.1)
    for method in ("auto", "interior-point"):
        _plan(cars, limit_amps=10, method=method)


def _other_verbs() -> None:
    fx.split(_CARS, _plan(_CARS, limit=5).profile)
    fx.offer(_CARS, _PRICES, window=(_TIMES[1], _TIMES[2]), ladder=1, step="1h", limit=6)
    fx.replay([_CARS, _LOSSY], _PRICES, step="1h", limit=6)
    fx.replay(_CARS, _PRICES, step="1h", limit=6, blind=True)
    fx.aggregate(_CARS, _PRICES, step="1h")


def _arrays() -> None:
    cars = fx.Fleet.from_windows(4, [0, 1], 4, 0, 3, e_lo=4, e_hi=5)
    cars.compact().vertex(_COST)
    bounds = [np.full((2, 4), bound) for bound in (-1.0, 1.0, -2.0, 2.0)]
    lossy = fx.Fleet.from_bounds(*bounds, discharge_efficiency=0.9)
    for fleet in (cars, fx.Fleet.from_bounds(*bounds), cars.limited(upper=3), lossy):
        best = fx.minimize(fleet, _COST)
        best.schedules()
        fx.disaggregate(fleet, best.profile)
    # The crossover takes so small a remainder for dust, and needs a dual pivot to restore it.
    nearly_whole = fx.Fleet.from_windows(4, 0, 4, 0, 1, e_lo=[1 + 1e-6, 2], e_hi=[1 + 1e-6, 2])
    fx.minimize(nearly_whole.limited(upper=3), _COST, method="interior-point")
    fx.decompose(cars, fx.minimize(cars, fx.Peak()).profile).schedules(cars)
    fx.minimize(cars, _COST, np.ones((1, 4)), np.array([9.0]), method="dantzig-wolfe").schedules()


STEPS: dict[str, Callable[[], None]] = {
    "cars and limits": _cars,
    "losses": _losses,
    "minimum powers": _minima,
    "phases, curves and starts": _wiring,
    "splits, offers and replays": _other_verbs,
    "fleets as arrays": _arrays,
}
