"""The controller of a replay. It works on arrays, over the steps that the known devices span."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from flexsum import solvers
from flexsum._errors import Infeasible, Unsolved
from flexsum.kernels._devices_walk import Flows, Stores, levels
from flexsum.planning._arrays import Chunk, Floats, Ints, batches, offsets_of, ranges
from flexsum.planning._audit import Claims
from flexsum.planning._bounds import FIRM, Bounds, Ease, of_stays
from flexsum.planning._case import Case
from flexsum.planning._clock import HOUR, say
from flexsum.planning._devices import EV
from flexsum.planning._solve import (
    Answer,
    Effort,
    Ranges,
    best_effort,
    constrain,
    easing,
    energy_ranges,
    tariff_of,
)
from flexsum.planning._stores import Stays, expand

_WITHOUT_RESERVE = HOUR  # how far ahead a plan may use the whole of a limit


class Controller:
    """Holds the current plan of every stay. Slots that have begun are never changed."""

    def __init__(self, case: Case, goal: str, reserve: float, effort: Effort) -> None:
        self.case, self.goal, self.reserve, self.effort = case, goal, reserve, effort
        devices, network = case.devices, case.network
        self.stays = stays = expand(case, devices.sequence)
        self.arrival, self.first = devices.arrival[stays.rows], devices.first[stays.rows]
        self.counts, self.last = devices.steps[stays.rows], devices.last[stays.rows]
        self.ranges = energy_ranges(case, network)
        self.wanted = network.limited | network.meters
        self.energy = np.zeros(stays.offsets[-1])
        self.level = np.zeros(stays.offsets[-1])  # stored after each slot
        self.shortfall, self.made_up = np.zeros((2, len(stays.rows)))
        self.ease, self.peak = FIRM, 0.0
        self.load = np.zeros(case.grid.size)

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
            step = (now - self.case.grid.start) // self.case.grid.step
            present = np.sort(np.concatenate([present[self.last[present] > step], new]))
            try:
                self._replan(int(now), present)
            except Infeasible:
                raise Unsolved(
                    f"Without foresight there is no plan from {say(now, self.case.grid.zone)} on: "
                    "the devices that may not go short no longer fit within the limits. "
                    "Try a larger --reserve (reserve=)."
                ) from None
        return len(times)

    def _replan(self, now: int, present: Ints) -> None:
        grid, stays = self.case.grid, self.stays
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
        if self.case.rates is not None and self.case.rates.demand_charge:
            self.peak = self.load[:step].max(initial=0.0) / grid.hours
        answer = easing(
            lambda ease: self._solve(of_stays(self.case, rest, size, ease), ease, step, taken),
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
        self.ease = Ease(*(a or b for a, b in zip(self.ease, answer.ease, strict=True)))

    def _by_node(self, index: Ints, energy: Floats) -> Floats:
        network, total = self.case.network, np.zeros(len(self.case.network))
        if len(index):
            for at, node in network.memberships(self.wanted, self.stays.rows[index]):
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

    def _solve(self, bounds: Bounds, ease: Ease, step: int, taken: Floats) -> Answer:
        case, size = self.case, bounds.fleet.horizon
        tariff = tariff_of(case, bounds, slice(step, step + size), self.peak)
        goal, devices = self.goal, case.devices
        if self.reserve and case.network.imports.present.any():
            room = self._room(step, size, taken, self.reserve)
            fleet = constrain(case.network, bounds, room, self.wanted)
            try:
                found = solvers.dispatch(fleet, tariff, goal=goal, **self.effort.options())
                return Answer(bounds, ease, found.solution, np.zeros(len(bounds.rows)), fleet)
            except (Infeasible, Unsolved):
                cars = (devices.kind == EV) & (devices["discharge_kw"] == 0)
                if (cars | devices.passive)[bounds.rows].all():
                    # At a price that only rises, cars charge as early as they can.
                    tariff, goal = solvers.Tariff(1.0 + np.arange(size)), "cost"
        room = self._room(step, size, taken, 0.0)
        return best_effort(case, bounds, ease, room, tariff, goal, self.effort)

    def _room(self, step: int, size: int, taken: Floats, reserve: float) -> Ranges:
        """The limits from ``step`` on, less the reserve and what is already promised."""
        ahead = np.arange(size) * self.case.grid.step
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

    def chunks(self) -> Iterator[Chunk]:
        stays = self.stays
        for part in batches(self.counts, stays.begins):
            slots = slice(stays.offsets[part.start], stays.offsets[part.stop])
            offsets = offsets_of(self.counts[part])
            yield Chunk(stays.rows[part], offsets, stays.step[slots], self.energy[slots])

    def claims(self) -> Claims:
        by_row = np.argsort(self.stays.rows)
        return Claims(self.shortfall[by_row], self.made_up[by_row], *self.ease)


def _forced_back(stays: Stays) -> Ease:
    stores, begins = stays.stores, stays.begins
    leaks = np.minimum.reduceat(stays.flows.keep, stays.offsets[:-1]) < 1
    sinks = leaks & (stores.floor > 0) & (stores.may_idle > 0)
    low = begins & (stores.initial < stores.floor - 1e-9) | sinks
    return Ease(bool(low.any()), bool((begins & (stores.initial > stores.top + 1e-9)).any()))
