"""PV systems, whose output may be curtailed."""

import numpy as np

from flexsum.common.arrays import Floats, Mask
from flexsum.planning.devices._kind import RATING, DeviceKind, DeviceSlots
from flexsum.planning.devices._profiles import Profiles
from flexsum.planning.devices._table import DeviceTable

# A profile has the wrong sign if it goes lower than an inverter's standby draw could, and that
# much further below 0 than it ever goes above. Both are judgements.
_STANDBY_KW = 0.1
_MOSTLY_NEGATIVE = 2


class Photovoltaic(DeviceKind):
    """Gives from 0 up to its ``profile``, capped at ``max_kw``. With no control it gives it all."""

    name = "pv"
    numbers = RATING
    texts = ("profile",)

    def check_profiles(
        self, devices: DeviceTable, rows: Mask, profiles: Profiles, notes: list[str]
    ) -> None:
        table, series, means = devices.table, profiles.series["profile"], profiles.means
        inverted = -means.min(axis=1) > np.maximum(
            _STANDBY_KW, _MOSTLY_NEGATIVE * means.max(axis=1)
        )
        message = "the profile {} is negative. Give the output of PV as positive kW."
        table.refuse(rows & (series >= 0) & inverted[series], message, table.text("profile").array)
        negative = rows & profiles.ever(devices, "profile", means < 0)
        table.warn(negative, "Negative values in a PV profile are taken as no output", notes)

    def most_export(self, devices: DeviceTable, rows: Mask, profiles: Profiles) -> float:
        series, rating = profiles.series["profile"][rows], devices["max_kw"][rows]
        sunniest = np.where(
            series < 0, rating, np.fmax.reduce(profiles.means, 1, initial=0)[series]
        )
        return float(np.fmin(sunniest, rating).sum())

    def power_range(self, slots: DeviceSlots) -> tuple[Floats, Floats]:
        rating = slots["max_kw"]
        available = np.fmin(np.maximum(slots.profile("profile", rating), 0.0), rating)
        return -available, np.zeros(len(rating))
