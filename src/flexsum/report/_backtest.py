"""The report of an offer with a confidence: past offers against what turned out to be possible."""

from __future__ import annotations

from typing import Any

import pandas as pd

from flexsum.planning.offers import BID_DIRECTIONS, Offer, past_offers
from flexsum.report import _style as style
from flexsum.report._render import render
from flexsum.report._style import Figure
from flexsum.report._text import Card, clock, count, number


def backtest_page(offer: Offer) -> bytes:
    """In UTF-8."""
    summary, tried = offer.summary, offer.summary["backtest"]
    start, end = (clock(pd.Timestamp(time)) for time in summary["window"])
    confidence = f"at a confidence of {summary['confidence']:g}"
    cards = []
    for name in BID_DIRECTIONS:
        kept, offered = tried[name]["share_kept"], count(tried[name]["days_offered"], "day")
        cards += [
            Card(f"Hold {name}", number(summary[f"{name}_kw"]), "kW", confidence),
            Card(
                f"Past offers {name} kept",
                number(kept and 100 * kept, 0),
                "%" * (kept is not None),
                f"offered on {offered}",
            ),
        ]
    return render(
        "backtest.html",
        {name: _figure(offer.backtest, name) for name in BID_DIRECTIONS},
        summary=summary,
        start=start,
        end=end,
        cards=cards,
        sides=[{"name": name, "text": _sentence(tried[name])} for name in BID_DIRECTIONS],
        notes=[style.truncated(note, 2000) for note in summary["warnings"][:50]],
    )


def _sentence(tried: dict[str, Any]) -> str:
    if not tried["days_tried"]:
        return "The log is too short to try the rule on any of its days."
    days = count(tried["days_tried"], "day")
    text = f"The same rule was tried on {days}, knowing only the days before each."
    if not tried["days_offered"]:
        return f"{text} It offered nothing: on too many days nothing could be held."
    return (
        f"{text} It made {count(tried['days_offered'], 'offer')}, of which {tried['days_kept']} "
        f"could be delivered. They add up to {tried['share_of_hindsight'] or 0:.0%} of what was "
        "possible."
    )


def _figure(backtest: pd.DataFrame, name: str) -> Figure | None:
    day = backtest["day"].to_numpy(str)
    kw, possible, missed = past_offers(backtest, name)
    if not (kw.any() or possible.any()):
        return None
    bars = {"type": "bar", "name": "Possible", "x": day, "y": possible}
    cross = {"symbol": "x", "size": 8, "color": style.LIMIT}
    traces = [
        bars | {"marker": {"color": "#c3cbd4"}},
        style.stairs("Offered", day, kw, style.PLAN)
        | {"line": {"shape": "hvh", "color": style.PLAN}},
        {"type": "scatter", "mode": "markers", "name": "Not kept", "marker": cross}
        | {"x": day[missed], "y": kw[missed]},
    ]
    xaxis = style.time_axis(hoverformat="%a %-d %b %Y")
    return style.figure(traces, 320, xaxis=xaxis, yaxis=style.value_axis("kW", rangemode="tozero"))
