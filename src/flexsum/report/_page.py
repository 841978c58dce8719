"""The report of a plan."""

from __future__ import annotations

import pandas as pd

from flexsum.planning import Plan
from flexsum.report import _choices, _figures, _heatmaps, _text
from flexsum.report._render import render
from flexsum.report._style import truncated
from flexsum.report._timeline import Timeline

_MAX_GROUPS, _MAX_NOTES = 30, 50  # what a reader still scans; the files have the rest


def page(plan: Plan) -> bytes:
    """The report of a plan, in UTF-8."""
    timeline = Timeline(plan)
    groups = plan.groups
    busiest = groups.sort_values(["use", "peak_kw"], ascending=False).head(_MAX_GROUPS)
    loads = {name: plan.group_load(name) for name in busiest["group"][busiest["use"].notna()]}
    schedules = _heatmaps.schedules(plan, timeline)
    charge = _choices.state_of_charge(plan, timeline)
    phases = _choices.phase_currents(plan, timeline, list(busiest["group"]))
    figures = {
        "power": _figures.power(plan, timeline),
        "days": _figures.daily_peaks(plan, timeline) if timeline.long else None,
        "average": _figures.average_day(plan, timeline) if timeline.long else None,
        "flexibility": _figures.flexibility(plan, timeline),
        "groups": _heatmaps.group_use(loads, timeline),
        "schedules": schedules and schedules.figure,
        "charge": charge and charge.figure,
        "phases": phases and phases.figure,
    }
    return render(
        "report.html",
        figures,
        **_facts(plan, timeline),
        schedules=schedules,
        charge=charge,
        phases=phases,
        groups=_text.group_rows(busiest, loads, plan.limits, timeline.step / pd.Timedelta(hours=1)),
        group_count=len(groups),
        exports=bool((busiest["export_peak_kw"] > 1e-9).any()),
        count=_text.count,
    )


def _facts(plan: Plan, timeline: Timeline) -> dict[str, object]:
    """The variables of the template that hold text and numbers."""
    summary, problems, times = plan.summary, plan.problems, timeline.times
    causes = [explanation["message"] for explanation in summary.get("explanations", [])]
    explained = set(causes)
    notes = [warning for warning in summary["warnings"] if warning not in explained]
    return {
        "summary": summary,
        "start": _text.clock(times[0]),
        "end": _text.clock(times[-1] + timeline.step),
        "zone": str(times.tz),
        "minutes": f"{timeline.step / pd.Timedelta(minutes=1):g}",
        "energy": _text.number(summary["energy_kwh"], 0 if summary["energy_kwh"] > 100 else 1),
        "only_cars": bool((plan.devices["kind"] == "ev").all()),
        "lossy": _has_losses(plan.devices),
        "long": timeline.long,
        "stride": timeline.whole.stride,
        "cards": _text.cards(plan, problems),
        "lead": _text.lead(summary),
        "comparison": _text.comparison(summary),
        "bill": _text.bill_rows(summary),
        "peaks": _text.peak_rows(peaks := plan.peaks),
        "peak_count": 0 if peaks is None else len(peaks),
        "causes": [truncated(cause, 2000) for cause in causes[:_MAX_NOTES]],
        "notes": [truncated(note, 2000) for note in notes[:_MAX_NOTES]],
        "more_notes": sum(max(len(some) - _MAX_NOTES, 0) for some in (causes, notes)),
        "problems": _text.problem_rows(problems),
        "tally": _text.tally(problems),
        "problem_count": len(problems),
    }


def _has_losses(devices: pd.DataFrame) -> bool:
    """Whether any device loses energy in a way that makes the envelopes outer bounds."""
    some = devices.reindex(columns=["charge_efficiency", "discharge_efficiency", "loss_per_hour"])
    wasteful = (some.iloc[:, :2] < 1).any(axis=1) & (devices["discharge_kw"] > 0)
    return bool((wasteful | (some["loss_per_hour"] > 0) | (devices["kind"] == "thermal")).any())
