"""Loads that cannot be moved, such as a household or a building."""

from flexsum.common.arrays import Floats, fill
from flexsum.planning.devices._kind import RATING, DeviceKind, DeviceSlots, NumericColumn


class FixedLoad(DeviceKind):
    """Takes exactly its ``profile``; or else ``energy_kwh``, spread evenly; or else ``max_kw``."""

    name = "load"
    numbers = RATING | {"energy_kwh": NumericColumn()}
    texts = ("profile",)

    def power_range(self, slots: DeviceSlots) -> tuple[Floats, Floats]:
        devices = slots.devices
        constant = fill(devices["energy_kwh"] / devices.hours, devices["max_kw"])
        power = slots.profile("profile", constant[slots.row])
        return power, power
