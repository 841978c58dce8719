"""Put limits and a tariff on the bounds, call the solvers, and hand schedules back by row."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from time import monotonic
from typing import Any, Protocol, TypeVar

import numpy as np

from flexsum import solvers
from flexsum.common.arrays import CHUNK_SLOTS, Floats, Ints, Mask, StayChunk, offsets_of
from flexsum.common.errors import Infeasible
from flexsum.common.words import amount
from flexsum.planning._claims import Claims
from flexsum.planning._request import Request
from flexsum.planning.devices import EV
from flexsum.planning.model._bounds import AT_ONCE, Bounds, Recovery, bounds_of, forced_back
from flexsum.sets import ROOT, Fleet, LimitTree, grouped

Progress = Callable[[str, float | None], object]
Ranges = Callable[[int], tuple[Any, Any]]


@dataclass(frozen=True)
class Effort:
    """How hard to try, and whom to tell. The time limit covers all solves of one request."""

    tolerance: float = 1e-6
    time_limit: float | None = None
    progress: Progress | None = None
    began: float = field(default_factory=monotonic)

    def __post_init__(self) -> None:
        amount(self.tolerance, "tolerance")
        amount(self.time_limit or 0, "time_limit", endless=True)

    def tell(self, stage: str, done: float | None = None) -> None:
        if self.progress is not None:
            self.progress(stage, done)

    def options(self) -> dict[str, Any]:
        """The keywords of ``dispatch``."""
        left = self.time_limit
        if left is not None:
            left = max(left - (monotonic() - self.began), 1e-3)
        report = None if self.progress is None else self._report
        return {"tolerance": self.tolerance, "time_limit": left, "progress": report}

    def _report(self, value: float, bound: float) -> None:
        known = np.isfinite([value, bound]).all() and value != 0
        self.tell(f"Solving, gap {abs(value - bound) / abs(value):.4%}" if known else "Solving")


@dataclass(frozen=True)
class Answer:
    bounds: Bounds
    recovery: Recovery
    solution: solvers.Solution
    cut: Floats  # by stay of `bounds`: what the limits took off
    fleet: Fleet  # limited, and with the cuts made

    def chunks(self) -> Iterator[StayChunk]:
        return chunks_by_stay(self.bounds, partial(solvers.slot_chunks, self.solution))

    def claims(self) -> Claims:
        """For an answer that covers every row."""
        return claims_of(self.bounds, self.cut, self.recovery)


def chunks_by_stay(
    bounds: Bounds, by_device: Callable[[int], Iterator[Any]]
) -> Iterator[StayChunk]:
    """The solvers' chunks, which ``by_device`` gives for a number of devices at a time."""
    first_stay = np.append(np.flatnonzero(bounds.begins), len(bounds.rows))
    size = max(CHUNK_SLOTS * bounds.fleet.size // int(bounds.counts.sum()), 1)
    for first, offsets, step, energy in by_device(size):
        stays = slice(first_stay[first], first_stay[first + len(offsets) - 1])
        by_stay = offsets_of(bounds.counts[stays])
        yield StayChunk(bounds.rows[stays], by_stay, step.astype(np.int64, copy=False), energy)


def claims_of(bounds: Bounds, cut: Floats, recovery: Recovery) -> Claims:
    shortfall, made_up = np.zeros((2, len(bounds.rows)))
    shortfall[bounds.rows] = np.maximum(bounds.lacking + cut, 0.0)
    made_up[bounds.rows] = np.where(np.roll(bounds.begins, -1), 0, bounds.made_up + cut)
    return Claims(shortfall, made_up, *recovery)


def energy_ranges(request: Request, tree: LimitTree) -> Ranges:
    """Each node's limits in kWh per step. A step that has begun gets its remaining share."""
    grid = request.grid
    hours: Floats | float = grid.hours
    if grid.opens > grid.start:
        hours = np.append(grid.opening, np.ones(grid.size - 1)) * grid.hours
    return lambda node: (-tree.exports.of(node) * hours, tree.imports.of(node) * hours)


def constrain(tree: LimitTree, bounds: Bounds, ranges: Ranges, wanted: Mask) -> Fleet:
    """The fleet under the limits of the ``wanted`` nodes, each named by its number."""
    groups, fleet = wanted.copy(), bounds.fleet
    groups[ROOT] = False
    if nodes := _nodes_in_use(tree, bounds, groups):
        number = np.full(len(tree) + 1, -1)
        number[nodes] = np.arange(len(nodes))
        home = number[tree.nearest(groups)[tree.home[bounds.rows]]]
        roams = (home != np.roll(home, 1))[~bounds.begins].any()
        slot_home = (
            np.repeat(home[bounds.by_slot], bounds.counts[bounds.by_slot]) if roams else None
        )
        lower, upper = zip(*map(ranges, nodes), strict=True)
        parent, names = number[tree.above(groups)[nodes]], [*map(str, nodes)]
        fleet = grouped(
            fleet, home[bounds.begins], parent, lower, upper, names, slot_home=slot_home
        )
    if wanted[ROOT] and tree.limited[ROOT]:
        fleet = fleet.limited(*ranges(ROOT), name=str(ROOT))
    return fleet


def _nodes_in_use(tree: LimitTree, bounds: Bounds, wanted: Mask) -> list[int]:
    used = np.zeros(len(tree), bool)
    if wanted.any():
        for _, nodes in tree.memberships(wanted, bounds.rows):
            used[nodes] = True
    return np.flatnonzero(used).tolist()


def tariff_of(request: Request, bounds: Bounds, steps: slice, prior_peak: float = 0.0) -> Any:
    """The solvers' tariff for some steps, or None if there are no prices."""
    rates, tree, hours = request.tariff, request.limits, request.grid.hours
    if rates is None:
        return None
    meters = None
    if not tree.meters[ROOT]:
        meters = [*map(str, _nodes_in_use(tree, bounds, tree.meters))]
    export = None if rates.export_price is None else rates.export_price[steps]
    peak = max(rates.prior_peak, prior_peak) * hours
    return solvers.Tariff(rates.price[steps], export, meters, rates.demand_charge / hours, peak)


def reliefs_of(request: Request, bounds: Bounds) -> tuple[Ints, solvers.Reliefs]:
    """The stays of ``bounds`` that may go short under a limit, and by how much."""
    devices, stays = request.devices, np.flatnonzero(bounds.yielding > 0)
    device, ends = np.cumsum(bounds.begins) - 1, np.cumsum(bounds.counts)
    slot = ends - 1 - (ends - bounds.counts)[bounds.begins][device]
    slot[np.roll(bounds.begins, -1)] = -1
    priority = devices["priority"][bounds.rows[stays]]
    # Anything but a car yields only on its way back into its band, and that comes first.
    priority = np.where(devices.kind[bounds.rows[stays]] == EV, priority, np.inf)
    return stays, solvers.Reliefs(device[stays], slot[stays], bounds.yielding[stays], priority)


def best_effort(
    request: Request,
    bounds: Bounds,
    recovery: Recovery,
    ranges: Ranges,
    tariff: Any,
    goal: str,
    effort: Effort,
) -> Answer:
    """The best plan within the limits. Where they leave no other way, cars go short."""
    tree, reliefs = request.limits, None
    fleet = constrain(tree, bounds, ranges, tree.limited | tree.meters)
    if (bounds.yielding > 0).any() and tree.limited.any():
        stays, reliefs = reliefs_of(request, bounds)
        reliefs = replace(reliefs, priority=np.unique(reliefs.priority, return_inverse=True)[1])
    result = solvers.dispatch(fleet, tariff, goal=goal, reliefs=reliefs, **effort.options())
    cut = np.zeros(len(bounds.rows))
    if reliefs is not None:
        cut[stays] = result.shortfall
    return Answer(bounds, recovery, result.solution, cut, result.fleet)


class _Cut(Protocol):
    @property
    def cut(self) -> Floats: ...


Attempt = TypeVar("Attempt", bound=_Cut)


def with_recovery(
    attempt: Callable[[Recovery], Attempt], possible: Callable[[], Recovery]
) -> Attempt:
    """Hurry devices back into their bands, unless a limit or another car would pay for it."""
    recovery = AT_ONCE
    while True:
        try:
            answer = attempt(recovery)
        except Infeasible as error:
            floor, ceiling = possible()
            eased = Recovery(
                recovery.floor or (floor and error.side != "lower"),
                recovery.ceiling or (ceiling and error.side != "upper"),
            )
            if eased == recovery:
                raise
            recovery = eased
        else:
            if recovery.floor or not answer.cut.any() or not possible().floor:
                return answer
            recovery = recovery._replace(floor=True)


def solve(request: Request, goal: str, effort: Effort) -> Answer:
    """The best plan for the whole case."""

    def attempt(recovery: Recovery) -> Answer:
        bounds = bounds_of(request, request.devices.sequence, recovery)
        effort.tell("Solving")
        tariff = tariff_of(request, bounds, slice(None))
        ranges = energy_ranges(request, request.limits)
        return best_effort(request, bounds, recovery, ranges, tariff, goal, effort)

    return with_recovery(attempt, lambda: forced_back(request))
