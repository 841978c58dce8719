import json
import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import flexsum as fx
from flexsum.report import page
from tests.cli.support import at, ev, price_series
from tests.report.browser import ask

HOSTILE = [
    "</script><script>console.error(1)</script>",
    "<img src=x onerror=alert(1)>",
    "<b>&amp;</b>",
    "<!--scripts-->",
    "{{ 7 * 7 }}",
    "=1+1",
]


def figures_of(html):
    data = json.loads(re.search(rb'id="data">(.*?)</script>', html)[1])
    for figure in data["figures"].values():
        for trace in figure["data"]:
            for key in "xyz":
                if isinstance(trace.get(key), dict):
                    trace[key] = data["arrays"][trace[key]["array"]]
    return {name: figure["data"] for name, figure in data["figures"].items()}


def log(days, step):
    """Three cars a day, the largest on 20 October, under prices that never repeat."""
    rng = np.random.default_rng(0)
    start = pd.Timestamp("2026-10-01", tz="Europe/Oslo")
    arrival = start + pd.to_timedelta(np.arange(3 * days) * 8.0, unit="h")
    devices = pd.DataFrame({"arrival": arrival, "departure": arrival + pd.Timedelta(hours=11)})
    devices = devices.assign(id=devices.index.astype(str), energy_kwh=30, group="yard")
    devices["max_kw"] = np.where(devices.index == 58, 50, rng.uniform(5, 11, len(devices)))
    times = pd.date_range(start, periods=(days + 1) * 96, freq="15min")
    prices = pd.Series(rng.uniform(0.05, 0.3, len(times)), times)
    return fx.schedule(devices, prices, step=step, limit=20, group_limit=15)


def test_the_page_opens_with_the_answer_and_names_stay_text(tmp_path):
    rows = [ev(name, 0, 2, 2, 5, group=name) for name in HOSTILE]
    plan = fx.schedule(pd.DataFrame(rows), price_series([0.1, 0.2]), group_limit=1.5)
    script = """return {
        cards: texts(".cards b"), names: texts("td.name"), ticks: texts("#schedules .ytick text"),
        drawn: [...document.querySelectorAll(".figure")].map((e) => [e.id, e.offsetHeight > 100]),
        images: document.querySelectorAll("img").length}"""
    seen = ask(page(plan), script, tmp_path)
    assert seen["cards"] == ["2.70", "0.90", "9.0", "12.0", "0.00"]
    assert sorted(seen["names"]) == sorted(HOSTILE * 2)
    assert [tick[:10].strip() for tick in seen["ticks"]] == [name[:10] for name in HOSTILE]
    assert seen["drawn"] == [
        [name, True] for name in ("power", "flexibility", "groups", "schedules")
    ]
    assert seen["images"] == 0


def test_a_long_log_opens_on_its_peak_week_and_the_buttons_move_it(tmp_path):
    script = """const seen = [];
        for (const button of document.querySelectorAll("nav button")) {
            button.click();
            await pause();
            seen.push(document.getElementById("flexibility").layout.xaxis.range[0].slice(0, 10));
        }
        return seen"""
    seen = ask(page(log(40, "1h")), script, tmp_path)
    assert seen == ["2026-10-09", "2026-10-16", "2026-10-16", "2026-10-01"]


@pytest.mark.parametrize("step", ["15min", "5min"])
def test_a_year_stays_under_10_mb_and_keeps_its_peak(step):
    html = page(log(365, step))
    assert len(html) < 10_000_000
    baseline = figures_of(html)["power"][0]
    assert max(baseline["y"]) == approx(50)
    assert baseline["x"] == sorted(set(baseline["x"]))


def test_a_large_fleet_with_many_groups_and_problems_is_sampled():
    rows = pd.DataFrame([ev("", 0, 2, 1, 3)] * 5000).assign(id=range(5000), group=range(5000))
    plan = fx.schedule(rows.astype({"id": str, "group": str}), price_series([1, 2]), group_limit=5)
    html = page(plan)
    assert len(html) < 5_500_000
    assert np.array(figures_of(html)["schedules"][0]["z"]).tolist() == [[1] * 8] * 160
    assert b"first 200 of 5,000 problems" in html


def test_the_heat_map_shows_each_schedule_and_is_blank_where_a_car_is_away():
    rows = [ev("late", 1, 3, 2, 2), ev("early", 0, 2, 3, 3)]
    plan = fx.schedule(pd.DataFrame(rows), price_series([0.3, 0.2, 0.1]), step="1h")
    (trace,) = figures_of(page(plan))["schedules"]
    assert (trace["y"], trace["z"]) == (["early", "late"], [[0, 3, None], [None, 0, 2]])


def test_a_plan_of_one_step_with_no_prices_has_a_report():
    plan = fx.schedule(pd.DataFrame([ev("car", 0, 1, 2, 0)]), step="1h", objective="peak")
    assert [trace["name"] for trace in figures_of(page(plan))["power"]] == ["Baseline", "Plan"]


def test_plot_gives_the_main_figure():
    devices = pd.DataFrame([ev("car", 0, 2, 11, 12)])
    figure = fx.plot(fx.schedule(devices, price_series([0.2, 0.1]), step="1h", limit=7))
    assert {trace.name: trace.y[:2].round(9).tolist() for trace in figure.data} == {
        "Baseline": [11, 1],
        "Plan": [5, 7],
        "Import limit": [7, 7],
        "Price": [0.2, 0.1],
    }
    assert list(figure.data[0].x) == [at(hour)[:16] for hour in range(3)]


def test_the_money_adds_up_as_printed_and_a_shortfall_is_explained_at_the_top():
    plan = fx.schedule(pd.DataFrame([ev("car", 0, 2, 1, 1)]), price_series([0.204, 0.106]))
    assert re.findall(rb"<b>(.*?)</b>", page(plan))[:2] == [b"0.11", b"0.09"]
    plan = fx.schedule(pd.DataFrame([ev("car", 0, 2, 1, 3)]), price_series([1, 2]), limit=5)
    assert b'"alert">1 device cannot reach the target whatever the limits' in page(plan)


@pytest.mark.parametrize("efficiency", [1, 0.9])
def test_an_envelope_with_losses_is_called_an_outer_bound(efficiency):
    car = ev("car", 0, 2, 5, None, discharge_kw=5, initial_kwh=5, charge_efficiency=efficiency)
    plan = fx.schedule(pd.DataFrame([car]), price_series([1, 2]))
    assert (b"rough outer bound" in page(plan)) == (efficiency < 1)


def test_the_state_of_charge_follows_losses_and_trips_and_a_list_chooses_it(tmp_path):
    bus = {"vehicle": HOSTILE[1], "capacity_kwh": 40, "charge_efficiency": 0.8}
    rows = [
        ev("first", 0, 1, 10, None, initial_kwh=10, target_kwh=18, **bus),
        ev("second", 2, 3, 10, None, trip_kwh=12, target_kwh=10, **bus),
        ev("short", 0, 2, 5, 20, capacity_kwh=50, initial_kwh=5),
        ev("no capacity", 0, 2, 5, 1),
    ]
    plan = fx.schedule(pd.DataFrame(rows), price_series([0.1, 0.2, 0.3]), step="1h")
    short, vehicle = figures_of(page(plan))["charge"]
    assert short["y"] == [10, 20, 30, None] and vehicle["y"] == [25, 45, 15, 25]
    script = """const list = document.querySelector("select");
        list.selectedIndex = 1;
        await list.onchange();
        return [texts("option"), document.getElementById("charge").data.map((t) => t.visible)]"""
    assert ask(page(plan), script, tmp_path) == [["short", HOSTILE[1]], [False, True]]


def test_currents_are_shown_by_phase_beside_their_fuse():
    rows = [ev("a", 0, 2, 5, 3.45, group="g", phases="L2"), ev("b", 0, 2, 9, 6.9)]
    limits = pd.DataFrame([{"group": "g", "import_a": 10}])
    plan = fx.schedule(pd.DataFrame(rows), price_series([0.1, 0.2]), step="1h", limits=limits)
    found = {(own["meta"], own["name"]): own["y"][:2] for own in figures_of(page(plan))["phases"]}
    assert found[0, "L1"] == [10, 0] and found[0, "L2"] == [20, 5]
    assert found[1, "L2"] == [10, 5] and found[1, "Import limit"] == [10, 10]
