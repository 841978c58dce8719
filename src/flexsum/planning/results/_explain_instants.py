"""Explanations for the limits that hold at every instant: which phase binds, and what would do."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from flexsum.common.arrays import Entries, Floats, Ints, StayChunk, runs
from flexsum.common.errors import Infeasible, Unsolved
from flexsum.common.words import at_least, count, figure
from flexsum.planning._request import Request
from flexsum.planning.inputs import IMBALANCE_A, IMPORT_A, IMPORT_KW, Wiring, owner
from flexsum.planning.model import (
    InstantRows,
    bounds_of,
    build_model,
    energy_limits,
    recovery_needed,
)
from flexsum.planning.results._meter import instants_of
from flexsum.sets import ROOT, Limit, SideRows, SideRowsBroken
from flexsum.solvers import Options, least_slack, linearised

MOST_EXPLAINED = 20  # limits; each costs a solve
MOST_LISTED = 100  # devices or periods in one explanation, which keeps the summary small
_FAMILY = np.array([0, 1, 2, 2, 2, 3, 3, 3, 4])  # the limit behind each thing that can bind
_NAMES = ("import", "export", "import", "export", "imbalance")


def _limit(request: Request, kind: int) -> Limit:
    return (request.limits.imports, request.limits.exports, *request.wiring.limits)[_FAMILY[kind]]


def _name(request: Request, node: int, kinds: list[int]) -> str:
    """Such as "the import limit of 16 A on L1 and L3 of group 'A'". The kinds share a limit."""
    values = np.atleast_1d(_limit(request, kinds[0]).of(node))
    values, whose = values[np.isfinite(values)], owner(request.limits, node)
    size = " to ".join(dict.fromkeys(map(figure, (values.min(), values.max()))))
    name = f"the {_NAMES[_FAMILY[kinds[0]]]} limit of {size}"
    if kinds[0] < IMPORT_A:
        return f"{name} kW at every instant on {whose}"
    phases = " and ".join(_phases(kinds))
    return f"{name} A on {phases + ' of ' if phases else ''}{whose}"


def _phases(kinds: list[int]) -> list[str]:
    return [f"L{(kind - IMPORT_A) % 3 + 1}" for kind in kinds if IMPORT_A <= kind < IMBALANCE_A]


def _needed_rise(request: Request, node: int, kind: int, options: Options) -> float | None:
    """By how much a limit must rise to serve all its devices, with no other limit in the way."""
    devices, tree, grid, family = request.devices, request.limits, request.grid, _FAMILY[kind]
    inside = tree.members(node)
    if (inside != inside[devices.previous])[
        devices.previous >= 0
    ].any() or options.deadline.expired:
        return None
    recovery, only, none = (
        recovery_needed(request),
        np.arange(len(tree)) == node,
        np.zeros(len(tree), bool),
    )
    bounds = bounds_of(request, devices.sequence[inside[devices.sequence]], recovery)
    amps = [own.only(only & (family == 2 + k)) for k, own in enumerate(request.wiring.limits)]
    wiring = replace(request.wiring, imports=amps[0], exports=amps[1], imbalance=amps[2])
    alone, limits = replace(request, wiring=wiring), energy_limits(request)
    limits = replace(
        limits,
        imports=limits.imports.only(only & (family == 0)),
        exports=limits.exports.only(only & (family == 1)),
    )
    rows = InstantRows(alone, limits, only, bounds.devices, bounds.rows.repeat(bounds.counts)).rows(
        always=True
    )
    if rows is None:
        return None
    # The model keeps the node, with a limit that cannot bind, and its rows are added to it.
    kept = replace(
        limits.only(none), imports=Limit(np.where(only, np.finfo(float).max, np.inf), {})
    )
    free = replace(request, wiring=Wiring(wiring.voltage, wiring.delta, False, *[kept.exports] * 3))
    feasible = linearised(build_model(free, recovery, kept, bounds).feasible, [], "inside")
    feasible = replace(
        feasible,
        limits=feasible.limits.only(none),
        side_rows=SideRows.joined([rows, feasible.side_rows]),
    )
    real, unit = (
        np.flatnonzero(np.isfinite(rows.rhs)),
        1.0 if kind < IMPORT_A else wiring.voltage / 1000,
    )
    weight = unit * grid.hours * grid.shares[rows.step[real]]
    most = (
        4 * np.nansum(np.fmax(devices["max_kw"], devices["discharge_kw"])[inside])
        + np.abs(bounds.devices.envelopes()[:2]).max() / grid.hours
    )
    try:
        rise, _ = least_slack(
            feasible, Entries(real, 0 * real, weight), np.array([most / unit]), options
        )
    except (Infeasible, Unsolved):
        return None
    return float(rise[0]) or None


def _remedy(request: Request, node: int, kind: int, rise: float | None) -> str:
    limit, unit = _limit(request, kind), "kW" if kind < IMPORT_A else "A"
    if rise is None:
        return ""
    if node in limit.varying:
        return (
            f" On its own it would serve all if it were {at_least(rise)} {unit} higher throughout."
        )
    return (
        f" On its own, a limit of {at_least(limit.constant[node] + rise)} {unit} would serve all."
    )


def impossible_at_instants(request: Request, error: SideRowsBroken, options: Options) -> Infeasible:
    node, kind = int(error.group or 0), error.kind
    name, rise = _name(request, node, [kind]), _needed_rise(request, node, kind, options)
    text = f"T{name[1:]} cannot be kept, {request.grid.say(error.steps)}."
    text += _remedy(request, node, kind, rise)
    side = "lower" if _NAMES[_FAMILY[kind]] == "export" else "upper"
    return Infeasible(
        text,
        steps=error.steps,
        side=side,
        group=None if node == ROOT else request.limits.names[node],
    )


def blame_instants(
    request: Request, chunks: Iterable[StayChunk], cut: Floats, options: Options
) -> tuple[Ints, list[str], list[dict[str, Any]]]:
    """Of the rows that limits have `cut`, those that a limit at every instant has.

    Returns by row its place among those limits, or -1; their names; and explanations of the worst.
    Each row is put down to the limit that would stop it for longest from drawing more.
    """
    devices, tree, rows = request.devices, request.limits, np.flatnonzero(cut > 0)
    wanted = request.wiring.in_amps | tree.imports.present
    instants = instants_of(request, wanted).read(chunks)
    limits, longest, found = instants.limits(hard=True), np.zeros(len(rows)), []
    node_of, family_of = np.full((2, len(rows)), -1)
    for at, nodes in tree.memberships(wanted, rows):
        span, own = instants.spans(nodes, devices.arrival[rows[at]], devices.departure[rows[at]])
        row = rows[at[own]]
        more = np.maximum(devices["min_kw"][row], 0.01 * devices["max_kw"][row])
        totals = instants.totals[span] + instants.drawn(more, instants.stays[2, row])
        full = instants.readings(totals) > np.maximum(limits[span], instants.readings()[span])
        found.append((at[own], nodes[own], instants.step[span], full))
        for family in (4, 2, 0):
            time = np.bincount(
                own,
                full[:, family == _FAMILY].any(axis=1) * (instants.end - instants.begin)[span],
                len(at),
            )
            better = time > longest[at]
            longest[at[better]], node_of[at[better]], family_of[at[better]] = (
                time[better],
                nodes[better],
                family,
            )
    culprit, names = np.full(len(devices), -1), list[str]()
    explanations: list[dict[str, Any]] = []
    key = np.where(
        (family_of > 0) | (family_of == 0) & request.wiring.hard, node_of * 5 + family_of, -1
    )
    missing = np.bincount(key + 1, cut[rows])[1:]
    index, node, step, full = map(np.concatenate, zip(*found, strict=True))
    for worst in np.argsort(-missing, kind="stable")[: np.count_nonzero(missing)].tolist():
        own, short = (key[index] == worst) & (node == worst // 5), rows[key == worst]
        binds = full[own] & (worst % 5 == _FAMILY)
        kinds = np.flatnonzero(binds.any(axis=0)).tolist()
        culprit[short] = len(names)
        names.append(_name(request, worst // 5, kinds))
        if len(explanations) < MOST_EXPLAINED:
            short, steps = (
                short[np.argsort(-cut[short], kind="stable")],
                step[own][binds.any(axis=1)],
            )
            explanations.append(
                _explanation(request, worst // 5, kinds, short, steps, missing[worst], options)
            )
    return culprit, names, explanations


def _explanation(
    request: Request,
    node: int,
    kinds: list[int],
    rows: Ints,
    steps: Ints,
    missing: float,
    options: Options,
) -> dict[str, Any]:
    devices, grid, rise = (
        request.devices,
        request.grid,
        _needed_rise(request, node, kinds[0], options),
    )
    lowest, unit = (
        float(np.min(_limit(request, kinds[0]).of(node))),
        "kw" if kinds[0] == IMPORT_KW else "a",
    )
    message = (
        f"T{_name(request, node, kinds)[1:]} leaves {count(len(rows), 'device')} "
        f"{figure(missing)} kWh short: {devices.names(rows)}. It binds {grid.say(steps)}."
        + _remedy(request, node, kinds[0], rise)
    )
    return {
        "message": message,
        "group": request.limits.names[node] if node != ROOT else None,
        "limit_kw": None,
        "needed_kw": None,
        f"limit_{unit}": lowest,
        f"needed_{unit}": None if rise is None else lowest + rise,
        "phases": _phases(kinds),
        "shortfall_kwh": float(missing),
        "devices": devices.table.frame["id"].iloc[rows[:MOST_LISTED]].tolist(),
        "periods": [[grid.iso(a), grid.iso(b)] for a, b in runs(steps)[:MOST_LISTED]],
    }
