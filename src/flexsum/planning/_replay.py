"""A log as it would have run: each car is known only from its arrival."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from flexsum.common.errors import InputError
from flexsum.common.words import amount, figure, option
from flexsum.planning._controller import Controller
from flexsum.planning._request import build_request
from flexsum.planning._schedule import Tables, goal_of, solve_or_explain
from flexsum.planning.model import Effort, Progress
from flexsum.planning.results import Finisher, Plan, draft_of

RESERVE = 0.5
_FIGURES = ("cost", "peak_kw", "shortfall_kwh")


@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """What a controller without foresight would have done, beside the best that was possible.

    Attributes:
        plan: The schedules as they would have run.
        foresight: The plan of `schedule`, which knows every stay in advance.
    """

    plan: Plan
    foresight: Plan

    @property
    def summary(self) -> dict[str, Any]:
        """That of `plan`, which also has the figures of the baseline and of foresight."""
        return self.plan.summary

    @property
    def comparison(self) -> pd.DataFrame:
        """``run, cost, peak_kw, shortfall_kwh`` of the baseline, the replay and foresight."""
        summary = self.summary
        runs = {"baseline": "baseline_", "replay": "", "foresight": "foresight_"}
        columns = {key: [summary[prefix + key] for prefix in runs.values()] for key in _FIGURES}
        return pd.DataFrame(
            {"run": list(runs)} | {k: np.array(v, float) for k, v in columns.items()}
        )

    def __repr__(self) -> str:
        return f"Replay\n{self.comparison.to_string(index=False)}"


def replay(
    devices: Tables,
    prices: pd.Series | float | None = None,
    *,
    reserve: float | None = None,
    objective: str = "cost",
    strict: bool = False,
    tolerance: float = 1e-6,
    progress: Progress | None = None,
    **options: Any,
) -> Replay:
    """Plan again at every arrival, knowing only the devices so far, and keep what was delivered.

    Prices, profiles and the later stays of a vehicle that has been seen count as known.

    Args:
        devices: The fleet table.
        prices: Per kWh, indexed by time.
        reserve: The share of every import limit that each plan leaves free, from an hour ahead,
            for cars still to come. If the known cars do not fit in the rest, they get the whole
            limit and charge as early as they can. The default is 0.5.
        objective: As for `schedule`, like ``strict``, ``tolerance`` and ``progress``.
        **options: The keywords of `schedule` from ``tz`` to ``prior_peak``.
    """
    share = RESERVE if reserve is None else amount(reserve, "reserve")
    if share > 1:
        raise InputError(f"{option('reserve')} must be a share from 0 to 1, not {reserve!r}.")
    effort = Effort(tolerance, None, progress)
    effort.tell("Checking the devices")
    request = build_request(devices, prices, **options)
    goal = goal_of(request, objective)
    finisher = Finisher(request, effort, objective, strict)
    ideal = draft_of(solve_or_explain(request, goal, effort))
    foresight = finisher.plan(ideal)

    controller = Controller(request, goal, share, Effort(tolerance))
    replans = controller.run(effort)
    draft = replace(
        ideal,
        chunks=controller.chunks,
        claims=controller.claims(),
        method="replay",
        gap=None,
        proven=False,
    )
    best = foresight.summary
    extra = {f"foresight_{key}": best[key] for key in _FIGURES}
    unreachable = np.minimum(ideal.unreachable, foresight.devices["shortfall_kwh"])
    extra |= {"baseline_shortfall_kwh": float(unreachable.sum())}
    notes = _cost_of_not_knowing(draft.claims.shortfall.sum() - best["shortfall_kwh"], best, share)
    return Replay(finisher.plan(draft, notes, **extra, reserve=share, replans=replans), foresight)


def _cost_of_not_knowing(missing: float, best: dict[str, Any], reserve: float) -> tuple[str, ...]:
    if missing <= 1e-9 * (abs(best["energy_kwh"]) + best["shortfall_kwh"]):
        return ()
    remedy = f" A larger {option('reserve')} may reduce that." if reserve < 1 else ""
    return (f"With foresight, {figure(missing)} kWh more would fit under the limits.{remedy}",)
