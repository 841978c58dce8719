"""The sweep: a lossless device's cheapest schedule, in one pass over its steps."""

from __future__ import annotations

import numpy as np

from flexsum.kernels._compile import inner, kernel
from flexsum.kernels._stock import Stock, add, cheapest, close, dearest, new_stock, remove
from flexsum.kernels._table import Slots, Table, new_slots, unpack


@inner
def sweep(
    slots: Slots, count: int, ranks: np.ndarray, free: int, stock: Stock, u: np.ndarray
) -> None:
    """Write the cheapest schedule to `u`. `ranks[step]` orders prices; below `free` they pay.

    Each slot starts at its least and puts the rest of its range in stock. A lower energy bound
    is met from the cheap end of the stock; an upper one takes the dear end off offer.
    """
    step, u_lo, u_hi, x_lo, x_hi = slots
    owner, spare = stock.owner, stock.spare
    least = most = 0.0  # the energy so far with none, and with all, of the stock bought
    for k in range(count):
        rank = ranks[step[k]]
        add(stock, rank)
        owner[rank], spare[k], u[k] = k, u_hi[k] - u_lo[k], u_lo[k]
        least += u_lo[k]
        most += u_hi[k]
        if least < x_lo[k]:
            need, least = x_lo[k] - least, x_lo[k]
            while need > 0:
                end = cheapest(stock)
                if end < 0:
                    break
                j = owner[end]
                amount = min(spare[j], need)
                u[j] += amount
                spare[j] -= amount
                need -= amount
                if spare[j] <= 0:
                    remove(stock, end)
        if most > x_hi[k]:
            over, most = most - x_hi[k], x_hi[k]
            while over > 0:
                end = dearest(stock)
                if end < 0:
                    break
                j = owner[end]
                amount = min(spare[j], over)
                spare[j] -= amount
                over -= amount
                if spare[j] <= 0:
                    remove(stock, end)
    close(stock, free, u)


@kernel
def sweep_devices(
    table: Table,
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
    slots, stock = new_slots(horizon), new_stock(horizon + 1, horizon)
    u, profile = np.empty(horizon), np.zeros(horizon)
    for device in which:
        count = unpack(table, device, slots)
        sweep(slots, count, ranks, np.int64(ranks[horizon]), stock, u)
        for k in range(count):
            profile[slots.step[k]] += u[k]
        if len(energy):
            for k in range(count):
                energy[starts[device] + k] += weight * u[k]
    return profile
