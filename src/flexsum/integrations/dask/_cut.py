"""Cut a case into smaller cases, without cutting through a site, a meter or a vehicle."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from flexsum.common.arrays import Ints, Mask, offsets_of
from flexsum.planning._request import Request
from flexsum.planning.devices import DeviceTable
from flexsum.planning.inputs import InputTable, group_names
from flexsum.sets import ROOT, Limit, LimitTree

# The cuts depend on the fleet alone, so a plan is the same on any number of workers.
SHARD_ROWS = 25_000
FEWEST_SHARDS = 4


@dataclass(frozen=True)
class Piece:
    """Some rows as a case of their own. Its node k is node ``nodes[k]`` of the whole."""

    request: Request
    rows: Ints
    nodes: Ints


def shared_nodes(tree: LimitTree) -> Mask:
    """The fleet, and the groups that hold all of it. Their limits bind all shards together."""
    homes, count = np.unique(tree.home), np.zeros(len(tree), np.int64)
    nodes = homes
    while len(nodes):
        np.add.at(count, nodes, 1)
        nodes = tree.parent[nodes[nodes != ROOT]]
    return count == len(homes)


def rows_by_shard(request: Request, shared: Mask) -> list[Ints]:
    """Runs of whole units, about equal in their numbers of slots."""
    unit = _units(request, shared)
    slots = np.bincount(unit, request.devices.steps).astype(np.int64)
    count = max(FEWEST_SHARDS, -(-len(unit) // SHARD_ROWS))
    middle = offsets_of(slots)[:-1] + slots // 2
    shard = (middle * count // slots.sum())[unit]
    order = np.argsort(shard, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(shard[order])) + 1)


def _units(request: Request, shared: Mask) -> Ints:
    """A label for each row, equal where a limit, a meter or a vehicle ties two rows together."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    tree, previous = request.limits, request.devices.previous
    rows, size = np.arange(len(previous)), len(previous) + len(tree)
    links = [(rows[previous >= 0], previous[previous >= 0])]
    ties = (tree.limited | tree.meters) & ~shared
    links += [(inside, len(rows) + node) for inside, node in tree.memberships(ties, rows)]
    ends = tuple(map(np.concatenate, zip(*links, strict=True)))
    graph = coo_array((np.ones(len(ends[0]), bool), ends), shape=(size, size))
    return connected_components(graph, directed=False)[1][: len(rows)].astype(np.int64)


def piece_of(request: Request, rows: Ints, shared: Mask) -> Piece:
    """The ascending ``rows``, under all of their limits but the shared ones."""
    nodes, tree = _network_of(request.limits, rows, shared)
    part = replace(
        request,
        devices=_devices_of(request.devices, rows),
        profiles=request.profiles.take(rows),
        limits=tree,
        skipped=request.skipped.iloc[:0],
        notes=(),
    )
    return Piece(part, rows, nodes)


def _arrays_of(whole: Any, rows: Ints) -> dict[str, Any]:
    found = ((field.name, getattr(whole, field.name)) for field in fields(whole))
    return {name: a[rows] for name, a in found if isinstance(a, np.ndarray) and a.ndim == 1}


class _Columns(dict[str, np.ndarray]):
    """Columns, of which the constant ones take no room, in memory or on the way."""

    def __reduce__(self) -> tuple[Any, ...]:
        packed = {
            name: column[:1] if _constant(column) else column for name, column in self.items()
        }
        return _unpacked, (packed, len(self["max_kw"]))


def _constant(column: np.ndarray) -> bool:
    return column.strides == (0,)


def _unpacked(packed: dict[str, np.ndarray], size: int) -> _Columns:
    return _Columns(
        {name: a if len(a) == size else np.broadcast_to(a[0], size) for name, a in packed.items()}
    )


def _devices_of(devices: DeviceTable, rows: Ints) -> DeviceTable:
    arrays = _arrays_of(devices, rows)
    for name in ("previous", "following"):
        arrays[name] = np.where(arrays[name] < 0, -1, np.searchsorted(rows, arrays[name]))
    inside = np.zeros(len(devices), bool)
    inside[rows] = True
    arrays["sequence"] = np.searchsorted(rows, devices.sequence[inside[devices.sequence]])
    values = _Columns(
        {n: a[: len(rows)] if _constant(a) else a[rows] for n, a in devices.values.items()}
    )
    frame = devices.table.frame[["id", "source", "line"]].take(rows).reset_index(drop=True)
    return replace(devices, table=InputTable(frame), values=values, **arrays)


def _network_of(tree: LimitTree, rows: Ints, shared: Mask) -> tuple[Ints, LimitTree]:
    nodes = above = np.unique(tree.home[rows])
    while len(above := np.unique(tree.parent[above[above != ROOT]])):
        nodes = np.union1d(nodes, above)
    number = np.full(len(tree) + 1, -1)
    number[nodes] = np.arange(len(nodes))

    def own(limit: Limit) -> Limit:
        kept = (node for node in limit.varying if number[node] >= 0 and not shared[node])
        varying = {int(number[node]): limit.varying[node] for node in kept}
        return Limit(np.where(shared[nodes], np.inf, limit.constant[nodes]), varying)

    names = group_names(tree).take(nodes[nodes < len(tree.names)])
    links = number[tree.parent[nodes]], number[tree.home[rows]]
    limits = own(tree.imports), own(tree.exports)
    return nodes, LimitTree(names, *links, *limits, tree.meters[nodes])
