"""Time zones: their names, and the instants that a wall-clock time can mean."""

from __future__ import annotations

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from flexsum.common.arrays import Ints, Mask
from flexsum.common.errors import InputError
from flexsum.io.read.columns.vocabulary import ZONE_STATED

# Instants and wall-clock times are int64 microseconds from 1970, with NONE for "not given".
NAT = np.iinfo(np.int64).min
SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

_ABBREVIATIONS = {
    0: "z ut utc gmt wet",
    1: "cet mez bst west",
    2: "cest mesz eet",
    3: "eest msk",
    8: "awst sgt hkt",
    9: "jst kst",
    9.5: "acst",
    10: "aest",
    10.5: "acdt",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
    -4: "edt",
    -5: "est cdt",
    -6: "cst mdt",
    -7: "mst pdt",
    -8: "pst akdt",
    -9: "akst",
    -10: "hst",
}
OFFSETS = {n: int(h * HOUR) for h, names in _ABBREVIATIONS.items() for n in names.split()}

# In a header, the name of a region's time stands for its clock all year.
_REGIONS = {
    "Europe/Brussels": r"ces?t|mes?z|central european time|w europe standard time",
    "Europe/Helsinki": r"ees?t",
    "Europe/Lisbon": r"wet west",
    "Europe/London": r"bst|uk time",
    "America/New_York": r"ept|edt|eastern time",
    "America/Chicago": r"cpt|cdt|central time",
    "America/Denver": r"mpt|mdt|mountain time",
    "America/Los_Angeles": r"ppt|pdt|pacific time",
}
_FIXED_IN_HEADERS = ("utc", "gmt", "est", "cst", "mst", "pst", "aest", "jst")
_OFFSET = re.compile(r"(?:utc|gmt) ?([+\-−]) ?(\d\d?)(?::?(\d\d))?", re.IGNORECASE)


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def _fixed(match: re.Match[str]) -> tzinfo | None:
    size = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return timezone(size if match[1] == "+" else -size) if size <= timedelta(hours=14) else None


def find_zone(name: str) -> tzinfo | None:
    """The zone that has this name, such as ``Europe/Oslo`` or ``UTC+10``."""
    if match := _OFFSET.fullmatch(name) or _OFFSET.fullmatch("UTC" + name):
        return _fixed(match)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        spelled = _zone_names().get(name.lower())
        return ZoneInfo(spelled) if spelled else None


def as_zone(value: object) -> tzinfo | None:
    """Check a zone that the user gave."""
    if value is None or isinstance(value, tzinfo):
        return value
    if zone := find_zone(str(value).strip()):
        return zone
    raise InputError(f"Unknown time zone {value!r}. Use a name such as Europe/Oslo, or UTC+10.")


def zone_in_header(header: str) -> tzinfo | None:
    """The zone that a header such as ``Start (UTC)`` or ``MTU (CET/CEST)`` states."""
    region = re.search(r"(?:US|[A-Z][a-z]+)/[A-Z][A-Za-z_/]+(?:[+-]\d+)?", header)
    if region and region[0].lower() in _zone_names():
        return find_zone(region[0])
    words = re.sub(
        r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", header)
    ).lower()
    for name, pattern in _REGIONS.items():
        if re.search(rf"\b(?:{pattern})\b", words):
            return ZoneInfo(name)
    if match := _OFFSET.search(header):
        return _fixed(match)
    for name in _FIXED_IN_HEADERS:
        joined = name in ("utc", "gmt") and (words.startswith(name) or words.endswith(name))
        if joined or name in words.split():
            return fixed_zone(OFFSETS[name])
    return None


def zone_in_title(title: str) -> tuple[tzinfo | None, str]:
    """The one zone that lines such as ``Time zone: UTC`` or ``All times are CET`` state.

    Failing that, gives None and any line that labels a zone which is unknown or contradicted.
    """
    # Open-Meteo names a region too, but applies this one offset to all of its rows.
    if match := re.search(r"(?m)^utc_offset_seconds: (-?\d{1,5})$", title):
        title = f"UTC offset: {int(match[1]) / 3600:g}"
    stated: dict[str, tzinfo | None] = {}
    for line in (line[:300] for line in title.splitlines()):
        if match := ZONE_STATED.search(line):
            zone = _stated_zone(match[match.lastgroup or 0].strip())
            if zone or match["labelled"]:
                stated[line] = zone
    # The site's "Local Time Zone" may stand beside the zone of the data.
    stated = {
        line: z for line, z in stated.items() if not line.lower().startswith("local")
    } or stated
    zones = {str(zone): zone for zone in stated.values() if zone}
    return (zones.popitem()[1], "") if len(zones) == 1 else (None, next(iter(stated), ""))


def _stated_zone(text: str) -> tzinfo | None:
    if re.fullmatch(r"[+-]?\d\d?(?:\.\d+)?", text):
        return fixed_zone(round(float(text) * HOUR)) if abs(float(text)) <= 14 else None
    # "(UTC+01:00) Amsterdam, Berlin" gives only the winter offset of a region.
    if match := re.search(r"[+\-−]\d[\d:]*\) *(\w[^,]*)", text):
        cities = tuple(f"/{'_'.join(match[1].lower().split()[:n])}" for n in (1, 2))
        names = sorted(name for key, name in _zone_names().items() if key.endswith(cities))
        return ZoneInfo(names[0]) if names else zone_in_header(match[1])
    if "universal time" in text.lower():
        return UTC
    return zone_in_header(text) or (find_zone(text) if re.fullmatch(r"[\w/:+−-]+", text) else None)


def fixed_zone(offset: int) -> tzinfo:
    return timezone(timedelta(microseconds=int(offset))) if offset else UTC


class Localized(NamedTuple):
    """Wall-clock times in UTC microseconds. ``early`` and ``late`` differ in a repeated hour."""

    early: Ints
    late: Ints
    missing: Mask  # the clock skipped this time; both then hold the next valid one


def localize(wall: Ints, zone: tzinfo) -> Localized:
    """Place valid wall-clock times in a zone."""
    # Clocks change on the quarter hour, so each quarter is looked up only once.
    codes, quarters = pd.factorize(wall // (15 * MINUTE))
    starts = quarters * (15 * MINUTE)
    index = pd.DatetimeIndex(starts.view("M8[us]"))

    def place(summer: bool, skipped: str) -> np.ndarray:
        flags = np.full(len(index), summer)
        return index.tz_localize(zone, ambiguous=flags, nonexistent=skipped).asi8

    one, other = place(True, "shift_forward"), place(False, "shift_forward")
    missing = (place(True, "NaT") == NAT)[codes]
    within = np.where(missing, 0, wall - starts[codes])
    early, late = np.minimum(one, other), np.maximum(one, other)
    return Localized(early[codes] + within, late[codes] + within, missing)


def as_index(instants: Ints, zone: tzinfo) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(instants.view("M8[us]")).tz_localize(UTC).tz_convert(zone)


def as_timestamp(instant: int, zone: tzinfo) -> pd.Timestamp:
    return pd.Timestamp(int(instant), unit="us", tz=UTC).tz_convert(zone)
