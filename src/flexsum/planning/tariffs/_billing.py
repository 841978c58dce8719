"""All that a bill is made from, but for the meters' readings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints
from flexsum.common.errors import InputError
from flexsum.common.words import hint, option
from flexsum.planning.inputs import group_names
from flexsum.planning.tariffs._calendar import Calendar
from flexsum.planning.tariffs._sheet import Entry, TariffSheet
from flexsum.sets import ROOT, LimitTree


class Commitment(NamedTuple):
    """What was bought ahead for each step, (T,): its kWh, and what it cost. A sale is negative."""

    energy: Floats
    cost: Floats


class BilledMeters(NamedTuple):
    """The K nodes that each get a bill. `names` is None if that is the whole fleet."""

    nodes: Ints
    names: pd.Index | None


ONE_METER = BilledMeters(np.array([ROOT]), None)


@dataclass(frozen=True, eq=False)
class Billing:
    """The prices of a request on its grid of T steps.

    Attributes:
        sheet: The tariff, which is empty if there is none.
        calendar: Its windows and periods on the grid.
        meters: Who gets a bill.
        market_price: (T,) per kWh, before the tariff adds to it.
        market_export_price: (T,) likewise.
        commitment: What was bought ahead, if anything.
        demand_charge: Per kW of the fleet's peak above `prior_peak`, beside the tariff's own.
        prior_peak: kW. Without a `demand_charge`, it is the default of the tariff's ``prior_kw``.
    """

    sheet: TariffSheet
    calendar: Calendar
    meters: BilledMeters
    market_price: Floats
    market_export_price: Floats
    commitment: Commitment | None = None
    demand_charge: float = 0.0
    prior_peak: float = 0.0

    def _added(self, entries: tuple[Entry, ...]) -> Floats | float:
        flat = (entry for entry in entries if entry.price.is_flat)
        return sum(entry.price.values[0] * self.calendar.share(entry) for entry in flat)

    @cached_property
    def price(self) -> Floats:
        """(T,) of a kWh imported, before tiers and VAT."""
        return self.market_price + self._added(self.sheet.energy)

    @cached_property
    def export_price(self) -> Floats:
        """(T,) of a kWh exported."""
        return self.market_export_price + self._added(self.sheet.export)

    def before(self, entry: Entry, key: str) -> Floats:
        """(K, n) the n values that an entry's key gives each meter. n is 0 without the key."""
        default = (self.prior_peak,) * bool(
            key == "prior_kw" and self.prior_peak and not self.demand_charge
        )
        given, (nodes, names) = entry.before.get(key, default), self.meters
        if not isinstance(given, Mapping):
            return np.tile(np.array(given, float), (len(nodes), 1))
        where = f"{self.sheet.source}, {entry.name}: {key}"
        if names is None:
            raise InputError(f"{where} is given by group, which needs {option('settle')} group.")
        values = np.zeros((len(nodes), max(map(len, given.values()), default=0)))
        for group, own in given.items():
            if group not in names:
                raise InputError(
                    f"{where} names {group!r}, which has no meter. {hint(group, list(names))}"
                )
            values[names == group, : len(own)] = own
        return values

    def tier_ends(self, entry: Entry) -> Floats:
        """(P, J) the quantity at which each tier or step ends, in each of an entry's periods."""
        days = self.calendar.periods(entry.period).days
        return np.outer(days if entry.tiers_per_day else np.ones(len(days)), entry.price.ends)


def meters_of(tree: LimitTree, ids: pd.Series) -> BilledMeters:
    """A meter is called after its group, or after the one device that it has. `ids` is (N,)."""
    if tree.meters[ROOT]:
        return ONE_METER
    nodes, groups = np.flatnonzero(tree.meters), group_names(tree)
    group, device = (
        np.where(nodes < len(groups), nodes, tree.parent[nodes]),
        np.zeros(len(tree), int),
    )
    device[tree.home] = np.arange(len(ids))
    names = np.where(
        group == ROOT, ids.to_numpy(object)[device[nodes]], groups.to_numpy(object)[group]
    )
    return BilledMeters(nodes, pd.Index(names))
