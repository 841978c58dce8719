"""A forest of limits over a fleet's devices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from flexsum.common.errors import Infeasible, InputError
from flexsum.common.words import describe_steps
from flexsum.kernels.flow import first_groups
from flexsum.sets._checks import fitted, numbers, require

Bound = float | np.ndarray
_NO_GROUP = np.array([-1])


class Limit(NamedTuple):
    """Bounds on a group's total in each step. A constant one is a float."""

    lower: Bound
    upper: Bound
    name: str | None = None

    @property
    def is_open(self) -> bool:
        return _is_all(self.upper, np.inf) and _is_all(self.lower, -np.inf)


def _is_all(bound: Bound, value: float) -> bool:
    return bool((bound == value).all() if isinstance(bound, np.ndarray) else bound == value)


def _bound(side: str, value: Any, none: float, horizon: int) -> Bound:
    if value is None or (isinstance(value, float) and math.isfinite(value)):
        return none if value is None else float(value)
    array = numbers(f"The {side} limit", value)
    if array.ndim:
        array = fitted(f"The {side} limit", array, (horizon,)).copy()
    good = array < np.inf if side == "lower" else array > -np.inf
    require(good, f"the {side} limit is {{}}. Give a number, or {none}.", array, axes="step")
    return array if array.ndim else float(array)


def make_limit(lower: Any, upper: Any, name: str | None, horizon: int) -> Limit:
    bounds = _bound("lower", lower, -np.inf, horizon), _bound("upper", upper, np.inf, horizon)
    if not _is_all(bounds[0] <= bounds[1], True):
        low, high = np.broadcast_arrays(*bounds)
        message = "the limits are crossed: the lower is {}, above the upper, {}. Correct one."
        require(low <= high, message, low, high, axes="step")
    return Limit(bounds[0], bounds[1], name)


@dataclass(frozen=True, eq=False)
class Tree:
    """Groups are numbered children first, so that each subtree is a run. -1 is no group."""

    limits: Sequence[Limit]
    parent: np.ndarray  # by group
    home: np.ndarray  # by device
    slot_home: np.ndarray | None = None  # by slot, where some device changes group

    def label(self, group: int) -> str | int:
        name = self.limits[group].name
        return int(group) if name is None else name

    def trunk(self) -> list[int]:
        """The groups that hold every device, outermost first."""
        homes = self.home if self.slot_home is None else self.slot_home
        trunk, first = [], first_groups(self.parent)
        lowest, highest = homes.min(initial=len(first)), homes.max(initial=-1)
        for group in range(len(first) - 1, -1, -1):
            if first[group] > 0 or lowest < 0 or highest > group:
                break
            trunk.append(group)
        return trunk

    def within(self, limit: Limit) -> Tree:
        """The same tree, under one more limit."""
        size = len(self.limits) + 1  # -1 becomes the new group, which is the last
        by_slot = None if self.slot_home is None else self.slot_home % size
        parent = np.concatenate((self.parent % size, _NO_GROUP))
        return Tree([*self.limits, limit], parent, self.home % size, by_slot)

    def opened(self, groups: Sequence[int]) -> Tree:
        """The same tree, without the limits of `groups`."""
        limits = list(self.limits)
        for group in groups:
            limits[group] = Limit(-np.inf, np.inf, limits[group].name)
        return Tree(limits, self.parent, self.home, self.slot_home)


def no_tree(devices: int) -> Tree:
    return Tree((), np.empty(0, np.int64), np.zeros(devices, np.int64) - 1)


def sorted_tree(
    limits: Sequence[Limit], parent: np.ndarray, home: np.ndarray, slot_home: np.ndarray | None
) -> Tree:
    """Renumber groups that come in any order."""
    children: list[list[int]] = [[] for _ in range(len(limits) + 1)]
    for group, above in enumerate(parent.tolist()):
        children[above].append(group)
    order, pending = [], list(children[-1])
    while pending:
        order.append(pending.pop())
        pending += children[order[-1]]
    if len(order) < len(limits):
        stray = sorted(set(range(len(limits))) - set(order))
        names = ", ".join(str(limits[group].name) for group in stray[:5])
        raise InputError(f"The parents of these groups form a cycle: {names}. Remove one link.")
    order.reverse()
    number = np.full(len(limits) + 1, -1)
    number[order] = np.arange(len(order))
    by_slot = None if slot_home is None else number[slot_home]
    return Tree([limits[group] for group in order], number[parent[order]], number[home], by_slot)


def broken_limit(
    limit: Limit, label: str | int, side: str, steps: np.ndarray, excess: float
) -> Infeasible:
    """The error for a set of steps over which a limit is missed by at least `excess`."""
    bound = getattr(limit, side)
    allowed = float(np.sum(bound[steps]) if np.ndim(bound) else bound * len(steps))
    if side == "upper":
        fact = f"must take at least {allowed + excess:.6g}, and the limit allows {allowed:.6g}"
    else:
        fact = f"can take at most {allowed - excess:.6g}, and the limit asks for {allowed:.6g}"
    return Infeasible(
        f"The {side} limit of group {label!r} cannot be kept. In {describe_steps(steps)} its "
        f"devices {fact}: {excess:.6g} too {'little' if side == 'upper' else 'much'}.",
        steps=steps,
        side=side,
        group=label,
        excess=excess,
    )
