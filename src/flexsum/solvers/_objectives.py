"""What `minimize` can minimise, besides a cost vector."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Peak:
    """The greatest energy in any step."""


@dataclass(frozen=True, eq=False)
class Tracking:
    """``|u - target|^2``. A target of 0 gives the flattest profile."""

    target: ArrayLike


@dataclass(frozen=True, eq=False)
class Quadratic:
    """``u.Q.u / 2 + c.u``, for a dense or sparse (T, T) matrix Q that makes it convex."""

    Q: Any
    c: ArrayLike = 0.0


@dataclass(frozen=True, eq=False)
class Convex:
    """Any smooth convex function of the (T,) profile. The bound rests on `gradient`."""

    f: Callable[[Any], float]
    gradient: Callable[[Any], ArrayLike]
