"""A problem as a sparse programme with one schedule for each device.

Only steps in which a device is present get a variable, and stored energy gets one only where one
of its bounds can bind. A charge-only EV is thus a single row, as in a transport problem.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from benchmarks.linear import Programme
from benchmarks.problem import SITE_SIZE, Problem, Slots, running_total, slots


class Stores(NamedTuple):
    """Runs of a device's slots with bounds on the stored energy only at their end."""

    of_slot: np.ndarray
    last_slot: np.ndarray
    final: np.ndarray
    lo: np.ndarray
    hi: np.ndarray


def stores(problem: Problem, own: Slots) -> Stores:
    charging, discharging = problem.efficiencies
    most = running_total(own.u_hi * charging, own.device)
    least = running_total(own.u_lo / discharging, own.device)

    def at_end(values: np.ndarray) -> np.ndarray:
        return values[own.last][own.device]

    # A bound is idle if power alone keeps the energy inside it, from the start or to the end.
    lowest = np.maximum(least, at_end(own.x_lo) - (at_end(most) - most))
    highest = np.minimum(most, at_end(own.x_hi) - (at_end(least) - least))
    slack = 1e-9 * np.abs(most).max()
    floor = own.last | (own.x_lo > lowest + slack)
    ceiling = own.last | (own.x_hi < highest - slack)
    ends = np.flatnonzero(floor | ceiling)
    return Stores(
        np.searchsorted(ends, np.arange(len(most))),
        ends,
        own.last[ends],
        np.where(floor, own.x_lo, -np.inf)[ends],
        np.where(ceiling, own.x_hi, np.inf)[ends],
    )


def _gather(row: np.ndarray, rows: int, weight: np.ndarray | float = 1.0) -> sparse.csr_array:
    """The matrix that adds column j, times its weight, to `row[j]`."""
    entries = np.broadcast_to(weight, row.shape), (row, np.arange(len(row)))
    return sparse.csr_array(entries, shape=(rows, len(row)))


def _devices(problem: Problem, own: Slots, condensed: bool) -> tuple[Programme, sparse.csr_array]:
    """The devices' own constraints, and the matrix from their variables to energy by slot."""
    store, (charging, discharging) = stores(problem, own), problem.efficiencies
    count, levels = len(own.step), len(store.lo)
    # Losses need discharging as a variable of its own, after one for each slot.
    out = np.flatnonzero((own.u_lo < 0) & (charging * discharging < 1))
    slot = np.r_[np.arange(count), out]
    gain = np.r_[np.full(count, charging), np.full(len(out), 1 / discharging)]
    lo, hi = np.r_[own.u_lo, own.u_lo[out], store.lo], np.r_[own.u_hi, 0.0 * out, store.hi]
    lo[out] = 0.0
    carried = sparse.diags_array(1.0 - store.final[:-1], offsets=-1, shape=(levels, levels))
    blocks = [_gather(store.of_slot[slot], levels, gain), carried - sparse.eye_array(levels)]
    balance = sparse.hstack(blocks, format="csc")
    energy = sparse.hstack([_gather(slot, count), sparse.csr_array((count, levels))], format="csc")
    if not condensed:
        return Programme(
            np.zeros(len(lo)), balance, np.zeros(levels), np.zeros(levels), lo, hi
        ), energy

    # Each balance is solved for its last slot, whose bounds then bound a row.
    gone, kept = store.last_slot, np.delete(np.arange(len(lo)), store.last_slot)
    rows = -balance[:, kept] / charging
    region = Programme(np.zeros(len(kept)), rows, lo[gone], hi[gone], lo[kept], hi[kept])
    return region, energy[:, kept] + energy[:, gone] @ rows


def programme(problem: Problem, *, condensed: bool = False) -> tuple[Programme, sparse.csr_array]:
    """The programme, and the matrix from its variables to the fleet's profile.

    For the goal "flat" the last T variables are the profile, and the solver adds their squares.
    """
    own, steps = slots(problem.fleet), len(problem.price)
    region, energy = _devices(problem, own, condensed)
    profile = _gather(own.step, steps) @ energy
    no_floor, zeros, one = np.full(steps, -np.inf), np.zeros(steps), sparse.eye_array(steps)
    # Each entry: coefficients of the devices' variables and of the fleet's, and the row bounds.
    rows = [(region.matrix, None, region.row_lo, region.row_hi)]
    fleet_cost = np.zeros(0)
    if problem.site_limits is not None:
        caps = np.repeat(problem.site_limits, steps)
        loads = _gather(own.device // SITE_SIZE * steps + own.step, len(caps)) @ energy
        rows.append((loads, None, np.full(len(caps), -np.inf), caps))
    if np.isfinite(problem.limit):
        rows.append((profile, None, no_floor, zeros + problem.limit))
    if problem.goal == "split":
        rows.append((profile, None, problem.target, problem.target))
    if problem.goal == "peak":
        rows.append((profile, sparse.csr_array(-np.ones((steps, 1))), no_floor, zeros))
        fleet_cost = np.ones(1)
    if problem.goal == "flat" or problem.C is not None:
        rows.append((profile, -one, zeros, zeros))
        fleet_cost = zeros
    if problem.C is not None:
        rows.append((None, sparse.csr_array(problem.C), problem.d - np.inf, problem.d))

    free = np.full(len(fleet_cost), np.inf)
    whole = Programme(
        np.r_[profile.T @ problem.price * (problem.goal == "cost"), fleet_cost],
        sparse.block_array([row[:2] for row in rows], format="csc"),
        np.concatenate([row[2] for row in rows]),
        np.concatenate([row[3] for row in rows]),
        np.r_[region.lo, -free],
        np.r_[region.hi, free],
    )
    return whole, sparse.hstack([profile, sparse.csr_array((steps, len(free)))], format="csr")
