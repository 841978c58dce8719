"""The compact form of charge-only EVs: set functions tabulated by window.

A window's table has a row for each count k of its inner steps that lie in a set A. Column
f + 2 l holds b(A), where f and l say whether the first and the last step are in A. Four more
columns hold the same for the least energy: the most of it that fits into A.
"""

from __future__ import annotations

import math

import numpy as np

from flexsum.kernels._compile import kernel, signed
from flexsum.kernels.greedy._stock import add, drop, new_stock, widened
from flexsum.kernels.table import ARRIVAL, DEPARTURE, U_HI, share


@kernel
def tabulate(
    windows: np.ndarray, energy: np.ndarray, window_of: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    """Sum min(energy, capacity in A) over the cars of each window. `energy` is (N, 2): most, least.

    Each term is a ramp in k and then a constant, so a car changes only two rows of differences.
    """
    slope, level = np.zeros((offsets[-1], 8)), np.zeros((offsets[-1], 8))
    for car in range(len(windows)):
        row, rate = windows[car], windows[car, U_HI]
        start, stop = offsets[window_of[car]], offsets[window_of[car] + 1]
        first, last = int(row[ARRIVAL]), math.ceil(row[DEPARTURE]) - 1
        head, tail = share(row, first), share(row, last) if last > first else 0.0
        for column in range(8):
            ends = rate * (head * (column & 1) + tail * (column >> 1 & 1))
            wanted = energy[car, column >> 2]
            full = start + max(0, math.ceil((wanted - ends) / rate))
            slope[start, column] += rate
            level[start, column] += ends
            if full < stop:
                slope[full, column] -= rate
                level[full, column] += wanted - ends
    for window in range(len(offsets) - 1):
        for column in range(8):
            rate = base = 0.0
            for k in range(offsets[window + 1] - offsets[window]):
                at = offsets[window] + k
                rate, base = rate + slope[at, column], base + level[at, column]
                level[at, column] = base + rate * k
    return level


@kernel
def compact_vertex(
    first: np.ndarray, last: np.ndarray, offsets: np.ndarray, tables: np.ndarray, ranks: np.ndarray
) -> np.ndarray:
    """The greedy vertex. Steps that pay are filled towards the most energy, others to the least."""
    horizon = len(ranks) - 1
    stock, step_of = new_stock(horizon + 1), np.empty(horizon + 1, np.int64)
    profile = np.zeros(horizon)
    for window in range(len(first)):
        cheap, dear = 1, 0
        for t in range(first[window], last[window] + 1):
            add(stock, ranks[t])
            cheap, dear = widened(cheap, dear, signed(ranks[t]))
            step_of[ranks[t]] = t
        row, column = offsets[window], 0
        while cheap <= dear:
            t, side = step_of[cheap], 0 if cheap < ranks[horizon] else 4
            cheap = drop(stock, cheap, dear, 1)
            before = tables[row, side + column]
            if t == first[window]:
                column += 1
            elif t == last[window]:
                column += 2
            else:
                row += 1
            profile[t] += tables[row, side + column] - before
    return profile
