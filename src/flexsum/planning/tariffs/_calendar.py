"""The steps of a grid on the local clock: billing periods, windows and metering intervals."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints, Mask, distinct
from flexsum.common.errors import InputError
from flexsum.common.words import option
from flexsum.planning.inputs import DAY, HOUR, MINUTE, Grid, holidays_in, local_clock
from flexsum.planning.tariffs._sheet import HOLIDAY, MINUTES_A_DAY, Entry, TariffSheet

_UNITS = {"day": "D", "month": "M", "year": "Y"}
_QUARTER = 15  # minutes; every zone's offset is a multiple of this
_THURSDAY = 3  # 1 January 1970


class Periods(NamedTuple):
    """The P billing periods that a grid touches. A step belongs to the one in which it begins.

    Attributes:
        of_step: (T,) ascending from 0.
        labels: (P,) such as "2026-01".
        days: (P,) the length of each whole period, on the calendar.
        hours: (P,) its length in time.
    """

    of_step: Ints
    labels: np.ndarray
    days: Floats
    hours: Floats


class Intervals(NamedTuple):
    """The I metering intervals in which a demand charge applies.

    Attributes:
        of_step: (T,) the interval of each step, or -1.
        first: (I,) the first step of each.
        hours: (I,) over which its mean is taken.
    """

    of_step: Ints
    first: Ints
    hours: Floats


class Calendar:
    """`begun` says that the meter was running before the grid opens, as it is with ``now``."""

    def __init__(self, grid: Grid, sheet: TariffSheet, begun: bool) -> None:
        self.grid, self._sheet, self._begun = grid, sheet, begun
        self._periods: dict[str, Periods] = {}

    @cached_property
    def _clock(self) -> Ints:
        """(T,) the local time at which each step begins."""
        return local_clock(self.grid.edges[:-1], self.grid.zone)

    def periods(self, kind: str) -> Periods:
        """Those of a "day", a "month" or a "year"; or the "horizon" as one."""
        if kind not in self._periods:
            self._periods[kind] = self._cut(kind)
        return self._periods[kind]

    def _cut(self, kind: str) -> Periods:
        if kind == "horizon":
            hours = np.array([self.grid.shares.sum() * self.grid.hours])
            return Periods(np.zeros(self.grid.size, np.int64), np.array([kind]), hours / 24, hours)
        # Where the clock goes back across midnight, the day does not.
        clock = np.maximum.accumulate(self._clock).view("datetime64[us]")
        starts, of_step = np.unique(
            clock.astype(f"datetime64[{_UNITS[kind]}]"), return_inverse=True
        )
        ends = np.array([starts, starts + 1]).astype("datetime64[us]")
        first = np.ones(ends.size, bool)
        zoned = pd.DatetimeIndex(ends.ravel()).tz_localize(self.grid.zone, first, "shift_forward")
        days, hours = (
            np.diff(a.reshape(2, -1), axis=0)[0] for a in (ends.view("int64"), zoned.asi8)
        )
        return Periods(of_step, starts.astype(str), days / DAY, hours / HOUR)

    @cached_property
    def _pieces(self) -> tuple[Ints, Floats, tuple[Ints, Ints, Ints]]:
        """Parts of steps that no window cuts: their step, share, month, day and minute."""
        grid, sheet = self.grid, self._sheet
        entries = (*sheet.energy, *sheet.export, *sheet.demand, *sheet.fixed, *sheet.minimum)
        ends = [end for e in entries for w in e.windows for span in w.minutes for end in span]
        length = int(np.gcd.reduce([_QUARTER, *ends])) * MINUTE
        ticks = np.arange(grid.start - grid.start % length, grid.end, length)
        cuts = distinct(np.maximum(np.append(ticks, grid.edges), grid.opens))
        step, clock = (cuts[:-1] - grid.start) // grid.step, local_clock(cuts[:-1], grid.zone)
        day, share = clock // DAY, np.diff(cuts) / np.bincount(step, np.diff(cuts))[step]
        years, month = np.divmod(
            day.view("datetime64[D]").astype("datetime64[M]").view("int64"), 12
        )
        holidays = holidays_in(sheet.holidays, 1970 + years[0], 1970 + years[-1]).view("int64")
        kind = np.where(np.isin(day, holidays), HOLIDAY, (day + _THURSDAY) % 7)
        return step, share, (month + 1, kind, clock % DAY // MINUTE)

    def _matches(self, entry: Entry) -> Mask:
        table = np.zeros((13, HOLIDAY + 1, MINUTES_A_DAY), bool)
        for minutes, days, months in entry.windows:
            for begin, end in minutes:
                table[np.array(months)[:, None], days, begin:end] = True
        return table[self._pieces[2]]

    def share(self, entry: Entry) -> Floats:
        """(T,) the part of each step in which an entry applies."""
        if not entry.windows:
            return np.ones(self.grid.size)
        step, share, _ = self._pieces
        return np.bincount(step, share * self._matches(entry), self.grid.size).astype(float)

    def begins_in(self, entry: Entry) -> Mask:
        """(T,) the steps at whose start an entry applies."""
        if not entry.windows:
            return np.ones(self.grid.size, bool)
        return self._matches(entry)[np.diff(self._pieces[0], prepend=-1) > 0]

    def intervals(self, entry: Entry) -> Intervals:
        """Those of which any part is in the entry's windows.

        What an interval that has begun has drawn is not known, unless the entry says. The rest of
        it is then held to the peak on its own.
        """
        grid = self.grid
        length = max(entry.interval or grid.step, grid.step)
        if length % grid.step or (length > grid.step and (self._clock % grid.step).any()):
            raise InputError(
                f"{self._sheet.source}, {entry.name}: its interval of {length / MINUTE:g} min "
                f"is no whole number of steps of {grid.step / MINUTE:g} min, on the local "
                f"clock. Choose a {option('step')} that divides both the interval and an hour."
            )
        into = self._clock % length * (length > grid.step)
        opens = (into == 0) | (np.diff(self._clock // length, prepend=-1) != 0)
        opens[0] = True
        first, number = np.flatnonzero(opens), np.cumsum(opens) - 1
        # An interval that the horizon cuts is still as long as the meter makes it.
        time = np.diff(first, append=grid.size) * grid.step
        time[-1] += length - grid.step - into[-1]
        unknown = self._begun and "used_kwh" not in entry.before
        time[0] += grid.start - grid.opens if unknown else into[0]
        charged = np.bincount(number, self.share(entry)) > 0
        of_step = np.where(charged, np.cumsum(charged) - 1, -1)[number]
        return Intervals(of_step, first[charged], time[charged] / HOUR)
