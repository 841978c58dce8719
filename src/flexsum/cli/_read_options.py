"""The options that say how to read a file, and the readers' keywords that they become."""

from dataclasses import dataclass
from typing import Annotated, Any

from typer.models import OptionInfo

from flexsum import InputError
from flexsum.cli._options import FLEET, PRICES, READING, Text, Texts, option


def _read_option(flag: str, metavar: str, text: str) -> OptionInfo:
    return option(READING, flag, metavar, text)


@dataclass(frozen=True)
class ReadOptions:
    """How to read files. Each ``of_`` method gives the keywords for one reader."""

    column: Annotated[
        Texts, option(FLEET, "--column", "FIELD=NAME", "The column that holds a field. Repeatable.")
    ] = None
    where: Annotated[
        Texts, option(FLEET, "--where", "COLUMN=VALUE", "Keep only these rows. Repeatable.")
    ] = None
    price_column: Annotated[
        Text, option(PRICES, "--price-column", "NAME", "The column that holds the prices.")
    ] = None
    price_where: Annotated[
        Texts, option(PRICES, "--price-where", "COLUMN=VALUE", "Keep only these rows. Repeatable.")
    ] = None
    price_unit: Annotated[
        Text, option(PRICES, "--price-unit", "UNIT", "Such as EUR/MWh, if the file does not say.")
    ] = None
    fill: Annotated[
        Text,
        option(
            PRICES, "--fill", "HOW", "Gaps: previous, linear or zero. Prices that end: last-day."
        ),
    ] = None
    unit: Annotated[Texts, _read_option("--unit", "FIELD=UNIT", "Such as energy_kwh=Wh.")] = None
    dates: Annotated[
        Text, _read_option("--dates", "ORDER", "day-first, month-first or swapped.")
    ] = None
    decimal: Annotated[Text, _read_option("--decimal", "MARK", "point or comma.")] = None
    encoding: Annotated[Text, _read_option("--encoding", "NAME", "Such as cp1252.")] = None
    sheet: Annotated[Text, _read_option("--sheet", "NAME", "The fleet's sheet or JSON list.")] = (
        None
    )
    fleet_tz: Annotated[Text, _read_option("--fleet-tz", "ZONE", "Zone of the fleet's times.")] = (
        None
    )
    price_sheet: Annotated[Text, _read_option("--price-sheet", "NAME", "The prices' sheet.")] = None
    price_tz: Annotated[Text, _read_option("--price-tz", "ZONE", "Zone of the prices' times.")] = (
        None
    )
    price_time: Annotated[
        Text, _read_option("--price-time", "NAME", "The prices' time column.")
    ] = None
    price_stamps: Annotated[
        Text, _read_option("--price-stamps", "start|end", "The end of its step that a time marks.")
    ] = None
    profile_unit: Annotated[
        Text, _read_option("--profile-unit", "UNIT", "For profiles whose header has none.")
    ] = None
    profile_where: Annotated[
        Texts, _read_option("--profile-where", "COLUMN=VALUE", "As --price-where.")
    ] = None
    profile_sheet: Annotated[Text, _read_option("--profile-sheet", "NAME", "As --price-sheet.")] = (
        None
    )
    profile_tz: Annotated[Text, _read_option("--profile-tz", "ZONE", "As --price-tz.")] = None
    profile_time: Annotated[Text, _read_option("--profile-time", "NAME", "As --price-time.")] = None
    profile_stamps: Annotated[
        Text, _read_option("--profile-stamps", "start|end", "As --price-stamps.")
    ] = None

    def of_any(self) -> dict[str, Any]:
        return {"dates": self.dates, "decimal": self.decimal, "encoding": self.encoding}

    def of_fleet(self) -> dict[str, Any]:
        return self.of_any() | {
            "columns": pairs("--column", self.column),
            "units": pairs("--unit", self.unit),
            "where": pairs("--where", self.where),
            "source_tz": self.fleet_tz,
            "sheet": self.sheet,
        }

    def of_prices(self) -> dict[str, Any]:
        return self.of_any() | {
            "column": self.price_column,
            "where": pairs("--price-where", self.price_where),
            "unit": self.price_unit,
            "fill": self.fill,
            "time_column": self.price_time,
            "stamps": self.price_stamps,
            "source_tz": self.price_tz,
            "sheet": self.price_sheet,
        }

    def of_profiles(self) -> dict[str, Any]:
        return self.of_any() | {
            "where": pairs("--profile-where", self.profile_where),
            "unit": self.profile_unit,
            "fill": None if self.fill == "last-day" else self.fill,
            "time_column": self.profile_time,
            "stamps": self.profile_stamps,
            "source_tz": self.profile_tz,
            "sheet": self.profile_sheet,
        }


def pairs(flag: str, items: list[str] | None) -> dict[str, str] | None:
    """The values of a repeatable ``--flag KEY=VALUE`` as a dict."""
    found: dict[str, str] = {}
    for item in items or []:
        key, equals, value = item.partition("=")
        if not equals or not (key := key.strip()):
            raise InputError(f"{flag} takes two names joined by =, not {item!r}.")
        if found.setdefault(key, value) != value:
            raise InputError(f"{flag} gives {key} twice: {found[key]!r} and {value!r}. Keep one.")
    return found or None
