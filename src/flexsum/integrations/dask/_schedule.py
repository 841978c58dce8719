"""`schedule` on a cluster."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
from distributed import Client

from flexsum.common.arrays import Ints
from flexsum.common.errors import Infeasible
from flexsum.integrations.dask import _solve
from flexsum.integrations.dask._client import check_client
from flexsum.integrations.dask._cut import Piece, piece_of, rows_by_shard, shared_nodes
from flexsum.integrations.dask._finish import Joiner
from flexsum.integrations.dask._shards import Shards, place
from flexsum.planning import Plan
from flexsum.planning._request import build_request
from flexsum.planning._schedule import Tables, goal_of
from flexsum.planning.model import Effort, Progress, forced_back, with_recovery
from flexsum.planning.results import impossible


def schedule(
    client: Client,
    devices: Tables,
    prices: pd.Series | float | None = None,
    *,
    objective: str = "cost",
    strict: bool = False,
    tolerance: float = 1e-6,
    time_limit: float | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Plan:
    """`flexsum.schedule`, with the same arguments, on the workers of `client`.

    The table is checked here, and dealt out once. The workers then solve, audit and keep the
    schedules, and `flexsum.save_plan` has them write their own. Save the plan, or read its
    schedules, while the client is open.

    Raises:
        InputError: Also for ``min_kw``, ``settle="group"`` or an export price above the price,
            where a limit, a meter or the objective ties all devices together.
    """
    check_client(client)
    effort = Effort(tolerance, time_limit, progress)
    effort.tell("Checking the devices")
    request = build_request(devices, prices, **options)
    goal, shared = goal_of(request, objective), shared_nodes(request.limits)
    if cause := _solve.tie(request, shared, goal):
        _solve.check_tied(request, shared, goal, cause)
    rows = rows_by_shard(request, shared)
    nodes: list[Ints] = []

    def cut() -> Iterator[Piece]:
        for own in rows:
            effort.tell("Sending the devices to the workers", len(nodes) / len(rows))
            piece = piece_of(request, own, shared)
            nodes.append(piece.nodes)
            yield piece

    pieces: Shards[Piece] = Shards(client, place(client, cut()))
    route = partial(_solve.together, request, shared, goal) if cause else _solve.apart
    try:
        solved = with_recovery(
            lambda recovery: route(pieces, effort, recovery), lambda: forced_back(request)
        )
    except Infeasible as error:
        raise impossible(request, error) from None
    return Joiner(request, effort, objective, strict, solved, rows, nodes).whole()
