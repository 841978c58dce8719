import inspect
import io
import json
import re
import zipfile
from pathlib import Path

import jinja2
import openpyxl
import pandas as pd
import pytest

import flexsum as fx
from flexsum.integrations.ocpp import charging_profiles
from flexsum.planning.devices import NUMBERS
from tests.cli.support import DEPOT, EXAMPLES, PRICES, at, run
from tests.service.support import depot, rows, upload

CAR = {"arrival": at(0), "departure": at(2), "max_kw": 10, "energy_kwh": 10}
WINDOW = ["2026-01-14T02:00", "2026-01-14T04:00"]


def test_a_schedule_is_that_of_the_library(service):
    ocpp = {"version": "2.0.1", "unit": "A", "max_periods": 10}
    answer = service.post("schedule", depot(options={"limit": 300}, ocpp=ocpp)).json
    plan = fx.schedule(fx.read_fleet(DEPOT), fx.read_prices(PRICES), limit=300)
    assert answer["summary"]["cost"] == pytest.approx(plan.summary["cost"], rel=1e-12)
    for name in ("profile", "schedules"):
        table, own = pd.DataFrame(answer[name]), getattr(plan, name)
        assert table["time"].tolist() == [time.isoformat() for time in own["time"]]
        assert table["power_kw"].tolist() == pytest.approx(own["power_kw"], abs=1e-9)
    assert answer["problems"] == []
    assert answer["charging_profiles"] == list(charging_profiles(plan, **ocpp).requests)


def test_every_table_and_kind_of_option_is_passed_on(service):
    hours = [at(0), at(1)]
    body = {
        "devices": [
            CAR
            | {
                "id": "=1+1",
                "group": 7,
                "transaction": 2**63 + 1,
                "max_kw": "10",
                "charging": True,
            },
            {"kind": "load", "profile": "house", "group": 7, "max_kw": None},
        ],
        "prices": 0.1,
        "profiles": [{"time": time, "house": 2} for time in hours],
        "limits": [{"group": 7, "import_kw": 8}],
        "tariff": {"energy": [{"per_kwh": 0.1}]},
        "options": {
            "step": "1h",
            "tz": "Europe/Oslo",
            "limit": [
                {"time": time, "power_kw": kw} for time, kw in zip(hours, (5, 99), strict=True)
            ],
        },
        "ocpp": {"version": "2.0.1"},
    }
    answer = service.post("schedule", body).json
    assert [row["power_kw"] for row in answer["profile"]] == pytest.approx([5, 8])
    assert answer["summary"]["cost"] == pytest.approx(13 * 0.2)
    (problem,), (line,) = answer["problems"], answer["charging_profiles"]
    assert (problem["id"], problem["amount_kwh"]) == ("=1+1", pytest.approx(1))
    assert line["payload"]["chargingProfile"]["transactionId"] == str(2**63 + 1)
    empty = {"devices": [CAR], "profiles": [], "limits": [], "tariff": {}, "prices": None}
    assert (
        service.post("schedule", empty | {"options": {"objective": "peak"}}).json["summary"][
            "peak_kw"
        ]
        == 5
    )


def test_only_devices_are_needed(service):
    summary = service.post("schedule", {"devices": [CAR]}).json["summary"]
    assert summary["peak_kw"] == 5 and "lowest peak" in summary["warnings"][-1]


def test_an_aggregators_day_passes_answers_back_in(service):
    log, prices = rows(pd.read_csv(EXAMPLES / "log.csv").tail(900)), depot()["prices"]
    expected = service.post("forecast", {"log": log, "day": "2026-01-13"}).json
    bought = service.post("schedule", {"devices": expected["devices"], "prices": prices}).json
    assert bought["summary"]["energy_kwh"] == pytest.approx(expected["summary"]["energy_kwh"])
    split = service.post(
        "split", {"devices": expected["devices"], "target": bought["profile"]}
    ).json
    assert len(split["schedules"]) == len(bought["schedules"])
    options = {"window": WINDOW, "confidence": 0.9, "baseline": bought["profile"]}
    bid = service.post("offer", {"devices": log, "options": options}).json
    assert bid["summary"]["down_kw"] > 0 and bid["backtest"] and bid["plans"] == {}
    body = {"profile": bought["profile"], "prices": 9, "commitment": bought["profile"]}
    assert service.post("bill", body).json["summary"]["cost"] == pytest.approx(
        bought["summary"]["cost"]
    )
    open_stay = {"user": "flat-01", "arrival": at(18), "max_kw": 11}
    now = service.post("schedule", {"devices": [open_stay], "prices": prices, "history": log}).json
    assert now["problems"][0]["problem"] == "assumed"


def test_an_offer_comes_with_its_plans(service):
    options = {"limit": 300, "baseline": "cheapest", "ladder": 1}
    answer = service.post("offer", depot(window=WINDOW, options=options, ocpp={})).json
    assert answer["summary"]["down_kw"] == pytest.approx(300) == answer["ladder"][0]["kw"]
    assert len(answer["plans"]["down"]["charging_profiles"]) == 60


@pytest.mark.parametrize(
    ("route", "body", "words"),
    [
        ("schedule", b"", "not JSON"),
        ("schedule", b"\xff{", "not JSON"),
        ("schedule", b"[" * 10_000, "not JSON"),
        ("schedule", b'{"devices": [{"max_kw": NaN}]}', "devices, row 0, max_kw"),
        ("schedule", [], "It must be an object"),
        ("schedule", {}, "devices is missing"),
        ("schedule", {"devices": []}, "devices has no rows"),
        ("schedule", {"devices": "examples/depot.csv"}, "It must be a list"),
        ("schedule", {"devices": [CAR], "prices": "http://127.0.0.1/p.csv"}, "a number or a list"),
        ("schedule", {"devices": [CAR], "tariff": "examples/tariff.toml"}, "must be an object"),
        ("schedule", {"devices": [CAR], "price": 1}, "'price' is unknown. Did you mean 'prices'?"),
        (
            "schedule",
            {"devices": [CAR, {"maxkw": 1}]},
            "devices, row 1: the key 'maxkw' is unknown. Did you mean 'max_kw'?",
        ),
        ("schedule", {"devices": [CAR], "options": {"limmit": 1}}, "Did you mean 'limit'?"),
        ("schedule", {"devices": [CAR], "options": {"scheduler": "tcp://x"}}, "is unknown"),
        ("schedule", {"devices": [CAR], "options": {"strict": "no"}}, "true or false"),
        (
            "schedule",
            {"devices": [CAR], "options": {"tz": "dateutil//etc/localtime"}},
            "Unknown time zone",
        ),
        (
            "schedule",
            {"devices": [CAR], "prices": [{"time": at(0)}]},
            "prices, row 0: price_per_kwh is missing",
        ),
        (
            "schedule",
            {"devices": [CAR], "prices": 1, "ocpp": {"units": "A"}},
            "Did you mean 'unit'?",
        ),
        ("schedule", {"devices": [CAR], "tariff": {"enrgy": []}}, "Did you mean 'energy'?"),
        (
            "schedule",
            {"devices": [CAR | {"max_kw": -1}], "prices": 1},
            "Row 0 (id '0'): max_kw is -1",
        ),
        ("schedule", {"devices": [CAR | {"max_kw": True}]}, "must be a number or text"),
        ("schedule", {"devices": [CAR | {"max_kw": 1e300}]}, "max_kw is 1e+300"),
        ("schedule", {"devices": [CAR | {"arrival": "soon"}]}, "'soon' is not a time"),
        ("schedule", {"devices": [CAR], "options": {"objective": "cost"}}, "needs --prices"),
        ("schedule", {"devices": [CAR], "limit": 3}, "Put it in options"),
        ("offer", {"devices": [CAR]}, "window is missing"),
        ("offer", {"devices": [CAR], "window": WINDOW, "options": {"window": WINDOW}}, "twice"),
        (
            "offer",
            {"devices": [CAR], "window": WINDOW, "options": {"baseline": "/etc/hosts"}},
            "must be one of",
        ),
        ("forecast", {"day": "2026-01-13"}, "log is missing"),
        ("bill", {"profile": [{"time": at(0), "power_kw": 1}]}, "A bill needs"),
        ("inspect", {"kind": "fleet", "file": {"name": "/etc/hosts", "content": "?"}}, "base64"),
    ],
)
def test_bad_input_is_a_problem_in_plain_words(service, route, body, words):
    assert words in service.post(route, body).problem(422)


def test_the_impossible_comes_with_its_proof(service):
    load = {"kind": "load", "arrival": at(0), "departure": at(2), "max_kw": 7}
    reply = service.post(
        "schedule", {"devices": [load], "prices": 1, "options": {"limit": 5, "step": "1h"}}
    )
    assert "cannot be kept" in reply.problem(409)
    proof = json.loads(reply.body)
    assert proof["side"] == "upper" and proof["excess_kwh"] == 2 * len(proof["steps"]) > 0
    target = [{"time": at(hour), "power_kw": 9} for hour in (0, 1)]
    reply = service.post("split", {"devices": [CAR], "target": target})
    assert reply.problem(409) and [
        row["power_kw"] for row in json.loads(reply.body)["nearest"]
    ] == [5, 5]


def workbook(far_cell=None, padding=0):
    book = openpyxl.Workbook()
    book.active.append(["max_kw", "energy_kwh"])
    book.active[far_cell or "A2"] = 1
    book.save(content := io.BytesIO())
    with (
        zipfile.ZipFile(content, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/pad.xml", "w") as part,
    ):
        for _ in range(padding):
            part.write(bytes(1 << 20))
    return content.getvalue()


def test_what_is_too_large_is_refused_before_its_memory_is_taken(service):
    (worker,) = service.workers
    long, before = CAR | {"departure": "2027-01-01T00:00Z"}, worker.memory_info().rss
    sites = [CAR | {"group": number} for number in range(2000)]
    for route, body, words in (
        (
            "schedule",
            {"devices": [CAR | {"departure": "9999-01-01T00:00Z"}], "prices": 1},
            "horizon",
        ),
        ("schedule", {"devices": [long], "prices": 1, "options": {"step": "1s"}}, "horizon"),
        ("schedule", {"devices": [long] * 200, "prices": 1}, "4,000,000 slots"),
        ("schedule", {"devices": [*sites, long], "prices": 1}, "groups"),
        ("schedule", {"devices": [CAR], "options": {"time_limit": 61}}, "60 seconds"),
        ("schedule", {"devices": [dict.fromkeys(map(str, range(300_000)), 0)]}, "25,000 members"),
        ("schedule", b'{"devices": [' + b"{}," * 500_200 + b"{}]}", "500,000 rows"),
        (
            "bill",
            {
                "profile": [
                    {"time": t, "power_kw": 1} for t in (at(0), at(1 / 3600), "2030-01-01T00:00Z")
                ],
                "prices": 1,
            },
            "horizon",
        ),
        ("inspect", {"kind": "fleet", "file": upload("a.xlsx", workbook(padding=300))}, "256 MiB"),
        ("report", {"fleet": upload("a.xlsx", workbook("ZZ20000"))}, "10,000,000 cells"),
    ):
        line = json.loads(service.post(route, body).body.splitlines()[-1])
        assert line["status"] == 413 and words in line["detail"], line
    assert worker.memory_info().rss < before + (100 << 20)
    assert "64 MiB" in service.ask("POST", "/v1/schedule", Content_Length=str(1 << 40)).problem(413)
    endless = (bytes(1 << 20) for _ in range(65))
    assert "64 MiB" in service.ask("POST", "/v1/schedule", endless).problem(413)


def test_a_site_of_ten_thousand_chargers_is_within_the_limits(service):
    """A fault in the last row is found only after every size has been checked."""
    cars = [CAR | {"departure": at(48), "group": number // 20} for number in range(10_000)]
    body = {"devices": [*cars, CAR | {"max_kw": -1}], "prices": 1}
    assert "Row 10000" in service.post("schedule", body).problem(422)


@pytest.mark.parametrize("path", ["/", "/healthz", "/openapi.json", "/v1/schedule"])
def test_without_a_token_only_this_machine_and_its_own_page_are_served(service, path):
    method = "POST" if path.startswith("/v1") else "GET"
    for headers in (
        *(
            {"Host": own}
            for own in ("example.org", "localhost.example.org", "a@localhost", "[", "")
        ),
        *({"Origin": own} for own in ("http://example.org", "null", "http://127.0.0.1:1")),
    ):
        assert "FLEXSUM_TOKEN" in service.ask(method, path, **headers).problem(403)
    for headers in ({"Origin": service.url}, {"Host": "localhost:1"}, {"Host": "[::1]"}):
        assert service.ask(method, path, **headers).status in (200, 422)


def test_other_paths_and_methods_are_problems_too(service):
    for path in ("/docs", "/v1/../etc/hosts", "/v1/schedule/"):
        service.ask("GET", path).problem(404)
    reply = service.ask("GET", "/v1/schedule")
    assert reply.problem(405) and reply.headers["Allow"] == "POST"


def test_the_description_has_every_column_and_option_with_its_unit(service):
    described = service.ask("GET", "/openapi.json").json
    schemas = {
        name: own.get("properties") for name, own in described["components"]["schemas"].items()
    }
    assert all(schemas["Device"][name]["x-unit"] for name in NUMBERS)
    assert schemas["Device"]["wear_per_kwh"]["x-unit"] == "money/kWh"
    for function in (fx.schedule, fx.split, fx.offer, fx.forecast, fx.bill):
        name = function.__name__.title()
        keys = schemas[f"{name}Request"] | schemas[f"{name}Options"]
        assert all(
            keys[key]["description"]
            for key in inspect.signature(function).parameters
            if key != "progress"
        )
    assert schemas["ScheduleOptions"]["objective"]["enum"] == ["cost", "peak", "flat"]
    assert schemas["ScheduleOptions"]["limit_amps"]["x-unit"] == "A"
    assert described["info"]["x-limits"]["rows"] == 500_000


def test_uploads_leave_nothing_behind(service):
    files = {
        kind: upload(path.name, path.read_bytes())
        for kind, path in (("fleet", DEPOT), ("prices", PRICES))
    }
    reply = service.post("report", files)
    assert json.loads(reply.body.splitlines()[0])["stage"] and "results.zip" in reply.json["files"]
    assert not [path for path in Path(service.scratch.name).rglob("*") if path.is_file()]


def test_the_pages_example_is_the_checkouts():
    for file in (DEPOT, PRICES):
        assert (
            Path(fx.__path__[0]) / "service" / "assets" / file.name
        ).read_bytes() == file.read_bytes()


def test_bad_options_of_the_command(service, monkeypatch):
    monkeypatch.delenv("FLEXSUM_TOKEN", raising=False)
    for options, words in (
        (("--host", "0.0.0.0"), "needs a token"),
        (("--port", service.port), "Cannot listen"),
        (("--workers", 0), "--workers"),
        (("--max-seconds", "nan"), "--max-seconds"),
    ):
        result = run("serve", *options)
        assert result.code == 2 and words in result.err


def test_the_manuals_calls_work(service):
    page = (EXAMPLES.parent / "docs" / "service.md").read_text(encoding="utf-8")
    answer = service.post("schedule", re.search(r"(?s)curl .*? -d '(.*?)'", page)[1].encode()).json
    assert answer["summary"]["cost"] == pytest.approx(0.8) and answer["charging_profiles"]
    template = jinja2.Environment()
    template.filters["to_json"] = json.dumps
    given = {"departure": "2026-01-14 07:00:00", "kwh": 20, "prices": depot()["prices"]}
    now = pd.Timestamp("2026-01-13T18:03:11.5+01:00")
    payload = template.from_string(re.search(r"(?s)payload: >(.*?)```", page)[1])
    answer = service.post("schedule", payload.render(**given, now=lambda: now).encode()).json
    assert answer["summary"]["energy_kwh"] == pytest.approx(20)
