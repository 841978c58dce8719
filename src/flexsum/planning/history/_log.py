"""A charging log as arrays: the stays that there is something to learn from."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property

import numpy as np

from flexsum.common.arrays import Floats, Ints, Mask
from flexsum.planning.devices import KINDS, validate_devices
from flexsum.planning.inputs import (
    DAY,
    NO_TIME,
    Grid,
    Holidays,
    InputTable,
    Wiring,
    instants,
    local_clock,
)

HOLIDAY = 7  # the kinds of day are Monday, which is 0, to Sunday, and then this
SATURDAY, SUNDAY = 5, 6
_THURSDAY = 3  # 1 January 1970


@dataclass(frozen=True, eq=False)
class Log:
    """N stays of cars, in order of arrival. A *day* counts local days since 1970.

    A stay is *known* once it has ended, since only then does a log have its energy.

    Attributes:
        table: Their rows, with ``max_kw`` filled in.
        zone: Of the days, and of the clock.
        holidays: The public holidays.
        need: (N,) the kWh at the meter that each asked for.
    """

    table: InputTable
    zone: tzinfo
    holidays: Holidays
    need: Floats

    def __len__(self) -> int:
        return len(self.need)

    @cached_property
    def arrival(self) -> Ints:
        return self.table.times("arrival")

    @cached_property
    def departure(self) -> Ints:
        return self.table.times("departure")

    @cached_property
    def max_kw(self) -> Floats:
        return self.table.numbers("max_kw")

    @cached_property
    def clock(self) -> Ints:
        """(2, N) what the local clock showed at each arrival, and at each departure."""
        return np.array([local_clock(own, self.zone) for own in (self.arrival, self.departure)])

    @cached_property
    def day(self) -> Ints:
        """Of each arrival. It never falls, even where a clock goes back past midnight."""
        return np.maximum.accumulate(self.clock[0] // DAY)

    @cached_property
    def _by_departure(self) -> tuple[Ints, Ints, Ints]:
        order = np.argsort(self.departure, kind="stable")
        day = self.day[order]
        return self.departure[order], np.minimum.accumulate(day), np.maximum.accumulate(day)

    def known_days(self, moment: int) -> tuple[int, int] | None:
        """The days of the first and of the last arrival that is known at a `moment`."""
        departure, first, last = self._by_departure
        known = int(np.searchsorted(departure, moment, "right"))
        return (int(first[known - 1]), int(last[known - 1])) if known else None

    @cached_property
    def _busy_days(self) -> Ints:
        return np.unique(self.day)

    def busy_day_before(self, day: int, count: int) -> int:
        """The earliest of the last `count` days before `day` that had an arrival.

        It is no more than two years earlier than it would be if every day had one.
        """
        found = int(self._busy_days[max(int(np.searchsorted(self._busy_days, day)) - count, 0)])
        return max(found, day - count - 730)

    def known_in(self, first: int, stop: int, moment: int) -> Ints:
        """The stays that began from the day `first` and before `stop`, and are known by then."""
        begin, end = np.searchsorted(self.day, (first, stop))
        return begin + np.flatnonzero(self.departure[begin:end] <= moment)

    def kinds(self, days: Ints) -> Ints:
        """The kind of each day. A public holiday that falls on a Sunday is a Sunday."""
        weekday = (days + _THURSDAY) % 7
        return np.where(self.holidays.cover(days) & (weekday != SUNDAY), HOLIDAY, weekday)

    def at_clock(self, clock: Ints) -> Ints:
        """The instants at which the local clock shows these readings."""
        return instants(clock.view("datetime64[us]"), self.zone, str, [])

    def moved(self, rows: Ints, days: Ints) -> tuple[Ints, Ints]:
        """The arrival and departure of some stays, so many `days` later by the local clock.

        A stay that a change of the clock would leave no time keeps its length instead.
        """
        times = self.at_clock((self.clock[:, rows] + days * DAY).ravel())
        arrival, departure = times.reshape(2, -1)
        length = self.departure[rows] - self.arrival[rows]
        return arrival, np.where(departure > arrival, departure, arrival + length)


def are_cars(table: InputTable) -> Mask:
    return table.codes("kind", KINDS) == KINDS.index("ev")


def are_complete(table: InputTable) -> Mask:
    """Which rows are stays of cars with both of their times, and a need of their own."""
    arrival, departure = table.times("arrival"), table.times("departure")
    need = ~np.isnan(table.numbers("energy_kwh")) | ~np.isnan(table.numbers("initial_kwh"))
    return are_cars(table) & (arrival != NO_TIME) & (departure > arrival) & need


def log_of(
    table: InputTable, zone: tzinfo, holidays: Holidays, max_power: float | None, wiring: Wiring
) -> Log:
    """The rows that `are_complete`, each checked as a stay on its own."""
    rows = np.flatnonzero(are_complete(table))
    rows = rows[np.argsort(table.times("arrival")[rows], kind="stable")]
    frame = table.frame.iloc[rows].reset_index(drop=True)
    if not len(frame):
        return Log(InputTable(frame), zone, holidays, np.empty(0))
    alone = InputTable(frame.drop(columns="vehicle", errors="ignore"))
    begin, end = int(alone.times("arrival")[0]), int(alone.times("departure").max())
    grid = Grid(begin, end - begin, 1, zone, begin)
    devices = validate_devices(alone, grid, max_power, wiring, 0.0, [])
    stored = np.fmax(devices["target_kwh"], devices["min_kwh"]) - devices["initial_kwh"]
    frame = frame.drop(columns="max_a", errors="ignore").assign(max_kw=devices["max_kw"])
    need = np.maximum(stored, 0.0) / devices["charge_efficiency"]
    return Log(InputTable(frame), zone, holidays, need)


def date_of(day: int) -> str:
    return str(np.datetime64(day, "D"))
