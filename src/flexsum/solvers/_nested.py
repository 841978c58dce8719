"""Any feasible set as an oracle, so that it can be one term of a larger problem."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flexsum.common.deadline import NEVER, Deadline
from flexsum.common.errors import Infeasible, Unsolved
from flexsum.sets import (
    Chunk,
    ExchangeOracle,
    FeasibleSet,
    Mix,
    Oracle,
    PriceSignal,
    Response,
    by_slot,
    mixed,
)
from flexsum.solvers._methods import solve_convex
from flexsum.solvers._options import Options
from flexsum.solvers._problem import Problem
from flexsum.solvers._solution import Solution
from flexsum.solvers.polymatroid import exchange_applies
from flexsum.solvers.stages import has_minimum, relaxation, solve_with_modes
from flexsum.solvers.tariffs import EnergyCharge, Tariff

TIGHT = 1e-10  # a response is taken for a bound, so its own gap must be no more than rounding


def oracle_of(feasible: FeasibleSet) -> Oracle:
    """The fastest oracle that keeps all of a set's limits and minima."""
    if not (
        feasible.limited or feasible.meter_prices or has_minimum(feasible) or feasible.side_rows
    ):
        return feasible.devices
    if exchange_applies(_at(feasible, PriceSignal(np.zeros(feasible.horizon)))):
        return ExchangeOracle(feasible.network, feasible.meter_prices)
    return SolverOracle(feasible)


def _at(feasible: FeasibleSet, signal: PriceSignal) -> Problem:
    """The problem whose optimum is the response to a signal."""
    price, weight = signal
    prices = [price + weight * own for own in feasible.meter_prices or ()] or [price]
    return Problem(feasible, Tariff(EnergyCharge(*prices), wear_weight=weight))


@dataclass(frozen=True, eq=False)
class SolverOracle:
    """Each response is a whole solve: for limits over lossy, compact or distributed devices."""

    feasible: FeasibleSet

    @property
    def horizon(self) -> int:
        return self.feasible.horizon

    @property
    def size(self) -> int:
        return self.feasible.devices.size

    @property
    def exact(self) -> bool:
        return self.feasible.exact

    def respond(self, signal: PriceSignal, deadline: Deadline = NEVER) -> Response:
        solution = solve_convex(_at(relaxation(self.feasible), signal), Options(TIGHT, deadline))
        if deadline.expired and solution.method not in ("sweep", "direct LP"):
            raise deadline.failure()  # the others may have stopped short of the optimum
        return self._with_bills(solution.relaxed or Response(solution.profile), solution)

    def _with_bills(self, response: Response, solution: Solution) -> Response:
        if self.feasible.meter_prices is None:
            return response
        relaxed = solution.relaxed_schedules if response is solution.relaxed else None
        loads = self.feasible.meter_loads(relaxed()[0] if relaxed else by_slot(solution.dispatch))
        bills = float((loads * np.where(loads > 0, *self.feasible.meter_prices)).sum())
        return Response(response.profile, response.own_cost + bills)

    def plan(self, mix: Mix) -> Solution:
        """Valid schedules for a mix. With losses or minima, the mixed schedules might not be."""
        if len(mix) == 1:
            return solve_with_modes(_at(self.feasible, mix[0][1]), Options(TIGHT))
        profile = mixed(self, mix).profile
        try:
            pinned = self.feasible.tightened(profile, profile)
            return solve_with_modes(_at(pinned, PriceSignal(0 * profile)), Options(TIGHT))
        except Infeasible as error:  # of this mix, which proves nothing about the whole
            raise Unsolved(
                "The plan that was found needs a device to charge below its minimum, or to charge "
                "and discharge at once. Widen a limit, or solve without compact or distributed "
                "parts."
            ) from error

    def realise(self, mix: Mix) -> Response:
        if self.exact:
            return mixed(self, mix)
        plan = self.plan(mix)
        return self._with_bills(Response(plan.profile, plan.own_cost), plan)

    def chunks(self, mix: Mix, size: int) -> Iterator[Chunk]:
        return self.plan(mix).dispatch.chunks(size)
