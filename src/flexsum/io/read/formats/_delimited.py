"""CSV and its relatives, with any common separator and line end."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from flexsum.common.arrays import Ints
from flexsum.io.read._context import ReadContext
from flexsum.io.read.columns import TextTable, check_size, text_array
from flexsum.io.read.formats._body import build_table
from flexsum.io.read.formats._header import HEAD_ROWS, cell_type, find_header

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_BATCH = 20_000  # rows held as Python strings at one time


def read_delimited(data: bytes, context: ReadContext) -> TextTable:
    """Read UTF-8 text as a table."""
    if b"\r" in data:
        data = re.sub(rb"\r+\n", b"\n", data) if b"\r\r\n" in data else data.replace(b"\r\n", b"\n")
        data = data.replace(b"\r", b"\n")
    data = data.rstrip(b"\n\x1a")
    if declared := re.match(rb'"?sep=([\t -~])"?[,;\t]*(?=\n)', data, re.IGNORECASE):
        separator, data = declared[1].decode(), data[declared.end() :]
    else:
        separator = _find_separator(data)
    context.found["format"] += f", separated by {_SEPARATORS.get(separator, repr(separator))}"
    if b"=" in data and b'="' in data:  # ="007" keeps a spreadsheet from changing a value
        edge = b"[^\n" + re.escape(separator.encode()) + b"]"
        data = re.sub(rb'(?<!%b)=("[^"\n]*")(?!%b)' % (edge, edge), rb"\1", data)
    head = list(islice(_records(data, separator, 0, context), HEAD_ROWS))
    check_size(1, max((len(row) for _, row in head), default=0), context)
    header, below, title = find_header([row for _, row in head])
    if below >= len(head):
        return build_table(header, [text_array([])] * len(header or ()), np.empty(0, int), context)

    skipped = head[below][0] - 1
    start = 0
    for _ in range(skipped):
        start = data.index(b"\n", start) + 1
    body = data[start:]
    width = len(header) if header else max(len(row) for _, row in head[below:])
    count = body.count(b"\n") + 1
    check_size(count, width, context)
    if arrays := _read_regular(body, separator, width, count):
        lines, fields = np.arange(skipped + 1, skipped + 1 + count), np.full(count, width)
    else:
        arrays, lines, fields = _read_ragged(body, separator, width, skipped, context)
    table = build_table(header, arrays, lines, context)
    fields = fields[np.searchsorted(lines, table.lines)]
    remarks = table.remarks
    short = table.lines[fields < min(width, np.median(fields))] if len(table) else table.lines
    if len(short):
        remarks += (
            f"fewer fields than in other rows at {context.rows(short)}. The last columns are "
            "read as empty there; check that no value has slipped.",
        )
    overlong = table.lines[fields > width]
    return replace(table, title=title, separator=separator, overlong=overlong, remarks=remarks)


def _find_separator(data: bytes) -> str:
    """The separator under which the most text parses as numbers and times."""
    lines = data[:200_000].decode(errors="ignore").split("\n")[:HEAD_ROWS]

    def score(separator: str) -> tuple[int, int]:
        rows = [next(csv.reader([line[:4000]], delimiter=separator), []) for line in lines]
        rows = [row for row in rows if len(row) > 1]
        cells = (cell.strip() for row in rows for cell in row)
        return sum(len(c) for c in cells if cell_type(c) in ("time", "number")), len(rows)

    used = [separator for separator in _SEPARATORS if any(separator in line for line in lines)]
    return used[0] if len(used) == 1 else max(used, key=score, default=",")


def _records(
    data: bytes, separator: str, before: int, context: ReadContext
) -> Iterator[tuple[int, list[str]]]:
    """Each row with the line on which it begins."""
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="\n")
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
    remedy = "Close the quotation mark that opens there, or remove it."
    done = 0
    try:
        for row in reader:
            if reader.line_num > done + 1 and any(_swallows_rows(c, separator, row) for c in row):
                raise context.error(f"a cell runs on into other rows. {remedy}", before + done + 1)
            yield before + done + 1, row
            done = reader.line_num
    except csv.Error:
        problem = f"a cell is longer than {csv.field_size_limit():,} characters. {remedy}"
        raise context.error(problem, before + done + 1) from None


def _swallows_rows(cell: str, separator: str, row: list[str]) -> bool:
    """Whether a cell holds whole rows, as it does after an unclosed quotation mark."""
    return "\n" in cell and cell.count(separator) >= max(1, len(row) - 1)


def _read_regular(body: bytes, separator: str, width: int, count: int) -> list[pa.Array] | None:
    """The fast path, for a body in which each line is one row of full width."""
    if f'{separator} "'.encode() in body or body.startswith(b' "'):
        return None
    names = [str(number) for number in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 22),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    return [column.combine_chunks() for column in table.columns] if len(table) == count else None


def _read_ragged(
    body: bytes, separator: str, width: int, before: int, context: ReadContext
) -> tuple[list[pa.Array], Ints, Ints]:
    """Columns, line numbers, and the number of fields that each row had."""
    chunks: list[list[pa.Array]] = [[text_array([])] for _ in range(width)]
    lines, fields = [], []
    records = _records(body, separator, before, context)
    while batch := list(islice(records, _BATCH)):
        for line, row in batch:
            lines.append(line)
            fields.append(width if len(row) > width and not any(row[width:]) else len(row))
            if len(row) != width:
                row[:] = (row + [""] * width)[:width]
        for chunk, cells in zip(chunks, zip(*(row for _, row in batch), strict=True), strict=True):
            chunk.append(text_array(cells))
    return [pa.concat_arrays(chunk) for chunk in chunks], np.array(lines), np.array(fields)
