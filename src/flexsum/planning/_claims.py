"""What a plan admits that it falls short of. The model states it, and the audit checks it."""

from __future__ import annotations

from typing import NamedTuple

from flexsum.common.arrays import Floats


class Claims(NamedTuple):
    """The audit refuses any schedule that does worse than this.

    Attributes:
        shortfall: By row, the kWh stored by which the device misses its target.
        made_up: By row, the part of the shortfall that a vehicle must find before its next stay.
        slow_to_fill: Devices below their band need not return to it at full power.
        slow_to_empty: Nor need those above it.
        unreachable: By row, the part of the shortfall that no limit causes.
        unready: By row, the kWh stored by which it misses the level that it should be ready at.
        stops_when_full: A car may stop within a step, and so have a mean below its minimum there.
    """

    shortfall: Floats
    made_up: Floats
    slow_to_fill: bool = False
    slow_to_empty: bool = False
    unreachable: Floats | float = 0.0
    unready: Floats | float = 0.0
    stops_when_full: bool = False
