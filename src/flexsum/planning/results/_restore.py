"""The grid, the groups and the schedules of a plan, from its stored tables."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Ints, StayChunk, batches, offsets_of, ranges
from flexsum.common.errors import InputError
from flexsum.planning.inputs import SECOND, Grid, as_text, build_tree, choose_zone, instants, stamps
from flexsum.sets import LimitTree


class Restored(NamedTuple):
    grid: Grid
    tree: LimitTree
    span: tuple[Ints, Ints]
    timed: Callable[[pd.DataFrame], pd.DataFrame]  # makes a table's times zone-aware
    chunks: Callable[[], Iterator[StayChunk]]


def restore(
    settings: Mapping[str, Any],
    devices: pd.DataFrame,
    limits: pd.DataFrame,
    schedules: Callable[[], pd.DataFrame],
) -> Restored:
    zone = choose_zone(settings["tz"], ())

    def times(values: Any) -> Ints:
        return instants(values, zone, lambda row: f"The stored plan, row {row}", [])

    def timed(table: pd.DataFrame) -> pd.DataFrame:
        names = [name for name in ("time", "arrival", "departure") if name in table]
        return table.assign(**{name: stamps(times(table[name]), zone) for name in names})

    start, now = times([settings["start"], settings.get("now")]).tolist()
    step, size = int(settings["step_seconds"]) * SECOND, int(settings["steps"])
    grid = Grid(start, step, size, zone, max(start, now))
    ids, groups = as_text(devices["id"]), as_text(devices["group"])
    tree = build_tree(groups, grid, limits, None, [], groups)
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

    return Restored(grid, tree, (first, last), timed, chunks)


def _places(
    ids: pd.Series, first: Ints, last: Ints, named: pd.Series, steps: Ints, size: int
) -> Ints:
    """Where each line of the schedules goes among the devices' slots."""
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
