"""The controller of a replay. It works on arrays, over the steps that the known devices span."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from flexsum import solvers
from flexsum.common.arrays import Floats, Ints, StayChunk, batches, offsets_of, ranges
from flexsum.common.errors import Infeasible, Unsolved
from flexsum.kernels.stores import Flows, Stores, levels
from flexsum.planning._claims import Claims
from flexsum.planning._request import Request
from flexsum.planning.devices import EV
from flexsum.planning.inputs import HOUR, say
from flexsum.planning.model import (
    AT_ONCE,
    Answer,
    Bounds,
    Effort,
    Ranges,
    Recovery,
    Stays,
    best_effort,
    constrain,
    energy_ranges,
    expand,
    of_stays,
    tariff_of,
    with_recovery,
)

_WITHOUT_RESERVE = HOUR  # how far ahead a plan may use the whole of a limit


class Controller:
    """Holds the current plan of every stay. Slots that have begun are never changed."""

    def __init__(self, request: Request, goal: str, reserve: float, effort: Effort) -> None:
        self.request, self.goal, self.reserve, self.effort = request, goal, reserve, effort
        devices, tree = request.devices, request.limits
        self.stays = stays = expand(request, devices.sequence)
        self.arrival, self.first = devices.arrival[stays.rows], devices.first[stays.rows]
        self.counts, self.last = devices.steps[stays.rows], devices.last[stays.rows]
        self.ranges = energy_ranges(request, tree)
        self.wanted = tree.limited | tree.meters
        self.energy = np.zeros(stays.offsets[-1])
        self.level = np.zeros(stays.offsets[-1])  # stored after each slot
        self.shortfall, self.made_up = np.zeros((2, len(stays.rows)))
        self.recovery, self.peak = AT_ONCE, 0.0
        self.load = np.zeros(request.grid.size)

    def run(self, effort: Effort) -> int:
        """Plan at each instant at which a device becomes known. Returns how often that was."""
        begins = self.stays.begins
        known = self.arrival[begins][np.cumsum(begins) - 1]
        order = np.argsort(known, kind="stable")
        times, starts = np.unique(known[order], return_index=True)
        present = order[:0]
        for number, (now, new) in enumerate(zip(times, np.split(order, starts[1:]), strict=True)):
            if number % 64 == 0:
                effort.tell("Replaying", number / len(times))
            step = (now - self.request.grid.start) // self.request.grid.step
            present = np.sort(np.concatenate([present[self.last[present] > step], new]))
            try:
                self._replan(int(now), present)
            except Infeasible:
                raise Unsolved(
                    f"Without foresight there is no plan from {say(now, self.request.grid.zone)} "
                    "on: the devices that may not go short no longer fit within the limits. "
                    "Try a larger --reserve (reserve=)."
                ) from None
        return len(times)

    def _replan(self, now: int, present: Ints) -> None:
        grid, stays = self.request.grid, self.stays
        step, into = divmod(now - grid.start, grid.step)
        begun = self.arrival[present] < now
        done = np.where(begun, step + (into > 0) - self.first[present], 0)
        held = present[begun & (into > 0)]
        taken = self._by_node(held, self.energy[stays.offsets[held] + step - self.first[held]])
        open_ = done < self.counts[present]
        index, done = present[open_], done[open_]
        slots = ranges(stays.offsets[index] + done, self.counts[index] - done)
        rest = self._rest(index, done, slots, step)
        size = int(self.last[index].max()) - step
        if self.request.tariff is not None and self.request.tariff.demand_charge:
            self.peak = self.load[:step].max(initial=0.0) / grid.hours
        answer = with_recovery(
            lambda recovery: self._solve(
                of_stays(self.request, rest, size, recovery), recovery, step, taken
            ),
            lambda: _forced_back(rest),
        )
        energy = np.concatenate([chunk.energy for chunk in answer.chunks()])
        bounds, last = answer.bounds, np.roll(rest.begins, -1)
        self.shortfall[index] = np.maximum(bounds.lacking + answer.cut, 0.0)
        self.made_up[index] = np.where(last, 0.0, bounds.made_up + answer.cut)
        self.load[step : step + size] += np.bincount(rest.step, energy - self.energy[slots], size)
        self.energy[slots] = energy
        self.level[slots] = levels(
            rest.offsets, rest.begins, rest.stores, rest.flows, energy, self.made_up[index]
        )
        self.recovery = Recovery(
            *(a or b for a, b in zip(self.recovery, answer.recovery, strict=True))
        )

    def _by_node(self, index: Ints, energy: Floats) -> Floats:
        tree, total = self.request.limits, np.zeros(len(self.request.limits))
        if len(index):
            for at, node in tree.memberships(self.wanted, self.stays.rows[index]):
                np.add.at(total, node, energy[at])
        return total

    def _rest(self, index: Ints, done: Ints, slots: Ints, step: int) -> Stays:
        """What is left of some stays, each device starting from its present state."""
        stays = self.stays
        stores = Stores(*(column[index] for column in stays.stores))
        begins = stays.begins[index] | (np.diff(index, prepend=-2) != 1)
        before = self.level[stays.offsets[index] + done - 1]
        arriving = before + self.made_up[index - 1] - stores.trip
        fresh = np.where(stays.begins[index], stores.initial, arriving)
        return Stays(
            *(stays.rows[index], begins, offsets_of(self.counts[index] - done)),
            *(stays.step[slots] - step, stays.share[slots]),
            stores._replace(initial=np.where(done > 0, before, fresh)),
            Flows(*(column[slots] for column in stays.flows)),
        )

    def _solve(self, bounds: Bounds, recovery: Recovery, step: int, taken: Floats) -> Answer:
        request, size = self.request, bounds.fleet.horizon
        tariff = tariff_of(request, bounds, slice(step, step + size), self.peak)
        goal, devices = self.goal, request.devices
        if self.reserve and request.limits.imports.present.any():
            room = self._room(step, size, taken, self.reserve)
            fleet = constrain(request.limits, bounds, room, self.wanted)
            try:
                found = solvers.dispatch(fleet, tariff, goal=goal, **self.effort.options())
                return Answer(bounds, recovery, found.solution, np.zeros(len(bounds.rows)), fleet)
            except (Infeasible, Unsolved):
                cars = (devices.kind == EV) & (devices["discharge_kw"] == 0)
                if (cars | devices.passive)[bounds.rows].all():
                    # At a price that only rises, cars charge as early as they can.
                    tariff, goal = solvers.Tariff(1.0 + np.arange(size)), "cost"
        room = self._room(step, size, taken, 0.0)
        return best_effort(request, bounds, recovery, room, tariff, goal, self.effort)

    def _room(self, step: int, size: int, taken: Floats, reserve: float) -> Ranges:
        """The limits from ``step`` on, less the reserve and what is already promised."""
        ahead = np.arange(size) * self.request.grid.step
        usable = np.where(ahead < _WITHOUT_RESERVE, 1.0, 1 - reserve)

        def room(node: int) -> tuple[Floats, Floats]:
            lower, upper = (
                limit[step : step + size].copy() if np.ndim(limit) else np.full(size, limit)
                for limit in self.ranges(node)
            )
            np.multiply(upper, usable, out=upper, where=upper < np.inf)
            lower[0], upper[0] = min(lower[0] - taken[node], 0), max(upper[0] - taken[node], 0)
            return lower, upper

        return room

    def chunks(self) -> Iterator[StayChunk]:
        stays = self.stays
        for part in batches(self.counts, stays.begins):
            slots = slice(stays.offsets[part.start], stays.offsets[part.stop])
            offsets = offsets_of(self.counts[part])
            yield StayChunk(stays.rows[part], offsets, stays.step[slots], self.energy[slots])

    def claims(self) -> Claims:
        by_row = np.argsort(self.stays.rows)
        return Claims(self.shortfall[by_row], self.made_up[by_row], *self.recovery)


def _forced_back(stays: Stays) -> Recovery:
    stores, begins = stays.stores, stays.begins
    leaks = np.minimum.reduceat(stays.flows.keep, stays.offsets[:-1]) < 1
    sinks = leaks & (stores.floor > 0) & (stores.may_idle > 0)
    low = begins & (stores.initial < stores.floor - 1e-9) | sinks
    return Recovery(bool(low.any()), bool((begins & (stores.initial > stores.top + 1e-9)).any()))
