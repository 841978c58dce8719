"""The bill for a profile that is given."""

from __future__ import annotations

import numpy as np
import pandas as pd

from flexsum.common.errors import InputError
from flexsum.common.words import option
from flexsum.planning._options import TariffLike, Values, Zone
from flexsum.planning.inputs import (
    HOUR,
    Edge,
    as_series,
    choose_zone,
    make_grid,
    named,
    own_step,
    signal,
)
from flexsum.planning.results import Bill, Loads
from flexsum.planning.tariffs import ONE_METER, PriceInputs


def bill(
    profile: pd.Series | pd.DataFrame,
    tariff: TariffLike,
    prices: Values = None,
    *,
    export_prices: Values = None,
    commitment: pd.DataFrame | None = None,
    tz: Zone = None,
    fill: str | None = None,
) -> pd.DataFrame:
    """What one meter owes for a profile, line by line.

    Args:
        profile: kW, positive for import: a Series by time, or a table with ``time, power_kw``.
            Each value holds until the next.
        tariff: What `read_tariff` returns, or a dict in the shape of a tariff file.
        prices: Per kWh, indexed by time. The tariff's energy entries add to them.
        export_prices: Paid per kWh exported, before the tariff's. The default is ``prices``.
        commitment: ``time, power_kw, price_per_kwh``: what was bought ahead.
        tz: The zone of times that have none, and of the tariff's hours and periods.
        fill: ``"last-day"`` repeats the last known day of prices that end too early.

    Returns:
        ``period, item, quantity, rate, cost``. The item is ``energy`` or ``export`` with its kWh,
        ``demand`` with its kW, ``fixed`` with its days, months or years, or ``vat`` with the amount
        that is taxed. The rate is the cost per unit. ``attrs`` has the ``currency`` and the
        ``warnings``.

    Raises:
        InputError: An argument is wrong, or the prices do not cover the profile.

    >>> load = pd.Series([2.0, 6.0], pd.date_range("2026-01-05", periods=2, freq="h"))
    >>> tariff = {"energy": [{"per_kwh": 0.25}], "demand": [{"per_kw": 10}]}
    >>> bill(load, tariff)
        period    item  quantity   rate  cost
    0  2026-01  energy       8.0   0.25   2.0
    1  2026-01  demand       6.0  10.00  60.0
    """
    priced = PriceInputs(prices, export_prices, tariff, commitment, fill)
    series = {"profile": as_series(profile, "power_kw", "the profile")} | priced.series
    titles = {key: f"the {key.replace('_', ' ')}" for key in series}
    notes = [note for own in series.values() for note in own.attrs.get("warnings", ())]
    timed = [
        (named(own, titles[key]), own.index, bool(own.attrs.get("zone_assumed")))
        for key, own in series.items()
    ]
    zone = choose_zone(tz, timed)
    signals = {key: signal(own, zone, titles[key], notes) for key, own in series.items()}
    load = signals["profile"]
    step = priced.step_within(int(np.gcd(own_step(load, zone), HOUR)))
    begin, end = (Edge(time, load.name) for time in load.span)
    grid = make_grid(begin, end, step, zone, None)
    billing = priced.billing(grid, signals, load.span, ONE_METER, notes, "Supply more.")
    if billing is None:
        raise InputError(f"A bill needs {option('tariff')} or {option('prices')}.")
    energy = load.covering(grid, *load.span, "") * grid.hours
    found = Bill(billing, Loads(np.array([0]), np.array([0, grid.size]), energy), np.array([True]))
    table = found.table()
    table.attrs = {
        "currency": priced.currency,
        "warnings": list(dict.fromkeys(notes + found.notes)),
    }
    return table
