"""Checks on a charging log's rows: those to skip, and those to keep with a warning."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from flexsum.common.arrays import Mask
from flexsum.io.read._context import ReadContext, SharedTuple, listed, quoted
from flexsum.io.read.columns import TextColumn
from flexsum.io.read.times import DAY

MAX_STAY_DAYS = 366
_MANY = 0.05  # from this share of the rows on, a warning is in capitals
_LONG_STAY_DAYS = 30
_ISOLATED_DAYS = 300  # a pause in a log that suggests a mistyped year
_MOST_KWH, _MOST_KW = 2000, 1500  # beyond any road vehicle


@dataclass
class SkippedRows:
    """The rows to leave out of a table of ``size`` rows, each with the first reason found."""

    size: int
    reasons: dict[int, str] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)

    def add(self, rows: Mask, reason: str, columns: Sequence[TextColumn] = ()) -> None:
        """Skip these rows. Their cells in ``columns`` are quoted after the reason."""
        for row in np.flatnonzero(rows).tolist():
            if row not in self.reasons:
                cells = " ".join(column.cell(row) for column in columns).strip()
                self.reasons[row] = f"{reason}: {quoted(cells)}" if columns else reason
                self.counts[reason] += 1

    def kept(self) -> Mask:
        keep = np.ones(self.size, bool)
        keep[list(self.reasons)] = False
        return keep

    def report(self, frame: pd.DataFrame, context: ReadContext) -> SharedTuple:
        """Warn of the skipped rows, and list them."""
        rows = sorted(self.reasons)
        if not rows:
            return SharedTuple()
        skipped = frame.iloc[rows]
        lines = skipped["line"].tolist()
        if len(rows) == self.size:
            raise context.error(
                f"no row can be used. The first fault is: {self.reasons[rows[0]]}. "
                "Correct the rows, or see how they are read with `flexsum inspect`.",
                lines[0],
            )
        share = len(rows) / self.size
        why = listed((f"{n:,} with {text}" for text, n in self.counts.most_common()), quote=False)
        context.warn(
            ("MANY ROWS ARE SKIPPED: " if share >= _MANY else "skipped ")
            + f"{len(rows):,} of {self.size:,} rows ({share:.1%}): {why} ({context.rows(lines)})."
        )
        arrivals = [None if time is pd.NaT else time for time in skipped["arrival"]]
        return SharedTuple(
            {"source": context.name, "line": line, "id": name, "arrival": time, "reason": reason}
            for line, name, time, reason in zip(
                lines, skipped["id"], arrivals, map(self.reasons.get, rows), strict=True
            )
        )


def report_duplicates(
    frame: pd.DataFrame, kept: Mask, places: list[TextColumn], context: ReadContext
) -> None:
    """Warn of stays with the same times and energy at the same place."""
    if "energy_kwh" not in frame:
        return
    begin, end = (frame[name].array.asi8 for name in ("arrival", "departure"))
    energy = frame["energy_kwh"].to_numpy()
    digest = pd.Series(begin * 1_000_003 + end * 7919 + energy.view(np.int64))
    rows = np.flatnonzero(digest.duplicated(keep=False).to_numpy() & ~np.isnan(energy) & kept)
    if len(rows):
        keys = [begin[rows], end[rows], energy[rows]]
        keys += [column.text.take(rows).to_pandas() for column in places]
        again = rows[pd.DataFrame(dict(enumerate(keys))).duplicated().to_numpy()]
        if len(again):
            context.warn(
                f"{len(again):,} duplicate row{'s' * (len(again) > 1)}, with the place, times and "
                f"energy of an earlier one ({context.rows(frame['line'].to_numpy()[again])}). "
                "All are kept; delete any that are not real."
            )


def report_outliers(frame: pd.DataFrame, context: ReadContext) -> None:
    """Warn of stays that are kept but are hard to believe."""
    cars = (frame["kind"] == "ev").to_numpy()
    hours = (frame["departure"] - frame["arrival"]).to_numpy() / np.timedelta64(1, "h")
    energy = frame["energy_kwh"].to_numpy() if "energy_kwh" in frame else np.zeros(len(frame))
    power = frame["max_kw"].fillna(_MOST_KW).to_numpy()
    check = f"Check the units; {context.flag('units')} overrides them."
    with np.errstate(over="ignore"):
        too_fast = energy > power * hours * 1.01 + 0.01
    for rows, what, remedy in (
        (energy > _MOST_KWH, f"take more than {_MOST_KWH:,} kWh", check),
        (too_fast, "take more energy than their power and time allow", check),
        (
            hours > _LONG_STAY_DAYS * 24,
            f"last more than {_LONG_STAY_DAYS} days",
            "Check their dates.",
        ),
        (_isolated_dates(frame), "begin ten months or more from the others", "Check their dates."),
    ):
        count = int((rows & cars).sum())
        if count:
            loud = "MANY ROWS LOOK WRONG: " * (count > 2 and count >= _MANY * len(frame))
            lines = context.rows(frame["line"].to_numpy()[rows & cars])
            context.warn(f"{loud}{count:,} of {len(frame):,} stays {what} ({lines}). {remedy}")


def _isolated_dates(frame: pd.DataFrame) -> Mask:
    """The stays that a pause of over ``_ISOLATED_DAYS`` separates from the bulk of the log."""
    known = frame["arrival"].notna().to_numpy()
    if not known.any():
        return known
    days = frame["arrival"].array.asi8 // DAY
    used = np.sort(pd.unique(days[known]))
    era = np.searchsorted(used[1:][np.diff(used) > _ISOLATED_DAYS], days, side="right")
    return known & (era != np.bincount(era[known]).argmax())
