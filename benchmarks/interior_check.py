"""Hold the interior-point method against HiGHS on seeded problems, and count its hand-overs.

    python -m benchmarks.interior_check [--problems 2400] [--first 0]

Each problem is a random tree of limits and meters over lossy stores, with gaps, repeated steps,
pinned bounds and vehicles that move. The kinds take turns: see `KINDS`. The peer is one sparse LP
that shares no code with the package, or for a quadratic the same in Clarabel.
"""

import argparse
import sys
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from flexsum.common.errors import Infeasible
from flexsum.kernels.table import Losses, Slots
from flexsum.sets import FeasibleSet, Limit, LimitTree, by_slot, pooled
from flexsum.solvers import Distance, MinMax, Options, Problem, Smooth, relative_gap
from flexsum.solvers.interior import interior_point
from flexsum.solvers.tariffs import DemandCharge, EnergyCharge, Tariff

KINDS = {
    "plain": "real numbers, and limits with room",
    "degenerate": "whole numbers, so that prices tie and bounds meet",
    "tight": "limits that one schedule only just keeps, some with lower = upper",
    "badly scaled": "devices up to a million times each other, in units from 1e-6 to 1e6",
    "long": "up to 400 steps, and few stores",
    "doubtful": "limits that may be impossible",
}
AGREE = 3e-6  # values agree to this share of their scale, at a tolerance of 1e-6
HOLDS = 1e-8  # bounds and limits hold to this share of their size


class Case(NamedTuple):
    """A problem, and the arrays that it was made from. `size` is by slot, and `unit` overall."""

    problem: Problem
    offsets: np.ndarray
    slots: Slots
    losses: Losses
    wear: np.ndarray
    size: np.ndarray
    unit: float


def _levels(offsets, losses, stored):
    levels = stored.copy()
    for k in np.setdiff1d(np.arange(len(stored)), offsets):
        levels[k] += losses.keep[k] * levels[k - 1]
    return levels


def _stored(losses, u):
    return np.where(u > 0, u * losses.eta_in, u / losses.eta_out)


def _totals(tree, homes, step, horizon):
    """The matrix from slots to each node's total in each step."""
    slot, rows, columns = np.arange(len(step)), [np.empty(0, int)], [np.empty(0, int)]
    while len(slot):
        rows, columns = [*rows, homes * horizon + step[slot]], [*columns, slot]
        slot, homes = slot[homes > 0], tree[homes[homes > 0]]
    rows, columns = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(tree) * horizon, len(step)))


def _objective(rng, draw, horizon, meters, profile, unit):
    share = np.append(rng.choice([1, 1, 0.25]), np.ones(horizon - 1))
    kind = rng.choice(["tariff", "peak", "distance", "quadratic"], p=[0.65, 0.15, 0.12, 0.08])
    if kind == "peak":
        steps = np.union1d(np.flatnonzero(rng.random(horizon) < 0.7), [rng.integers(horizon)])
        return MinMax(unit * draw(horizon), steps, share, int(rng.choice([1, 1, -1])))
    if kind == "distance":
        return Distance(profile * rng.choice([0, 1]) + unit * draw(horizon, rng.choice(3)), share)
    if kind == "quadratic":
        root = rng.normal(size=(3, horizon)) if rng.random() < 0.5 else np.diag(draw(horizon))
        Q, c = root.T @ root / unit, draw(horizon, 2)
        return Smooth(lambda u: float(u @ Q @ u / 2 + c @ u), lambda u: Q @ u + c, Q)
    shape = (meters, horizon) if rng.random() < 0.2 else horizon
    export = draw(shape, 3) - rng.choice([0, 0, 0, 1])
    energy = EnergyCharge(export + draw(shape), export)
    per_kw = float(1 + draw((), 5))
    charge = DemandCharge.above(float(unit * draw((), 3)), per_kw, share)
    return Tariff(
        energy if rng.random() < 0.6 else EnergyCharge(export), (charge,)[: rng.integers(2)]
    )


def random_case(seed: int) -> Case:
    """Bounds lie round one schedule for each device, and limits round its totals."""
    rng, kind = np.random.default_rng(seed), list(KINDS)[seed % len(KINDS)]
    horizon = int(rng.integers(100, 400) if kind == "long" else rng.choice([1, 2, 5, 12, 24, 48]))
    devices = int(rng.integers(1, 6) if kind == "long" else rng.choice([0, 1, 3, 10, 30, 60]))
    digits = 0 if kind == "degenerate" else 12 if kind == "plain" else rng.choice([0, 1, 12])

    def draw(shape, scale=1.0):
        return np.round(rng.random(shape) * scale, digits)

    steps = [np.empty(0, int)]
    for _ in range(devices):
        own = np.arange(
            *np.sort(rng.integers(horizon + 1, size=2)) if rng.random() < 0.5 else [horizon]
        )
        own = np.repeat(
            own, rng.choice(3, len(own), p=[0.2, 0.7, 0.1]) if rng.random() < 0.2 else 1
        )
        steps.append(np.roll(own, 2) if rng.random() < 0.05 else own)
    counts, step = np.array([len(own) for own in steps[1:]], int), np.concatenate(steps)
    offsets, count = np.append(0, np.cumsum(counts)), len(step)

    def each(*choices):
        return np.repeat(rng.choice(np.array(choices, float), devices), counts)

    scaled = kind == "badly scaled"
    unit = 10.0 ** rng.integers(-6, 7) if scaled else 1.0
    size = unit * (each(1, 1, 1, 0.1, 1e-2, 1e-4, 1e-6) if scaled else np.ones(count))
    losses = Losses(each(1, 0.95, 0.8, 3), each(1, 0.9), each(1, 1, 1, 0.99, 0.6), np.zeros(count))
    up, down, loose = each(0, 1, 1, 1, 1), each(0, 1), each(0, 1, 1, 1, 1, 1, 1)
    losses.eta_in[(down > 0) & (losses.eta_in > 1)] = 0.9
    u = (up * draw(count, 2) - down * draw(count, 2)) * (rng.random(count) < 0.7)
    u_lo = np.maximum(u - loose * draw(count, 3), np.where(down > 0, -np.inf, 0))
    u_hi = np.minimum(u + loose * draw(count, 3), np.where(up > 0, np.inf, 0))
    x, free = _levels(offsets, losses, _stored(losses, u)), each(0, 0.3, 0.9, 1)
    x_lo, x_hi = (
        np.where(rng.random(count) < free, s * np.inf, x + s * draw(count, 5)) for s in (-1, 1)
    )
    slots = Slots(step, *(size * bound for bound in (u_lo, u_hi, x_lo, x_hi)))
    wear = rng.choice([0, 0.1], devices)

    nodes = int(rng.choice([1, 2, 4, 12]))
    name = np.append(0, 1 + rng.permutation(nodes - 1))  # children may come before their parents
    parent, meters = np.full(nodes, -1), np.arange(nodes) == 0
    parent[name[1:]] = name[(rng.random(nodes - 1) ** 2 * np.arange(1, nodes)).astype(int)]
    places = np.arange(nodes)
    if nodes > 1 and rng.random() < 0.5:
        meters, places = parent == 0, places[1:]
    home = rng.choice(places, devices)
    homes, moves = np.repeat(home, counts), rng.random() < 0.15
    if moves:
        away = (each(0, 0, 1) > 0) & (step > horizon // 2)
        homes = np.where(away, np.repeat(rng.choice(places, devices), counts), homes)
    load = (_totals(parent, homes, step, horizon) @ (size * u)).reshape(nodes, horizon)
    limits = []
    for sign in (1, -1):
        room = unit * draw(load.shape, rng.choice([1, 4]))
        if kind == "tight":
            room *= rng.random(load.shape) < rng.choice([0, 0.5])
        if kind == "doubtful":
            room -= (rng.random(load.shape) < 0.1) * (sign > 0) * rng.choice([1, 5])
        most = np.where(rng.random(load.shape) < rng.choice([0, 0.3]), np.inf, sign * load + room)
        limits.append(
            [rng.choice([np.inf, own.max()]) if rng.random() < 0.4 else own for own in most]
        )
    limits[1] = [np.maximum(low, -np.asarray(high)) for high, low in zip(*limits, strict=True)]
    sides = (Limit.from_bounds([b if np.ndim(b) else float(b) for b in own]) for own in limits)
    tree = LimitTree(range(nodes), parent, home, *sides, meters, homes if moves else None)

    feasible = FeasibleSet(
        pooled(horizon, offsets, Slots(*map(np.copy, slots)), losses, wear), tree
    )
    objective = _objective(rng, draw, horizon, meters.sum(), load[0], unit)
    C, d = None, np.empty(0)
    if rng.random() < 0.15:
        C = sparse.csr_array(np.round(rng.normal(size=(3, horizon)), digits))
        d = C @ load[0] + unit * (draw(3) - (kind == "doubtful"))
    return Case(Problem(feasible, objective, C, d), offsets, slots, losses, wear, size, unit)


def _limit_rows(case: Case) -> tuple[sparse.csr_array, sparse.csr_array, np.ndarray]:
    """The nodes' totals by slot; and all limits and rows of C, as A u <= b."""
    problem, tree, horizon = (
        case.problem,
        case.problem.feasible.limits,
        case.problem.feasible.horizon,
    )
    totals = _totals(tree.parent, problem.feasible.slot_homes(), case.slots.step, horizon)
    most = [
        np.broadcast_to(side.of(g), horizon) for side in tree_sides(tree) for g in range(len(tree))
    ]
    coupling = [] if problem.C is None else [problem.C @ totals[:horizon]]
    A, b = sparse.vstack([totals, -totals, *coupling], "csr"), np.concatenate([*most, problem.d])
    return totals, A[np.isfinite(b)], b[np.isfinite(b)]


def tree_sides(tree: LimitTree) -> tuple[Limit, Limit]:
    return tree.imports, tree.exports


def peer_optimum(case: Case) -> float:
    """The least value over the devices' convex hulls: infinite if there is none, NaN if unknown.

    Variables are charge, discharge and level by slot, each in its device's size; then the root's
    profile, the meters' imports and a peak, in the case's unit.
    """
    problem, (_, u_lo, u_hi, x_lo, x_hi), losses = case.problem, case.slots, case.losses
    objective, tree, horizon = problem.objective, problem.feasible.limits, problem.feasible.horizon
    count, unit, cells = len(u_lo), case.unit, int(tree.meters.sum()) * horizon
    sizes = [count, count, count, horizon, cells, 1]
    every, diag = sparse.eye_array(sum(sizes), format="csr"), sparse.diags_array
    charge, discharge, level, profile, bought, peak = (
        every[stop - size : stop] for size, stop in zip(sizes, np.cumsum(sizes), strict=True)
    )
    net, (totals, A, b) = diag(case.size / unit) @ (charge - discharge), _limit_rows(case)
    keep = np.where(np.isin(np.arange(count), case.offsets), 0, losses.keep)
    stores = level - diag(keep) @ level[np.arange(count) - 1] - diag(losses.eta_in) @ charge
    equal = sparse.vstack(
        [stores + diag(1 / losses.eta_out) @ discharge, totals[:horizon] @ net - profile]
    )
    up, down = np.maximum(u_hi, 0) / case.size, np.maximum(-u_lo, 0) / case.size
    rows = [(A @ net, b / unit), (diag(down) @ charge + diag(up) @ discharge, up * down)]
    lo = np.r_[np.maximum(u_lo, 0), np.maximum(-u_hi, 0), x_lo] / np.tile(case.size, 3)
    lo = np.r_[lo, np.full(horizon, -np.inf), np.zeros(cells + 1)]
    hi = np.r_[up, down, x_hi / case.size, np.full(horizon + cells + 1, np.inf)]
    wear = objective.wear_weight * np.repeat(case.wear, np.diff(case.offsets)) * case.size / unit
    cost, by_step = wear @ discharge, peak[np.zeros(horizon, int)]
    if isinstance(objective, Tariff):
        metered, energy = totals[np.repeat(tree.meters, horizon)] @ net, objective.energy
        price, export = (
            np.broadcast_to(energy.price if p is None else p, (cells // horizon, horizon)).ravel()
            for p in (energy.price, energy.export_price)
        )
        cost = cost + export @ metered + (price - export) @ bought
        rows.append((metered - bought, np.zeros(cells)))
        for own in objective.charges:
            cost[-1] = own.rates.per_unit[0, 1]
            paid = np.full(horizon, own.rates.starts[0, 1] / unit)
            rows.append((diag(1 / own.hours) @ profile - by_step, paid))
    elif isinstance(objective, MinMax):
        factor, steps, cost[-1], lo[-1] = (
            objective.sign / objective.share,
            objective.steps,
            1,
            -np.inf,
        )
        rows.append(
            ((diag(factor) @ profile - by_step)[steps], (factor * objective.base)[steps] / unit)
        )
    A, b = sparse.vstack([row[0] for row in rows]), np.concatenate([row[1] for row in rows])
    tolerances = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
    for presolve in (True, False):  # presolve can misjudge a limit that is met exactly
        arrays = cost, A, b, equal, np.zeros(equal.shape[0]), np.c_[lo, hi]
        if (found := linprog(*arrays, options=tolerances | {"presolve": presolve})).status == 0:
            break
    if found.status != 0:
        return np.inf if found.status == 2 else np.nan
    if not problem.is_smooth:
        return unit * found.fun

    import clarabel

    money = unit**2 if isinstance(objective, Distance) else unit
    P = profile.T @ sparse.csr_array(objective.hessian) @ profile * (unit**2 / money)
    cost = (cost + objective.gradient(np.zeros(horizon)) @ profile) * (unit / money)
    hi[-cells - 1 :] = 1.0
    A = sparse.vstack([equal, A, every[hi < np.inf], -every[lo > -np.inf]])
    b = np.r_[np.zeros(equal.shape[0]), np.r_[b, hi[hi < np.inf], -lo[lo > -np.inf]] + 1e-11]
    cones = [clarabel.ZeroConeT(equal.shape[0]), clarabel.NonnegativeConeT(len(b) - equal.shape[0])]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-10, 1e-10
    settings.tol_feas = 1e-10
    P, A = sparse.csc_matrix(sparse.triu(P)), sparse.csc_matrix(A)
    solved = clarabel.DefaultSolver(P, cost, A, b, cones, settings).solve()
    constant = objective.value(np.zeros(horizon))
    return money * solved.obj_val + constant if str(solved.status) == "Solved" else np.nan


def check(seed: int) -> str:
    """What came of one problem: solved, impossible, handed over, or no peer. A fault raises."""
    case, options = random_case(seed), Options()
    best = peer_optimum(case)
    try:
        solution = interior_point(case.problem, options)
    except Infeasible:
        assert not np.isfinite(best), f"refused, but the optimum is {best}"
        return "impossible"
    if solution is None:
        return "handed over"
    assert best != np.inf, "solved, but it is impossible"
    u, (_, u_lo, u_hi, x_lo, x_hi) = by_slot(solution.dispatch), case.slots
    x, slack = _levels(case.offsets, case.losses, _stored(case.losses, u)), HOLDS * case.size
    assert ((u_lo - slack <= u) & (u <= u_hi + slack)).all(), "a power is out of bounds"
    assert ((x_lo - slack <= x) & (x <= x_hi + slack)).all(), "a level is out of bounds"
    relaxed, value = u, solution.value
    if solution.relaxed_schedules is not None:  # then a later stage fixes modes
        relaxed, value = solution.relaxed_schedules()[0], solution.bound
    else:
        assert relative_gap(value, solution.bound, solution.scale) <= 1e-6, "the gap is wide"
    _, A, b = _limit_rows(case)
    assert (A @ relaxed <= b + HOLDS * np.maximum(np.abs(b), case.unit)).all(), "a limit is broken"
    if np.isnan(best):
        return "no peer"
    scale = max(abs(best), case.unit ** (2 if isinstance(case.problem.objective, Distance) else 1))
    assert solution.bound <= best + 0.1 * AGREE * scale, f"the bound {solution.bound} > {best}"
    assert abs(value - best) <= AGREE * scale, f"the value is {value}, and the optimum {best}"
    return "solved"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", type=int, default=2400)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments, counts = parser.parse_args(), {kind: Counter() for kind in KINDS}
    for seed in range(arguments.first, arguments.first + arguments.problems):
        kind = list(KINDS)[seed % len(KINDS)]
        try:
            outcome = note = check(seed)
        except AssertionError as fault:
            outcome, note = "wrong", f"wrong: {fault}"
        counts[kind][outcome] += 1
        if outcome in ("wrong", "handed over"):
            print(f"Seed {seed} ({kind}): {note}", flush=True)
    outcomes = "solved", "impossible", "no peer", "handed over", "wrong"
    counts["all"] = sum(counts.values(), Counter())
    print(f"{'':14}", *(f"{outcome:>12}" for outcome in outcomes))
    for kind, own in counts.items():
        print(f"{kind:14}", *(f"{own[outcome]:12}" for outcome in outcomes))
    return int(counts["all"]["wrong"] > 0)


if __name__ == "__main__":
    sys.exit(main())
