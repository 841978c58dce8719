"""The stays of a plan that get a charging profile, and their addresses on the charger."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flexsum.common.errors import InputError
from flexsum.planning import Plan

_COLUMNS = ["id", "group", "max_kw", "discharge_kw", "min_kw", "connector", "transaction"]


class Stay(NamedTuple):
    """``edges`` are whole seconds since 1970, one more than ``steps``; ``power`` is step means."""

    row: int
    device: Any
    steps: np.ndarray
    edges: np.ndarray
    power: np.ndarray

    @property
    def discharges(self) -> bool:
        return bool(self.power.min() < -1e-6)


def on_chargers(devices: pd.DataFrame) -> np.ndarray:
    """EVs, and batteries that name a connector or a transaction."""
    addressed = devices.reindex(columns=["connector", "transaction"]).notna().any(axis=1)
    return ((devices["kind"] == "ev") | ((devices["kind"] == "battery") & addressed)).to_numpy()


def stays(plan: Plan, devices: pd.DataFrame, origin: int, step: int) -> Iterator[Stay]:
    wanted = on_chargers(devices)
    arrival, departure = _seconds(devices["arrival"]), _seconds(devices["departure"])
    if now := plan.settings["now"]:
        arrival = np.maximum(arrival, round(pd.Timestamp(now).timestamp()))
    table = devices.reindex(columns=[*_COLUMNS, "source", "line"])
    rows = list(table.fillna({"discharge_kw": 0.0, "min_kw": 0.0}).itertuples(index=False))
    for chunk in plan.schedule_chunks():
        row, starts = chunk["row"].to_numpy(), _seconds(chunk["time"])
        power = chunk["power_kw"].to_numpy(float)
        cuts = np.flatnonzero(np.diff(row, prepend=-1, append=-1))
        for first, end in pairwise(cuts):
            if not wanted[i := int(row[first])]:
                continue
            edges = np.append(starts[first:end], starts[end - 1] + step)
            edges = np.clip(edges, arrival[i], max(departure[i], arrival[i] + 1))
            covered = np.diff(edges) > 0
            if covered.any():
                steps = (starts[first:end][covered] - origin) // step
                yield Stay(i, rows[i], steps, np.unique(edges), power[first:end][covered])


def address(device: Any, version: str) -> tuple[int, int | str | None]:
    """The connector (1 if none is given) and the transaction, as this version wants them."""
    connector = 1 if pd.isna(device.connector) else _integer(device.connector)
    if connector is None or connector < 1:
        raise InputError(
            f"{describe(device)}: connector is {device.connector}. "
            "Give the connector's number on its charger, counting from 1."
        )
    if pd.isna(device.transaction):
        return connector, None
    number = _integer(device.transaction)
    if version == "1.6":
        if number is None:
            raise InputError(
                f"{describe(device)}: transaction is {device.transaction!r}, and OCPP 1.6 needs "
                "a 32-bit whole number. Correct it, or use --version 2.0.1."
            )
        return connector, number
    text = str(number if isinstance(device.transaction, float) else device.transaction)
    if len(text) > 36:
        raise InputError(
            f"{describe(device)}: transaction has {len(text)} characters, and OCPP allows 36."
        )
    return connector, text


def describe(device: Any) -> str:
    if pd.isna(device.source) or pd.isna(device.line):
        return repr(device.id)
    return f"{device.id!r} ({device.source}, line {int(device.line)})"


def _integer(value: object) -> int | None:
    match = re.fullmatch(r"(-?[0-9]{1,10})(\.0*)?", str(value).strip())
    return int(match[1]) if match and abs(int(match[1])) < 2**31 else None


def _seconds(times: pd.Series) -> np.ndarray:
    milliseconds = times.to_numpy("datetime64[ms]").astype(np.int64)
    return (milliseconds + 500) // 1000
