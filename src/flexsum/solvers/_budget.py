"""When a solver may stop."""

from __future__ import annotations

import math
import numbers
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from flexsum.common.errors import InputError, Unsolved

Progress = Callable[[float, float], object]

NEAR_ZERO = 1e-3  # a value below this share of the problem's scale is measured against that share


def relative_gap(value: float, bound: float, scale: float) -> float:
    if value <= bound:
        return 0.0
    size = max(abs(value), NEAR_ZERO * scale)
    return (value - bound) / size if 0 < size < math.inf else math.inf


@dataclass(frozen=True)
class Budget:
    tolerance: float = 1e-6
    deadline: float = math.inf
    progress: Progress | None = None

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)

    @property
    def expired(self) -> bool:
        return self.seconds_left == 0

    def met(self, value: float, bound: float, scale: float) -> bool:
        return relative_gap(value, bound, scale) <= self.tolerance

    def report(self, value: float, bound: float) -> None:
        if self.progress is not None:
            self.progress(float(value), float(min(bound, value)))

    def failure(self) -> Unsolved:
        why = "The time limit passed" if self.expired else "Rounding stopped the search"
        return Unsolved(f"{why} before a plan was found that keeps every limit.")

    def quiet(self, tolerance: float | None = None) -> Budget:
        """For a subproblem, whose values mean nothing to the caller."""
        tolerance = self.tolerance if tolerance is None else tolerance
        return replace(self, tolerance=tolerance, progress=None)

    @contextmanager
    def alarm(self, halt: np.ndarray) -> Iterator[None]:
        """Raise a kernel's flag at the deadline."""
        if self.seconds_left >= threading.TIMEOUT_MAX:
            yield
            return
        halt[0] = self.expired
        timer = threading.Timer(self.seconds_left, halt.fill, [1])
        timer.start()
        try:
            yield
        finally:
            timer.cancel()


def make_budget(tolerance: float, time_limit: float | None, progress: Progress | None) -> Budget:
    for name, value in (("tolerance", tolerance), ("time_limit", time_limit or 0)):
        if not (isinstance(value, numbers.Real) and float(value) >= 0):
            raise InputError(f"{name} is {value!r}. Give a number, 0 or more.")
    if progress is not None and not callable(progress):
        raise InputError("progress must be a function of two numbers, the value and the bound.")
    deadline = math.inf if time_limit is None else time.monotonic() + time_limit
    return Budget(float(tolerance), deadline, progress)
