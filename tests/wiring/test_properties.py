"""Random sites with phases, curves and starts, against a MILP with one schedule per device."""

from itertools import pairwise, permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from scipy.integrate import solve_ivp

import flexsum as fx
from tests.planning.helpers import START, at, series
from tests.planning.reference import Model
from tests.reference import seeds

VOLTS = 250
SOME = settings(max_examples=max(settings().max_examples // 2, 1))


class Site(Model):
    """Keeps each device's own variables, which limits at every instant need."""

    def __init__(self, devices, steps, **options):
        self.slots = []  # of (row, step, hours, charge, discharge)
        super().__init__(devices, steps, **options)

    def _power(self, row, t, hours):
        up, down = super()._power(row, t, hours)
        self.slots.append((row, t, hours, up, down))
        return up, down

    def _device(self, stays):
        if (row := stays[0]).get("kind") not in ("pv", "load"):
            return super()._device(stays)
        for t, hours in self._slots(row):
            most, sun = row["max_kw"] * hours, row["kind"] == "pv"
            up, down = (
                self.variable(most * (not sun), most * (not sun)),
                self.variable(0, most * sun),
            )
            self.flows[row["group"], t] |= {up: 1.0, down: -1.0}
            self.slots.append((row, t, hours, up, down))

    def instants(self, group):
        """The slots that are drawing together, at each time at which that changes."""
        own = [slot for slot in self.slots if group in (None, slot[0]["group"])]
        times = {row[end] for row, *_ in own for end in ("arrival", "departure")}
        for time in times | {at(t) for t in range(self.steps)}:
            step = (time - START) // pd.Timedelta("1h")
            yield [s for s in own if s[1] == step and s[0]["arrival"] <= time < s[0]["departure"]]

    def bound(self, group, most, weight):
        """`weight` gives, for a device's phases, what a kW of charge and of discharge counts."""
        for slots in self.instants(group) if np.isfinite(most) else ():
            terms = {}
            for row, _, hours, up, down in slots:
                charge, discharge = weight(row["phases"])
                terms |= {up: charge / hours, down: discharge / hours}
            self.require(terms, high=most)

    def wye(self, group, imports, exports, imbalance):
        def amps(signs):
            def weight(phases):
                if phases == "1":
                    return 1e3 / VOLTS * max(*signs.values(), 0), -1e3 / VOLTS * min(
                        *signs.values(), 0
                    )
                lines = ["L1", "L2", "L3"] if phases in ("3", "dc") else [phases[:2], phases[2:]]
                lines = list(filter(None, lines))
                share = sum(signs.get(line, 0) for line in lines) / len(lines) * 1e3 / VOLTS
                return share, -share

            return weight

        for line in ("L1", "L2", "L3"):
            self.bound(group, imports, amps({line: 1}))
            self.bound(group, exports, amps({line: -1}))
        for high, low in permutations(("L1", "L2", "L3"), 2):
            self.bound(group, imbalance, amps({high: 1, low: -1}))

    def delta(self, group, most):
        """Tangents to each line's circle, one for each degree, which is exact to 4e-5."""
        voltage = {f"L{k + 1}": np.exp(-2j * np.pi * k / 3) for k in range(3)}
        for line, own in voltage.items():
            for turn in own * np.exp(1j * np.radians(np.arange(-30, 31))):

                def weight(phases, line=line, own=own, turn=turn):
                    if phases == "3":
                        current = own / 3**0.5
                    else:
                        other = phases.replace(line, "")
                        current = (own - voltage[other]) / 3**0.5 if line in phases else 0
                    return (current / turn).real * 1e3 / VOLTS, 0.0

                self.bound(group, most, weight)

    def starts(self):
        cost, before = {}, {}
        for row, _, hours, up, _ in self.slots:
            if row.get("start_cost"):
                on, start = self.variable(0, 1, True), self.variable()
                self.require({up: 1, on: -row["max_kw"] * hours}, high=0)
                self.require({up: 1, on: -row["min_kw"] * hours}, low=0)
                self.require({on: 1, start: -1} | before.get(row["id"], {}), high=0)
                cost[start], before[row["id"]] = row["start_cost"], {on: -1}
        return cost


def random_site(rng, steps, phases, kinds=("ev",) * 4 + ("battery", "pv", "load")):
    rows = []
    for number in range(rng.integers(1, 7)):
        first, last = np.sort(rng.choice(4 * steps + 1, 2, replace=False)) / 4
        if rng.random() < 0.4:
            first, last = np.floor(first), np.ceil(last)
        row = {"id": f"d{number}", "group": rng.choice(["a", "b"]), "kind": rng.choice(kinds)}
        row |= {"arrival": at(first), "departure": at(last), "phases": rng.choice(phases)}
        row["max_kw"] = rng.integers(1, 9) / (8 if row["kind"] == "load" else 1)
        if row["kind"] == "ev":
            row["energy_kwh"] = rng.integers(4 * (last - first) + 1)
        elif row["kind"] == "battery":
            row |= {"capacity_kwh": 8, "initial_kwh": 4, "charge_efficiency": rng.choice([1, 0.9])}
        rows.append(row)
    return pd.DataFrame(rows)


def limits_for(rng, fleet, **choices):
    groups = [None, *fleet["group"].unique()]
    return pd.DataFrame(
        {"group": groups} | {k: rng.choice(v, len(groups)) for k, v in choices.items()}
    )


def planned(fleet, prices, **options):
    span = {"start": START, "step": "1h", "voltage": VOLTS}
    try:
        return fx.schedule(fleet, series(prices), **span, **options)
    except fx.Infeasible:
        return None


def assert_best(plan, model, prices, tolerance=1e-5, more=None):
    least = model.minimum(dict.fromkeys(model.short, 1))
    assert (plan is None) == (least is None)
    if plan is not None:
        summary = plan.summary
        assert summary["shortfall_kwh"] == pytest.approx(least, abs=20 * tolerance)
        model.share_out(plan.devices)
        best = model.minimum(model.bill(prices) | (more or {}))
        slack = 10 * tolerance * max(abs(best), 1)
        assert summary["cost"] >= best - slack
        assert summary["cost"] - summary["gap"] * max(abs(summary["cost"]), 0.05) <= best + slack
        assert summary["cost"] <= best + slack or summary["status"] == "feasible"
        assert summary["cost"] <= best + 0.01 * max(abs(best), 1)


@given(seeds)
def test_amps_imbalance_and_hard_limits_in_a_wye(seed):
    rng = np.random.default_rng(seed)
    steps, none = int(rng.choice([1, 3, 6])), [np.inf] * 2
    fleet = random_site(rng, steps, ["3", "dc", "L1", "L2", "L3", "L1L2", "L3L1", "1"])
    amps = {"import_a": [np.inf, 8, 16], "export_a": [*none, 0, 6], "imbalance_a": [*none, 8]}
    limits, hard = limits_for(rng, fleet, import_kw=[*none, 5], **amps), rng.random() < 0.6
    prices = rng.integers(1, 5, steps) / 10
    for method in ("auto", "interior-point"):
        plan = planned(fleet, prices, limits=limits, hard_limits=hard, method=method)
        model = Site(fleet, steps, integer=True)
        for line in limits.astype(object).where(limits.notna(), None).itertuples():
            model.wye(line.group, line.import_a, line.export_a, line.imbalance_a)
            model.limit(line.import_kw, groups=line.group and [line.group])
            model.bound(line.group, line.import_kw if hard else np.inf, lambda _: (1, -1))
        assert_best(plan, model, prices)


@SOME
@given(seeds)
def test_lines_of_a_delta(seed):
    rng = np.random.default_rng(seed)
    fleet = random_site(rng, 3, ["3", "L1L2", "L2L3", "L3L1"], ["ev", "ev", "ev", "load"])
    limits, prices = limits_for(rng, fleet, import_a=[np.inf, 10, 20]), rng.integers(1, 5, 3) / 10
    for method in ("auto", "interior-point"):
        plan, model = (
            planned(fleet, prices, limits=limits, wiring="delta", method=method),
            Site(fleet, 3),
        )
        for group, most in zip([None, *limits["group"][1:]], limits["import_a"], strict=True):
            model.delta(group, most)
        assert_best(plan, model, prices, 1e-4)


def most_in_an_hour(points, row, levels):
    """The kWh at the meter, by integrating the curve numerically."""
    percent, kw = zip(*points, strict=True)

    def rate(_, level):
        power = np.interp(100 * level / row["capacity_kwh"], percent, kw)
        return row["charge_efficiency"] * np.minimum(power, row["max_kw"])

    end = solve_ivp(rate, (0, 1), levels, rtol=1e-9, atol=1e-9, max_step=0.01).y[:, -1]
    return (end - levels) / row["charge_efficiency"]


CONCAVE = [
    [(80, 20), (100, 4)],
    [(50, 30), (80, 15), (100, 0)],
    [(0, 8), (30, 20), (70, 20), (100, 5)],
]
OTHERS = [[(60, 20), (60.001, 6)], [(40, 20), (70, 5)], [(20, 6), (50, 18), (60, 8), (90, 6)]]


@SOME
@given(seeds)
def test_charging_curves(seed):
    """The reference follows each curve's integral through many straight pieces."""
    rng, rows, curves = np.random.default_rng(seed), [], []
    concave, steps = rng.random() < 0.6, 4
    for number in range(rng.integers(1, 3)):
        curves.append(points := (CONCAVE if concave else OTHERS)[rng.integers(3)])
        row = {"id": f"d{number}", "group": "a", "max_kw": rng.choice([15, 22]), "capacity_kwh": 40}
        row |= {"initial_kwh": rng.integers(20), "target_kwh": rng.integers(25, 40)}
        row |= {
            "curve": " ".join(f"{x}:{kw}" for x, kw in points),
            "arrival": at(0),
            "departure": at(steps),
        }
        rows.append(row | {"charge_efficiency": rng.choice([1, 0.9])})
    fleet, prices, limit = (
        pd.DataFrame(rows),
        rng.permutation(steps) / 10 + 0.1,
        rng.choice([np.inf, 18, 12]),
    )
    model = Site(fleet, steps)
    model.limit(limit)
    plans = [planned(fleet, prices, limit=limit, method=m) for m in ("auto", "interior-point")]
    for row, points in zip(rows, curves, strict=True):
        levels = np.linspace(row["initial_kwh"], 40, 121 if concave else 41)
        room = (40 - levels) / row["charge_efficiency"]  # beyond it the integral is not concave
        most, earlier = np.minimum(most_in_an_hour(points, row, levels), room), {}
        for _, _, _, up, _ in (slot for slot in model.slots if slot[0]["id"] == row["id"]):
            parts = [model.variable(0, 1) for _ in levels[1:]]
            for this, following in pairwise(parts) if not concave else ():
                full = model.variable(0, 1, True)
                model.require({following: 1, full: -1}, high=0)
                model.require({this: 1, full: -1}, low=0)
            model.require(dict(zip(parts, np.diff(levels), strict=True)) | earlier, 0, 0)
            model.require({up: 1} | dict(zip(parts, -np.diff(most), strict=True)), high=most[0])
            earlier[up] = -row["charge_efficiency"]
        for plan in plans:
            drawn = plan.schedules.query(f"id == '{row['id']}'")["power_kw"].to_numpy()
            before = row["initial_kwh"] + row["charge_efficiency"] * (drawn.cumsum() - drawn)
            assert (drawn <= most_in_an_hour(points, row, before) + 1e-4).all()
    least = model.minimum(dict.fromkeys(model.short, 1))
    for plan in plans:
        summary = plan.summary
        assert summary["shortfall_kwh"] <= least + (0.02 if concave else 1)
        assert not concave or summary["gap"] < 1e-4
        if not summary["shortfall_kwh"] and not least:
            best = model.minimum(model.bill(prices) | dict.fromkeys(model.short, 100))
            assert summary["cost"] * (1 - summary["gap"]) <= best * 1.005
            assert summary["cost"] <= best * (1.001 if concave else 1.05)


@SOME
@given(seeds)
def test_the_cost_of_starts(seed):
    rng = np.random.default_rng(seed)
    fleet = random_site(rng, 6, ["3"], ["ev"]).assign(
        max_kw=6, min_kw=1, start_cost=rng.choice([0.02, 0.5])
    )
    fleet["energy_kwh"] += 1
    prices, limit = rng.integers(1, 5, 6) / 10, rng.choice([np.inf, 8])
    model = Site(fleet, 6, integer=True)
    model.limit(limit)
    assert_best(planned(fleet, prices, limit=limit), model, prices, more=model.starts())


@SOME
@given(seeds)
def test_a_replay_an_offer_and_a_split_keep_every_limit(seed):
    """Each plan has passed the audit, or there would be none."""
    rng = np.random.default_rng(seed)
    wiring = rng.choice(["wye", "delta"])
    fleet = random_site(rng, 4, ["3", "L1L2", "L2L3", "1"], ["ev"])
    tapers = rng.random(len(fleet)) < 0.5
    fleet = fleet.assign(capacity_kwh=20, initial_kwh=4, curve=np.where(tapers, "30:8 100:1", None))
    fleet = fleet.assign(
        ready_kwh=4 + fleet["energy_kwh"] / 2, ready_by=fleet["departure"] - pd.Timedelta("10min")
    )
    options = {"step": "1h", "limit_amps": 16, "limit": 9, "hard_limits": True, "wiring": wiring}
    prices = series(rng.integers(1, 5, 4) / 10)
    result = fx.replay(fleet, prices, **options)
    best = result.foresight
    assert result.summary["shortfall_kwh"] >= best.summary["shortfall_kwh"] - 1e-3
    window = best.profile["time"].iloc[0], best.profile["time"].iloc[0] + pd.Timedelta("1h")
    offer = fx.offer(fleet, prices, window=window, ladder=1, **options)
    assert offer.cap_kw <= best.profile["power_kw"].iloc[0] + 1e-6
    if best.problems.empty:
        split = fx.split(fleet, best.profile, **options)
        assert split.profile["power_kw"].tolist() == pytest.approx(
            best.profile["power_kw"].tolist(), abs=1e-4
        )
