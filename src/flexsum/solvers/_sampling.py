"""Sample and fix: a very large fleet for the cost of a few sweeps.

A random sample stands in for all devices that are still undecided. After each solve, a share of
them is fixed on the sample's vertices, in numbers proportional to the weights. What they really
draw corrects the next solve, and in the last one the sample absorbs what error is left. One sweep
of the whole fleet proves the gap. That falls as the sample grows, so if it is too wide, a larger
sample starts again.
"""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np

from flexsum._errors import Infeasible, Unsolved
from flexsum.sets._devices import Devices, Term
from flexsum.sets._local import Local
from flexsum.sets._source import Quote, Response, total
from flexsum.solvers._budget import Budget
from flexsum.solvers._dantzig_wolfe import Column, Mixture, dantzig_wolfe
from flexsum.solvers._program import Program, formulate, step_cells
from flexsum.solvers._task import Outcome, Task

SAMPLE = 8_000  # enough for a gap of 1e-6 on the standard fleet
GROWTH = 3
PILOT = 8  # a sample this many times smaller finds the first prices
FIXED_SHARE = 0.4
MOST_FAILURES = 2  # samples that cannot keep the limits, before the whole fleet is asked


class _Sampler:
    """Each solve starts from the quotes and multipliers of the one before."""

    def __init__(self, devices: Devices, program: Program, budget: Budget) -> None:
        self.devices, self.program = devices, program
        self.budget = budget.quiet(0.2 * budget.tolerance)
        self.shuffled = np.random.default_rng(0).permutation(devices.size)
        self.quotes: list[Quote] = []
        self.duals: np.ndarray | None = None

    def draw(self, size: int) -> None:
        self.sample, self.rest = np.sort(self.shuffled[:size]), self.shuffled[size:]
        self.drawn, self.fixed = (
            self.devices.take(self.sample),
            Response(np.zeros(self.devices.horizon)),
        )
        self.seen: dict[bytes, Response] = {}

    def _respond(self, quote: Quote) -> Response:
        key = np.append(quote.price, quote.own_weight).tobytes()
        if key not in self.seen:
            self.seen[key] = self.drawn.respond(quote)
        stands_for = 1 + len(self.rest) / len(self.sample)
        return total([(1.0, self.fixed), (stands_for, self.seen[key])], self.devices.horizon)

    def solve(self) -> Mixture:
        columns = [Column(quote, self._respond(quote)) for quote in self.quotes]
        found = dantzig_wolfe(self._respond, self.program, self.budget, columns, self.duals)
        self.quotes, self.duals = [quote for _, quote in found.mix], found.duals
        return found

    def fix(self) -> tuple[list[Term], Mixture]:
        """Terms that give every device a schedule, and the last solve, which is of their total."""
        terms: list[Term] = []
        while len(rest := self.rest):
            weights = np.array([weight for weight, _ in self.solve().mix])
            count = len(rest) if 2 * len(rest) < len(self.sample) else int(FIXED_SHARE * len(rest))
            cuts = np.rint(count * weights.cumsum()[:-1]).astype(int)
            blocks = zip(self.quotes, np.split(rest[: max(count, 1)], cuts), strict=True)
            new: list[Term] = [
                (1.0, quote, np.sort(block)) for quote, block in blocks if len(block)
            ]
            drawn = (1.0, self.devices.respond_terms(new))
            self.fixed = total([(1.0, self.fixed), drawn], self.devices.horizon)
            self.rest, terms = rest[max(count, 1) :], terms + new
        found = self.solve()
        return terms + [(weight, quote, self.sample) for weight, quote in found.mix], found


def sample_and_fix(local: Local, task: Task, budget: Budget) -> Outcome | None:
    """None if no sample reaches the tolerance or keeps the limits, which proves nothing."""
    devices = local.devices
    program = formulate(step_cells(devices.horizon, local.tree), task)
    sampler, size, failures = _Sampler(devices, program, budget), SAMPLE, 0
    with suppress(Infeasible, Unsolved):
        sampler.draw(size // PILOT)
        sampler.solve()
    while 2 * size <= devices.size and failures < MOST_FAILURES:
        sampler.draw(size)
        size *= GROWTH
        try:
            terms, found = sampler.fix()
        except (Infeasible, Unsolved):
            failures += 1
            continue
        bound, value = (
            program.lagrangian(devices.respond, found.duals)[0],
            program.value(found.response),
        )
        budget.report(value, bound)
        if budget.met(value, bound, found.scale) or budget.expired:
            return _outcome(sampler, task, terms, found._replace(bound=bound))
    return None


def _outcome(sampler: _Sampler, task: Task, terms: list[Term], found: Mixture) -> Outcome:
    devices, program = sampler.devices, sampler.program
    settled = relaxed = found.response
    if not devices.exact and any(quote.price.min() < 0 for _, quote, _ in terms):
        settled = devices.settle_terms(terms)
    elif not devices.exact:  # only a device that mixes its vertices can then burn energy
        parts = [(1.0, sampler.fixed), (1.0, sampler.drawn.settle(found.mix))]
        settled = total(parts, devices.horizon)
    return Outcome(
        settled.profile,
        program.value(settled),
        found.bound,
        found.scale,
        "sample and fix",
        partial(devices.term_chunks, terms),
        program.coupling_duals(found.duals, len(task.d)),
        burning=None if devices.exact else partial(devices.relaxed_schedules, terms),
        valid=program.holds(settled.profile, found.size),
        own_cost=settled.own_cost,
        relaxed=relaxed,
    )
