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
    stamps: str | None = None
    minutes: int | None = None  # the length of a numbered period
    names: tuple[str, ...] = ()  # for a file with no header
    column: str | None = None  # the price
    unit: str | None = None  # of prices, or of profiles
    where: Mapping[str, str] = field(default_factory=dict)  # the usual choice among its series
    volume: str | None = None  # a price means nothing where this column is 0
    units: Mapping[str, str] = field(default_factory=dict)  # of a log's fields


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
        column="Settlement Point Price",
        unit="USD/MWh",
    ),
    Publisher("JEPX spot market", ("受渡日", "時刻コード"), zone="Asia/Tokyo", minutes=30),
    Publisher("Nord Pool Elspot", title="Elspot Prices", zone="Europe/Oslo", dates="day-first"),
    Publisher("Nord Pool Data Portal", ("deliveryStart", "entryPerArea"), unit="/MWh"),
    Publisher(
        "NYISO prices",
        ("Time Stamp", "PTID", "LBMP ($/MWHr)"),
        zone="America/New_York",
        dates="month-first",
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
    Publisher("Low Carbon London", ("LCLid",), zone="UTC"),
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
