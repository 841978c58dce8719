"""What every cost term provides."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, Protocol, Self

import numpy as np

from flexsum.common.arrays import Floats, Ints
from flexsum.sets import Cells

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Epigraph(NamedTuple):
    """A convex, piecewise linear cost of the cells y, through further variables z.

    It is the least ``cost @ y + z_cost @ z`` with ``rows @ y - z[variable] <= rhs`` and
    ``z >= z_lo``. Each z is an energy per step, and `z_lo` is 0 or minus infinity.
    """

    cost: Floats | float
    rows: csr_array
    rhs: Floats
    variable: Ints
    z_cost: Floats
    z_lo: float = 0.0

    @classmethod
    def of_maximum(cls, rows: csr_array, rhs: Floats, price: float, least: float = 0.0) -> Epigraph:
        """`price` times the greatest entry of ``rows @ y - rhs``, or of `least` if that is more."""
        return cls(0.0, rows, rhs, np.zeros(len(rhs), np.int64), np.array([price]), least)


class CostTerm(Protocol):
    """One line of a bill."""

    def epigraph(self, cells: Cells) -> Epigraph:
        """The term as part of a linear programme."""

    def remaining(self, past: Floats, steps: int) -> Self:
        """The term for the next `steps`, once the fleet has drawn `past`, in kWh per step."""
