"""Rounds and bytes per round on a Dask cluster of worker processes on this machine.

    python -m benchmarks.cluster [--workers 2] [--sizes 10000x4 100000x4 100000x40 1000000x4]

A size is devices x shards. Workers make their own shards of the standard fleet, which is solved
under the standard limit. Bytes are those of every message that any process of the cluster sends,
Dask's own included.
"""

import argparse
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

import dask
from distributed import Client, LocalCluster

import flexsum as fx
from benchmarks import pages
from benchmarks.instances import standard_fleet, standard_limit, standard_price
from flexsum._fleet import feasible_set_of
from flexsum.integrations.dask import distribute

SIZES = ("10000x4", "100000x4", "100000x40", "1000000x4")


@contextmanager
def loopback(workers: int) -> Iterator[Client]:
    """Worker processes with one thread each, which listen on loopback only."""
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    options |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
    options |= {"n_workers": workers, "threads_per_worker": 1, "silence_logs": logging.CRITICAL}
    with (
        dask.config.set({"distributed.nanny.environ.FLEXSUM_THREADS": 1}),
        LocalCluster(**options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def _count_messages() -> None:
    """From now on, add up the bytes that this process sends."""
    from distributed.comm import tcp

    to_frames = tcp.to_frames

    async def counting(*arguments, **keywords):
        frames = await to_frames(*arguments, **keywords)
        tcp.bytes_sent += sum(memoryview(frame).nbytes for frame in frames)
        return frames

    tcp.bytes_sent, tcp.to_frames = 0, counting


def _bytes_sent() -> int:
    from distributed.comm import tcp

    return tcp.bytes_sent


def _shard(devices: int, seed: int) -> fx.Fleet:
    return fx.Fleet.from_windows(**standard_fleet(devices, seed=seed))


def _footprint(fleet: fx.Fleet) -> tuple[int, float]:
    """The bytes of a shard's arrays, and the processor time of one sweep."""
    devices, began = feasible_set_of(fleet).local, time.process_time()
    fleet.vertex(standard_price())
    seconds = time.process_time() - began
    return sum(a.nbytes for a in (*devices.table, devices.counts, devices.offsets)), seconds


def measure(client: Client, devices: int, count: int) -> list[str]:
    def traffic() -> int:  # the scheduler shares this process
        return _bytes_sent() + sum(client.run(_bytes_sent).values())

    shards = [client.submit(_shard, devices // count, seed) for seed in range(count)]
    fleet, price = distribute(client, shards), standard_price()
    limit = standard_limit(fleet, price)
    before = traffic()
    solution = fx.minimize(fleet.limited(upper=limit), price)
    sent, rounds = traffic() - before, solution.stats["oracle_calls"]
    memory, sweep = map(sum, zip(*client.gather(client.map(_footprint, shards)), strict=True))
    return [
        *(f"{devices:,}", str(count), str(rounds), f"{solution.gap:.0e}"),
        *(f"{pages.number(sent / rounds / k / 1e3)} kB" for k in (1, count)),
        pages.duration(sweep),
        f"{memory / devices:.0f} B",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--sizes", nargs="+", default=SIZES, metavar="DEVICESxSHARDS")
    arguments = parser.parse_args()
    sizes = [tuple(map(int, size.split("x"))) for size in arguments.sizes]
    header = ["Devices", "Shards", "Rounds", "Gap", "Sent per round", "Per round and shard"]
    header += ["Processor time of one sweep", "Memory per device"]
    with loopback(arguments.workers) as client:
        _count_messages()
        client.run(_count_messages)
        measure(client, 100 * arguments.workers, arguments.workers)  # loads the compiled code
        print(pages.table(header, [measure(client, *size) for size in sizes]))
    print(f"\n{pages.machine('distributed', 'numba')}")


if __name__ == "__main__":
    main()
