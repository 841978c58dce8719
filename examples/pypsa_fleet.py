"""How much a pooled store overstates: 2,000 made-up cars in a small PyPSA network, both ways.

    python examples/pypsa_fleet.py

It needs flexsum[pypsa].
"""

import logging

import numpy as np
import pandas as pd
import pypsa

import flexsum as fx
from flexsum.integrations.pypsa import optimize

HOURS = np.arange(24)  # from noon to noon
CARS = 2_000


def network():
    """A town with gas plants, and a wind farm behind a line."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2026-01-13 12:00", periods=len(HOURS), freq="h"))
    n.add("Carrier", "AC")
    n.add("Bus", ["coast", "town"])
    n.add("Line", "line", bus0="coast", bus1="town", x=0.1, r=0.01, s_nom=24)
    gusts = 0.25 + 0.75 * (np.isin(HOURS, [2, 3, 11, 12, 19]))
    n.add("Generator", "wind", bus="coast", p_nom=30, p_max_pu=gusts)
    n.add("Generator", "gas", bus="town", p_nom=5, marginal_cost=80)
    n.add("Generator", "peaker", bus="town", p_nom=30, marginal_cost=200)
    n.add("Load", "homes", bus="town", p_set=8 + 4 * np.exp(-(((HOURS - 7) / 3) ** 2)))
    return n


def cars():
    """Arrival and departure in steps, the charger in kW, and the need in kWh."""
    rng = np.random.default_rng(0)
    arrival = rng.integers(0, 10, CARS)
    departure = np.minimum(arrival + rng.integers(3, 18, CARS), len(HOURS))
    kw = rng.choice([3.7, 11, 22], CARS)
    return arrival, departure, kw, np.minimum(rng.uniform(5, 45, CARS), kw * (departure - arrival))


def add_pooled_store(n, arrival, departure, kw, kwh):
    """One store with the sums of the cars' bounds on power, and on the energy taken so far."""
    hours = HOURS[:, None]
    power = (kw * ((arrival <= hours) & (hours < departure))).sum(axis=1) / 1000
    most = np.clip(kw * (hours + 1 - arrival), 0, kwh).sum(axis=1) / 1000
    least = np.clip(kwh - kw * (departure - hours - 1), 0, kwh).sum(axis=1) / 1000
    n.add("Bus", "pool")
    n.add("Link", "chargers", bus0="town", bus1="pool", p_nom=1, p_max_pu=power)
    n.add("Store", "pool", bus="pool", e_nom=1, e_min_pu=least, e_max_pu=most)


def main():
    logging.disable(logging.WARNING)
    pypsa.options.params.optimize.include_objective_constant = False
    pypsa.options.api.legacy_string_dtype = False
    arrival, departure, kw, kwh = table = cars()
    fleet = fx.Fleet.from_windows(len(HOURS), arrival, departure, 0, kw, e_lo=kwh, e_hi=kwh)

    exact = optimize(network(), {"town": fleet}, unit="kWh")
    assert np.allclose(exact.schedules("town").sum(axis=1), kwh)

    pooled = network()
    pooled.optimize(log_to_console=False)
    without = pooled.objective
    add_pooled_store(pooled, *table)
    pooled.optimize(log_to_console=False)
    promised, real = pooled.objective - without, exact.value - without

    print(f"Cost of charging {CARS:,} cars, EUR")
    print(f"  pooled store  {promised:8,.0f}")
    print(f"  exact fleet   {real:8,.0f}")
    print(f"The pooled store hides {1 - promised / real:.0%} of the cost.")
    try:
        fx.disaggregate(fleet, 1000 * pooled.links_t.p0["chargers"])
    except fx.Infeasible as refusal:
        print(f"The cars would miss its profile by at least {refusal.excess:,.0f} kWh.")


if __name__ == "__main__":
    main()
