"""Known layouts, with what their publishers do not state in the file: zone, unit and so on.

To teach the readers another, add an entry to ``PUBLISHERS``.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from flexsum.io.read.columns._table import TextTable
from flexsum.io.read.columns._units import key_of


@dataclass(frozen=True)
class Publisher:
    """A known layout. A table has it if it has all ``headers``, and matches the regex ``title``.

    In a header, ``|`` separates alternatives. The other fields are defaults for the readers'
    options.
    """

    name: str
    headers: tuple[str, ...] = ()
    title: str = ""

    zone: str | None = None
    dates: str | None = None
    time: str | None = None  # the column, where there are several
    stamps: str | None = None
    short_ends: bool = False  # times mark starts of hours, but ends of shorter steps
    minutes: int | None = None  # the length of a numbered period
    parts: int | None = None  # the number of periods in an hour, where hours are numbered too
    key: str = ""  # the column that names the series of a long layout
    names: tuple[str, ...] = ()  # for a file with no header
    price: str = ""  # the header of the price, which the layout must have too
    unit: str | None = None  # of prices
    where: Mapping[str, str] = field(default_factory=dict)  # the usual choice among its series
    volume: str | None = None  # a price means nothing where this column is 0
    units: Mapping[str, str] = field(default_factory=dict)  # of a log's fields, or of profiles


UNKNOWN = Publisher("")
PUBLISHERS = (
    Publisher(
        "AEMO price and demand",
        ("SETTLEMENTDATE",),
        zone="UTC+10",
        stamps="end",
        price="RRP",
        unit="AUD/MWh",
    ),
    Publisher(
        "AESO pool price",
        ("Date (HE)", "30Ravg ($)|AIL Demand (MW)"),
        zone="America/Edmonton",
        dates="month-first",
        price="Price ($)",
        unit="CAD/MWh",
    ),
    Publisher(
        "CAISO OASIS",
        ("INTERVALSTARTTIME_GMT", "LMP_TYPE"),
        price="MW|VALUE|PRC",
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
        ("settlementDate", "settlementPeriod"),
        zone="Europe/London",
        dates="day-first",
        minutes=30,
        price="systemBuyPrice",
        unit="GBP/MWh",
    ),
    Publisher(
        "Energinet",
        ("HourUTC|TimeUTC|HourDK|TimeDK",),
        zone="Europe/Copenhagen",
        price="SpotPriceEUR|DayAheadPriceEUR|SpotPriceDKK|DayAheadPriceDKK",
        unit="/MWh",
    ),
    Publisher("ENTSO-E Transparency Platform", ("MTU (CET/CEST)|MTU (UTC)",), dates="day-first"),
    Publisher(
        "ERCOT settlement point prices",
        ("Delivery Date",),
        zone="America/Chicago",
        dates="month-first",
        stamps="end",
        price="Settlement Point Price",
        unit="USD/MWh",
        parts=4,
    ),
    Publisher(
        "ERCOT LMPs",
        ("Delivery Date|SCED Timestamp", "DST Flag|Repeated Hour Flag"),
        zone="America/Chicago",
        dates="month-first",
        price="LMP",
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
        ("Date", "Hour"),
        zone="UTC-5",
        stamps="end",
        price="HOEP",
        unit="CAD/MWh",
    ),
    Publisher(
        "ISO New England prices",
        ("Hour Ending", "Location ID"),
        zone="America/New_York",
        dates="month-first",
        price="Locational Marginal Price",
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
        ("GMTIntervalEnd", "Settlement Location"),
        dates="month-first",
        price="LMP",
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
        ("Time Stamp", "PTID"),
        zone="America/New_York",
        dates="month-first",
        short_ends=True,
        price="LBMP ($/MWHr)",
        unit="USD/MWh",
    ),
    Publisher(
        "Octopus Agile",
        ("Period from", "Agile Import price (p/kWh)"),
        zone="Europe/London",
        dates="day-first",
    ),
    Publisher("Octopus Energy API", ("valid_from",), price="value_inc_vat", unit="p/kWh"),
    Publisher(
        "OMIE marginal prices",
        title="MARGINALPDBC",
        zone="Europe/Madrid",
        names=("year", "month", "day", "period", "Portugal", "Spain"),
        unit="EUR/MWh",
    ),
    Publisher(
        "PJM Data Miner",
        ("datetime_beginning_utc",),
        dates="month-first",
        price="total_lmp_da|total_lmp_rt",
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
        ("start_date_time", "end_date_time|stop_date_time", "total_energy", "total_time"),
        zone="UTC",
        units={"energy_kwh": "kWh"},
    ),
    Publisher("Enedis load curve", ("Horodate", "Valeur"), "Identifiant PRM", stamps="end"),
    Publisher("Home Assistant history", ("entity_id", "state"), key="entity_id"),
    Publisher("NEM12", ("interval start", "NMI suffix"), zone="UTC+10", key="NMI suffix"),
    Publisher("Low Carbon London", ("LCLid",), zone="UTC"),
    Publisher("PVGIS", ("time", "P", "T2m"), zone="UTC", units={"P": "W", "T2m": "°C"}),
    Publisher(
        "Renewables.ninja", ("time", "electricity"), r"Renewables\.ninja", zone="UTC", time="time"
    ),
)


def publisher_of(table: TextTable) -> Publisher:
    """The first known layout that a table has, or ``UNKNOWN``."""
    keys = {key_of(part) for name in table.names for part in (name, *name.split("."))}
    around = " ".join([table.title, *table.names])
    for publisher in PUBLISHERS:
        headers = filter(None, (*publisher.headers, publisher.price))
        headed = all(keys & set(map(key_of, header.split("|"))) for header in headers)
        if headed and re.search(publisher.title, around, re.IGNORECASE):
            return publisher
    return UNKNOWN
