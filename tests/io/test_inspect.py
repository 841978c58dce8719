import json

import pytest

import flexsum as fx

LOG = """Site;Start;End;Energie (Wh);Colour
A;13.01.2026 18:00;14.01.2026 07:30;20500;x
A;13.01.2026 19:00;;100;y
"""


def test_a_log(write):
    found = fx.inspect(write(LOG), "Europe/Oslo")
    assert (found.ok, found.kind, found.unused) == (True, "fleet", ("Colour",))
    assert found.columns["energy_kwh"] == "'Energie (Wh)', in Wh"
    assert found.facts["span"] == "2026-01-13 18:00+01:00 to 2026-01-14 07:30+01:00"
    for text in ("semicolons", "Europe/Oslo, from --tz", "20.5 kWh", "--max-power", "--column"):
        assert text in str(found)
    data = json.loads(json.dumps(found.to_dict()))
    assert data["skipped"] == [{"line": 3, "reason": "no departure"}]


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("time,price_per_kwh\n2026-01-13T00:00Z,1\n2026-01-13T00:30Z,2", "prices"),
        ("time,house (kWh)\n2026-01-13T00:00Z,1\n2026-01-13T00:30Z,2", "profiles"),
        (
            "from,to,kWh\n"
            + "".join(f"2026-01-13 0{h}:00,2026-01-13 0{h + 1}:00,1\n" for h in range(5)),
            "profiles",
        ),
        ("group,parent,import_kw\nA,,50", "limits"),
        ("id,kind,max_kw,capacity_kwh\nb,battery,5,10", "fleet"),
    ],
)
def test_the_kind_is_found_out(write, text, kind):
    found = fx.inspect(write(text))
    assert (found.kind, found.error) == (kind, None)


def test_a_fault_is_shown_beside_what_was_understood(write):
    path = write("time,price\n2026-01-13T00:00Z,1\n2026-01-13T00:30Z,2")
    found = fx.inspect(path)
    assert not found.ok
    assert "--price-unit" in found.error
    assert found.columns["time"] == "'time'"
    assert fx.inspect(path, unit="p/kWh", columns=None).facts["step"] == "30 min"
