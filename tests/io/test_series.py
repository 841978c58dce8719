import json
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import flexsum as fx

BERLIN = "Europe/Berlin"
HOUR = pd.Timedelta(hours=1)


def days(first, step="h"):
    """Three local days of steps."""
    start = pd.Timestamp(first)
    end = start + pd.Timedelta(days=3)
    return pd.date_range(start, end, freq=step, tz=ZoneInfo(BERLIN), inclusive="left", unit="us")


def table(header, labels):
    return f"{header},Price (EUR/kWh)\n" + "".join(f"{t},{i}\n" for i, t in enumerate(labels))


def counted(index):
    return pd.Series(1, index).groupby(index.date).cumsum().tolist()


def wall(index):
    return index.tz_localize(None)


LAYOUTS = {
    "offsets": lambda t: table("time", t),
    "unmarked": lambda t: table("time", wall(t)),
    "abbreviations": lambda t: table("time", t.strftime("%d.%m.%Y %H:%M %Z")),
    "zone column": lambda t: table("time,Time Zone", t.strftime("%F %R,%Z")),
    "am and pm": lambda t: table("time", t.strftime("%m/%d/%Y %I:%M:%S %p")),
    "epoch": lambda t: table("timestamp", t.as_unit("s").asi8),
    "utc beside local": lambda t: table(
        "Local,Time (UTC)", [f"{a:%F %R},{a.tz_convert('UTC'):%F %R}" for a in t]
    ),
    "two columns": lambda t: table("Datum,Uhrzeit", t.strftime("%d.%m.%Y,%H:%M")),
    "from and to": lambda t: table("from,to", [f"{a:%F %R},{a + t.freq:%F %R}" for a in t]),
    "range": lambda t: table("MTU", [f"{a:%F %R} - {a + t.freq:%F %R}" for a in t]),
    "short range": lambda t: table("time", [f"{a:%F %R}-{a + t.freq:%R}" for a in t]),
    "clock range": lambda t: table("day,slot", [f"{a:%F,%R} - {a + t.freq:%R}" for a in t]),
    "ending, new clock": lambda t: table("Interval Ending", wall(t + t.freq)),
    "ending, old clock": lambda t: table("Interval Ending", wall(t) + t.freq),
    "periods": lambda t: table(
        "date,period", [f"{a:%F},{n}" for a, n in zip(t, counted(t), strict=True)]
    ),
    "four digits": lambda t: table("date,time", t.strftime("%F,%H%M")),
    "shares of a day": lambda t: table(
        "date,time", [f"{a:%F},{(a.hour + a.minute / 60) / 24}" for a in t]
    ),
    "parts": lambda t: table("year,month,day,hour,minute", t.strftime("%Y,%m,%d,%H,%M")),
}
HOURLY = {
    "hour from 0": lambda t: table("date,hour", t.strftime("%F,%H")),
    "stamp to the hour": lambda t: table("time", t.strftime("%F %H")),
    "hundreds": lambda t: table("date,hour", [f"{a:%F},{100 * a.hour + 100}" for a in t]),
    "hours with an h": lambda t: table("date,heures", [f"{a:%F,%H}h-{a.hour + 1:02}h" for a in t]),
    "ten digits": lambda t: table("time", t.strftime("%Y%m%d%H")),
    "hour ending": lambda t: table("date,HE", [f"{a:%F},{a.hour + 1}" for a in t]),
    "hour to 24:00": lambda t: table("date,time", [f"{a:%F},{a.hour + 1}:00" for a in t]),
    "hours gone by": lambda t: table(
        "date,hour", [f"{a:%Y%m%d},{n}" for a, n in zip(t, counted(t), strict=True)]
    ),
    "hour range": lambda t: table("date,hours", [f"{a:%F,%H}-{(a.hour + 1) % 24:02}" for a in t]),
}
CASES = [(name, step) for name in LAYOUTS for step in ("h", "15min")] + [(n, "h") for n in HOURLY]


@pytest.mark.parametrize("first", ["2026-03-28", "2026-10-24"])
@pytest.mark.parametrize(("name", "step"), CASES)
def test_layouts_through_clock_changes_in_either_order(write, name, step, first):
    index = days(first, step)
    header, *rows = (LAYOUTS | HOURLY)[name](index).splitlines()
    for ordered in (rows, rows[::-1]):
        prices = fx.read_prices(write("\n".join([header, *ordered])), tz=BERLIN)
        assert prices.index.equals(index)
        assert prices.tolist() == list(range(len(index)))
        assert prices.attrs["end"] == index[-1] + index.freq


def test_a_blank_row_for_the_hour_that_the_clock_skips(write):
    text = "time,EUR/kWh\n2026-03-29 01:00,1\n2026-03-29 02:00,\n2026-03-29 03:00,2\n"
    prices = fx.read_prices(write(text), tz=BERLIN)
    assert (prices.tolist(), prices.index[1] - prices.index[0]) == ([1, 2], HOUR)
    with pytest.raises(fx.InputError, match=r"line 3 .*skips.*--price-tz UTC\+01:00"):
        fx.read_prices(write(text.replace(",\n", ",5\n")), tz=BERLIN)


def test_a_flag_marks_the_repeated_hour_in_any_order(write):
    rows = ["02:00,Y,3", "01:00,N,1", "03:00,N,4", "02:00,N,2"]
    text = "Day,Hour Ending,Repeated Hour Flag,$/kWh\n" + "".join(f"2026-11-01,{r}\n" for r in rows)
    assert fx.read_prices(write(text), tz="America/Chicago").tolist() == [1, 2, 3, 4]


def test_a_repeated_hour_given_once_is_left_empty(write):
    path = write(table("time", pd.date_range("2026-10-25", periods=6, freq="h")))
    assert np.isnan(fx.read_prices(path, tz=BERLIN)["2026-10-25 01:00Z"])
    with pytest.raises(fx.InputError, match="given only once"):
        fx.read_prices(path, tz=BERLIN, span=("2026-10-25", None))


@pytest.mark.parametrize(
    "labels",
    [
        [f"{h}:00" for h in range(24)],
        [f"{(h + 1) % 24}:00" for h in range(24)],
        [f"Hour {h + 1}" for h in range(24)],
        [f"{h:02}-{h + 1:02}" for h in range(24)],
    ],
    ids=lambda labels: labels[0],
)
def test_a_row_for_each_day(write, labels):
    values = np.arange(48.0).reshape(2, 24)
    wide = pd.DataFrame(values, pd.Index(["2026-01-13", "2026-01-14"], name="Date"), labels)
    for frame in (wide.assign(Mean=0.5), wide.T.rename_axis("Hour")):
        prices = fx.read_prices(write(frame.to_csv()), unit="EUR/kWh", tz=BERLIN)
        assert prices.index.equals(days("2026-01-13")[:48])
        assert prices.tolist() == list(range(48))


def test_long_layouts(write):
    times = days("2026-10-24")
    rows = [f"{t:%F %R},{a},{i + k}" for i, t in enumerate(times) for k, a in enumerate("NS")]
    path = write("time,area,ct/kWh\n" + "\n".join(rows))
    with pytest.raises(fx.InputError, match=r"'area' is 'N' or 'S'.*--price-where area=N"):
        fx.read_prices(path, tz=BERLIN)
    with pytest.raises(fx.InputError, match=r"no row has 'W'.*holds 'N' and 'S'"):
        fx.read_prices(path, where={"area": "W"})
    for choice in ({"where": {"Area": "s"}}, {"column": "S"}):
        assert fx.read_prices(path, tz=BERLIN, **choice).iloc[[0, -1]].tolist() == [0.01, 0.73]
    profiles = fx.read_profiles(write("time,meter,Wh\n" + "\n".join(rows)), BERLIN)
    assert profiles.index.equals(times)
    assert profiles.iloc[-1].to_dict() == {"N": 0.072, "S": 0.073}


@pytest.mark.parametrize(
    ("header", "cell", "currency"),
    [
        ("price_per_kwh", "0.1", None),
        ("price_eur_per_kwh", "0.1", "EUR"),
        ("Price (EUR/MWh)", "100", "EUR"),
        ("price_gbp_mwh", "100", "GBP"),
        ("Preis in ct/kWh", "10", "EUR"),
        ("Unit rate (p/kWh)", "10", "GBP"),
        ("price (cents per kWh)", "10", None),
        ("price_cents_per_kwh", "10", None),
        ("Pris [öre/kWh]", "10", "SEK"),
        ("Prix (c€/kWh)", "10", "EUR"),
        ("SEK_per_kWh", "0.1", "SEK"),
        ("priceEurPerMwh", "100", "EUR"),
        ("LBMP ($/MWHr)", "100", "$"),
        ("price_per_kwh", "£0.10", "GBP"),
        ("price", "100 EUR/MWh", "EUR"),
        ("unit,price", "NOK/MWh,100", "NOK"),
        ("currency,unit,price", "DKK,MWh,100", "DKK"),
        ("volume (MWh),price (CHF/MWh)", "7,100", "CHF"),
    ],
)
def test_units_of_price(write, header, cell, currency):
    prices = fx.read_prices(write(f"time,{header}\n2026-01-13T00:00Z,{cell}\n"))
    assert (prices.tolist(), prices.attrs["currency"]) == ([0.1], currency)


@pytest.mark.parametrize(
    ("header", "cells", "options", "message"),
    [
        ("price", "1", {}, "no known unit.*--price-unit EUR/MWh"),
        ("price (EUR)", "1", {}, "no known unit"),
        ("price (EUR/therm)", "1", {}, "no known unit"),
        ("price (EUR/100 kWh)", "1", {}, "no known unit"),
        ("price (0.01 EUR/kWh)", "1", {}, "no known unit"),
        ("price (kEUR/MWh)", "1", {}, "no known unit"),
        ("price (groats/kWh)", "1", {}, "no known unit"),
        ("price", "1", {"unit": "EUR/barrel"}, "'EUR/barrel' is unknown"),
        ("price", "1", {"role": "export"}, "--export-price-unit"),
        ("buy (p/kWh),sell (p/kWh)", "1,2", {}, r"--price-column 'buy \(p/kWh\)'"),
        ("price_per_kwh", "1", {"column": "DK1"}, "no column 'DK1'"),
        ("price_per_kwh", "dear", {}, "line 2, column 'price_per_kwh': 'dear'"),
    ],
)
def test_prices_are_never_guessed(write, header, cells, options, message):
    with pytest.raises(fx.InputError, match=message):
        fx.read_prices(write(f"time,{header}\n2026-01-13T00:00Z,{cells}\n"), **options)


@pytest.mark.parametrize(
    ("header", "cell"),
    [("load (kWh)", 1), ("load_wh", 1000), ("load [W]", 4000), ("load_kw", 4), ("load MW", 0.004)],
)
def test_units_of_profiles(write, header, cell):
    text = f"time,{header}\n2026-01-13T00:00Z,{cell}\n2026-01-13T00:15Z,{cell}\n"
    profiles = fx.read_profiles(write(text))
    assert profiles["load"].tolist() == [4, 4]
    assert profiles.attrs["aliases"][header] == "load"


def test_profiles_in_doubtful_units(write):
    rows = "2026-01-13T00:00Z,1,2\n2026-01-13T00:30Z,1,2"
    profiles = fx.read_profiles(write("time,consumption,reactive (kvarh)\n" + rows))
    assert profiles.to_dict("list") == {"consumption": [1, 1]}
    left_out, unitless = profiles.attrs["warnings"]
    assert "'reactive (kvarh)' cannot become kW" in left_out
    assert "--profile-unit kWh" in unitless
    with pytest.raises(fx.InputError, match="cannot become kW"):
        fx.read_profiles(write("time,a (kVA),b (MJ)\n" + rows))


def test_a_step_that_changes(write):
    times = ["00:00", "01:00", "02:00", "02:15", "02:30", "02:45"]
    text = "time,use (kWh),out (°F)\n" + "".join(f"2026-01-13 {t},1,50\n" for t in times)
    profiles = fx.read_profiles(write(text), "UTC")
    assert profiles.to_dict("list") == {"use": [1, 1, 4, 4, 4, 4], "out": [10] * 6}
    assert profiles.attrs["end"] == pd.Timestamp("2026-01-13 03:00Z")


def test_one_odd_row_does_not_turn_long_steps_into_gaps(write):
    times = pd.date_range("2026-01-13 01:00", periods=24, freq="2h", unit="us").insert(
        0, "2026-01-13"
    )
    prices = fx.read_prices(write(table("time", times)), tz="UTC")
    assert wall(prices.index).equals(times)
    assert prices.attrs["end"] == prices.index[-1] + 2 * HOUR


def test_uneven_steps_with_their_ends(write):
    text = (
        "from,to,p/kWh\n2026-01-13 00:30,2026-01-13 05:30,7\n2026-01-13 05:30,2026-01-14 00:30,28"
    )
    prices = fx.read_prices(write(text), tz="UTC")
    assert (prices.tolist(), prices.attrs["end"]) == (
        [0.07, 0.28],
        pd.Timestamp("2026-01-14 00:30Z"),
    )


@pytest.mark.parametrize("hole", ["", "2026-01-13 02:00,\n2026-01-13 03:00,NaN\n"])
def test_gaps(write, hole):
    path = write(
        f"time,EUR/kWh\n2026-01-13 00:00,1\n2026-01-13 01:00,1\n{hole}2026-01-13 04:00,4\n"
    )
    with pytest.raises(fx.InputError, match=r"gap from 2026-01-13 02:00.* 04:00.*line 3.*--fill"):
        fx.read_prices(path, tz=BERLIN)
    for fill, middle in {"previous": [1, 1], "linear": [2, 3], "zero": [0, 0]}.items():
        prices = fx.read_prices(path, tz=BERLIN, fill=fill)
        assert prices.tolist() == [1, 1, *middle, 4]
        assert "filled" in prices.attrs["warnings"][0]
    early = fx.read_prices(path, tz=BERLIN, span=(None, "2026-01-13 02:00"))
    assert early.isna().tolist() == [False, False, True, False]


def test_a_mistyped_year_is_not_filled(write):
    path = write(table("time", ["2026-01-13 00:00", "2026-01-13 00:05", "2126-01-13 00:10"]))
    with pytest.raises(fx.InputError, match=r"to 2126-01-13.*Check the dates"):
        fx.read_prices(path, tz="UTC", fill="previous")


def test_duplicate_times(write):
    text = table("time", days("2026-01-13")[:6])
    again = text.splitlines()[2]
    assert "line 8" in fx.read_prices(write(text + again)).attrs["warnings"][0]
    with pytest.raises(fx.InputError, match="lines 3 and 8 give different values"):
        fx.read_prices(write(text + again + "5"))


def test_consecutive_days_settle_day_and_month(write):
    index = days("2026-02-01")
    for form in ("%d/%m/%Y %R", "%m/%d/%Y %R"):
        path = write(table("time", index.strftime(form)))
        assert fx.read_prices(path, tz=BERLIN).index.equals(index)
    with pytest.raises(fx.InputError, match="--dates day-first"):
        fx.read_prices(write(table("time", index[:24].strftime(form))), tz=BERLIN)


def test_a_publisher_keeps_its_own_zone(write):
    text = "SETTLEMENTDATE,TOTALDEMAND,RRP\n2026/01/13 00:05:00,9,50\n2026/01/13 00:10:00,9,60"
    prices = fx.read_prices(write(text), tz=BERLIN)
    assert prices.to_dict() == {
        pd.Timestamp("2026-01-12 14:00Z"): 0.05,
        pd.Timestamp("2026-01-12 14:05Z"): 0.06,
    }
    assert (prices.attrs["currency"], str(prices.index.tz)) == ("AUD", BERLIN)


@pytest.mark.parametrize(
    ("title", "hour"),
    [
        ("All times are UTC", 0),
        ("Time zone:,Europe/Helsinki", 21),
        ("Zeitzone: MEZ", 22),
        ("Times in UTC-5", 5),
        ("Exported on 2026-07-14 09:00 UTC", 22),
        ("Time zone: (UTC+01:00) Amsterdam", 22),
    ],
)
def test_a_zone_in_the_title(write, title, hour):
    path = write(f"{title}\n" + table("time", ["2026-07-13 00:00", "2026-07-13 01:00"]))
    assert fx.read_prices(path, tz=BERLIN).index[0].tz_convert("UTC").hour == hour
    assert fx.read_prices(path, tz="UTC", source_tz="UTC+10").index[0].hour == 14


@pytest.mark.parametrize("header", ["time", "interval end"])
def test_a_running_total_becomes_power(write, header):
    readings = {0: 500, 1: 501, 2: 503, 3: 506, 4: 506, 7: 520, 8: 524}
    text = "".join(f"2026-01-13 0{hour}:00,{kwh}\n" for hour, kwh in readings.items())
    path = write(f"{header},Meter reading (kWh)\n{text}")
    with pytest.raises(fx.InputError, match=r"gap from 2026-01-13 04:00.* to 2026-01-13 07:00"):
        fx.read_profiles(path, "UTC")
    profiles = fx.read_profiles(path, "UTC", fill="zero")
    assert profiles["Meter reading"].tolist() == [1, 2, 3, 0, 0, 0, 0, 4]
    assert profiles.index[0].hour == 0
    assert "running total" in profiles.attrs["warnings"][0]


@pytest.mark.parametrize(
    "document",
    [
        {"start": "2026-01-13T00:00Z", "step": "PT1H", "unit": "EUR/MWh", "values": [10, 20]},
        {
            "today": [{"startsAt": "2026-01-13T00:00Z", "ct/kWh": 1}],
            "tomorrow": [{"startsAt": "2026-01-13T01:00Z", "ct/kWh": 2}],
        },
        {"unix_seconds": [1768262400, 1768266000], "price": [10, 20], "unit": "EUR / MWh"},
        {"unit": "EUR/MWh", "prices": {"2026-01-13T00:00Z": 10, "2026-01-13T01:00Z": 20}},
        {"meta": {"unit": "EUR/MWh"}, "series": [[1768262400000, 10], [1768266000000, 20]]},
        {
            "date": "2026-01-13",
            "hours": [{"hour": 0, "ct_per_kwh": 1}, {"hour": 1, "ct_per_kwh": 2}],
        },
    ],
)
def test_shapes_of_json(write, document):
    prices = fx.read_prices(write(json.dumps(document)), tz="UTC")
    assert (prices.tolist(), prices.index[0]) == ([0.01, 0.02], pd.Timestamp("2026-01-13 00:00Z"))


def market_document(curve, end="2026-01-13T01:00Z"):
    points = "".join(
        f"<Point><position>{n}</position><price.amount>{n}0</price.amount></Point>" for n in (1, 3)
    )
    return f"""<Publication_MarketDocument xmlns="urn:example"><TimeSeries>
    <currency_Unit.name>EUR</currency_Unit.name><curveType>{curve}</curveType>
    <price_Measure_Unit.name>MWH</price_Measure_Unit.name><Period>
    <timeInterval><start>2026-01-13T00:00Z</start><end>{end}</end></timeInterval>
    <resolution>PT15M</resolution>{points}</Period></TimeSeries></Publication_MarketDocument>"""


def test_points_that_a_market_document_omits(write):
    assert fx.read_prices(write(market_document("A03"))).tolist() == [0.01, 0.01, 0.03, 0.03]
    with pytest.raises(fx.InputError, match="gap from 2026-01-13 00:15"):
        fx.read_prices(write(market_document("A01")))
    with pytest.raises(fx.InputError, match="over the limit"):
        fx.read_prices(write(market_document("A03", end="2926-01-13T01:00Z")))


def test_several_files_of_profiles(write):
    hourly = write("time,load,sun\n2026-01-13 00:00,1,5\n2026-01-13 01:00,2,\n", "a.csv")
    halves = write("time,load\n2026-01-13 00:00,3\n2026-01-13 00:30,4\n", "b.csv")
    profiles = fx.read_profiles([hourly, halves], "UTC").fillna(-1)
    assert profiles.to_dict("list") == {
        "a:load": [1, 1, 2],
        "sun": [5, 5, -1],
        "b:load": [3, 4, -1],
    }


def test_our_own_profile_is_both_a_target_and_prices(write):
    path = write(
        "time,power_kw,baseline_kw,price_per_kwh\n"
        "2026-10-25T02:00:00+02:00,0,5,0.3\n2026-10-25T02:00:00+01:00,5,0,0.1\n"
    )
    profiles = fx.read_profiles(path)
    assert profiles[profiles.attrs["aliases"]["power_kw"]].tolist() == [0, 5]
    assert fx.read_prices(path).tolist() == [0.3, 0.1]
