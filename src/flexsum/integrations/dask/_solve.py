"""Solve a problem whose devices are on the workers, and leave the schedules there.

Where something ties the shards together, `solve` steers them by prices, through the same stages as
on one machine. Where nothing does, each worker calls it for its own shards.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from operator import attrgetter

import numpy as np

from flexsum.common.deadline import Deadline
from flexsum.common.errors import InputError
from flexsum.integrations.dask._sharded import Sharded
from flexsum.sets import FeasibleSet, MixedSchedules, by_slot, with_fallback
from flexsum.solvers import LOG, Options, Problem, Solution, relative_gap, solve
from flexsum.solvers.tariffs import EnergyCharge, Tariff


def solve_on_workers(problem: Problem, options: Options) -> Solution:
    """Each shard of the solution's `feasible` set holds its schedules, as its `fallback`."""
    if (cause := _tie(problem)) is None:
        return _apart(problem, options)
    tariff = problem.tie_break or problem.objective
    refused = next(filter(None, problem.feasible.ask(_beyond_oracle)), None)
    if isinstance(tariff, Tariff):
        refused = refused or _beyond_prices(replace(problem, objective=tariff))
    if refused:
        raise InputError(
            f"A cluster cannot plan {refused} together with {cause}. "
            "Leave one of them out, or plan on one machine."
        )
    if isinstance(tariff, Tariff) and replace(problem, objective=tariff).meters_matter:
        problem = _billed_by_shards(problem, tariff)
    solution = solve(problem, options)
    return replace(
        solution, feasible=solution.feasible.map_schedules(with_fallback, solution.dispatch)
    )


def _beyond_prices(problem: Problem) -> str | None:
    """What of a tariff cannot be steered by one price for each step, if anything."""
    assert isinstance(problem.objective, Tariff)
    if not problem.objective.energy.is_convex:
        return "an export price above the price"
    if problem.charges_each_meter:
        return "demand charges or tiers on each meter"
    return "value_per_kwh" if any(problem.feasible.ask(_has_final_value)) else None


def _beyond_oracle(shard: FeasibleSet) -> str | None:
    if shard.switching is not None and shard.switching.cost.any():
        return "start_cost"
    return None if shard.is_plain else "limits in amps, curves, ready_kwh or max_cycles_per_day"


def _has_final_value(shard: FeasibleSet) -> bool:
    return shard.final_value is not None


def _billed_by_shards(problem: Problem, tariff: Tariff) -> Problem:
    """The same problem, in which each shard counts its meters' bills as a cost of its own."""
    price, export = tariff.energy.price, tariff.energy.export_price
    feasible = problem.feasible.map(partial(replace, meter_prices=(price, export)))
    rest = replace(tariff, energy=EnergyCharge(0 * price))
    if problem.tie_break is None:
        return replace(problem, feasible=feasible, objective=rest)
    return replace(problem, feasible=feasible, tie_break=rest)


def _tie(problem: Problem) -> str | None:
    """What binds all devices together, if anything does."""
    if problem.feasible.limited:
        return "a limit on all devices"
    if not isinstance(problem.objective, Tariff):
        return f"the objective {'flat' if problem.is_smooth else 'peak'}"
    if any(problem.feasible.limits.trunk[charge.nodes].all() for charge in problem.charges):
        return "a demand charge, tiers or a commitment on the whole fleet"
    return None if problem.is_linear or problem.meters_matter else "one meter for all devices"


@dataclass(frozen=True, eq=False)
class _Solved(FeasibleSet):
    """A shard that was solved on its own, with the plain attributes of its `Solution`."""

    result: dict[str, object] = field(kw_only=True)


def _solve_alone(tariff: Tariff, options: Options, shard: FeasibleSet) -> FeasibleSet:
    if tariff.charges:  # a shard's nodes are named by their numbers in the whole
        tariff = tariff.at_nodes(np.array(shard.limits.names), np.arange(len(shard.limits)))
    found = solve(Problem(shard, tariff, best_effort=True, calm=True), options)
    names = "profile", "value", "bound", "gap", "status", "method", "stats"
    result, solved = {name: getattr(found, name) for name in names}, found.feasible
    return _Solved(
        *(solved.devices, solved.limits, solved.soft_targets, by_slot(found.dispatch)),
        side_rows=solved.side_rows,
        result=result,
    )


def _apart(problem: Problem, options: Options) -> Solution:
    devices, tariff = problem.feasible.devices, problem.objective
    assert isinstance(devices, Sharded) and isinstance(tariff, Tariff)
    turns = max(devices.shards.by_worker())  # a worker's shards take turns
    each = replace(options.quiet(), deadline=Deadline.after(options.deadline.seconds_left / turns))
    solved = problem.feasible.map(partial(_solve_alone, tariff, each))
    results = (result.values() for result in solved.ask(attrgetter("result")))
    profiles, values, bounds, gaps, statuses, methods, counts = zip(*results, strict=True)
    value, bound, scale = sum(values), sum(bounds), float(np.abs(values).sum())
    gap, method = relative_gap(value, bound, scale), "; ".join(dict.fromkeys(methods))
    # Values of both signs may cancel, and leave the sum with a wider gap than any of its terms.
    proven = set(statuses) == {"optimal"} and gap <= max(options.tolerance, *gaps, 1e-11)
    stats = {key: sum(own[key] for own in counts) for key in counts[0]} | {"steps": devices.horizon}
    LOG.info("Solved by %s, in %d shards that nothing ties together.", method, len(methods))
    found = (
        np.sum(profiles, axis=0),
        value,
        bound,
        method,
        solved,
        MixedSchedules(devices, []),
        scale,
    )
    return Solution(*found, gap=gap, status="optimal" if proven else "feasible", stats=stats)
