"""Put limits and a tariff on the bounds, call the solvers, and hand schedules back by row."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from time import monotonic
from typing import Any, Protocol, TypeVar

import numpy as np

from flexsum import solvers
from flexsum._errors import Infeasible
from flexsum.planning._arrays import CHUNK_SLOTS, Chunk, Floats, Ints, Mask, offsets_of
from flexsum.planning._audit import Claims
from flexsum.planning._bounds import FIRM, Bounds, Ease, bounds_of, forced_back
from flexsum.planning._case import Case
from flexsum.planning._devices import EV
from flexsum.planning._network import FLEET, Network
from flexsum.planning._words import amount
from flexsum.sets import Fleet, grouped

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
    ease: Ease
    solution: solvers.Solution
    cut: Floats  # by stay of `bounds`: what the limits took off
    fleet: Fleet  # limited, and with the cuts made

    def chunks(self) -> Iterator[Chunk]:
        return chunks_by_stay(self.bounds, partial(solvers.slot_chunks, self.solution))

    def claims(self) -> Claims:
        """For an answer that covers every row."""
        return claims_of(self.bounds, self.cut, self.ease)


def chunks_by_stay(bounds: Bounds, by_device: Callable[[int], Iterator[Any]]) -> Iterator[Chunk]:
    """The solvers' chunks, which ``by_device`` gives for a number of devices at a time."""
    first_stay = np.append(np.flatnonzero(bounds.begins), len(bounds.rows))
    size = max(CHUNK_SLOTS * bounds.fleet.size // int(bounds.counts.sum()), 1)
    for first, offsets, step, energy in by_device(size):
        stays = slice(first_stay[first], first_stay[first + len(offsets) - 1])
        by_stay = offsets_of(bounds.counts[stays])
        yield Chunk(bounds.rows[stays], by_stay, step.astype(np.int64, copy=False), energy)


def claims_of(bounds: Bounds, cut: Floats, ease: Ease) -> Claims:
    shortfall, made_up = np.zeros((2, len(bounds.rows)))
    shortfall[bounds.rows] = np.maximum(bounds.lacking + cut, 0.0)
    made_up[bounds.rows] = np.where(np.roll(bounds.begins, -1), 0, bounds.made_up + cut)
    return Claims(shortfall, made_up, *ease)


def energy_ranges(case: Case, network: Network) -> Ranges:
    """Each node's limits in kWh per step. A step that has begun gets its remaining share."""
    grid = case.grid
    hours: Floats | float = grid.hours
    if grid.opens > grid.start:
        hours = np.append(grid.opening, np.ones(grid.size - 1)) * grid.hours
    return lambda node: (-network.exports.of(node) * hours, network.imports.of(node) * hours)


def constrain(network: Network, bounds: Bounds, ranges: Ranges, wanted: Mask) -> Fleet:
    """The fleet under the limits of the ``wanted`` nodes, each named by its number."""
    groups, fleet = wanted.copy(), bounds.fleet
    groups[FLEET] = False
    if nodes := _nodes_in_use(network, bounds, groups):
        number = np.full(len(network) + 1, -1)
        number[nodes] = np.arange(len(nodes))
        home = number[network.nearest(groups)[network.home[bounds.rows]]]
        roams = (home != np.roll(home, 1))[~bounds.begins].any()
        slot_home = (
            np.repeat(home[bounds.by_slot], bounds.counts[bounds.by_slot]) if roams else None
        )
        lower, upper = zip(*map(ranges, nodes), strict=True)
        parent, names = number[network.above(groups)[nodes]], [*map(str, nodes)]
        fleet = grouped(
            fleet, home[bounds.begins], parent, lower, upper, names, slot_home=slot_home
        )
    if wanted[FLEET] and network.limited[FLEET]:
        fleet = fleet.limited(*ranges(FLEET), name=str(FLEET))
    return fleet


def _nodes_in_use(network: Network, bounds: Bounds, wanted: Mask) -> list[int]:
    used = np.zeros(len(network), bool)
    if wanted.any():
        for _, nodes in network.memberships(wanted, bounds.rows):
            used[nodes] = True
    return np.flatnonzero(used).tolist()


def tariff_of(case: Case, bounds: Bounds, steps: slice, prior_peak: float = 0.0) -> Any:
    """The solvers' tariff for some steps, or None if there are no prices."""
    rates, network, hours = case.rates, case.network, case.grid.hours
    if rates is None:
        return None
    meters = None
    if not network.meters[FLEET]:
        meters = [*map(str, _nodes_in_use(network, bounds, network.meters))]
    export = None if rates.export_price is None else rates.export_price[steps]
    peak = max(rates.prior_peak, prior_peak) * hours
    return solvers.Tariff(rates.price[steps], export, meters, rates.demand_charge / hours, peak)


def reliefs_of(case: Case, bounds: Bounds) -> tuple[Ints, solvers.Reliefs]:
    """The stays of ``bounds`` that may go short under a limit, and by how much."""
    devices, stays = case.devices, np.flatnonzero(bounds.yielding > 0)
    device, ends = np.cumsum(bounds.begins) - 1, np.cumsum(bounds.counts)
    slot = ends - 1 - (ends - bounds.counts)[bounds.begins][device]
    slot[np.roll(bounds.begins, -1)] = -1
    priority = devices["priority"][bounds.rows[stays]]
    # Anything but a car yields only on its way back into its band, and that comes first.
    priority = np.where(devices.kind[bounds.rows[stays]] == EV, priority, np.inf)
    return stays, solvers.Reliefs(device[stays], slot[stays], bounds.yielding[stays], priority)


def best_effort(
    case: Case, bounds: Bounds, ease: Ease, ranges: Ranges, tariff: Any, goal: str, effort: Effort
) -> Answer:
    """The best plan within the limits. Where they leave no other way, cars go short."""
    network, reliefs = case.network, None
    fleet = constrain(network, bounds, ranges, network.limited | network.meters)
    if (bounds.yielding > 0).any() and network.limited.any():
        stays, reliefs = reliefs_of(case, bounds)
        reliefs = replace(reliefs, priority=np.unique(reliefs.priority, return_inverse=True)[1])
    result = solvers.dispatch(fleet, tariff, goal=goal, reliefs=reliefs, **effort.options())
    cut = np.zeros(len(bounds.rows))
    if reliefs is not None:
        cut[stays] = result.shortfall
    return Answer(bounds, ease, result.solution, cut, result.fleet)


class _Cut(Protocol):
    @property
    def cut(self) -> Floats: ...


Attempt = TypeVar("Attempt", bound=_Cut)


def easing(attempt: Callable[[Ease], Attempt], possible: Callable[[], Ease]) -> Attempt:
    """Hurry devices back into their bands, unless a limit or another car would pay for it."""
    ease = FIRM
    while True:
        try:
            answer = attempt(ease)
        except Infeasible as error:
            floor, ceiling = possible()
            eased = Ease(
                ease.floor or (floor and error.side != "lower"),
                ease.ceiling or (ceiling and error.side != "upper"),
            )
            if eased == ease:
                raise
            ease = eased
        else:
            if ease.floor or not answer.cut.any() or not possible().floor:
                return answer
            ease = ease._replace(floor=True)


def solve(case: Case, goal: str, effort: Effort) -> Answer:
    """The best plan for the whole case."""

    def attempt(ease: Ease) -> Answer:
        bounds = bounds_of(case, case.devices.sequence, ease)
        effort.tell("Solving")
        tariff = tariff_of(case, bounds, slice(None))
        ranges = energy_ranges(case, case.network)
        return best_effort(case, bounds, ease, ranges, tariff, goal, effort)

    return easing(attempt, lambda: forced_back(case))
