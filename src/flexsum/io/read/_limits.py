"""The table of limits on groups."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from flexsum.common.arrays import Mask
from flexsum.common.tables import TEXT
from flexsum.io.read._context import ReadContext, Source, Zone, listed
from flexsum.io.read._fields import FieldColumns, has_field
from flexsum.io.read._stays import read_stays
from flexsum.io.read.columns import MAX_KEY, TextTable, split_unit
from flexsum.io.read.columns.vocabulary import LIMIT_FIELDS
from flexsum.io.read.formats import choose_table, read_context, refuse_overlong, tables_in
from flexsum.io.read.times import NAT, as_index

_AMPS = ("import_a", "export_a", "imbalance_a")
_POWERS = ("import_kw", "export_kw", *_AMPS)
# An empty cell widens what a row allows, so a word such as #N/A or NaN must not pass for one.
_EMPTY_MEANS = {
    "group": "the whole fleet",
    "parent": "no parent",
    **dict.fromkeys(_POWERS, "no limit"),
    "start": "the start of the horizon",
    "end": "the end of the horizon",
}
_NO_PARENT = re.compile("(?i:[-–—]+|none|null)")
_INFINITE = re.compile("(?i:inf|infinity)")


def read_limits(
    path: Source,
    tz: Zone = None,
    *,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a table of power limits on groups of devices.

    Its columns are ``group, parent, import_kw, export_kw``; optionally ``start, end``; and for amps
    on each phase ``import_a, export_a, imbalance_a``. A row with no group limits the whole fleet.
    No row is ever skipped, since a plan could then break a limit, and only an empty cell or ``inf``
    means no limit.

    Args:
        path: A CSV, spreadsheet, JSON or Parquet file, or a DataFrame.
        tz: The zone of times written without one, and of the result, such as ``"Europe/Oslo"``.
        dates: ``"day-first"`` or ``"month-first"``, where the dates do not show which.
        decimal: The decimal mark, ``"point"`` or ``"comma"``, where the numbers do not show it.
        encoding: A codec such as ``"cp1250"``, for text that is neither UTF-8 nor UTF-16.

    Returns:
        The first six columns, any in amps, and each row's ``source`` and ``line``. NaN is no limit,
        and NaT the edge of the horizon. ``attrs["warnings"]`` lists what to check.

    Raises:
        InputError: The file cannot be read, or a cell holds no valid limit or time.

    Example:
        >>> read_limits(pd.DataFrame({"group": ["A"], "Import (MW)": [0.5]}))["import_kw"].tolist()
        [500.0]
    """
    context = read_context(path, "limits", locals())
    return limits_from(tables_in(path, context), context)


def looks_like_limits(table: TextTable) -> bool:
    named = has_field(table, LIMIT_FIELDS, "group") or {*table.names} <= {*LIMIT_FIELDS}
    return named and has_field(table, LIMIT_FIELDS, *_POWERS)


def limits_from(tables: list[TextTable], context: ReadContext) -> pd.DataFrame:
    """`read_limits`, for a source that is already open."""
    table, publisher = choose_table(tables, looks_like_limits, context)
    refuse_overlong(table, context)
    fields = FieldColumns(table, context, publisher, {})
    for name, spec in LIMIT_FIELDS.items():
        fields.find(name, spec)
    for name, spec in LIMIT_FIELDS.items():  # by its header alone, if no cell of it is valid
        for column in fields.unused():
            named = any(form.fullmatch(column.key[:MAX_KEY]) for form in spec.names)
            if named and name not in fields and not split_unit(column.name)[1]:
                fields.columns[name] = [column]
    ungrouped = "group" not in fields and any(column.sample for column in fields.unused())
    if ungrouped or not any(name in fields for name in _POWERS):
        raise context.error(
            "a table of limits needs the columns group and import_kw, export_kw or import_a. "
            f"It has {listed(table.names)}."
        )
    fields.warn_of_unread(LIMIT_FIELDS, ("source", "line"))

    def refuse(rows: Mask, name: str, problem: str) -> None:
        if name in fields:
            table.refuse(rows, fields[name], problem, context)

    nobody = pd.Series([None] * len(table), dtype=TEXT)
    data: dict[str, pd.Series | pd.Index] = {
        name: fields.text(name) if name in fields else nobody for name in ("group", "parent")
    }
    for name, meaning in _EMPTY_MEANS.items():
        if name in fields:
            column = fields[name]
            missing = (column.blank & ~column.empty) | column.failed
            missing &= ~(column.fullmatch(_NO_PARENT) & (name == "parent"))
            refuse(missing, name, f"is no value. Give one, or leave the cell empty for {meaning}.")
    for name in (name for name in _POWERS if name in fields or name not in _AMPS):
        data[name] = np.full(len(table), np.nan)
        if name in fields:
            data[name], unreadable, _ = fields.numbers(name, LIMIT_FIELDS[name])
            unreadable = unreadable & ~fields[name].fullmatch(_INFINITE)
            refuse(unreadable, name, "is not a number. Leave it empty for no limit.")
    start, end, zone = read_stays(fields, "start", "end")
    for name, ends in (("start", start), ("end", end)):
        refuse(ends.unreadable, name, "is not a time. Write it as in 2026-01-31 18:00.")
        data[name] = as_index(ends.instants, zone)
    backwards = (end.instants != NAT) & (end.instants <= start.instants)
    refuse(backwards, "end", "is not after the start. Correct one of them.")
    data["source"] = pd.Categorical([context.name] * len(table))
    frame = pd.DataFrame(data | {"line": table.lines})
    frame.attrs = context.attrs()
    return frame
