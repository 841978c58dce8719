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
from pandas.api.extensions import ExtensionArray

from flexsum.common.arrays import Floats, Ints, Mask, StayChunk
from flexsum.common.errors import InputError
from flexsum.common.tables import independent
from flexsum.common.words import count, figure, hint
from flexsum.planning.inputs import (
    Grid,
    Wiring,
    as_text,
    group_names,
    instants,
    limits_table,
    phase_codes,
    stamps,
)
from flexsum.planning.results._groups import groups_table, loads_table, phases_table
from flexsum.planning.results._instants import Instants
from flexsum.planning.results._meter import Loads, read_meters
from flexsum.planning.results._restore import restore, with_zoned_times
from flexsum.sets import ROOT, LimitTree

LazyTable = Callable[[], pd.DataFrame]
Result = TypeVar("Result")


class RemoteSchedules(Protocol):
    """Schedules that the workers of a cluster hold, in numbered parts."""

    @property
    def loads(self) -> Loads:
        """The energy by step of the fleet and of every named group."""

    def visit(self, job: Callable[[Iterator[pd.DataFrame]], Result]) -> list[Result]:
        """Run ``job`` on each part's `schedule_lines`, on its worker. It may run twice."""

    def part(self, number: int) -> Iterator[StayChunk]:
        """Fetch one part."""

    def some(self, rows: Ints) -> Iterator[StayChunk]:
        """Fetch the schedules of these rows of the devices' table."""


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
    _wiring: Wiring
    _span: tuple[Ints, Ints]  # each row's first step, and one past its last
    _profile: pd.DataFrame
    _devices: LazyTable
    _problems: LazyTable
    _chunks: Callable[[], Iterator[StayChunk]]
    _envelope: Callable[[], pd.DataFrame | None]
    _bill: Callable[[], pd.DataFrame | None]
    _peaks: Callable[[], pd.DataFrame | None]
    _remote: RemoteSchedules | None = None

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
        bill: pd.DataFrame | None = None,
        peaks: pd.DataFrame | None = None,
    ) -> Plan:
        """Rebuild a plan from its tables, such as those kept in a database, with no new audit.

        Each argument is what the attribute of the same name gave. Times may be ISO 8601 text.

        Args:
            summary: The plan's figures and warnings.
            settings: Its time grid and options.
            profile: The fleet's power by step, in kW.
            devices: One row for each device or stay.
            problems: The rows that were skipped, and the devices that are short, in kWh.
            limits: The tree of limits, in kW.
            schedules: ``id, time, power_kw`` in any order, or a function that returns that table
                when the schedules are first used.
            envelope: The least and most power in kW and energy in kWh, if the plan had them.
            bill: The lines of its bill, if it had one.
            peaks: The intervals that set its demand charges, in kW.

        Raises:
            InputError: A time cannot be read. On first use of the schedules: they do not have
                exactly one line for each device and step of its stay.
        """
        if isinstance(schedules, pd.DataFrame):
            schedules = partial(independent, independent(schedules))
        grid, tree, wiring, span, chunks = restore(settings, devices, limits, schedules)
        timed = partial(with_zoned_times, zone=grid.zone)
        devices, problems, profile = timed(devices), timed(problems), timed(profile)
        envelope, bill, peaks = (None if t is None else timed(t) for t in (envelope, bill, peaks))
        return cls(
            *(deepcopy(dict(summary)), deepcopy(dict(settings)), grid, tree, wiring, span, profile),
            *(
                lambda: devices,
                lambda: problems,
                chunks,
                lambda: envelope,
                lambda: bill,
                lambda: peaks,
            ),
        )

    def __post_init__(self) -> None:
        for name in ("_devices", "_problems", "_envelope", "_bill", "_peaks"):
            object.__setattr__(self, name, cache(getattr(self, name)))

    def __reduce__(self) -> tuple[object, ...]:
        names = ("summary", "settings", "profile", "devices", "problems", "limits", "schedules")
        optional = "envelope", "bill", "peaks"
        return _unpickled, ({name: getattr(self, name) for name in (*names, *optional)},)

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
        """The whole fleet by step: ``time, power_kw, baseline_kw, price_per_kwh``."""
        return independent(self._profile)

    @property
    def devices(self) -> pd.DataFrame:
        """The fleet table as it was understood, with ``delivered_kwh`` and ``shortfall_kwh``."""
        return independent(self._devices())

    @property
    def problems(self) -> pd.DataFrame:
        """Skipped rows, and devices that are short or outside their bounds: where and why."""
        return independent(self._problems())

    @property
    def envelope(self) -> pd.DataFrame | None:
        """``time, min_kw, max_kw, min_kwh, max_kwh``: what the devices could take with no limits.

        Energy is cumulative, at the end of each step. None if the plan was rebuilt without it.
        """
        table = self._envelope()
        return None if table is None else independent(table)

    @property
    def bill(self) -> pd.DataFrame | None:
        """``period, item, quantity, rate, cost``, as `flexsum.bill` gives it; None with no prices.

        Where a tariff is settled by group, a last column names the ``group``. Wear is not on it.
        """
        table = self._bill()
        return None if table is None else independent(table)

    @property
    def peaks(self) -> pd.DataFrame | None:
        """``charge, period, time, power_kw``: the metering intervals that set each demand charge.

        A peak from before the horizon has no time. It is None if no demand is charged.
        """
        table = self._peaks()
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

    @property
    def limits(self) -> pd.DataFrame:
        """``group, parent, import_kw, export_kw, start, end``, rounded to the steps of the plan.

        The lines of the whole fleet have no ``group``. If any limit is in amps, the columns
        ``import_a, export_a, imbalance_a`` are there too.
        """
        return limits_table(self._tree, self._wiring, self._grid)

    @property
    def groups(self) -> pd.DataFrame:
        """Each group's peaks and lowest limits in kW, and the highest share of one in use."""
        return groups_table(self._tree, self._grid, self._loads)

    @property
    def group_loads(self) -> pd.DataFrame:
        """``group, time, power_kw, import_kw, export_kw``, from first arrival to last departure."""
        return loads_table(self._tree, self._grid, self._loads, 1, len(self._tree.names))

    @property
    def phase_loads(self) -> pd.DataFrame:
        """``group, time, l1_a, l2_a, l3_a, import_a, export_a`` for the fleet and each group.

        Each current is the largest at any instant of the step, and negative for export. A device on
        an unknown phase counts on all three. The lines of the whole fleet have no ``group``.
        """
        return independent(self._phase_loads)

    @cached_property
    def _phase_loads(self) -> pd.DataFrame:
        named = np.arange(len(self._tree)) < len(self._tree.names)
        return phases_table(instants_in(self, named).read(self._chunks()))

    def group_load(self, name: str | None = None) -> pd.DataFrame:
        """The lines of `group_loads` for one group: its power and limits by step, in kW.

        Args:
            name: The group, or None for the whole fleet.

        Raises:
            InputError: There is no such group.
        """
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


def instants_in(plan: Plan, wanted: Mask | None = None) -> Instants:
    """For a plan's rows, with nothing added yet. By default, at the nodes with such limits."""
    devices, tree, grid = plan._devices(), plan._tree, plan._grid
    times = (instants(devices[name], grid.zone, str, []) for name in ("arrival", "departure"))
    phases = phase_codes(as_text(devices.reindex(columns=["phases"])["phases"]))
    wanted = plan._wiring.at_instants(tree) if wanted is None else wanted
    return Instants(tree, plan._wiring, grid, wanted, np.array([*times, phases]))


def read_instants(plan: Plan) -> Instants:
    """What a plan draws at the nodes whose limits hold at every instant."""
    found = instants_in(plan)
    return found.read(plan._chunks()) if len(found.node) else found


def phase_loads_of(plan: Plan, groups: list[str], most: int) -> pd.DataFrame | None:
    """`Plan.phase_loads` for `most` nodes: the fleet, those with limits in amps, then `groups`.

    None if no limit is in amps and no device names its phases, or if a cluster has the schedules.
    """
    tree, in_amps = plan._tree, plan._wiring.in_amps
    if plan._remote is not None or not (in_amps.any() or "phases" in plan._devices()):
        return None
    rank = np.where(in_amps, 1, 3)
    rank[group_names(tree).get_indexer(groups)] -= 1
    rank[ROOT] = -1
    wanted = np.zeros(len(tree), bool)
    wanted[np.argsort(rank[: len(tree.names)], kind="stable")[:most]] = True
    return phases_table(instants_in(plan, wanted).read(plan._chunks()))


def chunks_with(plan: Plan, rows: Ints) -> Iterator[pd.DataFrame]:
    """As `Plan.schedule_chunks`, but a cluster sends only these rows of `Plan.devices`."""
    chunks = plan._chunks() if plan._remote is None else plan._remote.some(rows)
    return schedule_lines(chunks, plan._devices()["id"], plan._grid)


def run_on_parts(
    plan: Plan,
    on_worker: Callable[[Iterator[pd.DataFrame]], Result | None],
    here: Callable[[Iterator[pd.DataFrame]], Result],
) -> list[Result]:
    """Run a job on each part of a cluster's schedules, in the form of `Plan.schedule_chunks`.

    A part for which ``on_worker`` returns None is fetched, and given to ``here``. The list is
    empty for a plan that is not on a cluster.
    """
    if (remote := plan._remote) is None:
        return []
    return [
        here(schedule_lines(remote.part(number), plan._devices()["id"], plan._grid))
        if result is None
        else result
        for number, result in enumerate(remote.visit(on_worker))
    ]


def schedule_lines(
    chunks: Iterator[StayChunk], ids: pd.Series, grid: Grid
) -> Iterator[pd.DataFrame]:
    """Each chunk as ``id, time, power_kw, row``."""
    for rows, offsets, step, energy in chunks:
        code, distinct = pd.factorize(ids.iloc[rows])
        counts = np.diff(offsets)
        names = pd.Categorical.from_codes(np.repeat(code, counts), distinct, validate=False)
        yield _lines(grid, names, step, energy).assign(row=np.repeat(rows, counts))


def _lines(grid: Grid, ids: ExtensionArray, step: Ints, energy: Floats) -> pd.DataFrame:
    time = stamps(grid.start + step * grid.step, grid.zone)
    power = energy / grid.hours + 0.0
    return pd.DataFrame({"id": ids, "time": time, "power_kw": power}, copy=False)


def _unpickled(tables: dict[str, Any]) -> Plan:
    return Plan.from_tables(**tables)
