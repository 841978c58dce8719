"""The report's numbers and tables, as text."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flexsum.planning import Plan
from flexsum.planning.results import OUT_OF_REACH
from flexsum.report._heatmaps import use
from flexsum.report._style import truncated

_MAX_PROBLEMS, _MAX_PEAKS = 200, 100
_ITEMS = {
    "energy": "Energy",
    "export": "Export",
    "demand": "Demand",
    "fixed": "Fixed",
    "vat": "VAT",
}
_PROBLEMS = {
    "short": "Short",
    "not_ready": "Not ready",
    "above_target": "Above target",
    "outside_bounds": "Out of bounds",
    "assumed": "Assumed",
    "overdue": "Overdue",
    "skipped": "Skipped",
}


class Card(NamedTuple):
    """A headline figure at the top of the page. ``tone`` is its CSS class."""

    label: str
    value: str
    unit: str
    note: str
    tone: str = ""


def number(value: float | None, digits: int = 1) -> str:
    if value is None or pd.isna(value):
        return "–"
    return f"{round(value, digits) + 0.0:,.{digits}f}".replace("-", "−")


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def clock(time: pd.Timestamp) -> str:
    return "" if pd.isna(time) else f"{time.day} {time:%b %Y, %H:%M}"


def cards(plan: Plan, problems: pd.DataFrame) -> list[Card]:
    """The answer: cost, saving, peak, shortfall and gap."""
    summary = plan.summary
    short = int((problems["problem"] == "short").sum())
    gap = summary["gap"]
    quality = "not proven optimal" if summary["status"] == "feasible" else "proven optimal"
    if gap is None:
        quality = "see perfect foresight" if "foresight_cost" in summary else "no bound is known"
    return [
        *_money(summary),
        Card(
            "Peak",
            number(summary["peak_kw"]),
            "kW",
            f"baseline {number(summary['baseline_peak_kw'])}",
        ),
        Card(
            "Shortfall",
            number(summary["shortfall_kwh"]),
            "kWh",
            f"{count(short, 'device')} short" if short else "every device is served",
            "bad" if short else "",
        ),
        Card(
            "Gap to optimum",
            number(None if gap is None else 100 * gap, 2),
            "" if gap is None else "%",
            quality,
        ),
    ]


def _money(summary: dict[str, Any]) -> list[Card]:
    cost, baseline, currency = summary["cost"], summary["baseline_cost"], summary["currency"] or ""
    if cost is None or baseline is None:
        return [Card(label, "–", "", "no prices were given") for label in ("Cost", "Saving")]
    digits = 2 if abs(baseline) < 1e5 else 0
    saving = round(baseline, digits) - round(cost, digits)  # so that the three figures add up
    share = (
        f"{number(100 * (1 - cost / baseline))}% of baseline" if baseline > 0 else "on the baseline"
    )
    tone = "good" if saving > 0.005 else ""
    return [
        Card("Cost", number(cost, digits), currency, f"baseline {number(baseline, digits)}"),
        Card("Saving", number(saving, digits), currency, share, tone),
    ]


def lead(summary: dict[str, Any]) -> str:
    """Why there is a shortfall, for the top of the page."""
    causes = [explanation["message"] for explanation in summary.get("explanations", [])]
    causes += [warning for warning in summary["warnings"] if OUT_OF_REACH in warning]
    return truncated(causes[0], 2000) if causes else ""


def comparison(summary: dict[str, Any]) -> list[list[str]]:
    """For a replay: the baseline, the replay and perfect foresight, side by side."""
    if "foresight_cost" not in summary:
        return []
    runs = {"No control": "baseline_", "Equal shares": "equal_shares_"}
    runs |= {"Replay": "", "Perfect foresight": "foresight_"}
    figures = {"cost": 2, "peak_kw": 1, "shortfall_kwh": 1}
    return [
        [label, *(number(summary[run + key], digits) for key, digits in figures.items())]
        for label, run in runs.items()
        if f"{run}cost" in summary
    ]


def bill_rows(summary: dict[str, Any]) -> list[list[str]]:
    """Each item of the plan's cost, the baseline's, and the saving. None if all is energy."""
    bills = summary.get("bill") or {}, summary.get("baseline_bill") or {}
    if not bills[0]:
        return []
    costs = summary["cost"], summary["baseline_cost"]
    rows = {
        label: [own.get(item, 0.0) for own in bills]
        for item, label in _ITEMS.items()
        if any(item in own for own in bills)
    }
    wear = [cost - sum(own.values()) for cost, own in zip(costs, bills, strict=True)]
    if max(map(abs, wear)) >= 0.005:
        rows["Starts, and wear" if summary.get("start_cost") else "Wear of batteries"] = wear
    if len(rows) == 1 and not summary["stored_value"]:
        return []
    return [
        [label, *(number(value, 2) for value in (own, usual, round(usual, 2) - round(own, 2)))]
        for label, (own, usual) in (rows | {"Total": list(costs)}).items()
    ]


def peak_rows(peaks: pd.DataFrame | None) -> list[list[str]]:
    if peaks is None:
        return []
    shown = peaks.head(_MAX_PEAKS)
    names = shown["charge"]
    if "group" in shown:
        names = (shown["group"] + ": " + names).fillna(names)
    return [
        [
            truncated(name, 80),
            line.period,
            clock(line.time) or "before the plan",
            number(line.power_kw, 2),
        ]
        for name, line in zip(names, shown.itertuples(), strict=True)
    ]


def group_rows(
    groups: pd.DataFrame, loads: dict[str, pd.DataFrame], limits: pd.DataFrame, hours: float
) -> list[dict[str, object]]:
    """The table of groups. ``hours`` is the length of a step."""
    rows: list[dict[str, object]] = []
    highest = groups["peak_kw"].max()
    fuses = (
        limits.reindex(columns=["group", "import_a"]).groupby("group")["import_a"].min().dropna()
    )
    for line in groups.itertuples():
        limited = not pd.isna(line.use)
        at_limit = (use(loads[line.group]) > 1 - 1e-6).sum() * hours if limited else None
        rows.append(
            {
                "name": truncated(str(line.group), 80),
                "devices": f"{line.devices:,}",
                "peak": number(line.peak_kw),
                "limit": number(line.import_kw),
                "fuse": number(fuses[line.group], 0) if line.group in fuses else "",
                "export": number(line.export_peak_kw),
                "export_limit": number(line.export_kw),
                "use": round(100 * min(line.use, 1.0)) if limited else None,
                "size": round(100 * line.peak_kw / highest) if line.peak_kw > 0 else 0,
                "hours": number(at_limit),
            }
        )
    return rows


def tally(problems: pd.DataFrame) -> str:
    """Such as "3 devices short, 1 row skipped"."""
    counts = problems["problem"].value_counts()
    return ", ".join(
        f"{count(counts[name], 'row' if name == 'skipped' else 'device')} {label.lower()}"
        for name, label in _PROBLEMS.items()
        if counts.get(name)
    )


def problem_rows(problems: pd.DataFrame) -> list[dict[str, str]]:
    """The worst first: shortfalls by size, and skipped rows last."""
    rank = problems["problem"].map({name: i for i, name in enumerate(_PROBLEMS)}).to_numpy(float)
    order = np.lexsort((-problems["amount_kwh"].to_numpy(float), rank))[:_MAX_PROBLEMS]
    return [
        {
            "id": "" if pd.isna(line.id) else truncated(str(line.id), 80),
            "problem": _PROBLEMS.get(line.problem, line.problem),
            "amount": number(line.amount_kwh, 2),
            "time": clock(line.time),
            "reason": truncated(str(line.reason), 600),
            "where": "" if pd.isna(line.line) else f"{line.source}, line {int(line.line)}",
        }
        for line in problems.iloc[order].itertuples()
    ]
