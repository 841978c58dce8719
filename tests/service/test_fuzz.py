"""No input gives a 500, and every answer is as the description says."""

import copy
import json

import jsonschema
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from flexsum.service._bodies import DEVICE_COLUMNS, ROUTES
from flexsum.service._limits import Limits
from flexsum.service._openapi import description
from flexsum.service._parse import _schema
from flexsum.service._work import answer
from tests.cli.support import at
from tests.history.support import regular
from tests.service.support import rows

schemathesis = pytest.importorskip("schemathesis")
LIMITS = Limits(1, 1000, 5000, 20, 0)
DESCRIBED = description(LIMITS, False)
SLOW = {"suppress_health_check": list(HealthCheck)}


@pytest.mark.parametrize("route", [route.name for route in ROUTES])
def test_schemathesis_finds_no_fault(service, route, monkeypatch):
    from schemathesis.checks import not_a_server_error
    from schemathesis.specs.openapi import checks

    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    operation = schemathesis.openapi.from_url(f"{service.url}/openapi.json")[f"/v1/{route}"]["POST"]
    conforms = [
        checks.status_code_conformance,
        checks.content_type_conformance,
        checks.response_schema_conformance,
    ]

    @settings(max_examples=settings().max_examples // 4, **SLOW)
    @given(
        st.one_of(
            [operation.as_strategy(generation_mode=own) for own in schemathesis.GenerationMode]
        )
    )
    def check(case):
        case.call_and_validate(base_url=service.url, checks=[not_a_server_error, *conforms])

    check()


# Random bodies seldom pass the first checks. These begin as good ones, and so reach the solvers.
STAY = {"arrival": at(0), "departure": at(3), "max_kw": 10}
FLEET = [
    STAY | {"energy_kwh": 10, "group": "a"},
    STAY | {"kind": "battery", "capacity_kwh": 8, "initial_kwh": 4},
    STAY | {"kind": "load", "profile": "house"},
]
POWER = [{"time": at(hour), "power_kw": 5, "price_per_kwh": 0.1} for hour in range(3)]
SITE = {
    "devices": FLEET,
    "prices": [{"time": at(hour), "price_per_kwh": 0.3 - hour / 10} for hour in range(3)],
    "profiles": [{"time": at(hour), "house": 1} for hour in range(3)],
    "limits": [{"group": "a", "import_kw": 9}],
    "tariff": {"demand": [{"per_kw": 1}], "energy": [{"per_kwh": 0.1}]},
    "options": {"step": "1h"},
    "ocpp": {},
}
LOG = rows(regular("2026-01-01", 12, lambda _: 1))
GOOD = [
    ("schedule", SITE),
    (
        "schedule",
        {
            "devices": [{"arrival": at(18), "max_kw": 9}],
            "prices": 1,
            "history": LOG,
            "options": {"now": at(19), "limit": 9},
        },
    ),
    ("split", SITE | {"target": POWER, "options": {}}),
    ("offer", SITE | {"window": [at(0), at(1)], "options": {"ladder": 1}}),
    ("offer", {"devices": LOG, "window": [at(25), at(27)], "options": {"confidence": 0.5}}),
    ("forecast", {"log": LOG, "day": "2026-01-13", "options": {}}),
    ("bill", {"profile": POWER, "tariff": SITE["tariff"], "commitment": POWER, "options": {}}),
]
TIMES = [
    "0001-01-01",
    "9999-12-31T23:59:59.999999",
    "1677-01-01T00:00Z",
    "2026-03-29T02:30",
    "2026-01-13T00:00+23:59",
    "NaT",
    "now",
    "2026",
    at(1),
    at(1.0001),
    at(400),
]
WORDS = [
    "",
    " ",
    "inf",
    "{",
    "a",
    "L1",
    "1s",
    "400d",
    "ev",
    "pv",
    "thermal",
    "delta",
    "group",
    "peak",
    "flat",
    "last-day",
    "50:0",
    "Pacific/Apia",
    "UTC+10",
    "direct",
    "A",
    "\x00",
]
VALUES = st.sampled_from(
    [
        None,
        True,
        0,
        1,
        -1,
        3,
        0.5,
        1e-300,
        1e-12,
        1e15,
        -1e15,
        2**63,
        [],
        {},
        [{}],
        [1],
        POWER,
        *TIMES,
        *WORDS,
    ]
)


def places(value, keys):
    """Each container inside a body, with the keys that it has or may have."""
    for key, own in (
        value.items() if isinstance(value, dict) else enumerate(value[-2:], len(value[:-2]))
    ):
        if isinstance(own, dict | list):
            yield from places(
                own,
                keys[key]
                if key in ("options", "ocpp")
                else {"row": DEVICE_COLUMNS}
                if key in ("devices", "log", "history")
                else keys.get("row", {})
                if isinstance(keys, dict)
                else {},
            )
    own = list(value) if isinstance(value, dict) else list(range(len(value)))[-1:]
    yield from ((value, key) for key in [*own, *(keys if isinstance(value, dict) else ())])


@pytest.mark.parametrize(("name", "good"), GOOD, ids=[name for name, _ in GOOD])
@settings(**SLOW)
@given(data=st.data())
def test_a_good_body_with_odd_values_gives_no_500(name, good, data):
    route, body = [route.name for route in ROUTES].index(name), copy.deepcopy(good)
    schemas = _schema(route)["$defs"]
    keys = {
        own: list(schemas.get(f"{title}Options", {}).get("properties", ()))
        for own, title in (("options", name.title()), ("ocpp", "Ocpp"))
    }
    found = list(places(body, keys))
    for _ in range(data.draw(st.integers(0, 2))):
        container, key = found[data.draw(st.integers(0, len(found) - 1))]
        container[key] = data.draw(VALUES)
    text = json.dumps(body)
    status, content = answer(route, text.encode(), LIMITS, lambda *_: None)
    assert status in ((200,) if body == good else (200, 409, 413, 422, 503)), (content, text)
    assert b"fault in flexsum" not in content, (content, text)
    found = json.loads(content, parse_constant=pytest.fail)
    answers = DESCRIBED["paths"][f"/v1/{name}"]["post"]["responses"][str(status)]["content"]
    (kind,) = answers.values()
    jsonschema.Draft202012Validator(
        kind["schema"] | {"components": DESCRIBED["components"]}
    ).validate(found)
