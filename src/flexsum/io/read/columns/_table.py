"""Tables of text: the one form to which every file format is converted."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flexsum.common.arrays import Ints, Mask
from flexsum.common.quota import quota
from flexsum.io.read._context import ReadContext, listed, quoted
from flexsum.io.read.columns._units import key_of, split_unit

MAX_COLUMNS = 20_000
MAX_CELLS = 500_000_000
_SAMPLE = 200  # cells by which the type of a column is judged
_NULLS = r" - -- – — NA N/A #N/A n/e n.a. NaN NaT null none <NA> \N #NV k.A."
NULL_WORDS = frozenset(
    spell(word) for word in _NULLS.split(" ") for spell in (str, str.lower, str.upper, str.title)
)
# What a spreadsheet shows for a failed formula, in several languages.
CELL_ERROR = re.compile(r"#(?:N/[ADB]|NV|I/T|SAKNAS!|[A-Z¡¿][^\s!?]*[!?])|#{3,}|Err:\d{3}")
# What meters and sensors write for a reading that they do not have.
NO_READING = re.compile(
    rf"(?i:unavailable|unknown|undef(?:ined)?|missing|offline|invalid|no ?data|nil|not available)"
    rf"|{CELL_ERROR.pattern}"
)
_NULL_WORDS = pa.array(sorted(NULL_WORDS))


@dataclass(frozen=True, eq=False)
class TextColumn:
    """A header and its cells, as text. An empty cell is ``""``, never null."""

    name: str
    raw: pa.Array
    zone: tzinfo | None = None  # of a typed column of instants

    @cached_property
    def text(self) -> pa.Array:
        return pc.utf8_trim_whitespace(self.raw)

    @cached_property
    def blank(self) -> Mask:
        """Where a cell is empty, or holds a word for a missing value such as ``NA``."""
        return mask(pc.is_in(self.text, value_set=_NULL_WORDS))

    @cached_property
    def empty(self) -> Mask:
        """Where a cell holds nothing at all."""
        return pc.binary_length(self.text).to_numpy() == 0

    @cached_property
    def failed(self) -> Mask:
        """Where a cell holds a spreadsheet's error, such as ``#N/A``."""
        return self.fullmatch(CELL_ERROR) if self.contains(b"#", b"Err:") else self.empty & False

    def contains(self, *parts: bytes) -> bool:
        """Whether any of these may occur in a cell: a quick test before a slow pattern."""
        data = (self.text.buffers()[2] or pa.py_buffer(b"")).to_pybytes()
        return any(part in data for part in parts)

    def fullmatch(self, form: re.Pattern[str]) -> Mask:
        """Where a cell matches a pattern, which must be one that Arrow's RE2 reads too."""
        return mask(pc.match_substring_regex(self.text, f"^(?:{form.pattern})$"))

    @cached_property
    def sample(self) -> list[str]:
        """Some cells that are not blank, from the whole length of the column."""
        spread = self.raw.take(_spread(len(self.raw))).to_pylist()
        cells = [cell for cell in map(str.strip, spread) if cell not in NULL_WORDS]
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

    def factorize(self) -> tuple[list[str], Ints]:
        """The distinct cells, and for each row the position of its cell among them."""
        encoded = self.text.dictionary_encode()
        return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


@dataclass(frozen=True, eq=False)
class TextTable:
    """Columns of text, with the line on which each row began and the ``title`` above them."""

    columns: list[TextColumn]
    lines: Ints
    title: str = ""
    footer: str = ""  # the text of the rows below the table
    label: str = ""  # the sheet, or the path of a JSON list
    separator: str = ""
    gridded: bool = False  # from a sheet, where a number may be text in any spelling
    headed: bool = True
    melted: bool = False  # made from a wide layout: the last column holds all values
    overlong: Ints = field(default_factory=lambda: np.empty(0, int))  # lines
    remarks: tuple[str, ...] = ()  # warnings, for when this table is the one that is read

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def take(self, rows: Ints) -> TextTable:
        columns = [replace(column, raw=column.raw.take(rows)) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows])

    def matching(self, name: object) -> list[TextColumn]:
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

    def get(self, name: object, context: ReadContext) -> TextColumn:
        """The one column that the user named."""
        found = self.matching(name)
        if len(found) == 1:
            return found[0]
        if found:
            names = listed([column.name for column in found], "or")
            raise context.error(f"{quoted(name)} could be {names}. Give the whole, unique header.")
        raise context.error(f"there is no column {quoted(name)}. It has {listed(self.names)}.")

    def refuse(self, rows: Mask, column: TextColumn, problem: str, context: ReadContext) -> None:
        """If any of ``rows`` is set, raise an error that names and quotes the first such cell."""
        if rows.any():
            row = int(np.argmax(rows))
            problem = f"{quoted(column.cell(row))} {problem}"
            raise context.error(problem, self.lines[row], column.name)


def mask(flags: pa.Array) -> Mask:
    """Arrow booleans as a NumPy mask."""
    return flags.to_numpy(zero_copy_only=False)


def _spread(size: int) -> Ints:
    """Up to ``_SAMPLE`` row numbers, spread over ``size`` rows."""
    if size <= _SAMPLE:
        return np.arange(size)
    # Steps of the golden ratio do not fall into the rhythm of days or of interleaved series.
    return np.sort((np.arange(_SAMPLE) * 0.6180339887498949 % 1 * size).astype(int))


def tidy_header(text: object) -> str:
    return " ".join(unicodedata.normalize("NFC", str(text)).replace("\ufeff", "").split())


def as_text(value: object) -> str:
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


def named(names: Sequence[object], arrays: Sequence[pa.Array]) -> list[TextColumn]:
    """Columns under tidy headers. One without a header is called after its position."""
    headers = text_array(map(tidy_header, names)).to_pylist()
    pairs = enumerate(zip(headers, arrays, strict=True), 1)
    return [TextColumn(name or f"column {number}", array) for number, (name, array) in pairs]


def check_size(rows: int, columns: int, context: ReadContext, most: int = MAX_CELLS) -> None:
    most = int(min(most, quota().cells))
    if columns > MAX_COLUMNS or rows * columns > most:
        raise context.too_large(
            f"a table of {rows:,} rows and {columns:,} columns is over the limit of "
            f"{MAX_COLUMNS:,} columns and {most:,} cells. Split the file."
        )
