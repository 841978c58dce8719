"""A set of ranks whose least and greatest member are one bit-scan away.

`words` has a bit for each rank. `summary` has a bit for each word that is not empty, so a short
stay on a long horizon does not scan the horizon.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from flexsum.kernels._compile import inline, kernel


class Stock(NamedTuple):
    """Spare energy on offer, by rank of price."""

    words: np.ndarray
    summary: np.ndarray
    owner: np.ndarray  # the slot that holds each rank
    spare: np.ndarray  # what each slot has left


@intrinsic
def _lowest_bit(_: Any, word: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], context.get_constant(types.boolean, True))

    return types.int64(types.int64), build


@intrinsic
def _zeros_above(_: Any, word: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctlz(args[0], context.get_constant(types.boolean, True))

    return types.int64(types.int64), build


@kernel
def new_stock(ranks: int, slots: int) -> Stock:
    words, summary = np.zeros((ranks >> 6) + 1, np.int64), np.zeros((ranks >> 12) + 1, np.int64)
    return Stock(words, summary, np.empty(ranks, np.uint32), np.empty(slots))


@inline
def add(stock: Stock, rank: int) -> None:
    stock.words[rank >> 6] |= 1 << (rank & 63)
    stock.summary[rank >> 12] |= 1 << ((rank >> 6) & 63)


@inline
def remove(stock: Stock, rank: int) -> None:
    word = stock.words[rank >> 6] & ~(1 << (rank & 63))
    stock.words[rank >> 6] = word
    stock.summary[rank >> 12] &= ~(np.int64(word == 0) << ((rank >> 6) & 63))


@inline
def cheapest(stock: Stock) -> int:
    """The least rank, or -1 if there is none."""
    for block in range(len(stock.summary)):
        if stock.summary[block]:
            at = (block << 6) + _lowest_bit(stock.summary[block])
            return (at << 6) + _lowest_bit(stock.words[at])
    return -1


@inline
def dearest(stock: Stock) -> int:
    """The greatest rank, or -1 if there is none."""
    for block in range(len(stock.summary) - 1, -1, -1):
        if stock.summary[block]:
            at = (block << 6) + 63 - _zeros_above(stock.summary[block])
            return (at << 6) + 63 - _zeros_above(stock.words[at])
    return -1


@inline
def close(stock: Stock, free: int, bought: np.ndarray) -> None:
    """Buy what is left of every rank below `free`, and empty the stock."""
    for block in range(len(stock.summary)):
        left, stock.summary[block] = stock.summary[block], 0
        while left:
            at = (block << 6) + _lowest_bit(left)
            word, stock.words[at], left = stock.words[at], 0, left & (left - 1)
            while word and (at << 6) + _lowest_bit(word) < free:
                slot = stock.owner[(at << 6) + _lowest_bit(word)]
                bought[slot] += stock.spare[slot]
                word &= word - 1
