"""Rewriting wide layouts and shorthand times, so that each row has one step and its time."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flexsum.io.read._context import ReadContext, quoted
from flexsum.io.read.columns import (
    NO_READING,
    TextColumn,
    TextTable,
    is_numeric,
    split_unit,
    text_array,
)
from flexsum.io.read.columns import vocabulary as vocab
from flexsum.io.read.series._time_columns import SLOT, kind_in_series, leaf_key
from flexsum.io.read.times import kind_of

_HOUR_RANGE = re.compile(r"(\d\d?)(?::(\d\d))?\s*[-–]\s*(\d\d?)(?::(\d\d))?", re.ASCII)
_LEAST_STEPS = 23  # numbered columns that make a day: the hours of the shortest one
# How times of day may be written, a sign that a column is so written, and its plain form.
_SHORTHANDS = (
    (r"(\d\d?)([0-5][05])|0", r"\d\d00", lambda m: f"{m[1] or 0}:{m[2] or '00'}"),
    (r"(\d\d?)h ?- ?(\d\d?)h", r".+", lambda m: f"{m[1]}:00-{m[2]}:00"),
    (r"0|1|0[.,]\d+", r"0[.,]\d+", lambda m: _clock(float(m[0].replace(",", ".")))),
    (r"H(\d\d?)Q([1-4])", r".+", lambda m: str(4 * int(m[1]) + int(m[2]) - 4)),
)


def with_dates(table: TextTable, context: ReadContext) -> TextTable:
    """Give every row its date, where that is written once for each day or only in the title."""
    kinds = [kind_in_series(column) for column in table.columns]
    if "stamp" in kinds or any(vocab.YEAR.fullmatch(column.key) for column in table.columns):
        return table
    if "date" in kinds:
        columns = list(table.columns)
        date = columns[kinds.index("date")]
        if date.blank.mean() > 0.9:
            filled = pc.fill_null_forward(pc.if_else(pa.array(date.blank), None, date.text))
            columns[kinds.index("date")] = replace(date, raw=filled.fill_null(""))
        return replace(table, columns=columns)
    dates = {word for word in re.findall(r"\d[\d./-]{6,8}\d", table.title) if kind_of(word)}
    if len(dates) != 1 or any(kind_of(name) in ("date", "stamp") for name in table.names):
        return table
    context.warn(f"its rows have no date, so {quoted(*dates)} from the title is used.")
    date = TextColumn("date", text_array([*dates] * len(table)))
    return replace(table, columns=[date, *table.columns])


def with_clocks(table: TextTable) -> TextTable:
    """Spell out ``1830``, ``18h-19h``, a share of the day, and ``H19Q3`` for a quarter hour."""
    return replace(table, columns=[_spelled_out(column) for column in table.columns])


def _spelled_out(column: TextColumn) -> TextColumn:
    if not any(form.fullmatch(leaf_key(column)) for form in (vocab.HOUR, vocab.PERIOD)):
        return column
    for form, sign, plain in _SHORTHANDS:
        fits = all(re.fullmatch(form, cell) for cell in column.sample)
        if fits and any(re.fullmatch(sign, cell) for cell in column.sample):
            cells, codes = column.factorize()
            cells = [plain(m) if (m := re.fullmatch(form, cell)) else cell for cell in cells]
            name = "period" if form.startswith("H") else column.name
            return TextColumn(name, text_array(cells).take(codes))
    return column


def _clock(share: float) -> str:
    hours, minutes = divmod(round(share * 24 * 60), 60)
    return f"{hours}:{minutes:02}"


def to_long(table: TextTable) -> TextTable:
    """Melt a table with a row for each day and a column for each step, or the reverse.

    Any other table is returned as it is.
    """
    labels = [split_unit(name)[0] if split_unit(name)[1] else name for name in table.names]
    labels = [n if kind_of(n) else label for n, label in zip(table.names, labels, strict=True)]
    clocks = [j for j, label in enumerate(labels) if kind_of(label) == "clock"]
    numbers = [j for j, label in enumerate(labels) if SLOT.fullmatch(label)]
    dates = [j for j, label in enumerate(labels) if kind_of(label) in ("date", "stamp")]
    if len(clocks) >= 4:
        across, name = clocks, "time"
    elif len(numbers) >= _LEAST_STEPS:
        hourly = len(numbers) <= 25 or re.match("(?i)h|stunde|uur", labels[numbers[0]])
        across, name = numbers, "hour" if hourly else "period"
    elif dates:
        across, name = dates, "date"
    else:
        return table
    others = [table.columns[j] for j in sorted(set(range(len(labels))) - set(across))]
    kinds = set(map(kind_in_series, others))
    if "stamp" in kinds or (name != "date" and ("clock" in kinds or "date" not in kinds)):
        return table

    size, width = len(table), len(across)
    rows, steps = np.divmod(np.arange(size * width), width)
    if name == "date":  # keep each day's steps together
        steps, rows = np.divmod(np.arange(size * width), size)
    values = pa.concat_arrays([table.columns[j].raw for j in across]).take(steps * size + rows)
    unit = split_unit(table.names[across[0]])[1]
    # Beside the steps, a day's row may carry its total or its mean. Those are not series.
    keys = [c for c in others if not any(re.fullmatch(r"-?\d*[.,]\d+", x) for x in c.sample)]
    long = replace(table, columns=keys).take(rows)
    stated = unit and unit.kind in ("price", "power", "energy")
    return replace(
        long,
        columns=[
            *long.columns,
            TextColumn(name, text_array(labels[j] for j in across).take(steps)),
            TextColumn(f"value ({unit.text})" if unit and stated else "value", values),
        ],
        melted=True,
    )


def with_numbered_ranges(table: TextTable, context: ReadContext) -> TextTable:
    """Number the steps, where ranges count the hours since midnight and not those of the clock.

    Such a day runs to ``24-25`` when the clock goes back, and to ``22-23`` when it goes forward.
    """
    for j, column in enumerate(table.columns):
        if not (column.sample and all(map(_HOUR_RANGE.fullmatch, column.sample[:5]))):
            continue
        cells, codes = column.factorize()
        found = [_HOUR_RANGE.fullmatch(cell) for cell in cells]
        if not all(found):
            continue
        parts = np.array([[int(n) for n in m.groups("0")] for m in found if m])
        begin, end = 60 * parts[:, 0] + parts[:, 1], 60 * parts[:, 2] + parts[:, 3]
        step, *others = set((end - begin) % (24 * 60))
        hours = np.bincount(parts[codes, 0], minlength=25)
        counted = hours[24] or (hours[23] < hours[22] <= min(hours[:4]))
        if counted and not others and step in (15, 30, 60) and not (begin % step).any():
            numbers = text_array(map(str, begin // step + 1)).take(codes)
            columns = list(table.columns)
            form, name = (vocab.HOUR, "hour") if step == 60 else (vocab.PERIOD, "period")
            columns[j] = TextColumn(
                column.name if form.fullmatch(leaf_key(column)) else name, numbers
            )
            if step == 60:
                context.stamps = "end"
            return replace(table, columns=columns)
    return table


def with_gaps(table: TextTable) -> TextTable:
    """Empty the cells that say ``unavailable`` or ``#DIV/0!`` in columns of numbers."""
    return replace(table, columns=[_with_gaps(column) for column in table.columns])


def _with_gaps(column: TextColumn) -> TextColumn:
    data = np.frombuffer(column.text.buffers()[2] or b"", np.uint8)
    wordy = ((data >= ord("A")) | (data == ord("#"))).any()  # far quicker than the pattern
    if not wordy or kind_in_series(column) or not (gaps := column.fullmatch(NO_READING)).any():
        return column
    emptied = replace(column, raw=pc.if_else(pa.array(gaps), "", column.text))
    return emptied if is_numeric(emptied) else column
