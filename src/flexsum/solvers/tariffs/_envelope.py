"""Convex costs that stand in for rates which are not convex."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from flexsum.common.arrays import Floats
from flexsum.solvers.tariffs._rates import Hinges

Corners = Sequence[tuple[float, float]]
"""A piecewise linear cost: ascending quantities, each with its cost."""


def lower_hull(corners: Corners) -> Corners:
    """The convex envelope, by the monotone chain algorithm."""
    hull: list[tuple[float, float]] = []
    for x, y in corners:
        if hull and x <= hull[-1][0]:
            continue
        while len(hull) > 1:
            (a, at_a), (b, at_b) = hull[-2:]
            if (at_b - at_a) * (x - a) < (y - at_a) * (b - a):
                break
            hull.pop()
        hull.append((x, y))
    return hull


def steepened(corners: Corners, factor: float) -> Corners:
    """A convex cost that rises `factor` times as fast as from one piece's end to the next's."""
    found, slope = [corners[0]], 0.0
    for (a, at_a), (b, at_b) in pairwise([corners[0], *corners[1::2]]):
        if b > a:
            slope = max(slope, factor * (at_b - at_a) / (b - a))
            found.append((b, found[-1][1] + slope * (b - a)))
    return found


def hinges_of(
    costs: Sequence[Corners],
    cap: Floats,
) -> Hinges:
    """From the corners of one convex cost for each entry of `cap`."""
    shape = cap.shape
    width = max(max(map(len, costs)) - 1, 1)
    x, y = np.array([[*own, *[own[-1]] * (width + 1 - len(own))] for own in costs]).T.swapaxes(1, 2)
    slopes = np.divide(np.diff(y), np.diff(x), out=np.zeros(x[:, 1:].shape), where=np.diff(x) > 0)
    rises = np.diff(np.maximum.accumulate(np.maximum(slopes, 0), axis=1), prepend=0.0)
    # The first start is where the cost begins to rise, so that a flat piece needs no variable.
    first = np.minimum((rises > 0).argmax(axis=1)[:, None] + np.arange(width), width)
    starts, rises = (np.take_along_axis(a, first, 1) for a in (x, np.pad(rises, ((0, 0), (0, 1)))))
    by_hinge = (a.reshape(*shape, width) for a in (starts, rises))
    return Hinges(y[:, 0].reshape(shape), next(by_hinge), next(by_hinge), cap.reshape(shape))
