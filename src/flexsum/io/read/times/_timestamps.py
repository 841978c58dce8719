"""Columns of dates and times, read into arrays of days, clock times and offsets."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from functools import lru_cache

import numpy as np
import pyarrow as pa

from flexsum.common.arrays import Ints, Mask
from flexsum.common.errors import InputError
from flexsum.io.read._context import ReadContext, quoted
from flexsum.io.read.columns import Publisher, TextColumn, TextTable, is_numeric, read_numbers
from flexsum.io.read.times._patterns import (
    DIGITS,
    DIGITS_OF_OFFSET,
    TimePattern,
    kind_of,
    parse_pattern,
)
from flexsum.io.read.times._zones import (
    DAY,
    HOUR,
    MINUTE,
    NAT,
    OFFSETS,
    SECOND,
    Localized,
    as_zone,
    find_zone,
    fixed_zone,
    localize,
    zone_in_header,
)

FIRST_YEAR, LAST_YEAR = 1971, 2199
_MONTH_STARTS = (
    np.arange(f"{FIRST_YEAR}-01", f"{LAST_YEAR + 1}-02", dtype="M8[M]").astype("M8[us]").view("i8")
)
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_STANDARD = re.compile(r"\b(?:CET|MEZ|EET|[ECMP]ST)\b")
_SPREADSHEET_1970 = 25569  # the serial number of 1970-01-01
_SERIAL_DAYS = (30_000, 80_000)  # taken for a spreadsheet's days: 1982 to 2119
_EPOCH_SECONDS = (3e8, 2e9)  # taken for Unix time: 1979 to 2033


class AmbiguousDates(InputError):
    """No date in the column shows whether the day or the month comes first."""


@dataclass(frozen=True)
class Timestamps:
    """Times as written, before any zone is applied.

    ``day`` is the midnight of the date, ``clock`` the time of day, and ``offset`` the UTC offset.
    Each holds microseconds, or NAT where the cell does not give that part.
    """

    day: Ints
    clock: Ints
    offset: Ints
    unreadable: Mask
    regions: dict[tzinfo, Mask] = field(default_factory=dict)  # rows that name a zone

    @property
    def wall(self) -> Ints:
        """Date and time of day together: the wall-clock time, in microseconds."""
        given = (self.day != NAT) & ~self.unreadable
        return np.where(given, self.day + np.maximum(self.clock, 0), NAT)

    def at(self, clocks: Timestamps) -> Timestamps:
        """These dates at the times of day in another column."""
        unreadable = self.unreadable | clocks.unreadable
        unreadable = unreadable | ((self.day == NAT) != (clocks.clock == NAT))
        return replace(clocks, day=self.day, unreadable=unreadable)


def time_kind(column: TextColumn) -> str | None:
    """What most cells hold: ``stamp``, ``date``, ``clock``, or None."""
    cells = column.sample
    kinds = Counter(map(kind_of, cells))
    if not cells or kinds[None] > len(cells) / 2:
        return None
    if kinds["clock"] > kinds["stamp"] + kinds["date"]:
        return "clock"
    return "stamp" if kinds["stamp"] else "date"


def number_kind(column: TextColumn) -> str | None:
    """How a numeric column would count time: ``digits`` (20240131), ``epoch`` or ``serial``."""
    if not is_numeric(column):
        return None
    cells = sorted(column.sample, key=lambda cell: (len(cell), cell))
    middle = cells[len(cells) // 2]
    if middle.isascii() and middle.isdigit() and len(middle) in (8, 12, 14):
        return "digits" if middle[:2] in ("19", "20", "21") else None
    if re.fullmatch(r"20[0-9]{8}", middle):  # with the hour; as seconds, it is after 2033
        return "digits"
    try:
        size = float(middle.replace(",", "."))
    except ValueError:
        return None
    if _SERIAL_DAYS[0] < size < _SERIAL_DAYS[1]:
        whole = {cell.replace(",", ".").partition(".")[0] for cell in cells}
        return "serial" if sum(len(day) == 5 for day in whole) > 0.8 * len(whole) else None
    low, high = _EPOCH_SECONDS
    return "epoch" if any(low < size / 1000**k < high for k in range(4)) else None


def has_clock(column: TextColumn) -> bool:
    """Whether a column of dates has times of day too, other than a dummy midnight."""
    if number_kind(column) == "epoch":
        return True
    if time_kind(column) is None:
        return any(not cell.isdigit() or len(cell) > 8 for cell in column.sample)
    midnight = re.compile(r"(?i)(?:[T ]0?0:00(?::00(?:\.0+)?)?Z?| 12:00(?::00)? AM)$")
    return any(":" in cell and not midnight.search(cell) for cell in column.sample) or (
        time_kind(column) == "stamp" and not any(map(midnight.search, column.sample))
    )


def is_absolute(column: TextColumn) -> bool:
    """Whether a column is in UTC or carries offsets, so that it needs no local zone."""
    if number_kind(column) == "epoch":
        return True
    zone = zone_in_header(column.name)
    if zone is not None and zone.utcoffset(None) is not None:
        return True
    patterns = [parse_pattern(cell.encode().translate(_ZEROS).decode()) for cell in column.sample]
    marked = [bool(s[0].sign) or s[0].offset is not None for s in patterns if s]
    return bool(marked) and all(marked)


class TimeDigits:
    """The numbers in a column of timestamps, before the order of day and month is known.

    Where cells hold ranges, ``part`` 0 reads their starts and 1 their ends.
    """

    def __init__(
        self, column: TextColumn, table: TextTable, context: ReadContext, part: int = 0
    ) -> None:
        self.column, self.lines = column, table.lines
        self.counted: Timestamps | None = None
        self.ranged = False
        if (kind := number_kind(column)) in ("epoch", "serial"):
            self.counted = _from_numbers(column, kind, table, context)
            return
        text = column.text.cast(pa.large_string())
        _, bounds, data = text.buffers()
        raw = data.to_pybytes() if data else b""
        zeroed = [None, bounds, pa.py_buffer(raw.translate(_ZEROS))]
        encoded = pa.Array.from_buffers(text.type, len(text), zeroed, offset=text.offset)
        encoded = encoded.dictionary_encode()
        parsed = [parse_pattern(pattern) for pattern in encoded.dictionary.to_pylist()]
        self.ranged = any(len(patterns) == 2 for patterns in parsed)
        self.patterns = [
            patterns[part] if len(patterns) > part else TimePattern({}) for patterns in parsed
        ]
        self.codes = encoded.indices.to_numpy()
        starts = np.frombuffer(bounds, np.int64)[text.offset :][: len(text)]
        self.digits = {
            name: self._gather(name, np.frombuffer(raw, np.uint8), starts)
            for name in DIGITS + DIGITS_OF_OFFSET
        }

    def _each(self, values: Sequence[int | bool]) -> np.ndarray:
        """Spread one value per pattern over the rows."""
        if len(set(values)) == 1:
            return np.broadcast_to(values[0], self.codes.shape)
        return np.array(values)[self.codes]

    def _lengths(self, name: str) -> np.ndarray:
        return self._each([pattern.spans.get(name, (0, 0))[1] for pattern in self.patterns])

    def _gather(self, name: str, data: np.ndarray, starts: Ints) -> np.ndarray:
        spans = [pattern.spans.get(name, (0, 0)) for pattern in self.patterns]
        value = np.zeros(len(starts), np.int32)
        if longest := max((length for _, length in spans), default=0):
            first, lengths = starts + self._each([at for at, _ in spans]), self._lengths(name)
            for place in range(longest):
                longer = value * 10 + data[place:].take(first, mode="clip") - 48
                value = np.where(place < lengths, longer, value)
        return value

    def proves(self, order: str) -> Mask:
        """The rows that can only be read in this order."""
        if self.counted:
            return np.zeros(len(self.lines), bool)
        day, month = self.digits["day"], self.digits["month"]
        day, month = (day, month) if order == "day-first" else (month, day)
        return self._each([s.either_order for s in self.patterns]) & (day > 12) & (month <= 12)

    def doubtful(self) -> Mask:
        """The rows whose meaning depends on the order."""
        if self.counted:
            return np.zeros(len(self.lines), bool)
        either = self._each([pattern.either_order for pattern in self.patterns])
        return either & (self.digits["day"] != self.digits["month"])

    def stamps(self, order: str, *, swapped: bool = False) -> Timestamps:
        """Put the numbers together. ``swapped`` exchanges day and month wherever both fit."""
        if self.counted:
            return self.counted
        day, bad_day = self._days(order, swapped)
        clock, bad_clock = self._clocks()
        sign = self._each([pattern.sign for pattern in self.patterns])
        offset = self._each([NAT if s.offset is None else s.offset for s in self.patterns])
        unreadable = bad_day | bad_clock | ((day == NAT) & (clock == NAT) & ~self.column.blank)
        if sign.any():
            hours, minutes = (self.digits[name].astype(np.int64) for name in DIGITS_OF_OFFSET)
            offset = np.where(sign != 0, sign * (hours * HOUR + minutes * MINUTE), offset)
            unreadable |= (hours > 14) | (minutes % 15 != 0)
        zones = {pattern.zone for pattern in self.patterns if pattern.zone}
        regions = {zone: self._each([s.zone == zone for s in self.patterns]) for zone in zones}
        return Timestamps(day, clock, offset, unreadable, regions)

    def _days(self, order: str, swapped: bool) -> tuple[Ints, Mask]:
        year, month, day = (self.digits[name] for name in ("year", "month", "day"))
        month = month + self._each([pattern.month for pattern in self.patterns])
        turn = self._each([s.either_order and order == "month-first" for s in self.patterns])
        if swapped:
            turn = turn ^ ((day <= 12) & (month <= 12))
        if turn.any():
            day, month = np.where(turn, month, day), np.where(turn, day, month)
        lengths = self._lengths("year")
        if (lengths == 2).any():
            year = np.where(lengths == 2, year + np.where(year < 70, 2000, 1900), year)
        days = to_days(year, month, day)
        return days, (lengths > 0) & (days == NAT)

    def _clocks(self) -> tuple[Ints, Mask]:
        hour, minute, second = (self.digits[name] for name in ("hour", "minute", "second"))
        bad = (minute > 59) | (second > 59)
        half = self._each([pattern.half for pattern in self.patterns])
        if half.any():
            bad |= (half == 1) & (hour > 12)
            hour = np.where((half > 0) & (hour <= 12), hour % 12 + 12 * (half - 1), hour)
        clock = (hour * 3600 + minute * 60 + second).astype(np.int64) * SECOND
        if self.digits["fraction"].any():
            clock += self.digits["fraction"] * 10 ** (6 - self._lengths("fraction"))
        return np.where(self._lengths("hour") > 0, clock, NAT), bad | (clock > DAY)


def to_days(year: Ints, month: Ints, day: Ints) -> Ints:
    """The midnight that begins each date, or NONE where there is no such date."""
    valid = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    index = np.where(valid, (year - FIRST_YEAR) * 12 + month - 1, 0)
    days = _MONTH_STARTS[index] + (day.astype(np.int64) - 1) * DAY
    return np.where(valid & (day <= 31) & (days < _MONTH_STARTS[index + 1]), days, NAT)


def _from_numbers(
    column: TextColumn, kind: str, table: TextTable, context: ReadContext
) -> Timestamps:
    """Timestamps from Unix time (``epoch``) or a spreadsheet's days (``serial``)."""
    values = read_numbers(column, table, replace(context, decimal="point")).values
    known = values[~np.isnan(values)]
    with np.errstate(over="ignore"):
        if kind == "serial":
            micros = np.round((values - _SPREADSHEET_1970) * 86400) * SECOND
        else:
            size = np.sort(known)[len(known) // 2] if len(known) else 1
            micros = values * next((f for f in (1e6, 1e3, 1) if size < 1e16 / f), 1e-3)
    valid = (micros >= _MONTH_STARTS[0]) & (micros < _MONTH_STARTS[-1])
    wall = np.round(np.where(valid, micros, 0)).astype(np.int64)
    return Timestamps(
        np.where(valid, wall - wall % DAY, NAT),
        np.where(valid, wall % DAY, NAT),
        np.full(len(wall), 0 if kind == "epoch" else NAT),
        ~valid & ~column.blank,
    )


def day_order(scans: Sequence[TimeDigits], publisher: Publisher, context: ReadContext) -> str:
    """Whether the day or the month comes first, as all of these columns together show it."""
    doubtful = [scan for scan in scans if scan.doubtful().any()]
    if not doubtful:
        return "day-first"
    orders = ("day-first", "month-first")
    proofs = {order: sum(int(scan.proves(order).sum()) for scan in scans) for order in orders}
    likely, other = sorted(orders, key=proofs.__getitem__, reverse=True)
    asked = context.dates if context.dates in orders else None
    if proofs[likely] > 10 * proofs[other]:  # a few of the other kind are impossible dates
        if asked == other:
            context.warn(f"its dates can only be {likely}, and are read so.")
        order: str | None = likely
    else:
        order = asked or (None if proofs[other] else publisher.dates)
    if order:
        context.found["dates"] = order
        return order
    scan = next((s for s in doubtful if s.proves(other).any()), doubtful[0])
    row = int(np.argmax(scan.proves(other) if proofs[other] else scan.doubtful()))
    problem = "could have the day or the month first, and no other date settles it"
    if proofs[other]:
        problem = f"is {other}, but other dates are {likely}"
    raise (InputError if proofs[other] else AmbiguousDates)(
        f"{context.at(scan.lines[row], scan.column.name)}: {quoted(scan.column.cell(row))} "
        f"{problem}. Add {context.option('dates', 'day-first')} or --dates month-first."
    )


def with_zones(stamps: Timestamps, column: TextColumn) -> Timestamps:
    """Give times without a zone the one that a column beside them names."""
    names, codes = column.factorize()
    meanings = [_zone_cell(name) for name in names]
    offsets = np.array([m if isinstance(m, int) else NAT for m in meanings])[codes]
    naive = stamps.offset == NAT
    unknown = np.array([m is None for m in meanings])[codes] & ~column.blank
    regions = dict(stamps.regions)
    for zone in {m for m in meanings if isinstance(m, tzinfo)}:
        regions[zone] = np.array([m == zone for m in meanings])[codes]
    return replace(
        stamps,
        offset=np.where(naive, offsets, stamps.offset),
        unreadable=stamps.unreadable | (unknown & naive & (stamps.day != NAT)),
        regions=regions,
    )


def names_zones(column: TextColumn) -> bool:
    return any(_zone_cell(cell) is not None for cell in column.sample)


@lru_cache(maxsize=1024)
def _zone_cell(name: str) -> int | tzinfo | None:
    offset = OFFSETS.get(name.lower())
    return offset if offset is not None else find_zone(name) if name else None


def warn_of_standard_time(
    stamps: Timestamps, columns: Sequence[TextColumn], context: ReadContext
) -> None:
    """Warn of ``CET`` or ``PST`` in summer: many systems write it all year for local time."""
    cells = (cell for column in columns for cell in column.sample)
    for name in sorted({match[0] for cell in cells if (match := _STANDARD.search(cell))}):
        days = stamps.day[(stamps.offset == OFFSETS[name.lower()]) & (stamps.day != NAT)]
        if np.isin(days.view("M8[us]").astype("M8[M]").view("i8") % 12, range(3, 9)).any():
            context.warn(
                f"times from April to September are marked {name}, and are read as standard time. "
                f"If they are summer time, delete the mark and name the zone with --tz."
            )


def zone_for(
    stamps: Timestamps, columns: Sequence[TextColumn], publisher: Publisher, context: ReadContext
) -> tzinfo:
    """The zone of a column: that of its times without one, or else the one that they carry."""
    given = stamps.wall != NAT
    naive = given & (stamps.offset == NAT)
    for rows in stamps.regions.values():
        naive &= ~rows
    stated = next(filter(None, (c.zone or zone_in_header(c.name) for c in columns)), None)
    if not naive.any():
        if given.any():
            context.found.setdefault("zone", "given with each time")
        offsets = stamps.offset[given]
        same = len(offsets) and offsets[0] != NAT and (offsets == offsets[0]).all()
        own = fixed_zone(offsets[0]) if same else UTC
        return next(iter(stamps.regions)) if len(stamps.regions) == 1 else stated or own
    if context.unclear_zone and not (context.source_tz or stated or publisher.zone):
        context.warn(
            f"it says {quoted(context.unclear_zone)}, which does not settle the zone of its times. "
            f"Name the zone, as in {context.option('source_tz', 'Europe/Oslo')}."
        )
    for zone, reason in (
        (context.source_tz, context.flag("source_tz")),
        (stated, "the header"),
        (as_zone(publisher.zone), "the publisher"),
        (context.title_zone, "the title"),
        (context.tz, "--tz"),
    ):
        if zone is not None:
            context.found["zone"] = f"{zone}, from {reason}"
            if reason == "the title" and context.tz and str(context.tz) != str(zone):
                context.warn(
                    f"its times are read in {zone}, as it says outside the table. If that is "
                    f"wrong, add {context.option('source_tz', str(context.tz))}."
                )
            return zone
    if (given & ~naive).any():
        raise context.error(
            f"some times in {quoted(columns[0].name)} have an offset and others have none. "
            f"Give the zone of those with {context.option('tz', 'Europe/Oslo')}."
        )
    context.zone_assumed = True
    context.found["zone"] = "not stated; read as UTC"
    context.warn(
        "its times have no zone and are read as UTC. If they are local times, name the zone, "
        f"as in {context.option('tz', 'Europe/Oslo')}."
    )
    return UTC


def to_instants(stamps: Timestamps, zone: tzinfo, shift: int = 0) -> Localized:
    """Convert timestamps to UTC, using ``zone`` for those that have no zone of their own.

    A ``shift`` of -1 uses the offset in force just before each time, as suits the end of a step.
    """
    wall = stamps.wall
    todo = wall != NAT
    exact = todo & (stamps.offset != NAT)
    early = np.where(exact, wall - np.where(exact, stamps.offset, 0), NAT)
    late, missing = early.copy(), np.zeros(len(wall), bool)
    todo &= ~exact
    for region, rows in [*stamps.regions.items(), (zone, todo)]:
        rows = rows & todo
        if rows.any():
            placed = localize(wall[rows] + shift, region)
            early[rows], late[rows] = placed.early - shift, placed.late - shift
            missing[rows] = placed.missing
            todo &= ~rows
    return Localized(early, late, missing)
