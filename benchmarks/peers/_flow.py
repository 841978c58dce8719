"""Lossless fleets under a tree of limits as a min-cost flow, in whole millionths, for OR-Tools."""

import numpy as np

from benchmarks.problem import SITE_SIZE, Problem, slots

from ._programme import stores
from ._solvers import Solve

_UNITS = 1e6


def _arcs(problem: Problem) -> list[np.ndarray]:
    """Tail, head, lower bound, upper bound and cost of each arc. The first T carry the profile.

    Energy runs from the grid, node 0, to a step, perhaps to a site's step, into a store, on to the
    device's next store, and back to the grid.
    """
    own, steps = slots(problem.fleet), len(problem.price)
    store = stores(problem, own)
    step_node, store_node = 1 + np.arange(steps), 1 + steps + np.arange(len(store.lo))
    feeder = step_node[own.step]
    if problem.goal == "split":
        arcs = [(0, step_node, problem.target, problem.target, 0.0)]
    else:
        arcs = [(0, step_node, -np.inf, problem.limit, problem.price)]
    if problem.site_limits is not None:
        caps, first = np.repeat(problem.site_limits, steps), store_node[-1] + 1
        arcs.append(
            (np.resize(step_node, len(caps)), first + np.arange(len(caps)), -np.inf, caps, 0)
        )
        feeder = first + own.device // SITE_SIZE * steps + own.step
    arcs.append((feeder, store_node[store.of_slot], own.u_lo, own.u_hi, 0.0))
    # The bounds that cannot bind are put back, as a flow needs finite ones and tight ones help.
    x_lo, x_hi = own.x_lo[store.last_slot], own.x_hi[store.last_slot]
    arcs.append((store_node, np.where(store.final, 0, store_node + 1), x_lo, x_hi, 0.0))
    tail, head, lo, hi, cost = np.hstack([np.broadcast_arrays(*group) for group in arcs])
    tail, head = tail.astype(np.int32), head.astype(np.int32)
    most = np.bincount(feeder, np.maximum(own.u_hi, -own.u_lo), head.max() + 1)
    most[step_node] = np.bincount(own.step, np.maximum(own.u_hi, -own.u_lo), steps)
    lo, hi = np.where(np.isfinite(lo), lo, -most[head]), np.where(np.isfinite(hi), hi, most[head])
    return [tail, head, lo, hi, cost]


def flow(problem: Problem) -> Solve:
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    tail, head, lo, hi, cost = _arcs(problem)
    lo, hi = np.floor(lo * _UNITS).astype(np.int64), np.ceil(hi * _UNITS).astype(np.int64)
    cost = np.rint(cost * _UNITS).astype(np.int64)
    supply = np.zeros(head.max() + 1, np.int64)
    np.add.at(supply, head, lo)
    np.subtract.at(supply, tail, lo)
    steps = np.arange(len(problem.price))

    def solve() -> np.ndarray:
        network = SimpleMinCostFlow()
        network.add_arcs_with_capacity_and_unit_cost(tail, head, hi - lo, cost)
        network.set_nodes_supplies(np.arange(len(supply)), supply)
        status = network.solve()
        if status != network.OPTIMAL:
            raise RuntimeError(f"The min-cost flow ended with status {status}")
        return (network.flows(steps) + lo[steps]) / _UNITS

    return solve
