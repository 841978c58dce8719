"""Fleets as sets of profiles, limits on them, and the protocol through which solvers see them."""

from flexsum.sets._build import dense_devices, pooled, slot_devices, window_devices
from flexsum.sets._cells import Cells
from flexsum.sets._checks import fitted, numbers, per_step, require, step_mask
from flexsum.sets._compact import (
    Compact,
    NoCompactForm,
    add_forms,
    compact_form,
    compact_from_arrays,
)
from flexsum.sets._devices import AssignedSchedules, Assignment, Devices, SlotSchedules, join
from flexsum.sets._exchange import Exchange, ExchangeOracle
from flexsum.sets._feasible import (
    LOWEST_PRIORITY,
    Distributed,
    FeasibleSet,
    SoftTargets,
    Switching,
    with_fallback,
)
from flexsum.sets._limits import ROOT, Bound, Limit, LimitTree
from flexsum.sets._network import FlowNetwork
from flexsum.sets._oracle import (
    CHUNK_DEVICES,
    Chunk,
    MinkowskiSum,
    Mix,
    MixedSchedules,
    Oracle,
    PriceSignal,
    Response,
    Schedules,
    by_slot,
    lifted_order,
    mixed,
    price_of,
    total,
)
from flexsum.sets._side_rows import OF_DEVICE, Approximation, Side, SideRows, SideRowsBroken

__all__ = [
    "CHUNK_DEVICES",
    "LOWEST_PRIORITY",
    "OF_DEVICE",
    "ROOT",
    "Approximation",
    "AssignedSchedules",
    "Assignment",
    "Bound",
    "Cells",
    "Chunk",
    "Compact",
    "Devices",
    "Distributed",
    "Exchange",
    "ExchangeOracle",
    "FeasibleSet",
    "FlowNetwork",
    "Limit",
    "LimitTree",
    "MinkowskiSum",
    "Mix",
    "MixedSchedules",
    "NoCompactForm",
    "Oracle",
    "PriceSignal",
    "Response",
    "Schedules",
    "Side",
    "SideRows",
    "SideRowsBroken",
    "SlotSchedules",
    "SoftTargets",
    "Switching",
    "add_forms",
    "by_slot",
    "compact_form",
    "compact_from_arrays",
    "dense_devices",
    "fitted",
    "join",
    "lifted_order",
    "mixed",
    "numbers",
    "per_step",
    "pooled",
    "price_of",
    "require",
    "slot_devices",
    "step_mask",
    "total",
    "window_devices",
    "with_fallback",
]
