"""What the chargers are sent under limits at every instant, and an outside check on a delta."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from pytest import approx

import flexsum as fx
from flexsum.integrations.ocpp import charging_profiles
from flexsum.integrations.ocpp._fit import fit
from tests.cli.support import run
from tests.planning.helpers import START, at, ev, hourly, series
from tests.reference import seeds
from tests.wiring.test_properties import random_site

LINES = {"3": "123", "dc": "123", "1": "123", "L1": "1", "L2": "2", "L1L2": "12"}


def schedule_of(request):
    return request["payload"]["csChargingProfiles"]["chargingSchedule"]


def limit_at(request, time):
    schedule = schedule_of(request)
    seconds = (time - pd.Timestamp(schedule["startSchedule"])).total_seconds()
    begun = [own for own in schedule["chargingSchedulePeriod"] if own["startPeriod"] <= seconds]
    return begun[-1]["limit"] if begun else 0


def test_each_stay_gets_the_amps_of_its_own_phases():
    cars = [ev(11.04, 3.68, phases=phases) for phases in ("L2", "L1L2", None, "dc")]
    profiles = charging_profiles(hourly(cars, [0.1]), unit="A")
    first = [schedule_of(own)["chargingSchedulePeriod"][0] for own in profiles.requests]
    assert [(own["limit"], own.get("numberPhases")) for own in first] == [
        (16, 1),
        (8, 2),
        (5.3, 3),
        (3680, None),
    ]
    assert schedule_of(profiles.requests[3])["chargingRateUnit"] == "W"
    delta = hourly([ev(7, 6.656, phases="L1L2")], [0.1], wiring="delta", voltage=208)
    (request,) = charging_profiles(delta, unit="A").requests
    assert schedule_of(request)["chargingSchedulePeriod"][0] == {
        "startPeriod": 0,
        "limit": 32,
        "numberPhases": 1,
    }


def test_options_that_contradict_the_plans_fuses_are_refused():
    plan = hourly([ev(11, 3)], [0.1], limit_amps=16)
    for options in ({"unit": "A", "voltage": 208}, {"phases": 1}):
        with pytest.raises(fx.InputError, match="keeps its limits in amps"):
            charging_profiles(plan, **options)


@given(seeds)
def test_the_profiles_keep_fuses_and_hard_limits_at_every_instant(seed):
    rng = np.random.default_rng(seed)
    fleet, unit = random_site(rng, 6, list(LINES), ["ev"]), rng.choice(["W", "A"])
    plan = fx.schedule(
        fleet,
        series(rng.integers(1, 5, 6) / 10),
        step="1h",
        limit_amps=13.37,
        limit=6.3,
        hard_limits=True,
    )
    profiles = charging_profiles(plan, unit=unit, max_periods=rng.choice([None, 2, 3]))
    assert profiles.overshoots.empty
    for time in pd.date_range(START, at(6), freq="15min"):
        amps, watts = dict.fromkeys("123", 0.0), 0.0
        for request, phases in zip(profiles.requests, fleet["phases"], strict=True):
            volts = 230 * (1 if phases == "1" else len(LINES[phases]))
            own = limit_at(request, time) * (volts if unit == "A" and phases != "dc" else 1)
            watts += own
            for line in LINES[phases]:
                amps[line] += own / volts
        assert max(amps.values()) <= 13.37 + 1e-6 and watts <= 6300 + 1e-3


def test_one_period_is_the_minimum_rather_than_nothing_unless_a_limit_forbids_it():
    prices, car = series([0.1, 0.5] * 8, "15min"), pd.DataFrame([ev(4.6, 9.1, min_kw=4.14)])
    for limit, allowed in ((None, 16.56), (series([5, 5, 5, 1] * 4, "15min"), 0)):
        stays = charging_profiles(fx.schedule(car, prices, limit=limit), max_periods=1).stays
        assert stays["profile_kwh"].item() == approx(allowed)


@pytest.mark.parametrize("periods", [2, 3, 6])
def test_fitting_with_a_minimum_keeps_the_energy(periods):
    prices = series([0.1, 0.5] * 8, "15min")
    plan = fx.schedule(pd.DataFrame([ev(4.6, 9.1, min_kw=4.14)]), prices)
    assert charging_profiles(plan, max_periods=periods).stays["profile_kwh"].item() == approx(
        9.1, abs=0.002
    )


@given(seeds)
def test_the_energy_is_delivered_whenever_some_profile_of_that_length_can(seed):
    rng = np.random.default_rng(seed)
    size, most = rng.integers(2, 9), int(rng.integers(1, 5))
    upper, seconds = (
        rng.choice([0, 45, 60, 110], size, p=[0.1, 0.2, 0.2, 0.5]),
        rng.choice([300, 900, 900], size),
    )
    level = np.where(rng.random(size) < 0.5, 0, np.minimum(rng.integers(40, 111, size), upper))
    wanted, possible = level @ seconds, False
    for cuts in combinations(range(1, size), min(most, size) - 1):
        parts = [(seconds[own].sum(), upper[own].min()) for own in np.split(np.arange(size), cuts)]
        usable = [part for part in parts if part[1] >= 40]
        for chosen in (c for k in range(len(usable) + 1) for c in combinations(usable, k)):
            possible |= (
                sum(40 * t for t, _ in chosen) <= wanted <= sum(t * top for t, top in chosen)
            )
    found = fit(1.0 * level, 1.0 * seconds, 0.0 * upper, 1.0 * upper, max_periods=most, minimum=40)
    assert np.count_nonzero(np.diff(found)) < most and (found <= upper).all()
    assert ((found == 0) | (found >= 40)).all()
    assert not possible or abs(found @ seconds - wanted) <= seconds.sum()


def test_caltechs_network_holds():
    """Its secondary lines and its two pods. A plan under the same limits in kW does not."""
    sites = pytest.importorskip("acnportal.acnsim.network.sites")
    network, rng = sites.caltech_acn(basic_evse=True), np.random.default_rng(0)
    rows = network.constraints_as_df().fillna(0)
    pairs = {30: "L1L2", -90: "L2L3", 150: "L3L1"}
    most = dict(zip(rows.index, network.magnitudes, strict=True))
    pods = [name for name in rows.index if "Pod" in name]
    fleet = pd.DataFrame({"id": network.station_ids, "max_a": 32, "energy_kwh": 25.0})
    fleet["phases"] = [pairs[network.phase_angles[name]] for name in fleet["id"]]
    fleet["group"] = [
        next((pod for pod in pods if rows.loc[pod, name]), None) for name in fleet["id"]
    ]
    fleet["arrival"] = [at(hour) for hour in rng.integers(0, 3, len(fleet))]
    given = {"devices": fleet.assign(departure=at(10)), "prices": series(rng.random(10))}
    given |= {"step": "1h", "wiring": "delta", "voltage": 208}
    limits = pd.DataFrame({"group": pods, "import_a": [most[pod] for pod in pods]})

    def use(plan):
        amps = plan.schedules.pivot(index="id", columns="time", values="power_kw") / 0.208
        currents = network.constraint_current(amps.loc[network.station_ids].fillna(0).to_numpy())
        shares = pd.Series(np.abs(currents).max(axis=1) / network.magnitudes, rows.index)
        return shares.filter(regex="Secondary|Pod")

    safe = use(fx.schedule(**given, limits=limits, limit_amps=most["Secondary A"]))
    assert len(safe) == 5 and 0.999 < safe.min() <= safe.max() <= 1 + 1e-6
    assert use(fx.schedule(**given, limit=150)).max() > 1.1


@pytest.mark.parametrize(("given", "amps"), [((), 10), (("--voltage", "230"), 5)])
def test_the_voltage_is_the_plans_unless_it_is_given(tmp_path, given, amps):
    car = pd.DataFrame([ev(1.15, 1.15, phases="L1")])
    fx.save_plan(fx.schedule(car, series([0.1]), voltage=115), tmp_path / "out", report=False)
    assert f'"limit": {amps}' in run("ocpp", tmp_path / "out", "--unit", "A", *given).out
