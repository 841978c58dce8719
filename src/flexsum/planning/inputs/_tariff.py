"""The tariff that the options of a request describe."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexsum.common.arrays import Floats
from flexsum.common.errors import InputError
from flexsum.common.words import option
from flexsum.planning.inputs._clock import Grid


@dataclass(frozen=True)
class Tariff:
    """Prices per kWh by step, and the charge per kW of peak import above ``prior_peak``."""

    price: Floats
    export_price: Floats | None
    demand_charge: float
    prior_peak: float


def build_tariff(
    price: Floats | None, export: Floats | None, demand_charge: float, prior_peak: float, grid: Grid
) -> Tariff | None:
    """None if nothing has a price."""
    if price is None and export is not None:
        raise InputError(f"{option('export_prices')} needs {option('prices')} as well.")
    if price is None and not demand_charge:
        return None
    return Tariff(
        np.zeros(grid.size) if price is None else price, export, demand_charge, prior_peak
    )
