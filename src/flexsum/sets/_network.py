"""Lossless devices and their limits as a flow network, on which exchange repair works."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from flexsum.common.arrays import Floats, Ints
from flexsum.kernels.flow import Graph, Groups, arrange, lay_out
from flexsum.sets._devices import Devices
from flexsum.sets._limits import ROOT, LimitTree

BRANCHES = 8  # independent subtrees go to the threads in at most this many batches


def _children_first(tree: LimitTree) -> tuple[Ints, Ints, Ints]:
    """The nodes with a limit, or a meter below the root, so that each subtree is a run.

    Also the parent of each and the home of each device, as places in that order; -1 is none.
    """
    if len(tree) == 1:
        nodes = tree.limited.nonzero()[0]
        return nodes, nodes - 1, tree.home + (len(nodes) - 1)
    kept = tree.limited | tree.meters
    kept[ROOT] = tree.limited[ROOT]
    nearest = tree.nearest(kept)
    above, children = np.where(tree.parent < 0, -1, nearest[tree.parent]), dict[int, list[int]]()
    for node, parent in zip(np.flatnonzero(kept).tolist(), above[kept].tolist(), strict=True):
        children.setdefault(parent, []).append(node)
    order, pending = [], children.get(-1, [])
    while pending:
        order.append(pending.pop())
        pending += children.get(order[-1], ())
    nodes, place = np.array(order[::-1], np.int64), np.full(len(tree) + 1, -1)
    place[nodes] = np.arange(len(nodes))
    return nodes, place[above[nodes]], place[nearest][tree.home]


def _limit_arrays(tree: LimitTree, nodes: Ints, horizon: int) -> tuple[Floats, Ints, Floats]:
    """The last three arrays of `Groups`, in which the whole fleet is one more group."""
    limits, limit_row = np.empty((len(nodes) + 1, 2)), np.empty((len(nodes) + 1, 2), np.int64)
    limits[:-1, 0], limits[:-1, 1] = -tree.exports.constant[nodes], tree.imports.constant[nodes]
    limits[-1], limit_row[:] = (-np.inf, np.inf), -1
    rows: list[Floats] = []
    for side, (sign, limit) in enumerate(((-1, tree.exports), (1, tree.imports))):
        for group, node in enumerate(nodes.tolist() if limit.varying else ()):
            if node in limit.varying:
                limits[group, side], limit_row[group, side] = (
                    sign * limit.varying[node].min(),
                    len(rows),
                )
                rows.append(sign * limit.varying[node])
    return limits, limit_row, np.array(rows).reshape(len(rows), horizon)


class FlowNetwork:
    """The arrays that the flow kernels share. Their group g is the tree's node ``nodes[g]``.

    Slots of `devices` whose step is past the horizon stand for `extra` elements, such as
    shortfalls. These pass no limit, and are numbered after the lifted element.
    """

    def __init__(self, devices: Devices, tree: LimitTree, extra: int = 0) -> None:
        self.devices, self.tree, self.horizon = devices, tree, devices.horizon
        self.elements = elements = self.horizon + 1 + extra
        self.nodes, parent, home = _children_first(tree)
        limits = _limit_arrays(tree, self.nodes, self.horizon)
        arranged = arrange(parent, home, devices.offsets, limits[0], elements)
        self.groups, (self.slots_before, nodes) = Groups(*arranged[:4], *limits), arranged[4:]
        # numpy asks the system for large pages, and numba does not.
        node, slots = np.empty((2, devices.slots + devices.size), np.uint32)
        rest = lay_out(devices.table, self.groups, elements, devices.longest, nodes, node, slots)
        self.graph = Graph(node, slots, *rest)

    def batches(self) -> list[list[tuple[int, int]]]:
        """Runs of groups, in rounds. Those of one round can be repaired side by side."""
        first, fork = self.groups.first, len(self.groups.first) - 1
        while fork > 0 and first[fork - 1] == 0:
            fork -= 1
        if fork == 0:
            return [[(0, len(first))]]
        ends = np.flatnonzero(self.groups.parent == fork) + 1
        even = np.linspace(0, self.slots_before[fork], BRANCHES + 1)[1:-1]
        cuts = {0, fork, *ends[np.searchsorted(self.slots_before[ends], even)].tolist()}
        return [list(pairwise(sorted(cuts))), [(fork, len(first))]]
