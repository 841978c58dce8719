"""Wide layouts: a row for each day and a column for each step, or the reverse."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from flexsum.io._read._axis import SLOT, kind_in_series
from flexsum.io._read._names import split_unit
from flexsum.io._read._shapes import kind_of
from flexsum.io._read._table import Column, Table, text_array

_LEAST_STEPS = 23


def to_long(table: Table) -> Table:
    """Give each value of such a table a row of its own. Any other table stays as it is."""
    labels = [split_unit(name)[0] if split_unit(name)[1] else name for name in table.names]
    labels = [n if kind_of(n) else label for n, label in zip(table.names, labels, strict=True)]
    clocks = [j for j, label in enumerate(labels) if kind_of(label) == "clock"]
    numbers = [j for j, label in enumerate(labels) if SLOT.fullmatch(label)]
    dates = [j for j, label in enumerate(labels) if kind_of(label) in ("date", "stamp")]
    if len(clocks) >= 4:
        across, name = clocks, "time"
    elif len(numbers) >= _LEAST_STEPS:
        hourly = len(numbers) <= 25 or re.match("(?i)h|stunde|uur", labels[numbers[0]])
        across, name = numbers, "hour" if hourly else "period"
    elif dates:
        across, name = dates, "date"
    else:
        return table
    others = [table.columns[j] for j in sorted(set(range(len(labels))) - set(across))]
    kinds = set(map(kind_in_series, others))
    if "stamp" in kinds or (name != "date" and ("clock" in kinds or "date" not in kinds)):
        return table

    size, width = len(table), len(across)
    rows, steps = np.divmod(np.arange(size * width), width)
    if name == "date":  # keep each day's steps together
        steps, rows = np.divmod(np.arange(size * width), size)
    values = pa.concat_arrays([table.columns[j].raw for j in across]).take(steps * size + rows)
    unit = split_unit(table.names[across[0]])[1]
    # Beside the steps, a day's row may carry its total or its mean. Those are not series.
    keys = [c for c in others if not any(re.fullmatch(r"-?\d*[.,]\d+", x) for x in c.sample)]
    long = replace(table, columns=keys).take(rows)
    stated = unit and unit.kind in ("price", "power", "energy")
    return replace(
        long,
        columns=[
            *long.columns,
            Column(name, text_array(labels[j] for j in across).take(steps)),
            Column(f"value ({unit.text})" if unit and stated else "value", values),
        ],
        melted=True,
    )
