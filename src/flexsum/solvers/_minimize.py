"""`minimize`: checking the caller's objective and rows, and reporting the answer."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flexsum.common.errors import InputError
from flexsum.sets import Fleet
from flexsum.sets._checks import fitted, numbers, per_step, require
from flexsum.solvers._budget import Progress, make_budget
from flexsum.solvers._objectives import Convex, Peak, Quadratic, Tracking
from flexsum.solvers._solution import Solution, require_fleet
from flexsum.solvers._solve import solve
from flexsum.solvers._split import solution_of
from flexsum.solvers._task import Bill, Level, Smooth, Task, distance_to


def minimize(
    fleet: Fleet,
    objective: ArrayLike | Peak | Tracking | Quadratic | Convex,
    C: Any = None,
    d: ArrayLike | None = None,
    *,
    tolerance: float = 1e-6,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Solution:
    """The profile u of the fleet that minimises `objective`, subject to ``C u <= d``.

    Args:
        objective: A (T,) cost for each unit of energy, or one of the objective classes. Wear is
            added to all but `Peak` and `Tracking`.
        C: (K, T), dense or SciPy sparse, with `d` (K,).
        tolerance: The relative gap that counts as optimal.
        time_limit: Seconds after which to return the best valid plan, with its gap. A sweep or
            a repair of limits that is under way is finished first.
        progress: Called as ``progress(value, bound)``. Either may still be infinite.

    Raises:
        Infeasible: With the steps, or the rows of C, that prove it.
        Unsolved: If no valid plan was found in time, or in a case that is not convex.

    >>> cars = Fleet.from_windows(3, 0, 3, 0, [3, 1], e_lo=3, e_hi=3)
    >>> minimize(cars.limited(upper=3), [0.2, 0.9, 0.1]).profile
    array([2., 1., 3.])
    """
    require_fleet(fleet)
    budget, goal = make_budget(tolerance, time_limit, progress), _goal(objective, fleet.horizon)
    task = Task(goal) if C is None and d is None else Task(goal, *_rows(C, d, fleet.horizon))
    return solution_of(fleet, solve(fleet, task, budget), budget)


def lowest_level(fleet: Fleet, base: ArrayLike, steps: Any, sign: int = 1) -> Solution:
    """The least z with ``sign * (profile - base) <= z`` in `steps`."""
    budget, steps = make_budget(1e-6, None, None), np.arange(fleet.horizon)[steps]
    if not len(steps):
        raise InputError("The window has no steps.")
    base = per_step("base", fitted("base", base, (fleet.horizon,)), fleet.horizon)
    return solution_of(
        fleet, solve(fleet, Task(Level(base, np.unique(steps), sign)), budget), budget
    )


def _vector(name: str, value: Any, horizon: int) -> np.ndarray:
    """As `per_step`, but a scalar stands for every step."""
    array = numbers(name, value)
    return per_step(name, array if array.ndim else np.full(horizon, array), horizon)


def _goal(objective: Any, horizon: int) -> Bill | Level | Smooth:
    if isinstance(objective, Peak):
        return Level(np.zeros(horizon), np.arange(horizon))
    if isinstance(objective, Tracking):
        return distance_to(_vector("target", objective.target, horizon))
    if isinstance(objective, Quadratic):
        return _quadratic(objective, horizon)
    if isinstance(objective, Convex):
        return _convex(objective, horizon)
    if callable(objective):
        raise InputError("Give the objective as a cost vector, Peak(), or Convex(f, gradient).")
    return Bill(per_step("cost", objective, horizon))


def _matrix(name: str, value: Any, horizon: int) -> Any:
    from scipy import sparse

    array = value if sparse.issparse(value) else np.atleast_2d(numbers(name, value))
    if array.ndim != 2 or array.shape[1] != horizon:
        raise InputError(f"{name} has shape {array.shape}. Give it {horizon} columns, one a step.")
    matrix = sparse.coo_array(array, dtype=float)
    if len(bad := np.flatnonzero(~np.isfinite(matrix.data))):
        row, column, entry = matrix.row[bad[0]], matrix.col[bad[0]], matrix.data[bad[0]]
        raise InputError(f"Row {row}, step {column}: {name} is {entry}. Give a finite number.")
    return matrix.tocsr()


def _rows(C: Any, d: Any, horizon: int) -> tuple[Any, np.ndarray]:
    if C is None or d is None:
        raise InputError("C and d go together. Give both, or neither.")
    matrix = _matrix("C", C, horizon)
    rhs = fitted("d", d, matrix.shape[:1]).copy()
    require(rhs > -np.inf, "d is {}. Give a number, or inf for no bound.", rhs, axes="row")
    return matrix, rhs


def _quadratic(objective: Quadratic, horizon: int) -> Smooth:
    Q, c = _matrix("Q", objective.Q, horizon), _vector("c", objective.c, horizon)
    if Q.shape[0] != horizon:
        raise InputError(f"Q has shape {Q.shape}. Give it {horizon} rows, one a step.")
    Q = (Q + Q.T) / 2
    if (2 * Q.diagonal() < abs(Q).sum(axis=1)).any():  # else its diagonal dominates
        Q = Q.toarray()
        sizes = np.linalg.eigvalsh(Q)
        if sizes[0] < -1e-10 * abs(sizes[-1]):
            raise InputError(
                f"Q has the eigenvalue {sizes[0]:.6g}, so the objective is not convex. "
                "Give a positive semidefinite Q."
            )
    return Smooth(lambda u: float(u @ (Q @ u) / 2 + c @ u), lambda u: Q @ u + c, Q)


def _convex(objective: Convex, horizon: int) -> Smooth:
    if not (callable(objective.f) and callable(objective.gradient)):
        raise InputError("Convex takes two functions of the profile: f and its gradient.")

    def value(u: np.ndarray) -> float:
        result = numbers("f(u)", objective.f(u.copy()))
        if result.size != 1 or not np.isfinite(result).all():
            raise InputError(f"f(u) is {result}. It must be one finite number for every profile.")
        return float(result.item())

    return Smooth(value, lambda u: per_step("gradient(u)", objective.gradient(u.copy()), horizon))
