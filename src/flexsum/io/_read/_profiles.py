"""Series of power or temperature: household load, PV, weather, and targets to deliver."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flexsum.common.errors import InputError
from flexsum.io._read import _vocabulary as words
from flexsum.io._read._context import Context, Frozen, listed, shown
from flexsum.io._read._fields import scaled
from flexsum.io._read._names import Unit, parse_unit, split_unit
from flexsum.io._read._numbers import require_numbers
from flexsum.io._read._open import tables_in
from flexsum.io._read._series import Layout, attributes, open_series
from flexsum.io._read._steps import Steps
from flexsum.io._read._table import MAX_CELLS, Column, Table
from flexsum.io._read._zones import as_index

_KINDS = ("power", "energy", "celsius", "fahrenheit")


class _Part(NamedTuple):
    """Series that share their steps. Each has a name, and then its other spellings."""

    steps: Steps
    names: list[list[str]]
    context: Context


def read_profiles(
    path: Any,
    tz: Any = None,
    *,
    unit: str | None = None,
    where: Mapping[str, Any] | None = None,
    fill: str | None = None,
    span: Sequence[Any] | None = None,
    time_column: str | None = None,
    stamps: str | None = None,
    source_tz: Any = None,
    sheet: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read time series in kW or °C, one column each, by the start of each step.

    ``path`` may be a list of files. Energy per step becomes mean power. ``unit`` is for columns
    whose header states none, which are otherwise taken as they are. The other options are those
    of `read_prices`.

    A series is named by its header less the unit, or in a long layout by its key.
    ``attrs["aliases"]`` maps other spellings, such as the whole header, to that name.
    """
    parts = []
    for source in path if isinstance(path, list | tuple) else [path]:
        context = Context.of(
            source,
            "profile",
            tz=tz,
            where=where,
            fill=fill,
            span=span,
            time_column=time_column,
            stamps=stamps,
            source_tz=source_tz,
            sheet=sheet,
            dates=dates,
            decimal=decimal,
            encoding=encoding,
        )
        parts += _parts(tables_in(source, context), context, unit)
    if not parts:
        raise InputError("The list of profile files is empty.")
    return _join(parts)


def profiles_from(tables: list[Table], context: Context, unit: str | None = None) -> pd.DataFrame:
    return _join(_parts(tables, context, unit))


def _parts(tables: list[Table], context: Context, unit: str | None) -> list[_Part]:
    layout = open_series(tables, context)
    columns = layout.numeric()
    if other := [column for column in columns if words.NOT_POWER.search(column.name)]:
        problem = f"{listed([column.name for column in other])} cannot become kW"
        if len(other) == len(columns):
            raise context.error(f"{problem}. Convert the values to kW or kWh.")
        context.warn(f"{problem}, and will not be read.")
        columns = [column for column in columns if column not in other]
    if not columns:
        raise context.error(f"no column holds numbers. It has {listed(layout.table.names)}.")
    numbers = [require_numbers(column, layout.table, context) for column in columns]
    keys = layout.keys()
    groups: dict[Any, np.ndarray] = {(): np.arange(len(layout.table))}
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
        parts.append(_Part(part.steps(np.column_stack(values), amounts), names, context))
    return parts


def _unit(
    layout: Layout, column: Column, affix: str, given: str | None, usual: Callable[[], Unit | None]
) -> Unit | None:
    context = layout.context
    asked = parse_unit(str(given)) if given else None
    if given and not (asked and asked.kind in _KINDS):
        raise InputError(f"{shown(given)} is not a unit of profiles. Use kW, W, kWh, Wh or °C.")
    unit = parse_unit(affix) or split_unit(column.name)[1] or asked
    if unit is None and not affix:
        own = re.compile(re.escape(column.name.rpartition(".")[2].lower()))
        unit = parse_unit(layout.publisher.units.get(column.name) or layout.titled(own)) or usual()
    if unit is None and words.WITHOUT_UNIT["energy_kwh"].search(column.key):
        context.warn(
            f"{shown(column.name)} states no unit, and is read as kW. If it is energy per step, "
            f"add {context.option('unit', 'kWh')}."
        )
    usable = unit is not None and unit.kind in _KINDS
    meaning = f"in {unit.text}" if unit and usable else "taken as it is (kW, or °C)"
    context.columns[_short_name(column)] = f"{shown(column.name)}, {meaning}"
    return unit if usable else None


def _usual_unit(layout: Layout) -> Unit | None:
    """The unit that a column of text or the title gives to all series."""
    if unit := parse_unit(layout.said(words.UNIT)):
        return unit
    labels = [c.sample[0] for c in layout.others() if len(set(c.sample)) == 1]
    bracketed = [label for label in labels if label.endswith((")", "]"))]
    for texts in (layout.table.title.splitlines(), bracketed):
        units = {split_unit(text)[1] for text in texts}
        units = {unit for unit in units if unit and unit.kind in ("power", "energy")}
        if len(units) == 1:
            return units.pop()
    return None


def _convert(values: np.ndarray, unit: Unit | None) -> np.ndarray:
    if unit and unit.kind == "fahrenheit":
        return (values - 32) / 1.8
    return scaled(values, unit.factor) if unit else values


def _short_name(column: Column) -> str:
    name, unit = split_unit(column.name)
    # In "house_c", the C may as well be a letter as a unit.
    plain = unit is None or unit.kind not in _KINDS or unit.text.lower() == "c"
    return column.name if plain or not name else name


def _own_name(layout: Layout) -> str:
    """The one meter or home that a file is about, if a column names it."""
    named = [c for c in layout.others() if words.IDENTIFIER.fullmatch(c.key)]
    return next((c.sample[0] for c in named if len(set(c.sample)) == 1), "")


def _names(column: Column, key: str, owner: str, alone: bool) -> list[str]:
    names = [_short_name(column), column.name, split_unit(column.name)[0] or column.name]
    if key:
        return [key] * alone + [f"{key}:{name}" for name in names]
    return names + [owner] * (alone and bool(owner))


def _join(parts: list[_Part]) -> pd.DataFrame:
    """Put all series on the union of their steps, under names that do not clash."""
    contexts = list({id(part.context): part.context for part in parts}.values())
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
        raise contexts[-1].error(f"two series are called {shown(name)}. Rename one.")
    steps = parts[0].steps
    index = as_index(edges, steps.zone).rename("time")
    frame = pd.DataFrame(np.hstack(blocks), index, [names[0] for names in unique])
    frame.attrs = attributes(Steps(edges, steps.values, end, steps.zone), contexts[0]) | {
        "source": ", ".join(context.name for context in contexts),
        "warnings": Frozen(text for context in contexts for text in context.warnings),
        "zone_assumed": any(context.zone_assumed for context in contexts),
        "aliases": {alias: names[0] for names in unique for alias in names[1:]},
    }
    return frame
