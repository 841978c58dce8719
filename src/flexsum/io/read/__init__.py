"""Readers for the files that users have: fleets, limits, prices, profiles and tariffs.

`formats` turns a file into tables of text. `columns` knows what headers, units and numbers mean,
and `times` parses dates and zones. On those stand `series`, for prices and profiles, and the
modules here, for fleets and limits. A `ReadContext` carries the options and the warnings.
"""

from flexsum.io.read._context import Upload
from flexsum.io.read._fleet import FIELD_NAMES, read_fleet
from flexsum.io.read._inspect import Inspection, inspect
from flexsum.io.read._limits import read_limits
from flexsum.io.read._tariff import read_commitment, read_tariff
from flexsum.io.read.series import read_prices, read_profiles
from flexsum.io.read.times import as_zone

__all__ = [
    "FIELD_NAMES",
    "Inspection",
    "Upload",
    "as_zone",
    "inspect",
    "read_commitment",
    "read_fleet",
    "read_limits",
    "read_prices",
    "read_profiles",
    "read_tariff",
]
