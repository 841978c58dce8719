"""From a problem to a proven solution, or to a proof that there is none."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

import numpy as np

from flexsum.common.arrays import Floats, Mask
from flexsum.sets import OF_DEVICE
from flexsum.solvers._options import LOG, NEAR_ZERO, Options, relative_gap
from flexsum.solvers._problem import Problem
from flexsum.solvers._solution import ROUNDING, Solution
from flexsum.solvers.interior._crossover import held_columns, purified, to_vertex
from flexsum.solvers.interior._formulation import Formulation
from flexsum.solvers.interior._mehrotra import Iterate, PredictorCorrector
from flexsum.solvers.interior._ordering import lay_out
from flexsum.solvers.interior._stores import StoreArrays
from flexsum.solvers.interior._terms import cost_arrays, program_duals
from flexsum.solvers.lp import FEASIBLE, CellOracle, direct

NAME = "interior point"
MOST_ITERATIONS = 300  # the benchmark's fleets take under 60
STALLED = 12  # iterations in which neither the gap nor the residual falls by a tenth
NEARLY_FEASIBLE = 1e-7  # the share of the first residual below which the crossover can absorb it
ROWS_HOLD = 5e-11  # as a share of a row's largest entry; the audit allows 1e-9
TIGHTER = 0.01  # after a crossover that fails, the gap shrinks by this before the next
CROSSOVERS = 5
CROSSOVERS_WITH_SPARE = 2  # if there is an optimum already, which may have a trickle on ties
NEAR_BOUND = 1e-7  # beside a column that the crossover holds, a variable this near is dust
CLEAR_CONFLICT = 1e-6  # as a share of the largest multiplier: far above what rounding could give
DUSTS = 1e-5, 1e-7, 1e-9, 0.0
LEAST_SCALE = 1e-4  # of a variable's mean cost: at an optimum of 0, a smaller gap is rounding
NEGLIGIBLE = 0.3, 1e-2, 1e-4, 0.0  # shares of a certificate's largest weight, to leave out in turn


def interior_point(problem: Problem, options: Options) -> Solution | None:
    """Solve a problem to which the method applies. Where it stalls, it hands over.

    The first search lets a lossy slot charge and discharge at full power together, unless its
    price is negative. If that turns out to pay, the convex hull's rows are added: first in the
    steps concerned, then in all.
    """
    oracle, devices = CellOracle(problem), problem.feasible.local
    wear = problem.objective.wear_weight * devices.wear
    if (side := problem.feasible.side_rows) is not None:
        gains = problem.feasible.slot_gains()[side.level.column]
        side = replace(side, level=side.level._replace(value=side.level.value * gains))
    stores = StoreArrays(devices.offsets, *oracle.slots, wear, side)
    step, u_lo, u_hi, _, _ = stores.slots
    costs, solution = cost_arrays(problem), None
    hull = costs.price.min(axis=0) < 0
    for widest in (False, True, True):
        if not np.isfinite(u_hi - u_lo).all():
            break
        formulation = Formulation(stores, problem.feasible.limits, costs, hull[step])
        solution = _Search(oracle, stores, formulation, options).run()
        if solution is None or solution.relaxed_schedules is None or options.deadline.expired:
            break
        if solution.valid and options.met(solution.value, solution.bound, solution.scale):
            break
        outside = _outside_hull(stores, *solution.relaxed_schedules())
        if not outside.any():
            break
        hull[step[outside]] = True
        hull |= widest
    if solution is not None:
        return solution
    if options.deadline.expired:
        raise options.deadline.failure()
    LOG.debug("The interior-point method stalled, and hands over.")
    return direct(problem, options) if options.method == "interior-point" else None


def _outside_hull(stores: StoreArrays, energy: Floats, discharged: Floats) -> Mask:
    """(M,) the slots that charge and discharge for longer than they last."""
    up, down = stores.slots.u_hi, -stores.slots.u_lo
    used = (energy + discharged) * down + discharged * up
    return (up > 0) & (down > 0) & (used > (1 + FEASIBLE) * up * down)


class _Search:
    """The iterations on one formulation, with a crossover whenever they seem to be done."""

    def __init__(
        self, oracle: CellOracle, stores: StoreArrays, formulation: Formulation, options: Options
    ) -> None:
        self.oracle, self.formulation, self.options = oracle, formulation, options
        self.boxed, feasible = formulation.program, oracle.problem.feasible
        devices = stores.offsets, formulation.slot_node
        self.side = feasible.side_rows
        spans = self.side is not None and bool((self.side.node != OF_DEVICE).any())
        layouts = lay_out(self.boxed.labels, feasible.limits, *devices, feasible.horizon, spans)
        self.method = PredictorCorrector(self.boxed, layouts)

    def run(self) -> Solution | None:
        """The solution; or None if it stalls, or the deadline passes, before there is one."""
        options, boxed = self.options, self.boxed
        tolerance = max(options.tolerance, ROUNDING)
        near_zero = 0.1 * NEAR_ZERO * boxed.money * len(boxed.cost)
        wanted, crossovers, best, idle = np.inf, 0, np.full(2, np.inf), 0
        spare: Solution | None = None
        for iterate in islice(self.method.iterates(), MOST_ITERATIONS):
            options.work["iterations"] += 1
            self._refuse_if_impossible(iterate)
            progress = np.array([iterate.products, iterate.infeasibility])
            idle = 0 if (progress < 0.9 * best).any() else idle + 1
            best = best if idle else np.minimum(best, progress)
            feasible = iterate.infeasibility <= NEARLY_FEASIBLE
            if feasible:
                options.report(iterate.value, iterate.bound)
            if options.deadline.expired or idle >= STALLED:
                break
            enough = min(wanted, tolerance * max(abs(iterate.value), near_zero))
            if self.side is not None and not crossovers:  # no pivots follow to remove the dust
                enough *= TIGHTER
            if feasible and iterate.products <= enough:
                if (solution := self._finish(self._vertex(), tolerance)) is not None:
                    return solution
                wanted, crossovers = TIGHTER * iterate.products, crossovers + 1
                if spare is None and held_columns(boxed).any():
                    spare = self._finish(self._interior(), tolerance)
                if crossovers >= (CROSSOVERS if spare is None else CROSSOVERS_WITH_SPARE):
                    return spare
        tolerance = np.inf if options.deadline.expired else tolerance
        return (
            self._finish(self._vertex(), tolerance)
            or spare
            or self._finish(self._interior(), tolerance)
        )

    def _refuse_if_impossible(self, iterate: Iterate) -> None:
        """Raise with a Farkas certificate, if the multipliers are one. A sweep checks it."""
        if iterate.conflict <= 0 or iterate.infeasibility == 0:
            return
        y = self.method.multipliers()
        if iterate.conflict <= FEASIBLE * np.abs(y).max():
            return
        program, respond = self.oracle.program, self.oracle.asked(self.options)
        duals = program_duals(program, self.formulation.multipliers(y, 0.0), 0.0)
        weights = duals * program.norms
        for share in NEGLIGIBLE:
            kept = program.dual_feasible(duals * (weights > share * weights.max(initial=0)), 0.0)
            if program.lagrangian(respond, kept, 0.0)[0] > FEASIBLE * (kept @ np.abs(program.rhs)):
                raise program.refusal(respond, kept)
        # A sweep knows no side rows, but the programme's boxes are a proof of their own.
        if self.side is not None and iterate.conflict > CLEAR_CONFLICT * np.abs(y).max():
            raise self.oracle.side_refusal(self.formulation.side_duals(y))

    def _projected(self, x: Floats, dust: float) -> Floats:
        """x, moved so that the rows hold. What is within `dust` of a bound is put on it."""
        room = np.minimum(x, 1 - x)
        weight = np.where(room > dust, room, 0.0)
        return np.clip(self.method.project(np.where(weight > 0, x, np.round(x)), weight), 0, 1)

    def _holding(self, candidates: Iterable[Floats]) -> Floats | None:
        return next(
            (x for x in candidates if np.abs(self.boxed.residual(x)).max() <= ROWS_HOLD), None
        )

    def _vertex(self) -> Floats | None:
        """A point at which the rows hold and no dust is left, if the crossover finds one."""
        if self.side is not None:  # most columns are then no arcs
            return self._interior(DUSTS[:-1])
        cost = self.formulation.stores.tie_cost(self.boxed.cost)
        x = to_vertex(self.boxed, self.method.point(), cost)
        return self._holding(
            [self._projected(x, NEAR_BOUND), x] if held_columns(self.boxed).any() else [x]
        )

    def _interior(self, dusts: tuple[float, ...] = DUSTS) -> Floats | None:
        """The iterate, less its dust, with its ties settled among the slots that count alike."""
        x = self._holding(self._projected(self.method.point()[0], dust) for dust in dusts)
        if x is None:
            return None
        (network, own), stores, pure = self.formulation.network(), self.formulation.stores, x.copy()
        cost = own.tie_cost(network.cost)
        pure[stores.columns] = purified(network, x[stores.columns], cost, stores.movable())
        return self._holding([pure, x])

    def _finish(self, x: Floats | None, tolerance: float) -> Solution | None:
        """The solution at a point, if the relaxation's gap is within `tolerance`."""
        if x is None:
            return None
        oracle, y = self.oracle, self.method.multipliers()
        duals = program_duals(oracle.program, self.formulation.multipliers(y))
        schedules = self.formulation.stores.schedules(x)
        solution = oracle.solution(schedules, duals, NAME, self.options)
        value = solution.value
        if solution.relaxed_schedules is not None:
            value = oracle.program.value(oracle.total(*schedules))
        elif not solution.valid:
            return None
        # The sweep's bound is the tighter for a linear objective, and the programme's for others.
        bound = max(solution.bound, self.boxed.bound(y))
        if 0 < bound - value <= 1e-13 * self.boxed.money:  # rounding, at an optimum of 0
            bound = value
        scale = max(solution.scale, LEAST_SCALE * self.boxed.money * (not oracle.problem.is_smooth))
        # A relaxed point outside the convex hull may lie below the bound: the caller adds rows.
        known = min(bound, solution.value) if solution.valid else bound
        if relative_gap(max(value, known), bound, scale) > tolerance:
            return None
        if self.side is not None:
            conceded = self.side.conceded(self.formulation.side_duals(y))
            bound = max(solution.bound, bound - conceded)
        return replace(solution, bound=bound, scale=scale)
