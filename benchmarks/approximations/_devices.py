"""Devices as dense bounds, and what every method shares: tightening and the final LP."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from benchmarks import linear

PINNED = 1e-9
"""Two bounds this close, relative to the largest bound, are the same."""


class Devices(NamedTuple):
    """u_lo <= u <= u_hi and x_lo <= cumsum(u) <= x_hi: (N, T) for a fleet, (T,) for one device."""

    u_lo: np.ndarray
    u_hi: np.ndarray
    x_lo: np.ndarray
    x_hi: np.ndarray

    def take(self, which: Any) -> "Devices":
        return Devices(*(bound[which] for bound in self))

    def each(self) -> list["Devices"]:
        return [Devices(*bounds) for bounds in zip(*self, strict=True)]

    def mean(self) -> "Devices":
        return Devices(*(bound.mean(axis=0) for bound in self))

    def tolerance(self) -> float:
        return PINNED * max(float(np.abs(bound).max()) for bound in self)

    def pinned(self) -> np.ndarray:
        """Which of the T power rows and then the T energy rows have no width, on tight bounds."""
        width = np.concatenate([self.u_hi - self.u_lo, self.x_hi - self.x_lo], axis=-1)
        return width <= self.tolerance()


class Task(NamedTuple):
    """Minimise price.u over the fleet's profile u, with C u <= d if those are given."""

    price: np.ndarray
    C: np.ndarray | None = None
    d: np.ndarray | None = None


class Outcome(NamedTuple):
    """The profile that a method chooses and, unless it is an outer one, its (N, T) split."""

    profile: np.ndarray
    schedules: np.ndarray | None


def tighten(devices: Devices) -> Devices:
    """The same non-empty sets, with every bound attained and therefore finite."""
    u_lo, u_hi = devices.u_lo, devices.u_hi
    lo, hi = with_start(devices.x_lo), with_start(devices.x_hi)
    steps = u_lo.shape[-1]
    for t in range(steps):
        lo[..., t + 1] = np.maximum(lo[..., t + 1], lo[..., t] + u_lo[..., t])
        hi[..., t + 1] = np.minimum(hi[..., t + 1], hi[..., t] + u_hi[..., t])
    for t in range(steps - 1, 0, -1):
        lo[..., t] = np.maximum(lo[..., t], lo[..., t + 1] - u_hi[..., t])
        hi[..., t] = np.minimum(hi[..., t], hi[..., t + 1] - u_lo[..., t])
    return Devices(
        np.maximum(u_lo, lo[..., 1:] - hi[..., :-1]),
        np.minimum(u_hi, hi[..., 1:] - lo[..., :-1]),
        lo[..., 1:],
        hi[..., 1:],
    )


def with_start(energy: np.ndarray) -> np.ndarray:
    """Cumulative energies with the zero of the start put in front."""
    return np.concatenate([np.zeros((*energy.shape[:-1], 1)), energy], axis=-1)


def increments(energy: np.ndarray) -> np.ndarray:
    """The schedules whose cumulative sums are `energy`."""
    return np.diff(energy, prepend=0.0, axis=-1)


def middle(tight: Devices) -> np.ndarray:
    """Cumulative energy half way between the earliest and the latest schedule. It is feasible."""
    return (tight.x_lo + tight.x_hi) / 2


def largest_gains(tight: Devices) -> np.ndarray:
    """[s, t] is the largest x_t - x_s of one device, for the T + 1 instants from the start."""
    most, least = with_start(np.cumsum(tight.u_hi)), with_start(np.cumsum(tight.u_lo))
    by_power = np.triu(most - most[:, None]) + np.tril(least - least[:, None])
    return np.minimum(by_power, with_start(tight.x_hi) - with_start(tight.x_lo)[:, None])


def differences(steps: int) -> sparse.csr_array:
    """The matrix that turns cumulative energy into a schedule."""
    return sparse.csr_array(np.eye(steps) - np.eye(steps, k=-1))


def best_point(task: Task, offset: Any, image: Any, region: linear.Programme) -> np.ndarray | None:
    """The point v of `region` whose profile, offset + image v, suits the task best, if any."""
    cost = image.T @ task.price
    if task.C is None:
        return linear.optimum(linear.load(region._replace(cost=cost)))
    # The profile gets columns of its own, so that a dense C does not multiply `image`.
    steps, rows = len(task.price), region.matrix.shape[0]
    offset = linear.spread(offset, steps)
    blocks = [[region.matrix, None], [sparse.csr_array(image), -sparse.eye_array(steps)]]
    coupled = linear.Programme(
        np.r_[cost, np.zeros(steps)],
        sparse.block_array([*blocks, [None, sparse.csr_array(task.C)]]),
        np.r_[linear.spread(region.row_lo, rows), -offset, np.full(len(task.C), -np.inf)],
        np.r_[linear.spread(region.row_hi, rows), -offset, task.d],
        np.r_[linear.spread(region.lo, len(cost)), np.full(steps, -np.inf)],
        np.r_[linear.spread(region.hi, len(cost)), np.full(steps, np.inf)],
    )
    point = linear.run(linear.load(coupled))
    return None if point is None else point[: len(cost)]


def energy_region(devices: Devices) -> linear.Programme:
    """The devices' sets side by side, in cumulative energy, where the rows are sparse."""
    count, steps = np.atleast_2d(devices.u_lo).shape
    matrix = sparse.kron(sparse.eye_array(count), differences(steps), format="csc")
    return linear.Programme(np.zeros(count * steps), matrix, *(b.ravel() for b in devices))


def total(count: int, steps: int) -> sparse.csr_array:
    """The matrix that takes a point of `energy_region` to the fleet's profile."""
    return sparse.kron(np.ones((1, count)), differences(steps), format="csr")
