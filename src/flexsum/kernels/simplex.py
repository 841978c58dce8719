"""The primal simplex method for a small dense LP that gains a column between solves.

It minimises cost.v where v >= 0 and v @ columns = rhs, from a feasible basis whose inverse it
keeps. The entering column is the one with the steepest edge.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flexsum.kernels._compile import inline, inner, kernel, vector

OPTIMAL, UNFINISHED, UNBOUNDED = range(3)
PIVOT = 1e-9  # the least size of a pivot
SLACK = 1e-12  # how far a value may fall below 0 for the sake of a larger pivot
GAIN = 2e-14  # a reduced cost counts from this share of the largest multiplier


class Basis(NamedTuple):
    members: np.ndarray
    inverse: np.ndarray
    values: np.ndarray
    duals: np.ndarray


@vector
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inline
def _add(total: np.ndarray, factor: float, a: np.ndarray) -> None:
    for i in range(len(a)):
        total[i] += factor * a[i]


@inner
def _refine(
    columns: np.ndarray, cost: np.ndarray, rhs: np.ndarray, basis: Basis, residual: np.ndarray
) -> None:
    """Correct the values and multipliers by what they miss, since the inverse drifts."""
    members, inverse, values, duals = basis
    for i in range(len(rhs)):
        residual[i] = rhs[i]
    for i, j in enumerate(members):
        _add(residual, -values[i], columns[j])
    for i, j in enumerate(members):
        values[i] += _dot(inverse[i], residual)
        _add(duals, cost[j] - _dot(duals, columns[j]), inverse[i])


@inner
def _leaving(values: np.ndarray, rates: np.ndarray) -> int:
    """Of the members that reach 0 about first, the one that falls fastest (Harris's rule)."""
    step, row, fastest = np.inf, -1, PIVOT
    for i, rate in enumerate(rates):
        if rate > PIVOT:
            step = min(step, (max(values[i], 0.0) + SLACK) / rate)
    for i, rate in enumerate(rates):
        if rate > fastest and values[i] <= step * rate:
            row, fastest = i, rate
    return row


@inner
def _pivot(basis: Basis, rates: np.ndarray, row: int, column: int) -> None:
    members, inverse, values, _ = basis
    step = max(values[row], 0.0) / rates[row]
    for i in range(len(rates)):
        inverse[row, i] /= rates[row]
    for i, rate in enumerate(rates):
        if rate != 0 and i != row:
            values[i] -= step * rate
            _add(inverse[i], -rate, inverse[row])
    members[row], values[row] = column, step


@kernel
def simplex(
    columns: np.ndarray,
    cost: np.ndarray,
    edges: np.ndarray,
    rhs: np.ndarray,
    members: np.ndarray,
    inverse: np.ndarray,
    values: np.ndarray,
    duals: np.ndarray,
    most: int,
) -> tuple[int, int]:
    """Pivot at most `most` times, in place. Returns the status and the number of pivots.

    `edges` holds each column's squared length in terms of the basis, or 0 if it is new.
    """
    basis, size = Basis(members, inverse, values, duals), len(rhs)
    rates, turn, reduced = np.empty(size), np.empty(size), np.empty(len(cost))
    for _ in range(2):
        _refine(columns, cost, rhs, basis, rates)
    least = GAIN
    for dual in duals:
        least = max(least, GAIN * abs(dual))
    for j in range(len(cost)):
        reduced[j] = cost[j] - _dot(duals, columns[j])
        if edges[j] == 0:
            edges[j] = 1.0
            for i in range(size):
                edges[j] += _dot(inverse[i], columns[j]) ** 2
    for pivots in range(most):
        for j in members:
            reduced[j] = 0.0
        entering, steepest = -1, 0.0
        for j in range(len(cost)):
            if reduced[j] < -least and reduced[j] ** 2 > steepest * edges[j]:
                entering, steepest = j, reduced[j] ** 2 / edges[j]
        if entering < 0:
            _refine(columns, cost, rhs, basis, rates)
            return OPTIMAL, pivots
        for i in range(size):
            rates[i], turn[i] = _dot(inverse[i], columns[entering]), 0.0
        row = _leaving(values, rates)
        if row < 0:
            return UNBOUNDED, pivots
        for i in range(size):
            _add(turn, rates[i], inverse[i])
        leaving, gain, length = members[row], reduced[entering], 1 + _dot(rates, rates)
        _pivot(basis, rates, row, entering)
        _add(duals, gain, inverse[row])
        for j in range(len(cost)):
            share = _dot(inverse[row], columns[j])
            if share != 0:
                reduced[j] -= gain * share
                edge = edges[j] - 2 * share * _dot(turn, columns[j]) + share**2 * length
                edges[j] = max(edge, 1 + share**2)
        edges[leaving] = max(length / rates[row] ** 2, 1.0)
    return UNFINISHED, most
