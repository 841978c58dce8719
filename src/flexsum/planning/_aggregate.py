"""What a fleet can do, without its devices."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flexsum import solvers
from flexsum.common.errors import Infeasible, InputError, Unsolved
from flexsum.planning._request import Request, build_request
from flexsum.planning._schedule import Tables
from flexsum.planning.model import (
    Bounds,
    Effort,
    Progress,
    Recovery,
    bounds_of,
    constrain,
    energy_ranges,
    forced_back,
)
from flexsum.planning.results import (
    FORMAT,
    envelope_table,
    impossible,
    problems_table,
    short_devices,
    shortfall_notes,
)
from flexsum.sets import ROOT, Fleet


@dataclass(frozen=True, eq=False, repr=False)
class Aggregate:
    """A fleet's envelopes, and its compact form if it has one.

    Attributes:
        summary: The grid, whether the bounds are exact, and the warnings.
        envelope: ``time, min_kw, max_kw, min_kwh, max_kwh``; energy is up to the step's end.
        problems: As in a `Plan`.
        compact: The exact set of profiles, in kWh per step, with no devices in it; or None.
        obstacles: The ids of the devices that prevent the compact form.
    """

    summary: dict[str, Any]
    envelope: pd.DataFrame
    problems: pd.DataFrame
    compact: Fleet | None
    obstacles: tuple[str, ...]

    def __repr__(self) -> str:
        summary = self.summary
        form = summary["reason"] or "It has a compact form."
        return f"Aggregate of {summary['devices']} devices over {summary['steps']} steps. {form}"


def aggregate(
    devices: Tables,
    prices: pd.Series | None = None,
    *,
    progress: Progress | None = None,
    **options: Any,
) -> Aggregate:
    """The fleet's power and energy envelopes, and its compact form.

    Args:
        devices: The fleet table. Targets that are out of reach are lowered first.
        prices: Only to set the grid, as they would for `schedule`.
        progress: As for `schedule`.
        **options: The keywords of `schedule` from ``tz`` to ``limits``.

    Raises:
        Infeasible: No profile serves every device within the limits.
    """
    effort = Effort(progress=progress)
    effort.tell("Checking the devices")
    request = build_request(devices, prices, **options)
    effort.tell("Aggregating")
    if request.limits.limited.any():
        _require_a_profile(request)
    bounds = bounds_of(request, request.devices.sequence)
    compact, rows, reason = _compact(request, bounds)
    shortfall = np.zeros(len(bounds.rows))
    shortfall[bounds.rows] = np.where(bounds.lacking > 1e-9, bounds.lacking, 0.0)
    none = np.zeros(len(shortfall))
    short = short_devices(request, shortfall, none, np.full(len(none), -1))
    envelope = envelope_table(request, bounds.fleet)
    within = -request.limits.exports.of(ROOT), request.limits.imports.of(ROOT)
    envelope["min_kw"] = np.maximum(envelope["min_kw"], within[0]) + 0.0
    envelope["max_kw"] = np.minimum(envelope["max_kw"], within[1])
    summary = {
        "format": FORMAT,
        "devices": len(request.devices),
        "rows_skipped": len(request.skipped),
        **{key: request.settings[key] for key in ("steps", "start", "step_seconds", "tz")},
        "shortfall_kwh": float(shortfall.sum()),
        "compact": compact is not None,
        "bounds": "outer" if compact is None else "exact",
        "reason": reason,
        "warnings": [*request.notes, *shortfall_notes(request, shortfall)],
    }
    obstacles = tuple(request.devices.table.frame["id"].iloc[rows])
    return Aggregate(summary, envelope, problems_table(request, short), compact, obstacles)


def _require_a_profile(request: Request) -> None:
    """Envelopes of an empty set would promise what cannot be done."""
    tree, bounds = (
        request.limits,
        bounds_of(request, request.devices.sequence, Recovery(*forced_back(request))),
    )
    fleet = constrain(tree, bounds, energy_ranges(request, tree), tree.limited)
    try:
        solvers.minimize(fleet, np.zeros(request.grid.size), tolerance=1.0)
    except Infeasible as error:
        raise impossible(request, error) from None
    except Unsolved:
        pass  # the set may not be empty, and the envelopes are outer bounds either way


def _compact(request: Request, bounds: Bounds) -> tuple[Fleet | None, Any, str | None]:
    try:
        compact = bounds.fleet.compact()
    except InputError as error:
        device = np.cumsum(bounds.begins) - 1
        rows = np.sort(bounds.rows[np.isin(device, getattr(error, "devices", ()))])
        reason = (
            f"There is no compact form, because of {request.devices.names(rows)}. It needs cars "
            "that only charge, at any power up to max_kw, in one stay and with no self-discharge."
        )
        return None, rows, reason
    if request.limits.limited.any():
        reason = (
            "There is no compact form, because of the limits. Aggregate without them, and let the "
            "buyer put the fleet's limit on the form."
        )
        return None, [], reason
    return compact, [], None
