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
from flexsum.kernels._machine import prefetch
from flexsum.kernels.flow._flow import Flow
from flexsum.kernels.flow._network import Graph

UNSEEN, DEAD = 0, -1  # any other level is a distance, counted from 1
SPENT = 1  # any other mark on a slot is the level of the nodes that it leads to
AHEAD = 12  # how many slots of a node are asked of the memory before they are needed
NODES, SLOTS, OVER = range(3)  # entries of `Search.counts`
UP, DOWN = -1, -2  # arcs that are not hops
ONE = unsigned(1)  # an unsigned index spares the check for a negative one


class Search(NamedTuple):
    """The state of Dinic's method: levels and current arcs, with trails to undo the marks."""

    level: np.ndarray  # by node: its distance from the receiver, `UNSEEN` or `DEAD`
    cursor: np.ndarray  # by node: its first arc that may still carry something
    node_trail: np.ndarray
    slot_trail: np.ndarray
    path: np.ndarray  # rows of node, taking slot, giving slot
    counts: np.ndarray  # lengths of the two trails, and nodes that are over their limit
    stop: np.ndarray  # (1,): another thread sets it, at the deadline or on Ctrl-C


@kernel
def new_search(graph: Graph, stop: np.ndarray) -> Search:
    nodes, slots = len(graph.element), len(graph.node)
    marks = np.zeros(nodes, np.int64), np.empty(nodes, np.int64)
    trails = np.empty(nodes, np.uint32), np.empty(slots, np.uint32)
    return Search(*marks, *trails, np.empty((nodes + 1, 3), np.int64), np.zeros(3, np.int64), stop)


@inner
def unmark(flow: Flow, work: Search, nodes: int, slots: int) -> None:
    """Take off the marks that were made since the trails had these lengths."""
    for at in range(nodes, work.counts[NODES]):
        work.level[work.node_trail[at]] = UNSEEN
    for at in range(slots, work.counts[SLOTS]):
        flow.seen[work.slot_trail[at]] = 0
    work.counts[NODES], work.counts[SLOTS] = nodes, slots


@inner
def clear(flow: Flow, work: Search) -> None:
    """Take off every mark, as each kernel must before it returns."""
    unmark(flow, work, signed(0), signed(0))


@inline
def _slot(graph: Graph, flow: Flow, at: int) -> int:
    """Entry `at` of the nodes' lists of slots. These lie far apart, so fetch a later one now."""
    later = graph.slots[unsigned(min(at + AHEAD, len(graph.slots) - 1))]
    prefetch(flow.more, later)
    prefetch(flow.seen, later)
    return signed(graph.slots[unsigned(at)])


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
        amount, v = min(want, flow.less[giver]), flow.node[giver]
        while v < top:
            amount, v = min(amount, flow.footroom[v]), graph.parent[v]
        amount = min(amount, -flow.headroom[v])
        if amount > eps:
            _hop(flow, signed(taker), signed(giver), amount)
            _relieve(flow, work, v, amount, eps)
            v = flow.node[giver]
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
        while w < top and graph.slot_start[v] < graph.slot_start[v + 1]:
            w = graph.parent[w]
            room = min(room, flow.headroom[w])
        if room <= eps or work.level[v] == DEAD:
            continue
        for at in range(graph.slot_start[v], graph.slot_start[v + 1]):
            k = unsigned(_slot(graph, flow, at))
            want = min(flow.more[k], room - taken)
            if want > eps and not flow.seen[k]:
                got = _pull_into_slot(graph, flow, work, top, k, want, -1, reach[0], eps)
                got += _pull_into_slot(graph, flow, work, top, k, want - got, 1, reach[1], eps)
                taken += got
                if room - taken <= eps or not work.counts[OVER]:
                    break
        w = v
        _raise_load(flow, w, taken)
        while w < top and taken:
            w = graph.parent[w]
            _raise_load(flow, w, taken)
        for i in range(graph.child_start[v + 1] - 1, graph.child_start[v] - 1, -1):
            pending[waiting] = graph.children[i]
            waiting += 1


@inline
def _label(flow: Flow, work: Search, top: int, v: int, level: int, eps: float) -> bool:
    """Label a node that has none yet, and say if it is over its limit."""
    if work.level[v] != UNSEEN:
        return False
    work.level[v], work.cursor[v] = level, 0
    work.node_trail[work.counts[NODES]] = v
    work.counts[NODES] += 1
    return _is_over(flow, work, top, v, eps)


@inline
def _is_over(flow: Flow, work: Search, top: int, v: int, eps: float) -> bool:
    return v >= top and flow.headroom[v] < -eps and work.counts[OVER] > 0


@inline
def _mark(flow: Flow, work: Search, first: int, last: int, mark: int) -> None:
    length = unsigned(work.counts[SLOTS])
    for k in range(unsigned(first), unsigned(last + 1)):
        if not flow.seen[k]:
            work.slot_trail[length] = k
            length += ONE
        flow.seen[k] = mark
    work.counts[SLOTS] = length


@inline
def _label_chain(flow: Flow, work: Search, top: int, taker: int, level: int, eps: float) -> bool:
    """Label every node that can give to a slot. Beyond a slot already seen, all is labelled."""
    first, last, found = unsigned(taker), unsigned(taker), False
    while first and flow.below[first - ONE] > eps and not flow.seen[first - ONE]:
        first -= ONE
    while flow.above[last] > eps and not flow.seen[last + ONE]:
        last += ONE
    _mark(flow, work, signed(first), signed(last), level)
    for k in range(first, last + ONE):
        if work.level[flow.node[k]] == UNSEEN and flow.less[k] > eps:
            found |= _label(flow, work, top, flow.node[k], level, eps)
    return found


@inner
def search(graph: Graph, flow: Flow, work: Search, top: int, receiver: int, eps: float) -> int:
    """Label nodes breadth first, up to the first that is over its limit, and return its level.

    If there is none, return 0 and leave all that was reached dead: no later move can revive it.
    """
    first = head = work.counts[NODES]
    _label(flow, work, top, receiver, 1, eps)
    while head < work.counts[NODES]:
        v, found = work.node_trail[head], False
        level = work.level[v] + 1
        if v < top and flow.footroom[v] > eps:
            found = _label(flow, work, top, graph.parent[v], level, eps)
        for i in range(graph.child_start[v], graph.child_start[v + 1]):
            if flow.headroom[graph.children[i]] > eps:
                _label(flow, work, top, graph.children[i], level, eps)
        for at in range(graph.slot_start[v], graph.slot_start[v + 1]):
            k = _slot(graph, flow, at)
            if not flow.seen[unsigned(k)] and flow.more[unsigned(k)] > eps:
                found |= _label_chain(flow, work, top, k, level, eps)
            if found:
                break
        if found:
            return level
        head += 1
    for at in range(first, head):
        work.level[work.node_trail[at]] = DEAD
    return 0


@inline
def _leads_on(
    flow: Flow, work: Search, top: int, v: int, level: int, last: int, eps: float
) -> bool:
    """Whether a path may go on to v. The search left the last level unfinished."""
    return work.level[v] == level if level < last else v >= top and flow.headroom[v] < -eps


@inline
def _giver(
    flow: Flow, work: Search, top: int, taker: int, level: int, last: int, eps: float
) -> int:
    """The device's nearest slot that can give to `taker` and leads on, or else -1.

    In that case no other walk of this round need pass the same slots.
    """
    first = end = unsigned(taker)
    while first and flow.below[first - ONE] > eps and _is_open(flow, first - ONE, level):
        first -= ONE
        if flow.less[first] > eps and _leads_on(
            flow, work, top, flow.node[first], level, last, eps
        ):
            return signed(first)
    while flow.above[end] > eps and _is_open(flow, end + ONE, level):
        end += ONE
        if flow.less[end] > eps and _leads_on(flow, work, top, flow.node[end], level, last, eps):
            return signed(end)
    _mark(flow, work, signed(first), signed(end), SPENT)
    return -1


@inline
def _is_open(flow: Flow, k: int, level: int) -> bool:
    return flow.seen[k] == level or flow.seen[k] == 0


@inner
def _next_arc(
    graph: Graph, flow: Flow, work: Search, top: int, v: int, level: int, last: int, eps: float
) -> tuple[int, int, int]:
    """An open arc from v to `level`, as a row of `path`. Its node is -1 if none is left."""
    if (
        v < top
        and flow.footroom[v] > eps
        and _leads_on(flow, work, top, graph.parent[v], level, last, eps)
    ):
        return signed(graph.parent[v]), UP, UP
    children = graph.child_start[v + 1] - graph.child_start[v]
    while work.cursor[v] < children:
        child = signed(graph.children[graph.child_start[v] + work.cursor[v]])
        if level < last and work.level[child] == level and flow.headroom[child] > eps:
            return child, DOWN, DOWN
        work.cursor[v] += 1
    for at in range(graph.slot_start[v] + work.cursor[v] - children, graph.slot_start[v + 1]):
        taker = _slot(graph, flow, at)
        if _is_open(flow, unsigned(taker), level) and flow.more[unsigned(taker)] > eps:
            giver = _giver(flow, work, top, taker, level, last, eps)
            if giver >= 0:
                work.cursor[v] = at - graph.slot_start[v] + children
                return signed(flow.node[giver]), taker, giver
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
        v = path[length, 0]
        w, taker, giver = _next_arc(graph, flow, work, top, v, length + 2, last, eps)
        if w < 0:
            work.level[v] = DEAD  # for this round only: the caller takes the mark off
            length -= 1
            continue
        length += 1
        path[length, 0], path[length, 1], path[length, 2] = w, taker, giver
        if length + 1 == last:
            _augment(flow, work, length, eps)
            length = 0
