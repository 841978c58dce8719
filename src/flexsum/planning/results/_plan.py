"""The result of planning."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import cache, cached_property, partial
from html import escape
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd

from flexsum.common.arrays import Ints, StayChunk
from flexsum.common.errors import InputError
from flexsum.common.tables import independent
from flexsum.common.words import count, figure, hint
from flexsum.planning.inputs import Grid, group_names, limits_table, stamps
from flexsum.planning.results._groups import groups_table, loads_table
from flexsum.planning.results._meter import Loads, read_meters
from flexsum.planning.results._restore import restore
from flexsum.sets import ROOT, LimitTree

LazyTable = Callable[[], pd.DataFrame]
Result = TypeVar("Result")


class Remote(Protocol):
    """Schedules that other processes hold, in numbered parts."""

    @property
    def loads(self) -> Loads:
        """Of the fleet and every named group."""

    def visit(self, job: Callable[[Iterator[pd.DataFrame]], Result]) -> list[Result]:
        """Run ``job`` on each part's `schedule_lines`, where the part is. It may run twice."""

    def part(self, number: int) -> Iterator[StayChunk]:
        """Fetch one part."""

    def some(self, rows: Ints) -> Iterator[StayChunk]:
        """Fetch only these rows."""


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """Schedules for every device that have passed the audit, and what they add up to.

    Power is the mean over a step in kW, and positive for consumption. A plan is immutable:
    each table is built on first use, and handed out as a copy.
    """

    _summary: Mapping[str, Any]
    _settings: Mapping[str, Any]
    _grid: Grid
    _tree: LimitTree
    _span: tuple[Ints, Ints]
    _profile: pd.DataFrame
    _devices: LazyTable
    _problems: LazyTable
    _chunks: Callable[[], Iterator[StayChunk]]
    _envelope: Callable[[], pd.DataFrame | None]
    _remote: Remote | None = None

    @classmethod
    def from_tables(
        cls,
        *,
        summary: Mapping[str, Any],
        settings: Mapping[str, Any],
        profile: pd.DataFrame,
        devices: pd.DataFrame,
        problems: pd.DataFrame,
        limits: pd.DataFrame,
        schedules: pd.DataFrame | LazyTable,
        envelope: pd.DataFrame | None = None,
    ) -> Plan:
        """A plan from its stored tables. ``schedules`` may be a function that loads them."""
        if isinstance(schedules, pd.DataFrame):
            schedules = partial(independent, independent(schedules))
        grid, tree, span, timed, chunks = restore(settings, devices, limits, schedules)
        devices, problems, profile = timed(devices), timed(problems), timed(profile)
        envelope = None if envelope is None else timed(envelope)
        return cls(
            *(deepcopy(dict(summary)), deepcopy(dict(settings)), grid, tree, span, profile),
            *(lambda: devices, lambda: problems, chunks, lambda: envelope),
        )

    def __post_init__(self) -> None:
        for name in ("_devices", "_problems", "_envelope"):
            object.__setattr__(self, name, cache(getattr(self, name)))

    def __reduce__(self) -> tuple[Any, ...]:
        names = ("summary", "settings", "profile", "devices", "problems", "limits", "schedules")
        return _unpickled, ({name: getattr(self, name) for name in (*names, "envelope")},)

    @property
    def summary(self) -> dict[str, Any]:
        """Status, energy, shortfall, cost and peak beside the baseline's, gap and warnings."""
        return deepcopy(dict(self._summary))

    @property
    def settings(self) -> dict[str, Any]:
        """The time grid, and the options that shaped the plan."""
        return deepcopy(dict(self._settings))

    @property
    def profile(self) -> pd.DataFrame:
        """The fleet by step: ``time, power_kw, baseline_kw, price_per_kwh``."""
        return independent(self._profile)

    @property
    def devices(self) -> pd.DataFrame:
        """The stays as understood, with ``delivered_kwh`` and ``shortfall_kwh``."""
        return independent(self._devices())

    @property
    def problems(self) -> pd.DataFrame:
        """Skipped rows, and devices that are short or outside their bounds: where and why."""
        return independent(self._problems())

    @property
    def envelope(self) -> pd.DataFrame | None:
        """Without limits, the least and most power in each step and energy up to its end."""
        table = self._envelope()
        return None if table is None else independent(table)

    @property
    def schedules(self) -> pd.DataFrame:
        """``id, time, power_kw`` for the steps in which each device is present."""
        return independent(self._schedules)

    @cached_property
    def _schedules(self) -> pd.DataFrame:
        parts = [(np.repeat(c.rows, np.diff(c.offsets)), c.step, c.energy) for c in self._chunks()]
        row, step, energy = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(row, kind="stable")
        ids = self._devices()["id"].array.take(row[order])
        return _lines(self._grid, ids, step[order], energy[order])

    def schedule_chunks(self) -> Iterator[pd.DataFrame]:
        """The schedules in pieces of bounded size, with each line's ``row`` in `devices`.

        The lines of a row stay together and in order. Rows may come in any order.
        """
        return schedule_lines(self._chunks(), self._devices()["id"], self._grid)

    def _chunks_with(self, rows: Ints) -> Iterator[pd.DataFrame]:
        """As `schedule_chunks`, but rows other than these may be left out."""
        chunks = self._chunks() if self._remote is None else self._remote.some(rows)
        return schedule_lines(chunks, self._devices()["id"], self._grid)

    @property
    def limits(self) -> pd.DataFrame:
        """The limits as they hold on the grid. The fleet's own lines have no ``group``."""
        return limits_table(self._tree, self._grid)

    @property
    def groups(self) -> pd.DataFrame:
        """Each group's peaks, its lowest limits, and the highest share of a limit that it uses."""
        return groups_table(self._tree, self._grid, self._loads)

    @property
    def group_loads(self) -> pd.DataFrame:
        """Each group's power and limits, from its first occupied step to its last."""
        return loads_table(self._tree, self._grid, self._loads, 1, len(self._tree.names))

    def group_load(self, name: str | None = None) -> pd.DataFrame:
        """The lines of `group_loads` for one group, or the same for the whole fleet."""
        names = group_names(self._tree)
        if name is not None and name not in names:
            raise InputError(f"There is no group {name!r}. {hint(str(name), list(names[1:]))}")
        node = ROOT if name is None else names.get_loc(name)
        loads = self._fleet_loads if name is None else self._loads
        return loads_table(self._tree, self._grid, loads, node, node + 1)

    @property
    def _fleet_loads(self) -> Loads:
        offsets = np.r_[0, np.full(len(self._tree), self._grid.size)]
        energy = self._profile["power_kw"].to_numpy() * self._grid.hours
        return Loads(np.zeros(len(self._tree), np.int64), offsets, energy)

    @cached_property
    def _loads(self) -> Loads:
        tree = self._tree
        if len(tree.names) == 1:
            return self._fleet_loads
        if self._remote is not None:
            return self._remote.loads
        named = np.arange(len(tree)) < len(tree.names)
        return read_meters(self._chunks(), tree, named, *self._span, self._grid.size).loads

    def _facts(self) -> list[tuple[str, str]]:
        summary, grid = self._summary, self._grid

        def beside(key: str, unit: str) -> str:
            planned, usual = (figure(summary[name]) for name in (key, f"baseline_{key}"))
            return f"{planned}{unit} (baseline {usual}{unit})"

        facts = [
            ("Status", summary["status"]),
            ("Devices", str(summary["devices"])),
            ("Horizon", f"{grid.say(np.arange(grid.size))}, {count(grid.size, 'step')}"),
            ("Energy", f"{figure(summary['energy_kwh'])} kWh"),
            ("Shortfall", f"{figure(summary['shortfall_kwh'])} kWh"),
            ("Peak", beside("peak_kw", " kW")),
        ]
        if summary["cost"] is not None:
            facts.append(("Cost", beside("cost", f" {summary['currency'] or ''}".rstrip())))
        if summary["gap"] is not None:
            facts.append(("Gap", f"{summary['gap']:.1e}"))
        return facts + [("Warning", warning) for warning in summary["warnings"]]

    def __repr__(self) -> str:
        return "\n".join(["Plan", *(f"  {name:<10}{value}" for name, value in self._facts())])

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        lines = (
            f"<tr><th {left}>{name}</th><td {left}>{escape(value)}</td></tr>"
            for name, value in self._facts()
        )
        return f"<table><caption {left}>Plan</caption>{''.join(lines)}</table>"


def schedule_lines(
    chunks: Iterator[StayChunk], ids: pd.Series, grid: Grid
) -> Iterator[pd.DataFrame]:
    """Each chunk as ``id, time, power_kw, row``."""
    for rows, offsets, step, energy in chunks:
        code, distinct = pd.factorize(ids.iloc[rows])
        counts = np.diff(offsets)
        names = pd.Categorical.from_codes(np.repeat(code, counts), distinct, validate=False)
        yield _lines(grid, names, step, energy).assign(row=np.repeat(rows, counts))


def _lines(grid: Grid, ids: Any, step: Ints, energy: np.ndarray) -> pd.DataFrame:
    time = stamps(grid.start + step * grid.step, grid.zone)
    power = energy / grid.hours + 0.0
    return pd.DataFrame({"id": ids, "time": time, "power_kw": power}, copy=False)


def _unpickled(tables: dict[str, Any]) -> Plan:
    return Plan.from_tables(**tables)
