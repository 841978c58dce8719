"""The tree of groups, its limits in kW, and the meters."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints
from flexsum.common.errors import InputError
from flexsum.common.tables import TEXT
from flexsum.common.words import amount, choice, hint, listing, option
from flexsum.planning.inputs._clock import NO_TIME, Grid, instants, stamps
from flexsum.planning.inputs._table import InputTable, as_text
from flexsum.planning.inputs._wiring import AMP_LIMITS, Wiring
from flexsum.sets import ROOT, Bound, Limit, LimitTree

LIMIT_COLUMNS = ("group", "parent", "import_kw", "export_kw", "start", "end", *AMP_LIMITS)
_UNSEEN = "[ \t\r\n\u00ad\u200b-\u200d\u2060\ufeff]"  # spaces, soft hyphens and marks of no width


def group_names(tree: LimitTree) -> pd.Index:
    """The names of the root, which is missing, and of the groups. Bare meters come after them."""
    return pd.Index(tree.names)


def owner(tree: LimitTree, node: int) -> str:
    """A node as messages call it."""
    return "the fleet" if node == ROOT else f"group {tree.names[node]!r}"


def build_tree(
    groups: pd.Series,
    grid: Grid,
    limits: pd.DataFrame | None,
    group_limit: float | None,
    notes: list[str],
    all_groups: pd.Series,
) -> tuple[LimitTree, list[Limit]]:
    """The tree of limits in kW, with a meter at the root; and its `AMP_LIMITS`.

    Args:
        groups: The group of each row that is planned.
        grid: The steps in which limits may vary.
        limits: The table of limits, if there is one.
        group_limit: The kW that each group of a device may import.
        notes: Warnings are added to it.
        all_groups: As `groups`, but also for the rows that are not planned.
    """
    home, used = pd.factorize(groups)
    if limits is None and group_limit is None:
        names = pd.Index([None], dtype=TEXT).append(used)
        none, is_root = Limit(np.full(len(names), np.inf), {}), np.arange(len(names)) == ROOT
        return LimitTree(names, np.where(is_root, -1, ROOT), home + 1, none, none, is_root), [
            none
        ] * 3
    lines = _lines(pd.DataFrame({"group": []}) if limits is None else limits, grid, notes)
    group, parent = lines.text("group"), lines.text("parent")
    listed = pd.Index(group.dropna().unique())
    _check_spelling(lines, used, group_limit is not None, notes)
    if len(lines):
        _check_names(lines, pd.Index(all_groups.dropna().unique()))
        if group_limit is None and len(free := used.difference(listed, sort=False)):
            names = listing(map(repr, free), len(free))
            notes.append(f"Groups that are not in the table of limits have no limit: {names}.")
    if group_limit is not None and not len(used):
        raise InputError(
            "--group-limit (group_limit=) is given, but no device has a group. "
            "Add a group column, or name it with --column group=NAME."
        )
    names = pd.Index([None], dtype=TEXT).append([used, listed, pd.Index(parent.dropna())]).unique()
    node = names.get_indexer(group)
    parents = _parents(lines, names, node)
    imports = _limit(lines, "import_kw", node, len(names), grid)
    if group_limit is not None:
        cap = np.full(len(names), np.inf)
        cap[1 : len(used) + 1] = group_limit
        varying = {key: np.minimum(value, cap[key]) for key, value in imports.varying.items()}
        imports = Limit(np.minimum(imports.constant, cap), varying)
    exports = _limit(lines, "export_kw", node, len(names), grid)
    amps = [_limit(lines, column, node, len(names), grid) for column in AMP_LIMITS]
    return LimitTree(
        names, parents, home + 1, imports, exports, np.arange(len(names)) == ROOT
    ), amps


def build_wiring(
    amps: list[Limit], fleet_amps: Bound, voltage: object, wiring: object, hard: bool
) -> Wiring:
    """`fleet_amps` limits the whole fleet in both directions, as a fuse does."""
    if not (volts := amount(voltage, "voltage")):
        raise InputError(f"{option('voltage')} must be above 0.")
    delta = choice(wiring, "wiring", ("wye", "delta")) == "delta"
    if delta and amps[2].present.any():
        raise InputError(
            f"imbalance_a cannot be planned with {option('wiring')} delta. Limit each line with "
            "import_a and export_a."
        )
    imports, exports = (
        own.with_node(ROOT, np.minimum(own.of(ROOT), fleet_amps)) for own in amps[:2]
    )
    return Wiring(volts, delta, bool(hard), imports, exports, amps[2])


def bare_wiring(voltage: object, wiring: object) -> Wiring:
    """With no limits, to turn currents into powers."""
    return build_wiring([Limit(np.full(1, np.inf), {})] * 3, np.inf, voltage, wiring, False)


class _LimitRows(InputTable):
    """The table of limits, whose errors name a row in their own way."""

    def where(self, row: int) -> str:
        source, line = (self.frame[key].iloc[row] for key in ("source", "line"))
        return f"Limits, row {line}" if pd.isna(source) else f"{source}, line {line}"


def _lines(limits: pd.DataFrame, grid: Grid, notes: list[str]) -> InputTable:
    known = [
        name
        for name in (*LIMIT_COLUMNS, "source", "line")
        if name not in AMP_LIMITS or name in limits
    ]
    if "group" not in limits or not set(limits.columns) <= set(known):
        raise InputError(
            "The table of limits takes the columns group, parent, import_kw, export_kw, import_a, "
            "export_a, imbalance_a, start and end, and needs the first. "
            f"It has {', '.join(map(str, limits.columns))}."
        )
    frame = limits.reset_index(drop=True).reindex(columns=known)
    frame["line"] = frame["line"] if "line" in limits else frame.index
    for column in ("group", "parent"):
        frame[column] = as_text(frame[column])
    for column in frame.columns.intersection(["import_kw", "export_kw", *AMP_LIMITS]):
        frame[column] = frame[column].mask(frame[column] == np.inf)
    lines = _LimitRows(frame)
    for column in ("start", "end"):
        frame[column] = instants(frame[column], grid.zone, lines.where, notes)
    start, end = lines.times("start"), lines.times("end")
    lines.refuse((end != NO_TIME) & (end <= start), "end is not after start. Correct the times.")
    return lines


def _folded(names: pd.Index) -> pd.Index:
    """Names without what the eye misses: case, spaces, and the way that an accent is encoded."""
    return names.str.normalize("NFKC").str.casefold().str.replace(_UNSEEN, "", regex=True)


def _check_spelling(
    lines: InputTable, used: pd.Index, each_limited: bool, notes: list[str]
) -> None:
    """A second spelling of a group would put its devices outside the group's limit."""
    group = lines.text("group")
    listed = pd.Index(group.dropna().unique())
    if len(unlisted := used.difference(listed, sort=False)) and len(listed):
        spellings = dict(zip(_folded(unlisted), unlisted, strict=True))
        other = group.map(dict(zip(listed, map(spellings.get, _folded(listed)), strict=True)))
        lines.refuse(
            other.notna().to_numpy(),
            "the group {} is spelt {} in the fleet table, so those devices would not be under its "
            "limit. Spell it alike in both, or list both if they are two groups.",
            *(group.array, other.array),
        )
    if each_limited and len(alike := unlisted[_folded(unlisted).duplicated(keep=False)]):
        names = listing(map(repr, alike), len(alike))
        notes.append(
            f"Groups that differ only in case or spaces each get a limit of their own: {names}."
        )


def _check_names(lines: InputTable, of_devices: pd.Index) -> None:
    group, parent = lines.text("group"), lines.text("parent")
    lines.refuse((group.isna() & parent.notna()).to_numpy(), "a parent is given, but no group.")
    checks = (
        (parent, group, "the parent {!r} is an unknown group: it has no row and no device."),
        (group, parent, "{!r} is an unknown group: no device and no other group is in it."),
    )
    for cells, others, message in checks:
        unknown = (cells.notna() & ~cells.isin(of_devices) & ~cells.isin(others)).to_numpy()
        if unknown.any():
            row = int(unknown.argmax())
            known = list(of_devices.append(pd.Index(others.dropna())).unique())
            text = f"{message.format(cells.iloc[row])} {hint(cells.iloc[row], known)}"
            raise InputError(f"{lines.where(row)}: {text}")


def _parents(lines: InputTable, names: pd.Index, node: Ints) -> Ints:
    stated = names.get_indexer(lines.text("parent"))
    parent = np.zeros(len(names), np.int64)
    parent[node[stated > 0]] = stated[stated > 0]
    lines.refuse(
        (stated > 0) & (parent[node] != stated),
        "group {} has two parents, {} and {}. Keep one.",
        *(np.asarray(names, object)[nodes] for nodes in (node, stated, parent[node])),
    )
    ancestor = parent
    for _ in range(len(names).bit_length()):
        ancestor = ancestor[ancestor]
    if ancestor.any():
        cycle = [ancestor.max()]
        while len(cycle) == 1 or cycle[-1] != cycle[0]:
            cycle.append(parent[cycle[-1]])
        raise InputError(
            f"{lines.where(int((node == cycle[0]).argmax()))}: the groups form a cycle, "
            f"{' -> '.join(names[cycle])}. Leave the parent of the outermost group empty."
        )
    parent[ROOT] = -1
    return parent


def _limit(lines: InputTable, column: str, node: Ints, size: int, grid: Grid) -> Limit:
    """Rows with times replace a group's standing limit. Where rows overlap, the lowest holds."""
    if column not in lines.frame:
        return Limit(np.full(size, np.inf), {})
    unit = "kW" if column.endswith("kw") else "amps"
    value, start, end = lines.numbers(column), lines.times("start"), lines.times("end")
    lines.refuse(value < 0, f"{column} is {{}}. Give limits as positive {unit}.", value)
    timed = (start != NO_TIME) | (end != NO_TIME)
    constant = np.full(size, np.inf)
    np.fmin.at(constant, node[~timed], value[~timed])
    start = np.clip(start, grid.start, grid.end)
    end = np.clip(np.where(end == NO_TIME, grid.end, end), grid.start, grid.end)
    rows = np.flatnonzero(timed & ~np.isnan(value) & (start < end))
    varying = {int(key): np.full(grid.size, constant[key]) for key in np.unique(node[rows])}
    for row in rows:
        whole_end, whole_start = grid.span(end[row], start[row])
        varying[node[row]][whole_start:whole_end] = np.inf
    for row in rows:
        touched = varying[node[row]][slice(*grid.span(start[row], end[row]))]
        np.minimum(touched, value[row], out=touched)
    return Limit(constant, varying)


def with_fleet_limits(tree: LimitTree, imports: Bound, exports: Bound) -> LimitTree:
    """With the root also held to these kW. Where it has a limit already, the lower holds."""

    def lowered(limit: Limit, value: Bound) -> Limit:
        return limit.with_node(ROOT, np.minimum(limit.of(ROOT), value))

    return replace(
        tree,
        imports=lowered(tree.imports, imports),
        exports=lowered(tree.exports, exports),
    )


def with_group_meters(tree: LimitTree) -> LimitTree:
    """A meter for the devices of each group, and one for each device that has no group."""
    home, size = tree.home, len(tree)
    shared = np.unique(home[(home != ROOT) & np.isin(home, tree.parent)])
    alone = np.flatnonzero(home == ROOT)
    meter = np.arange(size)
    meter[shared] = size + np.arange(len(shared))
    home = meter[home]
    home[alone] = size + len(shared) + np.arange(len(alone))
    parent = np.concatenate([tree.parent, shared, np.full(len(alone), ROOT)])
    imports, exports = (
        Limit(np.append(limit.constant, np.full(len(parent) - size, np.inf)), limit.varying)
        for limit in (tree.imports, tree.exports)
    )
    meters = np.bincount(home, minlength=len(parent)) > 0
    return LimitTree(tree.names, parent, home, imports, exports, meters)


def limits_table(tree: LimitTree, wiring: Wiring, grid: Grid) -> pd.DataFrame:
    """The limits as they hold on the grid: a line for each group and run of equal values."""
    nodes = np.flatnonzero(occupancy(tree))
    sides = {"import_kw": tree.imports, "export_kw": tree.exports}
    if wiring.in_amps.any():
        sides |= dict(zip(AMP_LIMITS, wiring.limits, strict=True))
    varying = sorted({key for own in sides.values() for key in own.varying} & set(nodes.tolist()))
    steady = np.setdiff1d(nodes, varying)
    never = np.full(len(steady), NO_TIME)
    parts = [(steady, *(limit.constant[steady] for limit in sides.values()), never, never)]
    for key in varying:
        both = np.array([np.broadcast_to(limit.of(key), grid.size) for limit in sides.values()])
        first = np.flatnonzero(np.r_[True, (both[:, 1:] != both[:, :-1]).any(axis=0)])
        edges = grid.edges[np.append(first, grid.size)]
        parts.append((np.full(len(first), key), *both[:, first], edges[:-1], edges[1:]))
    node, *values, start, end = map(np.concatenate, zip(*parts, strict=True))
    table = {
        "group": group_names(tree)[node],
        "parent": group_names(tree)[np.maximum(tree.parent[node], ROOT)],
        **dict(zip(sides, map(blank_if_none, values), strict=True)),
        "start": stamps(start, grid.zone),
        "end": stamps(end, grid.zone),
    }
    return pd.DataFrame(table).iloc[np.argsort(node, kind="stable")].reset_index(drop=True)


def occupancy(tree: LimitTree) -> Ints:
    """How many rows the fleet and each named group hold, those of inner groups included."""
    named = np.arange(len(tree)) < len(tree.names)
    levels = tree.memberships(named, np.arange(len(tree.home)))
    return np.sum([np.bincount(node, minlength=len(tree.names)) for _, node in levels], axis=0)


def blank_if_none(limits: Floats | float) -> Floats:
    return np.where(np.isfinite(limits), limits, np.nan)
