"""Hold non-convex plans against a MILP: single homes, and 20 cars with a minimum, over 96 steps.

    python -m benchmarks.nonconvex [--seeds 5] [--seconds 60] [SET ...]

The MILP is built from the tables, with none of flexsum's code, and solved by HiGHS. `excess` is how
much more the plan costs than the MILP's best, and `gap` is what the plan itself states. `MILP gap`
is what HiGHS had left open when its time was up. All three are shares of the cost. It exits with 1
if a plan states a bound that the MILP undercuts.
"""

import argparse
import sys
import time
from collections import defaultdict
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import flexsum as fx
from benchmarks import workloads
from benchmarks.workloads import DAY, START, STEP

HOURS = STEP / pd.Timedelta("1h")
FUSE_KW = 11.0


def home(seed: int, kinds: tuple[str, ...], feed_in: float, shift: float = 0.0) -> dict:
    """A home that earns `feed_in` for export, and pays the wholesale price plus `shift`."""
    whole = workloads.homes(1, seed)
    devices = whole["devices"][whole["devices"]["kind"].isin(["load", "pv", *kinds])]
    prices = whole["prices"] - 0.1 + shift
    return {
        "devices": devices.drop(columns="group").dropna(axis=1, how="all"),
        "profiles": whole["profiles"],
        "prices": prices,
        "export_prices": 0 * prices + feed_in,
        "limit": FUSE_KW,
        "export_limit": FUSE_KW,
    }


def home_with_minimum(seed: int) -> dict:
    """Its car is off or draws 6 A on one phase, and export earns little."""
    case = home(seed, ("battery", "ev"), 0.05, 0.1)
    return case | {"devices": case["devices"].assign(min_kw=lambda d: 1.38 * (d["kind"] == "ev"))}


def cars(seed: int, limit: float, demand_charge: float) -> dict:
    whole = workloads.garage(20, seed)
    devices = whole["devices"].drop(columns="group")
    return {
        "devices": devices,
        "prices": whole["prices"],
        "limit": limit,
        "demand_charge": demand_charge,
    }


SETS: dict[str, Callable[[int], dict]] = {
    "battery, export pays more at night": lambda seed: home(seed, ("battery",), 0.14),
    "battery, export always pays more": lambda seed: home(seed, ("battery",), 0.3),
    "battery, negative prices": lambda seed: home(seed, ("battery",), 0.04, -0.16),
    "battery and car, export pays more at night": lambda seed: home(seed, ("battery", "ev"), 0.14),
    "battery and car with a minimum": home_with_minimum,
    "20 cars, limit": lambda seed: cars(seed, 40.0, 0.0),
    "20 cars, demand charge": lambda seed: cars(seed, 69.0, 1.0),
}


class Model:
    """A MILP whose expressions are dicts from a variable to its coefficient."""

    def __init__(self) -> None:
        self.columns: list[tuple[float, float, float, bool]] = []
        self.rows: list[tuple[dict[int, float], float, float]] = []

    def variable(self, lo: float, hi: float, cost: float = 0.0, whole: bool = False) -> int:
        self.columns.append((lo, hi, cost, whole))
        return len(self.columns) - 1

    def require(self, terms: dict[int, float], lo: float = -np.inf, hi: float = np.inf) -> None:
        self.rows.append((terms, lo, hi))

    def switched(self, variable: int, switch: int, lo: float, hi: float, on: bool) -> None:
        """The variable is from `lo` to `hi` if the switch is `on`, and else 0."""
        sign, rest = (1, 0) if on else (-1, 1)
        self.require({variable: 1, switch: -sign * lo}, lo=rest * lo)
        self.require({variable: 1, switch: -sign * hi}, hi=rest * hi)

    def solve(self, seconds: float) -> tuple[float, float]:
        """The best value found, and the bound."""
        entries = [(c, i, v) for i, (terms, _, _) in enumerate(self.rows) for v, c in terms.items()]
        value, *at = zip(*entries, strict=True)
        matrix = sparse.csr_array((value, at), shape=(len(self.rows), len(self.columns)))
        lo, hi, cost, whole = np.array(self.columns, float).T
        rows = LinearConstraint(matrix, *np.array([row[1:] for row in self.rows]).T)
        options = {"mip_rel_gap": 1e-5, "time_limit": seconds}
        found = milp(
            cost, constraints=rows, bounds=Bounds(lo, hi), integrality=whole, options=options
        )
        return (np.inf if found.fun is None else found.fun), found.mip_dual_bound


def _add_store(model: Model, row: dict, flows: dict[int, dict[int, float]]) -> None:
    first = (row["arrival"] - START) // STEP if "arrival" in row else 0
    last = (row["departure"] - START) // STEP if "departure" in row else DAY
    most, least = HOURS * row["max_kw"], HOURS * row.get("min_kw", 0.0)
    back = most if row.get("kind") == "battery" else 0.0
    initial, full = row.get("initial_kwh", 0.0), row.get("capacity_kwh", row.get("energy_kwh"))
    level = model.variable(initial, initial)
    for step in range(first, last):
        target = row.get("target_kwh", row.get("energy_kwh", initial)) if step == last - 1 else 0.0
        before, level = level, model.variable(target, full)
        up, down = model.variable(0, most), model.variable(0, back, row.get("wear_per_kwh", 0.0))
        gains = {up: row.get("charge_efficiency", 1), down: -1 / row.get("discharge_efficiency", 1)}
        model.require(gains | {before: 1, level: -1}, 0, 0)
        flows[step] |= {up: 1, down: -1}
        if least or back:
            charging = model.variable(0, 1, whole=True)
            model.switched(up, charging, least, most, True)
            model.switched(down, charging, 0, back, False)


def optimum(case: dict, seconds: float) -> tuple[float, float]:
    """The cost of the MILP's best plan, and its bound."""
    model, flows = Model(), defaultdict[int, dict[int, float]](dict)
    for _, cells in case["devices"].iterrows():
        row = cells.dropna().to_dict()
        if row.get("kind") in ("load", "pv"):
            for step, energy in enumerate(HOURS * case["profiles"][row["profile"]]):
                span = (energy, energy) if row["kind"] == "load" else (-energy, 0)
                flows[step][model.variable(*span)] = 1
        else:
            _add_store(model, row, flows)
    peak = model.variable(0, case["limit"], case.get("demand_charge", 0.0))
    prices = zip(case["prices"], case.get("export_prices", case["prices"]), strict=True)
    for step, (price, paid) in enumerate(prices):
        bought = model.variable(0, np.inf, price)
        sold = model.variable(0, HOURS * case.get("export_limit", 0.0), -paid)
        model.require(flows[step] | {bought: -1, sold: 1}, 0, 0)
        model.require({bought: 1, peak: -HOURS}, hi=0)
        if paid > price:  # each flow has a part for either side, which is the tightest form
            imports, parts = model.variable(0, 1, whole=True), {}
            for flow, sign in flows[step].items():
                on, off = (model.variable(-np.inf, np.inf) for _ in range(2))
                model.require({on: 1, off: 1, flow: -1}, 0, 0)
                model.switched(on, imports, *model.columns[flow][:2], True)
                model.switched(off, imports, *model.columns[flow][:2], False)
                parts[on] = sign
            model.require(parts | {bought: -1}, 0, 0)
    return model.solve(seconds)


def measure(case: dict, seconds: float) -> dict[str, float]:
    began = time.process_time()
    summary = fx.schedule(**case).summary
    planned = time.process_time()
    best, bound = optimum(case, seconds)
    cost, size = summary["cost"], abs(summary["cost"])
    return {
        "excess": (cost - best) / size,
        "gap": summary["gap"],
        "MILP gap": (best - bound) / size,
        "CPU s": planned - began,
        "MILP CPU s": time.process_time() - planned,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sets", nargs="*", help="Words that the names of the sets must hold.")
    parser.add_argument("--seeds", type=int, default=5, help="Cases in each set.")
    parser.add_argument("--seconds", type=float, default=60, help="The time for each MILP.")
    arguments, sound = parser.parse_args(), True
    for name, make in SETS.items():
        if not arguments.sets or any(word in name for word in arguments.sets):
            fx.schedule(**make(0))  # compiles
            table = pd.DataFrame(
                measure(make(s), arguments.seconds) for s in range(arguments.seeds)
            )
            sound &= bool((table["excess"] <= table["gap"] + 1e-5).all())
            shares = dict.fromkeys(("excess", "gap", "MILP gap"), "{:.3%}".format)
            shown = table.rename_axis(columns="seed").to_string(
                formatters=shares, float_format="%.2f"
            )
            print(name, shown, sep="\n", end="\n\n", flush=True)
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main())
