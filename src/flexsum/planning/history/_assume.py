"""Fill in the departures and needs that a fleet table lacks, from like stays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints, Mask, fill
from flexsum.common.errors import InputError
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
from flexsum.planning.inputs import HOUR, MINUTE, NO_TIME, InputTable, instants, say

CAUTION = 0.8  # this share of like stays stayed as long as is assumed, and needed no more
FEWEST_LIKE = 3  # of the same user, or of the same group, for them to count alone
LEAST_LEFT = 15 * MINUTE  # a car that is still there is taken to stay at least so long
_WHOSE = {SAME_USER: " of the same user or vehicle", SAME_GROUP: " in its group", ANY: ""}


class _Car(NamedTuple):
    """What a row says, in kW, kWh at the meter and instants. A number that it lacks is NaN.

    Attributes:
        begin: When its plan begins.
        need: What is still needed.
        room: What its battery can still take.
        ready_by: When it must still be there, or `NO_TIME`.
    """

    begin: int
    max_kw: float
    need: float
    so_far: float
    room: float
    ready_by: int


def _without_need(table: InputTable) -> Mask:
    """The rows with no energy or target, but for V2G and for the linked stays of a vehicle."""
    energy, initial, target, most = (
        ~np.isnan(table.numbers(f"{name}_kwh"))
        for name in ("energy", "initial", "target", "target_max")
    )
    vehicle = table.text("vehicle").mask(energy)
    linked = vehicle.duplicated(keep=False) & vehicle.isin(vehicle[initial | target].dropna())
    returns = initial & (table.numbers("discharge_kw") > 0)
    return ~(energy | target | most | returns | linked.to_numpy())


def _nearest(like: Like) -> tuple[Like, str]:
    """Those of the closest relation that has enough, and words for them."""
    relation = next(
        (own for own in (SAME_USER, SAME_GROUP) if (like.relation <= own).sum() >= FEWEST_LIKE), ANY
    )
    like = like.take(like.relation <= relation).take(slice(MOST_LIKE))
    return like, count(len(like.need), "like stay") + _WHOSE[relation]


def _need(car: _Car, like: Like) -> tuple[float, str]:
    """A car that has had all that like stays took is given a little more, until it stops."""
    hungry = like.need > car.so_far
    some, whose = _nearest(like.take(hungry) if hungry.any() else like)
    need = float(quantile(some.need, some.weight, CAUTION)) - car.so_far
    least = car.max_kw * LEAST_LEFT / HOUR if car.so_far else 0.0
    return float(np.fmin(np.fmax(need, least), car.room)), f"from {whose}"


def _departure(car: _Car, like: Like, need: float) -> tuple[int, str]:
    """Early among the like stays that lasted this long, if that leaves time for a given need."""
    some, whose = _nearest(like.take(like.departure > car.begin))
    usual = int(quantile(some.departure, some.weight, 1 - CAUTION)) if len(some.need) else NO_TIME
    hours = min(np.nan_to_num(need) / car.max_kw, 24.0 * 366) if car.max_kw > 0 else 0.0
    charged = car.begin + max(int(np.ceil(hours * 60)) * MINUTE, LEAST_LEFT)
    if car.ready_by > max(usual, charged):
        return car.ready_by, "its ready_by"
    if usual >= (car.begin + LEAST_LEFT if np.isnan(car.need) else charged):
        return usual, f"from {whose}"
    return charged, "to charge at once, " + (
        f"despite {whose}" if len(some.need) else "as no stay was so long"
    )


def _next_arrivals(table: InputTable, arrival: Ints) -> Ints:
    """By row, when its vehicle's next stay begins, or `NO_TIME`."""
    vehicle, found = pd.factorize(table.text("vehicle"))[0], np.full(len(table), NO_TIME)
    order = np.lexsort((arrival, vehicle))
    same = (vehicle[order[1:]] == vehicle[order[:-1]]) & (vehicle[order[1:]] >= 0)
    found[order[:-1][same]] = arrival[order[1:][same]]
    return found


def with_assumptions(
    table: InputTable,
    log: Log,
    max_kw: Floats,
    now: int | None,
    latest: int | None,
    notes: list[str],
) -> tuple[InputTable, pd.DataFrame]:
    """The table with every car's departure and need, and a line for each row that lacked one.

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
    is_open = are_cars(table) & (arrival != NO_TIME) & (no_end | no_need)
    if not len(rows := np.flatnonzero(is_open)):
        return table, pd.DataFrame()
    energy, initial = table.numbers("energy_kwh").copy(), table.numbers("initial_kwh")
    gain = np.maximum(fill(table.numbers("charge_efficiency"), 1.0), 1e-9)
    need = fill(energy, (table.numbers("target_kwh") - initial) / gain)
    room = np.maximum(table.numbers("capacity_kwh") - fill(initial, 0.0), 0.0) / gain
    facts = max_kw, need, fill(table.numbers("so_far_kwh"), 0.0), room
    ready_by, comes_back = (
        instants(table.text("ready_by"), log.zone, str, []),
        _next_arrivals(table, arrival),
    )
    finder = LikeStays(log, InputTable(table.frame.iloc[rows]), arrival[rows], max_kw[rows])
    reasons = []
    for number, row in enumerate(rows.tolist()):
        moment = int(arrival[row]) if now is None else now
        car = _Car._make(
            (max(moment, int(arrival[row])), *(own[row] for own in facts), ready_by[row])
        )
        if not len((like := finder.of(number, moment)).need):
            raise InputError(
                f"{table.where(row)}: it has no departure or no need, and no stay in "
                f"{option('history')} ended before {say(moment, log.zone)}. Give an earlier log, "
                "or fill in the row."
            )
        (kwh, whose), said = _need(car, like) if no_need[row] else (car.need, ""), []
        if no_end[row]:
            departure[row], basis = _departure(car, like, kwh)
            for end, why in ((latest, "where the prices end"), (comes_back[row], "its next stay")):
                if end is not None and car.begin < end < departure[row]:
                    departure[row], basis = end, why
            said.append(f"it leaves at {say(departure[row], log.zone)} ({basis})")
        if no_need[row]:
            energy[row] = np.fmin(kwh, car.max_kw * (departure[row] - car.begin) / HOUR)
            said.append(f"it needs {figure(energy[row])} kWh ({whose})")
        reasons.append("it is assumed that " + ", and that ".join(said))
    stays = count(len(rows), "stay")
    table.warn(
        is_open,
        f"A departure or a need is assumed from like stays for {stays} (see the problems)",
        notes,
    )
    frame = table.frame.assign(departure=departure, energy_kwh=energy)
    lines = frame[["id", "source", "line", "departure", "energy_kwh"]].iloc[rows]
    return InputTable(frame), lines.assign(reason=reasons)
