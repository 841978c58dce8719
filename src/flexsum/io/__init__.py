"""Files in and out: readers for the tables that users have, and writers for plans."""

from flexsum.io.read import FIELD_NAMES as FIELD_NAMES
from flexsum.io.read import Inspection as Inspection
from flexsum.io.read import Upload as Upload
from flexsum.io.read import as_zone as as_zone
from flexsum.io.read import inspect as inspect
from flexsum.io.read import read_commitment as read_commitment
from flexsum.io.read import read_fleet as read_fleet
from flexsum.io.read import read_limits as read_limits
from flexsum.io.read import read_prices as read_prices
from flexsum.io.read import read_profiles as read_profiles
from flexsum.io.read import read_tariff as read_tariff
from flexsum.io.store import check_plan_folder as check_plan_folder
from flexsum.io.store import json_rows as json_rows
from flexsum.io.store import load_compact as load_compact
from flexsum.io.store import load_plan as load_plan
from flexsum.io.store import save_aggregate as save_aggregate
from flexsum.io.store import save_plan as save_plan
from flexsum.io.store import save_table as save_table
