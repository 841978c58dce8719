"""The audit's own statement of the bill, from meter readings and not from the solvers' terms."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints, Mask
from flexsum.common.tables import TEXT
from flexsum.common.words import figure
from flexsum.planning.inputs import HOUR, NO_TIME, stamps
from flexsum.planning.results._meter import Loads
from flexsum.planning.tariffs import Billing, Entry

ITEMS = ("energy", "export", "demand", "fixed", "vat")
_REACHED = 1e-9  # a peak that is within this share of a step has reached it


class _Lines(NamedTuple):
    """One item, in the periods of one kind that are `billed` (P,). The other arrays are (K, P)."""

    item: str
    kind: str
    billed: Mask
    meters: Ints  # (K,); or just -1, for a charge on a fleet of several meters
    quantity: Floats
    cost: Floats


class _Peaks(NamedTuple):
    """The intervals that set a charge in one period: (K, n) their first steps, or -1, and kW."""

    charge: str
    period: str
    meters: Ints
    step: Ints
    power: Floats


class Bill:
    """What K meters owe for their loads. `is_meter` (G,) says at which nodes import is netted.

    Attributes:
        cost: The sum of all lines.
        top_up: The part of it that only brings periods up to their minimum charge, with its VAT.
        minimum: The sum of those minima, without VAT.
        notes: Warnings.
    """

    def __init__(self, billing: Billing, loads: Loads, is_meter: Mask) -> None:
        self._billing, self._calendar, sheet = billing, billing.calendar, billing.sheet
        node, self._size = loads.nodes(), len(billing.meters.nodes)
        read = is_meter[node]
        self._step, self._kwh = loads.steps()[read], loads.energy[read]
        self._meter = np.searchsorted(billing.meters.nodes, node[read]) * (self._size > 1)
        self._lines: list[_Lines] = []
        self._peaks: list[_Peaks] = []
        self.notes: list[str] = []
        self.top_up = self.minimum = 0.0
        self._energy()
        if billing.demand_charge:
            self._fleet_peak(loads.fleet)
        for entry in sheet.demand:
            self._demand(entry)
        for entry in sheet.fixed:
            share = self._share_of_periods(entry)
            self._add("fixed", "month" if entry.period == "day" else entry.period, *share)
        for entry in sorted(sheet.minimum, key=lambda entry: entry.period == "year"):
            self._top_up(entry)
        if sheet.vat:
            self._vat(sheet.vat)
        self.cost = sum(self.totals().values()) + 0.0

    def _add(
        self, item: str, kind: str, quantity: Floats, cost: Floats, billed: Mask | None = None
    ) -> None:
        """A line for each meter and period, or with (P,) arrays the same for all meters."""
        quantity, cost = (np.broadcast_to(a, (self._size, a.shape[-1])) for a in (quantity, cost))
        billed = (quantity != 0).any(axis=0) if billed is None else billed
        self._lines.append(
            _Lines(item, kind, billed, np.arange(self._size), quantity, cost * billed)
        )

    def _summed(self, values: Floats, of_step: Ints, count: int | None = None) -> Floats:
        """(K, n) from a value for each reading, and each step's place among n, or -1."""
        count = int(of_step[-1]) + 1 if count is None else count
        place = self._meter * (count + 1) + of_step[self._step] + 1
        sums = np.bincount(place, values, self._size * (count + 1)).astype(float)
        return sums.reshape(self._size, -1)[:, 1:]

    def _energy(self) -> None:
        billing, step, month = self._billing, self._step, self._calendar.periods("month").of_step
        net = self._kwh
        if billing.commitment is not None:
            bought, paid = (own[step] for own in billing.commitment)
            net = net - bought
            for item, part, sign in (("energy", bought >= 0, 1), ("export", bought < 0, -1)):
                kwh, cost = (self._summed(own * part, month) for own in (sign * bought, paid))
                self._add(item, "month", kwh, cost)
        taken, given = np.maximum(net, 0), np.maximum(-net, 0)
        kwh, cost = self._summed(taken, month), self._summed(taken * billing.price[step], month)
        for entry in billing.sheet.energy:
            if not entry.price.is_flat:
                cost += self._tiers(entry, month)
        self._add("energy", "month", kwh, cost, np.ones(kwh.shape[1], bool))
        earned = self._summed(given * billing.export_price[step], month)
        self._add("export", "month", self._summed(given, month), -earned)

    def _tiers(self, entry: Entry, month: Ints) -> Floats:
        """(K, months) what the imports cost, in the tiers that their period has reached by then."""
        period = self._calendar.periods(entry.period).of_step
        opens = (np.diff(period, prepend=-1) > 0) | (np.diff(month, prepend=-1) > 0)
        part = np.where(self._calendar.begins_in(entry), np.cumsum(opens) - 1, -1)
        kwh = self._summed(np.maximum(self._kwh, 0), part, int(opens.sum()))
        cost, ends = np.zeros((self._size, month[-1] + 1)), self._billing.tier_ends(entry)
        reached = self._billing.before(entry, "prior_kwh").sum(axis=1)
        for j, step in enumerate(np.flatnonzero(opens)):
            if step and period[step] != period[step - 1]:
                reached = 0 * reached
            before, reached = reached, reached + kwh[:, j]
            paid = [_cost_in_tiers(entry, ends[period[step]], own) for own in (before, reached)]
            cost[:, month[step]] += paid[1] - paid[0]
        return cost

    def _fleet_peak(self, fleet: Floats) -> None:
        """The charge of ``demand_charge=``, which is on the whole fleet."""
        billing, grid = self._billing, self._calendar.grid
        power = fleet / (np.diff(np.maximum(grid.edges, grid.opens)) / HOUR)
        step, whole = power.argmax().reshape(1, 1), np.array([0 if self._size == 1 else -1])
        above = np.maximum(power[step] - billing.prior_peak, 0.0)
        cost = above * billing.demand_charge
        self._lines.append(_Lines("demand", "horizon", np.array([True]), whole, above, cost))
        self._peaks.append(_Peaks("demand_charge", "horizon", whole, step, power[step]))

    def _demand(self, entry: Entry) -> None:
        billing, (interval, first, hours) = self._billing, self._calendar.intervals(entry)
        periods, day = self._calendar.periods(entry.period), self._calendar.periods("day").of_step
        kwh = self._summed(self._kwh, interval, len(first))
        kwh[:, first == 0] += billing.before(entry, "used_kwh").sum(axis=1, keepdims=True)
        power, billed = (
            np.maximum(kwh / hours, 0),
            np.isin(np.arange(len(periods.labels)), periods.of_step[first]),
        )
        kw = np.zeros((self._size, len(billed)))
        for period in np.flatnonzero(billed):
            own = np.flatnonzero(periods.of_step[first] == period)
            days = [own]  # where only the highest day counts, days need not be told apart
            if entry.top_days > 1:
                days = np.split(own, np.flatnonzero(np.diff(day[first[own]])) + 1)
            highest = np.column_stack([at[power[:, at].argmax(axis=1)] for at in days])
            peaks, steps = np.take_along_axis(power, highest, 1), first[highest]
            if period == 0:
                earlier, today = (
                    billing.before(entry, key) for key in ("prior_kw", "prior_today_kw")
                )
                if today.size and day[first[0]] == 0:
                    steps[today[:, 0] > peaks[:, 0], 0] = -1
                    peaks[:, 0] = np.maximum(peaks[:, 0], today[:, 0])
                else:
                    earlier = np.hstack((earlier, today))
                peaks, steps = (
                    np.hstack((earlier, peaks)),
                    np.hstack((np.full(earlier.shape, -1), steps)),
                )
            top = np.argsort(-peaks, axis=1, kind="stable")[:, : entry.top_days]
            peaks, steps = (np.take_along_axis(a, top, 1) for a in (peaks, steps))
            kw[:, period] = np.maximum(peaks.mean(axis=1), entry.floor_kw)
            self._peaks.append(
                _Peaks(entry.name, periods.labels[period], np.arange(self._size), steps, peaks)
            )
        self._add("demand", entry.period, kw, self._cost_of_peaks(entry, kw), billed)

    def _cost_of_peaks(self, entry: Entry, kw: Floats) -> Floats:
        ends, values, stepped = entry.price
        if not stepped:
            return _cost_in_tiers(entry, np.array(ends), kw)
        if (kw * (1 + _REACHED) >= ends[-1]).any():
            self.notes.append(
                f"{self._billing.sheet.source}, {entry.name}: a peak of {figure(kw.max())} kW is "
                f"past the last step, which ends at {figure(ends[-1])} kW. It is billed as that "
                "step. Add the higher steps."
            )
        return np.array(values)[np.searchsorted(ends[:-1], kw * (1 + _REACHED), side="right")]

    def _share_of_periods(self, entry: Entry) -> tuple[Floats, Floats]:
        """By month, or by year: how many of its periods an entry covers, and what that costs."""
        grid, periods = self._calendar.grid, self._calendar.periods(entry.period)
        share = (
            self._calendar.share(entry) * grid.shares * grid.hours / periods.hours[periods.of_step]
        )
        billed_in = self._calendar.periods("month" if entry.period == "day" else entry.period)
        count = np.bincount(billed_in.of_step, share).astype(float).round(12)
        return count, count * entry.price.values[0]

    def _due(self, kind: str, lines: list[_Lines]) -> Floats:
        """(K, P) the cost of some lines, by the period of `kind` in which each one's begins."""
        of_step = self._calendar.periods(kind).of_step
        due = np.zeros((self._size, of_step[-1] + 1))
        for own in (own for own in lines if own.meters[0] >= 0):
            first = np.unique(self._calendar.periods(own.kind).of_step, return_index=True)[1]
            np.add.at(due.T, of_step[first], own.cost.T)
        return due

    def _top_up(self, entry: Entry) -> None:
        kind, (count, least) = (
            "year" if entry.period == "year" else "month",
            self._share_of_periods(entry),
        )
        missing = np.maximum(least - self._due(kind, self._lines), 0.0) * (count > 0)
        self._add("fixed", kind, count, missing, missing.sum(axis=0) > 0)
        self.top_up += float(missing.sum()) * (1 + self._billing.sheet.vat)
        if (count > 0).all():
            self.minimum = max(self.minimum, float(least.sum()) * self._size)

    def _vat(self, share: float) -> None:
        taxed = [own for own in self._lines if own.item != "export"]
        months = self._due("month", [own for own in taxed if own.kind in ("day", "month")])
        self._add("vat", "month", months, share * months)
        for kind in ("year", "horizon"):
            if lines := [own for own in taxed if own.kind == kind]:
                self._add("vat", kind, due := self._due(kind, lines), share * due)
        for own in (own for own in taxed if own.meters[0] < 0):
            self._lines.append(own._replace(item="vat", quantity=own.cost, cost=share * own.cost))

    def totals(self) -> dict[str, float]:
        """The cost of each item that has a line."""
        found = {
            item: [own.cost.sum() for own in self._lines if own.item == item and own.billed.any()]
            for item in ITEMS
        }
        return {item: float(sum(costs)) + 0.0 for item, costs in found.items() if costs}

    def _with_groups(self, table: pd.DataFrame, meter: Ints) -> pd.DataFrame:
        if (names := self._billing.meters.names) is None:
            return table
        return table.assign(group=pd.array(np.array([*names, None], object)[meter], TEXT))

    def table(self) -> pd.DataFrame:
        """``period, item, quantity, rate, cost``; and ``group``, if each gets its own bill."""
        parts = []
        for item, kind, billed, meters, quantity, cost in self._lines:
            at = np.nonzero(np.broadcast_to(billed, cost.shape))
            labels = self._calendar.periods(kind).labels[at[1]]
            items = np.full(len(labels), ITEMS.index(item))
            parts.append((meters[at[0]], labels, items, quantity[at], cost[at]))
        meter, period, code, quantity, cost = map(np.concatenate, zip(*parts, strict=True))
        rate = np.divide(cost, quantity, out=np.full(len(cost), np.nan), where=quantity != 0)
        columns = {"period": pd.array(period, TEXT), "item": pd.array(ITEMS, TEXT).take(code)}
        table = pd.DataFrame(
            columns | {"quantity": quantity + 0.0, "rate": rate + 0.0, "cost": cost + 0.0}
        )
        return (
            self._with_groups(table, meter)
            .take(np.lexsort((code, period, meter)))
            .reset_index(drop=True)
        )

    def peaks(self) -> pd.DataFrame | None:
        """``charge, period, time, power_kw``. A peak from before the horizon has no time."""
        if not self._peaks:
            return None
        grid, sizes = self._calendar.grid, [own.step.size for own in self._peaks]
        step = np.concatenate([own.step.ravel() for own in self._peaks])
        power = np.concatenate([own.power.ravel() for own in self._peaks])
        meter = [np.repeat(own.meters, own.step.shape[1]) for own in self._peaks]
        times = np.where(step < 0, NO_TIME, grid.start + step * grid.step)
        columns = {
            key: pd.array([own[k] for own in self._peaks], TEXT).repeat(sizes)
            for k, key in enumerate(("charge", "period"))
        }
        table = pd.DataFrame(columns | {"time": stamps(times, grid.zone), "power_kw": power + 0.0})
        return self._with_groups(table, np.concatenate(meter))


def _cost_in_tiers(entry: Entry, ends: Floats, quantity: Floats) -> Floats:
    """Each unit at the rate of the tier that it falls in."""
    within = np.diff(np.minimum(quantity[..., None], np.append(ends[:-1], np.inf)), prepend=0.0)
    return within @ np.array(entry.price.values)
