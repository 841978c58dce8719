"""The rows below a header: leaving out empty rows, comments, totals and summaries."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flexsum.common.arrays import Ints, Mask
from flexsum.io.read._context import ReadContext, quoted
from flexsum.io.read.columns import MAX_KEY, TextTable, key_of, mask, named
from flexsum.io.read.columns import vocabulary as vocab
from flexsum.io.read.formats._header import (
    HEAD_ROWS,
    Rows,
    as_lines,
    cell_type,
    names_time,
    typed_columns,
)

_FOOT_ROWS = 30  # in which totals and remarks are looked for
_TRAILER = re.compile(r"(?i)end of \w+|\d+ (?:lines|rows|records)")


def build_table(
    header: Sequence[str] | None, arrays: list[pa.Array], lines: Ints, context: ReadContext
) -> TextTable:
    """A table of the rows below a header, without empty rows, comments, totals and footers.

    A table of limits loses no row that has anything in place of a limit.
    """
    names = [*(header or ()), *[""] * len(arrays)][: len(arrays)]
    pairs = zip(names, named(names, arrays), strict=True)
    keep = [column for name, column in pairs if name.strip() or not column.empty.all()]
    table = TextTable(keep, lines, headed=header is not None)
    if not keep:
        return table.take(np.empty(0, int))
    limits = context.role == "limits"
    filled = sum((~column.empty for column in keep), np.zeros(len(lines), np.int32))
    lead = keep[0]
    drop = (filled == 0) | mask(pc.starts_with(lead.text, "# "))
    drop |= (filled == 1) & mask(pc.starts_with(lead.text, "#")) & ~lead.failed
    if not limits:  # formulas that were filled down past the data
        rows = np.flatnonzero(lead.blank | lead.failed)
        rest = table.take(rows).columns if len(rows) else []
        drop[rows] |= np.all([column.blank | column.failed for column in rest], axis=0)
    again = np.ones(len(lines), bool)  # the header, where two files were joined
    for column in keep[-2:]:
        again &= mask(pc.equal(column.text, column.name))
    drop |= again
    rows = np.flatnonzero(~drop)
    block = rows[len(rows) if limits else _summary_start(table, rows, filled == 0) :]
    footer = _footer(table, rows[: len(rows) - len(block)][-_FOOT_ROWS:], notes_only=limits)
    drop[[*footer, *block]] = True
    remarks = [
        f"{context.rows([lines[row]])}, below the table, is not read: {quoted(text)}."
        for row, text in sorted(footer.items())
        if key_of(text)
    ]
    summary = as_lines(_cells(table, block))
    if summary:
        remarks.append(
            f"{context.place}s {lines[block[0]]} to {lines[block[-1]]}, below the table, are not "
            f"read: {quoted(' '.join(filter(None, _cells(table, block[:1])[0])))} and what follows."
        )
    table = replace(table, remarks=tuple(remarks), footer="\n".join([*footer.values(), summary]))
    return table.take(np.flatnonzero(~drop)) if drop.any() else table


def _cells(table: TextTable, rows: Ints) -> Rows:
    return list(zip(*(column.text.take(rows).to_pylist() for column in table.columns), strict=True))


def _types(rows: Rows) -> Rows:
    return [[cell_type(cell) for cell in row] for row in rows]


def _summary_start(table: TextTable, rows: Ints, empty: Mask) -> int:
    """The position in ``rows`` at which a second, different table begins, or their number.

    It begins with something else where the first table has its times, after an empty row or as a
    header. It has its own header for time, or most of its rows differ in type from those above.
    """
    first = [kind for row in _types(_cells(table, rows[:1])) for kind in row]
    places = [j for j, kind in enumerate(first) if kind == "time"]
    if not places and first[:1] == ["number"]:  # hours, years or Unix time
        key = key_of(table.names[0])
        places = [0] * bool(names_time(key) or vocab.HOUR.fullmatch(key[:MAX_KEY]))
    if not places:
        return len(rows)
    start = max(1, len(rows) - HEAD_ROWS)
    timed = replace(table, columns=[table.columns[j] for j in places])
    for at, cells in enumerate(_cells(timed, rows[start:-1]), start):
        kinds = set(map(cell_type, cells)) - {""}
        if kinds and first[places[0]] not in kinds:
            above = _types(_cells(table, rows[:at][-_FOOT_ROWS:]))
            below = _types(_cells(table, rows[at:]))
            apart = empty[rows[max(at - 2, 0)] : rows[at]].any()
            headed = below[0].count("text") > 1 and "number" not in below[0]
            alike = sum(row in above or not any(row[j] for j in places) for row in below[1:])
            if apart and headed and names_time(cells[0]):
                return at
            if (apart or headed) and 2 * alike < len(below) - 1:
                return at
    return len(rows)


def _footer(table: TextTable, last: Ints, *, notes_only: bool) -> dict[int, str]:
    """The rows at the end that are totals or remarks, with their text.

    With ``notes_only``, just those that have words in their first cell and nothing else.
    """
    rows = _cells(table, last)
    types = _types(rows)
    timed = {j for j, kind in typed_columns(types).items() if kind == "time"}
    footer = {}
    for i in range(len(rows) - 1, 0, -1):
        cells = [cell for cell in rows[i] if cell]
        kinds = [kind for kind in types[i] if kind]
        if notes_only and (any(rows[i][1:]) or types[i][0] != "text"):
            break
        total = vocab.TOTAL.fullmatch(key_of(cells[0])) and "time" not in kinds
        prose = " " in cells[0] or cells[0].endswith(":") or not key_of(cells[0])
        lone = len(cells) == 1 and len(rows[i]) > 1 and kinds != ["time"] and (prose or timed)
        label = len(cells) == 2 and cells[0].endswith(":")
        untimed = 0 in timed and types[i][0] == "text" and not rows[i][0][0].isdigit()
        untimed |= any(_TRAILER.fullmatch(cell) for cell in cells[:2])
        if not (total or lone or label or (untimed and "time" not in kinds)):
            break
        footer[int(last[i])] = " ".join(cells)
    return footer
