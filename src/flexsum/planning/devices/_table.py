"""The validated fleet table: one array for each column, with the defaults filled in."""

from dataclasses import dataclass

import numpy as np

from flexsum.common.arrays import Floats, Ints, Mask
from flexsum.kernels.curves import Curves
from flexsum.planning.inputs import HOUR, InputTable


@dataclass(frozen=True)
class DeviceTable:
    """The N rows of the fleet table that are planned. Every array has the shape (N,).

    A row is a *stay*: a device from its arrival to its departure. ``devices["max_kw"]`` is a
    numeric column, with NaN where it does not apply. Constant columns are broadcast, and take no
    memory. Only `validate_devices` and the kinds that it calls change the table.
    """

    table: InputTable  # the text columns, and where each row came from
    values: dict[str, Floats]
    kind: Ints  # the position in `KINDS`
    arrival: Ints  # in microseconds since 1970, and no earlier than the plan opens
    departure: Ints
    first: Ints  # the first step of the stay
    last: Ints  # one past its last step
    previous: Ints  # the row of the same vehicle's stay before, or -1
    following: Ints  # the row of its stay after, or -1
    sequence: Ints  # all rows, with each vehicle's stays together and in order
    passive: Mask  # these three are the attributes of each row's `DeviceKind`
    may_go_short: Mask
    time_invariant: Mask
    curves: Curves | None = None  # the points of the distinct charging curves

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, column: str) -> Floats:
        return self.values[column]

    @property
    def steps(self) -> Ints:
        """The number of steps that each stay touches."""
        return self.last - self.first

    @property
    def hours(self) -> Floats:
        """The length of each stay."""
        return (self.departure - self.arrival) / HOUR

    @property
    def single(self) -> Mask:
        """Which rows are the only stay of their device."""
        return (self.previous < 0) & (self.following < 0)

    @property
    def has_side_rows(self) -> Mask:
        """Which rows have a charging curve, a level to be ready at, or a cap on cycles."""
        return (
            (self["curve_number"] >= 0) | self.given("ready_kwh") | self.given("max_cycles_per_day")
        )

    def names(self, rows: Ints) -> str:
        """The ids of some rows, for a message."""
        return self.table.names(rows)

    def given(self, column: str) -> Mask:
        """Which rows have a value in a column, of numbers or of text."""
        if column in self.values:
            return ~np.isnan(self[column])
        cells = self.table.frame.get(column)
        return np.zeros(len(self), bool) if cells is None else cells.notna().to_numpy()

    def assign(self, rows: Mask, **columns: Floats | float) -> None:
        """Set columns in ``rows``, each to a number or from an (N,) array."""
        for name, value in columns.items() if rows.any() else ():
            merged = value if rows.all() else np.where(rows, value, self[name])
            self.values[name] = np.broadcast_to(merged, len(self))

    def default(self, rows: Mask, **columns: Floats | float) -> None:
        """As `assign`, but only where a cell is empty."""
        for name, value in columns.items():
            self.assign(rows & ~self.given(name), **{name: value})

    def ignore(self, rows: Mask, column: str, notes: list[str], neutral: float = 0.0) -> None:
        """Empty a column in ``rows``, with a warning for cells that differ from ``neutral``."""
        if column not in self.table.frame or not (stated := rows & self.given(column)).any():
            return
        if column in self.values:
            stated &= self[column] != neutral
            self.assign(rows, **{column: np.nan})
        else:
            self.table.frame[column] = self.table.frame[column].mask(rows)
        message = f"{column} does not apply to this kind of device, and is ignored"
        self.table.warn(stated, message, notes)
