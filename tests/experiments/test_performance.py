import shutil
from importlib.util import find_spec

import numpy as np
import pytest

from benchmarks import horizon, linear, runs
from benchmarks.instances import standard_fleet, standard_price
from benchmarks.peers import PEERS
from benchmarks.peers._programme import programme
from benchmarks.performance import _race, _targets, _worker
from benchmarks.performance.__main__ import main
from benchmarks.problem import Problem, violation
from tests.experiments.fleets import exact_cost


def test_the_command_races_every_peer_and_writes_the_page(tmp_path, capsys):
    line = ["--only", "limit", "--largest", "10", "--runs", str(tmp_path), "--no-docs"]
    if find_spec("matplotlib"):
        shutil.copy(runs.ROOT / "docs" / "performance.md", tmp_path)
        line[-1:] = ["--docs", str(tmp_path)]
    assert main(line) == 0
    printed = capsys.readouterr().out
    row = runs.Journal(tmp_path / "performance.jsonl")["limit/10"]
    installed = {name for name, peer in PEERS.items() if find_spec(peer.package)}
    assert _race.differences(row).keys() == installed
    assert row["flexsum"]["violation"] <= 1e-9
    if "--docs" in line:
        assert printed.splitlines()[-1] in (tmp_path / "performance.md").read_text("utf-8")
        assert "Clarabel" in (tmp_path / "figures" / "performance.svg").read_text("utf-8")
    assert main(line) == 0
    assert capsys.readouterr().out == printed


@pytest.mark.parametrize("condensed", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_sparse_formulations_match_a_dense_lp(condensed, seed):
    problem = Problem(standard_fleet(10, 24, seed), standard_price(24, seed) - 0.1, limit=25.0)
    lp, to_profile = programme(problem, condensed=condensed)
    cost = problem.value(to_profile @ linear.optimum(linear.load(lp)))
    expected = exact_cost(horizon.dense(problem), problem.price, np.eye(24), np.full(24, 25.0))
    assert cost == pytest.approx(expected)


def test_a_broken_schedule_is_noticed():
    bounds = {"arrival": 0, "departure": 2, "u_lo": 0, "u_hi": 2, "x_lo": 0, "x_hi": 3}
    fleet = {name: np.array([float(v)]) for name, v in (bounds | {"e_lo": 2, "e_hi": 3}).items()}
    problem = Problem(fleet, np.ones(3), limit=1.5)
    assert violation(problem, np.array([[1.5, 1, 0]])) <= 0
    for schedule in ([2.0, 0, 0], [1.0, 0.5, 0], [1.0, 1, 1]):
        assert violation(problem, np.array([schedule])) > 0.2


def test_a_peer_out_of_time_is_stopped_and_then_skipped():
    problem = Problem(standard_fleet(3000), standard_price(), "peak")
    assert _race.isolated(_worker.peer, "ipm", problem, seconds=0.01) == {"over": 0.01}
    results = _race.race(problem, {name: {"over": 20.0} for name in PEERS}, 10, 20)
    assert results["ipm"] == results["clarabel"] == {"skipped": 200}


@pytest.mark.parametrize(
    ("peer", "verdict"),
    [
        ({"seconds": 0.03, "value": 5.0}, "met"),
        ({"seconds": 0.01, "value": 5.0}, "**missed**"),
        ({"seconds": 0.03, "value": 4.9}, "**missed**"),
        ({"over": 0.03}, "met"),
        ({"over": 0.01}, "open"),
        ({"absent": True}, "open"),
    ],
)
def test_a_target_is_met_only_by_a_right_answer_in_time(peer, verdict):
    own = {"seconds": 0.001, "value": 5.0, "gap": 0.0, "violation": 0.0}
    rows = _targets.verdicts({"limit/10": {"flexsum": own, "peers": {"clarabel": peer}}})
    assert [row[-1] for row in rows if row[0] == "Standard limit, 10 devices"] == [verdict]
