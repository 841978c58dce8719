"""The paper's case study: a month of electricity costs for EVs and households, by method."""

import argparse
import json
import sys
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

import flexsum as fx
from benchmarks import pages, population, runs
from benchmarks.approximations import METHODS, Task, undeliverable

ZONE = "Europe/London"
PUBLISHED_SAVINGS = {"exact": "24.4 %", "general_affine": "8.5 %", "zonotope": "7.2 %"}
ORDER = ("baseline", "exact", *METHODS)
_MONTH = 30
_SOURCES = [Path(__file__).with_name(name) for name in ("approximations", "population.py")]


def _noon(first: date, day: int) -> pd.Timestamp:
    return (pd.Timestamp(first) + pd.Timedelta(days=day, hours=12)).tz_localize(ZONE)


def daily_prices(prices: pd.Series, first: date, days: int | None, steps: int) -> np.ndarray:
    """Mean prices (days, steps) over the 24 hours from each noon.

    `days=None` is a month, less its last day if the prices end at midnight before that is over.
    """
    stamps = prices.index
    end = prices.attrs["end"]
    rows = []
    for day in range(days or _MONTH):
        noon = _noon(first, day)
        minutes = pd.date_range(noon, periods=24 * 60, freq="min")
        if days is None and day == _MONTH - 1 and minutes[-1] >= end:
            print(f"The prices end at {end}, so the last day is left out.", file=sys.stderr)
            break
        row = prices.to_numpy()[stamps.searchsorted(minutes, side="right") - 1]
        if noon < stamps[0] or minutes[-1] >= end or np.isnan(row).any():
            raise runs.RunError(
                f"The prices, from {stamps[0]} to {end}, do not cover the 24 hours from {noon}. "
                "Give a file that does, or change --first-day or --days."
            )
        rows.append(row.reshape(steps, -1).mean(axis=1))
    return np.array(rows)


def compare(price: list[float], settings: tuple) -> dict[str, float]:
    """One day's cost under the baseline and under each approximation."""
    people, task = population.sample(*settings), Task(np.array(price))
    devices = people.devices()
    profiles = {name: method(devices, task).profile for name, method in METHODS.items()}
    profiles["baseline"] = population.baseline(people).sum(axis=0)
    promised = profiles["summed_bounds"]
    return {name: float(task.price @ profile) for name, profile in profiles.items()} | {
        "promised_kwh": float(np.abs(promised).sum()),
        "undeliverable_kwh": undeliverable(devices, promised),
    }


def exact(price: list[float], settings: tuple) -> float:
    fleet = fx.Fleet.from_bounds(*population.sample(*settings).devices())
    return float(fx.minimize(fleet, np.array(price)).value)


def study(prices: np.ndarray, options: argparse.Namespace) -> list[dict[str, float]]:
    """The results by day. The exact cost takes milliseconds, and is never read from a journal."""
    sizes = (prices.shape[1], options.evs, options.households, options.free_end)
    jobs = [(price.tolist(), ([options.seed, day], *sizes)) for day, price in enumerate(prices)]
    name = f"case_study-{runs.fingerprint(sizes, options.seed, *_SOURCES)}.jsonl"
    journal = runs.Journal(options.runs / name, fresh=options.fresh)
    left = [job for job in jobs if runs.fingerprint(job) not in journal]
    with runs.progress() as bar:
        task = bar.add_task("Days", total=len(jobs), completed=len(jobs) - len(left))
        for job, result in runs.in_workers(compare, left, max(1, min(options.workers, len(left)))):
            journal.add(runs.fingerprint(job), result)
            bar.advance(task)
    return [{"exact": exact(*job), **journal[runs.fingerprint(job)]} for job in jobs]


def report(totals: dict, options: argparse.Namespace) -> str:
    def row(name: str) -> list[str]:
        saving, base = totals["baseline"] - totals[name], abs(totals["baseline"])
        share = f"{100 * saving / base:.1f} %" if base and name != "baseline" else ""
        return [pages.LABELS[name], f"{totals[name]:,.2f}", share, PUBLISHED_SAVINGS.get(name, "")]

    ending = "may end at any level" if options.free_end else "end where they began"
    missed, promised = totals["undeliverable_kwh"], totals["promised_kwh"]
    return "\n\n".join(
        [
            f"{totals['days']} days from {options.first_day}, {options.evs} EVs, "
            f"{options.households} households, {options.step}-minute steps. Batteries {ending}.",
            pages.table(
                ["Method", f"Cost, {totals['currency']}", "Saving", "Published saving"],
                map(row, ORDER),
            ),
            f"Summed bounds promise to move {promised:,.0f} kWh, in and out. The nearest schedules "
            f"miss that profile by {missed:,.0f} kWh, or {100 * missed / promised:.1f} %.",
        ]
    )


def plot(days: list[dict[str, float]], currency: str, path: Path) -> None:
    canvas, (axes,) = pages.figure()
    for name in ORDER:
        axes.plot(
            np.cumsum([0, *(day[name] for day in days)]),
            label=pages.LABELS[name],
            color=pages.COLOURS[name],
            linewidth=2.5 if name in ("exact", "baseline") else 1.3,
            linestyle="--" if name == "summed_bounds" else "-",
        )
    axes.set(xlabel="Day", ylabel=f"Cumulative cost, {currency}")
    canvas.legend(loc="outside right upper", frameon=False)
    pages.save(canvas, path)


def run(options: argparse.Namespace) -> None:
    if options.evs + options.households == 0:
        raise runs.RunError("The population is empty. Raise --evs or --households.")
    section = "free end" if options.free_end else "case study"
    if options.docs:
        pages.check_writable(options.docs / "paper.md", section)
    where = dict(pair.partition("=")[::2] for pair in options.price_where) or None
    span = _noon(options.first_day, 0), _noon(options.first_day, options.days or _MONTH)
    series = fx.read_prices(
        options.prices, options.price_column, where, options.price_unit, ZONE, span=span
    )
    for warning in series.attrs.get("warnings", ()):
        print(f"Warning: {warning}", file=sys.stderr)
    prices = daily_prices(series, options.first_day, options.days, 24 * 60 // options.step)
    days = study(prices, options)
    totals = {name: sum(day[name] for day in days) for name in days[0]}
    totals |= {"days": len(days), "currency": series.attrs.get("currency") or "currency units"}
    text = report(totals, options)
    if options.docs:
        if not options.free_end:
            plot(days, totals["currency"], options.docs / "figures" / "case_study.svg")
            text += "\n\n![Cumulative cost by method](figures/case_study.svg)"
        pages.rewrite(options.docs / "paper.md", section, text)
    print(json.dumps(totals, indent=2) if options.json else text)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.case_study", description=__doc__)
    add = parser.add_argument
    add("--prices", type=Path, required=True, help="Elexon market index prices, or any price file")
    add("--price-column", help="as in `flexsum schedule`")
    add("--price-where", action="append", default=[], metavar="COLUMN=VALUE", help="the same")
    add("--price-unit", help="the same")
    add("--first-day", type=date.fromisoformat, default=date(2022, 11, 1), metavar="YYYY-MM-DD")
    add("--days", type=runs.at_least(1), help=f"default {_MONTH}, each from noon to noon")
    add("--evs", type=runs.at_least(0), default=50)
    add("--households", type=runs.at_least(0), default=100)
    add("--step", type=int, choices=(30, 60, 120, 240), default=60, help="minutes")
    add("--seed", type=runs.at_least(0), default=0)
    add("--free-end", action="store_true", help="let batteries end at any level, as the paper does")
    runs.add_experiment_options(parser)
    options = parser.parse_args(arguments)
    return runs.exit_code(lambda: run(options), fx.InputError)


if __name__ == "__main__":
    sys.exit(main())
