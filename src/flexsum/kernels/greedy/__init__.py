"""The greedy rule, device by device: the cheapest schedule at a price, with or without losses."""

from flexsum.kernels.greedy._compact import compact_vertex, tabulate
from flexsum.kernels.greedy._envelope import envelope
from flexsum.kernels.greedy._lossy import remove_overlap, sweep_lossy_devices, sweep_slots
from flexsum.kernels.greedy._rounding import SLACK, Rows, round_devices
from flexsum.kernels.greedy._stock import new_stock
from flexsum.kernels.greedy._sweep import sweep, sweep_devices

__all__ = [
    "SLACK",
    "Rows",
    "compact_vertex",
    "envelope",
    "new_stock",
    "remove_overlap",
    "round_devices",
    "sweep",
    "sweep_devices",
    "sweep_lossy_devices",
    "sweep_slots",
    "tabulate",
]
