"""Series of power or temperature: household load, PV, weather, and targets to deliver."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints
from flexsum.common.errors import InputError
from flexsum.common.words import count
from flexsum.io.read._context import ReadContext, SharedTuple, Source, Span, Zone, listed, quoted
from flexsum.io.read.columns import (
    MAX_CELLS,
    TextColumn,
    TextTable,
    Unit,
    parse_unit,
    require_numbers,
    scaled,
    split_unit,
)
from flexsum.io.read.columns import vocabulary as vocab
from flexsum.io.read.formats import read_context, tables_in
from flexsum.io.read.series._steps import StepSeries
from flexsum.io.read.series._table import SeriesTable, attributes, open_series
from flexsum.io.read.times import as_index

_KINDS = ("power", "energy", "celsius", "fahrenheit", "kelvin")


class _ProfileGroup(NamedTuple):
    """Series that share their steps. ``names`` has each one's name, then its aliases."""

    steps: StepSeries
    names: list[list[str]]
    context: ReadContext


def read_profiles(
    path: Source | Sequence[Source],
    tz: Zone = None,
    *,
    unit: str | None = None,
    where: Mapping[str, object] | None = None,
    fill: str | None = None,
    span: Span | None = None,
    time_column: str | None = None,
    stamps: str | None = None,
    source_tz: Zone = None,
    sheet: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read time series of power or temperature. Energy per step becomes mean power.

    Args:
        path: A CSV, spreadsheet, JSON or Parquet file, a DataFrame or Series, or a list of them.
        tz: The zone of times written without one, and of the result, such as ``"Europe/Oslo"``.
        unit: The unit of columns that state none, such as ``"W"``, ``"kWh"`` or ``"°F"``.
            By default they are taken as kW or °C.
        where: Keep only the rows with these values, such as ``{"Meter": "A"}``.
        fill: Fill gaps with ``"previous"``, ``"linear"`` or ``"zero"`` values.
        span: The start and end of the time that is needed; either may be None. A gap outside it
            is only a warning, and one row of NaN.
        time_column: The column of times, or two as in ``"Date+Hour"``.
        stamps: Whether a time marks the ``"start"`` or the ``"end"`` of its step.
        source_tz: The zone of this file's times, where it is not ``tz``.
        sheet: The sheet of a workbook, or the key of a list in JSON.
        dates: ``"day-first"`` or ``"month-first"``, where the dates do not show which.
        decimal: The decimal mark, ``"point"`` or ``"comma"``, where the numbers do not show it.
        encoding: A codec such as ``"cp1250"``, for text that is neither UTF-8 nor UTF-16.

    Returns:
        One column for each series, in kW or °C, indexed by the start of each step. A series is
        named by its header less the unit, or in a long layout by its key. ``attrs`` has the ``end``
        of the last step, the ``warnings``, and ``aliases``: other spellings of each name.

    Raises:
        InputError: A file cannot be read, has no time or no numbers, or has a gap or two values
            for one time within ``span``; or two series have the same name.

    Example:
        >>> pv = {"time": ["2026-05-04T10:00Z", "2026-05-04T10:30Z"], "PV (Wh)": [500, 600]}
        >>> read_profiles(pd.DataFrame(pv))["PV"].tolist()
        [1.0, 1.2]
    """
    parts = []
    for source in path if isinstance(path, list | tuple) else [path]:
        context = read_context(source, "profile", locals())
        if context.repeats:
            raise context.error("only prices can be filled with their last day.")
        parts += _parts(tables_in(source, context), context, unit)
    if not parts:
        raise InputError("The list of profile files is empty.")
    return _join(parts)


def profiles_from(
    tables: list[TextTable], context: ReadContext, unit: str | None = None
) -> pd.DataFrame:
    """`read_profiles`, for one source that is already open."""
    return _join(_parts(tables, context, unit))


def _parts(tables: list[TextTable], context: ReadContext, unit: str | None) -> list[_ProfileGroup]:
    """The series of one source: one group, or in a long layout one for each key."""
    layout = open_series(tables, context)
    columns = layout.numeric()
    if other := [column for column in columns if vocab.NOT_POWER.search(column.name)]:
        problem = f"{listed([column.name for column in other])} cannot become kW"
        if len(other) == len(columns):
            raise context.error(f"{problem}. Convert the values to kW or kWh.")
        context.warn(f"{problem}, and will not be read.")
        columns = [column for column in columns if column not in other]
    if not columns:
        raise context.error(f"no column holds numbers. It has {listed(layout.table.names)}.")
    numbers = [require_numbers(column, layout.table, context) for column in columns]
    keys = layout.keys()
    read = {*keys, *columns, *other}
    if unread := [c.name for c in layout.others() if c not in read and _is_unread(c, layout)]:
        context.warn(f"not read, as most cells hold no number: {listed(unread)}.")
    groups: dict[str | tuple[str, ...], Ints] = {(): np.arange(len(layout.table))}
    if keys:
        labels = pd.DataFrame({j: key.text.to_pandas() for j, key in enumerate(keys)})
        groups = labels.groupby(list(labels), sort=False).indices
        context.found["series"] = f"one for each {listed([key.name for key in keys])}"
    parts, owner = [], _own_name(layout)
    for label, rows in groups.items():
        part = layout.take(rows) if keys else layout
        usual = cache(partial(_usual_unit, part))
        units = [
            _unit(part, c, n.affix, unit, usual) for c, n in zip(columns, numbers, strict=True)
        ]
        values = [_convert(n.values[rows], u) for n, u in zip(numbers, units, strict=True)]
        amounts = {j: columns[j].name for j, u in enumerate(units) if u and u.kind == "energy"}
        key = ":".join(label) if isinstance(label, tuple) else label
        names = [_names(c, key, owner, len(columns) == 1) for c in columns]
        parts.append(_ProfileGroup(part.steps(np.column_stack(values), amounts), names, context))
    return parts


def _is_unread(column: TextColumn, layout: SeriesTable) -> bool:
    """Whether a column holds varying text, and is neither a series nor a name or unit of one."""
    labels = any(form.fullmatch(column.key) for form in (vocab.IDENTIFIER, vocab.UNIT))
    return len(set(column.sample)) > 1 and not (labels or layout.table.melted)


def _unit(
    layout: SeriesTable,
    column: TextColumn,
    affix: str,
    given: str | None,
    usual: Callable[[], Unit | None],
) -> Unit | None:
    """A column's unit: from its cells or header, else the user's, else the file's usual one."""
    context = layout.context
    asked = parse_unit(str(given)) if given else None
    if given and not (asked and asked.kind in _KINDS):
        raise InputError(f"{quoted(given)} is not a unit of profiles. Use kW, W, kWh, Wh or °C.")
    unit = parse_unit(affix) or split_unit(column.name)[1] or asked
    if unit is None and not affix:
        own = re.compile(re.escape(column.name.rpartition(".")[2].lower()))
        unit = (
            parse_unit(layout.publisher.units.get(column.name) or layout.in_title(own)) or usual()
        )
    if unit is None and vocab.WITHOUT_UNIT["energy_kwh"].search(column.key):
        context.warn(
            f"{quoted(column.name)} states no unit, and is read as kW. If it is energy per step, "
            f"add {context.option('unit', 'kWh')}."
        )
    elif unit is None:
        context.unitless[column.name] = None
    usable = unit is not None and unit.kind in _KINDS
    meaning = f"in {unit.text}" if unit and usable else "taken as it is (kW, or °C)"
    context.columns[_short_name(column)] = f"{quoted(column.name)}, {meaning}"
    return unit if usable else None


def _usual_unit(layout: SeriesTable) -> Unit | None:
    """The unit that a column of text or the title gives to all series."""
    if unit := parse_unit(layout.stated(vocab.UNIT)):
        return unit
    labels = [c.sample[0] for c in layout.others() if len(set(c.sample)) == 1]
    bracketed = [label for label in labels if label.endswith((")", "]"))]
    for texts in (layout.table.title.splitlines(), bracketed, [layout.table.label]):
        units = {split_unit(text)[1] for text in texts}
        units = {unit for unit in units if unit and unit.kind in ("power", "energy")}
        if len(units) == 1:
            return units.pop()
    return None


def _convert(values: Floats, unit: Unit | None) -> Floats:
    if unit and unit.kind == "fahrenheit":
        return (values - 32) / 1.8
    if unit and unit.kind == "kelvin":
        return values - 273.15
    return scaled(values, unit.factor) if unit else values


def _short_name(column: TextColumn) -> str:
    name, unit = split_unit(column.name)
    # In "house_c", the C may as well be a letter as a unit.
    plain = unit is None or unit.kind not in _KINDS or unit.text.lower() == "c"
    unnamed = not name or parse_unit(column.name.rpartition(".")[2])  # as in "result.watts"
    return column.name if plain or unnamed else name


def _own_name(layout: SeriesTable) -> str:
    """The one meter or home that a file is about, if a column names it."""
    named = [c for c in layout.others() if vocab.IDENTIFIER.fullmatch(c.key)]
    return next((c.sample[0] for c in named if len(set(c.sample)) == 1), "")


def _names(column: TextColumn, key: str, owner: str, alone: bool) -> list[str]:
    """The names by which a series may be called, the preferred one first."""
    names = [_short_name(column), column.name, split_unit(column.name)[0] or column.name]
    if key:
        return [key] * alone + [f"{key}:{name}" for name in names]
    return names + [owner] * (alone and bool(owner))


def _warn_of_unitless(contexts: list[ReadContext]) -> None:
    """One warning for all the columns, in all files, whose unit is assumed."""
    if contexts:
        names = dict.fromkeys(name for context in contexts for name in context.unitless)
        more = f", here or in {count(len(contexts) - 1, 'more file')}" * (len(contexts) > 1)
        contexts[0].warn(
            f"no known unit is stated for {listed(names, most=5)}{more}, so kW is assumed, or °C "
            f"for a temperature. If that is wrong, add {contexts[0].option('unit', 'W')}."
        )


def _join(parts: list[_ProfileGroup]) -> pd.DataFrame:
    """Put all series on the union of their steps, under names that do not clash."""
    contexts = list({id(part.context): part.context for part in parts}.values())
    _warn_of_unitless([context for context in contexts if context.unitless])
    end = max(part.steps.end for part in parts)
    edges = np.unique(np.concatenate([np.append(p.steps.starts, p.steps.end) for p in parts]))[:-1]
    if len(edges) * sum(len(part.names) for part in parts) > MAX_CELLS:
        raise contexts[0].error(f"the profiles have over {MAX_CELLS:,} values. Read fewer at once.")
    blocks, spellings = [], []
    for steps, names, context in parts:
        rows = np.searchsorted(steps.starts, edges, side="right") - 1
        covered = (rows >= 0) & (edges < steps.end)
        blocks.append(np.where(covered[:, None], steps.values[rows], np.nan))
        stem = Path(context.name).stem
        spellings += [list(dict.fromkeys([*n, *(f"{stem}:{x}" for x in n)])) for n in names]
    uses = Counter(name for names in spellings for name in names)
    unique = [[name for name in names if uses[name] == 1] for names in spellings]
    if not all(unique):
        name = spellings[unique.index([])][0]
        raise contexts[-1].error(f"two series are called {quoted(name)}. Rename one.")
    steps = replace(parts[0].steps, end=end)
    index = as_index(edges, steps.zone).rename("time")
    frame = pd.DataFrame(np.hstack(blocks), index, [names[0] for names in unique])
    frame.attrs = attributes(steps, contexts[0]) | {
        "source": ", ".join(context.name for context in contexts),
        "warnings": SharedTuple(text for context in contexts for text in context.warnings),
        "zone_assumed": any(context.zone_assumed for context in contexts),
        "aliases": {alias: names[0] for names in unique for alias in names[1:]},
    }
    return frame
