"""Fleets as sets of profiles, limits on them, and the protocol through which solvers see them."""

from flexsum.sets._assembly import (
    compact_tables,
    envelopes,
    from_compact_tables,
    from_slots,
    grouped,
)
from flexsum.sets._fleet import Fleet, concatenate
from flexsum.sets._limits import ROOT, Bound, Limit, LimitTree

__all__ = [
    "ROOT",
    "Bound",
    "Fleet",
    "Limit",
    "LimitTree",
    "compact_tables",
    "concatenate",
    "envelopes",
    "from_compact_tables",
    "from_slots",
    "grouped",
]
