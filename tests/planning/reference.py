"""One schedule per device, as an LP or MILP that is built from the table alone."""

from collections import defaultdict

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.planning.helpers import START


class Model:
    """Expressions are dicts from variable to coefficient."""

    def __init__(self, devices, steps, hours=1.0, *, profiles=None, integer=False, start=START):
        self.steps, self.hours, self.start, self.profiles = steps, hours, start, profiles
        self.bounds, self.rows, self.integer = [], [], integer
        self.flows = defaultdict(dict)  # (group, step) -> net energy
        self.stored = {}  # the value of what devices end with above their targets
        self.wear, self.short, self.short_of = {}, {}, {}
        rows = [{k: v for k, v in r.items() if not pd.isna(v)} for r in devices.to_dict("records")]
        vehicles = defaultdict(list)
        for number, row in enumerate(rows):
            vehicles[row.get("vehicle", number)].append(row)
        for stays in vehicles.values():
            self._device(stays)

    def variable(self, low=0.0, high=np.inf, whole=False):
        self.bounds.append((low, high, whole))
        return len(self.bounds) - 1

    def require(self, terms, low=-np.inf, high=np.inf):
        self.rows.append((terms, low, high))

    def _slots(self, row):
        length = pd.Timedelta(hours=self.hours)
        begin = (row["arrival"] - self.start) / length if "arrival" in row else 0
        end = (row["departure"] - self.start) / length if "departure" in row else self.steps
        shares = [(t, min(end, t + 1) - max(begin, t)) for t in range(self.steps)]
        return [(t, share * self.hours) for t, share in shares if share > 1e-12]

    def _series(self, row, column, constant, t):
        return self.profiles[row[column]].iloc[t] if column in row else row.get(constant, 0.0)

    def _power(self, row, t, hours):
        """The variables of charging and of discharging."""
        kind, most = row.get("kind", "ev"), row["max_kw"] * hours
        back = row.get("discharge_kw", row["max_kw"] if kind == "battery" else 0.0) * hours
        up, down = self.variable(0, most), self.variable(0, back)
        self.flows[row.get("group", row["id"]), t] |= {up: 1.0, down: -1.0}
        self.wear[down] = row.get("wear_per_kwh", 0.0)
        if self.integer:
            on = self.variable(0, 1, True)
            self.require({up: 1, on: -most}, high=0)
            self.require({up: 1, on: -row.get("min_kw", 0.0) * hours}, low=0)
            self.require({down: 1, on: back}, high=back)
        return up, down

    def _device(self, stays):
        row = stays[0]
        if row.get("kind") in ("pv", "load"):
            for t, hours in self._slots(row):
                energy = self._series(row, "profile", "max_kw", t) * hours
                span = (energy, energy) if row["kind"] == "load" else (-max(energy, 0), 0)
                self.flows[row.get("group", row["id"]), t][self.variable(*span)] = 1.0
        elif "heat_capacity_kwh_per_k" in row:
            self._room(row)
        elif "energy_kwh" in row:
            total = {self._power(row, *slot)[0]: 1.0 for slot in self._slots(row)}
            self.require(total | {self._shortfall(row): 1.0}, row["energy_kwh"], row["energy_kwh"])
        else:
            self._store(stays)

    def _shortfall(self, row, most=np.inf):
        short = self.variable(0, most if row.get("kind", "ev") == "ev" else 0)
        self.short[short], self.short_of[row["id"]] = row.get("priority", 0), short
        return short

    def _store(self, stays):
        first = stays[0]
        floor, capacity, initial = (
            first.get("min_kwh", 0),
            first["capacity_kwh"],
            first["initial_kwh"],
        )
        level, idle = self.variable(initial, initial), initial
        for row, following in zip(stays, [*stays[1:], None], strict=True):
            gain = row.get("cop", row.get("charge_efficiency", 1.0))
            for t, hours in self._slots(row):
                up, down = self._power(row, t, hours)
                keep = (1 - row.get("loss_per_hour", 0.0)) ** hours
                before, level, idle = level, self.variable(floor, capacity), idle * keep
                terms = {level: 1, before: -keep, up: -gain}
                draw = -self._series(row, "profile", "draw_kw", t) * hours
                self.require(terms | {down: 1 / row.get("discharge_efficiency", 1.0)}, draw, draw)
            trip = following["trip_kwh"] if following else 0.0
            need = max(row.get("target_kwh", 0 if following else initial), floor + trip)
            short = self._shortfall(row, max(need - max(idle, floor), 0))
            self.require({level: 1, short: 1}, need, row.get("target_max_kwh", capacity))
            if not following:
                self.stored[above := self.variable()] = row.get("value_per_kwh", 0.0)
                target = row.get("target_kwh", initial)
                self.require({level: 1, short: 1, above: -1}, low=target)
            before, level, idle = level, self.variable(-np.inf), max(idle, need) - trip
            self.require({level: 1, before: -1, short: -1}, -trip, -trip)

    def _room(self, row):
        sign = -1 if row.get("mode") == "cool" else 1
        loss, degrees = row["heat_loss_kw_per_k"], self.variable(row["initial_c"], row["initial_c"])
        for t, hours in self._slots(row):
            keep = np.exp(-loss * hours / row["heat_capacity_kwh_per_k"])
            before, degrees = degrees, self.variable(row["min_c"], row["max_c"])
            heat = sign * self._series(row, "cop_profile", "cop", t) / hours / loss
            outdoor = self._series(row, "profile", "outdoor_c", t) - row.get("draw_kw", 0) / loss
            terms = {degrees: 1, before: -keep, self._power(row, t, hours)[0]: -(1 - keep) * heat}
            self.require(terms, (1 - keep) * outdoor, (1 - keep) * outdoor)
        self.require({degrees: sign}, low=sign * row["initial_c"])

    def total(self, t, groups=None):
        groups = {group for group, _ in self.flows} if groups is None else groups
        return {v: c for group in groups for v, c in self.flows.get((group, t), {}).items()}

    def limit(self, imports=np.inf, exports=np.inf, groups=None):
        for t, most in enumerate(np.broadcast_to(imports, self.steps)):
            self.require(self.total(t, groups), -exports * self.hours, most * self.hours)

    def level(self, steps=None, base=0.0, sign=1, groups=None, low=-np.inf):
        """A variable that is at least sign * (power - base) in some steps."""
        level, base = self.variable(low), np.broadcast_to(base, self.steps)
        for t in range(self.steps) if steps is None else steps:
            terms = {v: sign * c / self.hours for v, c in self.total(t, groups).items()}
            self.require(terms | {level: -1}, high=sign * base[t])
        return level

    def bill(self, prices, export=None, settle="fleet", demand_charge=0.0, prior_peak=0.0):
        cost = dict(self.wear)
        meters = [None] if settle == "fleet" else [[g] for g in {g for g, _ in self.flows}]
        for t, price in enumerate(prices):
            for meter in meters:
                bought, sold = self.variable(), self.variable()
                self.require(self.total(t, meter) | {bought: -1, sold: 1}, 0, 0)
                cost |= {bought: price, sold: -(price if export is None else export[t])}
        return cost | {self.level(base=prior_peak, low=0): demand_charge}

    def minimum(self, objective, keep=False):
        """The least value, or None if there is no schedule. It may be kept as a constraint."""
        entries = [(i, v, c) for i, (terms, _, _) in enumerate(self.rows) for v, c in terms.items()]
        i, v, c = zip(*entries, strict=True) if entries else ((), (), ())
        matrix = sparse.csr_array((c, (i, v)), shape=(len(self.rows), len(self.bounds)))
        low, high, whole = np.array(self.bounds, float).T
        cost = np.zeros(len(low))
        cost[list(objective)] = list(objective.values())
        rows = LinearConstraint(matrix, *np.array([row[1:] for row in self.rows]).reshape(-1, 2).T)
        options = {"mip_rel_gap": 1e-9, "presolve": not self.integer}
        result = milp(
            cost, constraints=rows, bounds=Bounds(low, high), integrality=whole, options=options
        )
        if result.status == 2:
            return None
        assert result.status == 0, result.message
        if keep:
            self.require(objective, high=result.fun + 1e-8)
        return result.fun

    def share_out(self, devices):
        """No device may go shorter than in a plan's table."""
        margin = 2e-5 if self.integer else 1e-6  # HiGHS fails on one that equals its tolerance
        for name, kwh in zip(devices["id"], devices["shortfall_kwh"], strict=True):
            if name in self.short_of:
                self.require({self.short_of[name]: 1}, high=kwh + margin)

    def least_shortfall(self):
        """The total, served by priority, and kept from here on. None if there is no schedule."""
        total = self.minimum({})
        for priority in sorted(set(self.short.values()), reverse=True) if total is not None else ():
            total += self.minimum({v: 1 for v, p in self.short.items() if p == priority}, keep=True)
        return total
