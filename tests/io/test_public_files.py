"""Real downloads and exports, against facts that were established without these readers."""

import re
from collections import Counter

import pandas as pd
import pytest

import flexsum as fx

# The options are those that choose among a file's series. Prices are per MWh, and times are UTC.
# "at": prices at some times; "min", "max": the first such step; "days": steps in a local day.
PRICES = {
    "elexon_mid": {
        "size": (17520, "GBP"),
        "at": {"2022-11-15 17:00": 189.68, "2022-10-30 00:00": 83.94, "2022-10-30 01:00": 67.85},
        "days": ("Europe/London", {"2022-03-27": 46, "2022-10-30": 50}),
        "within": "2022-11",
        "min": ("2022-11-11 05:00", -64.38),
        "max": ("2022-11-28 17:30", 508.42),
        "mean": 135.493167,
        "negative": 30,
    },
    "elexon_insights": {
        "size": (50, "GBP"),
        "at": {"2025-10-25 23:00": 24.51, "2025-10-26 00:00": 80, "2025-10-26 23:30": -1.7},
        "min": ("2025-10-26 06:00", -17.32),
        "negative": 15,
    },
    "entsoe_dayahead": {
        "size": (8784, "EUR"),
        "at": {"2019-12-31 23:00": 41.88, "2020-10-25 00:00": 0.15, "2020-10-25 01:00": 0.09},
        "days": ("Europe/Paris", {"2020-03-29": 23, "2020-10-25": 25}),
        "min": ("2020-04-13 13:00", -75.82),
        "negative": 102,
    },
    "entsoe_gui": {
        "size": (5860, "EUR"),
        "at": {"2025-08-31 22:00": 95.75, "2025-10-26 00:00": 3.08, "2025-10-26 01:00": 2.54},
        "days": ("Europe/Paris", {"2025-10-26": 100}),
        "max": ("2025-10-14 16:45", 572.2),
        "negative": 163,
    },
    "entsoe_a44": {
        "size": (240, "EUR"),
        "at": {"2025-09-28 22:00": 51.6, "2025-10-01 00:45": 100}
        | {f"2025-10-02 00:{minute}": 95 for minute in (15, 30, 45)},
        "days": ("Europe/Madrid", {"2025-09-30": 24, "2025-10-01": 96, "2025-10-02": 96}),
    },
    "smard": {
        "options": {"column": "Deutschland/Luxemburg"},
        "size": (8784, "EUR"),
        "at": {"2024-10-27 00:00": 82.23, "2024-10-27 01:00": 80.43},
        "days": ("Europe/Berlin", {"2024-03-31": 23, "2024-10-27": 25}),
        "min": ("2024-05-12 11:00", -135.45),
        "mean": 78.512033,
        "negative": 457,
    },
    "nordpool_elspot": {
        "options": {"column": "DK1"},
        "size": (8760, "EUR"),
        "at": {"2019-10-27 00:00": 9.04, "2019-10-27 01:00": 0.05},
        "negative": 132,
    },
    "nordpool_elspot_prices": {
        "options": {"column": "SYS"},
        "size": (8760, "EUR"),
        "at": {"2018-12-31 23:00": 44.55},
    },
    "nordpool_dayahead": {
        "size": (24, "EUR"),
        "at": {"2024-11-04 23:00": 21.54},
        "max": ("2024-11-05 16:00", 215.86),
        "mean": 77.382083,
    },
    "octopus": {
        "options": {"column": "Agile Import price"},
        "size": (19918, "GBP"),
        "at": {"2022-11-15 17:00": 396.7},
        "days": ("Europe/London", {"2023-03-26": 46, "2023-10-29": 48}),
        "min": ("2023-07-02 13:00", -199.4),
        "negative": 170,
    },
    "octopus_agile": {
        "options": {"column": "Agile Export price"},
        "size": (19918, "GBP"),
        "at": {"2022-11-15 17:00": 256.5},
    },
    "aemo": {
        "size": (8928, "AUD"),
        "at": {"2024-09-30 14:00": 0.17},
        "days": ("Australia/Brisbane", {"2024-10-06": 288, "2024-10-31": 288}),
        "min": ("2024-10-21 21:25", -53.16),
        "max": ("2024-10-22 23:00", 17500),
        "negative": 863,
    },
    "caiso": {
        "options": {"where": {"NODE": "NP15SLAK_5_N001"}},
        "size": (721, "USD"),
        "at": {"2019-11-03 08:00": 39.66263, "2019-11-03 09:00": 40.09579},
        "days": ("America/Los_Angeles", {"2019-11-03": 25}),
        "mean": 41.874941,
    },
    "ercot": {
        "options": {"column": "HB_HOUSTON"},
        "size": (672, "USD"),
        "at": {"2021-02-01 06:00": 20.19},
        "max": ("2021-02-17 06:00", 8995.11),
        "mean": 1482.935744,
    },
    "omie": {
        "size": (100, "EUR"),
        "at": {"2025-10-25 22:00": 105.19, "2025-10-26 00:00": 70, "2025-10-26 01:00": 58.07},
        "mean": 51.2797,
    },
    "jepx": {
        "options": {"column": "システムプライス"},
        "size": (2928, "JPY"),
        "at": {"2023-03-31 15:00": 10480},
        "max": ("2023-04-29 09:30", 18760),
    },
    "jepx_spot": {
        "options": {"column": "東京"},
        "size": (2928, "JPY"),
        "at": {"2023-03-31 15:00": 14680},
    },
    "neso": {
        "options": {"column": "Actual Carbon Intensity"},
        "size": (1393, "gCO2"),
        "at": {"2019-01-01 00:00": 112_000},
        "min": ("2019-01-07 23:30", 92_000),
        "max": ("2019-01-24 06:30", 447_000),
        "mean": 276_825.556,
    },
    "awattar": {
        "size": (72, "EUR"),
        "at": {"2024-06-13 22:00": 83.13},
        "min": ("2024-06-15 12:00", -80.01),
        "negative": 20,
    },
}
NO_END, BACKWARDS, INSTANT = (
    "no departure",
    "a departure before the arrival",
    "a departure equal to the arrival",
)
# Rows, the reasons for those skipped, groups, first and last day, largest kWh, stays over a day.
LOGS = {
    "norway": (6878, {NO_END: 34, INSTANT: 17}, 24, "2018-12-21", "2020-01-31", 80.9, 456),
    "uk_dft": (5000, {}, 1399, "2017-01-01", "2017-12-31", 65.0, 284),
    "nl_": (
        10188,
        {"an impossible arrival": 1, "an impossible departure": 1, BACKWARDS: 5},
        *(0, "2018-01-01", "2018-12-31", 83.2, 180),
    ),
    "acn": (1481, {}, 1, "2019-03-25", "2021-04-12", 65.2, 17),
    "perth": (
        20277,
        {NO_END: 43, BACKWARDS: 29, INSTANT: 227, "negative energy": 1},
        *(13, "2017-01-09", "2018-12-08", 138.2, 178),  # a 14th site differs only by a space
    ),
    "paris": (3387, {}, 34, "2017-04-01", "2017-04-30", 63.5, 3),
    "cary": (16299, {INSTANT: 1663}, 22, "2012-04-11", "2023-01-03", 139.8, 1),
    "epfl": (1878, {}, 0, "2022-04-12", "2023-07-04", 268.9, 0),
}
# Where rows with energy are skipped: the column from which to add theirs, and its kWh per unit.
ENERGY = {
    "norway": (87493.3, "El_kWh", {"sep": ";", "decimal": ","}, 1),
    "uk_dft": (38276.9,),
    "nl_": (95507.7, "TotalEnergy", {}, 1e-3),
    "acn": (25099.7,),
    "perth": (221809.0, "Total kWh", {}, 1),
    "paris": (24730.5,),
    "cary": (131791.8,),
    "epfl": (60441.9,),
}
WARNINGS = {"perth": "LOOK SWAPPED", "paris": "5 duplicate rows", "cary": "charging time, not the"}


def find(folder, name):
    (path,) = folder.glob(name + "*")
    return path


def test_every_file_is_covered(shared_data):
    for folder, names in (("prices", PRICES), ("sessions", LOGS)):
        files = set((shared_data / folder).iterdir()) - {shared_data / folder / "SOURCES.md"}
        assert {find(shared_data / folder, name) for name in names} == files


@pytest.mark.parametrize("name", PRICES)
def test_prices(shared_data, name):
    facts, path = PRICES[name], find(shared_data / "prices", name)
    read = fx.read_prices(path, tz="Pacific/Auckland", **facts.get("options", {}))
    prices = read.dropna().tz_convert("UTC") * 1000
    assert (len(prices), read.attrs["currency"]) == facts["size"]
    assert read.hasnans == name.startswith("octopus")  # which lacks an hour in the autumn
    assert {time: prices[time] for time in facts["at"]} == pytest.approx(facts["at"])
    zone, days = facts.get("days", ("UTC", {}))
    assert {day: len(prices.tz_convert(zone).loc[day]) for day in days} == days
    prices = prices.loc[facts.get("within", slice(None))]
    found = {
        "min": (f"{prices.idxmin():%F %R}", pytest.approx(prices.min())),
        "max": (f"{prices.idxmax():%F %R}", pytest.approx(prices.max())),
        "mean": pytest.approx(prices.mean(), rel=1e-7),
        "negative": (prices < 0).sum(),
    }
    assert {key: facts.get(key, found[key]) for key in found} == found


def test_two_publishers_agree(shared_data):
    retailer = fx.read_prices(find(shared_data / "prices", "awattar"))
    regulator = fx.read_prices(find(shared_data / "prices", "smard"), "Deutschland/Luxemburg")
    assert regulator[retailer.index].tolist() == pytest.approx(retailer.tolist())


@pytest.mark.parametrize("name", LOGS)
def test_logs(shared_data, name):
    path = find(shared_data / "sessions", name)
    fleet = fx.read_fleet(path)
    skipped = fleet.attrs["skipped"]
    assert LOGS[name] == (
        len(fleet) + len(skipped),
        Counter(row["reason"].split(":")[0] for row in skipped),
        fleet["group"].nunique() if "group" in fleet else 0,
        *(f"{time:%F}" for time in fleet["arrival"].agg(["min", "max"])),
        pytest.approx(fleet["energy_kwh"].max(), abs=0.051),
        (fleet["departure"] - fleet["arrival"] > pd.Timedelta(days=1)).sum(),
    )
    total, *rest = ENERGY[name]
    if rest:
        column, options, unit = rest
        lines = [row["line"] - 2 for row in skipped]
        total -= pd.read_csv(path, **options)[column].iloc[lines].sum() * unit
    assert fleet["energy_kwh"].sum() == pytest.approx(total, abs=0.051)
    assert WARNINGS.get(name, "") in " ".join(fleet.attrs["warnings"])
    assert fleet["max_kw"].notna().all() == (name in ("nl_", "epfl"))


def test_swapped_dates(shared_data):
    fleet = fx.read_fleet(shared_data / "sessions/perth_kinross_2017_2018.csv", dates="swapped")
    assert [f"{t:%F}" for t in fleet["arrival"].agg(["min", "max"])] == ["2017-09-01", "2018-08-31"]
    assert (fleet["departure"] - fleet["arrival"] > pd.Timedelta(days=1)).sum() == 66


def listed_homes(folder, prefix):
    """The table of facts that comes with the files: its numbers, by file name."""
    text = (folder / "SOURCES.md").read_text("utf-8")
    lines = re.findall(rf"^\| ({prefix}\w+)\.csv \| \S+ \|(.*)\|$", text, re.MULTILINE)
    return {name: [float(n) for n in re.findall(r"[\d.]+", cells)] for name, cells in lines}


def test_homes_with_pv(shared_data):
    folder = shared_data / "households"
    facts = listed_homes(folder, "SunDance")
    assert len(facts) == 98
    for name, expected in facts.items():
        # One home has steps of two hours, which take no notice of the clock change.
        zone = "UTC-5" if name == "SunDance_28" else "America/New_York"
        home = fx.read_profiles(folder / "sundance_2015_11" / f"{name}.csv", zone)
        load, pv = home["use"], home["gen"]
        assert [load.count(), load.sum(), pv.sum(), load.max()] == pytest.approx(
            expected, abs=0.051
        )


def test_homes_in_london(shared_data):
    folder = shared_data / "households"
    homes = fx.read_profiles(sorted(folder.glob("london_lcl*/*.csv")), fill="zero")
    energy = {name: kwh for name, (_, kwh, _) in listed_homes(folder, "MAC").items()}
    assert homes.shape == (1440, 20)
    assert (homes.sum() / 2).to_dict() == pytest.approx(energy, abs=0.051)


def test_a_year_in_sydney_and_the_weather_in_london(shared_data):
    folder = shared_data / "households"
    sydney = fx.read_profiles(folder / "ausgrid_customer12_2011_2012.csv", "UTC+10")
    assert (len(sydney), (sydney.sum() / 2).round().to_dict()) == (17568, {"GC": 5938, "GG": 1296})
    november = ("2013-11-01", "2013-12-01")
    weather = fx.read_profiles(folder / "london_weather_hourly_darksky.csv", "UTC", span=november)
    temperature = weather["temperature"]
    assert (temperature.count(), temperature.min(), temperature.max()) == (21165, -5.64, 32.4)
    assert temperature.loc["2013-11"].mean() == pytest.approx(7.6, abs=0.05)
