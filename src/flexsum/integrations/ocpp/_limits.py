"""The room that a plan leaves under its limits, and what chargers draw beyond the plan."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints
from flexsum.integrations.ocpp._stays import PlanClock, Stay, seconds
from flexsum.planning import Plan

_NOTABLE_KW = 1e-3  # a watt, which is the finest that a level can be


@dataclass
class LimitedMeter:
    """A limited group, or the fleet, for the n steps from step ``first`` on.

    The (n,) arrays are in kW. The loads are means over whole steps, even one that has begun.
    """

    group: str | None
    first: int
    edges: Ints  # (n + 1,), in seconds; the first is no earlier than the plan opens
    share: Floats  # the part of each step that is still to come
    load: Floats  # follows the stays as they are fitted
    others: Floats  # the part of the load that gets no profile
    upper: Floats  # the import limit
    lower: Floats  # the export limit, negated
    ceiling: Floats | float = np.inf  # keeps a peak that was minimised, or is charged for
    changes: list[tuple[Ints, Floats]] = field(default_factory=list)  # times, and jumps in kW
    late: list[tuple[int, float]] = field(default_factory=list)  # the same, after departures

    def room(self, steps: Ints) -> tuple[Floats, Floats]:
        """How far the mean power may fall, and how far it may rise."""
        at = steps - self.first
        fall = self.load[at] - self.lower[at] * self.share[at]
        rise = np.minimum(self.upper, self.ceiling)[at] * self.share[at] - self.load[at]
        return np.maximum(fall, 0.0), np.maximum(rise, 0.0)

    def record(self, stay: Stay, power: Floats) -> None:
        """Count a stay by the kW of its profile in each step, in place of its planned means."""
        self.others[stay.steps - self.first] -= stay.power
        jumps = np.diff(power, prepend=0.0, append=0.0)
        self.changes.append((stay.edges[jumps != 0], jumps[jumps != 0]))

    def overshoot(self) -> tuple[float, float, int] | None:
        """The most kW beyond a limit at any instant, the minutes beyond it, and the worst time."""
        times = np.concatenate([self.edges, *(times for times, _ in self.changes)])
        jumps = np.concatenate([np.zeros(len(self.edges)), *(jumps for _, jumps in self.changes)])
        instants, which = np.unique(times, return_inverse=True)
        at = np.searchsorted(self.edges, instants[:-1], side="right") - 1
        power = np.cumsum(np.bincount(which, jumps))[:-1] + (self.others / self.share)[at]
        excess = np.maximum(power - self.upper[at], self.lower[at] - power)
        if not (beyond := excess > _NOTABLE_KW).any():
            return None
        return excess.max(), np.diff(instants)[beyond].sum() / 60, instants[excess.argmax()]

    def late_excess(self, clock: PlanClock, limits: pd.DataFrame) -> tuple[float, int] | None:
        """The most kW by which the ``late`` cars take a step's mean over the limit, and when.

        ``limits`` are this meter's lines of `Plan.limits`. One more step stands for all the time
        after the horizon, with the limit of the last step and its load that gets no profile.
        """
        edges = np.append(clock.edges, clock.edges[-1] + clock.step)
        power, lengths = np.zeros(clock.size + 1), np.diff(edges)
        power[self.first : self.first + len(self.load)] = self.load / self.share
        if self.first + len(self.load) == clock.size:
            power[-1] = max(self.others[-1] / self.share[-1], 0.0)
        times, jumps = map(np.array, zip(*self.late, strict=True))
        at = np.searchsorted(edges, times, side="right") - 1
        power += np.cumsum(np.bincount(at, jumps, len(power)))
        power -= np.bincount(at, jumps * (times - edges[at]) / lengths[at], len(power))
        line = np.searchsorted(seconds(limits["start"].iloc[1:]), edges[:-1], side="right")
        excess = power - limits["import_kw"].fillna(np.inf).to_numpy(float)[line]
        worst = int(np.argmax(excess > excess.max() - _NOTABLE_KW))
        return (excess.max(), edges[worst]) if excess.max() > _NOTABLE_KW else None


def _billed_peaks(plan: Plan) -> set[str | None]:
    """The meters on whose peaks a tariff charges. Fitting may raise no step of theirs."""
    if (peaks := plan.peaks) is None or "tariff" not in plan.settings:
        return set()
    return set(peaks["group"].dropna()) if "group" in peaks else {None}


class PlanMeters:
    """The fleet's meter, and that of every group with a limit."""

    def __init__(self, plan: Plan, clock: PlanClock) -> None:
        all_edges = clock.edges

        def meter(group: str | None, load: pd.DataFrame) -> LimitedMeter:
            power = load["power_kw"].to_numpy(float)
            first = (int(load["time"].iloc[0].timestamp()) - clock.origin) // clock.step
            edges = all_edges[first : first + len(power) + 1]
            upper, exports = (
                load[f"{side}_kw"].fillna(np.inf).to_numpy(float) for side in ("import", "export")
            )
            share = np.diff(edges) / clock.step
            return LimitedMeter(
                group, first, edges, share, power.copy(), power.copy(), upper, -exports
            )

        self.fleet = meter(None, plan.group_load(None))
        settings = plan.settings
        if settings["objective"] == "peak" or settings["demand_charge"]:
            self.fleet.ceiling = max(self.fleet.load.max(), settings["prior_peak"] or 0.0)
        billed = _billed_peaks(plan)
        limits = plan.limits
        named = limits[limits["group"].notna()]
        self.parents = dict(zip(named["group"], named["parent"], strict=True))
        limited = named["group"][named["import_kw"].notna() | named["export_kw"].notna()]
        self.groups: dict[str, LimitedMeter] = {}
        limited = pd.concat([limited, pd.Series([*filter(None, billed)], dtype=object)])
        if len(limited):
            loads = plan.group_loads
            for name, load in loads[loads["group"].isin(limited)].groupby("group", observed=True):
                self.groups[name] = meter(name, load)
        for own in (own for own in self if own.group in billed):
            own.ceiling = own.load / own.share

    def __iter__(self) -> Iterator[LimitedMeter]:
        return iter((self.fleet, *self.groups.values()))

    def above(self, group: str | None) -> list[LimitedMeter]:
        """The meters through which a device of this group draws."""
        found = [self.fleet]
        while isinstance(group, str):
            if group in self.groups:
                found.append(self.groups[group])
            group = self.parents.get(group)
        return found
