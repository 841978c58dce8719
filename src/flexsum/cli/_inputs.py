"""Read the files that the options name, and turn the rest into planning's keywords."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import flexsum as fx
from flexsum.cli._layout import Layout, pairs
from flexsum.cli._options import Scope, Tariff
from flexsum.cli._terminal import Progress


class Inputs:
    def __init__(self, files: list[Path], scope: Scope, layout: Layout, progress: Progress) -> None:
        self._scope, self._layout, self._progress = scope, layout, progress
        self.devices = [self._read(fx.read_fleet, file, layout.of_fleet()) for file in files]
        self._span = {"span": _span(self.devices, scope)}

    def prices(self, file: Path | None) -> Any:
        return self._read(fx.read_prices, file, self._layout.of_prices() | self._span)

    def series(self, files: Path | list[Path] | None) -> Any:
        return self._read(fx.read_profiles, files, self._layout.of_profiles() | self._span)

    def scope(self) -> dict[str, Any]:
        scope = self._scope
        return vars(scope) | {
            "profiles": self.series(scope.profiles),
            "limits": self._read(fx.read_limits, scope.limits, self._layout.of_any()),
        }

    def tariff(self, tariff: Tariff) -> dict[str, Any]:
        return {
            "export_prices": self._export_prices(tariff),
            "settle": tariff.settle.value,
            "demand_charge": tariff.demand_charge,
            "prior_peak": tariff.prior_peak,
        }

    def _export_prices(self, tariff: Tariff) -> Any:
        if tariff.export_prices is None:
            return None
        with suppress(ValueError):
            return float(tariff.export_prices)
        own = {
            "column": tariff.export_price_column,
            "where": pairs("--export-price-where", tariff.export_price_where),
            "unit": tariff.export_price_unit,
            "role": "export",
        }
        keywords = self._layout.of_prices() | self._span | own
        return self._read(fx.read_prices, Path(tariff.export_prices), keywords)

    def _read(self, reader: Any, files: Path | list[Path] | None, keywords: dict[str, Any]) -> Any:
        if not files:
            return None
        self._progress(f"Reading {files.name if isinstance(files, Path) else 'profiles'}")
        return reader(files, tz=self._scope.tz, **keywords)


def _span(tables: list[Any], scope: Scope) -> tuple[Any, Any]:
    """The time that the series must cover, so that a gap elsewhere in a file does no harm."""
    import pandas as pd

    firsts, lasts = [], []
    open_start = open_end = False
    for table in tables:
        arrival, departure = table["arrival"], table["departure"]
        start, end = (_instant(text, arrival.dt.tz) for text in (scope.start, scope.end))
        kept = pd.Series(True, table.index)
        if start is not None:
            kept &= ~(arrival < start)
        if end is not None:
            kept &= ~(arrival >= end)
        open_start |= arrival[kept].isna().any()
        open_end |= departure[kept].isna().any()
        firsts += [arrival[kept].min()]
        lasts += [departure[kept].max(), end if open_end else None]
    first = None if open_start else min(filter(pd.notna, firsts), default=None)
    last = None if open_end and not scope.end else max(filter(pd.notna, lasts), default=None)
    given = _instant(scope.now or scope.start, tables[0]["arrival"].dt.tz)
    return given or first, last


def _instant(text: str | None, zone: Any) -> Any:
    """None where the text is no time: planning words that error."""
    import pandas as pd

    try:
        time = pd.to_datetime(text, format="ISO8601")
    except ValueError:
        return None
    if pd.isna(time):
        return None
    return time if time.tz else time.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
