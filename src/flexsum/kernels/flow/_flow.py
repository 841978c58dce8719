"""The schedules of a network's devices, held as the residual capacities of its arcs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flexsum.kernels._compile import inline, kernel, signed, unsigned
from flexsum.kernels.greedy import new_stock, sweep
from flexsum.kernels.table import DeviceArrays, new_slots, unpack

MORE, LESS, ABOVE, BELOW = range(4)
NODE, SEEN = 8, 9  # the fifth column of a slot, as two whole numbers
COLUMNS = 5


class Flow(NamedTuple):
    """Residual capacities in kWh: by how much each energy, level and load can still rise or fall.

    Augmenting paths use and update them. `sign` is -1 in the `mirror` image, in which rising and
    falling change places, so that one set of kernels repairs upper and lower limits.
    """

    more: np.ndarray  # by slot: u_hi - u
    less: np.ndarray  # u - u_lo
    above: np.ndarray  # x_hi - x
    below: np.ndarray  # x - x_lo
    node: np.ndarray
    seen: np.ndarray  # the mark of a search, or 0
    headroom: np.ndarray  # by node: upper - load
    footroom: np.ndarray  # load - lower
    load: np.ndarray
    sign: float


@kernel
def as_flow(by_slot: np.ndarray, by_node: np.ndarray) -> Flow:
    """A slot's numbers share a row, so that one read of memory fetches them."""
    more, less = by_slot[:, MORE], by_slot[:, LESS]
    above, below = by_slot[:, ABOVE], by_slot[:, BELOW]
    node, seen = by_slot.view(np.uint32)[:, NODE], by_slot.view(np.uint32)[:, SEEN]
    return Flow(more, less, above, below, node, seen, by_node[0], by_node[1], by_node[2], 1.0)


@kernel
def mirror(flow: Flow) -> Flow:
    """The same arrays, with every energy negated."""
    more, less, above, below, node, seen, headroom, footroom, load, sign = flow
    return Flow(less, more, below, above, node, seen, footroom, headroom, load, -sign)


@kernel
def start_flow(
    table: DeviceArrays,
    which: np.ndarray,
    starts: np.ndarray,
    node: np.ndarray,
    horizon: int,
    longest: int,
    ranks: np.ndarray,
    by_slot: np.ndarray,
    load: np.ndarray,
    largest: np.ndarray,
) -> None:
    """Put the devices `which` on their own cheapest schedules, and note the size of each."""
    slots, stock, u = new_slots(longest), new_stock(len(ranks)), np.empty(longest)
    tags = by_slot.view(np.uint32)
    for device in which:
        count, at, x, size = (
            unpack(table, signed(device), slots),
            unsigned(starts[device]),
            0.0,
            0.0,
        )
        sweep(slots, count, ranks, signed(ranks[horizon]), stock, u)
        for k in range(unsigned(count)):
            x += u[k]
            _write(
                by_slot,
                at + k,
                slots.u_hi[k] - u[k],
                u[k] - slots.u_lo[k],
                slots.x_hi[k] - x,
                x - slots.x_lo[k],
            )
            load[node[at + k]] += u[k]
            size = max(size, max(abs(u[k]), -slots.u_lo[k]))
        _write(by_slot, at + unsigned(count), np.inf, np.inf, 0.0, 0.0)
        for k in range(at, at + unsigned(count + 1)):
            tags[k, NODE], tags[k, SEEN] = node[k], 0
        largest[device] = size


@inline
def _write(
    by_slot: np.ndarray, k: int, more: float, less: float, above: float, below: float
) -> None:
    by_slot[k, MORE], by_slot[k, LESS] = more, less
    by_slot[k, ABOVE], by_slot[k, BELOW] = above, below


@kernel
def read_flow(
    table: DeviceArrays,
    starts: np.ndarray,
    by_slot: np.ndarray,
    offsets: np.ndarray,
    longest: int,
    energy: np.ndarray,
) -> None:
    """Write the schedules of the table's devices to `energy`, one after another."""
    slots = new_slots(longest)
    for device in range(len(offsets) - 1):
        at, own = unsigned(starts[device]), energy[offsets[device] : offsets[device + 1]]
        for k in range(unsigned(unpack(table, device, slots))):
            more, less = by_slot[at + k, MORE], by_slot[at + k, LESS]
            own[k] = slots.u_lo[k] + less if less < more else slots.u_hi[k] - more
