"""The stays of a plan that get a charging profile."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints, Mask
from flexsum.planning import Plan
from flexsum.planning.inputs import ADDRESS, as_text, phase_codes

_NOISE_KW = 1e-6  # a solver's rounding: less than this below 0 is no discharge


class FleetRow(NamedTuple):
    """What a profile needs of a row of the fleet table. An empty cell of text is None."""

    id: str
    group: str | None
    charger: str | None
    evse: str | None
    connector: str | None
    transaction: str | None
    source: str | None
    line: str | None
    max_kw: float
    discharge_kw: float
    min_kw: float
    phase: int  # its place in PHASES, or -1 if the row does not say

    def __str__(self) -> str:
        """The row as errors name it."""
        where = f" ({self.source}, line {self.line})" if self.source and self.line else ""
        return f"{self.id!r}{where}"


class Stay(NamedTuple):
    """A stay of n steps. An overdue stay has none, and begins and ends at the plan's ``now``."""

    device: FleetRow
    steps: Ints  # (n,): on the plan's grid
    edges: Ints  # (n + 1,): whole seconds since 1970, from arrival to departure
    power: Floats  # (n,): the planned kW, as means over whole steps
    row: int = -1  # its place among the plan's devices

    @property
    def discharges(self) -> bool:
        return bool((self.power < -_NOISE_KW).any())


class PlanClock(NamedTuple):
    """A plan's time grid, in whole seconds since 1970."""

    origin: int
    step: int
    size: int  # the number of steps
    opens: int  # the plan's ``now``, or else its origin

    @property
    def edges(self) -> Ints:
        """The instants that bound the steps, (size + 1,). The first is when the plan opens."""
        return np.maximum(self.origin + self.step * np.arange(self.size + 1), self.opens)


def clock_of(plan: Plan) -> PlanClock:
    settings = plan.settings
    origin, now = seconds(pd.Series([settings["start"], settings["now"] or settings["start"]]))
    step = int(settings["step_seconds"])
    return PlanClock(origin, step, int(settings["steps"]), min(max(origin, now), origin + step - 1))


def on_chargers(devices: pd.DataFrame) -> Mask:
    """Which rows are EVs, or batteries with any part of an address on a charger."""
    addressed = devices.reindex(columns=ADDRESS).notna().any(axis=1)
    return ((devices["kind"] == "ev") | ((devices["kind"] == "battery") & addressed)).to_numpy()


def stays_of(plan: Plan, clock: PlanClock) -> list[Stay]:
    """The stays on chargers, in the order of the devices, and then the overdue ones."""
    devices, problems = plan.devices, plan.problems
    overdue = problems[problems["problem"] == "overdue"]
    # A plan that has no other stays holds the overdue ones as devices of 0 kW.
    idle = (devices["max_kw"] == 0) & devices["line"].isin(overdue["line"])
    planned = dict(_planned(plan, on_chargers(devices) & ~idle.to_numpy(bool), clock))
    nothing = np.zeros(0, np.int64), np.array([clock.opens]), np.zeros(0)
    return [
        *map(planned.__getitem__, sorted(planned)),
        *(Stay(r, *nothing) for r in _rows(overdue)),
    ]


def _planned(plan: Plan, wanted: Mask, clock: PlanClock) -> Iterator[tuple[int, Stay]]:
    """Each ``wanted`` row's position and stay. Steps covered for less than a second drop out."""
    devices = plan.devices
    rows, arrival, departure = (
        _rows(devices),
        seconds(devices["arrival"]),
        seconds(devices["departure"]),
    )
    for chunk in plan.schedule_chunks():
        row, starts = chunk["row"].to_numpy(), seconds(chunk["time"])
        power = chunk["power_kw"].to_numpy(float)
        for first, end in pairwise(np.flatnonzero(np.diff(row, prepend=-1, append=-1))):
            if not wanted[i := int(row[first])]:
                continue
            edges = np.append(starts[first:end], starts[end - 1] + clock.step)
            # A stay keeps at least one second, so that every car gets a profile.
            begin = min(max(arrival[i], clock.opens), edges[-1] - 1)
            edges = np.clip(edges, begin, max(departure[i], begin + 1))
            covered = np.diff(edges) > 0
            steps = (starts[first:end][covered] - clock.origin) // clock.step
            yield i, Stay(rows[i], steps, np.unique(edges), power[first:end][covered], i)


def _rows(table: pd.DataFrame) -> list[FleetRow]:
    defaults = {"max_kw": np.inf, "discharge_kw": 0.0, "min_kw": 0.0, "phase": -1}
    phases = as_text(table.reindex(columns=["phases"])["phases"])
    table = table.reindex(columns=FleetRow._fields)
    table["phase"] = np.where(phases.isna(), -1, phase_codes(phases))
    columns = (
        cells.fillna(defaults[name])
        if name in defaults
        else as_text(cells).to_numpy(object, na_value=None)
        for name, cells in table.items()
    )
    return [*map(FleetRow, *columns)]


def seconds(times: pd.Series) -> Ints:
    """Times, or ISO 8601 text, as the nearest whole seconds since 1970."""
    milliseconds = pd.to_datetime(times, utc=True, format="ISO8601").to_numpy("datetime64[ms]")
    return (milliseconds.astype(np.int64) + 500) // 1000
