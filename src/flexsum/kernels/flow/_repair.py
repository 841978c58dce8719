"""Exchange repair: bring each group within its limits at the least cost."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flexsum.kernels._compile import inner, kernel, signed
from flexsum.kernels.flow._flow import Flow, as_flow, mirror
from flexsum.kernels.flow._network import Graph, Groups
from flexsum.kernels.flow._paths import (
    DEAD,
    NODES,
    OVER,
    SLOTS,
    Search,
    clear,
    new_search,
    pull_directly,
    push,
    search,
    unmark,
)

DUST = 1e-14  # amounts below this share of a group's scale are rounding, and are not moved
SLACK = 1e-11  # an excess up to this share of a group's scale is no proof of infeasibility
LIMIT_SLACK = 2e-10  # nor is one up to this share of the limit
RECOUNT = 1_000  # up to this many steps, the span of the excess is narrowed after each receiver


class Prices(NamedTuple):
    """The order in which elements receive energy, cheapest first.

    At a meter a step has two places in the order. In `meter_order`, an entry e stands for
    importing in element e, and E + e for exporting in it.
    """

    order: np.ndarray
    meter_order: np.ndarray
    metered: np.ndarray  # by group


@inner
def count_excess(
    graph: Graph, flow: Flow, work: Search, nodes: np.ndarray, eps: float
) -> tuple[int, int]:
    """Count the `nodes` that are over their limit, and return the span of their elements."""
    first, last, work.counts[OVER] = len(graph.element), 0, 0
    for v in nodes:
        if flow.headroom[v] < -eps:
            work.counts[OVER] += 1
            element = signed(graph.element[v])
            first, last = min(first, element), max(last, element)
    return first, last


@inner
def fill(
    graph: Graph,
    flow: Flow,
    work: Search,
    top: int,
    receiver: int,
    span: tuple[int, int],
    eps: float,
) -> None:
    """Move excess to the receiver until it is full, or none is left within its reach."""
    element, direct = signed(graph.element[receiver]), True
    while flow.headroom[receiver] > eps and work.counts[OVER] and work.level[receiver] != DEAD:
        if work.stop[0]:
            return
        if direct:
            reach = element - span[0], span[1] - element
            pull_directly(graph, flow, work, top, receiver, reach, eps)
            direct = False
            continue
        nodes, slots = work.counts[NODES], work.counts[SLOTS]
        last = search(graph, flow, work, top, receiver, eps)
        if last:
            push(graph, flow, work, top, receiver, last, eps)
            unmark(flow, work, nodes, slots)


@inner
def _set_limits(graph: Graph, flow: Flow, nodes: np.ndarray, horizon: int, scale: float) -> float:
    """Total a group's load, compare it with its limits, and return the group's scale."""
    for v in nodes:
        for child in graph.children[graph.child_start[v] : graph.child_start[v + 1]]:
            flow.load[v] += flow.load[child]
        flow.headroom[v] = graph.upper[v] - flow.load[v]
        flow.footroom[v] = flow.load[v] - graph.lower[v]
        if graph.element[v] < horizon:
            scale = max(scale, abs(flow.load[v]), -flow.headroom[v], -flow.footroom[v])
    return scale


@inner
def _repair_side(
    graph: Graph,
    flow: Flow,
    work: Search,
    nodes: np.ndarray,
    node_of: np.ndarray,
    order: np.ndarray,
    scale: float,
) -> bool:
    """Repair the upper limits of one group (in a mirror, the lower ones), and say if that worked.

    If `order` lists exports too, each step first keeps to importing. Its true limit opens when
    the order reaches its export price.
    """
    top, elements, eps = nodes[0], len(node_of), DUST * scale
    limit = graph.upper if flow.sign > 0 else graph.lower
    if len(order) > elements:
        for v in nodes:
            if graph.element[v] < len(order) - elements:
                flow.headroom[v] = flow.load[v] - min(max(0.0, graph.lower[v]), graph.upper[v])
    span = count_excess(graph, flow, work, nodes, eps)
    for i in range(len(order)):
        entry = order[i if flow.sign > 0 else len(order) - 1 - i]
        if not work.counts[OVER] and len(order) == elements:
            break
        v = node_of[entry if entry < elements else entry - elements]
        if v < top:
            continue
        if entry >= elements:
            was_over, flow.headroom[v] = flow.headroom[v] < -eps, flow.load[v] - limit[v]
            work.counts[OVER] += signed(flow.headroom[v] < -eps) - was_over
        if flow.headroom[v] > eps and work.level[v] != DEAD:
            over = work.counts[OVER]
            fill(graph, flow, work, top, v, span, eps)
            if work.counts[OVER] < over and len(nodes) <= RECOUNT:
                span = count_excess(graph, flow, work, nodes, eps)
    clear(flow, work)
    kept = True
    for v in nodes:
        kept &= -flow.headroom[v] <= max(SLACK * scale, LIMIT_SLACK * abs(limit[v]))
    return kept


@kernel
def repair_groups(
    groups: Groups,
    graph: Graph,
    by_slot: np.ndarray,
    by_node: np.ndarray,
    first: int,
    stop: int,
    prices: Prices,
    largest: np.ndarray,
    scale: np.ndarray,
    halt: np.ndarray,
    proof: np.ndarray,
) -> tuple[int, float]:
    """Repair the groups first..stop-1, whose descendants before `first` are already repaired.

    Returns -1, or else the group that failed and the sign of its limit. `proof` then flags the
    nodes that the excess can move to. All are full, so together they cannot keep the limit.
    """
    flow, work = as_flow(by_slot, by_node), new_search(graph, halt)
    node_of = np.full(len(prices.order), -1)
    for group in range(first, stop):
        for device in groups.members[groups.member_start[group] : groups.member_start[group + 1]]:
            scale[group] = max(scale[group], largest[device])
        child = group - 1
        while child >= groups.first[group]:
            scale[group], child = max(scale[group], scale[child]), groups.first[child] - 1
        nodes = np.arange(graph.node_start[group], graph.node_start[group + 1])
        scale[group] = _set_limits(graph, flow, nodes, groups.rows.shape[1], scale[group])
        for v in nodes:
            node_of[graph.element[v]] = v
        for side in range(2 if len(nodes) else 0):
            view = mirror(flow) if side else flow
            order = prices.meter_order if side and prices.metered[group] else prices.order
            if not _repair_side(graph, view, work, nodes, node_of, order, scale[group]):
                eps, work.counts[OVER] = DUST * scale[group], 0
                for v in nodes:
                    if view.headroom[v] < -eps:
                        search(graph, mirror(view), work, nodes[0], v, eps)
                for v in nodes:
                    proof[v] = work.level[v] == DEAD
                return group, view.sign
    return -1, 0.0
