"""Finding the header in a grid of cells, with the title above it and any units below it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise, zip_longest

import numpy as np

from flexsum.io.read.columns import (
    CELL_ERROR,
    MAX_KEY,
    NULL_WORDS,
    affix_of,
    key_of,
    money_in,
    parse_unit,
    split_unit,
)
from flexsum.io.read.columns import vocabulary as vocab
from flexsum.io.read.times import kind_of

HEAD_ROWS = 200  # in which the header is looked for
_COMPACT_DATE = re.compile(r"20[0-4]\d(?:0[1-9]|1[0-2])(?:[0-2]\d|3[01])")
_TYPE = re.compile(r"(?i)string|text|number|integer|float|decimal")
_WHEN = re.compile(r"(?i)date|time|datetime|he")
_FORMAT = re.compile(r"(?i)utc|units?|[dmyhs:/. -]{5,}")
Rows = Sequence[Sequence[str]]


@lru_cache(maxsize=8192)
def cell_type(cell: str) -> str:
    """``time``, ``number``, ``text``, or ``""`` for nothing."""
    cell = cell.strip()
    if cell in NULL_WORDS or CELL_ERROR.fullmatch(cell):
        return ""
    if _COMPACT_DATE.fullmatch(cell):
        return "time"
    return "number" if affix_of(cell) is not None else "time" if kind_of(cell) else "text"


def find_header(rows: Rows) -> tuple[list[str] | None, int, str]:
    """The header among the first rows, the number of the first row below it, and the title."""
    types = [[cell_type(cell) for cell in row] for row in rows]
    start = _after_metadata(rows, types)
    types[:start] = [[] for _ in range(start)]
    typed = typed_columns(types)
    filled = [sum(map(bool, row)) for row in types]
    like_data = [_is_data(row, typed) for row in types]
    usual = float(np.median([n for n, data in zip(filled, like_data, strict=True) if data] or [0]))
    first = next((i for i, d in enumerate(like_data) if d and filled[i] > usual / 2), len(rows))

    width = max(map(_width, types[first:]), default=0)

    def score(i: int) -> tuple[bool, int, int, int, int]:
        values = types[i].count("time") + types[i].count("number")
        differs = sum(kind not in ("", typed.get(j, kind)) for j, kind in enumerate(types[i]))
        return (
            not (_only_units(rows[i]) and any(n > 1 for n in filled[max(i - 2, 0) : i])),
            differs,
            -values,
            min(filled[i], width or filled[i]),
            i if typed else -i,
        )

    best = max((i for i in range(first) if filled[i]), key=score, default=None)
    if best is None or (filled[best] < 2 and usual > 2):
        return None, first, as_lines(rows[:first])
    header, below = list(rows[best]), best + 1
    under = rows[below] if below < len(rows) else []
    # A group that is called W or C, with nothing beside it, is not a unit.
    over = [cell.strip() for j, cell in enumerate(under) if j in typed or not typed]
    over_values = any(cell == "-" or cell_type(cell) for cell in over)
    over_values &= bool(typed) or not any(cell.strip("-") and not cell_type(cell) for cell in over)
    if over_values and (_only_units(under) or _is_unit_row(under, typed)):
        for j, cell in enumerate(under[: len(header)]):
            unit = cell.strip(" ()[]")
            if (
                unit not in NULL_WORDS
                and not _TYPE.fullmatch(unit)
                and not _WHEN.fullmatch(unit)
                and unit not in header[j]
            ):
                header[j] += f" ({unit})"
        below += 1
    if best:
        header = _prefix_repeated_names(header, rows[best - 1])
    header[0] = header[0].lstrip("# ") or header[0]
    return header, below, as_lines(rows[:best])


def names_time(cell: str) -> bool:
    """Whether a cell is a header such as ``time``, ``Date`` or ``Year``."""
    return any(form.fullmatch(key_of(cell)[:MAX_KEY]) for form in (vocab.WHEN, vocab.YEAR))


def _after_metadata(rows: Rows, types: Rows) -> int:
    """The header of a series that stands below a table of numbers, such as a site's position.

    That table may be the wider one, and would then be taken for the data. 0 if there is none.
    """
    numbers = False
    for i, (kinds, following) in enumerate(pairwise(types)):
        if "time" in kinds:
            break
        headed = {*kinds} - {""} == {"text"} and any(map(names_time, rows[i]))
        if numbers and headed and ("time" in following or following.count("number") > 3):
            return i
        numbers |= kinds.count("number") > 1
    return 0


def _prefix_repeated_names(header: list[str], above: Sequence[str]) -> list[str]:
    """Prefix repeated names with the heading above them, which may span columns."""
    counts = Counter(name.strip() for name in header)
    if sum(bool(cell.strip()) for cell in above) < 2:
        return header
    names, heading = [], ""
    for name, cell in zip_longest(header, above[: len(header)], fillvalue=""):
        heading = cell.strip() or heading
        names.append(f"{heading} {name}" if name.strip() and counts[name.strip()] > 1 else name)
    return names


def _is_unit_row(row: Sequence[str], typed: dict[int, str]) -> bool:
    """Whether a row has no time, and over its numbers only words that include a unit."""
    cells = {j: cell.strip() for j, cell in enumerate(row) if cell_type(cell)}
    return (
        bool(cells)
        and "time" in typed.values()
        and all(typed.get(j) == "number" and cell_type(c) == "text" for j, c in cells.items())
        and any(split_unit(cell)[1] for cell in cells.values())
    )


def typed_columns(types: Rows) -> dict[int, str]:
    """The columns that hold times or numbers, judged by the rows that are richest in them."""
    counts = [row.count("time") + row.count("number") for row in types]
    enough = max(1, max(counts, default=0) / 2)
    body = [row for row, count in zip(types, counts, strict=True) if count >= enough]
    votes: dict[int, Counter[str]] = {}
    for row in reversed(body):  # a tie goes to the lower row
        for j, kind in enumerate(row):
            if kind:
                votes.setdefault(j, Counter())[kind] += 1
    # A small table of particulars may stand above the real one, and be wider.
    width = np.median([_width(row) for row in body] or [0])
    votes = {j: each for j, each in votes.items() if j < width or each.total() > 1}
    winners = {j: counter.most_common(1)[0][0] for j, counter in votes.items()}
    return {j: kind for j, kind in winners.items() if kind != "text"}


def _width(types: Sequence[str]) -> int:
    return max((j + 1 for j, kind in enumerate(types) if kind), default=0)


def _is_data(row: Sequence[str], typed: dict[int, str]) -> bool:
    """Whether most cell types of a row agree with those of the ``typed`` columns."""
    pairs = [(kind, typed[j]) for j, kind in enumerate(row) if kind and j in typed]
    agree = [kind for kind, usual in pairs if kind == usual]
    if "time" in typed.values() and "time" not in agree:
        return False
    return 2 * len(agree) > len(pairs)


def _only_units(row: Sequence[str]) -> bool:
    """Whether a row gives the unit, type or format of each column, and nothing else."""
    cells = [cell for cell in (cell.strip(" ()[]") for cell in row) if cell not in NULL_WORDS]
    units = [cell for cell in cells if not (_FORMAT.fullmatch(cell) or _WHEN.fullmatch(cell))]
    if not units:
        return bool(row) and not cells and any(cell.strip(" ()[]") == "-" for cell in row)
    return all(_is_unit(cell) for cell in units)


def _is_unit(cell: str) -> bool:
    coin = len(cell) < 4 and cell_type(cell) == "text" and money_in(cell)
    return bool(parse_unit(cell) or coin or _TYPE.fullmatch(cell))


def as_lines(rows: Rows) -> str:
    """Rows as lines of text. A row of names over a row of values gives ``name: value`` lines."""
    filled = [[cell.strip() for cell in row if cell.strip()] for row in rows]
    lines = [" ".join(cells) for cells in filled]
    for i, (names, values) in enumerate(pairwise(rows)):
        labels = {cell_type(cell) for cell in filled[i]} == {"text"}
        # Two cells are more often a name and its value.
        wide = len(filled[i]) > 2 or (labels and vocab.ZONE.fullmatch(key_of(filled[i][-1])))
        if labels and wide and len(filled[i + 1]) > 1:
            pairs = zip(names, values, strict=False)
            lines[i] = "".join(f"{n.strip()}: {v.strip()}\n" for n, v in pairs if n) + lines[i]
    return "\n".join(filter(None, lines))
