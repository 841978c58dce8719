"""Damaged files give the right values, a warning or an InputError, and nothing else."""

import io
import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import flexsum as fx
from tests.io.test_containers import SAVED
from tests.io.test_exports import channel, half_hours
from tests.io.test_layouts import LOGS, MARKETS, METERS
from tests.io.test_series import market_document

TIMES = pd.date_range("2026-10-24 20:00", periods=12, freq="h", tz="Europe/Oslo")
PRICES = [["time", "Price (EUR/MWh)"]] + [[f"{t:%F %R}", f"{i}.25"] for i, t in enumerate(TIMES)]
LOG = [["Session", "Start", "End", "Energy (kWh)"]] + [
    [f"s{i}", f"2026-01-{13 + i} 18:00", f"2026-01-{14 + i} 07:30", f"{i}.5"] for i in range(8)
]
JUNK = st.sampled_from(
    [
        *("", "?", "#REF!", "inf", "1e999", "1.2.3", "12..5", "5 apples", '"', "a,b", "1 2", "--5"),
        *("2026-13-45 10:00", "2026-01-20 25:61", "0000-00-00 00:00", "2026-01-20 18:00 XYZ"),
        *("18:00", "٣"),
    ]
)


def text(rows):
    return "".join(",".join(row) + "\n" for row in rows)


def workbook():
    buffer = io.BytesIO()
    pd.DataFrame(LOG[1:], columns=LOG[0]).to_excel(buffer, index=False)
    return buffer.getvalue()


FILES = [
    content if isinstance(content, bytes) else content.encode()
    for content in [
        *SAVED.values(),
        *LOGS.values(),
        *(case[0] for case in (*MARKETS.values(), *METERS.values())),
        *[text(PRICES), market_document("A03"), workbook()] * 4,
        json.dumps({"unit": "EUR/MWh", "data": [{"t": t, "price": p} for t, p in PRICES[1:]]}),
        "date,period,p/kWh\n" + "".join(f"2026-10-25,{n},1\n" for n in range(1, 51)),
        "date,0:00,6:00,12:00,18:00\n2026-01-13,1,2,3,4\n2026-01-14,1,2,3,4\n",
        "100,NEM12\n" + channel("E1", "kWh", 360, 1, "V") + "400,1,2,N\n900\n",
        half_hours("watts", "a,b,Time Zone\n1,2,-7\n\n") + "\nday,sum\n2026-07-13,3\n",
        "day,hour,p/kWh\n" + "".join(f"2026-10-25,{n}-{n + 1},1\n" for n in range(25)),
        "date,hour,interval,p/kWh\n2026-01-13,24,3,1\n2026-01-13,24,4,unknown\n",
        "group,parent,import_kw,start\nA,,5,\nB,A,3,2026-01-13 18:00\n",
    ]
]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damage") / "file"


@given(st.sampled_from(FILES), st.data())
def test_no_damage_gives_a_traceback(path, content, data):
    for _ in range(data.draw(st.integers(1, 4))):
        at = data.draw(st.integers(0, len(content)))
        cut = data.draw(st.sampled_from([0, 1, 2, 10, 10_000]))
        new = data.draw(st.binary(max_size=3) | JUNK.map(str.encode) | st.just(b"\n"))
        content = content[:at] + new + content[at + cut :]
    path.write_bytes(content)
    for kind in (None, "fleet", "prices", "profiles", "limits"):
        found = fx.inspect(path, "Europe/Oslo", kind=kind)
        assert found.ok or found.error.startswith("file")


@given(st.integers(1, 8), st.integers(1, 3), JUNK)
@example(row=1, column=1, junk="a,b")
def test_a_damaged_stay_is_listed_and_the_others_are_right(path, row, column, junk):
    rows = [list(each) for each in LOG]
    rows[row][column] = junk
    path.write_text(text(rows), encoding="utf-8")
    try:
        fleet = fx.read_fleet(path, "UTC")
    except fx.InputError as error:
        assert f"line {row + 1}" in str(error)
        return
    assert [skipped["line"] for skipped in fleet.attrs["skipped"]] == [row + 1]
    read = [
        [r.id, f"{r.arrival:%F %R}", f"{r.departure:%F %R}", str(r.energy_kwh)]
        for r in fleet.itertuples()
    ]
    assert read == LOG[1:row] + LOG[row + 1 :]


@given(st.integers(1, 12), st.integers(0, 1), JUNK | st.none())
def test_a_damaged_price_never_lands_on_another_hour(path, row, column, junk):
    rows = [list(each) for each in PRICES]
    if junk is None:
        del rows[row]
    else:
        rows[row][column] = junk
    path.write_text(text(rows), encoding="utf-8")
    try:
        prices = fx.read_prices(path, tz="Europe/Oslo", span=(None, None))
    except fx.InputError as error:
        assert "line" in str(error)
        return
    assert row in (1, 12)  # the series is merely shorter
    assert prices.to_dict() == {t: (i + 0.25) / 1000 for i, t in enumerate(TIMES) if i + 1 != row}


FORMS = ["%Y-%m-%dT%H:%M:%S%z", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%a, %d %b %Y %T"]


@given(
    st.lists(st.datetimes(datetime(1990, 1, 1), datetime(2100, 1, 1)), min_size=1, max_size=20),
    st.sampled_from(FORMS),
    st.sampled_from(["Europe/Dublin", "America/Sao_Paulo", "Asia/Kathmandu", "Australia/Adelaide"]),
)
def test_the_fast_parser_agrees_with_the_standard_library(times, form, zone):
    starts = [t.replace(microsecond=0, tzinfo=UTC).astimezone(ZoneInfo(zone)) for t in times]
    starts = [start.replace(fold=0) for start in starts]
    ends = [(start + timedelta(days=2)).astimezone(UTC).isoformat() for start in starts]
    frame = pd.DataFrame({"start": [t.strftime(form) for t in starts], "end": ends, "kWh": 1})
    fleet = fx.read_fleet(frame, zone, dates="month-first")
    assert [t.timestamp() for t in fleet["arrival"]] == [t.timestamp() for t in starts]
