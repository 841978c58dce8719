"""What each kind of device means: its columns, checks, bounds and baseline."""

from flexsum.planning.devices._devices import (
    BATTERY,
    EV,
    KINDS,
    LOAD,
    PV,
    THERMAL,
    DeviceTable,
    validate_devices,
)
from flexsum.planning.devices._profiles import Profiles, resolve
from flexsum.planning.devices._vehicles import with_known_batteries

__all__ = [
    "BATTERY",
    "EV",
    "KINDS",
    "LOAD",
    "PV",
    "THERMAL",
    "DeviceTable",
    "Profiles",
    "resolve",
    "validate_devices",
    "with_known_batteries",
]
