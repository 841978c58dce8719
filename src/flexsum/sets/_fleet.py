"""The public `Fleet`: a set of profiles that devices can deliver together."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flexsum.common.errors import InputError
from flexsum.sets._build import dense_devices, window_devices
from flexsum.sets._checks import per_step, step_mask
from flexsum.sets._compact import Compact, NoCompactForm, add_forms, compact_form
from flexsum.sets._devices import Devices, join
from flexsum.sets._local import Local, Repaired
from flexsum.sets._oracle import Oracle, PriceSignal, Sum
from flexsum.sets._tree import Limit, Tree, make_limit, no_tree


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

    # Limits over lossy, compact or distributed devices take a solver, which the layer above lends.
    _solved: Callable[[Fleet], Oracle]

    def __init__(
        self,
        _leaf: Local | Oracle | None = None,
        _parts: Sequence[Fleet] = (),
        _limit: Limit | None = None,
    ) -> None:
        self._leaf, self._parts, self._limit = _leaf, tuple(_parts), _limit
        if _leaf is None:
            if not _parts:
                raise InputError("Make a fleet with Fleet.from_bounds or Fleet.from_windows.")
            self._horizon: int = _parts[0].horizon
            self._size: int = sum(part.size for part in _parts)
            self._exact: bool = all(part.exact for part in _parts)
            self._is_local: bool = all(part._is_local for part in _parts)
        else:
            devices = _leaf.devices if isinstance(_leaf, Local) else _leaf
            self._horizon, self._size, self._exact = devices.horizon, devices.size, _leaf.exact
            self._is_local = isinstance(_leaf, Local)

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

        The x bounds may be infinite. The keywords are those of `from_windows`; all but `wear`
        and `initial` may also be (N, T).
        """
        bounds = {"u_lo": u_lo, "u_hi": u_hi, "x_lo": x_lo, "x_hi": x_hi}
        losses = _losses(charge_efficiency, discharge_efficiency, loss, minimum, wear, initial)
        return of_devices(dense_devices(bounds, losses))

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

        Each argument but `T` is a scalar or (N,). A fraction covers part of a step, which gets
        that share of `u_lo`, `u_hi` and `minimum`. The stored energy x starts at `initial`, lies
        in `x_lo`..`x_hi` after each step, and in `e_lo`..`e_hi` after the last. In a step it
        loses the share `loss`, and gains ``charge_efficiency * u``, or
        ``u / discharge_efficiency`` if u is negative. `wear` is a cost per unit discharged.
        A device that charges takes at least `minimum`.
        """
        values = {"u_lo": u_lo, "u_hi": u_hi, "x_lo": x_lo, "x_hi": x_hi, "e_lo": e_lo}
        values |= {"e_hi": e_hi, "arrival": arrival, "departure": departure}
        losses = _losses(charge_efficiency, discharge_efficiency, loss, minimum, wear, initial)
        return of_devices(window_devices(T, values, losses))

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
        return concatenate([self, other]) if isinstance(other, Fleet) else NotImplemented

    def __radd__(self, other: int) -> Fleet:
        """So that ``sum(fleets)`` works."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __reduce__(self) -> tuple[Any, ...]:
        if self._is_local:  # a long sum would overflow pickle's stack
            return Fleet, (Local(self._local.devices, self._local.tree),)
        return Fleet, (self._leaf, self._parts, self._limit)

    def limited(
        self,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        name: str | None = None,
    ) -> Fleet:
        """The profiles that stay within limits in every step, each a scalar or (T,).

        If there are none, using the fleet raises `Infeasible`, whose `group` is `name`.
        """
        return Fleet(None, [self], make_limit(lower, upper, name, self.horizon))

    def vertex(self, cost: ArrayLike) -> np.ndarray:
        """The cheapest profile at a (T,) cost. Among equal costs, earlier steps fill first."""
        signal = PriceSignal(per_step("cost", cost, self.horizon))
        if self.exact:
            return self._source.respond(signal).profile
        return Fleet._solved(self).settle([(1.0, signal)]).profile

    def max_energy(self, steps: Iterable[int]) -> float:
        """b(A): the most that the fleet can take in a set of steps."""
        return self._extreme(steps, -1.0)

    def min_energy(self, steps: Iterable[int]) -> float:
        """p(A): the least that the fleet must take in a set of steps."""
        return self._extreme(steps, 1.0)

    def _extreme(self, steps: Iterable[int], cost: float) -> float:
        mask = step_mask(steps, self.horizon)
        if not self.exact:
            warnings.warn(
                "This fleet is not a g-polymatroid, so max_energy and min_energy are only outer "
                "bounds: a profile within them may not be deliverable.",
                stacklevel=3,
            )
        return float(self._source.respond(PriceSignal(cost * mask, 0.0)).profile[mask].sum())

    def compact(self) -> Fleet:
        """The same set, in a size independent of N. Only charge-only EVs have this form.

        It knows no devices, so its one schedule is its total, which the original fleet can
        `disaggregate`. It is not anonymous: a window with one car shows that car.
        """
        forms = []
        for term in self._terms():
            if isinstance(term._leaf, Compact):
                forms.append(term._leaf)
            elif term._is_local and not term._local.limited:
                forms.append(compact_form(term._local.devices))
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
            merged += [concatenate(run)] if is_local else run
        return merged

    @cached_property
    def _local(self) -> Local:
        if isinstance(self._leaf, Local):
            return self._leaf
        if self._limit is not None and isinstance(inner := self._parts[0]._leaf, Local):
            return Local(inner.devices, inner.tree.within(self._limit))
        return _flattened(self)

    @cached_property
    def _source(self) -> Oracle:
        if self._is_local:
            if not self._local.limited:
                return self._local.devices
            return Repaired(self._local.network) if self.exact else Fleet._solved(self)
        if self._leaf is not None and not isinstance(self._leaf, Local):
            return self._leaf
        if self._limit is not None:
            return Fleet._solved(self)
        return Sum([term._source for term in self._terms()])


def _losses(*values: ArrayLike) -> dict[str, ArrayLike]:
    names = "charge_efficiency", "discharge_efficiency", "loss", "minimum", "wear", "initial"
    return dict(zip(names, values, strict=True))


def of_devices(devices: Devices, tree: Tree | None = None) -> Fleet:
    return Fleet(Local(devices, tree or no_tree(devices.size)))


def concatenate(fleets: Iterable[Fleet]) -> Fleet:
    """The sum of one or more fleets."""
    fleets = list(fleets)
    if len(horizons := {fleet.horizon for fleet in fleets}) != 1:
        raise InputError(
            f"Only fleets with the same number of steps add up. These have {sorted(horizons)}."
        )
    return fleets[0] if len(fleets) == 1 else Fleet(None, fleets)


def _flattened(fleet: Fleet) -> Local:
    """One table and one tree for an expression of sums and limits, however deep."""
    leaves: list[tuple[Local, int, list[int]]] = []
    limits: list[Limit] = []
    links: list[list[int]] = []
    # A group gets its number when it closes, after its children. Until then it is a box.
    pending = [(fleet, [-1], [-1], False)]
    while pending:
        part, outer, own, closing = pending.pop()
        if closing and part._limit is not None:
            own[0] = len(limits)
            limits.append(part._limit)
            links.append(outer)
        elif isinstance(leaf := part._leaf, Local):
            leaves.append((leaf, len(limits), outer))
            links += [outer if up < 0 else [len(limits) + up] for up in leaf.tree.parent.tolist()]
            limits += leaf.tree.limits
        else:
            if part._limit is not None:
                own = [-1]
                pending.append((part, outer, own, True))
                outer = own
            pending += [(child, outer, own, False) for child in reversed(part._parts)]

    def homes(of: Callable[[Local], np.ndarray]) -> np.ndarray:
        parts = [(of(leaf), base, outer[0]) for leaf, base, outer in leaves]
        return np.concatenate([np.where(own < 0, out, own + base) for own, base, out in parts])

    roaming = any(leaf.tree.slot_home is not None for leaf, _, _ in leaves)
    parent = np.array([outer[0] for outer in links], np.int64)
    by_slot = homes(Local.slot_homes) if roaming else None
    tree = Tree(limits, parent, homes(lambda leaf: leaf.tree.home), by_slot)
    return Local(join([leaf.devices for leaf, _, _ in leaves]), tree)
