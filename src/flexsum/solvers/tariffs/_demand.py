"""A demand charge: a price on the highest mean power of a metering interval, in each period."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from flexsum.common.arrays import Floats, Ints, distinct
from flexsum.sets import ROOT
from flexsum.solvers.tariffs._charge import Charge
from flexsum.solvers.tariffs._epigraph import EpigraphBuilder
from flexsum.solvers.tariffs._rates import Rates


class OnePeak(NamedTuple):
    """A cost of ``base + per_kw * max(peak - paid_kw, 0)``, on the fleet's peak in some steps.

    The peak is the greatest ``(profile + used) / hours`` in `steps`. Both arrays are (T,).
    """

    steps: Ints
    hours: Floats
    used: Floats
    base: float
    per_kw: float
    paid_kw: float

    def peak_kw(self, profile: Floats) -> float:
        return float(((profile + self.used) / self.hours)[self.steps].max(initial=self.paid_kw))

    def cost(self, peak_kw: float) -> float:
        return self.base + self.per_kw * max(peak_kw - self.paid_kw, 0.0)


@dataclass(frozen=True, eq=False)
class DemandCharge(Charge):
    """Its quantity is the mean of a period's highest daily peaks, in kW, over I intervals.

    An interval with no step in the horizon stands for the past: all its energy is in `used`,
    which is (K, I).

    Attributes:
        interval: (T,) the interval of each step, or -1 if the step is not charged.
        hours: (I,) over which each interval's mean is taken.
        day: (I,) ascending numbers.
        period: (I,) ascending from 0, with none left out.
        top_days: (P,) how many daily peaks each period's mean is taken of.
        floor_kw: The least that is billed.
    """

    interval: Ints
    hours: Floats
    day: Ints
    period: Ints
    top_days: Ints
    floor_kw: float = 0.0

    @classmethod
    def above(cls, prior_kw: float, per_kw: float, hours: Floats) -> DemandCharge:
        """For each kW by which the fleet passes `prior_kw` in any step. `hours` is (T,)."""
        rates, first = Rates.of_tiers([0, prior_kw], [0, per_kw], 1), np.zeros(len(hours), np.int64)
        intervals = np.arange(len(hours)), hours, first, first
        return cls(np.array([ROOT]), rates, np.zeros((1, len(hours))), *intervals, np.array([1]))

    def _drawn(self, loads: Floats) -> Floats:
        """(K, I) `used`, plus the loads of the first steps."""
        drawn, steps = self.used.copy(), np.flatnonzero(self.interval[: loads.shape[1]] >= 0)
        if len(steps):
            first = np.flatnonzero(np.diff(self.interval[steps], prepend=-1))
            drawn[:, self.interval[steps[first]]] += np.add.reduceat(loads[:, steps], first, axis=1)
        return drawn

    def _top_sums(self, power: Floats) -> list[Floats]:
        """For each period, (K, n): the sum of its 1, 2, ... `top_days` highest daily peaks."""
        first = np.flatnonzero(np.diff(self.day, prepend=self.day[0] - 1))
        peaks = np.maximum(np.maximum.reduceat(power, first, axis=1), 0.0)
        periods = np.split(peaks, np.flatnonzero(np.diff(self.period[first])) + 1, axis=1)
        return [
            np.cumsum(np.sort(np.hstack((own, np.zeros((len(own), top)))))[:, : -top - 1 : -1], 1)
            for own, top in zip(periods, self.top_days, strict=True)
        ]

    def _billed_kw(self, power: Floats) -> Floats:
        sums = np.column_stack([own[:, -1] for own in self._top_sums(power)])
        return np.maximum(sums / self.top_days, self.floor_kw)

    def quantities(self, loads: Floats) -> Floats:
        return self._billed_kw(self._drawn(loads) / self.hours)

    def _past(self) -> tuple[Ints, Ints, Floats]:
        """The charged steps and their intervals; and (K, I) the kW of all other intervals."""
        steps = np.flatnonzero(self.interval >= 0)
        live, power = distinct(self.interval[steps]), self.used / self.hours
        power[:, live] = 0.0
        return steps, live, power

    def add_to(self, builder: EpigraphBuilder) -> None:
        (steps, live, past), node = self._past(), self.nodes[:, None]
        unit = self.hours[live].max()  # peaks count as the energy of a whole interval
        billed = self._billed(builder, self._billed_kw(past), unit * self.top_days)
        if self.top_days.max() == 1:
            head = billed[:, self.period[live]]
        else:
            head = self._daily_peaks(builder, billed, live, past * unit)
        scale = unit / self.hours[live]
        rows = builder.rows(node, head, -self.used[:, live] * scale)
        own = np.searchsorted(live, self.interval[steps])
        builder.add_loads(rows[:, own], steps, scale[own])

    def _daily_peaks(
        self, builder: EpigraphBuilder, billed: Ints, live: Ints, past: Floats
    ) -> Ints:
        """The variable of each `live` interval's day, tied to the sum that is `billed`.

        The sum of the j highest peaks up to a day is the greater of that sum up to the day before,
        and the sum of the j - 1 highest plus this day's peak. Unlike the usual form, which has one
        threshold for all days, this couples each day only to the next.
        """
        node, heads = self.nodes[:, None], np.empty((len(self.nodes), len(live)), np.int64)
        open_days = np.isin(self.day, self.day[live])
        for period, known in enumerate(self._top_sums(np.where(open_days, 0.0, past))):
            sums = builder.variables(known)
            for day in np.unique(self.day[live[self.period[live] == period]]):
                peak = builder.variables(past[:, self.day == day].max(axis=1, keepdims=True))
                heads[:, self.day[live] == day] = peak
                before, sums = sums, builder.variables(np.zeros(sums.shape))
                builder.add_variables(builder.rows(node, sums), before)
                with_today = builder.rows(node, sums)
                builder.add_variables(with_today, peak)
                builder.add_variables(with_today[:, 1:], before[:, :-1])
            builder.add_variables(builder.rows(self.nodes, billed[:, period]), sums[:, -1])
        return heads

    def one_peak(self, horizon: int) -> OnePeak | None:
        """The same charge, if it is one price on one peak of single steps at one node."""
        (steps, live, past), (_, starts, rises, cap) = self._past(), self.convex_cost
        simple = len(self.nodes) == self.top_days.sum() == rises.size == 1
        if not simple or len(steps) > len(live) or cap.item() < np.inf:
            return None
        hours, used = np.full(horizon, self.hours[live].max()), np.zeros(horizon)
        hours[steps], used[steps] = self.hours[live], self.used[0, live]
        paid = np.maximum(self._billed_kw(past), starts.item())
        return OnePeak(
            steps, hours, used, self.convex_cost.cost(paid).item(), rises.item(), paid.item()
        )

    def remaining(self, past: Floats, steps: int) -> DemandCharge | None:
        ahead = self.interval[past.shape[1] :][:steps]
        if not len(touched := self.period[ahead[ahead >= 0]]):
            return None
        # The intervals before the first that is still open shrink to one for each day.
        periods, live = slice(touched[0], touched[-1] + 1), ahead[ahead >= 0]
        first, drawn = np.searchsorted(self.period, periods.start), self._drawn(past)
        days = first + np.flatnonzero(np.diff(self.day[first : live[0]], prepend=self.day[0] - 1))
        peaks = np.maximum.reduceat((drawn / self.hours)[:, : live[0]], days, axis=1)
        open_ = np.arange(live[0], live[-1] + 1)
        kept = np.append(days, open_)
        return replace(
            self,
            rates=self.rates.take(periods),
            used=np.hstack((peaks, drawn[:, open_])),
            interval=np.where(ahead >= 0, ahead - live[0] + len(days), -1),
            hours=np.append(np.ones(len(days)), self.hours[open_]),
            day=self.day[kept],
            period=self.period[kept] - periods.start,
            top_days=self.top_days[periods],
        )
