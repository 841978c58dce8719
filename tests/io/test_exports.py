"""The habits of real exports, on made-up files: each is read right, or named in a message."""

import json

import pandas as pd
import pytest

import flexsum as fx
from tests.io.test_limits import workbook

BERLIN = "Europe/Berlin"


def utc(series):
    return [f"{time:%F %R}" for time in series.index.tz_convert("UTC")]


def warned(result, words):
    return [text for text in result.attrs["warnings"] if words in text]


def half_hours(header, above=""):
    return f"{above}time,{header}\n2026-07-13 10:00,1200\n2026-07-13 10:30,600\n"


@pytest.mark.parametrize(
    ("header", "value"),
    [
        *[(h, 1.2) for h in ("watts", "PV (Watt)", "pvWatts", "Watts produced", "avg_watts_in")],
        *[
            (h, 1.2)
            for h in ("Leistung in Watt", "Potencia [vatios]", "WATTS", "Wattage", "p_W_avg")
        ],
        *[(h, 2.4) for h in ("watt_hours", "wattHoursPeriod", "Ertrag (Wattstunden)", "WattHrs")],
        *[(h, 2400) for h in ("Use (kilowatt-hours)", "Verbruik kilowattuur", "kilowattheures")],
        ("Load in megawatts", 1.2e6),
        ("Air (kelvin)", 926.85),
        ("Air [K]", 926.85),
    ],
)
def test_units_in_words(write, header, value):
    profiles = fx.read_profiles(write(half_hours(header)), "UTC")
    assert profiles.iloc[0, 0] == pytest.approx(value)
    assert not profiles.attrs["warnings"]


@pytest.mark.parametrize(
    "header", ["house", "grid", "aWATTar", "Wattpilot", "watts per m2", "site_k"]
)
def test_an_assumed_unit_is_said_once(write, header):
    files = [write(half_hours(header), f"{name}.csv") for name in "abc"]
    profiles = fx.read_profiles(files, "UTC")
    assert profiles.iloc[0].tolist() == [1200] * 3
    (warning,) = profiles.attrs["warnings"]
    assert f"{header!r}, here or in 2 more files, so kW is assumed" in warning
    assert not fx.read_profiles(files, "UTC", unit="kW").attrs["warnings"]


STEPS = {"2026-07-13T10:00Z": 1200, "2026-07-13T10:30Z": 600}


@pytest.mark.parametrize(
    "document",
    [
        {"forecast": {"watts": STEPS}},
        {"forecast": {"watts": STEPS, "watt_hours_day": {"2026-07-13": 900}}},
        {"watts": [{"time": time, "value": value} for time, value in STEPS.items()]},
        {"unit": "Watt", "data": [{"time": time, "value": value} for time, value in STEPS.items()]},
    ],
)
def test_units_in_json_keys(write, document):
    assert fx.read_profiles(write(json.dumps(document))).to_numpy().tolist() == [[1.2], [0.6]]


def test_units_in_words_in_logs_and_prices(write):
    log = "Start,End,Energy (watt hours),Max power (Watt)\n2026-01-13 18:00,2026-01-14 07:00,300,50"
    fleet = fx.read_fleet(write(log), "UTC")
    assert fleet.loc[0, ["energy_kwh", "max_kw"]].tolist() == [0.3, 0.05]
    prices = fx.read_prices(write(half_hours("Euros per megawatt-hour")), tz="UTC")
    assert prices.tolist() == [1.2, 0.6]


@pytest.mark.parametrize(
    ("above", "start"),
    [
        ("lat,lon,utc_offset_seconds,timezone\n48.1,11.6,0,GMT\n", "10:00"),
        ("lat,lon,utc_offset_seconds,timezone\n48.1,11.6,3600,Europe/Paris\n", "09:00"),
        ("Site,Time Zone,Elevation,Local Time Zone\nx,0,30,-7\n", "10:00"),
        ("Site,Time Zone,Elevation\nx,-7,30\n", "17:00"),
        ("Site,Time zone\nx,Europe/London\n", "09:00"),
        ("Time zone,US/Eastern\n", "14:00"),
        ("Time zone: Etc/GMT-3\n", "07:00"),
        ("Time zone: +05:30\n", "04:30"),
        ("UTC offset: -04:00\n", "14:00"),
        ("Time zone: (UTC+02:00) Helsinki, Kyiv\n", "07:00"),
        ("Time zone: Coordinated Universal Time\n", "10:00"),
        ("# All times UTC\n", "10:00"),
        ("Hourly readings (UTC)\n", "10:00"),
        ("Exported 2026-07-14 06:00 (UTC)\n", "08:00"),
    ],
)
def test_a_zone_above_the_table(write, above, start):
    profiles = fx.read_profiles(write(half_hours("air (°C)", above + "\n")), BERLIN)
    assert utc(profiles)[0] == f"2026-07-13 {start}"


def test_a_zone_below_the_table_or_unknown(write):
    profiles = fx.read_profiles(write(half_hours("kW") + "\nAll times are in UTC\n"), BERLIN)
    assert utc(profiles)[0] == "2026-07-13 10:00"
    profiles = fx.read_profiles(write(half_hours("kW", "Time zone: Romance\n\n")), BERLIN)
    assert warned(profiles, "'Time zone: Romance', which does not settle the zone")


@pytest.mark.parametrize(
    "header",
    [
        "Demarrage;Arret;Energie (Wh)",
        "Démarrage;Arrêt;Énergie (Wh)",
        "D?but;Arr?t;Energie (Wh)",
        "DÃ©but;ArrÃªt;Ã‰nergie (Wh)",
        "Arriv\ufffde;D\ufffdpart;Wh",
        "Saapuminen;Laehtoe;Wh",
    ],
)
def test_headers_that_lost_their_accents(write, header):
    fleet = fx.read_fleet(write(f"{header}\n2026-01-13 08:00;2026-01-13 17:00;9000\n"), "UTC")
    assert (fleet["arrival"][0].hour, fleet["departure"][0].hour) == (8, 17)
    assert fleet["energy_kwh"].tolist() == [9]


@pytest.mark.parametrize(("day", "hours"), [("2026-10-25", 25), ("2026-03-29", 23)])
@pytest.mark.parametrize(("form", "minutes"), [("{0:02}-{2:02}", 60), ("{}:{:02} - {}:{:02}", 15)])
@pytest.mark.parametrize("header", ["Hora", "Tramo"])
def test_ranges_that_count_the_hours_of_the_day(write, day, hours, form, minutes, header):
    starts = range(0, 60 * hours, minutes)
    ranges = [form.format(*divmod(m, 60), *divmod(m + minutes, 60)) for m in starts]
    rows = "".join(f"{day},{cell},{n}\n" for n, cell in enumerate(ranges))
    prices = fx.read_prices(write(f"Dia,{header},ct/kWh\n{rows}"), tz=BERLIN)
    times = pd.date_range(day, periods=len(ranges), freq=f"{minutes}min", tz=BERLIN)
    assert prices.to_dict() == {time: n / 100 for n, time in enumerate(times)}


@pytest.mark.parametrize("separator", [" ", ","])
@pytest.mark.parametrize("left_out", [2, 3])
def test_both_clock_changes_in_one_file_of_hours_ending(write, separator, left_out):
    zone, labels = "America/Denver", []
    for day in pd.date_range("2026-10-31", "2027-03-15").strftime("%m/%d/%Y"):
        hours = [f"{h:02}" for h in range(1, 25) if (day, h) != ("03/14/2027", left_out)]
        hours[2:2] = ["02*"] * (day == "11/01/2026")
        labels += [f"{day}{separator}{hour}" for hour in hours]
    header = "Date (HE)" if separator == " " else "Date,HE"
    rows = "".join(f"{label},{n}\n" for n, label in enumerate(labels))
    prices = fx.read_prices(write(f"{header},$/MWh\n{rows}"), tz=zone)
    times = pd.date_range("2026-10-31", periods=len(labels), freq="h", tz=zone)
    assert prices.to_dict() == {time: n / 1000 for n, time in enumerate(times)}


@pytest.mark.parametrize(
    "below",
    [
        ",,\nIndex,EUR/MWh,Change\nBase,12.5,1\nPeak,14.5,2\n2026-01-13,12.5,\n",
        "Index,Price,Change\nBase,12.5,1\n2026-01-13,12.5,\n",
        "\nDaily summary\nDay,Mean\n" + "2026-01-13,12.5\n" * 40,
    ],
)
def test_a_summary_below_the_table(write, below):
    rows = "".join(f"2026-01-13,{hour + 1},{hour}\n" for hour in range(24))
    prices = fx.read_prices(write(f"Date,Hour,ct/kWh\n{rows}{below}"), tz="UTC")
    assert prices.tolist() == [hour / 100 for hour in range(24)]
    assert len(warned(prices, "below the table, are not read")) == 1


def test_a_summary_below_bare_hours_or_a_log(write):
    hours = "".join(f"{hour},5\n" for hour in range(1, 25))
    text = f"Results of 13.01.2026\n\nHour,ct/kWh\n{hours}\nIndex,ct/kWh\nBase,5\n"
    assert fx.read_prices(write(text), tz="UTC").tolist() == [0.05] * 24
    text = f"Session,Start,End,kWh\na,{STAY},5\nb,{STAY},6\n\nSessions,2\nEnergy,11\n"
    fleet = fx.read_fleet(write(text), "UTC")
    assert (len(fleet), fleet.attrs["skipped"]) == (2, ())


@pytest.mark.parametrize(
    "table",
    [
        half_hours("air (°C)") + "\ntime,warmest (°C)\n2026-07-13,3\n2026-07-14,3\n",
        "Year,Month,Day,Hour,air (°C)\n2026,7,13,0,1200\n2026,7,13,1,600\n",
    ],
)
def test_a_wider_table_of_metadata_above_a_series(write, table):
    above = "a,b,c,d,e,f,g,h,i,j,k,Time Zone\n1,2,3,4,5,6,7,8,9,10,11,-7\n"
    profiles = fx.read_profiles(write(above + table))
    assert (profiles["air"].tolist(), str(profiles.index.tz)) == ([1200, 600], "UTC-07:00")


def test_rows_after_an_empty_one_are_no_summary(write):
    stay = "ev,2026-01-13 18:00,2026-01-14 07:00,5,\n"
    text = f"kind,arrival,departure,energy_kwh,capacity_kwh\n{stay}\nev,soon,later,5,\n{stay}"
    fleet = fx.read_fleet(write(text + "\nbattery,,,,9\n" * 3), "UTC")
    assert fleet["kind"].tolist() == ["ev"] * 2 + ["battery"] * 3
    assert [row["line"] for row in fleet.attrs["skipped"]] == [4]


@pytest.mark.parametrize("end", ["end_date_time", "stop_date_time"])
@pytest.mark.parametrize("wrapped", [False, True])
def test_one_charge_detail_record(write, end, wrapped):
    period = {"start_date_time": "2026-01-13T17:00:00Z", "dimensions": [{"volume": 1}] * 3}
    record = {"id": "X", "start_date_time": "2026-01-13T17:00:00", end: "2026-01-13T21:00:00"}
    record |= {"charging_periods": [period] * 3, "total_energy": 7.5, "total_time": 4}
    path = write(json.dumps({"data": record, "status_code": 1000} if wrapped else record))
    fleet = fx.read_fleet(path, BERLIN)
    assert fleet[["id", "energy_kwh"]].to_numpy().tolist() == [["X", 7.5]]
    assert fleet["departure"][0] == pd.Timestamp("2026-01-13T21:00Z")
    assert fx.inspect(path).kind == "fleet"


def test_totals_around_a_series_are_no_stay(write):
    times = [f"2026-01-13T0{hour}:00Z" for hour in range(4)]
    steps = [{"time": time, "kWh": 1} for time in times[:-1]]
    document = {"start": times[0], "end": times[-1], "total_kwh": 3, "readings": steps}
    assert fx.inspect(write(json.dumps(document))).kind == "profiles"


def channel(suffix, unit, minutes, value, quality="A", meter="NMI0000001"):
    day = f"300,20260113,{f'{value},' * (1440 // minutes)}{quality},,,20260114010000,"
    return f"200,{meter},E1B1,1,{suffix},N1,M1,{unit},{minutes},\n{day}\n"


def test_nem12(write):
    body = channel("E1", "KWH", 30, 0.5) + channel("B1", "Wh", 5, 250)
    body += channel("Q1", "kVArh", 30, 9)
    for text in (f"100,NEM12,202601140100,A,B\n{body}900\n", body, body.replace(",", ";")):
        profiles = fx.read_profiles(write(text), "Australia/Sydney")
        assert profiles.drop_duplicates().to_dict("list") == {"E1": [1], "B1": [pytest.approx(3)]}
        assert (utc(profiles)[0], len(profiles)) == ("2026-01-12 14:00", 288)
        assert warned(profiles, "'Q1 (kVArh)' cannot become kW")
    two = channel("E1", "kWh", 30, 1) + channel("E1", "kWh", 30, 2, meter="NMI0000002")
    assert fx.read_profiles(write(two)).iloc[0].to_dict() == {
        "NMI0000001:E1": 2,
        "NMI0000002:E1": 4,
    }


def test_nem12_with_no_reading_or_damage(write):
    text = channel("E1", "kWh", 30, 0.5, "V") + "400,1,2,A,,\n400,3,4,N,,\n400,5,48,A,,\n"
    with pytest.raises(fx.InputError, match=r"gap from 2026-01-13 01:00.* to 2026-01-13 02:00"):
        fx.read_profiles(write(text))
    assert fx.read_profiles(write(text), fill="zero")["E1"].tolist()[:5] == [1, 1, 0, 0, 1]
    for damaged in (text.replace("0.5,", "", 1), text.replace("0.5,", "0.5,1,", 1)):
        with pytest.raises(fx.InputError, match="line 2: this is not a valid NEM12 record"):
            fx.read_profiles(write(damaged))


@pytest.mark.parametrize("word", ["unavailable", "unknown", "UNDEF", "No Data", "#DIV/0!"])
def test_a_missing_reading_is_a_gap(write, word):
    cells = ["1", word, word, word, "5"]
    path = write("time,kW\n" + "".join(f"2026-01-13T0{n}:00Z,{c}\n" for n, c in enumerate(cells)))
    assert fx.read_profiles(path, fill="linear")["kW"].tolist() == [1, 2, 3, 4, 5]
    with pytest.raises(fx.InputError, match="gap from 2026-01-13 01:00"):
        fx.read_profiles(path)


@pytest.mark.parametrize("header", ["last_changed", "last_updated"])
def test_sensors_that_report_at_their_own_times(write, header):
    readings = {
        "a": {"00:00:00": 400, "00:00:00.004": 800, "05:10:07": "unavailable", "09:00:01": 600},
        "b": {"00:00:03": 10, "04:00:09": 20, "08:30:00": 30, "09:00:04": 40},
    }
    rows = [f"{s},{v},2026-01-13T{t}Z\n" for s, each in readings.items() for t, v in each.items()]
    path = write(f"entity_id,state,{header}\n" + "".join(rows))
    profiles = fx.read_profiles(path, unit="W", fill="previous")
    assert profiles.asof(pd.Timestamp("2026-01-13T06:00Z")).to_dict() == {"a": 0.8, "b": 0.02}
    assert len(profiles) < 20


STAY = "2026-01-13 18:00,2026-01-14 07:00"


def test_rows_of_failed_formulas_are_empty(write):
    rows = [["id", "arrival", "departure", "energy_kwh"], ["a", *STAY.split(","), "5"]]
    rows += [["#N/A"] * 4, ["#REF!", "", "#VALUE!", "#N/A"]] * 2
    for content in ("\n".join(map(",".join, rows)), workbook(rows)):
        fleet = fx.read_fleet(write(content), "UTC")
        assert (len(fleet), fleet.attrs["skipped"], fleet.attrs["warnings"]) == (1, (), ())


def test_a_failed_formula_in_a_fleet_is_not_a_default(write):
    rows = [["kind", "group", "capacity_kwh", "max_kw"], ["battery", "A", 9, 5]]
    for row, place in [
        (["A", 9, "#REF!"], "max_kw"),
        (["A", "#N/A", 5], "capacity_kwh"),
        (["#N/A", 9, 5], "group"),
    ]:
        with pytest.raises(fx.InputError, match=f"row 3, column '{place}'"):
            fx.read_fleet(write(workbook([*rows, ["battery", *row]])))


def test_columns_that_are_not_understood_are_named_once(write):
    text = f"arrival,departure,energy_kwh,colour,prioritty,spare\n{STAY},5,red,2,\n"
    (warning,) = fx.read_fleet(write(text), "UTC").attrs["warnings"]
    assert "'colour' and 'prioritty' are not read" in warning
    assert "--column priority=prioritty" in warning
    text = f"Start,End,kWh,Duration (h),Card\n{STAY},5,13,x\n"
    assert warned(fx.read_fleet(write(text), "UTC"), "the column 'Card' is not read")
    text = "time,kW,pump\n2026-01-13T00:00Z,1,on\n2026-01-13T01:00Z,1,off\n"
    assert warned(fx.read_profiles(write(text)), "no number: 'pump'")


@pytest.mark.parametrize(
    ("header", "cells", "fields"),
    [
        ("group,charger,evse,connector", "A,007,2,1", ("A", "007", 2, 1)),
        ("charger,connector", "CP1,1", ("CP1", "CP1", None, 1)),
        ("evse", "2", ("2", None, 2, None)),
        ("Site,Charger name,Charge Point ID", "A,Door,CP1", ("A", "CP1", None, None)),
        ("Site,chargeBoxId,evseId,connectorId", "A,CP1,2,1", ("A", "CP1", 2, 1)),
        ("Station Name,EVSE ID", "Door,DE*ABC*E1", ("Door", "Door", None, None)),
        ("Site,EVSE ID", "A,104233", ("A", None, None, None)),
        ("Site,Charger (kW)", "A,11", ("A", None, None, None)),
    ],
)
@pytest.mark.parametrize("base", ["arrival,departure,energy_kwh", "Start,End,kWh"])
def test_charger_and_evse_take_no_column_from_another_field(write, base, header, cells, fields):
    row = fx.read_fleet(write(f"{base},{header}\n{STAY},5,{cells}\n"), "UTC").iloc[0]
    assert tuple(map(row.get, ("group", "charger", "evse", "connector"))) == fields


ERCOT = (
    "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointPrice,DSTFlag"
)
CAISO = (
    "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,NODE,LMP_TYPE,POS,{},OPR_INTERVAL\n"
)
CAISO += "".join(
    f"2026-01-02T18:30:00-00:00,2026-01-02T18:45:00-00:00,2026-01-02,11,N,{part},3\n"
    for part in ("MCC,1,2", "LMP,1,40")
)


@pytest.mark.parametrize(
    ("text", "column", "currency", "minutes"),
    [
        (f"{ERCOT}\n01/02/2026,13,3,A,9,N\n01/02/2026,13,3,B,40,N\n", "B", "USD", 15),
        (f"{ERCOT}\n01/02/2026,13,3,B,40,N\n01/02/2026,13,4,B,9,N\n", None, "USD", 30),
        (
            "SCEDTimestamp,RepeatedHourFlag,SettlementPoint,LMP\n"
            "01/02/2026 12:30:00,N,B,40\n01/02/2026 12:35:00,N,B,9\n",
            *(None, "USD", 10),
        ),
        *[(CAISO.format(name), None, "USD", 15) for name in ("MW", "VALUE", "PRC")],
        *[
            (f"{header}\n2026-01-02T{hour}:30,{cells}\n2026-01-02T{hour}:45,{cells}\n", *rest, 30)
            for header, hour, cells, *rest in [
                ("TimeUTC,DayAheadPriceEUR,DayAheadPriceDKK", 18, "40,300", None, "EUR"),
                ("HourUTC,SpotPriceEUR,SpotPriceDKK", 18, "5,40", "SpotPriceDKK", "DKK"),
                ("TimeUTC,PriceArea,DayAheadPriceDKK", 18, "DK1,40", None, "DKK"),
                ("HourDK,PriceArea,SpotPriceDKK", 19, "DK1,40", None, "DKK"),
            ]
        ],
    ],
)
def test_other_products_of_known_publishers(write, text, column, currency, minutes):
    prices = fx.read_prices(write(text), column)
    assert (utc(prices)[0], prices.iloc[0]) == ("2026-01-02 18:30", 0.04)
    assert prices.attrs["end"] - prices.index[0] == pd.Timedelta(minutes=minutes)
    assert prices.attrs["currency"] == currency
