"""The power and the currents at every instant, from schedules. It shares no code with the model.

A device draws evenly while it is present in a step.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from flexsum.common.arrays import Floats, Ints, Mask, StayChunk, distinct, ranges
from flexsum.planning.inputs import HOUR, PHASE_COUNTS, PHASES, Grid, Wiring
from flexsum.sets import LimitTree

_LINES = ("L1", "L2", "L3")


def line_currents(wiring: Wiring) -> np.ndarray:
    """For each of `PHASES`, what one kW draws: (10, 4) complex amps.

    Those in L1, L2 and L3, each against its own voltage; and the size of one on unknown phases.
    """
    found = np.zeros((len(PHASES), 4), complex)
    for code, name in enumerate(PHASES):
        amps = 1 / wiring.kw_per_amp(np.array(code))
        lines = [_LINES.index(name[k : k + 2]) for k in range(0, len(name), 2) if name[k] == "L"]
        if PHASE_COUNTS[code] == 3:
            found[code, :3] = amps
        elif (
            wiring.delta and len(lines) == 2
        ):  # it leads the one line's voltage, and lags the other's
            found[code, lines] = amps * np.exp([1j * np.pi / 6, -1j * np.pi / 6])
        else:
            found[code, lines or 3] = amps
    return found


class Instants:
    """The `wanted` nodes over n spans of time, in each of which no device comes or goes.

    Args:
        tree: The nodes, and the node of each of N rows.
        wiring: For the currents.
        grid: No span crosses from one of its steps to the next.
        wanted: (G,).
        stays: (3, N) each row's arrival, its departure, and its place in `PHASES`.

    Attributes:
        node: (n,) ascending.
        begin: (n,) instants, ascending at each node.
        step: (n,).
        totals: (n, 6) the kW; the amps in each line; and those on unknown phases in and out.
    """

    def __init__(
        self, tree: LimitTree, wiring: Wiring, grid: Grid, wanted: Mask, stays: Ints
    ) -> None:
        self.tree, self.wiring, self.grid, self.wanted, self.stays = (
            tree,
            wiring,
            grid,
            wanted,
            stays,
        )
        self._times = distinct(np.concatenate((np.maximum(grid.edges, grid.opens), *stays[:2])))
        edges = np.searchsorted(self._times, np.maximum(grid.edges, grid.opens))
        first, last = grid.span(stays[0], stays[1])
        since, until = np.full(len(tree), grid.size), np.zeros(len(tree), np.int64)
        keys = [np.empty(0, np.int64)]
        for rows, node in tree.memberships(wanted, np.arange(stays.shape[1])):
            np.minimum.at(since, node, first[rows])
            np.maximum.at(until, node, last[rows])
            keys += [self._key(node, time[rows]) for time in stays[:2]]
        counts = np.maximum(until - since + 1, 0)
        node = np.repeat(np.arange(len(tree)), counts)
        cuts = distinct(
            np.concatenate([*keys, node * len(self._times) + edges[ranges(since, counts)]])
        )
        begins_span = np.append(np.diff(cuts // len(self._times)) == 0, False)[: len(cuts)]
        self._span_keys = cuts[begins_span]
        self.node, at = np.divmod(self._span_keys, len(self._times))
        self.begin, self.end = (
            self._times[at],
            self._times[cuts[1:][begins_span[:-1]] % len(self._times)],
        )
        self.step = (self.begin - grid.start) // grid.step
        self.totals, self._currents = np.zeros((len(self.node), 6), complex), line_currents(wiring)

    def _key(self, node: Ints, time: Ints) -> Ints:
        return node * len(self._times) + np.searchsorted(self._times, time)

    def spans(self, node: Ints, begin: Ints, end: Ints) -> tuple[Ints, Ints]:
        """The spans between some instants at some nodes, and the place of each among those."""
        first, stop = (np.searchsorted(self._span_keys, self._key(node, t)) for t in (begin, end))
        return ranges(first, stop - first), np.repeat(np.arange(len(node)), stop - first)

    def drawn(self, kw: Floats, phase: Ints) -> np.ndarray:
        """(k, 6) what devices add to the `totals`."""
        amps = self._currents[phase] * kw[:, None]
        unknown = amps[:, 3].real
        return np.column_stack((kw, amps[:, :3], np.maximum(unknown, 0), np.maximum(-unknown, 0)))

    def add(self, chunk: StayChunk) -> None:
        grid, active = self.grid, np.flatnonzero(chunk.energy)
        row, step = np.repeat(chunk.rows, np.diff(chunk.offsets))[active], chunk.step[active]
        arrival, departure, phase = self.stays[:, row]
        begin = np.maximum(arrival, grid.start + step * grid.step)
        end = np.minimum(departure, grid.start + (step + 1) * grid.step)
        drawn = self.drawn(chunk.energy[active] / ((end - begin) / HOUR), phase)
        for at, node in self.tree.memberships(self.wanted, row):
            span, slot = self.spans(node, begin[at], end[at])
            np.add.at(self.totals, span, drawn[at[slot]])

    def read(self, chunks: Iterable[StayChunk]) -> Instants:
        for chunk in chunks:
            self.add(chunk)
        return self

    def readings(self, totals: np.ndarray | None = None) -> Floats:
        """(n, 9) by what can bind: kW in and out, amps in and out on each phase, and imbalance.

        Devices on unknown phases count on each, at their worst.
        """
        totals = self.totals if totals is None else totals
        kw, lines, taken, given = (
            totals[:, :1].real,
            totals[:, 1:4],
            totals[:, 4:5].real,
            totals[:, 5:].real,
        )
        if self.wiring.delta:
            size, slack = np.abs(lines) + taken + given, 1e-9 * np.abs(lines)
            imports, exports = (
                size * (lines.real + taken > slack),
                size * (lines.real - given < -slack),
            )
        else:
            imports, exports = lines.real + taken, given - lines.real
        return np.hstack(
            (kw, -kw, imports, exports, np.ptp(lines.real, axis=1, keepdims=True) + taken + given)
        )

    def limits(self, hard: bool | None = None) -> Floats:
        """(n, 9) beside `readings`. Those in kW are infinite unless they are `hard`."""
        limits = self.tree.imports, self.tree.exports, *self.wiring.limits
        table = np.array([own.at(self.node, self.step) for own in limits]).T.repeat(
            [1, 1, 3, 3, 1], axis=1
        )
        if not (self.wiring.hard if hard is None else hard):
            table[:, :2] = np.inf
        return table
