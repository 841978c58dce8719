"""The past days that stand for a day to come, and the weight of each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flexsum.common.arrays import Floats, Ints, Mask
from flexsum.planning.history._log import HOLIDAY, SATURDAY, SUNDAY, Log

LOOKBACK_DAYS = 56  # for the gaps, the trend and the differences between weekdays
SAMPLE_DAYS = 28  # the latest of those that are no gap give the stays
HALF_LIFE_DAYS = 14.0
OTHER_WEEKDAY = 0.7  # the weight of another weekday that the log does not tell from this one
GAP_STAYS = 7.0  # empty days that should have had so many arrivals are a gap: by chance, 1 in 1,000
TREND_ERRORS = 2.0  # a trend counts as far as it is beyond so many standard errors
TREND_DAYS = 7  # and is carried on for no longer than this
MOST_GROWTH = 2.0


class Sample(NamedTuple):
    """Past days, ascending.

    Attributes:
        days: Those that stand for the day to come.
        weights: Of each. They add up to `growth`.
        growth: The fleet's size on the day to come, over that on these days.
        gaps: The days that were left out, since the log seems to lack their stays.
        alike: False if the log has no day of the right kind, and others stand in.
    """

    days: Ints
    weights: Floats
    growth: float
    gaps: Ints
    alike: bool

    def only(self, which: np.ndarray) -> Sample:
        """Some of the days, which then stand for all."""
        weights = self.weights[which]
        return self._replace(days=self.days[which], weights=weights * self.growth / weights.sum())


def sample_days(log: Log, day: int, moment: int) -> Sample | None:
    """For a `day`, from the stays that are known at a `moment`. None if no whole day is known.

    The day of the last known arrival is left out, since it lacks the stays that are under way.
    """
    first, stop = log.known_days(moment) or (0, 0)
    if first == stop:
        return None
    days = np.arange(max(first, log.busy_day_before(stop, LOOKBACK_DAYS + 7)), stop)
    rows, kinds = log.known_in(days[0], stop, moment), log.kinds(np.append(days, day))
    counts = np.bincount(log.day[rows] - days[0], minlength=len(days)).astype(float)
    energy = np.bincount(log.day[rows] - days[0], log.need[rows], len(days))
    gap, kind = _gaps(counts, kinds[:-1]), int(kinds[-1])
    gaps, kept = days[gap], np.flatnonzero(~gap)[-LOOKBACK_DAYS:]
    days, kinds, counts, energy = (own[kept] for own in (days, kinds, counts, energy))
    age = np.arange(len(days))[::-1]  # a gap does not count, however long it is
    level = _trend(np.append(-age, min(day - days[-1], TREND_DAYS)), kinds, counts)
    similar = _similarity(kind, kinds, energy / np.maximum(level[:-1], 0.1 * level.max()))
    similar[:-SAMPLE_DAYS] *= not similar[-SAMPLE_DAYS:].any()
    alike = bool(similar.any())
    weights = (similar if alike else 1.0) * 0.5 ** (age / HALF_LIFE_DAYS)
    weights[weights < 0.02 * weights.max()] = 0.0
    weights /= weights.sum()
    then = float(weights @ level[:-1])
    growth = float(np.clip(level[-1] / then, 1 / MOST_GROWTH, MOST_GROWTH)) if then > 0 else 1.0
    return Sample(days[weights > 0], weights[weights > 0] * growth, growth, gaps, alike)


def _means(kinds: Ints, values: np.ndarray) -> tuple[Floats, Ints]:
    """By kind of day, the mean value and the number of days."""
    number = np.bincount(kinds, minlength=HOLIDAY + 1)
    return np.bincount(kinds, values, HOLIDAY + 1) / np.maximum(number, 1), number


def _gaps(counts: Floats, kinds: Ints) -> Mask:
    """The runs of empty days that are very long, or that should have had many arrivals."""
    run, empty = np.cumsum(counts > 0), counts == 0
    pause = empty & (np.bincount(run, empty)[run] >= SAMPLE_DAYS)
    usual = _means(kinds[~pause], counts[~pause])[0][kinds]
    return pause | empty & (np.bincount(run, usual * empty)[run] >= GAP_STAYS)


def _trend(days: Ints, kinds: Ints, counts: np.ndarray) -> Floats:
    """The fleet's relative size on each day, of which the last has no kind or count.

    It is a straight line through the arrivals, by least squares within each kind of day.
    """
    usual, number = _means(kinds, counts)
    x = usual[kinds] * np.subtract(days[:-1], _means(kinds, days[:-1])[0][kinds])
    y, freedom = counts - usual[kinds], len(counts) - np.count_nonzero(number) - 1
    if freedom < 7 or not (x @ y):
        return np.ones(len(days))
    slope = (x @ y) / (x @ x)
    variance = ((y - slope * x) ** 2).sum() / freedom / (x @ x)
    slope *= max(1 - TREND_ERRORS**2 * variance / slope**2, 0.0)
    return np.maximum(1 + slope * (days - days[:-1].mean()), 0.0)


def _similarity(kind: int, kinds: Ints, energy: Floats) -> Floats:
    """How far each past day stands for one of some `kind`, from 0 to 1.

    Working days stand for each other, and so do Saturday and Sunday, unless their mean energies
    differ. Sundays stand for a holiday, and a holiday for nothing else.
    """
    if kind == HOLIDAY:
        return np.where(kinds >= SUNDAY, 1.0, 0.0)
    mean, number = _means(kinds, energy)
    related = (kinds < HOLIDAY) & ((kinds >= SATURDAY) == (kind >= SATURDAY))
    freedom = related.sum() - len(np.unique(kinds[related]))
    if not number[kind]:
        return np.where(related, 1.0, 0.0)
    variance = ((energy - mean[kinds])[related] ** 2).sum() / max(freedom, 1)
    variance = variance * (1 / number[kinds] + 1 / number[kind]) + (1e-6 * mean.max()) ** 2
    apart = np.divide(
        (mean[kinds] - mean[kind]) ** 2, variance, np.zeros(len(kinds)), where=variance > 0
    )
    return np.where(kinds == kind, 1.0, related * OTHER_WEEKDAY * np.exp(-apart / 2))
