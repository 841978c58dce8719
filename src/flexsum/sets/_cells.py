"""Cells: the totals in which limits and costs are linear."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from flexsum.common.arrays import Ints, Mask
from flexsum.sets._feasible import FeasibleSet
from flexsum.sets._limits import ROOT, LimitTree

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Cells:
    """A cell is the energy, in one step, of the devices at one node of the tree.

    Where all limits and meters are on the whole fleet, the cells are just the steps.

    Attributes:
        horizon: The number of steps, T.
        tree: The limits.
        node: The node of each cell.
        step: The step of each cell.
        of_slot: (M,) the cell of each slot, or None where the cells are the steps.
    """

    horizon: int
    tree: LimitTree
    node: Ints
    step: Ints
    of_slot: Ints | None = None

    @classmethod
    def of_steps(cls, horizon: int, tree: LimitTree) -> Cells:
        """For a tree whose limits and meters are all on its trunk."""
        innermost = np.setdiff1d(np.flatnonzero(tree.trunk), tree.parent[tree.trunk])
        return cls(horizon, tree, np.full(horizon, innermost), np.arange(horizon))

    @classmethod
    def of_nodes(cls, feasible: FeasibleSet) -> Cells:
        """Those that hold a slot, the root's, and those in which 0 would break a limit."""
        horizon, tree, steps = feasible.horizon, feasible.limits, feasible.local.steps()
        keys = [feasible.slot_homes() * horizon + steps, np.arange(horizon)]
        for limit in (tree.imports, tree.exports):
            for node in {*np.flatnonzero(limit.constant < 0).tolist(), *limit.varying}:
                binding = np.broadcast_to(limit.of(node) < 0, horizon)
                keys.append(node * horizon + np.flatnonzero(binding))
        found, cell = np.unique(np.concatenate(keys), return_inverse=True)
        return cls(horizon, tree, found // horizon, found % horizon, cell[: len(steps)])

    def totals(self, wanted: Mask) -> tuple[csr_array, Ints, Ints]:
        """A matrix from the cells to the totals of the `wanted` nodes, with all below them.

        Also the node and the step of each of its rows, which are sorted by node.
        """
        from scipy.sparse import csr_array  # it takes longer to import than most exact solves run

        cell, node, keys, cells = np.arange(len(self.step)), self.node, [], []
        while len(cell):
            hit = wanted[node]
            keys.append(node[hit] * self.horizon + self.step[cell[hit]])
            cells.append(cell[hit])
            cell, node = cell[node != ROOT], self.tree.parent[node[node != ROOT]]
        found, row = np.unique(np.concatenate(keys), return_inverse=True)
        entries = np.ones(len(row)), (row, np.concatenate(cells))
        matrix = csr_array(entries, shape=(len(found), len(self.step)))
        return matrix, found // self.horizon, found % self.horizon

    @cached_property
    def to_profile(self) -> csr_array:
        """The matrix from the cells to the fleet's (T,) profile."""
        return self.totals(np.arange(len(self.tree)) == ROOT)[0]
