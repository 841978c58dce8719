"""The values of one table of a tariff, each checked, with errors that name its entry and key."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from flexsum.common.errors import InputError
from flexsum.common.words import hint
from flexsum.planning.tariffs._sheet import HOLIDAY, MINUTES_A_DAY, ByMeter, Price, Window

LARGEST = 1e15  # beyond this a number is a mistake, and a bill could overflow
WINDOW_KEYS = ("hours", "days", "months")
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_KINDS_OF_DAY = {
    **{name: (day,) for day, full in enumerate(_DAYS) for name in (full, full[:3])},
    "weekdays": (0, 1, 2, 3, 4),
    "weekends": (5, 6, HOLIDAY),
    "holidays": (HOLIDAY,),
}
_HOURS = re.compile(r"\s*(\d\d?):([0-5]\d)\s*[-–]\s*(\d\d?):([0-5]\d)\s*", re.ASCII)


def is_number(value: Any) -> bool:
    real = isinstance(value, Real) and not isinstance(value, bool)
    return real and bool(abs(value) <= LARGEST)


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim > 0
    )


def shown(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


class Values:
    """A table with the `known` keys, which messages call `where`. A null counts as left out."""

    def __init__(self, table: object, where: str, known: Sequence[str]) -> None:
        if not isinstance(table, Mapping):
            raise InputError(f"{where} must be a table of keys and values, not {shown(table)}.")
        for key in table:
            if key not in known:
                raise InputError(
                    f"{where}: the key {shown(key)} is unknown. {hint(str(key), known)}"
                )
        self.where = where
        self.table: dict[str, Any] = {k: value for k, value in table.items() if value is not None}

    def __contains__(self, key: str) -> bool:
        return key in self.table

    def error(self, key: str, wanted: str) -> InputError:
        return InputError(f"{self.where}: {key} is {shown(self.table[key])}. It must be {wanted}.")

    def one_of(self, *keys: str) -> str:
        """The one of these keys that is there."""
        found = [key for key in keys if key in self]
        if len(found) != 1:
            has = f"it has both {found[0]} and {found[1]}" if found else "it has no price"
            raise InputError(f"{self.where}: {has}. Give one of {', '.join(keys)}.")
        return found[0]

    def number(self, key: str, default: float = 0.0, signed: bool = False) -> float:
        value = self.table.get(key, default)
        if not is_number(value) or (value < 0 and not signed):
            raise self.error(key, "a finite number" if signed else "a finite number, 0 or more")
        return float(value)

    def choice(self, key: str, known: Sequence[str]) -> str:
        """The first of `known` is the default."""
        value = self.table.get(key, known[0])
        if not isinstance(value, str) or value not in known:
            raise self.error(key, f"one of {', '.join(known)}")
        return value

    def items(self, key: str) -> list[Any]:
        """A list that is not empty, or one value in its place."""
        found = list(self.table[key]) if is_list(self.table[key]) else [self.table[key]]
        if not found:
            raise self.error(key, "a list with something in it, or be left out")
        return found

    def price(self, key: str, signed: bool = False) -> Price:
        if key not in ("tiers", "steps"):
            return Price((math.inf,), (self.number(key, signed=signed),))
        rows, wanted = self.items(key), "a list of pairs of an upper end and a price"
        if not all(is_list(row) and len(row) == 2 for row in rows):
            raise self.error(key, f"{wanted}, such as [[5, 200], [10, 350]]")
        ends, values = map(list, zip(*rows, strict=True))
        endless = ends[-1] is None or (isinstance(ends[-1], float) and ends[-1] == math.inf)
        if not all(map(is_number, [*ends[: len(ends) - endless], *values])) or min(values) < 0:
            raise self.error(key, f"{wanted}, none negative, and only the last end may be inf")
        ends[-1] = math.inf if endless else ends[-1]
        if (np.diff([0, *ends]) <= 0).any():
            raise self.error(key, "in order, with each upper end above 0 and above the one before")
        if key == "steps" and (np.diff(values) < 0).any():
            raise self.error(key, "in order, with no step cheaper than the one before")
        return Price(tuple(map(float, ends)), tuple(map(float, values)), key == "steps")

    def by_meter(self, key: str, several: bool, signed: bool = False) -> ByMeter:
        """A number, or a list if `several` are allowed; or a table of these by group."""

        def numbers(value: Any) -> tuple[float, ...]:
            found = list(value) if several and is_list(value) else [value]
            if not all(is_number(own) and (signed or own >= 0) for own in found):
                lists = ", a list of them" if several else ""
                sign = "" if signed else ", 0 or more"
                raise self.error(key, f"a number{sign}{lists}, or a table of such values by group")
            return tuple(map(float, found))

        if isinstance(given := self.table[key], Mapping):
            return {str(group): numbers(own) for group, own in given.items()}
        return numbers(given)

    def windows(self, has_holidays: bool) -> tuple[Window, ...]:
        """From its own hours, days and months, or from each table in its ``windows``."""
        own = [key for key in WINDOW_KEYS if key in self]
        if "windows" not in self:
            return (self.window(has_holidays),) if own else ()
        if own:
            raise InputError(f"{self.where}: it has both windows and {own[0]}. Keep one of them.")
        return tuple(
            Values(table, f"{self.where}, window {number}", WINDOW_KEYS).window(has_holidays)
            for number, table in enumerate(self.items("windows"), 1)
        )

    def window(self, has_holidays: bool) -> Window:
        minutes, days, months = [(0, MINUTES_A_DAY)], list(range(HOLIDAY + 1)), list(range(1, 13))
        if "hours" in self:
            minutes = [span for text in self.items("hours") for span in self._minutes(text)]
        if "days" in self:
            names = [str(name).strip().lower() for name in self.items("days")]
            if not set(names) <= set(_KINDS_OF_DAY):
                raise self.error("days", "weekdays, weekends, holidays, or names such as monday")
            if "holidays" in names and not has_holidays:
                raise InputError(
                    f"{self.where}: days names holidays, and the tariff lists none. "
                    'Add holidays = "NO" with your country, or a list of dates, at its top.'
                )
            days = [day for name in names for day in _KINDS_OF_DAY[name]]
        if "months" in self:
            if not all(is_number(month) and month in months for month in self.items("months")):
                raise self.error("months", "a list of numbers from 1 to 12")
            months = list(map(int, self.items("months")))
        return Window(tuple(minutes), tuple(days), tuple(months))

    def _minutes(self, text: object) -> Iterable[tuple[int, int]]:
        match = _HOURS.fullmatch(text) if isinstance(text, str) else None
        begin, end = (60 * int(match[k]) + int(match[k + 1]) if match else 0 for k in (1, 3))
        if begin == end or begin >= MINUTES_A_DAY or end > MINUTES_A_DAY:
            raise self.error("hours", 'two different times, as in "22:00-06:00", or a list of such')
        return [(begin, end)] if begin < end else [(begin, MINUTES_A_DAY), (0, end)]
