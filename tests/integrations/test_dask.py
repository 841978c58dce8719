"""A real cluster of worker processes on loopback, held against the same work on one machine."""

import json
import os
import pickle
import signal
import socket
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import flexsum as fx
from benchmarks import workloads
from benchmarks.instances import binding_constraints, standard_fleet, standard_price
from flexsum.integrations.ocpp import charging_profiles
from flexsum.planning.model import energy_limits
from tests.cli.support import DEPOT, PRICES, contents, run
from tests.planning.helpers import battery, ev, profiles, room, series, stored, table

distributed = pytest.importorskip("distributed")

from benchmarks.cluster import loopback  # noqa: E402
from flexsum.integrations import dask  # noqa: E402
from flexsum.integrations.dask import _client, _shards  # noqa: E402

T = 8
PRICE = standard_price(T)


@pytest.fixture(scope="module")
def cluster():
    with loopback(2) as client:
        yield client


@pytest.fixture
def client(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cluster.wait_for_workers(2, timeout=120)
    return cluster


def shards(lossy=False):
    return [fx.Fleet.from_windows(**standard_fleet(20 + seed, T, seed, lossy)) for seed in range(3)]


def sites(lossy=False):
    return [site.limited(upper=0.6 * site.vertex(PRICE).max()) for site in shards(lossy)]


def tight(fleet):
    return fleet.limited(upper=0.5 * sum(shards()).vertex(PRICE).max())


def kill_a_holder(client):
    """End the process of a worker that holds shards, with no chance to hand them over."""
    worker = max(client.has_what().items(), key=lambda held: len(held[1]))[0]
    os.kill(client.run(os.getpid, workers=[worker])[worker], signal.SIGKILL)
    return worker


CASES = {
    "linear": (shards, lambda fleet: fleet, PRICE),
    "limit": (shards, tight, PRICE),
    "sites": (sites, tight, PRICE),
    "lossy": (partial(shards, True), tight, PRICE),
    "lossy sites": (partial(sites, True), tight, PRICE),
    "peak": (sites, lambda fleet: fleet, fx.Peak()),
    "tracking": (shards, lambda fleet: fleet, fx.Tracking(200 * PRICE)),
    "with a local term": (shards, lambda fleet: tight(fleet) + sites()[0], PRICE),
}


@pytest.mark.parametrize(("parts", "shape", "objective"), CASES.values(), ids=CASES)
def test_the_optimum_is_the_local_one(client, parts, shape, objective):
    parts = parts()
    local = fx.minimize(shape(sum(parts)), objective)
    found = fx.minimize(shape(dask.distribute(client, parts)), objective)
    assert found.status == "optimal"
    assert found.value == approx(local.value, rel=3e-6)
    schedules = found.schedules()
    assert schedules.sum(axis=0) == approx(found.profile, abs=1e-6)
    first = 0
    for part in parts:  # each shard gets its own rows, and can deliver them within its limit
        own = schedules[first : first + part.size].sum(axis=0)
        assert fx.disaggregate(part, own).sum(axis=0) == approx(own, abs=1e-3)
        first += part.size


def test_coupling_rows_have_the_local_optimum_and_duals(client):
    C, d = binding_constraints(sum(shards()), PRICE, 3)
    local = fx.minimize(sum(shards()), PRICE, C, d, tolerance=1e-9)
    found = fx.minimize(dask.distribute(client, shards()), PRICE, C, d, tolerance=1e-9)
    assert found.value == approx(local.value, rel=1e-8)
    assert found.duals == approx(local.duals, abs=1e-5)
    assert (C @ found.profile <= d + 1e-6).all()


def test_futures_split_a_profile_within_each_devices_bounds(client):
    devices = [standard_fleet(20, T, seed) for seed in range(3)]
    fleet = dask.distribute(client, [client.submit(fx.Fleet.from_windows, **d) for d in devices])
    target = (fleet.vertex(PRICE) + fleet.vertex(PRICE[::-1])) / 2
    schedules = fx.disaggregate(fleet, target)
    assert schedules.sum(axis=0) == approx(target, abs=1e-6 * target.max())
    for own, bounds in zip(np.split(schedules, 3), devices, strict=True):
        for name, values in (
            ("u", own),
            ("x", own.cumsum(axis=1)),
            ("e", own.sum(axis=1)[:, None]),
        ):
            assert (values >= bounds[f"{name}_lo"][:, None] - 1e-9).all()
            assert (values <= bounds[f"{name}_hi"][:, None] + 1e-9).all()
    with pytest.raises(fx.Infeasible) as refusal:
        fx.disaggregate(fleet, 0 * target)
    assert refusal.value.side == "upper"


def test_an_impossible_site_is_named(client):
    fleet = dask.distribute(client, [shards()[0], shards()[1].limited(upper=0.1, name="yard")])
    with pytest.raises(fx.Infeasible, match="yard") as refusal:
        fx.minimize(fleet, PRICE)
    assert (refusal.value.group, refusal.value.side) == ("yard", "upper")


def test_no_shard_moves_during_a_solve(client):
    def received():
        return client.run(lambda dask_worker: dask_worker.state.transfer_incoming_count_total)

    fleet = tight(dask.distribute(client, shards()))
    before = received()
    assert fx.minimize(fleet, PRICE).schedules().shape == (63, T)
    assert received() == before


def test_schedules_can_stay_on_the_workers(client):
    fleet = dask.distribute(client, shards())
    solution = fx.minimize(tight(fleet), PRICE)
    kept = client.gather(dask.shard_schedules(solution, sparse=True))
    assert [own.shape[0] for own in kept] == [20, 21, 22]
    assert np.array_equal(np.vstack([own.toarray() for own in kept]), solution.schedules())
    with pytest.raises(fx.InputError, match="not on the workers"):
        dask.shard_schedules(fx.minimize(fleet + shards()[0], PRICE))


def test_what_cannot_be_distributed_is_refused(client):
    short = fx.Fleet.from_windows(3, 0, 3, 0, 1)
    for fleets, words in [
        ([], "one or more"),
        (short, "a list"),
        ([short, "cars"], r"fleets\[1\] has the type str"),
        ([client.submit(int)], r"fleets\[0\] has the type int"),
        ([short, shards()[0]], r"\[3, 8\]"),
        ([dask.distribute(client, [short])], "already"),
    ]:
        with pytest.raises(fx.InputError, match=words):
            dask.distribute(client, fleets)
    with pytest.raises(fx.InputError, match="Dask client"):
        dask.distribute(client.scheduler.address, [short])


def test_another_release_on_the_cluster_is_refused(client, monkeypatch):
    monkeypatch.setattr(fx, "__version__", "0.0.0")
    with pytest.raises(fx.InputError, match=r"The worker .* Install flexsum 0\.0\.0"):
        dask.distribute(client, shards())


TARIFF = series([0.3, 0.1, 0.2, 0.4, 0.15, 0.35])
VAN = stored(7, 30, 10, None, vehicle="van")
DEVICES = table(
    ev(7, 12, group="north", arrival=0.5, departure=5),
    VAN | {"group": "south", "arrival": 0, "departure": 2},
    ev(7, 9, group="south", priority=1),
    battery(4, 8, 4, group="east", charge_efficiency=0.9, wear_per_kwh=0.01),
    {"kind": "pv", "profile": "sun", "group": "east"},
    {"kind": "load", "profile": "use", "group": "west"},
    ev(11, 20, group="west", arrival=1, departure=4.25),
    room(profile="weather"),
    ev(2, 30),
    ev(7, 14, group="north"),
    VAN | {"group": "north", "arrival": 3, "departure": 6, "trip_kwh": 12, "initial_kwh": None},
)
SERIES = profiles(sun=[0, 2, 6, 6, 2, 0], use=[1, 1, 2, 3, 1, 1], weather=[2, 3, 5, 6, 4, 2])
FEEDER = pd.DataFrame(
    {
        "group": ["north", "west", "feeder"],
        "parent": ["feeder"] * 2 + [None],
        "import_kw": [9, 9, 14],
    }
)
SWITCHED = DEVICES.assign(min_kw=np.where(DEVICES["energy_kwh"] < 15, 1.4, np.nan))
IN_ONE_GROUP = DEVICES.assign(group="all")
METERS = {"export_prices": 0.05, "settle": "group"}
PLANS = {
    "free": {},
    "limit": {"limit": 20},
    "sites": {"group_limit": 9},
    "tree and limit": {"limits": FEEDER, "limit": 21},
    "one group for all": {"devices": IN_ONE_GROUP, "group_limit": 20},
    "short at sites": {"group_limit": 5},
    "short under the limit": {"limit": 11},
    "peak": {"objective": "peak"},
    "demand charge": {"demand_charge": 0.2, "prior_peak": 5, "export_prices": 0.05},
    "meters at sites": {"export_prices": 0.05, "settle": "group", "group_limit": 9},
    "meters in a tree": METERS | {"limits": FEEDER, "demand_charge": 0.2},
    "meters and a shortfall": METERS | {"limit": 11},
    "meters and the lowest peak": METERS | {"objective": "peak"},
    "minimum at sites": {"devices": SWITCHED, "group_limit": 9},
    "hard limits at sites": {"group_limit": 9, "hard_limits": True},
    "fuses in a tree": {"limits": FEEDER.rename(columns={"import_kw": "import_a"})},
    "cycles": {"devices": DEVICES.assign(max_cycles_per_day=DEVICES["kind"].map({"battery": 0.2}))},
}


def planned(schedule, devices=DEVICES, **options):
    return schedule(devices, TARIFF, step="1h", profiles=SERIES, **options)


@pytest.mark.parametrize("options", PLANS.values(), ids=PLANS)
def test_a_plan_is_the_local_one(client, options):
    local, plan = (
        planned(fx.schedule, **options),
        planned(partial(dask.schedule, client), **options),
    )
    assert plan.summary["status"] == local.summary["status"]
    for key in ("cost", "shortfall_kwh", "baseline_cost", "baseline_peak_kw"):
        assert plan.summary[key] == approx(local.summary[key], rel=1e-5)
    needed = [[e["needed_kw"] for e in p.summary["explanations"]] for p in (plan, local)]
    assert needed[0] == approx(needed[1])
    pd.testing.assert_frame_equal(plan.envelope, local.envelope)
    pd.testing.assert_frame_equal(plan.schedules[["id", "time"]], local.schedules[["id", "time"]])
    # What the workers reported is what their schedules add up to.
    copy = pickle.loads(pickle.dumps(plan))
    pd.testing.assert_frame_equal(plan.group_loads, copy.group_loads)
    by_id = plan.schedules.groupby("id", sort=False)["power_kw"].sum()
    assert plan.devices["delivered_kwh"].tolist() == approx(by_id.tolist())


@pytest.mark.parametrize("options", [{"limit": 20}, {"limit": 11}, {"demand_charge": 0.2}])
def test_on_off_choices_under_a_shared_limit_are_near_the_local_ones(client, options):
    local = planned(fx.schedule, SWITCHED, **options).summary
    plan = planned(partial(dask.schedule, client), SWITCHED, **options)
    assert plan.summary["shortfall_kwh"] == approx(local["shortfall_kwh"], abs=0.1)
    assert plan.summary["cost"] == approx(local["cost"], rel=0.01)
    power = plan.schedules.merge(SWITCHED[["id", "min_kw"]].dropna())["power_kw"]
    assert ((power < 1e-9) | (power > 1.4 - 1e-9)).all()


def test_distributed_devices_keep_their_minimum(client):
    cars = fx.Fleet.from_windows(T, 0, T, 0, 4, e_lo=[5, 6, 9], e_hi=[5, 6, 9], minimum=2)
    best = fx.minimize((cars + cars).limited(upper=9), PRICE)
    found = fx.minimize(dask.distribute(client, [cars, cars]).limited(upper=9), PRICE)
    schedules = np.vstack(client.gather(dask.shard_schedules(found)))
    assert ((schedules < 1e-9) | (schedules > 2 - 1e-9)).all() and schedules.sum(0).max() < 9 + 1e-8
    assert found.bound - 1e-6 <= best.value <= found.value + 1e-6 <= 1.02 * best.value


def test_a_plan_carries_addresses_and_overdue_stays_to_the_chargers(client):
    rows = [ev(7, 7, departure=1 + i, charger=f"cp{i}", evse=2, transaction=i) for i in range(5)]
    options = {"devices": table(*rows), "now": TARIFF.index[1]}
    plans = planned(fx.schedule, **options), planned(partial(dask.schedule, client), **options)
    local, remote = (charging_profiles(plan, "2.0.1").requests for plan in plans)
    assert remote == local
    assert [line["charger"] for line in remote] == ["cp1", "cp2", "cp3", "cp4", "cp0"]


def test_the_flattest_profile_is_the_local_one(client):
    local = planned(fx.schedule, objective="flat")
    plan = planned(partial(dask.schedule, client), objective="flat")
    squares = [(p.profile["power_kw"] ** 2).sum() for p in (plan, local)]
    assert squares[0] == approx(squares[1], rel=3e-6)


def test_a_shortfall_respects_priority_and_is_spread(client):
    cars = table(*[ev(10, 4, priority=int(number == 2)) for number in range(5)])
    plan = dask.schedule(client, cars, series([1]), step="1h", limit=19)
    assert plan.devices["shortfall_kwh"].tolist() == approx([0.25, 0.25, 0, 0.25, 0.25], abs=1e-6)
    assert plan.summary["explanations"][0]["needed_kw"] == approx(20)
    with pytest.raises(fx.Infeasible, match="1 kWh cannot be delivered"):
        dask.schedule(client, cars[:1], series([1]), step="1h", limit=3, strict=True)


@pytest.mark.parametrize("options", [{"group_limit": 2}, {"group_limit": 2, "limit": 50}])
def test_an_impossible_limit_is_explained_as_on_one_machine(client, options):
    messages = []
    for schedule in (fx.schedule, partial(dask.schedule, client)):
        with pytest.raises(fx.Infeasible, match="group 'west'") as refusal:
            planned(schedule, **options)
        messages.append(str(refusal.value))
    assert messages[0] == messages[1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"export_prices": 0.25, "settle": "group", "limit": 20},
            "above the price.* a limit on all",
        ),
        ({"export_prices": 0.25}, "export price above the price.* one meter"),
        ({"limit_amps": 30}, "limit on all devices that is in amps"),
        ({"limit": 20, "hard_limits": True}, "holds at every instant"),
        ({"limit": 20, "start_cost": 0.1}, "start_cost"),
        ({"limit": 20, "limits": FEEDER.assign(import_a=16)}, "limits in amps"),
    ],
)
def test_what_prices_cannot_steer_is_refused(client, options, words):
    with pytest.raises(fx.InputError, match=words):
        planned(partial(dask.schedule, client), **options)


def test_the_audit_withholds_schedules_that_break_a_shared_limit(client, monkeypatch):
    def limits(request):
        return energy_limits(request).only(request.limits.limited & False).tightened(upper=1e3)

    monkeypatch.setattr("flexsum.integrations.dask._schedule.energy_limits", limits)
    with pytest.raises(fx.Unsolved, match=r"failed its audit.*the fleet is .* over its import"):
        planned(partial(dask.schedule, client), limit=20)


def overdrawn(shard, energy):
    return replace(shard, fallback=3 * energy)


def test_a_workers_audit_withholds_schedules_that_break_a_device(client, monkeypatch):
    monkeypatch.setattr("flexsum.integrations.dask._solve.with_fallback", overdrawn)
    with pytest.raises(fx.Unsolved, match=r"failed its audit.*the schedule of Row"):
        planned(partial(dask.schedule, client), limit=50)


def test_schedules_other_than_the_audited_ones_are_not_written(client):
    plan = planned(partial(dask.schedule, client))
    other = planned(partial(dask.schedule, client), group_limit=5)
    swapped = replace(plan, _remote=replace(plan._remote, schedules=other._remote.schedules))
    with pytest.raises(fx.Unsolved, match="came out differently"):
        fx.save_plan(swapped, "out")
    assert not contents(".")


def command(client, *options):
    where = () if client is None else ("--scheduler", client.scheduler.address)
    fleet = DEPOT, "--prices", PRICES, "--step", "4h", "--limit", 200
    return run("schedule", *fleet, *where, "--json", "--out", "out", *options)


def test_the_command_writes_parts_that_open_and_are_replaced(client):
    local = command(None, "--parquet", "--no-report").json
    names = set(contents("out"))
    summary = command(client, "--parquet").json
    assert summary["cost"] == approx(local["cost"], rel=3e-6)
    assert (summary["status"], summary["peak_kw"]) == ("optimal", approx(200))
    parts = {f"schedules.parquet/part-0000{number}.parquet" for number in range(4)}
    assert set(contents("out")) == names | parts | {"report.html"}
    plan = fx.load_plan("out")
    assert plan.summary == summary
    for lines in (plan.schedules, pd.read_parquet("out/schedules.parquet")):
        total = lines.groupby("time")["power_kw"].sum()
        assert total.tolist() == approx(plan.profile["power_kw"].tolist(), abs=1e-6)
    schedules = plan.schedules

    Path("out/schedules.parquet/notes.txt").write_text("mine")
    before = contents("out")
    assert "notes.txt" in command(None, "--parquet").err
    assert contents("out") == before
    Path("out/schedules.parquet/notes.txt").unlink()
    assert command(None, "--parquet", "--no-report").code == 0
    assert set(contents("out")) == names

    assert command(client, "--no-report").json == summary
    assert "schedules.csv" in json.loads(Path("out/plan.json").read_text())["files"]
    pd.testing.assert_frame_equal(fx.load_plan("out").schedules, schedules)


def test_workers_write_their_own_parts_or_else_send_them(client, monkeypatch):
    from flexsum.io.store import _schedules

    plan, written_here = planned(partial(dask.schedule, client)), []
    draft = _schedules._write_part
    monkeypatch.setattr(_schedules, "_write_part", lambda *a: written_here.append(1) or draft(*a))
    fx.save_plan(plan, "theirs", parquet=True, report=False)
    assert not written_here

    # As on other machines, the workers do not find the folder.
    def elsewhere(job, folder, schema):
        return partial(
            job, "/no/such/folder" if job is _schedules._try_write_part else folder, schema
        )

    monkeypatch.setattr(_schedules, "partial", elsewhere)
    fx.save_plan(plan, "ours", parquet=True, report=False)
    assert len(written_here) == len(contents("ours/schedules.parquet")) > 1
    pd.testing.assert_frame_equal(fx.load_plan("ours").schedules, fx.load_plan("theirs").schedules)


def test_a_plan_says_when_its_client_is_closed(client):
    with distributed.Client(client.scheduler.address, set_as_default=False) as other:
        plan = planned(partial(dask.schedule, other))
    assert len(plan.devices) == len(DEVICES)
    with pytest.raises(fx.InputError, match="closed"):
        fx.save_plan(plan, "out", parquet=True)
    assert not contents(".")


def test_a_scheduler_that_does_not_answer_is_exit_2(tmp_path, monkeypatch):
    monkeypatch.setattr(_client, "CONNECT_SECONDS", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{deaf.getsockname()[1]}", "pigeon://", ""):
            options = "--scheduler", address, "--out", tmp_path / "out"
            result = run("schedule", DEPOT, "--prices", PRICES, *options)
            assert (result.code, result.out) == (2, "")
            assert len(result.err.splitlines()) == 1
            assert "dask scheduler" in result.err
    assert not contents(tmp_path)


def test_a_missing_extra_is_exit_2(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "flexsum.integrations.dask")
    monkeypatch.delattr("flexsum.integrations.dask")
    result = run("schedule", DEPOT, "--prices", PRICES, "--scheduler", "unused")
    assert result.code == 2
    assert "flexsum[dask]" in result.err


def test_a_cluster_without_workers_is_given_up(monkeypatch):
    monkeypatch.setattr(_shards, "PATIENCE_SECONDS", 0.1)
    with loopback(0) as empty, pytest.raises(fx.Unsolved, match="no worker"):
        dask.distribute(empty, shards())


@pytest.mark.skipif(os.name == "nt", reason="needs SIGKILL")
class TestAWorkerDies:
    @pytest.fixture
    def cluster(self):
        """One for each test: a worker that is killed again as it restarts may stay away."""
        with loopback(2) as client:
            yield client

    def test_in_the_middle_of_a_solve(self, client):
        fleet, rounds, killed = tight(dask.distribute(client, sites())), [], []
        undisturbed = fx.minimize(fleet, PRICE)

        def progress(*_):
            rounds.append(1)
            if len(rounds) == 3:
                killed.append(kill_a_holder(client))

        found = fx.minimize(fleet, PRICE, progress=progress)
        assert len(rounds) > 4
        assert killed[0] not in client.nthreads()
        assert found.value == approx(fx.minimize(tight(sum(sites())), PRICE).value, rel=3e-6)
        assert np.array_equal(found.schedules(), undisturbed.schedules())

    def test_while_planning_and_again_before_writing(self, client):
        killed = []

        def progress(stage, _):
            if stage.startswith("Solving, gap") and not killed:
                killed.append(kill_a_holder(client))

        plan = planned(partial(dask.schedule, client), limit=20, progress=progress)
        assert killed
        assert plan.summary["cost"] == approx(planned(fx.schedule, limit=20).summary["cost"], 1e-5)
        schedules = plan.schedules
        kill_a_holder(client)
        fx.save_plan(plan, "out", parquet=True, report=False)
        pd.testing.assert_frame_equal(fx.load_plan("out").schedules, schedules)

    def test_while_planning_lossy_homes_behind_meters(self, client):
        homes, killed = workloads.homes(8) | {"step": "2h"}, []

        def progress(stage, _):
            if stage.startswith("Solving, gap") and not killed:
                killed.append(kill_a_holder(client))

        homes["devices"] = homes["devices"].query("kind != 'ev'")
        homes["limit"] = 5
        plan, local = dask.schedule(client, **homes, progress=progress), fx.schedule(**homes)
        assert killed and plan.summary["status"] == "optimal"
        assert plan.summary["cost"] == approx(local.summary["cost"], rel=2e-6)
        assert plan.summary["peak_kw"] == approx(5)

    def test_with_scattered_data_that_nothing_can_make_again(self, client):
        fleet = dask.distribute(client, client.scatter(shards(), hash=False, broadcast=False))
        for pid in client.run(os.getpid).values():
            os.kill(pid, signal.SIGKILL)
        with pytest.raises(fx.Unsolved, match="scatter"):
            fleet.vertex(PRICE)


@pytest.mark.parametrize("settle", ["fleet", "group"])
def test_a_tariff_costs_what_it_does_on_one_machine(client, settle):
    value = {"value_per_kwh": 0.2} if settle == "group" else {}
    cars = table(*(stored(7, 40, 5, 12 + n, group=f"site {n // 2}", **value) for n in range(10)))
    steps = {"steps": [[5, 1], [20, 2], [30, 4], [np.inf, 9]], "interval": "2h"}
    tariff = {"vat": 0.2, "demand": [steps, {"per_kw": 0.1}], "fixed": [{"per_day": 1}]}
    given = {"devices": cars, "prices": series([0.1, 0.3, 0.2, 0.4]), "tariff": tariff}
    given |= {"step": "1h", "settle": settle}
    there, here = dask.schedule(client, **given).summary, fx.schedule(**given).summary
    totals = [own["cost"] - own["stored_value"] for own in (there, here)]
    assert totals[0] == approx(totals[1], rel=1e-5)
    if settle == "group":
        with pytest.raises(fx.InputError, match="on each meter together with a limit"):
            dask.schedule(client, **given, limit=50)
