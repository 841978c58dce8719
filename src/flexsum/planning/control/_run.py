"""What a controller did."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from flexsum.common.arrays import StayChunk
from flexsum.planning._claims import Claims


class Run(NamedTuple):
    """Schedules for all rows, before the audit.

    Attributes:
        chunks: Gives the schedules.
        claims: What they fall short of.
        replans: How often it decided.
        work: The iterations and oracle calls of all solves.
        notes: Warnings.
    """

    chunks: Callable[[], Iterator[StayChunk]]
    claims: Claims
    replans: int
    work: Mapping[str, int]
    notes: tuple[str, ...]
