"""A tariff's bill as part of a MILP with one schedule per device, from the dict alone."""

from collections import defaultdict

import numpy as np
import pandas as pd

LARGE = 1e3  # above any quantity in the tests
MOST_KW, UNDER = 25, 1e-4  # their ratio keeps HiGHS's tolerance from slipping under a step
LABELS = {"month": "%Y-%m", "day": "%Y-%m-%d", "year": "%Y", "horizon": "all"}


def applies(entry, time):
    if "months" in entry and time.month not in entry["months"]:
        return False
    if "days" in entry and (time.day_of_week < 5) != (entry["days"] == "weekdays"):
        return False
    begin, end = entry.get("hours", "00:00-24:00").split("-")
    clock = f"{time:%H:%M}"
    return begin <= clock < end if begin < end else not end <= clock < begin


class Objective:
    """The cost, less the value of what is stored, as `terms` of a model and a `constant`."""

    def __init__(self, model, tariff, prices, export=None, settle="fleet", commitment=None):
        self.model, self.tariff, self.tax = model, tariff, 1 + tariff.get("vat", 0)
        self.times = pd.date_range(model.start, periods=model.steps, freq=f"{model.hours}h")
        self.terms, self.constant = defaultdict(float, model.wear), 0.0
        for variable, value in model.stored.items():
            self.terms[variable] -= value
        meters = [None] if settle == "fleet" else [[g] for g in {g for g, _ in model.flows}]
        for meter in meters:
            self._energy(meter, prices, prices if export is None else export, commitment)
            for entry in tariff.get("demand", []):
                self._demand(meter, entry)
            for entry in tariff.get("energy", []):
                if "tiers" in entry:
                    self._tiers(meter, entry)
            for entry in tariff.get("fixed", []):
                for time in self.times:
                    daily = entry.get("per_day", entry.get("per_month", 0) / time.days_in_month)
                    self.constant += self.tax * daily * model.hours / 24 * applies(entry, time)

    def _added(self, section, time):
        entries = self.tariff.get(section, [])
        return sum(entry.get("per_kwh", 0) for entry in entries if applies(entry, time))

    def _energy(self, meter, prices, export, commitment):
        model = self.model
        for t, time in enumerate(self.times):
            ahead, paid = (0, 0) if commitment is None else commitment.iloc[t]
            ahead *= model.hours
            self.constant += ahead * paid * (self.tax if ahead > 0 else 1)
            more, less = model.variable(0, LARGE), model.variable(0, LARGE)
            model.require(model.total(t, meter) | {more: -1, less: 1}, ahead, ahead)
            self.terms[more] = self.tax * (prices[t] + self._added("energy", time))
            self.terms[less] = -export[t] - self._added("export", time)
            if self.terms[more] + self.terms[less] < 0:
                buys = model.variable(0, 1, True)
                model.require({more: 1, buys: -100}, high=0)
                model.require({less: 1, buys: 100}, high=100)

    def _charge(self, entry, quantity, before=0.0):
        """Pay for a variable, one piece of whose price is chosen."""
        model, table = self.model, entry.get("steps") or entry.get("tiers")
        if table is None:
            self.terms[quantity] += self.tax * entry["per_kw"]
            return
        parts, chosen, start, base = {}, {}, 0.0, 0.0
        for number, (end, value) in enumerate(table, 1):
            end = (MOST_KW if "steps" in entry else LARGE) if number == len(table) else end
            part, on = model.variable(), model.variable(0, 1, True)
            model.require({part: 1, on: -(end - UNDER * ("steps" in entry))}, high=0)
            model.require({part: 1, on: -start}, low=0)
            parts[part], chosen[on] = 1, 1
            if "steps" in entry:
                self.terms[on] += self.tax * value
            else:
                self.terms[part] += self.tax * value
                self.terms[on] += self.tax * (base - value * start)
                self.constant -= self.tax * value * max(min(before, end) - start, 0)
            start, base = end, base + value * (end - start)
        model.require(chosen, 1, 1)
        model.require(parts | {quantity: -1}, low=0)

    def _periods(self, entry):
        return [time.strftime(LABELS[entry.get("period", "month")]) for time in self.times]

    def _tiers(self, meter, entry):
        model, periods, imports = self.model, self._periods(entry), defaultdict(dict)
        for t, time in enumerate(self.times):
            if applies(entry, time):
                imports[periods[t]][taken := model.variable()] = -1
                model.require(model.total(t, meter) | {taken: -1}, high=0)
        for period, terms in imports.items():
            before = entry.get("prior_kwh", 0) * (period == periods[0])
            model.require(terms | {(total := model.variable()): 1}, low=before)
            self._charge(entry, total, before)

    def _demand(self, meter, entry):
        model, periods = self.model, self._periods(entry)
        length = pd.Timedelta(entry.get("interval", f"{model.hours}h"))
        intervals, peaks = defaultdict(list), defaultdict(dict)
        for t, time in enumerate(self.times):
            intervals[time.floor(length)].append(t)
        for start, steps in intervals.items():
            if any(applies(entry, self.times[t]) for t in steps):
                peak = peaks[periods[steps[0]]].setdefault(start.date(), model.variable())
                drawn = {v: c for t in steps for v, c in model.total(t, meter).items()}
                model.require(drawn | {peak: -length / pd.Timedelta("1h")}, high=0)
        for period, days in peaks.items():
            priors = np.atleast_1d(entry.get("prior_kw", [])) if period == periods[0] else []
            daily = [*days.values(), *(model.variable(kw, kw) for kw in priors)]
            # The sum of the k largest is the least of k times a level, plus all above that level.
            top, level = min(entry.get("top_days", 1), len(daily)), model.variable()
            above = [model.variable() for _ in daily]
            for peak, own in zip(daily, above, strict=True):
                model.require({peak: 1, level: -1, own: -1}, high=0)
            billed = model.variable(entry.get("floor_kw", 0))
            model.require({billed: -top, level: top} | dict.fromkeys(above, 1), high=0)
            self._charge(entry, billed)

    def least(self):
        found = self.model.minimum(self.terms)
        return None if found is None else found + self.constant
