"""Rows beside a node's balance: those of peaks, charges and C, and a quadratic's squares.

Both functions take the least and the most of every node's flow, (G T,) by node and step. They
return their rows' entries for these flows.
"""

from __future__ import annotations

import numpy as np

from flexsum.common.arrays import Entries, Floats, Ints, offsets_of
from flexsum.sets import ROOT
from flexsum.solvers.interior._boxed import NO_ROW, ProgramBuilder, margins
from flexsum.solvers.tariffs import Epigraph, least_variables

SIDE_RANK = 1
PEAK_RUN = 4  # a peak is copied for each run of this many rows, so that no column is dense


def row_ranges(entries: Entries, count: int, least: Floats, most: Floats) -> Floats:
    """(2, count) the least and the most of each of `count` rows, over a box of flows."""
    ends = entries.value * least[entries.column], entries.value * most[entries.column]
    return np.array(
        [np.bincount(entries.row, f(*ends), count) for f in (np.minimum, np.maximum)], float
    )


def _last_steps(entries: Entries, count: int) -> Ints:
    steps = np.zeros(count, int)
    np.maximum.at(steps, entries.row, entries.column)
    return steps


def _row_steps(rows: Epigraph) -> Ints:
    """The last step on which each row depends, directly or through its variables."""
    steps, (row, variable, _) = _last_steps(rows.loads, len(rows.rhs)), rows.on_z
    latest = np.zeros(len(rows.z_cost) + 1, int)
    while True:
        np.maximum.at(latest, rows.head, steps)
        if not (steps[row] < latest[variable]).any():
            return steps
        np.maximum.at(steps, row, latest[variable])


def add_epigraph(
    builder: ProgramBuilder, rows: Epigraph, horizon: int, least: Floats, most: Floats
) -> tuple[Ints, Entries]:
    """Also returns the programme's row for each of the epigraph's."""
    steps, (row, step, value) = _row_steps(rows), rows.loads
    number = builder.rows(steps, SIDE_RANK, rows.node, rhs=rows.rhs)
    on_flows = Entries(row, rows.node[row] * horizon + step, value)
    lower, upper = row_ranges(on_flows, len(number), least, most)
    low, lower = least_variables(lower - rows.rhs, rows.on_z, rows.head, rows.z_lo)
    high, upper = least_variables(upper - rows.rhs, rows.on_z, rows.head, rows.z_lo)
    soft = np.flatnonzero(rows.head >= 0)
    margin = margins(low, high) * (np.bincount(rows.head[soft], minlength=len(low)) > 0)
    low, high = np.maximum(low - margin, rows.z_lo), high + margin
    slack = np.maximum(np.append(high, 0.0)[rows.head] - lower, 0)
    slack += margins(lower + rows.rhs, upper + rows.rhs)

    # The entries of each z, in order of time, go to a chain of copies that rows hold equal.
    entries = Entries.joined((Entries(soft, rows.head[soft], np.full(len(soft), -1.0)), rows.on_z))
    row, z, value = (a[np.lexsort((steps[entries.row], entries.column))] for a in entries)
    counts = np.bincount(z, minlength=len(low))
    copies = -(-counts // PEAK_RUN)
    run, place = np.divmod(np.arange(len(z)) - offsets_of(counts)[z], PEAK_RUN)
    copy, owner = offsets_of(copies)[z] + run, np.repeat(np.arange(len(low)), copies)
    opens, ties = (run > 0) & (place == 0), np.full(len(owner), NO_ROW)
    ties[copy[opens]] = builder.rows(steps[row[opens]], SIDE_RANK, rows.node[row[opens]])
    ends, more = ((np.roll(ties, -1), 1.0), (ties, -1.0)), Entries(number[row], copy, value)
    builder.variables(low[owner], high[owner], rows.z_cost[owner] / copies[owner], *ends, more=more)
    builder.variables(np.zeros(len(slack)), slack, 0.0, (number, 1.0))
    return number, on_flows._replace(row=number[on_flows.row])


def add_squares(
    builder: ProgramBuilder, squares: Entries, target: Floats, least: Floats, most: Floats
) -> Entries:
    """Add |F u - target|^2 to the objective, where `squares` is F and u the root's flow."""
    misses = builder.rows(_last_steps(squares, len(target)), SIDE_RANK, ROOT, rhs=target)
    if len(target):
        lower, upper = row_ranges(squares, len(target), least, most)
        margin, twos = margins(lower, upper), np.full(len(target), 2.0)
        low, high = lower - target - margin, upper - target + margin
        builder.variables(low, high, 0.0, (misses, -1.0), curvature=twos)
    return squares._replace(row=misses[squares.row])
