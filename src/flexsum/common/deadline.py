"""The moment by which a request must stop searching."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from flexsum.common.arrays import Ints
from flexsum.common.errors import Unsolved


@dataclass(frozen=True)
class Deadline:
    """A time on this process's monotonic clock. It is pickled as the seconds that are left."""

    at: float = math.inf

    @classmethod
    def after(cls, seconds: float | None) -> Deadline:
        return NEVER if seconds is None else cls(time.monotonic() + seconds)

    def __reduce__(self) -> tuple[Callable[[float], Deadline], tuple[float]]:
        return Deadline.after, (self.seconds_left,)

    @property
    def seconds_left(self) -> float:
        return max(self.at - time.monotonic(), 0.0)

    @property
    def expired(self) -> bool:
        return self.at <= time.monotonic()

    def failure(self) -> Unsolved:
        """The error of a search that ends with no valid plan."""
        why = "The time limit passed" if self.expired else "Rounding stopped the search"
        return Unsolved(f"{why} before a plan was found that keeps every limit.")

    @contextmanager
    def alarm(self, halt: Ints, at_least: float = 0.0) -> Iterator[None]:
        """Set ``halt[0]``, which kernels watch, at the deadline; but allow `at_least` seconds."""
        seconds = max(self.seconds_left, at_least)
        if seconds >= threading.TIMEOUT_MAX:
            yield
            return
        halt[0] = seconds == 0
        timer = threading.Timer(seconds, halt.fill, [1])
        timer.start()
        try:
            yield
        finally:
            timer.cancel()


NEVER = Deadline()
