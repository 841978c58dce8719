"""Sample and fix: a very large fleet for the cost of a few sweeps.

A random sample stands in for all devices that are still undecided. After each solve, a share of
them is fixed on the sample's vertices, in numbers proportional to the weights. What they really
draw corrects the next solve, and in the last one the sample absorbs what error is left. One sweep
of the whole fleet proves the gap; if it is too wide, Dantzig-Wolfe carries on from there.
"""

from __future__ import annotations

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

SAMPLE = 8_000
FIXED_SHARE = 0.4


def _fix(devices: Devices, program: Program, budget: Budget) -> tuple[list[Term], Mixture]:
    """Terms that put every device on a schedule, and the last solve, which is of their total."""
    shuffled = np.random.default_rng(0).permutation(devices.size)
    sample, rest = np.sort(shuffled[:SAMPLE]), shuffled[SAMPLE:]
    fixed, seen = Response(np.zeros(devices.horizon)), {}
    terms: list[Term] = []
    quotes: list[Quote] = []
    duals = None

    def respond(quote: Quote) -> Response:
        key = quote.price.tobytes(), quote.own_weight
        if key not in seen:
            seen[key] = devices.respond(quote, sample)
        return total([(1.0, fixed), (1 + len(rest) / SAMPLE, seen[key])], devices.horizon)

    while True:
        columns = [Column(quote, respond(quote)) for quote in quotes]
        found = dantzig_wolfe(respond, program, budget, columns, duals)
        weights, quotes = np.array([w for w, _ in found.mix]), [quote for _, quote in found.mix]
        if not len(rest):
            return terms + [(weight, quote, sample) for weight, quote in found.mix], found
        count = len(rest) if len(rest) < SAMPLE / 2 else int(FIXED_SHARE * len(rest))
        blocks = np.split(rest[:count], np.rint(count * weights.cumsum()[:-1]).astype(int))
        new = [(1.0, q, np.sort(b)) for q, b in zip(quotes, blocks, strict=True) if len(b)]
        drawn = [(1.0, devices.respond(quote, block)) for _, quote, block in new]
        fixed, rest, duals = (
            total([(1.0, fixed), *drawn], devices.horizon),
            rest[count:],
            found.duals,
        )
        terms += new


def sample_and_fix(local: Local, task: Task, budget: Budget) -> Outcome | None:
    """None if the sample cannot keep the limits, which proves nothing about the fleet."""
    devices = local.devices
    program = formulate(step_cells(devices.horizon, local.tree), task)
    try:
        terms, found = _fix(devices, program, budget.quiet(0.2 * budget.tolerance))
    except (Infeasible, Unsolved):
        return None
    plan = Column(Quote(np.empty(0)), found.response)
    found = dantzig_wolfe(devices.respond, program, budget, [plan], found.duals)
    terms = [(found.weights[0] * weight, quote, which) for weight, quote, which in terms]
    terms += [(weight, quote, None) for weight, quote in found.mix if quote is not plan.quote]
    settled = found.response if devices.exact else devices.settle_terms(terms)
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
        relaxed=found.response,
    )
