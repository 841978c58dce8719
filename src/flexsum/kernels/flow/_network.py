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

from flexsum.kernels._compile import inline, inner, kernel, signed, unsigned
from flexsum.kernels.table import DeviceArrays, new_slots, unpack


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
    """The network's arcs and limits, as compressed lists. A solve does not change them."""

    node: np.ndarray  # by slot
    slots: np.ndarray  # sorted by node
    starts: np.ndarray  # by device: its first slot
    node_start: np.ndarray  # by group: its first node
    element: np.ndarray  # by node, as are all that follow
    parent: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    slot_start: np.ndarray
    child_start: np.ndarray
    children: np.ndarray


@inner
def _invert(keys: np.ndarray, start: np.ndarray, items: np.ndarray) -> None:
    """List the positions that hold each key. `start` needs one more entry than it keeps."""
    for key in range(len(start)):
        start[key] = 0
    for key in keys:
        start[unsigned(key + 2)] += 1
    for key in range(2, len(start)):
        start[key] += start[key - 1]
    for position, key in enumerate(keys):
        items[unsigned(start[unsigned(key + 1)])] = position
        start[unsigned(key + 1)] += 1


@kernel
def first_groups(parent: np.ndarray) -> np.ndarray:
    """The first group of each subtree."""
    first = np.arange(len(parent))
    for group, above in enumerate(parent):
        if above >= 0:
            first[above] = min(first[above], first[group])
    return first


@kernel
def arrange(
    parent: np.ndarray, home: np.ndarray, offsets: np.ndarray, limits: np.ndarray, elements: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, int]:
    """The first four arrays of `Groups`, for a forest in which -1 is the whole fleet.

    Also the slots before each group, and a bound on the number of nodes.
    """
    top = len(parent)
    above, homes = np.empty(top + 1, np.int64), np.empty(len(home), np.uint32)
    for group in range(top + 1):
        above[group] = -1 if group == top else parent[group] % (top + 1)
    before = np.zeros(top + 2, np.int64)
    for device in range(len(home)):
        homes[device] = top if home[device] < 0 else home[device]
        before[homes[device] + 1] += offsets[device + 1] - offsets[device] + 1
    first, last_dense, nodes = first_groups(above), -1, 0
    for group in range(top + 1):
        before[group + 1] += before[group]
        # A limit that excludes 0 has a node in every step, and so has each group above it.
        if group == top or limits[group, 0] > 0 or limits[group, 1] < 0:
            last_dense = group
        slots = before[group + 1] - before[first[group]]
        nodes += elements if last_dense >= first[group] else min(slots, elements)
    member_start, members = np.empty(top + 3, np.int64), np.empty(len(home), np.uint32)
    _invert(homes, member_start, members)
    return above, first, members, member_start[:-1], before, nodes


@inline
def _limit(groups: Groups, group: int, side: int, element: int) -> float:
    if element >= groups.rows.shape[1]:
        return np.inf if side else -np.inf
    row = groups.limit_row[group, side]
    return groups.limits[group, side] if row < 0 else groups.rows[row, element]


@kernel
def lay_out(
    table: DeviceArrays,
    groups: Groups,
    elements: int,
    longest: int,
    most_nodes: int,
    node: np.ndarray,
    slots: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Number the nodes and slots, and link them. Returns the other arrays of the `Graph`."""
    horizon, top = groups.rows.shape[1], len(groups.parent) - 1
    starts = np.empty(len(groups.members), np.int64)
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
            count = unpack(table, signed(device), scratch)
            starts[device], scratch.step[count] = at, horizon
            for e in scratch.step[: count + 1]:
                if latest[e] < base:
                    latest[e], element[nodes] = nodes, e
                    nodes += 1
                node[unsigned(at)] = latest[e]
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
    parent, children = parent[: node_start[top]], np.empty(node_start[top], np.uint32)
    slot_start, child_start = np.empty(nodes + 2, np.int64), np.empty(nodes + 2, np.int64)
    _invert(node, slot_start, slots)
    _invert(parent, child_start, children)
    links = slot_start[:-1], child_start[:-1], children
    return (starts, node_start, element[:nodes], parent, lower, upper, *links)
