"""Bills for a given profile: the calendar, and the Utility Rate Database against NREL's PySAM."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from pytest import approx

import flexsum as fx
from tests.reference import seeds

YEAR = pd.date_range("2018-01-01", periods=8760, freq="h", tz="UTC")  # PySAM's begins on a Monday
LOAD = pd.Series(100.0 + 4 * YEAR.hour + 10 * YEAR.month, YEAR)


def items(profile, tariff, *prices, **options):
    return fx.bill(profile, tariff, *prices, **options).groupby("item")["cost"].sum().to_dict()


def flat(start, end, kw=1.0, tz="Europe/Oslo", freq="h"):
    return pd.Series(kw, pd.date_range(start, end, freq=freq, tz=tz, inclusive="left"))


def by_pysam(record, load):
    """The year's total. Export is sold hour by hour."""
    rates = pytest.importorskip("PySAM.Utilityrate5")
    from PySAM.UtilityRateTools import URDBv8_to_ElectricityRates

    model = rates.new()
    model.ElectricityRates.assign(URDBv8_to_ElectricityRates(record))
    model.ElectricityRates.assign({"rate_escalation": [0], "ur_metering_option": 2})
    model.Lifetime.assign(
        {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0}
    )
    model.SystemOutput.assign({"gen": np.maximum(-load, 0).tolist(), "degradation": [0]})
    model.Load.assign({"load": np.maximum(load, 0).tolist(), "load_escalation": [0]})
    model.execute()
    return model.Outputs.utility_bill_w_sys_year1


@pytest.mark.parametrize(
    ("name", "energy", "demand", "fixed"),
    [
        ("sce_tou8_d", 213_962.22, 125_294.64, 5_369.28),
        ("sce_tou_ev9", 424_607.83, None, 5_369.28),
        ("fpl_gsldt1", 100_777.51, 52_804.60, 1_064.04),
    ],
)
def test_published_rates(shared_data, name, energy, demand, fixed):
    found = items(LOAD, fx.read_tariff(shared_data / "tariffs" / f"urdb_{name}.json"))
    wanted = {"energy": energy, "demand": demand, "fixed": fixed}
    assert found == approx({item: cost for item, cost in wanted.items() if cost}, abs=0.006)


def test_published_tiers_that_get_cheaper(shared_data):
    path = shared_data / "tariffs" / "urdb_multi_tier.json"
    tariff = fx.read_tariff(path)
    found = items(LOAD, tariff)
    assert found.pop("fixed") == approx(365 * 3.298)
    record = json.loads(path.read_text()) | {"fixedchargefirstmeter": 0}
    # PySAM wants the same tiers in all periods of a month, even in one that is free.
    record["demandratestructure"][0] = [{"rate": 0, "max": 100.0}, {"rate": 0}]
    assert sum(found.values()) == approx(by_pysam(record, LOAD), rel=1e-9)
    assert not tariff.warnings


def random_record(rng):
    def tiers(ends, scale, **more):
        rates = rng.integers(1, 9, len(ends) + 1) * scale
        tops = [{"max": end} for end in ends] + [{}]
        return [
            {"rate": rate, "adj": scale / 4} | top | more
            for rate, top in zip(rates, tops, strict=True)
        ]

    def schedule(count):
        return np.repeat(rng.integers(count, size=(12, 4)), 6, axis=1).tolist()

    energy = tiers([30_000, 60_000][: rng.integers(3)], 0.02, unit="kWh")
    timed = [120][: rng.integers(2)]
    record = {
        "energyratestructure": [
            [t | {"rate": t["rate"] + p / 50} for t in energy] for p in range(3)
        ],
        "demandratestructure": [tiers(timed, 2.0) for _ in range(2)],
        "flatdemandstructure": [tiers([150][: rng.integers(2)], 1.0) for _ in range(2)],
        "flatdemandmonths": rng.integers(2, size=12).tolist(),
        "fixedchargefirstmeter": 50,
        "fixedchargeunits": "$/month",
        "mincharge": int(rng.choice([0, 12_000])),
        "minchargeunits": "$/month",
    }
    for what, count in (("energy", 3), ("demand", 2)):
        record |= {f"{what}{days}schedule": schedule(count) for days in ("weekday", "weekend")}
    if len(energy) == 1:
        for period, own in enumerate(record["energyratestructure"]):
            own[0]["sell"] = period / 100
    return record


@given(seeds)
def test_random_rates_against_pysam(seed):
    rng = np.random.default_rng(seed)
    record = random_record(rng)
    exports = "sell" in record["energyratestructure"][0][0]
    load = pd.Series(rng.uniform(-50 * exports, 200, len(YEAR)), YEAR)
    bill = fx.bill(load, record)
    assert bill["cost"].sum() == approx(by_pysam(record, load), rel=1e-7)
    assert not bill.attrs["warnings"]


def test_what_a_rate_states_and_is_not_modelled_is_named():
    record = random_record(np.random.default_rng(0))
    record |= {"demandratchetpercentage": [0.8] * 12, "demandreactivepowercharge": 0.5}
    record |= {"lookbackmonths": [False] * 12, "newfangled": 1, "demandrateunit": "kVA"}
    record["energyratestructure"][0] = [{"rate": 0.1, "max": 9, "unit": "kWh"}, {"rate": 0.7}]
    text = " ".join(fx.bill(LOAD, {"items": [record]}).attrs["warnings"])
    for word in ("ratchet", "reactive", "newfangled", "kVA", "differ between the periods"):
        assert word in text
    assert "lookback" not in text


def test_daily_tiers_fuel_adjustments_and_the_demand_window():
    always = [[0] * 24] * 12
    record = {"energyweekdayschedule": always, "energyweekendschedule": always}
    record["energyratestructure"] = [[{"rate": 0.1, "max": 10, "unit": "kWh daily"}, {"rate": 0.2}]]
    record |= {"fueladjustmentsmonthly": [0, 0.01] + [0] * 10, "demandwindow": 30}
    record |= {"flatdemandstructure": [[{"rate": 1}]], "flatdemandmonths": [0] * 12}
    load = flat("2028-02-01", "2028-03-01", freq="15min")
    load.iloc[:2] = 0, 2
    assert items(load, record) == approx({"energy": 29 + 406 * 0.2 + 6.96, "demand": 1})


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_a_day_on_which_the_clock_changes_is_one_day(day, hours):
    load = flat(day, pd.Timestamp(day) + pd.Timedelta("1D"), freq="15min")
    tariff = {"energy": [{"per_kwh": 1, "hours": "00:00-06:00"}], "fixed": [{"per_day": 7}]}
    tariff["demand"] = [
        {"per_kw": 1, "interval": length, "period": "day"} for length in ("1h", "24h")
    ]
    assert items(load, tariff) == approx({"energy": hours - 18, "demand": 2, "fixed": 7})


def test_holidays_are_no_weekdays():
    load = flat("2026-12-21", "2026-12-28")  # Christmas Day is a Friday
    days = {"weekdays": 96, "weekends": 72, "holidays": 48, "fri": 0, "Monday": 24}
    for name, hours in days.items():
        tariff = {"holidays": "NO", "energy": [{"per_kwh": 1, "days": name}]}
        assert items(load, tariff)["energy"] == hours
    tariff = {"holidays": ["US-CA", "2026-12-24"], "energy": [{"per_kwh": 1, "days": "holidays"}]}
    assert items(load, tariff)["energy"] == 48


def test_a_window_that_cuts_a_step_applies_to_its_part():
    load = flat("2026-01-05", "2026-01-06", tz="Asia/Kathmandu")
    tariff = {"energy": [{"per_kwh": 1, "hours": ["06:20-07:00", "23:30-00:10"]}]}
    assert items(load, tariff) == approx({"energy": 4 / 3})


def test_part_of_a_period_pays_its_peak_in_full_and_its_share_of_fixed_charges():
    tariff = {"vat": 0.2, "demand": [{"per_kw": 10}], "fixed": [{"per_month": 868}]}
    bill = fx.bill(flat("2026-01-31", "2026-02-02", 2.0), tariff, 0.5)
    assert list(bill) == ["period", "item", "quantity", "rate", "cost"]
    assert bill["period"].tolist() == ["2026-01"] * 4 + ["2026-02"] * 4
    assert bill["item"].tolist() == ["energy", "demand", "fixed", "vat"] * 2
    assert bill["cost"].tolist() == approx([24, 20, 28, 14.4, 24, 20, 31, 15])
    assert (bill["quantity"] * bill["rate"]).tolist() == approx(bill["cost"].tolist())


def test_export_earns_no_vat_and_sets_no_peak():
    tariff = {"vat": 0.25, "export": [{"per_kwh": 0.05}], "demand": [{"per_kw": 10}]}
    found = items(flat("2026-01-05 00:00", "2026-01-05 02:00", -3.0), tariff, 0.1)
    assert found == approx({"energy": 0, "export": -0.9, "demand": 0})


def test_yearly_tiers_run_on_from_month_to_month():
    tariff = {"energy": [{"tiers": [[30, 1], [np.inf, 2]], "period": "year", "prior_kwh": 10}]}
    assert fx.bill(flat("2026-01-31", "2026-02-02"), tariff)["cost"].tolist() == approx([28, 48])
