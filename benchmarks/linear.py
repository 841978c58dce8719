"""A linear programme as plain arrays, and the way to HiGHS.

highspy is imported only on use, because it cannot share a process with OR-Tools.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse


class Programme(NamedTuple):
    """min cost.v with row_lo <= matrix v <= row_hi and lo <= v <= hi. Scalars are broadcast."""

    cost: np.ndarray
    matrix: Any
    row_lo: Any
    row_hi: Any
    lo: Any = -np.inf
    hi: Any = np.inf


def spread(value: Any, size: int) -> np.ndarray:
    """A scalar or a vector as `size` contiguous doubles."""
    return np.array(np.broadcast_to(value, size), dtype=float)


def load(programme: Programme, **options: Any) -> Any:
    """A silent HiGHS model of the programme, which can be changed and solved again warm."""
    import highspy

    matrix = sparse.csc_array(programme.matrix)
    rows, columns = matrix.shape
    model = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        model.setOptionValue(name, value)
    status = model.passModel(
        columns,
        rows,
        matrix.nnz,
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        spread(programme.cost, columns),
        spread(programme.lo, columns),
        spread(programme.hi, columns),
        spread(programme.row_lo, rows),
        spread(programme.row_hi, rows),
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data.astype(float),
        np.zeros(columns, np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise RuntimeError("HiGHS refused the programme")
    return model


def set_rows(model: Any, lo: Any, hi: Any) -> None:
    """Replace the bounds of every row, keeping the basis."""
    rows = model.getNumRow()
    model.changeRowsBounds(
        rows, np.arange(rows, dtype=np.int32), spread(lo, rows), spread(hi, rows)
    )


def run(model: Any) -> np.ndarray | None:
    """The optimal point, or None if there is no feasible one. Any other end is an error."""
    model.run()
    status = model.modelStatusToString(model.getModelStatus())
    if status == "Infeasible":
        return None
    if status not in ("Optimal", "Empty"):
        raise RuntimeError(f"HiGHS ended with status {status!r}")
    return np.array(model.getSolution().col_value)


def optimum(model: Any) -> np.ndarray:
    """The optimal point of a programme that is known to have one."""
    point = run(model)
    if point is None:
        raise RuntimeError("HiGHS found no point in a programme that has one")
    return point
