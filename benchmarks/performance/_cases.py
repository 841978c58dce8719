"""The problems on which flexsum meets its peers."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import flexsum as fx
from benchmarks.instances import binding_constraints, standard_fleet, standard_limit, standard_price
from benchmarks.problem import SITE_SIZE, Problem

STEPS = 96
MILLION = 1_000_000


def free(n: int) -> Problem:
    return Problem(standard_fleet(n), standard_price())


def limited(n: int, steps: int = STEPS, lossy: bool = False) -> Problem:
    fleet, price = standard_fleet(n, steps, lossy=lossy), standard_price(steps)
    return Problem(fleet, price, limit=standard_limit(fx.Fleet.from_windows(**fleet), price))


def tight(n: int) -> Problem:
    problem = free(n)
    lowest = fx.minimize(fx.Fleet.from_windows(**problem.fleet), fx.Peak()).value
    return problem._replace(limit=1.05 * lowest)


def sites(n: int) -> Problem:
    """Each site may draw 30 % to 80 % of its own peak with no limit."""
    problem = limited(n)
    schedules = fx.minimize(fx.Fleet.from_windows(**problem.fleet), problem.price).schedules()
    peaks = schedules.reshape(-1, SITE_SIZE, STEPS).sum(axis=1).max(axis=1)
    shares = np.random.default_rng(3).uniform(0.3, 0.8, len(peaks))
    return problem._replace(site_limits=shares * peaks)


def dense(n: int) -> Problem:
    problem = free(n)
    C, d = binding_constraints(fx.Fleet.from_windows(**problem.fleet), problem.price, STEPS)
    return problem._replace(C=C, d=d)


def split(n: int) -> Problem:
    """The profile to split is the optimum under the standard limit, which lies on a face."""
    problem = limited(n)
    fleet = fx.Fleet.from_windows(**problem.fleet).limited(upper=problem.limit)
    target = fx.minimize(fleet, problem.price).profile
    return Problem(problem.fleet, problem.price, "split", target=target)


def trondheim(log: Path, prices: Path) -> Problem:
    """January to November 2019 in 15-minute steps, with 7.4 kW chargers under 60 kW in all."""
    import pandas as pd

    zone, step, rate = "Europe/Oslo", pd.Timedelta("15min"), 7.4 / 4
    start, end = pd.Timestamp("2019-01-01", tz=zone), pd.Timestamp("2019-12-01", tz=zone)
    stays = fx.read_fleet(log, tz=zone)
    stays = stays[(stays["arrival"] >= start) & (stays["arrival"] < end)]
    arrival, departure = (((stays[c] - start) / step).to_numpy() for c in ("arrival", "departure"))
    energy = np.minimum(stays["energy_kwh"].to_numpy(), rate * (departure - arrival))
    steps, zeros = int(np.ceil(departure.max())), np.zeros(len(stays))
    series = fx.read_prices(prices, column="Tr.heim", tz=zone)
    price = series.reindex(pd.date_range(start, periods=steps, freq=step), method="ffill")
    fleet = {"T": steps, "arrival": arrival, "departure": departure}
    fleet |= {"u_lo": zeros, "u_hi": zeros + rate, "x_lo": zeros - np.inf, "x_hi": zeros + np.inf}
    return Problem(fleet | {"e_lo": energy, "e_hi": energy}, price.to_numpy(), limit=60 / 4)


class Case(NamedTuple):
    """`make(size)` for each size, which counts `axis`. `threaded`: also run on one thread."""

    title: str
    make: Callable[[int], Problem]
    sizes: tuple[int, ...]
    axis: str = "Devices"
    threaded: bool = False


_ALL = (10, 100, 1_000, 10_000, 100_000, MILLION)
CASES = {
    "free": Case("No limit", free, _ALL, threaded=True),
    "limit": Case("Standard limit", limited, _ALL, threaded=True),
    "tight": Case("Limit 5 % above the lowest peak", tight, _ALL[1:]),
    "lossy": Case("Lossy, standard limit", lambda n: limited(n, lossy=True), _ALL, threaded=True),
    "sites": Case("Sites of 20 under a fleet limit", sites, _ALL[1:5]),
    "peak": Case("Lowest peak", lambda n: free(n)._replace(goal="peak"), _ALL[1:5]),
    "dense": Case("96 dense coupling rows", dense, _ALL[:4]),
    "flat": Case("Valley filling", lambda n: free(n)._replace(goal="flat"), _ALL[1:4]),
    "split": Case("Splitting a profile", split, _ALL[1:4]),
    "steps": Case("100 devices, standard limit", lambda T: limited(100, T), (24, 96, 672), "Steps"),
}
