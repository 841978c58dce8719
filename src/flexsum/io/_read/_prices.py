"""One series of prices, from a plain table or a market's download."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from flexsum.io._read import _vocabulary as words
from flexsum.io._read._context import Context, listed, shown
from flexsum.io._read._fields import scaled
from flexsum.io._read._names import Unit, key_of, money_in, parse_unit, split_unit
from flexsum.io._read._numbers import read_numbers, require_numbers
from flexsum.io._read._open import rows_with, tables_in
from flexsum.io._read._series import Layout, attributes, open_series
from flexsum.io._read._table import Column, Table
from flexsum.io._read._zones import as_index

_DEAR = 5  # per kWh: in these currencies, a typical price above it is most likely per MWh
_DEAR_IN = ("EUR", "GBP", "USD", "CHF", "AUD", "$")


def read_prices(
    path: Any,
    column: str | None = None,
    where: Mapping[str, Any] | None = None,
    unit: str | None = None,
    tz: Any = None,
    *,
    fill: str | None = None,
    span: Sequence[Any] | None = None,
    time_column: str | None = None,
    stamps: str | None = None,
    source_tz: Any = None,
    sheet: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    role: str = "price",
) -> pd.Series:
    """Read one series of prices per kWh, in whole currency units, by the start of each step.

    Args:
        path: A CSV, spreadsheet, JSON, Parquet or ENTSO-E XML file, or a DataFrame or Series.
        column: The column of prices, where there are several.
        where: Keep only the rows with these values, to pick a series from a long layout.
        unit: Such as ``"EUR/MWh"``, where neither the file nor its known layout gives it.
        tz: The zone of times written without one, and of the result.
        fill: Fill gaps with ``"previous"``, ``"linear"`` or ``"zero"`` values.
        span: The start and end of the time that is needed. A gap outside it is only a warning,
            and one row of NaN.
        time_column: The column of times, or two as in ``"Date+Hour"``.
        stamps: Whether a time marks the ``"start"`` or the ``"end"`` of its step.
        role: ``"export"`` makes messages name the options for export prices.
        source_tz, sheet, dates, decimal, encoding: As for `read_fleet`.

    Returns:
        Prices that each hold until the next time. ``attrs`` has the ``end`` of the last step,
        the ``currency`` and the ``warnings``.
    """
    context = Context.of(
        path,
        role,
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
    return prices_from(tables_in(path, context), context, column, unit)


def prices_from(
    tables: list[Table], context: Context, column: str | None = None, unit: str | None = None
) -> pd.Series:
    layout = open_series(tables, context)
    layout, column = _one_series(layout, column)
    chosen = _price_column(layout, column)
    numbers = require_numbers(chosen, layout.table, context)
    found = _price_unit(layout, chosen, numbers.affix, unit)
    context.columns["price"] = f"{shown(chosen.name)}, in {found.text}"
    values = scaled(numbers.values, found.factor)
    _report_doubts(layout, values, found)
    steps = layout.steps(values[:, None], {})
    index = as_index(steps.starts, steps.zone).rename("time")
    prices = pd.Series(steps.values[:, 0], index, name="price_per_kwh")
    prices.attrs = attributes(steps, context) | {"currency": found.currency}
    return prices


def _one_series(layout: Layout, column: str | None) -> tuple[Layout, str | None]:
    """Narrow a long layout to one series. ``column`` may name it, as it would in a wide one."""
    context = layout.context
    if column is not None and not layout.table.matching(column):
        for key in layout.others():
            if key not in layout.numeric() and len(rows := rows_with(key, column)):
                layout, column = layout.take(rows), None
                break
    for name, value in layout.publisher.where.items():
        for key in layout.table.matching(name)[:1]:
            if 0 < len(rows := rows_with(key, value)) < len(layout.table):
                layout = layout.take(rows)
                context.found["series"] = f"{key.name}={value}, the publisher's main one"
    if keys := layout.keys():
        values = {key.name: key.text.unique().to_pylist() for key in keys}
        choices = "; ".join(f"{shown(n)} is {listed(v, 'or', most=20)}" for n, v in values.items())
        raise context.error(
            f"it holds several series: {choices}. Pick one, as in "
            f"{context.option('where', {name: each[0] for name, each in values.items()})}."
        )
    return layout, column


def is_price(column: Column) -> bool:
    unit = split_unit(column.name)[1]
    return unit.kind == "price" if unit else bool(words.PRICE.search(column.key))


def _price_column(layout: Layout, name: str | None) -> Column:
    table, context = layout.table, layout.context
    numeric = layout.numeric()
    if name is not None:
        partly = [c for c in numeric if key_of(str(name)) and key_of(str(name)) in key_of(c.name)]
        if not table.matching(name) and len(partly) == 1:
            context.warn(f"{shown(name)} is taken to mean the column {shown(partly[0].name)}.")
            return partly[0]
        return table.get(name, context)
    for usual in ("price_per_kwh", layout.publisher.column):
        if usual and len(found := table.matching(usual)) == 1:
            return found[0]
    unitless = [column for column in numeric if not split_unit(column.name)[1]]
    found = [column for column in numeric if is_price(column)] or unitless or numeric
    if not found:
        raise context.error(f"no column holds prices. It has {listed(table.names)}.")
    if any(not column.text.equals(found[0].text) for column in found[1:]):
        raise context.error(
            f"the price could be in {listed([column.name for column in found], 'or')}. Choose "
            f"one, as in {context.option('column', found[0].name)}."
        )
    return found[0]


def _price_unit(layout: Layout, column: Column, affix: str, given: str | None) -> Unit:
    """The unit that the user gave, or else the one that is stated nearest to the numbers."""
    context = layout.context
    header, in_file = split_unit(column.name)[1], layout.said(words.UNIT)
    titled = {split_unit(line)[1] for line in layout.table.title.splitlines()}
    titled = {unit for unit in titled if unit and unit.kind == "price"}
    known = parse_unit(layout.publisher.unit or "")
    money = money_in(affix) or money_in(split_unit(column.name)[0])
    money = money or money_in(layout.said(words.CURRENCY))
    places = [parse_unit(affix), header, parse_unit(in_file), *(titled if len(titled) == 1 else ())]
    stated = next((unit for unit in [*places, known] if unit and unit.kind == "price"), None)
    if stated is None and money:  # the currency in one place, and "MWh" in another
        per = next((unit for unit in places if unit and unit.kind == "energy"), None)
        stated = per and Unit("price", money[1] / per.factor, f"{money[0]}/{per.text}", money[0])
    elif stated and money and stated.text.lower().startswith(("/", "per")):
        bare = parse_unit(stated.text) or stated
        stated = stated._replace(factor=bare.factor * money[1], currency=money[0])

    if words.SCALED.search(column.name):  # as in "EUR/100 kWh"
        stated = None
    unit = stated if given is None else parse_unit(str(given))
    if unit is None or unit.kind != "price" or np.isnan(unit.factor):
        problem = (
            "no known unit of price is stated" if given is None else f"{shown(given)} is unknown"
        )
        raise context.error(
            f"{problem}. Name the unit, as in {context.option('unit', 'EUR/MWh')}; others are "
            "EUR/kWh, ct/kWh, p/kWh and USD/MWh.",
            column=column.name,
        )
    if stated and abs(stated.factor / unit.factor - 1) > 1e-9:
        context.warn(f"the file says {stated.text}, but its prices are read in {given} as asked.")
    currency = unit.currency or (stated and stated.currency) or (money and money[0]) or None
    if currency in ("$", None):
        currency = (known and known.currency) or currency
    return unit._replace(currency=currency)


def _report_doubts(layout: Layout, values: np.ndarray, unit: Unit) -> None:
    context, table = layout.context, layout.table
    known = np.abs(values[~np.isnan(values)])
    if unit.currency in _DEAR_IN and len(known) and np.median(known) > _DEAR:
        context.warn(
            f"a typical price is {np.median(known):,.4g} {unit.currency} per kWh, which is very "
            f"high. If the unit is wrong, name it, as in {context.option('unit', 'EUR/MWh')}."
        )
    for volume in table.matching(layout.publisher.volume or ""):
        idle = read_numbers(volume, table, context).values == 0
        if idle.any():
            context.warn(
                f"nothing was traded in {idle.sum():,} steps, whose price of 0 is kept but means "
                f"nothing ({context.rows(table.lines[idle])})."
            )
