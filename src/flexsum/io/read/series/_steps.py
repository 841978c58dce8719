"""From rows placed in time to a series of steps: their lengths, duplicates and gaps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, tzinfo

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints, Mask, ranges
from flexsum.common.errors import InputError
from flexsum.io.read._context import ReadContext, quoted
from flexsum.io.read.columns import key_of
from flexsum.io.read.columns import vocabulary as vocab
from flexsum.io.read.series._row_times import RowTimes
from flexsum.io.read.times import DAY, HOUR, MINUTE, NAT, as_timestamp

_REGISTER_RISES = 100  # a meter's running total starts above this many of its mean rises
MAX_FILL_DAYS = 31
MAX_FILLED_VALUES = 50_000_000
_STEP_TOLERANCE = 1.11  # months differ in length by this much, and a meter's clock by less


@dataclass(frozen=True)
class StepSeries:
    """Series on common steps. Each row holds from its start to the next, the last until ``end``.

    Times are UTC microseconds.
    """

    starts: Ints
    values: Floats  # (steps, series); NaN in a gap
    end: int
    zone: tzinfo


def to_steps(
    placed: RowTimes, values: Floats, lines: Ints, amounts: Mapping[int, str], context: ReadContext
) -> StepSeries:
    """Sort the rows into steps, merge duplicates, and report or fill the gaps.

    ``values`` is (rows, series). ``amounts`` has the position and header of each series in kWh,
    which is converted to kW.
    """
    zone = context.tz or placed.zone
    check = _SeriesChecks(context, zone, *_span(context, zone))
    filled = has_value(values)
    check.skipped_hours(placed, filled, lines)
    rows = np.flatnonzero((placed.instants != NAT) & ~placed.skipped)
    rows = rows[np.lexsort((~filled[rows], placed.instants[rows]))]
    rows, values = check.duplicates(rows, placed.instants, values, lines)
    instants, filled = placed.instants[rows], filled[rows]
    if not filled.any():
        raise context.error("no row has both a time and a value.")

    if placed.at_end:
        lengths = _lengths(-instants[::-1], placed.lengths[rows][::-1])[::-1]
        starts = instants - lengths
    else:
        starts, lengths = instants, _lengths(instants, placed.lengths[rows])
        totals = all(_is_register(values[:, j], header) for j, header in amounts.items())
        if context.fill == "previous" and totals and _is_irregular(starts, placed.lengths):
            context.warn("its times are irregular, so each value is taken to hold until the next.")
            apart = np.diff(starts)
            lengths[:-1] = np.where(apart <= MAX_FILL_DAYS * DAY, apart, lengths[:-1])
    if len(rows) == 1 and not placed.lengths[rows[0]]:
        context.warn("it has a single time, whose value is taken to hold for one hour.")
    for j, header in amounts.items():
        if _is_register(values[:, j], header):
            context.warn(
                f"{quoted(header)} never falls, so it is read as a meter's running total, and its "
                "rise in each step is used. If it is not one, give it in kW."
            )
            values[:, j] = _rises(values[:, j], starts, lengths, at_end=placed.at_end)
            filled = has_value(values)
        values[:, j] /= lengths / HOUR
    if not filled.any():
        raise context.error("no two readings follow each other, so the power is unknown.")
    rows, starts, lengths, values = rows[filled], starts[filled], lengths[filled], values[filled]
    context.found["step"] = _describe(lengths)

    gaps = np.flatnonzero(starts[:-1] + lengths[:-1] < starts[1:])
    begins, ends = (starts + lengths)[gaps], starts[gaps + 1]
    once = placed.repeated[rows][gaps] | placed.repeated[rows][gaps + 1]
    mended = check.gaps(begins, ends, once & (ends - begins <= HOUR), lines[rows][gaps])
    pieces = np.where(mended, -((begins - ends) // lengths[gaps]), 1)
    if pieces.sum() * values.shape[1] > MAX_FILLED_VALUES:
        raise context.error(f"filling its gaps would take over {MAX_FILLED_VALUES:,} values.")
    gap = np.repeat(np.arange(len(gaps)), pieces)
    added = begins[gap] + ranges(np.zeros_like(pieces), pieces) * lengths[gaps][gap]
    end = int(starts[-1] + lengths[-1])
    fixed = np.insert(np.zeros(len(starts), bool), gaps[gap] + 1, ~mended[gap])
    starts = np.insert(starts, gaps[gap] + 1, added)
    values = np.insert(values, gaps[gap] + 1, np.nan, axis=0)
    if context.fill:
        values = _fill(starts, values, fixed, context)
    return StepSeries(starts, values, end, zone)


def has_value(values: Floats) -> Mask:
    """The rows of a (rows, series) array in which some series has a value."""
    return np.asarray(~np.isnan(values).all(axis=1))


def _is_irregular(starts: Ints, stated: Ints) -> bool:
    """Whether rows come whenever a sensor reports, and not on any grid of minutes."""
    apart = np.diff(starts)
    varied = len(apart) > 1 and 2 * np.unique(apart, return_counts=True)[1].max() <= len(apart)
    return bool(varied and not stated.any() and (apart % max(apart.min(), MINUTE)).any())


def _is_register(values: Floats, header: str) -> bool:
    """Whether a series is a meter's running total, and not energy per step."""
    known = values[~np.isnan(values)]
    rises = np.diff(known)
    if len(known) < 3 or (rises < 0).any() or not rises.any():
        return False
    named = vocab.REGISTER.search(key_of(header))
    large = len(known) >= 24 and known[0] > _REGISTER_RISES * rises.mean()
    return bool(named or (large and np.count_nonzero(rises) > 2))


def _rises(totals: Floats, starts: Ints, lengths: Ints, *, at_end: bool) -> np.ndarray:
    """What a running total gains in each step, where both of its ends were read."""
    rises = np.where(starts[:-1] + lengths[:-1] == starts[1:], np.diff(totals), np.nan)
    return np.insert(rises, 0 if at_end else len(rises), np.nan)


def _lengths(starts: Ints, stated: Ints) -> np.ndarray:
    """The length of each step: as ``stated``, or else the regular spacing of the rows near it."""
    apart = np.diff(starts)
    if not len(apart):
        return np.where(stated > 0, stated, HOUR)
    firsts = np.flatnonzero(np.diff(apart, prepend=0))
    counts = np.diff(firsts, append=len(apart))
    # A run of equal distances is a step of its own; a lone longer distance is a gap.
    at_edge = (firsts == 0) | (firsts + counts == len(apart))
    usual = (apart[firsts] <= HOUR) & (HOUR % apart[firsts] == 0) | (apart[firsts] == apart.min())
    usual |= (counts > 0.9 * len(apart)) & (DAY % apart[firsts] == 0)
    steady = np.repeat(usual & (counts >= np.where(at_edge, 2, 4)), counts)
    steady |= (
        (apart == apart.min()) & (apart <= HOUR) & (apart % (5 * MINUTE) == 0) & (HOUR % apart == 0)
    )
    rhythm = pd.Series(np.append(np.where(steady, apart, np.nan), np.nan))
    rhythm = rhythm.mask(stated > 0, stated).ffill().bfill().fillna(apart.min())
    lengths = rhythm.to_numpy(np.int64, copy=True)
    slack = np.where(stated[:-1] > 0, 1, _STEP_TOLERANCE)
    lengths[:-1] = np.where(apart <= lengths[:-1] * slack, apart, lengths[:-1])
    return lengths


def _describe(lengths: Ints) -> str:
    kinds = pd.unique(lengths)
    minutes = ", then ".join(f"{length / MINUTE:g} min" for length in kinds[:4])
    return minutes + " and others" * (len(kinds) > 4)


def _span(context: ReadContext, zone: tzinfo) -> tuple[float, float]:
    def instant(time: str | datetime | None, default: float) -> float:
        if time is None or time is pd.NaT:
            return default
        stamp = pd.Timestamp(time)
        if stamp.tzinfo is None:
            stamp = stamp.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        return stamp.timestamp() * 1e6

    try:
        start, end = context.span or (None, None)
        return instant(start, -np.inf), instant(end, np.inf)
    except (ValueError, TypeError):
        raise InputError(f"span must be a start and an end, not {context.span!r}.") from None


@dataclass(frozen=True)
class _SeriesChecks:
    """Checks of a series. A fault is an error from ``start`` to ``end``, else a warning."""

    context: ReadContext
    zone: tzinfo
    start: float
    end: float

    def time(self, instant: int) -> str:
        return as_timestamp(instant, self.zone).isoformat(" ", "minutes")

    def inside(self, begins: Ints, ends: Ints) -> np.ndarray:
        return (begins < self.end) & (ends > self.start)

    def skipped_hours(self, placed: RowTimes, filled: Mask, lines: Ints) -> None:
        context, rows = self.context, placed.skipped & filled
        if not rows.any():
            return
        problem = (
            f"there is a value at {context.rows(lines[rows])} for a time that the clock skips in "
            f"{placed.zone}. If the file keeps one offset all year, name it, as in "
            f"{context.option('source_tz', self._standard(placed))}"
        )
        inside = self.inside(placed.instants[rows], placed.instants[rows] + 1).any()
        if inside and not context.fill and (context.span or context.role != "profile"):
            raise context.error(f"{problem}. To leave the value out, add --fill previous.")
        context.warn(f"{problem}. As it is, the value is left out.")

    def _standard(self, placed: RowTimes) -> str:
        before = as_timestamp(placed.instants[placed.skipped][0] - DAY, placed.zone)
        return "UTC" + before.isoformat()[-6:]

    def duplicates(
        self, rows: np.ndarray, instants: Ints, values: Floats, lines: Ints
    ) -> tuple[np.ndarray, np.ndarray]:
        """Keep one row for each instant, with the values that its rows agree on."""
        context, times = self.context, instants[rows]
        again = np.append(False, times[1:] == times[:-1])[: len(rows)]
        if not again.any():
            return rows, values[rows]
        firsts = np.flatnonzero(~again)
        low, high = (pick.reduceat(values[rows], firsts) for pick in (np.fmin, np.fmax))
        clash = (low < high).any(axis=1)
        if clash.any():
            urgent = clash & self.inside(times[firsts] - HOUR, times[firsts] + HOUR)
            time = times[firsts[np.argmax(urgent if urgent.any() else clash)]]
            problem = (
                f"{context.rows(np.sort(lines[rows[times == time]]))} give different values for "
                f"{self.time(time)}"
            )
            if urgent.any():
                raise context.error(
                    f"{problem}. If the clock went back then, name its zone, as in "
                    f"{context.option('source_tz' if context.tz else 'tz', 'Europe/Oslo')}. If the "
                    f"file holds several series, pick one with {context.flag('where')} "
                    "COLUMN=VALUE. Otherwise delete the wrong row."
                )
            context.warn(f"{problem}, which is outside the time that is needed.")
        elif len(twice := rows[again & has_value(values[rows])]):
            context.warn(f"duplicate times count once ({context.rows(lines[twice])}).")
        return rows[firsts], np.where(low < high, np.nan, low)

    def gaps(self, begins: Ints, ends: Ints, once: Mask, lines: Ints) -> np.ndarray:
        """Report the gaps, and say which are to be filled. ``once``: a repeated hour given once."""
        context = self.context

        def name(gaps: Mask) -> str:
            first, more = int(np.argmax(gaps)), int(gaps.sum()) - 1
            return (
                f"a gap from {self.time(begins[first])} to {self.time(ends[first])}, after "
                f"{context.place} {lines[first]}"
                + " (the hour that the clock repeats is given only once)" * bool(once[first])
                + f", and {more:,} more" * (more > 0)
            )

        mended = (ends - begins <= MAX_FILL_DAYS * DAY) & bool(context.fill)
        # With no span, nothing says that the night of the clock change is needed.
        fatal = self.inside(begins, ends) & ~mended & ~(once & (context.span is None))
        remedy = f"To fill it, add {context.option('fill', 'previous')}, or linear or zero."
        if fatal.any():
            if (ends - begins)[np.argmax(fatal)] > MAX_FILL_DAYS * DAY:
                remedy = f"Check the dates there. Gaps over {MAX_FILL_DAYS} days are not filled."
            raise context.error(f"there is {name(fatal)}. {remedy}")
        if mended.any():
            context.warn(f"filled with {context.fill} values: {name(mended)}.")
        if not mended.all():
            context.warn(f"there is {name(~mended)}. It is left empty, and no plan can cross it.")
        return mended


def _fill(starts: Ints, values: Floats, keep: Mask, context: ReadContext) -> np.ndarray:
    """Fill the holes inside each series, except in the rows to ``keep``."""
    frame = pd.DataFrame(values, index=starts)
    holes = (frame.isna() & frame.ffill().notna() & frame.bfill().notna()).to_numpy()
    holes = holes & ~keep[:, None]
    if (holes.any(axis=1) & has_value(values)).any():
        context.warn(f"empty cells are filled with {context.fill} values.")
    if context.fill == "zero":
        return np.where(holes, 0.0, values)
    mended = frame.ffill() if context.fill == "previous" else frame.interpolate("index")
    return np.where(holes, mended.to_numpy(), values)
