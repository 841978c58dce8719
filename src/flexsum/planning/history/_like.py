"""Like stays: what a log says of a car whose departure or need is not known."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints, distinct
from flexsum.planning.history._log import SATURDAY, Log
from flexsum.planning.inputs import DAY, HOUR, InputTable, local_clock

SAME_USER, SAME_GROUP, ANY = range(3)  # how closely a past stay is related
MOST_LIKE = 48
_LATEST = {"user": 100, "vehicle": 100, "group": 500, None: 2000}  # stays that are looked at
_BY_THE_CLOCK = 5 * HOUR  # a longer stay ends at a time of day, and a shorter one after a time

# A past stay weighs exp(-distance). These are what each adds 1 to the distance.
HOURS_APART, DAYS_AGO, POWER_RATIO = 1.5, 120.0, 1.6
# And these are added for another user, another group, and a working day against a day off.
OTHER_USER, OTHER_GROUP, OTHER_DAY = 3.0, 0.7, 0.7


class Like(NamedTuple):
    """n past stays as they bear on one car, the most like first.

    Attributes:
        departure: The instant at which each would have it leave.
        need: The kWh at the meter that each asked for.
        weight: At most 1.
        relation: `SAME_USER`, which includes the same vehicle; `SAME_GROUP`; or `ANY`.
    """

    departure: Ints
    need: Floats
    weight: Floats
    relation: Ints

    def take(self, which: np.ndarray | slice) -> Like:
        return Like._make(own[which] for own in self)


class _Index:
    """The stays of a log by the name in a column, or all as one; and then by departure."""

    def __init__(self, log: Log, cars: InputTable, column: str | None) -> None:
        self.codes, self.asked = np.zeros(len(log), np.int64), np.zeros(len(cars), np.int64)
        if column is not None:
            self.codes, names = pd.factorize(log.table.text(column))
            found = pd.Index(names).get_indexer(cars.text(column))
            self.asked = np.where(found < 0, -2, found)
        self.order, self.most = np.lexsort((log.departure, self.codes)), _LATEST[column]
        self.sorted_codes, self.departure = self.codes[self.order], log.departure[self.order]

    def latest(self, car: int, moment: int) -> Ints:
        begin, end = np.searchsorted(self.sorted_codes, (self.asked[car], self.asked[car] + 1))
        end = begin + np.searchsorted(self.departure[begin:end], moment, "right")
        return self.order[max(begin, end - self.most) : end]

    def same(self, car: int, rows: Ints) -> np.ndarray:
        return self.codes[rows] == self.asked[car]


class LikeStays:
    """Finds the like stays of some `cars`, which have these arrivals and kW (or NaN)."""

    def __init__(self, log: Log, cars: InputTable, arrival: Ints, max_kw: Floats) -> None:
        self.log, self.arrival, self.max_kw = log, arrival, max_kw
        self.clock = local_clock(arrival, log.zone)
        self.off, self.past_off = (
            log.kinds(own // DAY) >= SATURDAY for own in (self.clock, log.clock[0])
        )
        self.user, self.vehicle, self.group, self.all = (_Index(log, cars, key) for key in _LATEST)

    def of(self, car: int, moment: int) -> Like:
        """Among the stays that are known at a `moment`."""
        log, indexes = self.log, (self.user, self.vehicle, self.group, self.all)
        rows = distinct(np.concatenate([index.latest(car, moment) for index in indexes]))
        later = (log.clock[0, rows] - self.clock[car] + DAY // 2) % DAY - DAY // 2
        user = self.user.same(car, rows) | self.vehicle.same(car, rows)
        group = self.group.same(car, rows)
        distance = np.abs(later) / (HOURS_APART * HOUR) + (moment - log.arrival[rows]) / (
            DAYS_AGO * DAY
        )
        distance += OTHER_USER * ~user + OTHER_GROUP * ~group
        distance += OTHER_DAY * (self.past_off[rows] != self.off[car])
        if self.max_kw[car] > 0:
            ratio = np.maximum(log.max_kw[rows] / self.max_kw[car], 1e-3)
            distance += np.abs(np.log(ratio)) / np.log(POWER_RATIO)
        order = np.argsort(distance, kind="stable")
        length = log.clock[1, rows] - log.clock[0, rows]
        length = np.where((length > _BY_THE_CLOCK) & (length + later > 0), length + later, length)
        relation = np.where(user, SAME_USER, np.where(group, SAME_GROUP, ANY))
        weight = np.exp(distance.min(initial=np.inf) - distance)
        return Like(self._after(car, length), log.need[rows], weight, relation).take(order)

    def _after(self, car: int, length: Ints) -> Ints:
        """So much after the car's arrival, by a clock that may change on the way."""
        departure = self.arrival[car] + length
        return departure if self._steady[car] else self.log.at_clock(self.clock[car] + length)

    @cached_property
    def _steady(self) -> np.ndarray:
        """By car, whether the clock runs on unchanged for a week."""
        return local_clock(self.arrival + 7 * DAY, self.log.zone) - self.clock == 7 * DAY


def quantile(values: np.ndarray, weights: Floats, share: float) -> np.generic:
    """The least value with at least a `share` of the weight at or below it."""
    order = np.argsort(values, kind="stable")
    below = np.cumsum(weights[order])
    return values[order[min(np.searchsorted(below, share * below[-1]), len(order) - 1)]]
