"""Steps, and tiers that get cheaper: branch and bound over the pieces of each billed quantity.

A node of the search holds each quantity within a range. Its convex problem charges the convex
envelope of the true cost over that range, so its optimum is a bound, and its plan is valid. Where a
range is one piece, the two costs agree.
"""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import count
from typing import NamedTuple

import numpy as np

from flexsum.common.arrays import Floats
from flexsum.common.errors import Infeasible, Unsolved
from flexsum.sets import ROOT, FeasibleSet, by_slot
from flexsum.solvers._methods import solve_convex
from flexsum.solvers._options import Options
from flexsum.solvers._problem import Problem
from flexsum.solvers._solution import Solution, judged
from flexsum.solvers.stages._meters import Meters
from flexsum.solvers.stages._modes import GOOD_GAP, relaxation
from flexsum.solvers.stages._paid_export import solve_with_paid_export
from flexsum.solvers.tariffs import (
    REACHED,
    UNDER,
    Charge,
    Corners,
    EnergyCharge,
    Rates,
    Tariff,
    hinges_of,
    lower_hull,
    steepened,
)

# The search ends after so many solves: a count, so that the answer is repeatable.
SOLVED_SLOTS, FEWEST_SOLVES, MOST_SOLVES = 5_000_000, 4, 200
STEEPER = 16, 2  # a step costs all of its rise as soon as it is passed, so the steepest does best
EXACT_SLOTS = 20_000  # up to here it aims at the tolerance, and beyond at GOOD_GAP
MOST_OPEN = 15  # quantities that the first plan leaves unsettled; with more, a search is in vain
TIGHTENED_PERIODS = 2  # each takes a solve


class _Node(NamedTuple):
    """A solved node. Its arrays are (Q,), over the quantities of all charges that are not convex.

    Attributes:
        bound: On the true cost of all plans within its ranges.
        number: Breaks ties.
        least: The lower ends of the ranges.
        most: The upper ends.
        found: The quantities of its plan.
        error: By how much their true cost is above the envelope.
    """

    bound: float
    number: int
    least: Floats
    most: Floats
    found: Floats
    error: Floats


def solve_with_steps(problem: Problem, options: Options) -> Solution:
    """The best plan found under any rates. Its value is the true bill."""
    tariff = problem.objective
    if not isinstance(tariff, Tariff) or tariff.has_convex_charges:
        return solve_with_paid_export(problem, options)
    search = _Search(problem, tariff, options)
    bound = search.run()
    return judged(replace(search.best, bound=bound), options)


def envelope_charges(problem: Problem) -> Problem:
    """The first convex problem that the search solves, as far as its charges go."""
    tariff = problem.objective
    if not isinstance(tariff, Tariff) or tariff.has_convex_charges:
        return problem
    search = _Search(problem, tariff, Options())
    return search.priced(search.envelopes(search.least, search.most), search.most)


def _reach(shard: FeasibleSet) -> tuple[Floats, Floats]:
    """(K, T) the least and the most at each meter."""
    return Meters(shard, EnergyCharge(np.zeros(shard.horizon))).reach()


def _fleet_reach(shard: FeasibleSet) -> Floats:
    return np.sum(_reach(shard), axis=1)


class _Search:
    """The best plan so far, and the widest range of each quantity, from `least` to `most`."""

    best: Solution

    def __init__(self, problem: Problem, tariff: Tariff, options: Options) -> None:
        self.problem, self.tariff, self.options = problem, tariff, options
        self.charges = [charge for charge in tariff.charges if not charge.rates.is_convex]
        feasible, self._numbers = problem.feasible, count()
        fleet = np.clip(np.sum(feasible.ask(_fleet_reach), axis=0), *feasible.limits.bounds(ROOT))
        meters = _reach(feasible) if problem.charges_each_meter else (None, None)
        self.least, self.most = (self._quantities(*own) for own in zip(fleet, meters, strict=True))
        self.most = np.maximum(self.most, self.least)
        self.shapes = [(len(c.nodes), len(c.rates.starts)) for c in self.charges]
        self.owners = [
            (charge.rates, period)
            for charge, (nodes, periods) in zip(self.charges, self.shapes, strict=True)
            for period in list(range(periods)) * nodes
        ]
        self._envelope = cache(
            lambda rates, period, *ends: lower_hull(rates.corners(period, *ends))
        )

    def _quantities(self, fleet: Floats, meters: Floats | None) -> Floats:
        """(Q,) for the fleet's (T,) profile, and the meters' (K, T) loads if these matter."""
        tree = self.problem.feasible.limits

        def loads(charge: Charge) -> Floats:
            if meters is None or tree.trunk[charge.nodes].all():
                return fleet[None]
            return meters[np.cumsum(tree.meters)[charge.nodes] - 1]

        return np.concatenate([c.quantities(loads(c)).ravel() for c in self.charges])

    def _by_charge(self, values: Floats) -> list[Floats]:
        parts = np.split(values, np.cumsum([k * p for k, p in self.shapes])[:-1])
        return [own.reshape(shape) for own, shape in zip(parts, self.shapes, strict=True)]

    def envelopes(self, least: Floats, most: Floats) -> list[Corners]:
        ranges = zip(self.owners, least.tolist(), most.tolist(), strict=True)
        return [self._envelope(*owner, low, high) for owner, low, high in ranges]

    def priced(self, costs: Sequence[Corners], most: Floats) -> Problem:
        """The problem with a convex cost for each quantity, which is held to `most`."""
        charges, first = list(self.tariff.charges), 0
        caps = self._by_charge(np.where(most < self.most, most, np.inf))
        for charge, cap in zip(self.charges, caps, strict=True):
            hinges = hinges_of(costs[first : first + cap.size], cap)
            charges[charges.index(charge)], first = replace(charge, hinges=hinges), first + cap.size
        return replace(self.problem, objective=replace(self.tariff, charges=tuple(charges)))

    def _found(self, plan: Solution) -> Floats:
        meters = None
        if self.problem.charges_each_meter:
            meters = self.problem.feasible.meter_loads(by_slot(plan.dispatch))
        return self._quantities(plan.profile, meters)

    def _raise_least(self) -> None:
        """Bound tightening: find how low each meter can bring its quantity, one period at a time.

        Without the limits above them the meters are independent, so one solve serves them all.
        """
        feasible, tree, first = self.problem.feasible, self.problem.feasible.limits, 0
        alone = relaxation(FeasibleSet(feasible.devices, tree.only(tree.nearest(tree.meters) >= 0)))
        free = Tariff.linear(np.zeros(feasible.horizon), 0.0)
        for charge, (nodes, periods) in zip(self.charges, self.shapes, strict=True):
            for period in range(periods * (nodes > 1 and periods <= TIGHTENED_PERIODS)):
                rates = Rates.of_tiers([0], (np.arange(periods) == period)[:, None], periods)
                lowest = Problem(alone, replace(free, charges=(replace(charge, rates=rates),)))
                with suppress(Infeasible, Unsolved):
                    plan = solve_convex(lowest, self.options.quiet(0.01 * UNDER))
                    own = slice(first + period, first + nodes * periods, periods)
                    # No meter is further from its own optimum than all are together.
                    least = self._found(plan)[own] - max(plan.value - plan.bound, 0)
                    self.least[own] = np.clip(least, self.least[own], self.most[own])
            first += nodes * periods

    def _solve(self, least: Floats, most: Floats, costs: Sequence[Corners] | None = None) -> _Node:
        """Solve a node, and keep its plan if that is the best."""
        problem = self.priced(costs or self.envelopes(least, most), most)
        plan = solve_with_paid_export(problem, self.options.quiet(0.5 * self.options.tolerance))
        number, found = next(self._numbers), self._found(plan)
        priced = [charge for charge in problem.charges if charge.hinges]
        errors = [
            (charge.rates.cost(own) - charge.convex_cost.cost(own)).ravel()
            for charge, own in zip(priced, self._by_charge(found), strict=True)
        ]
        error = np.concatenate(errors)
        if not number or plan.value + error.sum() < self.best.value:
            self.best = replace(plan, value=plan.value + error.sum(), vertices=None)
        return _Node(plan.bound, number, least, most, found, error)

    def _piece_around(self, found: Floats) -> tuple[Floats, Floats]:
        """(Q,) where the piece of each quantity begins, and where the next does."""
        begins, ends = [], []
        for charge, own in zip(self.charges, self._by_charge(found), strict=True):
            starts = np.pad(charge.rates.starts, ((0, 0), (0, 1)), constant_values=np.inf)
            period, piece = np.arange(len(starts)), charge.rates.piece(own)
            begins.append(starts[period, piece].ravel())
            ends.append(starts[period, piece + 1].ravel())
        return np.concatenate(begins), np.concatenate(ends)

    def _round_up(self, node: _Node) -> None:
        """Let every quantity of a plan use the whole of the piece that it is in."""
        begin, end = self._piece_around(node.found)
        most = np.clip(end * (1 - UNDER), node.found, np.maximum(self.most, node.found))
        self._solve(np.clip(begin, self.least, most), most)

    def _first_plans(self, root: _Node) -> None:
        """The envelope can be too flat to keep quantities down, so a steeper cost is tried too."""
        ranges = zip(self.owners, self.least.tolist(), self.most.tolist(), strict=True)
        corners = [rates.corners(period, *ends) for (rates, period), *ends in ranges]
        for factor in (None, *STEEPER):
            if self.options.should_stop(self.best.value, root.bound, self.best.scale):
                return
            with suppress(Infeasible, Unsolved):
                costs = factor and [steepened(own, factor) for own in corners]
                self._round_up(self._solve(self.least, self.most, costs) if costs else root)

    def _children(self, node: _Node) -> list[tuple[Floats, Floats]]:
        """Cut the range of the quantity that is furthest off, at an end of its piece."""
        begin, end = self._piece_around(node.found)
        cut = np.where(begin > node.least, begin, end)
        error = np.where((cut > node.least) & (cut <= node.most * (1 + REACHED)), node.error, 0.0)
        worst = int(error.argmax())
        if self.options.quiet(0.5 * self.options.tolerance).met(
            node.bound + error.sum(), node.bound, self.best.scale
        ):
            return []
        below, above = node.most.copy(), node.least.copy()
        below[worst] = max(cut[worst] * (1 - UNDER), node.least[worst])
        above[worst] = min(cut[worst], node.most[worst])
        return [(node.least, below), (above, node.most)]

    def run(self) -> float:
        """Search the node with the lowest bound first. Returns the bound that is proven."""
        feasible, options = self.problem.feasible, self.options
        slots = feasible.local.slots if feasible.is_local else SOLVED_SLOTS
        solves = min(max(SOLVED_SLOTS // max(slots, 1), FEWEST_SOLVES), MOST_SOLVES)
        goal = options.quiet(max(options.tolerance, GOOD_GAP * (slots > EXACT_SLOTS)))
        if self.problem.charges_each_meter and feasible.limits.slot_home is None:
            self._raise_least()
        open_, closed = [root := self._solve(self.least, self.most)], np.inf
        self._first_plans(root)
        if np.count_nonzero(root.error > 1e-3 * max(root.error.max(), 0)) > MOST_OPEN:
            solves = 0
        while open_ and solves > 0:
            options.report(self.best.value, min(closed, open_[0].bound))
            if goal.should_stop(self.best.value, open_[0].bound, self.best.scale):
                break
            node = heapq.heappop(open_)
            if not (children := self._children(node)):
                closed = min(closed, node.bound)
            for ranges in children:
                solves -= 1
                try:
                    child = self._solve(*ranges)
                    heapq.heappush(open_, child._replace(bound=max(child.bound, node.bound)))
                except Infeasible:
                    continue
                except Unsolved:
                    closed = min(closed, node.bound)
        return min(closed, self.best.value, *(node.bound for node in open_[:1]))
