"""A tariff as checked, plain data. docs/tariffs.md has the meaning of each key."""

from __future__ import annotations

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

HOLIDAY = 7  # a kind of day, after Monday (0) to Sunday (6)
MINUTES_A_DAY = 24 * 60

ByMeter = tuple[float, ...] | Mapping[str, tuple[float, ...]]
"""Some numbers for every meter alike, or for each group by its name."""


class Window(NamedTuple):
    """The times that match all of some ranges of minutes, kinds of day, and months (1 to 12)."""

    minutes: tuple[tuple[int, int], ...]
    days: tuple[int, ...]
    months: tuple[int, ...]


class Price(NamedTuple):
    """A table of tiers or steps. A flat rate is one tier.

    Attributes:
        ends: The quantity at which each ends, ascending. The last applies beyond its end too.
        values: The rate in each tier, or the whole cost in each step.
        stepped: Whether they are steps.
    """

    ends: tuple[float, ...]
    values: tuple[float, ...]
    stepped: bool = False

    @property
    def is_flat(self) -> bool:
        return len(self.values) == 1 and not self.stepped


@dataclass(frozen=True)
class Entry:
    """One entry of any section. A fixed or minimum charge has a flat `price` for each `period`.

    Attributes:
        name: What messages call it, such as ``[[demand]] 2``.
        windows: It applies in any of them; or always, if there are none.
        interval: Of the meter's mean, in microseconds. None is the plan's step.
        tiers_per_day: The ends of the tiers count for each day of the period.
        before: By key, what the meters have read before the horizon.
    """

    name: str
    price: Price
    windows: tuple[Window, ...] = ()
    period: str = "month"
    interval: int | None = None
    top_days: int = 1
    floor_kw: float = 0.0
    tiers_per_day: bool = False
    before: Mapping[str, ByMeter] = field(default_factory=dict)


@dataclass(frozen=True, repr=False)
class TariffSheet:
    """A tariff that has been checked, as `read_tariff` returns it.

    Attributes:
        source: The file that it came from.
        currency: Such as ``"NOK"``, or None.
        vat: As a share.
        warnings: What the file states and flexsum does not model.

    Its other attributes are not public. `to_dict` gives all of its content.
    """

    source: str = "the tariff"
    currency: str | None = None
    vat: float = 0.0
    warnings: tuple[str, ...] = ()
    holidays: tuple[str | date, ...] = ()
    energy: tuple[Entry, ...] = ()
    export: tuple[Entry, ...] = ()
    demand: tuple[Entry, ...] = ()
    fixed: tuple[Entry, ...] = ()
    minimum: tuple[Entry, ...] = ()
    content: Mapping[str, Any] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """The tariff in the shape of a TOML file, as JSON values. ``tariff=`` takes it back."""
        return deepcopy(dict(self.content))

    @property
    def intervals(self) -> list[int]:
        return [entry.interval for entry in self.demand if entry.interval]

    def __repr__(self) -> str:
        sections = ("energy", "export", "demand", "fixed", "minimum")
        counts = [f"{len(own)} {name}" for name in sections if (own := getattr(self, name))]
        return f"TariffSheet({self.source}: {', '.join(counts) or 'no'} entries)"
