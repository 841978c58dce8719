"""Made-up files in the layouts of markets, back offices and meters, each with its right values."""

import json

import pandas as pd
import pytest

import flexsum as fx

OSLO = "Europe/Oslo"


def rows(header, row, count=24, footer=""):
    """A table whose step number ``n`` has the value ``n + 10.5``."""
    return f"{header}\n" + "".join(f"{row(n)}\n" for n in range(count)) + footer


def across(cell):
    return ",".join(cell(n) for n in range(24))


def clock(minutes):
    return f"{minutes // 60:02}:{minutes % 60:02}"


# Text, options, currency, and the UTC start of the first step. Step n costs n + 10.5 per MWh.
MARKETS = {
    "hours across, and the date in the title": (
        f"Day-ahead LMPs\n01/02/2026\n\nNode,Type,Value,{across(lambda n: f'HE {n + 1}')}\n"
        + "".join(
            f"{node},Hub,{part},{across(lambda n, k=k: f'{n + 10 * k}.5')}\n"
            for node, part, k in [
                ("A", "LMP", 2),
                ("A", "MCC", 3),
                ("B", "LMP", 1),
                ("B", "MCC", 4),
            ]
        ),
        {"column": "B"},
        "USD",
        "2026-01-02 05:00",
    ),
    "hours down, and the date in the title": (
        rows("Denní trh, 13.01.2026\n\nHodina;Cena (EUR/MWh)", lambda n: f"{n + 1};{n + 10},5"),
        {},
        "EUR",
        "2026-01-12 23:00",
    ),
    "record types, a row of types and a trailer": (
        rows(
            "C,Hourly report\nH,Date,Hour Ending,Location ID,Locational Marginal Price,Loss\n"
            "H,Date,HE,String,Number,Number",
            lambda n: f"D,01/02/2026,{n + 1:02},4000,{n + 10}.5,0.3",
            footer="T,24 lines\n",
        ),
        {},
        "USD",
        "2026-01-02 05:00",
    ),
    "standard time all year": (
        rows("Date,Hour,HOEP,Forecast", lambda n: f"2026-07-13,{n + 1},{n + 10}.5,3"),
        {},
        "CAD",
        "2026-07-13 05:00",
    ),
    "interval ends in GMT": (
        rows(
            "Interval,GMTIntervalEnd,Settlement Location,LMP,MLC",
            lambda n: f"01/02/2026 {n + 1}:00:00,01/02/2026 {n + 7}:00:00,A,{n + 10}.5,1",
            count=9,
        ),
        {},
        "USD",
        "2026-01-02 06:00",
    ),
    "the hour ending inside the date": (
        rows("Date (HE),Price ($),30Ravg ($)", lambda n: f"01/02/2026 {n + 1:02},{n + 10}.5,40"),
        {},
        "CAD",
        "2026-01-02 07:00",
    ),
    "quarters within hours": (
        rows(
            "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointPrice,DSTFlag",
            lambda n: f"01/02/2026,{n // 4 + 1},{n % 4 + 1},{n + 10}.5,N",
        ),
        {},
        "USD",
        "2026-01-02 06:00",
    ),
    "five minutes, by their ends": (
        rows(
            "Time Stamp,PTID,LBMP ($/MWHr)", lambda n: f"01/02/2026 {clock(5 * n + 5)},7,{n + 10}.5"
        ),
        {},
        "USD",
        "2026-01-02 05:00",
    ),
    "hour and quarter in one label": (
        rows(
            "Fecha;Periodo;EUR/MWh",
            lambda n: f"13/01/2026;H{n // 4 + 1}Q{n % 4 + 1};{n + 10},5",
            count=96,
        ),
        {},
        "EUR",
        "2026-01-12 23:00",
    ),
    "a unit in words": (
        rows(
            "TradingDate,TradingPeriod,DollarsPerMegawattHour",
            lambda n: f"2026-01-13,{n + 1},{n + 10}.5",
        ),
        {},
        "NZD",
        "2026-01-12 11:00",
    ),
    "dates as digits": (
        rows("Data;Godzina;RCE (zł/MWh)", lambda n: f"20260113;{n + 1};{n + 10},5"),
        {},
        "PLN",
        "2026-01-12 23:00",
    ),
    "dates as digits, and hours across": (
        f"date,{across(lambda n: f'{n + 1}h')}\n20260113,{across(lambda n: f'{n + 10}.5')}\n",
        {"unit": "KRW/MWh"},
        "KRW",
        "2026-01-12 23:00",
    ),
    "dates that end in a point": (
        rows("Day;Hours;Price (Ft/MWh)", lambda n: f"2026. 01. 13.;H{n + 1};{n + 10},5"),
        {},
        "HUF",
        "2026-01-12 23:00",
    ),
    "a date once for each day": (
        rows(
            "Date,Hour,Price (EUR/MWhe)",
            lambda n: f"{'' if n % 24 else f'2026-01-{13 + n // 24}'},{n % 24 + 1},{n + 10}.5",
            count=48,
        ),
        {},
        "EUR",
        "2026-01-12 23:00",
    ),
    "a zone beside each clock time": (
        rows(
            "Datum;von;Zeitzone von;bis;Zeitzone bis;Preis in €/MWh",
            lambda n: f"13.01.2026;{n}:00;UTC;{(n + 1) % 24}:00;UTC;{n + 10},500",
        ),
        {},
        "EUR",
        "2026-01-13 00:00",
    ),
    "the unit in a sentence under the header": (
        rows(
            'Datum (MEZ),Auktion\n,"Preis (EUR/MWh, EUR/tCO2)"',
            lambda n: f"2026-01-13T{n:02}:00+01:00,{n + 10}.5",
        ),
        {},
        "EUR",
        "2026-01-12 23:00",
    ),
    "a header of two rows": (
        rows(
            ",North,,South,\nTime,EUR/MWh,MW,EUR/MWh,MW",
            lambda n: f"2026-01-13 {n}:00,3,900,{n + 10}.5,800",
        ),
        {"column": "South EUR/MWh"},
        "EUR",
        "2026-01-12 23:00",
    ),
    "epoch numbers under a foreign name": (
        rows("Ajatempel (UTC);Hind", lambda n: f"{1768262400 + 3600 * n};{n + 10},5"),
        {"unit": "EUR/MWh"},
        "EUR",
        "2026-01-13 00:00",
    ),
    "a zone among the particulars of a document": (
        json.dumps(
            {
                "timezone": "America/New_York",
                "unit": "USD/MWh",
                "prices": [{"time": f"2026-01-13T0{n}:00", "price": n + 10.5} for n in range(9)],
            }
        ),
        {},
        "USD",
        "2026-01-13 05:00",
    ),
}


@pytest.mark.parametrize("name", MARKETS)
def test_markets(write, name):
    text, options, currency, start = MARKETS[name]
    prices = fx.read_prices(write(text), tz=OSLO, **options)
    assert (prices.index[0], prices.attrs["currency"]) == (pd.Timestamp(start + "Z"), currency)
    assert len(prices) in (9, 24, 48, 96)
    assert (prices * 1000).tolist() == pytest.approx([n + 10.5 for n in range(len(prices))])
    assert prices.index.to_series().diff().nunique() == 1
    assert fx.inspect(write(text), OSLO, **options).kind == "prices"


# Each has one stay, from 17:00 to 06:30 UTC, of 20.5 kWh.
LOCAL = "2026-01-13 18:00,2026-01-14 07:30"
START, END = "2026-01-13T17:00:00Z", "2026-01-14T06:30:00Z"
LOGS = {
    "zones in columns, and two durations": (
        "Station Name,Start Date,Start Time Zone,End Date,End Time Zone,Total Duration (hh:mm:ss),"
        "Charging Time (hh:mm:ss),Energy (kWh),Ended By\n"
        "A,1/13/2026 9:00,PST,1/13/2026 22:30,PST,13:30:00,2:00:00,20.5,Driver"
    ),
    "a zone in the title": "Time zone: UTC\nStart,End,kWh\n2026-01-13 17:00,2026-01-14 06:30,20.5",
    "plug times beside charge times": (
        "plug_start_datetime,plug_end_datetime,charge_start_datetime,charge_end_datetime,"
        f"session_duration,energy_kwh\n{LOCAL},2026-01-13 19:00,2026-01-13 22:00,13:30:00,20.5"
    ),
    "a price per kWh beside the energy": json.dumps(
        [{"carConnected": START, "carDisconnected": END, "kiloWattHours": 20.5, "pricePrKwh": 2}]
    ),
    "roaming records": json.dumps(
        {
            "data": [
                {
                    "start_date_time": START[:-1],
                    "end_date_time": END[:-1],
                    "charging_periods": [{"start_date_time": START, "volume": 3}],
                    "total_energy": 20.5,
                    "total_time": 13.5,
                }
            ]
        }
    ),
    "roaming records as CSV": (
        "CDR_ID;Start_datetime;End_datetime;Volume\n1;2026011318:00:00;2026011407:30:00;20,5"
    ),
    "meter readings in Wh": f"startTime,stopTime,meterStart,meterStop\n{LOCAL},1000,21500",
    "meter readings in kWh": f"Start,End,Meter start,Meter end\n{LOCAL},15000.25,15020.75",
    "a column of units": f"Check-in,Check-out,Energy,Unit\n{LOCAL},0.0205,MWh",
    "a value with its unit": json.dumps(
        [{"start": START, "end": END, "energy": {"value": 20500, "unit": "Wh"}}]
    ),
    "a unit split into words": f"Time in,Time out,Energy (K Wh)\n{LOCAL},20.5",
    "a French duration": "Début;Durée;Quantité d'énergie (kWh)\n13/01/2026 18:00;13h30;20,5",
    "a German duration": "Beginn;Standzeit;kWh\n13.01.2026, 18:00 Uhr;13 Std. 30 Min.;20,5",
    "a Norwegian duration": "Start;Varighet;Energi (kWh)\n13.01.2026 kl. 18:00;13t 30m;20,5",
    "Spanish": f"Fecha inicio,Fecha fin,Energía (kWh)\n{LOCAL},20.5",
    "Italian": f"Data inizio,Data fine,Energia erogata (kWh)\n{LOCAL},20.5",
}


@pytest.mark.parametrize("name", LOGS)
def test_logs(write, name):
    path = write(LOGS[name])
    (stay,) = fx.read_fleet(path, OSLO).itertuples()
    assert (stay.arrival, stay.departure) == (pd.Timestamp(START), pd.Timestamp(END))
    assert stay.energy_kwh == pytest.approx(20.5)
    assert fx.inspect(path, OSLO).kind == "fleet"


def test_a_log_that_is_not_understood_is_still_taken_for_a_log(write):
    found = fx.inspect(write("Kezdet,Vége,kWh\n2026-01-13 18:03,2026-01-14 07:31,20.5"))
    assert found.kind == "fleet"
    assert "--column arrival=NAME" in found.error


# Text, the series that is 4 kW (or 4 °C) throughout, and the UTC start of its first step.
METERS = {
    "steps that end a minute early": (
        rows(
            "Name,A customer\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST",
            lambda n: f"Usage,2026-01-13,{clock(15 * n)},{clock(15 * n + 14)},1.0,kWh,$0.10",
        ),
        "USAGE",
        "2026-01-12 23:00",
    ),
    "a table of particulars above the table": (
        rows(
            "Identifiant PRM;Type;Date de debut;Date de fin;Unite\n"
            "1;Courbe de charge;13/01/2026;14/01/2026;W\nHorodate;Valeur",
            lambda n: f"2026-01-13T{clock(30 * n + 30)}:00+01:00;4000",
        ),
        "Valeur",
        "2026-01-12 23:00",
    ),
    "the unit inside a label": (
        rows(
            "MPRN,Read Value,Read Type,Read Date and End Time",
            lambda n: f"1000,2.0,Import (kWh),13-01-2026 {clock(30 * n + 30)}",
        ),
        "Read Value",
        "2026-01-12 23:00",
    ),
    "registers in turn": (
        rows(
            "Van datum;Van tijdstip;EAN;Register;Volume;Eenheid",
            lambda n: f'13-01-2026;{n // 2}:00;="0541";{("Afname;4", "Injectie;1")[n % 2]},000;kWh',
        ),
        "Afname",
        "2026-01-12 23:00",
    ),
    "a running total that is not called one": (
        rows("time,Import kWh", lambda n: f"2026-01-13 {clock(15 * n)},{12000 + n}.5"),
        "Import",
        "2026-01-12 23:00",
    ),
    "simulated PV": (
        rows("Latitude:\t45.0\n\ntime,P,T2m", lambda n: f"20260113:{n:02}10,4000,2.5"),
        "P",
        "2026-01-13 00:10",
    ),
    "units apart from their series": (
        json.dumps(
            {
                "timezone": "GMT",
                "hourly_units": {"time": "iso8601", "temperature": "°F"},
                "hourly": {
                    "time": [f"2026-01-13T0{n}:00" for n in range(9)],
                    "temperature": [39.2] * 9,
                },
            }
        ),
        "hourly.temperature",
        "2026-01-13 00:00",
    ),
}


@pytest.mark.parametrize("name", METERS)
def test_meters(write, name):
    text, series, start = METERS[name]
    profiles = fx.read_profiles(write(text), OSLO)
    assert profiles.index[0] == pd.Timestamp(start + "Z")
    assert profiles[series].tolist() == pytest.approx([4] * len(profiles))
    assert fx.inspect(write(text), OSLO).kind == "profiles"
