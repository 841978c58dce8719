"""What a kind of device has to say about itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flexsum.common.arrays import Floats, Ints, Mask
from flexsum.common.words import figure
from flexsum.kernels.stores import Stores
from flexsum.planning.devices._profiles import Profiles
from flexsum.planning.devices._table import DeviceTable


class NumericColumn(NamedTuple):
    """The rules of a numeric column of the fleet table. Its name ends in its unit."""

    default: float = np.nan  # for the cells that are still empty after `DeviceKind.complete`
    invalid: Callable[[Floats], Mask] = lambda values: values < 0
    rule: str = "not be negative"  # what `invalid` tests, as the end of "It must ..."
    at_most: tuple[str, ...] = ()  # columns of the same row that it may not exceed


RATING = {"max_kw": NumericColumn(), "max_a": NumericColumn()}
SIGNED = NumericColumn(invalid=np.isinf, rule="be finite")
POSITIVE = NumericColumn(invalid=lambda values: values <= 0, rule="be above 0")


@dataclass(frozen=True)
class DeviceSlots:
    """S slots, each one step of one stay. ``slots["max_kw"]`` is a column by slot, (S,)."""

    devices: DeviceTable
    profiles: Profiles
    row: Ints
    step: Ints
    hours: Floats  # for which the device is present in the step

    def __getitem__(self, column: str) -> Floats:
        return self.devices[column][self.row]

    def profile(self, column: str, constant: Floats) -> Floats:
        """The step's mean of the series that ``column`` names, or else ``constant``."""
        series = self.profiles.series[column][self.row]
        return np.where(series < 0, constant, self.profiles.means[series, self.step])


class DeviceKind(ABC):
    """A kind of device. The methods here describe one that stores nothing.

    A kind that stores energy derives from `Battery`. Every method works on all the kind's rows at
    once. Power is in kW at the meter, and positive for consumption.
    """

    name: str  # in the column ``kind``
    numbers: Mapping[str, NumericColumn]
    texts: tuple[str, ...] = ()  # those that end in "profile" name a time series
    passive = True  # it stores nothing, so its steps are independent of each other
    may_go_short = False  # limits may leave it below its target, down to no charging at all
    time_invariant = False  # `power_range` and `dynamics` are those of `Battery`

    def prepare(self, devices: DeviceTable, rows: Mask, notes: list[str]) -> None:  # noqa: B027
        """Settle which cells of ``rows`` count, before they are compared with each other."""

    def complete(self, devices: DeviceTable, rows: Mask, notes: list[str]) -> None:
        """Refuse the ``rows`` that lack something, and fill in the defaults of the others."""
        known = np.any([devices.given(name) for name in (*self.numbers, *self.texts)], axis=0)
        message = (
            f"a device of the kind {self.name} needs a profile, or a constant power in max_kw."
        )
        devices.table.refuse(rows & ~known, message)

    def check_profiles(  # noqa: B027
        self, devices: DeviceTable, rows: Mask, profiles: Profiles, notes: list[str]
    ) -> None:
        """Refuse, or warn of, values in the time series of ``rows`` that make no sense."""

    @abstractmethod
    def power_range(self, slots: DeviceSlots) -> tuple[Floats, Floats]:
        """The least and the most kW in each slot."""

    def most_export(self, devices: DeviceTable, rows: Mask, profiles: Profiles) -> float:
        """A bound on the kW that `rows` can give together."""
        return float(devices["discharge_kw"][rows].sum())

    def baseline(self, slots: DeviceSlots) -> Floats:
        """The kW of a passive device with no control. One that stores goes to its setpoint."""
        return self.power_range(slots)[0]

    def dynamics(self, slots: DeviceSlots) -> tuple[Floats, Floats, Floats]:
        """``gain, keep, drift`` by slot: u kWh at the meter make x ``keep*x + drift + gain*u``."""
        return np.ones(len(slots.row)), np.ones(len(slots.row)), np.zeros(len(slots.row))

    def band(self, slots: DeviceSlots) -> tuple[Floats, Floats]:
        """The least and the most kWh stored after each slot, within those of `storage`."""
        return np.full(len(slots.row), -np.inf), np.full(len(slots.row), np.inf)

    def storage(self, devices: DeviceTable, rows: Ints) -> Stores:
        """Bounds on the stored energy: here none. A vehicle's ``rows`` are together, in order."""
        zero, inf = np.zeros(len(rows)), np.full(len(rows), np.inf)
        return Stores(zero, zero, -inf, inf, -inf, inf, -inf, zero, zero + 1, zero)

    def shortfall_reason(self, devices: DeviceTable, row: int, missing: float, supply: str) -> str:
        """Why a row is ``missing`` kWh short under no limit. ``supply`` is as "7 kW for 2 h"."""
        return f"even {supply} leaves it {figure(missing)} kWh below its target"

    def violation(self, devices: DeviceTable, row: int, beyond: float) -> tuple[str, str]:
        """Words for being ``beyond`` kWh above the bounds (below if negative), and their cause."""
        bound = "below min_kwh" if beyond < 0 else "above capacity_kwh"
        return f"{figure(abs(beyond))} kWh {bound}", "its losses"
