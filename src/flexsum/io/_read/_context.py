"""The state of one read: the user's options, what was understood, and how to word a message."""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path
from typing import Any

from flexsum.common.errors import InputError
from flexsum.io._read._zones import as_zone

_SHARED_FLAGS = {"tz", "fill", "dates", "decimal", "encoding", "kind"}
_FLEET_FLAGS = {"columns": "--column", "units": "--unit", "source_tz": "--fleet-tz"}
_SHORT_NAMES = {"source_tz": "tz", "time_column": "time"}
_CHOICES = {
    "dates": ("day-first", "month-first", "swapped"),
    "decimal": ("point", "comma"),
    "fill": ("previous", "linear", "zero"),
    "stamps": ("start", "end"),
    "role": ("fleet", "limits", "price", "export", "profile"),
}


class Frozen(tuple):
    """A tuple that pandas need not copy each time it hands ``attrs`` on."""

    def __deepcopy__(self, memo: Any) -> Frozen:
        return self


@dataclass
class Context:
    """Options going in; warnings and findings coming out."""

    name: str
    role: str
    tz: tzinfo | None = None
    source_tz: tzinfo | None = None
    where: Mapping[str, Any] | None = None
    sheet: str | None = None
    dates: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    fill: str | None = None
    span: Sequence[Any] | None = None
    stamps: str | None = None
    time_column: str | None = None

    place: str = "line"
    title_zone: tzinfo | None = None
    zone_assumed: bool = False
    warnings: list[str] = field(default_factory=list)
    found: dict[str, str] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, source: Any, role: str, **options: Any) -> Context:
        """Check the options for reading ``source``."""
        name = Path(source).name or str(source) if isinstance(source, str | Path) else "table"
        context = cls(name, role, **options)
        context.tz, context.source_tz = as_zone(context.tz), as_zone(context.source_tz)
        for keyword, choices in _CHOICES.items():
            value = getattr(context, keyword)
            if value is not None and value not in choices:
                raise InputError(f"{keyword} cannot be {value!r}. Use {listed(choices, 'or')}.")
        if context.where is not None and not isinstance(context.where, Mapping):
            raise InputError("where must be a dict from column name to value.")
        return context

    def at(self, line: int | None = None, column: str | None = None) -> str:
        """Name a file, and a cell in it."""
        row = "" if line is None else f", {self.place} {line}"
        return self.name + row + ("" if column is None else f", column {shown(column)}")

    def error(self, text: str, line: int | None = None, column: str | None = None) -> InputError:
        return InputError(f"{self.at(line, column)}: {text}")

    def warn(self, text: str) -> None:
        message = f"{self.name}: {text}"
        if message not in self.warnings:
            self.warnings.append(message)

    def rows(self, lines: Any) -> str:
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


def shown(value: Any) -> str:
    """Quote a user's text, cut to a length that suits a message."""
    text = str(value)
    return repr(text if len(text) <= 70 else text[:67] + "...")


def listed(values: Iterable[Any], word: str = "and", *, quote: bool = True, most: int = 30) -> str:
    """Join values as a sentence would."""
    values = list(values)
    parts = [shown(value) if quote else str(value) for value in values[:most]]
    if len(values) > most:
        parts.append(f"{len(values) - most:,} more")
    return f"{', '.join(parts[:-1])} {word} {parts[-1]}" if len(parts) > 1 else "".join(parts)
