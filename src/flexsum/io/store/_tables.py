"""Write tables as CSV or Parquet, a chunk at a time, and read such CSV files back."""

from __future__ import annotations

import csv
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from flexsum.common.errors import InputError
from flexsum.common.tables import TEXT
from flexsum.io.store._folder import writing_to
from flexsum.io.store._swap import new_draft

# A spreadsheet evaluates text that starts with one of these, unless an apostrophe comes first.
# Text that starts with an apostrophe gets another, so that reading can undo it.
_FORMULA_START = "[=+\\-@'\t\r]"
_LINES_PER_WRITE = 500_000  # bounds the memory, and keeps the text within Arrow's 32-bit offsets


def save_table(table: pd.DataFrame, path: Path, exact: bool = False) -> None:
    """Write one new CSV file, whole or not at all. Unless `exact`, noise is rounded away."""
    with writing_to(path.parent):
        if os.path.lexists(path):
            raise InputError(f"{path} already exists and is left as it is. Choose another name.")
        draft = new_draft(path.parent) / path.name
        write_csv(draft, table.columns, [table if exact else round_noise(table)])
        os.replace(draft, path)


def write_csv(path: Path, columns: Iterable[str], chunks: Iterable[pd.DataFrame]) -> int:
    """Write UTF-8 with ISO 8601 times, and return the number of lines below the header."""
    columns = list(columns)
    count = 0
    with path.open("wb") as file:
        file.write(_lines([_cells(pd.Series([name])) for name in columns]))
        for chunk in chunks:
            for first in range(0, len(chunk), _LINES_PER_WRITE):
                part = chunk.iloc[first : first + _LINES_PER_WRITE]
                file.write(_lines([_cells(part[name]) for name in columns]))
            count += len(chunk)
    return count


def json_rows(table: pd.DataFrame) -> str:
    """A JSON array with an object for each row. Times are in ISO 8601, and empty cells null."""
    times = {}
    for name in table.columns[[dtype.kind == "M" for dtype in table.dtypes]]:
        codes, values = pd.factorize(table[name])
        times[name] = np.array([*_iso(values).to_pylist(), None], object)[codes]
    return table.assign(**times).to_json(orient="records", double_precision=15)


def write_parquet(path: Path, schema: pa.Schema, chunks: Iterable[pd.DataFrame]) -> int:
    import pyarrow.parquet as pq

    count = 0
    with pq.ParquetWriter(path, schema) as writer:
        for chunk in chunks:
            arrays = [pa.array(chunk[field.name]).cast(field.type) for field in schema]
            writer.write_table(pa.table(arrays, schema=schema))
            count += len(chunk)
    return count


def round_noise(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """Round away the noise of arithmetic: keep 12 digits of each column's largest value."""
    rounded = {}
    for name in columns or table.select_dtypes("float").columns:
        values = table[name].to_numpy(float)
        largest = np.abs(values[np.isfinite(values)]).max(initial=0.0)
        digits = 12 - math.ceil(math.log10(largest)) if largest > 1e-100 else 112
        rounded[name] = np.round(values, digits) + 0.0
    return table.assign(**rounded)


def column_kinds(table: pd.DataFrame) -> dict[str, str]:
    """What `read_csv` needs to know to give each column its type again."""
    kinds = {"f": "number", "i": "number", "u": "number", "M": "time"}
    return {str(name): kinds.get(dtype.kind, "text") for name, dtype in table.dtypes.items()}


def read_csv(path: Path, kinds: Mapping[str, str]) -> pd.DataFrame:
    """Read what `write_csv` wrote. Times come back in UTC, and unknown columns as text."""
    import pyarrow.csv as arrow

    with path.open(encoding="utf-8-sig", newline="") as file:
        names = next(csv.reader([file.readline()]), [])
    if missing := [name for name in kinds if name not in names]:
        raise ValueError(f"it has no column {missing[0]!r}")
    types = {"text": pa.string(), "number": pa.float64(), "time": pa.timestamp("us", "UTC")}
    options = arrow.ConvertOptions(
        column_types={name: types[kinds.get(name, "text")] for name in names},
        null_values=[""],
        strings_can_be_null=True,
    )
    parsing = arrow.ParseOptions(newlines_in_values=True)
    table = arrow.read_csv(path, parse_options=parsing, convert_options=options).to_pandas(
        types_mapper={pa.string(): TEXT}.get
    )
    for name in table.columns[table.dtypes == TEXT]:
        if table[name].str.startswith("'").any():
            table[name] = table[name].str.replace(f"^'({_FORMULA_START})", r"\1", regex=True)
    return table


def _lines(cells: list[pa.Array]) -> pa.Buffer:
    """Columns of text as the bytes of CSV lines."""
    cells = [pc.fill_null(column, "") for column in cells]
    lines = pc.binary_join_element_wise(pc.binary_join_element_wise(*cells, ","), "", "\n")
    _, offsets, text = lines.buffers()
    return text[: np.frombuffer(offsets, np.int32)[len(lines)]]


def _cells(column: pd.Series) -> pa.Array:
    """A column as the text of CSV cells. Each distinct name or time is formatted once."""
    if column.dtype.kind in "fiu":
        return _contiguous(pa.array(column, from_pandas=True)).cast(pa.string())
    codes, values = pd.factorize(column)
    distinct = _iso(values) if column.dtype.kind == "M" else _quoted(values)
    return distinct.take(pa.array(codes, mask=codes < 0))


def _contiguous(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _quoted(values: pd.Index) -> pa.Array:
    """Text as CSV cells that no spreadsheet evaluates or splits."""
    text = _contiguous(pa.array(values.astype(TEXT))).cast(pa.string())
    text = pc.replace_substring_regex(text, f"^({_FORMULA_START})", r"'\1")
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    # Semicolons and tabs too: a spreadsheet set up for them would start a new cell there.
    return pc.if_else(pc.match_substring_regex(text, '[",;\t\r\n]|^ | $'), quoted, text)


def _iso(times: pd.DatetimeIndex) -> pa.Array:
    """ISO 8601 with offsets, formatted by Arrow in bulk."""
    wall = times.tz_localize(None).to_numpy()
    minutes = (wall - times.tz_convert(None).to_numpy()) // np.timedelta64(1, "m")
    codes, offsets = pd.factorize(minutes)
    suffixes = [f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in offsets]
    whole = (wall == wall.astype("datetime64[s]")).all()
    clock = pa.array(wall.astype("datetime64[s]" if whole else "datetime64[us]")).cast(pa.string())
    suffix = pa.array(suffixes, pa.string()).take(codes)
    return pc.binary_join_element_wise(pc.replace_substring(clock, " ", "T"), suffix, "")
