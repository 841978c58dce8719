"""The fleet table as it was given: joined, cast, and cut to the stays that are planned."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from flexsum.common.arrays import Floats, Ints, Mask
from flexsum.common.errors import InputError
from flexsum.common.tables import TEXT
from flexsum.common.words import count, listing
from flexsum.planning.inputs._clock import NO_TIME, TimeLike, instant, instants, stamps
from flexsum.planning.inputs._series import named

_NAMES = ("id", "kind", "group")
_TIMES = ("arrival", "departure")
ADDRESS = ("charger", "evse", "connector", "transaction")  # passed on to OCPP
_RESULTS = ("source", "line", "delivered_kwh", "shortfall_kwh")  # as in a plan's own table
_MOST_NAMED = 5  # ids in one message


@dataclass(frozen=True)
class InputTable:
    """The N rows of a fleet table, before defaults. Each has an id, a source and a line."""

    frame: pd.DataFrame

    def __len__(self) -> int:
        return len(self.frame)

    def times(self, column: str) -> Ints:
        """``arrival`` or ``departure`` as instants, with ``NO_TIME`` for the empty cells."""
        return self.frame[column].to_numpy(np.int64)

    def text(self, column: str) -> pd.Series:
        """A column of text, which is all empty if the table lacks it."""
        if column in self.frame:
            return self.frame[column]
        return pd.Series(np.nan, self.frame.index, TEXT)

    def numbers(self, column: str) -> Floats:
        """A column as floats, with NaN for the empty cells."""
        if column not in self.frame:
            return np.broadcast_to(np.nan, len(self))
        cells = self.frame[column]
        if not pd.api.types.is_numeric_dtype(cells):
            cells = as_text(cells)
        values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
        bad = cells.notna().to_numpy() & ~np.isfinite(values)
        self.refuse(bad, f"{column} is {{}}, which is not a finite number.", cells.array)
        return values

    def codes(self, column: str, known: tuple[str, ...]) -> Ints:
        """The position of each cell's word in ``known``. An empty cell means the first."""
        if column not in self.frame:
            return np.zeros(len(self), np.int64)
        code, words = pd.factorize(self.frame[column])
        result = np.append(pd.Index(known).get_indexer(words.str.strip().str.lower()), 0)[code]
        message = f"{column} is {{}}. Use one of {', '.join(known)}."
        self.refuse(result < 0, message, self.frame[column].array)
        return result

    def where(self, row: int) -> str:
        """A row as errors name it: by file, line and id."""
        source, line, name = (self.frame[key].iloc[row] for key in ("source", "line", "id"))
        place = f"Row {line}" if pd.isna(source) else f"{source}, line {line}"
        return f"{place} (id {name!r})"

    def names(self, rows: Ints) -> str:
        """The ids of the first few ``rows``, and how many more there are."""
        return listing(map(repr, self.frame["id"].iloc[rows[:_MOST_NAMED]]), len(rows), _MOST_NAMED)

    def refuse(self, bad: Mask, message: str, *columns: Floats | ExtensionArray) -> None:
        """Raise for the first bad row. Its cells in ``columns`` go into ``message``."""
        if not bad.any():
            return
        row, others = int(bad.argmax()), int(bad.sum()) - 1
        cells = (column[row] for column in columns)
        text = message.format(*(f"{c:g}" if isinstance(c, float) else repr(c) for c in cells))
        more = f" The same goes for {count(others, 'more row')}." if others else ""
        raise InputError(f"{self.where(row)}: {text}{more}")

    def warn(self, odd: Mask, message: str, notes: list[str]) -> None:
        """If any row is ``odd``, add ``message`` with their ids to the warnings in ``notes``."""
        if odd.any():
            notes.append(f"{message}: {self.names(np.flatnonzero(odd))}.")


def as_text(cells: pd.Series) -> pd.Series:
    """Cells as text, with NaN for the empty ones. Whole numbers lose their ``.0``."""
    if pd.api.types.is_float_dtype(cells) and _are_whole(cells.dropna()):
        cells = cells.astype("Int64")
    text = cells.astype(TEXT)
    return text.mask(text == "")


def _are_whole(numbers: pd.Series) -> bool:
    return bool(((numbers % 1 == 0) & (numbers.abs() < np.iinfo(np.int64).max)).all())


def as_frames(given: pd.DataFrame | Sequence[pd.DataFrame], name: str) -> list[pd.DataFrame]:
    """One table or several, as a list. ``name`` says what they are, for messages."""
    frames: list[pd.DataFrame] = list(given) if isinstance(given, list | tuple) else [given]
    if not frames or not all(isinstance(frame, pd.DataFrame) for frame in frames):
        raise InputError(
            f"Give {name} as a pandas DataFrame or a list of them. "
            "To read a file, use read_fleet, read_profiles or read_limits."
        )
    for frame in frames:
        if not frame.columns.is_unique:
            twice = frame.columns[frame.columns.duplicated()][0]
            raise InputError(f"There are two columns {twice!r} in {name}. Keep one.")
    return frames


def timed_columns(
    frames: list[pd.DataFrame], name: str, columns: Sequence[str] = _TIMES
) -> list[tuple[str, pd.Series, bool]]:
    """The times in some tables, as `choose_zone` takes them."""
    return [
        (named(frame, name), frame[column], bool(frame.attrs.get("zone_assumed")))
        for frame in frames
        for column in columns
        if column in frame
    ]


def column_names(numbers: Iterable[str], texts: Sequence[str]) -> tuple[str, ...]:
    """All columns of the fleet table, given those that the kinds of device know."""
    return (*_NAMES, *_TIMES, *numbers, *texts, *ADDRESS, "user", "ready_by")


def join(
    frames: list[pd.DataFrame],
    numbers: Iterable[str],
    texts: Sequence[str],
    zone: tzinfo,
    notes: list[str],
) -> InputTable:
    """One table from several. ``numbers`` and ``texts`` are the columns that the kinds know."""
    known = column_names(numbers, texts)
    parts = [
        _cast(frame, known, (*_NAMES, *texts, "charger", "user"), zone, notes) for frame in frames
    ]
    if len(parts) > 1:
        parts = [_with_own_ids(part, number) for number, part in enumerate(parts, 1)]
    joined = pd.concat(parts, ignore_index=True)
    return InputTable(joined[[name for name in (*known, "source", "line") if name in joined]])


def _cast(
    given: pd.DataFrame, known: Sequence[str], texts: Sequence[str], zone: tzinfo, notes: list[str]
) -> pd.DataFrame:
    """The ``known`` columns, with times as instants, and an id, source and line in every row."""
    given = given.reset_index(drop=given.index.name != "id" or "id" in given)
    if unknown := [repr(name) for name in given if name not in (*known, *_RESULTS)]:
        notes.append(f"Unknown columns of the fleet table are ignored: {', '.join(unknown)}.")
    columns = {name: given[name] for name in known if name in given}
    columns |= {name: as_text(given[name]) for name in texts if name in given}
    columns["source"] = given["source"] if "source" in given else pd.Series(np.nan, given.index)
    columns["line"] = given["line"] if "line" in given else given.index.to_series()
    if "id" not in columns or columns["id"].hasnans:
        lines = as_text(columns["line"]).fillna(as_text(given.index.to_series()))
        columns["id"] = columns["id"].fillna(lines) if "id" in columns else lines
    table = InputTable(pd.DataFrame(columns, copy=False))
    for name in _TIMES:
        table.frame[name] = _times(table, name, zone, notes) if name in given else NO_TIME
    if "ready_by" in given:
        table.frame["ready_by"] = stamps(_times(table, "ready_by", zone, notes), zone)
    return table.frame


def _times(table: InputTable, column: str, zone: tzinfo, notes: list[str]) -> Ints:
    return instants(table.frame[column], zone, lambda row: f"{table.where(row)}, {column}", notes)


def _with_own_ids(frame: pd.DataFrame, number: int) -> pd.DataFrame:
    """Ids that are only line numbers get their file's name in front."""
    if not frame["id"].equals(as_text(frame["line"])):
        return frame
    return frame.assign(id=as_text(frame["source"]).fillna(str(number)) + ":" + frame["id"])


def skipped_rows(frames: list[pd.DataFrame], table: InputTable, zone: tzinfo) -> pd.DataFrame:
    """The rows that a reader skipped, and the stays that do not end after they begin.

    The columns are ``id, source, line, reason, arrival``.
    """
    listed = [row for frame in frames for row in frame.attrs.get("skipped", ())]
    read = pd.DataFrame(listed, columns=["id", "source", "line", "reason"], dtype=object)
    times = [row["arrival"] for row in listed]
    read["arrival"] = np.array([_or_no_time(time, zone) for time in times], np.int64)
    empty = table.frame.loc[_empty_stays(table), ["id", "source", "line", "arrival"]]
    empty = empty.assign(reason="the departure is not after the arrival")
    return pd.concat([read, empty.astype(read.dtypes)], ignore_index=True)


def _or_no_time(time: TimeLike, zone: tzinfo) -> int:
    if isinstance(time, pd.Timestamp) and time.tzinfo is not None:
        return int(time.as_unit("us").asm8.view("int64"))
    found = instant(time, zone, "A skipped row", [])
    return NO_TIME if found is None else found


def _empty_stays(table: InputTable) -> Mask:
    departure = table.times("departure")
    return (departure != NO_TIME) & (departure <= table.times("arrival"))


def begins_within(arrival: Ints, start: int | None, end: int | None) -> Mask:
    """Which stays begin in the range, or at no stated time."""
    inside = np.ones(len(arrival), bool)
    if start is not None:
        inside &= arrival >= start
    if end is not None:
        inside &= arrival < end
    return inside | (arrival == NO_TIME)


def select(
    table: InputTable, start: int | None, end: int | None, now: int | None
) -> tuple[InputTable, Mask]:
    """The stays that begin in the range and are not over by ``now``; and which rows are over."""
    departure = table.times("departure")

    def over(time: int | None) -> Mask:
        return (departure != NO_TIME) & (departure <= (NO_TIME if time is None else time))

    inside = begins_within(table.times("arrival"), start, end) & ~_empty_stays(table) & ~over(start)
    keep = inside & ~over(now)
    return table if keep.all() else InputTable(
        table.frame[keep].reset_index(drop=True)
    ), inside & ~keep


def with_unique_ids(table: InputTable, first: Ints, last: Ints, notes: list[str]) -> InputTable:
    """Number the repeats of an id whose stays share a step, so that (id, time) is a key."""
    ids = table.frame["id"]
    if ids.is_unique:
        return table
    code = pd.factorize(ids)[0]
    order = np.lexsort((first, code))
    earlier, later = order[:-1], order[1:]
    clash = (code[earlier] == code[later]) & (first[later] < last[earlier])
    repeat = ids.groupby(code).cumcount() + 1
    renamed = np.isin(code, code[later[clash]]) & (repeat > 1).to_numpy()
    if not renamed.any():
        return table
    mark = "#"
    while (new := ids[renamed] + mark + repeat[renamed].astype(TEXT)).isin(ids).any():
        mark += "#"
    table = InputTable(table.frame.assign(id=ids.mask(renamed, new)))
    table.warn(renamed, "Rows that share an id and a step were given ids of their own", notes)
    return table
