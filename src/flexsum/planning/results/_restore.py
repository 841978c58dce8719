"""The grid, the groups and the schedules of a plan, from its stored tables."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from datetime import tzinfo
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints, StayChunk, batches, offsets_of, ranges
from flexsum.common.errors import InputError
from flexsum.planning.inputs import (
    SECOND,
    Grid,
    Wiring,
    as_text,
    build_tree,
    build_wiring,
    choose_zone,
    instants,
    stamps,
)
from flexsum.sets import LimitTree


def with_zoned_times(table: pd.DataFrame, zone: tzinfo) -> pd.DataFrame:
    """A copy of a stored table whose columns of times are timestamps in the plan's zone."""
    names = [name for name in ("time", "arrival", "departure", "ready_by") if name in table]
    return table.assign(**{name: stamps(_instants(table[name], zone), zone) for name in names})


def _instants(values: pd.Series | list[str | None], zone: tzinfo) -> Ints:
    return instants(values, zone, lambda row: f"The stored plan, row {row}", [])


def restore(
    settings: Mapping[str, Any],
    devices: pd.DataFrame,
    limits: pd.DataFrame,
    schedules: Callable[[], pd.DataFrame],
) -> tuple[Grid, LimitTree, Wiring, tuple[Ints, Ints], Callable[[], Iterator[StayChunk]]]:
    """The time grid, the limits, the wiring, each row's range of steps, and the chunks.

    ``schedules`` is called once, when the first chunk is asked for.
    """
    zone = choose_zone(settings["tz"], ())
    times = partial(_instants, zone=zone)
    start, now = times([settings["start"], settings.get("now")]).tolist()
    step, size = int(settings["step_seconds"]) * SECOND, int(settings["steps"])
    grid = Grid(start, step, size, zone, max(start, now))
    ids, groups = as_text(devices["id"]), as_text(devices["group"])
    tree, amps = build_tree(groups, grid, limits, None, [], groups)
    defaults = {"voltage": 230.0, "wiring": "wye", "hard_limits": False}
    voltage, kind, hard = (settings.get(key, default) for key, default in defaults.items())
    wiring = build_wiring(amps, np.inf, voltage, kind, hard)
    first, last = grid.span(times(devices["arrival"]), times(devices["departure"]))
    offsets = offsets_of(last - first)

    @cache
    def energy() -> Floats:
        table = schedules()
        steps = (times(table["time"]) - start) // step
        place = _places(ids, first, last, table["id"], steps, size)
        result = np.empty(offsets[-1])
        result[place] = table["power_kw"].to_numpy(float) * grid.hours
        return result

    def chunks() -> Iterator[StayChunk]:
        for part in batches(last - first):
            counts, own = (last - first)[part], energy()[offsets[part.start] : offsets[part.stop]]
            rows = np.arange(part.start, part.stop)
            yield StayChunk(rows, offsets_of(counts), ranges(first[part], counts), own)

    return grid, tree, wiring, (first, last), chunks


def _places(
    ids: pd.Series, first: Ints, last: Ints, named: pd.Series, steps: Ints, size: int
) -> Ints:
    """Where each line of the schedules goes among the slots: the steps of all stays, row by row.

    ``ids``, ``first`` and ``last`` describe the rows; ``named`` and ``steps`` the lines. Several
    stays may share an id, so a line belongs to the last of them that has begun.
    """
    code, names = pd.factorize(ids)
    order = np.lexsort((first, code))
    line_code, line_names = pd.factorize(named)
    device = names.get_indexer(as_text(pd.Series(np.asarray(line_names))))[line_code]
    keys = code[order] * size + first[order]
    row = order[np.searchsorted(keys, device * size + steps, side="right") - 1]
    offsets = offsets_of(last - first)
    place = offsets[row] + steps - first[row]
    fits = (code[row] == device) & (steps >= first[row]) & (steps < last[row])
    if not fits.all() or (np.bincount(place, minlength=offsets[-1]) != 1).any():
        raise InputError(
            "The stored schedules do not have exactly one line for each device and step of its "
            "stay. Write the plan again."
        )
    return place
