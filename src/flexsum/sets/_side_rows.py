"""Side constraints: linear rows over single slots, which no tree of limits can state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from flexsum.common.arrays import Entries, Floats, Ints, offsets_of
from flexsum.common.errors import Infeasible

OF_DEVICE = -1  # in place of a node
_MATRICES = ("energy", "discharge", "level", "sums")


class SideRowsBroken(Infeasible):
    """A proof that rests mostly on side rows of one `kind`, at the node `group`."""

    kind: int


def _no_entries() -> Entries:
    return Entries.joined(())


@dataclass(frozen=True, eq=False)
class SideRows:
    """R rows ``energy @ u + discharge @ d + level @ x + sums @ s <= rhs``.

    By slot, u is the net energy, d the energy that is discharged, and x the stored energy after it,
    counted as its bounds are. s is the left side of each row. No entry of `discharge` is negative
    once sums are spelt out. Arrays by row may be given as one value.

    Attributes:
        rhs: (R,) infinite for a row that only states a sum for others. Such a row has no `sums`.
        node: (R,) the node that holds all of a row's slots, or `OF_DEVICE` if one device does.
        step: (R,) the last step that it concerns.
        kind: (R,) a label for whoever made the row.
        concession: (R,) for a row that approximates a curved constraint from inside: by how much
            its `rhs` must rise to cut nothing off. It may be infinite.
        give: (R,) by how much best effort may raise its `rhs`.
        given: (R,) by how much it has.
    """

    rhs: Floats
    node: Ints
    step: Ints
    kind: Ints
    concession: Floats = field(default_factory=lambda: np.zeros(1))
    give: Floats = field(default_factory=lambda: np.zeros(1))
    given: Floats = field(default_factory=lambda: np.zeros(1))
    energy: Entries = field(default_factory=_no_entries)
    discharge: Entries = field(default_factory=_no_entries)
    level: Entries = field(default_factory=_no_entries)
    sums: Entries = field(default_factory=_no_entries)

    def __post_init__(self) -> None:
        for name in (own.name for own in fields(self) if own.name not in _MATRICES):
            object.__setattr__(self, name, np.broadcast_to(getattr(self, name), len(self.rhs)))

    def __len__(self) -> int:
        return len(self.rhs)

    @classmethod
    def joined(cls, parts: Sequence[SideRows | None]) -> SideRows | None:
        """None if there is no row."""
        found = [part for part in parts if part]
        if len(found) < 2:
            return found[0] if found else None
        first = offsets_of(np.array([len(part) for part in found]))
        columns = {}
        for name in (own.name for own in fields(cls)):
            own = [getattr(part, name) for part in found]
            if name in _MATRICES:
                own = [
                    Entries(row + at, column + at * (name == "sums"), value)
                    for (row, column, value), at in zip(own, first, strict=False)
                ]
            columns[name] = Entries.joined(own) if name in _MATRICES else np.concatenate(own)
        return cls(**columns)  # type: ignore[arg-type]

    @cached_property
    def last_slot(self) -> Ints:
        """(R,) the last slot in each row's own entries, or -1."""
        last = np.full(len(self), -1)
        for row, slot, _ in (self.energy, self.discharge, self.level):
            np.maximum.at(last, row, slot)
        return last

    def activity(self, energy: Floats, discharged: Floats, level: Floats) -> Floats:
        """(R,) the left sides, for (M,) arrays."""
        total = np.zeros(len(self))
        for (row, column, value), of in zip(
            (self.energy, self.discharge, self.level, self.sums),
            (energy, discharged, level, total),
            strict=True,
        ):
            total += np.bincount(row, value * of[column], len(self))
        return total

    def spelt_out(self, entries: Entries) -> Entries:
        """One of its matrices, with each sum replaced by its terms. Entries may repeat."""
        if not len(self.sums.row):
            return entries
        return Entries.joined((entries, self.sums.times(entries, len(self))))

    def conceded(self, duals: Floats) -> float:
        """By how much a bound with these multipliers falls once the approximation is undone."""
        binding = (duals > 0) & (self.concession > 0)
        return float(duals[binding] @ self.concession[binding])

    def on_copies(self, first: Ints, last: Ints) -> SideRows:
        """For slots that have become runs, from `first` to `last`, of which the first is real.

        A row that goes on to later slots sees the level at the end of the run.
        """
        (row, slot, value), energy, discharge = self.level, self.energy, self.discharge
        return replace(
            self,
            energy=energy._replace(column=first[energy.column]),
            discharge=discharge._replace(column=first[discharge.column]),
            level=Entries(
                row, np.where(self.last_slot[row] > slot, last[slot], first[slot]), value
            ),
        )

    def with_level_raised(self, carried: Floats, added: Floats) -> SideRows:
        """For levels that no longer count the (M,) energy `added` after some slots.

        `carried` is what is left of all that after each slot.
        """
        row, slot, value = self.level
        shift = carried[slot] - added[slot] * (self.last_slot[row] == slot)
        return replace(self, rhs=self.rhs - np.bincount(row, value * shift, len(self)))


class Approximation(Protocol):
    """Curved constraints on a local set, such as charging curves, which rows can only approach."""

    def rows(self, anchors: Sequence[Floats], side: Side) -> SideRows | None:
        """Rows that are exact at the (M,) schedules `anchors`, and closest near the last."""


Side = Literal["inside", "outside", "outside if all are served"]
"""Whether the rows allow no more than the constraints do, or no less."""
