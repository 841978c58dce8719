"""Prices, profiles and targets: checked, and averaged over the steps of the grid."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints, distinct
from flexsum.common.errors import InputError
from flexsum.planning.inputs._clock import DAY, HOUR, NO_TIME, Grid, instants, local_clock, say


@dataclass(frozen=True)
class Signal:
    """A piecewise constant time series: ``values[i]`` holds from ``edges[i]`` to the next edge."""

    name: str  # for messages
    edges: Ints  # (n + 1,) instants
    values: Floats  # (n,), with NaN for a gap; or (K, n), for `means` of K series at once

    @property
    def span(self) -> tuple[int, int]:
        """The first and the last instant."""
        return int(self.edges[0]), int(self.edges[-1])

    def means(self, grid: Grid) -> Floats:
        """The mean over the covered part of each step, (T,). NaN in a gap, or outside."""
        begin, end = max(self.span[0], grid.opens), min(self.span[1], grid.end)
        result = np.full((*self.values.shape[:-1], grid.size), np.nan)
        if begin >= end:
            return result
        cuts = distinct(np.clip(np.concatenate([self.edges, grid.edges]), begin, end))
        step = (cuts[:-1] - grid.start) // grid.step
        length = np.diff(cuts)
        weight = length / np.bincount(step, length)[step]
        value = self.values[..., np.searchsorted(self.edges, cuts[:-1], side="right") - 1]
        firsts = np.flatnonzero(np.diff(step, prepend=-1))
        result[..., step[0] : step[-1] + 1] = np.add.reduceat(weight * value, firsts, axis=-1)
        return result

    def with_last_day(self, end: int, zone: tzinfo, notes: list[str]) -> "Signal":
        """Continued to ``end`` by repeating the last day of known values, by the local clock."""
        known = len(np.trim_zeros(~np.isnan(self.values), "b"))
        edges, values = self.edges[: known + 1], self.values[:known]
        if edges[-1] >= end:
            return self
        clock = local_clock(edges, zone)
        first = np.count_nonzero(np.maximum.accumulate(clock) <= clock[-1] - DAY) - 1
        if first < 0:
            raise InputError(
                f"--fill last-day repeats a whole day, and there is less than that in {self.name}. "
                "Supply more."
            )
        day, once = np.unique(np.maximum(clock[first:-1], clock[-1] - DAY), return_index=True)
        days = np.arange(1, (end - edges[-1]) // DAY + 3)
        local = (day + DAY * days[:, None]).ravel().view("datetime64[us]")
        added = np.maximum(instants(local, zone, str, []), edges[-1])
        kept = np.append(np.diff(added) > 0, False)
        notes.append(
            f"There are no values in {self.name} from {say(edges[-1], zone)} on, so the last day "
            "before that is repeated."
        )
        repeated = np.tile(values[first:][once], len(days))[kept]
        return Signal(
            self.name, np.r_[edges[:-1], added[kept], added[-1]], np.append(values, repeated)
        )

    def covering(self, grid: Grid, begin: int, end: int, remedy: str) -> Floats:
        """`means`; or an error ending in ``remedy``, if a value lacks from ``begin`` to ``end``."""
        if self.span[0] > begin or self.span[1] < end:
            have, need = (
                " to ".join(say(time, grid.zone) for time in span)
                for span in (self.span, (begin, end))
            )
            raise InputError(
                f"The horizon is not covered by {self.name}: the values run from {have}, "
                f"and are needed from {need}. {remedy}"
            )
        means = self.means(grid)
        first, last = grid.span(begin, end)
        if len(gaps := first + np.flatnonzero(np.isnan(means[first:last]))):
            raise InputError(
                f"There is no value (a gap, or NaN) in {self.name} for {grid.say(gaps)}. "
                "Add the values, or have them filled with --fill previous (fill= when reading)."
            )
        return means


def by_time(table: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    """A table with its ``time`` column, if it has one, as the index."""
    if isinstance(table, pd.DataFrame) and "time" in table.columns:
        return table.set_index("time")
    return table


def as_series(given: pd.DataFrame | pd.Series, column: str, name: str) -> pd.Series:
    """A Series as it is, or the one column of a table that holds the values."""
    given = by_time(given)
    if isinstance(given, pd.DataFrame):
        column = given.attrs.get("aliases", {}).get(column, column)
        if column not in given.columns and given.shape[1] != 1:
            raise InputError(f"There is no column {column!r} in {name}. Name the one to use so.")
        return given[column if column in given.columns else given.columns[0]]
    if not isinstance(given, pd.Series):
        raise InputError(
            f"Give {name} as a pandas Series indexed by time, not as {type(given).__name__}."
        )
    return given


def named(given: pd.DataFrame | pd.Series, name: str) -> str:
    """``name``, with the file that the values came from."""
    source = given.attrs.get("source")
    return f"{name} ({source})" if source else name


def signal(series: pd.Series, zone: tzinfo, name: str, notes: list[str]) -> Signal:
    """Check a Series whose values each hold until the next stamp."""
    found = signals(series.to_frame(), zone, [named(series, name)], series.attrs, notes)
    return replace(found, values=found.values[0])


def signals(
    table: pd.DataFrame,
    zone: tzinfo,
    names: Sequence[str],
    attrs: Mapping[Hashable, object],
    notes: list[str],
) -> Signal:
    """As `signal`, for all K columns of a table. `attrs` is what its reader has noted."""
    name = names[0]
    if not len(table):
        raise InputError(f"There are no values in {name}.")
    times = instants(table.index, zone, lambda row: f"{name}, row {row}", notes)
    if (times == NO_TIME).any():
        raise InputError(f"{name}, row {times.argmin()}: the time is missing.")
    numbers = table
    if not all(map(pd.api.types.is_numeric_dtype, set(table.dtypes))):
        numbers = table.apply(pd.to_numeric, errors="coerce")
    values = numbers.to_numpy(float, na_value=np.nan).T
    if (bad := table.notna().to_numpy().T & ~np.isfinite(values)).any():
        column, row = np.argwhere(bad)[0]
        raise InputError(
            f"The value of {names[column]} at {say(times[row], zone)} is "
            f"{table.iloc[row, column]}, which is not a finite number."
        )
    order = np.argsort(times, kind="stable")
    times = times[order]
    if len(twice := np.flatnonzero(np.diff(times) == 0)):
        raise InputError(
            f"There are two values in {name} for {say(times[twice[0]], zone)}. "
            "Keep one, or write the times with their offsets if the clock changes there."
        )
    return Signal(name, np.append(times, _end(times, attrs.get("end"))), values[:, order])


def _end(times: Ints, stated: object) -> int:
    """The end of the last step: as the reader stated it, else as long as the step before."""
    steps = np.diff(times)
    usual = int(times[-1] + (steps[-1] if len(steps) else HOUR))
    if not isinstance(stated, pd.Timestamp) or stated.tzinfo is None:
        return usual
    end = int(stated.as_unit("us").asm8.view("int64"))
    # pandas keeps attrs on a slice, whose last value must not run on to the end of the whole.
    sliced = len(steps) and steps[-1] <= HOUR and end - times[-1] > steps[-2:].max()
    return usual if sliced or end <= times[-1] else end
