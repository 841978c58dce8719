"""Fully corrective Frank-Wolfe, for a smooth convex objective with or without hard rows.

Each round minimises the objective over the responses found so far, by Newton's method. The
gradient there, with the rows' multipliers, is the next price, and its response proves a bound.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from flexsum.common.errors import Unsolved
from flexsum.sets import PriceSignal
from flexsum.solvers._options import Options, Respond
from flexsum.solvers._problem import Distance, Smooth
from flexsum.solvers.decomposition._active_set import mixing_qp
from flexsum.solvers.decomposition._dantzig_wolfe import Column, Mixture, dantzig_wolfe
from flexsum.solvers.lp import Program

DIFFERENCE = 1e-5  # the share of the way to a vertex over which curvature is measured
MOST_STALLS = 20  # rounds in a row without a gain, after which only rounding is left


class _Hull:
    """The objective and the rows, as functions of the weights of some columns."""

    def __init__(
        self, objective: Smooth | Distance, program: Program, columns: Sequence[Column], size: float
    ):
        self.objective, self.row_scale = objective, program.norms * size
        cells = np.column_stack([column.response.profile for column in columns])
        self.profiles = program.cells.to_profile @ cells
        self.own = objective.wear_weight * np.array(
            [column.response.own_cost for column in columns]
        )
        self.rows = (program.A @ cells - program.rhs[:, None]) / self.row_scale[:, None]

    def value(self, weights: np.ndarray) -> float:
        return self.objective.value(self.profiles @ weights) + float(self.own @ weights)

    def _curvature(self, u: np.ndarray, gradient: np.ndarray, ways: np.ndarray) -> np.ndarray:
        if isinstance(self.objective, Distance):
            return 2 * ways.T @ (ways / self.objective.share[:, None])
        if self.objective.hessian is not None:
            return ways.T @ (self.objective.hessian @ ways)
        turns = np.array(
            [self.objective.gradient(u + DIFFERENCE * way) - gradient for way in ways.T]
        )
        measured = turns @ ways / DIFFERENCE
        sizes, axes = np.linalg.eigh((measured + measured.T) / 2)
        return (axes * np.abs(sizes)) @ axes.T

    def _line_search(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Bisect on the slope, which stays accurate where differences of values are rounding."""
        u, way = self.profiles @ start, self.profiles @ (end - start)

        def rises(share: float) -> bool:
            return self.objective.gradient(u + share * way) @ way + self.own @ (end - start) > 0

        low, high = 0.0, 1.0
        if not rises(high):
            return end
        while high - low > 1e-3 * high > 1e-15:
            middle = (low + high) / 2
            low, high = (low, middle) if rises(middle) else (middle, high)
        return start + (high if low > 0.99 else low) * (end - start)

    def improve(self, weights: np.ndarray, enough: float) -> tuple[np.ndarray, np.ndarray]:
        """Newton steps, until one gains less than `enough`. Returns weights and multipliers."""
        quadratic = isinstance(self.objective, Distance) or self.objective.hessian is not None
        for _ in range(1 if quadratic else 8):
            u, over = self.profiles @ weights, self.rows @ weights
            gradient, ways = self.objective.gradient(u), self.profiles - u[:, None]
            slope = gradient @ ways + self.own - self.own @ weights
            curvature = self._curvature(u, gradient, ways)
            end, duals = mixing_qp(curvature, slope, self.rows - over[:, None], -over, weights)
            gain = slope @ (weights - end)
            weights = end if quadratic else self._line_search(weights, end)
            if gain <= enough:
                break
        return weights, duals / self.row_scale


def frank_wolfe(
    respond: Respond, program: Program, objective: Smooth | Distance, options: Options
) -> Mixture:
    """`program` holds the hard rows. Dantzig-Wolfe finds a first point that meets them."""
    start = dantzig_wolfe(respond, program, options.quiet(np.inf))
    columns, weights, to_profile = list(start.columns), start.weights, program.cells.to_profile
    hull = _Hull(objective, program, columns, start.size)
    u = hull.profiles @ weights
    scale = float(np.abs(objective.gradient(u)) @ np.abs(hull.profiles).max(axis=1))
    if isinstance(objective, Distance):
        scale = objective.scale(np.abs(hull.profiles).max(axis=1))
    bound, best_duals, value, stalls = objective.floor, np.zeros(len(program.rhs)), np.inf, 0
    enough, first_scale, far = np.inf, scale, hull.profiles.T[:2]
    while True:
        options.work["iterations"] += 1
        weights, duals = hull.improve(weights, enough)
        u, before, value = hull.profiles @ weights, value, hull.value(weights)
        gradient = objective.gradient(u)
        signal = PriceSignal(gradient @ to_profile + duals @ program.rows, objective.wear_weight)
        try:
            response = respond(signal)
        except Unsolved:
            if options.deadline.expired:  # the mix so far still stands
                return Mixture(columns, weights, bound, best_duals, start.size, scale)
            raise
        least = signal.price @ response.profile + objective.wear_weight * response.own_cost
        proven = objective.value(u) - gradient @ u + least - duals @ program.rhs
        gained = max(before - value, proven - bound) > 1e-6 * (value - max(bound, proven))
        stalls = 0 if gained else stalls + 1
        if proven > bound:
            bound, best_duals = proven, duals
        if isinstance(
            objective, Smooth
        ):  # steep objectives start with a scale that is far too large
            rise = max(objective.value(u + 0.1 * (point - u)) for point in far) - objective.value(u)
            scale = min(first_scale, max(np.abs(gradient).sum() * start.size, rise, abs(value)))
        options.report(value, bound)
        if options.should_stop(value, bound, scale) or stalls > MOST_STALLS:
            return Mixture(columns, weights, bound, best_duals, start.size, scale)
        # While the value stalls, idle columns may be what settles the multipliers.
        kept = np.flatnonzero((weights > 0) | (before - value <= 1e-9 * (value - bound)))
        columns = [*(columns[j] for j in kept), Column(signal, response)]
        weights, enough = np.append(weights[kept], 0), 1e-3 * (value - proven)
        hull = _Hull(objective, program, columns, start.size)
