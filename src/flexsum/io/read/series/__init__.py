"""Time series: from a table of text to prices or profiles on steps of known length."""

from flexsum.io.read.series._prices import is_price as is_price
from flexsum.io.read.series._prices import prices_from as prices_from
from flexsum.io.read.series._prices import read_prices as read_prices
from flexsum.io.read.series._profiles import profiles_from as profiles_from
from flexsum.io.read.series._profiles import read_profiles as read_profiles
from flexsum.io.read.series._table import looks_like_series as looks_like_series
