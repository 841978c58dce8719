"""General solvers on one schedule for each device.

`PEERS[name].prepare(problem)` builds the model, and returns a call that solves it and gives the
fleet's profile. OR-Tools and HiGHS cannot be loaded into one process.
"""

from collections.abc import Callable
from typing import NamedTuple

from benchmarks.problem import Problem

from ._flow import flow
from ._log import log_programme
from ._solvers import LP_SOLVERS, Solve, clarabel, highs_ipm, highs_simplex, pdlp
from ._tables import table_programme

__all__ = ["LP_SOLVERS", "PEERS", "log_programme", "table_programme"]


class Peer(NamedTuple):
    label: str
    package: str
    prepare: Callable[[Problem], Solve]
    applies: Callable[[Problem], bool]


def _linear(problem: Problem) -> bool:
    return problem.goal != "flat"


def _network(problem: Problem) -> bool:
    return problem.goal in ("cost", "split") and problem.C is None and problem.lossless


PEERS = {
    "simplex": Peer("HiGHS simplex", "highspy", highs_simplex, _linear),
    "ipm": Peer("HiGHS IPM", "highspy", highs_ipm, _linear),
    "clarabel": Peer("Clarabel", "clarabel", clarabel, lambda problem: True),
    "flow": Peer("OR-Tools flow", "ortools", flow, _network),
    "pdlp": Peer("PDLP", "ortools", pdlp, lambda problem: True),
}
