"""Exact aggregation, optimisation and dispatch of EVs, batteries, PV and heat pumps.

Only the names listed here, and those in ``flexsum.integrations``, are public. Each is imported
on first use, so that ``flexsum --help`` loads neither numba nor pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from flexsum._errors import Infeasible, InputError, Unsolved

__version__ = "0.1.0"

_HOMES = {
    "solvers": [
        "Convex",
        "Decomposition",
        "Fleet",
        "Peak",
        "Quadratic",
        "Solution",
        "Tracking",
        "decompose",
        "disaggregate",
        "minimize",
    ],
    "planning": ["Plan", "aggregate", "offer", "replay", "schedule", "split"],
    "io": [
        "inspect",
        "load_compact",
        "load_plan",
        "read_fleet",
        "read_limits",
        "read_prices",
        "read_profiles",
        "save_aggregate",
        "save_plan",
    ],
    "report": ["plot"],
}
_HOME_OF = {name: layer for layer, names in _HOMES.items() for name in names}
__all__ = ["Infeasible", "InputError", "Unsolved"]
__all__ += list(_HOME_OF)

if TYPE_CHECKING:
    pass


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'flexsum' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"flexsum.{_HOME_OF[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
