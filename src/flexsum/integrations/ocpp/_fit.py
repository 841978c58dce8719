"""Fit one stay's power to what a charger holds: few periods, at whole levels.

Levels are in units of the charger's resolution. Each step has a range that its level must stay
in, which is what keeps the groups' limits; inside it the fit keeps the stay's energy if it can.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence
from functools import reduce
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from flexsum.common.arrays import Floats, Mask

_NOISE = 1e-3  # of one unit: a level this near to a whole number is that number
_SEARCH_SIZE = 5e7  # periods times runs squared, beyond which the exact search takes too long
_EXACT_SIZE = 2e5  # likewise for steps, in the search with a minimum


class Period(NamedTuple):
    """Consecutive steps at one level."""

    first: int  # the position of its first step in the stay
    seconds: float
    area: float  # the planned energy: level times seconds, summed over its steps
    cost: float  # price times seconds, summed
    lower: float  # the range of levels that all its steps allow
    upper: float

    def joined(self, following: Period) -> Period:
        return Period(
            self.first,
            self.seconds + following.seconds,
            self.area + following.area,
            self.cost + following.cost,
            max(self.lower, following.lower),
            min(self.upper, following.upper),
        )

    @property
    def mean(self) -> float:
        return self.area / self.seconds


class _Profile(NamedTuple):
    """Some periods, each idle or not, and the least and the most energy that they can have."""

    size: int
    least: float
    most: float
    periods: tuple[Period, ...]


class TooFewPeriods(Exception):
    """No profile with so few periods stays in the ranges. The argument is the number needed."""


def fit(
    level: Floats,
    seconds: Floats,
    lower: Floats,
    upper: Floats,
    *,
    max_periods: int,
    minimum: float = 0.0,
    price: Floats | float = 0.0,
) -> Floats:
    """Whole levels for n steps, in at most ``max_periods`` runs, each 0 or at least ``minimum``.

    The arrays are (n,): the planned ``level``, the ``seconds`` for which the car is there, the
    range from ``lower`` to ``upper``, and the ``price`` by which displaced energy is put back.
    Raises `TooFewPeriods` if the ranges need more.
    """
    # Where a range holds no whole level its upper end wins, since that is what guards a fuse.
    upper = np.floor(upper + _NOISE)
    steps = seconds, level * seconds, price * seconds, np.minimum(lower, upper), upper
    changes = np.diff(np.rint(level)) != 0
    periods = _runs(changes, *steps)
    if len(periods) <= max_periods:
        periods = [_kept_idle(period) for period in periods]
        levels, missing = _levels_for_energy(periods, minimum)
        missing *= abs(missing) > seconds.sum()  # rounding alone is no reason to reshape it
    else:
        pieces = _runs(changes | (np.diff(upper) != 0), *steps)
        periods, levels = _reduced(periods, pieces, max_periods, minimum)
        missing = sum(p.area - own * p.seconds for p, own in zip(periods, levels, strict=True))
    if abs(missing) > 1 and (exact := _with_all_energy(steps, max_periods, minimum, missing)):
        periods, levels = exact
    lengths = np.diff([*(period.first for period in periods), len(level)])
    return np.repeat(_rounded(periods, levels, minimum), lengths)


def _runs(
    changes: Mask,
    seconds: Floats,
    area: Floats,
    cost: Floats,
    lower: Floats,
    upper: Floats,
) -> list[Period]:
    """The steps as periods. A new one begins after each step that ``changes``, (n - 1,)."""
    first = np.flatnonzero(np.concatenate([[True], changes]))
    columns = (
        first,
        *(np.add.reduceat(values, first) for values in (seconds, area, cost)),
        np.maximum.reduceat(lower, first),
        np.minimum.reduceat(upper, first),
    )
    return [Period(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def _kept_idle(period: Period) -> Period:
    """Hold an idle period at 0, so that rounding errors are not made up in it."""
    idle = abs(period.mean) < _NOISE and period.lower <= 0 <= period.upper
    return period._replace(lower=0.0, upper=0.0) if idle else period


def _reduced(
    runs: list[Period], pieces: list[Period], max_periods: int, minimum: float
) -> tuple[list[Period], list[float]]:
    """Few enough periods, and their levels: near the plan, unless other cuts deliver more energy.

    ``pieces`` are the runs, cut again wherever the room changes.
    """
    periods = _merged(runs, max_periods, minimum) or _fewest_periods(runs, max_periods, minimum)
    levels, missing = _levels_for_energy(periods, minimum)
    if missing > 1 and max_periods * len(pieces) ** 2 <= _SEARCH_SIZE:
        others = _cuts_for_most_energy(pieces, max_periods, minimum)
        other_levels, still_missing = _levels_for_energy(others, minimum)
        if abs(still_missing) < missing:
            return others, other_levels
    return periods, levels


def _allowed(period: Period, wanted: float, minimum: float) -> float | None:
    """The level nearest to ``wanted`` that the period may have, if there is any."""
    if period.lower > period.upper + _NOISE:
        return None
    level = min(max(wanted, period.lower), period.upper)
    if not _NOISE < level < minimum - _NOISE:
        return level
    options = [x for x in (minimum, 0.0) if period.lower - _NOISE <= x <= period.upper + _NOISE]
    return min(options, key=lambda option: abs(option - wanted), default=None)


def _merged(runs: list[Period], max_periods: int, minimum: float) -> list[Period] | None:
    """Join neighbours, first those that lose least energy. None if the ranges stop it early."""
    alive = dict(enumerate(runs))
    after = {i: i + 1 for i in range(len(runs) - 1)}
    before = {i + 1: i for i in range(len(runs) - 1)}
    queue: list[tuple[float, float, int, Period, Period]] = []

    def lost_energy(period: Period) -> float:
        level = _allowed(period, period.mean, minimum)
        return math.inf if level is None else abs(level - period.mean) * period.seconds

    def consider(i: int) -> None:
        left, right = alive[i], alive[after[i]]
        both = left.joined(right)
        if (lost := lost_energy(both)) < math.inf:
            lost = max(lost - lost_energy(left) - lost_energy(right), 0.0)
            moved = abs(left.mean - both.mean) * left.seconds
            heapq.heappush(queue, (round(lost), moved, i, left, right))

    for i in after:
        consider(i)
    while len(alive) > max_periods and queue:
        _, _, i, left, right = heapq.heappop(queue)
        if alive.get(i) is not left or i not in after or alive[after[i]] is not right:
            continue
        gone = after.pop(i)
        alive[i] = left.joined(alive.pop(gone))
        if gone in after:
            after[i] = after.pop(gone)
            before[after[i]] = i
            consider(i)
        if i in before:
            consider(before[i])
    return list(alive.values()) if len(alive) <= max_periods else None


def _fewest_periods(runs: list[Period], max_periods: int, minimum: float) -> list[Period]:
    """Make each period as long as its range allows, which gives the fewest."""
    periods = [runs[0]]
    for run in runs[1:]:
        both = periods[-1].joined(run)
        if _allowed(both, both.mean, minimum) is None:
            periods.append(run)
        else:
            periods[-1] = both
    if len(periods) > max_periods:
        raise TooFewPeriods(len(periods))
    return periods


def _cuts_for_most_energy(runs: list[Period], max_periods: int, minimum: float) -> list[Period]:
    """The cuts that leave room for the most energy, by dynamic programming."""
    _, seconds, _, _, lower, upper = np.array(runs).T
    room = np.full((len(runs) + 1, len(runs) + 1), -np.inf)  # [i, j]: runs i..j-1 as one period
    np.fill_diagonal(room, 0.0)
    for i in range(len(runs)):
        low, high = np.maximum.accumulate(lower[i:]), np.minimum.accumulate(upper[i:])
        high = np.where(high < minimum - _NOISE, np.minimum(high, 0.0), high)
        room[i, i + 1 :] = np.where(low <= high + _NOISE, high * np.cumsum(seconds[i:]), -np.inf)
    best, choices = room[0], []
    for _ in range(max_periods - 1):
        totals = best[:, None] + room
        best = totals.max(axis=0)
        choices.append(totals.argmax(axis=0))
    cuts = [len(runs)]
    for choice in reversed(choices):
        cuts.append(int(choice[cuts[-1]]))
    return [reduce(Period.joined, runs[i:j]) for i, j in pairwise(sorted({0, *cuts}))]


def _with_all_energy(
    steps: Sequence[Floats], max_periods: int, minimum: float, missing: float
) -> tuple[list[Period], list[float]] | None:
    """Periods and levels that come nearer to the energy than by `missing`, if there are any.

    With a minimum, a profile's energies are a range: from all its periods at their least to all at
    their most. Dynamic programming keeps, for each number of steps and periods, the profiles that
    no other beats at both ends.
    """
    each = _runs(np.ones(len(steps[0]) - 1, bool), *steps)
    if not minimum or len(each) ** 2 * min(max_periods, len(each)) > _EXACT_SIZE:
        return None
    wanted = sum(step.area for step in each)
    fronts: list[list[_Profile]] = [[_Profile(0, 0.0, 0.0, ())]] + [[] for _ in each]
    for first in range(len(each)):
        front = fronts[first] = _unbeaten(fronts[first], wanted)
        for stop, period in enumerate(accumulate(each[first:], Period.joined), first + 1):
            idle = period._replace(lower=max(period.lower, 0.0), upper=min(period.upper, 0.0))
            on = period._replace(lower=max(period.lower, math.ceil(minimum - _NOISE)))
            for option in (own for own in (idle, on) if own.lower <= own.upper + _NOISE):
                low, high = option.lower * option.seconds, option.upper * option.seconds
                fronts[stop] += [
                    _Profile(count + 1, least + low, most + high, (*periods, option))
                    for count, least, most, periods in front
                    if count + 1 + (stop < len(each)) <= max_periods and least + low <= wanted + 1
                ]

    def nearest(profile: _Profile) -> tuple[float, float]:
        off = sum(
            abs(min(max(p.mean, p.lower), p.upper) - p.mean) * p.seconds for p in profile.periods
        )
        return round(max(wanted - profile.most, 0)), off

    if not fronts[-1] or nearest(best := min(fronts[-1], key=nearest))[0] >= abs(missing) - 1:
        return None
    return list(best.periods), _levels_for_energy(list(best.periods), minimum)[0]


def _unbeaten(profiles: list[_Profile], wanted: float) -> list[_Profile]:
    """Those for which no other has as few periods, as low a least energy and as high a most."""
    kept: list[_Profile] = []
    highest = np.full(max((own.size for own in profiles), default=0) + 1, -np.inf)
    for own in sorted(profiles, key=lambda own: (own.least, own.size, -own.most)):
        if min(own.most, wanted) > highest[own.size]:
            highest[own.size :] = np.maximum(highest[own.size :], min(own.most, wanted))
            kept.append(own)
    return kept


def _levels_for_energy(periods: list[Period], minimum: float) -> tuple[list[float], float]:
    """Each period's level, and the area left over.

    Energy that one period cannot hold goes to the others: the cheapest, then the busiest.
    """

    def nearest(period: Period, wanted: float) -> float:
        level = _allowed(period, wanted, minimum)
        return period.upper if level is None else level

    levels = [nearest(period, period.mean) for period in periods]
    missing = sum(p.area - level * p.seconds for p, level in zip(periods, levels, strict=True))
    prices = [math.copysign(1, missing) * period.cost / period.seconds for period in periods]
    for i in sorted(range(len(periods)), key=lambda i: (prices[i], -abs(levels[i]))):
        level = nearest(periods[i], levels[i] + missing / periods[i].seconds)
        missing -= (level - levels[i]) * periods[i].seconds
        levels[i] = level
    return levels, missing


def _rounded(periods: list[Period], levels: list[float], minimum: float) -> Floats:
    """Round each level up or down so that the errors cancel, the longest period first."""
    whole = np.zeros(len(periods))
    missing = 0.0
    for i in sorted(range(len(periods)), key=lambda i: -periods[i].seconds):
        period, level = periods[i], levels[i]
        down, up = math.floor(level + _NOISE), math.ceil(level - _NOISE)
        chosen = min(max(round(level + missing / period.seconds), down), up)
        if chosen < period.lower - _NOISE or 0 < chosen < minimum - _NOISE:
            chosen = up
        whole[i] = min(chosen, period.upper)
        missing += (level - whole[i]) * period.seconds
    return whole
