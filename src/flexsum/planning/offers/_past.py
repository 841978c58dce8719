"""The exact offers of past days, had their stays come on the day of the window."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints, offsets_of
from flexsum.common.errors import Infeasible, Unsolved
from flexsum.planning._request import Request, build_request
from flexsum.planning.history import (
    OpenLog,
    Sample,
    moved_table,
)
from flexsum.planning.inputs import DAY, HOUR, as_series, local_clock, signal, stamps
from flexsum.planning.model import (
    AT_ONCE,
    Bounds,
    Recovery,
    bounds_of,
    build_model,
    energy_limits,
    recovery_needed,
)
from flexsum.planning.results import baseline_chunks
from flexsum.solvers import MinMax, Options, Problem, solve

_AROUND = DAY  # of a stay, this much before and after the window is planned
_RIVALS = 12 * HOUR  # under a limit, the stays this near to the window count too
_LIMITS = ("limit", "export_limit", "group_limit", "limits", "limit_amps")


class PastWindows:
    """The exact offers of past days, each from the stays that were known at some moment.

    Attributes:
        request: The stays of all those days, moved to the day of the window.
        steps: Those of the window.
    """

    def __init__(
        self,
        opened: OpenLog,
        days: Ints,
        day: int,
        window: tuple[int, int],
        baseline: pd.Series | pd.DataFrame | None,
        keywords: Mapping[str, Any],
        options: Options,
    ) -> None:
        log, self.options, self.first_day = opened.log, options.quiet(), int(days[0])
        near = _RIVALS * any(keywords[name] is not None for name in _LIMITS)
        clock = local_clock(np.array(window), log.zone)
        begins, ends = np.add(clock, (-near, near))[:, None] + (days - day) * DAY
        latest = np.maximum.accumulate(log.clock[1])
        found = []
        for begin, end in zip(begins, ends, strict=True):
            some = np.arange(
                np.searchsorted(latest, begin), np.searchsorted(log.day, end // DAY + 1)
            )
            own = some[(log.clock[0, some] < end) & (log.clock[1, some] > begin)]
            found.append(own[np.argsort(log.departure[own], kind="stable")])
        rows, counts = np.concatenate(found), np.array([*map(len, found)])
        self.ended, self.offsets = log.departure[rows], offsets_of(counts)
        later = (day - days).repeat(counts)
        span = window[0] - _AROUND, window[1] + _AROUND
        arrival, departure = log.moved(rows, later)
        arrival, departure = np.maximum(arrival, span[0]), np.minimum(departure, span[1])
        stays = moved_table(log, rows, later, arrival, departure).assign(id=np.arange(len(rows)))
        idle = {"arrival": stamps(span[:1], log.zone), "departure": stamps(span[1:], log.zone)}
        groups = log.table.text("group").drop_duplicates()
        idle = (
            pd.DataFrame(idle)
            .merge(groups.rename("group"), how="cross")
            .assign(max_kw=0.0, energy_kwh=0.0)
        )
        fleet = opened.with_standing(pd.concat([stays, idle], ignore_index=True))
        times = dict(zip(("start", "end"), stamps(span, log.zone), strict=True))
        self.request = request = build_request(fleet, None, **{**keywords, **times, "now": None})
        self.standing = request.devices.sequence[request.devices.sequence >= len(stays) + len(idle)]
        self.steps = np.arange(*request.grid.span(*window))
        self.limits, self.recovery = energy_limits(request), recovery_needed(request)
        self.given = None if baseline is None else _on_steps(baseline, request, self.steps)
        self.uncontrolled = np.zeros((len(request.devices), len(self.steps)))
        for chunk in baseline_chunks(request):
            inside = (chunk.step >= self.steps[0]) & (chunk.step <= self.steps[-1])
            row = chunk.rows.repeat(np.diff(chunk.offsets))[inside]
            self.uncontrolled[row, chunk.step[inside] - self.steps[0]] = chunk.energy[inside]
        self._found: dict[tuple[int, int], Floats] = {}
        self._last_ended = np.append(self.ended, 0)[self.offsets[1:] - 1] * (counts > 0)
        self._whole = np.full((len(days), 2), np.nan)

    def held(self, days: Ints, moment: int) -> Floats:
        """(n, 2) the kW down and up on some days, by the stays that had ended at a `moment`."""
        at = days - self.first_day
        found = self._whole[at]
        for k in np.flatnonzero(np.isnan(found[:, 0]) | (self._last_ended[at] > moment)).tolist():
            begin, end = self.offsets[at[k] : at[k] + 2].tolist()
            stop = begin + int(np.searchsorted(self.ended[begin:end], moment, "right"))
            if (begin, stop) not in self._found:
                self._found[begin, stop] = self._solve(
                    np.append(np.arange(begin, stop), self.standing)
                )
            found[k] = self._found[begin, stop]
            if stop == end:
                self._whole[at[k]] = found[k]
        return found

    def baseline_kw(self, sample: Sample) -> Floats:
        """By step of the window: the given baseline, or the uncontrolled one that is expected."""
        if self.given is not None:
            return self.given / self.request.grid.hours
        weight = np.zeros(len(self.offsets) - 1)
        weight[sample.days - self.first_day] = sample.weights
        cars = weight.repeat(np.diff(self.offsets)) @ self.uncontrolled[: self.offsets[-1]]
        return (cars + self.uncontrolled[self.standing].sum(axis=0)) / self.request.grid.hours

    @cached_property
    def _all_bounds(self) -> tuple[Bounds, Ints]:
        bounds = bounds_of(self.request, self.request.devices.sequence)
        return bounds, np.argsort(bounds.rows)

    def _bounds(self, rows: Ints, recovery: Recovery) -> Bounds:
        """Cut from those of all days where that can be done, which takes a fifth of the time."""
        bounds, place = self._all_bounds
        plain = recovery == AT_ONCE and bounds.devices.exact and bounds.begins.all()
        if plain and bounds.side_rows is None and not bounds.curved:
            return bounds.take(place[rows])
        return bounds_of(self.request, rows, recovery)

    def _solve(self, rows: Ints) -> Floats:
        request, held, base = self.request, np.zeros(2), np.zeros(self.request.grid.size)
        base[self.steps] = self.uncontrolled[rows].sum(axis=0) if self.given is None else self.given
        if not len(rows):
            return (
                np.maximum([base[self.steps].min(), -base[self.steps].max()], 0)
                / request.grid.hours
            )
        if self.options.deadline.expired:
            raise self.options.deadline.failure()
        # Where a device may only take, there is no need to ask how far below nothing it can go.
        takes_only = not len(self.standing) and not request.devices["discharge_kw"][rows].any()
        signs = [-1] if takes_only and base[self.steps].min() <= 0 else [1, -1]
        for recovery in dict.fromkeys((AT_ONCE, self.recovery)):
            with suppress(Infeasible):
                bounds = self._bounds(rows, recovery)
                feasible = build_model(request, recovery, self.limits, bounds).feasible
                for sign in signs:
                    level = MinMax(base, self.steps, request.grid.shares, sign)
                    with suppress(Unsolved):  # what is not found cannot be offered
                        best = solve(Problem(feasible, level, best_effort=True), self.options)
                        size = np.abs(best.profile).max() + np.abs(base).max()
                        held[int(sign < 0)] = -best.value * (-best.value > 1e-8 * size)
                return held / request.grid.hours + 0.0
        raise Infeasible(
            "The limits cannot be kept around the window, even if cars get nothing. Plan the "
            "devices that have no times with `schedule`, to see why."
        )


def _on_steps(baseline: pd.Series | pd.DataFrame, request: Request, steps: Ints) -> Floats:
    """The kWh of a profile in the window."""
    grid, name = request.grid, "the baseline"
    profile = signal(as_series(baseline, "power_kw", name), grid.zone, name, [])
    begin, end = grid.edges[[steps[0], steps[-1] + 1]].tolist()
    return profile.covering(grid, begin, end, "It must cover the window.")[steps] * grid.hours
