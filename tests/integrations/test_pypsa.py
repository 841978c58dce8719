"""Fleets in a PyPSA network, held against the same network with one store per car."""

import sys

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import flexsum as fx
from flexsum.common.deadline import Deadline
from flexsum.integrations.pypsa import _master, optimize

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

T = 12


def grid(hours=1.0, repeats=1.0):
    """A triangle with cheap wind behind a weak line, and a bus that hangs on a link."""
    rng, n = np.random.default_rng(1), pypsa.Network()
    lengths = np.broadcast_to(hours, T)
    n.set_snapshots(pd.Timestamp("2026-01-05") + pd.to_timedelta(lengths.cumsum(), "h"))
    for column in ("objective", "stores", "generators"):
        n.snapshot_weightings[column] = lengths
    n.snapshot_weightings["objective"] *= repeats
    n.add("Bus", ["coast", "town", "works", "depot"])
    ends = {"bus0": ["coast", "coast", "town"], "bus1": ["town", "works", "works"]}
    n.add("Line", ["weak", "strong", "tie"], **ends, x=0.1, r=0.01, s_nom=[0.06, 0.3, 0.3])
    n.add("Link", "feeder", bus0="works", bus1="depot", p_nom=0.04, p_min_pu=-1)
    n.add("Generator", "wind", bus="coast", p_nom=0.3, p_max_pu=rng.random(T), marginal_cost=5)
    n.add("Generator", "gas", bus="works", p_nom=0.08, marginal_cost=rng.uniform(40, 90, T))
    n.add(
        "Generator", "peaker", bus="town", p_nom_extendable=True, capital_cost=30, marginal_cost=99
    )
    n.add("Load", "homes", bus="town", p_set=rng.uniform(0.03, 0.12, T))
    return n


class Cars:
    """Cars in kW and kWh that start at 10 kWh of 60."""

    def __init__(self, seed, hours=1.0, discharge=0.0, efficiency=1.0, wear=0.0, count=8):
        rng, steps = np.random.default_rng(seed), np.arange(T)
        arrival, stay = rng.integers(0, 6, (count, 1)), rng.integers(3, 9, (count, 1))
        self.kw = rng.choice([3.7, 11], (count, 1)) * (
            (arrival <= steps) & (steps < arrival + stay)
        )
        self.hours, self.discharge, self.efficiency, self.wear = hours, discharge, efficiency, wear
        self.least = np.zeros((count, T))
        self.least[:, -1] = 10 + rng.uniform(0.2, 0.6, count) * (self.kw * hours).sum(axis=1)

    def fleet(self, per_kwh=1.0):
        most = self.kw * self.hours * per_kwh
        losses = {"charge_efficiency": self.efficiency, "discharge_efficiency": self.efficiency}
        losses |= {"wear": self.wear / per_kwh, "initial": 10 * per_kwh}
        bounds = -self.discharge * most, most, self.least * per_kwh, 70 * per_kwh
        return fx.Fleet.from_bounds(*bounds, **losses)

    def add_stores(self, n, bus):
        names = [f"{bus} {i}" for i in range(len(self.kw))]
        megawatts, least = (
            pd.DataFrame(a.T / 1e3, n.snapshots, names) for a in (self.kw, self.least)
        )
        n.add("Bus", names)
        n.add("Store", names, bus=names, e_nom=1, e_initial=0.01, e_min_pu=least, e_max_pu=0.07)
        link = {"p_nom": 1, "efficiency": self.efficiency}
        n.add("Link", names, bus0=bus, bus1=names, p_max_pu=megawatts, **link)
        link["p_max_pu"] = self.discharge * megawatts / self.efficiency
        link["marginal_cost"] = 1e3 * self.wear * self.efficiency
        n.add("Link", names, suffix=" back", bus0=names, bus1=bus, **link)

    def check(self, schedules, megawatts):
        most = self.kw * self.hours
        assert schedules.sum(axis=0) == approx(1e3 * megawatts.to_numpy() * self.hours, abs=1e-4)
        assert (schedules <= most + 1e-6).all() and (
            schedules >= -self.discharge * most - 1e-6
        ).all()
        gained = np.where(schedules > 0, schedules * self.efficiency, schedules / self.efficiency)
        stored = 10 + gained.cumsum(axis=1)
        assert (stored >= self.least - 1e-5).all() and (stored <= 70 + 1e-5).all()


def optimum(n, **options):
    assert n.optimize(log_to_console=False, **options)[0] == "ok"
    return n.objective


UNEVEN = np.array([0.5, 1, 0.25, 1] * 3)


@pytest.mark.parametrize(
    ("hours", "repeats", "unit", "kind"),
    [
        (1.0, 1.0, "kWh", {}),
        (UNEVEN, np.linspace(1, 3, T), "MWh", {"discharge": 1.0}),
        (0.5, 365.0, "Wh", {"discharge": 0.5, "efficiency": 0.9, "wear": 0.01}),
    ],
    ids=["one-way", "two-way on uneven steps", "losses and wear"],
)
def test_the_optimum_is_that_of_one_store_per_car(hours, repeats, unit, kind):
    cars = {"town": Cars(0, hours, **kind), "depot": Cars(1, hours, **kind)}
    per_kwh = {"Wh": 1e3, "kWh": 1, "MWh": 1e-3}[unit]
    n, stores = grid(hours, repeats), grid(hours, repeats)
    fleets = {bus: cars[bus].fleet(per_kwh) for bus in cars}
    fleets["town"] = fleets["town"].limited(-20 * per_kwh * hours, 30 * per_kwh * hours)
    stores.add("Bus", "car park")
    stores.add("Link", "gate", bus0="town", bus1="car park", p_nom=0.01, p_min_pu=-2, p_max_pu=3)
    cars["town"].add_stores(stores, "car park")
    cars["depot"].add_stores(stores, "depot")

    result = optimize(n, fleets, unit=unit)
    assert result.value == n.objective == approx(optimum(stores), rel=1e-6)
    assert result.status == "optimal" and result.bound <= stores.objective * (1 + 1e-9)
    assert n.lines_t.p0["weak"].max() == approx(0.06)
    for bus in cars:
        cars[bus].check(result.schedules(bus) / per_kwh, result.power[bus])
    assert result.power["town"].max() <= 0.03 + 1e-9


def test_the_network_is_left_solved_and_can_be_solved_again():
    n, fleet = grid(), Cars(0).fleet()
    generators = n.generators.index.tolist()
    optimize(n, {"depot": Cars(5).fleet()}, unit="kWh")
    result = optimize(n, {"depot": fleet}, unit="kWh")
    assert n.generators.index.tolist() == n.generators_t.p.columns.tolist() == generators
    assert set(n.buses["generator"]) <= {"", *generators}
    assert n.loads_t.p["depot fleet"].tolist() == approx(result.power["depot"].tolist())
    assert n.generators_t.p.sum(axis=1).tolist() == approx(n.loads_t.p.sum(axis=1).tolist())
    assert n.links_t.p0["feeder"].tolist() == approx(result.power["depot"].tolist(), abs=1e-9)
    # At the bus's prices the fleet would choose to do what it was given.
    prices = n.buses_t.marginal_price["depot"].to_numpy()
    assert prices @ fleet.vertex(prices) / 1e3 == approx(prices @ result.power["depot"], rel=1e-6)
    assert optimum(n) == approx(result.value, rel=1e-7)


def test_snapshots_and_extra_constraints_reach_the_model():
    def cap(n, snapshots):
        n.model.add_constraints(n.model["Generator-p"].sel(name="town fleet") <= 0.003, name="cap")

    n, car = grid(), fx.Fleet.from_windows(3, 0, 3, 0, 11, e_lo=9, e_hi=9)
    options = {"snapshots": n.snapshots[2:5], "extra_functionality": cap}
    optimize(n, {"town": car.compact()}, unit="kWh", **options)
    assert n.loads_t.p_set["town fleet"].tolist() == approx([0, 0] + [0.003] * 3 + [0] * 7)


def one_bus(prices, megawatts=1.0):
    n = pypsa.Network()
    n.set_snapshots(range(len(prices)))
    n.add("Bus", "bus")
    n.add("Generator", "grid", bus="bus", p_nom=megawatts, marginal_cost=prices)
    return n


def test_a_fleet_that_the_network_cannot_serve_is_named_and_nothing_is_left_behind():
    n, cars = one_bus([1, 2, 3], 0.004), fx.Fleet.from_windows(3, 1, 3, 0, 11, e_lo=9, e_hi=9)
    with pytest.raises(fx.Infeasible, match="bus 'bus'") as refusal:
        optimize(n, {"bus": cars}, unit="kWh")
    assert (refusal.value.steps, refusal.value.side) == ([1, 2], "upper")
    assert n.generators.index.tolist() == ["grid"] and n.loads.empty
    n.generators["p_min_pu"] = 2
    with pytest.raises(fx.Infeasible, match="whatever the fleets draw"):
        optimize(n, {"bus": cars}, unit="kWh")


def test_a_battery_does_not_burn_energy_at_a_negative_price():
    losses = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9, "initial": 10}
    full = fx.Fleet.from_windows(1, 0, 1, -5, 5, 0, 10, e_lo=10, **losses)
    result = optimize(one_bus([-100]), {"bus": full}, unit="kWh")
    assert result.value == approx(0, abs=1e-8) and result.schedules("bus") == approx(0, abs=1e-6)
    assert result.status == "feasible" and result.bound < -0.01


def test_a_minimum_is_kept():
    car = fx.Fleet.from_windows(2, 0, 2, 0, 11, e_lo=12, e_hi=12, minimum=4.14)
    result = optimize(one_bus([100, 300]), {"bus": car}, unit="kWh")
    assert result.schedules("bus")[0] == approx([7.86, 4.14], abs=1e-5)
    assert (result.value, result.bound) == approx((2.028, 1.4))


def test_stopping_early_does_not_pass_for_optimal():
    fleet, seen = Cars(0).fleet(), []
    n = one_bus(np.arange(T) % 3)
    early = optimize(
        n, {"bus": fleet}, unit="kWh", time_limit=0, progress=lambda *a: seen.append(a)
    )
    least = fx.minimize(fleet, np.arange(T) % 3 / 1e3).value
    assert early.status == "feasible" and early.bound <= least + 1e-12 < early.value
    assert seen[-1] == approx((early.value, early.bound))


def test_weightings_that_disagree_with_the_clock_are_pointed_out():
    n = one_bus([1, 2])
    n.set_snapshots(pd.date_range("2026-01-05", periods=2, freq="15min"))
    n.generators_t.marginal_cost["grid"] = [1.0, 2.0]
    with pytest.warns(UserWarning, match="0.25 h apart"):
        optimize(n, {"bus": fx.Fleet.from_windows(2, 0, 2, 0, 1)}, unit="kWh")


def test_bad_input_names_its_cause(monkeypatch):
    n, fleet = grid(repeats=np.arange(1, T + 1)), Cars(0).fleet()

    def refused(words, fleets, **options):
        with pytest.raises(fx.InputError, match=words):
            optimize(n, fleets, **{"unit": "kWh"} | options)

    refused("no bus 'Town'. Its buses are 'coast', 'town'", {"Town": fleet})
    refused("12 steps, and there are 3 snapshots", {"town": fleet}, snapshots=n.snapshots[:3])
    refused("no snapshot 2020", {"town": fleet}, snapshots=[pd.Timestamp("2020")])
    refused("dict from bus to Fleet", fleet)
    refused("Expected a Fleet", {"town": pd.DataFrame()})
    refused("Wh, kWh or MWh", {"town": fleet}, unit="kW")
    refused("always solved by HiGHS", {"town": fleet}, solver_name="gurobi")
    refused("has wear", {"town": Cars(0, discharge=1, wear=0.01).fleet()})
    n.generators.loc["gas", "committable"] = True
    refused("linearized_unit_commitment", {"town": fleet})
    n.add("Load", "town fleet", bus="town")
    refused("Rename", {"town": fleet})
    n.set_investment_periods([2030, 2040])
    refused("investment periods", {"depot": fleet})
    monkeypatch.setitem(sys.modules, "pypsa", None)
    with pytest.raises(ImportError, match=r"flexsum\[pypsa\]"):
        optimize(n, {"town": fleet}, unit="kWh")


def test_a_fleet_is_demand_and_never_generation_in_the_statistics():
    n, seen = grid(), {}

    def look(n, snapshots):
        seen["capacity"] = n.statistics.installed_capacity(components="Generator").sum()
        for name in ("capacity", "energy_balance", "curtailment"):
            seen[f"model's {name}"] = getattr(n.optimize.expressions, name)(components="Generator")

    result = optimize(n, {"town": Cars(0).fleet()}, unit="kWh", extra_functionality=look)
    charged, homes = result.power["town"].sum(), n.loads_t.p["homes"].sum()
    assert seen.pop("capacity") == approx(0.38)
    model = {name: e.solution.to_pandas().groupby("carrier").sum() for name, e in seen.items()}
    assert model["model's capacity"].sum() == approx(n.generators["p_nom_opt"].sum())
    assert model["model's energy_balance"].to_dict() == approx(
        {"-": homes + charged, "flexsum": -charged}
    )
    assert np.isfinite(model["model's curtailment"]).all()
    assert n.statistics.supply(components=["Generator", "Load"]).sum() == approx(
        homes + charged, abs=1e-4
    )
    assert n.statistics.withdrawal()["Load", "flexsum"] == approx(charged, abs=1e-5)
    assert "flexsum" not in n.statistics().loc["Generator"].index


@pytest.mark.parametrize(
    "keywords",
    [
        {"solver_name": "highs", "log_to_console": False, "io_api": "direct"},
        {"solver_options": {"solver": "ipm", "threads": 1}, "model_kwargs": {"chunk": None}},
        {"threads": 2, "presolve": "off", "include_objective_constant": False},
        {"solver_options": {"time_limit": 600}, "solver_name": None, "force_dim_names": False},
    ],
)
def test_the_keywords_of_pypsas_own_optimize_are_taken(keywords):
    car = fx.Fleet.from_windows(3, 0, 3, 0, 3, e_lo=4, e_hi=4)
    result = optimize(one_bus([200, 900, 100]), {"bus": car}, unit="kWh", **keywords)
    assert (result.status, result.value) == ("optimal", approx(0.5))


def test_solver_keywords_take_effect(tmp_path, capfd):
    n, fleets, log = grid(), {"town": Cars(0).fleet()}, tmp_path / "highs.log"
    optimize(n, fleets, unit="kWh", log_fn=log, assign_all_duals=True)
    assert "HiGHS" in log.read_text() and "HiGHS" not in capfd.readouterr().out
    assert n.generators_t.mu_upper.columns.tolist() == n.generators.index.tolist()
    with pytest.raises(fx.Unsolved, match="Iteration limit"):
        optimize(
            n, fleets, unit="kWh", presolve="off", solver_options={"simplex_iteration_limit": 1}
        )
    for words, keywords in [
        ("Did you mean 'threads'", {"thread": 2}),
        ("does not accept 'many'", {"solver_options": {"threads": "many"}}),
        ("does not accept", {"solver_options": {"time_limit": -1}}),
        ("needs Gurobi", {"compute_infeasibilities": True}),
    ]:
        with pytest.raises(fx.InputError, match=words):
            optimize(n, fleets, unit="kWh", **keywords)


@pytest.mark.parametrize("keywords", [{"time_limit": 0}, {"solver_options": {"time_limit": 0}}])
def test_the_time_limit_stops_highs_itself(keywords, monkeypatch):
    monkeypatch.setattr(_master, "GRACE_SECONDS", 0.0)
    n = grid()
    with pytest.raises(fx.Unsolved, match="time limit"):
        optimize(n, {"town": Cars(0).fleet()}, unit="kWh", **keywords)
    assert len(n.generators) == 3 and n.carriers.empty


def test_a_solve_that_is_cut_short_leaves_the_dispatch_before_it(monkeypatch):
    solve, rounds, cars, n = _master.NetworkMaster._solve, [], Cars(0), grid()

    def late_in_the_third_round(master, deadline, at_least):
        return solve(master, Deadline.after(0) if len(rounds) == 2 else deadline, at_least)

    best = optimize(grid(), {"town": cars.fleet()}, unit="kWh").value
    monkeypatch.setattr(_master.NetworkMaster, "_solve", late_in_the_third_round)
    result = optimize(n, {"town": cars.fleet()}, unit="kWh", progress=lambda *a: rounds.append(a))
    assert len(rounds) == 2 and result.status == "feasible"
    assert result.bound <= best < result.value == approx(optimum(n))
    cars.check(result.schedules("town"), result.power["town"])
