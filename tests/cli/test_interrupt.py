"""Ctrl-C, sent to a real process in the middle of a solve."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from tests.cli.support import DEPOT, PRICES, contents, run, write

# Every stage is announced at once; and a test runner in the background may ignore SIGINT.
PROGRAM = """
import signal
from flexsum.cli import _terminal, main
signal.signal(signal.SIGINT, signal.default_int_handler)
_terminal._QUIET_SECONDS = -1
main()
"""


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_stops_a_long_solve_and_leaves_the_earlier_output():
    capacity, power = np.random.default_rng(0).uniform(3, 15, (2, 5_000))
    sizes = {"max_kw": power, "capacity_kwh": capacity, "initial_kwh": 0, "target_kwh": 3}
    write("fleet.csv", {"kind": "battery", "discharge_efficiency": 0.9} | sizes)
    assert run("schedule", DEPOT, "--prices", PRICES, "--no-report", "--out", "out").code == 0
    before = contents(".")
    line = ["schedule", "fleet.csv", "--prices", PRICES, "--limit", "2000", "--out", "out"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", PROGRAM, *line], **pipes) as process:
        try:
            assert any(stage.startswith("Solving, gap") for stage in process.stderr)
            process.send_signal(signal.SIGINT)
            after, printed = process.stderr.read().splitlines(), process.stdout.read()
            assert (process.wait(), printed) == (130, "")
        finally:
            process.kill()
    said = [stage for stage in after if not stage.startswith("Solving")]
    assert said == ["Interrupted: no partial output is left."]
    assert contents(".") == before
