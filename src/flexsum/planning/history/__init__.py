"""What a log says of the stays to come. Nothing here looks past the moment that it is given."""

from flexsum.planning.history._assume import with_assumptions
from flexsum.planning.history._conformal import fewest_scores, lower_bound, most_scores
from flexsum.planning.history._days import Sample, sample_days
from flexsum.planning.history._expected import ON_OR_OFF, expected_stays, moved_table, scaled
from flexsum.planning.history._inputs import Learning, placeholder_rows, rated_kw
from flexsum.planning.history._like import MOST_LIKE, LikeStays
from flexsum.planning.history._log import HOLIDAY, Log, date_of
from flexsum.planning.history._open import OpenLog, open_log

__all__ = [
    "HOLIDAY",
    "MOST_LIKE",
    "ON_OR_OFF",
    "Learning",
    "LikeStays",
    "Log",
    "OpenLog",
    "Sample",
    "date_of",
    "expected_stays",
    "fewest_scores",
    "lower_bound",
    "most_scores",
    "moved_table",
    "open_log",
    "placeholder_rows",
    "rated_kw",
    "sample_days",
    "scaled",
    "with_assumptions",
]
