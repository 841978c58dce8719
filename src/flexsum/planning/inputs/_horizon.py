"""Where the horizon begins and ends, and how long its steps are."""

import re
from contextlib import suppress
from datetime import timedelta, tzinfo
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from flexsum.common.errors import InputError, TooLarge
from flexsum.common.quota import quota
from flexsum.common.words import option
from flexsum.planning.inputs._clock import DAY, MINUTE, NO_TIME, SECOND, Grid, say, stamps
from flexsum.planning.inputs._series import Signal
from flexsum.planning.inputs._table import InputTable

StepLike: TypeAlias = str | timedelta | np.timedelta64 | None

# Ten years, and nearly four years of minutes. More than that is likely a mistyped date.
MAX_DAYS = 3660
MAX_STEPS = 2_000_000
_USUAL_STEP = 15 * MINUTE  # the usual interval of meters and of settlement


class Edge(NamedTuple):
    """A time that the horizon has to include, and where that time comes from."""

    time: int
    cause: str


def horizon(
    table: InputTable,
    zone: tzinfo,
    start: int | None,
    end: int | None,
    now: int | None,
    series: list[Signal],
    cover: list[Edge],
) -> tuple[Edge, Edge]:
    """The first and last instant to plan, before rounding.

    Devices without times span the range, or else the first of ``series``. The horizon also
    includes ``cover``.
    """
    edges = [*cover, *_stay_edges(table)]
    opening = None if start is None else Edge(start, option("start"))
    if now is not None and (start is None or now > start):
        opening = Edge(now, option("now"))
    if series and opening is None and (table.times("arrival") == NO_TIME).any():
        edges.append(Edge(series[0].span[0], f"the start of {series[0].name}"))
    if (table.times("departure") == NO_TIME).any():
        if end is not None:
            edges.append(Edge(end, option("end")))
        elif series:
            edges.append(Edge(series[0].span[1], f"the end of {series[0].name}"))
    if not edges or (opening or min(edges)).time >= max(edges).time:
        ends = f" They end at {say(max(edges).time, zone)} ({max(edges).cause})." if edges else ""
        raise InputError(
            f"The devices and series leave no time to plan.{ends} Give the devices an arrival and "
            f"a departure, or set the horizon with {option('start')} and {option('end')}."
        )
    return opening or min(edges), max(edges)


def _stay_edges(table: InputTable) -> list[Edge]:
    """The earliest and the latest arrival, and the same for departures."""
    edges = []
    for column in ("arrival", "departure"):
        times = table.times(column)
        if len(rows := np.flatnonzero(times != NO_TIME)):
            for row in (rows[times[rows].argmin()], rows[times[rows].argmax()]):
                edges.append(Edge(int(times[row]), f"the {column} at {table.where(row)}"))
    return edges


def step_length(step: StepLike) -> int:
    """The ``step`` option in microseconds."""
    length = 0
    if isinstance(step, timedelta | np.timedelta64) or (
        isinstance(step, str) and re.search("[A-Za-z:]", step)
    ):
        with suppress(TypeError, ValueError, OverflowError):
            length = int(pd.Timedelta(step) // pd.Timedelta(microseconds=1))
    if length <= 0 or length % SECOND or length > MAX_DAYS * DAY:
        raise InputError(
            f"{option('step')} must be a length of time in whole seconds, with its unit, "
            f"such as 15min or 1h; not {step!r}."
        )
    return length


def usual_step(prices: Signal | None, begin: int, end: int) -> int:
    """A quarter of an hour, or the prices' step within the horizon if that is shorter."""
    if prices is None:
        return _USUAL_STEP
    inside = (prices.edges[1:] > begin) & (prices.edges[:-1] < end)
    shortest = int(np.diff(prices.edges)[inside].min(initial=_USUAL_STEP))
    return max(shortest // SECOND, 1) * SECOND


def own_step(target: Signal, zone: tzinfo) -> int:
    """The longest step, aligned with the clock, in which a target never changes."""
    lengths = np.append(np.diff(target.edges), _since_midnight(target.span[0], zone))
    return max(int(np.gcd.reduce(lengths)) // SECOND, 1) * SECOND


def _since_midnight(time: int, zone: tzinfo) -> int:
    offset = stamps([time], zone)[0].utcoffset() // timedelta(microseconds=1)
    return (time + offset) % DAY


def make_grid(begin: Edge, end: Edge, step: int, zone: tzinfo, now: int | None) -> Grid:
    """Round the horizon outward to steps that are aligned with the local clock."""
    start = begin.time - _since_midnight(begin.time, zone) % step
    size = -((start - end.time) // step)
    days = (end.time - begin.time) / DAY
    most = min(MAX_STEPS, quota().steps)
    if days > MAX_DAYS or size > most:
        raise TooLarge(
            f"The horizon would be {days:.0f} days in {size} steps, from {say(begin.time, zone)} "
            f"({begin.cause}) to {say(end.time, zone)} ({end.cause}). The most is {MAX_DAYS} days "
            f"and {most} steps. Look for a mistyped date, plan a part with {option('start')} "
            f"and {option('end')}, or use a longer {option('step')}."
        )
    return Grid(start, step, size, zone, start if now is None else max(start, now))
