"""Whole plans for fleets as users have them, from tables to the audit, beside one sparse LP."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks import pages, workloads
from benchmarks.linear import Programme
from benchmarks.peers import LP_SOLVERS, PEERS, log_programme, table_programme

from . import _race, _worker

PATIENCE = 2.0
"""A peer that takes this many times the fastest one's time on 100 is not tried on 1,000."""
PEER_SECONDS = 300


class Workload(NamedTuple):
    """`after` is the key of a smaller one of its kind. `programme` makes the peers' LP, if any."""

    title: str
    make: Callable[[], dict]
    after: str | None = None
    programme: Callable[[dict], Programme] | None = table_programme


def _short(n: int) -> dict:
    return workloads.sites(n) | {"limit": 0.4 * n}


_HOMES = "homes with a battery, PV, meter and fuse, on feeders"
_SITES = "lossy cars and batteries, in sites of 20"
WORKLOADS = {
    "homes-100": Workload(f"100 {_HOMES}", partial(workloads.homes, 100)),
    "homes": Workload("1,000 such homes", partial(workloads.homes, 1_000), "homes-100"),
    "homes-10000": Workload("10,000 such homes", partial(workloads.homes, 10_000), programme=None),
    "week": Workload(
        "100 such homes for a week", partial(workloads.homes, 100, days=7), programme=None
    ),
    "year": Workload("One such home for a year", partial(workloads.year, 1)),
    "sites-100": Workload(f"100 {_SITES}", partial(workloads.sites, 100)),
    "sites": Workload("1,000 of them", partial(workloads.sites, 1_000), "sites-100"),
    "short": Workload(
        "The same, under a limit that leaves cars short", partial(_short, 1_000), programme=None
    ),
    "heat-100": Workload("100 heat pumps under one limit", partial(workloads.heat, 100)),
    "heat": Workload("1,000 heat pumps", partial(workloads.heat, 1_000), "heat-100"),
    "buses": Workload(
        "1,000 buses with trips, and a demand charge", partial(workloads.buses, 1_000)
    ),
    "garage": Workload(
        "1,000 cars with a 6 A minimum, on panels", partial(workloads.garage, 1_000)
    ),
    "phases": Workload(
        "1,000 cars on mixed phases, under 40 panels", partial(workloads.phases, 1_000)
    ),
    "curves": Workload(
        "1,000 cars with charging curves, under one limit", partial(workloads.curves, 1_000)
    ),
}


def _monthly_peak(log: Path, prices: Path) -> dict:
    import flexsum as fx

    zone, tariff = "Europe/Oslo", {"demand": [{"per_kw": 5.0, "interval": "60min"}]}
    files = {
        "devices": fx.read_fleet(log, tz=zone),
        "prices": fx.read_prices(prices, "Tr.heim", tz=zone),
    }
    span = {"tz": zone, "start": "2019-01-01", "end": "2019-12-01"}
    return files | span | {"max_power": 7.4, "tariff": tariff}


def of_log(log: Path | None = None, prices: Path | None = None) -> dict[str, Workload]:
    """Prices and means are both hourly, so a peer can do with one variable for each hour."""
    make, title = (
        partial(_monthly_peak, log, prices),
        "4,466 real stays, under a monthly peak on hourly means",
    )
    return {
        "monthly": Workload(title, make, programme=partial(log_programme, step="15min")),
        "monthly-hours": Workload(
            "The same, with the peer's LP reduced to hours",
            make,
            programme=partial(log_programme, step="1h"),
        ),
    }


def _plan(ready: Callable[[], None], make: Callable[[], dict]) -> dict:
    import flexsum as fx

    keywords, times = make(), []
    ready()
    # The first run also loads the kernels, and may compile them.
    while len(times) < 2 or (len(times) < 4 and min(times) < 5):
        began = time.perf_counter()
        summary = fx.schedule(**keywords).summary
        times.append(time.perf_counter() - began)
    facts = {key: summary[key] for key in ("gap", "method", "shortfall_kwh")}
    convex = not {"min_kw", "curve"} & set(keywords["devices"])  # there the peer has a relaxation
    own = {"seconds": min(times), "gib": _worker.peak_memory(), "value": summary["cost"]}
    return facts | own | {"convex": convex}


def _peer(ready: Callable[[], None], name: str, workload: Workload) -> dict:
    programme = workload.programme(workload.make())
    solve = LP_SOLVERS[name](programme)
    ready()
    seconds, values = _worker.best_time(solve)
    return {"seconds": seconds, "value": float(programme.cost @ values)}


def measure(name: str, workload: Workload, earlier: dict | None) -> dict:
    """`earlier` is the row of the smaller workload, which says which peers are worth a run."""
    peers = {}
    own = _race.isolated(_plan, workload.make, seconds=4 * _race.OWN_SECONDS)
    for peer in LP_SOLVERS if workload.programme else ():
        if earlier is None or "seconds" in earlier["peers"][peer]:
            best = min(
                (row["seconds"] for row in peers.values() if "seconds" in row), default=PEER_SECONDS
            )
            smaller = any(other.after == name for other in WORKLOADS.values())
            peers[peer] = _race.isolated(
                _peer, peer, workload, seconds=best * (PATIENCE if smaller else 1)
            )
    return {"plan": own, "peers": peers}


def faults(row: dict) -> list[str]:
    """A convex plan must have the peers' optimum, and any other must lie within its gap of it."""
    own = row["plan"]
    if "seconds" not in own or own["gap"] is None:
        return [f"flexsum gave no proven answer ({own.get('failed', 'out of time')})"]
    found = [f"flexsum's gap is {own['gap']:.1e}"] if own["convex"] and own["gap"] > 1e-6 else []
    for name, peer in row["peers"].items():
        excess = (own["value"] - peer.get("value", own["value"])) / abs(own["value"])
        if excess < -_race.AGREEMENT or (own["convex"] and excess > _race.AGREEMENT):
            found.append(f"{PEERS[name].label} differs by {excess:.1e}")
    return found


def table(results: dict) -> str:
    lines = []
    for name, workload in (WORKLOADS | of_log()).items():
        if (row := results.get(f"workloads/{name}")) is None:
            continue
        if found := faults(row):
            lines.append([workload.title, "; ".join(found), *[""] * 5])
            continue
        own, rival, lead = row["plan"], "", ""
        if times := {
            peer: done["seconds"] for peer, done in row["peers"].items() if "seconds" in done
        }:
            best = min(times, key=times.get)
            rival = f"{pages.duration(times[best])}, {PEERS[best].label}"
            lead = pages.number(times[best] / own["seconds"])
            lead = f"**{lead} (lost)**" if times[best] < own["seconds"] else lead
        memory = pages.number(own["gib"]) if own["gib"] else ""
        facts = pages.duration(own["seconds"]), memory, own["method"], f"{own['gap']:.0e}"
        lines.append([workload.title, *facts, rival, lead])
    return pages.table(["Fleet", "flexsum", "GiB", "Method", "Gap", "Fastest peer", "Lead"], lines)
