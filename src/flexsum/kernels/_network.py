"""A tree of limits and its lossless devices, laid out as a flow network.

An *element* is a step, the paper's lifted element, or a shortfall. A *node* is one group's total
in one element; it exists only if something is present there. Groups are numbered children first,
and the last is the whole fleet, which has a node for every element and no limit.

Each device is a chain of slots that ends in a slot for the lifted element, so every change is an
exchange between two slots of one chain.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flexsum.kernels._compile import inline, kernel, signed
from flexsum.kernels._stock import new_stock
from flexsum.kernels._sweep import sweep
from flexsum.kernels._table import Table, new_slots, unpack


class Groups(NamedTuple):
    """The tree. A limit is constant, or else a row of `rows`."""

    parent: np.ndarray
    first: np.ndarray  # the first group of each subtree
    members: np.ndarray  # devices, sorted by group
    member_start: np.ndarray
    limits: np.ndarray  # (G, 2) lower and upper
    limit_row: np.ndarray  # (G, 2) or -1
    rows: np.ndarray  # (K, T)


class Graph(NamedTuple):
    """What does not change during a solve."""

    starts: np.ndarray  # by device: its first slot
    node: np.ndarray  # by slot
    node_start: np.ndarray  # by group: its first node
    element: np.ndarray  # by node, as are all that follow
    parent: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    slot_start: np.ndarray
    slots: np.ndarray
    child_start: np.ndarray
    children: np.ndarray


class Flow(NamedTuple):
    """How far everything can still move. Lower limits are repaired on the `mirror` image."""

    more: np.ndarray  # by slot: u_hi - u
    less: np.ndarray  # u - u_lo
    above: np.ndarray  # x_hi - x
    below: np.ndarray  # x - x_lo
    headroom: np.ndarray  # by node: upper - load
    footroom: np.ndarray  # load - lower
    load: np.ndarray
    sign: float


@kernel
def mirror(flow: Flow) -> Flow:
    more, less, above, below, headroom, footroom, load, sign = flow
    return Flow(less, more, below, above, footroom, headroom, load, -sign)


@kernel
def _invert(keys: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """For each key, the positions that hold it, as start offsets and one list."""
    start, items = np.zeros(size + 2, np.int64), np.empty(len(keys), np.uint32)
    for key in keys:
        start[key + 2] += 1
    for key in range(size):
        start[key + 2] += start[key + 1]
    for position, key in enumerate(keys):
        items[start[key + 1]] = position
        start[key + 1] += 1
    return start[:-1], items


@inline
def _limit(groups: Groups, group: int, side: int, element: int) -> float:
    if element >= groups.rows.shape[1]:
        return np.inf if side else -np.inf
    row = groups.limit_row[group, side]
    return groups.limits[group, side] if row < 0 else groups.rows[row, element]


@kernel
def lay_out(
    table: Table, groups: Groups, elements: int, longest: int, slots: int, most_nodes: int
) -> Graph:
    """Number the nodes and slots, and link them."""
    horizon, top = groups.rows.shape[1], len(groups.parent) - 1
    starts, node = np.empty(len(groups.members), np.int64), np.empty(slots, np.uint32)
    element, parent = np.empty(most_nodes, np.uint32), np.empty(most_nodes, np.uint32)
    lower, upper = np.empty(most_nodes), np.empty(most_nodes)
    node_start, latest = np.zeros(top + 2, np.int64), np.zeros(elements, np.int64) - 1
    scratch, nodes, at = new_slots(longest + 1), 0, 0
    for group in range(top + 1):
        base = nodes  # an element whose `latest` node is below this has none in this group yet
        if group == top or groups.limits[group, 0] > 0 or groups.limits[group, 1] < 0:
            for e in range(elements):
                latest[e], element[nodes] = nodes, e
                nodes += 1
        for device in groups.members[groups.member_start[group] : groups.member_start[group + 1]]:
            count = unpack(table, device, scratch)
            starts[device], scratch.step[count] = at, horizon
            for e in scratch.step[: count + 1]:
                if latest[e] < base:
                    latest[e], element[nodes] = nodes, e
                    nodes += 1
                node[at] = latest[e]
                at += 1
        child = group - 1
        while child >= groups.first[group]:
            for v in range(node_start[child], node_start[child + 1]):
                if latest[element[v]] < base:
                    latest[element[v]], element[nodes] = nodes, element[v]
                    nodes += 1
                parent[v] = latest[element[v]]
            child = groups.first[child] - 1
        node_start[group + 1] = nodes
        for v in range(base, nodes):
            lower[v] = _limit(groups, group, 0, element[v])
            upper[v] = _limit(groups, group, 1, element[v])
    parent = parent[: node_start[top]]
    links = _invert(node, nodes) + _invert(parent, nodes)
    return Graph(starts, node, node_start, element[:nodes], parent, lower, upper, *links)


@kernel
def start_flow(
    table: Table,
    groups: Groups,
    graph: Graph,
    first: int,
    stop: int,
    longest: int,
    ranks: np.ndarray,
    flow: Flow,
    scale: np.ndarray,
) -> None:
    """Put each device of the groups first..stop-1 on its own cheapest schedule."""
    slots, stock, u = new_slots(longest), new_stock(len(ranks)), np.empty(longest)
    free = signed(ranks[groups.rows.shape[1]])
    more, less, above, below, _, _, load, _ = flow
    for group in range(first, stop):
        largest = 0.0
        for device in groups.members[groups.member_start[group] : groups.member_start[group + 1]]:
            count, at, x = unpack(table, device, slots), graph.starts[device], 0.0
            sweep(slots, count, ranks, free, stock, u)
            for k in range(count):
                x += u[k]
                more[at + k], less[at + k] = slots.u_hi[k] - u[k], u[k] - slots.u_lo[k]
                above[at + k], below[at + k] = slots.x_hi[k] - x, x - slots.x_lo[k]
                load[graph.node[at + k]] += u[k]
                largest = max(largest, abs(u[k]), -slots.u_lo[k])
            end = at + count
            more[end], less[end], above[end], below[end] = np.inf, np.inf, 0.0, 0.0
        scale[group] = largest


@kernel
def read_flow(
    table: Table,
    graph: Graph,
    flow: Flow,
    first: int,
    offsets: np.ndarray,
    longest: int,
) -> np.ndarray:
    """The schedules of the devices from `first` on, one after another."""
    slots, energy = new_slots(longest), np.empty(offsets[-1])
    for i in range(len(offsets) - 1):
        at = graph.starts[first + i]
        for k in range(unpack(table, first + i, slots)):
            more, less = flow.more[at + k], flow.less[at + k]
            energy[offsets[i] + k] = slots.u_lo[k] + less if less < more else slots.u_hi[k] - more
    return energy
