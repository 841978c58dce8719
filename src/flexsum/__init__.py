"""Exact aggregation, optimisation and dispatch of EVs, batteries, PV and heat pumps.

Only the names listed here, and those in ``flexsum.integrations``, are public. Each is imported
on first use, so that ``flexsum --help`` loads neither numba nor pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from flexsum.common.errors import Infeasible, InputError, Unsolved

__version__ = "0.1.0"

_HOMES = {
    "_fleet": ["Fleet"],
    "_objectives": ["Convex", "Peak", "Quadratic", "Tracking"],
    "_optimize": ["Decomposition", "decompose", "disaggregate", "minimize"],
    "solvers": ["Solution"],
    "planning": ["Plan", "aggregate", "bill", "forecast", "offer", "replay", "schedule", "split"],
    "io": [
        "inspect",
        "load_compact",
        "load_plan",
        "read_fleet",
        "read_limits",
        "read_prices",
        "read_profiles",
        "read_tariff",
        "save_aggregate",
        "save_plan",
    ],
    "report": ["plot"],
}
_HOME_OF = {name: layer for layer, names in _HOMES.items() for name in names}
__all__ = ["Infeasible", "InputError", "Unsolved"]
__all__ += list(_HOME_OF)

if TYPE_CHECKING:
    from flexsum._fleet import Fleet as Fleet
    from flexsum._objectives import Convex as Convex
    from flexsum._objectives import Peak as Peak
    from flexsum._objectives import Quadratic as Quadratic
    from flexsum._objectives import Tracking as Tracking
    from flexsum._optimize import Decomposition as Decomposition
    from flexsum._optimize import decompose as decompose
    from flexsum._optimize import disaggregate as disaggregate
    from flexsum._optimize import minimize as minimize
    from flexsum.io import inspect as inspect
    from flexsum.io import load_compact as load_compact
    from flexsum.io import load_plan as load_plan
    from flexsum.io import read_fleet as read_fleet
    from flexsum.io import read_limits as read_limits
    from flexsum.io import read_prices as read_prices
    from flexsum.io import read_profiles as read_profiles
    from flexsum.io import read_tariff as read_tariff
    from flexsum.io import save_aggregate as save_aggregate
    from flexsum.io import save_plan as save_plan
    from flexsum.planning import Plan as Plan
    from flexsum.planning import aggregate as aggregate
    from flexsum.planning import bill as bill
    from flexsum.planning import forecast as forecast
    from flexsum.planning import offer as offer
    from flexsum.planning import replay as replay
    from flexsum.planning import schedule as schedule
    from flexsum.planning import split as split
    from flexsum.report import plot as plot
    from flexsum.solvers import Solution as Solution


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'flexsum' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"flexsum.{_HOME_OF[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
