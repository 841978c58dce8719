"""The instant of each row of a time series, through clock changes and numbered periods."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from flexsum.common.arrays import Ints, Mask
from flexsum.io.read._context import ReadContext, quoted
from flexsum.io.read.columns import Publisher, TextColumn, TextTable
from flexsum.io.read.series._time_columns import SLOT, TimeColumns, marks_end
from flexsum.io.read.times import (
    DAY,
    HOUR,
    MINUTE,
    NAT,
    SECOND,
    AmbiguousDates,
    TimeDigits,
    Timestamps,
    day_order,
    localize,
    to_days,
    to_instants,
    warn_of_standard_time,
    with_zones,
    zone_for,
)

_PARTS = (1, 2, 4, 6, 12)  # the periods into which markets divide an hour
_ORDERED = 0.6  # rows are in time order if forward less backward moves make up this share
# Minutes of a period -> the number of periods in the shortest and the longest day.
_PERIODS = {60: (23, 25), 30: (46, 50), 15: (92, 100), 10: (138, 150), 5: (276, 300)}


@dataclass(frozen=True)
class RowTimes:
    """The time of each row of a series, in UTC microseconds."""

    instants: Ints  # NONE for a row with no time and no value
    lengths: Ints  # 0 where the file does not say
    at_end: bool  # the instants are the ends of their steps
    skipped: Mask  # rows at a time that the clock skips
    repeated: Mask  # rows in an hour that the clock repeats
    zone: tzinfo


def place(
    table: TextTable, axis: TimeColumns, filled: Mask, publisher: Publisher, context: ReadContext
) -> RowTimes:
    """Place the rows of one series. ``filled`` says which of them hold a value."""
    columns = table.columns
    stamps, ends = _read_stamps(table, axis, publisher, context)
    numbers = {
        j: _slots(columns[j]) for j in (axis.hour, axis.minute, axis.period) if j is not None
    }
    faulty = stamps.unreadable | (stamps.day == NAT)
    for values in numbers.values():
        faulty = faulty | (values < 0)
    _refuse(faulty & (filled | stamps.unreadable), "is not a time", table, axis, context)
    stamps = replace(stamps, unreadable=faulty)
    if axis.zone is not None and context.source_tz is None:
        stamps = with_zones(stamps, columns[axis.zone])
        _refuse(stamps.unreadable & filled, "has an unknown zone", table, axis, context)
    warn_of_standard_time(stamps, [columns[j] for j in sorted(axis.used)], context)
    zone = zone_for(stamps, [columns[j] for j in axis.start], publisher, context)

    told = context.stamps
    at_end = told == "end" if told else any(marks_end(columns[j]) for j in axis.start)
    lengths = np.zeros(len(table), np.int64)
    if numbers:
        stamps, lengths = _from_numbers(
            stamps, numbers, zone, table, axis, filled, publisher, context
        )
        at_end = True
    elif ends is not None:
        at_end, lengths = False, _lengths(stamps, ends, zone)
    elif not told and publisher.short_ends:
        at_end = bool((stamps.clock[filled] % HOUR).any())
    elif not told and not at_end:
        at_end = _looks_like_ends(stamps, context)
    meaning = f"mark the {'end' if at_end else 'start'} of each step"
    context.found["stamps"] = "number the steps of each day" if numbers else meaning

    later = np.zeros(len(table), bool)
    if axis.repeated is not None:
        flags = columns[axis.repeated].text.to_pandas().str.lower()
        later = flags.isin(["y", "yes", "true", "1"]).to_numpy()
    # The end of the last step before a clock change is written by the old clock or by the new.
    instants, skipped, repeated, unsure = _resolve_repeated_hour(stamps, zone, -int(at_end), later)
    if at_end:  # and one file may use the old clock in autumn and the new in spring
        by_new = _resolve_repeated_hour(stamps, zone, 0, later)
        differ, days = (by_new[0] != instants) | (by_new[1] != skipped), stamps.wall // DAY
        for day in np.unique(days[differ]):
            near = np.abs(days - day) <= 1
            if _rows_lost(*by_new[:2], filled & near) < _rows_lost(
                instants, skipped, filled & near
            ):
                for old, new in zip((instants, skipped, repeated, unsure), by_new, strict=True):
                    old[near] = new[near]
    if unsure.any():
        context.warn(
            "the rows are out of order, so nothing shows which came before the clock went back "
            f"({context.rows(table.lines[unsure])}). They are taken in the order of the file."
        )
    return RowTimes(instants, lengths, at_end, skipped, repeated, zone)


def _refuse(
    rows: Mask, problem: str, table: TextTable, axis: TimeColumns, context: ReadContext
) -> None:
    if rows.any():
        row = int(np.argmax(rows))
        written = " ".join(table.columns[j].cell(row) for j in axis.start).strip()
        name = table.columns[axis.start[0]].name
        raise context.error(
            f"{quoted(written)} {problem}. Correct it, or delete the row.", table.lines[row], name
        )


def _slots(column: TextColumn) -> Ints:
    """Whole numbers, or labels such as ``H3`` and ``2A``; -1 for anything else."""
    cells, codes = column.factorize()
    numbers = [
        int(cell) if cell.isdecimal() and len(cell) < 5 else int(m[1]) if m else -1
        for cell, m in zip(cells, map(SLOT.fullmatch, cells), strict=True)
    ]
    return np.array(numbers, np.int64)[codes]


def _read_stamps(
    table: TextTable, axis: TimeColumns, publisher: Publisher, context: ReadContext
) -> tuple[Timestamps, Timestamps | None]:
    """The stamp of each row, and the end of its step where the file has one."""
    columns = table.columns
    order = "day-first"
    if len(axis.date) == 3:
        days = to_days(*(_slots(columns[j]) for j in axis.date))
        nothing = np.full(len(table), NAT)
        stamps, scan = Timestamps(days, nothing, nothing, days == NAT), None
    else:
        scan = TimeDigits(columns[axis.date[0]], table, context)
        order = _order(scan, publisher, context)
        stamps = scan.stamps(order)
    if axis.clock is not None:
        scan = TimeDigits(columns[axis.clock], table, context)
        stamps = stamps.at(scan.stamps(order))
    stamps = _midnights_as_24(stamps)
    if scan and scan.ranged:
        return stamps, TimeDigits(scan.column, table, context, part=1).stamps(order)
    if axis.until is not None:
        return stamps, TimeDigits(columns[axis.until], table, context).stamps(order)
    # In "2024-01-31 13:00-14:00", what looks like an offset is the end of the step.
    given = (stamps.offset != NAT) & (stamps.clock != NAT)
    steps = (-stamps.offset[given] - stamps.clock[given]) % DAY
    if len(np.unique(stamps.offset[given])) > 1 and ((steps > 0) & (steps <= HOUR)).mean() > 0.9:
        nothing = np.full(len(table), NAT)
        ends = Timestamps(nothing, np.where(given, -stamps.offset, NAT), nothing, ~given)
        unreadable = (stamps.unreadable & ~given) | (stamps.clock > DAY)
        return replace(stamps, offset=nothing, unreadable=unreadable), ends
    return stamps, None


def _midnights_as_24(stamps: Timestamps) -> Timestamps:
    """Where each day's rows run from 00:30 to 00:00 under one date, that 00:00 is 24:00."""
    day, clock = stamps.day, stamps.clock
    midnights = np.flatnonzero(clock == 0)
    if len(midnights) and midnights[0] > 1:
        before, earlier = midnights - 1, midnights - 2
        step = clock[before] - clock[earlier]
        closes = (day[before] == day[midnights]) & (step > 0) & (clock[before] + step == DAY)
        if closes.all():
            return replace(stamps, clock=np.where(clock == 0, DAY, clock))
    return stamps


def _order(scan: TimeDigits, publisher: Publisher, context: ReadContext) -> str:
    """The order of day and month. If no date shows it, the one that makes the days consecutive."""
    try:
        return day_order([scan], publisher, context)
    except AmbiguousDates:
        for order in ("day-first", "month-first"):
            stamps = scan.stamps(order)
            days = np.unique(stamps.day[stamps.day != NAT])
            hourly = len(days) < len(stamps.day) or len(days) > 12
            if len(days) > 1 and hourly and (np.diff(days) == DAY).all():
                context.found["dates"] = f"{order}, since only then do the days follow each other"
                return order
        raise


def _lengths(starts: Timestamps, ends: Timestamps, zone: tzinfo) -> Ints:
    """How long each step is, or 0 where its end is missing or senseless."""
    if (ends.day == NAT).all():
        overnight = (ends.clock <= starts.clock) & (starts.day != NAT)
        day = np.where(ends.clock == NAT, NAT, starts.day + overnight * DAY)
        ends = replace(ends, day=day)
    ends = replace(ends, regions=ends.regions or starts.regions)
    known = (starts.wall != NAT) & (ends.wall != NAT)
    exact = (starts.offset != NAT) & (ends.offset != NAT)
    lengths = np.where(known, ends.wall - starts.wall, 0)
    lengths -= np.where(known & exact, ends.offset - starts.offset, 0)
    # Across a clock change, the difference between two local times can be an hour out.
    passed = to_instants(ends, zone).late - to_instants(starts, zone).early
    unsure = known & ~exact & (passed != lengths)
    lengths = np.where(unsure, np.where(lengths > 2 * HOUR, passed, 0), lengths)
    # An end such as 23:59 or 00:59:59 is the last moment of the step.
    for unit in (1000, SECOND, MINUTE):
        lengths += unit * ((lengths > 5 * MINUTE) & ((lengths + unit) % (15 * MINUTE) == 0))
    return np.maximum(lengths, 0)


def _looks_like_ends(stamps: Timestamps, context: ReadContext) -> bool:
    """Whether days run to 24:00 and have no 00:00. Warn where they merely seem to."""
    given = stamps.wall != NAT
    clocks, wall = stamps.clock[given], np.unique(stamps.wall[given])
    if (clocks == DAY).any() and not (clocks == 0).any():
        return True
    local = len(wall) > 23 and (stamps.offset[given] != 0).all()
    if local and wall[-1] % DAY == 0 and 0 < wall[0] % DAY == wall[1] - wall[0]:
        context.warn(
            "its times begin one step after midnight and stop at midnight, so they may mark "
            "the end of each step. They are read as starts. If they are ends, add "
            f"{context.option('stamps', 'end')}."
        )
    return False


def _from_numbers(
    stamps: Timestamps,
    numbers: dict[int, Ints],
    zone: tzinfo,
    table: TextTable,
    axis: TimeColumns,
    filled: Mask,
    publisher: Publisher,
    context: ReadContext,
) -> tuple[Timestamps, Ints]:
    """The end of each numbered hour or period, and its length."""
    valid = stamps.wall != NAT
    day = np.where(valid, stamps.day, 0)
    counter = axis.hour if axis.hour is not None else axis.period
    assert counter is not None
    slot = np.where(valid, numbers[counter], 1)
    slot = slot + _first_is_zero(slot, axis, table.columns[counter], context)
    midnight = localize(day, zone).early
    day_length = localize(day + DAY, zone).early - midnight
    used = pd.DataFrame({"day": day, "slot": slot})[valid & (filled | (day_length == DAY))]
    by_day = used.groupby("day")["slot"].agg(["max", "nunique", "size"]).reindex(day).fillna(0)
    last, distinct, count = (by_day[name].to_numpy(np.int64) for name in by_day)
    step = (
        np.full(len(day), HOUR) if axis.hour is not None else _period(last, day, publisher, context)
    )

    # On the day of a clock change, numbers count either the steps gone by or the clock's own.
    short = (day_length < DAY) & (last * step <= day_length) & (distinct == last)
    whole = (last * step > DAY) | ((axis.hour is None) & (distinct == count))
    elapsed = short | ((day_length > DAY) & whole)
    beyond = slot * step > np.where(elapsed, day_length, DAY)
    _refuse(valid & filled & (beyond | (slot < 1)), "is not in that day", table, axis, context)
    clock = slot * step
    if axis.minute is not None or (axis.hour is not None and axis.period is not None):
        within = numbers[axis.minute if axis.minute is not None else axis.period or 0]
        first = within[valid].min(initial=60)
        if axis.minute is not None:
            step = np.full(len(day), np.gcd.reduce(within[valid] - first, initial=60) * MINUTE)
            begins = within * MINUTE - step * (first > 0)  # 15, 30, 45, 60 are ends
        else:
            within = within - (first > 0)
            most = within[valid].max(initial=0) + 1
            step = step // (publisher.parts or next((n for n in _PARTS if n >= most), most))
            begins = within * step
            if not publisher.parts and len(np.unique((day + clock)[valid])) == 1:
                context.warn(
                    f"it has only one hour, so a period is taken as {step[0] // MINUTE} min."
                )
        _refuse(valid & (begins >= HOUR), "is not in that hour", table, axis, context)
        clock = clock - HOUR + begins + step
    offset = np.where(elapsed, day - midnight, NAT)
    return Timestamps(stamps.day, clock, offset, ~valid | beyond), step


def _first_is_zero(slot: Ints, axis: TimeColumns, column: TextColumn, context: ReadContext) -> bool:
    """Whether hours or periods are numbered from 0, and not from 1."""
    if axis.hour is not None and context.stamps:
        return context.stamps == "start"
    if (slot == 0).any() or axis.hour is None or marks_end(column) or slot.max() >= 24:
        return bool((slot == 0).any())
    if slot.min() == 1 and slot.max() == 23:  # a whole day on which the clock went forward
        return False
    raise context.error(
        "nothing shows whether hour 1 begins or ends at 01:00. Add "
        f"{context.option('stamps', 'end')} or {context.flag('stamps')} start.",
        column=column.name,
    )


def _period(last: Ints, day: Ints, publisher: Publisher, context: ReadContext) -> Ints:
    """The length of each day's periods, from how many it has. It may change inside a file."""
    minutes = np.full(len(last), np.nan)
    for length, (fewest, most) in _PERIODS.items():
        minutes[(last >= fewest) & (last <= most)] = length
    by_day = pd.Series(minutes).groupby(day).first()
    # Markets only ever shorten their periods, so a day with fewer of them is a day cut short.
    by_day = by_day.ffill().bfill().cummin()
    if publisher.minutes:
        by_day[:] = publisher.minutes
    if by_day.hasnans:
        raise context.error(
            "no day has all of its periods, so their length is unknown. Give whole days, or "
            "times in place of period numbers."
        )
    return by_day.reindex(day).to_numpy(np.int64) * MINUTE


def _resolve_repeated_hour(
    stamps: Timestamps, zone: tzinfo, shift: int, later: Mask
) -> tuple[Ints, Mask, Mask, Mask]:
    """Convert to UTC, telling the two passes through a repeated hour apart.

    The flag ``later`` decides, or else the order of the rows. Returns the instants, and masks of
    the rows in a skipped hour, in a repeated hour, and in a repeated hour whose order is unknown.
    """
    early, late, skipped = to_instants(stamps, zone, shift)
    wall, repeated = stamps.wall, early != late
    instants, unsure = early.copy(), np.zeros(len(early), bool)
    for day in np.unique(early[repeated] // DAY):
        rows = np.flatnonzero(repeated & (np.abs(early // DAY - day) <= 1))
        near = np.flatnonzero((wall != NAT) & ~repeated & (np.abs(wall - wall[rows[0]]) < DAY))
        moves = np.sign(np.diff(wall[near]))
        if moves.sum() < 0 or (len(near) and not moves.any() and _before(near, rows, wall)):
            rows = rows[::-1]
        back = np.flatnonzero(np.diff(wall[rows]) <= 0)
        second = pd.Series(wall[rows]).duplicated().to_numpy()
        if later[rows].any():
            second = later[rows]
        elif abs(moves.sum()) < _ORDERED * np.abs(moves).sum():
            unsure[rows] = second.any()
        elif len(back) == 1:
            second = np.arange(len(rows)) > back[0]
        instants[rows] = np.where(second, late[rows], early[rows])
    return instants, skipped, repeated, unsure


def _before(near: Ints, rows: Ints, wall: Ints) -> bool:
    """Whether a lone neighbour shows that the newest row comes first."""
    return bool((near[0] < rows[0]) == (wall[near[0]] > wall[rows[0]]))


def _rows_lost(instants: Ints, skipped: Mask, filled: Mask) -> int:
    """How many rows with a value would be lost to a skipped or duplicated time."""
    used = instants[filled & ~skipped & (instants != NAT)]
    return int(filled.sum()) - len(np.unique(used))
