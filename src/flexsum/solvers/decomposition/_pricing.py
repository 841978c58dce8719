"""Column generation: what the oracle takes care of, and what is left to the master's rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from flexsum.sets import Cells, ExchangeOracle, FlowNetwork, MixedSchedules, Oracle
from flexsum.solvers._options import Options, Respond
from flexsum.solvers._problem import Distance, Problem, Smooth
from flexsum.solvers._solution import Solution
from flexsum.solvers.decomposition._dantzig_wolfe import Mixture, dantzig_wolfe
from flexsum.solvers.decomposition._frank_wolfe import frank_wolfe
from flexsum.solvers.decomposition._wolfe import wolfe
from flexsum.solvers.lp import CellOracle, Program, count_rows, differ, formulate
from flexsum.solvers.tariffs import Tariff


def _priced_by_step(problem: Problem) -> tuple[Callable[[], Oracle], Problem] | None:
    """An oracle that takes one price for each step, and what it leaves of the problem.

    None if devices must be priced by node as well.
    """
    feasible, tariff, tree = problem.feasible, problem.objective, problem.feasible.limits
    lossless = feasible.is_local and feasible.exact
    if lossless and feasible.limited and not problem.meters_matter:
        rest = replace(feasible, limits=tree.only(tree.limited & False))
        return lambda: ExchangeOracle(feasible.network), replace(problem, feasible=rest)
    if problem.only_total_matters:
        return lambda: feasible.devices, problem
    if lossless and isinstance(tariff, Tariff) and tariff.energy.price.ndim == 1:
        # Exchange repair takes the meters, and the limits at and below them.
        above = tree.with_ancestors(tree.parent[tree.meters])
        if (
            not (above & tree.limited & ~tree.trunk).any()
            and tariff.energy.export_price is not None
            and not problem.charges_each_meter
        ):
            prices = tariff.energy.price, tariff.energy.export_price
            charges = replace(Tariff.linear(0 * prices[0]), charges=tariff.charges)
            rest = replace(feasible, limits=tree.only(above))
            return (
                lambda: ExchangeOracle(FlowNetwork(feasible.local, tree.only(~above)), prices),
                replace(problem, feasible=rest, objective=charges),
            )
    return None


def master_rows(problem: Problem) -> int:
    """The size of a problem's master, which decides its speed."""
    if (by_step := _priced_by_step(problem)) is None:
        rows = count_rows(Cells.of_nodes(problem.feasible), problem)
    else:
        rows = count_rows(
            Cells.of_steps(problem.feasible.horizon, by_step[1].feasible.limits), by_step[1]
        )
    return rows + problem.is_smooth * problem.feasible.horizon


def by_dantzig_wolfe(problem: Problem, options: Options) -> Solution:
    return _by_columns(problem, options, dantzig_wolfe, "Dantzig-Wolfe")


def by_frank_wolfe(problem: Problem, options: Options) -> Solution:
    objective = problem.objective
    assert isinstance(objective, Smooth | Distance)

    def search(respond: Respond, program: Program, options: Options) -> Mixture:
        if (
            isinstance(objective, Distance)
            and not len(program.rhs)
            and program.cells.of_slot is None
        ):
            return wolfe(respond, objective, options)
        return frank_wolfe(respond, program, objective, options)

    return _by_columns(problem, options, search, "Frank-Wolfe")


def _by_columns(
    problem: Problem,
    options: Options,
    search: Callable[[Respond, Program, Options], Mixture],
    method: str,
) -> Solution:
    feasible = problem.feasible
    if (by_step := _priced_by_step(problem)) is None:
        cells = CellOracle(problem)
        found = search(cells.asked(options), cells.program, options)
        solution = cells.solution(cells.schedules(found.mix), found.duals, method, options)
        return replace(solution, bound=max(solution.bound, found.bound))
    oracle, rest = by_step[0](), by_step[1]
    program = formulate(Cells.of_steps(feasible.horizon, rest.feasible.limits), rest)
    found = search(options.asking(oracle), program, options)
    mix, relaxed, relaxed_schedules = found.mix, found.response, None
    realised = relaxed if oracle.exact else oracle.realise(mix)
    if feasible.is_local and not feasible.exact and differ(relaxed, realised, found.size):
        terms = [(weight, signal, None) for weight, signal in mix]
        relaxed_schedules = partial(feasible.local.relaxed_schedules, terms)
    return Solution(
        *(realised.profile, program.value(realised), found.bound, method),
        *(feasible, MixedSchedules(oracle, mix), found.scale),
        duals=program.coupling_duals(found.duals),
        own_cost=realised.own_cost,
        vertices=mix if oracle.exact and not rest.feasible.limited else None,
        relaxed=relaxed,
        relaxed_schedules=relaxed_schedules,
        valid=oracle.exact or program.holds(realised.profile, found.size),
    )
