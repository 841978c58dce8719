"""Limits that hold at every instant, as side rows: amps on each phase, and hard limits in kW.

A device draws evenly while it is present in a step. So a step at a node falls into *intervals*, in
each of which the same devices are there. Every limit is a set of *facets*: linear bounds on six
totals, the *channels*. All count as the energy of what is left of the step.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flexsum.common.arrays import Entries, Floats, Ints, Mask, distinct, ranges
from flexsum.planning._request import Request
from flexsum.planning.inputs import EXPORT_A, EXPORT_KW, IMBALANCE_A, IMPORT_A, IMPORT_KW
from flexsum.planning.model._device_rows import SUM
from flexsum.sets import Devices, LimitTree, Side, SideRows

# The channels are all power; that on L1, L2 and L3, or in a delta between L1L2, L2L3 and L3L1; and
# what is charged and what is discharged on phases that are not known.
CHANNELS, UNKNOWN = 6, slice(4, 6)
_THIRDS, _ONE, _TWO = [[1 / 3] * 3] * 2, np.eye(3), (np.eye(3) + np.roll(np.eye(3), 1, axis=1)) / 2
_NEITHER = np.zeros((2, 3))
# By place in PHASES: a device's share in the three channels, and in those of unknown phases.
_WYE = np.vstack((_THIRDS, _ONE, _TWO, _NEITHER)), np.r_[np.zeros(8), 1.0, 0.5]
_DELTA = np.vstack((_THIRDS, 0 * _ONE, _ONE, _NEITHER)), np.r_[np.zeros(8), 1.0, 1.0]
# In a delta a line's current is a phasor. Its circle is approached by a polygon with a corner at
# every multiple of this angle, which costs at most 0.4 % of the current, and less once refined.
_SECTOR, _LEAD = np.pi / 18, np.pi / 6
_FINER = np.append(0.0, np.outer([-1, 1], _SECTOR / 4.0 ** np.arange(1, 5)))
_DIRECT_ROWS = 4  # a step with more rows at a node sums its devices once, in rows of their own


class _Facets(NamedTuple):
    """F rows ``weights @ channels <= rhs``, each in one interval. `weights` is (F, 6)."""

    interval: Ints
    weights: Floats
    rhs: Floats
    kind: Ints
    concession: Floats


class InstantRows:
    """The limits at the `wanted` nodes of `tree`, whose limits are in kWh.

    For a delta it is an `Approximation`. Otherwise its `rows` are exact.

    Args:
        request: For the wiring, and for when each device is present.
        tree: With the nodes of the request's.
        wanted: (G,).
        devices: Their slots count their steps from the grid's `first_step`.
        row: (M,) the row in the fleet table of each slot.
        first_step: See `devices`.
        usable: (T,) the share of each import limit in amps that may be used.
    """

    def __init__(
        self,
        request: Request,
        tree: LimitTree,
        wanted: Mask,
        devices: Devices,
        row: Ints,
        first_step: int = 0,
        usable: Floats | None = None,
    ) -> None:
        self.wiring, self.tree, grid, table = request.wiring, tree, request.grid, request.devices
        (step, u_lo, u_hi, _, _), horizon = devices.spelt_out()[0], devices.horizon
        self.count, edges = len(row), np.maximum(grid.edges[first_step:], grid.opens)
        levels = request.limits.memberships(wanted, row)
        slot, node = (np.concatenate([row[:0], *(own[k] for own in levels)]) for k in (0, 1))
        keys = distinct(key := node * horizon + step[slot])
        cell, length = np.searchsorted(keys, key), np.diff(edges)[keys % horizon]
        begin = np.maximum(table.arrival[row[slot]] - edges[step[slot]], 0)
        end = np.minimum(table.departure[row[slot]] - edges[step[slot]], length[cell])
        part, span = end - begin < length[cell], grid.step + 1

        # Where all devices only draw, an interval matters only if no other has all of its devices.
        origin = np.arange(len(keys)) * span
        begins = np.append(origin, (cell * span + begin)[part])
        ends = np.append(origin + length, (cell * span + end)[part])
        cuts = distinct(np.append(begins, ends))
        gives = np.bincount(cell, u_lo[slot] < 0, len(keys)) > 0
        every = (gives | self.wiring.imbalance.present[keys // horizon])[cuts[:-1] // span]
        fullest = np.isin(cuts[:-1], begins) & np.isin(cuts[1:], ends)
        starts = cuts[:-1][(np.diff(cuts // span) == 0) & (every | fullest)]
        self.cell = starts // span
        self.node, self.step = np.divmod(keys[self.cell], horizon)
        self.gives, self.uneven = (
            gives[self.cell],
            np.bincount(cell, part, len(keys))[self.cell] > 0,
        )

        first, stop = (np.searchsorted(starts, (cell * span + time)[part]) for time in (begin, end))
        phase, faster = table["phase"][row].astype(np.int64), (length[cell] / (end - begin))[part]
        bounds = u_lo, u_hi, phase
        self.whole = self._channels(cell[~part], slot[~part], np.ones((~part).sum()), *bounds)
        some = slot[part].repeat(stop - first), faster.repeat(stop - first)
        self.part = self._channels(ranges(first, stop - first), some[0], some[1], *bounds)
        self.cells = len(keys)
        least, most = np.append(u_lo, 0 * u_lo), np.append(u_hi, np.maximum(-u_lo, 0))
        self.least, self.most = self._totals(least), self._totals(most)  # no weight is negative

        hours = request.grid.hours * request.grid.shares[first_step + self.step]
        self.per_amp = self.wiring.voltage / 1000 * hours
        self.amps = [
            own.at(self.node, first_step + self.step) * self.per_amp for own in self.wiring.limits
        ]
        if usable is not None:
            np.multiply(
                self.amps[0], usable[self.step], out=self.amps[0], where=self.amps[0] < np.inf
            )

    def _channels(
        self, place: Ints, slot: Ints, weight: Floats, u_lo: Floats, u_hi: Floats, phase: Ints
    ) -> Entries:
        """By place and channel; and by column, for all slots' energy and then their discharge."""
        known, unknown = (own[phase[slot]] for own in (_DELTA if self.wiring.delta else _WYE))
        charges, gives = unknown * (u_hi[slot] > 0), unknown * (u_lo[slot] < 0)
        on_energy = np.column_stack((np.ones(len(slot)), known, charges, 0 * charges))
        on_discharge = np.column_stack((np.zeros((len(slot), 4)), charges * (gives > 0), gives))
        parts = []
        for first, shares in ((0, on_energy), (self.count, on_discharge)):
            at, channel = np.nonzero(shares)
            parts.append(
                Entries(
                    place[at] * CHANNELS + channel,
                    first + slot[at],
                    shares[at, channel] * weight[at],
                )
            )
        return Entries.joined(parts)

    def _totals(self, columns: Floats) -> Floats:
        """(I, 6) the channels in each interval."""
        whole, part = (
            np.bincount(row, value * columns[column], count * CHANNELS).reshape(-1, CHANNELS)
            for (row, column, value), count in (
                (self.whole, self.cells),
                (self.part, len(self.cell)),
            )
        )
        return whole[self.cell] + part

    def _level(
        self, limit: Floats, weights: Sequence[float] | Floats, kind: int, where: Mask | bool = True
    ) -> _Facets:
        """The same facet in every interval that has the limit."""
        at = np.flatnonzero(np.isfinite(limit) & where)
        return _Facets(
            at, np.tile(weights, (len(at), 1)), limit[at], np.full(len(at), kind), np.zeros(len(at))
        )

    def _hard_facets(self, always: bool) -> list[_Facets]:
        """Where all devices are there throughout a step, the tree's own limit is enough."""
        sides = (self.tree.imports, 1.0, IMPORT_KW), (self.tree.exports, -1.0, EXPORT_KW)
        where = (self.uneven | always) & self.wiring.hard
        return [
            self._level(limit.at(self.node, self.step), [sign, 0, 0, 0, 0, 0], kind, where)
            for limit, sign, kind in sides
        ]

    def _wye_facets(self) -> list[_Facets]:
        (imports, exports, imbalance), facets = self.amps, []
        for phase, own in enumerate(np.eye(3)):
            facets.append(self._level(imports, [0, *own, 1, 0], IMPORT_A + phase))
            facets.append(self._level(exports, [0, *-own, 0, 1], EXPORT_A + phase))
            facets += [
                self._level(imbalance, [0, *(own - np.roll(own, k)), 1, 1], IMBALANCE_A)
                for k in (1, 2)
            ]
        return facets

    def _delta_facets(self, anchors: Sequence[Floats]) -> list[_Facets]:
        """A line carries the current to the next at a lead, and to the one before at a lag."""
        facets, points = [], [self._totals(np.append(u, np.maximum(-u, 0))) for u in anchors]
        limited = np.flatnonzero(np.minimum(self.amps[0], self.amps[1]) < np.inf)
        widest = np.where(self.gives[limited], 18, 3)
        corners = [(limited.repeat(2 * widest + 1), _SECTOR * ranges(-widest, 2 * widest + 1))]
        for line in range(3):
            ahead, behind, own = 1 + line, 1 + (line + 2) % 3, list(corners)
            for number, totals in enumerate(points):
                phasor = totals[:, ahead] * np.exp(1j * _LEAD) + totals[:, behind] * np.exp(
                    -1j * _LEAD
                )
                limit = np.where(phasor.real >= 0, self.amps[0], self.amps[1])
                near = np.flatnonzero(
                    np.abs(phasor) + totals[:, UNKNOWN].sum(axis=1) > 0.99 * limit
                )
                offsets = _FINER if number >= len(points) - 2 else _FINER[:1]
                angles = np.clip(np.add.outer(np.angle(phasor[near]), offsets), -np.pi, np.pi)
                own.append((near.repeat(len(offsets)), angles.ravel()))
            interval, angle = map(np.concatenate, zip(*own, strict=True))
            interval, angle = (a[np.lexsort((angle, interval))] for a in (interval, angle))
            at = np.flatnonzero((np.diff(interval) == 0) & (np.diff(angle) > 1e-9))
            interval, normal, shrink = (
                interval[at],
                (angle[at] + angle[at + 1]) / 2,
                np.cos(np.diff(angle)[at] / 2),
            )
            weights, inward = np.zeros((len(at), CHANNELS)), np.abs(normal) < np.pi / 2
            weights[:, ahead], weights[:, behind] = (
                np.cos(normal + lag) / shrink for lag in (-_LEAD, _LEAD)
            )
            weights[:, UNKNOWN] = 1.0  # on unknown lines, a current may add in full to any other
            limit = np.where(inward, self.amps[0][interval], self.amps[1][interval])
            kind, concession = (
                np.where(inward, IMPORT_A, EXPORT_A) + line,
                np.nan_to_num(limit, posinf=0) * (1 / shrink - 1),
            )
            facets.append(_Facets(interval, weights, limit, kind, concession))
        return facets

    def rows(
        self, anchors: Sequence[Floats] = (), side: Side = "inside", always: bool = False
    ) -> SideRows | None:
        """The rows that can bind. With `always`, hard limits have one in every step."""
        of_amps = self._delta_facets(anchors) if self.wiring.delta else self._wye_facets()
        found = _Facets(
            *map(np.concatenate, zip(*self._hard_facets(always), *of_amps, strict=True))
        )
        if side != "inside":
            found = found._replace(
                rhs=found.rhs + found.concession, concession=0 * found.concession
            )
        low, high = (found.weights * own[found.interval] for own in (self.least, self.most))
        binds = np.maximum(low, high).sum(axis=1) > found.rhs
        return self._as_rows(_Facets(*(own[binds] for own in found)))

    def _as_rows(self, facets: _Facets) -> SideRows | None:
        interval, count, cell = facets.interval, len(facets.rhs), self.cell[facets.interval]
        if not count:
            return None
        row, channel = np.nonzero(facets.weights)
        weight, of_cell = facets.weights[row, channel], cell[row] * CHANNELS + channel
        inner, summed = self.cells * CHANNELS, (np.bincount(cell) > _DIRECT_ROWS)[cell[row]]
        used = summed & (np.bincount(self.whole.row, minlength=inner) > 0)[of_cell]
        totals = distinct(of_cell[used])
        own = count + np.arange(len(totals))
        direct = Entries(row[~summed], of_cell[~summed], weight[~summed])
        entries = Entries.joined(
            (
                Entries.joined((direct, Entries(own, totals, np.ones(len(own))))).times(
                    self.whole, inner
                ),
                Entries(row, interval[row] * CHANNELS + channel, weight).times(
                    self.part, len(self.cell) * CHANNELS
                ),
            )
        )
        given = entries.column >= self.count
        interval = np.append(interval, np.searchsorted(self.cell, totals // CHANNELS))
        return SideRows(
            *(np.append(facets.rhs, own + np.inf), self.node[interval], self.step[interval]),
            *(np.append(facets.kind, 0 * own + SUM), np.append(facets.concession, 0.0 * own)),
            energy=Entries(*(a[~given] for a in entries)),
            discharge=Entries(
                entries.row[given], entries.column[given] - self.count, entries.value[given]
            ),
            sums=Entries(row[used], count + np.searchsorted(totals, of_cell[used]), weight[used]),
        )
