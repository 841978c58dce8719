"""The OpenAPI description, from the same types that check the requests."""

from __future__ import annotations

from typing import Any

from pydantic import TypeAdapter

import flexsum as fx
from flexsum.service._bodies import ROUTES, Route, checker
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
    | {"status": {"type": "integer"}},
}
_ROWS = {
    "profile": "By step: `time`, and the fleet's power in kW. A plan's also has `price_per_kwh`.",
    "schedules": "`id, time, power_kw`, for the steps in which each device is present.",
    "problems": "`id, problem, source, line, time, amount_kwh, reason`.",
    "charging_profiles": "With `ocpp`: `id, charger, payload`, a SetChargingProfile for each stay.",
    "ladder": "`direction, kw, cost, extra_cost, rebound_kwh, rebound_kw`.",
    "backtest": "With a confidence: `day, down_kw, down_possible_kw, up_kw, up_possible_kw`.",
    "devices": "The expected fleet, as every route takes it.",
    "bill": "`period, item, quantity, rate, cost`.",
}
_OBJECTS = {
    "summary": "The figures and warnings, in kW, kWh and the money of the prices.",
    "plans": "By direction, the plan of the largest offer, as `/v1/schedule` gives one.",
}


def _member(key: str) -> dict[str, Any]:
    if key in _OBJECTS:
        return {"type": "object", "description": _OBJECTS[key]}
    kind = ["array", "null"] if key == "backtest" else "array"
    return {"type": kind, "items": {"type": "object"}, "description": _ROWS[key]}


def _operation(route: Route, body: dict[str, Any], secured: bool) -> dict[str, Any]:
    problem = {"application/problem+json": {"schema": {"$ref": "#/components/schemas/Problem"}}}
    answer = {"type": "object", "properties": {key: _member(key) for key in route.answer}}
    content = (
        {"application/x-ndjson": {}}
        if route.name == "report"
        else {"application/json": {"schema": answer}}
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
