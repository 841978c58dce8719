"""What prices and profiles share: finding the time, the values, and the keys of a long layout."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from flexsum.io._read import _vocabulary as words
from flexsum.io._read._axis import Axis, find_axis, is_part_of_time, leaf_key
from flexsum.io._read._calendar import with_clocks, with_dates
from flexsum.io._read._context import Context, Frozen, listed, shown
from flexsum.io._read._names import split_unit
from flexsum.io._read._numbers import is_numeric
from flexsum.io._read._open import choose_table, refuse_overlong, select_rows
from flexsum.io._read._placing import place
from flexsum.io._read._publishers import Publisher
from flexsum.io._read._steps import Steps, to_steps
from flexsum.io._read._table import Column, Table
from flexsum.io._read._wide import to_long
from flexsum.io._read._zones import as_timestamp


@dataclass(frozen=True)
class Layout:
    """A table of time series, and how it tells time."""

    table: Table
    axis: Axis
    publisher: Publisher
    context: Context

    def take(self, rows: np.ndarray) -> Layout:
        return replace(self, table=self.table.take(rows))

    def others(self) -> list[Column]:
        """The columns that have nothing to do with time."""
        used = self.axis.used
        rest = (c for j, c in enumerate(self.table.columns) if j not in used)
        return [column for column in rest if not is_part_of_time(column)]

    def numeric(self) -> list[Column]:
        if self.table.melted:
            return self.table.columns[-1:]
        return [c for c in self.others() if is_numeric(c) and not _is_identifier(c)]

    def keys(self) -> list[Column]:
        """The fewest columns that tell apart the series of a long layout."""
        size = len(self.table)
        rows = np.zeros(size, np.int64)
        for j in self.axis.start:
            rows = _refine(rows, self.table.columns[j])
        # A clock change repeats a few times. A long layout repeats nearly all of them.
        if (np.bincount(rows)[rows] > 1).mean() < 0.5:
            return []
        pool = [c for c in self.others() if not is_numeric(c) or _is_identifier(c)]
        pool.sort(
            key=lambda c: (is_numeric(c), not _is_identifier(c), len(c.text.unique()), len(c.name))
        )
        keys: list[Column] = []
        for column in pool:
            finer = _refine(rows, column)
            if finer.max() + 1 > 1.2 * (rows.max() + 1):
                keys, rows = [*keys, column], finer
        return sorted(keys, key=self.table.columns.index)

    def steps(self, values: np.ndarray, amounts: Mapping[int, str]) -> Steps:
        filled = ~np.isnan(values).all(axis=1)
        placed = place(self.table, self.axis, filled, self.publisher, self.context)
        return to_steps(placed, values, self.table.lines, amounts, self.context)

    def said(self, form: Any) -> str:
        """What a column such as ``unit``, or a line such as ``unit: kW`` above the table, says."""
        for column in self.table.columns:
            if form.fullmatch(leaf_key(column)) and column.sample:
                values = column.text.filter(~column.blank).unique().to_pylist()
                if len({value.lower() for value in values}) > 1:
                    raise self.context.error(
                        f"it mixes {listed(values)}. Pick one, as in "
                        f"{self.context.option('where', {column.name: values[0]})}.",
                        column=column.name,
                    )
                return values[0]
        return self.titled(form)

    def titled(self, form: Any) -> str:
        """What a line such as ``unit: kW`` above the table says."""
        for line in self.table.title.splitlines():
            name, _, value = line.partition(":")
            if form.fullmatch(name.rpartition(".")[2].strip().lower()):
                return value.strip()
        return ""


def _refine(rows: np.ndarray, column: Column) -> np.ndarray:
    codes = column.text.dictionary_encode().indices.to_numpy()
    return pd.factorize(rows * (int(codes.max()) + 1) + codes)[0]


def _is_identifier(column: Column) -> bool:
    named = words.IDENTIFIER.fullmatch(column.key) and split_unit(column.name)[1] is None
    return bool(named) and (not is_numeric(column) or all(map(str.isdigit, column.sample)))


def looks_like_series(table: Table) -> bool:
    table = to_long(table)
    columns = table.columns
    return any(map(is_part_of_time, columns)) and any(
        is_numeric(column) and not is_part_of_time(column) for column in columns
    )


def open_series(tables: list[Table], context: Context) -> Layout:
    if context.place == "record":  # beside its steps, a JSON document may list a few averages
        tables = sorted(tables, key=len, reverse=True)
    table, publisher = choose_table(tables, looks_like_series, context)
    refuse_overlong(table, context)
    table = with_dates(with_clocks(table), context)
    table = to_long(select_rows(table, context.where, context))
    context.time_column = context.time_column or publisher.time
    context.stamps = context.stamps or publisher.stamps
    if publisher.minutes:
        context.found["period"] = f"{publisher.minutes} min"
    axis = find_axis(table, context)
    if axis is None:
        raise context.error(
            f"no column is recognised as a date and time. It has {listed(table.names)}. "
            "Write a date with each time, as in 2026-01-31 18:00, or name their column with "
            f"{context.option('time_column', 'NAME')}."
        )
    context.columns["time"] = " + ".join(shown(table.names[j]) for j in axis.start)
    return Layout(table, axis, publisher, context)


def attributes(steps: Steps, context: Context) -> dict[str, Any]:
    return {
        "source": context.name,
        "end": as_timestamp(steps.end, steps.zone),
        "warnings": Frozen(context.warnings),
        "zone_assumed": context.zone_assumed,
    }
