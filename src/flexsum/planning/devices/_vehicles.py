"""Stays of one vehicle share its battery."""

from __future__ import annotations

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints, Mask
from flexsum.planning.inputs import InputTable

_OF_THE_BATTERY = (
    *("capacity_kwh", "min_kwh", "loss_per_hour", "wear_per_kwh"),
    *("charge_efficiency", "discharge_efficiency"),
)
_ONE_VALUE = ("capacity_kwh", "min_kwh", "wear_per_kwh")


def with_known_batteries(table: InputTable, whole: InputTable) -> InputTable:
    """Fill in what only the stays of ``whole`` that are not planned say of a vehicle's battery."""
    names = [name for name in _OF_THE_BATTERY if name in table.frame]
    if table is whole or "vehicle" not in table.frame or not names:
        return table

    def vehicles(rows: pd.DataFrame) -> pd.Series:
        return (
            rows["vehicle"].where(rows["energy_kwh"].isna())
            if "energy_kwh" in rows
            else rows["vehicle"]
        )

    known, planned = (
        whole.frame[names].groupby(vehicles(whole.frame)).first(),
        vehicles(table.frame),
    )
    said = table.frame[names].notna().groupby(planned).transform("any").eq(True)
    filled = {
        name: table.frame[name].where(said[name] | planned.isna(), planned.map(known[name]))
        for name in names
    }
    return InputTable(table.frame.assign(**filled))


def link_stays(
    table: InputTable,
    values: dict[str, Floats],
    stored: Mask,
    arrival: Ints,
    departure: Ints,
    notes: list[str],
) -> tuple[Ints, Ints, Ints]:
    """Each row's previous and following stay (or -1), and all rows with those stays in order.

    What one stay says of the battery is copied, in ``values``, to the stays that leave it out.
    """
    previous, following = np.full((2, len(table)), -1)
    sequence = np.arange(len(table))
    vehicle = np.where(stored, pd.factorize(table.text("vehicle"))[0], -1)
    if (vehicle >= 0).any():
        sequence = np.lexsort((np.where(vehicle < 0, 0, arrival), vehicle))
        earlier, later = sequence[:-1], sequence[1:]
        same = (vehicle[later] >= 0) & (vehicle[earlier] == vehicle[later])
        previous[later[same]], following[earlier[same]] = earlier[same], later[same]
        table.refuse(
            (previous >= 0) & (arrival < departure[previous]),
            "vehicle {} arrives before its previous stay has ended. Correct the times.",
            table.text("vehicle").array,
        )
        _share_battery(table, values, sequence[vehicle[sequence] >= 0], vehicle)
        table.refuse(
            ((previous >= 0) | (following >= 0)) & np.isnan(values["capacity_kwh"]),
            "a vehicle with several stays needs capacity_kwh in one of them.",
        )
        table.warn(
            (previous >= 0) & ~np.isnan(values["initial_kwh"]),
            "initial_kwh follows from the stay before and the trip, and is ignored",
            notes,
        )
    table.warn(
        (previous < 0) & (values["trip_kwh"] > 0),
        "trip_kwh is ignored where no earlier stay of the same vehicle is planned",
        notes,
    )
    return previous, following, sequence


def _share_battery(table: InputTable, values: dict[str, Floats], rows: Ints, vehicle: Ints) -> None:
    for name in _OF_THE_BATTERY:
        if name not in table.frame:
            continue
        shared = values[name].copy()
        shared[rows] = pd.Series(shared[rows]).groupby(vehicle[rows]).transform("first")
        given = ~np.isnan(values[name])
        if name in _ONE_VALUE:
            message = f"{name} is {{}}, but {{}} in another stay of this vehicle. Keep one value."
            table.refuse(given & (shared != values[name]), message, values[name], shared)
        values[name] = np.where(given, values[name], shared)
