import json
import subprocess
import sys
from types import SimpleNamespace

import pandas as pd
import pytest

import flexsum as fx
from flexsum.io.read.columns import vocabulary
from flexsum.planning import devices

OSLO = "Europe/Oslo"
ARRIVAL, DEPARTURE = pd.Timestamp("2026-01-13 17:00Z"), pd.Timestamp("2026-01-14 06:30Z")
TIMES = "2026-01-13 18:00,2026-01-14 07:30"


def warned(result, text):
    return any(text in warning for warning in result.attrs["warnings"])


@pytest.mark.parametrize(
    "header",
    [
        "Site Name,Plug-in time,Unplugged at,Energy delivered (kWh),Max power (kW)",
        "LOCATION,SESSION START,SESSION END,TOTAL KWH,POWER KW",
        "siteId,startDateTime,stopDateTime,kWhDelivered,maxPowerKw",
        "Standort,Startzeitpunkt,Endzeitpunkt,Geladene Energie [kWh],Max. Ladeleistung in kW",
        "Ladestation,Ankunft,Abfahrt,Verbrauch (kWh),Leistung (kW)",
        "Nom de la station,Début de session,Fin de session,Énergie consommée (kWh),Puissance (kW)",
        "Lieu,Heure d'arrivée,Heure de départ,Consommation kWh,Puissance maximale kW",
        "Locatie,Starttijd,Eindtijd,Verbruik (kWh),Vermogen (kW)",
        "Anlegg,Tilkoblet,Frakoblet,Forbruk (kWh),Maks effekt (kW)",
        "Anläggning,Starttid,Sluttid,Förbrukning (kWh),Effekt (kW)",
        "Sted,Ankomst,Afgang,Forbrug (kWh),Effekt (kW)",
        "Kohde,Aloitusaika,Lopetusaika,Energia (kWh),Teho (kW)",
    ],
)
def test_usual_names(write, header):
    fleet = fx.read_fleet(write(f"{header}\nA,{TIMES},20.5,11\n"), OSLO)
    row = fleet.loc[0, ["id", "kind", "group", "arrival", "departure", "energy_kwh", "max_kw"]]
    assert row.tolist() == ["2", "ev", "A", ARRIVAL, DEPARTURE, 20.5, 11]
    assert fleet.attrs["warnings"] == ()


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("start,end", "2026-01-13T17:00:00Z,2026-01-14T07:30:00.000+01:00"),
        ("start,end", "2026-01-13 12:00 EST,2026-01-14 07:30 Europe/Oslo"),
        ("start,end", '"Tue, 13 Jan 2026 17:00:00 GMT",Wed Jan 14 2026 07:30:00 GMT+0100 (CET)'),
        ("start,end", "1/13/26 6:00 PM,1/14/26 7:30 am"),
        ("start,end", '"January 13, 2026 6:00 PM",14-Jan-26 07:30'),
        ("start,end", "13 janv. 2026 18h00,14.1.2026 klo 7.30"),
        ("start,end", "20260113180000,202601140730"),
        ("start,end", "1768323600,1768372200"),
        ("start,end", "1768323600000,1768372200000"),
        ("start,end", "46035.75,46036.3125"),
        ("start (UTC),end (UTC)", "2026-01-13 17:00,2026-01-14 06:30"),
        (
            "start,end,start_utc,end_utc",
            f"{TIMES.replace('18', '03')},13.1.2026 17:00,14.1.2026 6:30",
        ),
        ("UTCTransactionStart,UTCTransactionStop", "2026-01-13 17:00,2026-01-14 06:30"),
        ("Start (UTC),End (local)", "2026-01-13 17:00,2026-01-14 07:30"),
        ("start,end", "2026-01-13 06:00 p. m.,2026-01-14 07:30 a. m."),
        ("start,end", "Tue Jan 13 17:00:00 UTC 2026,Wed Jan 14 07:30:00 2026"),
        ("UTCSTART,UTCEND", "2026-01-13 17:00,2026-01-14 06:30"),
        ("start,end,time zone", "2026-01-13 09:00,2026-01-13 22:30,PST"),
        ("start,end,timezone", "2026-01-13 12:00,2026-01-14 01:30,America/New_York"),
        ("Start Date,Start Time,End Date,End Time", "13/01/2026,18:00,14/01/2026,07:30:00"),
        (
            "StartDate,StartTime,EndDate,EndTime",
            "2026-01-13T00:00:00,18:00,2026-01-14T00:00:00,7:30",
        ),
        ("Datum,Von,Bis", "13.01.2026,18:00,07:30"),
        ("start,duration (min)", "2026-01-13 18:00,810"),
        ("start,Duration_hours,Charging time (h)", "2026-01-13 18:00,13.5,2"),
        ("start,Connected time", "2026-01-13 18:00,13:30:00"),
        ("start,duration", "2026-01-13 18:00,13h 30m"),
        ("start,duration", "2026-01-13 18:00,0 days 13:30:00"),
        ("start,charge end,plug-in duration", "2026-01-13 18:00,2026-01-13 20:00,13:30"),
        ("period", "2026-01-13 18:00 - 2026-01-14 07:30"),
    ],
)
def test_ways_to_write_times(write, header, cells):
    fleet = fx.read_fleet(write(f"{header},kWh\n{cells},5\n"), OSLO)
    assert fleet.loc[0, ["arrival", "departure"]].tolist() == [ARRIVAL, DEPARTURE]
    assert not warned(fleet, "flexibility")


def test_day_and_month_are_decided_by_all_dates_or_asked_for(write):
    text = "start,end,kWh\n01/02/2026 10:00,01/02/2026 12:00,1\n"
    with pytest.raises(fx.InputError, match=r"line 2, column 'start'.*--dates day-first"):
        fx.read_fleet(write(text))
    assert fx.read_fleet(write(text), dates="month-first")["arrival"][0].month == 1
    decided = text + "12/02/2026 22:00,13/02/2026 06:00,1\n"
    assert fx.read_fleet(write(decided))["arrival"][0].month == 2
    with pytest.raises(fx.InputError, match="but other dates are"):
        fx.read_fleet(write(decided + "02/14/2026 10:00,02/14/2026 12:00,1\n"))


def test_days_and_months_that_a_spreadsheet_swapped(write):
    rows = "".join(f"2026-0{d}-03 18:00,2026-0{d + 1}-03 07:00,5\n" for d in range(1, 6))
    path = write("start,end,kWh\n" + rows)
    assert warned(fx.read_fleet(path), "--dates swapped")
    assert fx.read_fleet(path, dates="swapped")["arrival"].dt.day.tolist() == [1, 2, 3, 4, 5]


def test_clock_changes_in_a_stay(write):
    text = (
        "start,end,kWh\n2026-03-29 02:30,2026-03-29 06:00,1\n"
        "2026-10-25 02:30,2026-10-25 06:00,1\n2026-10-25 02:50,2026-10-25 02:10,1\n"
    )
    fleet = fx.read_fleet(write(text), OSLO)
    assert ((fleet["departure"] - fleet["arrival"]).dt.seconds / 60).tolist() == [180, 270, 20]
    assert warned(fleet, "line 2 is in an hour that the clock skips")
    assert warned(fleet, "lines 3 and 4 is in an hour that the clock repeats")


@pytest.mark.parametrize(("month", "doubted"), [("01", False), ("07", True)])
def test_standard_time_in_summer_is_doubted(write, month, doubted):
    start, end = f"2026-{month}-13 18:00", f"2026-{month}-14 07:30"
    for text in (
        f"start,end,kWh\n{start} CET,{end} CET,5",
        f"start,end,tz,kWh\n{start},{end},CET,5",
    ):
        fleet = fx.read_fleet(write(text), "UTC")
        assert (fleet["arrival"][0].hour, warned(fleet, "are marked CET")) == (17, doubted)


def test_times_without_a_zone(write):
    path = write(f"start,end,kWh\n{TIMES},5\n")
    assert fx.read_fleet(path).attrs["zone_assumed"]
    assert warned(fx.read_fleet(path), "read as UTC")
    assert fx.read_fleet(path, OSLO, source_tz="UTC+2")["arrival"][0].hour == 17


def test_dirty_rows_are_skipped_and_listed(write):
    text = f"""Session,Start,End,Energy (kWh)
a,{TIMES},5
b,2026-01-13 18:00,NA,5
c,2026-02-29 18:00,2026-03-01 07:00,5
d,{TIMES},-1
e,2026-01-13 18:00,2026-01-12 07:00,5
f,2026-01-13 18:00,2026-01-13 18:00,5
g,2026-01-13 18:00,2126-01-14 07:00,5
h,{TIMES},
i,{TIMES},lots
j,{TIMES},5,5
k,,2026-01-14 07:00,5
l,{TIMES},5
m,2062-01-13 18:00,2062-01-14 07:00,0
"""
    fleet = fx.read_fleet(write(text), OSLO)
    assert fleet["id"].tolist() == ["a", "l", "m"]
    assert [(row["line"], row["reason"].split(":")[0]) for row in fleet.attrs["skipped"]] == [
        (3, "no departure"),
        (4, "an impossible arrival"),
        (5, "negative energy"),
        (6, "a departure before the arrival"),
        (7, "a departure equal to the arrival"),
        (8, "a stay of more than 366 days"),
        (9, "no energy"),
        (10, "an unreadable energy_kwh"),
        (11, "more fields than the header"),
        (12, "no arrival"),
    ]
    assert [row["arrival"] for row in fleet.attrs["skipped"][:2]] == [ARRIVAL, None]
    assert warned(fleet, "MANY ROWS ARE SKIPPED: 10 of 13")
    assert warned(
        fleet, "1 duplicate row, with the place, times and energy of an earlier one (line 13"
    )
    assert warned(fleet, "from the others (line 14)")


def test_like_vans_are_not_duplicates(write):
    text = f"id,arrival,departure,energy_kwh\na,{TIMES},5\nb,{TIMES},5\n"
    assert fx.read_fleet(write(text), OSLO).attrs["warnings"] == ()


def test_charging_time_is_not_taken_for_a_stay_in_silence(write):
    fleet = fx.read_fleet(
        write("start,Charging Time (hh:mm:ss),kWh\n2026-01-13 18:00,26:00:00,5\n")
    )
    assert fleet["departure"][0] - fleet["arrival"][0] == pd.Timedelta(hours=26)
    assert warned(fleet, "gives the charging time, not the stay")


@pytest.mark.parametrize(
    ("header", "cells", "options"),
    [
        ("energy_wh,max_w", "20500,11000", {}),
        ("Energy [MWh],Power [MW]", "0.0205,0.011", {}),
        ("Energy,Power", "20500,11000", {}),
        ("Energy,Power", "20.5,11", {}),
        ("a,b", "20500,11", {"columns": {"energy_kwh": "a", "max_kw": "b"}}),
        ("Energy,max_kw", "0.0205,11", {"units": {"energy_kwh": "MWh"}}),
        ("meterStart (Wh),meterStop (Wh),max_kw", "1000,21500,11", {}),
    ],
)
def test_units(write, header, cells, options):
    fleet = fx.read_fleet(write(f"start,end,{header}\n{TIMES},{cells}\n"), OSLO, **options)
    assert fleet.loc[0, ["energy_kwh", "max_kw"]].tolist() == pytest.approx([20.5, 11])
    assert warned(fleet, "states no unit") == (header in ("Energy,Power", "a,b"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"start,end,Energy (kWh),Consumption (kWh)\n{TIMES},5,6", r"--column 'energy_kwh=Energy"),
        (f"start,begin,end,kWh\n2026-01-13 17:00,{TIMES},5", "arrival could be in 'start' or"),
        (f"start,end,Energy (BTU)\n{TIMES},5", "no known unit of energy.*--unit"),
        (f"arrival,departure,energy_mj\n{TIMES},5", "energy_mj"),
        (f"start,end,Energy\n{TIMES},800", "no known unit of energy"),
        (f"start,end,energy_kwh (kW)\n{TIMES},8", "not a unit of energy"),
        ("start,duration,kWh\n2026-01-13 18:00,90,5", "no known unit of duration"),
        (f"in,out,energy_kwh\n{TIMES},5", "--column arrival=NAME --column departure=NAME"),
        (f"start,end,total\n{TIMES},5", "--column energy_kwh=NAME"),
        ("arrival,departure,energy_kwh\n18:00,07:00,5", "these times have no date"),
        ("id,energy_kwh,max_kw\na,5,7\nb,NaN,7", "line 3, column 'energy_kwh': 'NaN'"),
        ("id,energy_kwh,max_kw\na,5,fast", "line 2, column 'max_kw': 'fast'"),
        (f"start,end,Energy,Unit\n{TIMES},5,kWh\n{TIMES},500,Wh", "mixes 'kWh' and 'Wh'"),
        (f"start,end,pricePrKwh,co2PerKwh\n{TIMES},2,30", "--column energy_kwh=NAME"),
        ("start,end,kWh\n2026-01-13 18:00 IST,tomorrow,5", "line 2, column 'start'.*not a time"),
        ("id,capacity_kwh,soc_arrival\na,50,40", "--unit initial_soc=%"),
        (f"start,end,kWh\n{TIMES},-5", "no row can be used.*negative energy"),
    ],
)
def test_what_cannot_be_known_is_asked_for(write, text, message):
    with pytest.raises(fx.InputError, match=message):
        fx.read_fleet(write(text), OSLO)


def test_our_own_layout(write):
    text = f"""id,Kind,arrival,departure,max_kw,capacity_mwh,initial_soc (%),\
charge_efficiency,profile,min_c,dischage_kw
home,Battery,,,5,0.01,50,95%,,,
roof,pv,,,,,,,sun,,
van,,{TIMES},11,0.05,20,,,,3
tank,thermal,,,2,,,,,45,
"""
    fleet = fx.read_fleet(write(text), OSLO)
    assert fleet["kind"].tolist() == ["battery", "pv", "ev", "thermal"]
    assert fleet["arrival"].isna().tolist() == [True, True, False, True]
    assert fleet["initial_kwh"].dropna().tolist() == [5, 10]
    assert (fleet["charge_efficiency"][0], fleet["profile"][1], fleet["min_c"][3]) == (
        0.95,
        "sun",
        45,
    )
    assert warned(fleet, "--column discharge_kw=dischage_kw")


@pytest.mark.parametrize(
    ("header", "cells", "units"),
    [
        ("battery_kwh,initial_soc,target_soc", "50,0.4,0.8", {}),
        ("Battery capacity (kWh),Arrival SoC (%),Target SoC (%)", "50,40,80", {}),
        ("capacity_kwh,initial_soc_kwh,target_soc_kwh", "50,20,40", {}),
        ("capacity_kwh,soc_arrival,target_kwh", "50,40,40", {"initial_soc": "%"}),
    ],
)
def test_states_of_charge(write, header, cells, units):
    path = write(f"arrival_time,departure_time,{header}\n{TIMES},{cells}\n")
    fleet = fx.read_fleet(path, OSLO, units=units)
    assert fleet.loc[0, ["capacity_kwh", "initial_kwh", "target_kwh"]].tolist() == [50, 20, 40]


def test_a_duration_gives_the_days_that_bare_clock_times_hide(write):
    rows = "".join(f"2026-01-13,18:00,07:30,{hours},5\n" for hours in (13.5, 37.49, ""))
    fleet = fx.read_fleet(write("Date,Start time,End time,Duration (h),kWh\n" + rows), OSLO)
    assert (fleet["departure"] - DEPARTURE).dt.days.tolist() == [0, 1, 0]


def test_each_cell_may_have_its_own_unit(write):
    rows = "".join(f"{TIMES},{cell}\n" for cell in ("20.5 kWh", "800 Wh", "３ kWh", "2 kW"))
    fleet = fx.read_fleet(write("start,end,Energy\n" + rows + f"{TIMES},1 kWh"), OSLO)
    assert fleet["energy_kwh"].tolist() == [20.5, 0.8, 3, 1]
    assert fleet.attrs["skipped"][0]["line"] == 5


def test_a_column_that_is_taken_for_want_of_a_better_is_named(write):
    fleet = fx.read_fleet(write(f"Created,Finished,Solar (kWh)\n{TIMES},5\n"), OSLO)
    assert warned(fleet, "arrival is read from 'Created'")
    assert warned(fleet, "energy_kwh is read from 'Solar (kWh)'")


def test_a_log_does_not_fill_fields_that_only_share_a_name(write):
    text = (
        f"Start,End,Energy (kWh),Mode,Vehicle,Connector,Capacity (kWh)\n{TIMES},5,Mode 3,Zoe,CCS,52"
    )
    fleet = fx.read_fleet(write(text), OSLO)
    assert not {"mode", "vehicle", "connector", "capacity_kwh"} & set(fleet)


def test_lists_inside_a_record_are_not_more_stays(write):
    stay = {"start": "2026-01-13T17:00Z", "end": "2026-01-14T06:30Z", "usage": {"kWh": 5}}
    path = write(json.dumps({"items": [stay | {"edits": [{"kWh": 9}, {"kWh": 8}]}]}))
    assert fx.read_fleet(path)["energy_kwh"].tolist() == [5]


def test_a_name_is_not_taken_for_a_row_of_units(write):
    limits = fx.read_limits(write("group,parent,import_kw\nW,,\nA,W,5\n"))
    assert limits["group"].tolist() == ["W", "A"]


def test_limits(write):
    text = (
        "group;parent;Import (MW);export_kw;start;end\nfeeder;;0,07;inf;;\n"
        "A;feeder;;5;13.01.2026 18:00;14.01.2026 07:30\n"
    )
    limits = fx.read_limits(write(text), OSLO)
    assert limits.loc[0, ["group", "import_kw", "line"]].tolist() == ["feeder", 70, 2]
    assert limits.loc[1, ["parent", "export_kw", "start", "end"]].tolist() == [
        "feeder",
        5,
        ARRIVAL,
        DEPARTURE,
    ]
    assert limits[["parent", "export_kw", "start"]].iloc[0].isna().all()
    for old, new, message in [
        ("0,07", "many", "line 2, column 'Import .MW.': 'many'"),
        ("14.01", "12.01", "line 3.*not after the start"),
        ("14.01", "34.01", "line 3.*not a time"),
        ("group", "what", "needs the columns"),
    ]:
        with pytest.raises(fx.InputError, match=message):
            fx.read_limits(write(text.replace(old, new)), OSLO)


def test_a_stay_that_shares_its_vehicles_battery_needs_no_energy(write):
    rows = [
        "vehicle,arrival,departure,max_kw,energy_kwh,capacity_kwh,initial_kwh,trip_kwh",
        "van,2026-01-05 00:00,2026-01-05 01:00,11,,60,30,",
        "van,2026-01-05 02:00,2026-01-05 03:00,11,,,,7",
        "car,2026-01-05 02:00,2026-01-05 03:00,11,,,,",
        ",2026-01-05 02:00,2026-01-05 03:00,11,,,,",
    ]
    fleet = fx.read_fleet(write("\n".join(rows)), tz="UTC")
    assert fleet["line"].tolist() == [2, 3]
    assert fx.schedule(fleet, 0.1).summary["energy_kwh"] == pytest.approx(7)


def test_the_vocabulary_has_every_column_of_the_kinds_that_it_names():
    for kind in devices.DEVICE_KINDS:
        if kind.name in vocabulary.KINDS:
            assert {*kind.numbers, *kind.texts} <= {*vocabulary.FIELDS}


def test_a_new_kind_of_device_needs_no_entry_in_the_vocabulary(write, monkeypatch):
    kind = SimpleNamespace(name="pump", numbers={"head_m": None}, texts=("flow_profile",))
    monkeypatch.setattr(devices, "DEVICE_KINDS", (*devices.DEVICE_KINDS, kind))
    fleet = fx.read_fleet(write("id;kind;head_m;flow_profile\np;Pump;2,5;river\n"))
    assert fleet.loc[0, ["kind", "head_m", "flow_profile"]].tolist() == ["pump", 2.5, "river"]
    assert not fleet.attrs["warnings"]


def test_inspecting_a_fleet_loads_no_numba(write):
    path = write("kind,capacity_kwh,colour\nbattery,5,red\n")
    code = "import sys, flexsum; assert flexsum.inspect(sys.argv[1]).ok; print(list(sys.modules))"
    assert "'numba'" not in subprocess.check_output([sys.executable, "-c", code, path], text=True)
