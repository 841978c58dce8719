"""The tariff that the options of a request describe."""

from __future__ import annotations

import numpy as np

from flexsum.common.arrays import Floats
from flexsum.common.errors import InputError
from flexsum.common.words import option
from flexsum.planning.inputs._clock import Grid
from flexsum.solvers.tariffs import DemandCharge, EnergyCharge, Tariff


def build_tariff(
    price: Floats | None, export: Floats | None, demand_charge: float, prior_peak: float, grid: Grid
) -> Tariff | None:
    """From (T,) prices per kWh, and a charge per kW above a peak in kW. None if there are none."""
    if price is None and export is not None:
        raise InputError(f"{option('export_prices')} needs {option('prices')} as well.")
    if price is None and not demand_charge:
        return None
    price = np.zeros(grid.size) if price is None else price
    energy = EnergyCharge(price, None if export is None or (export == price).all() else export)
    demand = DemandCharge(demand_charge, prior_peak, grid.hours * grid.shares)
    return Tariff(energy, (demand,) if demand_charge else ())
