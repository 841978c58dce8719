"""The `Oracle` of a fleet whose best response takes a solver.

That is a limit over devices that exchange repair cannot reach: lossy, compact or distributed ones.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from flexsum.sets import Fleet
from flexsum.sets._oracle import Chunk, Mix, PriceSignal, Response, mixed
from flexsum.solvers._budget import Budget
from flexsum.solvers._route import solve_convex
from flexsum.solvers._solve import solve
from flexsum.solvers._task import Bill, Outcome, Task

TIGHT = Budget(tolerance=1e-10)


def _task(signal: PriceSignal) -> Task:
    return Task(Bill(signal.price, own_weight=signal.own_weight))


@dataclass(frozen=True, eq=False)
class Solved:
    fleet: Fleet

    @property
    def horizon(self) -> int:
        return self.fleet.horizon

    @property
    def size(self) -> int:
        return self.fleet.size

    @property
    def exact(self) -> bool:
        return self.fleet.exact

    def respond(self, signal: PriceSignal) -> Response:
        outcome = solve_convex(self.fleet, _task(signal), TIGHT)
        return outcome.relaxed or Response(outcome.profile)

    def _plan(self, mix: Mix) -> Outcome:
        """Valid schedules for a mix. With losses, the mixed schedules might not be."""
        if len(mix) == 1:
            return solve(self.fleet, _task(mix[0][1]), TIGHT)
        profile = mixed(self, mix).profile
        return solve(self.fleet.limited(profile, profile), _task(PriceSignal(0 * profile)), TIGHT)

    def settle(self, mix: Mix) -> Response:
        if self.exact:
            return mixed(self, mix)
        plan = self._plan(mix)
        return Response(plan.profile, plan.own_cost)

    def chunks(self, mix: Mix, size: int) -> Iterator[Chunk]:
        return self._plan(mix).chunks(size)
