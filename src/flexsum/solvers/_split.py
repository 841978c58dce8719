"""From a profile back to schedules, or to the vertices that make it up."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flexsum.common.errors import Infeasible, Unsolved
from flexsum.common.words import describe_steps
from flexsum.kernels.table import LOSSLESS, SWEEP, WEAR
from flexsum.sets import Fleet
from flexsum.sets._checks import per_step
from flexsum.sets._devices import Devices
from flexsum.sets._oracle import PriceSignal
from flexsum.solvers._budget import Budget
from flexsum.solvers._solution import (
    Decomposition,
    Solution,
    frozen,
    labelled,
    require_exact,
    require_fleet,
)
from flexsum.solvers._solve import gap_and_status, solve
from flexsum.solvers._task import Bill, Outcome, Task, distance_to

LEEWAY = 1e-6  # a target may be off by this share of its peak
TO_THE_END = Budget(tolerance=1e-12)


def solution_of(fleet: Fleet, outcome: Outcome, budget: Budget) -> Solution:
    profile, vertices = frozen(outcome.profile + 0.0), outcome.vertices

    known: list[Decomposition] = []

    def decomposition() -> Decomposition:
        if vertices is not None and len(vertices) <= fleet.horizon + 1:
            return labelled(vertices)
        if not known:
            known.append(_vertices(fleet, profile))
        return known[0]

    value, bound = float(outcome.value), float(min(outcome.bound, outcome.value))
    report = *gap_and_status(outcome, budget), frozen(outcome.duals), outcome.method
    return Solution(profile, value, bound, *report, fleet, outcome.chunks, decomposition)


def disaggregate(fleet: Fleet, profile: ArrayLike, *, sparse: bool = False) -> Any:
    """(N, T) schedules that add up to `profile`, to a millionth of its peak.

    Raises:
        Infeasible: With the steps that cannot take what is asked, and the `nearest` profile.
        Unsolved: For a lossy fleet only, if there is neither a split nor a proof.
    """
    return deliver(fleet, profile).schedules(sparse)


def decompose(fleet: Fleet, profile: ArrayLike) -> Decomposition:
    """`profile` as a weighted mean of at most T + 1 vertices. It raises as `disaggregate` does."""
    require_exact(fleet)
    return deliver(fleet, profile).decomposition()


def _vertices(fleet: Fleet, profile: np.ndarray) -> Decomposition:
    from flexsum.solvers._wolfe import wolfe

    return labelled(wolfe(fleet._source.respond, profile, Budget(tolerance=0)).mix)


def deliver(fleet: Fleet, profile: ArrayLike) -> Solution:
    """A solution whose profile is the given one. Its value is the squared distance to it."""
    require_fleet(fleet)
    target = per_step("profile", profile, fleet.horizon)
    goal, leeway = distance_to(target), LEEWAY * np.abs(target).max()
    if fleet._is_local and not fleet.exact:
        for band in (0.0, 0.9 * leeway):
            with suppress(Infeasible, Unsolved):
                found = _within(fleet, target, band)
                found = replace(found, value=goal.value(found.profile), bound=0.0)
                return replace(solution_of(fleet, found, Budget()), gap=0.0, status="optimal")
    nearest = solve(fleet, Task(goal), TO_THE_END)
    dust = 1e-9 * np.sqrt(nearest.scale)
    if np.abs(nearest.profile - target).max() <= max(leeway, dust):
        return solution_of(fleet, nearest, Budget())
    raise _refusal(fleet, target, nearest, max(leeway, dust))


def _within(fleet: Fleet, target: np.ndarray, band: float) -> Outcome:
    """Schedules within `band` of the target that discharge least, so burn nothing needlessly."""
    local = fleet._local
    losses = local.devices.table.losses.copy()
    losses[:, WEAR] = losses[:, SWEEP] != LOSSLESS
    devices = Devices(fleet.horizon, local.devices.table._replace(losses=losses))
    pinned = Fleet(replace(local, devices=devices)).limited(target - band, target + band)
    return solve(pinned, Task(Bill(np.zeros(len(target)))), Budget(tolerance=0.1))


def _refusal(fleet: Fleet, target: np.ndarray, nearest: Outcome, leeway: float) -> Exception:
    """The steps that miss by most prove it, if any set of steps does."""
    miss, proofs = nearest.profile - target, []
    for sign in (1, -1):
        worst = (sign * miss).max()
        for floor in (worst - 0.5 * leeway, 0.5 * leeway) if worst > leeway else ():
            chosen = sign * miss > floor
            extreme = fleet._source.respond(PriceSignal(sign * chosen.astype(float), 0.0)).profile
            excess = sign * (extreme - target)[chosen].sum()
            if excess > 0.5 * leeway:
                proofs.append((int(chosen.sum()), -sign, float(excess), np.flatnonzero(chosen)))
                break
    offer = f"The nearest profile that can be delivered is off by up to {np.abs(miss).max():.6g}."
    if not proofs:
        if nearest.bound > leeway**2:
            message = f"The fleet cannot deliver this profile, given its losses. {offer}"
            return Infeasible(message, nearest=nearest.profile)
        return Unsolved(
            "No split was found in which every device keeps its minimum and none charges and "
            f"discharges at once, but one may exist. {offer}"
        )
    _, sign, excess, steps = min(proofs, key=lambda proof: proof[:2])
    asked = target[steps].sum()
    fact = (
        f"can take at most {asked - excess:.6g}"
        if sign > 0
        else f"needs at least {asked + excess:.6g}"
    )
    return Infeasible(
        f"The fleet cannot deliver this profile. In {describe_steps(steps)} it {fact}, and the "
        f"profile has {asked:.6g}. {offer}",
        steps=steps,
        side="lower" if sign > 0 else "upper",
        excess=excess,
        nearest=nearest.profile,
    )
