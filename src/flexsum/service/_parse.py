"""From the bytes of a request to the arguments of a public function."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from flexsum.common.errors import InputError, TooLarge
from flexsum.common.words import hint
from flexsum.io import as_zone
from flexsum.planning.devices import NUMBERS
from flexsum.service._bodies import ROUTES, TIMES, checker
from flexsum.service._limits import CELLS_PER_ROW, SOLVING_SHARE, Limits

MOST_KEYS = 25_000  # of one object. Each that is unknown takes memory, for its error
_SERIES = {"prices": "price_per_kwh", "export_prices": "price_per_kwh", "limit_amps": "current_a"}
_FLEETS = ("devices", "log", "history")
_WANTED = {"float": "a number", "int": "a whole number", "string": "text", "bool": "true or false"}
_WANTED |= {"list": "a list", "dict": "an object"}


def parsed(route: int, body: bytes, limits: Limits) -> dict[str, Any]:
    """The checked JSON of a body."""
    rows, cells = body.count(b"{"), body.count(b",")
    if rows > limits.rows + 100 or cells > CELLS_PER_ROW * limits.rows:
        raise TooLarge(f"The request has about {rows:,} rows and {cells:,} values. {limits}")
    if cells > MOST_KEYS:
        letters = np.frombuffer(body, np.uint8)
        commas, braces = (np.flatnonzero(letters == ord(mark)) for mark in ",{")
        if np.diff(np.searchsorted(commas, braces), prepend=0, append=cells).max() > MOST_KEYS:
            raise TooLarge(f"An object or a list of the request has over {MOST_KEYS:,} members.")
    try:
        content = checker(route).validate_json(body)
    except ValidationError as error:
        raise InputError(_explained(route, error)) from None
    tables = (*content.values(), *(content.get("options") or {}).values())
    if (rows := sum(len(own) for own in tables if isinstance(own, list))) > limits.rows:
        raise TooLarge(f"The request has {rows:,} rows. {limits}")
    return content


@cache
def _schema(route: int) -> dict[str, Any]:
    return checker(route).json_schema()


def _explained(route: int, error: ValidationError) -> str:
    """Of the ways in which a value fails each type that it may have, the one that went deepest."""
    if error.error_count() > 2 * MOST_KEYS:
        return f"The body has {error.error_count():,} unknown keys or wrong values."
    faults = error.errors(include_url=False)[:100]
    if faults[0]["type"] == "json_invalid":
        return f"The body is not JSON: {faults[0]['ctx']['error']}. Send one object, in UTF-8."
    schema = _schema(route)
    found = [(*_located(schema, fault["loc"], fault["type"]), fault) for fault in faults]
    found = [own for own in found if own[0][:1] == found[0][0][:1]]
    place, known, fault = max(found, key=lambda own: len(own[0]))
    steps = (f"row {key}" if isinstance(key, int) else key for key in place)
    if fault["type"] in ("extra_forbidden", "missing"):
        *around, key = steps
        where = ", ".join(around) or "The body"
        if fault["type"] == "missing":
            return f"{where}: {key} is missing."
        options = (
            schema["$defs"].get(f"{ROUTES[route].name.title()}Options", {}).get("properties", ())
        )
        remedy = "Put it in options." if key in options and not around else hint(key[:80], known)
        return f"{where}: the key {key[:80]!r} is unknown. {remedy}"
    where, shown = ", ".join(steps) or "The body", repr(fault["input"])[:80]
    kinds = [own["type"] for at, _, own in found if at == place]
    if other := [own for at, _, own in found if at == place and not own["type"].endswith("_type")]:
        return f"{where} is {shown}. {other[0]['msg'].replace('Input', 'It')}."
    wanted = dict.fromkeys(_WANTED.get(kind.removesuffix("_type"), "an object") for kind in kinds)
    return f"{where} is {shown}. It must be {' or '.join(wanted)}."


def _located(
    schema: Mapping[str, Any], path: Sequence[str | int], kind: str
) -> tuple[list[str | int], list[str]]:
    """A path without pydantic's names for the members of unions; and the keys known at its end."""
    place, known, own = list[str | int](), list[str](), [schema]
    for number, key in enumerate(path):
        own = [member for some in own for member in some.get("anyOf", [some])]
        own = [
            schema["$defs"][some["$ref"].split("/")[-1]] if "$ref" in some else some for some in own
        ]
        keys = {name: part for some in own for name, part in some.get("properties", {}).items()}
        free = [
            some["additionalProperties"]
            for some in own
            if isinstance(some.get("additionalProperties"), dict)
        ]
        if isinstance(key, int):
            own = [some["items"] for some in own if "items" in some]
        elif key in keys or free or (kind == "extra_forbidden" and number == len(path) - 1):
            own, known = [keys[key]] if key in keys else free, list(keys)
        else:
            continue
        place.append(key)
    return place, known


def keywords_of(content: dict[str, Any], limits: Limits, timed: bool) -> dict[str, Any]:
    """With the options merged in, and rows as tables. If `timed`, there is a ``time_limit``."""
    options = content.pop("options", None) or {}
    for key in options.keys() & content.keys():
        raise InputError(f"{key} is given twice: at the top, and in the options. Keep one.")
    keywords = {key: _value(key, value) for key, value in (content | options).items()}
    if keywords.get("tz") is not None:  # pandas would also take the path of a file
        keywords["tz"] = as_zone(keywords["tz"])
    if timed:
        if (asked := keywords.get("time_limit")) is not None and asked > limits.seconds:
            raise TooLarge(f"time_limit is {asked:g} seconds. {limits}")
        most = SOLVING_SHARE * limits.seconds
        keywords["time_limit"] = most if asked is None else min(asked, most)
    return keywords


def _value(key: str, value: Any) -> Any:
    if not isinstance(value, list) or key in ("window", "ladder", "holidays"):
        return None if key == "tariff" and value == {} else value
    if not value:
        if key in (*_FLEETS[:2], "target", "profile", "baseline"):
            raise InputError(f"{key} has no rows.")
        return None
    names = dict.fromkeys(name for row in value for name in row)
    if len(names) * len(value) > CELLS_PER_ROW * max(len(value), sum(map(len, value)), 10_000):
        raise TooLarge(f"Nearly all cells of {key} are empty. Give each row the same keys.")
    table = pd.DataFrame(
        {name: _cells(key, name, [row.get(name) for row in value]) for name in names},
        range(len(value)),
    )
    if key in _FLEETS:
        return table.assign(source=key, line=table.index) if key == "history" else table
    if key == "limits":
        return table.reindex(columns=dict.fromkeys(["group", *names]))
    if "time" not in table:
        raise InputError(f"{key}, row 0: time is missing.")
    table = table.set_index("time")
    return table[_SERIES[key]] if key in _SERIES else table


def _cells(table: str, name: str, cells: list[Any]) -> Any:
    """Names become text here, since a table of floats would change a long whole number."""
    named = (table in _FLEETS and name not in NUMBERS) or (
        name in ("group", "parent") and table == "limits"
    )
    if named or name in TIMES:
        return pd.Series([_text(cell) for cell in cells], dtype=object)
    return pd.Series(cells, dtype=object if str in map(type, cells) else float)


def _text(cell: object) -> str | None:
    whole = isinstance(cell, float) and cell.is_integer()
    return None if cell is None else str(int(cell) if whole else cell)  # type: ignore[call-overload]
