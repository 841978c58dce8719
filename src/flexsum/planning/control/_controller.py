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
from flexsum.planning.control._run import Run
from flexsum.planning.control._virtual import VirtualCars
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
from flexsum.sets import ROOT, Limit, LimitTree, by_slot, window_devices
from flexsum.solvers import Options, Solution, solve
from flexsum.solvers.tariffs import Tariff

_WITHOUT_RESERVE = HOUR  # how far ahead a plan may use the whole of a limit


class Controller:
    """A receding-horizon controller. It holds the current plan of every stay.

    A device that is drawing when another arrives keeps its power to the end of that step. Plans
    leave room for `virtual` cars; or if there are none as yet, a share `reserve` of each limit.
    With those they fill a limit, so cars that can do so then give way within the step.

    Attributes:
        energy: By slot of all stays, the kWh that are planned or delivered.
        load: (K, T) their total at each node that a charge is on, the root first.
        work: The iterations and oracle calls of all solves.
    """

    def __init__(
        self,
        request: Request,
        objective: str,
        reserve: float,
        options: Options,
        virtual: VirtualCars | None = None,
    ) -> None:
        self.request, self.objective, self.reserve = request, objective, reserve
        self.virtual, self.tell, self.calm = virtual, options.tell, False
        self.first_row = 0 if virtual is None else virtual.placeholders
        self.options = replace(options.quiet(), log_level=logging.DEBUG)
        self.work = {"iterations": 0, "oracle_calls": 0}
        devices = request.devices
        self.stays = stays = expand(request, devices.sequence[devices.sequence >= self.first_row])
        self.arrival, self.first = devices.arrival[stays.rows], devices.first[stays.rows]
        self.departure = devices.departure[stays.rows]
        self.counts, self.last = devices.steps[stays.rows], devices.last[stays.rows]
        self.limits, self.shares = energy_limits(request), request.grid.shares
        self.energy = np.zeros(stays.offsets[-1])
        self.level = np.zeros(stays.offsets[-1])  # stored after each slot
        self.shortfall, self.made_up, self.unready = np.zeros((3, len(stays.rows)))
        self.recovery = AT_ONCE
        # The stays whose power may change within a step; and what each had drawn in its step by
        # the instant of the latest plan.
        simple = devices.may_go_short & ~devices.has_side_rows & (devices["loss_per_hour"] == 0)
        simple &= (devices["discharge_kw"] == 0) & (devices["min_kw"] == 0)
        means_only = not request.wiring.at_instants(request.limits).any()
        self.adjustable = simple[stays.rows] & (virtual is not None and means_only)
        self.drawn, self.planned_at = np.zeros(len(stays.rows)), request.grid.opens
        charges, tree = request.tariff.charges if request.tariff else (), request.limits
        self.nodes = np.unique(np.concatenate([[ROOT], *(charge.nodes for charge in charges)]))
        self.meter = tree.nearest(tree.meters)[tree.home]  # by row
        self.load = np.zeros((len(self.nodes), request.grid.size))

    def run(self) -> Run:
        """Plan at each instant at which a device becomes known.

        With virtual cars it plans every hour too, since those that did not come leave room.
        """
        begins = self.stays.begins
        known = self.arrival[begins][np.cumsum(begins) - 1]
        order = np.argsort(known, kind="stable")
        grid, present, replans = self.request.grid, order[:0], 0
        hours = (
            grid.edges[: -1 : -(-HOUR // grid.step)]
            if self.virtual and self.virtual.matter
            else known
        )
        times = np.union1d(known, hours)
        arrivals = np.split(order, np.searchsorted(known[order], times[1:]))
        for number, (now, new) in enumerate(zip(times, arrivals, strict=True)):
            if number % 64 == 0:
                self.tell("Replaying", number / len(times))
            step = (now - grid.start) // grid.step
            present = np.sort(np.concatenate([present[self.last[present] > step], new]))
            if not len(new) and not self._draws_later(present, step):
                continue
            replans += 1
            try:
                self._replan(int(now), present)
            except Infeasible:
                raise Unsolved(
                    f"Without foresight there is no plan from {say(now, grid.zone)} "
                    "on: the devices that may not go short no longer fit within the limits. "
                    "Try a larger --reserve (reserve=)."
                ) from None
        return self._result(replans)

    def plan_once(self) -> Run:
        """Plan all stays at the start, as known, with calm schedules."""
        self.calm = True
        self._replan(self.request.grid.opens, np.arange(len(self.stays.rows)))
        return self._result(1)

    def _draws_later(self, present: Ints, step: int) -> bool:
        """Whether any `present` stay that can be steered is planned to draw from `step` on."""
        present = present[~self.request.devices.passive[self.stays.rows[present]]]
        done = np.maximum(step - self.first[present], 0)
        return bool(
            self.energy[
                ranges(self.stays.offsets[present] + done, self.counts[present] - done)
            ].any()
        )

    def _replan(self, now: int, present: Ints) -> None:
        grid, stays = self.request.grid, self.stays
        step, into = divmod(now - grid.start, grid.step)
        begun = self.arrival[present] < now
        within = begun & (into > 0)
        adjusted = within & self.adjustable[present] & (self.departure[present] > now)
        within &= ~adjusted
        done = np.where(begun, step + within - self.first[present], 0)
        drawing = present[within]
        held = stays.rows[drawing], self.energy[stays.offsets[drawing] + step - self.first[drawing]]
        open_ = done < self.counts[present]
        index, done = present[open_], done[open_]
        slots = ranges(stays.offsets[index] + done, self.counts[index] - done)
        rest = self._rest(index, done, slots, step)
        first_slots = rest.offsets[:-1][adjusted[open_]]
        so_far, still = self._split_step(present[adjusted], step, now)
        rest.flows.u_lo[first_slots] = so_far
        rest.flows.u_hi[first_slots] = so_far + still
        size = int(self.last[index].max()) - step
        past = self._past(index, done, step)
        model, solution = with_recovery(
            lambda recovery: self._solve(
                bounds_of_stays(self.request, rest, size, recovery, past), recovery, now, *held
            ),
            lambda: _recovery_needed(rest),
        )
        for key in self.work:
            self.work[key] += solution.stats[key]
        energy, real, bounds = (
            by_slot(solution.dispatch)[: len(slots)],
            slice(len(index)),
            model.bounds,
        )
        missed, unready = (
            model.missed(solution.feasible)[real],
            model.unready(solution.feasible)[real],
        )
        self.shortfall[index] = np.maximum(bounds.unreachable[real] + missed, 0.0)
        self.made_up[index] = np.where(np.roll(rest.begins, -1), 0.0, bounds.made_up[real] + missed)
        self.unready[index] = np.maximum(self.unready[index], unready)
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

    def _split_step(self, index: Ints, step: int, now: int) -> tuple[Floats, Floats]:
        """The kWh that some stays have drawn in a step by `now`, and the most that they can add."""
        grid, devices = self.request.grid, self.request.devices
        opened, since = grid.start + step * grid.step, self.planned_at
        before = self.drawn[index] * (since > opened) * (self.arrival[index] < since)
        begin = np.maximum(self.arrival[index], max(opened, since))
        end = np.minimum(self.departure[index], opened + grid.step)
        planned = self.energy[self.stays.offsets[index] + step - self.first[index]]
        self.drawn[index] = before + (planned - before) * ((now - begin) / (end - begin))
        self.planned_at = now
        return self.drawn[index], devices["max_kw"][self.stays.rows[index]] * (end - now) / HOUR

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
        self, bounds: Bounds, recovery: Recovery, now: int, rows: Ints, taken: Floats
    ) -> tuple[Model, Solution]:
        """Plan from `now` on. In its step, `rows` are already bound to take the kWh `taken`."""
        request, objective, size = self.request, self.objective, bounds.devices.horizon
        step = (now - request.grid.start) // request.grid.step
        share, devices = self.shares[step : step + size], request.devices
        expected = self.virtual and self.virtual.added_to(bounds, now)
        everyone = _with_fixed_loads(expected or bounds, rows, taken)
        tariff = self._tariff(step, size, everyone.rows)

        def attempt(reserve: float) -> tuple[Model, Solution]:
            usable = np.where(
                np.arange(size) * request.grid.step < _WITHOUT_RESERVE, 1, 1 - reserve
            )
            limits = self._limits(step, everyone.rows, rows, taken, usable)
            model = build_model(request, recovery, limits, everyone, step, usable)
            problem = build_problem(
                model.feasible, objective, tariff, share, not reserve, self.calm
            )
            return model, solve(problem, self.options)

        limited = (request.limits.imports.present | request.wiring.imports.present).any()
        if self.reserve and limited and expected is None:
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

    def _chunks(self) -> Iterator[StayChunk]:
        stays = self.stays
        for part in batches(self.counts, stays.begins):
            slots = slice(stays.offsets[part.start], stays.offsets[part.stop])
            offsets = offsets_of(self.counts[part])
            yield StayChunk(
                stays.rows[part] - self.first_row, offsets, stays.step[slots], self.energy[slots]
            )

    def _result(self, replans: int) -> Run:
        by_row = np.argsort(self.stays.rows)
        short = self.shortfall[by_row], self.made_up[by_row]
        claims = Claims(*short, *self.recovery, unready=self.unready[by_row])
        notes = () if self.virtual is None else self.virtual.notes()
        return Run(self._chunks, claims, replans, self.work, notes)


def _with_fixed_loads(bounds: Bounds, rows: Ints, energy: Floats) -> Bounds:
    """With one more device for each of `rows`, which takes `energy` in the first step.

    So every limit, meter and charge allows for what is promised already.
    """
    rows, energy = rows[energy != 0], energy[energy != 0]
    if not len(rows):
        return bounds
    free = -np.inf, np.inf
    loads = window_devices(bounds.devices.horizon, 0, 1, energy, energy, *free, *free)
    return bounds.with_stays(loads, rows, 0 * energy)


def _recovery_needed(stays: Stays) -> Recovery:
    stores, begins = stays.stores, stays.begins
    leaks = np.minimum.reduceat(stays.flows.keep, stays.offsets[:-1]) < 1
    sinks = leaks & (stores.floor > 0) & (stores.may_go_short > 0)
    low = begins & (stores.initial < stores.floor - 1e-9) | sinks
    return Recovery(
        bool(low.any()), bool((begins & (stores.initial > stores.target_max + 1e-9)).any())
    )
