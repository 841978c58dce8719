"""The public `Fleet`: a set of profiles that devices can deliver together."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flexsum.common.arrays import Floats
from flexsum.common.errors import InputError
from flexsum.sets import (
    Bound,
    Compact,
    Devices,
    FeasibleSet,
    Limit,
    LimitTree,
    MinkowskiSum,
    NoCompactForm,
    Oracle,
    PriceSignal,
    add_forms,
    compact_form,
    dense_devices,
    fitted,
    join,
    numbers,
    per_step,
    require,
    step_mask,
    window_devices,
)
from flexsum.solvers import SolverOracle, oracle_of


class _GroupLimit(NamedTuple):
    """What `Fleet.limited` was given."""

    lower: Bound
    upper: Bound
    name: str | None


class Fleet:
    """The profiles that a set of devices can deliver: their exact Minkowski sum.

    All quantities are energy per step. Positive is consumption, and steps count from 0.
    A fleet is immutable. Make one with `from_bounds` or `from_windows`, and combine fleets with
    ``+`` and `limited`, neither of which does any work until the fleet is used.

    >>> cars = Fleet.from_windows(3, 0, 3, 0, [3, 1], e_lo=3, e_hi=3)
    >>> cars.vertex([0.2, 0.9, 0.1])
    array([1., 1., 4.])
    >>> cars.min_energy([1])
    1.0
    """

    def __init__(
        self,
        _leaf: Oracle | None = None,
        _parts: Sequence[Fleet] = (),
        _limit: _GroupLimit | None = None,
    ) -> None:
        """A fleet is an expression: an oracle, or a sum of fleets that may have a limit."""
        self._leaf, self._parts, self._limit = _leaf, tuple(_parts), _limit
        terms: Sequence[Oracle | Fleet] = self._parts if _leaf is None else [_leaf]
        if not terms:
            raise InputError("Make a fleet with Fleet.from_bounds or Fleet.from_windows.")
        self._horizon, self._size = terms[0].horizon, sum(term.size for term in terms)
        self._exact = all(term.exact for term in terms)
        self._is_local: bool = (
            all(part._is_local for part in _parts) if _leaf is None else isinstance(_leaf, Devices)
        )

    @classmethod
    def from_bounds(
        cls,
        u_lo: ArrayLike,
        u_hi: ArrayLike,
        x_lo: ArrayLike = -np.inf,
        x_hi: ArrayLike = np.inf,
        *,
        charge_efficiency: ArrayLike = 1.0,
        discharge_efficiency: ArrayLike = 1.0,
        loss: ArrayLike = 0.0,
        wear: ArrayLike = 0.0,
        initial: ArrayLike = 0.0,
        minimum: ArrayLike = 0.0,
    ) -> Fleet:
        """Devices with ``u_lo <= u <= u_hi`` and ``x_lo <= cumsum(u) <= x_hi``, each (N, T).

        Args:
            u_lo: The least energy in each step. It must be finite, and is negative for discharge.
            u_hi: The most energy in each step, also finite.
            x_lo: The least stored energy after each step. It may be infinite.
            x_hi: The most stored energy after each step. It may be infinite.
            charge_efficiency: The share of the energy taken that is stored. Like the other
                keywords it is a scalar or (N,); all but `wear` and `initial` may also be (N, T).
            discharge_efficiency: The share of the energy drawn from the store that is given back.
            loss: The share of the stored energy that is lost in each step.
            wear: The cost of each unit of energy that is given back.
            initial: The stored energy at the start.
            minimum: The least energy per step that a device takes, if it charges at all.

        Raises:
            InputError: The bounds of some device cannot be met. The message names it and the step.
        """
        bounds = {"u_lo": u_lo, "u_hi": u_hi, "x_lo": x_lo, "x_hi": x_hi}
        losses = _losses(charge_efficiency, discharge_efficiency, loss, minimum, wear, initial)
        return Fleet(dense_devices(bounds, losses))

    @classmethod
    def from_windows(
        cls,
        T: int,
        arrival: ArrayLike,
        departure: ArrayLike,
        u_lo: ArrayLike,
        u_hi: ArrayLike,
        x_lo: ArrayLike = -np.inf,
        x_hi: ArrayLike = np.inf,
        e_lo: ArrayLike = -np.inf,
        e_hi: ArrayLike = np.inf,
        *,
        charge_efficiency: ArrayLike = 1.0,
        discharge_efficiency: ArrayLike = 1.0,
        loss: ArrayLike = 0.0,
        wear: ArrayLike = 0.0,
        initial: ArrayLike = 0.0,
        minimum: ArrayLike = 0.0,
    ) -> Fleet:
        """Devices with constant bounds, present for ``arrival <= t < departure``.

        Each argument but `T` is a scalar or (N,).

        Args:
            T: The number of steps.
            arrival: In steps from the start. A fraction covers part of a step, which gets that
                share of `u_lo`, `u_hi` and `minimum`.
            departure: Likewise, at most T.
            u_lo: The least energy in each step. It must be finite, and is negative for discharge.
            u_hi: The most energy in each step, also finite.
            x_lo: The least stored energy after each step.
            x_hi: The most stored energy after each step.
            e_lo: The least stored energy at departure.
            e_hi: The most stored energy at departure.
            charge_efficiency: The share of the energy taken that is stored.
            discharge_efficiency: The share of the energy drawn from the store that is given back.
            loss: The share of the stored energy that is lost in each step.
            wear: The cost of each unit of energy that is given back.
            initial: The stored energy at arrival.
            minimum: The least energy per step that a device takes, if it charges at all.

        Raises:
            InputError: The bounds of some device cannot be met. The message names it and the step.
        """
        losses = _losses(charge_efficiency, discharge_efficiency, loss, minimum, wear, initial)
        return Fleet(
            window_devices(T, arrival, departure, u_lo, u_hi, x_lo, x_hi, e_lo, e_hi, **losses)
        )

    @property
    def horizon(self) -> int:
        """The number of steps, T."""
        return self._horizon

    @property
    def size(self) -> int:
        """The number of devices, N. A compact form counts as one."""
        return self._size

    @property
    def exact(self) -> bool:
        """Whether the set is a g-polymatroid. Two-way losses, leaks, wear and minima break that."""
        return self._exact

    def __repr__(self) -> str:
        return f"<Fleet: size {self.size}, {self.horizon} steps{'' if self.exact else ', lossy'}>"

    def __add__(self, other: Fleet) -> Fleet:
        """The Minkowski sum. Devices keep their order."""
        if not isinstance(other, Fleet):
            return NotImplemented
        require_one_horizon([self.horizon, other.horizon])
        return Fleet(None, [self, other])

    def __radd__(self, other: int) -> Fleet:
        """So that ``sum(fleets)`` works."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __reduce__(self) -> tuple[Callable[..., Fleet], tuple[object]]:
        """As a list in prefix notation, since a long sum would overflow pickle's stack."""
        return _unpickled, ([(own._leaf, len(own._parts), own._limit) for own in _walk(self)],)

    def limited(
        self,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        name: str | None = None,
    ) -> Fleet:
        """The profiles of this fleet that stay within limits in every step.

        If there are none, using the result raises `Infeasible`.

        Args:
            lower: The least energy per step, a scalar or (T,). None is no limit.
            upper: The most, likewise.
            name: What that error's `group` calls this limit.
        """
        low, high = (
            _bound("lower", lower, -np.inf, self.horizon),
            _bound("upper", upper, np.inf, self.horizon),
        )
        if (ordered := low <= high) is not True:
            message = "the limits are crossed: the lower is {}, above the upper, {}. Correct one."
            require(np.asarray(ordered), message, *np.broadcast_arrays(low, high), axes="step")
        return Fleet(None, [self], _GroupLimit(low, high, name))

    def vertex(self, cost: ArrayLike) -> Floats:
        """The cheapest profile, (T,). Among equal costs, earlier steps fill first.

        Args:
            cost: (T,) for each unit of energy.
        """
        signal = PriceSignal(per_step("cost", cost, self.horizon))
        if self.exact:
            return oracle_of(self._feasible).respond(signal).profile
        return SolverOracle(self._feasible).realise([(1.0, signal)]).profile.copy()

    def max_energy(self, steps: Iterable[int]) -> float:
        """The submodular function b(A): the most energy that the fleet can take in some steps.

        Args:
            steps: The set A, as step numbers or as one boolean for each step.
        """
        return self._extreme(steps, -1.0)

    def min_energy(self, steps: Iterable[int]) -> float:
        """The supermodular function p(A): the least energy that the fleet must take in some steps.

        Args:
            steps: The set A, as step numbers or as one boolean for each step.
        """
        return self._extreme(steps, 1.0)

    def _extreme(self, steps: Iterable[int], cost: float) -> float:
        mask = step_mask(steps, self.horizon)
        if not self.exact:
            warnings.warn(
                "This fleet is not a g-polymatroid, so max_energy and min_energy are only outer "
                "bounds: a profile within them may not be deliverable.",
                stacklevel=3,
            )
        return float(
            oracle_of(self._feasible).respond(PriceSignal(cost * mask, 0.0)).profile[mask].sum()
        )

    def compact(self) -> Fleet:
        """The same set, in a size independent of N. Only charge-only EVs have this form.

        It knows no devices, so its one schedule is its total, which the original fleet can
        `disaggregate`. It is not anonymous: a window with one car shows that car.

        Raises:
            InputError: Some device or limit prevents the form. The message names them.
        """
        forms = []
        for term in self._terms():
            if isinstance(term._leaf, Compact):
                forms.append(term._leaf)
            elif term._is_local and not term._feasible.limited:
                forms.append(compact_form(term._feasible.local))
            else:
                raise NoCompactForm(
                    "A limited or distributed fleet has no compact form. Take the form of its "
                    "devices, and put the limit on that."
                )
        return Fleet(add_forms(forms))

    def _terms(self) -> list[Fleet]:
        """The fleet as a sum, in which neighbouring local fleets are one term."""
        terms, pending = [], [self]
        while pending:
            fleet = pending.pop()
            if fleet._is_local or fleet._leaf is not None or fleet._limit is not None:
                terms.append(fleet)
            else:
                pending += reversed(fleet._parts)
        merged: list[Fleet] = []
        for is_local, members in groupby(terms, lambda fleet: fleet._is_local):
            run = list(members)
            merged += [Fleet(None, run)] if is_local and len(run) > 1 else run
        return merged

    @cached_property
    def _feasible(self) -> FeasibleSet:
        """The expression as devices under one tree of limits, however deep it is."""
        limits = [] if self._limit else [_GroupLimit(-math.inf, math.inf, None)]
        parent, leaves, homes = [-1] * len(limits), [], []
        pending = [(self, len(limits) - 1)]
        while pending:  # last term first, and outer limits before inner ones
            fleet, node = pending.pop()
            if fleet._limit is not None:
                parent.append(node)
                limits.append(fleet._limit)
                node = len(limits) - 1
            if fleet._leaf is None and (fleet._is_local or fleet._limit):
                pending += [(part, node) for part in fleet._parts]
            else:
                homes.append(node)
                leaves.append(
                    fleet._leaf
                    or MinkowskiSum([oracle_of(term._feasible) for term in fleet._terms()])
                )
        # Errors count groups in the opposite order. The tree does too, after its root.
        count, limits[1:] = len(limits), limits[:0:-1]
        names = [
            (node - 1) % count if own.name is None else own.name for node, own in enumerate(limits)
        ]
        above = np.array([-1, *(-node % count for node in parent[:0:-1])])
        tree = LimitTree(
            names,
            above,
            np.array([-node % count for node in homes[::-1]]).repeat(
                [leaf.size if self._is_local else 1 for leaf in leaves[::-1]]
            ),
            imports=Limit.from_bounds([own.upper for own in limits]),
            exports=Limit.from_bounds([-own.lower for own in limits]),
            meters=above < 0,
        )
        local = [leaf for leaf in leaves[::-1] if isinstance(leaf, Devices)]
        return FeasibleSet(join(local) if local else leaves[0], tree)


def feasible_set_of(fleet: object) -> FeasibleSet:
    """What the solvers take, for an argument that should be a `Fleet`."""
    if not isinstance(fleet, Fleet):
        raise InputError(
            f"Expected a Fleet, not {type(fleet).__name__}. Make one with Fleet.from_bounds or "
            "Fleet.from_windows; for a table of devices, use schedule."
        )
    return fleet._feasible


def _walk(fleet: Fleet) -> Iterator[Fleet]:
    """Every part of an expression, outer ones and later ones first."""
    pending = [fleet]
    while pending:
        yield (part := pending.pop())
        pending += part._parts


def leaves_of(fleet: Fleet) -> list[Oracle]:
    return [part._leaf for part in _walk(fleet) if part._leaf is not None]


def compact_tables(fleet: Fleet) -> dict[str, np.ndarray]:
    """The arrays of a fleet's compact form, for storing. `compact_from_arrays` is the inverse."""
    form = fleet.compact()._leaf
    assert isinstance(form, Compact)
    return form.arrays()


def require_one_horizon(horizons: Iterable[int]) -> None:
    if len(distinct := set(horizons)) > 1:
        raise InputError(
            f"Only fleets with the same number of steps add up. These have {sorted(distinct)}."
        )


def _losses(*values: ArrayLike) -> dict[str, ArrayLike]:
    names = "charge_efficiency", "discharge_efficiency", "loss", "minimum", "wear", "initial"
    return dict(zip(names, values, strict=True))


def _bound(side: str, value: ArrayLike | None, none: float, horizon: int) -> Bound:
    if value is None or (isinstance(value, float) and math.isfinite(value)):
        return none if value is None else float(value)
    array = numbers(f"The {side} limit", value)
    if array.ndim:
        array = fitted(f"The {side} limit", array, (horizon,)).copy()
    good = array < np.inf if side == "lower" else array > -np.inf
    require(good, f"the {side} limit is {{}}. Give a number, or {none}.", array, axes="step")
    return array if array.ndim else float(array)


def _unpickled(items: list[tuple[Oracle | None, int, _GroupLimit | None]]) -> Fleet:
    stack: list[Fleet] = []
    for leaf, count, limit in reversed(items):
        first = len(stack) - count
        stack[first:] = [Fleet(leaf, stack[first:], limit)]
    return stack[0]
