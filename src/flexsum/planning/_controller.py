"""The model predictive controller of a replay, over the steps that the known devices span."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flexsum.common.arrays import Floats, Ints, StayChunk, batches, offsets_of, ranges
from flexsum.common.errors import Infeasible, Unsolved
from flexsum.kernels.stores import Flows, Stores, levels
from flexsum.planning._claims import Claims
from flexsum.planning._request import Request
from flexsum.planning.inputs import DAY, HOUR, local_clock, say
from flexsum.planning.model import (
    AT_ONCE,
    Bounds,
    Model,
    Past,
    Recovery,
    Stays,
    bounds_of_stays,
    build_model,
    build_problem,
    energy_limits,
    expand,
    with_recovery,
)
from flexsum.sets import ROOT, Limit, LimitTree, by_slot, join, window_devices
from flexsum.solvers import Options, Solution, solve
from flexsum.solvers.tariffs import Tariff

_WITHOUT_RESERVE = HOUR  # how far ahead a plan may use the whole of a limit


class Controller:
    """A receding-horizon controller. It holds the current plan of every stay.

    A device that is drawing when another arrives keeps its power to the end of that step.

    Attributes:
        energy: By slot of all stays, the kWh that are planned or delivered.
        load: (K, T) their total at each node that a charge is on, the root first.
        work: The iterations and oracle calls of all solves.
    """

    def __init__(self, request: Request, objective: str, reserve: float, options: Options) -> None:
        self.request, self.objective, self.reserve, self.tell = (
            request,
            objective,
            reserve,
            options.tell,
        )
        self.options = replace(options.quiet(), log_level=logging.DEBUG)
        self.work = {"iterations": 0, "oracle_calls": 0}
        devices = request.devices
        self.stays = stays = expand(request, devices.sequence)
        self.arrival, self.first = devices.arrival[stays.rows], devices.first[stays.rows]
        self.counts, self.last = devices.steps[stays.rows], devices.last[stays.rows]
        self.limits, self.shares = energy_limits(request), request.grid.shares
        self.energy = np.zeros(stays.offsets[-1])
        self.level = np.zeros(stays.offsets[-1])  # stored after each slot
        self.shortfall, self.made_up, self.unready = np.zeros((3, len(stays.rows)))
        self.recovery = AT_ONCE
        charges, tree = request.tariff.charges if request.tariff else (), request.limits
        self.nodes = np.unique(np.concatenate([[ROOT], *(charge.nodes for charge in charges)]))
        self.meter = tree.nearest(tree.meters)[tree.home]  # by row
        self.load = np.zeros((len(self.nodes), request.grid.size))

    def run(self) -> int:
        """Plan at each instant at which a device becomes known. Returns how often that was."""
        begins = self.stays.begins
        known = self.arrival[begins][np.cumsum(begins) - 1]
        order = np.argsort(known, kind="stable")
        times, starts = np.unique(known[order], return_index=True)
        present = order[:0]
        for number, (now, new) in enumerate(zip(times, np.split(order, starts[1:]), strict=True)):
            if number % 64 == 0:
                self.tell("Replaying", number / len(times))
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
        drawing = present[begun & (into > 0)]
        held = stays.rows[drawing], self.energy[stays.offsets[drawing] + step - self.first[drawing]]
        open_ = done < self.counts[present]
        index, done = present[open_], done[open_]
        slots = ranges(stays.offsets[index] + done, self.counts[index] - done)
        rest = self._rest(index, done, slots, step)
        size = int(self.last[index].max()) - step
        past = self._past(index, done, step)
        model, solution = with_recovery(
            lambda recovery: self._solve(
                bounds_of_stays(self.request, rest, size, recovery, past), recovery, step, *held
            ),
            lambda: _recovery_needed(rest),
        )
        for key in self.work:
            self.work[key] += solution.stats[key]
        energy, missed = by_slot(solution.dispatch)[: len(slots)], model.missed(solution.feasible)
        self.shortfall[index] = np.maximum(model.bounds.unreachable + missed, 0.0)
        self.made_up[index] = np.where(np.roll(rest.begins, -1), 0.0, model.bounds.made_up + missed)
        self.unready[index] = np.maximum(self.unready[index], model.unready(solution.feasible))
        change = energy - self.energy[slots]
        self.load[0, step : step + size] += np.bincount(rest.step, change, size)
        if len(self.nodes) > 1:
            meter = np.searchsorted(self.nodes, self.meter[rest.rows]).repeat(np.diff(rest.offsets))
            np.add.at(self.load, (meter, step + rest.step), change)
        self.energy[slots] = energy
        self.level[slots] = levels(
            rest.offsets, rest.begins, rest.stores, rest.flows, energy, self.made_up[index]
        )
        self.recovery = Recovery(
            *(a or b for a, b in zip(self.recovery, model.recovery, strict=True))
        )

    def _past(self, index: Ints, done: Ints, step: int) -> Past:
        devices, stays, grid = self.request.devices, self.stays, self.request.grid
        rows, now = stays.rows[index], stays.offsets[index] + done
        running = np.where(done > 0, self.energy[now - 1] > 0, devices["running"][rows] > 0)
        cycled = np.zeros(len(index))
        if devices.given("max_cycles_per_day")[rows].any():
            first = np.flatnonzero(stays.begins)[np.cumsum(stays.begins)[index] - 1]
            counts = now - stays.offsets[first]
            slots, owner = (
                ranges(stays.offsets[first], counts),
                np.repeat(np.arange(len(index)), counts),
            )
            day = (
                local_clock(grid.start + np.append(stays.step[slots], step) * grid.step, grid.zone)
                // DAY
            )
            stay = np.searchsorted(stays.offsets, slots, side="right") - 1
            given = np.maximum(-self.energy[slots], 0) / stays.stores.discharge_efficiency[stay]
            cycled += np.bincount(owner, given * (day[:-1] >= day[-1]), len(index))
        return Past(step, running, cycled)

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

    def _solve(
        self, bounds: Bounds, recovery: Recovery, step: int, rows: Ints, taken: Floats
    ) -> tuple[Model, Solution]:
        """Plan from `step` on. In that step, `rows` are already bound to take the kWh `taken`."""
        request, objective, size = self.request, self.objective, bounds.devices.horizon
        share, devices = self.shares[step : step + size], request.devices
        everyone = _with_fixed_loads(bounds, rows, taken)
        tariff = self._tariff(step, size, everyone.rows)

        def attempt(reserve: float) -> tuple[Model, Solution]:
            usable = np.where(
                np.arange(size) * request.grid.step < _WITHOUT_RESERVE, 1, 1 - reserve
            )
            limits = self._limits(step, everyone.rows, rows, taken, usable)
            model = build_model(request, recovery, limits, everyone, step, usable)
            problem = build_problem(model.feasible, objective, tariff, share, not reserve, False)
            return replace(model, bounds=bounds), solve(problem, self.options)

        if self.reserve and (request.limits.imports.present | request.wiring.imports.present).any():
            try:
                return attempt(self.reserve)
            except (Infeasible, Unsolved):
                cars = devices.may_go_short & (devices["discharge_kw"] == 0)
                if (cars | devices.passive)[bounds.rows].all():
                    # At a price that only rises, cars charge as early as they can.
                    tariff, objective = Tariff.linear(np.arange(1.0, size + 1), 0.0), "cost"
        return attempt(0.0)

    def _tariff(self, step: int, size: int, present: Ints) -> Tariff | None:
        """For `size` steps from `step`, with each period's peaks and energy so far."""
        if (tariff := self.request.tariff) is None:
            return None
        if len(self.nodes) > 1:
            nodes = np.union1d([ROOT], self.meter[present])
            tariff = tariff.at_nodes(nodes, nodes)
        return tariff.remaining(
            step, size, lambda own: self.load[np.searchsorted(self.nodes, own), :step]
        )

    def _limits(
        self, step: int, present: Ints, rows: Ints, taken: Floats, usable: Floats
    ) -> LimitTree:
        """The limits over the `present` rows from `step` on, with a `usable` share for each step.

        What `rows` have `taken` kept them only to within rounding, so they give way by that much.
        """
        tree, promised = self.limits, np.zeros(len(self.limits))
        if not tree.limited.any():
            return tree
        for at, node in tree.memberships(tree.limited, rows):
            np.add.at(promised, node, taken[at])
        nodes = np.flatnonzero(tree.with_ancestors(tree.home[present]) & tree.limited).tolist()
        size = len(usable)

        def window(limit: Limit, sign: int) -> Limit:
            varying = {}
            for node in nodes:
                bound = limit.of(node)
                own = (
                    bound[step : step + size].copy()
                    if isinstance(bound, np.ndarray)
                    else np.full(size, bound)
                )
                if (finite := own < np.inf).any():
                    np.multiply(own, usable, out=own, where=finite & (sign > 0))
                    own[0] = max(own[0], sign * promised[node])
                    varying[node] = own
            return Limit(np.full(len(tree), np.inf), varying)

        return replace(tree, imports=window(tree.imports, 1), exports=window(tree.exports, -1))

    def chunks(self) -> Iterator[StayChunk]:
        stays = self.stays
        for part in batches(self.counts, stays.begins):
            slots = slice(stays.offsets[part.start], stays.offsets[part.stop])
            offsets = offsets_of(self.counts[part])
            yield StayChunk(stays.rows[part], offsets, stays.step[slots], self.energy[slots])

    def claims(self) -> Claims:
        by_row = np.argsort(self.stays.rows)
        return Claims(
            self.shortfall[by_row],
            self.made_up[by_row],
            *self.recovery,
            unready=self.unready[by_row],
        )


def _with_fixed_loads(bounds: Bounds, rows: Ints, energy: Floats) -> Bounds:
    """With one more device for each of `rows`, which takes `energy` in the first step.

    So every limit, meter and charge allows for what is promised already.
    """
    rows, energy = rows[energy != 0], energy[energy != 0]
    if not len(rows):
        return bounds
    free, ones = (-np.inf, np.inf), np.ones(len(rows), np.int64)
    loads = window_devices(bounds.devices.horizon, 0, 1, energy, energy, *free, *free)
    return replace(
        bounds,
        devices=join([bounds.devices, loads]),
        rows=np.concatenate((bounds.rows, rows)),
        begins=np.concatenate((bounds.begins, ones > 0)),
        counts=np.concatenate((bounds.counts, ones)),
        running=np.concatenate((bounds.running, ones > 0)),
    )


def _recovery_needed(stays: Stays) -> Recovery:
    stores, begins = stays.stores, stays.begins
    leaks = np.minimum.reduceat(stays.flows.keep, stays.offsets[:-1]) < 1
    sinks = leaks & (stores.floor > 0) & (stores.may_go_short > 0)
    low = begins & (stores.initial < stores.floor - 1e-9) | sinks
    return Recovery(
        bool(low.any()), bool((begins & (stores.initial > stores.target_max + 1e-9)).any())
    )
