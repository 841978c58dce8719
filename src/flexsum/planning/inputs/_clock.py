"""Instants and the time grid. An instant is a count of microseconds since 1970 in UTC."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from flexsum.common.arrays import Floats, Ints, runs
from flexsum.common.errors import InputError
from flexsum.common.tables import TEXT
from flexsum.common.words import count, listing, option

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
NO_TIME = np.iinfo(np.int64).min

TimeLike: TypeAlias = str | datetime | np.datetime64 | None
_Instants = TypeVar("_Instants", int, Ints)

_MOST_PERIODS_SAID = 4  # in one message
_HAS_OFFSET = r"[T ]\d\d[\d:.]*\s?(?:Z|[+-]\d\d(?::?\d\d)?)$"


def choose_zone(tz: str | tzinfo | None, inputs: Iterable[tuple[str, ArrayLike, bool]]) -> tzinfo:
    """The zone of the plan: ``tz``, else that of the first input that has one, else UTC.

    Each input is its name, its times, and whether a reader only assumed their zone.
    """
    if tz is not None:
        try:
            return pd.Timestamp(0, tz=tz).tzinfo
        except (KeyError, TypeError, ValueError, OSError):
            raise InputError(
                f"{option('tz')}: {tz!r} is not a time zone. Use a name such as Europe/Oslo."
            ) from None
    zoned, naive = {}, []
    for name, times, assumed in inputs:
        if (first := _first_time(times)) is None:
            continue
        if assumed or first.tzinfo is None:
            naive.append(name)
        else:
            zoned[name] = first.tzinfo
    if zoned and naive:
        others = "others" if naive[0] in zoned else f"those in {next(iter(zoned))}"
        raise InputError(
            f"{'Some' if naive[0] in zoned else 'The'} times in {naive[0]} have no zone, and "
            f"{others} have one. Say which zone is meant with {option('tz')}."
        )
    return next(iter(zoned.values()), UTC)


def _first_time(times: ArrayLike) -> pd.Timestamp | None:
    known = pd.Series(times).dropna()
    if pd.api.types.is_numeric_dtype(known):
        return None
    try:
        first = pd.Timestamp(known.iloc[0])
    except (IndexError, TypeError, ValueError):
        return None
    return None if first is pd.NaT else first


def instants(
    given: Iterable[object],
    zone: tzinfo,
    where: Callable[[int], str],
    notes: list[str],
) -> Ints:
    """Times or ISO 8601 text as instants, with ``NO_TIME`` for the empty ones.

    Times without an offset are in ``zone``. ``where`` names a position, for messages.
    """
    values = pd.Series(given).reset_index(drop=True)
    if pd.api.types.is_datetime64_any_dtype(values):
        return _localised(pd.DatetimeIndex(values), zone, where, notes)
    if values.isna().all():
        return np.full(len(values), NO_TIME)
    text = values.astype(TEXT).str.strip()
    filled = (text.notna() & (text != "")).to_numpy()
    zoned = text.str.contains(_HAS_OFFSET, na=False).to_numpy()
    result = np.full(len(text), NO_TIME)
    for part, utc in ((np.flatnonzero(zoned), True), (np.flatnonzero(filled & ~zoned), False)):
        if len(part):
            times = pd.to_datetime(text.iloc[part], format="ISO8601", utc=utc, errors="coerce")
            result[part] = _localised(pd.DatetimeIndex(times), zone, _within(where, part), notes)
    bad = filled & ((result == NO_TIME) | pd.api.types.is_numeric_dtype(values))
    if bad.any():
        row = int(bad.argmax())
        raise InputError(
            f"{where(row)}: {text.iloc[row]!r} is not a time. Write it as 2026-03-01 18:30."
        )
    return result


def _within(where: Callable[[int], str], rows: Ints) -> Callable[[int], str]:
    return lambda i: where(int(rows[i]))


def _localised(
    times: pd.DatetimeIndex, zone: tzinfo, where: Callable[[int], str], notes: list[str]
) -> Ints:
    """Times as instants. Those that a clock change makes ambiguous or skips get a warning."""
    times = times.as_unit("us")
    if times.tz is None:
        odd = times.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").isna() & times.notna()
        if odd.any():
            notes.append(
                f"{count(odd.sum(), 'time')} fell in a clock change, first {where(odd.argmax())}. "
                "A repeated hour is read as the first, a missing hour as the next valid time."
            )
        first = np.ones(len(times), bool)
        times = times.tz_localize(zone, ambiguous=first, nonexistent="shift_forward")
    return np.array(times.asi8)


def instant(value: TimeLike, zone: tzinfo, name: str, notes: list[str]) -> int | None:
    """One time, given as the option ``name``."""
    result = NO_TIME if value is None else int(instants([value], zone, lambda _: name, notes)[0])
    return None if result == NO_TIME else result


def stamps(times: ArrayLike, zone: tzinfo) -> pd.DatetimeIndex:
    """Instants as zone-aware pandas times."""
    naive = pd.DatetimeIndex(np.asarray(times, np.int64).view("datetime64[us]"))
    return naive.tz_localize("UTC").tz_convert(zone)


def local_clock(times: Ints, zone: tzinfo) -> Ints:
    """What the clock shows at some instants, in microseconds since it showed 1970."""
    return np.array(stamps(times, zone).tz_localize(None).asi8)


def say(time: int, zone: tzinfo) -> str:
    """An instant as messages spell it."""
    stamp = stamps([time], zone)[0]
    return stamp.isoformat(sep=" ", timespec="seconds" if stamp.second else "minutes")


@dataclass(frozen=True)
class Grid:
    """The time grid: T steps of equal length."""

    start: int  # an instant
    step: int  # in microseconds
    size: int  # T
    zone: tzinfo
    opens: int  # nothing is planned before this instant, which lies in the first step

    @property
    def end(self) -> int:
        return self.start + self.size * self.step

    @property
    def hours(self) -> float:
        """The length of a step."""
        return self.step / HOUR

    @property
    def shares(self) -> Floats:
        """(T,) the part of each step that is still to come: 1, unless the first has begun."""
        shares = np.ones(self.size)
        shares[0] -= (self.opens - self.start) / self.step
        return shares

    @property
    def edges(self) -> Ints:
        """The instants that bound the steps, (T + 1,)."""
        return self.start + self.step * np.arange(self.size + 1)

    @property
    def times(self) -> pd.DatetimeIndex:
        """When each step starts, (T,)."""
        return stamps(self.edges[:-1], self.zone)

    def position(self, times: Ints) -> Floats:
        """Instants in steps from the start, with fractions."""
        return (times - self.start) / self.step

    def span(self, begin: _Instants, end: _Instants) -> tuple[_Instants, _Instants]:
        """The first step that an interval touches, and one past the last."""
        return (begin - self.start) // self.step, -((self.start - end) // self.step)

    def iso(self, step: int) -> str:
        """The start of a step in ISO 8601."""
        return stamps([self.start + step * self.step], self.zone)[0].isoformat()

    def say(self, steps: ArrayLike) -> str:
        """A set of steps in clock time."""
        periods = runs(steps)
        return listing(map(self._say_period, periods), len(periods), _MOST_PERIODS_SAID)

    def _say_period(self, period: tuple[int, int]) -> str:
        begin, end = (say(self.start + step * self.step, self.zone) for step in period)
        return f"{begin} to {end[11:] if begin[:10] == end[:10] else end}"
