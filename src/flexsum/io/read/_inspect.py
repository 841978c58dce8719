"""A report of how a file is read: its kind, columns, units, zone and problems."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import pandas as pd

from flexsum.common.errors import InputError, TooLarge
from flexsum.io.read._context import (
    OPTIONS,
    SERIES_OPTIONS,
    ReadContext,
    Source,
    Upload,
    Zone,
    listed,
    quoted,
)
from flexsum.io.read._fields import rank_of
from flexsum.io.read._fleet import fleet_from, looks_like_fleet
from flexsum.io.read._limits import limits_from, looks_like_limits
from flexsum.io.read.columns import TextColumn, TextTable, publisher_of
from flexsum.io.read.columns import vocabulary as vocab
from flexsum.io.read.formats import read_context, tables_in
from flexsum.io.read.series import is_price, looks_like_series, prices_from, profiles_from
from flexsum.io.read.times import time_kind

_ROLES = {"fleet": "fleet", "prices": "price", "profiles": "profile", "limits": "limits"}
_OWN = {"fleet": ("columns", "units"), "prices": ("column", "unit"), "profiles": ("unit",)}
_EFFECTS = {
    "columns": ("FIELD=NAME", "read a field from another column"),
    "units": ("FIELD=UNIT", "give a field's unit"),
    "column": ("NAME", "read another column"),
    "unit": ("UNIT", "give the unit"),
    "where": ("COLUMN=VALUE", "keep only some rows"),
    "tz": ("ZONE", "the zone of times without one, and of the output"),
    "source_tz": ("ZONE", "the zone of this file alone"),
    "dates": ("day-first|month-first", "settle dates such as 01/02/2026"),
    "decimal": ("point|comma", "settle numbers such as 1.234"),
    "time_column": ("NAME", "take the time from another column"),
    "stamps": ("start|end", "which end of its step a time marks"),
    "fill": ("previous|linear|zero", "fill gaps"),
    "kind": ("fleet|prices|profiles|limits", "read the file as something else"),
}
_SHOWN_ROWS = 10


@dataclass(frozen=True)
class Inspection:
    """How a file is read. ``str()`` gives it as text, and `to_dict` as plain data.

    Attributes:
        source: The file's name.
        kind: What it was read as, or None if it could not be opened.
        facts: Its format, zone, span, step and totals, in words.
        columns: For each field or series, the header that it comes from, and the unit.
        unused: The headers that are not read.
        skipped: The line and the reason of each row that is left out.
        warnings: What to check.
        options: Command-line options that would change the reading, with their effect.
        error: Why the file cannot be read, or None.
        headers: Those of all its columns.
    """

    source: str
    kind: str | None
    facts: Mapping[str, str]
    columns: Mapping[str, str]
    unused: tuple[str, ...]
    skipped: tuple[tuple[int, str], ...]
    warnings: tuple[str, ...]
    options: Mapping[str, str]
    error: str | None
    headers: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether the file can be read with the options that were given."""
        return self.error is None

    def to_dict(self) -> dict[str, Any]:
        """The report as JSON-ready data, with a format number."""
        return {
            "format": 1,
            "source": self.source,
            "kind": self.kind,
            "facts": dict(self.facts),
            "columns": dict(self.columns),
            "unused": list(self.unused),
            "skipped": [{"line": line, "reason": reason} for line, reason in self.skipped],
            "warnings": list(self.warnings),
            "options": dict(self.options),
            "error": self.error,
        }

    def __str__(self) -> str:
        unused = {"not used": listed(self.unused)} if self.unused else {}
        skipped = {f"line {line}": reason for line, reason in self.skipped[:_SHOWN_ROWS]}
        if len(self.skipped) > _SHOWN_ROWS:
            skipped["and"] = f"{len(self.skipped) - _SHOWN_ROWS:,} more"
        sections = {
            f"{self.source}: {self.kind or 'not understood'}": _aligned(self.facts),
            "Columns": _aligned({**self.columns, **unused}),
            "Skipped": _aligned(skipped),
            "Warnings": [f"- {text.removeprefix(self.source + ': ')}" for text in self.warnings],
            "Options that change the reading": _aligned(self.options),
            "Cannot be read": [self.error] if self.error else [],
        }
        return "\n\n".join(
            f"{title}\n" + textwrap.indent("\n".join(lines), "  ")
            for title, lines in sections.items()
            if lines
        )


def _aligned(pairs: Mapping[str, str]) -> list[str]:
    width = max(map(len, pairs), default=0)
    return [f"{name:{width}}  {text}" for name, text in pairs.items()]


def inspect(
    path: Source, tz: Zone = None, *, kind: str | None = None, **options: Any
) -> Inspection:
    """Report how a file is read: its columns, units, zone, span, step and problems.

    Args:
        path: Any file or DataFrame that one of the readers takes.
        tz: The zone of times written without one, and of the result, such as ``"Europe/Oslo"``.
        kind: ``"fleet"``, ``"prices"``, ``"profiles"`` or ``"limits"``. By default it is detected.
        **options: Keywords of `read_fleet`, `read_prices` or `read_profiles`.

    Returns:
        The report. A fault in the file does not raise: ``error`` holds it, beside all that was
        understood up to there.

    Raises:
        InputError: ``kind``, ``tz`` or an option is not valid.

    Example:
        >>> inspect(pd.DataFrame({"group": ["A"], "import_kw": [50]})).kind
        'limits'
    """
    known = {*OPTIONS, *(name for names in _OWN.values() for name in names)}
    if unknown := sorted(set(options) - known):
        raise InputError(f"inspect has no option {listed(unknown, 'or')}.")
    if kind is not None and kind not in _ROLES:
        raise InputError(f"kind cannot be {kind!r}. Use {listed(_ROLES, 'or')}.")
    context = read_context(path, _ROLES[kind or "fleet"], options | {"tz": tz})
    tables: list[TextTable] = []
    skipped: tuple[dict[str, Any], ...] = ()
    error = None
    try:
        tables = tables_in(path, context)
        kind = kind or _kind_of(tables, options)
        if kind == "limits" and context.role != kind:  # limits are opened more strictly
            context.role = kind
            tables = tables_in(path, context)
        context.role = _ROLES[kind]
        own = {name: options.get(name) for name in _OWN.get(kind, ())}
        result = _READERS[kind](tables, context, **own)
        skipped = result.attrs.get("skipped", ())
        context.found |= _summary(result, kind)
    except InputError as fault:
        if isinstance(fault, TooLarge) and isinstance(path, Upload):
            raise
        error = str(fault)
    table = next((t for t in tables if t.label == context.found.get("sheet", t.label)), None)
    used = " ".join(context.columns.values())
    return Inspection(
        context.name,
        kind,
        MappingProxyType(context.found),
        MappingProxyType(context.columns),
        tuple(name for name in (table.names if table else ()) if quoted(name) not in used),
        tuple((row["line"], row["reason"]) for row in skipped),
        tuple(context.warnings),
        MappingProxyType(_options(kind, context)),
        error,
        tuple(table.names if table else ()),
    )


_READERS: dict[str, Callable[..., pd.DataFrame | pd.Series]] = {
    "fleet": fleet_from,
    "prices": prices_from,
    "profiles": profiles_from,
    "limits": limits_from,
}


def _kind_of(tables: list[TextTable], options: Mapping[str, object]) -> str:
    """Guess whether a source holds a fleet, prices, profiles or limits."""
    if options.get("columns") or options.get("units"):
        return "fleet"
    if options.get("column") or "/" in str(options.get("unit")):
        return "prices"
    for table in tables:
        names = {name.lower() for name in table.names}
        limited = looks_like_limits(table) and names & {"parent", "import_kw", "export_kw"}
        if limited and ("group" in names or not looks_like_series(table)):
            return "limits"
        # One record may be a stay, but also the totals that stand around a series.
        around = len(table) == 1 and not publisher_of(table).name
        around = around and any(len(other) > 2 and looks_like_series(other) for other in tables)
        if looks_like_fleet(table) and not _has_regular_steps(table) and not around:
            return "fleet"
    table = max(tables, key=len)
    stamps = [column for column in table.columns if time_kind(column) == "stamp"]
    sessions = any(rank_of(column, "id", vocab.FIELDS["id"]) in (0, 1) for column in table.columns)
    if sessions or (
        len(stamps) == 2 and not _has_regular_steps(table) and not _is_on_grid(stamps[0])
    ):
        return "fleet"
    priced = bool(publisher_of(table).unit) or any(map(is_price, table.columns))
    if not priced and not looks_like_series(table):
        return "fleet"
    stated = [cell for column in table.matching("unit") for cell in column.sample[:1]]
    priced = priced or any("/" in text and "wh" in text.lower() for text in [*stated, table.title])
    priced = priced or any(vocab.CURRENCY.fullmatch(column.key) for column in table.columns)
    return "prices" if priced and "power_kw" not in table.names else "profiles"


def _has_regular_steps(table: TextTable) -> bool:
    """Whether the first rows are back to back or equally short, as steps are and stays are not."""
    times = [c.text[:20].to_pylist() for c in table.columns if time_kind(c) in ("stamp", "clock")]
    if len(table) < 3 or len(times) < 2:
        return False
    lengths = {
        (_minute(end) - _minute(start)) % 1440 for start, end in zip(*times[:2], strict=True)
    }
    return times[0][1:] == times[1][:-1] or (len(lengths) == 1 and 0 < lengths.pop() <= 60)


def _is_on_grid(column: TextColumn) -> bool:
    return len(column.sample) > 2 and all(_minute(cell) % 5 == 0 for cell in column.sample)


def _minute(cell: str) -> int:
    clock = re.search(r"(\d\d?):(\d\d)", cell)
    return 60 * int(clock[1]) + int(clock[2]) if clock else 0


def _summary(result: pd.DataFrame | pd.Series, kind: str) -> dict[str, str]:
    def span(first: pd.Timestamp, last: pd.Timestamp) -> dict[str, str]:
        if pd.isna(first) or pd.isna(last):
            return {}
        return {"span": f"{first.isoformat(' ', 'minutes')} to {last.isoformat(' ', 'minutes')}"}

    if kind == "limits":
        return {"groups": f"{result['group'].nunique():,}"}
    if kind == "fleet":
        counts = result["kind"].value_counts()
        facts = {"devices": ", ".join(f"{count:,} {name}" for name, count in counts.items())}
        facts |= span(result["arrival"].min(), result["departure"].max())
        if "energy_kwh" in result:
            facts["energy"] = f"{result['energy_kwh'].sum():,.1f} kWh"
        if "group" in result:
            facts["groups"] = f"{result['group'].nunique():,}"
        if unrated := int((result["max_kw"].isna() & (result["kind"] == "ev")).sum()):
            facts["power"] = f"not given for {unrated:,} cars; add --max-power KW"
        return facts
    facts = {"steps": f"{len(result):,}"} | span(result.index[0], result.attrs["end"])
    if kind == "prices":
        facts["prices"] = (
            f"{result.min():.5g} to {result.max():.5g}, mean {result.mean():.5g} "
            f"{result.attrs['currency'] or ''} per kWh"
        ).replace("  ", " ")
    return facts


def _options(kind: str | None, context: ReadContext) -> dict[str, str]:
    if kind is None:
        return {}
    names = [*_OWN.get(kind, ()), "tz", "dates", "decimal", "kind"]
    names += ["where", "source_tz"] * (kind != "limits")
    names += SERIES_OPTIONS * (kind in ("prices", "profiles"))
    effects = ((name, *_EFFECTS[name]) for name in _EFFECTS if name in names)
    return {f"{context.flag(name)} {value}": effect for name, value, effect in effects}
