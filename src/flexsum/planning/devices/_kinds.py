"""The table of the kinds of device, and the columns that follow from it."""

from collections.abc import Callable, Sequence

import numpy as np

from flexsum.common.arrays import Floats, Ints
from flexsum.planning.devices._battery import Battery
from flexsum.planning.devices._ev import ElectricVehicle
from flexsum.planning.devices._kind import DeviceKind
from flexsum.planning.devices._load import FixedLoad
from flexsum.planning.devices._pv import Photovoltaic
from flexsum.planning.devices._thermal import Thermal

# The first is the kind of a row that names none. The audit states each kind's physics again.
DEVICE_KINDS = (ElectricVehicle(), Battery(), Photovoltaic(), FixedLoad(), Thermal())

KINDS = tuple(kind.name for kind in DEVICE_KINDS)
NUMBERS = {name: column for kind in DEVICE_KINDS for name, column in kind.numbers.items()}
TEXTS = ("phases", *dict.fromkeys(name for kind in DEVICE_KINDS for name in kind.texts))


def by_kind(
    codes: Ints, compute: Callable[[DeviceKind, Ints | slice], Sequence[Floats]]
) -> Sequence[Floats]:
    """Arrays as long as ``codes``, of which each kind computes the entries that have its code.

    ``compute`` gets a kind and the positions of its entries. ``codes`` may not be empty.
    """
    present = np.flatnonzero(np.bincount(codes))
    if len(present) == 1:
        return compute(DEVICE_KINDS[present[0]], slice(None))
    merged: list[Floats] = []
    for code in present:
        at = np.flatnonzero(codes == code)
        parts = compute(DEVICE_KINDS[code], at)
        merged = merged or [np.empty(len(codes)) for _ in parts]
        for whole, part in zip(merged, parts, strict=True):
            whole[at] = part
    return merged
