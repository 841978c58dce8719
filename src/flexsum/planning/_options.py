"""The keywords that the verbs share."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from datetime import tzinfo
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from flexsum.common.deadline import Deadline
from flexsum.common.errors import InputError
from flexsum.common.words import amount, choice, option
from flexsum.planning._request import Request, build_request
from flexsum.planning.history import Learning
from flexsum.planning.inputs import HolidaysLike
from flexsum.planning.tariffs import TariffSheet
from flexsum.solvers import Options, check_method

Tables: TypeAlias = pd.DataFrame | Sequence[pd.DataFrame]
Values: TypeAlias = pd.Series | float | None
TariffLike: TypeAlias = TariffSheet | Mapping[str, Any] | None
Zone: TypeAlias = str | tzinfo | None
Progress: TypeAlias = Callable[[str, float | None], object]

_OF_THE_REQUEST = [
    name
    for name, parameter in inspect.signature(build_request).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
]


def request_keywords(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `build_request`, out of a verb's ``locals()``. Every verb takes them all."""
    return {name: arguments[name] for name in _OF_THE_REQUEST}


def learning_of(
    history: Tables | None, holidays: HolidaysLike, wanted: bool, own_stays: bool
) -> Learning | None:
    """What to learn from, if that is `wanted` or there is a history."""
    if wanted or history is not None:
        return Learning(history, holidays, own_stays)
    if holidays is not None:
        raise InputError(
            f"{option('holidays')} is for learning from a log, and needs {option('history')} or "
            f"{option('forecast')}. A tariff names its own holidays."
        )
    return None


def start_solving(
    progress: Progress | None,
    tolerance: float = 1e-6,
    time_limit: float | None = None,
    method: str = "auto",
) -> Options:
    """Check the keywords that say how to solve. The time limit starts now, for all solves."""
    check_method(method)
    seconds = None if time_limit is None else amount(time_limit, "time_limit", endless=True)

    def on_bounds(value: float, bound: float) -> None:
        known = np.isfinite([value, bound]).all() and value != 0
        options.tell(f"Solving, gap {abs(value - bound) / abs(value):.4%}" if known else "Solving")

    reports = (None, None) if progress is None else (on_bounds, progress)
    options = Options(amount(tolerance, "tolerance"), Deadline.after(seconds), method, *reports)
    options.tell("Checking the devices")
    return options


def check_objective(request: Request, objective: str) -> None:
    if (
        choice(objective, "objective", ("cost", "peak", "flat")) == "cost"
        and request.tariff is None
    ):
        raise InputError(
            f"The lowest cost needs {option('prices')} or {option('tariff')}. "
            f"Without them, set {option('objective')} to peak or flat."
        )
