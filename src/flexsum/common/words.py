"""Numbers, names and options as messages spell them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from itertools import islice

import numpy as np

from flexsum.common.errors import InputError

_FLAGS = {"start": "from", "end": "to"}


def option(keyword: str) -> str:
    """An option under both of its names: ``--max-power (max_power=)``."""
    return f"--{_FLAGS.get(keyword, keyword).replace('_', '-')} ({keyword}=)"


def figure(value: float) -> str:
    """A number to three decimals, or to three figures if it is small."""
    if 0 < abs(value) < 0.1 or abs(value) >= 1e12:
        return f"{value:.3g}"
    return f"{value + 0.0:.3f}".rstrip("0").rstrip(".")


def at_least(value: float) -> str:
    """A figure rounded up, so that it still suffices when typed back in."""
    unit = 1e-3 if value >= 0.1 or value <= 0 else 10.0 ** (math.floor(math.log10(value)) - 2)
    return figure(math.ceil(value / unit - 1e-6) * unit)


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def listing(items: Iterable[str], total: int, shown: int = 5) -> str:
    """The first few of ``total`` items, and how many more there are."""
    text = ", ".join(islice(items, shown))
    return text if total <= shown else f"{text} and {total - shown} more"


def describe_steps(steps: Sequence[int] | np.ndarray, most: int = 6) -> str:
    """Such as "steps 1-3, 7"."""
    steps = np.asarray(steps)
    spans = np.split(steps, np.flatnonzero(np.diff(steps) != 1) + 1) if len(steps) else []
    words = [f"{s[0]}-{s[-1]}" if len(s) > 1 else f"{s[0]}" for s in spans[:most]]
    more = f" and {sum(map(len, spans[most:]))} more" if len(spans) > most else ""
    return f"step{'s' * (len(steps) != 1)} {', '.join(words)}{more}"


def hint(word: str, known: Sequence[str]) -> str:
    """What may have been meant by ``word``."""
    if close := get_close_matches(word, known[:10_000], n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Known are: {listing(map(repr, known), len(known), 8) or 'none'}."


def amount(value: object, keyword: str, *, signed: bool = False, endless: bool = False) -> float:
    """The value of a numeric option: finite unless ``endless``, not negative unless ``signed``."""
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        number = np.nan
    if np.isnan(number) or (np.isinf(number) and not endless) or (number < 0 and not signed):
        wanted = "a number" if signed else "a number, 0 or more"
        raise InputError(f"{option(keyword)} must be {wanted}, not {value!r}.")
    return number


def choice(value: object, keyword: str, known: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{option(keyword)} must be one of {', '.join(known)}, not {value!r}.")
    return value
