"""Everything that a request says, checked and put on one grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats
from flexsum.common.errors import InputError
from flexsum.common.quota import check_slots, quota
from flexsum.common.words import amount, choice, count, option
from flexsum.planning.devices import (
    NUMBERS,
    TEXTS,
    DeviceTable,
    Profiles,
    check_profiles,
    most_export,
    resolve_profiles,
    validate_devices,
    with_known_batteries,
)
from flexsum.planning.history import Learning, Log, placeholder_rows, rated_kw, with_assumptions
from flexsum.planning.inputs import (
    NO_TIME,
    Edge,
    Grid,
    InputTable,
    Signal,
    StepLike,
    TimeLike,
    Wiring,
    as_frames,
    as_series,
    bare_wiring,
    begins_within,
    build_tree,
    build_wiring,
    by_time,
    choose_zone,
    horizon,
    idle_table,
    instant,
    join,
    make_grid,
    named,
    overdue_stays,
    own_step,
    say,
    select,
    signal,
    skipped_rows,
    stamps,
    step_length,
    timed_columns,
    usual_step,
    with_fleet_limits,
    with_group_meters,
)
from flexsum.planning.tariffs import (
    ONE_METER,
    Billing,
    PriceInputs,
    TariffSheet,
    cost_terms,
    meters_of,
)
from flexsum.sets import LimitTree
from flexsum.solvers.tariffs import Tariff

_PLAN_LESS = f"Supply more, or plan less with {option('start')} and {option('end')}."


@dataclass(frozen=True)
class Request:
    """The checked inputs of one call, in kW and clock time, on a grid of T steps."""

    devices: DeviceTable
    grid: Grid
    profiles: Profiles
    limits: LimitTree
    wiring: Wiring
    billing: Billing | None  # these two are None if nothing has a price
    tariff: Tariff | None
    currency: str | None
    skipped: pd.DataFrame  # as from `skipped_rows`
    overdue: pd.DataFrame  # as from `overdue_stays`
    assumed: pd.DataFrame  # as from `with_assumptions`
    notes: tuple[str, ...]  # warnings about the inputs
    settings: dict[str, Any]  # for `Plan.settings`
    target: Floats | None  # (T,) kWh: a profile to split, or the baseline of an offer
    window: tuple[int, int] | None  # the instants between which an offer holds
    log: Log | None  # the stays to learn from
    outlook: Floats | None  # with a log, as from `PriceInputs.outlook`


def build_request(
    devices: pd.DataFrame | Sequence[pd.DataFrame],
    prices: pd.Series | float | None,
    target: pd.Series | None = None,
    window: Sequence[TimeLike] | None = None,
    learning: Learning | None = None,
    /,
    *,
    tz: str | tzinfo | None = None,
    step: StepLike = None,
    start: TimeLike = None,
    end: TimeLike = None,
    now: TimeLike = None,
    max_power: float | None = None,
    profiles: pd.DataFrame | Sequence[pd.DataFrame] | None = None,
    limit: pd.Series | float | None = None,
    export_limit: pd.Series | float | None = None,
    group_limit: float | None = None,
    limits: pd.DataFrame | None = None,
    limit_amps: pd.Series | float | None = None,
    voltage: float = 230.0,
    wiring: str = "wye",
    hard_limits: bool = False,
    start_cost: float = 0.0,
    export_prices: pd.Series | float | None = None,
    settle: str = "fleet",
    demand_charge: float | None = 0.0,
    prior_peak: float | None = 0.0,
    tariff: TariffSheet | Mapping[str, Any] | None = None,
    commitment: pd.DataFrame | None = None,
    fill: str | None = None,
) -> Request:
    """Check the arguments that the public functions share. See ``schedule``."""
    frames = as_frames(devices, "the devices")
    tables = [] if profiles is None else [*map(by_time, as_frames(profiles, "the profiles"))]
    limits = None if limits is None else pd.concat(as_frames(limits, "the limits"))
    priced = PriceInputs(prices, export_prices, tariff, commitment, fill)
    given = {
        "target": target,
        "limit": limit,
        "export_limit": export_limit,
        "limit_amps": limit_amps,
    }
    series = priced.series | {
        key: as_series(value, "power_kw", _title(key))
        for key, value in given.items()
        if value is not None and (key == "target" or not isinstance(value, Real))
    }
    inputs = [*frames, *series.values(), *tables, *([] if limits is None else [limits])]
    notes = [note for found in inputs for note in found.attrs.get("warnings", ())]
    past = [] if learning is None else learning.frames
    notes += [note for found in past for note in found.attrs.get("warnings", ())]
    zone = choose_zone(
        tz, _timed_inputs(frames, series, tables, limits) + timed_columns(past, "the history")
    )
    power = None if max_power is None else amount(max_power, "max_power")
    signals = {key: signal(found, zone, _title(key), notes) for key, found in series.items()}
    since, until, present = _range(start, end, now, zone, notes)
    offered = None if window is None else window_of(window, zone, notes)

    whole = join(frames, NUMBERS, TEXTS, zone, notes)
    skipped = skipped_rows(frames, whole, zone)
    skipped = skipped[begins_within(skipped["arrival"].to_numpy(), since, until)]
    table, ended = select(whole, since, until, present)
    table, overdue = with_known_batteries(table, whole), pd.DataFrame()
    if present is not None:
        overdue = overdue_stays(whole, ended, present, notes)
        if len(overdue) and not len(table):
            table = idle_table(overdue, present)
    if not len(table):
        raise InputError(_nothing_to_plan(whole, skipped, zone))
    log, assumed = None, pd.DataFrame()
    if learning is not None:
        bare = bare_wiring(voltage, wiring)
        log = learning.log(whole, zone, power, bare, notes)
        if past:
            latest = (
                signals["prices"].span[1] if "prices" in signals and not priced.repeats else None
            )
            rated = rated_kw(table, power, bare)
            if skipped["reason"].isin(["no departure", "no energy"]).any():
                notes.append(
                    "To plan the rows with no departure or no energy, read with open_stays=True."
                )
            table, assumed = with_assumptions(table, log, rated, present, latest, notes)
    spans = [signals[key] for key in ("target", "prices") if key in signals]
    if window is not None:
        spans = spans[::-1]
    spans += [signal(t.iloc[:, 0], zone, "the profiles", []) for t in tables if t.shape[1]]
    if "commitment" in signals:
        spans.append(signals["commitment"])
    cover = _to_cover(signals.get("target"), offered, until)
    cover += _to_cover(signals.get("commitment"), None, until)
    begin, finish = horizon(table, zone, since, until, present, spans, cover)
    if step is not None:
        length = step_length(step)
    elif target is not None and window is None:
        length = priced.step_within(own_step(signals["target"], zone))
    else:
        length = priced.step_within(usual_step(signals.get("prices"), begin.time, finish.time))
    grid = make_grid(begin, finish, length, zone, present)
    if quota().slots < np.inf:
        _check_size(
            table,
            grid,
            sum(own.shape[1] for own in tables) + (0 if limits is None else len(limits)),
        )
    if learning is not None and log is not None and learning.placeholders:
        table = InputTable(pd.concat([placeholder_rows(log)[0], table.frame], ignore_index=True))

    def on_grid(key: str) -> Floats | None:
        if key in signals:
            return signals[key].covering(grid, begin.time, finish.time, _PLAN_LESS)
        if given[key] is None:
            return None
        return np.full(grid.size, amount(given[key], key, endless=True))

    charge = amount(demand_charge or 0, "demand_charge")
    prior = amount(prior_peak or 0, "prior_peak")
    each = None if group_limit is None else amount(group_limit, "group_limit", endless=True)
    tree, amps = build_tree(table.text("group"), grid, limits, each, notes, whole.text("group"))
    caps = [_fleet_limit(on_grid(key), key) for key in ("limit", "export_limit")]
    tree = with_fleet_limits(tree, *caps)
    if _settles_by_group(settle, priced, export_prices is not None, notes):
        tree = with_group_meters(tree)
    fleet_amps = _fleet_limit(on_grid("limit_amps"), "limit_amps")
    wired = build_wiring(amps, fleet_amps, voltage, wiring, hard_limits).take(np.arange(len(tree)))
    understood = validate_devices(
        table, grid, power, wired, amount(start_cost or 0, "start_cost"), notes
    )
    if prior and not charge and not (priced.sheet and priced.sheet.demand):
        notes.append(f"{option('prior_peak')} has no effect without {option('demand_charge')}.")
    meters = ONE_METER if priced.sheet is None else meters_of(tree, understood.table.frame["id"])
    span, begun = (begin.time, finish.time), present is not None and present >= grid.start
    billing = priced.billing(grid, signals, span, meters, notes, _PLAN_LESS, begun, charge, prior)
    settings = _settings(grid, present, settle, charge, prior if billing else 0.0)
    settings |= {"voltage": wired.voltage, "wiring": wiring, "hard_limits": wired.hard}
    if priced.sheet is not None:
        settings["tariff"] = priced.sheet.to_dict()
    wanted = None if (kw := on_grid("target")) is None else kw * grid.hours
    resolved = resolve_profiles(understood, TEXTS, tables, grid, notes)
    check_profiles(understood, resolved, notes)
    terms = None
    if billing is not None:
        terms = cost_terms(billing, most_export(understood, resolved) * grid.hours)
    return Request(
        *(understood, grid, resolved, tree, wired, billing, terms, priced.currency),
        *(skipped, overdue, assumed, tuple(dict.fromkeys(notes)), settings, wanted, offered, log),
        None if log is None else priced.outlook(grid, signals),
    )


def _check_size(table: InputTable, grid: Grid, series: int) -> None:
    """A tree's methods hold a number for each group and step, present or not, but few others."""
    arrival, departure = np.maximum(table.times("arrival"), grid.opens), table.times("departure")
    first, last = grid.span(arrival, np.where(departure == NO_TIME, grid.end, departure))
    check_slots(int(np.maximum(last - first, 0).sum()), "The devices")
    check_slots(
        (table.text("group").nunique() + series) * grid.size // 4,
        "At a quarter each, the groups, limits and profiles",
    )


def _settles_by_group(settle: str, priced: PriceInputs, export: bool, notes: list[str]) -> bool:
    if choice(settle, "settle", ("fleet", "group")) == "fleet":
        return False
    if "commitment" in priced.series:
        raise InputError(
            f"{option('commitment')} is one position of the whole fleet, and cannot go with "
            f"{option('settle')} group, which bills each meter on its own. Leave one of them out."
        )
    if not export and priced.sheet is None:
        notes.append(
            f"{option('settle')} has no effect without {option('export_prices')} or "
            f"{option('tariff')}."
        )
    return export or priced.sheet is not None


def _title(key: str) -> str:
    return f"the {key.replace('_', ' ')}"


def _timed_inputs(
    frames: list[pd.DataFrame],
    series: dict[str, pd.Series],
    tables: list[pd.DataFrame],
    limits: pd.DataFrame | None,
) -> list[tuple[str, pd.Series | pd.Index, bool]]:
    """Every input that has times, as `choose_zone` takes them."""
    indexed = [(values, _title(key)) for key, values in series.items()]
    indexed += [(table, "the profiles") for table in tables]
    return [
        *timed_columns(frames, "the devices"),
        *(
            (named(own, name), own.index, bool(own.attrs.get("zone_assumed")))
            for own, name in indexed
        ),
        *timed_columns([] if limits is None else [limits], "the limits", ("start", "end")),
    ]


def _range(
    start: TimeLike, end: TimeLike, now: TimeLike, zone: tzinfo, notes: list[str]
) -> list[int | None]:
    """The three options as instants."""
    given = {"start": start, "end": end, "now": now}
    since, until, present = (instant(time, zone, option(key), notes) for key, time in given.items())
    if since is not None and until is not None and until <= since:
        raise InputError(f"{option('end')} must be after {option('start')}.")
    return [since, until, present]


def window_of(window: Sequence[TimeLike], zone: tzinfo, notes: list[str]) -> tuple[int, int]:
    if isinstance(window, list | tuple) and len(window) == 2:
        begin, end = (instant(time, zone, option("window"), notes) for time in window)
        if begin is not None and end is not None and begin < end:
            return begin, end
    raise InputError(f"{option('window')} must be two times, the earlier first; not {window!r}.")


def _to_cover(target: Signal | None, window: tuple[int, int] | None, end: int | None) -> list[Edge]:
    """An offer's horizon includes its window, and any other all that a profile asks for."""
    if window is not None:
        return [Edge(time, option("window")) for time in window]
    if target is None or not len(asked := np.flatnonzero(np.nan_to_num(target.values))):
        return []
    times = (int(target.edges[asked[0]]), int(target.edges[asked[-1] + 1]))
    return [Edge(time if end is None else min(time, end), target.name) for time in times]


def _nothing_to_plan(whole: InputTable, skipped: pd.DataFrame, zone: tzinfo) -> str:
    text = "There are no devices to plan."
    if len(skipped):
        text += f" {count(len(skipped), 'row')} had to be skipped: {skipped['reason'].iloc[0]}."
    arrival = whole.times("arrival")
    if len(arrival := arrival[arrival != NO_TIME]):
        text += (
            f" The stays begin between {say(arrival.min(), zone)} and {say(arrival.max(), zone)}."
            f" Check {option('start')}, {option('end')} and {option('now')}."
        )
    return text


def _fleet_limit(values: Floats | None, key: str) -> Floats | float:
    if values is None:
        return np.inf
    amount(float(values.min()), key, endless=True)
    return values


def _settings(
    grid: Grid, now: int | None, settle: str, demand_charge: float, prior_peak: float
) -> dict[str, Any]:
    return {
        "start": grid.iso(0),
        "end": grid.iso(grid.size),
        "step_seconds": round(grid.hours * 3600),
        "steps": grid.size,
        "tz": str(grid.zone),
        "now": None if now is None else stamps([now], grid.zone)[0].isoformat(),
        "objective": None,
        "settle": settle,
        "demand_charge": demand_charge,
        "prior_peak": prior_peak,
        "tolerance": None,
    }
