"""The audit's checks on how a battery is used: its curve, its ready level and its cycles."""

from __future__ import annotations

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints, StayChunk
from flexsum.planning._request import Request
from flexsum.planning.inputs import HOUR, stamps


class Use:
    """The M slots of a chunk, with the kWh stored `before` and `after` each."""

    def __init__(self, request: Request, chunk: StayChunk, before: Floats, after: Floats) -> None:
        self.devices, self.grid, self.chunk = request.devices, request.grid, chunk
        self.row, self.before, self.after = (
            np.repeat(chunk.rows, np.diff(chunk.offsets)),
            before,
            after,
        )
        edge = self.grid.start + chunk.step * self.grid.step
        self.begin = np.maximum(self.devices.arrival[self.row], edge)
        self.end = np.minimum(self.devices.departure[self.row], edge + self.grid.step)

    def too_fast(self, tolerance: float) -> Ints:
        """The slots whose energy would take longer along the curve than they last."""
        devices, curves = self.devices, self.devices.curves
        assert curves is not None
        slot = np.flatnonzero((devices["curve_number"][self.row] >= 0) & (self.chunk.energy > 0))
        row = self.row[slot]
        size, gain = devices["curve_size"][row], devices["charge_efficiency"][row]
        low = devices["curve_base"][row] + self.before[slot] / size
        high = low + np.maximum(self.chunk.energy[slot] * gain / size - tolerance, 0)
        number = devices["curve_number"][row].astype(np.int64)
        first, last, time = curves.start[number], curves.start[number + 1] - 1, np.zeros(len(slot))
        for piece in range(int((last - first).max(initial=0)) + 2):
            left, right = (np.clip(first + piece + k, first, last) for k in (-1, 0))
            a = np.where(piece == 0, -np.inf, curves.soc[left])
            b = np.where(first + piece > last, np.inf, curves.soc[right])
            ends = np.clip(low, a, b), np.clip(high, a, b)
            at = np.flatnonzero((ends[1] > ends[0]) & (first + piece <= last + 1))
            slope = (curves.kw[right] - curves.kw[left])[at] / (b - a)[at]
            kw, other = (curves.kw[left[at]] + slope * (x - curves.soc[left])[at] for x in ends)
            # The mean of 1 / power over a straight piece is 1 / the logarithmic mean of its ends.
            with np.errstate(divide="ignore", invalid="ignore"):
                mean = np.where(
                    np.isclose(kw, other, 1e-9, 0), kw, (other - kw) / np.log(other / kw)
                )
                time[at] += (ends[1] - ends[0])[at] / np.nan_to_num(mean).clip(0)
        return slot[time * size / gain > (self.end - self.begin)[slot] / HOUR * (1 + tolerance)]

    def unready(self) -> tuple[Ints, Floats]:
        """The slots in which a level is due, and by how many kWh each misses it."""
        time = self.devices["ready_at"][self.row]
        slot = np.flatnonzero((self.begin < time) & (time <= self.end))
        share = (time - self.begin)[slot] / (self.end - self.begin)[slot]
        level = self.before[slot] + share * (self.after - self.before)[slot]
        return slot, self.devices["ready_kwh"][self.row[slot]] - level

    def too_many_cycles(self, tolerance: float) -> Ints:
        """The slots by which a device has given up more on that day than it may."""
        devices = self.devices
        slot = np.flatnonzero(devices.given("max_cycles_per_day")[self.row])
        row, device = self.row[slot], np.cumsum(devices.previous[self.chunk.rows] < 0)
        given = np.maximum(-self.chunk.energy[slot], 0) / devices["discharge_efficiency"][row]
        day = stamps(self.grid.start + self.chunk.step[slot] * self.grid.step, self.grid.zone).date
        so_far = (
            pd.Series(given)
            .groupby([device.repeat(np.diff(self.chunk.offsets))[slot], day])
            .cumsum()
        )
        most = devices["max_cycles_per_day"][row] * devices["capacity_kwh"][row]
        return slot[so_far.to_numpy() > most + tolerance * (most + devices["discharge_kw"][row])]
