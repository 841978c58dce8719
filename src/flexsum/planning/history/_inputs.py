"""The arguments that say what to learn from, and the rows that stand for cars to come."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints, fill
from flexsum.common.errors import InputError
from flexsum.common.words import count, figure, option
from flexsum.planning.devices import NUMBERS, TEXTS
from flexsum.planning.history._log import Log, are_cars, are_complete, log_of
from flexsum.planning.inputs import (
    NO_TIME,
    PHASES,
    Holidays,
    HolidaysLike,
    InputTable,
    Wiring,
    as_frames,
    join,
    phase_codes,
)
from flexsum.sets import LOWEST_PRIORITY


@dataclass(frozen=True)
class Learning:
    """What a request learns from.

    Attributes:
        history: An earlier log, if there is one.
        holidays: As the user gave them.
        own_stays: Whether the fleet table is a log too.
        placeholders: Whether to put `placeholder_rows` ahead of the fleet's own.
    """

    history: pd.DataFrame | Sequence[pd.DataFrame] | None
    holidays: HolidaysLike
    own_stays: bool
    placeholders: bool = False

    @property
    def frames(self) -> list[pd.DataFrame]:
        return [] if self.history is None else as_frames(self.history, "the history")

    def log(
        self,
        fleet: InputTable,
        zone: tzinfo,
        max_power: float | None,
        wiring: Wiring,
        notes: list[str],
    ) -> Log:
        """The history's stays and, if they count, the fleet's. One that is in both counts once."""
        parts = []
        if self.own_stays:  # the stays of a vehicle with a timetable are known in advance
            timetable = fleet.text("vehicle").notna() & np.isnan(fleet.numbers("energy_kwh"))
            parts.append(fleet.frame[~timetable.to_numpy()])
        if frames := self.frames:
            past = join(frames, NUMBERS, TEXTS, zone, [])
            if not (complete := are_complete(past)).any():
                raise InputError(
                    f"{option('history')} has no stay of a car with both times and an energy."
                )
            if left := int((~complete).sum()):
                notes.append(
                    f"{count(left, 'row')} of the history cannot be learnt from: only the stays of "
                    "cars with both times and an energy can."
                )
            parts = [_with_power(past, fleet, max_power, wiring, notes), *parts]
            if self.own_stays:
                keys = [pd.MultiIndex.from_frame(part[["arrival", "departure"]]) for part in parts]
                parts[0] = parts[0][~keys[0].isin(keys[1])]
        table = InputTable(pd.concat(parts, ignore_index=True))
        return log_of(table, zone, Holidays(self.holidays, zone), max_power, wiring)


def rated_kw(table: InputTable, max_power: float | None, wiring: Wiring) -> Floats:
    """(N,) each row's highest power, before the table is checked. NaN where it has none."""
    by_amps = table.numbers("max_a") * wiring.kw_per_amp(phase_codes(table.text("phases")))
    return fill(
        np.fmin(table.numbers("max_kw"), by_amps), np.nan if max_power is None else max_power
    )


def _with_power(
    past: InputTable, fleet: InputTable, max_power: float | None, wiring: Wiring, notes: list[str]
) -> pd.DataFrame:
    """Many logs state no power. The fleet's chargers then stand in."""
    own, known = rated_kw(past, max_power, wiring), rated_kw(fleet, None, wiring)
    if not np.isnan(own[are_complete(past)]).any() or not len(
        known := known[are_cars(fleet) & (known > 0)]
    ):
        return past.frame
    notes.append(
        f"Stays in the history with no max_kw are taken to have had {figure(known[0])} kW, as the "
        f"fleet's first car has. To change that, give {option('max_power')}."
    )
    return past.frame.assign(max_kw=fill(own, float(known[0])))


def placeholder_rows(log: Log) -> tuple[pd.DataFrame, Ints]:
    """An idle car for each pair of a group and phases in a log; and the pair of each of its stays.

    In a request they give the cars that are still to come a place in the tree of limits.
    """
    phases = np.array(PHASES)[phase_codes(log.table.text("phases"))]
    keys = pd.DataFrame({"group": log.table.text("group"), "phases": phases})
    pair = keys.groupby(["group", "phases"], dropna=False, sort=False).ngroup().to_numpy()
    first = np.unique(pair, return_index=True)[1]
    rows = log.table.frame[["id", "source", "line"]].join(keys).iloc[np.sort(first)]
    idle = {"arrival": NO_TIME, "departure": NO_TIME, "max_kw": 0.0, "energy_kwh": 0.0}
    return rows.assign(**idle, priority=LOWEST_PRIORITY), np.argsort(np.argsort(first))[pair]
