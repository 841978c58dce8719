"""Tariffs in which export pays more than import costs.

In such a step a meter's bill is concave: the lesser of two lines. Either line lies above it, so
once it is chosen in which steps each meter imports, the problem is convex, and its value is no less
than the true bill. The choices come from these searches, until the gap is closed:

1. Dynamic programming, which is exact where each meter has one store and nothing ties them.
2. The convex-concave procedure: choose the lines that the last plan is on, and solve again. It
   starts from the chord over each meter's range, which lies below the bill and so gives a bound.
3. Block coordinate descent, in which one store after another makes its best choices.
4. A MILP, in small cases.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from flexsum.common.arrays import Floats, Mask
from flexsum.common.errors import Unsolved
from flexsum.sets import by_slot
from flexsum.solvers._options import Options
from flexsum.solvers._problem import Problem
from flexsum.solvers._solution import Solution, judged
from flexsum.solvers.stages._dynamic import DYNAMIC_SLOTS, Choices, Stores
from flexsum.solvers.stages._fixing import all_fixed, solve_fixed
from flexsum.solvers.stages._modes import GOOD_GAP, solve_with_modes
from flexsum.solvers.tariffs import EnergyCharge, Tariff

ROUNDS = 6  # of each local search
EXACT_CHOICES = 50  # up to here the search aims at the tolerance, and beyond at GOOD_GAP
MILP_CHOICES = 400  # up to here a MILP is tried
MILP_SLOTS = 2_000  # if there are no more slots than this


def solve_with_paid_export(problem: Problem, options: Options) -> Solution:
    """The best plan found under any tariff. Its value is the true bill."""
    tariff = problem.objective
    if not isinstance(tariff, Tariff) or tariff.energy.is_convex:
        return solve_with_modes(problem, options)
    search = _Search(problem, options)
    search.by_dynamic_programming()
    for improve in (search.by_convex_concave, search.by_descent, search.by_milp):
        if not search.is_done:
            improve()
    assert search.best is not None
    return judged(replace(search.best, bound=search.bound, feasible=problem.feasible), options)


class _Search:
    """The best plan so far, with its true value, and the best bound."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.report, self.options = problem, options.report, options.quiet()
        self.stores = Stores(problem)
        self.meters = meters = self.stores.meters
        self.concave = meters.export_price > meters.price
        self.best: Solution | None = None
        self.bound = -np.inf
        gap = GOOD_GAP if self.concave.sum() > EXACT_CHOICES else 0.0
        self.goal = options.quiet(max(options.tolerance, gap))

    @property
    def is_done(self) -> bool:
        best = self.best
        return best is not None and self.goal.should_stop(best.value, self.bound, best.scale)

    def _with_slopes(self, slope: Floats) -> Problem:
        """The convex problem in which the concave steps have one price each."""
        meters = self.meters
        prices = [np.where(self.concave, slope, own) for own in (meters.price, meters.export_price)]
        if all((rows == rows[0]).all() for rows in prices):
            prices = [rows[0] for rows in prices]
        tariff = replace(self.stores.tariff, energy=EnergyCharge(*prices))
        return replace(self.problem, objective=tariff)

    def _lines(self, importing: Mask) -> Floats:
        return np.where(importing, self.meters.price, self.meters.export_price)

    def _keep(self, plan: Solution, slope: Floats) -> tuple[float, Floats]:
        """Take a plan for these slopes if it is the best. Returns its true value and its totals."""
        load = self.meters.total(by_slot(plan.dispatch))
        value = plan.value + (self.meters.bill(load) - slope * load)[self.concave].sum()
        if self.best is None or value < self.best.value:
            self.best = replace(plan, value=value, vertices=None)
            self.report(value, self.bound)
        return value, load

    def _follow(self, choices: Choices) -> None:
        slope = self._lines(choices.importing)
        fixed = all_fixed(self.problem.feasible, choices.charging)
        plan = solve_fixed(self._with_slopes(slope), fixed, self.options)
        if plan is not None and plan.valid:
            self._keep(replace(plan, method=f"{plan.method}, then fixed modes"), slope)

    def _choose_lines(self, importing: Mask, rounds: int = ROUNDS) -> None:
        """The convex-concave procedure, from one choice of lines."""
        before = np.inf
        with suppress(Unsolved):  # the best plan so far stands
            for _ in range(rounds):
                if self.is_done:
                    break
                slope = self._lines(importing)
                plan = solve_with_modes(self._with_slopes(slope), self.options, quick=True)
                value, load = self._keep(plan, slope)
                if value >= before - self.options.tolerance * abs(value):
                    break
                before, importing = value, np.where(load == 0, ~importing, load > 0)

    def by_dynamic_programming(self) -> None:
        if (found := self.stores.each_alone(self.options)) is not None:
            choices, self.bound = found
            self._follow(choices)
            self._choose_lines(choices.importing)

    def by_convex_concave(self) -> None:
        meters, (least, most) = self.meters, self.meters.reach()
        chord, rise = self._lines(least >= 0), meters.bill(most) - meters.bill(least)
        np.divide(rise, most - least, out=chord, where=(least < 0) & (most > 0))
        try:
            plan = solve_with_modes(self._with_slopes(chord), self.options, quick=True)
        except Unsolved:
            if self.best is None:
                raise
            return
        offset = (meters.bill(least) - chord * least)[self.concave].sum()
        self.bound = max(self.bound, plan.bound + offset)
        _, load = self._keep(plan, chord)
        alternate = np.broadcast_to(np.arange(meters.shape[1]) % 2 == 0, load.shape)
        for importing in (load > 0, load >= 0, alternate, ~alternate):
            self._choose_lines(importing)

    def by_descent(self) -> None:
        for _ in range(ROUNDS if self.stores.owned.sum() <= DYNAMIC_SLOTS else 0):
            assert self.best is not None
            before = self.best
            choices = self.stores.in_turn(by_slot(before.dispatch), self.options)
            self._follow(choices)
            self._choose_lines(choices.importing, 1)
            if self.is_done or self.options.met(before.value, self.best.value, before.scale):
                break

    def by_milp(self) -> None:
        from flexsum.solvers.lp import Branching, Rebates, branch_and_bound

        assert self.best is not None
        meters, modes, (least, most) = self.meters, self.stores.modes, self.meters.reach()
        open_ = self.concave & (least < 0) & (most > 0)
        # Charging and discharging at once seldom pays unless a price is negative, and to allow it
        # leaves the bound a bound.
        negative = min(meters.price.min(), meters.export_price.min()) < 0
        chosen = modes.switched | modes.two_way & (negative or modes.two_way.sum() <= EXACT_CHOICES)
        if open_.sum() + chosen.sum() > MILP_CHOICES or len(chosen) > MILP_SLOTS:
            return
        number = np.where(open_.ravel(), np.cumsum(open_) - 1, -1)[meters.key]
        rate = meters.export_price - meters.price
        rebates = Rebates(number, rate[open_], least[open_], most[open_])
        energy, importing = by_slot(self.best.dispatch), least >= 0
        start = Branching(modes.charging(energy), meters.total(energy)[open_] > 0)
        convex = self._with_slopes(self._lines(importing))
        found, proven = branch_and_bound(convex, self.goal, chosen, rebates, start)
        if proven < np.inf:
            self.bound = max(self.bound, proven)
        if found is not None:
            importing[open_] = found.positive
            if (chosen == (modes.switched | modes.two_way)).all():
                self._follow(Choices(found.charging, importing))
            self._choose_lines(importing, 1)
