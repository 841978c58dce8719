"""The benchmark's workloads, and its own LP of them, against flexsum."""

from functools import partial

import pytest

import flexsum as fx
from benchmarks import workloads
from benchmarks.peers import LP_SOLVERS, table_programme
from benchmarks.performance import _workloads

SMALL = {
    "homes": partial(workloads.homes, 4),
    "days": partial(workloads.homes, 1, days=3),
    "sites": partial(workloads.sites, 25),
    "heat": partial(workloads.heat, 5),
    "buses": partial(workloads.buses, 30),
    "garage": partial(workloads.garage, 30),
    "phases": partial(workloads.phases, 30),
}


@pytest.mark.parametrize("make", SMALL.values(), ids=SMALL)
def test_the_peers_solve_the_problem_that_flexsum_solves(make):
    keywords = make()
    programme = table_programme(keywords)
    keywords["devices"] = keywords["devices"].drop(columns="min_kw", errors="ignore")
    summary = fx.schedule(**keywords).summary
    assert summary["status"] == "optimal"
    for solver in LP_SOLVERS.values():
        assert programme.cost @ solver(programme)() == pytest.approx(summary["cost"], rel=2e-5)


def test_the_peers_curves_are_a_close_relaxation():
    programme = table_programme(keywords := workloads.curves(10))
    least = programme.cost @ LP_SOLVERS["simplex"](programme)()
    assert least <= fx.schedule(**keywords).summary["cost"] <= least * 1.0005


@pytest.mark.parametrize(
    ("convex", "peer", "words"),
    [
        (True, 5.0, "| 4.00 |"),
        (True, 4.9, "differs"),
        (False, 4.9, "| 4.00 |"),
        (False, 5.1, "differs"),
    ],
)
def test_a_time_is_shown_only_for_a_right_answer(convex, peer, words):
    own = {
        "seconds": 0.5,
        "gib": 1.0,
        "value": 5.0,
        "gap": 0.0,
        "method": "sweep",
        "convex": convex,
    }
    row = {
        "plan": own,
        "peers": {"clarabel": {"seconds": 2.0, "value": peer}, "ipm": {"over": 2.0}},
    }
    assert words in _workloads.table({"workloads/heat": row})
