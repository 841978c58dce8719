"""From a `Request`, in kW and clock time, to a `Problem`, in energy per step."""

from flexsum.planning.model._bounds import (
    AT_ONCE,
    Bounds,
    Recovery,
    bounds_of,
    forced_back,
    of_stays,
)
from flexsum.planning.model._problem import (
    Answer,
    Effort,
    Progress,
    Ranges,
    best_effort,
    chunks_by_stay,
    claims_of,
    constrain,
    energy_ranges,
    reliefs_of,
    solve,
    tariff_of,
    with_recovery,
)
from flexsum.planning.model._stores import Stays, by_slot, expand, slot_layout, stores_of

__all__ = [
    "AT_ONCE",
    "Answer",
    "Bounds",
    "Effort",
    "Progress",
    "Ranges",
    "Recovery",
    "Stays",
    "best_effort",
    "bounds_of",
    "by_slot",
    "chunks_by_stay",
    "claims_of",
    "constrain",
    "energy_ranges",
    "expand",
    "forced_back",
    "of_stays",
    "reliefs_of",
    "slot_layout",
    "solve",
    "stores_of",
    "tariff_of",
    "with_recovery",
]
