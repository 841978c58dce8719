"""Fleets as users have them, each as the keywords of `flexsum.schedule`.

A day runs from noon to noon in 96 steps, and every time lies on that grid.
"""

import numpy as np
import pandas as pd

START = pd.Timestamp("2026-02-03 12:00", tz="UTC")
STEP = pd.Timedelta("15min")
DAY = 96
LOSSES = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "wear_per_kwh": 0.02}
HOMES_PER_FEEDER, DEVICES_PER_SITE, CARS_PER_PANEL = 50, 20, 25


def _times(steps) -> pd.DatetimeIndex:
    return START + pd.to_timedelta(np.asarray(steps) * STEP.value)


def _around(hour: float, width: float, days: int = 1) -> np.ndarray:
    """A bell of height 1 around an hour of each day."""
    clock = (12 + np.arange(DAY) / 4) % 24
    return np.tile(np.exp(-((clock - hour) ** 2) / width), days)


def _prices(rng, days: int = 1) -> pd.Series:
    """Dear in the evening and morning, and cheap at night; by more on some days than on others."""
    shape = 0.1 * _around(18, 6, days) + 0.05 * _around(8, 4, days) - 0.06 * _around(3, 10, days)
    swing = rng.uniform(0.4, 1.3, days).repeat(DAY) if days > 1 else 1.0
    values = 0.15 + swing * shape + rng.normal(0, 0.005, DAY * days)
    return pd.Series(values, _times(np.arange(DAY * days)))


def _outdoor(days: int = 1) -> np.ndarray:
    return 3 + 4 * _around(14, 20, days)


def _names(prefix: str, numbers) -> list[str]:
    return [f"{prefix} {number}" for number in numbers]


def _batteries(rng, n: int) -> pd.DataFrame:
    capacity = rng.uniform(5, 15, n)
    sizes = {"max_kw": rng.uniform(3, 5, n), "capacity_kwh": capacity, "initial_kwh": capacity / 2}
    return pd.DataFrame({"kind": "battery", **sizes, **LOSSES})


def _nights(rng, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The steps of arrival, at 18:00 ± 2 h, and of departure, at 07:30 ± 1.5 h."""
    return rng.normal(24, 8, n).clip(0, 50).astype(int), rng.normal(78, 6, n).clip(60, DAY).astype(
        int
    )


def _cars(rng, n: int, two_way=False, day=0) -> pd.DataFrame:
    (first, last), power = _nights(rng, n), rng.choice([3.7, 7.4, 11.0], n)
    capacity = rng.uniform(40, 80, n)
    initial = capacity * rng.uniform(0.2, 0.6, n)
    most = np.minimum(0.8 * power * (last - first) / 4, 0.9 * capacity - initial)
    columns = {
        "kind": "ev",
        "arrival": _times(DAY * day + first),
        "departure": _times(DAY * day + last),
        "max_kw": power,
        "discharge_kw": power * two_way,
        "capacity_kwh": capacity,
        "initial_kwh": initial,
        "target_kwh": initial + np.minimum(rng.uniform(5, 25, n), most),
    }
    return pd.DataFrame(columns | LOSSES)


def _rooms(rng, n: int) -> pd.DataFrame:
    building = {
        "heat_capacity_kwh_per_k": rng.uniform(4, 8, n),
        "heat_loss_kw_per_k": rng.uniform(0.1, 0.25, n),
    }
    comfort = {"min_c": 19, "max_c": 22, "initial_c": 20, "profile": "outdoor"}
    return pd.DataFrame({"kind": "thermal", "max_kw": 3, "cop": 3, **building, **comfort})


def homes(n: int, seed: int = 0, days: int = 1) -> dict:
    """Each has a battery, PV, a load, a meter and a fuse; half a car, and a third a heat pump."""
    rng, home = np.random.default_rng(seed), np.arange(n)
    prices, group = _prices(rng, days), np.array(_names("home", home))
    sun = np.maximum(_around(12.5, 12, days) - 0.1, 0) * rng.uniform(0.2, 1, days).repeat(DAY)
    usual = 0.3 + 0.9 * _around(19, 5, days) + 0.4 * _around(7.5, 2, days)
    loads = usual[:, None] * rng.uniform(0.5, 1.5, n) * rng.uniform(0.6, 1.4, (len(usual), n))
    series = np.column_stack((_outdoor(days), loads, np.outer(sun, rng.uniform(3, 9, n))))
    drivers, day = group[::2].repeat(days), np.tile(np.arange(days), len(group[::2]))
    devices = [
        _batteries(rng, n).assign(group=group),
        pd.DataFrame({"kind": "load", "profile": _names("load", home), "group": group}),
        pd.DataFrame({"kind": "pv", "profile": _names("pv", home), "group": group}),
        _cars(rng, len(drivers), day=day).assign(group=drivers),
        _rooms(rng, len(group[::3])).assign(group=group[::3]),
    ]
    feeder = home // HOMES_PER_FEEDER
    kw = np.append(np.full(n, 11.0), np.maximum(2.0 * np.bincount(feeder), 11))
    feeders = _names("feeder", np.unique(feeder))
    tree = {"group": [*group, *feeders], "parent": _names("feeder", feeder) + [None] * len(feeders)}
    columns = ["outdoor", *_names("load", home), *_names("pv", home)]
    return {
        "devices": pd.concat(devices, ignore_index=True),
        "prices": prices + 0.1,
        "export_prices": prices - 0.04,
        "settle": "group",
        "profiles": pd.DataFrame(series, prices.index, columns),
        "limits": pd.DataFrame(tree | {"import_kw": kw, "export_kw": kw}),
        "limit": max(1.7 * n, 11),
    }


def year(n: int, seed: int = 0) -> dict:
    """The same homes for 365 days."""
    return homes(n, seed, 365)


def sites(n: int, seed: int = 0) -> dict:
    """Lossy batteries and cars, half of them V2G, in sites that have limits, as has the whole."""
    rng = np.random.default_rng(seed)
    prices, stationary = _prices(rng), rng.binomial(n, 0.3)
    cars = _cars(rng, n - stationary, rng.random(n - stationary) < 0.5)
    devices = pd.concat([_batteries(rng, stationary), cars], ignore_index=True)
    site = rng.permutation(n) // DEVICES_PER_SITE
    kw = DEVICES_PER_SITE * rng.uniform(1.8, 3, site.max() + 1)
    limits = pd.DataFrame(
        {"group": _names("site", range(len(kw))), "import_kw": kw, "export_kw": kw}
    )
    devices["group"] = _names("site", site)
    return {"devices": devices, "prices": prices, "limits": limits, "limit": 1.6 * n}


def heat(n: int, seed: int = 0) -> dict:
    """Heat pumps under one limit."""
    rng = np.random.default_rng(seed)
    prices = _prices(rng)
    weather = pd.DataFrame({"outdoor": _outdoor()}, prices.index)
    return {"devices": _rooms(rng, n), "prices": prices, "profiles": weather, "limit": 1.3 * n}


def buses(n: int, seed: int = 0) -> dict:
    """A depot with one limit and a demand charge. Each bus stays three times, and drives twice."""
    rng = np.random.default_rng(seed)
    prices, stay = _prices(rng), np.tile(np.arange(3), n)
    columns = {
        "vehicle": np.repeat(_names("bus", range(n)), 3),
        "arrival": _times(rng.integers([0, 28, 84], [1, 48, 92], (n, 3)).ravel()),
        "departure": _times(rng.integers([4, 66, DAY], [16, 76, DAY + 1], (n, 3)).ravel()),
        "initial_kwh": np.where(stay == 0, 220, np.nan),
        "trip_kwh": np.where(stay > 0, rng.uniform(60, 160, 3 * n), np.nan),
    }
    bus = {"max_kw": 150, "capacity_kwh": 400, "min_kwh": 40, "charge_efficiency": 0.94}
    devices = pd.DataFrame(columns | bus)
    return {"devices": devices, "prices": prices, "limit": 30.0 * n, "demand_charge": 0.3}


def garage(n: int, seed: int = 0) -> dict:
    """Cars that are off or draw 6 A, on sub-panels, under a demand charge. It is not convex."""
    rng = np.random.default_rng(seed)
    prices, (first, last) = _prices(rng), _nights(rng, n)
    columns = {
        "group": _names("panel", np.arange(n) // CARS_PER_PANEL),
        "arrival": _times(first),
        "departure": _times(last),
        "energy_kwh": rng.uniform(5, 30, n).round(1),
    }
    devices = pd.DataFrame(columns | {"max_kw": 11, "min_kw": 4.14})
    return {
        "devices": devices,
        "prices": prices,
        "group_limit": 69,
        "limit": 2.0 * n,
        "demand_charge": 0.2,
    }


def phases(n: int, seed: int = 0) -> dict:
    """Cars on one, two and three phases at 16 A, under panels whose fuses count each phase."""
    rng = np.random.default_rng(seed)
    prices, (first, last) = _prices(rng), _nights(rng, n)
    wired = rng.choice(["3", "L1", "L2", "L3", "L1L2"], n, p=[0.4, 0.25, 0.15, 0.1, 0.1])
    power = 16 * 0.23 * np.select([wired == "3", wired == "L1L2"], [3, 2], 1)
    panel = np.arange(n) // CARS_PER_PANEL
    columns = {
        "group": _names("panel", panel),
        "arrival": _times(first),
        "departure": _times(last),
        "energy_kwh": np.minimum(rng.uniform(5, 30, n), 0.6 * power * (last - first) / 4),
        "max_kw": power,
        "phases": wired,
    }
    limits = pd.DataFrame({"group": _names("panel", np.unique(panel)), "import_a": 100.0})
    return {"devices": pd.DataFrame(columns), "prices": prices, "limits": limits, "limit": 2.0 * n}


def curves(n: int, seed: int = 0) -> dict:
    """Cars that take less from some state of charge on, under one limit."""
    rng = np.random.default_rng(seed)
    prices, cars = _prices(rng), _cars(rng, n).assign(max_kw=11.0)
    cars["target_kwh"] = cars["capacity_kwh"] * rng.uniform(0.8, 0.95, n)
    cars["initial_kwh"] = cars["target_kwh"] - rng.uniform(5, 25, n)
    cars["curve"] = [f"{knee}:11 100:2" for knee in rng.choice([60, 70, 80], n)]
    return {"devices": cars, "prices": prices, "limit": 2.0 * n}
