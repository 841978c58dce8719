"""Offers for a window after a log's end, which hold with a stated probability.

The stays of each past day are moved to the day of the window, and their exact offer is found under
that day's limits. The bid is a conformal bound on the next such value.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats
from flexsum.common.errors import InputError
from flexsum.common.words import amount, option
from flexsum.planning._options import (
    Tables,
)
from flexsum.planning._request import window_of
from flexsum.planning.history import (
    Log,
    OpenLog,
    Sample,
    date_of,
    fewest_scores,
    lower_bound,
    most_scores,
    open_log,
    sample_days,
)
from flexsum.planning.inputs import (
    DAY,
    HOUR,
    HolidaysLike,
    TimeLike,
    instant,
    local_clock,
    say,
)
from flexsum.planning.offers._past import PastWindows
from flexsum.planning.offers._result import BID_DIRECTIONS, LADDER_COLUMNS, Offer, past_offers
from flexsum.planning.results import FORMAT
from flexsum.solvers import Options

TRIED_DAYS = 91  # the rule is tried on so many of the log's last days
WARM_UP_DAYS = 9  # the first of a log, for which too little is known to predict
LONGEST_LEAD = 7  # days from the decision to the window, in the days that are tried
_OF_COST = ("prices", "export_prices", "tariff", "commitment")


class Bid(NamedTuple):
    """The kW to offer, down and up, with what they rest on.

    Attributes:
        kw: (2,).
        backtest: ``day, down_kw, down_possible_kw, up_kw, up_possible_kw``.
        baseline_kw: By step of the window.
    """

    kw: Floats
    backtest: pd.DataFrame
    baseline_kw: Floats
    past: PastWindows
    notes: list[str]


def _bid(
    opened: OpenLog,
    window: tuple[int, int],
    now: int | None,
    confidence: float,
    baseline: pd.Series | pd.DataFrame | None,
    keywords: Mapping[str, Any],
    options: Options,
) -> Bid:
    """The offer for a `window`, as decided at `now`, or else when the window's day begins.

    `keywords` are those of `build_request`.
    """
    log = opened.log
    day = int(local_clock(np.array(window[:1]), log.zone)[0] // DAY)
    decided = int(log.at_clock(np.array([day * DAY]))[0]) if now is None else now
    if decided > window[0]:
        raise InputError(f"{option('window')} begins before {option('now')}.")
    if window[1] - window[0] > DAY + HOUR:
        raise InputError(f"With {option('confidence')} the window may last a day at most.")
    first, last = log.known_days(decided) or (int(log.day[0]), int(log.day[0]) - 1)
    # Each past day is decided as long before it as this one is, or as the log ends before this one.
    clock = min(int(local_clock(np.array([decided]), log.zone)[0]), (last + 1) * DAY)
    lead, scored = min(day * DAY - clock, LONGEST_LEAD * DAY), most_scores(confidence)
    earliest = first + WARM_UP_DAYS + max(lead, 0) // DAY
    days = np.arange(max(earliest, log.busy_day_before(last, TRIED_DAYS + scored)), last)
    moments = np.append(log.at_clock(days * DAY - lead), decided).tolist()
    samples = [_like_windows(log, *own) for own in zip([*days.tolist(), day], moments, strict=True)]
    gaps = np.concatenate(
        [days[:0], *(np.append(own.gaps, own.gaps + 1) for own in samples if own)]
    )
    known = np.array([own is not None for own in samples[:-1]], bool)
    usable = known & ~np.isin(days, gaps)
    if (missing := fewest_scores(confidence) - int(usable.sum())) > 0 or samples[-1] is None:
        raise _too_short(opened, decided, missing + max(earliest - last, 0), confidence)

    oldest = min(int(own.days[0]) for own in samples if own)
    past = PastWindows(opened, np.arange(oldest, last), day, window, baseline, keywords, options)
    predicted, offers = np.zeros((2, len(samples), 2))
    tried, gap = np.zeros(len(samples), bool), np.zeros(len(days), bool)
    for k, (sample, moment) in enumerate(zip(samples, moments, strict=True)):
        if sample is None:
            continue
        options.tell("Trying the rule on past days", k / len(samples))
        predicted[k] = sample.weights @ past.held(sample.days, moment)
        if len(sample.gaps):
            gap |= np.isin(days, (sample.gaps, sample.gaps + 1))
        stop = (log.known_days(moment) or (0, 0))[1]
        before = np.flatnonzero(known & ~gap & (days < stop))[-scored:]
        if len(before) >= fewest_scores(confidence) and k >= len(days) - TRIED_DAYS:
            held, tried[k] = past.held(days[before], moment), True
            offers[k] = [
                lower_bound(predicted[k, side], held[:, side], predicted[before, side], confidence)
                for side in range(2)
            ]
    shown = np.flatnonzero(tried[:-1] & usable)
    possible = past.held(days[shown], decided)
    table: dict[str, Sequence[object] | Floats] = {"day": [*map(date_of, days[shown].tolist())]}
    for side, name in enumerate(BID_DIRECTIONS):
        table |= {f"{name}_kw": offers[shown, side], f"{name}_possible_kw": possible[:, side]}
    notes = opened.notes_on(samples[-1], day)
    if log.arrival[-1] > decided:
        notes.append(
            f"The log goes on after {say(decided, log.zone)}. Only the stays that had ended by "
            "then are used."
        )
    if day * DAY - clock > lead:
        notes.append(
            f"The log ends {day - last} days before the window. The confidence is for a week at "
            "most."
        )
    return Bid(offers[-1], pd.DataFrame(table), past.baseline_kw(samples[-1]), past, notes)


def _like_windows(log: Log, day: int, moment: int) -> Sample | None:
    """`sample_days`, without those whose eve the log lacks: its first, and each after a gap."""
    if (sample := sample_days(log, day, moment)) is None:
        return None
    whole = (sample.days > log.day[0]) & ~(sample.days[:, None] == sample.gaps + 1).any(axis=1)
    return sample.only(whole) if whole.any() else sample


def _too_short(opened: OpenLog, decided: int, missing: int, confidence: float) -> InputError:
    days = opened.log.day[opened.log.arrival < decided]
    has = int(days[-1] - days[0]) + 1 if len(days) else 0
    return InputError(
        f"The log is too short for a confidence of {confidence:g}: that needs "
        f"{max(has, 1) + max(missing, 1)} days, and it has {has} before the window. Give a longer "
        f"log, or a lower {option('confidence')}."
    )


def _backtest_summary(backtest: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """By direction: the days tried, offered and kept, and the offers as a share of the possible."""
    found = {}
    for name in BID_DIRECTIONS:
        kw, possible, missed = past_offers(backtest, name)
        offered, kept = int((kw > 0).sum()), int(((kw > 0) & ~missed).sum())
        found[name] = {
            "days_tried": len(kw),
            "days_offered": offered,
            "days_kept": kept,
            "share_kept": kept / offered if offered else None,
            "share_of_hindsight": float(kw.sum() / possible.sum()) if possible.any() else None,
        }
    return found


def with_confidence(
    log: Tables,
    window: tuple[TimeLike, TimeLike],
    confidence: float,
    kind: str,
    baseline: pd.Series | pd.DataFrame | None,
    holidays: HolidaysLike,
    refused: dict[str, Any],
    keywords: dict[str, Any],
    options: Options,
) -> Offer:
    """`offer` from a log. `refused` says which options that need plans were given."""
    if not 0 < (share := amount(confidence, "confidence")) < 1:
        raise InputError(
            f"{option('confidence')} must lie between 0 and 1, such as 0.9; not {confidence!r}."
        )
    for name in (name for name, given in refused.items() if given):
        raise InputError(
            f"{option(name)} cannot go with {option('confidence')}, which makes no plans."
        )
    if kind == "cheapest":
        raise InputError(
            f"With {option('confidence')} the cheapest plan is not known yet. As the baseline, "
            "give the profile that `schedule` makes for the forecast."
        )
    of_log = [keywords[name] for name in ("max_power", "voltage", "wiring", "start", "end")]
    opened = open_log(log, keywords["tz"], holidays, *of_log)
    zone, notes = opened.log.zone, opened.notes
    if priced := [option(name) for name in _OF_COST if keywords.pop(name) is not None]:
        notes.append(f"An offer with a confidence has no cost, so {', '.join(priced)} is not used.")
    for name in ("demand_charge", "prior_peak"):
        if keywords.pop(name):
            notes.append(f"An offer with a confidence has no cost, so {option(name)} is not used.")
    span, now = (
        window_of(window or (), zone, notes),
        instant(keywords["now"], zone, option("now"), notes),
    )
    made = _bid(opened, span, now, share, baseline, keywords, options)
    grid, steps, (down, up) = made.past.request.grid, made.past.steps, made.kw.tolist()
    notes += [*made.past.request.notes, *made.notes]
    if any((time - grid.start) % grid.step for time in span):
        notes.append(f"The window is rounded outward to whole steps: {grid.say(steps)}.")
    base = made.baseline_kw
    columns = {"baseline_kw": base, "down_kw": base - down, "up_kw": base + up, "cap_kw": np.nan}
    summary = {
        "format": FORMAT,
        "window": [grid.iso(steps[0]), grid.iso(steps[-1] + 1)],
        "baseline": kind,
        "down_kw": down,
        "up_kw": up,
        "cap_kw": None,
        "confidence": share,
        "backtest": _backtest_summary(made.backtest),
        "devices": len(opened.log) + len(opened.standing),
        "steps": len(steps),
        "shortfall_kwh": None,
        "currency": None,
        "ladder": [],
        "warnings": list(dict.fromkeys(notes)),
    }
    ladder = pd.DataFrame(columns=LADDER_COLUMNS).astype(dict.fromkeys(LADDER_COLUMNS[1:], float))
    profile = pd.DataFrame({"time": grid.times[steps]} | columns)
    return Offer(down, up, np.nan, ladder, (), profile, summary, made.backtest)
