"""The time series that devices name, on the grid."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints, Mask
from flexsum.common.errors import InputError
from flexsum.common.words import hint, option
from flexsum.planning.devices._devices import PV, THERMAL, DeviceTable
from flexsum.planning.inputs import Grid, Signal, signal


@dataclass(frozen=True)
class Profiles:
    """``means[k, t]`` is series k in step t. The other fields give each row's series, or -1."""

    means: Floats
    power: Ints
    outdoor: Ints
    draw: Ints
    cop: Ints

    def at(self, series: Ints, constant: Floats, step: Ints) -> Floats:
        """For each slot, its series in its step, or else its constant."""
        return np.where(series < 0, constant, self.means[series, step])


def resolve(devices: DeviceTable, frames: list[Any], grid: Grid, notes: list[str]) -> Profiles:
    """Look up the series of every device. Each must have a value while the device is present."""
    table, thermal = devices.table, devices.kind == THERMAL
    main, draw, cop = (table.text(name) for name in ("profile", "draw_profile", "cop_profile"))
    idle = main.notna().to_numpy() & ~thermal & ~devices.passive
    table.warn(idle, "profile does not apply to this kind of device, and is ignored", notes)
    named = pd.concat(
        [
            main.where(devices.passive),
            main.where(devices.room),
            draw.where(thermal).fillna(main.where(thermal & ~devices.room)),
            cop.where(thermal),
        ]
    )
    code, names = pd.factorize(named)
    code = code.reshape(4, -1)
    means = np.zeros((max(len(names), 1), grid.size))
    columns = _columns(frames)
    for series, name in enumerate(names):
        if name not in columns:
            remedy = hint(name, list(columns)) if frames else f"Give {option('profiles')}."
            text = f"there is no profile {name!r}. {remedy}".replace("{", "{{").replace("}", "}}")
            table.refuse((code == series).any(axis=0), text)
    signals = [signal(columns[name], grid.zone, f"profile {name!r}", notes) for name in names]
    for series, found in enumerate(signals):
        means[series] = found.means(grid)
    for use in code:
        _check_covered(devices, grid, use, signals, means)
    means = np.nan_to_num(means)
    power, outdoor, drawn, efficiency = code
    never = _ever(devices, efficiency, means <= 0)
    table.refuse(never, "the cop_profile {} must be above 0 at all times.", cop.array)
    _check_generation(devices, np.where(devices.kind == PV, power, -1), means, notes)
    return Profiles(means, power, outdoor, drawn, efficiency)


def _columns(frames: list[Any]) -> dict[str, pd.Series]:
    columns: dict[str, pd.Series] = {}
    for frame in frames:
        for name in frame.columns:
            if str(name) in columns:
                raise InputError(f"Two tables of profiles have a column {name!r}. Rename one.")
            columns[str(name)] = frame[name]
    for frame in frames:
        for alias, name in frame.attrs.get("aliases", {}).items():
            if name in columns:
                columns.setdefault(alias, columns[name])
    return columns


def _ever(devices: DeviceTable, series: Ints, flag: Mask) -> Mask:
    """Which rows are present in a step in which their series is flagged."""
    if (series < 0).all():
        return series >= 0
    before = np.pad(flag.cumsum(axis=1), ((0, 0), (1, 0)))
    return (series >= 0) & (before[series, devices.last] > before[series, devices.first])


def _check_covered(
    devices: DeviceTable, grid: Grid, series: Ints, signals: list[Signal], means: Floats
) -> None:
    rows = np.flatnonzero(series >= 0)
    if not len(rows):
        return
    begin, end = np.array([found.span for found in signals])[series[rows]].T
    # The horizon is rounded outward, so in its outer steps a series may cover only a part.
    arrival = np.where(devices.first == 0, grid.start + grid.step - 1, devices.arrival)
    departure = np.where(devices.last == grid.size, grid.end - grid.step + 1, devices.departure)
    bad = (begin > arrival[rows]) | (end < departure[rows])
    bad |= _ever(devices, series, np.isnan(means))[rows]
    if bad.any():
        row = rows[bad.argmax()]
        remedy = f"Extend it, or shorten the stay. It is used by {devices.table.where(row)}."
        signals[series[row]].covering(grid, devices.arrival[row], devices.departure[row], remedy)


def _check_generation(devices: DeviceTable, series: Ints, means: Floats, notes: list[str]) -> None:
    """PV output is positive. An inverter's small draw at night is not generation."""
    upside_down = (means.min(axis=1) < -0.1) & (-means.min(axis=1) > 2 * means.max(axis=1))
    devices.table.refuse(
        (series >= 0) & upside_down[series],
        "the profile {} is negative. Give the output of PV as positive kW.",
        devices.table.text("profile").array,
    )
    negative = _ever(devices, series, means < 0)
    devices.table.warn(negative, "Negative values in a PV profile are taken as no output", notes)
