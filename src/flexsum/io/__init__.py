"""Files in and out: readers for the tables that users have, and writers for plans."""

from flexsum.io._read._fleet import read_fleet as read_fleet
from flexsum.io._read._inspect import Inspection as Inspection
from flexsum.io._read._inspect import inspect as inspect
from flexsum.io._read._limits import read_limits as read_limits
from flexsum.io._read._prices import read_prices as read_prices
from flexsum.io._read._profiles import read_profiles as read_profiles
