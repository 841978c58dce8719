"""The fleet that is expected on a day, from a log of past stays."""

from __future__ import annotations

from datetime import date

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints
from flexsum.common.errors import InputError
from flexsum.common.tables import TEXT
from flexsum.common.words import count, figure, option
from flexsum.planning._options import Tables, Zone
from flexsum.planning.history import (
    ON_OR_OFF,
    Log,
    date_of,
    expected_stays,
    moved_table,
    open_log,
    sample_days,
    scaled,
)
from flexsum.planning.inputs import (
    DAY,
    HOUR,
    SECOND,
    HolidaysLike,
    InputTable,
    TimeLike,
    instant,
    local_clock,
    say,
    stamps,
)


def forecast(
    log: Tables,
    day: TimeLike | date,
    *,
    tz: Zone = None,
    now: TimeLike = None,
    max_power: float | None = None,
    holidays: HolidaysLike = None,
    voltage: float = 230.0,
    wiring: str = "wye",
) -> pd.DataFrame:
    """The expected fleet of a day: the stays that begin on it, as an ordinary fleet table.

    Its rows are the stays of like days in the last four weeks, moved to that day. Each has a share
    of its power and energy, so that together they make one day. Only stays that had ended when
    the day began are used.

    Args:
        log: Past stays, as a fleet table or a list of them. Devices with no times are passed on.
        day: Such as ``"2026-03-02"``.
        tz: The zone of times that have none, and of the day.
        now: Use only the stays that had ended by then, in place of the start of the day.
        max_power: kW, for the rows that have no ``max_kw``.
        holidays: Dates, and codes such as ``"NO"`` or ``"US-CA"``. The default is the country of
            the time zone, and ``"none"`` is for none.
        voltage: Volts, for the rows that give ``max_a``.
        wiring: ``"wye"`` or ``"delta"``, likewise.

    Returns:
        The table, in kW and kWh. ``attrs`` has the ``warnings``, the ``day``, the ``weights`` of
        the past days by date, and the ``stays`` and ``energy_kwh`` that are expected.

    Raises:
        InputError: The log has no whole day before this one.

    >>> days = pd.date_range("2026-01-05 18:00", periods=28, freq="D")
    >>> log = pd.DataFrame({"arrival": days, "departure": days + pd.Timedelta("12h")})
    >>> fleet = forecast(log.assign(energy_kwh=20), "2026-02-03", max_power=11)
    >>> round(float(fleet["energy_kwh"].sum()), 6), str(fleet["arrival"].iloc[0])
    (20.0, '2026-02-03 18:00:00+00:00')
    """
    opened = open_log(log, tz, holidays, max_power, voltage, wiring)
    past, notes = opened.log, opened.notes
    begins = instant(str(day) if type(day) is date else day, past.zone, option("day"), [])  # type: ignore[arg-type]
    if begins is None:
        raise InputError(f"{option('day')} must be a date, such as 2026-03-02.")
    number = int(local_clock(np.array([begins]), past.zone)[0] // DAY)
    midnight, latest = past.at_clock(np.array([number, number + 2]) * DAY).tolist()
    moment = instant(now, past.zone, option("now"), notes) or midnight
    if moment > midnight:
        raise InputError(
            f"{option('now')} is after {date_of(number)} has begun. Give an earlier time."
        )
    if (sample := sample_days(past, number, moment)) is None:
        raise InputError(
            "A forecast needs a log of at least 2 days, whose stays ended by "
            f"{say(moment, past.zone)}. This one begins at {say(past.arrival[0], past.zone)}. Give "
            "a longer log, or a later day."
        )
    notes += opened.notes_on(sample, number)
    rows, weight, arrival, departure = expected_stays(past, sample, number, moment)
    departure = _ending_by(past, rows, arrival, departure, latest, notes)
    stays = moved_table(past, rows, number - past.day[rows], arrival, departure)
    stays = _deliverable(stays, (departure - arrival) / HOUR, notes)
    if switched := [name for name in ON_OR_OFF if (InputTable(stays).numbers(name) > 0).any()]:
        notes.append(
            f"{' and '.join(switched)}: left out, since each row is only a share of a car."
        )
    ids = pd.array([f"{date_of(number)}/{k + 1}" for k in range(len(rows))], TEXT)
    stays = scaled(stays, weight).assign(id=ids)
    if not len(stays) and not len(opened.standing):  # a table needs a row
        notes.append(f"No car is expected on {date_of(number)}. The one row takes nothing.")
        idle = {"arrival": midnight, "departure": midnight + HOUR}
        stays = pd.DataFrame({key: stamps([time], past.zone) for key, time in idle.items()})
        stays = stays.assign(id=f"{date_of(number)}/0", max_kw=0.0, energy_kwh=0.0)
    table = opened.with_standing(stays).drop(columns=["source", "line"], errors="ignore")
    table.attrs |= {
        "warnings": list(dict.fromkeys(notes)),
        "day": date_of(number),
        "weights": dict(
            zip(map(date_of, sample.days.tolist()), sample.weights.tolist(), strict=True)
        ),
        "stays": float(weight.sum()),
        "energy_kwh": float(
            weight @ np.minimum(past.need[rows], past.max_kw[rows] * (departure - arrival) / HOUR)
        ),
    }
    return table


def _ending_by(
    log: Log, rows: Ints, arrival: Ints, departure: Ints, latest: int, notes: list[str]
) -> Ints:
    """The departures, no later than `latest` where the need allows: prices are not known beyond."""
    hours = np.divide(
        log.need[rows], log.max_kw[rows], np.zeros(len(rows)), where=log.max_kw[rows] > 0
    )
    full = arrival + np.ceil(np.minimum(hours, 1e5) * 3600).astype(np.int64) * SECOND
    earlier = np.minimum(departure, np.maximum(full, latest))
    if cut := int((earlier < departure).sum()):
        notes.append(
            f"{count(cut, 'long stay')} of the log will end at {say(latest, log.zone)}, or once "
            "charged."
        )
    return earlier


def _deliverable(stays: pd.DataFrame, hours: Floats, notes: list[str]) -> pd.DataFrame:
    """With no ``energy_kwh`` above what a charger gives in its stay."""
    energy, most = InputTable(stays).numbers("energy_kwh"), stays["max_kw"].to_numpy() * hours
    if not (over := energy > most).any():
        return stays
    notes.append(
        f"{count(int(over.sum()), 'stay')} of the log took more than max_kw allows, and "
        f"{figure((energy - most)[over].sum())} kWh are left out. Is the power too low?"
    )
    return stays.assign(energy_kwh=np.where(over, most, energy))
