"""Dantzig-Wolfe column generation: the network's LP, with each fleet as a convex combination of
its best responses to the prices at its bus.

The LP stays warm in HiGHS. Below its own rows, each fleet has a coupling row for each step, which
equates its power with the combination, and a convexity row. Phase 1 minimises the slack in the
coupling rows, and adds responses until there is none or that is proven impossible. Phase 2
minimises the network's cost.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from flexsum._fleet import Fleet, feasible_set_of
from flexsum.common.arrays import Floats, Ints
from flexsum.common.deadline import Deadline
from flexsum.common.errors import Infeasible, Unsolved
from flexsum.common.words import describe_steps
from flexsum.sets import PriceSignal, Response, total
from flexsum.solvers import Options, oracle_of
from flexsum.solvers.lp import Matrices, Status, new_model

SMOOTHING = 0.8  # Wentges smoothing: the best prices' share in a round's second pricing
SLACK = 1e-8  # of a fleet's peak: less slack than this counts as none
PRIMAL_SIMPLEX = 4  # HiGHS's number for it. New columns leave the basis primal feasible.
GRACE_SECONDS = 0.5  # for a solve without which there is no dispatch at all, however late it is


class Coupling(NamedTuple):
    """A fleet, and the LP's variables for its power."""

    bus: str
    fleet: Fleet
    variables: Ints  # (T,), among the LP's columns
    megawatts: Floats  # (T,), for one unit of the fleet's energy in each step
    wear_weight: float  # how often the objective counts the fleet's wear


class NetworkPoint(NamedTuple):
    """A solution of the network's LP, whose value includes the fleets' wear."""

    value: float
    primal: Floats
    dual: Floats


class _FleetColumns:
    """One fleet's rows and columns. Its rows count power in units of `size`."""

    def __init__(self, coupling: Coupling, first_row: int) -> None:
        self.coupling, ones = coupling, np.ones(coupling.fleet.horizon)
        self.oracle = oracle_of(feasible_set_of(coupling.fleet))
        self.extremes = [self.oracle.respond(PriceSignal(sign * ones, 0.0)) for sign in (1, -1)]
        self.size = max(np.abs(r.profile * coupling.megawatts).max() for r in self.extremes) or 1.0
        self.rows = np.arange(first_row, first_row + len(ones) + 1, dtype=np.int32)
        self.responses: list[Response] = []
        self.columns: list[int] = []
        self.seen: set[tuple[bytes, float]] = set()

    def entries(self, response: Response) -> Floats:
        """A response's column, in this fleet's rows."""
        return np.append(-response.profile * self.coupling.megawatts / self.size, 1.0)

    def price(self, duals: Floats) -> Floats:
        """(T,), for one unit of the fleet's energy."""
        return duals[self.rows[:-1]] * self.coupling.megawatts / self.size


class NetworkMaster:
    """Its variables are the network's, then the slacks, then the responses' weights.

    ``weight`` is that of the true costs in the objective: 0 in phase 1, and 1 in phase 2.
    """

    def __init__(
        self, lp: Matrices, couplings: Sequence[Coupling], highs: Mapping[str, Any]
    ) -> None:
        self.lp, self.fleets, self.weight = lp, [], 0.0
        self.model = model = new_model(**{"simplex_strategy": PRIMAL_SIMPLEX, **highs})
        if "threads" in highs:  # HiGHS refuses to run on a pool of another size
            model.resetGlobalScheduler(True)
        model.addVars(len(lp.cost), lp.lo, lp.hi)
        self._add_rows(lp.A, lp.row_lo, lp.row_hi)
        for coupling in couplings:
            self.fleets.append(block := _FleetColumns(coupling, model.getNumRow()))
            steps = np.arange(coupling.fleet.horizon)
            entries = np.full(len(steps), 1 / block.size), (steps, coupling.variables)
            rhs = np.append(np.zeros(len(steps)), 1.0)
            self._add_rows(sparse.csr_array(entries, (len(rhs), len(lp.cost))), rhs, rhs)
        for block in self.fleets:
            for row in block.rows[:-1]:
                for sign in (1.0, -1.0):
                    model.addCol(1.0, 0.0, np.inf, 1, np.array([row]), np.array([sign]))
        self.slacks = np.arange(len(lp.cost), model.getNumCol(), dtype=np.int32)
        for block in self.fleets:
            for response in block.extremes:
                self._add(block, response)

    def _add_rows(self, A: sparse.csr_array, lo: Floats, hi: Floats) -> None:
        self.model.addRows(len(lo), lo, hi, A.nnz, A.indptr[:-1], A.indices, A.data)

    def _add(self, block: _FleetColumns, response: Response) -> bool:
        """Add a response as a column, and say whether it is new."""
        if (key := (response.profile.tobytes(), response.own_cost)) in block.seen:
            return False
        block.seen.add(key)
        block.responses.append(response)
        block.columns.append(self.model.getNumCol())
        entries = block.entries(response)
        used = np.abs(entries) > 1e-12
        cost = self.weight * block.coupling.wear_weight * response.own_cost
        self.model.addCol(cost, 0.0, np.inf, used.sum(), block.rows[used], entries[used])
        return True

    def _solve(self, deadline: Deadline, at_least: float) -> bool:
        """Solve until the deadline, or for ``at_least`` seconds. If time runs out, return False
        and keep the last solution."""
        # HiGHS holds its limit against the time of all its runs together.
        limit = self.model.getRunTime() + max(deadline.seconds_left, at_least)
        self.model.setOptionValue("time_limit", limit)
        self.model.run()
        if self.model.getModelStatus() not in (Status.kOptimal, Status.kTimeLimit):
            self.model.clearSolver()
            self.model.run()
        status = self.model.getModelStatus()
        if status == Status.kTimeLimit:
            return False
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
        return True

    def _price_out(self, duals: Floats) -> tuple[float, bool]:
        """What the fleets' best responses cost at these prices, and whether any is a gain."""
        paid, added = 0.0, False
        for block in self.fleets:
            price, own_weight = block.price(duals), self.weight * block.coupling.wear_weight
            response = block.oracle.respond(PriceSignal(price, own_weight))
            wear = own_weight * response.own_cost
            paid += float(price @ response.profile) + wear
            if wear < self.duals[block.rows] @ block.entries(response):
                added |= self._add(block, response)
        return paid, added

    def _generate(self, options: Options) -> float:
        """Add responses until the master's own prices prove it optimal. Returns the best bound.

        The network's part of the Lagrangian is concave in the prices, so between two prices it is
        at least the mix of its values there.
        """
        bound, centre, centre_part = -np.inf, np.empty(0), 0.0
        if not self._solve(options.deadline, GRACE_SECONDS):
            raise options.deadline.failure()
        while True:
            if not self.weight and self.value <= SLACK:
                return 0.0
            part = self.value - sum(self.duals[block.rows[-1]] for block in self.fleets)
            paid, added = self._price_out(self.duals)
            if (own_bound := part + paid) > bound:
                bound, centre, centre_part = own_bound, self.duals, part
            else:
                duals = SMOOTHING * centre + (1 - SMOOTHING) * self.duals
                part = SMOOTHING * centre_part + (1 - SMOOTHING) * part
                paid, more = self._price_out(duals)
                added |= more
                if part + paid > bound:
                    bound, centre, centre_part = part + paid, duals, part
            if self.weight:
                options.report(self.value, bound)
            # A fleet can be a speck in the network's cost, so its own bill is a measure too.
            closed = self.value - own_bound <= options.tolerance * min(abs(self.value), self.scale)
            if closed or not added or options.deadline.expired:
                return bound
            if not self._solve(options.deadline, 0.0):
                return bound

    @property
    def responses(self) -> list[Response]:
        """Each fleet's combination in the last solve."""
        mixes = []
        for block in self.fleets:
            weights = self.primal[[c for c in block.columns if c < len(self.primal)]].clip(0)
            pairs = zip(weights / weights.sum(), block.responses, strict=False)
            mixes.append(total([pair for pair in pairs if pair[0]], block.coupling.fleet.horizon))
        return mixes

    @property
    def scale(self) -> float:
        """What the fleets' energy is worth at the last prices, whatever its sign."""
        return sum(
            np.abs(self.duals[o.rows[:-1]] * self.primal[o.coupling.variables]).sum() / o.size
            for o in self.fleets
        )

    @property
    def point(self) -> NetworkPoint:
        lp = self.lp
        return NetworkPoint(self.value, self.primal[: len(lp.cost)], self.duals[: len(lp.row_lo)])

    def optimise(self, options: Options) -> float:
        """Run both phases, and return the proven bound."""
        proven = self._generate(options)
        if self.value > SLACK:
            raise self._infeasible() if proven > 0.1 * SLACK else options.deadline.failure()
        self.weight, model = 1.0, self.model
        used_slack = self._slack_values()
        model.changeColsBounds(len(used_slack), self.slacks, np.zeros(len(used_slack)), used_slack)
        costs = np.zeros(model.getNumCol())
        costs[: len(self.lp.cost)] = self.lp.cost
        for block in self.fleets:
            costs[block.columns] = [
                block.coupling.wear_weight * r.own_cost for r in block.responses
            ]
        model.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        return self._generate(options)

    def _slack_values(self) -> Floats:
        return self.primal[self.slacks].clip(0)

    def _infeasible(self) -> Infeasible:
        """The fleet with the most slack, and the steps in which more room would help it."""
        slacks = self._slack_values().reshape(len(self.fleets), -1, 2)
        worst = int(np.argmax(slacks.sum(axis=(1, 2)) * [block.size for block in self.fleets]))
        block, (given, taken) = self.fleets[worst], slacks[worst].sum(axis=0)
        sign, coupling = 1 if given >= taken else -1, block.coupling
        steps = np.flatnonzero(sign * self.duals[block.rows[:-1]] > 1e-6)
        fault = "supply what it must take" if sign > 0 else "absorb what it must give"
        return Infeasible(
            f"The network cannot serve the fleet on bus {coupling.bus!r}: in "
            f"{describe_steps(steps)} it cannot {fault}, or it needs more of the fleet than that "
            "can do. Add capacity, or a costly generator on that bus to see what is missing.",
            steps=steps,
            side="upper" if sign > 0 else "lower",
            group=coupling.bus,
        )

    def fix(self, responses: Sequence[Response], deadline: Deadline) -> bool:
        """Solve the network alone, around these profiles. False if time runs out.

        Without this solve the search was for nothing, so it may take as long as those before it.
        """
        for block, response in zip(self.fleets, responses, strict=True):
            columns, none = np.array(block.columns, np.int32), np.zeros(len(block.columns))
            self.model.changeColsBounds(len(columns), columns, none, none)
            block.seen.clear()
            self._add(block, response)
        return self._solve(deadline, max(self.model.getRunTime(), GRACE_SECONDS))
