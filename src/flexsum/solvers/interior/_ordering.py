"""The order in which the normal equations are eliminated, and their division into subtrees.

Each node is either a *front*, whose rows are factored as one dense matrix after everything below
it; or part of a *block*, a whole subtree whose rows go in order of time. A front costs the cube of
the horizon, and a block the square of the stores that are present together. The cheaper wins.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flexsum.common.arrays import Floats, Ints, Mask, offsets_of
from flexsum.kernels.interior import WIDTH
from flexsum.sets import LimitTree
from flexsum.solvers.interior._boxed import RowLabels

# Seconds in one iteration, to within a factor of two on one core of a 2020 server.
SPARSE_PRODUCT = 1e-9  # a multiplication in a block's factor
VECTOR_PRODUCT = 2e-10  # one in a block's Schur complement
DENSE_PRODUCT = 1e-10  # one in a front
DENSE_ENTRY = 2e-9  # clearing an entry of a front, and passing over it in the solves

# The work of a subtree is its rows and slots. Its arrays should fit in cache, and still outweigh
# the calls that start its kernels. There are at least a few, so that threads have some to share.
SUBTREE_WORK = 6_000, 30_000
FEWEST_SUBTREES = 4


class NodeSizes(NamedTuple):
    """By node, without the nodes below it.

    Attributes:
        rows: Its own rows.
        store_rows: The rows of its devices.
        slots: The slots of those of its devices that have rows.
    """

    rows: np.ndarray
    store_rows: np.ndarray
    slots: np.ndarray


class Layout(NamedTuple):
    """One subtree's rows: those of its blocks, then those of its fronts, children first.

    Attributes:
        rows: The programme's row at each place. The spare row pads the fronts.
        blocks: (B, 3) each block's first place, the end of its places, and its parent front.
        fronts: (F, 2) each front's size and parent front.
        parent: The subtree above, or -1. It is one front, which here counts as front F.
    """

    rows: Ints
    blocks: Ints
    fronts: Ints
    parent: int


def depths(parent: Ints) -> Ints:
    """How many nodes lie above each."""
    depth, above = np.zeros(len(parent), int), parent.copy()
    while len(inner := np.flatnonzero(above >= 0)):
        depth[inner] += 1
        above[inner] = parent[above[inner]]
    return depth


def _upward(parent: Ints) -> list[Ints]:
    """The nodes that have a parent, level by level, deepest first."""
    depth = depths(parent)
    return [np.flatnonzero(depth == level) for level in range(depth.max(), 0, -1)]


def _subtree_sums(parent: Ints, own: Floats) -> Floats:
    sums = own.astype(float)
    for level in _upward(parent):
        np.add.at(sums, parent[level], sums[level])
    return sums


def elimination_tree(
    tree: LimitTree, active: Mask, owner: Ints, slot_node: Ints
) -> tuple[Ints, Ints]:
    """Each node's representative, or -1; and each representative's parent, or -1.

    The `active` nodes have rows. Those between which a vehicle moves are eliminated as one, with
    the nodes that join them. `owner` and `slot_node` (M,) give each slot's device and active node.
    """
    kept = active.copy()
    if tree.slot_home is not None:
        owner, slot_node = owner[slot_node >= 0], slot_node[slot_node >= 0]
        moves = np.flatnonzero((owner[1:] == owner[:-1]) & (slot_node[1:] != slot_node[:-1]))
        a, b = slot_node[moves], slot_node[moves + 1]
        depth, merged = depths(tree.parent), np.zeros(len(tree), bool)
        while len(a):
            a, b = np.where(depth[a] >= depth[b], (a, b), (b, a))
            merged[a] = True
            a = tree.parent[a]
            kept[a[a == b]] = True
            a, b = a[a != b], b[a != b]
        kept &= ~merged
    return tree.nearest(kept), np.where(kept, tree.above(kept), -1)


def _choose_fronts(
    parent: Ints, sizes: NodeSizes, horizon: int, allowed: Mask
) -> tuple[Mask, float]:
    """Which nodes are fronts, and about how many seconds the factors then take."""
    own, border = sizes.rows, np.where(parent >= 0, sizes.rows[parent], 0)
    steps = np.clip(own, 1, horizon)
    live = 1 + _subtree_sums(parent, sizes.slots) / steps + np.minimum(own / steps - 1, steps)
    rows = own + _subtree_sums(parent, sizes.store_rows)
    as_block = (
        rows * live * (live * SPARSE_PRODUCT * (1 + (border > 0)) + border / 2 * VECTOR_PRODUCT)
    )
    as_front = (own**2 + own * border + border**2) * (own / 6 * DENSE_PRODUCT + DENSE_ENTRY)
    as_front += (sizes.store_rows + sizes.slots) * own / 2 * VECTOR_PRODUCT
    as_front[~allowed] = np.inf
    for level in _upward(parent):
        np.add.at(as_front, parent[level], np.minimum(as_block, as_front)[level])
    front = (as_front < as_block) & (own > 0)
    for level in _upward(parent)[::-1]:
        front[level] &= front[parent[level]]
    return front, float(np.minimum(as_block, as_front)[(parent < 0) & (own > 0)].sum())


def choose_order(
    representative: Ints, parent: Ints, sizes: NodeSizes, horizon: int, spans: bool
) -> tuple[Ints, Ints, NodeSizes, Mask, float]:
    """An elimination tree, its sizes, its fronts, and about how many seconds the factors take.

    `sizes` are by representative. If a slot `spans` the rows of several nodes above it, a block can
    have only one front above it. So the nodes down to some depth are merged into their roots.
    """
    if not spans:
        return representative, parent, sizes, *_choose_fronts(parent, sizes, horizon, parent >= -1)
    found, depth, root = [], depths(parent), _highest(parent, parent >= -1)
    for deepest in range(depth.max() + 1):
        into = np.append(np.where(depth <= deepest, root, np.arange(len(parent))), -1)
        above = np.where(depth <= deepest, -1, into[parent])
        own = NodeSizes(*(np.bincount(into[:-1], size, len(parent)) for size in sizes))
        found.append(
            (into[representative], above, own, *_choose_fronts(above, own, horizon, above < 0))
        )
    return min(found, key=lambda order: order[-1])


def _highest(parent: Ints, within: Mask) -> Ints:
    """For each node that is `within` a set, its highest ancestor through that set."""
    top = np.arange(len(parent))
    for level in _upward(parent)[::-1]:
        level = level[within[level] & within[parent[level]]]
        top[level] = top[parent[level]]
    return top


def lay_out(
    labels: RowLabels, tree: LimitTree, offsets: Ints, slot_node: Ints, horizon: int, spans: bool
) -> list[Layout]:
    """Divide the rows into subtrees, children first.

    `offsets` (N + 1,) gives each device's slots, and `slot_node` (M,) their nodes, or -1.
    `spans` is as in `choose_order`.
    """
    nodes, counts = len(tree), np.diff(offsets)
    owner, of_device = np.repeat(np.arange(len(counts)), counts), labels.node < 0
    active = np.bincount(labels.node[~of_device], minlength=nodes) > 0
    representative, parent = elimination_tree(tree, active, owner, slot_node)
    home = np.full(len(counts), -1)
    np.maximum.at(home, owner, slot_node)
    nearest, home = home, np.where(home >= 0, representative[home], -1)
    store_rows = np.bincount(labels.device[of_device], minlength=len(counts))
    slots = counts * (store_rows > 0)
    sizes = NodeSizes(
        np.bincount(representative[labels.node[~of_device]], minlength=nodes).astype(float),
        *(np.bincount(home + 1, a, nodes + 1)[1:] for a in (store_rows, slots)),
    )
    representative, parent, sizes, is_front, _ = choose_order(
        representative, parent, sizes, horizon, spans
    )
    home = np.where(nearest >= 0, representative[nearest], -1)

    # From here on, devices are nodes too: leaves, after the others.
    parent, is_front = np.append(parent, home), np.append(is_front, np.zeros(len(home), bool))
    own_work = np.append(sizes.rows, store_rows + slots)
    used = _subtree_sums(parent, own_work) > 0
    work = _subtree_sums(parent, own_work + is_front * own_work**2 / 50)
    wanted = np.clip(work[parent < 0].sum() / FEWEST_SUBTREES, *SUBTREE_WORK)
    large = is_front & (work > wanted)
    top = _highest(parent, ~large)
    tops = np.flatnonzero((top == np.arange(len(top))) & ~large & used)
    tops = tops[np.argsort(parent[tops], kind="stable")]
    subtree, count = np.zeros(len(parent), int), 0
    for siblings in np.split(tops, np.flatnonzero(np.diff(parent[tops])) + 1) if len(tops) else []:
        middle, whole = np.cumsum(work[siblings]) - work[siblings] / 2, work[siblings].sum()
        share = (middle / whole * 2 * max(round(whole / wanted / 2), whole > wanted, 0.5)).astype(
            int
        )
        subtree[siblings] = count + np.unique(share, return_inverse=True)[1]
        count = subtree[siblings[-1]] + 1
    depth = depths(parent)
    alone = np.flatnonzero(large)
    subtree[alone[np.argsort(-depth[alone], kind="stable")]] = count + np.arange(len(alone))
    subtree = subtree[top]

    # A *piece* is a block or a front, named by its highest node.
    piece = _highest(parent, ~is_front)
    row_piece = piece[np.where(of_device, nodes + labels.device, representative[labels.node])]
    size = np.bincount(row_piece, minlength=len(parent))
    pieces = np.flatnonzero(size)
    pieces = pieces[
        np.lexsort((-depth[pieces] * is_front[pieces], is_front[pieces], subtree[pieces]))
    ]
    number = np.zeros(len(parent), int)
    number[pieces] = np.arange(len(pieces))
    # In a front, the rows beside the balance come last: the blocks have no entries in them.
    time = labels.step + horizon * (is_front[row_piece] & (labels.rank > 0))
    ranks = np.unique(labels.rank)
    key = (number[row_piece] * 2 * horizon + time) * len(ranks) + np.searchsorted(
        ranks, labels.rank
    )
    padded = np.where(is_front, -(-size // WIDTH) * WIDTH, size)[pieces]
    first = offsets_of(padded)
    rows, padding = np.full(first[-1], len(key)), first[:-1] - offsets_of(size[pieces])[:-1]
    rows[np.arange(len(key)) + np.repeat(padding, size[pieces])] = np.argsort(key, kind="stable")

    layouts = []
    for own in np.split(np.arange(len(pieces)), np.flatnonzero(np.diff(subtree[pieces])) + 1):
        if not len(own):
            return [Layout(rows, np.empty((0, 3), int), np.empty((0, 2), int), -1)]
        start, dense, above = first[own[0]], is_front[pieces[own]], parent[pieces[own]]
        outside = (above >= 0) & (subtree[above] != subtree[pieces[own]])
        front = np.where(above < 0, -1, number[above] - own[0] - (~dense).sum())
        front[outside] = dense.sum()
        blocks = np.column_stack((first[own] - start, first[own + 1] - start, front))[~dense]
        fronts = np.column_stack((padded[own], front))[dense]
        next_up = int(subtree[above[outside][0]]) if outside.any() else -1
        layouts.append(Layout(rows[start : first[own[-1] + 1]], blocks, fronts, next_up))
    return layouts
