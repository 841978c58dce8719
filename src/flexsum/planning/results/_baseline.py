"""The baseline: what the devices do with no control, whatever the limits and prices."""

from collections.abc import Iterator

import numpy as np

from flexsum.common.arrays import Ints, StayChunk, batches
from flexsum.kernels.stores import uncontrolled
from flexsum.planning._request import Request
from flexsum.planning.devices import curves_of
from flexsum.planning.model import by_slot, expand, slot_layout, stores_of


def baseline_chunks(request: Request) -> Iterator[StayChunk]:
    """Every row's baseline. A store goes to its setpoint at full power, and holds it."""
    devices, order = request.devices, request.devices.sequence
    simple = devices.single & devices.time_invariant & (devices["loss_per_hour"] == 0)
    simple &= devices["curve_number"] < 0
    rest = ~simple & ~devices.passive
    for make, chosen in ((_closed_form, simple), (_passive, devices.passive), (_simulated, rest)):
        rows = order[chosen[order]]
        for part in batches(devices.steps[rows], devices.previous[rows] < 0):
            yield make(request, rows[part])


def _closed_form(request: Request, rows: Ints) -> StayChunk:
    """Single stays that do not leak: full power for as many steps as it takes, and then none."""
    devices, grid, stores = request.devices, request.grid, stores_of(request.devices, rows)
    offsets, step, share = slot_layout(request, rows)
    charge = np.maximum(stores.setpoint - stores.initial, 0) / devices["charge_efficiency"][rows]
    discharge = np.maximum(stores.initial - stores.target_max, 0) * stores.discharge_efficiency
    power = np.where(discharge > 0, -devices["discharge_kw"][rows], devices["max_kw"][rows])
    rate = power * grid.hours
    busy = np.divide(charge - discharge, rate, out=np.zeros(len(rows)), where=rate != 0)
    counts, arrival = np.diff(offsets), grid.position(devices.arrival[rows])
    left = np.repeat(arrival + busy, counts) - step
    left[offsets[:-1]] = busy
    return StayChunk(rows, offsets, step, np.repeat(rate, counts) * np.clip(left, 0, share))


def _passive(request: Request, rows: Ints) -> StayChunk:
    layout = slot_layout(request, rows)
    (energy,) = by_slot(request, rows, layout, lambda kind, s: [kind.baseline(s) * s.hours])
    return StayChunk(rows, layout.offsets, layout.step, energy)


def _simulated(request: Request, rows: Ints) -> StayChunk:
    stays = expand(request, rows)
    energy = uncontrolled(
        stays.offsets, stays.begins, stays.stores, stays.flows, curves_of(request.devices, rows)
    )
    return StayChunk(rows, stays.offsets, stays.step, energy)
