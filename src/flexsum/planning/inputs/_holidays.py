"""Public holidays."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from datetime import date, tzinfo
from functools import cache
from importlib.resources import files
from typing import TypeAlias

import numpy as np
import pandas as pd

from flexsum.common.arrays import Ints, Mask
from flexsum.common.errors import InputError
from flexsum.common.words import option

HolidaysLike: TypeAlias = str | Sequence[str | date] | None


def holidays_in(given: Iterable[object], first_year: int, last_year: int) -> np.ndarray:
    """As datetime64 days: dates, and the holidays of ISO 3166 codes such as NO and US-CA."""
    found: list[date] = []
    for value in given:
        if isinstance(value, date):
            found.append(value)
            continue
        import holidays  # it takes a tenth of a second to load

        country, _, region = str(value).upper().partition("-")
        try:
            if not (country.isascii() and country.isalpha() and len(country) in (2, 3)):
                raise NotImplementedError
            years = range(first_year, last_year + 1)
            found.extend(holidays.country_holidays(country, region or None, years))
        except NotImplementedError:
            raise InputError(
                f"No public holidays are known for {value!r}. Give a code such as NO or US-CA."
            ) from None
    return np.array([day.isoformat()[:10] for day in found], "datetime64[D]")


class Holidays:
    """The public holidays that a user names; or by default, those of the time zone's country."""

    def __init__(self, given: HolidaysLike, zone: tzinfo) -> None:
        if given is None:
            self.named = _country_of(str(zone))
        else:
            some = given if isinstance(given, list | tuple | set | pd.Index) else [given]
            self.named = [_date_or_code(value) for value in some if value != "none"]
            holidays_in(self.named, 2000, 2000)
        self._years: dict[int, Ints] = {}

    def cover(self, days: Ints) -> Mask:
        """Which of some days, counted from 1970, are holidays."""
        if not self.named or not len(days):
            return np.zeros(len(days), bool)
        years = set(
            (days.astype("datetime64[D]").astype("datetime64[Y]").astype(int) + 1970).tolist()
        )
        for year in years - self._years.keys():
            self._years[year] = holidays_in(self.named, year, year).astype(np.int64)
        found = np.concatenate([self._years[year] for year in years])
        return (days[:, None] == found).any(axis=1)


def _date_or_code(value: object) -> object:
    if isinstance(value, str) and value[:1].isdigit():
        try:
            return date.fromisoformat(value)
        except ValueError:
            raise InputError(
                f"{option('holidays')}: {value!r} is not a date. Write it as 2026-12-25."
            ) from None
    return value


@cache
def _country_of(zone: str) -> list[object]:
    """The ISO 3166 code of a zone's country, if it has one whose holidays are known."""
    lines = files("tzdata.zoneinfo").joinpath("zone.tab").read_text("utf-8").splitlines()
    found: list[object] = [line[:2] for line in lines if line.split("\t")[2:3] == [zone]]
    try:
        holidays_in(found, 2000, 2000)
    except InputError:
        return []
    return found
