"""The report: one HTML file with its figures, data and scripts inside."""

from __future__ import annotations

import json
import math
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from flexsum.planning import Plan
from flexsum.report import _choices, _figures, _heatmaps, _text
from flexsum.report._style import Figure, truncated
from flexsum.report._timeline import Timeline

_ASSETS = Path(__file__).with_name("assets")
_MAX_GROUPS, _MAX_NOTES = 30, 50  # what a reader still scans; the files have the rest
_SCRIPTS = "<!--scripts-->"


def page(plan: Plan) -> bytes:
    """The report of a plan, in UTF-8."""
    import jinja2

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
    source = (_ASSETS / "report.html").read_text(encoding="utf-8")
    template = jinja2.Template(
        source, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    text = template.render(
        **_facts(plan, timeline),
        figures=figures,
        schedules=schedules,
        charge=charge,
        phases=phases,
        groups=_text.group_rows(busiest, loads, plan.limits, timeline.step / pd.Timedelta(hours=1)),
        group_count=len(groups),
        exports=bool((busiest["export_peak_kw"] > 1e-9).any()),
        count=_text.count,
        css=(_ASSETS / "report.css").read_text(encoding="utf-8"),
    )
    before, after = text.encode("utf-8", "replace").split(_SCRIPTS.encode())
    data = _packed({name: figure for name, figure in figures.items() if figure})
    scripts = [
        b'<script type="application/json" id="data">' + data.encode(),
        b"<script>" + _plotly_js(),
        b"<script>" + (_ASSETS / "report.js").read_bytes(),
    ]
    return before + b"</script>\n".join([*scripts, after])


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


def _packed(figures: dict[str, Figure]) -> str:
    """JSON that is safe inside a script element, and holds each array once."""
    arrays: list[str] = []
    places: dict[int, int] = {}

    def reference(value: np.ndarray | np.generic) -> object:
        if not isinstance(value, np.ndarray):
            return value.item()
        if id(value) not in places:
            places[id(value)] = len(arrays)
            arrays.append(_array(value))
        return {"array": places[id(value)]}

    text = json.dumps(figures, default=reference, separators=(",", ":"), allow_nan=False)
    return f'{{"figures":{text},"arrays":[{",".join(arrays)}]}}'.replace("<", "\\u003c")


def _array(values: np.ndarray) -> str:
    """Numbers keep five digits of the largest, which is more than a screen shows."""
    if values.dtype.kind == "f":
        finite = np.isfinite(values)
        largest = np.abs(values[finite]).max(initial=0.0)
        digits = 5 - math.ceil(math.log10(max(largest, 1e-6)))
        values = np.where(finite, values.round(digits) + 0.0, np.nan)
    text = json.dumps(values.tolist(), separators=(",", ":"))
    return text.replace("NaN", "null").replace(".0,", ",")


def _plotly_js() -> bytes:
    """The script that ships in the plotly package, found without importing that package."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("The report needs the plotly package.")
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_bytes()
