"""Read the files that the options name, and turn the rest into planning's keywords."""

from __future__ import annotations

import os
from collections.abc import Callable
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import flexsum as fx
from flexsum.cli._options import FleetOptions, TariffOptions
from flexsum.cli._read_options import ReadOptions, pairs
from flexsum.cli._terminal import ProgressDisplay

if TYPE_CHECKING:  # `--help` does not load it
    import pandas as pd

Content = TypeVar("Content")


class InputFiles:
    """Reads the fleet at once, and other files when asked, over the time that the fleet needs."""

    def __init__(
        self,
        files: list[Path],
        scope: FleetOptions,
        reading: ReadOptions,
        progress: ProgressDisplay,
        history: list[Path] | None = None,
        open_stays: bool = False,
    ) -> None:
        self._scope, self._reading, self._progress = scope, reading, progress
        own = reading.of_fleet() | {"open_stays": open_stays}
        self.devices = [self._read(fx.read_fleet, file, own) for file in files]
        self.history = [
            self._read(fx.read_fleet, file, reading.of_fleet()) for file in history or ()
        ] or None
        self._span = {"span": _span(self.devices, scope) if files else None}

    def around(self, window: tuple[str, str]) -> None:
        """Read series for a window that lies after the log, and not for the log's own time."""
        self._span = {"span": window}

    def series(self, files: Path | list[Path] | None) -> pd.DataFrame | None:
        return self._read(fx.read_profiles, files, self._reading.of_profiles() | self._span)

    def keywords(self, prices: str | None, tariff: TariffOptions | None = None) -> dict[str, Any]:
        """The arguments that planning's functions share, with every file read."""
        shared = vars(self._scope) | {
            "devices": self.devices,
            "prices": self._prices(prices, "price", {}),
            "profiles": self.series(self._scope.profiles),
            "limits": self._read(fx.read_limits, self._scope.limits, self._reading.of_any()),
            "progress": self._progress,
        }
        if tariff is None:
            return shared
        charges = {"demand_charge": tariff.demand_charge, "prior_peak": tariff.prior_peak}
        return shared | self.of_tariff(tariff) | charges | {"settle": tariff.settle.value}

    def of_bill(self, profile: Path, prices: str | None, tariff: TariffOptions) -> dict[str, Any]:
        """The arguments of `bill`."""
        load = self.series(profile)
        assert load is not None
        self._span = {"span": (load.index[0], load.attrs["end"])}
        given = {"profile": load, "prices": self._prices(prices, "price", {}), "tz": self._scope.tz}
        return given | self.of_tariff(tariff)

    def of_tariff(self, tariff: TariffOptions) -> dict[str, Any]:
        from flexsum.io import read_commitment

        own = {
            "column": tariff.export_price_column,
            "where": pairs("--export-price-where", tariff.export_price_where),
            "unit": tariff.export_price_unit,
            "role": "export",
        }
        return {
            "export_prices": self._prices(tariff.export_prices, "export-price", own),
            "tariff": tariff.tariff_file and fx.read_tariff(tariff.tariff_file),
            "commitment": self._read(read_commitment, tariff.commitment, self._reading.of_any()),
        }

    def _prices(
        self, given: str | None, flag: str, own: dict[str, Any]
    ) -> pd.Series | float | None:
        """A file's prices or, if there is no such file, one price for all times."""
        if given is None:
            return None
        keywords = self._reading.of_prices() | self._span | own
        try:
            price = None if os.path.isfile(given) else float(given)
        except ValueError:
            price = None
        if price is None:
            return self._read(fx.read_prices, Path(given), keywords)
        for name in ("unit", "column", "where"):
            if keywords[name] is not None:
                raise fx.InputError(
                    f"--{flag}-{name} applies to a file, and --{flag}s {given} is a number. "
                    "Leave it out, and give the number per kWh."
                )
        return price

    def _read(
        self,
        reader: Callable[..., Content],
        files: Path | list[Path] | None,
        keywords: dict[str, Any],
    ) -> Content | None:
        if not files:
            return None
        self._progress(f"Reading {files.name if isinstance(files, Path) else 'profiles'}")
        return reader(files, tz=self._scope.tz, **keywords)


def _span(
    tables: list[pd.DataFrame], scope: FleetOptions
) -> tuple[pd.Timestamp | None, pd.Timestamp | None]:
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


def _instant(text: str | None, zone: tzinfo | None) -> pd.Timestamp | None:
    """An option's time, or None if it is no time. Planning then reports the error."""
    import pandas as pd

    try:
        time = pd.to_datetime(text, format="ISO8601")
    except ValueError:
        return None
    if pd.isna(time):
        return None
    return time if time.tz else time.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
