"""Check the fleet table: first what holds for every kind of device, and then each kind's own."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flexsum.common.arrays import Mask
from flexsum.common.words import option
from flexsum.planning.devices._connection import connect, price_starts
from flexsum.planning.devices._curves import lower_minimum_to_curve, read_curves
from flexsum.planning.devices._kind import DeviceKind
from flexsum.planning.devices._kinds import DEVICE_KINDS, KINDS, NUMBERS, TEXTS
from flexsum.planning.devices._profiles import Profiles
from flexsum.planning.devices._table import DeviceTable
from flexsum.planning.inputs import NO_TIME, Grid, InputTable, Wiring, with_unique_ids


def validate_devices(
    table: InputTable,
    grid: Grid,
    max_power: float | None,
    wiring: Wiring,
    start_cost: float,
    notes: list[str],
) -> DeviceTable:
    """Check the table, and fill in what it leaves out. Warnings are appended to ``notes``.

    ``max_power`` is the kW of the controllable devices that have no ``max_kw``, and
    ``start_cost`` likewise.
    """
    devices = _as_given(InputTable(table.frame.copy(deep=False)), grid)
    stated = {name: column for name, column in NUMBERS.items() if name in table.frame}
    for name, column in stated.items():
        message = f"{name} is {{}}. It must {column.rule}."
        table.refuse(column.invalid(devices[name]), message, devices[name])
    for name in (*stated, *(name for name in TEXTS if name != "phases")):
        unused = np.array([name not in (*kind.numbers, *kind.texts) for kind in DEVICE_KINDS])
        neutral = np.nan_to_num(stated[name].default) if name in stated else 0.0
        devices.ignore(unused[devices.kind], name, notes, neutral)
    connect(devices, wiring)
    stated = {name: column for name, column in NUMBERS.items() if name in devices.table.frame}
    for kind, rows in _kinds_in(devices):
        kind.prepare(devices, rows, notes)
    if max_power is not None:
        devices.default(~devices.passive, max_kw=max_power)
    table.refuse(
        ~devices.passive & ~devices.given("max_kw"),
        f"max_kw is empty (or NaN). Fill it in, or give {option('max_power')} for all such rows.",
    )
    for low, high in ((name, high) for name in stated for high in stated[name].at_most):
        message = f"{low} ({{}}) is above {high} ({{}}). Correct one of them."
        table.refuse(devices[low] > devices[high], message, devices[low], devices[high])
    implied = price_starts(devices, wiring, grid, start_cost, notes)
    curves = read_curves(devices)
    for kind, rows in _kinds_in(devices):
        kind.complete(devices, rows, notes)
    for name, column in NUMBERS.items():
        if not np.isnan(column.default):
            devices.assign(~devices.given(name), **{name: column.default})
    named = with_unique_ids(devices.table, devices.first, devices.last, notes)
    devices = replace(devices, table=named, curves=curves)
    lower_minimum_to_curve(devices, implied)
    return devices


def check_profiles(devices: DeviceTable, profiles: Profiles, notes: list[str]) -> None:
    """Have each kind check the time series that its rows name."""
    for kind, rows in _kinds_in(devices):
        kind.check_profiles(devices, rows, profiles, notes)


def most_export(devices: DeviceTable, profiles: Profiles) -> float:
    """A bound on the kW that the fleet can export."""
    return sum(kind.most_export(devices, rows, profiles) for kind, rows in _kinds_in(devices))


def _as_given(table: InputTable, grid: Grid) -> DeviceTable:
    """The table on the grid, with no defaults yet and no stays linked."""
    arrival = np.maximum(table.times("arrival"), grid.opens)
    departure = np.where(table.times("departure") == NO_TIME, grid.end, table.times("departure"))
    table.refuse(departure <= arrival, "the stay lies outside the horizon. Give both of its times.")
    kind = table.codes("kind", KINDS)
    values = {name: table.numbers(name) for name in NUMBERS}
    values |= dict.fromkeys(
        ("curve_size", "curve_base", "ready_at"), np.broadcast_to(np.nan, len(table))
    )
    stays = arrival, departure, *grid.span(arrival, departure)
    links = np.full(len(table), -1), np.full(len(table), -1), np.arange(len(table))
    traits = np.array([(k.passive, k.may_go_short, k.time_invariant) for k in DEVICE_KINDS])
    return DeviceTable(table, values, kind, *stays, *links, *(trait[kind] for trait in traits.T))


def _kinds_in(devices: DeviceTable) -> Iterator[tuple[DeviceKind, Mask]]:
    """Each kind that the table has, with its rows."""
    for code in np.flatnonzero(np.bincount(devices.kind)):
        yield DEVICE_KINDS[code], devices.kind == code
