"""Measurements that compare flexsum with itself, and those of the command line."""

import compileall
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import flexsum as fx
from benchmarks.instances import standard_fleet, standard_price
from benchmarks.runs import ROOT
from flexsum._fleet import compact_tables

from . import _worker
from ._cases import STEPS, limited
from ._race import OWN_SECONDS, isolated


def _vertex_seconds(fleet: fx.Fleet) -> float:
    price = standard_price()
    fleet.vertex(price)
    return _worker.best_time(lambda: fleet.vertex(price), least=5)[0]


def sweep(n: int) -> dict:
    """One vertex of the standard fleet, without and with losses."""
    return {
        name: _vertex_seconds(fx.Fleet.from_windows(**standard_fleet(n, lossy=name == "lossy")))
        for name in ("lossless", "lossy")
    }


def compact(n: int) -> dict:
    """The compact form of charge-only EVs that fill every window in turn."""
    rng = np.random.default_rng(0)
    arrival, departure = (np.resize(ends, n) for ends in np.triu_indices(STEPS + 1, k=1))
    rate = rng.choice([3.7, 7.4, 11.0], n) * 24 / STEPS
    least, most = np.sort(rng.random((2, n)), axis=0) * rate * (departure - arrival)
    fleet = fx.Fleet.from_windows(STEPS, arrival, departure, 0.0, rate, e_lo=least, e_hi=most)
    form = fleet.compact()
    size = sum(table.nbytes for table in compact_tables(form).values())
    return {"bytes": size, "seconds": _vertex_seconds(form)}


def schedule(*arguments: object) -> dict:
    """`flexsum schedule`, writing to a folder that is then removed."""
    with tempfile.TemporaryDirectory() as folder:
        line = ["schedule", *map(str, arguments), "--out", str(Path(folder, "plan"))]
        return isolated(_worker.command, line, seconds=2 * OWN_SECONDS)


def files(n: int) -> dict:
    """The standard fleet under the standard limit, from a CSV file to schedules in Parquet."""
    import pandas as pd

    problem, hours = limited(n), 24 / STEPS
    fleet = problem.fleet
    times = pd.date_range("2026-01-05 12:00", periods=STEPS + 1, freq="15min", tz="UTC")
    stamps, initial = np.array([time.isoformat() for time in times]), -fleet["x_lo"]
    table = {
        "id": np.arange(n),
        "kind": np.where(fleet["e_lo"] == 0, "battery", "ev"),
        "arrival": stamps[fleet["arrival"].astype(int)],
        "departure": stamps[fleet["departure"].astype(int)],
        "max_kw": fleet["u_hi"] / hours,
        "discharge_kw": np.abs(fleet["u_lo"]) / hours,
        "capacity_kwh": initial + fleet["x_hi"],
        "initial_kwh": initial,
        "target_kwh": initial + fleet["e_lo"],
    }
    with tempfile.TemporaryDirectory() as folder:
        devices, prices = Path(folder, "fleet.csv"), Path(folder, "prices.csv")
        pd.DataFrame(table).round(3).to_csv(devices, index=False)
        series = pd.DataFrame({"time": stamps[:-1], "price_per_kwh": problem.price})
        series.to_csv(prices, index=False)
        return schedule(devices, "--prices", prices, "--limit", problem.limit / hours, "--parquet")


def trondheim_command(log: Path, prices: Path) -> dict:
    arguments = [log.resolve(), "--prices", prices.resolve(), "--price-column", "Tr.heim"]
    arguments += ["--tz", "Europe/Oslo", "--from", "2019-01-01", "--to", "2019-12-01"]
    arguments += ["--max-power", 7.4, "--limit", 60]
    schedule(*arguments)  # Fills the cache of compiled code.
    return schedule(*arguments)


def start_up() -> dict:
    """Whole processes: the warm command on the example, and bare imports of numba and pandas."""

    def seconds(code: str, *arguments: object) -> float:
        line = [sys.executable, "-c", code, *map(str, arguments)]
        return _worker.best_time(
            lambda: subprocess.run(line, check=True, capture_output=True), least=4
        )[0]

    compileall.compile_dir(Path(fx.__file__).parent, quiet=1)  # as pip does on installing
    with tempfile.TemporaryDirectory() as folder:
        examples = ROOT / "examples"
        arguments = [examples / "depot.csv", "--prices", examples / "prices.csv"]
        arguments += ["--out", Path(folder, "plan")]
        warm = seconds("from flexsum.cli import main; main()", "schedule", *arguments)
    helped = isolated(_worker.command, ["--help"], seconds=OWN_SECONDS)
    return {"warm": warm, "imports": seconds("import numba, pandas"), "help": helped["imports"]}
