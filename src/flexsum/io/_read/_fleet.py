"""The fleet table, from our own layout or from another system's charging log."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from flexsum.io._read import _vocabulary as words
from flexsum.io._read._context import Context, Frozen, listed, shown
from flexsum.io._read._dirt import MAX_STAY_DAYS, Skips, report_duplicates, report_oddities
from flexsum.io._read._fields import EXACT, Fields, rank_of
from flexsum.io._read._names import key_of, split_unit
from flexsum.io._read._numbers import Numbers, is_numeric
from flexsum.io._read._open import choose_table, refuse_overlong, select_rows, tables_in
from flexsum.io._read._shapes import is_range
from flexsum.io._read._stamps import number_kind, time_kind
from flexsum.io._read._stays import Ends, read_stays
from flexsum.io._read._table import Column, Table
from flexsum.io._read._vocabulary import FIELDS, STAND_INS
from flexsum.io._read._zones import DAY, NONE, as_index

_KNOWN = FIELDS | STAND_INS
_RESULTS = ("source", "line", "delivered_kwh", "shortfall_kwh")  # in a plan's devices.csv


def read_fleet(
    path: Any,
    tz: Any = None,
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    where: Mapping[str, Any] | None = None,
    source_tz: Any = None,
    sheet: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a table of devices, or a charging log, into the fleet table.

    Args:
        path: A CSV, spreadsheet, JSON or Parquet file, or a DataFrame.
        tz: The zone of times written without one, and of the result.
        columns: The header that holds a field, where that is not recognised. ``"Date+Time"``
            joins two columns, and ``""`` leaves the field out.
        units: The unit of a field, such as ``{"energy_kwh": "Wh"}``.
        where: Keep only the rows with these values.
        source_tz: The zone of this file's times, where it is not ``tz``.
        sheet: The sheet of a workbook, or the key of a list in JSON.
        dates: ``"day-first"`` or ``"month-first"``, where the dates do not show it; or
            ``"swapped"``, to mend a file in which days up to 12 changed place with the month.
        decimal: ``"point"`` or ``"comma"``, where the numbers do not show it.
        encoding: For text that is neither UTF-8 nor UTF-16.

    Returns:
        One row per device or stay, in kW and kWh, with its ``source`` and ``line``.
        ``attrs["skipped"]`` lists the rows left out, and ``attrs["warnings"]`` what to check.
    """
    context = Context.of(
        path,
        "fleet",
        tz=tz,
        where=where,
        source_tz=source_tz,
        sheet=sheet,
        dates=dates,
        decimal=decimal,
        encoding=encoding,
    )
    return fleet_from(tables_in(path, context), context, columns, units)


def looks_like_fleet(table: Table) -> bool:
    def has(name: str) -> bool:
        return any(rank_of(column, name, _KNOWN[name]) is not None for column in table.columns)

    stays = has("arrival") and (has("departure") or has("duration"))
    needs = any(map(has, ("energy_kwh", "meter_end", "capacity_kwh")))
    return _is_own_layout(table) or (stays and needs)


def fleet_from(
    tables: list[Table],
    context: Context,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    table, publisher = choose_table(tables, looks_like_fleet, context)
    table = select_rows(table, context.where, context)
    fields = Fields(table, context, publisher, units or {})
    fields.choose(columns or {}, _KNOWN)
    log = _recognise(fields)
    skips = Skips(len(table))
    if not log:
        refuse_overlong(table, context)
    skips.add(np.isin(table.lines, table.overlong), "more fields than the header")

    arrival, departure, zone = read_stays(fields, "arrival", "departure")
    numbers = _numbers(fields)
    data: dict[str, Any] = {name: found.values for name, found in numbers.items()}
    data |= {name: fields.text(name) for name in _present(fields) if FIELDS[name].holds == "text"}
    data |= {"arrival": as_index(arrival.instants, zone)}
    data |= {"departure": as_index(departure.instants, zone)}
    frame = _complete(data, table, context)

    _skip_bad_times(frame, arrival, departure, skips, context, log=log)
    _skip_bad_numbers(frame, fields, numbers, skips, log=log)
    skipped = skips.report(frame, context)
    places = [fields["id"]] if "id" in fields and not log else _places(fields)
    report_duplicates(frame, skips.kept(), places, context)
    if skipped:
        frame = frame[skips.kept()].reset_index(drop=True)
    report_oddities(frame, context)
    frame.attrs = {
        "skipped": skipped,
        "warnings": Frozen(context.warnings),
        "zone_assumed": context.zone_assumed,
    }
    return frame


def _present(fields: Fields) -> list[str]:
    return [name for name in FIELDS if name in fields]


def _is_own_layout(table: Table) -> bool:
    names = {name.lower() for name in table.names}
    telling = {name for name in FIELDS if "_" in name} - {"energy_kwh", "max_kw"}
    kinds = {cell.lower() for column in table.matching("kind") for cell in column.sample}
    timed = "arrival" in names or not any(map(time_kind, table.columns))
    return bool(names & telling or kinds & {*words.KINDS} or (timed and "energy_kwh" in names))


def _recognise(fields: Fields) -> bool:
    """Find the fields, and say whether the table is another system's log."""
    own = _is_own_layout(fields.table)
    for name, spec in FIELDS.items():
        if name in map(str.lower, fields.table.names) and (own or spec.in_logs):
            fields.find(name, spec)
    if "duration" in fields:
        fields.columns.setdefault("departure", [])
    for name, spec in sorted(FIELDS.items(), key=lambda item: item[0] == "energy_kwh"):
        if (own or spec.in_logs) and not (own and name == "energy_kwh" and _has_store(fields)):
            fields.find(name, spec)
    if "energy_kwh" not in fields:
        for name in ("meter_start", "meter_end"):
            fields.find(name, STAND_INS[name])
    log = not own and (
        "energy_kwh" in fields or ("meter_start" in fields and "meter_end" in fields)
    )
    if not log:
        for name in (*FIELDS, "initial_soc", "min_soc", "target_soc"):
            if name != "energy_kwh":
                fields.find(name, _KNOWN[name])
    elif "connector" in fields and not all(map(str.isdigit, fields["connector"].sample)):
        del fields.columns["connector"]
    if log and "priority" in fields and not all(map(str.isdigit, fields["priority"].sample)):
        del fields.columns["priority"]
    _find_departure(fields)
    _require_essentials(fields, log)
    if not log:
        _mention_unread(fields)
    return log


def _has_store(fields: Fields) -> bool:
    """Whether energy is given otherwise, so that no other column in kWh need stand for it."""
    named = any(rank_of(c, "energy_kwh", FIELDS["energy_kwh"]) in (-1, 0) for c in fields.unused())
    return not named and ("capacity_kwh" in fields or "target_kwh" in fields)


def _find_departure(fields: Fields) -> None:
    """Prefer the length of the stay to the end of charging, and say so if only that is known."""
    ranks = fields.ranks
    if "arrival" not in fields.columns and "departure" not in fields.columns:
        ranges = [c for c in fields.unused() if time_kind(c) == "stamp" and is_range(c.sample[0])]
        if len(ranges) == 1:
            fields.columns |= {"arrival": ranges, "departure": ranges}
        return
    if "arrival" not in fields:
        return
    if "departure" not in fields or ranks["departure"] == words.CHARGING_ONLY:
        fields.find("duration", STAND_INS["duration"])
        if "duration" in fields and ranks["duration"] < words.CHARGING_ONLY:
            fields.columns["departure"] = []
    elif [time_kind(column) for column in fields.columns["departure"]] == ["clock"]:
        lengths = [c for c in fields.unused() if _is_plain_length(c)]
        if lengths and "duration" not in fields.columns:
            fields.columns["duration"], ranks["duration"] = lengths[:1], 0
    name = "departure" if "departure" in fields else "duration"
    if name in fields and ranks[name] == words.CHARGING_ONLY:
        if name == "departure" and ranks["arrival"] == words.CHARGING_ONLY:
            doubt = "may mark the end of charging and not of the stay"
        else:
            doubt = "gives the charging time, not the stay"
        fields.context.warn(
            f"there is no plug-out time, and {shown(fields[name].name)} {doubt}. Each car is taken "
            "to leave when it stops charging, which understates the flexibility."
        )


def _is_plain_length(column: Column) -> bool:
    """Whether a column gives the length of the stay, in a unit that need not be asked for."""
    named = rank_of(column, "duration", STAND_INS["duration"]) in (EXACT, 0, 1)
    return named and bool(split_unit(column.name)[1] or not is_numeric(column))


def _require_essentials(fields: Fields, log: bool) -> None:
    spare = [c for c in fields.unused() if time_kind(c) or number_kind(c) == "epoch"]
    lacking = []
    if "arrival" not in fields.columns and (log or spare):
        lacking.append("arrival")
    if "departure" not in fields.columns and "duration" not in fields and (log or spare):
        lacking.append("departure")
    if not log and not any(name in fields for name in ("energy_kwh", "capacity_kwh", "kind")):
        lacking += ["energy_kwh"] * ("target_kwh" not in fields)
    for name in sorted({"arrival", "departure"} & set(lacking)):
        for column in fields.unused():
            named = any(form.fullmatch(column.key[:60]) for form in FIELDS[name].names)
            if named and column.sample and not is_numeric(column):
                row = int(np.argmin(column.blank))
                raise fields.context.error(
                    f"{shown(column.cell(row))} is not a time. Write it as in 2026-01-31 18:00, or "
                    f"name another column with {fields.context.option('columns', {name: 'NAME'})}.",
                    fields.table.lines[row],
                    column.name,
                )
    if lacking:
        raise fields.context.error(
            f"no column is recognised as {listed(lacking, 'or', quote=False)}. It has "
            f"{listed(fields.table.names)}. Name the column, as in "
            f"{fields.context.option('columns', dict.fromkeys(lacking, 'NAME'))}."
        )


def _mention_unread(fields: Fields) -> None:
    absent = {key_of(name): name for name in FIELDS if name not in fields.columns}
    for column in fields.unused():
        near = difflib.get_close_matches(key_of(column.name), absent, 1, 0.8)
        unit = split_unit(column.name)[1]
        if column.name not in _RESULTS and (near or (unit and unit.kind in ("power", "energy"))):
            name = absent[near[0]] if near else "FIELD"
            fields.context.warn(
                f"the column {shown(column.name)} is not read. If it should be, add "
                f"{fields.context.option('columns', {name: column.name})}."
            )


def _numbers(fields: Fields) -> dict[str, Numbers]:
    names = [name for name in _present(fields) if FIELDS[name].holds not in ("text", "time")]
    numbers = {name: fields.numbers(name, FIELDS[name]) for name in names}
    if "energy_kwh" not in fields and "meter_start" in fields and "meter_end" in fields:
        first, last = (fields.numbers(n, STAND_INS[n]) for n in ("meter_start", "meter_end"))
        fields.columns["energy_kwh"] = fields.columns["meter_end"]
        numbers["energy_kwh"] = Numbers(last.values - first.values, last.unreadable)
    for level in ("initial", "min", "target"):
        if f"{level}_soc" in fields and f"{level}_kwh" not in fields:
            share = fields.numbers(f"{level}_soc", STAND_INS[f"{level}_soc"])
            if "capacity_kwh" not in numbers or (share.values > 1).any():
                raise fields.context.error(
                    "a state of charge needs a capacity_kwh column, and values from 0 to 1. For "
                    f"per cent, add {fields.context.option('units', {f'{level}_soc': '%'})}.",
                    column=fields[f"{level}_soc"].name,
                )
            fields.columns[f"{level}_kwh"] = fields.columns[f"{level}_soc"]
            stored = share.values * numbers["capacity_kwh"].values
            numbers[f"{level}_kwh"] = share._replace(values=stored)
    return numbers


def _complete(data: dict[str, Any], table: Table, context: Context) -> pd.DataFrame:
    """Add the columns that every fleet table has."""
    if "id" not in data or data["id"].hasnans:
        made = pd.Series(pa.array(table.lines).cast(pa.large_string()), dtype="str")
        data["id"] = data["id"].fillna(made) if "id" in data else made
    for name in {"kind", "mode"} & set(data):
        data[name] = data[name].str.lower()
    cars = pd.Series(pa.repeat(pa.scalar("ev", pa.large_string()), len(table)), dtype="str")
    data["kind"] = data["kind"].fillna("ev") if "kind" in data else cars
    data.setdefault("max_kw", np.full(len(table), np.nan))
    data = {name: data[name] for name in FIELDS if name in data}
    data["source"] = pd.Categorical.from_codes(np.zeros(len(table), np.int8), [context.name])
    return pd.DataFrame(data | {"line": table.lines}, copy=False)


def _skip_bad_times(
    frame: pd.DataFrame, arrival: Ends, departure: Ends, skips: Skips, context: Context, log: bool
) -> None:
    skips.add(arrival.unreadable, "an impossible arrival", arrival.written)
    skips.add(departure.unreadable, "an impossible departure", departure.written)
    begins, ends = arrival.instants != NONE, departure.instants != NONE
    cars = (frame["kind"] == "ev").to_numpy()
    # An empty time means the edge of the horizon, but a metered stay with no end is still open.
    metered = cars & (frame["target_kwh"].isna().to_numpy() if "target_kwh" in frame else True)
    if "capacity_kwh" in frame:
        metered &= frame["capacity_kwh"].isna().to_numpy()
    skips.add(~begins & log & bool(arrival.columns), "no arrival")
    skips.add(~ends & (log | (metered & begins)) & bool(departure.columns), "no departure")
    length = np.where(begins & ends, departure.instants - arrival.instants, 1)
    skips.add(length < 0, "a departure before the arrival")
    skips.add(length == 0, "a departure equal to the arrival")
    too_long = cars & (length > MAX_STAY_DAYS * DAY)
    skips.add(too_long, f"a stay of more than {MAX_STAY_DAYS} days", departure.written)
    if not log and (metered & begins).any() and (metered & ~begins & ~arrival.unreadable).any():
        lines = context.rows(frame["line"].to_numpy()[metered & ~begins & ~arrival.unreadable])
        context.warn(f"no arrival at {lines}: the car counts as plugged in from the start.")


def _skip_bad_numbers(
    frame: pd.DataFrame, fields: Fields, numbers: dict[str, Numbers], skips: Skips, log: bool
) -> None:
    for name, found in numbers.items():
        column = fields[name]
        unreadable = found.unreadable
        if not log and column.blank.any():  # where others are simply empty, NaN is a fault
            spelled = column.text.to_pandas().str.lower().eq("nan").to_numpy()
            unreadable = unreadable | (spelled & (name in ("energy_kwh", "max_kw")))
        if not log and unreadable.any():
            row = int(np.argmax(unreadable))
            problem = f"{shown(column.cell(row))} is not a finite number. Correct it or empty it."
            raise fields.context.error(problem, fields.table.lines[row], column.name)
        skips.add(unreadable, f"an unreadable {name}", lambda r, c=column: shown(c.cell(r)))  # type: ignore[misc]
    if "energy_kwh" in frame:
        cars, energy = (frame["kind"] == "ev").to_numpy(), frame["energy_kwh"].to_numpy()
        stored = frame.filter(["capacity_kwh", "target_kwh"]).notna().any(axis=1).to_numpy()
        if "vehicle" in frame:  # one stay gives the battery for all
            sharing = frame["vehicle"][stored & np.isnan(energy)].dropna()
            stored = stored | frame["vehicle"].isin(sharing[sharing != ""]).to_numpy()
        two_way = frame["discharge_kw"].to_numpy() > 0 if "discharge_kw" in frame else False
        skips.add(cars & np.isnan(energy) & ~stored, "no energy")
        skips.add(cars & (energy < 0) & ~np.asarray(two_way), "negative energy")
    skips.add((frame["max_kw"].to_numpy() < 0) & log, "negative power")


def _places(fields: Fields) -> list[Any]:
    """The columns that say where a stay took place."""
    columns = [c for c in fields.table.columns if rank_of(c, "group", FIELDS["group"]) is not None]
    return columns + fields.columns.get("group", []) + fields.columns.get("connector", [])
