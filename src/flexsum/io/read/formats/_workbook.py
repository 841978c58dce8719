"""Spreadsheets, Parquet files and pandas frames: containers whose cells have types."""

from __future__ import annotations

import io
import re
import struct
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from flexsum.common.quota import quota
from flexsum.io.read._context import ReadContext
from flexsum.io.read.columns import TextTable, as_text, check_size, named, text_array
from flexsum.io.read.formats._body import build_table
from flexsum.io.read.formats._header import HEAD_ROWS, find_header
from flexsum.io.read.times import as_zone

MAX_SHEET_CELLS = 50_000_000
# A quick sign of a failed formula, the cell's XML, and the same cell as text.
_FAILED_CELLS = (
    (b't="e"', re.compile(rb'(<(?:\w+:)?c [^<>]*\bt=)"e"'), rb'\1"str"'),
    (  # a formula that a program wrote, and that no spreadsheet has computed yet
        b"</f>",
        re.compile(rb'<c (r="\w+")(?![^<>]*t="str")[^<>]*><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'),
        rb'<c \1 t="str"><v>#UNCOMPUTED!</v></c>',
    ),
    (
        b'value-type="error"',
        re.compile(rb'<table:table-cell( table:number-columns-repeated="\d+")?[^<>]*-type="error"'),
        rb'<table:table-cell\1 office:value-type="string"',
    ),
)
# The row and column of an error in xls: a BOOLERR record, or a FORMULA record with that result.
_XLS_ERROR = re.compile(
    rb"(?s)\x05\x02\x08\x00(....)...\x01|\x06\x00..(....)..\x02\x00.\x00\x00\x00\xff\xff"
)


def from_grid(rows: Sequence[Sequence[str]], label: str, context: ReadContext) -> TextTable:
    """The table in rows of cells that may have a title above them."""
    width = max(map(len, rows), default=0)
    check_size(len(rows), width, context, MAX_SHEET_CELLS)
    header, below, title = find_header(rows[:HEAD_ROWS])
    body = rows[below:]
    arrays = [text_array(row[j] if j < len(row) else "" for row in body) for j in range(width)]
    table = build_table(header, arrays, np.arange(below, len(rows)) + 1, context)
    return replace(table, title=title, label=label, gridded=True)


def read_workbook(data: bytes, context: ReadContext) -> Iterator[TextTable]:
    """One table for each sheet, visible ones first."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    context.found["format"], context.place = "spreadsheet", "row"
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(_with_errors_as_text(data)))
        sheets = sorted(book.sheets_metadata, key=lambda s: s.visible != SheetVisibleEnum.Visible)
        grids = [book.get_sheet_by_name(s.name).to_python(skip_empty_area=False) for s in sheets]
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust library is not an Exception
        raise context.error(
            f"this workbook cannot be opened ({error}). Save it again, without a password."
        ) from None
    failed = [] if data.startswith(b"PK") else list(_XLS_ERROR.finditer(data))
    for sheet, grid in zip(sheets, grids, strict=True):
        for match in failed:  # which sheet it is in is not known, so mark it in any that lacks it
            row, column = struct.unpack("<HH", match[1] or match[2])
            if row < len(grid) and grid[row][column : column + 1] == [""]:
                grid[row][column] = "#N/A"
        yield from_grid([[_sheet_text(cell) for cell in row] for row in grid], sheet.name, context)


def _with_errors_as_text(data: bytes) -> bytes:
    """An xlsx or ods workbook in which failed formulas are text, which calamine would drop."""
    if not data.startswith(b"PK"):
        return data
    archive, changed = zipfile.ZipFile(io.BytesIO(data)), {}
    for name in archive.namelist():
        if name == "content.xml" or name.startswith("xl/worksheets/"):
            xml = text = archive.read(name)
            for sign, cell, as_string in _FAILED_CELLS:
                text = cell.sub(as_string, text) if sign in text else text
            if text != xml:
                changed[name] = text
    if not changed:
        return data
    with zipfile.ZipFile(result := io.BytesIO(), "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, changed.get(name) or archive.read(name))
    return result.getvalue()


def check_sheets(archive: zipfile.ZipFile, context: ReadContext) -> None:
    """Refuse a sheet with one far-off cell, before memory is taken for all cells up to it."""
    for name in archive.namelist():
        if name.endswith("workbook.bin"):
            raise context.error("a binary workbook (xlsb) is not read. Save it as xlsx or CSV.")
        if name == "content.xml":
            _check_open_document(archive.read(name), context)
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            xml = archive.read(name)
            if xml.count(b"</c>") > (most := min(MAX_SHEET_CELLS, quota().cells)):
                raise context.too_large(
                    f"a sheet is over the limit of {most:,} cells. Save it as CSV."
                )
            letters = set(re.findall(rb' r="([A-Z]+)\d+"[^>/]*>', xml))
            last = max(letters, key=lambda text: (len(text), text), default=b"")[:8]
            columns = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(last)))
            rows = max(map(int, re.findall(rb'row r="(\d{1,12})"[^>/]*>', xml)), default=0)
            check_size(rows, columns, context, MAX_SHEET_CELLS)


def _check_open_document(xml: bytes, context: ReadContext) -> None:
    """In this format, one row or cell can stand for any number of like ones."""
    row = column = rows = columns = 0
    for tag, attributes in re.findall(rb"<table:(table|table-row|table-cell)(\s[^<>]*|/?)>", xml):
        repeat = re.search(rb"-repeated=.(\d{1,12})", attributes)
        count = int(repeat[1]) if repeat else 1
        if tag == b"table":
            row = 0
        elif tag == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value" in attributes:
                rows, columns = max(rows, row), max(columns, column)
    check_size(rows, columns, context, MAX_SHEET_CELLS)


def _sheet_text(cell: object) -> str:
    """Spreadsheets count in fractions of a day, so 11:00 may come back as 10:59:59.999."""
    if isinstance(cell, time):
        return as_text(datetime.combine(datetime.min, cell) - datetime.min)
    if isinstance(cell, datetime) and cell.microsecond and cell.year < 9999:
        cell = (cell + timedelta(seconds=0.5)).replace(microsecond=0)
    return as_text(cell)


def read_parquet(data: bytes, context: ReadContext) -> TextTable:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        check_size(file.metadata.num_rows, file.metadata.num_columns, context)
        content = file.read()
        content.validate(full=True)
        frame = content.to_pandas()
    except (pa.ArrowException, OSError, UnicodeError, KeyError, TypeError) as error:
        raise context.error(f"this Parquet file is damaged ({error}). Export it again.") from None
    table = from_frame(frame, context)
    context.found["format"] = "Parquet"
    return table


def from_frame(frame: pd.DataFrame | pd.Series, context: ReadContext) -> TextTable:
    """A frame as text, so that it meets the same checks as a file. Rows count from 1."""
    context.found["format"], context.place = "pandas frame", "row"
    frame = frame.to_frame(frame.name or "value") if isinstance(frame, pd.Series) else frame
    pairs = [(name, frame.iloc[:, j]) for j, name in enumerate(frame.columns)]
    for level, name in reversed(list(enumerate(frame.index.names))):
        values = frame.index.get_level_values(level)
        if name not in frame.columns and (name or not pd.api.types.is_numeric_dtype(values)):
            pairs.insert(0, (name or "", values.to_series()))
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name, _ in pairs]
    columns = named(names, [_series_text(values) for _, values in pairs])
    zones = [as_zone(getattr(values.dtype, "tz", None)) for _, values in pairs]
    columns = [replace(column, zone=zone) for column, zone in zip(columns, zones, strict=True)]
    return TextTable(columns, np.arange(len(frame)) + 1)


def _series_text(values: pd.Series) -> pa.Array:
    aware = isinstance(values.dtype, pd.DatetimeTZDtype)
    if aware:
        values = values.dt.tz_convert(None)
    if values.dtype.kind not in "Mfiu" and not isinstance(values.dtype, pd.StringDtype):
        cells = values.astype(object).where(values.notna(), None)
        return text_array(map(as_text, cells))
    text = pa.table({"cells": pa.array(values, from_pandas=True)})[0].cast(pa.large_string())
    if aware:
        text = pc.replace_substring_regex(text, "$", "Z")
    return text.fill_null("").combine_chunks()
