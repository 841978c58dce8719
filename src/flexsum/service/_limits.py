"""What one request may take."""

from __future__ import annotations

from typing import NamedTuple

from flexsum.common.quota import Quota

CELLS_PER_ROW = 20
UNPACKED = 4  # times the bytes of a request: the most that a file in it may unpack to
STEPS = 110_000  # a year of five minutes
SOLVING_SHARE = 0.75  # of the seconds, after which the best plan so far is audited and sent


class Limits(NamedTuple):
    """The command's defaults are above what 10,000 chargers bring, with a log of four weeks.

    Attributes:
        megabytes: MiB of a request's body.
        rows: Of all its tables together.
        slots: Steps of all devices together.
        seconds: For sending the body, for waiting, and for the work, each.
        queue: Requests that may wait for a worker.
    """

    megabytes: int
    rows: int
    slots: int
    seconds: float
    queue: int

    @property
    def bytes(self) -> int:
        return self.megabytes << 20

    @property
    def quota(self) -> Quota:
        return Quota(UNPACKED * self.bytes, CELLS_PER_ROW * self.rows, STEPS, self.slots)

    def __str__(self) -> str:
        return (
            f"A request may have {self.megabytes:,} MiB, which may unpack to "
            f"{UNPACKED * self.megabytes:,}; {self.rows:,} rows; {STEPS:,} steps; and "
            f"{self.slots:,} slots, each a step of a device. It may take {self.seconds:g} seconds, "
            f"and {self.queue:,} requests may wait."
        )
