"""The table of limits on groups."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from flexsum.io._read._context import Context, Frozen, listed, shown
from flexsum.io._read._fields import Fields, rank_of
from flexsum.io._read._open import choose_table, refuse_overlong, tables_in
from flexsum.io._read._stays import read_stays
from flexsum.io._read._table import Table
from flexsum.io._read._vocabulary import LIMIT_FIELDS
from flexsum.io._read._zones import NONE, as_index

_POWERS = ("import_kw", "export_kw")


def read_limits(
    path: Any,
    tz: Any = None,
    *,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a tree of limits: ``group, parent, import_kw, export_kw``, and ``start, end``.

    An empty limit is no limit, and an empty time is the edge of the horizon. No row is ever
    skipped, since a plan would then break a limit. The options are those of `read_fleet`.
    """
    context = Context.of(path, "limits", tz=tz, dates=dates, decimal=decimal, encoding=encoding)
    return limits_from(tables_in(path, context), context)


def looks_like_limits(table: Table) -> bool:
    def has(name: str) -> bool:
        return any(rank_of(c, name, LIMIT_FIELDS[name]) is not None for c in table.columns)

    return has("group") and any(map(has, _POWERS))


def limits_from(tables: list[Table], context: Context) -> pd.DataFrame:
    table, publisher = choose_table(tables, looks_like_limits, context)
    refuse_overlong(table, context)
    fields = Fields(table, context, publisher, {})
    for name, spec in LIMIT_FIELDS.items():
        fields.find(name, spec)
    if "group" not in fields or not any(name in fields for name in _POWERS):
        raise context.error(
            "a table of limits needs the columns group and import_kw or export_kw. "
            f"It has {listed(table.names)}."
        )
    if unread := [c.name for c in fields.unused() if c.sample and c.name not in ("source", "line")]:
        context.warn(f"not read: {listed(unread)}. The columns are {', '.join(LIMIT_FIELDS)}.")

    def refuse(rows: np.ndarray, name: str, problem: str) -> None:
        if rows.any():
            row = int(np.argmax(rows))
            cell = fields[name].cell(row)
            raise context.error(f"{shown(cell)} {problem}", table.lines[row], fields[name].name)

    nobody = pd.Series([None] * len(table), dtype="str")
    data: dict[str, Any] = {
        name: fields.text(name) if name in fields else nobody for name in ("group", "parent")
    }
    refuse(data["group"].isna().to_numpy(), "group", "is no name. Name the group.")
    for name in _POWERS:
        data[name] = np.full(len(table), np.nan)
        if name in fields:
            data[name], unreadable, _ = fields.numbers(name, LIMIT_FIELDS[name])
            endless = fields[name].text.to_pandas().str.lower().isin(["inf", "infinity"]).to_numpy()
            refuse(unreadable & ~endless, name, "is not a number. Leave it empty for no limit.")
    start, end, zone = read_stays(fields, "start", "end")
    for name, ends in (("start", start), ("end", end)):
        refuse(ends.unreadable, name, "is not a time. Write it as in 2026-01-31 18:00.")
        data[name] = as_index(ends.instants, zone)
    backwards = (end.instants != NONE) & (end.instants <= start.instants)
    refuse(backwards, "end", "is not after the start. Correct one of them.")
    data["source"] = pd.Categorical([context.name] * len(table))
    frame = pd.DataFrame(data | {"line": table.lines})
    frame.attrs = {"warnings": Frozen(context.warnings), "zone_assumed": context.zone_assumed}
    return frame
