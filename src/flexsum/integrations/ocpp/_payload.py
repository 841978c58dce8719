"""The body of a SetChargingProfile request, in each version of OCPP."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from flexsum.common.arrays import Floats, Ints, Mask
from flexsum.common.errors import InputError
from flexsum.integrations.ocpp._addresses import Address
from flexsum.planning.inputs import PHASE_COUNTS, PHASES

MOST_PERIODS = 1024  # what the 2.x schemas allow
_LEVELS_PER_AMP = 10  # OCPP allows one decimal. Watts are sent whole, which every validator takes.


@dataclass(frozen=True)
class ChargerFormat:
    """What the chargers accept. A *level* is a whole number of watts, or of tenths of an amp."""

    version: str
    unit: str
    voltage: float
    phases: int
    max_periods: int
    delta: bool = False

    def __post_init__(self) -> None:
        if self.version not in ("1.6", "2.0.1", "2.1"):
            raise InputError(f"The OCPP version must be 1.6, 2.0.1 or 2.1, not {self.version!r}.")
        if self.unit not in ("W", "A"):
            raise InputError(f"OCPP's unit must be W or A, not {self.unit!r}.")
        if not (math.isfinite(self.voltage) and self.voltage > 0):
            raise InputError(f"The voltage must be above 0, not {self.voltage}.")
        if self.phases not in (1, 2, 3):
            raise InputError(f"The number of phases must be 1, 2 or 3, not {self.phases}.")
        if self.max_periods not in range(1, MOST_PERIODS + 1):
            raise InputError(
                f"The most periods must be a whole number from 1 to {MOST_PERIODS}, "
                f"not {self.max_periods}."
            )

    def of(self, phase: int) -> "ChargerFormat":
        """For a stay with this place in `PHASES`, or -1. A DC charger takes watts."""
        if phase < 0:
            return self
        unit = "W" if PHASES[phase] == "dc" else self.unit
        return replace(self, phases=int(PHASE_COUNTS[phase]), unit=unit)

    @property
    def kw_per_amp(self) -> float:
        if self.delta:
            return self.voltage * (3**0.5 if self.phases == 3 else 1) / 1000
        return self.voltage * self.phases / 1000

    @property
    def number_phases(self) -> int:
        """Between two lines of a delta there is one phase."""
        return 1 if self.delta and self.phases == 2 else self.phases

    @property
    def kw_per_level(self) -> float:
        return 1 / 1000 if self.unit == "W" else self.kw_per_amp / _LEVELS_PER_AMP


def period_starts(levels: Floats) -> Mask:
    """Which of a stay's levels, the last of which runs on after its departure, begin a period."""
    starts = np.append(True, np.diff(levels) != 0)
    starts[-1] |= levels[-1] > 0 > levels.min()  # a limit takes over from a setpoint
    return starts


def request(
    form: ChargerFormat, address: Address, profile_id: int, edges: Ints, levels: Floats
) -> dict[str, Any]:
    """The request for one stay, in which ``levels[i]`` holds from ``edges[i]`` (in seconds) on.

    It has no duration and no end of validity, since the limit would lapse with them.
    """
    start = datetime.fromtimestamp(int(edges[0]), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    schedule = {
        "startSchedule": start,
        "chargingRateUnit": form.unit,
        "chargingSchedulePeriod": _periods(form, edges - edges[0], levels),
    }
    profile: dict[str, Any] = {"stackLevel": 0, "chargingProfileKind": "Absolute"}
    if address.transaction is None:
        profile |= {"chargingProfilePurpose": "TxDefaultProfile", "validFrom": start}
    else:
        profile |= {"chargingProfilePurpose": "TxProfile", "transactionId": address.transaction}
    if form.version == "1.6":
        profile = {"chargingProfileId": profile_id, **profile, "chargingSchedule": schedule}
        return {"connectorId": address.connector, "csChargingProfiles": profile}
    profile = {"id": profile_id, **profile, "chargingSchedule": [{"id": profile_id, **schedule}]}
    return {"evseId": address.connector, "chargingProfile": profile}


def _periods(form: ChargerFormat, starts: Ints, levels: Floats) -> list[dict[str, Any]]:
    """One period for each change of level.

    A stay that discharges follows setpoints. After its departure it may charge, but need not.
    """
    periods, discharges = [], levels.min() < 0
    for i in np.flatnonzero(period_starts(levels)):
        value = int(levels[i]) if form.unit == "W" else int(levels[i]) / _LEVELS_PER_AMP
        period: dict[str, Any] = {"startPeriod": int(starts[i])}
        if discharges and (i < len(levels) - 1 or value == 0):
            period |= {"setpoint": value, "operationMode": "CentralSetpoint"}
        else:
            period["limit"] = value
        periods.append(period | ({"numberPhases": form.number_phases} if form.unit == "A" else {}))
    return periods
