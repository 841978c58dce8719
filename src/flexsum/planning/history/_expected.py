"""The expected fleet of a day: the stays of like days, moved there and scaled down.

A scaled g-polymatroid is one, and so is a sum of them. So the result is an ordinary fleet.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints
from flexsum.planning.devices import NUMBERS
from flexsum.planning.history._days import Sample
from flexsum.planning.history._log import Log
from flexsum.planning.inputs import ADDRESS, DAY, instants, local_clock, stamps

_OF_ONE_STAY = ("user", "vehicle", "trip_kwh", "charging", "so_far_kwh", *ADDRESS)
ON_OR_OFF = ("min_kw", "min_a", "start_cost")  # these mean nothing for a part of a car
_SIZES = [name for name in NUMBERS if re.search("(?<!_per)_kwh?$", name)]
_CURVE_KW = re.compile(r"(?<=:)\s*(\d+(?:\.\d*)?|\.\d+)")


class Expected(NamedTuple):
    """n stays on one day. Each is a `weight` times the stay in a `row` of the log."""

    row: Ints
    weight: Floats
    arrival: Ints
    departure: Ints


def expected_stays(log: Log, sample: Sample, day: int, moment: int) -> Expected:
    """The stays of a `sample` that are known at a `moment`, as they would be on `day`."""
    rows = log.known_in(sample.days[0], sample.days[-1] + 1, moment)
    rows = rows[np.isin(log.day[rows], sample.days)]
    weight = sample.weights[np.searchsorted(sample.days, log.day[rows])]
    return Expected(rows, weight, *log.moved(rows, day - log.day[rows]))


def moved_table(log: Log, rows: Ints, days: Ints, arrival: Ints, departure: Ints) -> pd.DataFrame:
    """Some rows of the log as a fleet table, so many `days` later and at these times."""
    frame = log.table.frame.iloc[rows].drop(columns=[*_OF_ONE_STAY], errors="ignore")
    frame = frame.assign(arrival=stamps(arrival, log.zone), departure=stamps(departure, log.zone))
    if "ready_by" in frame:
        given = frame["ready_by"].notna().to_numpy()
        ready = instants(frame["ready_by"], log.zone, str, [])
        moved = log.at_clock(local_clock(ready[given], log.zone) + days[given] * DAY)
        ready[given] = np.minimum(moved, departure[given])
        frame["ready_by"] = stamps(ready, log.zone)
    return frame.reset_index(drop=True)


def scaled(frame: pd.DataFrame, weight: Floats) -> pd.DataFrame:
    """A fleet table whose powers and energies are each a `weight` times what they were."""
    # An empty start cost would be filled in by the option.
    frame = frame.drop(columns=[*ON_OR_OFF], errors="ignore").assign(start_cost=0.0)
    sizes = frame.columns.intersection(_SIZES)
    frame = frame.assign(**{name: pd.to_numeric(frame[name]) * weight for name in sizes})
    if "curve" in frame:
        curves = [*map(_scaled_curve, frame["curve"], weight)]
        frame["curve"] = pd.array(curves, frame["curve"].dtype)
    return frame


def _scaled_curve(curve: object, weight: float) -> object:
    if not isinstance(curve, str):
        return curve
    return _CURVE_KW.sub(lambda kw: np.format_float_positional(float(kw[1]) * weight), curve)
