"""Time `flexsum replay` against the one-shot `flexsum schedule`, on eleven months of a real log.

    python -m benchmarks.replay [--data FOLDER] [--docs]

Both are whole commands with --limit 60, from reading the files to writing the report. Each is run
once to fill the compiler's cache, and then in turn; its best time counts.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import pages
from benchmarks.runs import ROOT, RunError, add_docs_option, at_least, exit_code

LOG = "sessions/norway_trondheim_garages.csv"
PRICES = "prices/nordpool_elspot_prices_2019_hourly_eur.xlsx"
OPTIONS = [
    *("--tz", "Europe/Oslo", "--max-power", "7.4", "--from", "2019-01-01", "--to", "2019-12-01"),
    *("--price-column", "Tr.heim", "--limit", "60", "--json"),
]
MOST = 15  # times the one-shot schedule
SECTION = "replay"


def timed(command: str, data: Path) -> tuple[float, dict]:
    with tempfile.TemporaryDirectory() as folder:
        files = [data / LOG, "--prices", data / PRICES, "--out", Path(folder) / "out"]
        began = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-m", "flexsum", command, *files, *OPTIONS],
            capture_output=True,
            text=True,
        )
        seconds = time.perf_counter() - began
    if done.returncode:
        raise RunError(f"flexsum {command} failed:\n{done.stderr}")
    return seconds, json.loads(done.stdout)


def results(summary: dict, seconds: dict[str, float]) -> str:
    runs = [
        ("No control", "baseline_", "–"),
        ("`flexsum replay`", "", pages.duration(seconds["replay"])),
        ("`flexsum schedule`, with foresight", "foresight_", pages.duration(seconds["schedule"])),
    ]
    figures = ("cost", "peak_kw", "shortfall_kwh")
    rows = [
        [name, *(f"{summary[prefix + key]:,.2f}" for key in figures), took]
        for name, prefix, took in runs
    ]
    table = pages.table(["", "Cost, EUR", "Peak, kW", "Shortfall, kWh", "Time"], rows)
    return (
        f"{table}\n\nThe replay plans {summary['replans']:,} times, and takes "
        f"{seconds['replay'] / seconds['schedule']:.1f} times as long as the one schedule.\n"
        f"{pages.machine('numpy', 'numba')}"
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--data", type=Path, default=ROOT.parent / "shared" / "data", help=f"holds {LOG}, {PRICES}"
    )
    parser.add_argument("--repeats", type=at_least(1), default=3)
    add_docs_option(parser, "the table of planning.md in this folder")
    args = parser.parse_args()
    if missing := [name for name in (LOG, PRICES) if not (args.data / name).is_file()]:
        raise RunError(f"{args.data} does not hold {missing[0]}. Name the folder with --data.")
    if args.docs:
        pages.check_writable(args.docs / "planning.md", SECTION)
    times: dict[str, list[float]] = {"schedule": [], "replay": []}
    for _ in range(1 + args.repeats):
        for command, taken in times.items():
            seconds, summary = timed(command, args.data)
            taken.append(seconds)
    best = {command: min(taken[1:]) for command, taken in times.items()}
    print(text := results(summary, best))
    if args.docs:
        pages.rewrite(args.docs / "planning.md", SECTION, text)
    met = best["replay"] <= MOST * best["schedule"]
    print(f"The target of at most {MOST} times is {'met' if met else 'MISSED'}.")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(exit_code(main))
