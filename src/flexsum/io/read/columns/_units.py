"""Headers: their normal form for matching, and the units and currencies that they state."""

from __future__ import annotations

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from flexsum.io.read.columns.vocabulary import PRICE

MAX_KEY = 60  # characters of a header that are matched against the vocabulary, to bound the time
_LETTERS = str.maketrans({"ø": "o", "æ": "a", "đ": "d", "ł": "l"})
_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_CURRENCIES = (
    "EUR GBP USD AUD CAD NZD CHF NOK SEK DKK ISK PLN CZK HUF RON BGN JPY CNY INR KRW SGD BRL "
    "MXN ZAR TRY UAH"
)
# Spelling -> (currency, whole units in one of these). None: several currencies write it so.
_MONEY: dict[str, tuple[str | None, float]] = {
    **{code.lower(): (code, 1.0) for code in _CURRENCIES.split()},
    **dict.fromkeys(("€", "euro", "euros"), ("EUR", 1.0)),
    **dict.fromkeys(("c€", "€c", "ct€", "€ct", "eurocent", "eurocents", "snt"), ("EUR", 0.01)),
    **dict.fromkeys(("ct", "cts", "eurct", "ceur"), ("EUR", 0.01)),
    **dict.fromkeys(("c", "¢", "cent", "cents", "centimes", "øre", "ore"), (None, 0.01)),
    **dict.fromkeys(("p", "pence", "gbx"), ("GBP", 0.01)),
    **dict.fromkeys(("円", "yen"), ("JPY", 1.0)),
    **dict.fromkeys(("rp", "rappen"), ("CHF", 0.01)),
    **dict.fromkeys(("kr", "¥", "dollars", "rs"), (None, 1.0)),
    **dict.fromkeys(("gco2", "gco2e", "gco2eq"), ("gCO2", 1.0)),
    "kgco2": ("kgCO2", 1.0),
    "öre": ("SEK", 0.01),
    "£": ("GBP", 1.0),
    "$": ("$", 1.0),
    "us$": ("USD", 1.0),
    "zł": ("PLN", 1.0),
    "kč": ("CZK", 1.0),
    "ft": ("HUF", 1.0),
    "lei": ("RON", 1.0),
    "tl": ("TRY", 1.0),
    "r$": ("BRL", 1.0),
    "₹": ("INR", 1.0),
}
_A, _Z = r"(?<![^\W_])", r"(?![^\W_])"  # the edges of a word, where _ parts words too
_COINS = "|".join(
    _A * name[0].isascii() * name[0].isalpha() + re.escape(name)
    for name in sorted(_MONEY, key=len, reverse=True)
)
_PER = r"(?:/|per|pro|par|pr\.?|je)"
_PRICE = re.compile(
    rf"(?:(?P<coin>{_COINS})\.?[ _-]*{_PER}?|/|{_A}{_PER})[ _-]*(?P<prefix>[kmg]?)wh[re]?{_Z}",
    re.IGNORECASE,
)
_COIN = re.compile(rf"(?:{_COINS}){_Z}", re.IGNORECASE)
_ELECTRIC = re.compile(
    rf"(?:{_A}|(?=kwh))(?P<prefix>[kmg]?)w(?P<hour>[ ·.]?h(?:rs?)?)?"
    rf"(?P<rate>/h{_Z})?(?:/(?:hh|\d+ ?min))?{_Z}",
    re.IGNORECASE,
)
_OTHER = {
    ("duration", 1 / 3_600_000): r"ms|millis(?:econds)?",
    ("duration", 1 / 3600): r"s|secs?|sek|seconds?|sekunden|secondes|seconden|sekunder",
    ("duration", 1 / 60): r"mins?|minutes?|minuten|minutter|minuter",
    ("duration", 1.0): r"h|hrs?|hours?|std|stunden|heures|uur|uren|timer|timmar",
    ("duration", 24.0): r"days|tage|jours|dagen",
    ("clock", 1.0): r"(?:d+[:_ ])?hh?[:_ ]?mm(?:[:_ ]?ss)?",
    ("percent", 0.01): r"%|pct|percent",
    ("celsius", 1.0): r"[°º] ?c|deg(?:rees?)?[_ ]?c(?:elsius)?|celsius|c",
    ("fahrenheit", 1.0): r"[°º] ?f|deg(?:rees?)?[_ ]?f(?:ahrenheit)?|fahrenheit",
    ("kelvin", 1.0): r"kelvin|(?<=[(\[])k",
}
_SUFFIXES = {
    unit: re.compile(rf"(?:^|[ _(\[]|(?=[%°º]))(?:{pattern})\.?[)\]]?$", re.IGNORECASE)
    for unit, pattern in _OTHER.items()
}
_SPELLED = re.compile(
    rf"(?:{_A}|(?<=[a-z])(?=[A-Z])|(?=(?i:kilo|mega)))"
    r"(?i:(?P<prefix>kilo|mega|giga|k(?=watt))?[ _-]?(?:watt(?:s|age)?|vatios?)"
    r"(?P<hour>[ _-]?(?:hours?|hrs?|h|stunden?|heures?|uur|uren|timer?|timmar|h?ora|horas))?)"
    r"(?![a-z])(?![ _]?(?i:/|per)[ _]?[mM])"
)
_SPACED_UNIT = re.compile(r"\b([kKM]) (?=W[hH]?\b)")  # as when "kWh" is split into words
_CAMEL_UNIT = re.compile(
    r"(?<!pea)[kKM]W[hH]?(?![a-z])|[KM]wh|Kw(?![a-z])|(?<=[a-z]{2})(?:Wh(?![a-z])|W$)|^kwh"
)
_CAMEL_WORD = re.compile(
    rf"(?<=[a-z])(?=(?:Seconds|Minutes|Hours|Secs?|Mins)$|Pe?r |"
    rf"(?:{_CURRENCIES.replace(' ', '|')}|{_CURRENCIES.title().replace(' ', '|')}|Cents?)(?![a-z]))"
)


class Unit(NamedTuple):
    """A unit as the file spells it (``text``), and the ``kind`` of quantity that it measures.

    A value times ``factor`` is in kW, kWh, hours, or whole currency units per kWh.
    """

    kind: str
    factor: float
    text: str
    currency: str | None = None


def key_of(name: str) -> str:
    """A header's key, by which it is matched: lower-case letters and digits, without accents."""
    folded = unicodedata.normalize("NFKD", name[:200].casefold()).translate(_LETTERS)
    return "".join(filter(str.isalnum, folded))


def respellings(name: str) -> set[str]:
    """A header, and what it may have been before an export mangled its accents.

    They may be written out (``Zaehler``), lost (``D?but``), or decoded twice (``DÃ©but``).
    """
    names = {name, re.sub(r"(?i)(?<=[aou])e|(?<=a)a", "", name)}
    names |= {re.sub("[?\ufffd]+", letter, name) for letter in "aeo"}
    return (
        names | {name.encode("cp1252", "ignore").decode(errors="ignore")} if "Ã" in name else names
    )


@lru_cache(maxsize=32768)
def split_unit(header: str) -> tuple[str, Unit | None]:
    """Split a header into a name and its unit: ``Energy (Wh)`` into ``Energy`` and Wh."""
    text = unicodedata.normalize("NFKC", header[:300].replace("º", "°"))
    text = _SPELLED.sub(_abbreviate, _SPACED_UNIT.sub(r"\1", text))
    text = _CAMEL_WORD.sub(" ", _CAMEL_UNIT.sub(_set_apart, text)).strip()
    if match := _PRICE.search(text):
        return _without(text, match), _price(match, text)
    for match in reversed(list(_ELECTRIC.finditer(text))):
        last = re.match(r"(?i) *(?:$|[)\]]|_?(?:avg|mean)$)", text[match.end() :])
        if match["prefix"] or match["hour"] or last:  # a W inside a name is only a letter
            kind = "energy" if match["hour"] and not match["rate"] else "power"
            return _without(text, match), Unit(kind, _PREFIXES[match["prefix"].lower()], match[0])
    for (kind, factor), pattern in _SUFFIXES.items():
        if match := pattern.search(text):
            return _without(text, match), Unit(kind, factor, match[0].strip(" _()[]"))
    return header, None


def parse_unit(text: str) -> Unit | None:
    """The unit that this text spells, with nothing else beside it."""
    rest, unit = split_unit(text.strip())
    return None if key_of(rest) else unit


def money_in(text: str) -> tuple[str | None, float] | None:
    """The currency that a text names, and its size in whole units: 0.01 for cents."""
    for match in _COIN.finditer(_CAMEL_WORD.sub(" ", text)):
        if len(match[0]) > 1 or not match[0].isascii() or match[0] in ("$", text):
            return _MONEY.get(match[0].lower())
    return None


def _abbreviate(match: re.Match[str]) -> str:
    """The symbol for ``kilowatt-hours`` and the like. A lone W is put in brackets."""
    symbol = {"k": "k", "m": "M", "g": "G", "": ""}[(match["prefix"] or "")[:1].lower()]
    symbol += "Wh" if match["hour"] else "W"
    before, after = match.string[: match.start()], match.string[match.end() :]
    if symbol == "W" and not after.startswith((")", "]")):
        symbol = "(W)"
    return " " * before[-1:].isalpha() + symbol + " " * after[:1].isalpha()


def _set_apart(match: re.Match[str]) -> str:
    """Make a word of its own of the unit in ``kWhDelivered`` or ``totalWh``."""
    before, after = match.string[: match.start()][-1:], match.string[match.end() :][:1]
    return " " * before.isalpha() + match[0] + " " * after.isupper()


def _price(match: re.Match[str], text: str) -> Unit:
    money = _MONEY.get(match["coin"].lower()) if match["coin"] else money_in(text)
    currency, size = money or (None, 1.0)
    word = re.search(r"[^\W\d_]+(?= ?/)", text[: match.start() + 1]) if not match["coin"] else None
    if word and re.fullmatch("[A-Z]{3}", word[0]):
        currency, size = word[0], 1.0
    elif word and not money and not PRICE.search(key_of(word[0])):
        size = math.nan  # a coin that is not known here may be a hundredth of another
    return Unit("price", size / _PREFIXES[match["prefix"].lower()], match[0].strip(), currency)


def _without(text: str, match: re.Match[str]) -> str:
    """A header without the matched unit, and without the brackets or "in" around it."""
    before = re.sub(rf"{_A}(?:in|en|i)[ _]*$", "", text[: match.start()].rstrip(" _-,./(["))
    return f"{before.rstrip(' _([')} {text[match.end() :].lstrip(' _)]')}".strip()
