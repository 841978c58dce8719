"""How each device is connected: its phases, its currents, and what its starts cost."""

from __future__ import annotations

import numpy as np

from flexsum.common.arrays import Mask
from flexsum.planning.devices._table import DeviceTable
from flexsum.planning.inputs import LEAST_AMPS, PHASES, Grid, Wiring, phase_codes

_ANSWERS = ("false", "true", "no", "yes", "0", "1")


def connect(devices: DeviceTable, wiring: Wiring) -> None:
    """Add the column ``phase``, a place in `PHASES`, and turn currents into powers."""
    table, code = devices.table, np.zeros((), np.int64)
    if "phases" in table.frame:
        code, cells = phase_codes(table.text("phases")), table.text("phases").array
        message = "phases is {}. Use 3, L1, L2, L3, two such as L1L2, 1 if not known which, or dc."
        table.refuse(code < 0, message, cells)
        message = "phases is {}, and in a delta a device sits between two lines. Use L1L2, or 1."
        table.refuse(
            wiring.delta & (np.array([*map(len, PHASES)]) == 2)[code] & (code > 1), message, cells
        )
    devices.values["phase"] = np.broadcast_to(code.astype(float), len(devices))
    for amps, power, tighter in (("max_a", "max_kw", np.fmin), ("min_a", "min_kw", np.fmax)):
        if amps in table.frame and (rows := devices.given(amps)).any():
            message = f"{amps} is given for a DC charger. Give {power} instead."
            table.refuse(rows & (code == PHASES.index("dc")), message)
            kw = tighter(devices[power], devices[amps] * wiring.kw_per_amp(code))
            devices.values[power] = table.frame[power] = kw


def price_starts(
    devices: DeviceTable, wiring: Wiring, grid: Grid, default: float, notes: list[str]
) -> Mask:
    """Add the column ``running``. Returns the rows that get a minimum for their start cost."""
    table = devices.table
    charging: Mask = table.codes("charging", _ANSWERS) % 2 == 1
    late = charging & (devices.arrival > grid.opens)
    table.warn(late, "charging is ignored for stays that have not begun when the plan does", notes)
    devices.values["running"] = np.broadcast_to(
        1.0 * (charging & ~late) if charging.any() else 0.0, len(devices)
    )
    if default:
        devices.default(~devices.passive, start_cost=default)
        table.frame["start_cost"] = devices["start_cost"]
    if (rows := (devices["start_cost"] > 0) & ~(devices["min_kw"] > 0)).any():
        least = LEAST_AMPS * wiring.kw_per_amp(devices["phase"].astype(np.int64))
        # A device that is too weak for that on three phases must be on one.
        single = LEAST_AMPS * wiring.kw_per_amp(np.array(PHASES.index("1")))
        least = np.where(~devices.given("phases") & (least >= devices["max_kw"]), single, least)
        devices.assign(rows, min_kw=np.minimum(least, devices["max_kw"]))
        table.frame["min_kw"] = devices["min_kw"]
    return rows
