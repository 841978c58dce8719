"""One problem as plain arrays, which flexsum and every peer solve alike."""

from typing import Any, Literal, NamedTuple

import numpy as np

SITE_SIZE = 20


class Problem(NamedTuple):
    """`fleet` holds keywords of `Fleet.from_windows`, with one value for each device.

    The goal is the least cost, the lowest peak, the least sum of squares, or a split of `target`.
    Each entry of `site_limits` caps the next `SITE_SIZE` devices.
    """

    fleet: dict[str, Any]
    price: np.ndarray
    goal: Literal["cost", "peak", "flat", "split"] = "cost"
    limit: float = np.inf
    site_limits: np.ndarray | None = None
    C: np.ndarray | None = None
    d: np.ndarray | None = None
    target: np.ndarray | None = None

    @property
    def size(self) -> int:
        return len(self.fleet["arrival"])

    @property
    def efficiencies(self) -> tuple[float, float]:
        return self.fleet.get("charge_efficiency", 1.0), self.fleet.get("discharge_efficiency", 1.0)

    @property
    def lossless(self) -> bool:
        return self.efficiencies == (1, 1)

    def value(self, profile: np.ndarray) -> float:
        """The objective. For a split it is the cost, which must be the target's."""
        if self.goal == "peak":
            return float(profile.max())
        return float(profile @ (profile if self.goal == "flat" else self.price))


class Slots(NamedTuple):
    """Each (device, step) in which a device is present, by device, with its bounds."""

    device: np.ndarray
    step: np.ndarray
    last: np.ndarray
    u_lo: np.ndarray
    u_hi: np.ndarray
    x_lo: np.ndarray
    x_hi: np.ndarray


def slots(fleet: dict[str, Any]) -> Slots:
    arrival, departure = fleet["arrival"], fleet["departure"]
    first, end = np.floor(arrival).astype(int), np.ceil(departure).astype(int)
    device = np.repeat(np.arange(len(first)), end - first)
    step = np.arange(len(device)) + (end - np.cumsum(end - first))[device]
    share = np.minimum(step + 1, departure[device]) - np.maximum(step, arrival[device])
    last = step == end[device] - 1
    x_lo, x_hi = fleet["x_lo"][device], fleet["x_hi"][device]
    x_lo[last] = np.maximum(x_lo[last], fleet["e_lo"])
    x_hi[last] = np.minimum(x_hi[last], fleet["e_hi"])
    u_lo, u_hi = share * fleet["u_lo"][device], share * fleet["u_hi"][device]
    return Slots(device, step, last, u_lo, u_hi, x_lo, x_hi)


def running_total(values: np.ndarray, device: np.ndarray) -> np.ndarray:
    """Cumulative sums that start again with each device."""
    totals = np.bincount(device, values)
    restarted = values.copy()
    restarted[np.flatnonzero(np.diff(device)) + 1] -= totals[:-1]
    return np.cumsum(restarted)


def violation(problem: Problem, schedules: Any) -> float:
    """The most by which (N, T) schedules break any constraint, relative to its scale."""
    own, (charging, discharging) = slots(problem.fleet), problem.efficiencies
    u = np.asarray(schedules[own.device, own.step]).ravel()
    x = running_total(np.where(u > 0, u * charging, u / discharging), own.device)
    profile = np.asarray(schedules.sum(axis=0)).ravel()
    steps, peak = len(profile), np.abs(profile).max()
    excess = [
        np.maximum(own.u_lo - u, u - own.u_hi) / own.u_hi.max(),
        np.maximum(own.x_lo - x, x - own.x_hi) / np.abs(x).max(),
        np.abs(profile - np.bincount(own.step, u, steps)) / peak,
        (profile - problem.limit) / peak,
    ]
    if problem.site_limits is not None:
        cell = own.device // SITE_SIZE * steps + own.step
        loads = np.bincount(cell, u, len(problem.site_limits) * steps).reshape(-1, steps)
        excess.append(loads.max(axis=1) / problem.site_limits - 1)
    if problem.C is not None:
        excess.append((problem.C @ profile - problem.d) / (np.abs(problem.C).sum(axis=1) * peak))
    if problem.target is not None:
        excess.append(np.abs(profile - problem.target) / peak)
    return float(np.concatenate(excess).max())
