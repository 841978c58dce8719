"""What publishers leave unsaid in their files. To teach the readers another, add an entry."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from flexsum.io._read._names import key_of
from flexsum.io._read._table import Table


@dataclass(frozen=True)
class Publisher:
    """A layout is recognised by having all of ``headers``, and ``title`` above them."""

    name: str
    headers: tuple[str, ...] = ()
    title: str = ""

    zone: str | None = None
    dates: str | None = None
    time: str | None = None  # the column, where there are several
    stamps: str | None = None
    short_ends: bool = False  # times mark starts of hours, but ends of shorter steps
    minutes: int | None = None  # the length of a numbered period
    names: tuple[str, ...] = ()  # for a file with no header
    column: str | None = None  # the price
    unit: str | None = None  # of prices, or of profiles
    where: Mapping[str, str] = field(default_factory=dict)  # the usual choice among its series
    volume: str | None = None  # a price means nothing where this column is 0
    units: Mapping[str, str] = field(
        default_factory=dict
    )  # of a log's fields, or a profile's columns


UNKNOWN = Publisher("")
PUBLISHERS = (
    Publisher(
        "AEMO price and demand",
        ("SETTLEMENTDATE", "RRP"),
        zone="UTC+10",
        stamps="end",
        column="RRP",
        unit="AUD/MWh",
    ),
    Publisher(
        "AESO pool price",
        ("Date (HE)", "Price ($)", "30Ravg ($)"),
        zone="America/Edmonton",
        dates="month-first",
        column="Price ($)",
        unit="CAD/MWh",
    ),
    Publisher(
        "CAISO OASIS",
        ("INTERVALSTARTTIME_GMT", "LMP_TYPE", "MW"),
        column="MW",
        unit="USD/MWh",
        where={"LMP_TYPE": "LMP"},
    ),
    Publisher(
        "Elexon market index",
        ("SETTLEMENT_DATE", "SETTLEMENT_PERIOD", "MARKET_INDEX_PRICE"),
        zone="Europe/London",
        dates="day-first",
        minutes=30,
        unit="GBP/MWh",
        where={"MARKET_INDEX_DATA_PROVIDER": "APXMIDP"},
        volume="MARKET_INDEX_VOLUME",
    ),
    Publisher(
        "Elexon system prices",
        ("settlementDate", "settlementPeriod", "systemBuyPrice"),
        zone="Europe/London",
        dates="day-first",
        minutes=30,
        column="systemBuyPrice",
        unit="GBP/MWh",
    ),
    Publisher(
        "Energinet spot prices", ("HourUTC", "SpotPriceEUR"), column="SpotPriceEUR", unit="/MWh"
    ),
    Publisher(
        "Energinet day-ahead prices",
        ("TimeUTC", "DayAheadPriceEUR"),
        column="DayAheadPriceEUR",
        unit="/MWh",
    ),
    Publisher("ENTSO-E Transparency Platform", ("MTU (CET/CEST)",), dates="day-first"),
    Publisher("ENTSO-E Transparency Platform", ("MTU (UTC)",), dates="day-first"),
    Publisher(
        "ERCOT settlement point prices",
        ("Delivery Date", "Settlement Point Price"),
        zone="America/Chicago",
        dates="month-first",
        stamps="end",
        column="Settlement Point Price",
        unit="USD/MWh",
    ),
    Publisher(
        "GME day-ahead prices",
        ("Data", "Ora", "PUN"),
        zone="Europe/Rome",
        dates="day-first",
        unit="EUR/MWh",
    ),
    Publisher(
        "IESO hourly price",
        ("Date", "Hour", "HOEP"),
        zone="UTC-5",
        stamps="end",
        column="HOEP",
        unit="CAD/MWh",
    ),
    Publisher(
        "ISO New England prices",
        ("Hour Ending", "Location ID", "Locational Marginal Price"),
        zone="America/New_York",
        dates="month-first",
        column="Locational Marginal Price",
        unit="USD/MWh",
    ),
    Publisher(
        "MISO prices",
        ("Node", "Type", "Value", "HE 1"),
        zone="UTC-5",
        dates="month-first",
        unit="USD/MWh",
        where={"Value": "LMP"},
    ),
    Publisher(
        "New Zealand final prices",
        ("TradingDate", "TradingPeriod", "DollarsPerMegawattHour"),
        zone="Pacific/Auckland",
        dates="day-first",
        minutes=30,
        unit="NZD/MWh",
    ),
    Publisher(
        "SPP prices",
        ("GMTIntervalEnd", "Settlement Location", "LMP"),
        dates="month-first",
        column="LMP",
        unit="USD/MWh",
    ),
    Publisher("JEPX spot market", ("受渡日", "時刻コード"), zone="Asia/Tokyo", minutes=30),
    Publisher("Nord Pool Elspot", title="Elspot Prices", zone="Europe/Oslo", dates="day-first"),
    Publisher("Nord Pool Data Portal", ("deliveryStart", "entryPerArea"), unit="/MWh"),
    Publisher(
        "Nord Pool Data Portal",
        ("Delivery Start (CET)", "Delivery End (CET)"),
        r"\w Price \([A-Z]{3}\)",
        unit="/MWh",
    ),
    Publisher(
        "NYISO prices",
        ("Time Stamp", "PTID", "LBMP ($/MWHr)"),
        zone="America/New_York",
        dates="month-first",
        short_ends=True,
        column="LBMP ($/MWHr)",
        unit="USD/MWh",
    ),
    Publisher(
        "Octopus Agile",
        ("Period from", "Agile Import price (p/kWh)"),
        zone="Europe/London",
        dates="day-first",
    ),
    Publisher(
        "Octopus Energy API",
        ("valid_from", "value_inc_vat"),
        column="value_inc_vat",
        unit="p/kWh",
    ),
    Publisher(
        "OMIE marginal prices",
        title="MARGINALPDBC",
        zone="Europe/Madrid",
        names=("year", "month", "day", "period", "Portugal", "Spain"),
        unit="EUR/MWh",
    ),
    Publisher(
        "PJM Data Miner",
        ("datetime_beginning_utc", "total_lmp_da"),
        dates="month-first",
        column="total_lmp_da",
        unit="USD/MWh",
    ),
    Publisher(
        "PJM Data Miner",
        ("datetime_beginning_utc", "total_lmp_rt"),
        dates="month-first",
        column="total_lmp_rt",
        unit="USD/MWh",
    ),
    Publisher("SMARD", ("Datum von", "Datum bis"), "Auflösungen", zone="Europe/Berlin"),
    Publisher(
        "Dutch charge point log",
        ("Started", "TotalEnergy", "ConnectedTime", "MaxPower"),
        units={"energy_kwh": "Wh", "max_kw": "W", "duration": "h"},
    ),
    Publisher(
        "UK Electric Chargepoint Analysis",
        ("ChargingEvent", "CPID", "Energy"),
        dates="day-first",
        units={"energy_kwh": "kWh"},
    ),
    Publisher(
        "OCPI charge detail records",
        ("start_date_time", "end_date_time", "total_energy", "total_time"),
        zone="UTC",
        units={"energy_kwh": "kWh"},
    ),
    Publisher("Enedis load curve", ("Horodate", "Valeur"), "Identifiant PRM", stamps="end"),
    Publisher("Low Carbon London", ("LCLid",), zone="UTC"),
    Publisher("PVGIS", ("time", "P", "T2m"), zone="UTC", units={"P": "W", "T2m": "°C"}),
    Publisher(
        "Renewables.ninja", ("time", "electricity"), r"Renewables\.ninja", zone="UTC", time="time"
    ),
)


def publisher_of(table: Table) -> Publisher:
    """The known layout that a table has, or one that knows nothing."""
    keys = {key_of(part) for name in table.names for part in (name, *name.split("."))}
    around = " ".join([table.title, *table.names])
    for publisher in PUBLISHERS:
        headed = all(key_of(header) in keys for header in publisher.headers)
        if headed and re.search(publisher.title, around, re.IGNORECASE):
            return publisher
    return UNKNOWN
