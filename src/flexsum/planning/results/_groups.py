"""Tables of what each group draws, beside its limits."""

from __future__ import annotations

import numpy as np
import pandas as pd

from flexsum.planning.inputs import (
    EXPORT_A,
    IMPORT_A,
    Grid,
    blank_if_none,
    group_names,
    occupancy,
    stamps,
)
from flexsum.planning.results._instants import Instants
from flexsum.planning.results._meter import Loads
from flexsum.sets import ROOT, LimitTree


def loads_table(tree: LimitTree, grid: Grid, loads: Loads, begin: int, end: int) -> pd.DataFrame:
    """The steps of the nodes from ``begin`` to ``end``."""
    offsets = loads.offsets[begin : end + 1]
    part = Loads(
        loads.first[begin:end], offsets - offsets[0], loads.energy[offsets[0] : offsets[-1]]
    )
    node = part.nodes() + begin
    columns = {
        "group": pd.Categorical.from_codes(node - 1, group_names(tree)[1:]),
        "time": stamps(grid.start + part.steps() * grid.step, grid.zone),
        "power_kw": part.energy / grid.hours,
        "import_kw": blank_if_none(part.limit(tree.imports.take(np.arange(begin, end)))),
        "export_kw": blank_if_none(part.limit(tree.exports.take(np.arange(begin, end)))),
    }
    return pd.DataFrame(columns)


def groups_table(tree: LimitTree, grid: Grid, loads: Loads) -> pd.DataFrame:
    """A line for each named group that holds a device."""
    devices = occupancy(tree)
    nodes = np.flatnonzero(devices)
    starts = loads.offsets[nodes]
    table = {
        "group": group_names(tree)[nodes],
        "parent": group_names(tree)[np.maximum(tree.parent[nodes], ROOT)],
        "devices": devices[nodes],
    }
    lowest, use = {}, np.full(len(nodes), np.nan)
    sides = (("peak_kw", "import_kw", 1), ("export_peak_kw", "export_kw", -1))
    for (peak, name, sign), limit in zip(sides, (tree.imports, tree.exports), strict=True):
        most = sign * (np.maximum if sign > 0 else np.minimum).reduceat(loads.energy, starts)
        table[peak] = power = np.maximum(most / grid.hours, 0.0) + 0.0
        lowest[name] = blank_if_none(limit.constant[nodes])
        share = _share(power, lowest[name])
        for index in np.flatnonzero(np.isin(nodes, list(limit.varying))):
            own = loads_table(tree, grid, loads, nodes[index], nodes[index] + 1)
            lowest[name][index] = blank_if_none(np.min(limit.of(nodes[index])))
            share[index] = np.fmax.reduce(_share(sign * own["power_kw"], own[name]))
        use = np.fmax(use, share)
    return pd.DataFrame(table | lowest | {"use": use}).iloc[1:].reset_index(drop=True)


def phases_table(instants: Instants) -> pd.DataFrame:
    grid, readings, limits = instants.grid, instants.readings(), instants.limits()
    first = np.flatnonzero(np.diff(instants.node * grid.size + instants.step, prepend=-1))
    imports, exports = (
        np.maximum.reduceat(readings[:, k : k + 3], first) for k in (IMPORT_A, EXPORT_A)
    )
    amps = np.where(imports >= exports, imports, -exports) + 0.0
    columns = {
        "group": group_names(instants.tree)[instants.node[first]],
        "time": stamps(grid.start + instants.step[first] * grid.step, grid.zone),
        **{f"l{line + 1}_a": amps[:, line] for line in range(3)},
        "import_a": blank_if_none(limits[first, IMPORT_A]),
        "export_a": blank_if_none(limits[first, EXPORT_A]),
    }
    return pd.DataFrame(columns)


def _share(power: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Power over limit. A limit of 0 is always fully used."""
    power, limit = np.maximum(np.asarray(power), 0.0), np.asarray(limit)
    return np.divide(power, limit, out=np.ones(len(limit)), where=limit != 0)
