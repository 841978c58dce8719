"""What each route does: it calls the public function of its name, and writes the result as JSON."""

from __future__ import annotations

import inspect
import json
import traceback
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

import flexsum as fx
from flexsum.common.errors import TooLarge
from flexsum.common.quota import within
from flexsum.integrations.ocpp import charging_profiles
from flexsum.io import json_rows
from flexsum.planning import Progress
from flexsum.service import _uploads
from flexsum.service._bodies import ROUTES
from flexsum.service._limits import Limits
from flexsum.service._messages import Message, problem
from flexsum.service._parse import keywords_of, parsed


def answer(route: int, body: bytes, limits: Limits, progress: Progress) -> Message:
    """The status and the body of the answer to a request."""
    name = ROUTES[route].name
    try:
        with within(limits.quota):
            content = parsed(route, body, limits)
            if name == "inspect":
                return Message(200, _json(_uploads.inspected(content)).encode())
            if name == "report":
                return Message(200, _json(_uploads.reported(content, limits, progress)).encode())
            return Message(200, _json(_called(name, content, limits)).encode())
    except (fx.InputError, fx.Infeasible, fx.Unsolved) as error:
        return _problem_of(error)
    except (OverflowError, pd.errors.OutOfBoundsDatetime) as error:
        return problem(
            422, f"A time or a number is out of range ({error}). Look for a typing error."
        )
    except MemoryError:
        return problem(413, "There is not enough memory for this request. Plan less at a time.")
    except Exception as error:
        # Where it was raised, without its message, which may quote the request.
        traceback.print_tb(error.__traceback__)
        return problem(500, f"{type(error).__name__}: {error}. This is a fault in flexsum.")


def _problem_of(error: Exception) -> Message:
    members = {"input": error.__notes__[0]} if hasattr(error, "__notes__") else {}
    if not isinstance(error, fx.Infeasible):
        status = (
            413 if isinstance(error, TooLarge) else 503 if isinstance(error, fx.Unsolved) else 422
        )
        return problem(status, str(error), **members)
    nearest = None if error.nearest is None else json.loads(json_rows(error.nearest))
    proof = {"steps": error.steps, "side": error.side, "group": error.group, "nearest": nearest}
    return problem(409, str(error), **members, **proof, excess_kwh=error.excess)


def _called(name: str, content: dict[str, Any], limits: Limits) -> dict[str, Any]:
    function: Callable[..., Any] = getattr(fx, name)
    parameters, ocpp = inspect.signature(function).parameters, content.pop("ocpp", None)
    if name == "forecast" and "devices" in content:
        if "log" in content:
            raise fx.InputError("Both log and devices are given. Keep one.")
        content["log"] = content.pop("devices")
    keywords = keywords_of(content, limits, "time_limit" in parameters)
    if name == "bill":
        keywords.setdefault("tariff", None)
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in keywords:
            raise fx.InputError(f"The body: {key} is missing.")
    priced = any(
        keywords.get(key) is not None for key in ("prices", "tariff", "objective", "demand_charge")
    )
    if unpriced := name == "schedule" and not priced:
        keywords["objective"] = "peak"
    result = function(**keywords)
    if isinstance(result, fx.Plan):
        found = _of_plan(result, ocpp)
        found["summary"]["warnings"] += ["With no prices, the plan has the lowest peak."] * unpriced
        return found
    if name == "forecast":
        facts = {key: value for key, value in result.attrs.items() if key != "zone_assumed"}
        return {"summary": facts, "devices": result}
    if name == "bill":
        return {"summary": {"cost": float(result["cost"].sum())} | result.attrs, "bill": result}
    if ocpp is not None and not result.plans:
        raise fx.InputError(
            "An offer with a confidence has no plans, and so no profiles. Leave out ocpp."
        )
    plans = {own: _of_plan(result.plan(own), ocpp) for own in result.ladder["direction"].unique()}
    tables = {key: getattr(result, key) for key in ("summary", "ladder", "profile", "backtest")}
    return tables | {"plans": plans}


def _of_plan(plan: fx.Plan, ocpp: Mapping[str, Any] | None) -> dict[str, Any]:
    found = {key: getattr(plan, key) for key in ("summary", "profile", "schedules", "problems")}
    if ocpp is not None:
        profiles = charging_profiles(plan, **ocpp)
        found["summary"]["warnings"] += profiles.warnings
        found["charging_profiles"] = profiles.requests
    return found


def _json(value: object) -> str:
    """Tables become rows, which pandas writes many times faster than a dict for each."""
    if isinstance(value, pd.DataFrame):
        return json_rows(value)
    if isinstance(value, dict):
        return "{" + ",".join(f"{json.dumps(key)}:{_json(own)}" for key, own in value.items()) + "}"
    return json.dumps(value, allow_nan=False)
