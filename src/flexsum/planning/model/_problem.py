"""From a request to a `Problem`, and from its schedules back to the rows of the fleet table."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from flexsum.common.arrays import CHUNK_SLOTS, Floats, StayChunk, offsets_of
from flexsum.common.errors import Infeasible
from flexsum.planning._claims import Claims
from flexsum.planning._request import Request
from flexsum.planning.model._bounds import AT_ONCE, Bounds, Recovery, bounds_of
from flexsum.planning.model._instant_rows import InstantRows
from flexsum.sets import ROOT, FeasibleSet, LimitTree, Schedules, SideRows, SoftTargets, Switching
from flexsum.solvers import Distance, MinMax, Problem, Solution
from flexsum.solvers.tariffs import Tariff

Built = TypeVar("Built")


@dataclass(frozen=True)
class Model:
    """A request's devices as a feasible set, in kWh per step, and the way back to its rows.

    Attributes:
        bounds: The devices, and the stays that each is made of.
        recovery: How soon those that start outside their band must return to it.
        feasible: The devices under their limits, with the targets that best effort may miss.
    """

    bounds: Bounds
    recovery: Recovery
    feasible: FeasibleSet

    def chunks(self, schedules: Schedules) -> Iterator[StayChunk]:
        """The solvers' schedules, by stay."""
        bounds = self.bounds
        first_stay = np.append(np.flatnonzero(bounds.begins), len(bounds.rows))
        size = max(CHUNK_SLOTS * bounds.devices.size // bounds.devices.slots, 1)
        for first, offsets, step, energy in schedules.chunks(size):
            stays = slice(first_stay[first], first_stay[first + len(offsets) - 1])
            by_stay = offsets_of(bounds.counts[stays])
            yield StayChunk(bounds.rows[stays], by_stay, step.astype(np.int64, copy=False), energy)

    def missed(self, solved: FeasibleSet) -> Floats:
        """By stay, the kWh that best effort has taken off its target in the set that was solved."""
        missed = np.zeros(len(self.bounds.rows))
        if solved.soft_targets is not None:
            missed[self.bounds.curtailable > 0] = solved.soft_targets.missed
        return missed

    def unready(self, solved: FeasibleSet) -> Floats:
        """By stay, the kWh by which it may miss the level that it should be ready at."""
        unready, rows = self.bounds.unready.copy(), self.bounds.side_rows
        if rows is not None and solved.side_rows is not None:
            stay = np.searchsorted(np.cumsum(self.bounds.counts), rows.last_slot, side="right")
            np.add.at(unready, stay, solved.side_rows.given[: len(rows)])
        return unready

    def claims(self, solved: FeasibleSet) -> Claims:
        """For a model of all rows."""
        bounds, missed = self.bounds, self.missed(solved)
        shortfall, made_up, unreachable, unready = np.zeros((4, len(bounds.rows)))
        shortfall[bounds.rows] = np.maximum(bounds.unreachable + missed, 0.0)
        made_up[bounds.rows] = np.where(np.roll(bounds.begins, -1), 0, bounds.made_up + missed)
        unreachable[bounds.rows] = np.maximum(bounds.unreachable, 0.0)
        unready[bounds.rows] = self.unready(solved)
        return Claims(shortfall, made_up, *self.recovery, unreachable, unready)


def energy_limits(
    request: Request, tree: LimitTree | None = None, names: Sequence[int] | None = None
) -> LimitTree:
    """The request's tree, or another in kW, in kWh per step.

    A step that has begun gets the share that is left of it. Nodes are named by their numbers, or
    by `names`, so that a proof of impossibility can be put into the request's own words.
    """
    tree, grid = tree or request.limits, request.grid
    hours = grid.hours * grid.shares if grid.opens > grid.start else grid.hours
    limits = {"imports": tree.imports.scaled(hours), "exports": tree.exports.scaled(hours)}
    return replace(tree, names=range(len(tree)) if names is None else names, **limits)  # type: ignore[arg-type]


def build_model(
    request: Request,
    recovery: Recovery,
    limits: LimitTree | None = None,
    bounds: Bounds | None = None,
    first_step: int = 0,
    usable: Floats | None = None,
) -> Model:
    """Of all rows under the request's limits, unless `limits` in kWh or `bounds` are given.

    The last two are as for `InstantRows`.
    """
    tree = limits or energy_limits(request)
    bounds = bounds or bounds_of(request, request.devices.sequence, recovery)
    home, slot_home = tree.home[bounds.rows], None
    rows, curved, wired = bounds.side_rows, bounds.curved, request.wiring.at_instants(tree)
    if wired.any():
        slots = bounds.devices, bounds.rows.repeat(bounds.counts)
        instants = InstantRows(request, tree, wired, *slots, first_step, usable)
        if request.wiring.delta and request.wiring.in_amps.any():
            curved += (instants,)
        else:
            rows = SideRows.joined([rows, instants.rows()])
    if len(tree) > 1:
        home = tree.nearest(wired | tree.limited | tree.meters | (np.arange(len(tree)) == ROOT))[
            home
        ]
        used = tree.with_ancestors(home)
        tree = replace(tree.only(used), meters=tree.meters & used)
        if (home != np.roll(home, 1))[~bounds.begins].any():
            slot_home = np.repeat(home, bounds.counts)
    tree = replace(tree, home=home[bounds.begins], slot_home=slot_home)
    value = request.devices["value_per_kwh"][bounds.rows[np.roll(bounds.begins, -1)]]
    feasible = FeasibleSet(
        *(bounds.devices, tree, _soft_targets(request, bounds)),
        final_value=value if value.any() else None,
        side_rows=rows,
        curved=curved,
        switching=_switching(request, bounds),
    )
    return Model(bounds, recovery, feasible)


def _switching(request: Request, bounds: Bounds) -> Switching | None:
    cost = request.devices["start_cost"][bounds.rows]
    if not (cost.any() or bounds.running.any()):
        return None
    opens = np.zeros(bounds.counts.sum(), bool)
    opens[offsets_of(bounds.counts)[:-1]] = True
    return Switching(
        cost.repeat(bounds.counts), opens, opens & bounds.running.repeat(bounds.counts)
    )


def _soft_targets(request: Request, bounds: Bounds) -> SoftTargets:
    devices, stays = request.devices, np.flatnonzero(bounds.curtailable > 0)
    device, last_slot = np.cumsum(bounds.begins)[stays] - 1, np.cumsum(bounds.counts)[stays] - 1
    rows = bounds.rows[stays]
    # Anything but a car yields only on its way back into its band, and that comes first.
    priority = np.where(devices.may_go_short[rows], devices["priority"][rows], np.finfo(float).max)
    return SoftTargets(device, last_slot, bounds.curtailable[stays], priority, np.zeros(len(stays)))


def build_problem(
    feasible: FeasibleSet,
    objective: str,
    tariff: Tariff | None,
    share: Floats,
    best_effort: bool = True,
    calm: bool = True,
) -> Problem:
    """The lowest ``"cost"``; the lowest ``"peak"``, and then cost; or the ``"flat"`` profile.

    `share` is (T,), the part of each step that is still to come.
    """
    if objective == "peak":
        return Problem(
            feasible, MinMax.peak(share), tie_break=tariff, best_effort=best_effort, calm=calm
        )
    goal = Distance(0 * share, share) if objective == "flat" else tariff
    assert goal is not None
    return Problem(feasible, goal, best_effort=best_effort, calm=calm)


def with_recovery(
    attempt: Callable[[Recovery], tuple[Built, Solution]], possible: Callable[[], Recovery]
) -> tuple[Built, Solution]:
    """Hurry devices back into their bands, unless a limit or another car would pay for it.

    `attempt` builds a model and solves it. `possible` says whether any device is outside its band.
    """
    recovery = AT_ONCE
    while True:
        try:
            model, solution = attempt(recovery)
        except Infeasible as error:
            floor, ceiling = possible()
            slower = Recovery(
                recovery.floor or (floor and error.side != "lower"),
                recovery.ceiling or (ceiling and error.side != "upper"),
            )
            if slower == recovery:
                raise
            recovery = slower
        else:
            if (
                recovery.floor
                or not any(solution.feasible.ask(_goes_short))
                or not possible().floor
            ):
                return model, solution
            recovery = recovery._replace(floor=True)


def _goes_short(shard: FeasibleSet) -> bool:
    return shard.soft_targets is not None and bool(shard.soft_targets.missed.any())
