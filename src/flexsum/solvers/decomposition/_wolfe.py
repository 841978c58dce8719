"""Wolfe's minimum-norm-point method: fully corrective Frank-Wolfe for a distance.

It keeps at most T + 1 affinely independent vertices, which are the paper's decomposition.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import qr_delete, qr_insert, solve_triangular

from flexsum.common.errors import Unsolved
from flexsum.sets import PriceSignal
from flexsum.solvers._options import Options, Respond
from flexsum.solvers._problem import Distance
from flexsum.solvers.decomposition._dantzig_wolfe import Column, Mixture

NEAR = 1e-11  # a distance below this share of the set's size is rounding


class _Corral:
    """Wolfe's corral: points, weights, and a QR factorisation of the points, each led by a 1."""

    def __init__(self, column: Column, point: np.ndarray) -> None:
        self.columns, self.points, self.weights = [column], point[:, None], np.ones(1)
        self.Q, self.R = np.linalg.qr(np.append(1.0, point)[:, None])

    def add(self, column: Column, point: np.ndarray) -> bool:
        """False if the point lies in the affine hull of the others."""
        lifted, count = np.append(1.0, point), len(self.columns)
        if count == len(lifted):
            return False
        try:
            self.Q, self.R = qr_insert(self.Q, self.R, lifted, count, "col", 1e-14, False, False)
        except np.linalg.LinAlgError:
            return False
        self.columns.append(column)
        self.points, self.weights = (
            np.column_stack((self.points, point)),
            np.append(self.weights, 0),
        )
        return True

    def correct(self) -> None:
        """Move to the nearest point of the affine hull, dropping vertices that get in the way."""
        while True:
            count = len(self.columns)
            self.Q, self.R = self.Q[:, :count], self.R[:count]
            goal = solve_triangular(self.R, self.Q[0], check_finite=False)
            goal /= goal.sum()
            if (goal > 0).all():
                self.weights = goal
                return
            falling = np.flatnonzero(goal <= 0)
            reach = self.weights[falling] / np.maximum((self.weights - goal)[falling], 1e-300)
            drop = falling[np.argmin(reach)]
            moved = self.weights + reach.min() * (goal - self.weights)
            self.weights = np.maximum(np.delete(moved, drop), 0)
            self.points = np.delete(self.points, drop, axis=1)
            self.Q, self.R = qr_delete(self.Q, self.R, drop, 1, "col", check_finite=False)
            del self.columns[drop]

    def residual(self) -> np.ndarray:
        """The present point. Its part along the hull is rounding, and would mislead a price."""
        point = self.points @ self.weights
        lifted = np.append(-point @ point, point)
        return (lifted - self.Q @ (self.Q.T @ lifted))[1:]


def wolfe(respond: Respond, distance: Distance, options: Options) -> Mixture:
    """The profile nearest to a target. A tolerance of 0 goes on until rounding stops it."""
    target, stretch = distance.target, distance.share**-0.5

    def column_at(price: np.ndarray) -> Column:
        return Column(PriceSignal(price, 0.0), respond(PriceSignal(price, 0.0)))

    first = column_at(target.mean() - target)
    scale = distance.scale(first.response.profile)
    size = float(np.linalg.norm(target) + np.linalg.norm(first.response.profile)) or 1.0
    corral, bound, stalls = (
        _Corral(first, stretch * (first.response.profile - target) / size),
        0.0,
        0,
    )
    value = np.inf
    while stalls < 5:
        point = corral.points @ corral.weights
        value, before = size**2 * (point @ point), value
        stalls = stalls + 1 if value >= before else 0
        if point @ point <= NEAR**2:
            break
        price = corral.residual()
        options.work["iterations"] += 1
        try:
            column = column_at(stretch * price)
        except Unsolved:
            if options.deadline.expired:  # the mix so far still stands
                break
            raise
        vertex = stretch * (column.response.profile - target) / size
        if price @ vertex > 0:  # the set lies beyond a plane, and so does its nearest point
            bound = max(bound, size**2 * (price @ vertex) ** 2 / (price @ price))
        options.report(value, bound)
        if options.should_stop(value, bound, scale):
            break
        if price @ (point - vertex) <= 0 or not corral.add(column, vertex):
            break
        corral.correct()
    return Mixture(corral.columns, corral.weights, bound, np.empty(0), size, scale)
