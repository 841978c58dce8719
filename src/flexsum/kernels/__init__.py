"""Compiled loops: arrays in, arrays out.

This front has what all kernels share. `table`, `stores`, `simplex` and the packages below hold the
rest, so that importing one family of kernels does not load, or recompile, the others.
"""

from flexsum.kernels._compile import kernel, on_compile
from flexsum.kernels._intake import find_stuck, pack, screen_windows
from flexsum.kernels._layout import count_slots, list_steps, spread
from flexsum.kernels._threads import THREADED_SLOTS, run, shards, thread_count

__all__ = [
    "THREADED_SLOTS",
    "count_slots",
    "find_stuck",
    "kernel",
    "list_steps",
    "on_compile",
    "pack",
    "run",
    "screen_windows",
    "shards",
    "spread",
    "thread_count",
]
