"""What the devices do with no control."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from flexsum.kernels._devices_walk import uncontrolled
from flexsum.planning._arrays import Chunk, Ints, batches
from flexsum.planning._case import Case
from flexsum.planning._devices import BATTERY
from flexsum.planning._stores import describe, expand, passive_energy, slots


def baseline_chunks(case: Case) -> Iterator[Chunk]:
    """Stores go to their setpoint at full power and hold it. PV gives all that it has."""
    devices, order = case.devices, case.devices.sequence
    alone = (devices.previous < 0) & (devices.following < 0)
    simple = alone & (devices.kind <= BATTERY) & (devices["loss_per_hour"] == 0)
    rest = ~simple & ~devices.passive
    for make, chosen in ((_at_once, simple), (_passive, devices.passive), (_walked, rest)):
        rows = order[chosen[order]]
        for part in batches(devices.steps[rows], devices.previous[rows] < 0):
            yield make(case, rows[part])


def _at_once(case: Case, rows: Ints) -> Chunk:
    devices, grid, stores = case.devices, case.grid, describe(case.devices, rows)
    offsets, step, share = slots(case, rows)
    charge = np.maximum(stores.setpoint - stores.initial, 0) / devices["charge_efficiency"][rows]
    discharge = np.maximum(stores.initial - stores.top, 0) * stores.outflow
    power = np.where(discharge > 0, -devices["discharge_kw"][rows], devices["max_kw"][rows])
    rate = power * grid.hours
    busy = np.divide(charge - discharge, rate, out=np.zeros(len(rows)), where=rate != 0)
    counts, arrival = np.diff(offsets), grid.position(devices.arrival[rows])
    left = np.repeat(arrival + busy, counts) - step
    left[offsets[:-1]] = busy
    return Chunk(rows, offsets, step, np.repeat(rate, counts) * np.clip(left, 0, share))


def _passive(case: Case, rows: Ints) -> Chunk:
    offsets, step, share = slots(case, rows)
    return Chunk(rows, offsets, step, passive_energy(case, rows, offsets, step, share)[0])


def _walked(case: Case, rows: Ints) -> Chunk:
    stays = expand(case, rows)
    energy = uncontrolled(stays.offsets, stays.begins, stays.stores, stays.flows)
    return Chunk(rows, stays.offsets, stays.step, energy)
