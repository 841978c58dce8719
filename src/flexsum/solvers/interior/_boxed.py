"""The standard form that the interior-point method solves, and a builder that scales into it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flexsum.common.arrays import Entries, Floats, Ints
from flexsum.kernels.interior import subtract_product, transposed_product

NO_ROW = -1
MARGIN = 0.1  # a bound that is only there to box a variable lies this share beyond its reach
PINNED = 1e-13  # bounds that differ by this share of their size are equal
# A feeder's flow stands for many devices, and with their weight in the barrier it would reach its
# bound too early. This power of a column's size saves a sixth of the iterations on large fleets.
WEIGHTING = 0.7


def margins(least: Floats, most: Floats) -> Floats:
    """How far outside their ranges to box some variables, so that the boxes never bind."""
    size = np.maximum(most - least, MARGIN * np.abs(most))
    return MARGIN * np.where(size > 0, size, size.max(initial=0) or 1.0)


class RowLabels(NamedTuple):
    """Where each row stands in the fleet, from which the order of elimination follows.

    Attributes:
        node: The node whose balance it is, or that it stands beside; -1 for a device's row.
        device: The device that it belongs to, or -1.
        step: The last step that it concerns.
        rank: Its place among the rows of one step, lowest first.
    """

    node: Ints
    device: Ints
    step: Ints
    rank: Ints


@dataclass(frozen=True, eq=False)
class BoxedProgram:
    """Minimise cost.x + curvature.x^2 / 2, where A x = rhs and 0 <= x <= 1, with R rows.

    Since every variable is bounded, any multipliers prove a bound. A spare row, number R, takes
    the entries that a column lacks.

    Attributes:
        ends: (n, 2) uint32, the rows of each column's first two entries.
        gains: (n, 2) their values. The largest in each row is 1 in size.
        further: The other entries, by ascending column.
        rhs: (R + 1,).
        cost: (n,) of mean size 1, in units of `money`.
        curvature: (n,), or empty for a linear programme.
        weight: (n,) of each variable in the barrier, 1 or more.
        row_unit: (R + 1,) what each row was divided by.
        money: What the objective was divided by.
        constant: What the objective, in money, adds to all this.
        labels: Of the R rows.
    """

    ends: np.ndarray
    gains: Floats
    further: Entries
    rhs: Floats
    cost: Floats
    curvature: Floats
    weight: Floats
    row_unit: Floats
    money: float
    constant: float
    labels: RowLabels

    def residual(self, x: Floats) -> Floats:
        """(R + 1,) rhs - A x."""
        residual, (row, column, value) = self.rhs.copy(), self.further
        subtract_product(self.ends, self.gains, x, residual)
        np.subtract.at(residual, row, value * x[column])
        return residual

    def transposed(self, y: Floats) -> Floats:
        """(n,) A' y."""
        product, (row, column, value) = np.empty(len(self.cost)), self.further
        transposed_product(self.ends, self.gains, y, product)
        np.add.at(product, column, value * y[row])
        return product

    def bound(self, y: Floats) -> float:
        """The lower bound that any multipliers (R + 1,) prove, in money."""
        reduced = self.cost - self.transposed(y)
        least = np.minimum(reduced, 0)
        if len(self.curvature):
            curved = self.curvature > 0
            slope, curvature = reduced[curved], self.curvature[curved]
            x = np.clip(-slope / curvature, 0, 1)
            least[curved] = (slope + 0.5 * curvature * x) * x
        return self.constant + self.money * float((self.rhs * y).sum() + least.sum())


class Variables(NamedTuple):
    """Some variables in their own units. Those that are not pinned are a run of columns."""

    lower: Floats
    upper: Floats
    free: Ints
    first: int

    @property
    def columns(self) -> slice:
        return slice(self.first, self.first + len(self.free))

    def values(self, x: Floats) -> Floats:
        """Their values at a point of the boxed programme. Bounds are met exactly."""
        values, own = self.lower.copy(), x[self.columns]
        values[self.free] = (1 - own) * values[self.free] + own * self.upper[self.free]
        return values


class ProgramBuilder:
    """Collects rows and variables. A row comes before the variables that have entries in it."""

    def __init__(self) -> None:
        self.constant = 0.0
        self._rhs = np.zeros(1)
        self._labels: list[list[np.ndarray]] = []
        self._ends: list[np.ndarray] = []
        self._gains: list[Floats] = []
        self._cost: list[Floats] = []
        self._curved: list[tuple[slice, Floats]] = []
        self._further: list[Entries] = []
        self._columns = 0

    def rows(
        self,
        step: Ints,
        rank: ArrayLike,
        node: ArrayLike = -1,
        device: ArrayLike = -1,
        rhs: ArrayLike = 0.0,
    ) -> Ints:
        """Add an equation for each of `step`, and return their numbers. See `RowLabels`."""
        first = len(self._rhs) - 1
        self._labels.append([np.broadcast_to(a, len(step)) for a in (node, device, step, rank)])
        self._rhs = np.concatenate((self._rhs[:-1], np.broadcast_to(rhs, len(step)), [0.0]))
        return first + np.arange(len(step))

    def variables(
        self,
        lower: Floats,
        upper: Floats,
        cost: ArrayLike,
        *ends: tuple[Ints, ArrayLike],
        more: Entries | None = None,
        curvature: Floats | None = None,
    ) -> Variables:
        """Add variables with finite bounds, each costing cost v + curvature v^2 / 2.

        Each of up to two `ends` gives every variable a row, or `NO_ROW`, and its entry there.
        The columns of `more` count from the first of these variables.
        """
        span, size = upper - lower, len(lower)
        free = np.flatnonzero(span > PINNED * np.abs(lower))
        shifted, span = np.flatnonzero(lower), span[free]
        added, base = Variables(lower, upper, free, self._columns), lower[shifted]
        cost = np.broadcast_to(np.asarray(cost, float), size)
        self.constant += float((cost[shifted] * base).sum())
        if curvature is not None:
            self.constant += 0.5 * float((curvature * lower**2).sum())
            self._curved.append((added.columns, curvature[free] * span**2))
            cost = cost + curvature * lower
        rows, gains = np.full((len(free), 2), NO_ROW, np.int32), np.zeros((len(free), 2))
        for side, (row, entry) in enumerate(ends):
            entry = np.broadcast_to(np.asarray(entry, float), size)
            np.subtract.at(self._rhs, row[shifted], entry[shifted] * base)
            rows[:, side], gains[:, side] = row[free], entry[free] * span
        if more is not None:
            np.subtract.at(self._rhs, more.row, more.value * lower[more.column])
            number = np.full(size, -1)
            number[free] = np.arange(len(free))
            kept = (number[more.column] >= 0) & (more.value != 0)
            row, column = more.row[kept], number[more.column[kept]]
            self._further.append(
                Entries(row, added.first + column, more.value[kept] * span[column])
            )
        self._ends.append(rows)
        self._gains.append(gains)
        self._cost.append(cost[free] * span)
        self._columns += len(free)
        return added

    def build(self) -> BoxedProgram:
        ends, gains = np.concatenate(self._ends), np.concatenate(self._gains)
        cost = np.concatenate(self._cost)
        spare = len(self._rhs) - 1
        missing = (ends == NO_ROW) | (gains == 0)
        ends[missing], gains[missing] = spare, 0.0
        further = Entries.joined(self._further)
        further = Entries(*(a[np.argsort(further.column, kind="stable")] for a in further))
        for side in range(2):  # as many columns as can be are arcs
            column, first = np.unique(further.column, return_index=True)
            first = first[vacant := ends[column, side] == spare]
            ends[column[vacant], side] = further.row[first]
            gains[column[vacant], side] = further.value[first]
            further = Entries(*(np.delete(a, first) for a in further))

        unit = np.zeros(spare + 1)
        np.maximum.at(unit, ends.ravel(), np.abs(gains.ravel()))
        np.maximum.at(unit, further.row, np.abs(further.value))
        unit[unit == 0] = unit.max() or 1.0
        size = np.maximum(np.abs(gains[:, 0]), np.abs(gains[:, 1]))
        weight = np.maximum(size * (len(size) / (size.sum() or 1.0)), 1.0) ** WEIGHTING
        gains /= unit[ends]
        rhs = np.append(self._rhs[:-1] / unit[:-1], 0.0)
        curvature = np.zeros(len(cost) if self._curved else 0)
        for columns, own in self._curved:
            curvature[columns] = own
        money = float(np.abs(cost).sum() + curvature.sum()) / max(len(cost), 1) or 1.0
        return BoxedProgram(
            ends.view(np.uint32),
            gains,
            further._replace(value=further.value / unit[further.row]),
            rhs,
            cost / money,
            curvature / money,
            weight,
            unit,
            money,
            self.constant,
            RowLabels(*map(np.concatenate, zip(*self._labels, strict=True))),
        )
