import re

from benchmarks.runs import ROOT

ROWS = (ROOT / "docs" / "paper.md").read_text("utf-8").split("|---|---|---|\n")[-1].splitlines()


def test_every_function_and_test_in_the_theorem_map_exists():
    assert len(ROWS) >= 7
    for row in ROWS:
        functions, tests = row.split("|")[2:4]
        places = [
            (f"src/flexsum/{file}", name)
            for names, file in re.findall(r"(.+?) in `(\S+\.py)`", functions)
            for name in re.findall(r"(\w+)`", names)
        ]
        checks = [(f"tests/{file}", name) for file, name in re.findall(r"`(\S+)::(\w+)`", tests)]
        assert places and checks, row
        for file, name in places + checks:
            assert f"def {name}(" in (ROOT / file).read_text("utf-8"), (file, name)
