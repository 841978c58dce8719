"""A workload's tables as one sparse LP, built with none of flexsum's code. It ignores `min_kw`.

A store that only charges has a level at the end of each stay, and any other in each step. Each
limited group has a variable for its flow in each step, and a meter one more for its export. A
charging curve is one row in each step, which is exact but in the step that passes its knee.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks.linear import Programme
from benchmarks.workloads import START, STEP

HOURS = STEP / pd.Timedelta("1h")


class _Builder:
    def __init__(self) -> None:
        self.columns, self.entries, self.sides = [], [], []
        self.width = self.height = 0

    def variables(self, count: int, lo, hi, cost=0.0) -> np.ndarray:
        self.columns.append([np.broadcast_to(a, count) for a in (cost, lo, hi)])
        self.width += count
        return np.arange(self.width - count, self.width)

    def rows(self, count: int, lo, hi) -> np.ndarray:
        self.sides.append([np.broadcast_to(a, count) for a in (lo, hi)])
        self.height += count
        return np.arange(self.height - count, self.height)

    def add(self, rows, variables, weights) -> None:
        self.entries.append(np.broadcast_arrays(rows, variables, weights))

    def programme(self) -> Programme:
        row, column, weight = map(np.concatenate, zip(*self.entries, strict=True))
        matrix = sparse.csc_array((weight, (row, column)), shape=(self.height, self.width))
        cost, lo, hi = np.concatenate(self.columns, axis=1)
        return Programme(cost, matrix, *np.concatenate(self.sides, axis=1), lo, hi)


def _column(table: pd.DataFrame, name: str, default=np.nan) -> np.ndarray:
    values = table[name].to_numpy(float) if name in table else np.full(len(table), np.nan)
    return np.where(np.isnan(values), default, values)


def _stores(
    lp: _Builder,
    table: pd.DataFrame,
    balance: np.ndarray,
    outdoor: np.ndarray,
    fuses: np.ndarray | None,
) -> None:
    """`balance` is (rows, T): the row of the LP in which each one's energy counts in each step.

    `fuses` is (rows, T, 3): likewise for its current in each phase.
    """

    def steps(name: str, default: int) -> np.ndarray:
        times = table[name] if name in table else pd.Series(START + default * STEP, table.index)
        return ((times - START) / STEP).fillna(default).to_numpy(int)

    def cell(name: str, default=np.nan) -> np.ndarray:
        return _column(table, name, default)

    first, last = steps("arrival", 0), steps("departure", balance.shape[1])
    row = np.repeat(np.arange(len(table)), last - first)
    leaves = np.diff(row, append=-1) != 0
    step = last[row] - 1 - (np.flatnonzero(leaves)[row] - np.arange(len(row)))

    # A room stores heat, counted from the bottom of its band.
    mass, rate = cell("heat_capacity_kwh_per_k"), cell("heat_loss_kw_per_k") * HOURS
    room = ~np.isnan(mass)
    keep = np.where(room, np.exp(-rate / mass), 1.0)
    gain = np.where(room, cell("cop") * (1 - keep) * mass / rate, cell("charge_efficiency", 1))
    drift = np.nan_to_num(((1 - keep) * mass)[row] * (outdoor[step] - cell("min_c")[row]))
    ceiling = cell("capacity_kwh", cell("energy_kwh", mass * (cell("max_c") - cell("min_c"))))
    initial = cell("initial_kwh", np.nan_to_num(mass * (cell("initial_c") - cell("min_c"))))
    floor, trip = cell("min_kwh", 0), cell("trip_kwh", 0)
    returns = ~np.isnan(cell("trip_kwh"))  # a vehicle's stays follow each other in the table
    opening = initial[np.maximum.accumulate(np.where(returns, 0, np.arange(len(table))))]
    target = np.where(np.roll(returns, -1), floor + np.roll(trip, -1), opening)
    target = cell("target_kwh", cell("energy_kwh", target))
    battery = (table["kind"] == "battery").to_numpy() if "kind" in table else False
    back = cell("discharge_kw", cell("max_kw") * battery) * HOURS

    has_level = leaves | (room | (back > 0) | ("curve" in table))[row]
    ends, run = np.flatnonzero(has_level), np.cumsum(has_level) - has_level
    owner = row[ends]
    opens = np.diff(owner, prepend=-1) != 0
    given = drift[ends] + opens * (keep * initial - trip)[owner]
    equation = lp.rows(len(ends), given, given)
    level = lp.variables(
        len(ends), np.where(leaves[ends], target[owner], floor[owner]), ceiling[owner]
    )
    linked = np.flatnonzero(~opens | returns[owner])
    lp.add(equation, level, 1.0)
    lp.add(equation[linked], level[linked - 1], -keep[owner[linked]])
    charge = lp.variables(len(row), 0.0, HOURS * cell("max_kw")[row])
    lp.add(equation[run], charge, -gain[row])
    lp.add(balance[row, step], charge, 1.0)
    if fuses is not None:
        on = np.array(
            [[own == "3" or f"L{k}" in own for k in (1, 2, 3)] for own in table["phases"]]
        )
        slot, line = np.nonzero(on[row])
        amps = 1 / (0.23 * HOURS * on.sum(axis=1))
        lp.add(fuses[row[slot], step[slot], line], charge[slot], amps[row[slot]])
    if "curve" in table:
        # On the taper, each step closes the same share of the way to where the power would be 0.
        knee, high, full, low = table["curve"].str.split("[: ]", expand=True).to_numpy(float).T
        fall = (high - low) / ((full - knee) / 100 * ceiling)
        share, end = -np.expm1(-gain * fall * HOURS), full / 100 * ceiling + low / fall
        taper = lp.rows(len(row), -np.inf, (share * end)[row] - opens * (share * initial)[row])
        lp.add(taper, charge, gain[row])
        lp.add(taper[linked], level[linked - 1], share[row[linked]])
    out = np.flatnonzero(back[row] > 0)
    discharge = lp.variables(len(out), 0.0, back[row[out]], cell("wear_per_kwh", 0)[row[out]])
    lp.add(equation[run[out]], discharge, 1 / cell("discharge_efficiency", 1)[row[out]])
    lp.add(balance[row[out], step[out]], discharge, -1.0)


def table_programme(workload: dict) -> Programme:
    """Its least value is the cost of the cheapest plan, if no car need go short."""
    devices, price = workload["devices"], workload["prices"].to_numpy()
    T, profiles = len(price), workload.get("profiles", pd.DataFrame())
    group = devices["group"] if "group" in devices else pd.Series("", devices.index)
    own = pd.DataFrame(
        {"group": group[group != ""].unique(), "import_kw": workload.get("group_limit")}
    )
    root = pd.DataFrame({"group": [""], "import_kw": workload["limit"]})
    tree = pd.concat([root, workload.get("limits", own)], ignore_index=True).set_index("group")
    home = tree.index.get_indexer(group)
    parent = tree.index.get_indexer(
        tree.reindex(columns=["parent"])["parent"].astype(object).fillna("")
    )
    kind = devices["kind"].to_numpy() if "kind" in devices else np.full(len(devices), "ev")

    def by_node(name: str) -> np.ndarray:
        rows, total = np.flatnonzero(kind == name), np.zeros((len(tree), T))
        if len(rows):
            np.add.at(
                total, home[rows], HOURS * profiles[devices["profile"].iloc[rows]].to_numpy().T
            )
        return total.ravel()

    lp, load, sun = _Builder(), by_node("load"), by_node("pv")
    balance = lp.rows(len(load), -load, -load)
    lp.add(balance[sun > 0], lp.variables((sun > 0).sum(), 0.0, sun[sun > 0]), -1.0)
    node, step = np.divmod(np.arange(len(load)), T)
    imports, exports = (
        HOURS * _column(tree, f"{way}_kw", np.inf)[node] for way in ("import", "export")
    )
    metered = np.isin(node, home) & ("export_prices" in workload)
    billed = metered if metered.any() else node == 0
    flow = lp.variables(len(node), np.where(metered, 0, -exports), imports, billed * price[step])
    paid = workload.get("export_prices", workload["prices"]).to_numpy()[step[metered]]
    export = lp.variables(metered.sum(), 0.0, exports[metered], -paid)
    for at, variables, sign in ((node >= 0, flow, 1.0), (metered, export, -1.0)):
        lp.add(balance[at], variables, -sign)
        inner = node[at] > 0
        lp.add(balance[parent[node[at]] * T + step[at]][inner], variables[inner], sign)
    if "demand_charge" in workload:
        under = lp.rows(T, -np.inf, 0.0)
        lp.add(under, flow[:T], 1.0)
        lp.add(under, lp.variables(1, 0.0, np.inf, workload["demand_charge"]), -HOURS)
    stores, outdoor = ~np.isin(kind, ("load", "pv")), np.asarray(profiles.get("outdoor", 0 * price))
    fuses = None
    if "import_a" in tree:  # on the devices' own groups, in a wye
        amps = _column(tree, "import_a", np.inf).repeat(3 * T)
        fuses = lp.rows(len(amps), -np.inf, amps).reshape(-1, T, 3)[home[stores]]
    _stores(lp, devices[stores], balance.reshape(-1, T)[home[stores]], outdoor, fuses)
    return lp.programme()
