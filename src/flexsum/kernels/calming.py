"""Fewer starts and changes of level, by simulated annealing on valid schedules.

A move shifts energy between two charging slots of one device, so that it ends with the same. A
second device may make the opposite move in the same two steps, which leaves their limits as they
were. Every move keeps all bounds, minima and rows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flexsum.kernels._compile import inline, inner, kernel

START = 3.0  # a start is as bad as so many changes of level
SAME = 1e-9  # of a slot's range: levels that differ by less are equal
DRAWS = 24  # in search of a slot
WIDEST = 24  # the most steps that a move takes from
REACH = 96  # the most slots between the two of a move
# Columns of `Moves.numbers`.
LEAST, MOST, MINIMUM, SHARE, PRICE, START_COST, GAIN, KEEP, ROOM_DOWN, ROOM_UP = range(10)
# Columns of `Moves.links`. BEFORE is the slot before in the same stay, or OFF or ON.
STEP, FIRST, STOP, BEFORE, BOUNDED, CELL = range(6)
OFF, ON = -1, -2


class Moves(NamedTuple):
    """M slots and R rows.

    Attributes:
        numbers: (M, 10). SHARE makes an energy a share of full power. The two rooms are those of
            the level after the slot, and change with each move.
        links: (M, 6). FIRST and STOP bound its device's slots. BOUNDED is 1 if the device's levels
            on the way matter.
        by_cell: The slots in order of step and node; and of each CELL, (C, 4), the range of that
            order that has its own slots, and the range that has all slots of its step.
        start: (2 M + 1,) the entries of each slot's energy, and then of each slot's level.
        slack: (R,) what each row has to spare.
    """

    numbers: np.ndarray
    links: np.ndarray
    by_cell: np.ndarray
    cells: np.ndarray
    start: np.ndarray
    row: np.ndarray
    value: np.ndarray
    slack: np.ndarray


@inner
def _below(state: np.ndarray, count: int) -> int:
    """A random number from 0 to `count` - 1, by a linear congruential generator."""
    state[0] = state[0] * 6364136223846793005 + 1442695040888963407
    return (((state[0] >> 33) & 0x7FFFFFFF) * count) >> 31


@inner
def _edge(numbers: np.ndarray, links: np.ndarray, u: np.ndarray, k: int) -> tuple[float, float]:
    """The money and the unrest of going into slot k, and of leaving the stay after it."""
    before, on = links[k, BEFORE], u[k] > 0
    was = u[before] * numbers[before, SHARE] if before >= 0 else 0.0
    starts = on and was <= 0 and before != ON
    changes = abs(u[k] * numbers[k, SHARE] - was) > SAME and before != ON
    ends = on and (k + 1 == len(u) or links[k + 1, BEFORE] != k)
    return starts * numbers[k, START_COST], starts * START + changes + ends


@inner
def _set(moves: Moves, u: np.ndarray, k: int, wanted: float) -> tuple[float, float]:
    """Change one slot. Returns the rise in money, infinite if it is not allowed; and in unrest."""
    numbers, links, dust = moves.numbers, moves.links, SAME * 1e-3 * moves.numbers[k, MOST]
    money, unrest = numbers[k, PRICE] * (wanted - u[k]), 0.0
    energy = 0.0 if abs(wanted) < dust else wanted
    if not max(numbers[k, LEAST], numbers[k, MINIMUM] * (energy > 0)) - dust <= energy:
        return np.inf, 0.0
    if energy > numbers[k, MOST] + dust:
        return np.inf, 0.0
    for sign in (-1.0, 1.0):
        for edge in range(k, k + 1 + (k + 1 < len(u) and links[k + 1, BEFORE] == k)):
            cost, changes = _edge(numbers, links, u, edge)
            money, unrest = money + sign * cost, unrest + sign * changes
        u[k] = energy
    return money, unrest


@inner
def _ratio(moves: Moves, source: int, sink: int) -> float:
    """What `sink` must take for each unit that `source` gives up, to store the same."""
    kept = 1.0
    for k in range(min(source, sink) + 1, (max(source, sink) + 1) * moves.links[sink, BOUNDED]):
        kept *= moves.numbers[k, KEEP]
    ratio = moves.numbers[source, GAIN] / moves.numbers[sink, GAIN]
    return ratio * kept if source < sink else ratio / max(kept, 1e-300)


@inner
def _account(moves: Moves, made: np.ndarray, changes: np.ndarray, count: int, sign: float) -> bool:
    """Enter the `changes` of the slots `made` in the rows and rooms. A `sign` of 0 only checks."""
    numbers, links, _, _, start, row, value, slack = moves
    holds = True
    for pair in range(0, count, 2):
        early = pair + (made[pair] > made[pair + 1])
        level = changes[early] * numbers[made[early], GAIN]
        between = abs(made[pair] - made[pair + 1]) * links[made[pair], BOUNDED]
        for j in range(-2, between):
            if j < 0:
                column, change = made[pair + j + 2], changes[pair + j + 2]
            else:
                k, change = made[early] + j, level
                numbers[k, ROOM_DOWN] += sign * level
                numbers[k, ROOM_UP] -= sign * level
                holds &= numbers[k, ROOM_UP if level > 0 else ROOM_DOWN] >= 0
                column, level = len(links) + k, level * numbers[k + 1, KEEP]
            for entry in range(start[column], start[column + 1]):
                slack[row[entry]] -= sign * value[entry] * change
                holds &= slack[row[entry]] >= 0
    return holds


@inline
def _is_level(numbers: np.ndarray, links: np.ndarray, u: np.ndarray, k: int, way: int) -> bool:
    """Whether slot k has the power of the next in its stay, or with a `way` of -1, the last."""
    later = k + max(way, 0)
    if later == len(u) or links[later, BEFORE] < 0:
        return False
    other = u[k + way] * numbers[k + way, SHARE]
    return abs(u[k] * numbers[k, SHARE] - other) <= SAME


@inline
def _is_edge(numbers: np.ndarray, links: np.ndarray, u: np.ndarray, k: int) -> bool:
    return not (_is_level(numbers, links, u, k, 1) and _is_level(numbers, links, u, k, -1))


@inner
def _choose_slots(moves: Moves, u: np.ndarray, state: np.ndarray, made: np.ndarray) -> int:
    """Put a source and a sink in `made`, and then perhaps a partner's. Returns how many, or 0.

    Only a slot at the edge of a run can change without making more, so those are looked for.
    """
    numbers, links, by_cell, cells = moves.numbers, moves.links, moves.by_cell, moves.cells
    s = t = -1
    for _ in range(DRAWS):
        k = by_cell[_below(state, len(by_cell))]
        if u[k] > numbers[k, LEAST] and _is_edge(numbers, links, u, k):
            s = k
            break
    if s < 0:
        return 0
    first, stop = max(links[s, FIRST], s - REACH), min(links[s, STOP], s + REACH)
    for _ in range(DRAWS):
        k = first + _below(state, stop - first)
        if k != s and 0 <= u[k] < numbers[k, MOST]:
            t = k
            if _is_edge(numbers, links, u, k):
                break
    made[0], made[1], partner = s, t, _below(state, 3)
    if t < 0 or partner == 0:
        return 2 * (t >= 0)
    begin, end = cells[links[t, CELL], 2 * partner - 2], cells[links[t, CELL], 2 * partner - 1]
    edges = -1
    for _ in range(min(DRAWS, end - begin)):
        k = by_cell[begin + _below(state, end - begin)]
        back, own = k + links[s, STEP] - links[t, STEP], links[k, FIRST]
        if u[k] > 0 and own != links[s, FIRST] and own <= back < links[k, STOP]:
            found = 1 * _is_edge(numbers, links, u, k) + _is_edge(numbers, links, u, back)
            if found > edges and 0 <= u[back] < numbers[back, MOST]:
                made[2], made[3], edges = k, back, found
            if edges == 2:
                break
    return 4 * (edges >= 0)


@inner
def _widen(moves: Moves, u: np.ndarray, state: np.ndarray, made: np.ndarray, count: int) -> int:
    """Add the same move in further steps, for as long as all its slots keep their levels."""
    numbers, links = moves.numbers, moves.links
    from_way = 1 if _is_level(numbers, links, u, made[0], 1) else -1
    to_way = 1 if _is_level(numbers, links, u, made[1], 1) else -1
    total = count
    for _ in range(_below(state, 2 * WIDEST) - WIDEST):
        for j in range(count):
            way, k = from_way if j == 0 or j == 3 else to_way, made[total - count + j]
            if not _is_level(numbers, links, u, k, way):
                return total
            made[total + j] = k + way
        total += count
    return total


@inner
def _choose_amount(
    numbers: np.ndarray, u: np.ndarray, state: np.ndarray, made: np.ndarray, count: int
) -> float:
    """As much as can move; or what brings one slot to its minimum, or level with a neighbour."""
    most = np.inf
    for j in range(count):
        k = made[j]
        most = min(most, numbers[k, MOST] - u[k] if j % 2 else u[k] - numbers[k, LEAST])
    choice, which = _below(state, 5), _below(state, count)
    if choice > 2:
        return most
    slot = made[which]
    near = min(max(slot + 2 * choice - 1, 0), len(u) - 1)
    level = u[near] * numbers[near, SHARE] / numbers[slot, SHARE]
    rise = (numbers[slot, MINIMUM] if choice == 2 else level) - u[slot]
    return min(most, rise if which % 2 else -rise)


@inner
def _make(
    moves: Moves, u: np.ndarray, made: np.ndarray, count: int, amount: float, changes: np.ndarray
) -> tuple[float, float]:
    """Change the schedules. Returns the rise in money and in unrest."""
    money, unrest = 0.0, 0.0
    for j in range(count):
        changes[j] = amount * _ratio(moves, made[j - 1], made[j]) if j % 2 else -amount
        cost, rise = _set(moves, u, made[j], u[made[j]] + changes[j])
        money += cost
        unrest += rise
    return money, unrest


@kernel
def anneal(
    moves: Moves, u: np.ndarray, state: np.ndarray, tries: int, heat: float, money_unit: float
) -> float:
    """Try some moves on the schedules `u` (M,), in place. Returns the rise in money.

    A move is taken if its unrest, plus its money in `money_unit`, is under a random threshold of
    mean `heat`. With a unit of 0 no move may cost anything. `state` (1,) is the generator's.
    """
    made, spent = np.empty(4 * WIDEST, np.int64), 0.0
    changes, old = np.empty(4 * WIDEST), np.empty(4 * WIDEST)
    for _ in range(tries):
        slots = _choose_slots(moves, u, state, made)
        if slots == 0:
            continue
        amount = _choose_amount(moves.numbers, u, state, made, slots)
        if amount <= SAME * moves.numbers[made[0], MOST]:
            continue
        count = _widen(moves, u, state, made, slots)
        for j in range(count):
            old[j] = u[made[j]]
        money, unrest = _make(moves, u, made, count, amount, changes)
        free = money <= 1e-13 * amount * abs(moves.numbers[made[0], PRICE])
        worse = unrest + money / money_unit if money_unit > 0 else unrest if free else np.inf
        luck = (_below(state, 1 << 30) + 1) / (1 << 30)
        if worse <= 0 or (worse < 20 * heat and luck < np.exp(-worse / heat)):
            _account(moves, made, changes, count, 1.0)
            if _account(moves, made, changes, count, 0.0):
                spent += money
                continue
            _account(moves, made, changes, count, -1.0)
        for j in range(count):
            u[made[j]] = old[j]
    return spent
