"""Stationary batteries, and the storage model that EVs and thermal devices build on."""

from datetime import UTC

import numpy as np

from flexsum.common.arrays import Floats, Ints, Mask
from flexsum.common.words import figure
from flexsum.kernels.stores import Stores
from flexsum.planning.devices._curves import size_curves
from flexsum.planning.devices._kind import DeviceKind, DeviceSlots, NumericColumn
from flexsum.planning.devices._table import DeviceTable
from flexsum.planning.inputs import instants

ROUNDING = 1e-9  # relative: amounts of energy that differ by less are the same

POWERS = {
    "max_kw": NumericColumn(),
    "discharge_kw": NumericColumn(0.0),
    "min_kw": NumericColumn(0.0, at_most=("max_kw",)),
    "max_a": NumericColumn(),
    "min_a": NumericColumn(),
    "start_cost": NumericColumn(0.0),
}
LEVELS = {
    "capacity_kwh": NumericColumn(),
    "initial_kwh": NumericColumn(),
    "min_kwh": NumericColumn(at_most=("capacity_kwh", "target_max_kwh")),
    "target_kwh": NumericColumn(at_most=("capacity_kwh", "target_max_kwh")),
    "target_max_kwh": NumericColumn(),
}
_EFFICIENCY = NumericColumn(
    1.0, lambda v: (v <= 0) | (v > 1), "be above 0 and at most 1, such as 0.95"
)
LOSSES = {
    "charge_efficiency": _EFFICIENCY,
    "discharge_efficiency": _EFFICIENCY,
    "loss_per_hour": NumericColumn(
        0.0, lambda v: (v < 0) | (v >= 1), "be a share from 0 to below 1, such as 0.001"
    ),
    "wear_per_kwh": NumericColumn(0.0),
}
_USE = {
    "value_per_kwh": NumericColumn(0.0),
    "max_cycles_per_day": NumericColumn(),
    "ready_kwh": NumericColumn(at_most=("capacity_kwh",)),
}


class Battery(DeviceKind):
    """A store with a state of charge in kWh, conversion losses and self-discharge.

    With no control it goes to its target at full power, and then holds it.
    """

    name = "battery"
    numbers = POWERS | LEVELS | LOSSES | _USE
    texts: tuple[str, ...] = ("curve", "charging")
    passive = False
    time_invariant = True

    def complete(self, devices: DeviceTable, rows: Mask, notes: list[str]) -> None:
        devices.default(rows, discharge_kw=devices["max_kw"])
        size_curves(devices, rows)
        complete_levels(devices, rows, notes)
        complete_use(devices, rows, notes)

    def power_range(self, slots: DeviceSlots) -> tuple[Floats, Floats]:
        return -slots["discharge_kw"], slots["max_kw"]

    def dynamics(self, slots: DeviceSlots) -> tuple[Floats, Floats, Floats]:
        keep = (1 - slots["loss_per_hour"]) ** slots.hours
        return slots["charge_efficiency"], keep, np.zeros(len(keep))

    def storage(self, devices: DeviceTable, rows: Ints) -> Stores:
        floor, target = devices["min_kwh"][rows], devices["target_kwh"][rows]
        return Stores(
            initial=devices["initial_kwh"][rows],
            trip=np.zeros(len(rows)),
            floor=floor,
            ceiling=devices["capacity_kwh"][rows],
            target=target,
            target_max=devices["target_max_kwh"][rows],
            next_trip=np.full(len(rows), -np.inf),
            setpoint=np.maximum(target, floor),
            discharge_efficiency=devices["discharge_efficiency"][rows],
            may_go_short=np.full(len(rows), float(self.may_go_short)),
        )

    def shortfall_reason(self, devices: DeviceTable, row: int, missing: float, supply: str) -> str:
        wanted = devices["target_kwh"][row] - devices["initial_kwh"][row]
        if wanted >= missing * (1 - ROUNDING):
            gets = figure(max(wanted - missing, 0.0))
            return f"it needs {figure(wanted)} kWh, and {supply} gives {gets} kWh"
        return super().shortfall_reason(devices, row, missing, supply)


def complete_levels(devices: DeviceTable, rows: Mask, notes: list[str]) -> None:
    """Defaults of a battery or a tank: it starts empty, and ends as it began."""
    devices.table.refuse(
        rows & ~devices.given("capacity_kwh"),
        "capacity_kwh is empty (or NaN). A battery or a tank needs it; "
        "a room needs heat_capacity_kwh_per_k.",
    )
    unknown = rows & ~devices.given("initial_kwh")
    devices.table.warn(unknown, "No initial_kwh, so taken to start empty", notes)
    devices.default(rows, min_kwh=0.0)
    devices.default(rows, initial_kwh=devices["min_kwh"])
    complete_targets(devices, rows, devices["initial_kwh"])


def complete_use(devices: DeviceTable, rows: Mask, notes: list[str]) -> None:
    """Check the level to be ready at, and add its instant as the column ``ready_at``."""
    table, level = devices.table, devices.given("ready_kwh")
    devices.assign(rows & ~(devices["discharge_kw"] > 0), max_cycles_per_day=np.nan)
    message = "ready_kwh and ready_by go together. Give both, or neither."
    table.refuse(rows & (level != devices.given("ready_by")), message)
    if not (rows := rows & level).any():
        return
    time = instants(table.frame["ready_by"], UTC, table.where, notes)
    table.refuse(rows & (time > devices.departure), "ready_by is after the departure. Correct one.")
    table.refuse(
        rows & ~(devices["discharge_kw"] > 0) & (devices["ready_kwh"] > devices["target_max_kwh"]),
        "ready_kwh is above the most that it may leave with. Lower it, or raise that.",
    )
    passed = rows & (time <= devices.arrival)
    table.warn(
        passed, "ready_by is no later than the stay or the plan begins, and is ignored", notes
    )
    devices.assign(passed, ready_kwh=np.nan)
    devices.assign(rows & ~passed, ready_at=time.astype(float))


def complete_targets(devices: DeviceTable, rows: Mask, usual: Floats) -> None:
    """Keep both targets within the capacity. An empty ``target_kwh`` becomes ``usual``, (N,)."""
    devices.assign(rows, target_max_kwh=np.fmin(devices["target_max_kwh"], devices["capacity_kwh"]))
    devices.default(rows, target_kwh=np.minimum(usual, devices["target_max_kwh"]))
