"""Where devices' slots stand among all slots, and among all steps."""

from __future__ import annotations

import math

import numpy as np

from flexsum.kernels._compile import kernel, unsigned
from flexsum.kernels.table import ARRIVAL, DEPARTURE


@kernel
def count_slots(windows: np.ndarray, pool: np.ndarray) -> tuple[np.ndarray, int]:
    """Each device's first slot, with the end of the last; and the most slots of one device."""
    offsets, longest = np.zeros(len(pool), np.int64), 0
    for i in range(len(windows)):
        count = math.ceil(windows[i, DEPARTURE]) - int(windows[i, ARRIVAL]) + pool[i + 1] - pool[i]
        offsets[i + 1], longest = offsets[i] + count, max(longest, count)
    return offsets, longest


@kernel
def list_steps(
    windows: np.ndarray, pool: np.ndarray, pooled: np.ndarray, offsets: np.ndarray, step: np.ndarray
) -> None:
    """Write the step of every slot. `pool` and `pooled` are a table's offsets and steps."""
    for i in range(len(windows)):
        own, first = step[offsets[i] : offsets[i + 1]], int(windows[i, ARRIVAL])
        for k in range(len(own)):
            own[k] = first + k
        for k in range(pool[i + 1] - pool[i]):
            own[k] = pooled[pool[i] + k]


@kernel
def spread(offsets: np.ndarray, step: np.ndarray, energy: np.ndarray, rows: np.ndarray) -> None:
    """Add schedules by slot to a matrix with a row for each device."""
    for i in range(len(offsets) - 1):
        for at in range(unsigned(offsets[i]), unsigned(offsets[i + 1])):
            rows[i, unsigned(step[at])] += energy[at]
