"""Which column of a fleet or limits table holds which field, and in what unit."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from flexsum.common.arrays import Floats
from flexsum.common.errors import InputError
from flexsum.common.tables import TEXT
from flexsum.io.read._context import ReadContext, listed, quoted
from flexsum.io.read.columns import (
    MAX_KEY,
    ParsedNumbers,
    Publisher,
    TextColumn,
    TextTable,
    Unit,
    affix_of,
    is_numeric,
    key_of,
    parse_unit,
    read_numbers,
    respellings,
    scaled,
    split_unit,
    text_array,
)
from flexsum.io.read.columns import vocabulary as vocab
from flexsum.io.read.columns.vocabulary import FieldSpec
from flexsum.io.read.times import has_clock, is_absolute, number_kind, time_kind

EXACT = -1  # the rank of a field's own name, and of a column that the user named
_UNITS = {"energy": ("kWh", "Wh"), "power": ("kW", "W"), "duration": ("h", "min")}
# A typical value below the first can only be in kW or kWh, and one above the second in W or Wh.
_TYPICAL = (400, 1500)
_NEAR = 0.75  # the least similarity (difflib's ratio) at which a header suggests a field
SHARED = ("charger", "evse")  # fields whose column may hold another too, such as the group
_METERS = ("meter_start", "meter_end")


@dataclass
class FieldColumns:
    """The columns of one table, assigned to fields.

    A time may take two columns: a date and a time of day. An empty list means that the field is
    left out. ``ranks`` says how well each header fitted, as `rank_of` does, and ``units`` holds the
    units that the user gave.
    """

    table: TextTable
    context: ReadContext
    publisher: Publisher
    units: Mapping[str, str]
    columns: dict[str, list[TextColumn]] = field(default_factory=dict)
    ranks: dict[str, int] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return bool(self.columns.get(name))

    def __getitem__(self, name: str) -> TextColumn:
        return self.columns[name][0]

    def unused(self, *, shared: bool = False) -> list[TextColumn]:
        """The columns that hold no field. The ``SHARED`` fields count only with ``shared``."""
        own = (columns for name, columns in self.columns.items() if shared or name not in SHARED)
        used = {id(column) for columns in own for column in columns}
        return [column for column in self.table.columns if id(column) not in used]

    def warn_of_unread(self, known: Mapping[str, FieldSpec], ignored: Sequence[str]) -> None:
        """Name, in one warning, the columns that hold something but are not read."""
        context = self.context
        selecting = [c for name in context.where or () for c in self.table.matching(name)]
        unread = [
            column
            for column in self.unused(shared=True)
            if column.sample
            and column.name not in ignored
            and column not in selecting
            and not (vocab.ZONE.fullmatch(column.key) or vocab.UNIT.fullmatch(column.key))
        ]
        if not unread:
            return
        absent = {key_of(name): name for name in known if name not in self}
        near = {
            absent[key]: column.name
            for column in unread
            for key in difflib.get_close_matches(key_of(column.name), absent, 1, _NEAR)
        }
        names = listed([column.name for column in unread])
        text = f"the column {names} is" if len(unread) == 1 else f"the columns {names} are"
        text += " not read."
        text += "".join(f" Is {quoted(header)} meant as {name}?" for name, header in near.items())
        if context.role == "limits":
            context.warn(f"{text} The columns are {', '.join(known)}.")
        else:
            option = context.option("columns", near or {"FIELD": "NAME"})
            context.warn(f"{text} To read one, add {option}.")

    def choose(self, named: Mapping[str, str], known: Mapping[str, FieldSpec]) -> None:
        """Assign the columns that the user named, given as field -> header."""
        for name in [*named, *self.units]:
            if name not in known:
                raise InputError(f"There is no field {name!r}. Use {listed(known, 'or', most=60)}.")
        for name, header in named.items():
            parts = [header] if self.table.matching(header) else str(header or "").split("+", 1)
            self.columns[name] = [self.table.get(part, self.context) for part in parts if part]
            self.ranks[name] = EXACT
            if len(self.columns[name]) > 1 and known[name].holds != "time":
                raise InputError(f"Only a time can be joined from two columns, and not {name}.")

    def find(self, name: str, spec: FieldSpec, pool: list[TextColumn] | None = None) -> None:
        """Look for a field by its usual names, unless the user has settled it."""
        if name in self.columns:
            return
        if pool is None:
            pool = self.table.columns if name == "transaction" else self.unused()
        ranked = [(r, c) for c in pool if (r := rank_of(c, name, spec)) is not None]
        if spec.holds == "time":
            if any(rank == 0 and is_absolute(column) for rank, column in ranked):
                ranked = [(max(rank, 0), column) for rank, column in ranked]
            ranked = _dated_first(ranked)
        if any(column.sample for _, column in ranked):
            ranked = [(rank, column) for rank, column in ranked if column.sample]
        if not ranked:
            return
        best = self.ranks[name] = min(rank for rank, _ in ranked)
        found = [column for rank, column in ranked if rank == best]
        if spec.holds == "time":
            self.columns[name] = self._time_columns(name, found)
        else:
            self.columns[name] = [self._only(name, found, strict=spec.holds != "text")]
        rivals = [c for rank, c in ranked if best < rank < vocab.CHARGING_ONLY and c.sample]
        if rivals and spec.holds != "text":
            self._warn_of_rival(name, rivals[0])
        unnamed = name == "energy_kwh" and best == len(spec.names) and self[name].key
        if unnamed or (name == "arrival" and best == vocab.CREATED):
            self.context.warn(
                f"{name} is read from {quoted(self[name].name)}, for want of a likelier column. "
                f"To read another, add {self.context.option('columns', {name: 'NAME'})}."
            )

    def _time_columns(self, name: str, found: list[TextColumn]) -> list[TextColumn]:
        """One column with date and time, or a date and a time of day. UTC beats local time."""
        if any(map(is_absolute, found)) and time_kind(next(filter(is_absolute, found))) != "clock":
            found = [c for c in found if is_absolute(c) or time_kind(c) == "clock"]
        clocks = [column for column in found if time_kind(column) == "clock"]
        dated = [column for column in found if column not in clocks]
        full = [column for column in dated if has_clock(column)]
        if full:
            return [self._only(name, full, strict=True)]
        return [self._only(name, group, strict=True) for group in (dated, clocks) if group]

    def _only(self, name: str, found: list[TextColumn], *, strict: bool) -> TextColumn:
        """The first of equally good columns. If they differ, that is an error where ``strict``."""
        others = [column for column in found[1:] if not column.text.equals(found[0].text)]
        if others and (strict or others[0].name == found[0].name):
            raise self.context.error(
                f"{name} could be in {listed([c.name for c in found], 'or')}. Choose one, as in "
                f"{self.context.option('columns', {name: found[0].name})}."
            )
        if others and name == "group":
            self.columns[name] = found[:1]
            self._warn_of_rival(name, others[0])
        return found[0]

    def _warn_of_rival(self, name: str, rival: TextColumn) -> None:
        self.context.warn(
            f"{name} is read from {quoted(self[name].name)}. If {quoted(rival.name)} is meant, add "
            f"{self.context.option('columns', {name: rival.name})}."
        )

    def text(self, name: str) -> pd.Series:
        """A column of names, with the apostrophe that guards a spreadsheet cell taken off."""
        column = self[name]
        cells = column.text
        if name in ("transaction", "charger") and column.contains(b".0"):  # as pandas writes ids
            cells = pc.replace_substring_regex(cells, r"^(\d+)\.0$", r"\1")
        if name in ("group", "parent") and not pc.all(pc.string_is_ascii(cells)).as_py():
            # Names that look the same are the same, however their accents and spaces are stored.
            names, codes = column.factorize()
            names = [unicodedata.normalize("NFC", n).replace("\u00a0", " ") for n in names]
            cells = text_array(names).take(codes)
        if name in ("kind", "mode"):
            cells = pc.utf8_rtrim(pc.utf8_normalize(cells, "NFKC"), ".")
        if self.table.separator and pc.any(pc.starts_with(cells, "'")).as_py():
            cells = pc.replace_substring_regex(cells, r"^'([=+\-@'\t\r])", r"\1")
        # Only an id may be a word such as "NA" or "None".
        empty = pc.equal(cells, "") if name == "id" else pa.array(column.blank)
        self.context.columns[name] = quoted(column.name)
        return pd.Series(pc.if_else(empty, None, cells), dtype=TEXT)

    def numbers(self, name: str, spec: FieldSpec) -> ParsedNumbers:
        """A column of numbers in kW, kWh or hours."""
        column = self[name]
        numbers = read_numbers(column, self.table, self.context)
        unit = self._unit(name, spec, numbers)
        self.context.columns[name] = quoted(column.name) + (f", in {unit.text}" if unit else "")
        if unit is None:
            return numbers
        with np.errstate(over="ignore"):
            values = scaled(numbers.values, unit.factor)
        return ParsedNumbers(values, numbers.unreadable | np.isinf(values), unit.text)

    def _unit(self, name: str, spec: FieldSpec, numbers: ParsedNumbers) -> Unit | None:
        """A field's unit: the user's, else that in the cells, header or a unit column."""
        column = self[name]
        stated = parse_unit(numbers.affix) if numbers.affix else split_unit(column.name)[1]
        if spec.holds == "number":
            stated = parse_unit(str(self.units[name])) if name in self.units else stated
            return stated if stated and stated.kind == "percent" else None
        stated = stated or self._unit_beside(column, spec)
        given = self.units.get(name) or (None if stated else self.publisher.units.get(name))
        unit = parse_unit(str(given)) if given else stated
        if (given or unit) and (unit is None or unit.kind != spec.holds or np.isnan(unit.factor)):
            example = _UNITS.get(spec.holds, ("EUR/kWh",))[0]
            raise self.context.error(
                f"{quoted(given or (unit and unit.text))} is not a unit of {spec.holds}. Name "
                f"one, as in {self.context.option('units', {name: example})}.",
                column=column.name,
            )
        if unit is None and spec.holds in _UNITS and column.sample:
            return self._unit_by_size(name, spec, numbers.values)
        return unit

    def _unit_beside(self, column: TextColumn, spec: FieldSpec) -> Unit | None:
        """The unit that a column such as ``Unit`` or ``energy.unit`` gives."""
        stem = column.name.rpartition(".")[0] or column.name
        for other in self.table.columns:
            if not vocab.UNIT.fullmatch(key_of(other.name).removeprefix(key_of(stem))):
                continue
            texts = other.text.filter(~other.blank).unique()[:20].to_pylist()
            units = {u.factor: u for u in map(parse_unit, texts) if u and u.kind == spec.holds}
            if len(units) > 1:
                raise self.context.error(
                    f"it mixes {listed(texts)}. Use one unit, or pick its rows, as in "
                    f"{self.context.option('where', {other.name: texts[0]})}.",
                    column=other.name,
                )
            if units:
                return next(iter(units.values()))
        return None

    def _rise(self) -> np.ndarray:
        """The second meter reading less the first, whose size hints at their unit."""
        first, last = (read_numbers(self[n], self.table, self.context) for n in _METERS)
        return last.values - first.values

    def _unit_by_size(self, name: str, spec: FieldSpec, values: Floats) -> Unit | None:
        """For a column with no unit: guess kilo or not from its median, or ask if unclear."""
        header = self[name].name
        large, small = _UNITS[spec.holds]
        values = self._rise() if name in _METERS else values
        typical = np.median(values[values > 0]) if (values > 0).any() else 0
        foreign = "_" in header and rank_of(self[name], name, spec) is None
        unknown = foreign or re.search(r"[(\[].+[)\]]", header)
        names = _METERS if name in _METERS else (name,)
        if unknown or spec.holds == "duration" or _TYPICAL[0] < typical < _TYPICAL[1]:
            raise self.context.error(
                f"the header states no known unit of {spec.holds}. Name it, as in "
                f"{self.context.option('units', dict.fromkeys(names, large))}.",
                column=header,
            )
        what = "rise" if name in _METERS else "value"
        chosen, other = (large, small) if typical <= _TYPICAL[0] else (small, large)
        self.context.warn(
            f"{quoted(header)} states no unit. A typical {what} is "
            f"{typical:,.6g}, so it is read as {chosen}. If that is wrong, add "
            f"{self.context.option('units', dict.fromkeys(names, other))}."
        )
        return parse_unit(chosen)


def has_field(table: TextTable, known: Mapping[str, FieldSpec], *names: str) -> bool:
    """Whether a column of the table could hold one of these fields."""
    return any(rank_of(c, name, known[name]) is not None for name in names for c in table.columns)


def rank_of(column: TextColumn, name: str, spec: FieldSpec) -> int | None:
    """How well a column fits a field: lower is better, and None is not at all.

    The rank is ``EXACT`` for the field's own name, and otherwise the position in ``spec.names`` of
    the first pattern that the header matches. One past the last means that only the unit fits.
    """
    bare, unit = split_unit(column.name)
    if column.name.lower() == name:
        return EXACT
    if key_of(name) in (key_of(column.name), column.key):
        return 0
    if unit is None and spec.holds in _UNITS and column.sample:
        unit = parse_unit(affix_of(column.sample[0]) or "")
    keys = {
        column.key,
        column.key.removesuffix("value"),
        key_of(split_unit(column.name.rpartition(".")[2])[0]),
    }
    if spec.holds == "text":
        keys = {key_of(column.name), key_of(column.name.rpartition(".")[2])}
    elif spec.holds == "time" or unit is None:
        keys.add(key_of(re.split(r"[(\[]", column.name)[0]))
    keys |= set(map(key_of, respellings(column.name if spec.holds == "text" else bare)))
    keys = {key for key in keys if len(key) < MAX_KEY}
    rank = next((r for r, form in enumerate(spec.names) if any(map(form.fullmatch, keys))), None)
    if spec.holds == "text":
        return rank
    if spec.holds == "time":
        return rank if rank is not None and _holds_times(column, unit) else None
    if spec.holds == "duration":
        fits = unit is None or unit.kind in ("duration", "clock")
        return rank if fits and time_kind(column) in (None, "clock") else None
    if unit is None:
        needed = vocab.WITHOUT_UNIT.get(name)
        named = needed is None or any(map(needed.search, map(key_of, respellings(bare))))
        return rank if rank is not None and named and is_numeric(column) else None
    if spec.holds not in (unit.kind, "number"):
        return None
    if rank is None and name == "energy_kwh" and not vocab.NOT_DELIVERED.search(column.key):
        return len(spec.names)
    return len(spec.names) if rank is None and name == "max_kw" and not column.key else rank


def _holds_times(column: TextColumn, unit: Unit | None) -> bool:
    counted = number_kind(column)
    if unit and unit.kind == "duration" and counted != "epoch":
        return False
    return bool(counted or time_kind(column))


def _dated_first(ranked: list[tuple[int, TextColumn]]) -> list[tuple[int, TextColumn]]:
    """Rerank time columns, so that a bare time of day only ever completes the best date.

    On its own, such a column may be a duration.
    """
    dated = [rank for rank, column in ranked if time_kind(column) != "clock" and column.sample]
    if not dated:
        return ranked
    best = min(dated)
    whole = any(r == best and time_kind(c) != "clock" and has_clock(c) for r, c in ranked)
    clocks = [rank for rank, column in ranked if time_kind(column) == "clock"]
    partner = None if whole else min(clocks, key=lambda rank: abs(rank - best), default=None)
    return [
        (best if time_kind(column) == "clock" else rank, column)
        for rank, column in ranked
        if time_kind(column) != "clock" or rank == partner
    ]
