"""Electric vehicles: charging sessions, V2G, and the trips between the stays of one vehicle."""

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints, Mask, fill
from flexsum.common.words import figure
from flexsum.kernels.stores import Stores
from flexsum.planning.devices._battery import (
    LOSSES,
    POWERS,
    Battery,
    complete_targets,
    complete_use,
)
from flexsum.planning.devices._curves import size_curves
from flexsum.planning.devices._kind import SIGNED, NumericColumn
from flexsum.planning.devices._table import DeviceTable
from flexsum.planning.inputs import InputTable

# One stay of a vehicle may give these for all. Losses may also differ from charger to charger.
_SAME_IN_ALL_STAYS = ("capacity_kwh", "min_kwh", "wear_per_kwh", "max_cycles_per_day")
_OF_THE_VEHICLE = ("capacity_kwh", "min_kwh", "max_cycles_per_day", *LOSSES)
_LEAST_KWH = 1e-12
_OWN_COLUMNS = {
    "energy_kwh": NumericColumn(),
    "priority": SIGNED._replace(default=0.0),
    "trip_kwh": NumericColumn(0.0),
    "so_far_kwh": NumericColumn(),
}


class ElectricVehicle(Battery):
    """A stay at a charger, given by its metered ``energy_kwh`` or by its state of charge.

    Stays of the second sort that name the same ``vehicle`` share one battery. With no control a
    car charges at once, up to what its target and all its later trips need.
    """

    name = "ev"
    numbers = POWERS | _OWN_COLUMNS | Battery.numbers
    texts = ("vehicle", *Battery.texts)
    may_go_short = True

    def prepare(self, devices: DeviceTable, rows: Mask, notes: list[str]) -> None:
        if (named := rows & devices.given("vehicle") & ~devices.given("energy_kwh")).any():
            _link_stays(devices, named, notes)
        devices.table.warn(
            (devices.previous < 0) & (devices["trip_kwh"] > 0),
            "trip_kwh is ignored where no earlier stay of the same vehicle is planned",
            notes,
        )

    def complete(self, devices: DeviceTable, rows: Mask, notes: list[str]) -> None:
        metered = devices.given("energy_kwh")
        size_curves(devices, rows)
        if (rows & ~metered).any():
            _complete_by_level(devices, rows & ~metered)
        if (rows & metered).any():
            _complete_by_energy(devices, rows & metered)
        complete_use(devices, rows, notes)
        if (valued := rows & (devices["value_per_kwh"] > 0)).any():
            _check_values(devices, valued, notes)

    def storage(self, devices: DeviceTable, rows: Ints) -> Stores:
        stores, following = super().storage(devices, rows), devices.following[rows]
        if (following < 0).all():
            return stores
        trip = devices["trip_kwh"][rows]
        next_trip = np.where(following < 0, -np.inf, stores.floor + devices["trip_kwh"][following])
        target = np.maximum(stores.target, next_trip)
        setpoint = _needed_later(np.maximum(target, stores.floor), trip, following >= 0)
        setpoint = np.minimum.reduce(
            [setpoint, np.maximum(stores.target_max, target), stores.ceiling]
        )
        return stores._replace(trip=trip, target=target, next_trip=next_trip, setpoint=setpoint)

    def shortfall_reason(self, devices: DeviceTable, row: int, missing: float, supply: str) -> str:
        if devices.following[row] < 0:
            return super().shortfall_reason(devices, row, missing, supply)
        goal = "what its next trip and target need"
        return f"even {supply} leaves it {figure(missing)} kWh below {goal}"


def with_known_batteries(table: InputTable, whole: InputTable) -> InputTable:
    """``table``, plus what only the unplanned stays of ``whole`` say of a vehicle's battery."""
    names = [name for name in _OF_THE_VEHICLE if name in table.frame]
    if table is whole or "vehicle" not in table.frame or not names:
        return table
    planned, every = (
        rows["vehicle"].where(rows["energy_kwh"].isna())
        if "energy_kwh" in rows
        else rows["vehicle"]
        for rows in (table.frame, whole.frame)
    )
    known = whole.frame[names].groupby(every).first()
    said = table.frame[names].notna().groupby(planned).transform("any").eq(True)
    filled = {
        name: table.frame[name].where(said[name] | planned.isna(), planned.map(known[name]))
        for name in names
    }
    return InputTable(table.frame.assign(**filled))


def _link_stays(devices: DeviceTable, rows: Mask, notes: list[str]) -> None:
    """Chain each vehicle's stays in time, and give them all the same battery."""
    table, previous, sequence = devices.table, devices.previous, devices.sequence
    vehicle = np.where(rows, pd.factorize(table.text("vehicle"))[0], -1)
    sequence[:] = np.lexsort((np.where(rows, devices.arrival, 0), vehicle))
    earlier, later = sequence[:-1], sequence[1:]
    same = rows[later] & (vehicle[earlier] == vehicle[later])
    previous[later[same]], devices.following[earlier[same]] = earlier[same], later[same]
    table.refuse(
        (previous >= 0) & (devices.arrival < devices.departure[previous]),
        "vehicle {} arrives before its previous stay has ended. Correct the times.",
        table.text("vehicle").array,
    )
    stays = sequence[rows[sequence]]
    for name in (name for name in _OF_THE_VEHICLE if name in table.frame):
        own, shared = devices[name], devices[name].copy()
        shared[stays] = pd.Series(own[stays]).groupby(vehicle[stays]).transform("first")
        if name in _SAME_IN_ALL_STAYS:
            message = f"{name} is {{}}, but {{}} in another stay of this vehicle. Keep one value."
            table.refuse(devices.given(name) & (shared != own), message, own, shared)
        devices.default(rows, **{name: shared})
    message = "a vehicle with several stays needs capacity_kwh in one of them."
    table.refuse(~devices.single & ~devices.given("capacity_kwh"), message)
    message = "initial_kwh follows from the stay before and the trip, and is ignored"
    table.warn((previous >= 0) & devices.given("initial_kwh"), message, notes)
    devices.assign(previous >= 0, initial_kwh=np.nan)


def _complete_by_level(devices: DeviceTable, rows: Mask) -> None:
    """A vehicle ends as it began, and between its stays needs only what the trips take."""
    devices.table.refuse(
        rows & (devices.previous < 0) & ~devices.given("initial_kwh"),
        "an EV needs energy_kwh, or else initial_kwh and target_kwh, and these are empty (or NaN). "
        "Of a vehicle's stays, the first that is planned needs initial_kwh.",
    )
    devices.default(rows, min_kwh=0.0)
    levels = [devices[f"{name}_kwh"] for name in ("initial", "min", "target", "target_max")]
    devices.default(rows, capacity_kwh=np.fmax.reduce(levels))
    sequence, opening = devices.sequence, np.empty(len(devices))
    begins = devices.previous[sequence] < 0
    opening[sequence] = devices["initial_kwh"][sequence[begins]][np.cumsum(begins) - 1]
    complete_targets(devices, rows, np.where(devices.following < 0, opening, 0.0))


def _complete_by_energy(devices: DeviceTable, rows: Mask) -> None:
    """Describe "exactly this much at the meter" as a lossless battery that starts at 0."""
    energy, initial, v2g = (
        devices["energy_kwh"],
        devices["initial_kwh"],
        devices["discharge_kw"] > 0,
    )
    devices.table.refuse(
        rows & (devices.given("target_kwh") | devices.given("target_max_kwh")),
        "energy_kwh and a target in stored energy are both given. Keep one of them.",
    )
    lossy = (devices["charge_efficiency"] < 1) | (devices["discharge_efficiency"] < 1)
    devices.table.refuse(
        rows & v2g & (lossy | (devices["loss_per_hour"] > 0)),
        "energy_kwh cannot describe a car that discharges with losses. "
        "Give capacity_kwh, initial_kwh and target_kwh instead.",
    )
    devices.table.refuse(
        rows & v2g & devices.given("max_cycles_per_day") & ~devices.given("capacity_kwh"),
        "max_cycles_per_day needs capacity_kwh.",
    )
    # From here on the row counts metered energy from 0, and its capacity is what is left.
    if (rows & (devices.given("ready_kwh") | devices.given("max_cycles_per_day"))).any():
        ready = (devices["ready_kwh"] - fill(initial, 0.0)) / np.where(
            np.isnan(initial), 1.0, fill(devices["charge_efficiency"], 1.0)
        )
        left = np.fmax(devices["capacity_kwh"] - initial, energy)
        cycles = (
            devices["max_cycles_per_day"] * devices["capacity_kwh"] / np.maximum(left, _LEAST_KWH)
        )
        devices.assign(rows, ready_kwh=ready, max_cycles_per_day=cycles)
    floor = np.where(v2g, np.fmin(fill(devices["min_kwh"], 0.0) - initial, 0.0), 0.0)
    ceiling = np.fmax(devices["capacity_kwh"] - initial, energy)
    ceiling = np.where(
        devices.given("max_cycles_per_day"), np.maximum(ceiling, _LEAST_KWH), ceiling
    )
    devices.assign(rows, min_kwh=floor, capacity_kwh=ceiling, initial_kwh=0.0)
    most = np.where(devices["value_per_kwh"] > 0, ceiling, energy)
    devices.assign(rows, target_kwh=energy, target_max_kwh=most)
    devices.assign(
        rows, charge_efficiency=np.nan, discharge_efficiency=np.nan, loss_per_hour=np.nan
    )


def _check_values(devices: DeviceTable, valued: Mask, notes: list[str]) -> None:
    """What a vehicle holds is counted once, when it leaves for the last time."""
    earlier = valued & (devices.following >= 0)
    last = np.zeros(len(devices))
    ends = devices.following[devices.sequence] < 0
    last[devices.sequence] = devices["value_per_kwh"][devices.sequence[ends]][
        np.cumsum(ends) - ends
    ]
    message = "value_per_kwh counts only at a vehicle's last stay, and is ignored"
    devices.table.warn(earlier & (devices["value_per_kwh"] != last), message, notes)
    devices.assign(earlier, value_per_kwh=0.0)
    full = valued & ~earlier & (devices["target_max_kwh"] <= devices["target_kwh"])
    message = "value_per_kwh has no effect without room above the target, from capacity_kwh"
    devices.table.warn(full, message, notes)


def _needed_later(own: Floats, trip: Floats, continues: Mask) -> Floats:
    """At each departure, the kWh that see a vehicle through its ``own`` need and all later ones.

    Stay i + 1 is the same vehicle's next wherever stay i ``continues``.
    """
    result = own.copy()
    stays = np.flatnonzero(continues & ~np.roll(continues, -1))
    while len(stays):
        result[stays] = np.maximum(own[stays], result[stays + 1] + trip[stays + 1])
        stays = stays[(stays > 0) & continues[stays - 1]] - 1
    return result
