"""Optimising over a `Fleet`, and splitting a profile back into schedules, as in the paper."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from flexsum._fleet import Fleet, feasible_set_of
from flexsum._objectives import Convex, Peak, Quadratic, Tracking
from flexsum.common.arrays import Floats, Ints, frozen
from flexsum.common.deadline import Deadline
from flexsum.common.errors import InputError
from flexsum.sets import (
    FeasibleSet,
    MixedSchedules,
    PriceSignal,
    fitted,
    lifted_order,
    numbers,
    per_step,
    price_of,
    require,
)
from flexsum.solvers import (
    Distance,
    MinMax,
    Objective,
    Options,
    Problem,
    Smooth,
    Solution,
    amended,
    as_matrix,
    deliver,
    oracle_of,
    solve,
    vertices_of,
)
from flexsum.solvers.tariffs import Tariff

if TYPE_CHECKING:
    from scipy.sparse import csr_array, sparray

Progress = Callable[[float, float], object]


def minimize(
    fleet: Fleet,
    objective: ArrayLike | Peak | Tracking | Quadratic | Convex,
    C: ArrayLike | sparray | None = None,
    d: ArrayLike | None = None,
    *,
    method: str = "auto",
    tolerance: float = 1e-6,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Solution[Decomposition]:
    """The profile u of the fleet that minimises `objective`, subject to ``C u <= d``.

    Args:
        fleet: The devices and their limits. u is (T,) energy per step.
        objective: A (T,) cost for each unit of energy, or one of the objective classes. Wear is
            added to all but `Peak` and `Tracking`.
        C: (K, T), dense or SciPy sparse.
        d: (K,). A row whose d is infinite does not bind.
        method: ``"auto"`` chooses from the problem's structure and size. The others are
            ``"sweep"``, ``"exchange"``, ``"interior-point"``, ``"dantzig-wolfe"``,
            ``"sample-and-fix"``, ``"frank-wolfe"`` and ``"direct"``.
        tolerance: The relative gap that counts as optimal.
        time_limit: Seconds after which to return the best valid plan, with its gap.
        progress: Called as ``progress(value, bound)``. Either may still be infinite.

    Returns:
        The profile, its value and its proven gap. Schedules are worked out when asked for.

    Raises:
        InputError: An argument is wrong, or the method does not apply.
        Infeasible: With the steps, or the rows of C, that prove it.
        Unsolved: If no valid plan was found in time, or in a case that is not convex.

    >>> cars = Fleet.from_windows(3, 0, 3, 0, [3, 1], e_lo=3, e_hi=3)
    >>> minimize(cars.limited(upper=3), [0.2, 0.9, 0.1]).profile
    array([2., 1., 3.])
    """
    options, feasible = (
        make_options(tolerance, time_limit, progress, method),
        feasible_set_of(fleet),
    )
    problem = Problem(feasible, _objective(objective, fleet.horizon))
    if C is not None or d is not None:
        problem = Problem(feasible, problem.objective, *_rows(C, d, fleet.horizon))
    found = solve(problem, options)
    return amended(found, decompose=_Decomposer(feasible, found))


def disaggregate(fleet: Fleet, profile: ArrayLike, *, sparse: bool = False) -> Floats | csr_array:
    """Share a profile out among the devices.

    Args:
        fleet: The devices and their limits.
        profile: (T,) energy per step.
        sparse: Give a SciPy CSR array in place of a dense one.

    Returns:
        (N, T) schedules that add up to `profile`, to a millionth of its peak.

    Raises:
        Infeasible: With the steps that cannot take what is asked, and the `nearest` profile.
        Unsolved: For a lossy fleet only, if there is neither a split nor a proof.

    >>> cars = Fleet.from_windows(3, 0, 3, 0, [3, 1], e_lo=3, e_hi=3)
    >>> disaggregate(cars, [1, 1, 4]).tolist()
    [[0.0, 0.0, 3.0], [1.0, 1.0, 1.0]]
    """
    feasible = feasible_set_of(fleet)
    return deliver(feasible, per_step("profile", profile, fleet.horizon)).schedules(sparse)


def decompose(fleet: Fleet, profile: ArrayLike) -> Decomposition:
    """Write a profile as a weighted mean of at most T + 1 of the fleet's vertices.

    Args:
        fleet: The devices and their limits. It must be `Fleet.exact`.
        profile: (T,) energy per step.

    Returns:
        The weights, and the permutation that labels each vertex.

    Raises:
        InputError: The fleet is not a g-polymatroid.
        Infeasible: As `disaggregate` does.

    >>> cars = Fleet.from_windows(3, 0, 3, 0, [3, 1], e_lo=3, e_hi=3)
    >>> decompose(cars, [2.5, 1, 2.5]).weights.round(6).tolist()
    [0.5, 0.5]
    """
    feasible = _exact(feasible_set_of(fleet))
    found = deliver(feasible, per_step("profile", profile, fleet.horizon))
    return _Decomposer(feasible, found)()


@dataclass(frozen=True, eq=False)
class Decomposition:
    """A profile as a weighted mean of at most T + 1 vertices.

    Attributes:
        weights: (K,), positive, adding up to 1.
        orders: (K, T + 1). Each row is a permutation of 0..T, cheapest first, that labels a
            vertex. T stands for the lifted element.
    """

    weights: Floats
    orders: Ints

    def schedules(self, fleet: Fleet, sparse: bool = False) -> Floats | csr_array:
        """Rebuild schedules from the labels alone, by the greedy rule.

        Args:
            fleet: The whole fleet, or any term of its sum: devices that are under no limit, or an
                outermost limited group.
            sparse: Give a SciPy CSR array in place of a dense one.

        Returns:
            (N, T) energy per step, for the devices of `fleet`.
        """
        feasible = _exact(feasible_set_of(fleet))
        orders, labels = np.asarray(self.orders), np.arange(fleet.horizon + 1)
        if orders.shape != (len(self.weights), len(labels)) or (np.sort(orders) != labels).any():
            raise InputError(f"Each weight needs an order: a permutation of 0..{fleet.horizon}.")
        mix = [(w, PriceSignal(price_of(own))) for w, own in zip(self.weights, orders, strict=True)]
        return as_matrix(MixedSchedules(oracle_of(feasible), mix), feasible, sparse)


class _Decomposer:
    """Gives a solution's decomposition, and searches for its vertices at most once."""

    def __init__(self, feasible: FeasibleSet, found: Solution) -> None:
        self.feasible, self.profile, self.mix = feasible, found.profile, found.vertices

    def __call__(self) -> Decomposition:
        horizon = _exact(self.feasible).horizon
        if self.mix is None or len(self.mix) > horizon + 1:
            self.mix = vertices_of(self.feasible, self.profile)
        orders = [lifted_order(signal.price) for _, signal in self.mix]
        return Decomposition(frozen([weight for weight, _ in self.mix]), frozen(orders))


def _exact(feasible: FeasibleSet) -> FeasibleSet:
    if not feasible.exact:
        raise InputError(
            "Only a g-polymatroid has vertices labelled by permutations, and this fleet is none: "
            "it has two-way losses, leakage, wear or a minimum. Use disaggregate, or "
            "Solution.schedules()."
        )
    return feasible


def make_options(
    tolerance: float, time_limit: float | None, progress: Progress | None, method: str = "auto"
) -> Options:
    """Check the keywords that say how to solve. The time limit starts now."""
    for name, value in (("tolerance", tolerance), ("time_limit", time_limit or 0)):
        if not (isinstance(value, Real) and float(value) >= 0):
            raise InputError(f"{name} is {value!r}. Give a number, 0 or more.")
    if progress is not None and not callable(progress):
        raise InputError("progress must be a function of two numbers, the value and the bound.")
    return Options(float(tolerance), Deadline.after(time_limit), method, progress)


def _vector(name: str, value: ArrayLike, horizon: int) -> np.ndarray:
    """As `per_step`, but a scalar stands for every step."""
    array = numbers(name, value)
    return per_step(name, array if array.ndim else np.full(horizon, array), horizon)


def _objective(
    objective: ArrayLike | Peak | Tracking | Quadratic | Convex, horizon: int
) -> Objective:
    if isinstance(objective, Peak):
        return MinMax.peak(np.ones(horizon))
    if isinstance(objective, Tracking):
        return Distance(_vector("target", objective.target, horizon), np.ones(horizon))
    if isinstance(objective, Quadratic):
        return _quadratic(objective, horizon)
    if isinstance(objective, Convex):
        return _convex(objective, horizon)
    if callable(objective):
        raise InputError("Give the objective as a cost vector, Peak(), or Convex(f, gradient).")
    return Tariff.linear(per_step("cost", objective, horizon))


def _matrix(name: str, value: ArrayLike | sparray, horizon: int) -> csr_array:
    from scipy import sparse

    array: sparray = value if sparse.issparse(value) else np.atleast_2d(numbers(name, value))
    if array.ndim != 2 or array.shape[1] != horizon:
        raise InputError(f"{name} has shape {array.shape}. Give it {horizon} columns, one a step.")
    matrix = sparse.coo_array(array, dtype=float)
    if len(bad := np.flatnonzero(~np.isfinite(matrix.data))):
        row, column, entry = matrix.row[bad[0]], matrix.col[bad[0]], matrix.data[bad[0]]
        raise InputError(f"Row {row}, step {column}: {name} is {entry}. Give a finite number.")
    return matrix.tocsr()


def _rows(
    C: ArrayLike | sparray | None, d: ArrayLike | None, horizon: int
) -> tuple[csr_array, Floats]:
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
