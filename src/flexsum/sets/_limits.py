"""The tree of limits: the grid connection at the root, and feeders, sites and meters below it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flexsum.common.arrays import Floats, Ints, Mask
from flexsum.common.errors import Infeasible
from flexsum.common.words import describe_steps

ROOT = 0
CROSSED = 1e-10  # limits that cross by this share of their size differ only by rounding

Bound = float | Floats
"""A limit in every step: one number, or (T,)."""


class Limit(NamedTuple):
    """The most that each node may carry in one direction. Infinity is no limit.

    Attributes:
        constant: (G,) by node.
        varying: (T,) in place of the constant, for the nodes whose limit changes with time.
    """

    constant: Floats
    varying: Mapping[int, Floats]

    @classmethod
    def from_bounds(cls, bounds: Sequence[Bound]) -> Limit:
        """From one bound for each node."""
        constant, varying = list(bounds), {}
        for node, bound in enumerate(bounds):
            if isinstance(bound, np.ndarray):
                constant[node] = math.inf
                if bound.min() < math.inf:
                    varying[node] = bound
        return cls(np.array(constant, float), varying)

    def of(self, node: int) -> Bound:
        return self.varying[node] if node in self.varying else float(self.constant[node])

    @property
    def present(self) -> Mask:
        """(G,) the nodes that have a limit in some step."""
        present = self.constant < np.inf
        for node in self.varying:
            present[node] = True
        return present

    def at(self, nodes: Ints, steps: Ints) -> Floats:
        """The limit at pairs of a node and a step. `nodes` must ascend."""
        values = self.constant[nodes]
        for node, varying in self.varying.items():
            own = slice(*np.searchsorted(nodes, (node, node + 1)))
            values[own] = varying[steps[own]]
        return values

    def take(self, nodes: Ints) -> Limit:
        """The limits of some nodes, which are then numbered from 0."""
        number = {node: new for new, node in enumerate(nodes.tolist())} if self.varying else {}
        varying = {number[node]: own for node, own in self.varying.items() if node in number}
        return Limit(self.constant[nodes], varying)

    def only(self, kept: Mask) -> Limit:
        """Without the limits of the nodes that are not `kept`."""
        varying = {node: own for node, own in self.varying.items() if kept[node]}
        return Limit(np.where(kept, self.constant, np.inf), varying)

    def with_node(self, node: int, bound: Bound) -> Limit:
        """With another limit on one node."""
        constant, varying = self.constant.copy(), dict(self.varying)
        varying.pop(node, None)
        if isinstance(bound, np.ndarray) and bound.min() < bound.max():
            varying[node] = bound
        else:
            constant[node] = np.min(bound)
        return Limit(constant, varying)

    def scaled(self, factor: Bound) -> Limit:
        """Times a positive number, or one for each step."""
        if isinstance(factor, np.ndarray):
            limited = np.flatnonzero(self.present).tolist()
            return Limit(self.constant, {node: self.of(node) * factor for node in limited})
        return Limit(self.constant * factor, {n: own * factor for n, own in self.varying.items()})


@dataclass(frozen=True, eq=False)
class LimitTree:
    """G nodes, each of which limits the total of the devices at it and below it in every step.

    Node 0, `ROOT`, holds the whole fleet; the others come in any order. In a request the limits
    are in kW and the devices are rows of the fleet table. In a problem the same nodes have limits
    in energy per step.

    Attributes:
        names: What messages call the nodes. Those past its end are meters that have no name.
        parent: (G,) the node above each, and -1 for the root.
        home: (N,) the node of each device.
        imports: The most that each node may take.
        exports: The most that it may give. A negative value is a least import.
        meters: (G,) where import and export are netted. Each device is under exactly one.
        slot_home: (M,) the node of each slot, if some vehicle moves between nodes; else None.
    """

    names: Sequence[str | int | None]
    parent: Ints
    home: Ints
    imports: Limit
    exports: Limit
    meters: Mask
    slot_home: Ints | None = None

    def __len__(self) -> int:
        return len(self.parent)

    @cached_property
    def limited(self) -> Mask:
        """(G,) the nodes that have a limit in either direction."""
        return self.imports.present | self.exports.present

    def bounds(self, node: int) -> tuple[Bound, Bound]:
        """The least and the most that a node may take."""
        return -self.exports.of(node), self.imports.of(node)

    def only(self, kept: Mask) -> LimitTree:
        """The same nodes, without the limits of those that are not `kept`."""
        return replace(self, imports=self.imports.only(kept), exports=self.exports.only(kept))

    def tightened(self, lower: Bound = -math.inf, upper: Bound = math.inf) -> LimitTree:
        """With the whole fleet also held within these bounds.

        Raises:
            Infeasible: They lie outside the root's own limits.
        """
        least, most = self.bounds(ROOT)
        for side, excess, own in (("upper", lower - most, most), ("lower", least - upper, least)):
            if np.any(over := excess > CROSSED * np.abs(own)):
                steps = np.flatnonzero(over)
                raise self.broken(ROOT, side, steps, float(np.atleast_1d(excess)[steps].sum()))
        exports = self.exports.with_node(ROOT, -np.clip(lower, least, most))
        imports = self.imports.with_node(ROOT, np.clip(upper, least, most))
        return replace(self, imports=imports, exports=exports)

    def nearest(self, wanted: Mask) -> Ints:
        """(G,) each node itself if it is `wanted`, or else its first such ancestor, or -1."""
        found = np.arange(len(self))
        while len(climbing := np.flatnonzero((found >= 0) & ~wanted[found])):
            found[climbing] = self.parent[found[climbing]]
        return found

    def above(self, wanted: Mask) -> Ints:
        """(G,) each node's first ancestor that is `wanted`, or -1."""
        return np.where(self.parent < 0, -1, self.nearest(wanted)[self.parent])

    def with_ancestors(self, nodes: Ints) -> Mask:
        """(G,) the given nodes, and all that lie above them."""
        found = np.zeros(len(self) + 1, bool)
        found[nodes] = found[-1] = True
        nodes = np.flatnonzero(found[:-1])
        while len(nodes := self.parent[nodes][~found[self.parent[nodes]]]):
            found[nodes] = True
        return found[:-1]

    def subtree(self, node: int) -> Mask:
        """(G,) a node, and all that lie below it."""
        return self.nearest(np.arange(len(self)) == node) == node

    def members(self, node: int) -> Mask:
        """(N,) the devices at a node, or below it."""
        return self.subtree(node)[self.home]

    def memberships(self, wanted: Mask, devices: Ints) -> list[tuple[Ints, Ints]]:
        """Level by level, inner first: positions in `devices`, and the wanted nodes above them."""
        above, levels = self.above(wanted), []
        node, index = self.nearest(wanted)[self.home[devices]], np.arange(len(devices))
        while (inside := node >= 0).any():
            node, index = node[inside], index[inside]
            levels.append((index, node))
            node = above[node]
        return levels

    @cached_property
    def trunk(self) -> Mask:
        """(G,) the nodes that hold every device: the root, and a chain below it."""
        trunk = np.arange(len(self)) == ROOT
        if len(self) > 1:
            homes = self.home if self.slot_home is None else self.slot_home
            at_home = np.bincount(homes, minlength=len(self)) > 0
            occupied = np.flatnonzero(self.with_ancestors(np.flatnonzero(at_home)))
            above, node = self.parent[occupied], ROOT
            while not at_home[node] and len(children := occupied[above == node]) == 1:
                trunk[node := children[0]] = True
        return trunk

    def broken(self, node: int, side: str, steps: Ints, excess: float) -> Infeasible:
        """The error for a set of steps over which a node's limit is missed by at least `excess`."""
        bound, name = self.bounds(node)[side == "upper"], self.names[node]
        allowed = float(bound[steps].sum() if isinstance(bound, np.ndarray) else bound * len(steps))
        if side == "upper":
            fact = f"must take at least {allowed + excess:.6g}, and the limit allows {allowed:.6g}"
        else:
            fact = f"can take at most {allowed - excess:.6g}, and the limit asks for {allowed:.6g}"
        return Infeasible(
            f"The {side} limit of group {name!r} cannot be kept. In {describe_steps(steps)} its "
            f"devices {fact}: {excess:.6g} too {'little' if side == 'upper' else 'much'}.",
            steps=steps,
            side=side,
            group=name,
            excess=excess,
        )
