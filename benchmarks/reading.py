"""Time `read_fleet` on a generated charging log against pandas.read_csv and to_datetime.

    python -m benchmarks.reading [--rows 1000000] [--layouts iso offsets german] [--docs]

pandas is told the separator, the decimal mark and the format of the times. `read_fleet` finds
them out, and also checks every row. Each is run three times, in turn, and its best time counts.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import flexsum as fx
from benchmarks import pages, runs

ZONE = "Europe/Berlin"
# Separator, decimal mark, how times are written, and the fastest way for pandas to parse them.
LAYOUTS = {
    "iso": (",", ".", "%Y-%m-%d %H:%M:%S", {"format": "ISO8601"}),
    "offsets": (",", ".", "%Y-%m-%dT%H:%M:%S+01:00", {"format": "ISO8601", "utc": True}),
    "german": (";", ",", "%d.%m.%Y %H:%M:%S", {"format": "%d.%m.%Y %H:%M:%S"}),
}
LABELS = {
    "iso": "Local ISO times",
    "offsets": "ISO times with offsets",
    "german": "Semicolons, decimal commas, day first",
}


def write_log(path: Path, rows: int, layout: str) -> None:
    separator, decimal, form, _ = LAYOUTS[layout]
    rng = np.random.default_rng(0)
    start = pd.Timestamp("2025-01-01") + pd.to_timedelta(rng.integers(0, 365 * 86400, rows), "s")
    end = start + pd.to_timedelta(rng.integers(2 * 3600, 14 * 3600, rows), "s")
    log = {
        "Session ID": np.arange(rows),
        "Site": np.char.add("site ", rng.integers(0, 500, rows).astype(str)),
        "Start": start.strftime(form),
        "End": end.strftime(form),
        "Energy (kWh)": rng.uniform(1, 14, rows).round(3),
        "Max power (kW)": rng.choice([7.4, 11, 22], rows),
    }
    pd.DataFrame(log).to_csv(path, sep=separator, decimal=decimal, index=False)


def read_with_pandas(path: Path, layout: str) -> pd.DataFrame:
    separator, decimal, _, options = LAYOUTS[layout]
    log = pd.read_csv(path, sep=separator, decimal=decimal)
    return log.assign(**{name: pd.to_datetime(log[name], **options) for name in ("Start", "End")})


def timed(read: Callable[[], pd.DataFrame]) -> tuple[float, pd.DataFrame]:
    began = time.perf_counter()
    result = read()
    return time.perf_counter() - began, result


def measure(rows: int, layout: str) -> tuple[float, float]:
    """The best times of flexsum and of pandas, which must agree on what the log holds."""
    ours = peer = np.inf
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        write_log(path, rows, layout)
        for _ in range(3):
            seconds, fleet = timed(lambda: fx.read_fleet(path, ZONE))
            ours = min(ours, seconds)
            seconds, log = timed(lambda: read_with_pandas(path, layout))
            peer = min(peer, seconds)

    np.testing.assert_allclose(fleet["energy_kwh"], log["Energy (kWh)"], rtol=1e-12)
    for field, name in (("arrival", "Start"), ("departure", "End")):
        times = log[name]
        if times.dt.tz is None:
            first = np.ones(len(log), bool)
            times = times.dt.tz_localize(ZONE, ambiguous=first, nonexistent="shift_forward")
        assert (fleet[field] == times).all()
    return ours, peer


def run(options: argparse.Namespace) -> None:
    page = options.docs and options.docs / "reading.md"
    if page:
        pages.check_writable(page, "reading")
    results = []
    for layout in options.layouts:
        ours, peer = measure(options.rows, layout)
        times = pages.duration(ours), pages.duration(peer)
        results.append([LABELS[layout], *times, f"{ours / peer:.2f}"])
    table = pages.table([f"A log of {options.rows:,} rows", "flexsum", "pandas", "Ratio"], results)
    text = f"{table}\n\n{pages.machine('pandas', 'pyarrow')}"
    if page:
        pages.rewrite(page, "reading", text)
    print(text)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.reading", description=__doc__)
    add = parser.add_argument
    add("--rows", type=runs.at_least(100), default=1_000_000)
    add("--layouts", choices=LAYOUTS, nargs="+", default=list(LAYOUTS))
    add(
        "--docs",
        type=Path,
        nargs="?",
        const=runs.ROOT / "docs",
        help="also rewrite the table of reading.md in this folder",
    )
    options = parser.parse_args(arguments)
    return runs.exit_code(lambda: run(options))


if __name__ == "__main__":
    sys.exit(main())
