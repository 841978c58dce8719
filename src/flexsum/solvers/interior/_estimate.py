"""Whether the interior-point method can take a problem, from the size of its factors."""

from __future__ import annotations

import numpy as np

from flexsum.sets import OF_DEVICE, ROOT
from flexsum.solvers._problem import Distance, Problem, Smooth
from flexsum.solvers.interior._ordering import NodeSizes, choose_order, elimination_tree
from flexsum.solvers.tariffs import Tariff

MOST_CELLS = 20_000_000  # nodes times steps, beyond the slots: the formulation tabulates them all
MOST_PAIRS = 20_000_000  # of entries that dense rows beside the root have in one step's column
MOST_SECONDS = 3.0, 2e-6  # for one factorisation, and more for each slot; this bounds its memory


def _factor_seconds(problem: Problem) -> float:
    """About how long one factorisation takes, if every limit can bind. Infinity if far too long."""
    feasible, objective = problem.feasible, problem.objective
    devices, tree, horizon = feasible.local, feasible.limits, feasible.horizon
    node, (row, step, _) = problem.epigraph[:2]
    beside = np.bincount(node, minlength=len(tree))
    by_step = np.bincount(step[node[row] == ROOT], minlength=horizon)
    if isinstance(objective, Smooth | Distance):
        assert objective.hessian is not None
        row, column = objective.hessian.nonzero()
        beside[ROOT] += horizon
        by_step += 1 if (row == column).all() else horizon
    if len(tree) * horizon > MOST_CELLS + devices.slots or (by_step**2).sum() > 2 * MOST_PAIRS:
        return np.inf
    active = tree.limited.copy()
    if isinstance(objective, Tariff) and objective.energy.export_price is not None:
        active |= tree.meters
    spans, side = False, feasible.side_rows
    if side is not None and (spans := bool((side.node != OF_DEVICE).any())):
        beside += np.bincount(side.node[side.node != OF_DEVICE], minlength=len(tree))
        if (np.bincount(side.energy.column) ** 2).sum() > 2 * MOST_PAIRS:
            return np.inf
    active |= beside > 0
    homes, counts, owner = tree.home, devices.counts, np.empty(0, int)
    if tree.slot_home is not None:
        owner = np.repeat(np.arange(len(homes)), counts)
        homes, counts = tree.slot_home, np.ones(len(owner))
    node = tree.nearest(active)[homes]
    representative, parent = elimination_tree(tree, active, owner, node)
    own = np.bincount(representative[active], horizon + beside[active], len(tree)).astype(float)
    slots = np.bincount(np.where(node >= 0, representative[node] + 1, 0), counts, len(tree) + 1)[1:]
    return choose_order(representative, parent, NodeSizes(own, slots, slots), horizon, spans)[-1]


def interior_point_applies(problem: Problem) -> bool:
    objective = problem.objective
    if not problem.feasible.is_local or (
        isinstance(objective, Smooth) and objective.hessian is None
    ):
        return False
    return (
        _factor_seconds(problem) <= MOST_SECONDS[0] + MOST_SECONDS[1] * problem.feasible.local.slots
    )
