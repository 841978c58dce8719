"""The sweep: a lossless device's cheapest schedule, in one pass over its steps."""

from __future__ import annotations

import numpy as np

from flexsum.kernels._compile import inner, kernel, signed, unsigned
from flexsum.kernels.greedy._stock import Stock, add, drop, forget, new_stock, widened
from flexsum.kernels.table import DeviceArrays, Slots, new_slots, unpack


@inner
def sweep(
    slots: Slots, count: int, ranks: np.ndarray, free: int, stock: Stock, u: np.ndarray
) -> None:
    """Write the cheapest schedule to `u`. `ranks[step]` orders prices; below `free` they pay.

    Each slot starts at its least and puts the rest of its range in stock. A lower energy bound
    is met from the cheap end of the stock; an upper one takes the dear end off offer.
    """
    step, u_lo, u_hi, x_lo, x_hi = slots
    spare, bought = stock.spare, stock.bought
    least = most = 0.0  # the energy so far with none, and with all, of the stock bought
    cheap, dear = 1, 0
    for k in range(count):
        rank = ranks[step[k]]
        add(stock, rank)
        cheap, dear = widened(cheap, dear, signed(rank))
        spare[rank], bought[rank] = u_hi[k] - u_lo[k], u_lo[k]
        least += u_lo[k]
        most += u_hi[k]
        if least < x_lo[k]:
            need, least = x_lo[k] - least, x_lo[k]
            while cheap <= dear:
                end = unsigned(cheap)
                if spare[end] > need:
                    bought[end] += need
                    spare[end] -= need
                    break
                bought[end] += spare[end]
                need, spare[end] = need - spare[end], 0.0
                cheap = drop(stock, cheap, dear, 1)
        if most > x_hi[k]:
            over, most = most - x_hi[k], x_hi[k]
            while cheap <= dear:
                end = unsigned(dear)
                if spare[end] > over:
                    spare[end] -= over
                    break
                over, spare[end] = over - spare[end], 0.0
                dear = drop(stock, dear, cheap, -1)
    for k in range(count):
        rank = ranks[step[k]]
        u[k] = bought[rank] + (spare[rank] if rank < free else 0.0)
        forget(stock, rank)


@kernel
def sweep_devices(
    table: DeviceArrays,
    which: np.ndarray,
    ranks: np.ndarray,
    weight: float,
    starts: np.ndarray,
    energy: np.ndarray,
) -> np.ndarray:
    """The total of the devices `which` at the vertex `ranks`, whose last entry is the lifted one.

    Unless `energy` is empty, `weight` times each schedule is added to it at `starts[device]`.
    """
    horizon = len(ranks) - 1
    slots, stock = new_slots(horizon), new_stock(horizon + 1)
    u, profile = np.empty(horizon), np.zeros(horizon)
    for device in which:
        count = unpack(table, device, slots)
        sweep(slots, count, ranks, signed(ranks[horizon]), stock, u)
        for k in range(count):
            profile[slots.step[k]] += u[k]
        if len(energy):
            for k in range(count):
                energy[starts[device] + k] += weight * u[k]
    return profile
