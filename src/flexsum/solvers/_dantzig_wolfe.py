"""Dantzig-Wolfe: mix the fleet's responses to prices until the coupling rows are met at least cost.

The master is one warm LP with a row for each row of the program. Hard rows are elastic, at a
penalty that rises until they hold. Every response gives a Lagrangian bound.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from flexsum.sets._source import Mix, Quote, Response, total
from flexsum.solvers._backends import Status, new_model
from flexsum.solvers._budget import Budget
from flexsum.solvers._program import FEASIBLE, Program, Respond

SMOOTHING = 0.8  # the best multipliers' share in the next price; the rest is the master's
PENALTIES = 10.0 ** np.arange(1, 10, 2)
PRIMAL_SIMPLEX = 4
MOST_STALLS = 5


class Column(NamedTuple):
    quote: Quote
    response: Response


class Mixture(NamedTuple):
    """A convex combination of columns."""

    columns: Sequence[Column]
    weights: np.ndarray
    bound: float
    duals: np.ndarray
    size: float  # of a typical large cell
    scale: float  # of the objective

    @property
    def mix(self) -> Mix:
        return [(w, c.quote) for w, c in zip(self.weights, self.columns, strict=True) if w > 0]

    @property
    def response(self) -> Response:
        terms = [(w, c.response) for w, c in zip(self.weights, self.columns, strict=True) if w > 0]
        return total(terms, len(terms[0][1].profile))


class _Master:
    """Its variables are z, then the hard rows' violations, then the columns' weights."""

    def __init__(self, program: Program, columns: Sequence[Column]) -> None:
        self.program, self.origin = program, columns[0].response
        sizes = [np.abs(column.response.profile).max() for column in columns]
        self.size = max(sizes) or np.abs(program.rhs / program.norms).max(initial=0) or 1.0
        prices = np.linalg.norm(program.cost) + np.linalg.norm(program.z_cost)
        own = program.own_weight * max(abs(column.response.own_cost) for column in columns)
        self.money = float(prices * self.size + own) or 1.0
        self.row_scale = program.norms * self.size
        dense = program.A.nnz * 10 > np.prod(program.A.shape)
        self.A = program.A.toarray() if dense else program.A

        self.model = new_model(presolve="off", simplex_strategy=PRIMAL_SIMPLEX)
        rows, none = len(program.rhs), np.empty(0, np.int32)
        upper = np.append((program.rhs - self.A @ self.origin.profile) / self.row_scale, 1.0)
        lower = np.append(np.full(rows, -np.inf), 1.0)
        self.model.addRows(rows + 1, lower, upper, 0, none, none, np.empty(0))
        for j, z_lo in enumerate(program.z_lo):
            own_rows = np.flatnonzero(program.soft == j)
            self._add(0.0, z_lo / self.size, own_rows, -np.ones(len(own_rows)))
        for row in np.flatnonzero(program.hard):
            self._add(0.0, 0.0, np.array([row]), -np.ones(1))
        self.first = len(program.z_lo) + int(program.hard.sum())
        self.columns: list[Column] = []
        self.costs: list[float] = []
        self.weight = 1.0
        for column in columns:
            self.add(column)

    def _add(self, cost: float, lower: float, rows: np.ndarray, values: np.ndarray) -> None:
        self.model.addCol(cost, lower, np.inf, len(rows), rows.astype(np.int32), values)

    def _entries(self, response: Response) -> tuple[float, np.ndarray]:
        """Columns count from the first, which keeps what they share out of the matrix."""
        change = response.profile - self.origin.profile
        own = self.program.own_weight * (response.own_cost - self.origin.own_cost)
        entries = np.append(self.A @ change / self.row_scale, 1.0)
        return (self.program.cost @ change + own) / self.money, entries

    def add(self, column: Column) -> None:
        cost, entries = self._entries(column.response)
        rows = np.flatnonzero(np.abs(entries) > 1e-12)
        self._add(self.weight * cost, 0.0, rows, entries[rows])
        self.columns.append(column)
        self.costs.append(cost)

    def improves(self, response: Response) -> bool:
        cost, entries = self._entries(response)
        return bool(self.weight * cost - self.row_duals @ entries < -1e-13)

    def aim(self, weight: float, penalty: float) -> None:
        """Minimise `weight` times the objective, and `penalty` times the violations."""
        self.weight, z_cost = weight, self.program.z_cost * self.size / self.money
        penalties = np.full(self.first - len(z_cost), penalty)
        costs = np.concatenate((weight * z_cost, penalties, weight * np.array(self.costs)))
        self.model.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)

    def solve(self) -> bool:
        self.model.run()
        if self.model.getModelStatus() != Status.kOptimal:
            self.model.clearSolver()
            self.model.run()
            if self.model.getModelStatus() != Status.kOptimal:
                return False
        solution, program = self.model.getSolution(), self.program
        values, self.row_duals = np.array(solution.col_value), np.array(solution.row_dual)
        self.violation = values[len(program.z_lo) : self.first].max(initial=0)
        self.weights = np.maximum(values[self.first :], 0)
        self.weights /= self.weights.sum()
        duals = -self.row_duals[:-1] * self.money / self.row_scale
        self.duals = program.dual_feasible(duals, self.weight)
        origin = program.cost @ self.origin.profile + program.own_weight * self.origin.own_cost
        self.value = self.model.getObjectiveValue() * self.money + self.weight * origin
        return True

    @property
    def feasible(self) -> bool:
        return self.violation <= 0.1 * FEASIBLE


def _generate(
    master: _Master,
    respond: Respond,
    centre: np.ndarray,
    bound: float,
    done: Callable[[float], bool],
) -> tuple[np.ndarray, float]:
    """Add columns until `done(bound)` or none improves. Returns the best multipliers and bound."""
    stalls, before = 0, np.empty(0)
    while master.solve() and not done(bound) and stalls < MOST_STALLS:
        stalls, before = stalls + 1 if np.array_equal(before, master.duals) else 0, master.duals
        for misses in range(1, 6):
            share = max(1 - misses * (1 - SMOOTHING), 0.0) if misses < 5 and not stalls else 0.0
            duals = share * centre + (1 - share) * master.duals
            proven, quote, response = master.program.lagrangian(respond, duals, master.weight)
            if proven > bound:
                centre, bound = duals, proven
            if master.improves(response):
                master.add(Column(quote, response))
                break
            if share == 0 or done(bound):
                return centre, bound
    return centre, bound


def dantzig_wolfe(
    respond: Respond,
    program: Program,
    budget: Budget,
    columns: Sequence[Column] = (),
    duals: np.ndarray | None = None,
) -> Mixture:
    """Solve a program, warm-started if `columns` and `duals` are given."""
    none = np.zeros(len(program.rhs))
    centre = program.dual_feasible(none if duals is None else duals)
    bound, quote, response = program.lagrangian(respond, centre)
    columns = [*columns, Column(quote, response)]
    if len(columns) == 1:  # a second column tells the size of the set
        quote = Quote(-quote.price if quote.price.any() else -np.ones(len(quote.price)), 0.0)
        columns.append(Column(quote, respond(quote)))
    master = _Master(program, columns)
    scale = max(program.scale(column.response.profile) for column in columns)
    scale = max(scale, program.own_weight * abs(response.own_cost))
    best: tuple[float, np.ndarray] | None = None
    aim = budget.quiet(0.9 * budget.tolerance)

    def note() -> None:
        nonlocal best
        if master.feasible and (best is None or master.weight):
            best = master.value if master.weight else np.inf, master.weights

    def optimal(bound: float) -> bool:
        note()
        budget.report(np.inf if best is None else best[0], bound)
        return aim.met(master.value, bound, scale) or budget.expired

    def decided(proven: float) -> bool:
        note()
        tight = proven > FEASIBLE * master.money and proven >= (1 - 1e-6) * master.value
        return master.feasible or tight or budget.expired

    for penalty in PENALTIES:
        master.aim(1.0, penalty)
        centre, bound = _generate(master, respond, centre, bound, optimal)
        if master.feasible or budget.expired:
            break
        master.aim(0.0, 1.0)
        proof, proven = _generate(master, respond, none, 0.0, decided)
        if proven > 0.1 * FEASIBLE * master.money:
            raise program.refusal(respond, proof)
    if best is None:
        raise budget.failure()
    weights = np.pad(best[1], (0, len(master.columns) - len(best[1])))
    return Mixture(master.columns, weights, bound, centre, master.size, scale)
