"""Numbers as people write them: with either decimal mark, grouped digits, or a unit."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flexsum.common.arrays import Floats, Mask
from flexsum.io.read._context import ReadContext, quoted
from flexsum.io.read.columns._table import TextColumn, TextTable, mask
from flexsum.io.read.columns._units import money_in, parse_unit

_LONGEST_NUMBER = 60  # characters, with its unit; longer cells are not tried
_TYPE_SAMPLE = 40  # about this many cells say whether a column is numeric
_SPACES = " \u00a0\u202f\u2009'’"
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_WRITTEN = {
    "point": rf"^[+-]?(?:\d+\.?\d*|\.\d+|[1-9]\d{{0,2}}(?:,\d{{3}})+(?:\.\d*)?){_EXPONENT}$",
    "comma": rf"^[+-]?(?:\d+,?\d*|,\d+|[1-9]\d{{0,2}}(?:\.\d{{3}})+(?:,\d*)?){_EXPONENT}$",
}
_WRITTEN_RE = {mark: re.compile(pattern, re.ASCII) for mark, pattern in _WRITTEN.items()}
_SPACED = rf"^[+-]?\d{{1,3}}(?:[{_SPACES}]\d{{3}})+(?:[.,]\d*)?$"
_AFFIXED = re.compile(rf"[+\-−–(]?([€$£¥]?) ?[+\-−–]?[.,]?\d[\d.,{_SPACES}]*(?:[eE][+-]?\d+)?(.*)")


class ParsedNumbers(NamedTuple):
    values: Floats  # NaN where blank or unreadable
    unreadable: Mask
    affix: str = ""  # a unit or currency that the cells themselves carry


def affix_of(cell: str) -> str | None:
    """The unit beside a number: ``""`` for a bare number, and None for any other text."""
    match = _AFFIXED.fullmatch(cell) if len(cell) < _LONGEST_NUMBER else None
    if match is None:
        return None
    suffix = match[2].strip()
    if suffix in ("", ")", "-"):
        return match[1] if cell.count(".") < 2 or _WRITTEN_RE["comma"].match(cell) else None
    return suffix if parse_unit(suffix) or (len(suffix) < 5 and money_in(suffix)) else None


def is_numeric(column: TextColumn) -> bool:
    """Whether at least half of the cells that are filled hold numbers."""
    cells = column.sample[:: 1 + len(column.sample) // _TYPE_SAMPLE]
    return bool(cells) and 2 * sum(affix_of(cell) is not None for cell in cells) >= len(cells)


def read_numbers(column: TextColumn, table: TextTable, context: ReadContext) -> ParsedNumbers:
    """Parse a column. Its own cells decide the decimal mark, and failing that the table's."""
    text = pc.if_else(pa.array(column.blank), None, column.text)
    if table.separator in ("", ",") and not table.gridded:
        try:
            values = _floats(text)
            return ParsedNumbers(values, np.isnan(values) & ~column.blank)
        except pa.ArrowInvalid:
            pass
    # Logs repeat their numbers, so each spelling is parsed once.
    encoded = text.fill_null("").dictionary_encode()
    codes = encoded.indices.to_numpy()
    affixes = [affix for cell in column.sample if (affix := affix_of(cell))]
    affix = max(sorted(set(affixes)), key=affixes.count, default="")
    cells, factors = _one_unit(pc.utf8_normalize(encoded.dictionary, "NFKC"), affix)
    cells = _plain(cells, unicodedata.normalize("NFKC", affix))
    point, comma = _read_as(cells, "point"), _read_as(cells, "comma")
    values = np.where(np.isnan(point), comma, point)
    doubtful = (point != comma) & ~np.isnan(point) & ~np.isnan(comma)
    if doubtful.any():
        marks = {"point"} if (np.isnan(comma) & ~np.isnan(point)).any() else set()
        marks |= {"comma"} if (np.isnan(point) & ~np.isnan(comma)).any() else set()
        row = int(np.argmax(doubtful[codes]))
        if _decimal_mark(marks, column, row, table, context) == "comma":
            values = np.where(doubtful, comma, values)
    values = values * factors
    return ParsedNumbers(values[codes], np.isnan(values)[codes] & ~column.blank, affix)


def require_numbers(column: TextColumn, table: TextTable, context: ReadContext) -> ParsedNumbers:
    """Parse a column in which any other text is an error."""
    numbers = read_numbers(column, table, context)
    problem = "is not a finite number. Correct it or leave it empty."
    table.refuse(numbers.unreadable, column, problem, context)
    return numbers


def _floats(text: pa.Array) -> np.ndarray:
    values = pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(values), values, np.nan)


def _one_unit(cells: pa.Array, affix: str) -> tuple[pa.Array, np.ndarray]:
    """Strip units of the same kind as ``affix`` from cells, and give each cell's factor to it.

    In a column of ``12 kWh``, the cell ``800 Wh`` becomes ``800`` with the factor 0.001.
    """
    factors = np.ones(len(cells))
    usual = parse_unit(affix) if affix else None
    for text in ("Wh", "kWh", "MWh", "W", "kW", "MW") if usual else ():
        unit = parse_unit(text)
        if usual and unit and unit.kind == usual.kind:
            form = rf"(\d) ?{text}$"
            factors[mask(pc.match_substring_regex(cells, form))] = unit.factor / usual.factor
            cells = pc.replace_substring_regex(cells, form, r"\1")
    return cells, factors


def _plain(cells: pa.Array, affix: str) -> pa.Array:
    """Take off the unit and spaces between groups, and bring the sign to the front."""
    if affix:
        cells = pc.utf8_trim_whitespace(pc.replace_substring(cells, affix, "", max_replacements=1))
    cells = pc.replace_substring_regex(cells, r"^[−–] ?", "-")
    cells = pc.replace_substring_regex(cells, r"^(?:\((\d.*)\)|(\d.*)-)$", r"-\1\2")
    joined = pc.replace_substring_regex(cells, f"[{_SPACES}]", "")
    return pc.if_else(pc.match_substring_regex(cells, _SPACED), joined, cells)


def _read_as(cells: pa.Array, mark: str) -> np.ndarray:
    """The cells as numbers with this decimal mark, or NaN where they do not fit it."""
    fits = pc.match_substring_regex(cells, _WRITTEN[mark])
    cells = pc.replace_substring(cells, "," if mark == "point" else ".", "")
    cells = pc.replace_substring(cells, ",", ".")
    return _floats(pc.if_else(fits, cells, None))


def _decimal_mark(
    marks: set[str], column: TextColumn, row: int, table: TextTable, context: ReadContext
) -> str:
    """Settle cells such as ``1.234``, given the marks that the rest of the column proves."""
    cell = column.cell(row)
    written = "point" if "." in cell else "comma"
    if len(marks) == 1:
        return marks.pop()
    if not marks:
        if written == "point" and table.separator in ("", ",") and not table.gridded:
            return "point"
        elsewhere = {mark for other in table.columns for mark in _proven_marks(other)}
        # In a sheet, cells that are true numbers say nothing of how text was typed.
        if len(elsewhere) == 1 and (table.separator or (table.gridded and "comma" in elsewhere)):
            return elsewhere.pop()
        if not context.decimal and written == "comma" and table.separator == ";":
            return "comma"
        if not context.decimal and written == "point" and table.separator != ";":
            context.warn(
                f"{quoted(cell)} in {quoted(column.name)} is read with a decimal point. If the "
                f"point marks thousands, add {context.option('decimal', 'comma')}."
            )
            return "point"
    if context.decimal:
        return context.decimal
    raise context.error(
        f"{quoted(cell)} could have a decimal mark or a thousands mark. Name the decimal mark with "
        f"{context.option('decimal', 'point')} or --decimal comma.",
        table.lines[row],
        column.name,
    )


def _proven_marks(column: TextColumn) -> set[str]:
    """The decimal marks that some cell of a numeric column can only be read with."""
    fits = [[mark for mark, form in _WRITTEN_RE.items() if form.match(c)] for c in column.sample]
    return {marks[0] for marks in fits if len(marks) == 1} if all(fits) else set()


def scaled(values: Floats, factor: float) -> np.ndarray:
    """Values times a unit's factor. It divides by 1000, which rounds better than times 0.001."""
    return values * factor if factor >= 1 else values / round(1 / factor)
