"""Moving energy from steps that are over a limit to one receiver.

A *hop* moves energy between two slots of one device. Most of the excess is one hop from the
receiver, and `pull_directly` takes that. The rest follows shortest paths: `search` labels nodes by
distance, and `push` fills every path of that length (Dinic's method).

The nodes from `top` on belong to the group under repair.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flexsum.kernels._compile import inline, inner, kernel, signed, unsigned
from flexsum.kernels._network import Flow, Graph

UNSEEN, DEAD = 0, -1  # any other level is a distance, counted from 1
NODES, SLOTS, OVER = range(3)  # entries of `Search.counts`
UP, DOWN = -1, -2  # arcs that are not hops
ONE = unsigned(1)  # an unsigned index spares the check for a negative one


class Search(NamedTuple):
    """Marks on nodes and slots, with trails by which they are taken off again."""

    level: np.ndarray
    seen: np.ndarray
    cursor: np.ndarray  # by node: its first arc that may still carry something
    node_trail: np.ndarray
    slot_trail: np.ndarray
    path: np.ndarray  # rows of node, taking slot, giving slot
    counts: np.ndarray  # lengths of the two trails, and nodes that are over their limit
    stop: np.ndarray


@kernel
def new_search(graph: Graph, stop: np.ndarray) -> Search:
    nodes, slots = len(graph.element), len(graph.node)
    marks = np.zeros(nodes, np.int64), np.zeros(slots, np.uint8), np.empty(nodes, np.int64)
    trails = np.empty(nodes, np.uint32), np.empty(slots, np.uint32)
    return Search(*marks, *trails, np.empty((nodes + 1, 3), np.int64), np.zeros(3, np.int64), stop)


@inner
def unmark(work: Search, nodes: int, slots: int) -> None:
    """Take off the marks that were made since the trails had these lengths."""
    for at in range(nodes, work.counts[NODES]):
        work.level[work.node_trail[at]] = UNSEEN
    for at in range(slots, work.counts[SLOTS]):
        work.seen[work.slot_trail[at]] = 0
    work.counts[NODES], work.counts[SLOTS] = nodes, slots


@inline
def _raise_load(flow: Flow, v: int, amount: float) -> None:
    flow.headroom[v] -= amount
    flow.footroom[v] += amount
    flow.load[v] += flow.sign * amount


@inline
def _relieve(flow: Flow, work: Search, v: int, amount: float, eps: float) -> None:
    """Lower a node that is over its limit."""
    _raise_load(flow, v, -amount)
    work.counts[OVER] -= flow.headroom[v] >= -eps


@inline
def _hop(flow: Flow, taker: int, giver: int, amount: float) -> None:
    flow.more[taker] -= amount
    flow.less[taker] += amount
    flow.more[giver] += amount
    flow.less[giver] -= amount
    rise = amount if taker < giver else -amount
    for k in range(unsigned(min(taker, giver)), unsigned(max(taker, giver))):
        flow.above[k] -= rise
        flow.below[k] += rise


@inline
def _passage(flow: Flow, k: int, way: int) -> float:
    """What can pass from the next slot, in the direction `way`, into slot k."""
    return flow.above[k] if way > 0 else flow.below[k - 1]


@inline
def _pull_into_slot(
    graph: Graph,
    flow: Flow,
    work: Search,
    top: int,
    taker: int,
    want: float,
    way: int,
    reach: int,
    eps: float,
) -> float:
    """Take up to `want` from the device's nearest steps that are over the limit, on one side."""
    taken = 0.0
    for distance in range(1, 1 + (reach if way > 0 else min(reach, taker))):
        giver = unsigned(taker + way * distance)
        want = min(want, flow.above[giver - ONE] if way > 0 else flow.below[giver])
        if want <= eps:
            break
        amount, v = min(want, flow.less[giver]), graph.node[giver]
        while v < top:
            amount, v = min(amount, flow.footroom[v]), graph.parent[v]
        amount = min(amount, -flow.headroom[v])
        if amount > eps:
            _hop(flow, signed(taker), signed(giver), amount)
            _relieve(flow, work, v, amount, eps)
            v = graph.node[giver]
            while v < top:
                _raise_load(flow, v, -amount)
                v = graph.parent[v]
            taken, want = taken + amount, want - amount
    return taken


@inner
def pull_directly(
    graph: Graph,
    flow: Flow,
    work: Search,
    top: int,
    receiver: int,
    reach: tuple[int, int],
    eps: float,
) -> None:
    """Fill the receiver by single hops, looking `reach` slots back and ahead.

    Devices are always tried in the same order, so those that move get unbroken runs of steps.
    """
    pending, waiting = work.path[:, 0], 1
    pending[0] = receiver
    while waiting and flow.headroom[receiver] > eps and work.counts[OVER]:
        waiting -= 1
        v = w = pending[waiting]
        room, taken = flow.headroom[v], 0.0
        while w < top:
            w = graph.parent[w]
            room = min(room, flow.headroom[w])
        if room <= eps or work.level[v] == DEAD:
            continue
        for k in graph.slots[graph.slot_start[v] : graph.slot_start[v + 1]]:
            want = min(flow.more[k], room - taken)
            if want > eps and not work.seen[k]:
                got = _pull_into_slot(graph, flow, work, top, k, want, -1, reach[0], eps)
                got += _pull_into_slot(graph, flow, work, top, k, want - got, 1, reach[1], eps)
                taken += got
                if room - taken <= eps or not work.counts[OVER]:
                    break
        w = v
        _raise_load(flow, w, taken)
        while w < top:
            w = graph.parent[w]
            _raise_load(flow, w, taken)
        for i in range(graph.child_start[v + 1] - 1, graph.child_start[v] - 1, -1):
            pending[waiting] = graph.children[i]
            waiting += 1


@inline
def _label(work: Search, v: int, level: int) -> None:
    if work.level[v] == UNSEEN:
        work.level[v], work.cursor[v] = level, 0
        work.node_trail[work.counts[NODES]] = v
        work.counts[NODES] += 1


@inline
def _label_chain(
    graph: Graph, flow: Flow, work: Search, taker: int, level: int, eps: float
) -> None:
    """Label every node that can give to a slot. Beyond a slot already seen, all is labelled."""
    length = work.counts[SLOTS]
    work.seen[taker], work.slot_trail[length] = 1, taker
    length += 1
    for way in (-1, 1):
        k = taker
        while _passage(flow, k, way) > eps and not work.seen[k + way]:
            k += way
            work.seen[k], work.slot_trail[length] = 1, k
            length += 1
            if work.level[graph.node[k]] == UNSEEN and flow.less[k] > eps:
                _label(work, graph.node[k], level)
    work.counts[SLOTS] = length


@inner
def search(graph: Graph, flow: Flow, work: Search, top: int, receiver: int, eps: float) -> int:
    """Label nodes breadth first, and return the level of the nearest that is over its limit.

    If there is none, return 0 and leave all that was reached dead: no later move can revive it.
    """
    first = head = work.counts[NODES]
    _label(work, receiver, 1)
    while head < work.counts[NODES]:
        layer_end = work.counts[NODES]
        for at in range(head, layer_end):
            v = work.node_trail[at]
            if v >= top and flow.headroom[v] < -eps and work.counts[OVER]:
                return work.level[v]
        for at in range(head, layer_end):
            v = work.node_trail[at]
            level = work.level[v] + 1
            if v < top and flow.footroom[v] > eps:
                _label(work, graph.parent[v], level)
            for i in range(graph.child_start[v], graph.child_start[v + 1]):
                if flow.headroom[graph.children[i]] > eps:
                    _label(work, graph.children[i], level)
            for i in range(graph.slot_start[v], graph.slot_start[v + 1]):
                k = signed(graph.slots[i])
                if not work.seen[k] and flow.more[k] > eps:
                    _label_chain(graph, flow, work, k, level, eps)
        head = layer_end
    for at in range(first, head):
        work.level[work.node_trail[at]] = DEAD
    return 0


@inner
def _next_arc(
    graph: Graph, flow: Flow, work: Search, top: int, v: int, eps: float
) -> tuple[int, int, int]:
    """An open arc from v to the next level, as a row of `path`. Its node is -1 if none is left."""
    level = work.level[v] + 1
    if v < top and flow.footroom[v] > eps and work.level[graph.parent[v]] == level:
        return signed(graph.parent[v]), UP, UP
    children = graph.child_start[v + 1] - graph.child_start[v]
    while work.cursor[v] < children:
        child = signed(graph.children[graph.child_start[v] + work.cursor[v]])
        if work.level[child] == level and flow.headroom[child] > eps:
            return child, DOWN, DOWN
        work.cursor[v] += 1
    for at in range(graph.slot_start[v] + work.cursor[v] - children, graph.slot_start[v + 1]):
        taker = signed(graph.slots[at])
        if flow.more[taker] > eps:
            for way in (-1, 1):
                k = taker
                while _passage(flow, k, way) > eps:
                    k += way
                    if work.level[graph.node[k]] == level and flow.less[k] > eps:
                        return signed(graph.node[k]), taker, k
        work.cursor[v] += 1
    return -1, 0, 0


@inner
def _augment(flow: Flow, work: Search, length: int, eps: float) -> None:
    """Send as much as possible along `path[: length + 1]`.

    Two hops of a shortest path never share a bound, so their capacities are independent.
    """
    path = work.path
    amount = min(flow.headroom[path[0, 0]], -flow.headroom[path[length, 0]])
    for i in range(1, length + 1):
        v, taker, giver = path[i, 0], path[i, 1], path[i, 2]
        if taker == UP:
            amount = min(amount, flow.footroom[path[i - 1, 0]])
        elif taker == DOWN:
            amount = min(amount, flow.headroom[v])
        else:
            amount = min(amount, flow.more[taker], flow.less[giver])
            way = 1 if taker < giver else -1
            for k in range(taker, giver, way):
                amount = min(amount, _passage(flow, k, way))
    for i in range(1, length + 1):
        if path[i, 1] == UP:
            _raise_load(flow, path[i - 1, 0], -amount)
        elif path[i, 1] == DOWN:
            _raise_load(flow, path[i, 0], amount)
        else:
            _hop(flow, path[i, 1], path[i, 2], amount)
    _raise_load(flow, path[0, 0], amount)
    _relieve(flow, work, path[length, 0], amount, eps)


@inner
def push(
    graph: Graph, flow: Flow, work: Search, top: int, receiver: int, last: int, eps: float
) -> None:
    """After a `search` that ended at level `last`, fill paths until none of that length is open."""
    path, length = work.path, 0
    path[0, 0] = receiver
    while length >= 0 and flow.headroom[receiver] > eps and work.counts[OVER]:
        v, w = path[length, 0], -1
        if work.level[v] < last:
            w, path[length + 1, 1], path[length + 1, 2] = _next_arc(graph, flow, work, top, v, eps)
        elif v >= top and flow.headroom[v] < -eps:
            _augment(flow, work, length, eps)
            length = 0
            continue
        if w < 0:
            work.level[v] = DEAD  # for this round only: the caller takes the mark off
            length -= 1
        else:
            length += 1
            path[length, 0] = w
