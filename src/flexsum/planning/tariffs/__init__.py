"""A tariff as its user states it, on the clock and the calendar, and as the solvers' cost terms."""

from flexsum.planning.tariffs._billing import ONE_METER, Billing, meters_of
from flexsum.planning.tariffs._parse import as_sheet
from flexsum.planning.tariffs._prices import PriceInputs
from flexsum.planning.tariffs._sheet import Entry, TariffSheet
from flexsum.planning.tariffs._terms import cost_terms
from flexsum.planning.tariffs._values import LARGEST

__all__ = [
    "LARGEST",
    "ONE_METER",
    "Billing",
    "Entry",
    "PriceInputs",
    "TariffSheet",
    "as_sheet",
    "cost_terms",
    "meters_of",
]
