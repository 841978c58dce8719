"""What the devices do with no control."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from flexsum.common.arrays import Ints, StayChunk, batches
from flexsum.kernels.stores import uncontrolled
from flexsum.planning._request import Request
from flexsum.planning.devices import BATTERY
from flexsum.planning.model import describe, expand, passive_energy, slots


def baseline_chunks(request: Request) -> Iterator[StayChunk]:
    """Stores go to their setpoint at full power and hold it. PV gives all that it has."""
    devices, order = request.devices, request.devices.sequence
    alone = (devices.previous < 0) & (devices.following < 0)
    simple = alone & (devices.kind <= BATTERY) & (devices["loss_per_hour"] == 0)
    rest = ~simple & ~devices.passive
    for make, chosen in ((_at_once, simple), (_passive, devices.passive), (_walked, rest)):
        rows = order[chosen[order]]
        for part in batches(devices.steps[rows], devices.previous[rows] < 0):
            yield make(request, rows[part])


def _at_once(request: Request, rows: Ints) -> StayChunk:
    devices, grid, stores = request.devices, request.grid, describe(request.devices, rows)
    offsets, step, share = slots(request, rows)
    charge = np.maximum(stores.setpoint - stores.initial, 0) / devices["charge_efficiency"][rows]
    discharge = np.maximum(stores.initial - stores.top, 0) * stores.outflow
    power = np.where(discharge > 0, -devices["discharge_kw"][rows], devices["max_kw"][rows])
    rate = power * grid.hours
    busy = np.divide(charge - discharge, rate, out=np.zeros(len(rows)), where=rate != 0)
    counts, arrival = np.diff(offsets), grid.position(devices.arrival[rows])
    left = np.repeat(arrival + busy, counts) - step
    left[offsets[:-1]] = busy
    return StayChunk(rows, offsets, step, np.repeat(rate, counts) * np.clip(left, 0, share))


def _passive(request: Request, rows: Ints) -> StayChunk:
    offsets, step, share = slots(request, rows)
    return StayChunk(rows, offsets, step, passive_energy(request, rows, offsets, step, share)[0])


def _walked(request: Request, rows: Ints) -> StayChunk:
    stays = expand(request, rows)
    energy = uncontrolled(stays.offsets, stays.begins, stays.stores, stays.flows)
    return StayChunk(rows, stays.offsets, stays.step, energy)
