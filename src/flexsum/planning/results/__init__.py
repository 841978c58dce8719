"""From schedules to a `Plan`: the audit, the bill, and explanations."""

from flexsum.planning.results._audit import Findings, audit, check_limits
from flexsum.planning.results._baseline import baseline_chunks
from flexsum.planning.results._bill import Bill
from flexsum.planning.results._build import FORMAT, PlanBuilder, baseline_reading, envelope_table
from flexsum.planning.results._explain import impossible, limit_name
from flexsum.planning.results._instants import Instants
from flexsum.planning.results._meter import Loads, Reading, read_meters
from flexsum.planning.results._plan import (
    Plan,
    chunks_with,
    phase_loads_of,
    read_instants,
    run_on_parts,
    schedule_lines,
)
from flexsum.planning.results._problems import (
    OUT_OF_REACH,
    problems_table,
    short_devices,
    shortfall_notes,
)

__all__ = [
    "FORMAT",
    "OUT_OF_REACH",
    "Bill",
    "Findings",
    "Instants",
    "Loads",
    "Plan",
    "PlanBuilder",
    "Reading",
    "audit",
    "baseline_chunks",
    "baseline_reading",
    "check_limits",
    "chunks_with",
    "envelope_table",
    "impossible",
    "limit_name",
    "phase_loads_of",
    "problems_table",
    "read_instants",
    "read_meters",
    "run_on_parts",
    "schedule_lines",
    "short_devices",
    "shortfall_notes",
]
