"""Virtual cars: the expected stays that have not yet begun, for a controller to leave room for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flexsum.common.arrays import Floats, Ints
from flexsum.common.words import option
from flexsum.planning._request import Request
from flexsum.planning.history import expected_stays, placeholder_rows, sample_days
from flexsum.planning.inputs import DAY, local_clock, say
from flexsum.planning.model import Bounds
from flexsum.sets import ROOT, window_devices

FEWEST_DAYS = 7  # of the log, before a forecast takes over from the fixed reserve
MOST_DAYS = 6  # past days that give the virtual cars of one day
DAYS_AHEAD = 2  # today and tomorrow
# Under a limit a busy day costs more than a quiet one saves. So n cars that are expected under one
# count as n + SPREAD * sqrt(n).
SPREAD, FEWEST_CARS = 1.5, 1.0


class _Cars(NamedTuple):
    """n virtual cars. `row` is their placeholder, and `kw` their mean power over the stay."""

    row: Ints
    arrival: Ints
    first: Ints
    last: Ints
    max_kw: Floats
    kw: Floats
    margin: Floats


class VirtualCars:
    """For a request that has a log and placeholders. It learns anew at the start of each day.

    Attributes:
        placeholders: How many of the request's first rows are placeholders.
        matter: Whether anything ties devices together, so that other cars can change a plan.
    """

    def __init__(self, request: Request, objective: str) -> None:
        assert request.log is not None
        self.request, self.log = request, request.log
        rows, self._row = placeholder_rows(self.log)
        self.placeholders = len(rows)
        tree = request.limits
        imports = tree.imports.present | request.wiring.imports.present
        limited, self._tightest = imports.any(), np.maximum(tree.nearest(imports), ROOT)[tree.home]
        linear = objective == "cost" and request.tariff is not None and request.tariff.is_linear
        self._cautious = (
            limited and objective == "cost" and not (request.tariff and request.tariff.charges)
        )
        self.matter = bool(
            not linear or request.limits.limited.any() or request.wiring.in_amps.any()
        )
        self._unlearnt_until: int | None = None
        grid = request.grid
        first, last = local_clock(np.array([grid.opens, grid.end]), grid.zone) // DAY
        self._first_day = int(first)
        self._midnights = self.log.at_clock(np.arange(first, last + 1) * DAY)
        self._today = -1
        self._cars: _Cars | None = None

    def _learn(self, today: int) -> _Cars | None:
        log, grid, parts = self.log, self.request.grid, []
        moment = max(int(self._midnights[today]), grid.opens)
        first, last = log.known_days(moment) or (0, 0)
        if last - first < FEWEST_DAYS:
            return None
        for day in range(self._first_day + today, self._first_day + today + DAYS_AHEAD):
            sample = sample_days(log, day, moment)
            assert sample is not None
            sample = sample.only(np.sort(np.argsort(sample.weights, kind="stable")[-MOST_DAYS:]))
            rows, weight, arrival, departure = expected_stays(log, sample, day, moment)
            begin, end = (np.rint(grid.position(t)).astype(np.int64) for t in (arrival, departure))
            end, max_kw = np.maximum(end, begin + 1), log.max_kw[rows] * weight
            kw = np.minimum(log.need[rows] * weight / ((end - begin) * grid.hours), max_kw)
            node = self._tightest[self._row[rows]]
            number = np.maximum(np.bincount(node, weight)[node], FEWEST_CARS)
            margin = 1 + self._cautious * SPREAD / np.sqrt(number)
            parts.append((self._row[rows], arrival, begin, end, max_kw, kw, margin))
        return _Cars(*map(np.concatenate, zip(*parts, strict=True)))

    def notes(self) -> tuple[str, ...]:
        if not self.matter:
            return ("The forecast changes nothing: no limit or charge ties the devices together.",)
        if self._unlearnt_until is None:
            return ()
        return (
            f"Up to {say(self._unlearnt_until, self.request.grid.zone)} less than "
            f"{FEWEST_DAYS + 1} days of the log are known, so there is no forecast. Give an "
            f"earlier log with {option('history')}.",
        )

    def added_to(self, bounds: Bounds, now: int) -> Bounds | None:
        """The real devices of a plan that begins `now`, and then the virtual cars that they meet.

        None while the log is too short. Cars that the table has booked take the place of others.
        """
        if not self.matter:
            return bounds
        if (today := int(np.searchsorted(self._midnights, now, "right")) - 1) != self._today:
            self._today, self._cars = today, self._learn(today)
        if self._cars is None:
            self._unlearnt_until = now
            return None
        grid, devices, rows = self.request.grid, self.request.devices, bounds.rows
        step, stop = (
            (time - grid.start) // grid.step for time in (now, devices.departure[rows].max())
        )
        first = np.maximum(self._cars.first, step + 1)
        last = np.minimum(self._cars.last, stop)
        coming = np.flatnonzero((self._cars.arrival > now) & (first < last) & (self._cars.kw > 0))
        cars, first, last = (
            _Cars._make(own[coming] for own in self._cars),
            first[coming],
            last[coming],
        )
        need = cars.kw * (last - first) * grid.hours
        booked = rows[
            (devices.arrival[rows] > now)
            & devices.may_go_short[rows]
            & (devices.previous[rows] < 0)
        ]
        taken = np.maximum(devices["target_kwh"][booked] - devices["initial_kwh"][booked], 0).sum()
        if taken >= need.sum():
            return bounds
        size = cars.margin * (1 - taken / need.sum())
        u_hi, need = size * cars.max_kw * grid.hours, size * need
        need = np.minimum(need, u_hi * (last - first))
        window = first - step, last - step, 0.0, u_hi, -np.inf, np.inf, need, need
        return bounds.with_stays(window_devices(bounds.devices.horizon, *window), cars.row, need)
