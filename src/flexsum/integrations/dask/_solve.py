"""Schedule the pieces of a case: each alone where nothing ties them, and else through prices."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from operator import attrgetter

import numpy as np

from flexsum import solvers
from flexsum.common.arrays import Floats, Mask
from flexsum.common.errors import Infeasible, InputError, Unsolved
from flexsum.common.words import option
from flexsum.integrations.dask import _shortfall
from flexsum.integrations.dask._cut import Piece
from flexsum.integrations.dask._master import Master
from flexsum.integrations.dask._part import Part, Scheduled, follow, on_fleet, part_of, solve_alone
from flexsum.integrations.dask._shards import ClusterFailure, Shards
from flexsum.integrations.dask._spread import mixes_behind
from flexsum.planning._request import Request
from flexsum.planning.model import Effort, Recovery
from flexsum.solvers._budget import relative_gap


@dataclass(frozen=True)
class Solved:
    schedules: Shards[Scheduled]
    cut: Floats  # by shard: what the limits took off
    method: str
    gap: float
    proven: bool


def _metered(request: Request) -> bool:
    """Whether it matters where import and export are netted."""
    rates = request.tariff
    if rates is None or rates.export_price is None:
        return False
    return not np.array_equal(rates.export_price, rates.price)


def tie(request: Request, shared: Mask, goal: str) -> str | None:
    """What binds all devices together, if anything does."""
    if (shared & request.limits.limited).any():
        return "a limit on all devices"
    if goal != "cost":
        return f"the objective {goal}"
    if request.tariff is not None and request.tariff.demand_charge:
        return "a demand charge"
    return (
        "one meter for all devices"
        if _metered(request) and request.limits.meters[shared].any()
        else None
    )


def check_tied(request: Request, shared: Mask, goal: str, cause: str) -> None:
    """Refuse what prices alone cannot steer."""
    rates, billed = request.tariff, goal != "flat" and _metered(request)
    if len(rows := np.flatnonzero(request.devices["min_kw"] > 0)):
        what = f"min_kw ({request.devices.names(rows)})"
    elif billed and not request.limits.meters[shared].any():
        what = f"{option('settle')} group"
    elif billed and rates is not None and np.any(np.asarray(rates.export_price) > rates.price):
        what = "an export price above the price"
    else:
        return
    raise InputError(
        f"A cluster cannot plan {what} together with {cause}. "
        "Leave one of them out, or plan on one machine."
    )


def apart(pieces: Shards[Piece], effort: Effort, recovery: Recovery) -> Solved:
    effort.tell("Solving")
    if (time_limit := effort.options()["time_limit"]) is not None:
        time_limit /= max(pieces.by_worker())  # a worker's pieces take turns
    schedules = pieces.derive(partial(solve_alone, recovery, effort.tolerance, time_limit))
    cut, qualities = zip(*schedules.ask(attrgetter("cut", "quality")), strict=True)
    values, bounds, gaps, statuses, methods = zip(*qualities, strict=True)
    gap = relative_gap(sum(values), sum(bounds), float(np.abs(values).sum()))
    # Values of both signs may cancel, and leave the sum with a wider gap than any of its terms.
    proven = set(statuses) == {"optimal"} and gap <= max(effort.tolerance, *gaps, 1e-11)
    return Solved(schedules, np.array(cut), "; ".join(dict.fromkeys(methods)), gap, proven)


def together(
    request: Request,
    shared: Mask,
    goal: str,
    pieces: Shards[Piece],
    effort: Effort,
    recovery: Recovery,
) -> Solved:
    parts = pieces.derive(partial(part_of, recovery))
    sizes, exact = zip(*parts.ask(attrgetter("fleet.size", "fleet.exact")), strict=True)
    master = Master(request, shared, sizes, all(exact), effort)
    effort.tell("Solving")
    try:
        return _best(master, parts, goal, True)
    except (Infeasible, Unsolved) as error:
        if not _limits_may_be_the_cause(error, effort) or not request.limits.limited.any():
            raise
        if not len(priorities := _shortfall.priorities(parts)):
            raise
    effort.tell("Sharing out the shortfall")
    proven = True
    for priority in priorities.tolist():
        parts, least = _shortfall.serve(master, parts, priority)
        proven &= least
    return _best(master, parts, goal, proven)


def _limits_may_be_the_cause(error: Exception, effort: Effort) -> bool:
    time_left = effort.options()["time_limit"]
    return not isinstance(error, ClusterFailure) and (time_left is None or time_left > 1e-3)


def _best(master: Master, parts: Shards[Part], goal: str, proven: bool) -> Solved:
    fleet = master.fleet(parts, on_fleet)
    options = master.effort.options()
    solution = solvers.dispatch(fleet, _tariff(master.request), goal=goal, **options).solution
    [(_, mix)] = mixes_behind(solution)
    schedules = parts.derive(partial(follow, mix))
    cut = np.array(schedules.ask(attrgetter("cut")))
    proven &= solution.status == "optimal"
    return Solved(schedules, cut, solution.method, solution.gap, proven)


def _tariff(request: Request) -> solvers.Tariff | None:
    rates, hours = request.tariff, request.grid.hours
    if rates is None:
        return None
    peak = rates.demand_charge / hours, rates.prior_peak * hours
    return solvers.Tariff(rates.price, rates.export_price, None, *peak)
