"""The compact form: a charge-only fleet in a size that does not depend on its number of cars."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from flexsum.common.arrays import offsets_of, ranges
from flexsum.common.deadline import NEVER, Deadline
from flexsum.common.errors import InputError
from flexsum.kernels import table as columns
from flexsum.kernels.greedy import compact_vertex, tabulate
from flexsum.sets._devices import Devices
from flexsum.sets._oracle import Chunk, Mix, PriceSignal, Response, lifted_order, mixed, ranks_of


class NoCompactForm(InputError):
    """`devices` lists those that prevent the compact form. It is empty if a limit does."""

    def __init__(self, message: str, devices: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.devices = list(devices)


def _rows(first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """A window has a row for each count of inner steps, from 0."""
    return np.maximum(last - first, 1)


@dataclass(frozen=True, eq=False)
class Compact:
    """The oracle of a compact form. It knows no devices, so its one schedule is its total.

    Attributes:
        first: The first step of each window. Cars that share a window add up.
        last: Its last step.
        tables: For each window, a row for each count of its inner steps. A row has the set
            functions, as `tabulate` lays them out.
    """

    horizon: int
    first: np.ndarray
    last: np.ndarray
    tables: np.ndarray
    size = 1
    exact = True

    @property
    def offsets(self) -> np.ndarray:
        return offsets_of(_rows(self.first, self.last))

    def respond(self, signal: PriceSignal, deadline: Deadline = NEVER) -> Response:
        ranks = ranks_of(lifted_order(signal.price))
        return Response(compact_vertex(self.first, self.last, self.offsets, self.tables, ranks))

    def realise(self, mix: Mix) -> Response:
        return mixed(self, mix)

    def chunks(self, mix: Mix, size: int) -> Iterator[Chunk]:
        steps = np.arange(self.horizon)
        yield Chunk(0, np.array([0, self.horizon]), steps, self.realise(mix).profile)

    def arrays(self) -> dict[str, np.ndarray]:
        named = {"horizon": self.horizon, "first": self.first, "last": self.last}
        return {name: np.array(value) for name, value in (named | {"tables": self.tables}).items()}


def compact_from_arrays(arrays: Mapping[str, np.ndarray]) -> Compact:
    """The inverse of `Compact.arrays`, for arrays that may be damaged."""
    try:
        horizon = int(arrays["horizon"])
        first, last = (np.array(arrays[name], np.int64) for name in ("first", "last"))
        tables = np.array(arrays["tables"], float, order="C")
        tables = tables.reshape(0, 8) if tables.size == 0 else tables
        sound = (
            horizon > 0
            and first.ndim == 1
            and first.shape == last.shape
            and ((first >= 0) & (first <= last) & (last < horizon)).all()
            and tables.shape == (_rows(first, last).sum(), 8)
            and np.isfinite(tables).all()
        )
    except (KeyError, TypeError, ValueError, OverflowError):
        sound = False
    if not sound:
        raise InputError("The tables of the compact form are damaged. Write the form again.")
    return Compact(horizon, first, last, tables)


def _as_windows(devices: Devices) -> tuple[np.ndarray, np.ndarray]:
    """Window rows for all devices, and which of them are charge-only with a bound on the total."""
    table, windows = devices.table, devices.table.windows.copy()
    u_lo, u_hi, x_lo, x_hi, e_lo, e_hi = windows.T[:6]
    good = (u_lo == 0) & (x_lo <= 0)
    for device in np.flatnonzero(np.diff(table.offsets)):
        own = slice(table.offsets[device], table.offsets[device + 1])
        steps, (lo, hi, floor, ceiling) = table.steps[own].astype(int), table.bounds[own].T
        rate, later = hi.max(), hi.sum() - hi.cumsum()
        implied = np.maximum(floor[-1] - later, 0) + 1e-12 * hi.sum()
        steady = (np.diff(steps) == 1).all() and (hi[1:-1] == rate).all() and not lo.any()
        early = (floor > implied).any() or (ceiling < np.minimum(ceiling[-1], hi.cumsum())).any()
        good[device] = steady and not early
        if rate > 0:
            ends = steps[0] + 1 - hi[0] / rate, steps[-1] + hi[-1] / rate
            windows[device, :8] = 0, rate, 0, np.inf, floor[-1], ceiling[-1], *ends
    if not devices.exact:
        good &= table.losses[:, columns.SWEEP] == columns.LOSSLESS
        good &= table.losses[:, columns.MINIMUM] == 0
        owner = np.repeat(np.arange(devices.size), np.diff(table.offsets))
        good[owner[table.slot_losses[:, columns.MINIMUM] > 0]] = False
    room = u_hi * (windows[:, columns.DEPARTURE] - windows[:, columns.ARRIVAL])
    e_hi[:] = np.clip(np.minimum(e_hi, x_hi), 0, room)
    e_lo[:] = np.clip(e_lo, 0, e_hi)
    return windows, good | (devices.counts == 0)


def compact_form(devices: Devices) -> Compact:
    windows, good = _as_windows(devices)
    if not good.all():
        bad = np.flatnonzero(~good).tolist()
        more = f" and {len(bad) - 10} more" if len(bad) > 10 else ""
        raise NoCompactForm(
            f"These devices prevent a compact form: {', '.join(map(str, bad[:10]))}{more}. It "
            "needs devices that only charge, at any rate from 0 to a constant most, in one stay, "
            "with no leakage and no energy bound that binds before departure. Keep the others "
            "as a fleet of their own, and add the two.",
            bad,
        )
    windows = windows[windows[:, columns.E_HI] > 0]
    first = windows[:, columns.ARRIVAL].astype(np.int64)
    last = np.ceil(windows[:, columns.DEPARTURE]).astype(np.int64) - 1
    keys, window_of = np.unique(first * devices.horizon + last, return_inverse=True)
    first, last = np.divmod(keys, devices.horizon)
    energy = np.ascontiguousarray(windows[:, [columns.E_HI, columns.E_LO]])
    tables = tabulate(windows, energy, window_of, offsets_of(_rows(first, last)))
    return Compact(devices.horizon, first, last, tables)


def add_forms(forms: Sequence[Compact]) -> Compact:
    """One form for the sum: tables of the same window add up."""
    horizon = forms[0].horizon
    keys = np.concatenate([form.first * horizon + form.last for form in forms])
    keys, window_of = np.unique(keys, return_inverse=True)
    first, last = np.divmod(keys, horizon)
    counts = _rows(first, last)
    offsets = offsets_of(counts)
    tables = np.zeros((offsets[-1], 8))
    rows = ranges(offsets[window_of], counts[window_of])
    np.add.at(tables, rows, np.concatenate([form.tables for form in forms]))
    return Compact(horizon, first, last, tables)
