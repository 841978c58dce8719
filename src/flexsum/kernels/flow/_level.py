"""Levelling the whole fleet's profile, and reading marginal prices off a repaired flow.

All of these work on the fleet's own nodes, which have no limits, so they may use `headroom`
there as they like.
"""

from __future__ import annotations

import numpy as np

from flexsum.kernels._compile import inner, kernel
from flexsum.kernels.flow._flow import Flow, as_flow, mirror
from flexsum.kernels.flow._network import Graph
from flexsum.kernels.flow._paths import (
    DEAD,
    NODES,
    OVER,
    SLOTS,
    Search,
    clear,
    new_search,
    search,
    unmark,
)
from flexsum.kernels.flow._repair import count_excess, fill


@inner
def _drain(graph: Graph, flow: Flow, work: Search, nodes: np.ndarray, eps: float) -> None:
    """Move as much excess as possible to those of `nodes` that have room."""
    span = count_excess(graph, flow, work, nodes, eps)
    for v in nodes:
        if flow.headroom[v] > eps and work.counts[OVER]:
            fill(graph, flow, work, graph.node_start[-2], v, span, eps)


@inner
def _dead_first(work: Search, nodes: np.ndarray, spare: np.ndarray) -> int:
    """Move the dead nodes to the front, keeping the order, and count them."""
    dead = alive = 0
    for v in nodes:
        if work.level[v] == DEAD:
            nodes[dead] = v
            dead += 1
        else:
            spare[alive] = v
            alive += 1
    for i in range(alive):
        nodes[dead + i] = spare[i]
    return dead


@kernel
def _equalise(
    graph: Graph,
    flow: Flow,
    work: Search,
    nodes: np.ndarray,
    target: np.ndarray,
    weight: np.ndarray,
    eps: float,
) -> None:
    """Make (load - target) / weight as even as possible over `nodes`, keeping their total.

    Fujishige's decomposition: cap them at their mean. If that fails, the dead ones end below the
    mean and the others above it, and each part is a problem of its own. Lower parts go first and
    then stay dead, so that no search wanders into them.
    """
    top, spare, ends = (
        graph.node_start[-2],
        np.empty_like(nodes),
        np.empty(len(nodes) + 1, np.int64),
    )
    start, ends[0], depth = 0, len(nodes), 0
    while start < len(nodes) and not work.stop[0]:
        part, surplus, width = nodes[start : ends[depth]], 0.0, 0.0
        for v in part:
            surplus += flow.load[v] - target[v - top]
            width += weight[v - top]
        for v in part:
            goal = target[v - top] + surplus / width * weight[v - top]
            flow.headroom[v] = flow.sign * (goal - flow.load[v])
        marks = work.counts[NODES], work.counts[SLOTS]
        _drain(graph, flow, work, part, eps)
        low = _dead_first(work, part, spare) if work.counts[OVER] else 0
        work.counts[OVER] = 0
        for v in part:
            flow.headroom[v] = 0.0
        if 0 < low < len(part):
            unmark(flow, work, marks[0], marks[1])
            depth += 1
            ends[depth] = start + low
        else:
            for v in part:
                search(graph, flow, work, top, v, eps)
            start, depth = ends[depth], depth - 1


@kernel
def equalise(
    graph: Graph,
    by_slot: np.ndarray,
    by_node: np.ndarray,
    elements: np.ndarray,
    weight: np.ndarray,
    eps: float,
    halt: np.ndarray,
) -> None:
    """Share the total of `elements` in proportion to `weight`, as nearly as the fleet allows."""
    top, flow = graph.node_start[-2], as_flow(by_slot, by_node)
    flow.headroom[top:] = 0.0
    work = new_search(graph, halt)
    _equalise(graph, flow, work, elements + top, 0 * weight, weight, eps)
    clear(flow, work)


@kernel
def cap(
    graph: Graph,
    by_slot: np.ndarray,
    by_node: np.ndarray,
    ceiling: np.ndarray,
    mirrored: bool,
    weight: np.ndarray,
    eps: float,
    halt: np.ndarray,
) -> np.ndarray:
    """Bring the profile under `ceiling` (mirrored: over it) as far as that is possible.

    Returns the steps that together stay above it. Unless `weight` is empty, their excess is
    shared out in proportion to it.
    """
    flow = as_flow(by_slot, by_node)
    view, work = mirror(flow) if mirrored else flow, new_search(graph, halt)
    top, horizon = graph.node_start[-2], len(ceiling)
    nodes = np.arange(top - 1, top + horizon)
    nodes[0] = top + horizon  # the lifted element goes first, or every search would cross it
    view.headroom[top:] = np.inf
    for t in range(horizon):
        view.headroom[top + t] = view.sign * (ceiling[t] - view.load[top + t])
    _drain(graph, view, work, nodes, eps)
    high = (
        nodes[_dead_first(work, nodes, np.empty_like(nodes)) :] if work.counts[OVER] else nodes[:0]
    )
    if len(weight):
        _equalise(graph, view, work, high, ceiling, weight, eps)
    clear(flow, work)
    return high - top


@kernel
def marginal_prices(
    graph: Graph,
    by_slot: np.ndarray,
    by_node: np.ndarray,
    saving: np.ndarray,
    order: np.ndarray,
    eps: float,
    halt: np.ndarray,
) -> np.ndarray:
    """For each element, the greatest `saving` of any element that it could take energy from.

    `order` lists the elements by falling saving.
    """
    top, work = graph.node_start[-2], new_search(graph, halt)
    view, price = mirror(as_flow(by_slot, by_node)), np.empty(len(saving))
    for e in order:
        before = work.counts[NODES]
        search(graph, view, work, top, top + e, eps)
        for v in work.node_trail[before : work.counts[NODES]]:
            if v >= top:
                price[v - top] = saving[e]
    clear(view, work)
    return price
