"""Why it cannot be done, in words: which limit, which hours, which devices, and what would do."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from flexsum.common.arrays import Floats, Ints, StayChunk, offsets_of, runs
from flexsum.common.errors import Infeasible, Unsolved
from flexsum.common.words import at_least, count, figure
from flexsum.planning._request import Request
from flexsum.planning.inputs import owner
from flexsum.planning.model import bounds_of, build_model, energy_limits, recovery_needed
from flexsum.planning.results._explain_instants import (
    MOST_EXPLAINED,
    MOST_LISTED,
    blame_instants,
    impossible_at_instants,
)
from flexsum.planning.results._meter import Loads
from flexsum.sets import ROOT, LimitTree, SideRowsBroken
from flexsum.solvers import MinMax, Options, Problem, solve


class Blame(NamedTuple):
    """Which limits left devices short.

    Attributes:
        culprit: By row, the key of its limit in `names`, or -1.
        explanations: For the summary.
        notes: Warnings.
    """

    culprit: Ints
    names: dict[int, str]
    explanations: list[dict[str, Any]]
    notes: list[str]


class Rise(NamedTuple):
    """By how much a limit must rise to serve all. With minima, less may do if not ``proven``."""

    kw: float
    proven: bool

    def __bool__(self) -> bool:
        return self.kw > 0


def limit_name(
    request: Request, node: int, side: str = "import", steps: Ints | slice = slice(None)
) -> str:
    """For example "the import limit of 20 kW on group 'A'"."""
    tree = request.limits
    limit = tree.imports if side == "import" else tree.exports
    values = np.broadcast_to(limit.of(node), request.grid.size)[steps]
    values = values[np.isfinite(values)]
    size = (
        " to ".join(dict.fromkeys(map(figure, (values.min(), values.max())))) if len(values) else ""
    )
    return f"the {side} limit{f' of {size} kW' if size else ''} on {owner(tree, node)}"


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


def impossible(request: Request, error: Infeasible, options: Options) -> Infeasible:
    """The solvers' proof that a limit cannot be kept, in kW and clock time."""
    tree, grid, devices = request.limits, request.grid, request.devices
    if isinstance(error, SideRowsBroken):
        return impossible_at_instants(request, error, options)
    if error.group is None or not error.steps:
        return Infeasible(_without_steps(request, options), side=error.side, excess=error.excess)
    node, steps = int(error.group), np.array(error.steps)
    side, verb = ("export", "give") if error.side == "lower" else ("import", "take")
    text = f"{_capital(limit_name(request, node, side, steps))} cannot be kept, {grid.say(steps)}."
    before = offsets_of(np.bincount(steps, minlength=grid.size))
    present = tree.members(node) & (before[devices.last] > before[devices.first])
    bound = present & ~devices.may_go_short
    rows = np.flatnonzero(bound if bound.any() else present)
    if error.excess is not None:
        over = figure(error.excess / grid.hours / len(steps))
        text += (
            f" What {devices.names(rows)} must {verb} then is {over} kW over it"
            f"{'' if len(steps) == 1 else ' on average'} ({figure(error.excess)} kWh)."
        )
    text += _remedy(request, node, side, _needed_rise(request, tree, node, side, options))
    group = None if node == ROOT else tree.names[node]
    return Infeasible(text, steps=error.steps, side=error.side, group=group, excess=error.excess)


def _without_steps(request: Request, options: Options) -> str:
    """With losses no set of steps need prove it, so find the limit by what it would have to be."""
    tree = request.limits
    for node in _inner_first(tree, np.flatnonzero(tree.limited))[:MOST_EXPLAINED]:
        for side in ("import", "export"):
            if rise := _needed_rise(request, tree, node, side, options):
                name = _capital(limit_name(request, node, side))
                return f"{name} cannot be kept.{_remedy(request, node, side, rise)}"
    return (
        "No schedules keep every limit and every device's own bounds, even if cars go short. "
        "Raise the limits, widen the bounds, or lower min_kw."
    )


def _remedy(request: Request, node: int, side: str, rise: Rise | None) -> str:
    if not rise:
        return ""
    limit = request.limits.imports if side == "import" else request.limits.exports
    if node in limit.varying:
        return f" It would serve all if it were {at_least(rise.kw)} kW higher throughout."
    needed = at_least(limit.constant[node] + rise.kw)
    if not rise.proven:
        return f" A limit of {needed} kW would serve all, and a smaller one may."
    return f" The smallest limit that would serve all is {needed} kW."


def _needed_rise(
    request: Request, tree: LimitTree, node: int, side: str, options: Options
) -> Rise | None:
    """By how many kW a limit must rise to serve all its devices, given the limits inside it.

    None if that is not known, or the deadline has passed.
    """
    devices, grid, inside = request.devices, request.grid, tree.members(node)
    limit, sign = (tree.imports, 1) if side == "import" else (tree.exports, -1)
    leaves = (inside != inside[devices.previous])[devices.previous >= 0].any()
    if leaves or not (inside.any() and limit.present[node]) or options.deadline.expired:
        return None
    opened = limit.with_node(node, np.inf)
    others = replace(tree, imports=opened) if sign > 0 else replace(tree, exports=opened)
    recovery = recovery_needed(request)
    bounds = bounds_of(request, devices.sequence[inside[devices.sequence]], recovery)
    model = build_model(
        request, recovery, energy_limits(request, others.only(tree.subtree(node))), bounds
    )
    base = sign * limit.of(node) * grid.hours * grid.shares
    excess = MinMax(
        np.where(np.isfinite(base), base, 0.0), np.flatnonzero(np.isfinite(base)), grid.shares, sign
    )
    try:
        level = solve(Problem(model.feasible, excess), Options(deadline=options.deadline))
    except (Infeasible, Unsolved):
        return None
    needed = level.value > 1e-8 * np.abs(level.profile).max()
    return Rise(level.value / grid.hours if needed else 0.0, level.status == "optimal")


def _inner_first(tree: LimitTree, nodes: Ints) -> list[int]:
    depth, above = np.zeros(len(nodes), np.int64), tree.parent[nodes]
    while (above >= 0).any():
        depth += above >= 0
        above = np.where(above < 0, -1, tree.parent[above])
    return nodes[np.argsort(-depth, kind="stable")].tolist()


def blame(
    request: Request,
    loads: Loads,
    chunks: Callable[[], Iterable[StayChunk]],
    cut: Floats,
    options: Options,
) -> Blame:
    """Find the limits that took the kWh `cut` off each row's target, and what would be enough."""
    if not (cut.any() and request.wiring.at_instants(request.limits).any()):
        return _blame_means(request, loads, cut, options)
    culprit, names, explanations = blame_instants(request, chunks(), cut, options)
    others, first = _blame_means(request, loads, cut * (culprit < 0), options), len(request.limits)
    notes = [explanation["message"] for explanation in explanations]
    if more := len(names) - len(explanations):
        notes.append(f"Cars go short under {count(more, 'more limit')}: see the problems.")
    return Blame(
        np.where(culprit < 0, others.culprit, first + culprit),
        others.names | dict(enumerate(names, first)),
        explanations + others.explanations,
        notes + others.notes,
    )


def _blame_means(request: Request, loads: Loads, cut: Floats, options: Options) -> Blame:
    devices, tree = request.devices, request.limits
    culprit, rows = np.full(len(devices), -1), np.flatnonzero(cut > 0)
    if not len(rows):
        return Blame(culprit, {}, [], [])
    room = loads.limit(tree.imports) * request.grid.hours
    room[loads.steps() == 0] *= request.grid.shares[0]
    full = loads.energy >= room * (1 - 1e-6) - devices["min_kw"].max() * request.grid.hours - 1e-12
    before, base = offsets_of(full), loads.offsets[:-1] - loads.first
    # The limit that is full for most of a stay. Among equals, the innermost.
    most = np.full(len(rows), -1)
    for index, nodes in tree.memberships(tree.imports.present, rows):
        first, last = devices.first[rows[index]], devices.last[rows[index]]
        steps = before[base[nodes] + last] - before[base[nodes] + first]
        better = steps > most[index]
        most[index[better]], culprit[rows[index[better]]] = steps[better], nodes[better]
    # A vehicle may be short here because of a limit at an earlier stay.
    for row in rows[(most <= 0) & (devices.previous[rows] >= 0)]:
        culprit[row] = _earlier_culprit(request, row, before, base, culprit[row])
    missing = np.bincount(culprit[culprit >= 0], cut[culprit >= 0], len(tree))
    worst = np.argsort(-missing, kind="stable")[: min((missing > 0).sum(), MOST_EXPLAINED)]
    rises = _rises(request, worst, len(worst) == (missing > 0).sum(), options)
    explanations = []
    for node in worst.tolist():
        own = full[loads.offsets[node] : loads.offsets[node + 1]]
        steps = loads.first[node] + np.flatnonzero(own)
        short = np.flatnonzero(culprit == node)
        short = short[np.argsort(-cut[short], kind="stable")]
        explanations.append(_explanation(request, node, short, steps, missing[node], rises[node]))
    notes = [explanation["message"] for explanation in explanations]
    for node in sorted(set(rises) - set(worst.tolist())):
        if rises[node]:
            name = _capital(limit_name(request, node))
            notes.append(
                f"{name} is too low as well.{_remedy(request, node, 'import', rises[node])}"
            )
    if options.deadline.expired and None in rises.values():
        notes.append("The time limit passed before the limits that would serve all were found.")
    if others := int((missing > 0).sum()) - len(worst):
        notes.append(f"Cars go short under {count(others, 'more limit')}: see the problems.")
    names = {node: limit_name(request, node) for node in np.flatnonzero(missing).tolist()}
    return Blame(culprit, names, explanations, notes)


def _earlier_culprit(request: Request, row: int, before: Ints, base: Ints, otherwise: int) -> int:
    devices, tree = request.devices, request.limits
    while (row := devices.previous[row]) >= 0:
        for _, (node,) in tree.memberships(tree.imports.present, np.array([row])):
            if before[base[node] + devices.last[row]] > before[base[node] + devices.first[row]]:
                return int(node)
    return otherwise


def _rises(
    request: Request, blamed: Ints, complete: bool, options: Options
) -> dict[int, Rise | None]:
    """What the blamed limits must rise by to serve all; and those inside them, if they are few.

    If `complete`, no other limit is to blame, and those around them are tried as well.
    """
    tree = request.limits
    limited = tree.imports.present
    is_blamed = np.isin(np.arange(len(tree)), blamed)
    related = is_blamed.copy()
    for node in blamed:
        while (node := tree.parent[node]) >= 0:
            related[node] = complete
    inside = limited & (tree.above(related) >= 0)
    if inside.sum() <= 3 * MOST_EXPLAINED:
        related |= inside
    rises: dict[int, Rise | None] = {}
    for node in _inner_first(tree, np.flatnonzero((related & limited) | is_blamed)):
        rises[node] = rise = _needed_rise(request, tree, node, "import", options)
        if rise:
            raised = tree.imports.of(node) + rise.kw * (1 + 1e-9)
            tree = replace(tree, imports=tree.imports.with_node(node, raised))
    return rises


def _explanation(
    request: Request, node: int, rows: Ints, full: Ints, missing: float, rise: Rise | None
) -> dict[str, Any]:
    devices, grid, limit = request.devices, request.grid, request.limits.imports
    waiting = np.bincount(devices.first[rows], minlength=grid.size + 1)
    waiting -= np.bincount(devices.last[rows], minlength=grid.size + 1)
    during = full[waiting.cumsum()[full] > 0]
    steps = during if len(during) else full
    lowest = float(np.min(limit.of(node)))
    message = (
        f"{_capital(limit_name(request, node))} leaves {count(len(rows), 'device')} "
        f"{figure(missing)} kWh short: {devices.names(rows)}."
        + (f" It binds {grid.say(steps)}." if len(steps) else "")
        + _remedy(request, node, "import", rise)
    )
    return {
        "message": message,
        "group": request.limits.names[node] if node != ROOT else None,
        "limit_kw": lowest,
        "needed_kw": None if rise is None else lowest + rise.kw,
        "shortfall_kwh": float(missing),
        "devices": devices.table.frame["id"].iloc[rows[:MOST_LISTED]].tolist(),
        "periods": [[grid.iso(a), grid.iso(b)] for a, b in runs(steps)[:MOST_LISTED]],
    }
