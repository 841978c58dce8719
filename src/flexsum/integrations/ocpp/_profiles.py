"""From a plan to one request for each stay, with an account of what the translation changed."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flexsum.common.errors import InputError
from flexsum.integrations.ocpp import _payload
from flexsum.integrations.ocpp._fitting import FittedStay, ProfileFitter
from flexsum.integrations.ocpp._limits import PlanMeters
from flexsum.integrations.ocpp._stays import Stay, address, describe, on_chargers, stays
from flexsum.planning import Plan

_ACCOUNT = ["id", "periods", "planned_kwh", "profile_kwh", "extra_cost"]
_NOTABLE_KWH = 0.01


@dataclass(frozen=True)
class ChargingProfiles:
    """The requests, and how they differ from the plan.

    Attributes:
        requests: ``{"id": ..., "payload": ...}`` for each stay, in the order of the devices.
        stays: ``id, periods, planned_kwh, profile_kwh, extra_cost``: the energy before and after
            fitting, and what the change costs at the plan's import prices.
        overshoots: ``group, excess_kw, minutes, time``: each limit that is passed within a step,
            although the step's mean keeps it. The fleet's limit has no group.
        warnings: The same in words, and anything that was assumed.
    """

    requests: tuple[dict[str, Any], ...]
    stays: pd.DataFrame
    overshoots: pd.DataFrame
    warnings: tuple[str, ...]


def charging_profiles(
    plan: Plan,
    version: str = "1.6",
    *,
    unit: str = "W",
    voltage: float = 230.0,
    phases: int = 3,
    max_periods: int | None = None,
) -> ChargingProfiles:
    """A SetChargingProfile request for each EV stay of a plan.

    Levels are rounded to 0.1 and periods are joined to fit ``max_periods``. Both keep each step's
    mean power within every limit, and keep a stay's energy where the limits leave room.

    Args:
        version: ``"1.6"``, ``"2.0.1"`` or ``"2.1"``. A plan that discharges needs 2.1.
        unit: ``"W"``, or ``"A"`` per phase.
        voltage: From phase to neutral, for amps.
        phases: The number that the cars use, for amps.
        max_periods: The most that a charger holds; at most, and by default, 1024.
    """
    version, unit = str(version), str(unit).upper()
    max_periods = _payload.MOST_PERIODS if max_periods is None else max_periods
    _check(version, unit, voltage, phases, max_periods)
    devices, settings = plan.devices, plan.settings
    if len(devices) and not on_chargers(devices).any():
        raise InputError("The plan has no EV, and no battery with a connector, to send to.")
    origin, step = int(pd.Timestamp(settings["start"]).timestamp()), int(settings["step_seconds"])
    found = sorted(stays(plan, devices, origin, step), key=lambda stay: stay.row)
    for stay in found:
        _check_direction(stay, version)
    tenth_kw = (1.0 if unit == "W" else voltage * phases) / 10_000
    meters, prices = PlanMeters(plan, origin, step), plan.profile["price_per_kwh"].to_numpy(float)
    fitted = ProfileFitter(meters, prices, step, tenth_kw, int(max_periods)).fit_all(found)
    requests = tuple(_request(one, version, unit, phases) for one in fitted)
    table = pd.DataFrame([_account(one) for one in fitted], columns=_ACCOUNT)
    for one in fitted:
        for meter in meters.above(one.stay.device.group):
            meter.record(one.stay, one.tenths * tenth_kw)
    overshoots = _overshoots(meters, origin, step, devices["arrival"].dt.tz)
    warnings = (*_assumptions(devices, fitted, unit), *_differences(table, overshoots))
    return ChargingProfiles(requests, table, overshoots, warnings)


def _check(version: str, unit: str, voltage: float, phases: int, max_periods: int) -> None:
    if version not in _payload.VERSIONS:
        raise InputError(f"The OCPP version must be 1.6, 2.0.1 or 2.1, not {version!r}.")
    if unit not in ("W", "A"):
        raise InputError(f"OCPP's unit must be W or A, not {unit!r}.")
    if not (math.isfinite(voltage) and voltage > 0):
        raise InputError(f"The voltage must be above 0, not {voltage}.")
    if phases not in (1, 2, 3):
        raise InputError(f"The number of phases must be 1, 2 or 3, not {phases}.")
    if max_periods not in range(1, _payload.MOST_PERIODS + 1):
        raise InputError(
            f"The most periods must be a whole number from 1 to 1024, not {max_periods}."
        )


def _check_direction(stay: Stay, version: str) -> None:
    if stay.discharges and version != "2.1":
        raise InputError(
            f"{describe(stay.device)} discharges, which OCPP {version} cannot ask for. "
            "Use --version 2.1, or plan again with discharge_kw 0."
        )


def _request(fitted: FittedStay, version: str, unit: str, phases: int) -> dict[str, Any]:
    stay = fitted.stay
    connector, transaction = address(stay.device, version)
    start, end = int(stay.edges[0]), int(stay.edges[-1])
    starts = stay.edges[:-1] - start
    payload = _payload.request(
        version,
        number=stay.row + 1,
        connector=connector,
        transaction=transaction,
        start=start,
        end=end,
        unit=unit,
        periods=_payload.periods(starts, fitted.tenths, phases if unit == "A" else None),
    )
    return {"id": stay.device.id, "payload": payload}


def _account(fitted: FittedStay) -> tuple[Any, ...]:
    periods = 1 + np.count_nonzero(np.diff(fitted.tenths))
    planned = fitted.energy_kwh + fitted.missing_kwh
    return fitted.stay.device.id, periods, planned, fitted.energy_kwh, fitted.extra_cost


def _overshoots(meters: PlanMeters, origin: int, step: int, zone: Any) -> pd.DataFrame:
    found = [
        (meter.group, *overshoot)
        for meter in (meters.fleet, *meters.groups.values())
        if (overshoot := meter.overshoot(origin, step))
    ]
    table = pd.DataFrame(found, columns=["group", "excess_kw", "minutes", "time"])
    table["time"] = pd.to_datetime(table["time"], unit="s", utc=True).dt.tz_convert(zone)
    return table.sort_values("excess_kw", ascending=False, ignore_index=True)


def _assumptions(devices: pd.DataFrame, fitted: list[FittedStay], unit: str) -> list[str]:
    rows = [one.stay.row for one in fitted]
    feeble = unit == "A" and sum(
        bool(((one.tenths > 0) & (one.tenths < 60)).any()) for one in fitted
    )
    reshaped = sum(
        one.stay.discharges and not np.allclose(one.power, one.stay.power, atol=0.1)
        for one in fitted
    )
    missing = devices.reindex(columns=["connector", "transaction"]).iloc[rows].isna().sum()
    notes = {
        "Stays with no transaction, sent as a TxDefaultProfile": missing["transaction"],
        "Stays with no connector, sent to connector 1": missing["connector"],
        "Stays with a level below the 6 A that most cars need (plan with min_kw)": feeble,
        "Two-way stays reshaped by fitting, whose stored energy is not checked again": reshaped,
        "Devices that are not on a charger, and get no profile": (~on_chargers(devices)).sum(),
        "Stays shorter than a second, which get no profile": on_chargers(devices).sum() - len(rows),
    }
    return [f"{note}: {count:,}." for note, count in notes.items() if count]


def _differences(table: pd.DataFrame, overshoots: pd.DataFrame) -> list[str]:
    warnings = []
    loss = table["planned_kwh"] - table["profile_kwh"]
    if (short := loss > _NOTABLE_KWH).any():
        warnings.append(
            f"Stays that get less energy than planned after fitting and rounding: {short.sum():,}, "
            f"by {loss[short].sum():,.2f} kWh in all and at most {loss.max():,.2f} kWh "
            f"({table['id'][loss.idxmax()]!r})."
        )
    for line in overshoots.itertuples():
        name = "The fleet" if pd.isna(line.group) else f"Group {line.group!r}"
        warnings.append(
            f"{name} passes its limit within steps, by up to {line.excess_kw:,.3f} kW (at "
            f"{line.time:%Y-%m-%d %H:%M}) and for {line.minutes:,.0f} min in all, since cars "
            "that come or go in a step draw more than its mean. A shorter --step reduces this."
        )
    return warnings
