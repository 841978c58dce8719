"""Tariff files, good and bad, and the commands that take them."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import flexsum as fx
from tests.cli.support import DEPOT, EXAMPLES, PRICES, run
from tests.planning.helpers import ev, hourly, series
from tests.tariffs.test_bills import random_record


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "[[demand]]\nper_kw = 1\n[[demand]]\nperkw = 1",
            r"\[\[demand\]\] 2: the key 'perkw'.*'per_kw'",
        ),
        ("[[enrgy]]\nper_kwh = 1", "the key 'enrgy' is unknown. Did you mean 'energy'"),
        ("vat = 25", "vat is 25. It must be a share"),
        ("[[energy]]\nhours = '06:00-22:00'", "it has no price"),
        ("[[demand]]\nper_kw = 1\nsteps = [[5, 1]]", "both per_kw and steps"),
        ("[[demand]]\nper_kw = -1", "per_kw is -1"),
        ("[[demand]]\nper_kw = nan", "per_kw is nan"),
        ("[[demand]]\nper_kw = true", "per_kw is True"),
        ("[[energy]]\nper_kwh = '0,08'", "per_kwh is '0,08'"),
        ("[[demand]]\nsteps = [[10, 1], [5, 2]]", "steps is .* in order"),
        ("[[demand]]\nsteps = [[5, 2], [10, 1]]", "no step cheaper"),
        ("[[demand]]\nsteps = [5, 2]", "list of pairs"),
        ("[[demand]]\nper_kw = 1\ninterval = 60", "interval is 60"),
        ("[[demand]]\nper_kw = 1\ninterval = '7min'", "divides a day"),
        ("[[demand]]\nper_kw = 1\nperiod = 'week'", "one of month, day"),
        ("[[demand]]\nper_kw = 1\ntop_days = 2.5", "top_days is 2.5"),
        ("[[demand]]\nper_kw = 1\ntop_days = 2\nperiod = 'day'", "top_days is 2"),
        ("[[demand]]\nper_kw = 1\nprior_kw = [1, 'x']", "prior_kw is"),
        ("[[energy]]\nper_kwh = 1\nhours = '6-22'", "hours is '6-22'"),
        ("[[energy]]\nper_kwh = 1\nhours = '06:00-25:00'", "hours is"),
        ("[[energy]]\nper_kwh = 1\ndays = ['mo']", "days is"),
        ("[[energy]]\nper_kwh = 1\ndays = 'holidays'", "the tariff lists none"),
        ("[[energy]]\nper_kwh = 1\nmonths = [0]", "months is"),
        ("[[energy]]\nper_kwh = 1\nmonths = []", "months is"),
        ("[[energy]]\nper_kwh = 1\nperiod = 'day'", "period applies only to tiers"),
        ("[[energy]]\nper_kwh = 1\nvat = 0.2", r"\[\[energy\]\] 1: the key 'vat'"),
        ("holidays = 'Narnia'\nvat = 0", "holidays is 'Narnia'"),
        ("[[energy]]\nper_kwh = ", "not valid TOML.*line 2|not valid TOML.*end of document"),
        ("# nothing", "has no entries"),
        ("", "it is empty"),
        ('{"vat": 0.1, "vat": 0.1}', "'vat' is there twice"),
        ('{"items": []}', "items must hold one rate"),
        ('{"energyratestructure": [[{"rate": 1}]]}', "energyweekdayschedule is None"),
    ],
)
def test_a_bad_file_is_refused_by_entry_and_key(tmp_path, text, words):
    (path := tmp_path / "grid.toml").write_text(text)
    with pytest.raises(fx.InputError, match=f"^grid.toml.*({words})"):
        fx.read_tariff(path)


JUNK = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=5,
)


def _places(content):
    for key in content if isinstance(content, dict) else range(len(content))[:2]:
        yield content, key
        if isinstance(content[key], dict | list):
            yield from _places(content[key])


@given(st.data(), JUNK, st.booleans())
def test_any_value_gives_a_bill_or_an_input_error(data, junk, urdb):
    content = fx.read_tariff(EXAMPLES / "tariff.toml").to_dict()
    content = random_record(np.random.default_rng(1)) if urdb else content
    table, key = data.draw(st.sampled_from(list(_places(content))))
    table[key] = junk
    try:
        assert np.isfinite(fx.bill(series([1, 2]), content)["cost"]).all()
    except fx.InputError as error:
        assert str(error).startswith("the tariff")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_a_windows_editor_is_read(tmp_path, encoding):
    text = (EXAMPLES / "tariff.toml").read_text().replace("\n", "\r\n")
    (path := tmp_path / "grid.toml").write_bytes(text.encode(encoding))
    assert fx.read_tariff(path).to_dict() == fx.read_tariff(EXAMPLES / "tariff.toml").to_dict()


def test_a_plan_keeps_its_bill_peaks_and_tariff(tmp_path):
    tariff = {"demand": [{"tiers": [[1, 2], [float("inf"), 1]], "name": "=peak", "prior_kw": 1}]}
    plan = hourly([ev(5, 6, group="=a"), ev(1, 1)], [0.1, 0.2], tariff=tariff, settle="group")
    fx.save_plan(plan, tmp_path)
    for copy in (fx.load_plan(tmp_path), pickle.loads(pickle.dumps(plan))):
        pd.testing.assert_frame_equal(copy.bill, plan.bill)
        pd.testing.assert_frame_equal(copy.peaks, plan.peaks)
    assert "'=a" in (tmp_path / "bill.csv").read_text()
    stored = json.loads((tmp_path / "plan.json").read_text())["settings"]["tariff"]
    assert hourly([ev(5, 6)], [0.1, 0.2], tariff=stored).summary["cost"] == approx(4.9)


def test_the_commands_take_a_tariff_a_commitment_and_prices_that_end_early(tmp_path):
    given = DEPOT, "--prices", PRICES, "--tariff", EXAMPLES / "tariff.toml", "--limit", 300
    first = run("schedule", *given, "--json", "--out", tmp_path / "plan").json
    profile = tmp_path / "plan" / "profile.csv"
    billed = run("bill", profile, *given[1:5], "--json", "--out", tmp_path / "bill.csv").json
    assert billed["cost"] == approx(first["cost"]) and billed["currency"] == "EUR"
    assert pd.read_csv(tmp_path / "bill.csv")["cost"].sum() == approx(first["cost"])
    assert "What sets each peak" in (tmp_path / "plan" / "report.html").read_text("utf-8")
    second = run("schedule", *given, "--commitment", profile, "--export-prices", 0, "--json").json
    assert second["cost"] == approx(first["cost"], rel=1e-5)
    assert not second["warnings"]
    assert run("aggregate", *given).code == 0
    assert run("replay", *given, "--json").json["foresight_cost"] == approx(first["cost"], rel=1e-5)

    (early := tmp_path / "early.csv").write_text("".join(PRICES.read_text().splitlines(True)[:25]))
    refused = run("schedule", DEPOT, "--prices", early)
    assert refused.code == 2 and "--fill last-day" in " ".join(refused.err.split())
    filled = run("schedule", DEPOT, "--prices", early, "--fill", "last-day", "--json").json
    assert "is repeated" in filled["warnings"][0]
