"""Dense Cholesky factors of a tree of frontal matrices, children first.

A front of n rows, whose parent has m, is an (n, n + m) array by rows: the upper triangle of its
own matrix, then its coupling to the parent. Both sizes are multiples of the vector width. These
kernels stand in for LAPACK, whose threads would cost more than such small factors do, and which
gives up at the vanishing pivots that an interior-point method must pass over.
"""

from __future__ import annotations

import math

import numpy as np

from flexsum.kernels._compile import inline, inner, kernel
from flexsum.kernels.interior._simd import WIDTH, broadcast, load, store, total

# Columns of a table of fronts: the first row and the number of rows, where the array starts among
# all entries and the length of its rows, and the parent's place in the table, or -1.
FIRST, SIZE, OFFSET, STRIDE, PARENT = range(5)
PANEL = 4  # rows that are updated together: 4 by 8 floats fill half of AVX2's registers

RELATIVE_SHIFT = 1e-15  # added to the diagonal, as a share of it: a few units of rounding
ABSOLUTE_SHIFT = 1e-14  # and this, so that a row with no variable left has a pivot


@inline
def inverse_pivot(diagonal: float, update: float) -> float:
    """1 / (diagonal + update), regularised; or 0, to pass over a row that depends on others."""
    shift = RELATIVE_SHIFT * diagonal + ABSOLUTE_SHIFT
    pivot = diagonal + update + shift
    return 1.0 / pivot if pivot > 0.25 * shift else 0.0


@inner
def _update_tile(
    entries: np.ndarray, to: int, to_stride: int, left: int, right: int, stride: int, depth: int
) -> None:
    """Subtract L' R from a tile of PANEL by WIDTH. L and R have `depth` rows, `stride` apart."""
    a = b = c = d = broadcast(0.0)
    for k in range(depth):
        row, at = load(entries, right + k * stride), np.uint64(left + k * stride)
        a += entries[at] * row
        b += entries[at + np.uint64(1)] * row
        c += entries[at + np.uint64(2)] * row
        d += entries[at + np.uint64(3)] * row
    store(entries, to, load(entries, to) - a)
    store(entries, to + to_stride, load(entries, to + to_stride) - b)
    store(entries, to + 2 * to_stride, load(entries, to + 2 * to_stride) - c)
    store(entries, to + 3 * to_stride, load(entries, to + 3 * to_stride) - d)


@kernel
def factor_fronts(
    fronts: np.ndarray,
    count: int,
    coupled_from: np.ndarray,
    diagonal: np.ndarray,
    entries: np.ndarray,
    pivots: np.ndarray,
) -> None:
    """Factor the first `count` fronts in place, and add each Schur complement to its parent.

    `coupled_from[f, j]` is the first row of front f with an entry in its vector of columns j. The
    inverses of the factor's diagonal go to `pivots`, by row, and zeros take their place.
    """
    for f in range(count):
        first, size, offset = fronts[f, FIRST], fronts[f, SIZE], fronts[f, OFFSET]
        stride, parent = fronts[f, STRIDE], fronts[f, PARENT]
        for top in range(0, size, PANEL):
            left = top - top % WIDTH
            for j in range(left, stride, WIDTH):
                k = coupled_from[f, j // WIDTH]
                if k < top:
                    to, above = offset + top * stride + j, offset + k * stride
                    _update_tile(entries, to, stride, above + top, above + j, stride, top - k)
            for i in range(top, top + PANEL):
                row = offset + i * stride
                scale = math.sqrt(inverse_pivot(diagonal[first + i], entries[row + i]))
                pivots[first + i] = scale
                for j in range(left, i + 1):
                    entries[row + j] = 0.0
                for j in range(left, stride, WIDTH):
                    store(entries, row + j, scale * load(entries, row + j))
                for later in range(i + 1, top + PANEL):
                    factor, to = entries[row + later], offset + later * stride
                    for j in range(left, stride, WIDTH):
                        updated = load(entries, to + j) - factor * load(entries, row + j)
                        store(entries, to + j, updated)
        for i in range(0, stride - size, PANEL):
            to, to_stride = fronts[parent, OFFSET], fronts[parent, STRIDE]
            for j in range(i - i % WIDTH, stride - size, WIDTH):
                k = max(coupled_from[f, (size + i) // WIDTH], coupled_from[f, (size + j) // WIDTH])
                above, tile = offset + k * stride + size, to + i * to_stride + j
                _update_tile(entries, tile, to_stride, above + i, above + j, stride, size - k)


@kernel
def forward_fronts(
    fronts: np.ndarray, count: int, entries: np.ndarray, pivots: np.ndarray, y: np.ndarray
) -> None:
    """Forward substitution in place, which passes each right-hand side on to the parent."""
    for f in range(count):
        first, size, stride = fronts[f, FIRST], fronts[f, SIZE], fronts[f, STRIDE]
        above = fronts[fronts[f, PARENT], FIRST] - size
        for i in range(size):
            row, value = fronts[f, OFFSET] + i * stride, y[first + i] * pivots[first + i]
            for j in range(i - i % WIDTH, stride, WIDTH):
                at = j + (first if j < size else above)
                store(y, at, load(y, at) - value * load(entries, row + j))
            y[first + i] = value


@kernel
def backward_fronts(
    fronts: np.ndarray, count: int, entries: np.ndarray, pivots: np.ndarray, y: np.ndarray
) -> None:
    """Back substitution in place, parents first."""
    for f in range(count - 1, -1, -1):
        first, size, stride = fronts[f, FIRST], fronts[f, SIZE], fronts[f, STRIDE]
        above = fronts[fronts[f, PARENT], FIRST] - size
        for i in range(size - 1, -1, -1):
            row, known = fronts[f, OFFSET] + i * stride, broadcast(0.0)
            for j in range(stride - WIDTH, i - WIDTH, -WIDTH):
                known += load(entries, row + j) * load(y, j + (first if j < size else above))
            y[first + i] = (y[first + i] - total(known)) * pivots[first + i]
