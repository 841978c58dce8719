"""The time axis of the figures: local clock times, and few enough of them to draw."""

from __future__ import annotations

import numpy as np
import pandas as pd

from flexsum.planning import Plan

_MAX_POINTS = 36_000  # a year of quarter hours
_MAX_COLUMNS = 720  # of a heat map: a week of quarter hours fits
_WEEK = pd.Timedelta(days=7)


class StepAxis:
    """Steps ``first`` to ``end`` of a plan, in at most ``most`` buckets of ``stride`` steps.

    ``edges`` holds the local times between the buckets, as text for plotly.
    """

    def __init__(self, clock: np.ndarray, first: int, end: int, most: int) -> None:
        self.first, self.end = first, end
        self.stride = -(-(end - first) // most)
        self._starts = np.arange(0, end - first, self.stride)
        edges = clock[np.append(first + self._starts, end)]
        unit = "m" if (edges == edges.astype("datetime64[m]")).all() else "s"
        self.edges = np.datetime_as_string(edges, unit=unit)  # type: ignore[call-overload]

    def means(self, values: np.ndarray) -> np.ndarray:
        """Each bucket's mean along the last axis, which covers ``first`` to ``end``."""
        known = ~np.isnan(values)
        total = np.add.reduceat(np.where(known, values, 0.0), self._starts, axis=-1)
        count = np.add.reduceat(known, self._starts, axis=-1, dtype=int)
        return np.divide(total, count, out=np.full(total.shape, np.nan), where=count > 0)

    def extremes(self, values: np.ndarray) -> np.ndarray:
        """Each bucket's value furthest from zero, so that no peak is lost."""
        high = np.fmax.reduceat(values, self._starts, axis=-1)
        low = np.fmin.reduceat(values, self._starts, axis=-1)
        return np.where(-low > high, low, high)

    def stairs(self, values: np.ndarray | pd.Series) -> np.ndarray:
        """One value for each edge: the last is repeated, to draw the last step."""
        buckets = self.extremes(np.asarray(values, float))
        return np.append(buckets, buckets[-1])


class Timeline:
    """The whole horizon, and the part that is shown in detail: all, or the busiest week."""

    def __init__(self, plan: Plan) -> None:
        self.profile = plan.profile
        self.step = pd.Timedelta(seconds=plan.settings["step_seconds"])
        self.times = pd.DatetimeIndex(self.profile["time"])
        steps = len(self.times)
        self.long = steps * self.step > 1.5 * _WEEK and self.step <= pd.Timedelta(days=1)
        first, end = 0, steps
        if self.long:
            week = _WEEK // self.step
            peak = int(np.argmax(self.profile["baseline_kw"].to_numpy()))
            first = min(max(peak - week // 2, 0), steps - week)
            end = first + week
        clock = _clock(self.times, self.step)
        self.whole = StepAxis(clock, 0, steps, _MAX_POINTS)
        self.detail = StepAxis(clock, first, end, _MAX_COLUMNS)

    def columns(self, times: pd.Series) -> np.ndarray:
        """The step of each time, counted from the start of the part shown in detail."""
        since = times.to_numpy("datetime64[us]") - self.times[0].to_datetime64()
        return since // self.step.to_timedelta64() - self.detail.first

    def present(self, devices: pd.DataFrame) -> np.ndarray:
        """Whether each row's stay overlaps the part shown in detail."""
        last = self.columns(devices["departure"] - pd.Timedelta(microseconds=1))
        return (self.columns(devices["arrival"]) < self.detail.end - self.detail.first) & (
            last >= 0
        )

    def in_detail(self, times: pd.Series, values: np.ndarray) -> np.ndarray:
        """``values`` (..., n) at n times, by step of the part shown in detail. NaN elsewhere."""
        column, width = self.columns(times), self.detail.end - self.detail.first
        inside, found = (
            (column >= 0) & (column < width),
            np.full((*values.shape[:-1], width), np.nan),
        )
        found[..., column[inside]] = values[..., inside]
        return found


def _clock(times: pd.DatetimeIndex, step: pd.Timedelta) -> np.ndarray:
    """The local time of each step's edges.

    An axis cannot run backwards, so where clocks go back, both passes of the hour share its place.
    """
    edges = times.append(times[-1:] + step).tz_localize(None).to_numpy("datetime64[s]")
    ends = np.concatenate([edges[:1], edges[:-1] + np.timedelta64(int(step.total_seconds()), "s")])
    latest = np.maximum.accumulate(np.maximum(edges, ends))
    earliest = np.minimum.accumulate(edges[::-1])[::-1]
    return earliest + (latest - earliest) // 2
