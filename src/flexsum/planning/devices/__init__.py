"""What each kind of device means: its columns, checks, defaults, physics and baseline.

Each kind is a `DeviceKind` in a file of its own, and is listed in ``_kinds.py``.
"""

from flexsum.planning.devices._curves import beyond_minimum, curves_of
from flexsum.planning.devices._ev import with_known_batteries
from flexsum.planning.devices._kind import DeviceKind, DeviceSlots
from flexsum.planning.devices._kinds import DEVICE_KINDS, KINDS, NUMBERS, TEXTS, by_kind
from flexsum.planning.devices._profiles import Profiles, resolve_profiles
from flexsum.planning.devices._table import DeviceTable
from flexsum.planning.devices._validate import check_profiles, most_export, validate_devices

__all__ = [
    "DEVICE_KINDS",
    "KINDS",
    "NUMBERS",
    "TEXTS",
    "DeviceKind",
    "DeviceSlots",
    "DeviceTable",
    "Profiles",
    "beyond_minimum",
    "by_kind",
    "check_profiles",
    "curves_of",
    "most_export",
    "resolve_profiles",
    "validate_devices",
    "with_known_batteries",
]
