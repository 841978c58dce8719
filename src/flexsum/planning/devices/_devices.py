"""The devices as understood: every default filled in, every value checked, one array a field."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints, Mask, fill
from flexsum.common.words import option
from flexsum.planning.devices._vehicles import link_stays
from flexsum.planning.inputs import NO_TIME, NUMBERS, Grid, InputTable, with_unique_ids

KINDS = ("ev", "battery", "pv", "load", "thermal")
EV, BATTERY, PV, LOAD, THERMAL = range(5)

_SIGNED = ("priority", "draw_kw", *(name for name in NUMBERS if name.endswith("_c")))
_DEFAULTS = {
    **dict.fromkeys(("charge_efficiency", "discharge_efficiency"), 1.0),
    **dict.fromkeys(("loss_per_hour", "wear_per_kwh", "min_kw", "priority", "trip_kwh"), 0.0),
    "draw_kw": 0.0,
}
_ORDERED = (
    *(("min_kwh", name) for name in ("capacity_kwh", "target_max_kwh")),
    *(("target_kwh", name) for name in ("capacity_kwh", "target_max_kwh")),
    *((name, "max_c") for name in ("min_c", "target_c", "setpoint_c")),
    *(("min_c", name) for name in ("target_c", "setpoint_c")),
    ("min_kw", "max_kw"),
)

Values = dict[str, Floats]


@dataclass(frozen=True)
class DeviceTable:
    """One entry for each row of the table. ``devices["max_kw"]`` is a numeric column.

    An EV that is given by ``energy_kwh`` is described as a store too, which starts at 0.
    """

    table: InputTable
    values: Values
    kind: Ints
    arrival: Ints
    departure: Ints
    first: Ints  # the first step of the stay
    last: Ints  # one past its last step
    previous: Ints  # the row of the same vehicle's stay before, or -1
    following: Ints
    sequence: Ints  # all rows, with each vehicle's stays together and in order
    room: Mask  # thermal, and given by temperatures
    cooling: Mask

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, column: str) -> Floats:
        return self.values[column]

    @property
    def passive(self) -> Mask:
        """PV and loads: nothing is stored."""
        return (self.kind == PV) | (self.kind == LOAD)

    @property
    def steps(self) -> Ints:
        return self.last - self.first

    def names(self, rows: Ints) -> str:
        return self.table.names(rows)


def validate_devices(
    table: InputTable, grid: Grid, max_power: float | None, notes: list[str]
) -> DeviceTable:
    """Check the table, and fill in what it leaves out."""
    arrival = np.maximum(table.times("arrival"), grid.opens)
    departure = np.where(table.times("departure") == NO_TIME, grid.end, table.times("departure"))
    table.refuse(departure <= arrival, "the stay lies outside the horizon. Give both of its times.")
    first, last = grid.span(arrival, departure)
    kind = _codes(table, "kind", KINDS)
    values = {name: table.numbers(name) for name in NUMBERS}
    _check_ranges(table, values)
    by_energy = (kind == EV) & _given(values["energy_kwh"])
    room = (kind == THERMAL) & _given(values["heat_capacity_kwh_per_k"])
    cooling = room & (_codes(table, "mode", ("heat", "cool")) == 1)
    _drop_unused(table, values, kind, room, notes)
    stored = (kind == EV) & ~by_energy
    previous, following, sequence = link_stays(table, values, stored, arrival, departure, notes)
    _fill_power(table, values, kind, max_power)
    _check_order(table, values)
    _fill_stored(table, values, kind, ~by_energy & ~room, previous, following, sequence, notes)
    _fill_by_energy(table, values, by_energy)
    _fill_thermal(table, values, kind == THERMAL, room, cooling)
    for name, default in _DEFAULTS.items():
        given = _given(values[name]).any()
        values[name] = fill(values[name], default) if given else np.broadcast_to(default, len(kind))
    table = with_unique_ids(table, first, last, notes)
    stays = (arrival, departure, first, last, previous, following, sequence)
    return DeviceTable(table, values, kind, *stays, room, cooling)


def _given(values: Floats) -> Mask:
    return ~np.isnan(values)


def _codes(table: InputTable, column: str, known: tuple[str, ...]) -> Ints:
    """The position of each cell in ``known``. An empty cell means the first."""
    cells = table.text(column)
    code, words = pd.factorize(cells)
    position = pd.Index(known).get_indexer(words.str.strip().str.lower())
    result = np.append(position, 0)[code]
    table.refuse(result < 0, f"{column} is {{}}. Use one of {', '.join(known)}.", cells.array)
    return result


def _check_ranges(table: InputTable, values: Values) -> None:
    def demand(name: str, broken: Callable[[Floats], Mask], rule: str) -> None:
        if name in table.frame:
            table.refuse(broken(values[name]), f"{name} is {{}}. It must {rule}.", values[name])

    for name in ("charge_efficiency", "discharge_efficiency"):
        demand(name, lambda v: (v <= 0) | (v > 1), "be above 0 and at most 1, such as 0.95")
    demand("loss_per_hour", lambda v: v >= 1, "be a share below 1, such as 0.001")
    for name in ("cop", "heat_capacity_kwh_per_k"):
        demand(name, lambda v: v <= 0, "be above 0")
    for name in NUMBERS:
        if name not in _SIGNED:
            demand(name, lambda v: v < 0, "not be negative")


def _drop_unused(
    table: InputTable, values: Values, kind: Ints, room: Mask, notes: list[str]
) -> None:
    """Empty the cells that mean nothing for a row's kind, and say so if they held something."""
    electric, thermal = kind <= BATTERY, kind == THERMAL
    store = electric | (thermal & ~room)
    users = {
        **dict.fromkeys(NUMBERS, room),
        **dict.fromkeys(("capacity_kwh", "initial_kwh", "min_kwh", "loss_per_hour"), store),
        **dict.fromkeys(("target_kwh", "target_max_kwh"), store),
        **dict.fromkeys(("discharge_kw", "wear_per_kwh"), electric),
        **dict.fromkeys(("charge_efficiency", "discharge_efficiency"), electric),
        **dict.fromkeys(("cop", "draw_kw"), thermal),
        "min_kw": electric | thermal,
        "energy_kwh": (kind == EV) | (kind == LOAD),
        "trip_kwh": kind == EV,
    }
    for name, used in users.items():
        if name in table.frame and name not in ("max_kw", "priority"):
            odd = ~used & _given(values[name]) & (values[name] != _DEFAULTS.get(name, 0.0))
            table.warn(odd, f"{name} does not apply to this kind of device, and is ignored", notes)
            values[name] = np.where(used, values[name], np.nan)


def _fill_power(table: InputTable, values: Values, kind: Ints, max_power: float | None) -> None:
    power, passive = values["max_kw"], (kind == PV) | (kind == LOAD)
    if max_power is not None:
        power = np.where(passive, power, fill(power, max_power))
    table.refuse(
        ~passive & ~_given(power),
        f"max_kw is empty (or NaN). Fill it in, or give {option('max_power')} for all such rows.",
    )
    known = table.text("profile").notna().to_numpy() | _given(power) | _given(values["energy_kwh"])
    table.refuse(~known, "a load or PV system needs a profile, or a constant power in max_kw.")
    values["max_kw"] = power
    values["discharge_kw"] = fill(values["discharge_kw"], np.where(kind == BATTERY, power, 0.0))


def _check_order(table: InputTable, values: Values) -> None:
    for low, high in _ORDERED:
        message = f"{low} ({{}}) is above {high} ({{}}). Correct one of them."
        table.refuse(values[low] > values[high], message, values[low], values[high])


def _fill_stored(
    table: InputTable,
    values: Values,
    kind: Ints,
    by_level: Mask,
    previous: Ints,
    following: Ints,
    sequence: Ints,
    notes: list[str],
) -> None:
    """Defaults of batteries, tanks and the EVs that are given by stored energy."""
    ev, fixed = by_level & (kind == EV), by_level & ((kind == BATTERY) | (kind == THERMAL))
    capacity, initial, target = (values[f"{n}_kwh"] for n in ("capacity", "initial", "target"))
    table.refuse(
        ev & (previous < 0) & ~_given(initial),
        "an EV needs energy_kwh, or else initial_kwh and target_kwh, and these are empty (or NaN). "
        "Of a vehicle's stays, the first that is planned needs initial_kwh.",
    )
    table.refuse(
        fixed & ~_given(capacity),
        "capacity_kwh is empty (or NaN). A battery or a tank needs it; "
        "a room needs heat_capacity_kwh_per_k.",
    )
    table.warn(fixed & ~_given(initial), "No initial_kwh, so taken to start empty", notes)
    floor = np.where(ev | fixed, fill(values["min_kwh"], 0.0), values["min_kwh"])
    initial = np.where(fixed, fill(initial, floor), initial)
    stated = np.fmax.reduce([initial, floor, target, values["target_max_kwh"]])
    capacity = np.where(ev, fill(capacity, stated), capacity)
    ceiling = np.fmin(values["target_max_kwh"], capacity)
    # A vehicle ends as it began, and between its stays needs only what the trips take.
    opening = np.empty_like(initial)
    begins = previous[sequence] < 0
    opening[sequence] = initial[sequence[begins]][np.cumsum(begins) - 1]
    usual = np.where(following < 0, np.minimum(opening, ceiling), 0.0)
    values["target_kwh"] = np.where(ev | fixed, fill(target, usual), target)
    values["target_max_kwh"] = np.where(ev | fixed, ceiling, values["target_max_kwh"])
    values.update(capacity_kwh=capacity, initial_kwh=initial, min_kwh=floor)


def _fill_by_energy(table: InputTable, values: Values, rows: Mask) -> None:
    """Describe "exactly this much at the meter" as a lossless store that starts at 0."""
    if not rows.any():
        return
    energy, initial = values["energy_kwh"], values["initial_kwh"]
    two_way = values["discharge_kw"] > 0
    table.refuse(
        rows & (_given(values["target_kwh"]) | _given(values["target_max_kwh"])),
        "energy_kwh and a target in stored energy are both given. Keep one of them.",
    )
    lossy = (values["charge_efficiency"] < 1) | (values["discharge_efficiency"] < 1)
    table.refuse(
        rows & two_way & (lossy | (values["loss_per_hour"] > 0)),
        "energy_kwh cannot describe a car that discharges with losses. "
        "Give capacity_kwh, initial_kwh and target_kwh instead.",
    )
    store: dict[str, Floats | float] = {
        "min_kwh": np.where(two_way, np.fmin(fill(values["min_kwh"], 0.0) - initial, 0.0), 0.0),
        "capacity_kwh": np.fmax(values["capacity_kwh"] - initial, energy),
        "initial_kwh": 0.0,
        "target_kwh": energy,
        "target_max_kwh": energy,
        **dict.fromkeys(("charge_efficiency", "discharge_efficiency", "loss_per_hour"), np.nan),
    }
    for name, value in store.items():
        values[name] = np.where(rows, value, values[name])


def _fill_thermal(
    table: InputTable, values: Values, thermal: Mask, room: Mask, cooling: Mask
) -> None:
    if not thermal.any():
        return
    table.refuse(
        thermal & ~_given(values["cop"]) & table.text("cop_profile").isna().to_numpy(),
        "a thermal device needs cop or cop_profile. A resistive heater has a cop of 1.",
    )
    for name in ("heat_loss_kw_per_k", "min_c", "max_c"):
        table.refuse(room & ~_given(values[name]), f"{name} is empty (or NaN). A room needs it.")
    table.refuse(
        room & ~_given(values["outdoor_c"]) & table.text("profile").isna().to_numpy(),
        "a room needs the outdoor temperature: a profile, or a constant in outdoor_c.",
    )
    low, high = values["min_c"], values["max_c"]
    initial = fill(values["initial_c"], fill(values["setpoint_c"], (low + high) / 2))
    usual = np.where(cooling, np.maximum(initial, low), np.minimum(initial, high))
    values["target_c"] = fill(values["target_c"], usual)
    values["setpoint_c"] = fill(values["setpoint_c"], np.clip(values["target_c"], low, high))
    values["initial_c"] = initial
