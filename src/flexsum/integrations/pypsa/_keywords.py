"""Sort the keywords of ``network.optimize`` into those of the model and those of the solver."""

from __future__ import annotations

import inspect
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from highspy import HighsStatus

from flexsum.common.errors import InputError
from flexsum.common.words import hint
from flexsum.solvers.lp import new_model

if TYPE_CHECKING:
    from pypsa import Network

# These choose how linopy hands a model to a solver, which changes no result. flexsum passes arrays.
_TRANSPORT = ("io_api", "set_names", "explicit_coordinate_names", "slice_size")


class SortedKeywords(NamedTuple):
    model: dict[str, Any]  # for create_model
    highs: dict[str, Any]  # options that HiGHS has accepted
    time_limit: float  # seconds, as given among the solver's options
    assign_all_duals: bool


def sort_keywords(network: Network, keywords: Mapping[str, Any]) -> SortedKeywords:
    """As in PyPSA, a keyword that is not the model's is an option of the solver."""
    from linopy import Model

    rest = {k: v for k, v in keywords.items() if v is not None and k not in _TRANSPORT}
    if str(solver := rest.pop("solver_name", "highs")).lower() != "highs":
        raise InputError(f"The network is always solved by HiGHS, not {solver}. Omit solver_name.")
    if rest.pop("compute_infeasibilities", False):
        raise InputError("compute_infeasibilities needs Gurobi, and HiGHS solves here. Omit it.")
    of_model = [*inspect.signature(network.optimize.create_model).parameters]
    of_model += inspect.signature(Model).parameters
    model = dict(rest.pop("model_kwargs", {})) | {k: rest.pop(k) for k in of_model if k in rest}
    assign_all_duals = bool(rest.pop("assign_all_duals", False))
    if "log_fn" in rest:
        rest["log_file"] = str(rest.pop("log_fn"))
    highs = dict(rest.pop("solver_options", {})) | rest
    if highs.get("log_to_console") or highs.get("log_file"):
        highs = {"output_flag": True, "log_to_console": False} | highs
    for name, value in highs.items():
        _check_option(name, value, of_model)
    return SortedKeywords(model, highs, float(highs.pop("time_limit", math.inf)), assign_all_duals)


def _check_option(name: str, value: Any, of_model: list[str]) -> None:
    """HiGHS itself passes over an option that it does not know, or a value that is wrong."""
    probe = new_model()
    if probe.getOptionType(name)[0] != HighsStatus.kOk:
        known = [*of_model, *(key for key in dir(probe.getOptions()) if key[0] != "_")]
        raise InputError(
            f"{name!r} is neither a keyword of PyPSA's model nor an option of HiGHS, which solves "
            f"the network. {hint(name, known)}"
        )
    try:
        accepted = name == "log_file" or probe.setOptionValue(name, value) == HighsStatus.kOk
    except TypeError:
        accepted = False
    if not accepted:
        raise InputError(f"HiGHS does not accept {value!r} for its option {name!r}.")
