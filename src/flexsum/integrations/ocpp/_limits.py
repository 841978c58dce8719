"""The room that a plan leaves under its limits, and what chargers draw within a step."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from flexsum.integrations.ocpp._stays import Stay
from flexsum.planning import Plan


@dataclass
class LimitedMeter:
    """A limited group, or the fleet, from step ``first`` on. Powers are in kW.

    ``load`` is each step's mean power, and follows the stays as they are fitted. ``others`` is the
    part of it that gets no profile. ``changes`` holds the instants at which the rest changes.
    """

    group: str | None
    first: int
    load: np.ndarray
    others: np.ndarray
    upper: np.ndarray
    lower: np.ndarray
    ceiling: float = np.inf
    changes: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)

    def room(self, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far the mean power may fall, and how far it may rise."""
        at = steps - self.first
        rise = np.minimum(self.upper[at], self.ceiling) - self.load[at]
        return np.maximum(self.load[at] - self.lower[at], 0.0), np.maximum(rise, 0.0)

    def record(self, stay: Stay, power: np.ndarray) -> None:
        """Count a stay by the kW of its profile, in place of its planned means."""
        self.others[stay.steps - self.first] -= stay.power
        jumps = np.diff(power, prepend=0.0, append=0.0)
        self.changes.append((stay.edges[jumps != 0], jumps[jumps != 0]))

    def overshoot(self, origin: int, step: int) -> tuple[float, float, int] | None:
        """The most kW beyond a limit at any instant, the minutes beyond it, and the worst time."""
        edges = origin + step * (self.first + np.arange(len(self.load) + 1))
        times = np.concatenate([edges, *(times for times, _ in self.changes)])
        jumps = np.concatenate([np.zeros(len(edges)), *(jumps for _, jumps in self.changes)])
        instants, which = np.unique(times, return_inverse=True)
        at = (instants[:-1] - edges[0]) // step
        power = np.cumsum(np.bincount(which, jumps))[:-1] + self.others[at]
        excess = np.maximum(power - self.upper[at], self.lower[at] - power)
        beyond = excess > 1e-3  # a watt, which is above any rounding of the levels
        if not beyond.any():
            return None
        return excess.max(), np.diff(instants)[beyond].sum() / 60, instants[excess.argmax()]


class PlanMeters:
    """Every limited meter of a plan."""

    def __init__(self, plan: Plan, origin: int, step: int) -> None:
        def meter(group: str | None, load: pd.DataFrame) -> LimitedMeter:
            power = load["power_kw"].to_numpy(float)
            return LimitedMeter(
                group,
                first=(int(load["time"].iloc[0].timestamp()) - origin) // step,
                load=power.copy(),
                others=power.copy(),
                upper=load["import_kw"].fillna(np.inf).to_numpy(float),
                lower=-load["export_kw"].fillna(np.inf).to_numpy(float),
            )

        self.fleet = meter(None, plan.group_load(None))
        settings = plan.settings
        if settings["objective"] == "peak" or settings["demand_charge"]:
            self.fleet.ceiling = max(self.fleet.load.max(), settings["prior_peak"] or 0.0)
        groups = plan.groups
        self._parents = dict(zip(groups["group"], groups["parent"], strict=True))
        limited = groups["group"][groups["import_kw"].notna() | groups["export_kw"].notna()]
        self.groups: dict[str, LimitedMeter] = {}
        if len(limited):
            loads = plan.group_loads
            for name, load in loads[loads["group"].isin(limited)].groupby("group", observed=True):
                self.groups[name] = meter(name, load)

    def above(self, group: str | None) -> list[LimitedMeter]:
        """The meters through which a device of this group draws."""
        found = [self.fleet]
        while isinstance(group, str):
            if group in self.groups:
                found.append(self.groups[group])
            group = self._parents.get(group)
        return found
