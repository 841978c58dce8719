"""A log that is the main input, as it is of a forecast and of an offer with a confidence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd

from flexsum.common.arrays import runs
from flexsum.common.errors import InputError
from flexsum.common.words import amount, count, figure, listing, option
from flexsum.planning.devices import NUMBERS, TEXTS
from flexsum.planning.history._days import TREND_DAYS, Sample
from flexsum.planning.history._log import HOLIDAY, Log, are_cars, are_complete, date_of, log_of
from flexsum.planning.inputs import (
    NO_TIME,
    Holidays,
    HolidaysLike,
    InputTable,
    TimeLike,
    as_frames,
    bare_wiring,
    begins_within,
    choose_zone,
    instant,
    join,
    stamps,
    timed_columns,
)


@dataclass(frozen=True, eq=False)
class OpenLog:
    """A table of stays, and of devices that have no times and so are there on every day.

    Attributes:
        log: The stays.
        standing: The other devices, as rows of a fleet table.
        notes: Warnings so far.
        zone_assumed: Whether its times had no zone, and none was given.
    """

    log: Log
    standing: pd.DataFrame
    notes: list[str]
    zone_assumed: bool

    def with_standing(self, stays: pd.DataFrame) -> pd.DataFrame:
        """A fleet table of some `stays`, and then the standing devices."""
        table = (
            pd.concat([stays, self.standing], ignore_index=True) if len(self.standing) else stays
        )
        table = table.loc[
            :, table.notna().any() | table.columns.isin(["id", "arrival", "departure"])
        ]
        table.attrs = {"zone_assumed": self.zone_assumed}
        return table

    def notes_on(self, sample: Sample, day: int) -> list[str]:
        """Warnings of what makes a day hard to foresee."""
        log, notes = self.log, []
        if (ahead := day - int(sample.days[-1])) > 2 * TREND_DAYS:
            notes.append(f"The latest like day in the log is {ahead} days before {date_of(day)}.")
        if log.kinds(np.array([day]))[0] == HOLIDAY:
            notes.append(
                f"{date_of(day)} is a public holiday, and is taken to be like Sundays and "
                f"holidays. To change that, give {option('holidays')}."
            )
        if not sample.alike:
            notes.append(
                f"The log has no whole day of the kind of {date_of(day)}, so others stand in."
            )
        if periods := runs(sample.gaps):
            said = (" to ".join(dict.fromkeys(map(date_of, (a, b - 1)))) for a, b in periods)
            notes.append(
                "Days with no arrival are taken as gaps in the log, and left out: "
                f"{listing(said, len(periods))}."
            )
        if abs(sample.growth - 1) >= 0.02:
            notes.append(
                f"The fleet is {'growing' if sample.growth > 1 else 'shrinking'}, so past days "
                f"count {figure(sample.growth)} times."
            )
        return notes


def open_log(
    given: pd.DataFrame | Sequence[pd.DataFrame],
    tz: str | tzinfo | None,
    holidays: HolidaysLike,
    max_power: float | None,
    voltage: float,
    wiring: str,
    start: TimeLike = None,
    end: TimeLike = None,
) -> OpenLog:
    """The arguments are those of `flexsum.schedule`."""
    frames = as_frames(given, "the log")
    notes = [note for frame in frames for note in frame.attrs.get("warnings", ())]
    timed = timed_columns(frames, "the log")
    zone = choose_zone(tz, timed)
    table = join(frames, NUMBERS, TEXTS, zone, notes)
    arrival, departure = table.times("arrival"), table.times("departure")
    standing, cars = (arrival == NO_TIME) & (departure == NO_TIME), are_cars(table)
    table.refuse(
        ~standing & ~cars,
        "only the stays of cars can be foreseen. Leave out its times, so that it is there on every "
        "day; or leave out the row.",
    )
    table.refuse(
        ~standing & np.isnan(table.numbers("energy_kwh")) & (table.numbers("trip_kwh") > 0),
        "stays that are linked by trips are a timetable, and cannot be foreseen one by one. Give "
        "each its energy_kwh, or plan the timetable itself.",
    )
    since, until = (
        instant(time, zone, option(key), notes) for key, time in (("start", start), ("end", end))
    )
    inside, complete = begins_within(arrival, since, until), are_complete(table)
    if not (inside & complete).any():
        raise InputError(
            "The log has no stay of a car with both times and an energy to learn from."
        )
    left = inside & ~standing & ~complete
    table.warn(
        left,
        f"{count(int(left.sum()), 'row')} with no time or no energy cannot be learnt from",
        notes,
    )
    power = None if max_power is None else amount(max_power, "max_power")
    stays = InputTable(table.frame[inside & complete])
    log = log_of(stays, zone, Holidays(holidays, zone), power, bare_wiring(voltage, wiring))
    never = stamps(arrival[standing], zone)
    rest = table.frame[standing].assign(arrival=never, departure=never)
    naive = all(
        assumed or not isinstance(times.dtype, pd.DatetimeTZDtype) for _, times, assumed in timed
    )
    return OpenLog(log, rest, notes, tz is None and naive and zone is UTC)
