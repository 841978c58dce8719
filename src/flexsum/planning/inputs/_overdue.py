"""Stays whose departure has passed by ``now``, and which of them may still be plugged in."""

import numpy as np
import pandas as pd

from flexsum.common.arrays import Ints, Mask
from flexsum.common.words import count, option
from flexsum.planning.inputs._clock import NO_TIME, SECOND
from flexsum.planning.inputs._table import ADDRESS, InputTable, as_text

_ORIGIN = ("id", "source", "line")


def overdue_stays(whole: InputTable, ended: Mask, now: int, notes: list[str]) -> pd.DataFrame:
    """The ``ended`` rows that name a transaction, and that no later stay has displaced.

    A stay displaces the earlier ones on its connector once it has arrived or has a transaction.
    The columns are ``id, source, line, departure``, and what a charging profile needs: ``group``,
    ``max_kw`` and the address on the charger. A warning counts all the ended rows.
    """
    overdue = ended
    if ended.any():
        named = as_text(whole.text("transaction")).notna().to_numpy()
        if (overdue := ended & named).any():
            overdue &= ~_displaced(whole, named | (whole.times("arrival") <= now))
        note = (
            f"{count(int(ended.sum()), 'stay')} ended by {option('now')}, and will not be planned."
        )
        if len(rows := np.flatnonzero(overdue)):
            note += f" {len(rows)} may still be plugged in (see the problems): {whole.names(rows)}."
        notes.append(note)
    found = whole.frame[overdue].reindex(
        columns=[*_ORIGIN, "departure", "group", "max_kw", *ADDRESS]
    )
    texts = {name: as_text(found[name]) for name in ("group", *ADDRESS)}
    return found.assign(
        **texts, max_kw=pd.to_numeric(found["max_kw"], errors="coerce").astype(float)
    )


def idle_table(overdue: pd.DataFrame, now: int) -> InputTable:
    """The ``overdue`` stays as cars that take nothing just now, for a plan that has no others."""
    idle = {"arrival": now, "departure": now + SECOND, "max_kw": 0.0, "energy_kwh": 0.0}
    return InputTable(overdue[[*_ORIGIN, "group"]].assign(**idle).reset_index(drop=True))


def _displaced(table: InputTable, begun: Mask) -> Mask:
    """Which rows have a later stay on their connector that has ``begun``."""
    connector, arrival, departure = (
        _connectors(table),
        table.times("arrival"),
        table.times("departure"),
    )
    latest = np.full(connector.max() + 1, NO_TIME)
    np.maximum.at(latest, connector[begun], arrival[begun])
    # Where no charger is named, stays that overlap show that one number serves several chargers.
    order = np.lexsort((arrival, connector))
    earlier, later = order[:-1], order[1:]
    overlap = (connector[earlier] == connector[later]) & (arrival[later] < departure[earlier])
    unsure = np.isin(connector, connector[later[overlap]]) & table.text("charger").isna().to_numpy()
    return (arrival < latest[connector]) & ~unsure


def _connectors(table: InputTable) -> Ints:
    """A number for each row's connector. A row that says nothing of it has one to itself.

    An EVSE serves one car at a time, whichever of its connectors is used. Where no charger is
    named, the numbers count within the group.
    """
    charger, evse, connector = (as_text(table.text(name)) for name in ADDRESS[:3])
    place = table.text("group").where(charger.isna())
    number = evse.fillna(connector)
    keys = pd.DataFrame({"charger": charger, "group": place, "number": number.fillna("1")})
    code = keys.groupby(list(keys), dropna=False).ngroup().to_numpy()
    return np.where(charger.isna() & number.isna(), len(table) + np.arange(len(table)), code)
