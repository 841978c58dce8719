"""Stored energy that is worth something at the end.

Such a device gets one more slot, in a step after the horizon, in which it sells what it holds
above its target. That step has no limit and no charge, and its price is the value. Devices of equal
value share a step, and a lossless fleet stays a g-polymatroid.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from flexsum.common.arrays import Floats
from flexsum.kernels.table import GAIN, carried
from flexsum.sets import FeasibleSet, SlotSchedules, by_slot
from flexsum.solvers._options import Options
from flexsum.solvers._problem import Problem
from flexsum.solvers._solution import Solution, amended
from flexsum.solvers.stages._extra_slots import extended, padded, side_rows_of
from flexsum.solvers.stages._steps import solve_with_steps
from flexsum.solvers.tariffs import EnergyCharge, Tariff


def solve_with_stored_value(problem: Problem, options: Options) -> Solution:
    """The solution's value is the cost less the value of what is stored."""
    feasible, tariff = problem.feasible, problem.objective
    if feasible.final_value is None or not isinstance(tariff, Tariff) or not tariff.wear_weight:
        return solve_with_steps(problem, options)
    assert problem.C is None
    devices, horizon, room = feasible.local, feasible.horizon, _room(feasible)
    valued = np.flatnonzero((feasible.final_value != 0) & (room > 0) & (room < np.inf))
    if not len(valued):
        return solve_with_steps(problem, options)
    # The sale pays wear like any discharge, so its price makes up for that.
    worth = feasible.final_value * devices.table.windows[:, GAIN] + devices.wear
    prices, extra = np.unique(tariff.wear_weight * worth[valued], return_inverse=True)
    last, steps = devices.offsets[valued + 1] - 1, horizon + len(prices)
    sales = last, -room[valued], 1.0, horizon + extra
    longer, old, new = extended(devices, *sales, steps, devices.wear)

    def with_sales(price: Floats) -> Floats:
        return np.append(price, prices)

    export = tariff.energy.export_price
    energy = EnergyCharge(
        with_sales(tariff.energy.price), None if export is None else with_sales(export)
    )
    fallback = None if feasible.fallback is None else np.where(new, 0.0, feasible.fallback[old])
    limits = padded(feasible.limits, horizon, len(prices), old)
    selling = FeasibleSet(longer, limits, None, fallback, side_rows=side_rows_of(feasible, new))
    found = solve_with_steps(Problem(selling, replace(tariff, energy=energy)), options)
    dispatch = SlotSchedules(devices, by_slot(found.dispatch)[~new])
    own = {"vertices": None, "relaxed": None, "relaxed_schedules": None}
    return amended(
        found, profile=found.profile[:horizon], feasible=feasible, dispatch=dispatch, **own
    )


def _room(feasible: FeasibleSet) -> Floats:
    """(N,) a bound on how far above its last lower bound each device can end."""
    devices, last = feasible.local, feasible.local.offsets[1:] - 1
    (_, _, u_hi, x_lo, x_hi), (eta_in, _, keep, _) = devices.spelt_out()
    most = carried(devices.offsets, keep, np.maximum(u_hi, 0) * eta_in)
    return np.minimum(x_hi, most)[last] - x_lo[last]
