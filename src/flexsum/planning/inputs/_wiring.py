"""How devices are wired to the three phases, and the limits that hold at every instant."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints, Mask
from flexsum.sets import Limit, LimitTree

# "1" and "2" are that many phases, of which it is not known which.
PHASES = ("3", "dc", "L1", "L2", "L3", "L1L2", "L2L3", "L3L1", "1", "2")
PHASE_COUNTS = np.array([3, 3, 1, 1, 1, 2, 2, 2, 1, 2])
LEAST_AMPS = 6  # the lowest current that an AC charger can signal to a car (IEC 61851-1)
AMP_LIMITS = ("import_a", "export_a", "imbalance_a")

# What can bind at an instant. IMPORT_A and EXPORT_A are for L1, and the other two phases follow.
IMPORT_KW, EXPORT_KW, IMPORT_A, EXPORT_A, IMBALANCE_A = 0, 1, 2, 5, 8


def phase_codes(cells: pd.Series) -> Ints:
    """The place of each cell in `PHASES`, or -1. An empty cell is three phases."""
    known = {"".join(sorted(re.findall("l.|.+", name.lower()))): k for k, name in enumerate(PHASES)}
    known["l1l2l3"] = 0
    code, words = pd.factorize(cells)
    plain = (re.sub(r"[\s,+/-]|\.0$", "", word.lower()) for word in words)
    found = [known.get("".join(sorted(re.findall("l.|.+", word))), -1) for word in plain]
    return np.array([*found, 0])[code]


@dataclass(frozen=True, eq=False)
class Wiring:
    """The grid's side of a request. Its limits are in amps, by node of the tree of limits.

    Attributes:
        voltage: From phase to neutral; or in a `delta`, between lines.
        delta: Whether devices sit between lines, with no neutral.
        hard: Whether the limits in kW hold at every instant too.
        imports: The most current on each phase, towards the devices.
        exports: The most away from them.
        imbalance: The most by which two phases may differ.
    """

    voltage: float
    delta: bool
    hard: bool
    imports: Limit
    exports: Limit
    imbalance: Limit

    @property
    def limits(self) -> tuple[Limit, Limit, Limit]:
        return self.imports, self.exports, self.imbalance

    @property
    def in_amps(self) -> Mask:
        """(G,) the nodes that have a limit in amps."""
        return self.imports.present | self.exports.present | self.imbalance.present

    def at_instants(self, tree: LimitTree) -> Mask:
        """(G,) the nodes that have any limit that holds at every instant."""
        return self.in_amps | tree.limited & self.hard

    def kw_per_amp(self, phases: Ints) -> Floats:
        """The power of devices with these places in `PHASES`, for each amp in their lines."""
        count = PHASE_COUNTS[phases]
        return self.voltage / 1000 * (np.where(count == 3, 3**0.5, 1.0) if self.delta else count)

    def take(self, nodes: Ints) -> Wiring:
        """For some nodes, numbered anew. Those past the last that is known have no limit."""
        more = np.full(max(nodes.max() + 1 - len(self.imports.constant), 0), np.inf)
        own = [
            Limit(np.append(constant, more), varying).take(nodes)
            for constant, varying in self.limits
        ]
        return replace(self, imports=own[0], exports=own[1], imbalance=own[2])
