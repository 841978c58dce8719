"""Run the command line inside the test's own process."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from flexsum.cli import main

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
DEPOT, PRICES = EXAMPLES / "depot.csv", EXAMPLES / "prices.csv"


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


def run(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            return Result(stop.code, out.getvalue(), err.getvalue())
    raise AssertionError("main returned without an exit code")


def at(hours, day="2026-01-13"):
    """A time on a winter day in central Europe."""
    return (pd.Timestamp(f"{day}T00:00+01:00") + pd.Timedelta(hours=hours)).isoformat()


def hourly(values, name="price_per_kwh"):
    return pd.DataFrame({"time": [at(hour) for hour in range(len(values))], name: values})


def price_series(values):
    return pd.Series(values, pd.DatetimeIndex(hourly(values)["time"]), dtype=float)


def ev(name, arrival, departure, max_kw, energy_kwh, **more):
    stay = {"arrival": at(arrival), "departure": at(departure)}
    return {"id": name, **stay, "max_kw": max_kw, "energy_kwh": energy_kwh, **more}


def write(path, rows):
    pd.DataFrame(rows).to_csv(path, index=False)
    return path


def contents(folder):
    """Every file and folder inside, hidden ones too."""
    paths = sorted(Path(folder).rglob("*"))
    return {p.relative_to(folder).as_posix(): p.is_file() and p.read_bytes() for p in paths}
