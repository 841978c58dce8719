"""JSON, nested or by lines. Every list of records in a document is a possible table."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

import numpy as np

from flexsum.common.errors import InputError
from flexsum.io.read._context import ReadContext, quoted
from flexsum.io.read.columns import TextTable, as_text, check_size, key_of, named, text_array
from flexsum.io.read.columns.vocabulary import STEP_START
from flexsum.io.read.times import iso_step, kind_of

MAX_DEPTH = 50
MAX_JSON_CELLS = 100_000_000
MAX_LISTS = 1000  # under different keys; also the most values that stand around a list
_DAY = re.compile("(?:yesterday|today|tomorrow)$")  # lists that are parts of one series
Record = dict[str, Any]  # any JSON value
# (Level of nesting, path) -> each record there, with the plain values of the objects around it.
Lists = dict[tuple[int, str], list[tuple[Record, Record]]]


def read_json(data: bytes, context: ReadContext) -> Iterator[TextTable]:
    """The tables in a document: the least deeply nested first, and then the longest."""
    context.found["format"], context.place = "JSON", "record"
    document, lines = _parse(data.decode(), context)
    if isinstance(document, dict) and _is_by_name(document):
        document = [{"id": name, **record} for name, record in document.items()]
    lists: Lists = {}
    _collect(document, "", 0, 0, {}, lists, context)
    ordered = sorted(lists.items(), key=lambda item: (item[0][0], -len(item[1])))
    for (level, path), pairs in ordered + _as_one_record(document, context):
        names = list(dict.fromkeys(name for own, _ in pairs for name in own))
        outers = {id(outer): outer for _, outer in pairs}.values()
        inherited = dict.fromkeys(name for outer in outers for name in outer)
        check_size(len(pairs), len(names) + len(inherited), context, MAX_JSON_CELLS)
        if len(pairs) * len(names) > 1_000_000 + 50 * sum(len(own) for own, _ in pairs):
            raise context.error(
                f"its {len(pairs):,} records have {len(names):,} different keys, and share too few "
                "to make a table. Give each record the same keys."
            )
        # What all records inherit alike describes the document; the rest tells records apart.
        shared = {n for n in inherited if len({as_text(outer.get(n)) for outer in outers}) == 1}
        title = "\n".join(f"{n}: {as_text(pairs[0][1].get(n))}" for n in inherited if n in shared)
        arrays = [text_array(as_text(own.get(name)) for own, _ in pairs) for name in names]
        for name in [n for n in inherited if n not in shared or _is_date(pairs[0][1].get(n))]:
            if name not in names:
                names.append(name)
                arrays.append(text_array(as_text(outer.get(name)) for _, outer in pairs))
        by_line = not level and not path and len(lines) == len(pairs)
        numbers = np.array(lines) if by_line else np.arange(len(pairs)) + 1
        yield TextTable(named(names, arrays), numbers, title=title, label=path)


def _as_one_record(
    document: object, context: ReadContext
) -> list[tuple[tuple[int, str], list[tuple[Record, Record]]]]:
    """A document that has lists in it, as a table of one row, if it may be one stay."""
    if not isinstance(document, dict):
        return []
    inner = document.get("data")  # as an API wraps its answer
    plain, nested = _flatten(inner if isinstance(inner, dict) else document, 0, context)
    times = sum(isinstance(value, str) and kind_of(value) == "stamp" for value in plain.values())
    return [((0, ""), [(plain, {})])] if nested and times > 1 else []


def _is_by_name(document: Record) -> bool:
    """Whether a document maps the ids of devices to their records."""
    if len(document) < 2 or _is_keyed(document):
        return False
    records = list(document.values())
    if not all(isinstance(r, dict) and _is_plain(r.values()) and not _is_keyed(r) for r in records):
        return False
    return any(key.endswith(("_kw", "_kwh")) or key == "arrival" for key in records[0])


def _is_date(value: object) -> bool:
    return isinstance(value, str) and kind_of(value) == "date"


def _parse(text: str, context: ReadContext) -> tuple[object, list[int]]:
    """The document; or, for several in a row, a list of them and the line on which each begins."""
    decoder = json.JSONDecoder(
        object_pairs_hook=lambda pairs: _object(pairs, context),
        parse_constant=str if context.role == "limits" else None,  # NaN is not an empty limit
    )
    values, lines, at, line = [], [], 0, 1
    while True:
        start = at
        while start < len(text) and text[start].isspace():
            start += 1
        if start == len(text):
            break
        line += text.count("\n", at, start)
        try:
            value, at = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            context.place = "line"
            problem = f"this is not valid JSON ({error.msg}). Download or export it again."
            raise context.error(problem, error.lineno) from None
        except RecursionError:
            raise too_deep(context) from None
        except InputError:
            raise
        except ValueError:
            raise context.error("it has a number with thousands of digits. Correct it.") from None
        values.append(value)
        lines.append(line)
        line += text.count("\n", start, at)
    if len(values) == 1:
        return values[0], []
    context.found["format"], context.place = "JSON lines", "line"
    return values, lines


def _object(pairs: list[tuple[str, Any]], context: ReadContext) -> Record:
    record = dict(pairs)
    if len(record) < len(pairs):
        for name, value in pairs:
            if record[name] != value:
                raise context.error(f"an object gives {name!r} twice. Keep one of the values.")
    return record


def too_deep(context: ReadContext) -> InputError:
    return context.error(f"it is nested more than {MAX_DEPTH} levels deep, which is the limit.")


def _flatten(node: Record, depth: int, context: ReadContext) -> tuple[Record, Record]:
    """The scalars of an object and its nested objects under dotted keys, and their lists."""
    if depth > MAX_DEPTH:
        raise too_deep(context)
    plain, nested = {}, {}
    for name, value in node.items():
        if isinstance(value, dict) and not _is_keyed(value):
            inner, deeper = _flatten(value, depth + 1, context)
            plain.update({f"{name}.{key}": item for key, item in inner.items()})
            nested.update({f"{name}.{key}": item for key, item in deeper.items()})
        elif isinstance(value, dict | list):
            nested[name] = value
        else:
            plain[name] = value
    return plain, nested


def _is_keyed(node: Record) -> bool:
    """Whether an object's keys are times or row numbers, which makes it a list."""
    return bool(node) and all(key.isdigit() or kind_of(key) for key in node)


def _collect(
    node: object,
    path: str,
    level: int,
    depth: int,
    outer: Record,
    lists: Lists,
    context: ReadContext,
) -> None:
    """Add the records under ``node`` to ``lists``, each with the values around it."""
    if depth > MAX_DEPTH:
        raise too_deep(context)
    if isinstance(node, dict) and _is_keyed(node):
        name = "index" if len(next(iter(node))) < 8 and next(iter(node)).isdigit() else "time"
        node = [{name: k, **(v if isinstance(v, dict) else {"value": v})} for k, v in node.items()]
    is_list = isinstance(node, list)
    for item in _as_records(node) if isinstance(node, list) else [node]:
        if isinstance(item, list):
            _collect(item, path, level, depth + 1, outer, lists, context)
        if not isinstance(item, dict):
            continue
        plain, nested = _flatten(item, depth, context)
        if is_list or not nested:
            lists.setdefault((level, path), []).append((plain, outer))
        if len(lists) > MAX_LISTS or (nested and len(outer) > MAX_LISTS):
            raise context.error(
                f"it has over {MAX_LISTS:,} lists, or values around a list, which is the limit. "
                "Give one list of records."
            )
        around = {**outer, **plain} if nested else outer
        if rows := _columnar_records(nested) or _start_step_records(plain, nested, context):
            lists.setdefault((level + is_list, path), []).extend((row, around) for row in rows)
            nested = {n: v for n, v in nested.items() if isinstance(v, dict) and n not in rows[0]}
        for name, value in nested.items():
            inner = f"{path}.{_DAY.sub('days', name)}".lstrip(".")
            _collect(value, inner, level + is_list, depth + 1, around, lists, context)


def _is_plain(values: Iterable[object]) -> bool:
    return not any(isinstance(value, dict | list) for value in values)


def _as_records(items: list[Any], header: list[Any] | None = None) -> list[Any]:
    """Turn rows that are lists into objects."""
    if not items or not all(isinstance(row, list) and _is_plain(row) for row in items):
        return items
    if header is None and all(isinstance(c, str) and not kind_of(c) for c in items[0]):
        header, items = items[0], items[1:]
    names = dict(enumerate(map(str, header or ())))
    return [{names.get(j, f"column {j + 1}"): cell for j, cell in enumerate(row)} for row in items]


def _start_step_records(plain: Record, nested: Record, context: ReadContext) -> list[Record]:
    """The rows of a series that is given as a start, a step such as ``PT15M``, and values."""
    if len(nested) != 1 or not plain:
        return []
    ((name, values),) = nested.items()
    if not (isinstance(values, list) and _is_plain(values)):
        return []
    steps = [step for value in plain.values() if (step := iso_step(str(value)))]
    starts = [value for key, value in plain.items() if STEP_START.fullmatch(key_of(key))]
    if len(steps) != 1 or len(starts) != 1:
        return []
    try:
        start = datetime.fromisoformat(str(starts[0]))
        if start.tzinfo is None:
            raise ValueError
        return [{"time": start + n * steps[0], name: value} for n, value in enumerate(values)]
    except (ValueError, OverflowError):
        raise context.error(
            f"a series cannot start at {quoted(starts[0])}. Write that with an offset, as in "
            "2026-01-31T18:00+01:00."
        ) from None


def _columnar_records(nested: Record) -> list[Record]:
    """The rows of a table that is stored column by column, or as ``columns`` and ``data``."""
    header = nested.get("columns") or nested.get("fields")
    body = nested.get("data") or nested.get("records") or nested.get("rows")
    if isinstance(header, list) and isinstance(body, list):
        names = [h.get("name", h.get("id")) if isinstance(h, dict) else h for h in header]
        rows = _as_records(body, names)
        if all(isinstance(row, dict) and _is_plain(row.values()) for row in rows):
            index = nested.get("index")
            if isinstance(index, list) and len(index) == len(rows) and _is_plain(index):
                return [{"": key, **row} for key, row in zip(index, rows, strict=True)]
            return rows
    keyed = {n: v for n, v in nested.items() if isinstance(v, dict) and _is_plain(v.values())}
    if keyed and len(keyed) == len(nested):
        most = max(keyed.values(), key=len)  # daily totals may stand beside the steps
        keyed = {
            n: v for n, v in keyed.items() if kind_of(next(iter(v))) == kind_of(next(iter(most)))
        }
        keys = dict.fromkeys(key for column in keyed.values() for key in column)
        return [{"": key, **{n: column.get(key) for n, column in keyed.items()}} for key in keys]
    plain = {n: v for n, v in nested.items() if isinstance(v, list) and _is_plain(v)}
    longest = max(map(len, plain.values()), default=0)
    full = {name: values for name, values in plain.items() if len(values) == longest}
    if len(full) < 2 or any(len(v) >= longest for n, v in nested.items() if n not in plain):
        return []
    return [dict(zip(full, row, strict=True)) for row in zip(*full.values(), strict=True)]
