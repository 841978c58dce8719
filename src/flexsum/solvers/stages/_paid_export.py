"""Tariffs in which export pays more than import costs, by the convex-concave procedure.

In such a step a meter's bill is concave: the lesser of two lines. The chord over the meter's range
lies below it, and gives the bound. Either line lies above it, so choosing the line that the last
plan is on, and solving again, never costs more.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from flexsum.common.arrays import Floats
from flexsum.common.errors import Unsolved
from flexsum.kernels.greedy import envelope
from flexsum.sets import FeasibleSet, by_slot
from flexsum.solvers._options import Options
from flexsum.solvers._problem import Problem
from flexsum.solvers._solution import Solution, judged
from flexsum.solvers.stages._modes import solve_with_modes
from flexsum.solvers.tariffs import EnergyCharge, Tariff

ROUNDS = 6  # from each starting point


class _Meters:
    """Totals with a row for each meter, in the order of their nodes, and a column for each step."""

    def __init__(self, feasible: FeasibleSet) -> None:
        self.feasible, tree = feasible, feasible.limits
        self.nodes = np.flatnonzero(tree.meters)
        self.shape = len(self.nodes), feasible.horizon
        meter = np.searchsorted(self.nodes, tree.nearest(tree.meters))
        self.of_device = meter[tree.home]
        self.key = meter[feasible.slot_homes()] * feasible.horizon + feasible.local.steps()

    def total(self, energy: Floats) -> Floats:
        totals = np.bincount(self.key, energy, self.shape[0] * self.shape[1])
        return totals.reshape(self.shape).astype(float)

    def reach(self) -> tuple[Floats, Floats]:
        """The least and the most that the totals can be."""
        devices, tree = self.feasible.local, self.feasible.limits
        if tree.slot_home is None:
            members = (np.flatnonzero(self.of_device == m) for m in range(self.shape[0]))
            rows = np.array(
                [envelope(devices.table, own, devices.longest, devices.horizon) for own in members]
            )
            least, most = rows[:, 0], rows[:, 1]
        else:
            least, most = map(self.total, devices.spelt_out()[0][1:3])
        for meter, own in enumerate(self.nodes.tolist()):
            for node in np.flatnonzero(tree.trunk).tolist() if tree.trunk[own] else [own]:
                least[meter], most[meter] = (
                    np.clip(a[meter], *tree.bounds(node)) for a in (least, most)
                )
        return least, most


def solve_with_paid_export(problem: Problem, options: Options) -> Solution:
    """The best plan found under any tariff. Its value is the true bill."""
    tariff = problem.objective
    if not isinstance(tariff, Tariff) or tariff.energy.is_convex:
        return solve_with_modes(problem, options)
    price, export, meters = (
        tariff.energy.price,
        tariff.energy.export_price,
        _Meters(problem.feasible),
    )
    assert export is not None
    concave = export > price

    def true_bill(load: Floats) -> Floats:
        return load * np.where(load > 0, price, export)

    def solve_at(slope: Floats) -> tuple[Solution, Floats]:
        """The plan for these slopes in the concave steps, with its true value; and its totals."""
        prices = [np.where(concave, slope, own) for own in (price, export)]
        if (prices[0] == prices[0][0]).all():
            prices = [rows[0] for rows in prices]
        convex = replace(problem, objective=replace(tariff, energy=EnergyCharge(*prices)))
        plan = solve_with_modes(convex, options.quiet())
        load = meters.total(by_slot(plan.dispatch))
        value = plan.value + (true_bill(load) - slope * load)[:, concave].sum()
        return replace(plan, value=value, vertices=None), load

    least, most = meters.reach()
    chord = np.where(least >= 0, price, export)
    np.divide(
        true_bill(most) - true_bill(least), most - least, out=chord, where=(least < 0) & (most > 0)
    )
    best, load = solve_at(chord)
    bound = best.bound + (true_bill(least) - chord * least)[:, concave].sum()
    alternate = np.broadcast_to(np.arange(meters.shape[1]) % 2 == 0, load.shape)
    for importing in (load > 0, load >= 0, alternate, ~alternate):
        value = np.inf
        with suppress(Unsolved):  # the best plan so far stands
            for _ in range(ROUNDS):
                if options.should_stop(best.value, bound, best.scale):
                    break
                plan, load = solve_at(np.where(importing, price, export))
                if plan.value >= value - options.tolerance * abs(plan.value):
                    break
                best, value = min(best, plan, key=lambda solution: solution.value), plan.value
                importing = np.where(load == 0, ~importing, load > 0)
                options.report(best.value, bound)
    return judged(replace(best, bound=bound), options)
