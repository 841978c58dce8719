"""A plan shares no table with its caller, with or without pandas' copy-on-write."""

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import flexsum as fx
from tests.planning.helpers import at, battery, ev, profiles, series, table

STORED = ("profile", "devices", "problems", "limits", "schedules", "envelope")
TABLES = (*STORED, "groups", "group_loads")
VERBS = {
    "schedule": lambda devices, prices, **more: fx.schedule(devices, prices, **more),
    "replay": lambda devices, prices, **more: fx.replay(devices, prices, **more).plan,
    "offer": lambda *given, **more: fx.offer(*given, window=(at(1), at(2)), **more).plans[0],
}


def inputs():
    stay = {"arrival": 0, "departure": 3}
    devices = table(
        ev(3.0, 4.0, group="yard", **stay),
        ev(1.0, 9.0, **stay),
        battery(2.0, 4.0, 1.0, group="yard", **stay),
        {"kind": "load", "profile": "house", **stay},
    )
    return {
        "devices": devices,
        "prices": series([0.3, 0.1, 0.2]).to_frame("price"),
        "profiles": profiles(house=[1, 2, 1]),
        "limits": pd.DataFrame({"group": ["yard"], "import_kw": [4.0]}),
    }


def planned(verb, given):
    more = {"profiles": given["profiles"], "limits": given["limits"], "step": "1h"}
    return VERBS[verb](given["devices"], given["prices"]["price"], **more)


def overwrite(frame):
    """Change every column in place, and keep its dtype."""
    for column, dtype in enumerate(frame.dtypes):
        frame.iloc[:, column] = 77 if dtype.kind in "fi" else frame.iloc[-1, column]


def assert_same(plan, other):
    for name in TABLES:
        if getattr(other, name) is not None:
            assert_frame_equal(getattr(plan, name), getattr(other, name))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("verb", VERBS)
def test_neither_the_inputs_nor_the_plan_change_each_other(verb):
    given = inputs()
    plan = planned(verb, given)
    for name, original in inputs().items():
        assert_frame_equal(given[name], original)
        overwrite(given[name])
    for name in TABLES:
        if (handed_out := getattr(plan, name)) is not None:
            overwrite(handed_out)
    assert_same(plan, planned(verb, inputs()))


def test_a_plan_from_tables_keeps_them_as_they_were():
    plan = planned("schedule", inputs())
    tables = {name: getattr(plan, name) for name in STORED}
    again = fx.Plan.from_tables(summary=plan.summary, settings=plan.settings, **tables)
    for given in tables.values():
        overwrite(given)
    assert_same(again, plan)


def test_an_empty_cell_of_text_stays_empty():
    devices = planned("schedule", inputs()).devices
    assert devices["group"].isna().tolist() == [False, True, False, True]
