"""The time series that devices name, averaged over the steps of the grid."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints, Mask
from flexsum.common.errors import InputError
from flexsum.common.words import hint, option
from flexsum.planning.devices._table import DeviceTable
from flexsum.planning.inputs import Grid, named, signal, signals


@dataclass(frozen=True)
class Profiles:
    """K time series on T steps, and which rows of the fleet table use them."""

    means: Floats  # (K, T), in kW, °C or as a COP; K is at least 1
    series: dict[str, Ints]  # for each column that names a series, (N,): its number, or -1

    def ever(self, devices: DeviceTable, column: str, flag: Mask) -> Mask:
        """Which rows are present in a step in which their series has a ``flag``, (K, T)."""
        series = self.series[column]
        if (series < 0).all():
            return series >= 0
        before = np.pad(flag.cumsum(axis=1), ((0, 0), (1, 0)))
        return (series >= 0) & (before[series, devices.last] > before[series, devices.first])

    def take(self, rows: Ints) -> Profiles:
        """The profiles of some rows, without the series that none of them uses."""
        series = {name: numbers[rows] for name, numbers in self.series.items()}
        used = np.unique(np.concatenate([[0], *series.values()]).clip(0))
        own = {name: np.where(a < 0, -1, np.searchsorted(used, a)) for name, a in series.items()}
        return Profiles(self.means[used], own)


def resolve_profiles(
    devices: DeviceTable,
    texts: Iterable[str],
    frames: list[pd.DataFrame],
    grid: Grid,
    notes: list[str],
) -> Profiles:
    """Look up, in ``frames``, the series that the text columns ending in "profile" name.

    Each series must have a value whenever a device that uses it is present.
    """
    table, available = devices.table, _by_name(frames)
    series = {name: np.broadcast_to(-1, len(table)) for name in texts if name.endswith("profile")}
    numbers: dict[str, int] = {}
    for column in (column for column in series if column in table.frame):
        code, names = pd.factorize(table.text(column))
        names = names.tolist()
        for name in (name for name in names if name not in available):
            remedy = hint(name, list(available)) if frames else f"Give {option('profiles')}."
            text = f"there is no profile {name!r}. {remedy}".replace("{", "{{").replace("}", "}}")
            table.refuse(code == names.index(name), text)
        series[column] = np.array([*(numbers.setdefault(n, len(numbers)) for n in names), -1])[code]
    means, spans = np.zeros((max(len(numbers), 1), grid.size)), np.empty((len(numbers), 2), int)
    for frame in frames:
        if own := [name for name in numbers if available[name][0] is frame]:
            titles = [named(frame, f"profile {name!r}") for name in own]
            columns = frame.iloc[:, [available[name][1] for name in own]]
            found = signals(columns, grid.zone, titles, frame.attrs, notes)
            at = [numbers[name] for name in own]
            means[at], spans[at] = found.means(grid), found.span
    for column in series:
        if (row := _first_uncovered(devices, grid, Profiles(means, series), column, spans)) >= 0:
            name = list(numbers)[series[column][row]]
            frame, place = available[name]
            remedy = f"Extend it, or shorten the stay. It is used by {table.where(row)}."
            found = signal(frame.iloc[:, place], grid.zone, f"profile {name!r}", [])
            found.covering(grid, devices.arrival[row], devices.departure[row], remedy)
    return Profiles(np.nan_to_num(means), series)


def _by_name(frames: list[pd.DataFrame]) -> dict[str, tuple[pd.DataFrame, int]]:
    """The table and place of every column, under its name and the aliases that a reader gave it."""
    columns: dict[str, tuple[pd.DataFrame, int]] = {}
    for frame in frames:
        for place, name in enumerate(frame.columns):
            if str(name) in columns:
                raise InputError(f"Two tables of profiles have a column {name!r}. Rename one.")
            columns[str(name)] = frame, place
    for frame in frames:
        for alias, name in frame.attrs.get("aliases", {}).items():
            if name in columns:
                columns.setdefault(alias, columns[name])
    return columns


def _first_uncovered(
    devices: DeviceTable, grid: Grid, profiles: Profiles, column: str, spans: Ints
) -> int:
    """The first row whose series starts late, ends early or has a gap within its stay; or -1.

    ``spans`` (K, 2) has the first and the last instant of each series.
    """
    series = profiles.series[column]
    if not len(rows := np.flatnonzero(series >= 0)):
        return -1
    begin, end = spans[series[rows]].T
    # The horizon is rounded outward, so in its outer steps a series may cover only a part.
    arrival = np.where(devices.first == 0, grid.start + grid.step - 1, devices.arrival)
    departure = np.where(devices.last == grid.size, grid.end - grid.step + 1, devices.departure)
    bad = (begin > arrival[rows]) | (end < departure[rows])
    bad |= profiles.ever(devices, column, np.isnan(profiles.means))[rows]
    return int(rows[bad.argmax()]) if bad.any() else -1
