"""The sweep for devices with losses.

In stored energy, a slot is two *pieces* with their own prices: discharging less, and charging
more. Where the first is dearer than the second, it would pay to charge and discharge at once. The
two then merge into their convex hull, whose cost is a valid bound.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from flexsum.kernels._compile import inline, inner, kernel, signed
from flexsum.kernels.greedy._stock import Stock, add, drop, forget, new_stock, widened
from flexsum.kernels.greedy._sweep import sweep
from flexsum.kernels.table import (
    ETA_IN,
    ETA_OUT,
    LOSSLESS,
    SWEEP,
    TWO_PRICES,
    U_HI,
    U_LO,
    WEAR,
    DeviceArrays,
    Losses,
    Slots,
    metered,
    new_losses,
    new_slots,
    stored,
    unpack,
    unpack_losses,
)

DUST = 1e-14  # a miss this small, relative to the bound, is rounding


class Pieces(NamedTuple):
    """Room to work on one device. Slot k has the pieces 2k and 2k + 1."""

    slots: Slots
    cost: np.ndarray
    change: np.ndarray  # in stored energy
    decay: np.ndarray  # by slot: the logarithm of what is kept from the start until then
    merged: np.ndarray  # by slot: whether the hull is used
    stock: Stock


@kernel
def new_pieces(slots: int, ranks: int) -> Pieces:
    size, merged = 2 * slots, np.empty(slots, np.bool_)
    stock = new_stock(2 * max(slots, ranks))
    return Pieces(new_slots(size), np.empty(size), np.empty(size), np.empty(slots), merged, stock)


@inline
def _costs(
    price: float, wear: float, eta_in: float, eta_out: float, u_lo: float, u_hi: float
) -> tuple[float, float, bool]:
    """The two pieces' costs per unit stored, and whether they are merged into the second."""
    less, more = (price - wear) * eta_out, price / eta_in
    if less > more and u_lo < 0 < u_hi:
        hull = (price * (u_hi - u_lo) + wear * u_lo) / (u_hi * eta_in - u_lo / eta_out)
        return less, hull, True
    return less, more, False


@inner
def _cut(
    slots: Slots, losses: Losses, count: int, price: np.ndarray, wear: float, pieces: Pieces
) -> None:
    """Cut each slot into its pieces. `price` is by slot."""
    _, lo, hi, x_lo, x_hi = pieces.slots
    for k in range(count):
        eta_in, eta_out, a, b = losses.eta_in[k], losses.eta_out[k], 2 * k, 2 * k + 1
        u_lo, u_hi = slots.u_lo[k], slots.u_hi[k]
        pieces.cost[a], pieces.cost[b], merged = _costs(price[k], wear, eta_in, eta_out, u_lo, u_hi)
        least, most = stored(u_lo, eta_in, eta_out), stored(u_hi, eta_in, eta_out)
        turn = least if merged else min(max(0.0, least), most)
        lo[a], hi[a], x_lo[a], x_hi[a] = least, turn, -np.inf, np.inf
        lo[b], hi[b], x_lo[b], x_hi[b] = 0.0, most - turn, slots.x_lo[k], slots.x_hi[k]
        pieces.merged[k] = merged


@inner
def _join(
    slots: Slots, losses: Losses, count: int, pieces: Pieces, u: np.ndarray, discharge: np.ndarray
) -> None:
    """Turn the pieces' stored energy into net energy and discharge at the meter."""
    for k in range(count):
        if pieces.merged[k]:
            charging = pieces.change[2 * k + 1] / pieces.slots.u_hi[2 * k + 1]
            discharge[k] = (charging - 1) * slots.u_lo[k]
            u[k] = charging * slots.u_hi[k] - discharge[k]
        else:
            change = pieces.change[2 * k] + pieces.change[2 * k + 1]
            u[k] = metered(change, losses.eta_in[k], losses.eta_out[k])
            discharge[k] = max(-u[k], 0.0)


@inner
def _sweep_leaky(
    pieces: Pieces, keep: np.ndarray, count: int, order: np.ndarray, ranks: np.ndarray, free: int
) -> None:
    """`sweep` for a store that leaks: what was bought earlier is worth less now.

    All amounts stay in the units of their own step, so nothing overflows however long the stay.
    """
    _, lo, hi, x_lo, x_hi = pieces.slots
    stock, decay = pieces.stock, pieces.decay
    spare, bought = stock.spare, stock.bought
    least = most = 0.0
    cheap, dear = 1, 0
    for k in range(count):
        least, most = least * keep[k], most * keep[k]
        for j in range(2 * k, 2 * k + 2):
            add(stock, ranks[j])
            cheap, dear = widened(cheap, dear, signed(ranks[j]))
            spare[ranks[j]], bought[ranks[j]] = hi[j] - lo[j], lo[j]
            least, most = least + lo[j], most + hi[j]
        floor, ceiling = x_lo[2 * k + 1], x_hi[2 * k + 1]
        while floor - least > DUST * abs(floor) and cheap <= dear:
            worth = math.exp(decay[k] - decay[order[cheap] >> 1])
            amount = min(spare[cheap], (floor - least) / worth)
            bought[cheap] += amount
            spare[cheap] -= amount
            least = floor if spare[cheap] > 0 else least + amount * worth
            cheap = cheap if spare[cheap] > 0 else drop(stock, cheap, dear, 1)
        while most - ceiling > DUST * abs(ceiling) and cheap <= dear:
            worth = math.exp(decay[k] - decay[order[dear] >> 1])
            amount = min(spare[dear], (most - ceiling) / worth)
            spare[dear] -= amount
            most = ceiling if spare[dear] > 0 else most - amount * worth
            dear = dear if spare[dear] > 0 else drop(stock, dear, cheap, -1)
    for j, rank in enumerate(ranks):
        pieces.change[j] = bought[rank] + (spare[rank] if rank < free else 0.0)
        forget(stock, rank)


@kernel
def _sweep_sorted(pieces: Pieces, keep: np.ndarray, count: int) -> None:
    """Rank one device's pieces by what they cost after leakage, and sweep them."""
    cost, decay = pieces.cost[: 2 * count], 0.0
    for k in range(count):
        decay += math.log(keep[k]) if keep[k] < 1 else 0.0
        pieces.decay[k] = decay
    free = 0
    for j in range(2 * count):
        free += cost[j] < 0
        if decay < 0 and cost[j] != 0:  # compare logarithms, shifted to be positive
            size = math.log(abs(cost[j])) + pieces.decay[j >> 1] - decay + 800
            cost[j] = math.copysign(size, cost[j])
    order, ranks = np.argsort(cost, kind="mergesort"), np.empty(2 * count, np.uint32)
    for rank, j in enumerate(order):
        ranks[j], pieces.slots.step[j] = rank, j
    if decay < 0:
        _sweep_leaky(pieces, keep, count, order, ranks, signed(free))
    else:
        sweep(pieces.slots, 2 * count, ranks, signed(free), pieces.stock, pieces.change)


@kernel
def cheapest_schedule(
    slots: Slots,
    losses: Losses,
    price: np.ndarray,
    wear: float,
    pieces: Pieces,
    u: np.ndarray,
    discharge: np.ndarray,
) -> None:
    """Net energy and discharge of any one device, for a price by slot."""
    _cut(slots, losses, len(price), price, wear, pieces)
    _sweep_sorted(pieces, losses.keep, len(price))
    _join(slots, losses, len(price), pieces, u, discharge)


@kernel
def between(every: Slots, every_loss: Losses, a: int, b: int) -> tuple[Slots, Losses]:
    step, u_lo, u_hi, x_lo, x_hi = every
    eta_in, eta_out, keep, minimum = every_loss
    slots = Slots(step[a:b], u_lo[a:b], u_hi[a:b], x_lo[a:b], x_hi[a:b])
    return slots, Losses(eta_in[a:b], eta_out[a:b], keep[a:b], minimum[a:b])


@inner
def _merge_ranks(
    price: np.ndarray, order: np.ndarray, kind: tuple[float, ...], ranks: np.ndarray
) -> int:
    """Rank both pieces of every step for one `kind` of device; return how many of them pay.

    Each piece's cost rises with the price, so the two sorted lists only need merging.
    """
    wear, eta_in, eta_out, ratio = kind
    size, a, b, free = len(order), 0, 0, 0
    for rank in range(2 * size):
        less = (price[order[a]] - wear) * eta_out if a < size else np.inf
        more = (
            _costs(price[order[b]], wear, eta_in, eta_out, -1.0, ratio)[1] if b < size else np.inf
        )
        free += min(less, more) < 0
        if less <= more:
            ranks[2 * order[a]] = rank
            a += 1
        else:
            ranks[2 * order[b] + 1] = rank
            b += 1
    return free


@kernel
def sweep_lossy_devices(
    table: DeviceArrays,
    which: np.ndarray,
    longest: int,
    price: np.ndarray,
    ranks: np.ndarray,
    wear_weight: float,
    weight: float,
    starts: np.ndarray,
    energy: np.ndarray,
    discharged: np.ndarray,
) -> tuple[np.ndarray, float]:
    """As `sweep_devices`, for a table with losses. Also returns the cost of wear.

    The devices count their wear `wear_weight` times when they choose.
    """
    horizon = len(price)
    slots, losses, pieces = new_slots(longest), new_losses(longest), new_pieces(longest, horizon)
    u, discharge, own_price = np.empty(longest), np.empty(longest), np.empty(longest)
    order, piece_ranks = np.empty(horizon, np.int64), np.empty(2 * horizon, np.uint32)
    for t in range(horizon):
        order[ranks[t] - (ranks[t] > ranks[horizon])] = t
    profile, wear_cost, ranked, free = np.zeros(horizon), 0.0, (-1.0, 0.0, 0.0, 0.0), 0
    for device in which:
        count, row = unpack(table, device, slots), table.losses[device]
        if row[SWEEP] == LOSSLESS:
            sweep(slots, count, ranks, signed(ranks[horizon]), pieces.stock, u)
            for k in range(count):
                discharge[k] = max(-u[k], 0.0)
        else:
            unpack_losses(table, device, count, slots, losses)
            for k in range(count):
                own_price[k] = price[slots.step[k]]
            _cut(slots, losses, count, own_price, wear_weight * row[WEAR], pieces)
            if row[SWEEP] == TWO_PRICES and horizon <= 16 * count:
                ratio = -table.windows[device, U_HI] / table.windows[device, U_LO]
                kind = (wear_weight * row[WEAR], row[ETA_IN], row[ETA_OUT], ratio)
                if kind != ranked:
                    ranked, free = kind, _merge_ranks(price, order, kind, piece_ranks)
                for j in range(2 * count):
                    pieces.slots.step[j] = 2 * slots.step[0] + j
                sweep(pieces.slots, 2 * count, piece_ranks, free, pieces.stock, pieces.change)
            else:
                _sweep_sorted(pieces, losses.keep, count)
            _join(slots, losses, count, pieces, u, discharge)
        total = 0.0
        for k in range(count):
            profile[slots.step[k]] += u[k]
            total += discharge[k]
        wear_cost += row[WEAR] * total
        if len(energy):
            for k in range(count):
                energy[starts[device] + k] += weight * u[k]
                discharged[starts[device] + k] += weight * discharge[k]
    return profile, wear_cost


@kernel
def sweep_slots(
    offsets: np.ndarray,
    every: Slots,
    every_loss: Losses,
    wear: np.ndarray,
    price: np.ndarray,
    longest: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Net energy and discharge of spelt-out devices, at a price of its own for each slot."""
    pieces, u, discharge = new_pieces(longest, 0), np.empty(len(price)), np.empty(len(price))
    for device in range(len(wear)):
        a, b = offsets[device], offsets[device + 1]
        slots, losses = between(every, every_loss, a, b)
        cheapest_schedule(slots, losses, price[a:b], wear[device], pieces, u[a:b], discharge[a:b])
    return u, discharge


@kernel
def remove_overlap(
    table: DeviceArrays,
    offsets: np.ndarray,
    longest: int,
    horizon: int,
    energy: np.ndarray,
    discharged: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Replace charging and discharging at once by the one flow that stores as much.

    No stored energy changes, and no slot draws more. Returns the new total and its wear.
    """
    slots, losses = new_slots(longest), new_losses(longest)
    profile, wear_cost = np.zeros(horizon), 0.0
    for device in range(len(offsets) - 1):
        count = unpack(table, device, slots)
        unpack_losses(table, device, count, slots, losses)
        for k in range(count):
            at, eta_in, eta_out = offsets[device] + k, losses.eta_in[k], losses.eta_out[k]
            charged = energy[at] + discharged[at]
            if charged > 0 and discharged[at] > 0 and eta_in * eta_out != 1:
                energy[at] = metered(charged * eta_in - discharged[at] / eta_out, eta_in, eta_out)
            profile[slots.step[k]] += energy[at]
            wear_cost += table.losses[device, WEAR] * max(-energy[at], 0.0)
    return profile, wear_cost
