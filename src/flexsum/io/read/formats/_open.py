"""Opening a source. The content of a file, not its name, decides its format."""

from __future__ import annotations

import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from flexsum.common.arrays import Ints
from flexsum.common.errors import InputError
from flexsum.common.quota import quota
from flexsum.io.read._context import OPTIONS, ReadContext, Source, Upload, listed, quoted
from flexsum.io.read.columns import Publisher, TextColumn, TextTable, publisher_of
from flexsum.io.read.formats._delimited import read_delimited
from flexsum.io.read.formats._encoding import to_utf8
from flexsum.io.read.formats._json import read_json
from flexsum.io.read.formats._markup import read_markup
from flexsum.io.read.formats._nem12 import is_meter_data, read_nem12
from flexsum.io.read.formats._workbook import check_sheets, from_frame, read_parquet, read_workbook
from flexsum.io.read.times import as_zone, zone_in_title

MAX_BYTES = 1 << 30
MAX_TREE_BYTES = 1 << 29  # JSON and XML take many times their size in memory
MAX_RATIO = 100  # of an archive, which real tables do not come near
_SMALL_BYTES = 1 << 26  # content of this size may be packed as tightly as it likes
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_WRAPPED_JSON = re.compile(rb"(?:(?:```|//)[^\n]*\n){1,50}(?=\s*[\[{])")  # a fence, or comments
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
_CHOICES = {
    "dates": ("day-first", "month-first", "swapped"),
    "decimal": ("point", "comma"),
    "fill": ("previous", "linear", "zero", "last-day"),
    "stamps": ("start", "end"),
    "role": ("fleet", "limits", "price", "export", "profile"),
}


def read_context(source: Source, role: str, arguments: Mapping[str, Any]) -> ReadContext:
    """The context for reading ``source``, with the options among a reader's ``arguments``."""
    name = Path(source).name or str(source) if isinstance(source, str | Path) else "table"
    name = source.name if isinstance(source, Upload) else name
    context = ReadContext(name, role, **{k: v for k, v in arguments.items() if k in OPTIONS})
    context.tz, context.source_tz = as_zone(context.tz), as_zone(context.source_tz)
    for keyword, choices in _CHOICES.items():
        if (value := getattr(context, keyword)) not in (None, *choices):
            raise InputError(f"{keyword} cannot be {value!r}. Use {listed(choices, 'or')}.")
    if context.fill == "last-day":  # planning does that, once it knows how far
        context.fill, context.repeats = None, True
    if context.where is not None and not isinstance(context.where, Mapping):
        raise InputError("where must be a dict from column name to value.")
    return context


def tables_in(source: Source, context: ReadContext) -> list[TextTable]:
    """Every table with rows in a file or frame."""
    if isinstance(source, pd.DataFrame | pd.Series):
        tables: Iterable[TextTable] = [from_frame(source, context)]
    else:
        tables = _tables(_load(source, context), context)
    tables = [table for table in tables if len(table) and table.columns]
    if not tables:
        raise context.error("it has no rows of data.")
    return [table if table.headed else _with_known_names(table) for table in tables]


def text_in(path: str | os.PathLike[str] | Upload, context: ReadContext) -> str:
    """The text of a file that is no table."""
    return to_utf8(_load(path, context), context).decode("utf-8-sig", "replace")


def _with_known_names(table: TextTable) -> TextTable:
    """Give a table that has no header the column names of its publisher's layout."""
    names = publisher_of(table).names
    if len(names) != len(table.columns):
        return table
    pairs = zip(names, table.columns, strict=True)
    return replace(table, columns=[replace(column, name=name) for name, column in pairs])


def choose_table(
    tables: list[TextTable], fits: Callable[[TextTable], bool], context: ReadContext
) -> tuple[TextTable, Publisher]:
    """The sheet or list that was asked for, or else the first that fits."""
    if context.sheet is not None and any(table.label for table in tables):
        wanted = str(context.sheet).casefold()
        labels = [table.label for table in tables]
        tables = [table for table in tables if table.label.casefold() == wanted]
        if not tables:
            raise context.error(f"there is no {quoted(context.sheet)}. It has {listed(labels)}.")
    fitting = [table for table in tables if fits(table)] if len(tables) > 1 else []
    table = (fitting or tables)[0]
    publisher = publisher_of(table)
    context.title_zone, context.unclear_zone = zone_in_title(f"{table.title}\n{table.footer}")
    others = [t.label for t in fitting[1:] if t.label and not t.label.startswith(table.label + ".")]
    if others and not (publisher.name and context.place == "record"):
        context.warn(
            f"only {quoted(table.label) if table.label else 'the main table'} is read, not "
            f"{listed(others)}. To read another, add {context.option('sheet', others[0])}."
        )
    for remark in table.remarks:
        context.warn(remark)
    found = {"sheet": table.label, "publisher": publisher.name, "rows": f"{len(table):,}"}
    context.found.update({name: text for name, text in found.items() if text})
    return table, publisher


def select_rows(
    table: TextTable, where: Mapping[str, object] | None, context: ReadContext
) -> TextTable:
    """Keep the rows that hold the given values."""
    for name, value in (where or {}).items():
        column = table.get(name, context)
        rows = rows_with(column, value)
        if not len(rows):
            values = listed(column.text.unique().to_pylist())
            problem = f"no row has {quoted(value)}. The column holds {values}."
            raise context.error(problem, column=column.name)
        table = table.take(rows)
    return table


def rows_with(column: TextColumn, value: object) -> Ints:
    """The rows that hold a value, in any case if none has it exactly."""
    (cells, codes), wanted = column.factorize(), str(value).strip()
    fits = [cell == wanted for cell in cells]
    if not any(fits):
        fits = [cell.casefold() == wanted.casefold() for cell in cells]
    return np.flatnonzero(np.array(fits)[codes])


def refuse_overlong(table: TextTable, context: ReadContext) -> None:
    """Raise an error if a row has more fields than the header."""
    if len(lines := np.intersect1d(table.overlong, table.lines)):
        raise context.error(
            "this row has more fields than the header. Put quotation marks around any value "
            f"that holds {table.separator!r}, or complete the header.",
            lines[0],
        )


def _load(source: Source, context: ReadContext) -> bytes:
    if isinstance(source, Upload):
        return source.content
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Expected a path or a DataFrame, not {type(source).__name__}.")
    try:
        with open(os.path.expanduser(source), "rb") as file:
            size = os.fstat(file.fileno()).st_size
            _check_bytes(size, MAX_BYTES, context)
            return file.read() if size else _read_stream(file, context)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {source}: {reason}. Check the path.") from None


def _read_stream(
    stream: IO[bytes] | gzip.GzipFile, context: ReadContext, packed: int = MAX_BYTES
) -> bytes:
    parts, size = [], 0
    while part := stream.read(1 << 24):
        size += len(part)
        _check_unpacked(size, packed, context)
        parts.append(part)
    return b"".join(parts)


def _check_bytes(size: int, most: int, context: ReadContext) -> None:
    if size > (most := int(min(most, quota().bytes))):
        raise context.too_large(
            f"its content is over the limit of {most >> 20:,} MiB. Split the file."
        )


def _check_unpacked(size: int, packed: int, context: ReadContext) -> None:
    _check_bytes(size, MAX_BYTES, context)
    if size > max(_SMALL_BYTES, MAX_RATIO * packed):
        raise context.too_large(
            f"it unpacks to more than {MAX_RATIO} times its size, which is the limit. If it is a "
            "real table, give it as plain CSV."
        )


def _tables(data: bytes, context: ReadContext) -> Iterable[TextTable]:
    if data.startswith((b"PK\x03\x04", b"\x1f\x8b")):
        data = _unpack(data, context)
    if data.startswith((b"PK\x03\x04", _OLD_EXCEL)):
        _unpack(data, context, only_check=True)
        return read_workbook(data, context)
    if data.startswith(b"PAR1"):
        return [read_parquet(data, context)]
    data = to_utf8(data, context)
    if is_meter_data(data):
        return [read_nem12(data, context)]
    if wrapped := _WRAPPED_JSON.match(data):
        data = b"\n" * wrapped[0].count(b"\n") + data[wrapped.end() :].rstrip().removesuffix(b"```")
    if tree := re.match(rb'\s*(?:(<[?!A-Za-z])|\{\s*["}]|\[\s*(?:[\[{\]]|$))', data[:4000]):
        _check_bytes(len(data), MAX_TREE_BYTES, context)
        return read_markup(data, context) if tree[1] else read_json(data, context)
    return [read_delimited(data, context)]


def _unpack(data: bytes, context: ReadContext, *, only_check: bool = False) -> bytes:
    """The one file in a zip or gzip archive. A workbook, which is a zip too, is kept whole.

    ``only_check`` checks a workbook for damage and size.
    """
    if data.startswith(_OLD_EXCEL):
        return data
    try:
        if data.startswith(b"\x1f\x8b"):
            return _read_stream(gzip.GzipFile(fileobj=io.BytesIO(data)), context, len(data))
        archive = zipfile.ZipFile(io.BytesIO(data))
        _check_unpacked(sum(member.file_size for member in archive.infolist()), len(data), context)
        if only_check and (damaged := archive.testzip()):  # as where a part understates its size
            raise zipfile.BadZipFile(f"in {quoted(damaged)}")
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if only_check:
            check_sheets(archive, context)
        if only_check or {"[Content_Types].xml", "mimetype"} & set(names):
            return data
        if len(names) != 1:
            raise context.error(f"this archive holds {listed(names)}. Unpack it, and give one.")
        return _read_stream(archive.open(names[0]), context)
    except InputError:
        raise
    except _DAMAGED as error:
        raise context.error(f"it is damaged ({error}). Download or save it again.") from None
