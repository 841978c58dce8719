"""The approximate aggregations that the exact one is compared with.

Each method takes `Devices` and a `Task`, and returns an `Outcome`, or None where its set holds
no profile that meets the task's constraints.
"""

from functools import partial

from ._devices import Devices, Outcome, Task, energy_region, increments, middle, tighten, total
from ._general_affine import general_affine
from ._homothet import homothet
from ._summed_bounds import summed_bounds, undeliverable
from ._vertex import vertex
from ._zonotope import zonotope

INNER = {
    "general_affine": general_affine,
    "zonotope": zonotope,
    "zonotope_gap": partial(zonotope, largest_gap=True),
    "homothet": homothet,
    "homothet_grouped": partial(homothet, grouped=True),
    "vertex": vertex,
}
METHODS = {**INNER, "summed_bounds": summed_bounds}

__all__ = [
    "INNER",
    "METHODS",
    "Devices",
    "Outcome",
    "Task",
    "energy_region",
    "increments",
    "middle",
    "summed_bounds",
    "tighten",
    "total",
    "undeliverable",
]
