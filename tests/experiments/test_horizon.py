import json
import shutil

import pytest

from benchmarks import horizon, runs
from tests.experiments.fleets import exact_cost

TINY = ["--devices", "6", "--steps", "4", "6", "--instances", "2", "--workers", "1"]


@pytest.fixture
def experiment(tmp_path, capsys):
    def run(*arguments):
        assert horizon.main([*TINY, "--json", "--runs", *map(str, (tmp_path, *arguments))]) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize("seed", range(4))
def test_the_constraints_are_feasible_and_bind(seed):
    problem = horizon.instance(8, 12, seed)
    devices = horizon.dense(problem)
    optimum = exact_cost(devices, problem.price, problem.C, problem.d)
    assert optimum > exact_cost(devices, problem.price) + 1e-3
    assert problem.value(horizon.solve("lp", problem)) == pytest.approx(optimum)


def test_every_method_is_measured_against_the_optimum(experiment):
    summary = experiment()
    assert list(summary) == list(horizon.ORDER)
    for method, cells in summary.items():
        assert [cell["instances"] for cell in cells.values()] == [2, 2]
        excess = [cell["excess"] for cell in cells.values() if cell["excess"] is not None]
        if method in ("exact", "lp"):
            assert excess == pytest.approx([0, 0], abs=1e-5)
        sign = -1 if method == "summed_bounds" else 1
        assert all(sign * value >= -1e-6 for value in excess)


def test_a_run_out_of_time_covers_every_method_and_the_next_adds_to_it(experiment):
    first = experiment("--minutes", 0)
    assert {cell["instances"] for cells in first.values() for cell in cells.values()} == {1}
    assert experiment("--minutes", 0) == first
    assert experiment()["general_affine"]["6"]["instances"] == 2


def test_the_page_gets_the_table_and_the_figure(experiment, tmp_path):
    pytest.importorskip("matplotlib")
    shutil.copy(runs.ROOT / "docs" / "paper.md", tmp_path)
    experiment("--docs", tmp_path)
    assert "| Method | T = 4 | T = 6 |" in (tmp_path / "paper.md").read_text("utf-8")
    assert "General affine" in (tmp_path / "figures" / "horizon.svg").read_text("utf-8")
