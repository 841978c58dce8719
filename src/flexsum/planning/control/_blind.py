"""A controller that knows neither when a car will leave nor what it needs; and equal shares."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints, StayChunk, batches, offsets_of
from flexsum.common.errors import InputError, Unsolved
from flexsum.common.words import option
from flexsum.kernels import sharing
from flexsum.planning._claims import Claims
from flexsum.planning._request import Request
from flexsum.planning.control._run import Run
from flexsum.planning.devices import curves_of
from flexsum.planning.history import MOST_LIKE, LikeStays
from flexsum.planning.inputs import (
    DAY,
    NO_TIME,
    PHASES,
    InputTable,
    group_names,
    owner,
    phase_codes,
)
from flexsum.planning.model import slot_layout
from flexsum.planning.results import baseline_chunks
from flexsum.sets import ROOT, Limit
from flexsum.solvers import Options

# By place in PHASES, the lines that a device may load.
_LINES = np.array([[f"L{n}" in name or "L" not in name for n in (1, 2, 3)] for name in PHASES])
_LONGEST = 2 * DAY  # no later departure is expected, since `Request.outlook` may end there
_KW = 3  # after the three lines, the kind of limit that is in kW


class BlindControl:
    """Runs the cars of a request that has a log. Other devices follow their baseline.

    Attributes:
        notes: Warnings of what does not steer it.
    """

    def __init__(self, request: Request, objective: str, options: Options) -> None:
        _refuse_unsupported(request)
        self.request, devices, grid = request, request.devices, request.grid
        rows = np.flatnonzero(devices.may_go_short)
        self.rows = rows = rows[np.argsort(devices.arrival[rows], kind="stable")]
        self.offsets, self.step, _ = slot_layout(request, rows)
        self.others = [_of_rows(chunk, ~devices.may_go_short) for chunk in baseline_chunks(request)]
        self.others = [chunk for chunk in self.others if len(chunk.rows)]
        self.held = bool(
            request.wiring.at_instants(request.limits).any() or devices["min_kw"][rows].any()
        )
        car, key, weight = self._entries(rows)
        keys, row = np.unique(key, return_inverse=True)
        self.limits, order = self._limits(keys), np.argsort(car, kind="stable")
        self.cars = sharing.Cars(
            arrival=grid.position(devices.arrival[rows]),
            most=devices["max_kw"][rows] * grid.hours,
            least=devices["min_kw"][rows] * grid.hours,
            priority=devices["priority"][rows],
            like=self._like_stays(options),
            start=offsets_of(np.bincount(car, minlength=len(rows))),
            row=row[order],
            weight=weight[order],
        )
        initial, self.gain = devices["initial_kwh"][rows], devices["charge_efficiency"][rows]
        self.wanted = np.maximum(devices["target_kwh"], devices["min_kwh"])[rows] - initial
        need, departure = (
            np.maximum(self.wanted, 0) / self.gain,
            grid.position(devices.departure[rows]),
        )
        self.truth = sharing.Truth(departure, need, self.offsets, initial, self.gain)
        self.notes, waits = _not_steering(request, objective)
        self.price = request.outlook if waits and request.outlook is not None else np.empty(0)

    def _like_stays(self, options: Options) -> Floats:
        request, rows, grid = self.request, self.rows, self.request.grid
        assert request.log is not None
        devices, found = request.devices, np.zeros((len(rows), 3, MOST_LIKE))
        arrival, table = devices.arrival[rows], InputTable(devices.table.frame.iloc[rows])
        plugged_in = np.where(table.times("arrival") == NO_TIME, arrival, table.times("arrival"))
        finder = LikeStays(request.log, table, plugged_in, devices["max_kw"][rows])
        for car, moment in enumerate(arrival.tolist()):
            if car % 256 == 0:
                options.tell("Finding like stays", car / len(rows))
            like = finder.of(car, moment).take(slice(MOST_LIKE))
            latest = np.minimum(like.departure, moment + _LONGEST)
            found[car, :, : len(latest)] = grid.position(latest), like.need, like.weight
        return found

    def _entries(self, rows: Ints) -> tuple[Ints, Ints, Floats]:
        request = self.request
        return self._limits_over(
            request.limits.home[rows], request.devices["phase"][rows].astype(np.int64)
        )

    def _limits_over(self, home: Ints, phase: Ints) -> tuple[Ints, Ints, Floats]:
        """By limit over a device: the device, 4 times the node plus the kind, and a kW's weight."""
        tree, wiring, rows = (
            replace(self.request.limits, home=home),
            self.request.wiring,
            np.arange(len(home)),
        )
        parts = [(rows[:0], rows[:0], np.empty(0))]
        for at, node in tree.memberships(tree.limited, rows):
            parts.append((at, 4 * node + _KW, np.ones(len(at))))
        for at, node in tree.memberships(wiring.in_amps, rows):
            own, line = np.nonzero(_LINES[phase[at]])
            parts.append((at[own], 4 * node[own] + line, 1 / wiring.kw_per_amp(phase[at[own]])))
        at, key, weight = map(np.concatenate, zip(*parts, strict=True))
        return at, key, weight

    def _busiest(self, keys: Ints) -> Floats:
        """By limit, the most that the cars plugged in at one time could draw, before the replay."""
        request, log, busiest = self.request, self.request.log, np.zeros(len(keys) + 1)
        assert log is not None
        past = np.flatnonzero(log.departure <= request.devices.arrival.min())
        home = group_names(request.limits).get_indexer(log.table.text("group").iloc[past])
        phase = phase_codes(log.table.text("phases").iloc[past])
        at, key, weight = self._limits_over(np.maximum(home, ROOT), phase)
        stay, row = past[at], np.tile(pd.Index(keys).get_indexer(key), 2)
        order = np.lexsort((np.append(log.departure[stay], log.arrival[stay]), row))
        change = np.outer([-1, 1], weight * log.max_kw[stay] * request.grid.hours).ravel()
        np.maximum.at(busiest, row[order], np.cumsum(change[order]))
        return busiest[:-1]

    def _limits(self, keys: Ints) -> sharing.Limits:
        """What the other devices leave of each limit in `keys`, times the hours of a step."""
        request, grid = self.request, self.request.grid
        left = {}
        for key, (taken, given) in self._other_loads().items():
            node, kind = divmod(key, 4)
            source = request.limits if kind == _KW else request.wiring
            netted = kind == _KW and not self.held
            if kind != _KW and request.wiring.delta:  # currents at an angle may add up either way
                taken = given = taken + given
            left[key] = source.imports.of(node) - taken + given * netted
            spare = np.minimum(left[key], source.exports.of(node) - given + taken * netted)
            if len(steps := np.flatnonzero(spare < -1e-9 * (taken + given))):
                raise Unsolved(
                    "In a blind replay only cars are controlled, and the other devices pass a "
                    f"limit of {owner(request.limits, node)} on their own, {grid.say(steps)}."
                )
        bounds = [
            left.get(
                key, (request.limits if key % 4 == _KW else request.wiring).imports.of(key // 4)
            )
            for key in keys.tolist()
        ]
        constant, varying = Limit.from_bounds(bounds).scaled(grid.hours)
        series = np.full(len(keys), -1)
        series[list(varying)] = np.arange(len(varying))
        table = np.array([*varying.values()]).reshape(-1, grid.size)
        return sharing.Limits(constant, series, table, self._busiest(keys))

    def _other_loads(self) -> dict[int, Floats]:
        """By limit, (2, T) the kW or amps that devices other than cars take, and give."""
        request, grid, loads = self.request, self.request.grid, dict[int, Floats]()
        for chunk in self.others:
            share = slot_layout(request, chunk.rows).share if self.held else grid.shares[chunk.step]
            kw = chunk.energy / (share * grid.hours)
            for at, key, weight in zip(
                *(own.tolist() for own in self._entries(chunk.rows)), strict=True
            ):
                own = slice(chunk.offsets[at], chunk.offsets[at + 1])
                load = loads.setdefault(key, np.zeros((2, grid.size)))
                load[:, chunk.step[own]] += np.maximum([kw[own], -kw[own]], 0) * weight
        return loads

    def run(self, equally: bool) -> Run:
        """By risk, or in equal shares."""
        devices, energy = self.request.devices, np.zeros(self.offsets[-1])
        given = self.cars, self.truth, curves_of(devices, self.rows), self.limits, self.price
        if equally:
            given = self.cars._replace(priority=0 * self.cars.priority), *given[1:]
        replans = sharing.simulate(*given, self.request.grid.hours, equally, self.held, energy)
        counts, shortfall = np.diff(self.offsets), np.full(len(devices), np.inf)
        had = np.bincount(np.repeat(np.arange(len(counts)), counts), energy, len(counts))
        shortfall[self.rows] = np.maximum(self.wanted - had * self.gain, 0.0)
        chunks = [*self.others]
        for part in batches(counts):
            slots = slice(self.offsets[part.start], self.offsets[part.stop])
            chunks.append(
                StayChunk(
                    self.rows[part], offsets_of(counts[part]), self.step[slots], energy[slots]
                )
            )
        claims = Claims(shortfall, np.zeros(len(devices)), True, True, stops_when_full=True)
        return Run(
            chunks.__iter__,
            claims,
            replans,
            {"iterations": 0, "oracle_calls": 0},
            tuple(self.notes),
        )


def _of_rows(chunk: StayChunk, wanted: np.ndarray) -> StayChunk:
    counts, kept = np.diff(chunk.offsets), wanted[chunk.rows]
    slots = kept.repeat(counts)
    return StayChunk(
        chunk.rows[kept], offsets_of(counts[kept]), chunk.step[slots], chunk.energy[slots]
    )


def _refuse_unsupported(request: Request) -> None:
    devices, cars = request.devices, request.devices.may_go_short
    for rows, what in (
        (~devices.single, "stays that are linked by trips"),
        (devices.given("ready_kwh"), "ready_kwh"),
        (cars & (devices["loss_per_hour"] > 0), "loss_per_hour of a car"),
    ):
        devices.table.refuse(
            rows, f"{option('blind')} cannot go with {what}. Leave one of them out."
        )
    if request.wiring.imbalance.present.any():
        raise InputError(f"{option('blind')} cannot go with imbalance_a. Leave one of them out.")


def _not_steering(request: Request, objective: str) -> tuple[list[str], bool]:
    """Warnings, and whether cars may wait for a lower price."""
    devices, tariff, billing = request.devices, request.tariff, request.billing
    stores, cars = ~devices.passive & ~devices.may_go_short, devices.may_go_short
    charges = bool(tariff and tariff.charges)
    unused = {
        f"the objective {objective}": objective != "cost",
        "peaks and tiers": charges,
        "a commitment": billing is not None and billing.commitment is not None,
        "discharge_kw": (devices["discharge_kw"][cars] > 0).any(),
        **{name: devices[name].any() for name in ("start_cost", "value_per_kwh")},
    }
    notes = []
    if named := [name for name, given in unused.items() if given]:
        notes.append(f"A blind replay is not steered by {', '.join(named)}.")
    devices.table.warn(
        stores, "In a blind replay, batteries and heating follow their baseline", notes
    )
    return notes, objective == "cost" and not charges
