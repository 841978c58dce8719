"""The three ways in which a request can fail."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd


class InputError(ValueError):
    """The input is wrong. The message says where, and what to change."""


class TooLarge(InputError):
    """The input is past a limit on its size."""


class Infeasible(Exception):
    """The request is impossible, and this is the proof.

    Attributes:
        steps: Steps over which a limit cannot be kept, or empty where no set of steps proves it.
        side: ``"upper"`` if the devices must take more in those steps than the limit or the
            profile allows; ``"lower"`` if they cannot take enough.
        group: The limited group: its name, or else its number, counting inner groups first.
        excess: The energy by which the limit is missed over those steps.
        rows: The rows of ``C u <= d`` that conflict.
        nearest: For a profile that cannot be split, the nearest one that can.
    """

    def __init__(
        self,
        message: str,
        *,
        steps: Iterable[int] = (),
        side: str | None = None,
        group: str | int | None = None,
        excess: float | None = None,
        rows: Iterable[int] = (),
        nearest: np.ndarray | pd.DataFrame | None = None,
    ) -> None:
        super().__init__(message)
        self.steps = [int(step) for step in steps]
        self.side = side
        self.group = group
        self.excess = excess
        self.rows = [int(row) for row in rows]
        self.nearest = nearest


class Unsolved(RuntimeError):
    """No valid plan was found, and there is no proof that none exists."""
