"""How a problem is to be solved: by which method, how closely, and by when."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from flexsum.common.deadline import NEVER, Deadline
from flexsum.sets import Oracle, PriceSignal, Response

Respond = Callable[[PriceSignal], Response]
"""An oracle's `respond`, held to the deadline and counted."""

LOG = logging.getLogger("flexsum")
NEAR_ZERO = 1e-3  # a value below this share of the problem's scale is measured against that share
# Limits hold to 1e-9 of their size, so a plan may undercut a true bound by a few times as much.
OVERSHOOT = 1e-7


def relative_gap(value: float, bound: float, scale: float) -> float:
    """``value - bound``, relative to ``|value|`` or to `NEAR_ZERO` times `scale` if that is more.

    A bound that lies above the value by more than rounding is wrong. It proves nothing, so the
    gap is then infinite.
    """
    if value <= bound:
        return 0.0 if bound - value <= OVERSHOOT * max(abs(value), scale) else math.inf
    size = max(abs(value), NEAR_ZERO * scale)
    return (value - bound) / size if 0 < size < math.inf else math.inf


@dataclass(frozen=True)
class Options:
    """What a request asks of all its solves.

    Attributes:
        tolerance: The relative gap that counts as optimal.
        deadline: When every search stops, and hands back the best valid plan that it has.
        method: ``"auto"``, or a name from the table of methods.
        on_bounds: Called with the best value and bound, as they improve.
        on_stage: Called with the name of a stage, and the share of it that is done or None.
        log_level: Of the record that says which method ran.
        work: The iterations and oracle calls so far. Subproblems add to the same counts.
    """

    tolerance: float = 1e-6
    deadline: Deadline = NEVER
    method: str = "auto"
    on_bounds: Callable[[float, float], object] | None = None
    on_stage: Callable[[str, float | None], object] | None = None
    log_level: int = logging.INFO
    work: dict[str, int] = field(default_factory=lambda: {"iterations": 0, "oracle_calls": 0})

    def met(self, value: float, bound: float, scale: float) -> bool:
        """Whether a search has nothing more to gain."""
        return value <= bound or relative_gap(value, bound, scale) <= self.tolerance

    def should_stop(self, value: float, bound: float, scale: float) -> bool:
        return self.met(value, bound, scale) or self.deadline.expired

    def report(self, value: float, bound: float) -> None:
        if self.on_bounds is not None:
            self.on_bounds(float(value), float(min(bound, value)))

    def tell(self, stage: str, done: float | None = None) -> None:
        if self.on_stage is not None:
            self.on_stage(stage, done)

    def quiet(self, tolerance: float | None = None) -> Options:
        """For a subproblem, whose values mean nothing to the caller."""
        tolerance = self.tolerance if tolerance is None else tolerance
        return replace(self, tolerance=tolerance, on_bounds=None, on_stage=None)

    def asking(self, oracle: Oracle) -> Respond:
        def respond(signal: PriceSignal) -> Response:
            self.work["oracle_calls"] += 1
            return oracle.respond(signal, self.deadline)

        return respond
