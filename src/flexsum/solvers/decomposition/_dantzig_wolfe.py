"""Dantzig-Wolfe: mix the fleet's responses to prices until the coupling rows are met at least cost.

The master is one warm LP with a row for each row of the program. Hard rows are elastic, at a
penalty that rises until they hold. Every response gives a Lagrangian bound.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from flexsum.common.errors import Unsolved
from flexsum.sets import Mix, PriceSignal, Response, total
from flexsum.solvers._options import Options, Respond
from flexsum.solvers.decomposition._master import MasterLP
from flexsum.solvers.lp import FEASIBLE, Program

SMOOTHING = 0.8  # the best multipliers' share in the next price; the rest is the master's
PENALTIES = 10.0 ** np.arange(1, 10, 2)  # for each unit of violation, with costs scaled to 1
MOST_STALLS = 5  # masters in a row with the same multipliers, after which only rounding is left


class Column(NamedTuple):
    """An oracle's response, and the signal from which its schedules can be made again."""

    signal: PriceSignal
    response: Response


class Mixture(NamedTuple):
    """A convex combination of columns, and the bound that the rows' multipliers `duals` prove."""

    columns: Sequence[Column]
    weights: np.ndarray
    bound: float
    duals: np.ndarray
    size: float  # of a typical large cell
    scale: float  # of the objective

    @property
    def mix(self) -> Mix:
        return [(w, c.signal) for w, c in zip(self.weights, self.columns, strict=True) if w > 0]

    @property
    def response(self) -> Response:
        terms = [(w, c.response) for w, c in zip(self.weights, self.columns, strict=True) if w > 0]
        return total(terms, len(terms[0][1].profile))


class _RestrictedMaster:
    """The program over the columns found so far, scaled to about 1.

    Its variables are the rows' violations, the first column's weight, z, and the other weights.
    Columns count from the first, which keeps what they share out of the matrix.
    """

    def __init__(self, program: Program, columns: Sequence[Column], options: Options) -> None:
        self.program, self.options, self.origin = program, options, columns[0].response
        sizes = [np.abs(column.response.profile).max() for column in columns]
        rhs = program.rhs / program.norms
        # Responses that are only rounding are no measure for a past peak or a commitment.
        dust = 1e-6 * np.abs(rhs[~program.hard]).max(initial=0)
        self.size = max(*sizes, dust) or np.abs(rhs).max(initial=0) or 1.0
        prices = np.linalg.norm(program.cost) + np.linalg.norm(program.z_cost)
        own = program.own_weight * max(abs(column.response.own_cost) for column in columns)
        self.money = float(prices * self.size + own) or 1.0
        self.row_scale = program.norms * self.size
        self.base = program.cost @ self.origin.profile + program.own_weight * self.origin.own_cost
        self.base += program.constant
        room = (program.rhs - program.rows @ self.origin.profile) / self.row_scale
        self.lp, self.weight = MasterLP(np.append(room, 1.0)), 1.0
        self.columns: list[Column] = []
        self.costs: list[float] = []
        self.add(columns[0])
        row, variable, value = program.on_z
        for j, z_cost in enumerate(program.z_cost * self.size / self.money):
            entries = np.append(-1.0 * (program.soft == j), 0.0)
            entries[row[variable == j]] = value[variable == j]
            for sign in (1.0, -1.0) if program.z_lo[j] < 0 else (1.0,):
                self.lp.add(0.0, sign * entries)
                self.costs.append(sign * z_cost)
        self.second = len(room) + len(self.costs)
        for column in columns[1:]:
            self.add(column)

    def add(self, column: Column, only_if_better: bool = False) -> bool:
        program, (profile, own_cost) = self.program, column.response
        change, own = profile - self.origin.profile, own_cost - self.origin.own_cost
        cost = (program.cost @ change + program.own_weight * own) / self.money
        entries = np.concatenate((program.rows @ change / self.row_scale, (1.0,)))
        if only_if_better and self.weight * cost - self.row_duals @ entries >= -1e-13:
            return False
        self.lp.add(self.weight * cost, entries)
        self.columns.append(column)
        self.costs.append(cost)
        return True

    def aim(self, weight: float, penalty: float) -> None:
        """Minimise `weight` times the objective, and `penalty` times the violations."""
        # A soft row's violation only gives a first basis. It costs more than raising z.
        dearer = np.append(self.program.z_cost * self.size / self.money, 0.0)[self.program.soft]
        self.lp.set_costs(np.concatenate((penalty + dearer, weight * np.array(self.costs))))
        self.weight = weight

    def solve(self) -> bool:
        self.options.work["iterations"] += 1
        if (optimum := self.lp.solve(self.options.deadline)) is None:
            return False
        self.values, self.row_duals, cost = optimum
        self.violation = self.values[: len(self.row_scale)].max(initial=0)
        duals = self.row_duals[:-1] * -self.money / self.row_scale
        self.duals = self.program.dual_feasible(duals, self.weight)
        self.value = cost * self.money + self.weight * self.base
        return True

    def weights(self, values: np.ndarray) -> np.ndarray:
        """Those of all columns, in an optimum that may be older than some."""
        weights = np.append(values[len(self.row_scale)], values[self.second :])
        return np.pad(weights / weights.sum(), (0, len(self.columns) - len(weights)))

    @property
    def feasible(self) -> bool:
        return self.violation <= 0.1 * FEASIBLE


def _generate(
    master: _RestrictedMaster,
    respond: Respond,
    centre: np.ndarray,
    bound: float,
    done: Callable[[float], bool],
) -> tuple[np.ndarray, float]:
    """Add columns until `done(bound)` or none improves. Returns the best multipliers and bound."""
    stalls, before = 0, None
    while master.solve() and not done(bound) and stalls < MOST_STALLS:
        stalls, before = (
            stalls + 1 if before == master.duals.tobytes() else 0,
            master.duals.tobytes(),
        )
        for misses in range(1, 6):
            share = max(1 - misses * (1 - SMOOTHING), 0.0) if misses < 5 and not stalls else 0.0
            duals = share * centre + (1 - share) * master.duals
            try:
                proven, signal, response = master.program.lagrangian(respond, duals, master.weight)
            except Unsolved:
                if master.options.deadline.expired:  # the columns so far still stand
                    return centre, bound
                raise
            if proven > bound:
                centre, bound = duals, proven
            if master.add(Column(signal, response), only_if_better=True):
                break
            if share == 0 or done(bound):
                return centre, bound
    return centre, bound


def dantzig_wolfe(
    respond: Respond,
    program: Program,
    options: Options,
    columns: Sequence[Column] = (),
    duals: np.ndarray | None = None,
) -> Mixture:
    """Solve a program, warm-started if `columns` and `duals` are given."""
    none = np.zeros(len(program.rhs))
    centre = program.dual_feasible(none if duals is None else duals)
    bound, signal, response = program.lagrangian(respond, centre)
    columns = [*columns, Column(signal, response)]
    if len(columns) == 1:  # a second column tells the size of the set
        signal = PriceSignal(
            -signal.price if signal.price.any() else -np.ones(len(signal.price)), 0.0
        )
        columns.append(Column(signal, respond(signal)))
    master = _RestrictedMaster(program, columns, options)
    scale = max(program.scale(column.response.profile) for column in columns)
    scale = max(scale, program.own_weight * abs(response.own_cost))
    best: tuple[float, np.ndarray] | None = None
    aim = options.quiet(0.9 * options.tolerance)

    def note() -> None:
        nonlocal best
        if master.feasible and (best is None or master.weight):
            best = master.value if master.weight else np.inf, master.values

    def optimal(bound: float) -> bool:
        note()
        options.report(np.inf if best is None else best[0], bound)
        return aim.should_stop(master.value, bound, scale)

    def decided(proven: float) -> bool:
        note()
        tight = proven > FEASIBLE * master.money and proven >= (1 - 1e-6) * master.value
        return master.feasible or tight or options.deadline.expired

    for penalty in PENALTIES:
        master.aim(1.0, penalty)
        centre, bound = _generate(master, respond, centre, bound, optimal)
        if master.feasible or options.deadline.expired:
            break
        master.aim(0.0, 1.0)
        proof, proven = _generate(master, respond, none, 0.0, decided)
        if proven > 0.1 * FEASIBLE * master.money:
            raise program.refusal(respond, proof)
    if best is None:
        raise options.deadline.failure()
    return Mixture(master.columns, master.weights(best[1]), bound, centre, master.size, scale)
