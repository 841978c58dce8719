"""The body of a SetChargingProfile request, in each version of OCPP."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import Any

import numpy as np

VERSIONS = ("1.6", "2.0.1", "2.1")
MOST_PERIODS = 1024  # what the 2.x schemas allow


def periods(starts: np.ndarray, tenths: np.ndarray, phases: int | None) -> list[dict[str, Any]]:
    """One period for each change of level. A stay that discharges follows setpoints."""
    changes = np.concatenate([[True], tenths[1:] != tenths[:-1]])
    discharges = bool((tenths < 0).any())
    extra: dict[str, Any] = {"operationMode": "CentralSetpoint"} if discharges else {}
    if phases is not None:
        extra["numberPhases"] = phases
    field = "setpoint" if discharges else "limit"
    return [
        {"startPeriod": int(start), field: int(level) / 10, **extra}
        for start, level in zip(starts[changes].tolist(), tenths[changes].tolist(), strict=True)
    ]


def request(
    version: str,
    *,
    number: int,
    connector: int,
    transaction: int | str | None,
    start: int,
    end: int,
    unit: str,
    periods: list[dict[str, Any]],
) -> dict[str, Any]:
    """The request for one stay. ``start`` and ``end`` are seconds since 1970."""
    schedule = {
        "startSchedule": _utc(start),
        "duration": end - start,
        "chargingRateUnit": unit,
        "chargingSchedulePeriod": periods,
    }
    profile: dict[str, Any] = {"stackLevel": 0, "chargingProfileKind": "Absolute"}
    if transaction is None:
        # A default profile outlives the stay unless it is told when to lapse.
        profile["chargingProfilePurpose"] = "TxDefaultProfile"
        profile |= {"validFrom": _utc(start), "validTo": _utc(end)}
    else:
        profile |= {"chargingProfilePurpose": "TxProfile", "transactionId": transaction}
    if version == "1.6":
        profile = {"chargingProfileId": number, **profile, "chargingSchedule": schedule}
        return {"connectorId": connector, "csChargingProfiles": profile}
    profile = {"id": number, **profile, "chargingSchedule": [{"id": number, **schedule}]}
    return {"evseId": connector, "chargingProfile": profile}


def _utc(seconds: int) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
