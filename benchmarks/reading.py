"""Time `read_fleet` on a generated charging log against pandas.read_csv and to_datetime.

    python benchmarks/reading.py [--rows 1000000] [--layout iso|offsets|german]

pandas is told the separator, the decimal mark and the format of the times. `read_fleet` finds
them out, and also checks every row. Each is run three times, in turn, and its best time counts.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import flexsum as fx

ZONE = "Europe/Berlin"
# Separator, decimal mark, how times are written, and the fastest way for pandas to parse them.
LAYOUTS = {
    "iso": (",", ".", "%Y-%m-%d %H:%M:%S", {"format": "ISO8601"}),
    "offsets": (",", ".", "%Y-%m-%dT%H:%M:%S+01:00", {"format": "ISO8601", "utc": True}),
    "german": (";", ",", "%d.%m.%Y %H:%M:%S", {"format": "%d.%m.%Y %H:%M:%S"}),
}


def write_log(path, rows, layout):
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


def read_with_pandas(path, layout):
    separator, decimal, _, options = LAYOUTS[layout]
    log = pd.read_csv(path, sep=separator, decimal=decimal)
    return log.assign(**{name: pd.to_datetime(log[name], **options) for name in ("Start", "End")})


def timed(read):
    began = time.perf_counter()
    result = read()
    return time.perf_counter() - began, result


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--layout", choices=LAYOUTS, default="iso")
    args = parser.parse_args()
    ours = peer = np.inf
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        write_log(path, args.rows, args.layout)
        for _ in range(3):
            seconds, fleet = timed(lambda: fx.read_fleet(path, ZONE))
            ours = min(ours, seconds)
            seconds, log = timed(lambda: read_with_pandas(path, args.layout))
            peer = min(peer, seconds)

    np.testing.assert_allclose(fleet["energy_kwh"], log["Energy (kWh)"], rtol=1e-12)
    for field, name in (("arrival", "Start"), ("departure", "End")):
        times = log[name]
        if times.dt.tz is None:
            first = np.ones(len(log), bool)
            times = times.dt.tz_localize(ZONE, ambiguous=first, nonexistent="shift_forward")
        assert (fleet[field] == times).all()
    print(
        f"reading {args.rows:,} rows ({args.layout}): flexsum {ours:.2f} s, pandas {peer:.2f} s, "
        f"ratio {ours / peer:.2f}"
    )


if __name__ == "__main__":
    main()
