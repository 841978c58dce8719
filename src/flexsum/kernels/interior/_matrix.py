"""Products with a sparse matrix, nearly all of whose columns have at most two entries.

Such a column is an *arc* of a generalised network. `ends` (n, 2) holds the rows of each column's
first two entries, and `gains` (n, 2) their values. An entry that is missing has the value 0, in a
spare last row. Any further entries are kept apart, in coordinate form.
"""

from __future__ import annotations

import numpy as np

from flexsum.kernels._compile import kernel


@kernel
def subtract_product(ends: np.ndarray, gains: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """out -= A x."""
    for j in range(len(ends)):
        amount = x[j]
        out[ends[j, 0]] -= gains[j, 0] * amount
        out[ends[j, 1]] -= gains[j, 1] * amount


@kernel
def transposed_product(ends: np.ndarray, gains: np.ndarray, y: np.ndarray, out: np.ndarray) -> None:
    """out = A' y."""
    for j in range(len(ends)):
        out[j] = gains[j, 0] * y[ends[j, 0]] + gains[j, 1] * y[ends[j, 1]]


@kernel
def assemble(
    ends: np.ndarray,
    gains: np.ndarray,
    scaling: np.ndarray,
    place: np.ndarray,
    diagonal: np.ndarray,
    entries: np.ndarray,
) -> None:
    """Add A D A' to `diagonal`, and to `entries` at each column's `place`."""
    for j in range(len(ends)):
        a, b, d = gains[j, 0], gains[j, 1], scaling[j]
        diagonal[ends[j, 0]] += a * a * d
        diagonal[ends[j, 1]] += b * b * d
        entries[place[j]] += a * b * d


@kernel
def subtract_entries(
    rows: np.ndarray, columns: np.ndarray, values: np.ndarray, x: np.ndarray, out: np.ndarray
) -> None:
    """out -= A x, for a matrix in coordinate form."""
    for e in range(len(values)):
        out[rows[e]] -= values[e] * x[columns[e]]
