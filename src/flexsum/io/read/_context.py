"""The state of one read: the user's options, what was understood, and how to word a message."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo

import pandas as pd

from flexsum.common.arrays import Ints
from flexsum.common.errors import InputError, TooLarge


@dataclass(frozen=True)
class Upload:
    """A file that is held in memory. Its name is only for messages."""

    name: str
    content: bytes


Source = str | os.PathLike[str] | pd.DataFrame | pd.Series | Upload
Zone = str | tzinfo | None
Span = Sequence[str | datetime | None]

# The readers' keywords that a ReadContext carries.
_OF_ALL = ("tz", "source_tz", "where", "sheet", "dates", "decimal", "encoding")
SERIES_OPTIONS = ("fill", "span", "stamps", "time_column")
OPTIONS = _OF_ALL + SERIES_OPTIONS
_SHARED_FLAGS = {"tz", "fill", "dates", "decimal", "encoding", "kind"}
_FLEET_FLAGS = {"columns": "--column", "units": "--unit", "source_tz": "--fleet-tz"}
_SHORT_NAMES = {"source_tz": "tz", "time_column": "time"}


class SharedTuple(tuple):
    """A tuple that is shared, not copied, when pandas deep-copies ``attrs`` in each operation."""

    def __deepcopy__(self, memo: object) -> SharedTuple:
        return self


@dataclass
class ReadContext:
    """One read of one source: the user's options, and what the readers find on the way.

    The options are the readers' keywords of the same names.

    Attributes:
        name: The source, as messages call it.
        role: What is read. It decides which command-line flags the messages name.
        place: What a row is called in this format: line, row, record or point.
        title_zone: The zone that the file states outside its table.
        unclear_zone: A line outside the table that states a zone which is not understood.
        zone_assumed: Whether times without a zone were read as UTC.
        unitless: The headers of the profiles whose unit is assumed, as an ordered set.
        repeats: The last day is to be repeated, if a plan needs more.
        found: Facts for `inspect` to show, such as the format and the step.
        columns: For `inspect`: the header and unit that each field was read from.
    """

    name: str
    role: str
    tz: tzinfo | None = None
    source_tz: tzinfo | None = None
    where: Mapping[str, object] | None = None
    sheet: str | None = None
    open_stays: bool = False
    dates: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    fill: str | None = None
    span: Span | None = None
    stamps: str | None = None
    time_column: str | None = None

    place: str = "line"
    title_zone: tzinfo | None = None
    unclear_zone: str = ""
    zone_assumed: bool = False
    repeats: bool = False
    warnings: list[str] = field(default_factory=list)
    unitless: dict[str, None] = field(default_factory=dict)
    found: dict[str, str] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)

    def at(self, line: int | None = None, column: str | None = None) -> str:
        """Name a file, and a cell in it."""
        row = "" if line is None else f", {self.place} {line}"
        return self.name + row + ("" if column is None else f", column {quoted(column)}")

    def error(self, text: str, line: int | None = None, column: str | None = None) -> InputError:
        return InputError(f"{self.at(line, column)}: {text}")

    def too_large(self, text: str) -> TooLarge:
        return TooLarge(f"{self.name}: {text}")

    def warn(self, text: str) -> None:
        message = f"{self.name}: {text}"
        if message not in self.warnings:
            self.warnings.append(message)

    def attrs(self) -> dict[str, object]:
        """What every reader's result carries in its ``attrs``."""
        return {"warnings": SharedTuple(self.warnings), "zone_assumed": self.zone_assumed}

    def rows(self, lines: Sequence[int] | Ints) -> str:
        """Name the first few of some lines."""
        return f"{self.place}{'s' * (len(lines) != 1)} {listed(lines, quote=False, most=5)}"

    def flag(self, keyword: str) -> str:
        """The command-line flag for a reader's keyword."""
        if keyword in _SHARED_FLAGS:
            return f"--{keyword}"
        if self.role in ("fleet", "limits"):
            return _FLEET_FLAGS.get(keyword, f"--{keyword}")
        prefix = "profile" if self.role == "profile" else "price"
        if self.role == "export" and keyword in ("column", "where", "unit"):
            prefix = "export-price"
        return f"--{prefix}-{_SHORT_NAMES.get(keyword, keyword)}"

    def option(self, keyword: str, value: str | dict[str, str]) -> str:
        """An option to add, as typed on the command line and in Python."""
        words = [f"{k}={v}" for k, v in value.items()] if isinstance(value, dict) else [value]
        typed = " ".join(f"{self.flag(keyword)} {shlex.quote(word)}" for word in words)
        return f"{typed} (in Python, {keyword}={value!r})"


def quoted(value: object) -> str:
    """Quote a user's text, cut to a length that suits a message."""
    text = str(value)
    return repr(text if len(text) <= 70 else text[:67] + "...")


def listed(
    values: Iterable[object], word: str = "and", *, quote: bool = True, most: int = 30
) -> str:
    """Join values as a sentence would."""
    values = list(values)
    parts = [quoted(value) if quote else str(value) for value in values[:most]]
    if len(values) > most:
        parts.append(f"{len(values) - most:,} more")
    return f"{', '.join(parts[:-1])} {word} {parts[-1]}" if len(parts) > 1 else "".join(parts)
