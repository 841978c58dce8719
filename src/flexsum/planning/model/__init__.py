"""From a `Request`, in kW and clock time, to a `Problem`, in energy per step."""

from flexsum.planning.model._bounds import (
    AT_ONCE,
    Bounds,
    Past,
    Recovery,
    bounds_of,
    bounds_of_stays,
    recovery_needed,
)
from flexsum.planning.model._instant_rows import InstantRows
from flexsum.planning.model._problem import (
    Model,
    build_model,
    build_problem,
    energy_limits,
    with_recovery,
)
from flexsum.planning.model._stores import Stays, by_slot, expand, slot_layout, stores_of

__all__ = [
    "AT_ONCE",
    "Bounds",
    "InstantRows",
    "Model",
    "Past",
    "Recovery",
    "Stays",
    "bounds_of",
    "bounds_of_stays",
    "build_model",
    "build_problem",
    "by_slot",
    "energy_limits",
    "expand",
    "recovery_needed",
    "slot_layout",
    "stores_of",
    "with_recovery",
]
