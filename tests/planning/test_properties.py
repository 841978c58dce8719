"""Random tables, held against a model with one schedule per device."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pytest import approx

import flexsum as fx
from tests.planning.helpers import START, at, battery, ev, room, series, stored, table
from tests.planning.reference import Model

seeds = st.integers(0, 2**32 - 1)
LOSSLESS = ("energy", "energy", "stored", "battery", "pv", "load", "trips")
ALL = (*LOSSLESS, "room", "tank")
SITES = {"north": ["north"], "south": ["south"], "feeder": ["north", "south", "feeder"]}


class World:
    """A small fleet on a few steps, with ties, zeros and times off the grid."""

    def __init__(self, seed, kinds, *, lossy=False, minimum=False, negative=False):
        self.rng = rng = np.random.default_rng(seed)
        self.steps, self.hours = int(rng.integers(1, 7)), float(rng.choice([0.25, 1]))
        self.lossy, self.minimum = lossy, minimum
        rows = [row for i in range(rng.integers(1, 6)) for row in self.device(rng.choice(kinds), i)]
        self.devices = table(*rows, {"kind": "load", "max_kw": 0, "group": "free"})
        self.prices = rng.integers(-3 if negative else 1, 6, self.steps) / 10
        columns = {name: rng.integers(0, 4, self.steps) for name in ("sun", "use", "weather")}
        self.profiles = pd.DataFrame({name: self.series(v) for name, v in columns.items()})
        self.limit = float(rng.choice([np.inf, 3, 6, 12]))
        self.export_limit = float(rng.choice([np.inf, np.inf, 4]))
        used = set(self.devices["group"])
        self.sites = {name: rng.choice([np.inf, 3, 8]) for name in SITES if used & set(SITES[name])}

    def series(self, values):
        return series(values, pd.Timedelta(hours=self.hours))

    def times(self, count):
        quarters = np.sort(self.rng.choice(4 * self.steps + 1, count, replace=False))
        return quarters * self.hours / 4

    def device(self, kind, number):
        pick = self.rng.choice
        common = {"group": pick([*SITES, "free"]), "priority": pick([0, 0, 1])}
        stay = dict(zip(("arrival", "departure"), self.times(2), strict=True))
        losses = {"charge_efficiency": pick([1, 0.9]), "discharge_efficiency": pick([1, 0.8])}
        losses |= {"loss_per_hour": pick([0, 0, 0.1]), "wear_per_kwh": pick([0, 0.05])}
        losses = losses if self.lossy else {}
        least = {"min_kw": pick([0, 1.5])} if self.minimum else {}
        car = stored(pick([2, 7]), 20, pick([2, 10]), pick([0, 8, 14]), min_kwh=pick([0, 2]))
        car |= {"discharge_kw": pick([0, 3])} | losses
        if car.get("loss_per_hour"):
            car["min_kwh"] = 0
        if kind == "trips":
            a, b, c, d = self.times(4)
            van = car | {"vehicle": f"van {number}", "loss_per_hour": 0} | common
            second = {
                "arrival": c,
                "departure": d,
                "trip_kwh": pick([0, 3, 9]),
                "initial_kwh": None,
            }
            second["group"] = pick([common["group"], pick(list(SITES))])
            return [van | {"arrival": a, "departure": b, "target_kwh": None}, van | second]
        tank = {"kind": "thermal", "max_kw": 2, "cop": 3, "capacity_kwh": 6, "initial_kwh": 3}
        row = {
            "energy": ev(pick([2, 7]), pick([0, 1, 2.5, 9]) * self.hours) | stay | least,
            "stored": car | stay | least,
            "battery": battery(pick([2, 5]), 6, pick([0, 3, 6]), **losses),
            "pv": {"kind": "pv", "profile": "sun"} | stay,
            "load": {"kind": "load", "profile": "use"},
            "room": room(profile="weather", draw_kw=pick([0, -0.5])) | stay,
            "tank": tank | {"profile": "use", "loss_per_hour": pick([0, 0.2])},
        }[kind]
        return [row | common]

    @property
    def options(self):
        lines = [
            {"group": name, "parent": None if name == "feeder" else "feeder", "import_kw": kw}
            for name, kw in self.sites.items()
        ]
        return {
            "start": START,
            "end": at(self.steps * self.hours),
            "step": pd.Timedelta(hours=self.hours),
            "profiles": self.profiles,
            "limit": self.limit,
            "export_limit": self.export_limit,
            "limits": pd.DataFrame(lines) if lines else None,
        }

    def model(self, **options):
        """The model, with the least shortfall imposed, and that shortfall."""
        model = Model(self.devices, self.steps, self.hours, profiles=self.profiles, **options)
        assume(model.minimum({}) is not None)
        model.limit(self.limit, self.export_limit)
        for name, kw in self.sites.items():
            model.limit(kw, groups=SITES[name])
        return model, model.least_shortfall()

    def share_out(self, model, plan, metered=False):
        """Outside a g-polymatroid, who goes short changes the cost, and fairness comes first."""
        if metered or self.lossy or "vehicle" in self.devices:
            model.share_out(plan.devices)

    def schedule(self, **options):
        return fx.schedule(self.devices, self.series(self.prices), **self.options | options)


def agree(world, **tariff):
    model, shortfall = world.model()
    options = {key: value for key, value in tariff.items() if key != "export"}
    if "export" in tariff:
        options["export_prices"] = world.series(tariff["export"])
    if shortfall is None:
        with pytest.raises(fx.Infeasible, match="limit"):
            world.schedule(**options)
        return
    plan = world.schedule(**options)
    summary = plan.summary
    assert summary["shortfall_kwh"] == approx(shortfall, abs=1e-5)
    world.share_out(model, plan, metered=bool(tariff))
    assert summary["cost"] == approx(model.minimum(model.bill(world.prices, **tariff)), abs=1e-4)
    assert summary["status"] == ("short" if shortfall > 1e-6 else "optimal")


@given(seeds)
def test_lossless_fleets_under_a_tree_of_limits(seed):
    agree(World(seed, LOSSLESS, negative=True))


@given(seeds)
def test_lossy_and_thermal_fleets(seed):
    world = World(seed, ALL, lossy=True)
    world.export_limit = np.inf
    agree(world)


@given(seeds, st.sampled_from(["fleet", "group"]), st.sampled_from([0, 0.3]), st.booleans())
def test_tariffs(seed, settle, charge, lossy):
    world = World(seed, ALL if lossy else LOSSLESS, lossy=lossy)
    world.export_limit = np.inf
    export = world.prices * world.rng.choice([0.2, 0.5, 1] + [-0.5] * (not lossy), world.steps)
    agree(world, export=export, settle=settle, demand_charge=charge, prior_peak=2)


@given(seeds)
def test_lowest_peak_then_lowest_cost(seed):
    world = World(seed, LOSSLESS)
    model, shortfall = world.model()
    assume(shortfall is not None)
    plan = world.schedule(objective="peak")
    summary = plan.summary
    world.share_out(model, plan)
    assert summary["peak_kw"] == approx(model.minimum({model.level(): 1}, keep=True), abs=1e-5)
    assert summary["cost"] == approx(model.minimum(model.bill(world.prices)), abs=1e-4)


@given(seeds)
def test_negative_prices_and_minimum_current_give_the_optimum_of_a_milp(seed):
    world = World(seed, ("energy", "stored", "battery"), lossy=True, minimum=True, negative=True)
    world.limit, world.sites = 12, {}
    model, shortfall = world.model(integer=True)
    assume(shortfall is not None)
    plan = world.schedule()
    summary = plan.summary
    assert summary["shortfall_kwh"] == approx(shortfall, abs=1e-4)
    world.share_out(model, plan)
    least = model.minimum(model.bill(world.prices))
    assert summary["cost"] == approx(least, abs=1e-4) and summary["gap"] <= 1e-3


@given(seeds)
def test_the_limit_that_is_named_would_serve_all(seed):
    world = World(seed, ("energy", "stored"))
    world.limit, world.export_limit = 3, np.inf
    short = world.schedule().summary
    assume(short["explanations"])
    unlimited = world.schedule(limit=None, limits=None).summary["shortfall_kwh"]
    blamed = sum(found["shortfall_kwh"] for found in short["explanations"])
    assert blamed == approx(short["shortfall_kwh"] - unlimited)
    world.sites = {}
    for found in world.schedule().summary["explanations"]:
        assert world.schedule(limit=found["needed_kw"]).summary["shortfall_kwh"] == approx(
            unlimited
        )
        assert world.schedule(limit=found["needed_kw"] - 0.01).summary["shortfall_kwh"] > unlimited


@given(seeds, st.booleans())
def test_a_plan_splits_again(seed, lossy):
    world = World(seed, ALL if lossy else LOSSLESS, lossy=lossy)
    world.limit, world.sites, world.export_limit = np.inf, {}, np.inf
    profile = world.schedule().profile
    again = fx.split(world.devices, profile, **world.options).profile
    assert again["power_kw"].tolist() == approx(profile["power_kw"].tolist(), abs=1e-4)


@given(seeds)
def test_offers(seed):
    world = World(seed, LOSSLESS)
    world.limit, world.sites = np.inf, {}
    first, last = np.sort(world.rng.choice(world.steps + 1, 2, replace=False))
    model, shortfall = world.model()
    assume(shortfall is not None)
    window, steps = (at(first * world.hours), at(last * world.hours)), range(first, last)
    prices = world.series(world.prices)
    offer = fx.offer(world.devices, prices, window=window, ladder=2, **world.options)
    base = offer.profile["baseline_kw"].to_numpy()
    down, up, cap = model.level(steps, base), model.level(steps, base, -1), model.level(steps)
    largest = [max(-model.minimum({level: 1}), 0) for level in (down, up)]
    assert [offer.down_kw, offer.up_kw] == approx(largest, abs=1e-5)
    assert offer.cap_kw == approx(model.minimum({cap: 1}), abs=1e-5)
    bill = model.bill(world.prices)
    for line in offer.ladder.itertuples():
        level = {"down": down, "up": up, "cap": cap}[line.direction]
        model.require({level: 1}, high=(line.kw if level == cap else -line.kw) + 1e-7)
        assert line.cost == approx(model.minimum(bill), abs=1e-4)
        model.rows.pop()


@given(seeds, st.booleans(), st.sampled_from([0, 0.5]))
def test_a_replay_never_beats_foresight(seed, lossy, reserve):
    world = World(seed, ("energy", "stored", "pv", "trips"), lossy=lossy)
    world.devices["priority"] = 0
    result = fx.replay(world.devices, world.series(world.prices), reserve=reserve, **world.options)
    summary = result.summary
    extra = summary["shortfall_kwh"] - summary["foresight_shortfall_kwh"]
    assert extra > -1e-5
    assert extra > 1e-5 or summary["cost"] >= summary["foresight_cost"] - 1e-4


@given(seeds)
def test_a_replay_without_limits_equals_foresight(seed):
    world = World(seed, ALL, lossy=True)
    world.limit, world.sites, world.export_limit = np.inf, {}, np.inf
    summary = fx.replay(world.devices, world.series(world.prices), **world.options).summary
    assert summary["cost"] == approx(summary["foresight_cost"], abs=1e-5)
    assert summary["shortfall_kwh"] == approx(summary["foresight_shortfall_kwh"], abs=1e-6)


@given(seeds, st.sampled_from([1e-6, 1e6]))
def test_the_scale_does_not_matter(seed, scale):
    world = World(seed, ("energy", "stored", "battery"))
    world.sites, world.export_limit = {}, np.inf
    usual = world.schedule().summary
    for column in world.devices.filter(regex="_kwh?$"):
        world.devices[column] *= scale
    scaled = world.schedule(limit=world.limit * scale).summary
    for key in ("cost", "shortfall_kwh", "baseline_cost"):
        assert scaled[key] / scale == approx(usual[key], abs=1e-6)


def test_a_flat_profile_of_zero_has_no_gap():
    world = World(299, ALL, lossy=True)
    plan = fx.schedule(world.devices, objective="flat", **world.options)
    assert plan.profile["power_kw"].abs().max() < 1e-9 and plan.summary["gap"] <= 1e-6
