"""The audit must catch every kind of bad schedule, and stand apart from what makes schedules."""

import numpy as np
import pytest

import flexsum as fx
from flexsum.common.arrays import StayChunk, offsets_of, ranges
from flexsum.planning._request import build_request
from flexsum.planning.model import Model
from flexsum.planning.results import _audit
from tests.planning.helpers import at, battery, ev, hourly, profiles, room, series, table

TANK = {"kind": "thermal", "max_kw": 2, "cop": 3, "capacity_kwh": 6, "initial_kwh": 0}
VAN = {"vehicle": "van", "max_kw": 10, "capacity_kwh": 50}
TRIPS = [VAN | {"departure": 1, "initial_kwh": 0}, VAN | {"arrival": 1, "trip_kwh": 5}]
LOSSY = battery(5, 10, 5, charge_efficiency=0.8, discharge_efficiency=0.8)


def run(rows, energy, shift=0, **options):
    known = profiles(use=[0, 6])
    request = build_request(table(*rows), series([1, 1]), step="1h", profiles=known, **options)
    devices = request.devices
    steps = ranges(devices.first, devices.steps) + shift
    chunk = StayChunk(devices.sequence, offsets_of(devices.steps), steps, np.array(energy, float))
    return _audit.audit(request, [chunk], _audit.Claims(*np.zeros((2, len(rows)))))


@pytest.mark.parametrize(
    ("rows", "good", "bad", "options", "words"),
    [
        ([ev(3, 4)], [3, 1], [3.001, 0.999], {}, "range of power"),
        ([ev(3, 3)], [3, 0], [np.nan, 3], {}, "range of power"),
        ([ev(3, 2, arrival=0.5)], [1.5, 0.5], [2, 0], {"start": at(0)}, "range of power"),
        ([ev(3, 4)], [2, 2], [2, 1.99], {}, "shorter than the plan says"),
        ([ev(3, 4)], [2, 2], [2, 2.01], {}, "above the capacity"),
        ([ev(3, 4, min_kw=2)], [2, 2], [3, 1], {}, "below min_kw"),
        ([battery(9, 10, 5)], [-5, 5], [-6, 6], {}, "below the minimum"),
        ([battery(5, 10, 5, target_max_kwh=6)], [1, 0], [2, 0], {}, "above its target"),
        ([battery(1, 10, 1, min_kwh=3)], [1, 1], [0, 1], {}, "below the minimum"),
        ([battery(5, 10, 4, loss_per_hour=0.5)], [2, 2], [0, 0], {}, "shorter"),
        ([LOSSY], [5, -3.2], [5, -3.3], {}, "shorter"),
        ([LOSSY | {"initial_kwh": 10}], [0, 0], [0.5, 0], {}, "above the capacity"),
        ([{"kind": "load", "profile": "use"}], [0, 6], [0, 5], {}, "range of power"),
        ([{"kind": "pv", "profile": "use"}], [0, -2], [-1, -2], {}, "range of power"),
        ([TANK | {"profile": "use"}], [1, 1], [1, 0.9], {}, "below the minimum"),
        ([room(outdoor_c=5)], [1, 1], [1, 0.99], {}, "shorter"),
        ([room(outdoor_c=19, max_c=20.5)], [0.5, 0], [3, 0], {}, "above the capacity"),
        ([room(outdoor_c=35, mode="cool", max_c=20)], [1, 1], [0.9, 2], {}, "below the minimum"),
        (TRIPS, [5, 0], [4, 1], {}, "shorter"),
        ([ev(3, 4)], [2, 2], [3, 1], {"limit": 2}, "fleet is 1 kW over its import limit"),
        ([ev(3, 4, group="g")], [2, 2], [1, 3], {"group_limit": 2}, "group 'g' is 1 kW over"),
        ([battery(5, 10, 5)], [-2, 2], [-3, 3], {"export_limit": 2}, "over its export limit"),
        ([ev(9, 4)], [2, 2], [3, 1], {"limit": 4, "now": at(0.5)}, "over its import limit"),
    ],
)
def test_a_bad_schedule_is_caught(rows, good, bad, options, words):
    assert run(rows, good, **options).reading.delivered.sum() == pytest.approx(sum(good))
    with pytest.raises(fx.Unsolved, match=words):
        run(rows, bad, **options)


def test_wrong_steps_and_missing_devices_are_caught():
    with pytest.raises(fx.Unsolved, match="steps of its stay"):
        run([ev(3, 1, departure=1)], [1], shift=1)
    request = build_request(table(ev(3, 0)), series([1]))
    with pytest.raises(fx.Unsolved, match="not exactly one schedule for 'a'"):
        _audit.audit(request, [], _audit.Claims(*np.zeros((2, 1))))


def test_a_faulty_solver_yields_no_plan(monkeypatch):
    honest = Model.chunks

    def faulty(*arguments):
        return [chunk._replace(energy=0.9 * chunk.energy) for chunk in honest(*arguments)]

    monkeypatch.setattr(Model, "chunks", faulty)
    with pytest.raises(fx.Unsolved, match="failed its audit"):
        hourly([ev(3, 4)], [1, 2])


def test_a_kind_whose_physics_the_audit_lacks_is_refused(monkeypatch):
    monkeypatch.setattr(_audit, "KINDS", ("boat", *_audit.KINDS[1:]))
    run([battery(5, 10, 5)], [0, 0])
    with pytest.raises(fx.Unsolved, match="does not know the kind 'boat'"):
        run([ev(3, 4)], [3, 1])
