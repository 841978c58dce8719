"""An account of how a file is understood, for when a result is in doubt."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import pandas as pd

from flexsum.common.errors import InputError
from flexsum.io._read import _vocabulary as words
from flexsum.io._read._context import Context, listed, shown
from flexsum.io._read._fields import rank_of
from flexsum.io._read._fleet import fleet_from, looks_like_fleet
from flexsum.io._read._limits import limits_from, looks_like_limits
from flexsum.io._read._open import tables_in
from flexsum.io._read._prices import is_price, prices_from
from flexsum.io._read._profiles import profiles_from
from flexsum.io._read._publishers import publisher_of
from flexsum.io._read._series import looks_like_series
from flexsum.io._read._stamps import time_kind
from flexsum.io._read._table import Column, Table

_ROLES = {"fleet": "fleet", "prices": "price", "profiles": "profile", "limits": "limits"}
_COMMON = ("where", "source_tz", "sheet", "dates", "decimal", "encoding")
_OF_SERIES = ("fill", "span", "time_column", "stamps")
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
    """How a file is understood. ``str()`` gives it as text, and `to_dict` as plain data."""

    source: str
    kind: str | None
    facts: Mapping[str, str]
    columns: Mapping[str, str]
    unused: tuple[str, ...]
    skipped: tuple[tuple[int, str], ...]
    warnings: tuple[str, ...]
    options: Mapping[str, str]
    error: str | None

    @property
    def ok(self) -> bool:
        """Whether the file can be read with the options that were given."""
        return self.error is None

    def to_dict(self) -> dict[str, Any]:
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


def inspect(path: Any, tz: Any = None, *, kind: str | None = None, **options: Any) -> Inspection:
    """Say how a file is understood: its columns, units, zone, span, step and problems.

    ``kind`` is ``"fleet"``, ``"prices"``, ``"profiles"`` or ``"limits"``, and is found out if not
    given. ``options`` are keywords of the readers. A fault in the file does not raise: the
    result's ``error`` holds it, beside all that was understood up to there.
    """
    known = {*_COMMON, *_OF_SERIES, *(name for names in _OWN.values() for name in names)}
    if unknown := sorted(set(options) - known):
        raise InputError(f"inspect has no option {listed(unknown, 'or')}.")
    if kind is not None and kind not in _ROLES:
        raise InputError(f"kind cannot be {kind!r}. Use {listed(_ROLES, 'or')}.")
    shared = {name: options.get(name) for name in _COMMON + _OF_SERIES}
    context = Context.of(path, _ROLES[kind or "fleet"], tz=tz, **shared)
    tables: list[Table] = []
    skipped: tuple[dict[str, Any], ...] = ()
    error = None
    try:
        tables = tables_in(path, context)
        kind = kind or _kind_of(tables, options)
        context.role = _ROLES[kind]
        own = {name: options.get(name) for name in _OWN.get(kind, ())}
        result = _READERS[kind](tables, context, **own)
        skipped = result.attrs.get("skipped", ())
        context.found |= _summary(result, kind)
    except InputError as fault:
        error = str(fault)
    table = next((t for t in tables if t.label == context.found.get("sheet", t.label)), None)
    used = " ".join(context.columns.values())
    return Inspection(
        context.name,
        kind,
        MappingProxyType(context.found),
        MappingProxyType(context.columns),
        tuple(name for name in (table.names if table else ()) if shown(name) not in used),
        tuple((row["line"], row["reason"]) for row in skipped),
        tuple(context.warnings),
        MappingProxyType(_options(kind, context)),
        error,
    )


_READERS: dict[str, Any] = {
    "fleet": fleet_from,
    "prices": prices_from,
    "profiles": profiles_from,
    "limits": limits_from,
}


def _kind_of(tables: list[Table], options: Mapping[str, Any]) -> str:
    if options.get("columns") or options.get("units"):
        return "fleet"
    if options.get("column") or "/" in str(options.get("unit")):
        return "prices"
    for table in tables:
        names = {name.lower() for name in table.names}
        limited = looks_like_limits(table) and names & {"parent", "import_kw", "export_kw"}
        if limited and ("group" in names or not looks_like_series(table)):
            return "limits"
        if looks_like_fleet(table) and not _is_unbroken(table):
            return "fleet"
    table = max(tables, key=len)
    stamps = [column for column in table.columns if time_kind(column) == "stamp"]
    sessions = any(rank_of(column, "id", words.FIELDS["id"]) in (0, 1) for column in table.columns)
    if sessions or (len(stamps) == 2 and not _is_unbroken(table) and not _is_on_grid(stamps[0])):
        return "fleet"
    if (
        not looks_like_series(table)
        and not publisher_of(table).unit
        and not any(map(is_price, table.columns))
    ):
        return "fleet"
    said = [cell for column in table.matching("unit") for cell in column.sample[:1]]
    priced = any("/" in text and "wh" in text.lower() for text in [*said, table.title])
    priced = priced or any(words.CURRENCY.fullmatch(column.key) for column in table.columns)
    own_profile = "power_kw" in table.names
    priced = priced or bool(publisher_of(table).unit) or any(map(is_price, table.columns))
    return "prices" if priced and not own_profile else "profiles"


def _is_unbroken(table: Table) -> bool:
    """Whether the first rows all last the same hour or less, as steps do and stays do not."""
    times = [c.text[:20].to_pylist() for c in table.columns if time_kind(c) in ("stamp", "clock")]
    if len(table) < 3 or len(times) < 2:
        return False
    lengths = {
        (_minute(end) - _minute(start)) % 1440 for start, end in zip(*times[:2], strict=True)
    }
    return times[0][1:] == times[1][:-1] or (len(lengths) == 1 and 0 < lengths.pop() <= 60)


def _is_on_grid(column: Column) -> bool:
    return len(column.sample) > 2 and all(_minute(cell) % 5 == 0 for cell in column.sample)


def _minute(cell: str) -> int:
    clock = re.search(r"(\d\d?):(\d\d)", cell)
    return 60 * int(clock[1]) + int(clock[2]) if clock else 0


def _summary(result: Any, kind: str) -> dict[str, str]:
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


def _options(kind: str | None, context: Context) -> dict[str, str]:
    if kind is None:
        return {}
    names = [*_OWN.get(kind, ()), "tz", "dates", "decimal", "kind"]
    names += ["where", "source_tz"] * (kind != "limits")
    names += _OF_SERIES * (kind in ("prices", "profiles"))
    effects = ((name, *_EFFECTS[name]) for name in _EFFECTS if name in names)
    return {f"{context.flag(name)} {value}": effect for name, value, effect in effects}
