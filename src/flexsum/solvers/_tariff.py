"""Tariffs, including those in which export pays more than import."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexsum.common.errors import InputError
from flexsum.kernels.flow import first_groups
from flexsum.kernels.greedy import envelope
from flexsum.sets import Fleet
from flexsum.sets._checks import per_step
from flexsum.sets._local import Local
from flexsum.solvers._budget import Budget
from flexsum.solvers._solve import solve
from flexsum.solvers._task import Bill, Outcome, Task

ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Tariff:
    """Prices for each unit of energy, and a charge for each unit per step of the fleet's peak.

    Import and export are netted over the whole fleet, or else at each of `meters`: the names of
    groups that do not overlap and together hold every device.
    """

    price: np.ndarray
    export_price: np.ndarray | None = None
    meters: Sequence[str] | None = None
    demand_charge: float = 0.0
    prior_peak: float = 0.0


def _bill(fleet: Fleet, tariff: Tariff) -> Bill:
    if not (0 <= tariff.demand_charge < np.inf and 0 <= tariff.prior_peak < np.inf):
        raise InputError("The demand charge and the prior peak must be finite, and 0 or more.")
    price = per_step("price", tariff.price, fleet.horizon)
    bill = Bill(price, demand_charge=tariff.demand_charge, prior_peak=tariff.prior_peak)
    if tariff.export_price is None or np.array_equal(tariff.export_price, price):
        return bill
    bill = replace(bill, export_price=per_step("export price", tariff.export_price, fleet.horizon))
    if tariff.meters is None or not len(tariff.meters):
        return bill
    number = {limit.name: group for group, limit in enumerate(fleet._local.tree.limits)}
    return replace(bill, meters=np.array([number[name] for name in tariff.meters]))


class _Meters:
    """Totals by meter and step."""

    def __init__(self, local: Local, groups: np.ndarray) -> None:
        self.local, self.groups, self.shape = local, groups, (len(groups), local.devices.horizon)
        meter = np.zeros(len(local.tree.limits) + 1, int)
        first = first_groups(local.tree.parent)
        for number, group in enumerate(groups[groups >= 0]):
            meter[first[group] : group + 1] = number
        self.of_device, self.of_slot = meter[local.tree.home], meter[local.slot_homes()]
        self.key = self.of_slot * self.shape[1] + local.devices.steps()

    def total(self, energy: np.ndarray) -> np.ndarray:
        return np.bincount(self.key, energy, self.shape[0] * self.shape[1]).reshape(self.shape)

    def reach(self) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on the totals."""
        devices, tree = self.local.devices, self.local.tree
        if tree.slot_home is None:
            members = (np.flatnonzero(self.of_device == m) for m in range(self.shape[0]))
            rows = np.array(
                [envelope(devices.table, own, devices.longest, devices.horizon) for own in members]
            )
            least, most = rows[:, 0], rows[:, 1]
        else:
            least, most = map(self.total, devices.spelt_out()[0][1:3])
        for meter, group in enumerate(self.groups):
            for limit in (tree.limits[g] for g in ([group] if group >= 0 else tree.trunk())):
                least[meter], most[meter] = (np.clip(a[meter], *limit[:2]) for a in (least, most))
        return least, most


def lowest_bill(
    fleet: Fleet, tariff: Tariff, budget: Budget, witness: np.ndarray | None
) -> Outcome:
    bill = _bill(fleet, tariff)
    if bill.export_price is None or (bill.export_price <= bill.price).all():
        return solve(fleet, Task(bill), budget, witness)
    return _with_paid_export(fleet, bill, budget, witness)


def _with_paid_export(
    fleet: Fleet, bill: Bill, budget: Budget, witness: np.ndarray | None
) -> Outcome:
    """Where export pays more, a step's bill is concave: the lesser of two lines.

    The chord over the meter's range lies below it, and gives the bound. Either line lies above
    it, so choosing the line that the last plan is on, and solving again, never costs more.
    """
    price, export, meters = bill.price, bill.export_price, _Meters(fleet._local, bill.meters)
    assert export is not None
    concave = export > price

    def true_bill(load: np.ndarray) -> np.ndarray:
        return load * np.where(load > 0, price, export)

    def solve_at(slope: np.ndarray) -> tuple[Outcome, np.ndarray]:
        """The plan for these slopes in the concave steps, with its true value; and its totals."""
        prices = [np.where(concave, slope, own) for own in (price, export)]
        if (prices[0] == prices[0][0]).all():
            prices = [rows[0] for rows in prices]
        task = Task(replace(bill, price=prices[0], export_price=prices[1]))
        plan = solve(fleet, task, budget.quiet(), witness)
        load = meters.total(plan.energy())
        value = plan.value + (true_bill(load) - slope * load)[:, concave].sum()
        return replace(plan, value=value, vertices=None), load

    least, most = meters.reach()
    width = most - least
    chord = np.where(least >= 0, price, export)
    np.divide(
        true_bill(most) - true_bill(least),
        width,
        out=chord,
        where=(least < 0) & (most > 0) & (width > 0),
    )
    best, load = solve_at(chord)
    bound = best.bound + (true_bill(least) - chord * least)[:, concave].sum()
    alternate = np.broadcast_to(np.arange(fleet.horizon) % 2 == 0, load.shape)
    for importing in (load > 0, load >= 0, alternate, ~alternate):
        value = np.inf
        for _ in range(ROUNDS):
            if budget.met(best.value, bound, best.scale) or budget.expired:
                return replace(best, bound=bound)
            plan, load = solve_at(np.where(importing, price, export))
            if plan.value >= value - budget.tolerance * abs(plan.value):
                break
            best, value = min(best, plan, key=lambda outcome: outcome.value), plan.value
            importing = np.where(load == 0, ~importing, load > 0)
            budget.report(best.value, bound)
    return replace(best, bound=bound)
