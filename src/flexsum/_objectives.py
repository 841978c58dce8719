"""What `minimize` can minimise, besides a cost vector."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from flexsum.common.arrays import Floats

if TYPE_CHECKING:
    from scipy.sparse import sparray


@dataclass(frozen=True)
class Peak:
    """The greatest energy in any step."""


@dataclass(frozen=True, eq=False)
class Tracking:
    """``|u - target|^2``. A target of 0 gives the flattest profile.

    Attributes:
        target: Energy per step, a scalar or (T,).
    """

    target: ArrayLike


@dataclass(frozen=True, eq=False)
class Quadratic:
    """``u.Q.u / 2 + c.u``, plus wear.

    Attributes:
        Q: (T, T), dense or SciPy sparse, and positive semidefinite.
        c: The cost of each unit of energy, a scalar or (T,).
    """

    Q: ArrayLike | sparray
    c: ArrayLike = 0.0


@dataclass(frozen=True, eq=False)
class Convex:
    """Any smooth convex function of the (T,) profile, plus wear.

    Attributes:
        f: From a profile, in energy per step, to its value.
        gradient: From a profile to the (T,) gradient of `f` there. The bound rests on it.
    """

    f: Callable[[Floats], float]
    gradient: Callable[[Floats], ArrayLike]
