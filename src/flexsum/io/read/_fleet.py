"""The fleet table, from flexsum's own columns or from another system's charging log."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from flexsum.common.tables import TEXT
from flexsum.io.read._context import ReadContext, Source, Zone, listed, quoted
from flexsum.io.read._data_quality import (
    MAX_STAY_DAYS,
    SkippedRows,
    report_duplicates,
    report_outliers,
)
from flexsum.io.read._fields import EXACT, SHARED, FieldColumns, has_field, rank_of
from flexsum.io.read._stays import StayTimes, read_stays
from flexsum.io.read.columns import (
    MAX_KEY,
    ParsedNumbers,
    TextColumn,
    TextTable,
    is_numeric,
    split_unit,
)
from flexsum.io.read.columns import vocabulary as vocab
from flexsum.io.read.columns.vocabulary import FIELDS, SOURCE_FIELDS, FieldSpec
from flexsum.io.read.formats import (
    choose_table,
    read_context,
    refuse_overlong,
    select_rows,
    tables_in,
)
from flexsum.io.read.times import DAY, NAT, as_index, is_range, number_kind, time_kind

_KNOWN = FIELDS | SOURCE_FIELDS
FIELD_NAMES = tuple(_KNOWN)
_FIRST = {name: spec for name, spec in FIELDS.items() if name not in SHARED}
_NAN = re.compile("(?i:nan)")
_RESULTS = ("source", "line", "delivered_kwh", "shortfall_kwh")  # in a plan's devices.csv


def read_fleet(
    path: Source,
    tz: Zone = None,
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    where: Mapping[str, object] | None = None,
    source_tz: Zone = None,
    sheet: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    open_stays: bool = False,
) -> pd.DataFrame:
    """Read a table of devices, or a charging log, into the fleet table.

    Args:
        path: A CSV, spreadsheet, JSON or Parquet file, or a DataFrame.
        tz: The zone of times written without one, and of the result, such as ``"Europe/Oslo"``.
        columns: The header that holds a field, such as ``{"energy_kwh": "Volume"}``.
            ``"Date+Time"`` joins two columns, and ``""`` leaves the field out.
        units: The unit in which the file gives a field, such as ``{"energy_kwh": "Wh"}``.
        where: Keep only the rows with these values, such as ``{"Site": "North"}``.
        source_tz: The zone of this file's times, where it is not ``tz``.
        sheet: The sheet of a workbook, or the key of a list in JSON.
        dates: ``"day-first"`` or ``"month-first"``, where the dates do not show which; or
            ``"swapped"``, to mend a file in which days up to 12 changed place with the month.
        decimal: The decimal mark, ``"point"`` or ``"comma"``, where the numbers do not show it.
        encoding: A codec such as ``"cp1250"``, for text that is neither UTF-8 nor UTF-16.
        open_stays: Keep the stays that have no departure or no energy, for planning with a
            ``history``. Otherwise they are skipped.

    Returns:
        One row per device or stay, in kW and kWh, with its ``source`` and ``line``.
        ``attrs["skipped"]`` lists the rows left out, and ``attrs["warnings"]`` what to check.

    Raises:
        InputError: The file cannot be read, a field or unit is missing or ambiguous, or no row
            can be used. The message names the place, and the option that settles it.

    Example:
        >>> log = {"Start": ["2026-01-13 18:00"], "End": ["2026-01-14 07:00"], "Wh": [20500]}
        >>> read_fleet(pd.DataFrame(log), "Europe/Oslo")["energy_kwh"].tolist()
        [20.5]
    """
    context = read_context(path, "fleet", locals())
    context.open_stays = open_stays
    return fleet_from(tables_in(path, context), context, columns, units)


def looks_like_fleet(table: TextTable) -> bool:
    """Whether a table has flexsum's own columns, or the times and energy of stays."""
    stays = has_field(table, _KNOWN, "arrival")
    stays = stays and has_field(table, _KNOWN, "departure", "duration")
    needs = has_field(table, _KNOWN, "energy_kwh", "meter_end", "capacity_kwh")
    return _is_own_layout(table) or (stays and needs)


def fleet_from(
    tables: list[TextTable],
    context: ReadContext,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """`read_fleet`, for a source that is already open."""
    table, publisher = choose_table(tables, looks_like_fleet, context)
    table = select_rows(table, context.where, context)
    fields = FieldColumns(table, context, publisher, units or {})
    others = _fields_of_other_kinds(table)
    specs = FIELDS | (others or {})
    fields.choose({name: name for name in others or ()} | dict(columns or {}), _KNOWN | specs)
    log = _recognise(fields, own=others is not None or _is_own_layout(table))
    specs = {name: spec for name, spec in specs.items() if name in fields}
    skips = SkippedRows(len(table))
    if not log:
        refuse_overlong(table, context)
    skips.add(np.isin(table.lines, table.overlong), "more fields than the header")

    arrival, departure, zone = read_stays(fields, "arrival", "departure")
    numbers = _numbers(fields, specs)
    _warn_of_unread(fields, log)
    data: dict[str, pd.Series | pd.Index] = {name: found.values for name, found in numbers.items()}
    data |= {name: fields.text(name) for name in specs if specs[name].holds == "text"}
    data["arrival"] = as_index(arrival.instants, zone)
    data["departure"] = as_index(departure.instants, zone)
    if "ready_by" in fields:
        ready = read_stays(fields, "ready_by", "")[0]
        table.refuse(
            ready.unreadable,
            fields["ready_by"],
            "is not a time. Write it as in 2026-01-31 18:00.",
            context,
        )
        data["ready_by"] = as_index(ready.instants, zone)
    frame = _complete(data, table, context)

    _skip_bad_times(frame, arrival, departure, skips, context, log=log)
    _skip_bad_numbers(frame, fields, numbers, skips, log=log)
    skipped = skips.report(frame, context)
    places = [fields["id"]] if "id" in fields and not log else _places(fields)
    report_duplicates(frame, skips.kept(), places, context)
    if skipped:
        frame = frame[skips.kept()].reset_index(drop=True)
    report_outliers(frame, context)
    frame.attrs = context.attrs() | {"skipped": skipped}
    return frame


def _fields_of_other_kinds(table: TextTable) -> dict[str, FieldSpec] | None:
    """If a table has a kind of device that only planning knows, that kind's columns in it.

    Planning is imported only for a kind that is not in the vocabulary, since it loads numba.
    """
    cells = [c.text.unique().to_pylist() for c in table.columns if c.name.lower() == "kind"]
    kinds = {cell.lower() for each in cells for cell in each} - {"", *vocab.KINDS}
    if not kinds:
        return None
    from flexsum.planning.devices import DEVICE_KINDS

    found = [kind for kind in DEVICE_KINDS if kind.name in kinds]
    holds = {name: "number" for kind in found for name in kind.numbers}
    holds |= {name: "text" for kind in found for name in kind.texts}
    names = [name for name in map(str.lower, table.names) if name in holds and name not in FIELDS]
    return {name: FieldSpec(holds[name]) for name in names} if found else None


def _is_own_layout(table: TextTable) -> bool:
    """Whether a table uses flexsum's own field names, and so is held to stricter checks."""
    names = {name.lower() for name in table.names}
    telling = {name for name in FIELDS if "_" in name} - {"energy_kwh", "max_kw"} | {"curve"}
    kinds = {cell.lower() for column in table.matching("kind") for cell in column.sample}
    timed = "arrival" in names or not any(map(time_kind, table.columns))
    return bool(names & telling or kinds & {*vocab.KINDS} or (timed and "energy_kwh" in names))


def _recognise(fields: FieldColumns, *, own: bool) -> bool:
    """Assign columns to fields. Returns whether the table is another system's charging log."""
    for name, spec in _FIRST.items():
        if name in map(str.lower, fields.table.names) and (own or spec.in_logs):
            fields.find(name, spec)
    if "duration" in fields:
        fields.columns.setdefault("departure", [])
    for name, spec in sorted(_FIRST.items(), key=lambda item: item[0] == "energy_kwh"):
        if (own or spec.in_logs) and not (own and name == "energy_kwh" and _has_store(fields)):
            fields.find(name, spec)
    if "energy_kwh" not in fields:
        for name in ("meter_start", "meter_end"):
            fields.find(name, SOURCE_FIELDS[name])
    log = not own and (
        "energy_kwh" in fields or ("meter_start" in fields and "meter_end" in fields)
    )
    if not log:
        for name in (*_FIRST, "initial_soc", "min_soc", "target_soc"):
            if name != "energy_kwh":
                fields.find(name, _KNOWN[name])
    if log:  # other systems use like words, so only the exact name counts
        for name in {"phases", "vehicle"} & set(fields.table.names):
            fields.find(name, FIELDS[name])
    for name in ("connector", "priority") if log else ():
        if name in fields and not all(map(str.isdigit, fields[name].sample)):
            del fields.columns[name]
    _find_departure(fields)
    _require_essentials(fields, log)
    _find_charger(fields, log)
    _check_groups(fields, log)
    return log


def _has_store(fields: FieldColumns) -> bool:
    """Whether a capacity or a target states the energy need, and no column is called energy."""
    named = any(rank_of(c, "energy_kwh", FIELDS["energy_kwh"]) in (-1, 0) for c in fields.unused())
    return not named and ("capacity_kwh" in fields or "target_kwh" in fields)


def _find_departure(fields: FieldColumns) -> None:
    """Settle what gives the departure: a plug-out time, a range, or a duration.

    The length of the stay is preferred to the end of charging. A warning says where only the end of
    charging is known.
    """
    ranks = fields.ranks
    if "arrival" not in fields.columns and "departure" not in fields.columns:
        ranges = [c for c in fields.unused() if time_kind(c) == "stamp" and is_range(c.sample[0])]
        if len(ranges) == 1:
            fields.columns |= {"arrival": ranges, "departure": ranges}
        return
    if "arrival" not in fields:
        return
    if "departure" not in fields or ranks["departure"] == vocab.CHARGING_ONLY:
        fields.find("duration", SOURCE_FIELDS["duration"])
        if "duration" in fields and ranks["duration"] < vocab.CHARGING_ONLY:
            fields.columns["departure"] = []
    elif [time_kind(column) for column in fields.columns["departure"]] == ["clock"]:
        lengths = [c for c in fields.unused() if _is_plain_length(c)]
        if lengths and "duration" not in fields.columns:
            fields.columns["duration"], ranks["duration"] = lengths[:1], 0
    name = "departure" if "departure" in fields else "duration"
    if name in fields and ranks[name] == vocab.CHARGING_ONLY:
        if name == "departure" and ranks["arrival"] == vocab.CHARGING_ONLY:
            doubt = "may mark the end of charging and not of the stay"
        else:
            doubt = "gives the charging time, not the stay"
        fields.context.warn(
            f"there is no plug-out time, and {quoted(fields[name].name)} {doubt}. Each car is "
            "taken to leave when it stops charging, which understates the flexibility."
        )


def _is_plain_length(column: TextColumn) -> bool:
    """Whether a column gives the length of the stay, in a unit that need not be asked for."""
    named = rank_of(column, "duration", SOURCE_FIELDS["duration"]) in (EXACT, 0, 1)
    return named and bool(split_unit(column.name)[1] or not is_numeric(column))


def _require_essentials(fields: FieldColumns, log: bool) -> None:
    """Raise an error unless the times and the energy need of each row have a column."""
    spare = [c for c in fields.unused() if time_kind(c) or number_kind(c) == "epoch"]
    lacking = []
    if "arrival" not in fields.columns and (log or spare):
        lacking.append("arrival")
    complete = not fields.context.open_stays
    if (
        "departure" not in fields.columns
        and "duration" not in fields
        and (log or spare)
        and complete
    ):
        lacking.append("departure")
    if not log and not any(name in fields for name in ("energy_kwh", "capacity_kwh", "kind")):
        lacking += ["energy_kwh"] * (
            "target_kwh" not in fields and (complete or "arrival" not in fields)
        )
    for name in sorted({"arrival", "departure"} & set(lacking)):
        for column in fields.unused():
            named = any(form.fullmatch(column.key[:MAX_KEY]) for form in FIELDS[name].names)
            if named and column.sample and not is_numeric(column):
                problem = (
                    "is not a time. Write it as in 2026-01-31 18:00, or name another column with "
                    f"{fields.context.option('columns', {name: 'NAME'})}."
                )
                fields.table.refuse(~column.blank, column, problem, fields.context)
    if lacking:
        raise fields.context.error(
            f"no column is recognised as {listed(lacking, 'or', quote=False)}. It has "
            f"{listed(fields.table.names)}. Name the column, as in "
            f"{fields.context.option('columns', dict.fromkeys(lacking, 'NAME'))}."
        )


def _warn_of_unread(fields: FieldColumns, log: bool) -> None:
    """Name the columns that are not understood. A duration beside both times is merely spare."""
    spare = [
        c.name for c in fields.unused() if rank_of(c, "duration", _KNOWN["duration"]) is not None
    ]
    likely = {name: spec for name, spec in FIELDS.items() if spec.in_logs} if log else _KNOWN
    fields.warn_of_unread(likely, [*_RESULTS, *spare * ("departure" in fields)])


def _find_charger(fields: FieldColumns, log: bool) -> None:
    """Find the charger and the EVSE, last of all: they take no column away from another field."""
    for name in SHARED:
        fits = [column for column in fields.table.columns if _may_hold(column, name, log)]
        fields.find(name, FIELDS[name], fits)


def _may_hold(column: TextColumn, name: str, log: bool) -> bool:
    if name == "charger":
        return split_unit(column.name)[1] is None
    if column.name.lower() == name and not log:
        return is_numeric(column)
    # OCPP numbers a charger's EVSEs from 1. Longer ids are those of a back office or of roaming.
    return all(re.fullmatch(r"[1-9]\d?(?:\.0)?", cell) for cell in column.sample)


def _check_groups(fields: FieldColumns, log: bool) -> None:
    """A failed formula in place of a group would free a device of that group's limit."""
    if "group" in fields and (failed := fields["group"].failed).any():
        problem = "is a spreadsheet's error, not a group. Correct it or empty it."
        fields.table.refuse(failed & (not log), fields["group"], problem, fields.context)
        lines = fields.context.rows(fields.table.lines[failed])
        fields.context.warn(f"a spreadsheet's error at {lines} hides the group, and so its limit.")


def _numbers(fields: FieldColumns, specs: Mapping[str, FieldSpec]) -> dict[str, ParsedNumbers]:
    """The numeric fields, with those worked out from meter readings or states of charge."""
    names = [name for name, spec in specs.items() if spec.holds not in ("text", "time")]
    numbers = {name: fields.numbers(name, specs[name]) for name in names}
    if "energy_kwh" not in fields and "meter_start" in fields and "meter_end" in fields:
        first, last = (fields.numbers(n, SOURCE_FIELDS[n]) for n in ("meter_start", "meter_end"))
        fields.columns["energy_kwh"] = fields.columns["meter_end"]
        numbers["energy_kwh"] = ParsedNumbers(last.values - first.values, last.unreadable)
    for level in ("initial", "min", "target"):
        if f"{level}_soc" in fields and f"{level}_kwh" not in fields:
            share = fields.numbers(f"{level}_soc", SOURCE_FIELDS[f"{level}_soc"])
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


def _complete(
    data: dict[str, pd.Series | pd.Index], table: TextTable, context: ReadContext
) -> pd.DataFrame:
    """Add the columns that every fleet table has."""
    if "id" not in data or data["id"].hasnans:
        made = pd.Series(pa.array(table.lines).cast(pa.large_string()), dtype=TEXT)
        data["id"] = data["id"].fillna(made) if "id" in data else made
    for name in {"kind", "mode"} & set(data):
        data[name] = data[name].str.lower()
    cars = pd.Series(pa.repeat(pa.scalar("ev", pa.large_string()), len(table)), dtype=TEXT)
    data["kind"] = data["kind"].fillna("ev") if "kind" in data else cars
    data.setdefault("max_kw", np.full(len(table), np.nan))
    data = {name: data[name] for name in (*FIELDS, *data) if name in data}
    data["source"] = pd.Categorical.from_codes(np.zeros(len(table), np.int8), [context.name])
    return pd.DataFrame(data | {"line": table.lines}, copy=False)


def _skip_bad_times(
    frame: pd.DataFrame,
    arrival: StayTimes,
    departure: StayTimes,
    skips: SkippedRows,
    context: ReadContext,
    log: bool,
) -> None:
    skips.add(arrival.unreadable, "an impossible arrival", arrival.columns)
    skips.add(departure.unreadable, "an impossible departure", departure.columns)
    begins, ends = arrival.instants != NAT, departure.instants != NAT
    cars = (frame["kind"] == "ev").to_numpy()
    # An empty time means the edge of the horizon, but a metered stay with no end is still open.
    metered = cars & (frame["target_kwh"].isna().to_numpy() if "target_kwh" in frame else True)
    if "capacity_kwh" in frame:
        metered &= frame["capacity_kwh"].isna().to_numpy()
    skips.add(~begins & log & bool(arrival.columns), "no arrival")
    if not context.open_stays:
        skips.add(~ends & (log | (metered & begins)) & bool(departure.columns), "no departure")
    length = np.where(begins & ends, departure.instants - arrival.instants, 1)
    skips.add(length < 0, "a departure before the arrival")
    skips.add(length == 0, "a departure equal to the arrival")
    too_long = cars & (length > MAX_STAY_DAYS * DAY)
    skips.add(too_long, f"a stay of more than {MAX_STAY_DAYS} days", departure.columns)
    if not log and (metered & begins).any() and (metered & ~begins & ~arrival.unreadable).any():
        lines = context.rows(frame["line"].to_numpy()[metered & ~begins & ~arrival.unreadable])
        context.warn(f"no arrival at {lines}: the car counts as plugged in from the start.")


def _skip_bad_numbers(
    frame: pd.DataFrame,
    fields: FieldColumns,
    numbers: dict[str, ParsedNumbers],
    skips: SkippedRows,
    log: bool,
) -> None:
    for name, found in numbers.items():
        column = fields[name]
        unreadable = found.unreadable
        if not log and column.blank.any():  # where others are simply empty, NaN is a fault
            unreadable = unreadable | (column.fullmatch(_NAN) & (name in ("energy_kwh", "max_kw")))
            # A failed lookup must not pass for the default. With no energy, the row is skipped.
            unreadable |= column.failed & (name != "energy_kwh")
        problem = "is not a finite number. Correct it or empty it."
        fields.table.refuse(unreadable & (not log), column, problem, fields.context)
        skips.add(unreadable, f"an unreadable {name}", [column])
    if "energy_kwh" in frame:
        cars, energy = (frame["kind"] == "ev").to_numpy(), frame["energy_kwh"].to_numpy()
        stored = frame.filter(["capacity_kwh", "target_kwh"]).notna().any(axis=1).to_numpy()
        if "vehicle" in frame:  # one stay gives the battery for all
            sharing = frame["vehicle"][stored & np.isnan(energy)].dropna()
            stored = stored | frame["vehicle"].isin(sharing[sharing != ""]).to_numpy()
        two_way = frame["discharge_kw"].to_numpy() > 0 if "discharge_kw" in frame else False
        skips.add(cars & np.isnan(energy) & ~stored & (not fields.context.open_stays), "no energy")
        skips.add(cars & (energy < 0) & ~np.asarray(two_way), "negative energy")
    skips.add((frame["max_kw"].to_numpy() < 0) & log, "negative power")


def _places(fields: FieldColumns) -> list[TextColumn]:
    """The columns that say where a stay took place."""
    columns = [c for c in fields.table.columns if rank_of(c, "group", FIELDS["group"]) is not None]
    return columns + fields.columns.get("group", []) + fields.columns.get("connector", [])
