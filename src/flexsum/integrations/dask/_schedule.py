"""`schedule` on a cluster."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from operator import attrgetter

import pandas as pd
from distributed import Client

from flexsum.common.arrays import Ints
from flexsum.common.errors import Infeasible, InputError
from flexsum.integrations.dask._client import check_client
from flexsum.integrations.dask._cut import Piece, piece_of, rows_by_shard
from flexsum.integrations.dask._finish import joined_plan
from flexsum.integrations.dask._part import Scheduled, model_of
from flexsum.integrations.dask._sharded import Sharded
from flexsum.integrations.dask._shards import Shards, place
from flexsum.integrations.dask._solve import solve_on_workers
from flexsum.planning import (
    Plan,
    Progress,
    Tables,
    TariffLike,
    Values,
    Zone,
    build_request,
    check_objective,
    learning_of,
    request_keywords,
    start_solving,
)
from flexsum.planning.inputs import HolidaysLike, StepLike, TimeLike
from flexsum.planning.model import (
    Model,
    Recovery,
    build_problem,
    energy_limits,
    recovery_needed,
    with_recovery,
)
from flexsum.planning.results import PlanBuilder, impossible
from flexsum.sets import FeasibleSet
from flexsum.solvers import Solution


def schedule(
    client: Client,
    devices: Tables,
    prices: Values = None,
    *,
    tz: Zone = None,
    step: StepLike = None,
    start: TimeLike = None,
    end: TimeLike = None,
    now: TimeLike = None,
    max_power: float | None = None,
    profiles: Tables | None = None,
    limit: Values = None,
    export_limit: Values = None,
    group_limit: float | None = None,
    limits: pd.DataFrame | None = None,
    limit_amps: Values = None,
    voltage: float = 230.0,
    wiring: str = "wye",
    hard_limits: bool = False,
    start_cost: float = 0.0,
    export_prices: Values = None,
    settle: str = "fleet",
    demand_charge: float = 0.0,
    prior_peak: float = 0.0,
    tariff: TariffLike = None,
    commitment: pd.DataFrame | None = None,
    fill: str | None = None,
    history: Tables | None = None,
    forecast: bool | None = None,
    holidays: HolidaysLike = None,
    objective: str = "cost",
    strict: bool = False,
    method: str = "auto",
    tolerance: float = 1e-6,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Plan:
    """`flexsum.schedule`, with the same arguments, on the workers of `client`.

    The table is checked here, and dealt out once. The workers then solve, audit and keep the
    schedules, and `flexsum.save_plan` has them write their own. Save the plan, or read its
    schedules, while the client is open.

    Args:
        client: An open ``distributed.Client``.
        devices: The fleet table, or a list of them: one row for each device or stay.
        prices: Per kWh, indexed by time. Each holds until the next.
        tz: The zone of times that have none, and of the plan.
        step: Such as ``"15min"``. The default is that, or the prices' step if it is shorter.
        start: Keep the stays that begin from this time on, and start the horizon there.
        end: Keep the stays that begin before this time.
        now: Plan from this instant. The table gives the present state of stays under way.
        max_power: kW, for the rows that have no ``max_kw``.
        profiles: The time series that devices name, in kW or degrees Celsius.
        limit: kW that the fleet may import, as a mean over each step.
        export_limit: kW that it may export.
        group_limit: kW that each group may import.
        limits: A tree of limits: ``group, parent, import_kw, export_kw, start, end``, and in amps
            on each phase ``import_a, export_a, imbalance_a``.
        limit_amps: Amps that the fleet may draw or give on each phase, at every instant.
        voltage: Volts from phase to neutral; or in a delta, between lines.
        wiring: ``"wye"`` or ``"delta"``.
        hard_limits: The limits in kW hold at every instant, and not only as means over a step.
        start_cost: Money for each start, for the rows that have no ``start_cost``.
        export_prices: Paid per kWh exported. The default is ``prices``.
        settle: Where import and export are netted, and the tariff applies: ``"fleet"`` or
            ``"group"``.
        demand_charge: Per kW of the fleet's peak above ``prior_peak``.
        prior_peak: kW that are already paid for.
        tariff: What `read_tariff` returns, or a dict in the shape of a tariff file.
        commitment: ``time, power_kw, price_per_kwh``: what was bought ahead.
        fill: ``"last-day"`` repeats the last known day of prices that end too early.
        history: A log of earlier stays, for the cars with no departure or no need.
        forecast: A cluster leaves no room for cars to come. With ``history`` and ``now``, set this
            to False.
        holidays: As for `flexsum.schedule`.
        objective: ``"cost"``; ``"peak"``, the lowest peak and then the lowest cost; or ``"flat"``.
        strict: Raise `Infeasible` rather than leave a device short.
        method: ``"auto"`` chooses from the problem's structure and size. The others are those of
            `minimize`.
        tolerance: The relative gap at which a plan counts as optimal.
        time_limit: Seconds for all solves together, after which the best valid plan is taken.
        progress: Called with the name of the stage, and the share of it that is done or None.

    Returns:
        The plan. Its schedules stay on the workers.

    Raises:
        InputError: Also for what docs/dask.md lists as refused where all devices are tied together.
    """
    check_client(client)
    options = start_solving(progress, tolerance, time_limit, method)
    if forecast or (forecast is None and history is not None and now is not None):
        raise InputError(
            "A cluster cannot plan with a forecast. Give --no-forecast (forecast=False), or plan "
            "on one machine."
        )
    learning = learning_of(history, holidays, False, own_stays=False)
    request = build_request(devices, prices, None, None, learning, **request_keywords(locals()))
    check_objective(request, objective)
    if (request.wiring.at_instants(request.limits) & request.limits.trunk).any():
        raise InputError(
            "A cluster cannot plan a limit on all devices that is in amps or holds at every "
            "instant. Put such limits on groups only, or plan on one machine."
        )
    rows, shared = rows_by_shard(request), energy_limits(request).only(request.limits.trunk)
    nodes: list[Ints] = []

    def cut() -> Iterator[Piece]:
        for own in rows:
            options.tell("Sending the devices to the workers", len(nodes) / len(rows))
            piece = piece_of(request, own)
            nodes.append(piece.nodes)
            yield piece

    pieces: Shards[Piece] = Shards(client, place(client, cut()))

    def attempt(recovery: Recovery) -> tuple[Shards[Model], Solution]:
        models = pieces.derive(partial(model_of, recovery))
        feasible = FeasibleSet(Sharded(models.derive(attrgetter("feasible"))), shared)
        options.tell("Solving")
        problem = build_problem(feasible, objective, request.tariff, request.grid.shares)
        return models, solve_on_workers(problem, options)

    try:
        models, solution = with_recovery(attempt, lambda: recovery_needed(request))
    except Infeasible as error:
        raise impossible(request, error, options) from None
    solved = solution.feasible.devices
    assert isinstance(solved, Sharded)
    options.tell("Auditing the schedules")
    builder = partial(PlanBuilder, request, options, objective, strict)
    scheduled = pieces.derive(Scheduled, models, solved.shards)
    return joined_plan(request, builder, solution, scheduled, rows, nodes)
