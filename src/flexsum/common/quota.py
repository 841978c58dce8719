"""Limits on the size of one call, for a process that works for strangers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from flexsum.common.errors import TooLarge


class Quota(NamedTuple):
    """The most that a call may bring. Each is checked before the memory for it is taken.

    Attributes:
        bytes: Of a file, once it is unpacked.
        cells: Of a table in a file.
        steps: Of a horizon.
        slots: Steps of devices in all; and likewise steps of groups and series.
    """

    bytes: float = math.inf
    cells: float = math.inf
    steps: float = math.inf
    slots: float = math.inf


_IN_FORCE: ContextVar[Quota | None] = ContextVar("quota", default=None)


def quota() -> Quota:
    return _IN_FORCE.get() or Quota()


@contextmanager
def within(limits: Quota) -> Iterator[None]:
    token = _IN_FORCE.set(limits)
    try:
        yield
    finally:
        _IN_FORCE.reset(token)


def check_slots(number: int, whose: str) -> None:
    if number > quota().slots:
        raise TooLarge(
            f"{whose} have {number:,} steps in all, and the limit is {quota().slots:,} slots. "
            "Plan fewer, a shorter range, or longer steps."
        )
