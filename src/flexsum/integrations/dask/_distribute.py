"""The sum of fleets as a fleet on the workers, and its schedules as futures."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial

from distributed import Client, Future
from scipy.sparse import csr_array

from flexsum._fleet import Fleet, feasible_set_of, leaves_of, require_one_horizon
from flexsum.common.arrays import Floats
from flexsum.common.errors import InputError
from flexsum.integrations.dask._client import check_client
from flexsum.integrations.dask._sharded import Sharded
from flexsum.integrations.dask._shards import Shards, place
from flexsum.sets import FeasibleSet, MinkowskiSum, Mix, MixedSchedules, Schedules
from flexsum.solvers import Solution, SolverOracle, as_matrix, oracle_of


def distribute(client: Client, fleets: Iterable[Fleet | Future]) -> Fleet:
    """The sum of `fleets`, as a fleet whose devices live on the workers of `client`.

    Each fleet is one shard, and stays whole on one worker with its limits. Devices keep their
    order. The result can be limited, added to, optimised and split like any other fleet, for as
    long as the client is open. If a worker dies, its shards are made again on another.

    Args:
        client: A ``distributed.Client``.
        fleets: Fleets, which are sent once; or futures of fleets, which stay where they are.

    Returns:
        Their Minkowski sum.

    Raises:
        InputError: An item is no fleet, or the horizons differ.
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
    require_one_horizon(
        [_check(number, found) for number, found in enumerate(shards.ask(_describe))]
    )
    return Fleet(Sharded(shards.derive(feasible_set_of)))


def shard_schedules(solution: Solution, *, sparse: bool = False) -> list[Future]:
    """As ``solution.schedules(sparse)``, but left on the workers.

    Args:
        solution: What `minimize` gave for a distributed fleet.
        sparse: Give SciPy CSR arrays in place of dense ones.

    Returns:
        For each shard, a future of its (N, T) schedules, in energy per step.

    Raises:
        InputError: Some of the solution's devices are not distributed.
    """
    if not isinstance(solution, Solution):
        raise InputError(f"Expected the Solution of minimize, not {type(solution).__name__}.")
    terms = list(_on_workers(solution.dispatch))
    if not terms or sum(term.size for term, _ in terms) != solution.feasible.devices.size:
        raise InputError(
            "Some of these devices are not on the workers. Distribute all of them, or use "
            "solution.schedules()."
        )
    kept = (term.shards.derive(partial(_schedules, mix, sparse)) for term, mix in terms)
    return [future for shards in kept for future in shards.futures]


def _on_workers(schedules: Schedules) -> Iterator[tuple[Sharded, Mix]]:
    """Each distributed term, and the mix of prices that its schedules answer."""
    match schedules:
        case MixedSchedules(Sharded() as term, mix):
            yield term, mix
        case MixedSchedules(MinkowskiSum(terms), mix):
            for oracle in terms:
                yield from _on_workers(MixedSchedules(oracle, mix))
        case MixedSchedules(SolverOracle() as limited, mix):
            yield from _on_workers(limited.plan(mix).dispatch)


def _schedules(mix: Mix, sparse: bool, shard: FeasibleSet) -> Floats | csr_array:
    return as_matrix(MixedSchedules(oracle_of(shard), mix), shard, sparse)


def _describe(fleet: object) -> int | str:
    """The horizon of a shard; or why it cannot be one."""
    if not isinstance(fleet, Fleet):
        return f"has the type {type(fleet).__name__}. Give a Fleet, or a future of one."
    if any(isinstance(leaf, Sharded) for leaf in leaves_of(fleet)):
        return "is distributed already. Add it to the result with +."
    return fleet.horizon


def _check(number: int, horizon: int | str) -> int:
    if isinstance(horizon, str):
        raise InputError(f"fleets[{number}] {horizon}")
    return horizon
