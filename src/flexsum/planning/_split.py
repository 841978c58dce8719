"""Schedules that add up to a given profile."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from flexsum import solvers
from flexsum.common.arrays import Floats
from flexsum.common.errors import Infeasible, InputError
from flexsum.common.words import figure
from flexsum.planning._request import Request, build_request
from flexsum.planning._schedule import Tables
from flexsum.planning.model import (
    Answer,
    Effort,
    Progress,
    Recovery,
    bounds_of,
    constrain,
    energy_ranges,
    forced_back,
    with_recovery,
)
from flexsum.planning.results import Finisher, Plan, draft_of, impossible, limit_name
from flexsum.sets import ROOT


def split(
    devices: Tables,
    target: pd.Series | pd.DataFrame,
    prices: pd.Series | float | None = None,
    *,
    strict: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Plan:
    """Share a profile out among the devices, so that each gets what it needs.

    Args:
        devices: The fleet table.
        target: The fleet's power in kW: a Series by time, or a table with ``time, power_kw``.
            Its step is the default step. It may be off by a millionth of its peak.
        prices: Only to state the cost.
        strict: Raise `Infeasible` if a device cannot reach its target even at full power.
        progress: As for `schedule`.
        **options: The keywords of `schedule` from ``tz`` to ``prior_peak``.

    Raises:
        Infeasible: The fleet cannot deliver the profile. The message names the hours that show
            it, and ``nearest`` is a table of the nearest profile that it can deliver.
    """
    if target is None:
        raise InputError("There is no target to split. Give a Series of kW, indexed by time.")
    effort = Effort(progress=progress)
    effort.tell("Checking the devices")
    request = build_request(devices, prices, target, **options)
    wanted, tree = request.target, request.limits
    assert wanted is not None

    def attempt(recovery: Recovery) -> Answer:
        bounds = bounds_of(request, request.devices.sequence, recovery)
        fleet = constrain(tree, bounds, energy_ranges(request, tree), tree.limited)
        effort.tell("Splitting")
        solution = solvers.deliver(fleet, wanted)
        return Answer(bounds, recovery, solution, np.zeros(len(bounds.rows)), fleet)

    def possible() -> Recovery:
        return forced_back(request)

    try:
        answer = with_recovery(attempt, possible)
    except Infeasible as error:
        if error.nearest is None and isinstance(error.group, str):
            raise impossible(request, error) from None
        raise _refused(request, wanted, error) from None
    draft = replace(draft_of(answer), gap=0.0, proven=True)
    return Finisher(request, effort, "split", strict).plan(draft)


def _refused(request: Request, wanted: Floats, error: Infeasible) -> Infeasible:
    grid, steps, nearest = request.grid, error.steps, None
    text = "The fleet cannot deliver this profile."
    if steps and error.excess is not None:
        asked, hours = wanted[steps].sum(), len(steps) * grid.hours
        sign, bound = (1, "needs at least") if error.side == "upper" else (-1, "can take at most")
        limit = asked + sign * error.excess
        limit = 0.0 if abs(limit) < 1e-9 * abs(asked) else limit
        mean = "" if len(steps) == 1 else " on average"
        text += (
            f" In {grid.say(steps)} it {bound} {figure(limit)} kWh ({figure(limit / hours)} kW"
            f"{mean}), and the target has {figure(asked)} kWh."
        )
    lower, upper = energy_ranges(request, request.limits)(ROOT)
    slack = 1e-6 * np.abs(wanted).max()
    for side, over in (("import", wanted > upper + slack), ("export", wanted < lower - slack)):
        if len(at := np.flatnonzero(over)):
            text += f" It breaks {limit_name(request, ROOT, side, at)}, {grid.say(at)}."
    if error.nearest is not None:
        power = np.asarray(error.nearest) / grid.hours + 0.0
        nearest = pd.DataFrame({"time": grid.times, "power_kw": power})
        off = figure(np.abs(power - wanted / grid.hours).max())
        text += f" The nearest profile that it can deliver differs by up to {off} kW."
    return Infeasible(text, steps=steps, side=error.side, excess=error.excess, nearest=nearest)
