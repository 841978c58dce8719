"""From a profile back to schedules, or to the vertices that make it up."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from flexsum.common.arrays import Floats
from flexsum.common.errors import Infeasible, Unsolved
from flexsum.common.words import describe_steps
from flexsum.kernels.table import LOSSLESS, SWEEP, WEAR
from flexsum.sets import Devices, FeasibleSet, Mix, PriceSignal
from flexsum.solvers._methods import solve_convex
from flexsum.solvers._nested import oracle_of
from flexsum.solvers._options import Options
from flexsum.solvers._problem import Distance, Problem
from flexsum.solvers._solution import Solution
from flexsum.solvers._solve import solve
from flexsum.solvers.stages import calmed, relaxation
from flexsum.solvers.tariffs import Tariff

LEEWAY = 1e-6  # a target may be off by this share of its peak
TO_THE_END = 1e-12  # the tolerance of a squared distance that is to be right to LEEWAY


def vertices_of(feasible: FeasibleSet, profile: Floats) -> Mix:
    """At most T + 1 vertices of a g-polymatroid whose weighted mean is a profile in it."""
    from flexsum.solvers.decomposition import wolfe

    distance = Distance(profile, np.ones(len(profile)))
    return wolfe(oracle_of(feasible).respond, distance, Options(tolerance=0)).mix


def deliver(feasible: FeasibleSet, target: Floats, calm: bool = False) -> Solution:
    """A solution whose profile is the (T,) target. Its value is the squared distance to it.

    Raises:
        Infeasible: With the steps that prove it, if any do, and the `nearest` profile.
        Unsolved: The set is not convex, and there is neither a split nor a proof.
    """
    distance, leeway = Distance(target, np.ones(len(target))), LEEWAY * np.abs(target).max()
    found = None
    if feasible.is_local and not feasible.exact:
        for band in (0.0, 0.9 * leeway):
            with suppress(Infeasible, Unsolved):
                found = found or _within(feasible, target, band)
    if found is None:
        try:
            found = solve(Problem(feasible, distance), Options(TO_THE_END))
        except Unsolved:
            # No valid profile is at hand to offer, but the relaxation may still hold a proof.
            relaxed = solve_convex(Problem(relaxation(feasible), distance), Options(TO_THE_END))
            if relaxed.bound <= max(leeway**2 * len(target), LEEWAY * relaxed.scale):
                raise
            raise Infeasible(
                "The fleet cannot deliver this profile. Any that it can is off by at least "
                f"{np.sqrt(relaxed.bound / len(target)):.6g} in some step."
            ) from None
        leeway = max(leeway, 1e-9 * np.sqrt(found.scale))
        if np.abs(found.profile - target).max() > leeway:
            raise _refusal(feasible, target, found, leeway)
    if calm:
        found = calmed(Problem(feasible, distance), found, Options())
    # Within the leeway, a split has nothing more to gain.
    return replace(found, value=distance.value(found.profile), bound=0.0, gap=0.0, status="optimal")


def _within(feasible: FeasibleSet, target: Floats, band: float) -> Solution:
    """The schedules within `band` of the target that discharge least, and so waste least."""
    table = feasible.local.table
    losses = table.losses.copy()
    losses[:, WEAR] = losses[:, SWEEP] != LOSSLESS
    devices = Devices(feasible.horizon, table._replace(losses=losses))
    pinned = replace(feasible, devices=devices, final_value=None, switching=None)
    pinned = pinned.tightened(target - band, target + band)
    return solve(Problem(pinned, Tariff.linear(0 * target)), Options(tolerance=0.1))


def _refusal(feasible: FeasibleSet, target: Floats, nearest: Solution, leeway: float) -> Exception:
    """The steps that miss by most prove it, if any set of steps does."""
    miss, proofs, oracle = nearest.profile - target, [], oracle_of(feasible)
    for sign in (1, -1):
        worst = (sign * miss).max()
        for floor in (worst - 0.5 * leeway, 0.5 * leeway) if worst > leeway else ():
            chosen = sign * miss > floor
            extreme = oracle.respond(PriceSignal(sign * chosen.astype(float), 0.0)).profile
            excess = sign * (extreme - target)[chosen].sum()
            if excess > 0.5 * leeway:
                proofs.append((int(chosen.sum()), -sign, float(excess), np.flatnonzero(chosen)))
                break
    offer = f"The nearest profile that can be delivered is off by up to {np.abs(miss).max():.6g}."
    if not proofs:
        if nearest.bound > leeway**2:
            message = f"The fleet cannot deliver this profile, given its losses. {offer}"
            return Infeasible(message, nearest=nearest.profile.copy())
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
        nearest=nearest.profile.copy(),
    )
