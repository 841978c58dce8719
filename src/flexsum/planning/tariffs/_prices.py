"""The arguments that say what energy costs: prices, a tariff and a commitment."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats
from flexsum.common.errors import InputError
from flexsum.common.words import amount, choice, option
from flexsum.planning.inputs import DAY, SECOND, Grid, Signal, as_series, by_time, named, say
from flexsum.planning.tariffs._billing import ONE_METER, BilledMeters, Billing, Commitment
from flexsum.planning.tariffs._calendar import Calendar
from flexsum.planning.tariffs._parse import as_sheet
from flexsum.planning.tariffs._sheet import TariffSheet

_PRICES = ("prices", "export_prices")
_REPEAT = "last-day"


class PriceInputs:
    """The arguments of those names, checked as far as they can be before there is a grid.

    Attributes:
        sheet: The tariff, or None.
        series: Those that vary in time, by keyword. The caller makes a `Signal` of each.
        currency: The one that they state, or None.
    """

    def __init__(
        self,
        prices: pd.Series | float | None,
        export_prices: pd.Series | float | None,
        tariff: object,
        commitment: pd.DataFrame | None,
        fill: str | None,
    ) -> None:
        self._given = dict(zip(_PRICES, (prices, export_prices), strict=True))
        self._fill = fill if fill is None else choice(fill, "fill", [_REPEAT])
        self.sheet = None if tariff is None else as_sheet(tariff)
        self.series = {
            key: as_series(value, "price_per_kwh", f"the {key.replace('_', ' ')}")
            for key, value in self._given.items()
            if value is not None and not isinstance(value, Real)
        }
        if commitment is not None:
            self.series["commitment"], self.series["committed_prices"] = _columns(commitment)
        for key in ("export_prices", "commitment"):
            given = export_prices if key == "export_prices" else commitment
            if given is not None and prices is None and self.sheet is None:
                raise InputError(f"{option(key)} needs {option('prices')} as well.")
        self.currency = self._currency()

    def _currency(self) -> str | None:
        stated = {key: values.attrs.get("currency") for key, values in self.series.items()}
        stated["tariff"] = self.sheet and self.sheet.currency
        if any(own and own.upper().endswith("D") for own in stated.values()):
            stated = {key: own for key, own in stated.items() if own != "$"}  # some dollar
        known = {own.upper(): (key, own) for key, own in reversed(stated.items()) if own}
        if len(known) > 1:
            (second, other), (first, one) = list(known.values())[-2:]
            raise InputError(
                f"The {first.replace('_', ' ')} {'are' if first.endswith('s') else 'is'} in {one} "
                f"and the {second.replace('_', ' ')} in {other}. Convert one."
            )
        return next((own for _, own in known.values()), None)

    @property
    def repeats(self) -> bool:
        """Whether prices that end too early go on with their last day."""
        return _REPEAT in (self._fill, self.series.get("prices", pd.Series()).attrs.get("fill"))

    def outlook(self, grid: Grid, signals: Mapping[str, Signal]) -> Floats:
        """The price of import on a grid and for two days after it; infinite where it is not known.

        A controller that does not know when the last car leaves must not learn it from the grid.
        """
        grid, sheet = (
            replace(grid, size=grid.size + 2 * DAY // grid.step),
            self.sheet or TariffSheet(),
        )
        price = signals["prices"].means(grid) if "prices" in signals else np.zeros(grid.size)
        price = Billing(sheet, Calendar(grid, sheet, False), ONE_METER, price, price).price
        return np.nan_to_num(price, nan=np.inf)

    def step_within(self, step: int) -> int:
        """The longest step that divides both `step` and the tariff's metering intervals."""
        return int(np.gcd.reduce([step, *(self.sheet.intervals if self.sheet else ())]))

    def billing(
        self,
        grid: Grid,
        signals: Mapping[str, Signal],
        span: tuple[int, int],
        meters: BilledMeters,
        notes: list[str],
        remedy: str,
        begun: bool = False,
        demand_charge: float = 0.0,
        prior_peak: float = 0.0,
    ) -> Billing | None:
        """None if nothing has a price. `remedy` is for prices that do not cover the `span`."""
        if self._given["prices"] is None and self.sheet is None and not demand_charge:
            return None

        def on_grid(key: str, default: Floats) -> Floats:
            if (value := self._given[key]) is None:
                return default
            if key not in signals:
                return np.full(grid.size, amount(value, key, signed=True))
            own, more = signals[key], ""
            if _REPEAT in (self._fill, self.series[key].attrs.get("fill")):
                own = own.with_last_day(span[1], grid.zone, notes)
            elif own.span[0] <= span[0]:
                more = f" To repeat their last day, add --fill {_REPEAT} (fill={_REPEAT!r})."
            return own.covering(grid, *span, remedy + more)

        sheet, price = self.sheet or TariffSheet(), on_grid("prices", np.zeros(grid.size))
        notes += [*sheet.warnings, *_interval_notes(sheet, grid)]
        bought = _commitment(grid, signals, notes) if "commitment" in signals else None
        prices = price, on_grid("export_prices", price), bought, demand_charge, prior_peak
        return Billing(sheet, Calendar(grid, sheet, begun), meters, *prices)


def _columns(commitment: object) -> tuple[pd.Series, pd.Series]:
    wanted = "Give a table with the columns time, power_kw and price_per_kwh."
    if not isinstance(commitment, pd.DataFrame):
        raise InputError(f"The commitment is a {type(commitment).__name__}. {wanted}")
    table = by_time(commitment)
    for column in ("power_kw", "price_per_kwh"):
        if list(table.columns).count(column) != 1:
            raise InputError(
                f"There is not one column {column} in {named(table, 'the commitment')}. {wanted}"
            )
    return table["power_kw"], table["price_per_kwh"]


def _commitment(grid: Grid, signals: Mapping[str, Signal], notes: list[str]) -> Commitment:
    """Nothing is bought outside the times that are given."""
    power, price = signals["commitment"], signals["committed_prices"].values
    if (missing := np.isnan(power.values) | np.isnan(price) & (power.values != 0)).any():
        raise InputError(
            f"There is no power_kw or no price_per_kwh in {power.name} at "
            f"{say(power.edges[missing.argmax()], grid.zone)}. Fill it in, with 0 kW for nothing."
        )
    edges = np.r_[min(grid.start, power.span[0]) - 1, power.edges, max(grid.end, power.span[1]) + 1]
    values = np.pad([power.values, power.values * np.nan_to_num(price)], ((0, 0), (1, 1)))
    energy, cost = Signal(power.name, edges, values).means(grid) * grid.hours * grid.shares
    outside = (power.edges[:-1] < grid.opens) | (power.edges[1:] > grid.end)
    if power.values[outside].any():
        notes.append(f"What {power.name} has bought outside the horizon is not counted.")
    return Commitment(energy, cost)


def _interval_notes(sheet: TariffSheet, grid: Grid) -> list[str]:
    minutes = [own // SECOND / 60 for own in sheet.intervals if own < grid.step]
    return [
        f"{sheet.source} meters every {own:g} min, and the plan's steps are longer. Peaks are "
        f"taken over a whole step: set {option('step')} to {own:g}min to match the meter."
        for own in minutes
    ]
