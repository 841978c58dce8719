"""Series that give their days or hours in shorthand, rewritten so that each row has its time."""

from __future__ import annotations

import re
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from flexsum.io._read import _vocabulary as words
from flexsum.io._read._axis import kind_in_series, leaf_key
from flexsum.io._read._context import Context, shown
from flexsum.io._read._shapes import kind_of
from flexsum.io._read._table import Column, Table, text_array

# How times of day may be written, a sign that a column is so written, and its plain form.
_SHORTHANDS = (
    (r"(\d\d?)([0-5][05])|0", r"\d\d00", lambda m: f"{m[1] or 0}:{m[2] or '00'}"),
    (r"(\d\d?)h ?- ?(\d\d?)h", r".+", lambda m: f"{m[1]}:00-{m[2]}:00"),
    (r"0|1|0[.,]\d+", r"0[.,]\d+", lambda m: _clock(float(m[0].replace(",", ".")))),
    (r"H(\d\d?)Q([1-4])", r".+", lambda m: str(4 * int(m[1]) + int(m[2]) - 4)),
)


def with_dates(table: Table, context: Context) -> Table:
    """Give every row its date, where that is written once for each day or only in the title."""
    kinds = [kind_in_series(column) for column in table.columns]
    if "stamp" in kinds or any(words.YEAR.fullmatch(column.key) for column in table.columns):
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
    context.warn(f"its rows have no date, so {shown(*dates)} from the title is used.")
    date = Column("date", text_array([*dates] * len(table)))
    return replace(table, columns=[date, *table.columns])


def with_clocks(table: Table) -> Table:
    """Spell out ``1830``, ``18h-19h``, a share of the day, and ``H19Q3`` for a quarter hour."""
    return replace(table, columns=[_spelled_out(column) for column in table.columns])


def _spelled_out(column: Column) -> Column:
    if not any(form.fullmatch(leaf_key(column)) for form in (words.HOUR, words.PERIOD)):
        return column
    for form, sign, plain in _SHORTHANDS:
        fits = all(re.fullmatch(form, cell) for cell in column.sample)
        if fits and any(re.fullmatch(sign, cell) for cell in column.sample):
            encoded = column.text.dictionary_encode()
            cells = encoded.dictionary.to_pylist()
            cells = [plain(m) if (m := re.fullmatch(form, cell)) else cell for cell in cells]
            name = "period" if form.startswith("H") else column.name
            return Column(name, text_array(cells).take(encoded.indices))
    return column


def _clock(share: float) -> str:
    hours, minutes = divmod(round(share * 24 * 60), 60)
    return f"{hours}:{minutes:02}"
