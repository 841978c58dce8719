"""Public logs, homes and weather. The fixed figures come from a separate LP."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import flexsum as fx
from tests.planning.helpers import room
from tests.planning.reference import Model

NORWAY = {"tz": "Europe/Oslo", "max_power": 7.4, "start": "2019-01-01", "end": "2019-12-01"}


@pytest.fixture(scope="module")
def trondheim(shared_data):
    log = fx.read_fleet(shared_data / "sessions/norway_trondheim_garages.csv", tz=NORWAY["tz"])
    prices = shared_data / "prices/nordpool_elspot_prices_2019_hourly_eur.xlsx"
    return log, fx.read_prices(prices, column="Tr.heim", tz=NORWAY["tz"])


@pytest.mark.parametrize(
    ("options", "shortfall", "key", "value"),
    [
        ({}, 2.036667, "cost", 2040.846212),
        ({"limit": 60}, 2.036667, "cost", 2046.133104),
        ({"limit": 60, "group_limit": 22}, 2.036667, "cost", 2046.588073),
        ({"objective": "peak"}, 2.036667, "peak_kw", 35.510850),
        ({"limit": 25}, 302.85, "cost", 2080.521610),
    ],
)
def test_trondheim(trondheim, options, shortfall, key, value):
    summary = fx.schedule(*trondheim, **NORWAY, **options).summary
    expected = {"devices": 4466, "rows_skipped": 15, "steps": 32304, "shortfall_kwh": shortfall}
    expected |= {"energy_kwh": 58115.99 - shortfall, key: value}
    expected |= {"baseline_cost": 2217.855333, "baseline_peak_kw": 99.186667}
    assert {name: summary[name] for name in expected} == approx(expected, rel=1e-6)
    assert (summary["status"], summary["currency"]) == ("short", "EUR")
    needed = [explanation["needed_kw"] for explanation in summary["explanations"]]
    assert needed == approx([35.510850] if shortfall > 3 else [])


def test_trondheim_split_and_flat(trondheim):
    capped = fx.schedule(*trondheim, **NORWAY, limit=60).profile
    again = fx.split(trondheim[0], capped.round({"power_kw": 6}), **NORWAY).profile
    assert np.abs(again["power_kw"] - capped["power_kw"]).max() < 6e-5
    flat = fx.schedule(trondheim[0], **NORWAY, objective="flat")
    assert flat.summary["peak_kw"] == approx(35.510850)


def test_a_month_of_trondheim_without_foresight(trondheim):
    result = fx.replay(*trondheim, **NORWAY | {"start": "2019-11-10"}, limit=60)
    baseline, replayed, foresight = result.comparison["cost"]
    assert foresight <= replayed < baseline
    assert result.summary["peak_kw"] <= 60 + 1e-6
    assert result.summary["shortfall_kwh"] == approx(result.summary["foresight_shortfall_kwh"])


@pytest.mark.parametrize(
    ("options", "key", "value"),
    [({"limit": 20}, "cost", 58.172637), ({"objective": "peak"}, "peak_kw", 12.089343)],
)
def test_office_in_california(shared_data, options, key, value):
    zone, where = "America/Los_Angeles", {"NODE": "NP15SLAK_5_N001", "LMP_TYPE": "LMP"}
    log = fx.read_fleet(shared_data / "sessions/acn_office001.json", tz=zone)
    prices = fx.read_prices(shared_data / "prices/caiso_oasis_prc_lmp_dam_201911.csv", where=where)
    month = {"start": "2019-11-01", "end": "2019-11-28"}
    summary = fx.schedule(
        log, prices, tz=zone, max_power=7, step="5min", **month, **options
    ).summary
    expected = {"devices": 113, "steps": 7755, "energy_kwh": 1719.520275, "shortfall_kwh": 0}
    expected |= {"baseline_cost": 61.982083, key: value}
    assert {name: summary[name] for name in expected} == approx(expected, rel=1e-6)


def evening_peak(times):
    hour = times.hour.to_numpy()
    return pd.Series(0.12 + 0.15 * np.exp(-((hour - 18) ** 2) / 6) + 0.001 * times.day, times)


def sundance_week(folder):
    """The sites with a full month, no negative load, and a home's consumption."""
    week = pd.date_range("2015-11-09", periods=168, freq="h", tz="UTC")
    rows, columns = [], {}
    for path in sorted(folder.glob("*.csv")):
        site = pd.read_csv(path)
        if len(site) == 721 and site["use"].min() >= 0 and 100 <= site["use"].sum() <= 3000:
            site.index = pd.to_datetime(site["date"], format="%m/%d/%y %H:%M", utc=True)
            site, home = site[site.index.isin(week)].sort_index(), path.stem
            columns |= {f"{home} use": site["use"], f"{home} gen": site["gen"]}
            store = {"kind": "battery", "max_kw": 5, "capacity_kwh": 10, "initial_kwh": 5}
            store |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
            rows += [
                {"id": f"{home} load", "group": home, "kind": "load", "profile": f"{home} use"},
                {"id": f"{home} pv", "group": home, "kind": "pv", "profile": f"{home} gen"},
                {"id": f"{home} battery", "group": home} | store,
            ]
    return pd.DataFrame(rows), pd.DataFrame(columns), evening_peak(week)


def test_homes_with_their_own_meters_on_a_feeder(shared_data):
    homes, measured, prices = sundance_week(shared_data / "households/sundance_2015_11")
    assert homes["group"].nunique() == 77
    tariff = {"export_prices": 0.04, "settle": "group"}
    plan = fx.schedule(homes, prices, step="1h", profiles=measured, limit=90, **tariff)
    model = Model(homes, 168, profiles=measured, start=prices.index[0])
    model.limit(90)
    least = model.minimum(model.bill(prices, [0.04] * 168, "group"))
    assert plan.summary["cost"] == approx(least, rel=2e-6)
    assert plan.summary["peak_kw"] == approx(90)
    assert plan.summary["baseline_peak_kw"] > 90


def test_heat_pumps_in_london_weather(shared_data):
    weather = pd.read_csv(shared_data / "households/london_weather_hourly_darksky.csv")
    outdoor = weather.set_index(pd.to_datetime(weather["time"], utc=True))["temperature"]
    outdoor = outdoor.sort_index()["2013-11-18":"2013-11-24"]
    taps = np.where(outdoor.index.hour.isin([7, 20]), 2.5, 0.1)
    known = pd.DataFrame({"outdoor": outdoor, "cop": 2.6 + 0.08 * outdoor, "taps": taps})
    rooms = [
        room(id=f"room {mass}", heat_capacity_kwh_per_k=mass, profile="outdoor", cop_profile="cop")
        for mass in (0.5, 3.0, 12.0)
    ]
    tank = {"id": "tank", "kind": "thermal", "max_kw": 1.0, "cop": 2.5, "profile": "taps"}
    tank |= {"capacity_kwh": 8.0, "initial_kwh": 4.0, "loss_per_hour": 0.01}
    devices, prices = pd.DataFrame([*rooms, tank]), evening_peak(outdoor.index)
    plan = fx.schedule(devices, prices, step="1h", profiles=known, limit=5)
    model = Model(devices, 168, profiles=known, start=prices.index[0])
    model.limit(5)
    assert plan.summary["cost"] == approx(model.minimum(model.bill(prices)), rel=2e-6)
    assert plan.summary["cost"] < 0.95 * plan.summary["baseline_cost"]

    thermostat = fx.schedule(devices[:3], prices, step="1h", profiles=known).profile["baseline_kw"]
    assert thermostat.tolist() == approx((3 * 0.2 * (20 - outdoor) / known["cop"]).tolist())
