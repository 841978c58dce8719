"""A set of ranks whose least and greatest member are one bit-scan away.

`words` has a bit for each rank. `summary` has a bit for each word that is not empty, so a short
stay on a long horizon does not scan the horizon. Callers keep the two ends, in registers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flexsum.kernels._compile import inline, inner, kernel, unsigned
from flexsum.kernels._machine import lowest_bit, zeros_above

SHORT = 16  # up to this many words, scanning them is faster than keeping the summary


class Stock(NamedTuple):
    """A priority queue of the energy that earlier slots could still add, by the rank of its price.

    `words` and `summary` are the bitset of the ranks that hold some.
    """

    words: np.ndarray
    summary: np.ndarray
    spare: np.ndarray  # what is left at each rank
    bought: np.ndarray  # what has been taken from each rank


@kernel
def new_stock(ranks: int) -> Stock:
    words, summary = np.zeros((ranks >> 6) + 1, np.int64), np.zeros((ranks >> 12) + 1, np.int64)
    return Stock(words, summary, np.empty(ranks), np.empty(ranks))


@inline
def add(stock: Stock, rank: int) -> None:
    stock.words[unsigned(rank >> 6)] |= 1 << (rank & 63)
    if len(stock.words) > SHORT:
        stock.summary[rank >> 12] |= 1 << ((rank >> 6) & 63)


@inline
def forget(stock: Stock, rank: int) -> None:
    """Empty the stock round a rank. Doing so for all that were added empties the whole."""
    stock.words[unsigned(rank >> 6)] = 0
    if len(stock.words) > SHORT:
        stock.summary[rank >> 12] = 0


@inner
def _next_word(stock: Stock, at: int, way: int) -> int:
    """The nearest word in use beyond the first or last one, `at`, which has just emptied."""
    block = at >> 6
    stock.summary[block] &= ~(1 << (at & 63))
    while stock.summary[block] == 0:
        block += way
    bits = stock.summary[block]
    return (block << 6) + (lowest_bit(bits) if way > 0 else 63 - zeros_above(bits))


@inline
def drop(stock: Stock, end: int, other: int, way: int) -> int:
    """Remove the cheap end (`way` 1) or the dear end (-1), and return the new one.

    The stock is empty once its ends have crossed.
    """
    at = end >> 6
    word = stock.words[unsigned(at)] ^ (1 << (end & 63))
    stock.words[unsigned(at)] = word
    if end == other:
        if len(stock.words) > SHORT:
            stock.summary[at >> 6] = 0
        return end + way
    while word == 0:
        at = _next_word(stock, at, way) if len(stock.words) > SHORT else at + way
        word = stock.words[unsigned(at)]
    return (at << 6) + (lowest_bit(word) if way > 0 else 63 - zeros_above(word))


@inline
def widened(cheap: int, dear: int, rank: int) -> tuple[int, int]:
    """The ends of the stock once `rank` is added."""
    empty = cheap > dear
    return rank if empty else min(cheap, rank), rank if empty else max(dear, rank)
