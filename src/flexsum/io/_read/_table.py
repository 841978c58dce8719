"""The one form that every container is brought to: named columns of trimmed text."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flexsum.io._read._context import Context, listed, shown
from flexsum.io._read._names import key_of, split_unit

MAX_COLUMNS = 20_000
MAX_CELLS = 500_000_000
_SAMPLE = 200
_WORDS_FOR_NOTHING = r" - -- – — NA N/A #N/A n/e n.a. NaN NaT null none <NA> \N #NV k.A."
NOTHING = frozenset(
    spell(word)
    for word in _WORDS_FOR_NOTHING.split(" ")
    for spell in (str, str.lower, str.upper, str.title)
)
_NOTHING = pa.array(sorted(NOTHING))


@dataclass(frozen=True, eq=False)
class Column:
    """A header and its cells. An empty cell is ``""``, never null."""

    name: str
    raw: pa.Array
    zone: tzinfo | None = None  # of a typed column of instants

    @cached_property
    def text(self) -> pa.Array:
        return pc.utf8_trim_whitespace(self.raw)

    @cached_property
    def blank(self) -> np.ndarray:
        """Where a cell is empty, or holds a word for nothing such as ``NA``."""
        return mask(pc.is_in(self.text, value_set=_NOTHING))

    @cached_property
    def sample(self) -> list[str]:
        """Some cells that are not blank, from the whole length of the column."""
        spread = self.raw.take(_spread(len(self.raw))).to_pylist()
        cells = [cell for cell in map(str.strip, spread) if cell not in NOTHING]
        if cells or len(self.raw) <= _SAMPLE:
            return cells
        filled = np.flatnonzero(~self.blank)
        return self.text.take(filled[_spread(len(filled))]).to_pylist()

    @cached_property
    def key(self) -> str:
        """The header without its unit, in a form that ignores case, accents and spacing."""
        return key_of(split_unit(self.name)[0])

    def cell(self, row: int) -> str:
        return self.text[int(row)].as_py()


@dataclass(frozen=True, eq=False)
class Table:
    """Columns, the line on which each row began, and what stood around them."""

    columns: list[Column]
    lines: np.ndarray
    title: str = ""
    label: str = ""  # the sheet, or the path of a JSON list
    separator: str = ""
    gridded: bool = False  # from a sheet, where a number may be text in any spelling
    headed: bool = True
    melted: bool = False  # made from a wide layout: the last column holds all values
    overlong: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # lines
    remarks: tuple[str, ...] = ()  # warnings, for when this table is the one that is read

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def take(self, rows: np.ndarray) -> Table:
        columns = [replace(column, raw=column.raw.take(rows)) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows])

    def matching(self, name: Any) -> list[Column]:
        """The columns that a user may mean by a name: those that fit it most strictly."""
        name = str(name)
        key = key_of(name)
        for fits in (
            lambda column: column.name == name.strip(),
            lambda column: key and key_of(column.name) == key,
            lambda column: key and column.key == key,
            lambda column: key and key_of(column.name.rpartition(".")[2]) == key,
            lambda column: key and key_of(re.split(r"[(\[]", column.name)[0]) == key,
        ):
            if found := [column for column in self.columns if fits(column)]:
                return found
        return []

    def get(self, name: Any, context: Context) -> Column:
        """The one column that the user named."""
        found = self.matching(name)
        if len(found) == 1:
            return found[0]
        if found:
            names = listed([column.name for column in found], "or")
            raise context.error(f"{shown(name)} could be {names}. Give the whole, unique header.")
        raise context.error(f"there is no column {shown(name)}. It has {listed(self.names)}.")


def mask(flags: pa.Array) -> np.ndarray:
    return flags.to_numpy(zero_copy_only=False)


def _spread(size: int) -> np.ndarray:
    if size <= _SAMPLE:
        return np.arange(size)
    # Steps of the golden ratio do not fall into the rhythm of days or of interleaved series.
    return np.sort((np.arange(_SAMPLE) * 0.6180339887498949 % 1 * size).astype(int))


def tidy_header(text: Any) -> str:
    return " ".join(unicodedata.normalize("NFC", str(text)).replace("\ufeff", "").split())


def as_text(value: Any) -> str:
    """Write a typed cell so that the parsers read it back exactly."""
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 1e18:
            return str(int(value))
        text = repr(float(value)) if value == value else ""
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # not a thousand
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds())), 60)
        return f"{'-' * (value < timedelta(0))}{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value)


def text_array(cells: Iterable[str]) -> pa.Array:
    cells = list(cells)
    try:
        return pa.array(cells, pa.large_string())
    except UnicodeEncodeError:  # half of a surrogate pair, which JSON can spell
        return pa.array([c.encode(errors="replace").decode() for c in cells], pa.large_string())


def named(names: Sequence[Any], arrays: Sequence[pa.Array]) -> list[Column]:
    """Columns under tidy headers. One without a header is called after its position."""
    headers = text_array(map(tidy_header, names)).to_pylist()
    pairs = enumerate(zip(headers, arrays, strict=True), 1)
    return [Column(name or f"column {number}", array) for number, (name, array) in pairs]


def check_size(rows: int, columns: int, context: Context, most: int = MAX_CELLS) -> None:
    if columns > MAX_COLUMNS or rows * columns > most:
        raise context.error(
            f"a table of {rows:,} rows and {columns:,} columns is over the limit of "
            f"{MAX_COLUMNS:,} columns and {most:,} cells. Split the file."
        )
