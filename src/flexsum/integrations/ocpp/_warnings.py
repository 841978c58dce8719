"""What was assumed, what fitting changed, and where the profiles may pass a limit, in words."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from flexsum.common.words import figure, listing, option
from flexsum.integrations.ocpp._addresses import Address, successions
from flexsum.integrations.ocpp._fitting import FittedStay
from flexsum.integrations.ocpp._limits import PlanMeters
from flexsum.integrations.ocpp._payload import ChargerFormat
from flexsum.integrations.ocpp._stays import PlanClock, Stay, on_chargers
from flexsum.planning import Plan
from flexsum.planning.inputs import LEAST_AMPS, PHASES

_NOTABLE_KWH = 0.01  # what the messages still show
_NOTABLE_KW = 0.1  # more than rounding to 0.1 A on three phases explains


def _has_low_level(one: FittedStay) -> bool:
    least = round(LEAST_AMPS * one.form.kw_per_amp / one.form.kw_per_level, 6)
    on_ac = one.stay.device.phase != PHASES.index("dc")
    return on_ac and bool(((one.levels > 0) & (one.levels < least)).any())


def assumptions(
    plan: Plan, fitted: list[FittedStay], addresses: list[Address], form: ChargerFormat
) -> list[str]:
    """A count of the stays to which each doubt applies."""
    rows = [one.stay.device for one in fitted]
    low = [one.form.kw_per_amp * LEAST_AMPS for one in fitted if _has_low_level(one)]
    remedy = f"min_kw {figure(low[0])}" if len(set(low)) == 1 else f"min_a {LEAST_AMPS}"
    repeats = Counter(a for a in addresses if a.placed)
    notes = {
        "Stays with no transaction, sent as a TxDefaultProfile, which holds for later cars too "
        "until it is replaced or cleared": sum(row.transaction is None for row in rows),
        "Stays with no connector, sent to connector 1": sum(
            row.connector is None and row.evse is None for row in rows
        ),
        "Stays whose profile replaces that of another on its connector, so send each when its car "
        "arrives": repeats.total() - len(repeats),
        f"Stays with a level below the {LEAST_AMPS} A that most cars need (plan with {remedy})": (
            len(low)
        ),
        "Two-way stays reshaped by fitting, whose stored energy is not checked again": sum(
            one.stay.discharges and not np.allclose(one.power, one.stay.power, atol=_NOTABLE_KW)
            for one in fitted
        ),
        "Stays whose level runs on after their departure, as a single period leaves none to close "
        "with": sum(
            form.max_periods == 1 and one.levels[0] > 0 and len(one.power) > 0 for one in fitted
        ),
        "Overdue stays, which may still be plugged in, and get only the closing period": sum(
            not len(one.power) for one in fitted
        ),
        "Devices that are not on a charger, and get no profile": (~on_chargers(plan.devices)).sum(),
    }
    return [f"{note}: {count:,}." for note, count in notes.items() if count]


def shared_connectors(stays: list[Stay], addresses: list[Address]) -> Iterator[str]:
    """A warning if a stay arrives on a connector before the one before it has left."""
    clashes = [
        f"{stays[i].device.id!r} and {stays[j].device.id!r}"
        for i, j in successions(stays, addresses)
        if stays[j].edges[0] < stays[i].edges[-1]
    ]
    if clashes:
        yield (
            f"Stays that overlap on one connector: {listing(clashes, len(clashes))}. Correct the "
            "times, or tell the connectors apart with the columns charger, evse and connector."
        )


def differences(table: pd.DataFrame, overshoots: pd.DataFrame) -> Iterator[str]:
    """The two tables of `ChargingProfiles`, where they show any harm."""
    loss = table["planned_kwh"] - table["profile_kwh"]
    if (short := loss > _NOTABLE_KWH).any():
        yield (
            f"Stays that get less energy than planned after fitting and rounding: {short.sum():,}, "
            f"by {loss[short].sum():,.2f} kWh in all and at most {loss.max():,.2f} kWh "
            f"({table['id'][loss.idxmax()]!r})."
        )
    for line in overshoots.itertuples():
        yield (
            f"{_owner(line.group)} passes its limit within steps, by up to {line.excess_kw:,.3f} "
            f"kW (at {line.time:%Y-%m-%d %H:%M}) and for {line.minutes:,.0f} min in all, since "
            "cars that come or go in a step draw more than its mean. A shorter --step reduces "
            "this, and --hard-limits prevents it."
        )


def late_cars(
    plan: Plan,
    clock: PlanClock,
    meters: PlanMeters,
    stays: list[Stay],
    addresses: list[Address],
    late_kw: list[float],
) -> Iterator[str]:
    """The limits that are passed if every car stays on, and draws its ``late_kw``.

    A car stays until the next one arrives on its connector, or else for ever.
    """
    successor, unchecked = dict(successions(stays, addresses)), 0
    for i in np.flatnonzero(late_kw).tolist():
        group, jumps = stays[i].device.group, [(stays[i].edges[-1], late_kw[i])]
        if i in successor:
            jumps.append((max(stays[successor[i]].edges[0], stays[i].edges[-1]), -late_kw[i]))
        unchecked += group is not None and group not in meters.parents
        for meter in meters.above(group):
            meter.late += jumps
    limits, zone = plan.limits, plan.devices["arrival"].dt.tz
    lines = limits.groupby(limits["group"].fillna("")).indices
    for meter in meters:
        if meter.late and (
            found := meter.late_excess(clock, limits.iloc[lines[meter.group or ""]])
        ):
            yield (
                f"{_owner(meter.group)} passes its limit by up to {found[0]:,.3f} kW (at "
                f"{pd.Timestamp(found[1], unit='s', tz=zone):%Y-%m-%d %H:%M}) if every car stays "
                f"on after its departure. Lower {option('after')}, or plan under a lower limit."
            )
    if unchecked:
        yield (
            "Overdue stays in groups with no planned stay, whose limits the plan does not hold, so "
            f"that {option('after')} is checked only against the fleet's: {unchecked:,}."
        )


def _owner(group: str | None) -> str:
    return "The fleet" if pd.isna(group) else f"Group {group!r}"
