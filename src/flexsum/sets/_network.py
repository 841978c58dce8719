"""The layout of a limited fleet, which all of its solves share."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from flexsum.kernels.flow import Graph, Groups, arrange, lay_out
from flexsum.sets._devices import Devices
from flexsum.sets._tree import Limit, Tree

_OPEN = Limit(-np.inf, np.inf)
BRANCHES = 8  # independent subtrees are repaired in at most this many batches


def _limit_arrays(tree: Tree, horizon: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The last three arrays of `Groups`, in which the whole fleet is one more group."""
    limits: list[float] = []
    limit_row: list[int] = []
    rows: list[np.ndarray] = []
    for limit in (*tree.limits, _OPEN):
        for side, bound in enumerate((limit.lower, limit.upper)):
            if isinstance(bound, np.ndarray):
                limits.append(bound.min() if side else bound.max())
                limit_row.append(len(rows))
                rows.append(bound)
            else:
                limits.append(bound)
                limit_row.append(-1)
    by_group = np.array(limits, float).reshape(-1, 2), np.array(limit_row).reshape(-1, 2)
    return *by_group, np.array(rows).reshape(len(rows), horizon)


class Network:
    """Steps of `devices` past the horizon stand for `extra` elements, after the lifted one."""

    def __init__(self, devices: Devices, tree: Tree, extra: int = 0) -> None:
        self.devices, self.tree, self.horizon = devices, tree, devices.horizon
        self.elements = elements = self.horizon + 1 + extra
        limits = _limit_arrays(tree, self.horizon)
        arranged = arrange(tree.parent, tree.home, devices.offsets, limits[0], elements)
        self.groups, (self.slots_before, nodes) = Groups(*arranged[:4], *limits), arranged[4:]
        # numpy asks the system for large pages, and numba does not.
        node, slots = np.empty((2, devices.slots + devices.size), np.uint32)
        rest = lay_out(devices.table, self.groups, elements, devices.longest, nodes, node, slots)
        self.graph = Graph(node, slots, *rest)

    def stages(self) -> list[list[tuple[int, int]]]:
        """Runs of groups. Those of one stage are independent of each other."""
        first, fork = self.groups.first, len(self.groups.first) - 1
        while fork > 0 and first[fork - 1] == 0:
            fork -= 1
        if fork == 0:
            return [[(0, len(first))]]
        ends = np.flatnonzero(self.groups.parent == fork) + 1
        even = np.linspace(0, self.slots_before[fork], BRANCHES + 1)[1:-1]
        cuts = {0, fork, *ends[np.searchsorted(self.slots_before[ends], even)].tolist()}
        return [list(pairwise(sorted(cuts))), [(fork, len(first))]]
