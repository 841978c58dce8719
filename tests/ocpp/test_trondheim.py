"""A year's real log, as charging profiles."""

import pandas as pd
from pytest import approx

import flexsum as fx
from flexsum.integrations.ocpp import charging_profiles
from tests.ocpp.charger import follow, unpack
from tests.ocpp.test_profiles import check
from tests.planning.test_real_data import NORWAY, trondheim  # noqa: F401


def test_every_stay_gets_a_valid_profile_that_delivers_its_energy(trondheim):  # noqa: F811
    plan = fx.schedule(*trondheim, **NORWAY, limit=60)
    requests = charging_profiles(plan, "1.6", max_periods=10).requests
    assert len(requests) == 4466
    for request, stay in zip(requests, plan.devices.itertuples(), strict=True):
        check(request["payload"], "1.6")
        assert len(unpack(request["payload"])[2]["chargingSchedulePeriod"]) <= 10
        minutes = (stay.departure - stay.arrival) // pd.Timedelta(minutes=1)
        kw = follow(request["payload"], stay.arrival, minutes + 1)
        assert kw.max() <= 7.4 and kw[-1] == 0
        assert kw.sum() / 60 == approx(stay.delivered_kwh, abs=0.01)
