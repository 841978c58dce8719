"""Schedules that add up to a given profile."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from flexsum import solvers
from flexsum._errors import Infeasible, InputError
from flexsum.planning._arrays import Floats
from flexsum.planning._bounds import Ease, bounds_of, forced_back
from flexsum.planning._case import Case, prepare
from flexsum.planning._explain import impossible, limit_name
from flexsum.planning._finish import Finisher, draft_of
from flexsum.planning._network import FLEET
from flexsum.planning._plan import Plan
from flexsum.planning._schedule import Tables
from flexsum.planning._solve import Answer, Effort, Progress, constrain, easing, energy_ranges
from flexsum.planning._words import figure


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
    case = prepare(devices, prices, target, **options)
    wanted, network = case.target, case.network
    assert wanted is not None

    def attempt(ease: Ease) -> Answer:
        bounds = bounds_of(case, case.devices.sequence, ease)
        fleet = constrain(network, bounds, energy_ranges(case, network), network.limited)
        effort.tell("Splitting")
        solution = solvers.deliver(fleet, wanted)
        return Answer(bounds, ease, solution, np.zeros(len(bounds.rows)), fleet)

    def possible() -> Ease:
        return forced_back(case)

    try:
        answer = easing(attempt, possible)
    except Infeasible as error:
        if error.nearest is None and isinstance(error.group, str):
            raise impossible(case, error) from None
        raise _refused(case, wanted, error) from None
    draft = replace(draft_of(answer), gap=0.0, proven=True)
    return Finisher(case, effort, "split", strict).plan(draft)


def _refused(case: Case, wanted: Floats, error: Infeasible) -> Infeasible:
    grid, steps, nearest = case.grid, error.steps, None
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
    lower, upper = energy_ranges(case, case.network)(FLEET)
    slack = 1e-6 * np.abs(wanted).max()
    for side, over in (("import", wanted > upper + slack), ("export", wanted < lower - slack)):
        if len(at := np.flatnonzero(over)):
            text += f" It breaks {limit_name(case, FLEET, side, at)}, {grid.say(at)}."
    if error.nearest is not None:
        power = np.asarray(error.nearest) / grid.hours + 0.0
        nearest = pd.DataFrame({"time": grid.times, "power_kw": power})
        off = figure(np.abs(power - wanted / grid.hours).max())
        text += f" The nearest profile that it can deliver differs by up to {off} kW."
    return Infeasible(text, steps=steps, side=error.side, excess=error.excess, nearest=nearest)
