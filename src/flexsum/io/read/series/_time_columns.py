"""Finding the columns that give the time of each row of a series."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from flexsum.io.read._context import ReadContext, listed, quoted
from flexsum.io.read.columns import MAX_KEY, Publisher, TextColumn, TextTable, key_of
from flexsum.io.read.columns import vocabulary as vocab
from flexsum.io.read.times import has_clock, is_absolute, names_zones, number_kind, time_kind

SLOT = re.compile(r"(?i)(?:hour|he|hr|h|stunde|heure|uur|period|sp|q)? ?(\d{1,3})(?:\.0|[abhx*])?")


@dataclass(frozen=True)
class TimeColumns:
    """The positions of the columns that give the time of each row.

    A full timestamp stands alone in ``date``. A bare date goes with a time of day (``clock``), or a
    numbered ``hour`` or ``period``. ``until`` is the end of the step, and ``repeated`` flags the
    second pass through an hour that the clock repeats.
    """

    date: tuple[int, ...]  # one column, or year, month and day
    clock: int | None = None
    hour: int | None = None
    minute: int | None = None
    period: int | None = None  # within the hour, if there is a column of hours
    until: int | None = None
    zone: int | None = None
    repeated: int | None = None

    @property
    def start(self) -> list[int]:
        """The columns that together name a step."""
        parts = (*self.date, self.clock, self.hour, self.minute, self.period)
        return [position for position in parts if position is not None]

    @property
    def used(self) -> set[int]:
        others = (getattr(self, field.name) for field in fields(self)[1:])
        return {*self.date, *(position for position in others if position is not None)}


def leaf_key(column: TextColumn) -> str:
    """The key of a header, without its JSON path and without anything in brackets."""
    return key_of(re.split(r"[(\[]", column.name.rpartition(".")[2])[0])[:MAX_KEY]


def marks_end(column: TextColumn) -> bool:
    """Whether a header says that its times are the ends of steps."""
    return any(map(vocab.STEP_END.fullmatch, (leaf_key(column), key_of(column.name)[:MAX_KEY])))


def kind_in_series(column: TextColumn) -> str | None:
    """``stamp``, ``date`` or ``clock``. Numbers count as times only under a fitting header."""
    kind = time_kind(column)
    if kind is None and vocab.EPOCH.search(column.key) and number_kind(column):
        kind = "stamp"
    if kind is None and vocab.MAYBE_EPOCH.search(column.key):
        kind = "stamp" if number_kind(column) in ("digits", "epoch") else None
    if kind in ("stamp", "date"):
        return "stamp" if has_clock(column) else "date"
    return kind


def is_part_of_time(column: TextColumn) -> bool:
    """Whether a column tells time in some way, and so holds no values."""
    forms = (vocab.HOUR, vocab.PERIOD, vocab.MINUTE, vocab.YEAR, vocab.MONTH, vocab.DAY)
    return bool(kind_in_series(column)) or any(_counts(column, form) for form in forms)


def _numbers_steps(column: TextColumn) -> bool:
    return _counts(column, vocab.HOUR) or _counts(column, vocab.PERIOD)


def _counts(column: TextColumn, form: re.Pattern[str]) -> bool:
    """Whether a header matches ``form``, and most of its cells are whole numbers."""
    if not (form.fullmatch(leaf_key(column)) and column.sample):
        return False
    whole = sum(bool(SLOT.fullmatch(cell) or cell.isdigit()) for cell in column.sample)
    return whole > len(column.sample) / 2


def find_time_columns(
    table: TextTable, publisher: Publisher, context: ReadContext
) -> TimeColumns | None:
    """Find the time of each row: by a UTC column if there is one, and by starts before ends."""
    columns = table.columns
    kinds = [kind_in_series(column) for column in columns]
    if context.time_column:
        return _named_axis(table, kinds, context)

    def of_kind(kind: str) -> list[int]:
        found = [j for j, each in enumerate(kinds) if each == kind]
        steps = [j for j in found if not vocab.NOT_A_STEP.search(columns[j].key)]
        # Where it is the only time, "last_updated" or "created_at" is that of a sensor's reading.
        alone = sum(map(bool, kinds)) == 1 and found and len(set(columns[found[0]].sample)) > 1
        return found if alone and not any(map(_numbers_steps, columns)) else steps

    def counting(form: re.Pattern[str]) -> int | None:
        found = (j for j, c in enumerate(columns) if not kinds[j] and _counts(c, form))
        return next((j for j in found if set(columns[j].sample) != {"0"} or len(table) < 2), None)

    marks = {
        "zone": _first(table, lambda c: vocab.ZONE.fullmatch(c.key) and names_zones(c)),
        "repeated": _first(table, lambda c: vocab.REPEATED.fullmatch(c.key)),
    }
    if stamps := of_kind("stamp"):
        start, until = _start_and_end(table, stamps, context)
        return TimeColumns((start,), until=until, **marks)
    dates = of_kind("date")
    parts = [counting(form) for form in (vocab.YEAR, vocab.MONTH, vocab.DAY)]
    if not dates and None in parts:
        return None
    first, last = _start_and_end(table, dates, context) if dates else (0, None)
    date = (first,) if dates else tuple(j for j in parts if j is not None)
    if clocks := of_kind("clock"):
        clock, until = _start_and_end(table, clocks, context)
        return TimeColumns(date, clock=clock, until=until, **marks)
    hour, period = counting(vocab.HOUR), counting(vocab.PERIOD)
    if hour is None and period is None:
        return TimeColumns(date, until=last, **marks)
    if hour is not None and period is not None:
        if len(set(columns[period].sample)) > 12:
            hour = None
        elif len(set(columns[period].sample)) == 1 and not publisher.parts:
            period = None
    minute = counting(vocab.MINUTE) if hour is not None else None
    return TimeColumns(date, hour=hour, minute=minute, period=None if minute else period, **marks)


def _first(table: TextTable, fits: Callable[[TextColumn], object]) -> int | None:
    return next((j for j, column in enumerate(table.columns) if fits(column)), None)


def _start_and_end(
    table: TextTable, found: list[int], context: ReadContext
) -> tuple[int, int | None]:
    """Among columns of times, the best for the start of each step, and any for its end."""
    columns = table.columns

    def score(j: int) -> tuple[bool, bool, bool]:
        column = columns[j]
        starts = bool(vocab.STEP_START.fullmatch(leaf_key(column)))
        return is_absolute(column), not marks_end(column), starts

    # A stamp that is the same on every row says when the file was made.
    found = [j for j in found if len(set(columns[j].sample)) > 1] or found
    best = max(found, key=score)
    rivals = [j for j in found if score(j) == score(best)]
    # Columns that each carry their offset, such as UTC beside local time, name the same instants.
    differ = any(not np.array_equal(columns[j].sample, columns[best].sample) for j in rivals)
    if differ and not (score(best)[0] and _one_is_utc([columns[j] for j in rivals])):
        raise context.error(
            f"the time could be in {listed([columns[j].name for j in rivals], 'or')}. Choose one, "
            f"as in {context.option('time_column', columns[best].name)}."
        )
    ends = [j for j in found if score(j)[:2] == (score(best)[0], False) and score(best)[1]]
    return best, (ends[0] if ends else None)


def _one_is_utc(columns: list[TextColumn]) -> bool:
    return any(re.search("utc|gmt|unix|epoch|local", column.key) for column in columns)


def _named_axis(table: TextTable, kinds: list[str | None], context: ReadContext) -> TimeColumns:
    name = str(context.time_column)
    names = [name] if table.matching(name) else name.split("+", 1)
    date, *rest = (table.columns.index(table.get(part, context)) for part in names)
    if not (kinds[date] in ("stamp", "date") or number_kind(table.columns[date])):
        raise context.error(
            f"{quoted(names[0])} holds no dates. Name one column, or two as in "
            f"{context.option('time_column', 'Date+Hour')}."
        )
    if not rest:
        return TimeColumns((date,))
    if kinds[rest[0]] == "clock":
        return TimeColumns((date,), clock=rest[0])
    hourly = vocab.HOUR.fullmatch(leaf_key(table.columns[rest[0]]))
    return TimeColumns((date,), hour=rest[0]) if hourly else TimeColumns((date,), period=rest[0])
