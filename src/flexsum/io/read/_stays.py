"""The times at which rows begin and end, from whichever columns a table has for them."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import UTC, tzinfo
from typing import NamedTuple

import numpy as np

from flexsum.common.arrays import Ints, Mask
from flexsum.io.read._context import quoted
from flexsum.io.read._fields import FieldColumns
from flexsum.io.read.columns import MAX_KEY, TextColumn, is_numeric, key_of
from flexsum.io.read.columns import vocabulary as vocab
from flexsum.io.read.times import (
    DAY,
    HOUR,
    NAT,
    Localized,
    TimeDigits,
    Timestamps,
    day_order,
    find_zone,
    has_clock,
    names_zones,
    time_kind,
    to_instants,
    warn_of_standard_time,
    with_zones,
    zone_for,
)

_ODD_STAY = 20 * DAY  # swapping day and month moves a date by about a month or more
_CLOCK_LENGTH = re.compile(
    r"(-)?(?:(\d+)(?: ?d(?:ays?)?,? |[:.](?=\d+:\d+:)))?(\d+):(\d\d)(?::([\d.]+))?"
)
_WORDY_LENGTH = re.compile(
    r"(?i)(-)?P?(?:(\d+) ?(?:d[a-z]*?|tage?|j(?:ours?)?)\.?)?[ ,T]*"
    r"(?:(\d+) ?(?:h[a-z]*|st[du][a-z]*|t(?:im[a-z]*)?|u(?:ur)?)\.?)?"
    r"[ ,]*(?:(\d+) ?(?:m[a-z]*\.?|(?<=h\d\d)$))?[ ,]*(?:(\d+) ?s[a-z]*\.?)?"
)


class StayTimes(NamedTuple):
    """The start, or the end, of every row: UTC microseconds or NAT, and the columns read."""

    instants: Ints
    unreadable: Mask
    columns: list[TextColumn]


def read_stays(fields: FieldColumns, first: str, last: str) -> tuple[StayTimes, StayTimes, tzinfo]:
    """Where each row begins and ends, and the zone in which to show that."""
    context, size = fields.context, len(fields.table)
    _attach_dates(fields, first, last)
    names = [name for name in (first, last) if name in fields]
    scans = {n: [TimeDigits(c, fields.table, context) for c in fields.columns[n]] for n in names}
    if len(names) == 2 and scans[last][-1].ranged:
        scans[last][-1] = TimeDigits(fields.columns[last][-1], fields.table, context, part=1)
    order = day_order([s for group in scans.values() for s in group], fields.publisher, context)
    swapped = context.dates == "swapped"
    stamps = _compose(fields, scans, order, swapped=swapped)
    if len(names) == 2 and not swapped:
        _look_for_swaps(fields, scans, order, stamps)

    ends = dict.fromkeys((first, last), StayTimes(np.full(size, NAT), np.zeros(size, bool), []))
    zones: list[tzinfo] = []
    for name in names:
        columns = fields.columns[name]
        beside = fields.columns[first] if name == last and first in fields else []
        if any(re.search("lo[ck]al", key_of(column.name)) for column in columns):
            beside = []
        warn_of_standard_time(stamps[name], [*columns, *_zone_columns(fields)], context)
        zones.append(zone_for(stamps[name], [*columns, *beside], fields.publisher, context))
        placed = to_instants(stamps[name], zones[-1])
        _report_clock_changes(fields, placed, name)
        # A repeated hour is the first, unless the row would then end before it began.
        too_soon = (placed.early <= ends[first].instants) & (name == last)
        instants = np.where(too_soon, placed.late, placed.early)
        ends[name] = StayTimes(instants, stamps[name].unreadable, columns)
        context.columns[name] = " + ".join(quoted(column.name) for column in columns)
    if last not in fields and "duration" in fields:
        ends[last] = _after_duration(fields, ends[first])
    elif "duration" in fields and fields.ranks["duration"] < vocab.CHARGING_ONLY:
        ends[last] = _with_whole_days(fields, ends[first], ends[last])
    return ends[first], ends[last], context.tz or _named_zone(fields) or [*zones, UTC][0]


def _attach_dates(fields: FieldColumns, first: str, last: str) -> None:
    """Find the date for a column of bare clock times."""
    for name in (first, last):
        if name not in fields:
            continue
        columns = fields.columns[name]
        if len(columns) == 1 and time_kind(columns[0]) == "clock":
            dates = [
                column
                for column in fields.unused()
                if vocab.WHEN.fullmatch(column.key[:MAX_KEY])
                and time_kind(column) in ("date", "stamp")
            ]
            if name == last and first in fields:
                dates = [fields[first]]
            if len(dates) != 1:
                raise fields.context.error(
                    "these times have no date. Write it beside each, or name its column, as in "
                    f"{fields.context.option('columns', {name: 'Date+' + columns[0].name})}.",
                    column=columns[0].name,
                )
            columns.insert(0, dates[0])
        elif len(columns) == 1 and time_kind(columns[0]) == "date" and not has_clock(columns[0]):
            fields.context.warn(
                f"{quoted(columns[0].name)} has no times of day, so midnight is used. If they are "
                f"in another column, join the two, as in "
                f"{fields.context.option('columns', {name: columns[0].name + '+Time'})}."
            )


def _zone_columns(fields: FieldColumns) -> list[TextColumn]:
    return [c for c in fields.table.columns if vocab.ZONE.fullmatch(c.key) and names_zones(c)]


def _compose(
    fields: FieldColumns, scans: dict[str, list[TimeDigits]], order: str, *, swapped: bool
) -> dict[str, Timestamps]:
    """The timestamps of each end, from its date, its time of day and any column of zones."""
    zones = _zone_columns(fields)
    result: dict[str, Timestamps] = {}
    for name, group in scans.items():
        stamps = group[0].stamps(order, swapped=swapped)
        if len(group) > 1:
            stamps = stamps.at(group[1].stamps(order))
        else:
            stamps = replace(
                stamps, unreadable=stamps.unreadable | (stamps.day == NAT) & (stamps.clock != NAT)
            )
        if result and len(group) > 1 and group[0].column is next(iter(scans.values()))[0].column:
            (begin,) = result.values()
            overnight = (stamps.clock < begin.clock) & (stamps.day != NAT)
            stamps = replace(stamps, day=stamps.day + overnight * DAY)
        if zones and fields.context.source_tz is None:
            stamps = with_zones(stamps, zones[-1 if result else 0])
        result[name] = stamps
    return result


def _look_for_swaps(
    fields: FieldColumns,
    scans: dict[str, list[TimeDigits]],
    order: str,
    stamps: dict[str, Timestamps],
) -> None:
    """Warn if the stays make more sense with day and month swapped wherever both fit.

    A spreadsheet set to the wrong country damages a log in that way.
    """

    def odd(pair: dict[str, Timestamps]) -> int:
        begin, end = (each.wall for each in pair.values())
        length = (end - begin)[(begin != NAT) & (end != NAT)]
        return int(((length < -DAY) | (length > _ODD_STAY)).sum())

    before = odd(stamps)
    if before >= 3 and (after := odd(_compose(fields, scans, order, swapped=True))) < before / 3:
        fields.context.warn(
            f"DAY AND MONTH LOOK SWAPPED wherever the day is 12 or less: {before:,} stays last "
            f"weeks or end before they begin, and only {after:,} would if swapped back. Dates are "
            f"read as written. To swap them back, add {fields.context.option('dates', 'swapped')}."
        )


def _report_clock_changes(fields: FieldColumns, placed: Localized, name: str) -> None:
    for rows, what in (
        (placed.early != placed.late, "the clock repeats, and is read as the first that fits"),
        (placed.missing, "the clock skips, and is read as the next valid time"),
    ):
        if rows.any():
            lines = fields.context.rows(fields.table.lines[rows])
            fields.context.warn(f"the {name} at {lines} is in an hour that {what}.")


def _named_zone(fields: FieldColumns) -> tzinfo | None:
    for column in fields.table.columns:
        if vocab.ZONE.fullmatch(column.key) and len(set(column.sample)) == 1:
            return find_zone(column.sample[0]) if "/" in column.sample[0] else None
    return None


def _after_duration(fields: FieldColumns, begin: StayTimes) -> StayTimes:
    """The end of each row, as its start plus its duration."""
    column = fields["duration"]
    if is_numeric(column):
        hours, unreadable, _ = fields.numbers("duration", vocab.SOURCE_FIELDS["duration"])
    else:
        cells, codes = column.factorize()
        minutes = bool(re.search(r"(?<!h)mmss", key_of(column.name)))
        hours = np.array([_hours(cell, minutes) for cell in cells])[codes]
        unreadable = np.isnan(hours) & ~column.blank
    unreadable = unreadable | (np.abs(hours) > 1e6)
    known = (begin.instants != NAT) & ~np.isnan(hours) & ~unreadable
    length = np.round(np.where(known, hours, 0) * (HOUR / 1000)).astype(np.int64) * 1000
    fields.context.columns["departure"] = f"arrival + {quoted(column.name)}"
    return StayTimes(np.where(known, begin.instants + length, NAT), unreadable, [column])


def _with_whole_days(fields: FieldColumns, begin: StayTimes, end: StayTimes) -> StayTimes:
    """Where the end is only a time of day, add the whole days that the duration shows."""
    if end.columns[0] is not begin.columns[0] or len(end.columns) < 2:
        return end
    described = fields.context.columns["departure"]
    roughly = _after_duration(fields, begin).instants
    fields.context.columns["departure"] = described
    known = (roughly != NAT) & (end.instants != NAT)
    days = np.where(known, np.maximum((roughly - end.instants + 2 * HOUR) // DAY, 0), 0)
    return end._replace(instants=end.instants + days * DAY)


def _hours(cell: str, minutes_first: bool) -> float:
    """A length such as ``26:10:00``, ``1 days 02:10:00``, ``2h 10m`` or ``PT2H10M``."""
    match = _CLOCK_LENGTH.fullmatch(cell[:60]) or _WORDY_LENGTH.fullmatch(cell[:60])
    if not match or not any(match.groups()[1:]) or (match[5] or "").count(".") > 1:
        return np.nan
    days, hours, minutes, seconds = (float("0" + (part or "")) for part in match.groups()[1:])
    length = 24 * days + hours + minutes / 60 + seconds / 3600
    return (-1 if match[1] else 1) * length / (60 if minutes_first and not match[5] else 1)
