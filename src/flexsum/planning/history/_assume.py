"""Fill in the departures and needs that a fleet table lacks, from like stays."""

from __future__ import annotations

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Mask
from flexsum.common.words import count, figure, option
from flexsum.planning.history._like import (
    ANY,
    MOST_LIKE,
    SAME_GROUP,
    SAME_USER,
    Like,
    LikeStays,
    quantile,
)
from flexsum.planning.history._log import Log, are_cars
from flexsum.planning.inputs import HOUR, MINUTE, NO_TIME, InputTable, say

CAUTION = 0.8  # this share of like stays stayed as long as is assumed, and needed no more
FEWEST_LIKE = 3  # of the same user, or of the same group, for them to count alone
LEAST_LEFT = 15 * MINUTE  # a car that is still there is taken to stay at least so long
_WHOSE = {SAME_USER: " of the same user or vehicle", SAME_GROUP: " in its group", ANY: ""}


def _without_need(table: InputTable) -> Mask:
    """The rows that give no energy, and no level of their own or of their vehicle."""
    levels = [~np.isnan(table.numbers(f"{name}_kwh")) for name in ("initial", "target")]
    by_level, vehicle = np.any(levels, axis=0), table.text("vehicle")
    shared = vehicle.isin(vehicle[by_level].dropna()).to_numpy()
    return np.isnan(table.numbers("energy_kwh")) & ~by_level & ~shared


def _nearest(like: Like) -> tuple[Like, str]:
    """Those of the closest relation that has enough, and words for them."""
    relation = next(
        (own for own in (SAME_USER, SAME_GROUP) if (like.relation <= own).sum() >= FEWEST_LIKE), ANY
    )
    like = like.take(like.relation <= relation).take(slice(MOST_LIKE))
    return like, count(len(like.need), "like stay") + _WHOSE[relation]


def with_assumptions(
    table: InputTable,
    log: Log,
    max_kw: Floats,
    now: int | None,
    latest: int | None,
    notes: list[str],
) -> tuple[InputTable, pd.DataFrame]:
    """The table with every car's departure and need, and a line for each row that lacked one.

    What is assumed is cautious, and never puts a car short that has its charger to itself.

    Args:
        table: The rows that are planned.
        log: The stays to learn from.
        max_kw: (N,) of each row, or NaN.
        now: The present instant, if the plan has one.
        latest: No departure is assumed after this, since the prices end.
        notes: A warning is added.

    Returns:
        The lines have ``id, source, line, departure, energy_kwh, reason``.
    """
    arrival, departure = table.times("arrival"), table.times("departure").copy()
    arrival = np.where(arrival == NO_TIME, NO_TIME if now is None else now, arrival)
    no_end, no_need = departure == NO_TIME, _without_need(table)
    rows = np.flatnonzero(are_cars(table) & (arrival != NO_TIME) & (no_end | no_need))
    if not len(rows):
        return table, pd.DataFrame()
    need, so_far = table.numbers("energy_kwh").copy(), np.nan_to_num(table.numbers("so_far_kwh"))
    stored = table.numbers("target_kwh") - table.numbers("initial_kwh")
    stored /= np.nan_to_num(table.numbers("charge_efficiency"), nan=1.0)
    finder, reasons = (
        LikeStays(log, InputTable(table.frame.iloc[rows]), arrival[rows], max_kw[rows]),
        [],
    )
    for car, row in enumerate(rows):
        moment = int(arrival[row]) if now is None else now
        begin, like, said = max(moment, int(arrival[row])), finder.of(car, moment), []
        if not len(like.need):
            table.refuse(
                np.arange(len(table)) == row,
                f"it has no departure or no need, and no stay in {option('history')} ended before "
                f"{say(moment, log.zone)}. Give an earlier log, or fill in the row.",
            )
        if no_need[row]:
            hungry = like.need > so_far[row]
            some, whose = _nearest(like.take(hungry) if hungry.any() else like)
            # A car that has had more than any like stay may want as much again as those.
            need[row] = quantile(some.need, some.weight, CAUTION) - so_far[row] * hungry.any()
        if no_end[row]:
            some, basis = _nearest(like.take(like.departure > begin))
            wanted = np.nan_to_num(stored[row] if np.isnan(need[row]) else need[row])
            hours = min(wanted / max_kw[row], 24.0 * 366) if max_kw[row] > 0 else 0.0
            soonest = begin + max(int(np.ceil(hours * 60)) * MINUTE, LEAST_LEFT)
            usual = int(quantile(some.departure, some.weight, 1 - CAUTION)) if len(some.need) else 0
            departure[row] = (
                usual if no_need[row] and usual >= begin + LEAST_LEFT else max(usual, soonest)
            )
            if departure[row] != usual:
                basis = "to charge at once" + (
                    f", despite {basis}" if usual else ", as no stay was so long"
                )
            else:
                basis = f"from {basis}"
            if latest is not None and begin < latest < departure[row]:
                departure[row], basis = latest, "where the prices end"
            said.append(f"it leaves at {say(departure[row], log.zone)} ({basis})")
        if no_need[row]:
            need[row] = np.fmin(need[row], max_kw[row] * (departure[row] - begin) / HOUR)
            said.append(f"it needs {figure(need[row])} kWh (from {whose})")
        reasons.append("it is assumed that " + ", and that ".join(said))
    table.warn(
        np.isin(np.arange(len(table)), rows),
        f"A departure or a need is assumed from like stays for {count(len(rows), 'stay')} (see the "
        "problems)",
        notes,
    )
    frame = table.frame.assign(departure=departure, energy_kwh=need)
    lines = frame[["id", "source", "line", "departure", "energy_kwh"]].iloc[rows]
    return InputTable(frame), lines.assign(reason=reasons)
