"""The case study's homes and cars on a November day in Great Britain, and their baseline.

A day runs from noon to noon, so that a night's charging is in one piece. Energies are in kWh.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from benchmarks import linear
from benchmarks.approximations import Devices, energy_region, increments, tighten, total


class Population(NamedTuple):
    """Household i has `batteries[i]` and `homes[i]`, its load less whatever PV is not curtailed."""

    evs: Devices
    batteries: Devices
    homes: Devices

    def devices(self) -> Devices:
        return Devices(*map(np.concatenate, zip(*self, strict=True)))


def sample(seed: list[int], steps: int, evs: int, households: int, free_end: bool) -> Population:
    """A new population. Batteries end where they began, unless `free_end`."""
    rng = np.random.default_rng(seed)
    cars = _evs(rng, steps, evs)
    batteries = _batteries(rng, steps, households, free_end)
    load, pv = _load(rng, steps, households), _pv(rng, steps, households)
    unbounded = np.full(load.shape, np.inf)
    return Population(cars, batteries, Devices(load - pv, load, -unbounded, unbounded))


def _clock(steps: int) -> np.ndarray:
    return (12 + (np.arange(steps) + 0.5) * 24 / steps) % 24


def _evs(rng: np.random.Generator, steps: int, count: int) -> Devices:
    hours, shape, t = 24 / steps, (count, 1), np.arange(steps)
    arrival = np.clip(np.rint(rng.normal(6, 2, shape) / hours), 0, steps - 1)
    departure = np.clip(np.rint(rng.normal(19.5, 1, shape) / hours), arrival + 1, steps)
    rate = hours * rng.choice([3.7, 7.4, 11.0], shape, p=[0.2, 0.7, 0.1])
    capacity = rng.uniform(40, 80, shape)
    need = np.minimum(rng.lognormal(np.log(10), 0.5, shape), 0.6 * capacity)
    initial = np.maximum(0.8 * capacity - need, 0.2 * capacity)
    need = np.minimum(need, rate * (departure - arrival))
    u_hi = rate * ((arrival <= t) & (t < departure))
    two_way = np.arange(count)[:, None] % 2 == 1
    x_lo = np.where(t >= departure - 1, need, 0.2 * capacity - initial)
    return Devices(-u_hi * two_way, u_hi, x_lo, (capacity - initial) * np.ones(steps))


def _batteries(rng: np.random.Generator, steps: int, count: int, free_end: bool) -> Devices:
    capacity = rng.uniform(5, 13.5, (count, 1)) * np.ones(steps)
    rate = rng.uniform(2.5, 5, (count, 1)) * np.full(steps, 24 / steps)
    initial = rng.uniform(0.2, 0.8, (count, 1)) * capacity
    x_lo, x_hi = -initial, capacity - initial
    if not free_end:
        x_lo[:, -1] = x_hi[:, -1] = 0.0
    return Devices(-rate, rate, x_lo, x_hi)


def _load(rng: np.random.Generator, steps: int, count: int) -> np.ndarray:
    clock = _clock(steps) + rng.normal(0, 0.75, (count, 1))
    peaks = [(8, 3, 0.9), (13, 16, 0.7), (19, 8, 2.0)]
    shape = 1 + sum(height * np.exp(-((clock - at) ** 2) / width) for at, width, height in peaks)
    shape *= rng.lognormal(0, 0.3, (count, steps))
    return shape / shape.sum(axis=1, keepdims=True) * rng.lognormal(np.log(9), 0.35, (count, 1))


def _pv(rng: np.random.Generator, steps: int, count: int) -> np.ndarray:
    clock = _clock(steps)
    sun = np.maximum(np.cos((clock - 11.75) * np.pi / 8.5), 0) * (abs(clock - 11.75) < 4.25)
    afternoon, morning = rng.uniform(0.3, 1.9, 2)  # kWh a day per kW of panels, shared by all.
    return (
        rng.uniform(2, 5, (count, 1)) * np.where(clock >= 12, afternoon, morning) * sun / sun.sum()
    )


def baseline(population: Population) -> np.ndarray:
    """Schedules, in the order of `devices()`: EVs charge at once, and homes supply themselves."""
    evs, net = population.evs, population.homes.u_lo
    need = tighten(evs).x_lo[:, -1:]
    charging = increments(np.minimum(np.cumsum(evs.u_hi, axis=1), need))
    storing = [_self_supply(*pair) for pair in zip(population.batteries.each(), net, strict=True)]
    return np.vstack([charging, *storing, net])


def _self_supply(battery: Devices, net: np.ndarray) -> np.ndarray:
    """The schedule that minimises the l1 norm of the home's net demand, with PV uncurtailed.

    That optimum has ties. They go to the least use of the battery, and then to the earliest use.
    """
    steps = len(net)
    region, power, one = energy_region(battery), total(1, steps), sparse.eye_array(steps)
    use = 1e-2 + 1e-3 * np.arange(steps) / steps
    programme = linear.Programme(
        np.r_[np.zeros(steps), np.ones(2 * steps), use, use],
        sparse.block_array([[power, -one, one, None, None], [power, None, None, -one, one]]),
        np.r_[-net, np.zeros(steps)],
        np.r_[-net, np.zeros(steps)],
        np.r_[region.lo, np.zeros(4 * steps)],
        np.r_[region.hi, np.full(2 * steps, np.inf), battery.u_hi, -battery.u_lo],
    )
    return increments(linear.optimum(linear.load(programme))[:steps])
