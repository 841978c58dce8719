"""Loads that cannot be moved, such as a household or a building."""

import numpy as np

from flexsum.common.arrays import Floats, Mask, fill
from flexsum.planning.devices._kind import RATING, DeviceKind, DeviceSlots, NumericColumn
from flexsum.planning.devices._profiles import Profiles
from flexsum.planning.devices._table import DeviceTable


class FixedLoad(DeviceKind):
    """Takes exactly its ``profile``; or else ``energy_kwh``, spread evenly; or else ``max_kw``."""

    name = "load"
    numbers = RATING | {"energy_kwh": NumericColumn()}
    texts = ("profile",)

    def most_export(self, devices: DeviceTable, rows: Mask, profiles: Profiles) -> float:
        series = profiles.series["profile"][rows]
        return -float(np.fmin.reduce(profiles.means, 1, initial=0)[series[series >= 0]].sum())

    def power_range(self, slots: DeviceSlots) -> tuple[Floats, Floats]:
        devices = slots.devices
        constant = fill(devices["energy_kwh"] / devices.hours, devices["max_kw"])
        power = slots.profile("profile", constant[slots.row])
        return power, power
