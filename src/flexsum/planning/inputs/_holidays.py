"""Public holidays."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import date

import numpy as np

from flexsum.common.errors import InputError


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
