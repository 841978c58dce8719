"""Cut a request into smaller ones, without cutting through a site, a meter or a vehicle."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from flexsum.common.arrays import Ints, offsets_of
from flexsum.planning import Request
from flexsum.planning.devices import DeviceTable
from flexsum.planning.inputs import InputTable, group_names
from flexsum.sets import LimitTree

# The cuts depend on the fleet alone, so a plan is the same on any number of workers.
SHARD_ROWS = 25_000
FEWEST_SHARDS = 4


@dataclass(frozen=True)
class Piece:
    """Some rows as a request of their own. Its node k is node ``nodes[k]`` of the whole."""

    request: Request
    rows: Ints
    nodes: Ints


def rows_by_shard(request: Request) -> list[Ints]:
    """Runs of whole units, about equal in their numbers of slots."""
    unit = _units(request)
    slots = np.bincount(unit, request.devices.steps).astype(np.int64)
    count = max(FEWEST_SHARDS, -(-len(unit) // SHARD_ROWS))
    middle = offsets_of(slots)[:-1] + slots // 2
    shard = (middle * count // slots.sum())[unit]
    order = np.argsort(shard, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(shard[order])) + 1)


def _units(request: Request) -> Ints:
    """A label for each row, equal where a limit, a meter or a vehicle ties two rows together."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    tree, previous = request.limits, request.devices.previous
    rows, size = np.arange(len(previous)), len(previous) + len(tree)
    links = [(rows[previous >= 0], previous[previous >= 0])]
    ties = (tree.limited | tree.meters | request.wiring.in_amps) & ~tree.trunk
    links += [(inside, len(rows) + node) for inside, node in tree.memberships(ties, rows)]
    ends = tuple(map(np.concatenate, zip(*links, strict=True)))
    graph = coo_array((np.ones(len(ends[0]), bool), ends), shape=(size, size))
    return connected_components(graph, directed=False)[1][: len(rows)].astype(np.int64)


def piece_of(request: Request, rows: Ints) -> Piece:
    """The ascending ``rows``, under all of their limits but those on the whole fleet."""
    nodes, tree = _tree_of(request.limits, rows)
    part = replace(
        request,
        devices=_devices_of(request.devices, rows),
        profiles=request.profiles.take(rows),
        limits=tree,
        wiring=request.wiring.take(nodes),
        skipped=request.skipped.iloc[:0],
        assumed=request.assumed.iloc[:0],
        log=None,
        outlook=None,
        notes=(),
        billing=None,
        tariff=None,
    )
    return Piece(part, rows, nodes)


def _arrays_of(whole: DeviceTable, rows: Ints) -> dict[str, Any]:
    found = ((field.name, getattr(whole, field.name)) for field in fields(whole))
    return {name: a[rows] for name, a in found if isinstance(a, np.ndarray) and a.ndim == 1}


class _Columns(dict[str, np.ndarray]):
    """Columns, of which the constant ones take no room, in memory or on the way."""

    def __reduce__(self) -> tuple[object, ...]:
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


def _tree_of(tree: LimitTree, rows: Ints) -> tuple[Ints, LimitTree]:
    nodes = np.flatnonzero(tree.with_ancestors(tree.home[rows]))
    number = np.full(len(tree) + 1, -1)
    number[nodes] = np.arange(len(nodes))
    names = group_names(tree).take(nodes[nodes < len(tree.names)])
    limits = (limit.take(nodes).only(~tree.trunk[nodes]) for limit in (tree.imports, tree.exports))
    imports, exports = limits
    return nodes, LimitTree(
        names,
        number[tree.parent[nodes]],
        number[tree.home[rows]],
        imports,
        exports,
        tree.meters[nodes],
    )
