"""Walk forward through public logs: offers that hold, replays, and buying a day ahead.

    python -m benchmarks.history [--data FOLDER] [--only PART ...] [--docs]

Every log gets the German day-ahead prices of 2024, moved to its own dates by whole weeks. The
manual says on which logs the constants of the methods were chosen.
"""

import argparse
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import flexsum as fx
from benchmarks import pages
from benchmarks.runs import ROOT, RunError, add_docs_option, exit_code

PRICES = "prices/smard_grosshandelspreise_2024_stunde.csv"
DAY = pd.Timedelta("1D")
SPREAD = (
    0.02  # per kWh: what was not bought ahead costs so much more, and the rest earns so much less
)


class Site(NamedTuple):
    """A log, a window of hours for offers up, a limit in kW that binds, and the days to replay."""

    file: str
    zone: str
    max_kw: float
    hours: tuple[int, int]
    limit: float
    replayed: tuple[str, str]
    reading: dict = {}  # noqa: RUF012


SITES = {
    "Trondheim": Site(
        "norway_trondheim_garages.csv", "Europe/Oslo", 7.4, (1, 5), 40, ("2019-11-01", "2020-01-01")
    ),
    "Netherlands": Site(
        "nl_laadpaaldata_2018.csv", "Europe/Amsterdam", 11, (1, 5), 35, ("2018-10-15", "2018-12-15")
    ),
    "UK homes": Site(
        "uk_dft_domestic_2017_sample.csv",
        "Europe/London",
        7.4,
        (1, 5),
        18,
        ("2017-10-15", "2017-12-15"),
    ),
    "Perth": Site(
        "perth_kinross_2017_2018.csv",
        "Europe/London",
        50,
        (12, 14),
        130,
        ("2018-07-15", "2018-08-15"),
        {"dates": "swapped"},
    ),
    "ACN office": Site(
        "acn_office001.json", "America/Los_Angeles", 7, (12, 14), 18, ("2019-09-01", "2019-12-01")
    ),
}


def load(data: Path, site: Site) -> tuple[pd.DataFrame, pd.Series]:
    """The log, with no energy above what its chargers can give; and prices for its time."""
    log = fx.read_fleet(data / "sessions" / site.file, site.zone, **site.reading)
    log["max_kw"] = log["max_kw"].fillna(site.max_kw)
    hours = (log["departure"] - log["arrival"]) / pd.Timedelta("1h")
    log["energy_kwh"] = np.minimum(log["energy_kwh"], log["max_kw"] * hours)
    year = fx.read_prices(data / PRICES, column="Deutschland/Luxemburg").to_numpy()[: 364 * 24]
    first, last = log["arrival"].min().floor("D") - DAY, log["departure"].max() + 5 * DAY
    times = pd.date_range(first, last, freq="h")
    clock = times.tz_localize(None)
    since_monday = (clock - pd.Timestamp("2024-01-01")) // pd.Timedelta("1h")
    return log, pd.Series(year[since_monday % len(year)], times)


def timed(function, *arguments, repeats=1, **keywords):
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = function(*arguments, **keywords)
        seconds.append(time.perf_counter() - began)
    return result, min(seconds)


def share(value) -> str:
    return "–" if value is None else f"{100 * value:.1f} %"


def offers(site: Site, log: pd.DataFrame, prices: pd.Series) -> list[str]:
    def bid(day):
        window = tuple(day + pd.Timedelta(hours=hour) for hour in site.hours)
        return fx.offer(log, window=window, confidence=0.9)

    first, last = (day.tz_localize(None).normalize() for day in log["arrival"].agg(["min", "max"]))
    seconds = timed(bid, last + DAY, repeats=3)[1]
    schedule = timed(fx.schedule, log, prices, repeats=3)[1]
    ends = pd.date_range(last + DAY, first + 30 * DAY, freq="-84D")  # their backtests overlap
    days = pd.concat([bid(day).backtest for day in ends]).drop_duplicates("day")
    offered = days[days["up_kw"] > 0]
    kept = (offered["up_kw"] <= offered["up_possible_kw"] * (1 + 1e-9)).mean()
    return [
        "{:02}:00 to {:02}:00".format(*site.hours),
        f"{len(offered)} of {len(days)}",
        share(kept if len(offered) else None),
        share(days["up_kw"].sum() / days["up_possible_kw"].sum()),
        f"{seconds / schedule:.1f}",
    ]


def forecasts(site: Site, log: pd.DataFrame, prices: pd.Series) -> list[str]:
    given = {"limit": site.limit, "start": site.replayed[0], "end": site.replayed[1]}
    (fixed, usual), (own, seconds) = (
        timed(fx.replay, log, prices, forecast=forecast, **given) for forecast in (False, True)
    )
    best = own.foresight.summary
    return [
        f"{site.limit:g}",
        *(share(run.summary["cost"] / best["cost"] - 1) for run in (own, fixed)),
        *(f"{run['shortfall_kwh']:,.1f}" for run in (own.summary, fixed.summary, best)),
        f"{seconds / usual:.1f}",
    ]


def blind(site: Site, log: pd.DataFrame, prices: pd.Series) -> list[str]:
    runs = fx.replay(log, prices, limit=site.limit, blind=True).comparison.set_index("run")
    short = runs["shortfall_kwh"]
    return [
        f"{site.limit:g}",
        "yes" if "user" in log else "no",
        *(f"{short[run]:,.0f}" for run in ("replay", "equal_shares", "foresight")),
        f"{short['replay'] / short['equal_shares']:.2f}",
    ]


def buying(site: Site, log: pd.DataFrame, prices: pd.Series) -> list[str]:
    """Each day's arrivals, bought at noon of the day before and then planned against that."""
    arrives, costs = log["arrival"].dt.tz_localize(None).dt.normalize(), []
    for day in pd.date_range(*site.replayed, inclusive="left"):
        expected = fx.forecast(log, day, now=day - DAY / 2)
        bought = fx.schedule(expected, prices, step="1h").profile
        bought["price_per_kwh"] = prices[bought["time"]].to_numpy()
        real = log[arrives == day]
        if not len(real):
            costs.append([0.0, 0.0, SPREAD * bought["power_kw"].sum(), 0.0])
            continue
        best = fx.schedule(real, prices, step="1h").summary
        markets = {"export_prices": prices - SPREAD, "commitment": bought, "step": "1h"}
        settled = fx.schedule(real, prices + SPREAD, **markets).summary
        costs.append([best["baseline_cost"], best["cost"], settled["cost"], best["energy_kwh"]])
    baseline, hindsight, ahead, energy = np.sum(costs, axis=0)
    unbought = baseline + SPREAD * energy
    figures = (f"{cost:,.0f}" for cost in (unbought, baseline, ahead, hindsight))
    return [*figures, *(share((own - ahead) / (own - hindsight)) for own in (unbought, baseline))]


PARTS = {
    "offers": (
        offers,
        ["Window, up", "Days offered", "Kept", "Of hindsight", "Time over one `schedule`"],
    ),
    "forecast": (
        forecasts,
        [
            "Limit, kW",
            "Cost above foresight",
            "With the reserve",
            "Short, kWh",
            "With the reserve",
            "With foresight",
            "Time over the reserve's",
        ],
    ),
    "blind": (
        blind,
        [
            "Limit, kW",
            "Names users",
            "Short, kWh",
            "Equal shares",
            "Foresight",
            "Over equal shares",
        ],
    ),
    "buying": (
        buying,
        [
            "No control, not bought",
            "No control, bought exactly",
            "Forecast",
            "Hindsight",
            "Saving kept, on the first",
            "On the second",
        ],
    ),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--data",
        type=Path,
        default=ROOT.parent / "shared" / "data",
        help=f"holds sessions/ and {PRICES}",
    )
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    add_docs_option(parser, "the tables of history.md in this folder")
    args = parser.parse_args()
    if not (args.data / PRICES).is_file():
        raise RunError(f"{args.data} does not hold {PRICES}. Name the folder with --data.")
    for part in args.only if args.docs else ():
        pages.check_writable(args.docs / "history.md", part)
    logs = {name: load(args.data, site) for name, site in SITES.items()}
    for log, prices in list(logs.values())[:1]:  # so that no timing includes the compiler
        fx.replay(log.head(500), prices, limit=5, forecast=True)
    for part in args.only:
        measure, header = PARTS[part]
        rows = [[name, *measure(site, *logs[name])] for name, site in SITES.items()]
        print(text := pages.table(["Log", *header], rows), end="\n\n", flush=True)
        if args.docs:
            pages.rewrite(args.docs / "history.md", part, text)
    return 0


if __name__ == "__main__":
    sys.exit(exit_code(main))
