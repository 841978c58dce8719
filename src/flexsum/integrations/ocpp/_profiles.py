"""From a plan to one request for each stay, with an account of what the translation changed."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

import pandas as pd

from flexsum.common.errors import InputError
from flexsum.common.words import amount
from flexsum.integrations.ocpp import _warnings
from flexsum.integrations.ocpp._addresses import address_of, profile_ids
from flexsum.integrations.ocpp._fitting import FittedStay, ProfileFitter
from flexsum.integrations.ocpp._fuses import Fuses
from flexsum.integrations.ocpp._limits import PlanMeters
from flexsum.integrations.ocpp._payload import MOST_PERIODS, ChargerFormat, period_starts, request
from flexsum.integrations.ocpp._stays import clock_of, stays_of
from flexsum.planning import Plan


@dataclass(frozen=True)
class ChargingProfiles:
    """The requests, and how they differ from the plan.

    Attributes:
        requests: ``{"id": ..., "charger": ..., "payload": ...}`` for each stay, in the order of
            the devices, and then for each overdue stay. ``charger`` is None if the row has none.
        stays: ``id, periods, planned_kwh, profile_kwh, extra_cost``: the energy up to the
            departure before and after fitting, and what the change costs at the import prices.
        overshoots: ``group, excess_kw, minutes, time``: each limit that is passed within a step,
            although the step's mean keeps it. The fleet's limit has no group.
        warnings: The same in words, and anything that was assumed.
    """

    requests: tuple[dict[str, Any], ...]
    stays: pd.DataFrame
    overshoots: pd.DataFrame
    warnings: tuple[str, ...]


class _Unstated(float):
    """A default that can be told from the same number, given."""


def charging_profiles(
    plan: Plan,
    version: str = "1.6",
    *,
    unit: str = "W",
    voltage: float = _Unstated(230.0),
    phases: int = 3,
    max_periods: int | None = None,
    after: float = 0.0,
) -> ChargingProfiles:
    """A SetChargingProfile request for each stay of a plan that is on a charger.

    Levels are rounded to 1 W or 0.1 A, and periods are joined to fit ``max_periods``. Both keep
    every limit as the plan does, as a mean or at every instant, and keep a stay's energy where the
    limits leave room. Each profile closes with a period that runs on after the departure.

    Args:
        plan: From `schedule`, `split`, `load_plan`, an offer or a replay.
        version: ``"1.6"``, ``"2.0.1"`` or ``"2.1"``. A plan that discharges needs 2.1.
        unit: ``"W"``, or ``"A"`` per phase.
        voltage: For amps and for the warning of levels under 6 A. If left out, the plan's.
        phases: The number that a car uses if its row has no ``phases``, likewise.
        max_periods: The most that a charger holds, the closing one included; at most, and by
            default, 1024.
        after: kW that a car may draw after its departure. A warning names each limit that would
            be passed if all cars did.

    Returns:
        The requests, the energy that they allow, and the warnings.

    Raises:
        InputError: An option or an address is wrong, the version cannot ask for a discharge, or
            no device is on a charger.
        Infeasible: A stay cannot keep the limits with so few periods.

    >>> import flexsum as fx
    >>> car = pd.DataFrame({"max_kw": [11], "energy_kwh": [11], "charger": ["CP-7"]})
    >>> prices = pd.Series([0.3, 0.1], pd.date_range("2026-01-05", periods=2, freq="h"))
    >>> (line,) = charging_profiles(fx.schedule(car, prices)).requests
    >>> schedule = line["payload"]["csChargingProfiles"]["chargingSchedule"]
    >>> line["charger"], [tuple(period.values()) for period in schedule["chargingSchedulePeriod"]]
    ('CP-7', [(0, 0), (3600, 11000), (7200, 0)])
    """
    most = MOST_PERIODS if max_periods is None else max_periods
    volts = plan.settings.get("voltage", 230.0) if isinstance(voltage, _Unstated) else voltage
    delta = plan.settings.get("wiring") == "delta"
    form = ChargerFormat(str(version), str(unit).upper(), volts, phases, most, delta)
    after_kw, clock = amount(after, "after"), clock_of(plan)
    if not (stays := stays_of(plan, clock)):
        raise InputError("The plan has no EV, and no battery with a connector, to send to.")
    for stay in stays:
        if stay.discharges and form.version != "2.1":
            raise InputError(
                f"{stay.device} discharges, which OCPP {version} cannot ask for. "
                "Use --version 2.1, or plan again with discharge_kw 0."
            )
    addresses = [address_of(stay.device, form.version) for stay in stays]
    meters, prices = PlanMeters(plan, clock), plan.profile["price_per_kwh"].to_numpy(float)
    fuses = Fuses(plan)
    fuses.check(form, stays)
    fitted = ProfileFitter(meters, fuses, form, prices, clock.step, after_kw).fit_all(stays)
    requests = []
    for one, address, number in zip(fitted, addresses, profile_ids(stays, addresses), strict=True):
        payload = request(one.form, address, number, one.stay.edges, one.levels)
        requests.append({"id": one.stay.device.id, "charger": address.charger, "payload": payload})
        for meter in meters.above(one.stay.device.group):
            meter.record(one.stay, one.levels[:-1] * one.form.kw_per_level)
    table = pd.DataFrame(map(_account, fitted))
    overshoots = _overshoots(meters, plan.devices["arrival"].dt.tz)
    late_kw = [one.levels[-1] * one.form.kw_per_level for one in fitted]
    warnings = (
        *_warnings.assumptions(plan, fitted, addresses, form),
        *_warnings.shared_connectors(stays, addresses),
        *_warnings.differences(table, overshoots),
        *_warnings.late_cars(plan, clock, meters, stays, addresses, late_kw),
        *fuses.warnings(any(late_kw)),
    )
    return ChargingProfiles(tuple(requests), table, overshoots, warnings)


def _account(fitted: FittedStay) -> dict[str, object]:
    return {
        "id": fitted.stay.device.id,
        "periods": period_starts(fitted.levels).sum(),
        "planned_kwh": fitted.energy_kwh + fitted.missing_kwh,
        "profile_kwh": fitted.energy_kwh,
        "extra_cost": fitted.extra_cost,
    }


def _overshoots(meters: PlanMeters, zone: tzinfo) -> pd.DataFrame:
    found = [(meter.group, *overshoot) for meter in meters if (overshoot := meter.overshoot())]
    table = pd.DataFrame(found, columns=["group", "excess_kw", "minutes", "time"])
    table["time"] = pd.to_datetime(table["time"], unit="s", utc=True).dt.tz_convert(zone)
    return table.sort_values("excess_kw", ascending=False, ignore_index=True)
