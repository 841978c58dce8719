"""Heat pumps, heaters and air conditioners, with a room or a hot-water tank as their store."""

import numpy as np

from flexsum.common.arrays import Floats, Ints, Mask, fill, offsets_of, ranges
from flexsum.common.words import figure
from flexsum.kernels.stores import Stores
from flexsum.planning.devices._battery import LEVELS, LOSSES, POWERS, Battery, complete_levels
from flexsum.planning.devices._kind import POSITIVE, SIGNED, DeviceKind, DeviceSlots, NumericColumn
from flexsum.planning.devices._profiles import Profiles
from flexsum.planning.devices._table import DeviceTable

_CAPACITY = "heat_capacity_kwh_per_k"  # a row that has it is a room, and any other a tank
_BUILDING = {_CAPACITY: POSITIVE, "heat_loss_kw_per_k": NumericColumn()}
_HEAT = {"cop": POSITIVE, "draw_kw": SIGNED._replace(default=0.0)}
_TEMPERATURES = {
    "outdoor_c": SIGNED,
    "initial_c": SIGNED,
    "min_c": SIGNED._replace(at_most=("max_c", "target_c", "setpoint_c")),
    "max_c": SIGNED,
    "target_c": SIGNED._replace(at_most=("max_c",)),
    "setpoint_c": SIGNED._replace(at_most=("max_c",)),
}
_TANK = LEVELS | {"loss_per_hour": LOSSES["loss_per_hour"]}
_ELECTRIC = {name: POWERS[name] for name in POWERS if name != "discharge_kw"}
_BAND = ("min_c_profile", "max_c_profile")


class Thermal(Battery):
    """Turns each kWh at the meter into COP kWh of heat, or of cold, in a tank or a room.

    A tank is a battery from which heat is drawn. A room is a first-order RC model,
    ``C dT/dt = H (outdoor - T) ± COP power - draw``, solved exactly over each step. Its stored
    energy is C times the distance from the edge of the comfort band to which it would drift:
    ``min_c`` when heating and ``max_c`` when cooling. With no control a thermostat holds the
    room's ``setpoint_c``, or the tank's target.

    `prepare` adds the column ``cooling``, which is 1 for a room that is cooled, and else 0.
    """

    name = "thermal"
    numbers = _ELECTRIC | _TANK | _BUILDING | _HEAT | _TEMPERATURES
    texts = ("profile", "cop_profile", "draw_profile", *_BAND, "mode", "charging")
    time_invariant = False
    shortfall_reason = DeviceKind.shortfall_reason  # a battery's sum leaves out the heat drawn

    def prepare(self, devices: DeviceTable, rows: Mask, notes: list[str]) -> None:
        room, tank = rows & devices.given(_CAPACITY), rows & ~devices.given(_CAPACITY)
        for name in _TANK:
            devices.ignore(room, name, notes)
        for name in (*_BUILDING, *_TEMPERATURES, *_BAND):
            devices.ignore(tank, name, notes)
        devices.ignore(tank & devices.given("draw_profile"), "profile", notes)
        devices.values["cooling"] = np.where(
            room, devices.table.codes("mode", ("heat", "cool")), 0.0
        )

    def complete(self, devices: DeviceTable, rows: Mask, notes: list[str]) -> None:
        refuse, given, room = devices.table.refuse, devices.given, rows & devices.given(_CAPACITY)
        complete_levels(devices, rows & ~room, notes)
        message = "a thermal device needs cop or cop_profile. A resistive heater has a cop of 1."
        refuse(rows & ~given("cop") & ~given("cop_profile"), message)
        for name in ("heat_loss_kw_per_k", "min_c", "max_c"):
            refuse(
                room & ~given(name) & ~given(f"{name}_profile"),
                f"{name} is empty (or NaN). A room needs it.",
            )
        message = "a room needs the outdoor temperature: a profile, or a constant in outdoor_c."
        refuse(room & ~given("outdoor_c") & ~given("profile"), message)

    def check_profiles(
        self, devices: DeviceTable, rows: Mask, profiles: Profiles, notes: list[str]
    ) -> None:
        devices.table.refuse(
            rows & profiles.ever(devices, "cop_profile", profiles.means <= 0),
            "the cop_profile {} must be above 0 at all times.",
            devices.table.text("cop_profile").array,
        )
        room = rows & devices.given(_CAPACITY)
        (low, high), (last_low, last_high) = _settle_band(devices, room, profiles)
        devices.default(room, initial_c=fill(devices["setpoint_c"], (low + high) / 2))
        initial = devices["initial_c"]
        usual = np.where(
            devices["cooling"], np.maximum(initial, last_low), np.minimum(initial, last_high)
        )
        devices.default(room, target_c=usual)
        devices.default(
            room, setpoint_c=np.clip(devices["target_c"], devices["min_c"], devices["max_c"])
        )

    def band(self, slots: DeviceSlots) -> tuple[Floats, Floats]:
        floor, ceiling = super().band(slots)
        if all((slots.profiles.series[name] < 0).all() for name in _BAND):
            return floor, ceiling
        low, high = (slots.profile(name, slots[name[:5]]) for name in _BAND)
        cooling, capacity = slots["cooling"], slots[_CAPACITY]
        near = np.where(cooling, slots["max_c"] - high, low - slots["min_c"])
        return np.fmax(floor, capacity * near), np.fmin(ceiling, capacity * (near + high - low))

    def dynamics(self, slots: DeviceSlots) -> tuple[Floats, Floats, Floats]:
        room, cooling, loss = (
            ~np.isnan(slots[_CAPACITY]),
            slots["cooling"],
            slots["heat_loss_kw_per_k"],
        )
        # The column "profile" is a room's outdoor temperature, and a tank's draw.
        main = slots.profile("profile", np.where(room, slots["outdoor_c"], slots["draw_kw"]))
        draw = slots.profile("draw_profile", np.where(room, slots["draw_kw"], main))
        decay = np.where(room, slots.hours * loss / slots[_CAPACITY], 0.0)
        # Of heat that flows in evenly through the slot, this share is left at its end.
        retained = np.divide(-np.expm1(-decay), decay, out=np.ones(len(decay)), where=decay > 0)
        edge = np.where(cooling, slots["max_c"], slots["min_c"])
        inflow = np.where(room, loss * (main - edge), 0.0) - draw
        return (
            slots.profile("cop_profile", slots["cop"]) * retained,
            super().dynamics(slots)[1] * np.exp(-decay),
            np.where(cooling, -inflow, inflow) * slots.hours * retained,
        )

    def storage(self, devices: DeviceTable, rows: Ints) -> Stores:
        stores, at = super().storage(devices, rows), ~np.isnan(devices[_CAPACITY][rows])
        capacity, cooling, low, high = (
            devices[name][rows[at]] for name in (_CAPACITY, "cooling", "min_c", "max_c")
        )
        stores.floor[at] = 0.0
        stores.ceiling[at] = stores.target_max[at] = capacity * (high - low)
        for name in ("initial", "target", "setpoint"):
            degrees = devices[f"{name}_c"][rows[at]]
            getattr(stores, name)[at] = capacity * np.where(cooling, high - degrees, degrees - low)
        return stores

    def violation(self, devices: DeviceTable, row: int, beyond: float) -> tuple[str, str]:
        extent = super().violation(devices, row, beyond)[0]
        if not np.isnan(capacity := devices[_CAPACITY][row]):
            bound = "below min_c" if (beyond < 0) != devices["cooling"][row] else "above max_c"
            extent = f"{figure(abs(beyond) / capacity)} K {bound}"
        return extent, "the weather or the draw"


def _settle_band(devices: DeviceTable, room: Mask, profiles: Profiles) -> Floats:
    """Widen ``min_c`` and ``max_c`` to the extremes of their profiles during each stay.

    Returns (2, 2, N): the band's two edges in the first step, and in the last.
    """
    ends = np.array([[devices["min_c"], devices["max_c"]]] * 2)
    rows = np.flatnonzero(room & np.any([profiles.series[name] >= 0 for name in _BAND], axis=0))
    if not len(rows):
        return ends
    counts = devices.steps[rows]
    row, step, first = (
        np.repeat(rows, counts),
        ranges(devices.first[rows], counts),
        offsets_of(counts),
    )
    slots = DeviceSlots(devices, profiles, row, step, np.ones(len(row)))
    band = np.array([slots.profile(name, slots[name[:5]]) for name in _BAND])
    crossed = np.bincount(row, band[0] > band[1], len(devices)) > 0
    devices.table.refuse(
        crossed, "its least temperature is at times above its highest. Correct a profile."
    )
    ends[0][:, rows], ends[1][:, rows] = band[:, first[:-1]], band[:, first[1:] - 1]
    for name, extreme, edge in (("min_c", np.minimum, band[0]), ("max_c", np.maximum, band[1])):
        devices.values[name] = widest = devices[name].copy()
        widest[rows] = extreme.reduceat(edge, first[:-1])
    return ends
