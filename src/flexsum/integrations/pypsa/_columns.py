"""Column generation: the network's LP, with each fleet as a mix of its responses to bus prices.

The LP stays warm in HiGHS. Below its own rows, each fleet has one row a step that ties its power
to the mix, and one that makes the weights add up to 1. A first phase lets the ties slip, and adds
responses until they hold or are proven unable to.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from flexsum._fleet import Fleet, feasible_set_of
from flexsum.common.errors import Infeasible, Unsolved
from flexsum.common.words import describe_steps
from flexsum.sets import PriceSignal, Response, total
from flexsum.solvers import Options, oracle_of
from flexsum.solvers.lp import Matrices, Status, new_model

SMOOTHING = 0.8  # the best prices' share in the second quote of each round
SLIP = 1e-8  # of a fleet's peak: ties that slip by less than this hold
PRIMAL_SIMPLEX = 4


class Tie(NamedTuple):
    """A fleet, and the LP's variables for its power."""

    bus: str
    fleet: Fleet
    variables: np.ndarray
    megawatts: np.ndarray  # for one unit of the fleet's energy, in each step
    wear_weight: float


class Point(NamedTuple):
    """A solution of the network's LP, whose value includes the fleets' wear."""

    value: float
    primal: np.ndarray
    dual: np.ndarray


class _Offers:
    """One fleet's rows and columns. Its rows count power in units of `size`."""

    def __init__(self, tie: Tie, first_row: int) -> None:
        self.tie, ones = tie, np.ones(tie.fleet.horizon)
        self.extremes = [
            oracle_of(feasible_set_of(tie.fleet)).respond(PriceSignal(sign * ones, 0.0))
            for sign in (1, -1)
        ]
        self.size = max(np.abs(r.profile * tie.megawatts).max() for r in self.extremes) or 1.0
        self.rows = np.arange(first_row, first_row + len(ones) + 1, dtype=np.int32)
        self.responses: list[Response] = []
        self.columns: list[int] = []
        self.seen: set[tuple[bytes, float]] = set()

    def entries(self, response: Response) -> np.ndarray:
        return np.append(-response.profile * self.tie.megawatts / self.size, 1.0)

    def price(self, duals: np.ndarray) -> np.ndarray:
        return duals[self.rows[:-1]] * self.tie.megawatts / self.size


class Master:
    """Its variables are the network's, then the slips, then the responses' weights."""

    def __init__(self, lp: Matrices, ties: Sequence[Tie]) -> None:
        self.lp, self.fleets, self.weight = lp, [], 0.0
        self.model = model = new_model(simplex_strategy=PRIMAL_SIMPLEX)
        model.addVars(len(lp.cost), lp.lo, lp.hi)
        self._add_rows(lp.A, lp.row_lo, lp.row_hi)
        for tie in ties:
            self.fleets.append(offers := _Offers(tie, model.getNumRow()))
            steps = np.arange(tie.fleet.horizon)
            entries = np.full(len(steps), 1 / offers.size), (steps, tie.variables)
            rhs = np.append(np.zeros(len(steps)), 1.0)
            self._add_rows(sparse.csr_array(entries, (len(rhs), len(lp.cost))), rhs, rhs)
        for offers in self.fleets:
            for row in offers.rows[:-1]:
                for sign in (1.0, -1.0):
                    model.addCol(1.0, 0.0, np.inf, 1, np.array([row]), np.array([sign]))
        self.slips = np.arange(len(lp.cost), model.getNumCol(), dtype=np.int32)
        for offers in self.fleets:
            for response in offers.extremes:
                self._add(offers, response)

    def _add_rows(self, A: sparse.csr_array, lo: np.ndarray, hi: np.ndarray) -> None:
        self.model.addRows(len(lo), lo, hi, A.nnz, A.indptr[:-1], A.indices, A.data)

    def _add(self, offers: _Offers, response: Response) -> bool:
        if (key := (response.profile.tobytes(), response.own_cost)) in offers.seen:
            return False
        offers.seen.add(key)
        offers.responses.append(response)
        offers.columns.append(self.model.getNumCol())
        entries = offers.entries(response)
        used = np.abs(entries) > 1e-12
        cost = self.weight * offers.tie.wear_weight * response.own_cost
        self.model.addCol(cost, 0.0, np.inf, used.sum(), offers.rows[used], entries[used])
        return True

    def _solve(self) -> None:
        self.model.run()
        if self.model.getModelStatus() != Status.kOptimal:
            self.model.clearSolver()
            self.model.run()
        status = self.model.getModelStatus()
        if status == Status.kInfeasible and not self.weight:
            raise Infeasible(
                "The network has no solution, whatever the fleets draw. Look for the cause in the "
                "network alone."
            )
        if status != Status.kOptimal:
            outcome = self.model.modelStatusToString(status)
            raise Unsolved(f"HiGHS found no optimum of the network: {outcome}.")
        solution = self.model.getSolution()
        self.value = self.model.getObjectiveValue()
        self.primal, self.duals = np.array(solution.col_value), np.array(solution.row_dual)

    def _quote(self, duals: np.ndarray) -> tuple[float, bool]:
        """What the fleets' best responses cost at these prices, and whether any is a gain."""
        paid, added = 0.0, False
        for offers in self.fleets:
            price, own_weight = offers.price(duals), self.weight * offers.tie.wear_weight
            response = oracle_of(feasible_set_of(offers.tie.fleet)).respond(
                PriceSignal(price, own_weight)
            )
            wear = own_weight * response.own_cost
            paid += price @ response.profile + wear
            if wear < self.duals[offers.rows] @ offers.entries(response):
                added |= self._add(offers, response)
        return paid, added

    def _generate(self, options: Options) -> float:
        """Add responses until the master's own prices prove it optimal. Returns the best bound.

        The network's part of the Lagrangian is concave in the prices, so between two prices it is
        at least the mix of its values there.
        """
        bound, centre, centre_part = -np.inf, np.empty(0), 0.0
        while True:
            self._solve()
            if not self.weight and self.value <= SLIP:
                return 0.0
            part = self.value - sum(self.duals[offers.rows[-1]] for offers in self.fleets)
            paid, added = self._quote(self.duals)
            if (own_bound := part + paid) > bound:
                bound, centre, centre_part = own_bound, self.duals, part
            else:
                duals = SMOOTHING * centre + (1 - SMOOTHING) * self.duals
                part = SMOOTHING * centre_part + (1 - SMOOTHING) * part
                paid, more = self._quote(duals)
                added |= more
                if part + paid > bound:
                    bound, centre, centre_part = part + paid, duals, part
            if self.weight:
                options.report(self.value, bound)
            # A fleet can be a speck in the network's cost, so its own bill is a measure too.
            closed = self.value - own_bound <= options.tolerance * min(
                abs(self.value), self.turnover
            )
            if closed or not added or options.deadline.expired:
                return bound

    @property
    def responses(self) -> list[Response]:
        """Each fleet's mix in the last solve."""
        mixes = []
        for offers in self.fleets:
            weights = self.primal[[c for c in offers.columns if c < len(self.primal)]].clip(0)
            pairs = zip(weights / weights.sum(), offers.responses, strict=False)
            mixes.append(total([pair for pair in pairs if pair[0]], offers.tie.fleet.horizon))
        return mixes

    @property
    def turnover(self) -> float:
        """What the fleets' energy is worth at the last prices, whatever its sign."""
        return sum(
            np.abs(self.duals[o.rows[:-1]] * self.primal[o.tie.variables]).sum() / o.size
            for o in self.fleets
        )

    @property
    def point(self) -> Point:
        lp = self.lp
        return Point(self.value, self.primal[: len(lp.cost)], self.duals[: len(lp.row_lo)])

    def optimise(self, options: Options) -> float:
        """Run both phases, and return the proven bound."""
        proven = self._generate(options)
        if self.value > SLIP:
            raise self._refusal() if proven > 0.1 * SLIP else options.deadline.failure()
        self.weight, model = 1.0, self.model
        slipped = self._slipped()
        model.changeColsBounds(len(slipped), self.slips, np.zeros(len(slipped)), slipped)
        costs = np.zeros(model.getNumCol())
        costs[: len(self.lp.cost)] = self.lp.cost
        for offers in self.fleets:
            costs[offers.columns] = [offers.tie.wear_weight * r.own_cost for r in offers.responses]
        model.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        return self._generate(options)

    def _slipped(self) -> np.ndarray:
        return self.primal[self.slips].clip(0)

    def _refusal(self) -> Infeasible:
        """The fleet whose ties slip most, and the steps in which more room would help it."""
        slips = self._slipped().reshape(len(self.fleets), -1, 2)
        worst = int(np.argmax(slips.sum(axis=(1, 2)) * [offers.size for offers in self.fleets]))
        offers, (given, taken) = self.fleets[worst], slips[worst].sum(axis=0)
        sign, tie = 1 if given >= taken else -1, offers.tie
        steps = np.flatnonzero(sign * self.duals[offers.rows[:-1]] > 1e-6)
        fault = "supply what it must take" if sign > 0 else "absorb what it must give"
        return Infeasible(
            f"The network cannot serve the fleet on bus {tie.bus!r}: in {describe_steps(steps)} "
            f"it cannot {fault}, or it needs more of the fleet than that can do. Add capacity, or "
            "a costly generator on that bus to see what is missing.",
            steps=steps,
            side="upper" if sign > 0 else "lower",
            group=tie.bus,
        )

    def fix(self, responses: Sequence[Response]) -> None:
        """Solve the network alone, around these profiles."""
        for offers, response in zip(self.fleets, responses, strict=True):
            columns, none = np.array(offers.columns, np.int32), np.zeros(len(offers.columns))
            self.model.changeColsBounds(len(columns), columns, none, none)
            offers.seen.clear()
            self._add(offers, response)
        self._solve()
