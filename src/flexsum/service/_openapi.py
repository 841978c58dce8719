"""The OpenAPI description, from the same types that check the requests."""

from __future__ import annotations

from typing import Any

from pydantic import TypeAdapter

import flexsum as fx
from flexsum.service._bodies import ROUTES, Route, checker, unit_of
from flexsum.service._limits import Limits

_ERRORS = {
    401: "FLEXSUM_TOKEN is set, and the request does not bear it.",
    403: "No token is set, and the Host or the Origin is not this machine.",
    408: "The body did not arrive in time.",
    409: "Impossible. `steps`, `side`, `group`, `excess_kwh` and `nearest` are the proof.",
    413: "Past a limit.",
    422: "Bad input, or an unknown key.",
    503: "The queue is full, or no plan was found in time. See Retry-After.",
}
_PROBLEM = {
    "type": "object",
    "description": "As in RFC 9457.",
    "required": ["type", "title", "status", "detail"],
    "properties": {key: {"type": "string"} for key in ("type", "title", "detail")}
    | {
        "status": {"type": "integer"},
        "steps": {"type": "array", "items": {"type": "integer"}},
        "side": {"enum": ["upper", "lower", None]},
        "group": {"type": ["string", "integer", "null"]},
        "excess_kwh": {"type": ["number", "null"]},
        "nearest": {"type": ["array", "null"], "description": "Rows of time and power_kw."},
    },
}
_TEXT = {"id", "time", "problem", "source", "reason", "direction", "day", "period", "item"}
_TEXT |= {"status", "currency", "charger"}
_ROWS = {
    "profile": "time power_kw baseline_kw price_per_kwh",
    "offer_profile": "time baseline_kw down_kw up_kw cap_kw",
    "schedules": "id time power_kw",
    "problems": "id problem source line time amount_kwh reason",
    "charging_profiles": "id charger payload",
    "ladder": "direction kw cost extra_cost rebound_kwh rebound_kw",
    "backtest": "day down_kw down_possible_kw up_kw up_possible_kw",
    "bill": "period item quantity rate cost",
}
_OF_A_PLAN = "status energy_kwh shortfall_kwh cost baseline_cost peak_kw gap currency warnings"
_SUMMARIES = {"offer": "down_kw up_kw cap_kw warnings", "forecast": "day stays energy_kwh warnings"}
_SUMMARIES |= {"bill": "cost currency warnings", "schedule": _OF_A_PLAN, "split": _OF_A_PLAN}
_OTHERS: dict[str, dict[str, Any]] = {
    "warnings": {"type": "array", "items": {"type": "string"}},
    "payload": {"type": "object", "description": "A SetChargingProfile request."},
}


def _object(names: str) -> dict[str, Any]:
    """With these members, any of which may be null; and perhaps others."""

    def member(name: str) -> dict[str, Any]:
        unit = unit_of(name)
        kind = {"type": ["string" if name in _TEXT else "number", "null"]}
        return _OTHERS.get(name) or {**kind, **({"x-unit": unit} if unit else {})}

    keys = names.split()
    return {"type": "object", "required": keys, "properties": {key: member(key) for key in keys}}


def _answer(route: Route) -> dict[str, Any]:
    def member(key: str) -> dict[str, Any]:
        if key == "summary":
            return _object(_SUMMARIES[route.name])
        if key == "plans":
            text = "By direction, the plan of the largest offer."
            return {
                "type": "object",
                "description": text,
                "additionalProperties": _answer(ROUTES[0]),
            }
        if key == "devices":
            return {"type": "array", "items": {"$ref": "#/components/schemas/Device"}}
        row = _object(_ROWS.get(f"{route.name}_{key}") or _ROWS[key])
        return {"type": ["array", "null"] if key == "backtest" else "array", "items": row}

    always = [key for key in route.answer if key != "charging_profiles"]
    return {
        "type": "object",
        "required": always,
        "properties": {key: member(key) for key in route.answer},
    }


def _operation(route: Route, body: dict[str, Any], secured: bool) -> dict[str, Any]:
    problem = {"application/problem+json": {"schema": {"$ref": "#/components/schemas/Problem"}}}
    content = (
        {"application/x-ndjson": {}}
        if route.name == "report"
        else {"application/json": {"schema": _answer(route)}}
    )
    responses = {"200": {"description": "Done.", "content": content}}
    responses |= {
        str(code): {"description": text, "content": problem} for code, text in _ERRORS.items()
    }
    return {
        "operationId": route.name,
        "summary": route.summary,
        "requestBody": {"required": True, "content": {"application/json": {"schema": body}}},
        "responses": responses,
        "security": [{"token": []}] * secured,
    }


def description(limits: Limits, secured: bool) -> dict[str, Any]:
    bodies, shared = TypeAdapter.json_schemas(
        [(route.name, "validation", checker(number)) for number, route in enumerate(ROUTES)],
        ref_template="#/components/schemas/{model}",
    )
    paths = {
        f"/v1/{route.name}": {"post": _operation(route, bodies[route.name, "validation"], secured)}
        for route in ROUTES
    }
    health = {"200": {"description": "A worker is ready."}, "503": {"description": "None is."}}
    paths["/healthz"] = {"get": {"operationId": "health", "responses": health}}
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "flexsum",
            "version": fx.__version__,
            "description": str(limits),
            "x-limits": limits._asdict(),
        },
        "servers": [{"url": "."}],
        "paths": paths,
        "components": {
            "schemas": shared["$defs"] | {"Problem": _PROBLEM},
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }
