"""The grammar of dates and times, applied to a cell's pattern: its text with every digit as 0.

A column of a million timestamps has only a few patterns. Each is parsed once, here, to learn where
its digits stand. `TimeDigits` then gathers the digits of all rows at once.
"""

from __future__ import annotations

import re
from datetime import timedelta, tzinfo
from functools import lru_cache
from typing import NamedTuple

from flexsum.io.read.columns import key_of
from flexsum.io.read.times._zones import OFFSETS, find_zone

_MONTH_NAMES = (
    "january januar janvier januari janner",
    "february februar fevrier februari",
    "march marz mrz mars maart mrt marts",
    "april avril",
    "may mai mei maj",
    "june juni juin",
    "july juli juillet",
    "august aout augustus augusti",
    "september septembre",
    "october oktober octobre",
    "november novembre",
    "december dezember decembre desember",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_WORD = r"[^\W\d_]"
_NAME = rf"(?P<name>{_WORD}{{3,9}})\.?"
_DATES = (
    r"(?P<year>0000)[-/.年] ?(?P<month>00?)[-/.月] ?(?P<day>00?)[日.]?",
    r"(?P<day>00?)(?P<mark>[-/.]) ?(?P<month>00?)(?P=mark) ?(?P<year>0000|00)",
    rf"(?P<day>00?)(?:st|nd|rd|th|er|\.)?[-/ ]?{_NAME}[-/ ,]*(?P<year>0000|00)",
    rf"{_NAME}[- ](?P<day>00?)(?:st|nd|rd|th)?,?[- ](?P<year>0000)",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
)
_SECONDS = r"(?:[:.](?P<second>00)(?:[.,](?P<fraction>0{1,6})0*)?)?"
_HALF = r"(?: ?(?P<half>[ap])(?:\. ?)?m\.?| uhr| uur| ?h)?"
_ZONE = (
    r"(?: ?(?:utc|gmt)? ?(?P<sign>[+\-−])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?"
    r"(?: ?[(\[]?(?P<zone>[^\W\d][^0()\[\]]*)[)\]]?)?"
)
_AFTER_DATE = (
    r"(?:t|,? (?:(?:at|um|à|om|kl\.?|klo|-) )?|[_:,])"
    rf"(?P<hour>00?)[ab]?[:.h](?P<minute>00){_SECONDS}{_HALF}{_ZONE}",
    r"[t _:]?(?P<hour>00)(?P<minute>00)(?P<second>00)?" + _ZONE,
    r",? (?P<hour>00?) ?(?P<half>[ap])m" + _ZONE,
    r"t(?P<hour>00)" + _ZONE,
    r" (?P<hour>00?)[*h]?",
    "",
)
_FORMS = [
    rf"(?:{_WORD}{{2,10}}\.?,? )??{date}{clock}" for date in _DATES for clock in _AFTER_DATE
] + [
    rf"{_WORD}{{3}} {_NAME} (?P<day>00?) "
    rf"(?P<hour>00):(?P<minute>00){_SECONDS}{_ZONE} (?P<year>0000)",
    rf"{_DATES[-1]}(?P<hour>00)(?::(?P<minute>00){_SECONDS}{_ZONE})?",
    rf"(?P<hour>00?)[ab]?[:h](?P<minute>00){_SECONDS}{_HALF}{_ZONE}",
    r"(?P<hour>00?) ?(?P<half>[ap])m",
]
_HOUR_ALONE = r"(?P<hour>00?)[ab]?"
_BETWEEN = re.compile(r" (?:-|to|bis|tot|til) | ?– ?|(?<=[0z])/(?=0000-)")
_CLOCK_RANGE = re.compile(r"00?[abAB]?(?::00)?(-)00?[abAB]?(?::00)?")
DIGITS = ("year", "month", "day", "hour", "minute", "second", "fraction")
DIGITS_OF_OFFSET = ("zone_hour", "zone_minute")
_ZEROS = str.maketrans("123456789", "0" * 9)


class TimePattern(NamedTuple):
    """Where the year, month, day and so on stand in a timestamp, and what its words mean."""

    spans: dict[str, tuple[int, int]]  # first byte and length
    month: int = 0  # from a name
    either_order: bool = False  # "day" and "month" may be the other way round
    half: int = 0  # 1 for AM, 2 for PM
    sign: int = 0  # of a numeric offset
    offset: int | None = None  # from an abbreviation
    zone: tzinfo | None = None


@lru_cache(maxsize=8192)
def parse_pattern(pattern: str) -> tuple[TimePattern, ...]:
    """Parse one timestamp, or the two ends of a range. Empty if the text is neither."""
    if not 3 <= len(pattern) <= 120 or "0" not in pattern:
        return ()
    text = re.sub(r"\s", " ", pattern)
    if match := _CLOCK_RANGE.fullmatch(text):
        cuts = [match.span(1)]
    else:
        cuts = [match.span() for match in _BETWEEN.finditer(text)]
    for left, right in cuts:
        first = _stamp(pattern, text, 0, left, ranged=True)
        last = _stamp(pattern, text, right, len(text), ranged=True)
        if first and last and "hour" in first.spans:
            return first, last
    single = _stamp(pattern, text, 0, len(text), ranged=False)
    return (single,) if single else ()


def kind_of(cell: str) -> str | None:
    """Whether a cell holds a ``stamp``, a ``date`` or a ``clock`` time. Bare digits are none."""
    patterns = () if cell.isdigit() else parse_pattern(cell[:200].translate(_ZEROS))
    if not patterns:
        return None
    spans = patterns[0].spans
    return "clock" if "year" not in spans else "stamp" if "hour" in spans else "date"


def is_range(cell: str) -> bool:
    return len(parse_pattern(cell[:200].translate(_ZEROS))) == 2


def _stamp(pattern: str, text: str, start: int, end: int, *, ranged: bool) -> TimePattern | None:
    """Parse ``text[start:end]``. ``text`` is ``pattern`` with all white space as spaces."""
    part = text[start:end]
    # Runs of spaces are squeezed for the match, and positions mapped back afterwards.
    kept = [i for i, c in enumerate(part) if c != " " or (i and part[i - 1] != " ")]
    part = "".join(part[i] for i in kept).rstrip()
    if not re.search(r"0[-/.:h 年]|0 ?[^\W\d]|0{8}|^00?$", part):
        return None
    for form in [*_FORMS, _HOUR_ALONE] if ranged else _FORMS:
        match = re.fullmatch(form, part, re.IGNORECASE)
        if match and (words := _words(match.groupdict())) is not None:
            spans = {
                name: (len(pattern[: start + kept[match.start(name)]].encode()), len(digits))
                for name, digits in match.groupdict().items()
                if digits and name in DIGITS + DIGITS_OF_OFFSET
            }
            return words._replace(spans=spans)
    return None


def _words(groups: dict[str, str | None]) -> TimePattern | None:
    """Interpret the month name, AM or PM, and zone of a match. None if one is unknown."""
    name, half, sign, zone = (groups.get(key) for key in ("name", "half", "sign", "zone"))
    pattern = TimePattern(
        {},
        month=_MONTHS.get(key_of(name), -1) if name else 0,
        either_order=groups.get("mark") is not None,
        half=" ap".index(half.lower()) if half else 0,
        sign=0 if not sign else 1 if sign == "+" else -1,
    )
    if groups.get("mark") == ".":  # no country writes month.day.year
        pattern = pattern._replace(either_order=False)
    if zone and not sign:
        offset = OFFSETS.get(zone.strip().lower())
        region = find_zone(zone.strip()) if offset is None and "/" in zone else None
        if offset is None and region is None:
            return None
        pattern = pattern._replace(offset=offset, zone=region)
    return pattern if pattern.month >= 0 else None


def iso_step(text: str) -> timedelta | None:
    """The length of a step that is written as ``PT15M`` or ``PT1H``."""
    match = re.fullmatch(r"PT([1-9]\d{0,3})([MH])", text)
    return timedelta(minutes=int(match[1]) * (60 if match[2] == "H" else 1)) if match else None
