"""NEM12, the Australian market's format for interval meter data.

A 200 record opens a channel of a meter, with its unit and the minutes of an interval. Each 300
record under it holds one day's values and their quality, and 400 records give the quality of
single intervals. Quality N means that there is no reading.
"""

from __future__ import annotations

import re
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from flexsum.common.arrays import ranges
from flexsum.io.read._context import ReadContext, listed
from flexsum.io.read.columns import TextTable, check_size, named, parse_unit, text_array

_START = re.compile(
    rb'\s*"?(?:100"?([,;\t])"?NEM1[23]|200([,;\t]).*\s+300\2\d{8}\2)', re.IGNORECASE
)
_MINUTES_A_DAY = 1440


class _MeterDay(NamedTuple):
    line: int
    meter: str
    channel: str
    unit: str
    date: np.datetime64
    values: list[str]


def is_meter_data(data: bytes) -> bool:
    return bool(_START.match(data[:1000]))


def read_nem12(data: bytes, context: ReadContext) -> TextTable:
    """A long table with a row for each channel and interval, in market time."""
    context.found["format"] = "NEM12 meter data"
    days = _days(data, context)
    units = {day.unit: parse_unit(day.unit) for day in days}
    usable = {text for text, unit in units.items() if unit and unit.kind in ("energy", "power")}
    others = dict.fromkeys(f"{day.channel} ({day.unit})" for day in days if day.unit not in usable)
    if others:
        context.warn(f"{listed(others)} cannot become kW, and will not be read.")
    days = [day for day in days if day.unit in usable]
    several = len({day.meter for day in days}) > 1
    channels = [f"{day.meter}:{day.channel}" if several else day.channel for day in days]
    counts = np.array([len(day.values) for day in days], np.int64)
    check_size(int(counts.sum()), 5, context)
    day_of = np.repeat(np.arange(len(days)), counts)
    step = (_MINUTES_A_DAY * 60 // counts)[day_of].astype("m8[s]")
    starts = np.array([day.date for day in days], "M8[s]")[day_of]
    starts += ranges(np.zeros_like(counts), counts) * step
    columns = {
        "interval start": pa.array(starts).cast(pa.large_string()),
        "interval end": pa.array(starts + step).cast(pa.large_string()),
        "NMI suffix": text_array(channels).take(day_of),
        "unit": text_array(day.unit for day in days).take(day_of),
        channels[0] if len(set(channels)) == 1 else "value": text_array(
            value for day in days for value in day.values
        ),
    }
    lines = np.array([day.line for day in days], np.int64)[day_of]
    return TextTable(named(list(columns), list(columns.values())), lines)


def _days(data: bytes, context: ReadContext) -> list[_MeterDay]:
    start = _START.match(data[:1000])
    assert start
    separator = (start[1] or start[2]).decode()
    days: list[_MeterDay] = []
    channel: list[str] = []
    for line, text in enumerate(data.decode().splitlines(), 1):
        kind, *cells = (cell.strip(' "') for cell in text.split(separator))
        if kind == "250":
            raise context.error("NEM13 holds no intervals. Ask for the NEM12 file.", line)
        try:
            if kind == "200":
                channel = cells
            elif kind == "300":
                days.append(_day(line, channel, cells))
            elif kind == "400" and cells[2].startswith("N"):
                for interval in range(int(cells[0]) - 1, int(cells[1])):
                    days[-1].values[interval] = ""
            elif kind not in ("", "100", "400", "500", "900"):
                raise ValueError
        except (ValueError, IndexError, ZeroDivisionError):
            raise context.error(
                "this is not a valid NEM12 record. A 300 record needs a date, a value for each "
                "interval that its 200 record states, and a quality. Download the file again.",
                line,
            ) from None
    return days


def _day(line: int, channel: list[str], cells: list[str]) -> _MeterDay:
    size, rest = divmod(_MINUTES_A_DAY, int(channel[7]))
    values, quality = cells[1 : size + 1], cells[size + 1]
    if rest or size < 1 or not quality[:1].isalpha() or any(v[:1].isalpha() for v in values):
        raise ValueError
    date = np.datetime64(datetime.strptime(cells[0], "%Y%m%d"))
    values = [""] * size if quality.startswith("N") else values
    return _MeterDay(line, channel[0], channel[3], channel[6], date, values)
