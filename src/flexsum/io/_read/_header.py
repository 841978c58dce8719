"""Finding the table in a grid of cells: titles above it, its header, and what trails it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flexsum.io._read import _vocabulary as words
from flexsum.io._read._context import Context, shown
from flexsum.io._read._names import key_of, parse_unit
from flexsum.io._read._numbers import affix_of
from flexsum.io._read._shapes import kind_of
from flexsum.io._read._table import NOTHING, Table, mask, named

HEAD_ROWS = 200
_FOOT_ROWS = 30
Rows = Sequence[Sequence[str]]


@lru_cache(maxsize=8192)
def cell_type(cell: str) -> str:
    """``time``, ``number``, ``text``, or ``""`` for nothing."""
    cell = cell.strip()
    if cell in NOTHING:
        return ""
    return "number" if affix_of(cell) is not None else "time" if kind_of(cell) else "text"


def find_header(rows: Rows) -> tuple[list[str] | None, int, str]:
    """The header among the first rows, the number of the first row below it, and the title."""
    types = [[cell_type(cell) for cell in row] for row in rows]
    typed = _typed_columns(types)
    filled = [sum(map(bool, row)) for row in types]
    like_data = [_is_data(row, typed) for row in types]
    usual = float(np.median([n for n, data in zip(filled, like_data, strict=True) if data] or [0]))
    first = next((i for i, d in enumerate(like_data) if d and filled[i] > usual / 2), len(rows))

    def merit(i: int) -> tuple[bool, int, int, int]:
        differs = sum(kind not in ("", typed.get(j, kind)) for j, kind in enumerate(types[i]))
        return not _only_units(rows[i]), differs, filled[i], i if typed else -i

    best = max((i for i in range(first) if filled[i]), key=merit, default=None)
    if best is None or (filled[best] < 2 and usual > 2):
        return None, first, _joined(rows[:first])
    header, below = list(rows[best]), best + 1
    if below < first and _only_units(rows[below]):
        for j, unit in enumerate(rows[below][: len(header)]):
            header[j] += f" ({unit.strip(' ()[]')})" if unit.strip() else ""
        below += 1
    header[0] = header[0].lstrip("# ") or header[0]
    return header, below, _joined(rows[:best])


def _typed_columns(types: Rows) -> dict[int, str]:
    """The columns that hold times or numbers, judged by the rows that are richest in them."""
    counts = [row.count("time") + row.count("number") for row in types]
    enough = max(1, max(counts, default=0) / 2)
    body = [row for row, count in zip(types, counts, strict=True) if count >= enough]
    votes: dict[int, Counter[str]] = {}
    for row in reversed(body):  # a tie goes to the lower row
        for j, kind in enumerate(row):
            if kind:
                votes.setdefault(j, Counter())[kind] += 1
    winners = {j: counter.most_common(1)[0][0] for j, counter in votes.items()}
    return {j: kind for j, kind in winners.items() if kind != "text"}


def _is_data(row: Sequence[str], typed: dict[int, str]) -> bool:
    pairs = [(kind, typed[j]) for j, kind in enumerate(row) if kind and j in typed]
    agree = [kind for kind, usual in pairs if kind == usual]
    if "time" in typed.values() and "time" not in agree:
        return False
    return 2 * len(agree) > len(pairs)


def _only_units(row: Sequence[str]) -> bool:
    cells = [cell.strip(" ()[]") for cell in row if cell.strip() not in NOTHING]
    units = sum(parse_unit(cell) is not None for cell in cells)
    formats = sum(bool(re.fullmatch(r"(?i)utc|units?|[dmyhs:/. -]{5,}", cell)) for cell in cells)
    return units > 0 and units + formats == len(cells)


def _joined(rows: Rows) -> str:
    lines = (" ".join(cell.strip() for cell in row if cell.strip()) for row in rows)
    return "\n".join(filter(None, lines))


def build_table(
    header: Sequence[str] | None, arrays: list[pa.Array], lines: np.ndarray, context: Context
) -> Table:
    """A table of the rows below a header, without empty rows, comments, totals and footers."""
    names = [*(header or ()), *[""] * len(arrays)][: len(arrays)]
    table = Table(named(names, arrays), lines, headed=header is not None)
    filled = np.zeros(len(lines), np.int32)
    keep = []
    for name, column in zip(names, table.columns, strict=True):
        used = pc.binary_length(column.text).to_numpy() > 0
        filled += used
        if name.strip() or used.any():
            keep.append(column)
    table = replace(table, columns=keep)
    if not keep:
        return table.take(np.empty(0, int))
    lead = keep[0].text
    drop = (filled == 0) | ((filled == 1) & mask(pc.starts_with(lead, "#")))
    drop |= mask(pc.starts_with(lead, "# "))
    again = np.ones(len(lines), bool)  # the header, where two files were joined
    for column in keep[-2:]:
        again &= mask(pc.equal(column.text, column.name))
    drop |= again
    footer = _footer(table, np.flatnonzero(~drop)[-_FOOT_ROWS:])
    drop[list(footer)] = True
    remarks = tuple(
        f"{context.rows([lines[row]])}, below the table, is not read: {shown(text)}."
        for row, text in sorted(footer.items())
        if key_of(text)
    )
    table = replace(table, remarks=remarks)
    return table.take(np.flatnonzero(~drop)) if drop.any() else table


def _footer(table: Table, last: np.ndarray) -> dict[int, str]:
    """The rows at the end that are totals or remarks, with their text."""
    rows = list(zip(*(column.text.take(last).to_pylist() for column in table.columns), strict=True))
    types = [[cell_type(cell) for cell in row] for row in rows]
    timed = {j for j, kind in _typed_columns(types).items() if kind == "time"}
    footer = {}
    for i in range(len(rows) - 1, 0, -1):
        cells = [cell for cell in rows[i] if cell]
        kinds = [kind for kind in types[i] if kind]
        total = words.TOTAL.fullmatch(key_of(cells[0])) and "time" not in kinds
        prose = " " in cells[0] or cells[0].endswith(":") or not key_of(cells[0])
        lone = len(cells) == 1 and len(rows[i]) > 1 and kinds != ["time"] and (prose or timed)
        label = len(cells) == 2 and cells[0].endswith(":")
        untimed = 0 in timed and types[i][0] == "text" and not rows[i][0][0].isdigit()
        if not (total or lone or label or (untimed and "time" not in kinds)):
            break
        footer[int(last[i])] = " ".join(cells)
    return footer
