"""Nothing in a file of limits may lift a limit by accident."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import flexsum as fx

HEADER = ["group", "parent", "import_kw", "export_kw", "start", "end"]
ROWS = [
    ["feeder", "", "70", "70", "", ""],
    ["north", "feeder", "22", "11", "2026-01-13 18:00", "2026-01-14 07:00"],
    ["south", "feeder", "33", "11", "2026-01-13 18:00", "2026-01-14 07:00"],
]
WORDS = ["#N/A", "NaN", "n/a", "NA", "#REF!", "#DIV/0!", "#WERT!", "#NAME?", "####", "Err:502"]


def text(rows):
    return "".join(",".join(row) + "\n" for row in rows)


def workbook(rows):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize("word", WORDS)
def test_a_word_for_no_value_is_an_error_in_every_cell(write, word):
    for row in (0, 2):
        for column, name in enumerate(HEADER):
            rows = [list(each) for each in ROWS]
            rows[row][column] = word
            with pytest.raises(fx.InputError) as error:
                fx.read_limits(write(text([HEADER, *rows])), "UTC")
            assert f"line {row + 2}, column {name!r}: {word!r}" in str(error.value)


@pytest.mark.parametrize(
    ("content", "place"),
    [
        ("group,import_kw\nA,5\nB,-\n", "line 3, column 'import_kw'"),
        ("group,import_kw\nA,5\nB,null\n", "line 3, column 'import_kw'"),
        ("group,import_kw\nC,n/a\nD,5\n", "line 2, column 'import_kw'"),
        ("group,import_kw\nC,n/a\n", "line 2, column 'import_kw'"),
        ("group,import_kw\nA,5\n#N/A,#N/A\n", "line 3, column 'group'"),
        ("group,import_kw\nA,5\n#REF!,\n", "line 3, column 'group'"),
        ("group,Import,Export\nA,#N/A,5\nB,#N/A,5\n", "line 2, column 'Import'"),
        ("group,import_kw,from\nA,5,\nB,5,#N/A\n", "line 3, column 'from'"),
        (json.dumps([{"group": "A", "import_kw": np.nan}]), "record 1, column 'import_kw'"),
        (workbook([["group", "import_kw"], ["A", 5], ["B", "#DIV/0!"]]), "row 3.*#DIV/0!"),
        (workbook([["group", "import_kw"], ["A", 5], ["B", "=B2*2"]]), "row 3.*UNCOMPUTED"),
        ((Path(__file__).parent / "failed_formula.xls").read_bytes(), "row 3, column 'import_kw'"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "workbook",
)
def test_no_container_or_layout_hides_a_missing_limit(write, content, place):
    with pytest.raises(fx.InputError, match=place) as error:
        fx.read_limits(write(content), "UTC")
    assert fx.inspect(write(content), "UTC", kind="limits").error == str(error.value)


def test_an_error_cell_of_an_open_document(write):
    def word(text):
        return f'<table:table-cell office:value-type="string"><text:p>{text}</text:p>'

    failed = (
        '<table:table-cell table:formula="of:=1/0" office:value-type="string" '
        'office:string-value="" calcext:value-type="error"><text:p>#DIV/0!</text:p>'
    )
    rows = "".join(
        f"<table:table-row>{a}</table:table-cell>{b}</table:table-cell></table:table-row>"
        for a, b in [(word("group"), word("import_kw")), (word("A"), word(5)), (word("B"), failed)]
    )
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<x><table:table table:name="S">{rows}</table:table></x>')
    with pytest.raises(fx.InputError, match="row 3, column 'import_kw': '#DIV/0!'"):
        fx.read_limits(write(buffer.getvalue()))


def test_empty_cells_and_frames_keep_their_meaning(write):
    limits = fx.read_limits(write("group,parent,import_kw,export_kw\nA,-,,inf\nB,A,5,\n"))
    assert limits[["parent", "import_kw", "export_kw"]].iloc[0].isna().all()
    again = fx.read_limits(limits.drop(columns=["source", "line"]))
    pd.testing.assert_frame_equal(again.iloc[:, :4], limits.iloc[:, :4])


@pytest.mark.parametrize(
    "content",
    [
        "group,import_kw\n,4\n",
        "import_kw\n4\n",
        "group,import_kw,start,end\nA,9,2026-01-13 00:00,2026-01-13 01:00\n"
        "A,9,2026-01-13 01:00,2026-01-13 02:00\n,4,,\n",
    ],
)
def test_a_row_with_no_group_limits_the_whole_fleet(write, content):
    fleet = "id,group,arrival,departure,max_kw,energy_kwh\n"
    fleet += "".join(f"{n},A,2026-01-13 00:00,2026-01-13 02:00,11,3\n" for n in "ab")
    prices = pd.Series([0.1, 0.9], pd.date_range("2026-01-13", periods=2, freq="h", tz="UTC"))
    plan = fx.schedule(
        fx.read_fleet(write(fleet, "fleet.csv"), "UTC"),
        prices,
        limits=fx.read_limits(write(content), "UTC"),
    )
    assert plan.profile["power_kw"].max() == pytest.approx(4)


def test_fleets_and_limits_trim_names_alike(write):
    names = [
        " North yard",
        "North yard\u00a0",
        '"  North yard "',
        "North yard\t",
        "North\u00a0yard",
    ]
    limits = "group,import_kw\n" + "".join(f"{name},5\n" for name in names)
    fleet = "group,kind,capacity_kwh\n" + "".join(f"{name},battery,5\n" for name in names)
    assert fx.read_limits(write(limits))["group"].tolist() == ["North yard"] * 5
    assert fx.read_fleet(write(fleet))["group"].tolist() == ["North yard"] * 5


def test_a_misspelt_limit_is_named_with_its_field(write):
    (warning,) = fx.read_limits(write("group,import_kw,exprt_kw\nA,5,3\n")).attrs["warnings"]
    assert "Is 'exprt_kw' meant as export_kw?" in warning


def test_accents_in_names_are_stored_one_way(write):
    limits = fx.read_limits(write("group,parent,import_kw\nSu\u0308d,,5\nA,S\u00fcd,3\n"))
    assert limits["group"][0] == limits["parent"][1] == "S\u00fcd"
