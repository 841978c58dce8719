"""The one result of every method and stage."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from flexsum.common.arrays import Floats, frozen
from flexsum.kernels import spread
from flexsum.sets import CHUNK_DEVICES, FeasibleSet, Mix, Response, Schedules
from flexsum.solvers._options import LOG, Options, relative_gap

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# `Decomposition` rebuilds the schedules of a `Fleet`, so it lives above the solvers.
Labels = TypeVar("Labels")

ROUNDING = 1e-11  # no tolerance is tighter than this


def as_matrix(schedules: Schedules, feasible: FeasibleSet, sparse: bool) -> Floats | csr_array:
    """The (N, T) schedules of a set's devices."""
    chunks, horizon = schedules.chunks(CHUNK_DEVICES), feasible.horizon
    if sparse:
        from scipy.sparse import csr_array, vstack

        blocks = [csr_array((0, horizon))]
        for _, offsets, step, energy in chunks:
            arrays = energy, step.copy(), offsets.copy()  # summing duplicates rewrites them
            blocks.append(csr_array(arrays, (len(offsets) - 1, horizon)))
        stacked = blocks[1] if len(blocks) == 2 else vstack(blocks, format="csr")
        stacked.sum_duplicates()
        return stacked
    matrix = np.zeros((feasible.devices.size, horizon))
    for first, offsets, step, energy in chunks:
        spread(offsets, step, energy, matrix[first:])
    return matrix


@dataclass(frozen=True, eq=False)
class Solution(Generic[Labels]):
    """A profile that the fleet can deliver, and how far from the best it can be.

    Attributes:
        profile: (T,) the fleet's energy in each step.
        value: The objective there. A cost includes wear.
        bound: No feasible profile has a lower value. It is minus infinity if nothing is proven.
        gap: ``value - bound`` relative to ``|value|``, or to a thousandth of the problem's own
            scale if that is more.
        status: ``"optimal"`` if the gap is within the tolerance, and else ``"feasible"``.
        duals: One multiplier, 0 or more, for each row of ``C u <= d``: what one more unit of d
            would save.
        method: The algorithm that ran.
        stats: The ``iterations`` and ``oracle_calls`` of the whole solve, and the problem's
            ``devices``, ``steps``, ``slots``, ``limits`` and ``rows``.

    Its other attributes pass between the solvers, and are not public.
    """

    profile: Floats = field(repr=False)
    value: float
    bound: float
    gap: float = field(default=np.inf, kw_only=True)
    status: str = field(default="feasible", kw_only=True)
    duals: Floats = field(default_factory=lambda: np.empty(0), repr=False, kw_only=True)
    method: str
    stats: dict[str, int] = field(default_factory=dict, repr=False, kw_only=True)

    feasible: FeasibleSet = field(repr=False)  # with any shortfall taken off its targets
    dispatch: Schedules = field(repr=False)
    scale: float = field(repr=False)  # the size of the objective's terms
    reason: str = field(default="", repr=False)  # why the method was chosen
    own_cost: float = field(default=0.0, repr=False)
    vertices: Mix | None = field(default=None, repr=False)  # of the set's own g-polymatroid
    decompose: Callable[[], Labels] | None = field(default=None, repr=False)
    # With losses, the convex relaxation may charge and discharge a device at once. The schedules
    # never do, so they can differ from it, and even break a limit. These hold its totals; its net
    # energy and discharge by slot, if it differs; and whether the schedules keep the limits.
    relaxed: Response | None = field(default=None, repr=False)
    relaxed_schedules: Callable[[], tuple[Floats, Floats]] | None = field(default=None, repr=False)
    valid: bool = field(default=True, repr=False)

    def schedules(self, sparse: bool = False) -> Floats | csr_array:
        """The devices' schedules, which add up to the profile. They are computed on each call.

        Args:
            sparse: Give a SciPy CSR array, whose size follows the steps in which devices are
                present, in place of a dense one.

        Returns:
            (N, T) energy per step.
        """
        return as_matrix(self.dispatch, self.feasible, sparse)

    def decomposition(self) -> Labels:
        """The profile as a weighted mean of vertices, as `decompose` gives it.

        It is free where the method has found the vertices already.

        Raises:
            InputError: The fleet is not a g-polymatroid.
        """
        assert self.decompose is not None
        return self.decompose()


def amended(solution: Solution, **changes: object) -> Solution:
    """As `dataclasses.replace`, which takes as long as a small sweep, for what every solve does."""
    copy: Solution = object.__new__(Solution)
    vars(copy).update(vars(solution), **changes)
    return copy


def judged(solution: Solution, options: Options) -> Solution:
    """With the gap and status that its value and bound prove."""
    value, bound = float(solution.value), float(solution.bound)
    if value == 0 < bound < 1e-12:  # rounding, where nothing that is priced gives a scale
        bound = 0.0
    gap = float(relative_gap(value, bound, solution.scale))
    if bound > value and gap:
        LOG.warning(
            "%s: the bound %g is above the value %g, and proves nothing.",
            solution.method,
            bound,
            value,
        )
        bound = -np.inf
    return amended(
        solution,
        profile=frozen(solution.profile + 0.0),
        value=value,
        bound=min(bound, value),
        gap=gap,
        status="optimal" if gap <= max(options.tolerance, ROUNDING) else "feasible",
        duals=frozen(solution.duals),
    )
