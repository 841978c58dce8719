"""The sum of fleets as a fleet on the workers, and its schedules as futures."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

from distributed import Client, Future

from flexsum.common.errors import InputError
from flexsum.integrations.dask._client import check_client
from flexsum.integrations.dask._shards import Shards, place
from flexsum.integrations.dask._spread import Spread, mixes_behind
from flexsum.sets._oracle import CHUNK_DEVICES, Mix
from flexsum.solvers import Fleet, Solution
from flexsum.solvers._solution import matrix


def distribute(client: Client, fleets: Iterable[Fleet | Future]) -> Fleet:
    """The sum of `fleets`, as a fleet whose devices live on the workers of `client`.

    Each fleet is one shard, and stays whole on one worker with its limits. Devices keep their
    order. The result can be limited, added to, optimised and split like any other fleet, for as
    long as the client is open. If a worker dies, its shards are made again on another.

    Args:
        client: A ``distributed.Client``.
        fleets: Fleets, which are sent once; or futures of fleets, which stay where they are.

    Raises:
        InputError: An item is no fleet, the horizons differ, or a device has a ``minimum``.
    """
    check_client(client)
    items = list(fleets) if isinstance(fleets, Iterable) else []
    if not items:
        raise InputError("Give distribute a list of one or more fleets, or of futures of fleets.")
    for number, item in enumerate(items):
        if not isinstance(item, Future):
            _check(number, _describe(item))
        elif item.client is not client:
            raise InputError(f"fleets[{number}] is a future of another client. Use that client.")
    shards: Shards[Fleet] = Shards(client, place(client, items))
    facts = [_check(number, found) for number, found in enumerate(shards.ask(_describe))]
    sizes, horizons, exact = zip(*facts, strict=True)
    if len(set(horizons)) > 1:
        raise InputError(
            f"Only fleets with the same number of steps add up. These have {sorted({*horizons})}."
        )
    return Fleet(Spread(shards, sizes, horizons[0], all(exact)))


def shard_schedules(solution: Solution, *, sparse: bool = False) -> list[Future]:
    """As ``solution.schedules(sparse)``, but as one future for each shard, left on its worker.

    Raises:
        InputError: Some of the solution's devices are not distributed.
    """
    if not isinstance(solution, Solution):
        raise InputError(f"Expected the Solution of minimize, not {type(solution).__name__}.")
    terms = mixes_behind(solution)
    if not terms or sum(spread.size for spread, _ in terms) != solution._fleet.size:
        raise InputError(
            "Some of these devices are not on the workers. Distribute all of them, or use "
            "solution.schedules()."
        )
    kept = (spread.shards.derive(partial(_schedules, mix, sparse)) for spread, mix in terms)
    return [future for shards in kept for future in shards.futures]


def _schedules(mix: Mix, sparse: bool, fleet: Fleet) -> Any:
    return matrix(fleet._source.chunks(mix, CHUNK_DEVICES), fleet, sparse)


def _describe(fleet: Any) -> tuple[int, int, bool] | str:
    """The size, horizon and exactness of a shard; or why it cannot be one."""
    if not isinstance(fleet, Fleet):
        return f"has the type {type(fleet).__name__}. Give a Fleet, or a future of one."
    pending = [fleet]
    while pending:
        part = pending.pop()
        if isinstance(part._leaf, Spread):
            return "is distributed already. Add it to the result with +."
        if not part._is_local:
            pending += part._parts
        elif not part.exact and part._local.devices.has_minimum:
            return (
                "has devices with a minimum, which prices alone cannot steer. "
                "Leave the minimum out, or solve on one machine."
            )
    return fleet.size, fleet.horizon, fleet.exact


def _check(number: int, facts: tuple[int, int, bool] | str) -> tuple[int, int, bool]:
    if isinstance(facts, str):
        raise InputError(f"fleets[{number}] {facts}")
    return facts
