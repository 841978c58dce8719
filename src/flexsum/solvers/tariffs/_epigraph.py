"""Convex, piecewise linear costs as rows of a linear programme."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flexsum.common.arrays import Entries, Floats, Ints

NO_HEAD = -1


class Epigraph(NamedTuple):
    """The least ``constant + z_cost @ z`` with ``loads @ u + on_z @ z - z[head] <= rhs``.

    There are R rows and Z variables z. In each row, u is the (T,) total of one node of the tree.
    No entry of `on_z` is negative, and no z depends on itself. So each z is the greatest of some
    sums of loads and other z, as a month's peak is of its days' peaks.

    Attributes:
        node: (R,).
        loads: By row and step.
        on_z: By row and variable.
        head: (R,) the z that each row holds up, or `NO_HEAD` for a row that is a constraint.
        rhs: (R,).
        z_cost: (Z,) not negative.
        z_lo: (Z,) the least of each z: 0, or minus infinity for one that is in no other's rows.
        constant: In money.
    """

    node: Ints
    loads: Entries
    on_z: Entries
    head: Ints
    rhs: Floats
    z_cost: Floats
    z_lo: Floats
    constant: float


def least_variables(
    excess: Floats, on_z: Entries, head: Ints, z_lo: Floats
) -> tuple[Floats, Floats]:
    """The least z, where `excess` (R,) is ``loads @ u - rhs``; and `excess` plus ``on_z @ z``."""
    z = np.append(z_lo, np.inf)  # the last stands for NO_HEAD
    np.maximum.at(z, head, excess)
    rows, entry_row = np.unique(on_z.row, return_inverse=True)
    total = excess.copy()
    while len(rows):
        before = z.copy()
        total[rows] = excess[rows] + np.bincount(entry_row, on_z.value * z[on_z.column])
        np.maximum.at(z, head[rows], total[rows])
        if not (z > before).any():
            break
    return z[:-1], total


class EpigraphBuilder:
    """Collects variables and rows. Arguments are broadcast together, and results have that shape.

    Variables should be energies, since the solvers scale them as they do the loads.
    """

    def __init__(self) -> None:
        self.constant = 0.0
        self._floor, self._cost = [np.empty(0)], [np.empty(0)]
        self._node, self._head = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
        self._rhs = [np.empty(0)]
        self._loads: list[Entries] = []
        self._on_z: list[Entries] = []
        self._variables = self._rows = 0

    def variables(self, floor: ArrayLike, cost: ArrayLike = 0.0) -> Ints:
        """Add variables, each the greatest of its rows and its `floor`. Returns their numbers."""
        floor, cost = np.broadcast_arrays(floor, cost)
        self._floor.append(floor.ravel())
        self._cost.append(cost.ravel())
        self._variables += floor.size
        return np.arange(self._variables - floor.size, self._variables).reshape(floor.shape)

    def rows(self, node: ArrayLike, head: ArrayLike, rhs: ArrayLike = 0.0) -> Ints:
        """Add rows, with no entries as yet. Returns their numbers."""
        node, head, rhs = np.broadcast_arrays(node, head, rhs)
        self._node.append(node.ravel())
        self._head.append(head.ravel())
        self._rhs.append(rhs.ravel())
        self._rows += rhs.size
        return np.arange(self._rows - rhs.size, self._rows).reshape(rhs.shape)

    def add_loads(self, row: ArrayLike, step: ArrayLike, value: ArrayLike = 1.0) -> None:
        self._loads.append(Entries(*map(np.ravel, np.broadcast_arrays(row, step, value))))

    def add_variables(self, row: ArrayLike, variable: ArrayLike, value: ArrayLike = 1.0) -> None:
        self._on_z.append(Entries(*map(np.ravel, np.broadcast_arrays(row, variable, value))))

    def build(self) -> Epigraph:
        """Each variable is counted from its floor, and one that has no rows is just that."""
        node, head = np.concatenate(self._node), np.concatenate(self._head)
        rhs = np.concatenate(self._rhs)
        floor, cost = np.concatenate(self._floor), np.concatenate(self._cost)
        shift, on_z = np.where(floor > -np.inf, floor, 0.0), Entries.joined(self._on_z)
        rhs += np.append(shift, 0.0)[head]
        np.subtract.at(rhs, on_z.row, on_z.value * shift[on_z.column])
        varies = np.bincount(head + 1, minlength=len(floor) + 1)[1:] > 0
        on_z = Entries(*(column[varies[on_z.column]] for column in on_z))
        constant = self.constant + float((cost * shift).sum())
        loads = Entries.joined(self._loads)
        return Epigraph(node, loads, on_z, head, rhs, cost, floor - shift, constant)
