"""Real downloads and exports, against facts that were established without these readers."""

import pandas as pd
import pytest

import flexsum as fx

# File, options, currency, number of prices, and prices per MWh at some UTC times.
PRICES = [
    ("elexon_mid", {}, "GBP", 17520, {"2022-10-30 00:00": 83.94, "2022-10-30 01:00": 67.85}),
    ("elexon_insights", {}, "GBP", 50, {"2025-10-25 23:00": 24.51, "2025-10-26 23:30": -1.7}),
    ("entsoe_dayahead", {}, "EUR", 8784, {"2020-10-25 00:00": 0.15, "2020-10-25 01:00": 0.09}),
    ("entsoe_gui", {}, "EUR", 5860, {"2025-10-26 00:00": 3.08, "2025-10-26 01:00": 2.54}),
    ("entsoe_a44", {}, "EUR", 240, {"2025-10-01 00:45": 100, "2025-10-02 00:45": 95}),
    ("smard", {"column": "Deutschland/Luxemburg"}, "EUR", 8784, {"2024-10-27 01:00": 80.43}),
    ("nordpool_elspot", {"column": "DK1"}, "EUR", 8760, {"2019-10-27 01:00": 0.05}),
    ("nordpool_dayahead", {}, "EUR", 24, {"2024-11-05 16:00": 215.86}),
    ("octopus", {"column": "Agile Import price"}, "GBP", 19918, {"2022-11-15 17:00": 396.7}),
    ("aemo", {}, "AUD", 8928, {"2024-09-30 14:00": 0.17, "2024-10-22 23:00": 17500}),
    ("caiso", {"where": {"NODE": "NP15SLAK_5_N001"}}, "USD", 721, {"2019-11-03 09:00": 40.09579}),
    ("ercot", {"column": "HB_HOUSTON"}, "USD", 672, {"2021-02-17 06:00": 8995.11}),
    ("omie", {}, "EUR", 100, {"2025-10-26 00:00": 70, "2025-10-26 01:00": 58.07}),
    ("jepx", {"column": "システムプライス"}, "JPY", 2928, {"2023-04-29 09:30": 18760}),
    ("neso", {"column": "Actual Carbon Intensity"}, "gCO2", 1393, {"2019-01-07 23:30": 92000}),
    ("awattar", {}, "EUR", 72, {"2024-06-15 12:00": -80.01}),
]
# File, rows, rows skipped, and the energy of the rest where the skipped rows have none.
LOGS = [
    ("norway", 6878, 34 + 17, None),
    ("uk_dft", 5000, 0, 38276.9),
    ("nl_", 10188, 7, None),
    ("acn", 1481, 0, 25099.7),
    ("perth", 20277, 43 + 29 + 227 + 1, None),
    ("paris", 3387, 0, 24730.5),
    ("cary", 16299, 1663, 131791.8),
    ("epfl", 1878, 0, 60441.9),
]


@pytest.mark.parametrize(("name", "options", "currency", "count", "facts"), PRICES)
def test_prices(shared_data, name, options, currency, count, facts):
    (path,) = (shared_data / "prices").glob(name + "*")
    prices = fx.read_prices(path, tz="Pacific/Auckland", **options)
    assert (prices.count(), prices.attrs["currency"]) == (count, currency)
    assert {time: prices[pd.Timestamp(time, tz="UTC")] * 1000 for time in facts} == pytest.approx(
        facts
    )


@pytest.mark.parametrize(("name", "rows", "skipped", "energy"), LOGS)
def test_logs(shared_data, name, rows, skipped, energy):
    (path,) = (shared_data / "sessions").glob(name + "*")
    fleet = fx.read_fleet(path)
    assert (len(fleet), len(fleet.attrs["skipped"])) == (rows - skipped, skipped)
    assert energy is None or fleet["energy_kwh"].sum() == pytest.approx(energy, abs=0.05)


def test_swapped_dates(shared_data):
    fleet = fx.read_fleet(shared_data / "sessions/perth_kinross_2017_2018.csv", dates="swapped")
    assert [f"{t:%F}" for t in fleet["arrival"].agg(["min", "max"])] == ["2017-09-01", "2018-08-31"]
    assert (fleet["departure"] - fleet["arrival"] > pd.Timedelta(days=1)).sum() == 66


def test_households(shared_data):
    folder = shared_data / "households"
    london = fx.read_profiles(sorted(folder.glob("london_lcl*/*.csv")), fill="zero")
    assert london.shape == (1440, 20)
    assert london.sum().sum() / 2 == pytest.approx(6401.5, abs=0.05)
    assert london["MAC000002"].sum() / 2 == pytest.approx(409.9, abs=0.05)
    site = fx.read_profiles(folder / "sundance_2015_11/SunDance_3.csv", "America/New_York")
    assert (len(site), round(site["use"].sum(), 1)) == (721, 252.8)
    sydney = fx.read_profiles(folder / "ausgrid_customer12_2011_2012.csv", "UTC+10")
    assert (sydney.sum() / 2).round().to_dict() == {"GC": 5938, "GG": 1296}
    november = ("2013-11-01", "2013-12-01")
    weather = fx.read_profiles(folder / "london_weather_hourly_darksky.csv", "UTC", span=november)
    assert weather.loc["2013-11", "temperature"].mean() == pytest.approx(7.6, abs=0.05)
