"""From the tables of a tariff file to a `TariffSheet`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime
from numbers import Integral, Real
from typing import Any

from flexsum.common.errors import InputError
from flexsum.planning.inputs import DAY, holidays_in, step_length
from flexsum.planning.tariffs._sheet import Entry, TariffSheet
from flexsum.planning.tariffs._urdb import from_urdb, is_urdb
from flexsum.planning.tariffs._values import WINDOW_KEYS, Values, is_list, is_number, shown

_PERIODS = ("month", "day", "year", "horizon")
_PER_PERIOD = ("per_month", "per_day", "per_year")
_PRICES = {
    "energy": ("per_kwh", "tiers"),
    "export": ("per_kwh",),
    "demand": ("per_kw", "steps", "tiers"),
    "fixed": _PER_PERIOD,
    "minimum": _PER_PERIOD,
}
_OF_TIERS = ("period", "tiers_per_day", "prior_kwh")
_OF_PEAKS = ("period", "interval", "top_days", "floor_kw", "prior_kw", "prior_today_kw", "used_kwh")
_MOST_TOP_DAYS = 31


def as_sheet(given: object, source: str = "the tariff") -> TariffSheet:
    """Check a tariff in the shape of a TOML file, or a record of the Utility Rate Database."""
    if isinstance(given, TariffSheet):
        return given
    if not isinstance(given, Mapping):
        raise InputError(
            f"{source} must be what read_tariff returns, or a dict in the shape of a tariff file; "
            f"not {shown(given)}."
        )
    warnings: list[str] = []
    if is_urdb(given):
        given = from_urdb(given, source, warnings)
    top = Values(given, source, ("name", "currency", "vat", "holidays", *_PRICES))
    for key in ("name", "currency"):
        if not isinstance(top.table.get(key, ""), str):
            raise top.error(key, "text in quotes")
    if (vat := top.number("vat")) >= 1:
        raise top.error("vat", "a share below 1, such as 0.25 for 25 %")
    holidays = _holidays(top)
    sections: dict[str, Any] = {}
    for section in _PRICES:
        tables = top.table.get(section, [])
        sections[section] = tuple(
            _entry(table, section, number, source, bool(holidays))
            for number, table in enumerate(tables if is_list(tables) else [tables], 1)
        )
    if not any(sections.values()) and "vat" not in top:
        raise InputError(f"{source} has no entries. Add one, such as [[energy]] with its per_kwh.")
    facts = source, top.table.get("currency") or None, vat, tuple(warnings), holidays
    return TariffSheet(*facts, **sections, content=_plain(given))


def _holidays(top: Values) -> tuple[str | date, ...]:
    found: list[str | date] = []
    for value in top.items("holidays") if "holidays" in top else ():
        with suppress(TypeError, ValueError):
            value = date.fromisoformat(value)
        try:
            holidays_in([value], 2000, 2000)
        except InputError:
            raise top.error(
                "holidays",
                'a country\'s code such as "NO" or "US-CA", or a list of codes and dates',
            ) from None
        found.append(value.date() if isinstance(value, datetime) else value)
    return tuple(found)


def _entry(table: object, section: str, number: int, source: str, has_holidays: bool) -> Entry:
    name, more = f"[[{section}]] {number}", {"energy": _OF_TIERS, "demand": _OF_PEAKS}
    known = (*_PRICES[section], *more.get(section, ()), *WINDOW_KEYS, "windows", "name")
    values = Values(table, f"{source}, {name}", known)
    key = values.one_of(*_PRICES[section])
    price = values.price(key, signed=section in ("energy", "export", "fixed"))
    period = key[4:] if key in _PER_PERIOD else values.choice("period", _PERIODS)
    if key == "per_kwh" and (unused := [own for own in _OF_TIERS if own in values]):
        raise InputError(f"{values.where}: {unused[0]} applies only to tiers. Leave it out.")
    top_days, per_day = values.table.get("top_days", 1), values.table.get("tiers_per_day", False)
    if not is_number(top_days) or top_days not in range(1, _MOST_TOP_DAYS + 1):
        raise values.error("top_days", f"a whole number from 1 to {_MOST_TOP_DAYS}")
    if top_days > 1 and period == "day":
        raise values.error("top_days", "1 where the period is a day")
    if not isinstance(per_day, bool):
        raise values.error("tiers_per_day", "true or false")
    if not isinstance(label := values.table.get("name", name), str):
        raise values.error("name", "text in quotes")
    before = {
        own: values.by_meter(own, several=own == "prior_kw", signed=own == "used_kwh")
        for own in ("prior_kw", "prior_today_kw", "used_kwh", "prior_kwh")
        if own in values
    }
    peaks = _interval(values), int(top_days), values.number("floor_kw")
    return Entry(label, price, values.windows(has_holidays), period, *peaks, per_day, before)


def _interval(values: Values) -> int | None:
    if "interval" not in values:
        return None
    with suppress(InputError):
        if DAY % (length := step_length(values.table["interval"])) == 0:
            return length
    raise values.error("interval", 'a length of time that divides a day, such as "15min" or "1h"')


def _plain(value: Any) -> Any:
    """Checked content as JSON values. An endless tier ends at null."""
    if isinstance(value, Mapping):
        return {str(key): _plain(own) for key, own in value.items()}
    if is_list(value):
        return list(map(_plain, value))
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, Real):
        return (
            int(value)
            if isinstance(value, Integral)
            else float(value)
            if value < math.inf
            else None
        )
    return value.isoformat()[:10] if isinstance(value, date) else str(value)
