"""The bodies of requests, as types that are drawn from the library's own definitions.

Columns come from the kinds of device, and options from each function's signature and docstring.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Annotated, Any, NamedTuple

from pydantic import ConfigDict, Field, TypeAdapter, WithJsonSchema, with_config
from typing_extensions import NotRequired, TypedDict  # noqa: UP035 - pydantic needs these on 3.11

import flexsum as fx
from flexsum.integrations.ocpp import charging_profiles
from flexsum.planning.devices import DEVICE_KINDS, KINDS, NUMBERS, TEXTS
from flexsum.planning.inputs import LIMIT_COLUMNS, PHASES, column_names
from flexsum.planning.tariffs import LARGEST

TIMES = ("time", "arrival", "departure", "ready_by", "start", "end")
_UNITS = {
    "heat_capacity_kwh_per_k": "kWh/K",
    "heat_loss_kw_per_k": "kW/K",
    "_per_kwh": "money/kWh",
    "_kwh": "kWh",
    "_kw": "kW",
    "_a": "A",
    "_c": "°C",
    "_cost": "money",
    "_per_day": "1/day",
    "_per_hour": "1/h",
}
_OPTION_UNITS = {
    **dict.fromkeys(("limit", "export_limit", "group_limit", "max_power"), "kW"),
    **dict.fromkeys(("prior_peak", "after", "target", "profile", "baseline", "commitment"), "kW"),
    **dict.fromkeys(("prices", "export_prices"), "money/kWh"),
    "limit_amps": "A",
    "voltage": "V",
    "time_limit": "s",
    "demand_charge": "money/kW",
    "start_cost": "money",
}

# pydantic would otherwise keep the values of past requests in a cache.
_CHECKS = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, cache_strings="keys")

Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Text = Annotated[str, Field(max_length=10_000)]
Time = Annotated[str, Field(max_length=40, examples=["2026-01-13T18:30+01:00"])]
Name = Annotated[
    Text | Annotated[int, Field(ge=-(2**63), lt=2**64)] | Number,
    WithJsonSchema({"type": ["string", "integer"]}),
]


def _described(kind: Any, text: str, unit: str | None = None) -> Any:
    extra: Any = unit and {"x-unit": unit}
    return Annotated[
        kind,
        Field(
            description=f"{text} Unit: {unit}.".lstrip() if unit else text, json_schema_extra=extra
        ),
    ]


def _object(name: str, fields: Mapping[str, Any], required: Iterable[str] = ()) -> Any:
    keys = {key: kind if key in required else NotRequired[kind] for key, kind in fields.items()}
    made: Any = TypedDict
    return with_config(_CHECKS)(made(name, keys))


def _rows(row: Any) -> Any:
    return Annotated[list[row], Field(fail_fast=True)]


def unit_of(column: str) -> str | None:
    """A column's name ends in its unit."""
    return next((unit for end, unit in _UNITS.items() if f"_{column}".endswith(end)), None)


def _column(name: str, text: str = "") -> Any:
    """A cell may be null, and a number may come as text, as it does in a file."""
    if name in TIMES:
        return _described(Time | None, f"{text} In ISO 8601; without an offset, in `tz`.".lstrip())
    if (unit := unit_of(name)) or name in NUMBERS:
        return _described(Number | Text | None, text, unit or "1")
    return _described(Name | bool | None if name == "charging" else Name | None, text or "Text.")


def _of_device(name: str) -> str:
    kinds = [kind.name for kind in DEVICE_KINDS if name in (*kind.numbers, *kind.texts)]
    words = [f"For the kind{'s' * (len(kinds) > 1)} {', '.join(kinds)}."] if kinds else []
    if column := NUMBERS.get(name):
        words.append(f"It must {column.rule}.")
        words += [f"The default is {column.default:g}."] * (column.default == column.default)
    if known := {"kind": KINDS, "phases": PHASES}.get(name):
        words.append(f"One of {', '.join(known)}. The default is {known[0]}.")
    return " ".join(words)


def _table(name: str, columns: Iterable[str], required: Iterable[str] = ()) -> Any:
    return _rows(_object(name, {column: _column(column) for column in columns}, required))


DEVICE_COLUMNS = column_names(NUMBERS, TEXTS)
_Devices = _rows(
    _object("Device", {name: _column(name, _of_device(name)) for name in DEVICE_COLUMNS})
)
_Prices = Number | _table("Price", ("time", "price_per_kwh"), ("time", "price_per_kwh")) | None
# The rows of an answer's profile can be sent back as they are.
_Power = _table("Power", ("time", "power_kw", "baseline_kw", "price_per_kwh"), ("time", "power_kw"))
_BY_NAME = {
    **dict.fromkeys(("devices", "log"), _Devices),
    **dict.fromkeys(("prices", "export_prices"), _Prices),
    **dict.fromkeys(("target", "profile"), _Power),
    **dict.fromkeys(("limit", "export_limit"), Number | _Power | None),
    "history": _Devices | None,
    "limit_amps": Number | _table("Current", ("time", "current_a"), ("time", "current_a")) | None,
    "commitment": _Power | None,
    "profiles": _rows(dict[Text, Number | Text | None]) | None,
    "limits": _table("Limit", LIMIT_COLUMNS) | None,
    "tariff": dict[Text, Any] | None,
    "window": Annotated[list[Time], Field(min_length=2, max_length=2)],
    "baseline": Text | _Power,
    "ladder": int | Annotated[list[Number], Field(max_length=100)],
    "holidays": Text | Annotated[list[Text], Field(max_length=1000)] | None,
    "day": Time,
    "version": Text | Number,
}
_BY_ANNOTATION: dict[str, Any] = {"float": Number, "int": int, "bool": bool, "str": Text}
_BY_ANNOTATION |= {"TimeLike": Time | None, "StepLike": Text | None, "Zone": Text | None}
_AT_THE_TOP = ("prices", "profiles", "limits", "tariff")
_IN_EITHER_PLACE = ("window", "day", "target", "history", "commitment", "export_prices")
_CHOICES = ("objective", "settle", "wiring", "fill", "unit", "version")  # their docstrings list all
_NOT_SENT = ("progress", "plan")


def _arguments(function: Callable[..., Any]) -> dict[str, Any]:
    """The type of each, with the docstring's words for it."""
    section = re.search(r"(?s)Args:\n(.*?)\n\n", inspect.getdoc(function) or "")
    texts = dict(re.findall(r"(?ms)^    (\w+): (.*?)(?=^    \w|\Z)", section[1] if section else ""))
    found = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if name not in _NOT_SENT:
            own = str(getattr(parameter.annotation, "__name__", parameter.annotation))
            kind: Any = _BY_NAME.get(name) or _BY_ANNOTATION[own.removesuffix(" | None")]
            text = " ".join(texts[name].replace("``", "`").split())
            if name == "tariff":
                text = "In the shape of a tariff file, or a record of the US Utility Rate Database."
            if isinstance(parameter.default, str | int | float):
                text += f" Default: {str(parameter.default).lower()}."
            if name in _CHOICES:  # the library checks them, in its own words
                choices = re.findall(r'`"(.*?)"`', text)
                kind = Annotated[kind, WithJsonSchema({"type": "string", "enum": choices})]
            kind = kind | None if own.endswith(" | None") else kind
            found[name] = _described(kind, text, _OPTION_UNITS.get(name))
    return found


def _call(function: Callable[..., Any], ocpp: bool = False) -> Any:
    """Tables stand at the top of a body, and the other keywords in its options."""
    name, arguments = function.__name__.title(), _arguments(function)
    first = next(iter(arguments))
    top = {
        key: kind
        for key, kind in arguments.items()
        if key in (first, *_AT_THE_TOP, *_IN_EITHER_PLACE)
    }
    options = {key: kind for key, kind in arguments.items() if key not in (first, *_AT_THE_TOP)}
    top["options"] = _described(
        _object(f"{name}Options", options) | None, f"The keywords of `fx.{function.__name__}`."
    )
    if ocpp:
        top["ocpp"] = _described(
            _OCPP | None,
            "The keywords of `charging_profiles`. With it, even if empty, the answer has the "
            "profiles.",
        )
    if first == "log":
        top["devices"] = _described(_Devices, "In place of `log`.")
    return _object(f"{name}Request", top, [first] * (first != "log"))


_OCPP = _object("OcppOptions", _arguments(charging_profiles))
_Words = Annotated[dict[Text, Text], Field(max_length=100)]
_Reading = _object(
    "Reading",
    {
        **dict.fromkeys(("columns", "units", "where"), _Words),
        **dict.fromkeys(("column", "unit", "dates", "decimal", "sheet", "fill", "source_tz"), Text),
    },
)
_File = _object(
    "File",
    {
        "name": _described(Annotated[str, Field(max_length=255)], "Only for messages."),
        "content": _described(str, "The file as it was exported, in base64."),
        "reading": _described(_Reading, "Keywords of its reader, where it is not understood."),
    },
    ("name", "content"),
)
_INSPECT = {"file": _File, "kind": _described(Text, "fleet, prices or tariff."), "tz": Text | None}
_REPORT = {
    "fleet": _File,
    "prices": _described(_File | Number | None, "A file, or one price.", "money/kWh"),
    "tariff": _File | None,
    "options": _object(
        "ReportOptions",
        {
            key: kind
            for key, kind in _arguments(fx.schedule).items()
            if key not in ("devices", *_AT_THE_TOP)
        },
    ),
}


class Route(NamedTuple):
    """A route that does work, under ``/v1/``. `answer` has the keys of its answer."""

    name: str
    summary: str
    body: Any
    answer: tuple[str, ...]


def _of(function: Callable[..., Any], *answer: str) -> Route:
    summary = (function.__doc__ or "").splitlines()[0]
    return Route(
        function.__name__,
        summary,
        _call(function, "problems" in answer or "plans" in answer),
        ("summary", *answer),
    )


_PLAN = "profile", "schedules", "problems", "charging_profiles"
ROUTES = (
    _of(fx.schedule, *_PLAN),
    _of(fx.split, *_PLAN),
    _of(fx.offer, "ladder", "profile", "backtest", "plans"),
    _of(fx.forecast, "devices"),
    _of(fx.bill, "bill"),
    Route(
        "inspect",
        "How a file is understood. The page uses this.",
        _object("InspectRequest", _INSPECT, ("file", "kind")),
        (),
    ),
    Route(
        "report",
        "Plan from files: JSON lines of progress, and then the report and the results. The page "
        "uses this.",
        _object("ReportRequest", _REPORT, ("fleet",)),
        (),
    ),
)


@cache
def checker(route: int) -> TypeAdapter[dict[str, Any]]:
    return TypeAdapter(ROUTES[route].body)
