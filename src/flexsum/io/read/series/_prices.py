"""One series of prices, from a plain table or a market's download."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats
from flexsum.io.read._context import ReadContext, Source, Span, Zone, listed, quoted
from flexsum.io.read.columns import (
    TextColumn,
    TextTable,
    Unit,
    key_of,
    money_in,
    parse_unit,
    read_numbers,
    require_numbers,
    scaled,
    split_unit,
)
from flexsum.io.read.columns import vocabulary as vocab
from flexsum.io.read.formats import read_context, rows_with, tables_in
from flexsum.io.read.series._table import SeriesTable, attributes, open_series
from flexsum.io.read.times import as_index

_HIGH_PRICE = 5  # per kWh: in these currencies, a typical price above it is most likely per MWh
_HIGH_PRICE_CURRENCIES = ("EUR", "GBP", "USD", "CHF", "AUD", "$")


def read_prices(
    path: Source,
    column: str | None = None,
    where: Mapping[str, object] | None = None,
    unit: str | None = None,
    tz: Zone = None,
    *,
    fill: str | None = None,
    span: Span | None = None,
    time_column: str | None = None,
    stamps: str | None = None,
    source_tz: Zone = None,
    sheet: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    role: str = "price",
) -> pd.Series:
    """Read one series of prices, and convert it to whole currency units per kWh.

    Args:
        path: A CSV, spreadsheet, JSON, Parquet or ENTSO-E XML file, or a DataFrame or Series.
        column: The column of prices, or the name of a series in a long layout.
        where: Keep only the rows with these values, such as ``{"Node": "A"}``.
        unit: The unit of the file's prices, such as ``"EUR/MWh"``, where it states none.
        tz: The zone of times written without one, and of the result, such as ``"Europe/Oslo"``.
        fill: Fill gaps with ``"previous"``, ``"linear"`` or ``"zero"`` values. With ``"last-day"``,
            a plan that runs past the last price repeats the last day.
        span: The start and end of the time that is needed; either may be None. A gap outside it
            is only a warning, and one row of NaN.
        time_column: The column of times, or two as in ``"Date+Hour"``.
        stamps: Whether a time marks the ``"start"`` or the ``"end"`` of its step.
        source_tz: The zone of this file's times, where it is not ``tz``.
        sheet: The sheet of a workbook, or the key of a list in JSON.
        dates: ``"day-first"`` or ``"month-first"``, where the dates do not show which.
        decimal: The decimal mark, ``"point"`` or ``"comma"``, where the numbers do not show it.
        encoding: A codec such as ``"cp1250"``, for text that is neither UTF-8 nor UTF-16.
        role: ``"export"`` makes messages name the options for export prices.

    Returns:
        Prices per kWh, indexed by the start of each step. Each holds until the next. ``attrs`` has
        the ``end`` of the last step, the ``currency`` and the ``warnings``.

    Raises:
        InputError: The file cannot be read; its time, series or unit is missing or ambiguous; or
            it has a gap or two values for one time within ``span``.

    Example:
        >>> spot = {"time": ["2026-01-13T00:00Z", "2026-01-13T01:00Z"], "EUR/MWh": [80, 70]}
        >>> read_prices(pd.DataFrame(spot)).tolist()
        [0.08, 0.07]
    """
    context = read_context(path, role, locals())
    return prices_from(tables_in(path, context), context, column, unit)


def prices_from(
    tables: list[TextTable],
    context: ReadContext,
    column: str | None = None,
    unit: str | None = None,
) -> pd.Series:
    """`read_prices`, for a source that is already open."""
    layout = open_series(tables, context)
    layout, column = _one_series(layout, column)
    chosen = _price_column(layout, column)
    numbers = require_numbers(chosen, layout.table, context)
    found = _price_unit(layout, chosen, numbers.affix, unit)
    context.columns["price"] = f"{quoted(chosen.name)}, in {found.text}"
    values = scaled(numbers.values, found.factor)
    _warn_of_odd_prices(layout, values, found)
    steps = layout.steps(values[:, None], {})
    index = as_index(steps.starts, steps.zone).rename("time")
    prices = pd.Series(steps.values[:, 0], index, name="price_per_kwh")
    prices.attrs = attributes(steps, context) | {"currency": found.currency}
    if context.repeats:
        prices.attrs["fill"] = "last-day"
    return prices


def _one_series(layout: SeriesTable, column: str | None) -> tuple[SeriesTable, str | None]:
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
        choices = "; ".join(f"{quoted(n)} is {listed(v, 'or', most=20)}" for n, v in values.items())
        raise context.error(
            f"it holds several series: {choices}. Pick one, as in "
            f"{context.option('where', {name: each[0] for name, each in values.items()})}."
        )
    return layout, column


def is_price(column: TextColumn) -> bool:
    unit = split_unit(column.name)[1]
    return unit.kind == "price" if unit else bool(vocab.PRICE.search(column.key))


def _price_column(layout: SeriesTable, name: str | None) -> TextColumn:
    """The column that the user named, or else the publisher's, or else the only likely one."""
    table, context = layout.table, layout.context
    numeric = layout.numeric()
    if name is not None:
        partly = [c for c in numeric if key_of(str(name)) and key_of(str(name)) in key_of(c.name)]
        if not table.matching(name) and len(partly) == 1:
            context.warn(f"{quoted(name)} is taken to mean the column {quoted(partly[0].name)}.")
            return partly[0]
        return table.get(name, context)
    for usual in ("price_per_kwh", *layout.publisher.price.split("|")):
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


def _price_unit(layout: SeriesTable, column: TextColumn, affix: str, given: str | None) -> Unit:
    """The unit that the user gave, or else the one that is stated nearest to the numbers."""
    context = layout.context
    header, in_file = split_unit(column.name)[1], layout.stated(vocab.UNIT)
    in_title = {
        split_unit(line)[1] for line in [*layout.table.title.splitlines(), layout.table.label]
    }
    in_title = {unit for unit in in_title if unit and unit.kind == "price"}
    known = parse_unit(layout.publisher.unit or "")
    money = money_in(affix) or money_in(split_unit(column.name)[0])
    money = money or money_in(layout.stated(vocab.CURRENCY))
    places = [
        parse_unit(affix),
        header,
        parse_unit(in_file),
        *(in_title if len(in_title) == 1 else ()),
    ]
    stated = next((unit for unit in [*places, known] if unit and unit.kind == "price"), None)
    if stated is None and money:  # the currency in one place, and "MWh" in another
        per = next((unit for unit in places if unit and unit.kind == "energy"), None)
        stated = per and Unit("price", money[1] / per.factor, f"{money[0]}/{per.text}", money[0])
    elif stated and money and stated.text.lower().startswith(("/", "per")):
        bare = parse_unit(stated.text) or stated
        stated = stated._replace(factor=bare.factor * money[1], currency=money[0])

    if vocab.SCALED.search(column.name):  # as in "EUR/100 kWh"
        stated = None
    unit = stated if given is None else parse_unit(str(given))
    if unit is None or unit.kind != "price" or np.isnan(unit.factor):
        problem = (
            "no known unit of price is stated" if given is None else f"{quoted(given)} is unknown"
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


def _warn_of_odd_prices(layout: SeriesTable, values: Floats, unit: Unit) -> None:
    """Warn of prices that suggest a wrong unit, and of steps in which nothing was traded."""
    context, table = layout.context, layout.table
    known = np.abs(values[~np.isnan(values)])
    if unit.currency in _HIGH_PRICE_CURRENCIES and len(known) and np.median(known) > _HIGH_PRICE:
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
