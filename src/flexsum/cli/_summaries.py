"""Results as a few lines of text."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # `--help` loads none of these
    import pandas as pd

    from flexsum.integrations.ocpp import ChargingProfiles
    from flexsum.planning import Aggregate, Offer, Plan, Replay

_STATUS = {
    "optimal": "Optimal plan",
    "short": "Best-effort plan",
    "feasible": "Valid plan, not proven optimal,",
}
_KNOWLEDGE = {
    "reserve": "no knowledge of later arrivals",
    "forecast": "a forecast of later arrivals",
    "blind": "no knowledge of departures or needs",
}
_MAX_SHORT_LISTED = 5


def of_plan(plan: Plan) -> Iterator[str]:
    summary = plan.summary
    yield _headline(_STATUS[summary["status"]], summary, plan.settings)
    yield ""
    rows = [["", "Plan", "Baseline", "Change"]]
    for label, key in ((_cost_label(summary), "cost"), ("Peak, kW", "peak_kw")):
        new, old = summary[key], summary[f"baseline_{key}"]
        if new is not None:
            rows.append([label, _number(new), _number(old), _change(new, old)])
    if "tariff" in plan.settings:
        rows[2:2] = _items(summary["bill"], summary["baseline_bill"])
    if summary["stored_value"]:
        rows.append(["Stored value", _number(summary["stored_value"])])
    rows.append(["Energy, kWh", _number(summary["energy_kwh"])])
    rows.append(["Shortfall, kWh", _number(summary["shortfall_kwh"])])
    rows.append(["Gap", "unknown" if summary["gap"] is None else f"{summary['gap']:.4%}"])
    yield from _table(rows)
    yield from _short(plan.problems)


def _items(bill: dict[str, float], baseline: dict[str, float]) -> list[list[str]]:
    return [
        [f"  {item}", _number(bill.get(item, 0.0)), _number(baseline.get(item, 0.0))]
        for item in bill | baseline
    ]


def of_bill(lines: pd.DataFrame) -> Iterator[str]:
    rows = [
        [
            f"{period}  {item}",
            _number(quantity),
            "-" if rate != rate else f"{rate:,.4f}",
            _number(cost),
        ]
        for period, item, quantity, rate, cost in lines.itertuples(index=False)
    ]
    total = ["Total", "", "", _number(lines["cost"].sum())]
    yield from _table([["", "Quantity", "Rate", _cost_label(lines.attrs)], *rows, total])


def of_replay(replay: Replay) -> Iterator[str]:
    summary = replay.summary
    yield _headline("Replay", summary, replay.plan.settings)
    times = "once" if summary["replans"] == 1 else f"{summary['replans']:,} times"
    yield f"Planned {times}, with {_KNOWLEDGE[summary['control']]}."
    yield ""
    runs = replay.comparison.set_index("run")
    labels = {
        "cost": _cost_label(summary),
        "peak_kw": "Peak, kW",
        "shortfall_kwh": "Shortfall, kWh",
    }
    rows = [[label, *map(_number, runs[key])] for key, label in labels.items()]
    yield from _table([["", *(run.replace("_", " ").capitalize() for run in runs.index)], *rows])
    yield from _short(replay.plan.problems)


def of_offer(offer: Offer) -> Iterator[str]:
    summary = offer.summary
    start, end = summary["window"]
    yield f"From {_clock(start)} to {_clock(end)}, against the {summary['baseline']} baseline:"
    yield ""
    if offer.backtest is not None:
        yield from _of_confidence(summary)
        return
    yield from _table(
        [
            ["Hold down, kW", _number(offer.down_kw)],
            ["Hold up, kW", _number(offer.up_kw)],
            ["Lowest cap, kW", _number(offer.cap_kw)],
        ]
    )
    extra = f"Extra {_cost_label(summary).replace('Cost', 'cost')}"
    rows = [
        [
            line.direction,
            *map(_number, (line.kw, line.extra_cost, line.rebound_kwh, line.rebound_kw)),
        ]
        for line in offer.ladder.itertuples()
    ]
    if rows:
        yield ""
        yield from _table([["Offer", "kW", extra, "Rebound, kWh", "Rebound, kW"], *rows])


def _of_confidence(summary: dict[str, Any]) -> Iterator[str]:
    tried = [summary["backtest"][name] for name in ("down", "up")]

    def shares(key: str) -> list[str]:
        return ["-" if own[key] is None else f"{own[key]:.0%}" for own in tried]

    label = f"Offer at a confidence of {summary['confidence']:g}, kW"
    yield from _table(
        [
            ["", "Down", "Up"],
            [label, _number(summary["down_kw"]), _number(summary["up_kw"])],
            ["Past days tried", *(f"{own['days_tried']:,}" for own in tried)],
            ["Days offered", *(f"{own['days_offered']:,}" for own in tried)],
            ["Share kept", *shares("share_kept")],
            ["Offers over what was possible", *shares("share_of_hindsight")],
        ]
    )


def of_forecast(fleet: pd.DataFrame) -> Iterator[str]:
    facts = fleet.attrs
    yield (
        f"Expected on {facts['day']}: {facts['stays']:,.1f} stays and {facts['energy_kwh']:,.1f} "
        f"kWh, from {_count(len(facts['weights']), 'like day')}, in {_count(len(fleet), 'row')}."
    )


def of_aggregate(aggregate: Aggregate) -> Iterator[str]:
    summary, envelope = aggregate.summary, aggregate.envelope
    yield _headline("Aggregate", summary, summary)
    yield ""
    power = envelope["min_kw"].min(), envelope["max_kw"].max()
    energy = envelope["min_kwh"].iloc[-1], envelope["max_kwh"].iloc[-1]
    yield from _table(
        [
            ["", "Least", "Most"],
            ["Power, kW", *map(_number, power)],
            ["Energy, kWh", *map(_number, energy)],
        ]
    )
    yield ""
    if summary["compact"]:
        yield "The fleet has an exact compact form."
    else:
        yield summary["reason"]
    if summary["bounds"] == "outer":
        yield "The envelopes are outer bounds."
    yield from _short(aggregate.problems)


def of_nearest(nearest: pd.DataFrame) -> str:
    shown = ", ".join(f"{power + 0.0:.6g}" for power in nearest["power_kw"].round(6))
    return f"By step, that profile is {shown} kW."


def of_profiles(profiles: ChargingProfiles) -> str:
    stays = profiles.stays
    planned, fitted = stays["planned_kwh"].sum(), stays["profile_kwh"].sum()
    extra = stays["extra_cost"].sum(min_count=1)
    cost = f", and its cost by {round(extra, 2) + 0.0:+,.2f}" if extra == extra else ""
    return (
        f"{_count(len(stays), 'profile')} of up to "
        f"{_count(max(stays['periods'], default=0), 'period')}. They allow {fitted:,.2f} kWh of "
        f"the plan's {planned:,.2f} kWh. Fitting and rounding changed the energy by "
        f"{round(fitted - planned, 3) + 0.0:+,.3f} kWh{cost}."
    )


def _headline(title: str, summary: dict[str, Any], grid: dict[str, Any]) -> str:
    seconds = grid["step_seconds"]
    step = f"{seconds:g} s" if seconds % 60 else f"{seconds / 60:g} min"
    skipped = summary["rows_skipped"]
    return (
        f"{title} for {_count(summary['devices'], 'device')}: "
        f"{_count(summary['steps'], 'step')} of {step} from {_clock(grid['start'])}"
        + (f"; {_count(skipped, 'row')} skipped." if skipped else ".")
    )


def _short(problems: pd.DataFrame) -> Iterator[str]:
    """The devices with the largest shortfalls."""
    short = problems[problems["problem"] == "short"]
    if len(short):
        yield ""
        yield f"{_count(len(short), 'device')} short:"
    for line in short.nlargest(_MAX_SHORT_LISTED, "amount_kwh").itertuples():
        yield f"  {line.id} ({line.amount_kwh:,.2f} kWh): {line.reason}"
    if len(short) > _MAX_SHORT_LISTED:
        yield f"  and {len(short) - _MAX_SHORT_LISTED:,} more"


def _table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Aligned columns: labels to the left, and numbers to the right."""
    widths = [max(len(row[i]) for row in rows if i < len(row)) for i in range(len(rows[0]))]
    for label, *cells in rows:
        numbers = (cell.rjust(width + 3) for cell, width in zip(cells, widths[1:], strict=False))
        yield f"  {label.ljust(widths[0])}{''.join(numbers)}".rstrip()


def _cost_label(summary: dict[str, Any]) -> str:
    return f"Cost, {summary['currency']}" if summary["currency"] else "Cost"


def _number(value: float | None) -> str:
    return "-" if value is None or value != value else f"{round(value, 2) + 0.0:,.2f}"


def _change(new: float, old: float | None) -> str:
    return f"{round((new - old) / old, 3) + 0.0:+.1%}" if old and old > 0 else ""


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _clock(iso: str) -> str:
    return f"{iso[:10]} {iso[11:16]}"
