"""From schedules to a `Plan`: the audit, the bill, and explanations."""

from flexsum.planning.results._audit import Findings, _check_limits, audit
from flexsum.planning.results._build import (
    FORMAT,
    Draft,
    Finisher,
    baseline_reading,
    draft_of,
    envelope_table,
    out_of_reach,
    table_of_envelopes,
)
from flexsum.planning.results._explain import impossible, limit_name
from flexsum.planning.results._meter import Loads, Reading, read_meters
from flexsum.planning.results._plan import Plan, chunks_with, run_on_parts, schedule_lines
from flexsum.planning.results._problems import (
    OUT_OF_REACH,
    problems_table,
    short_devices,
    shortfall_notes,
)

__all__ = [
    "FORMAT",
    "OUT_OF_REACH",
    "Draft",
    "Findings",
    "Finisher",
    "Loads",
    "Plan",
    "Reading",
    "_check_limits",
    "audit",
    "baseline_reading",
    "chunks_with",
    "draft_of",
    "envelope_table",
    "impossible",
    "limit_name",
    "out_of_reach",
    "problems_table",
    "read_meters",
    "run_on_parts",
    "schedule_lines",
    "short_devices",
    "shortfall_notes",
    "table_of_envelopes",
]
