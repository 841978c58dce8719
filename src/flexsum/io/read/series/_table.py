"""What prices and profiles share: finding the time, the values, and the keys of a long layout."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints
from flexsum.io.read._context import ReadContext, listed, quoted
from flexsum.io.read.columns import Publisher, TextColumn, TextTable, is_numeric, split_unit
from flexsum.io.read.columns import vocabulary as vocab
from flexsum.io.read.formats import choose_table, refuse_overlong, select_rows
from flexsum.io.read.series._reshape import (
    to_long,
    with_clocks,
    with_dates,
    with_gaps,
    with_numbered_ranges,
)
from flexsum.io.read.series._row_times import place
from flexsum.io.read.series._steps import StepSeries, has_value, to_steps
from flexsum.io.read.series._time_columns import (
    TimeColumns,
    find_time_columns,
    is_part_of_time,
    leaf_key,
)
from flexsum.io.read.times import as_timestamp

_KEY_GAIN = 1.2  # a key column multiplies the number of distinct rows by more than this


@dataclass(frozen=True)
class SeriesTable:
    """A table of time series, with the columns that give its time."""

    table: TextTable
    axis: TimeColumns
    publisher: Publisher
    context: ReadContext

    def take(self, rows: Ints) -> SeriesTable:
        return replace(self, table=self.table.take(rows))

    def others(self) -> list[TextColumn]:
        """The columns that have nothing to do with time."""
        used = self.axis.used
        rest = (c for j, c in enumerate(self.table.columns) if j not in used)
        return [column for column in rest if not is_part_of_time(column)]

    def numeric(self) -> list[TextColumn]:
        if self.table.melted:
            return self.table.columns[-1:]
        return [c for c in self.others() if is_numeric(c) and not self._is_label(c)]

    def _is_label(self, column: TextColumn) -> bool:
        """Whether numbers are ids. Under ``house``, they are a load if they vary and are no key."""
        varies = vocab.PLACE.fullmatch(column.key) and len(set(column.sample)) > 1
        return _is_identifier(column) and not (varies and column not in self.keys())

    def keys(self) -> list[TextColumn]:
        """The fewest columns that tell apart the series of a long layout."""
        for column in self.table.matching(self.publisher.key):
            return [column] if len(column.text.unique()) > 1 else []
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
        keys: list[TextColumn] = []
        for column in pool:
            finer = _refine(rows, column)
            if finer.max() + 1 > _KEY_GAIN * (rows.max() + 1):
                keys, rows = [*keys, column], finer
        return sorted(keys, key=self.table.columns.index)

    def steps(self, values: Floats, amounts: Mapping[int, str]) -> StepSeries:
        filled = has_value(values)
        placed = place(self.table, self.axis, filled, self.publisher, self.context)
        return to_steps(placed, values, self.table.lines, amounts, self.context)

    def stated(self, form: re.Pattern[str]) -> str:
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
        return self.in_title(form)

    def in_title(self, form: re.Pattern[str]) -> str:
        """What a line such as ``unit: kW`` above the table says."""
        for line in self.table.title.splitlines():
            name, _, value = line.partition(":")
            if form.fullmatch(name.rpartition(".")[2].strip().lower()):
                return value.strip()
        return ""


def _refine(rows: Ints, column: TextColumn) -> Ints:
    """Split numbered groups of rows further by the values of a column."""
    codes = column.text.dictionary_encode().indices.to_numpy()
    return pd.factorize(rows * (int(codes.max()) + 1) + codes)[0]


def _is_identifier(column: TextColumn) -> bool:
    named = vocab.IDENTIFIER.fullmatch(column.key) and split_unit(column.name)[1] is None
    return bool(named) and (not is_numeric(column) or all(map(str.isdigit, column.sample)))


def looks_like_series(table: TextTable) -> bool:
    table = with_gaps(to_long(table))
    columns = table.columns
    return any(map(is_part_of_time, columns)) and any(
        is_numeric(column) and not is_part_of_time(column) for column in columns
    )


def open_series(tables: list[TextTable], context: ReadContext) -> SeriesTable:
    """Choose the table, bring it to one row for each step, and find its time columns."""
    if context.place == "record":  # beside its steps, a JSON document may list a few averages
        tables = sorted(tables, key=len, reverse=True)
    table, publisher = choose_table(tables, looks_like_series, context)
    refuse_overlong(table, context)
    table = with_dates(with_clocks(table), context)
    table = with_numbered_ranges(to_long(select_rows(table, context.where, context)), context)
    table = with_gaps(table)
    context.time_column = context.time_column or publisher.time
    context.stamps = context.stamps or publisher.stamps
    if publisher.minutes:
        context.found["period"] = f"{publisher.minutes} min"
    axis = find_time_columns(table, publisher, context)
    if axis is None:
        raise context.error(
            f"no column is recognised as a date and time. It has {listed(table.names)}. "
            "Write a date with each time, as in 2026-01-31 18:00, or name their column with "
            f"{context.option('time_column', 'NAME')}."
        )
    context.columns["time"] = " + ".join(quoted(table.names[j]) for j in axis.start)
    return SeriesTable(table, axis, publisher, context)


def attributes(steps: StepSeries, context: ReadContext) -> dict[str, object]:
    """The ``attrs`` of prices or profiles."""
    return context.attrs() | {"source": context.name, "end": as_timestamp(steps.end, steps.zone)}
