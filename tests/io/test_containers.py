"""One small fleet and one price series, saved in every way, must read the same."""

import gzip
import io
import json
import re
import zipfile
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import openpyxl
import pandas as pd
import pytest

import flexsum as fx
from flexsum.io.read.formats import _open

ROWS = [
    ["id", "group", "arrival", "departure", "energy_kwh", "max_kw"],
    ["007", "Süd", "2026-01-13 18:00", "2026-01-14 07:30", "12.5", "7.4"],
    ["Zoé", "Nord", "2026-01-13 19:15", "2026-01-14 06:00", "1234.125", "150"],
]
PLAIN = "".join(",".join(row) + "\n" for row in ROWS)
GERMAN = (
    "id;group;arrival;departure;energy_kwh;max_kw\r\n"
    "007;Süd;13.01.2026 18:00;14.01.2026 07:30;12,5;7,4\r\n"
    "Zoé;Nord;13.01.2026 19:15;14.01.2026 06:00;1.234,125;150\r\n"
)
FRENCH = GERMAN.replace("1.234", "1\u00a0234").replace(".", "/")
RECORDS = [dict(zip(ROWS[0], [*r[:4], float(r[4]), float(r[5])], strict=True)) for r in ROWS[1:]]


def check(fleet):
    assert fleet["id"].tolist() == ["007", "Zoé"]
    assert fleet["group"].tolist() == ["Süd", "Nord"]
    assert fleet["energy_kwh"].tolist() == [12.5, 1234.125]
    assert fleet["max_kw"].tolist() == [7.4, 150]
    assert fleet["arrival"][1] == pd.Timestamp("2026-01-13 18:15Z")
    assert fleet["departure"][0] == pd.Timestamp("2026-01-14 06:30Z")
    assert fleet.attrs["skipped"] == ()


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


REPEATED_CELLS = (
    '<table:table-row table:number-rows-repeated="900000">'
    '<table:table-cell table:number-columns-repeated="900" office:value="1"/>'
)
SAVED = {
    "plain": PLAIN,
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "german": GERMAN.encode("cp1252"),
    "french": FRENCH.encode("cp1252"),
    "dos": GERMAN.encode("cp850"),
    "old mac": GERMAN.replace("\r\n", "\r").encode("mac_roman"),
    "doubled line ends": PLAIN.replace("\n", "\r\r\n"),
    "bars": PLAIN.replace(",", " | "),
    "declared separator": "sep=;\n" + GERMAN,
    "quoted": "".join(", ".join(f'"{cell}"' for cell in row) + "\n" for row in ROWS),
    "thousands comma": PLAIN.replace("1234.125", '"1,234.125"'),
    "title": "Depot report, January\nExported:;12.01.2026\n;;;;;\n" + GERMAN,
    "totals": PLAIN + ",,,,,\nTotal,,,,1246.625,\nMade by the back office\n",
    "comments": "# two vans\n" + PLAIN.replace("Zoé", "# late\n\nZoé"),
    "trailing separators": PLAIN.replace("\n", ",,\n"),
    "joined files": PLAIN.replace("Zoé", ",".join(ROWS[0]) + "\nZoé"),
    "row of units": PLAIN.replace("energy_kwh,max_kw\n", "energy,power\n,,,,[kWh],[kW]\n"),
    "units in cells": PLAIN.replace("max_kw", "power").replace("7.4", "7.4 kW"),
    "row of dashes": PLAIN.replace("max_kw\n", "max_kw\n,,,,-,-\n"),
    "row of types": PLAIN.replace("max_kw\n", "max_kw\nString,String,Date,Date,Number,Number\n"),
    "cells as formulas": PLAIN.replace("007", '="007"').replace("12.5", '="12.5"'),
    "full-width digits": PLAIN.replace("7.4", "７．４"),
    "a stray byte": "Café\n".encode("cp1252") + PLAIN.encode(),
    "json with a comment": "// exported today\n" + json.dumps(RECORDS),
    "json in a fence": f"```json\n{json.dumps(RECORDS)}\n```\n",
    "json by name": json.dumps({r["id"]: {k: r[k] for k in ROWS[0][1:]} for r in RECORDS}),
    "json fields": json.dumps({"fields": [{"id": n} for n in ROWS[0]], "records": ROWS[1:]}),
    "gzip": gzip.compress(PLAIN.encode()),
    "zip": zipped(log=PLAIN),
    "json": json.dumps(RECORDS),
    "json lines": "\n".join(map(json.dumps, RECORDS)),
    "json by columns": pd.DataFrame(RECORDS).to_json(),
    "json split": pd.DataFrame(RECORDS).to_json(orient="split"),
    "json rows": json.dumps(ROWS),
    "json nested": json.dumps(
        {
            "result": {
                "sites": [
                    {"group": r["group"], "stays": [{k: v for k, v in r.items() if k != "group"}]}
                    for r in RECORDS
                ]
            }
        }
    ),
    "parquet": pd.DataFrame(RECORDS).to_parquet(),
    "html": pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_html(index=False),
}


@pytest.mark.parametrize("name", SAVED)
def test_every_way_of_saving_reads_the_same(write, name):
    check(fx.read_fleet(write(SAVED[name]), "Europe/Berlin"))


def test_a_workbook_with_a_cover_sheet_a_title_and_date_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    book.active.append(["The data are on the next sheet"])
    sheet = book.create_sheet("Stays")
    for row in [["Depot report"], [], ROWS[0]]:
        sheet.append([None, *row])
    for name, group, *times, energy, power in ROWS[1:]:
        sheet.append(
            [None, name, group, *map(datetime.fromisoformat, times), float(energy), float(power)]
        )
    book.save(tmp_path / "log.xlsx")
    fleet = fx.read_fleet(tmp_path / "log.xlsx", "Europe/Berlin")
    check(fleet)
    assert fleet["line"].tolist() == [4, 5]

    book.copy_worksheet(sheet).title = "February"
    book.save(tmp_path / "log.xlsx")
    assert "--sheet February" in fx.read_fleet(tmp_path / "log.xlsx").attrs["warnings"][0]
    check(fx.read_fleet(tmp_path / "log.xlsx", "Europe/Berlin", sheet="february"))


def test_numbers_that_a_workbook_holds_as_text(tmp_path):
    def read(energy, power):
        cells = {"kind": ["ev"], "energy_wh": [energy], "max_kw": [power]}
        pd.DataFrame(cells).to_excel(tmp_path / "log.xlsx", index=False)
        fleet = fx.read_fleet(tmp_path / "log.xlsx")
        return fleet["energy_kwh"][0], "--decimal comma" in "".join(fleet.attrs["warnings"])

    assert read("12.500", "7,4") == (12.5, False)
    assert read("12.500", 7.4) == (0.0125, True)
    assert read(12.125, "7,4") == (0.012125, False)


def german(text):
    text = re.sub(r"(\d{4})-(\d\d)-(\d\d)T(\d\d:\d\d):00\+01:00", r"\3~\2~\1 \4", text)
    return text.translate(str.maketrans(",.~", ";,.")).replace("\n", "\r\n")


@pytest.mark.parametrize(
    "save",
    [
        lambda text: german(text).encode("cp1252"),
        lambda text: german(text).replace(".", "/").encode("cp1252"),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: text.encode("utf-8-sig"),
        lambda text: "Depot North, January\n\n" + text,
    ],
    ids=["german", "french", "utf-16", "bom", "title"],
)
def test_the_examples_give_the_same_plan_however_they_are_saved(write, save):
    def plan(fleet, prices):
        zone = "Europe/Berlin"
        return fx.schedule(fx.read_fleet(fleet, zone), fx.read_prices(prices, tz=zone), tz=zone)

    paths = [Path(__file__).parents[2] / "examples" / name for name in ("depot.csv", "prices.csv")]
    saved = [write(save(path.read_text("utf-8")), path.name) for path in paths]
    pd.testing.assert_frame_equal(plan(*saved).schedules, plan(*paths).schedules)


def test_frames_meet_the_same_checks_and_results_read_back(write):
    fleet = fx.read_fleet(pd.DataFrame(RECORDS), "Europe/Berlin")
    check(fleet)
    again = fx.read_fleet(fleet)
    check(again)
    assert str(again["arrival"].dt.tz) == "Europe/Berlin"
    check(fx.read_fleet(write(fleet.to_csv())))
    with pytest.raises(fx.InputError, match="row 2, column 'max_kw': 'inf'"):
        fx.read_fleet(fleet.assign(max_kw=[1, float("inf")]))

    index = pd.date_range("2026-10-25", periods=5, freq="h", tz=ZoneInfo("Europe/Oslo"), unit="us")
    prices = fx.read_prices(pd.Series([1.0, 2, 3, 4, 5], index), unit="ct/kWh")
    assert prices.index.equals(index)
    assert prices.tolist() == [0.01, 0.02, 0.03, 0.04, 0.05]


def test_lines_are_counted_as_an_editor_shows_them(write):
    text = 'Title\n\nid,note,energy_kwh\na,"two\nlines",1\n\nb,,2\n'
    assert fx.read_fleet(write(text))["line"].tolist() == [4, 7]


def test_guarded_text_comes_back_unchanged(write):
    text = "id,group,energy_kwh\n'=1+1,'@home,1\n''a,'t Zand,2\nNA,,3\n"
    fleet = fx.read_fleet(write(text))
    assert fleet["id"].tolist() == ["=1+1", "'a", "NA"]
    assert fleet["group"].tolist()[:2] == ["@home", "'t Zand"]


@pytest.mark.parametrize(
    ("cells", "options", "values"),
    [
        ("1,234|2,5", {}, [1.234, 2.5]),
        ("1.234|2,5", {}, [1234, 2.5]),
        ("1,234|2.5", {}, [1234, 2.5]),
        ("1.234|5", {"decimal": "comma"}, [1234, 5]),
        ("1.234|5", {"decimal": "point"}, [1.234, 5]),
        ("1'234.5|−2", {}, [1234.5, -2]),
        ("(3.5)|1,5E+1", {}, [-3.5, 15]),
    ],
)
def test_marks_in_numbers(write, cells, options, values):
    rows = "".join(f"2026-01-01 0{h}:00;{cell}\n" for h, cell in enumerate(cells.split("|")))
    prices = fx.read_prices(write("time;price_per_kwh\n" + rows), **options)
    assert prices.tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows of data"),
        (",".join(ROWS[0]), "no rows of data"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)) * 3, "not a table"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"PAR1 cut short", "damaged"),
        (zipped(a=PLAIN, b=PLAIN), "holds 'a' and 'b'"),
        ("id;energy_kwh\na;1.234\n", r"line 2, column 'energy_kwh': '1.234'.*--decimal"),
        (PLAIN.replace("12.5", "12,5"), "line 2: this row has more fields"),
        (PLAIN.replace("007", '"007'), "line 2: a cell runs on"),
        (json.dumps(RECORDS, indent=1)[:-30], r"line \d+: this is not valid JSON"),
        ('[{"energy_kwh": 1, "energy_kwh": 2}]', "'energy_kwh' twice"),
        ("[" * 60 + "]" * 60, "nested more than 50"),
        ("[" * 100_000, "nested more than 50"),
        ("<a>" * 60 + "</a>" * 60, "nested more than 50"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "XML cannot be read"),
        (PLAIN + "x" * 200_000 + ",1", "line 4: a cell is longer than 131,072"),
        ('[{"energy_kwh": ' + "9" * 5000 + "}]", "thousands of digits"),
        (json.dumps([{f"key {n}": 1} for n in range(2000)]), "share too few"),
        (json.dumps({f"key {n}": [{"a": 1}] for n in range(2000)}), "over 1,000 lists"),
        (zipped(**{"mimetype": "", "content.xml": REPEATED_CELLS}), "900,000 rows and 900 col"),
        ("a," * 30_000 + "\n1,2", "over the limit"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_unreadable_files_are_named_with_their_cause(write, content, message):
    with pytest.raises(fx.InputError, match=f"^table.csv.*{message}"):
        fx.read_fleet(write(content))


def test_limits_on_size(write, tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "id", 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(fx.InputError, match="1,048,576 rows and 16,384 columns"):
        fx.read_fleet(tmp_path / "far.xlsx")
    monkeypatch.setattr(_open, "_SMALL_BYTES", 1 << 20)
    padding = " " * (2 << 20)
    sheet = {"[Content_Types].xml": "", "xl/worksheets/sheet1.xml": padding}
    for bomb in (zipped(**sheet), gzip.compress(padding.encode())):
        with pytest.raises(fx.InputError, match="more than 100 times its size"):
            fx.read_fleet(write(bomb))
    monkeypatch.setattr(_open, "MAX_BYTES", 1 << 20)
    large = PLAIN + "\n" * (1 << 20)
    for content in (large, gzip.compress(large.encode()), zipped(log=large)):
        with pytest.raises(fx.InputError, match="limit of 1 MiB"):
            fx.read_fleet(write(content))


def test_missing_files_and_wrong_options(write, tmp_path):
    for call, message in [
        (lambda: fx.read_fleet(tmp_path / "absent.csv"), "absent.csv: No such file"),
        (lambda: fx.read_fleet(tmp_path), "Cannot read"),
        (lambda: fx.read_fleet(None), "a path or a DataFrame"),
        (lambda: fx.read_fleet(write(PLAIN), "Europe/Atlantis"), "Unknown time zone"),
        (lambda: fx.read_fleet(write(PLAIN), dates="dmy"), "'day-first'"),
        (lambda: fx.read_fleet(write(PLAIN), columns={"colour": "id"}), "no field 'colour'"),
        (lambda: fx.read_fleet(write(PLAIN), columns={"id": "vin"}), "no column 'vin'"),
    ]:
        with pytest.raises(fx.InputError, match=message):
            call()
