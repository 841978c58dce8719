"""Why it cannot be done, in words: which limit, which hours, which devices, and what would do."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from flexsum import solvers
from flexsum._errors import Infeasible, Unsolved
from flexsum.planning._arrays import Floats, Ints, offsets_of, runs
from flexsum.planning._bounds import Ease, bounds_of, forced_back
from flexsum.planning._case import Case
from flexsum.planning._devices import EV
from flexsum.planning._meter import Loads
from flexsum.planning._network import FLEET, Network
from flexsum.planning._solve import constrain, energy_ranges
from flexsum.planning._words import at_least, count, figure

MOST_EXPLAINED = 20  # limits; each costs a solve
_MOST_LISTED = 100


class Rise(NamedTuple):
    """By how much a limit must rise to serve all. With minima, less may do if not ``proven``."""

    kw: float
    proven: bool

    def __bool__(self) -> bool:
        return self.kw > 0


def limit_name(case: Case, node: int, side: str = "import", steps: Any = slice(None)) -> str:
    """For example "the import limit of 20 kW on group 'A'"."""
    network = case.network
    limit = network.imports if side == "import" else network.exports
    values = np.broadcast_to(limit.of(node), case.grid.size)[steps]
    values = values[np.isfinite(values)]
    size = (
        " to ".join(dict.fromkeys(map(figure, (values.min(), values.max())))) if len(values) else ""
    )
    return f"the {side} limit{f' of {size} kW' if size else ''} on {network.owner(node)}"


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


def impossible(case: Case, error: Infeasible) -> Infeasible:
    """The solvers' proof that a limit cannot be kept, in kW and clock time."""
    network, grid, devices = case.network, case.grid, case.devices
    if not str(error.group).isdigit() or not isinstance(error.group, str) or not error.steps:
        return Infeasible(_without_steps(case), side=error.side, excess=error.excess)
    node, steps = int(error.group), np.array(error.steps)
    side, verb = ("export", "give") if error.side == "lower" else ("import", "take")
    text = f"{_capital(limit_name(case, node, side, steps))} cannot be kept, {grid.say(steps)}."
    before = offsets_of(np.bincount(steps, minlength=grid.size))
    present = network.members(node) & (before[devices.last] > before[devices.first])
    bound = present & (devices.kind != EV)
    rows = np.flatnonzero(bound if bound.any() else present)
    if error.excess is not None:
        over = figure(error.excess / grid.hours / len(steps))
        text += (
            f" What {devices.names(rows)} must {verb} then is {over} kW over it"
            f"{'' if len(steps) == 1 else ' on average'} ({figure(error.excess)} kWh)."
        )
    text += _remedy(case, node, side, _needed_rise(case, network, node, side))
    group = network.name(node)
    return Infeasible(text, steps=error.steps, side=error.side, group=group, excess=error.excess)


def _without_steps(case: Case) -> str:
    """With losses no set of steps need prove it, so find the limit by what it would have to be."""
    network = case.network
    for node in _inner_first(network, np.flatnonzero(network.limited))[:MOST_EXPLAINED]:
        for side in ("import", "export"):
            if rise := _needed_rise(case, network, node, side):
                name = _capital(limit_name(case, node, side))
                return f"{name} cannot be kept.{_remedy(case, node, side, rise)}"
    return (
        "No schedules keep every limit and every device's own bounds, even if cars go short. "
        "Raise the limits, widen the bounds, or lower min_kw."
    )


def _remedy(case: Case, node: int, side: str, rise: Rise | None) -> str:
    if not rise:
        return ""
    limit = case.network.imports if side == "import" else case.network.exports
    if node in limit.varying:
        return f" It would serve all if it were {at_least(rise.kw)} kW higher throughout."
    needed = at_least(limit.of(node) + rise.kw)
    if not rise.proven:
        return f" A limit of {needed} kW would serve all, and a smaller one may."
    return f" The smallest limit that would serve all is {needed} kW."


def _needed_rise(case: Case, network: Network, node: int, side: str) -> Rise | None:
    """By how many kW a limit must rise to serve all its devices, given the limits inside it."""
    devices, inside = case.devices, network.members(node)
    limit, sign = (network.imports, 1) if side == "import" else (network.exports, -1)
    linked = devices.previous >= 0
    if (
        not (inside.any() and limit.present[node])
        or (inside != inside[devices.previous])[linked].any()
    ):
        return None
    opened = limit.with_node(node, np.inf)
    others = replace(network, imports=opened) if sign > 0 else replace(network, exports=opened)
    below = network.nearest(np.arange(len(network)) == node) == node
    base = np.broadcast_to(energy_ranges(case, network)(node)[sign > 0], case.grid.size)
    steps = np.flatnonzero(np.isfinite(base))
    ease = Ease(*forced_back(case))
    bounds = bounds_of(case, devices.sequence[inside[devices.sequence]], ease)
    fleet = constrain(others, bounds, energy_ranges(case, others), others.limited & below)
    try:
        base = np.where(np.isfinite(base), base, 0.0)
        level = solvers.lowest_level(fleet, base, steps, sign)
    except (Infeasible, Unsolved):
        return None
    rise = level.value / case.grid.hours
    if case.grid.opens > case.grid.start:
        # The step that has begun gets only a share of any rise, so it may need more.
        rise = _with_opening(fleet, base, steps, sign, case.grid.opening, level.value)
        rise /= case.grid.hours
    scale = np.abs(level.profile).max() / case.grid.hours
    return Rise(rise if rise > 1e-8 * scale else 0.0, level.status == "optimal")


def _with_opening(
    fleet: Any, base: Floats, steps: Ints, sign: int, share: float, low: float
) -> float:
    """Bisect for the rise that suffices when the first step gets only ``share`` of it."""
    high, first = low / share, np.arange(len(base)) == 0
    while high - low > 1e-6 * high > 0:
        middle = (low + high) / 2
        level = solvers.lowest_level(fleet, base - sign * (1 - share) * middle * first, steps, sign)
        low, high = (low, middle) if level.value <= middle else (middle, high)
    return max(low, high)


def _inner_first(network: Network, nodes: Ints) -> list[int]:
    depth, above = np.zeros(len(nodes), np.int64), network.parent[nodes]
    while (above >= 0).any():
        depth += above >= 0
        above = np.where(above < 0, -1, network.parent[above])
    return nodes[np.argsort(-depth, kind="stable")].tolist()


def blame(case: Case, loads: Loads, cut: Floats) -> tuple[Ints, list[dict[str, Any]], list[str]]:
    """For each row that limits left short, the node to blame (else -1); and the explanations."""
    devices, network = case.devices, case.network
    culprit, rows = np.full(len(devices), -1), np.flatnonzero(cut > 0)
    if not len(rows):
        return culprit, [], []
    room = loads.limit(network.imports) * case.grid.hours
    room[loads.steps() == 0] *= case.grid.opening
    full = loads.energy >= room * (1 - 1e-6) - devices["min_kw"].max() * case.grid.hours - 1e-12
    before, base = offsets_of(full), loads.offsets[:-1] - loads.first
    # The limit that is full for most of a stay. Among equals, the innermost.
    most = np.full(len(rows), -1)
    for index, nodes in network.memberships(network.imports.present, rows):
        first, last = devices.first[rows[index]], devices.last[rows[index]]
        steps = before[base[nodes] + last] - before[base[nodes] + first]
        better = steps > most[index]
        most[index[better]], culprit[rows[index[better]]] = steps[better], nodes[better]
    # A vehicle may be short here because of a limit at an earlier stay.
    for row in rows[(most <= 0) & (devices.previous[rows] >= 0)]:
        culprit[row] = _earlier_culprit(case, row, before, base, culprit[row])
    missing = np.bincount(culprit[culprit >= 0], cut[culprit >= 0], len(network))
    worst = np.argsort(-missing, kind="stable")[: min((missing > 0).sum(), MOST_EXPLAINED)]
    rises = _rises(case, worst, complete=len(worst) == (missing > 0).sum())
    explanations = []
    for node in worst.tolist():
        own = full[loads.offsets[node] : loads.offsets[node + 1]]
        steps = loads.first[node] + np.flatnonzero(own)
        short = np.flatnonzero(culprit == node)
        short = short[np.argsort(-cut[short], kind="stable")]
        explanations.append(_explanation(case, node, short, steps, missing[node], rises[node]))
    notes = [explanation["message"] for explanation in explanations]
    for node in sorted(set(rises) - set(worst.tolist())):
        if rises[node]:
            name = _capital(limit_name(case, node))
            notes.append(f"{name} is too low as well.{_remedy(case, node, 'import', rises[node])}")
    if others := int((missing > 0).sum()) - len(worst):
        notes.append(f"Cars go short under {count(others, 'more limit')}: see the problems.")
    return culprit, explanations, notes


def _earlier_culprit(case: Case, row: int, before: Ints, base: Ints, otherwise: int) -> int:
    devices, network = case.devices, case.network
    while (row := devices.previous[row]) >= 0:
        for _, (node,) in network.memberships(network.imports.present, np.array([row])):
            if before[base[node] + devices.last[row]] > before[base[node] + devices.first[row]]:
                return int(node)
    return otherwise


def _rises(case: Case, blamed: Ints, complete: bool) -> dict[int, Rise | None]:
    """What the blamed limits, and those around and inside them, must rise by to serve all."""
    network = case.network
    limited = network.imports.present
    is_blamed = np.isin(np.arange(len(network)), blamed)
    related = is_blamed.copy()
    for node in blamed:
        while (node := network.parent[node]) >= 0:
            related[node] = complete
    inside = limited & (network.above(related) >= 0)
    if inside.sum() <= 3 * MOST_EXPLAINED:
        related |= inside
    rises: dict[int, Rise | None] = {}
    for node in _inner_first(network, np.flatnonzero((related & limited) | is_blamed)):
        rises[node] = rise = _needed_rise(case, network, node, "import")
        if rise:
            raised = network.imports.of(node) + rise.kw * (1 + 1e-9)
            network = replace(network, imports=network.imports.with_node(node, raised))
    return rises


def _explanation(
    case: Case, node: int, rows: Ints, full: Ints, missing: float, rise: Rise | None
) -> dict[str, Any]:
    devices, grid, limit = case.devices, case.grid, case.network.imports
    waiting = np.bincount(devices.first[rows], minlength=grid.size + 1)
    waiting -= np.bincount(devices.last[rows], minlength=grid.size + 1)
    during = full[waiting.cumsum()[full] > 0]
    steps = during if len(during) else full
    lowest = float(np.min(limit.of(node)))
    message = (
        f"{_capital(limit_name(case, node))} leaves {count(len(rows), 'device')} "
        f"{figure(missing)} kWh short: {devices.names(rows)}."
        + (f" It binds {grid.say(steps)}." if len(steps) else "")
        + _remedy(case, node, "import", rise)
    )
    return {
        "message": message,
        "group": case.network.name(node) if node != FLEET else None,
        "limit_kw": lowest,
        "needed_kw": None if rise is None else lowest + rise.kw,
        "shortfall_kwh": float(missing),
        "devices": devices.table.frame["id"].iloc[rows[:_MOST_LISTED]].tolist(),
        "periods": [[grid.iso(a), grid.iso(b)] for a, b in runs(steps)[:_MOST_LISTED]],
    }
