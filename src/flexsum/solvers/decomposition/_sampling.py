"""Sample and fix: a very large fleet for the cost of a few sweeps.

A random sample stands in for all devices that are still undecided. After each solve, a share of
them is fixed on the sample's vertices, in numbers proportional to the weights. What they really
draw corrects the next solve, and in the last one the sample absorbs what error is left. A sweep of
the whole fleet proves the gap.

If a limit only just binds, the sample can misjudge it, and the gap is too wide. Another pass then
knows how each block of devices differs from the sample. If that fails too, a larger sample starts.
"""

from __future__ import annotations

import math
from contextlib import suppress
from functools import partial

import numpy as np

from flexsum.common.errors import Infeasible, Unsolved
from flexsum.sets import AssignedSchedules, Assignment, Cells, Mix, PriceSignal, Response, total
from flexsum.solvers._options import Options
from flexsum.solvers._problem import Problem
from flexsum.solvers._solution import Solution
from flexsum.solvers.decomposition._dantzig_wolfe import Column, Mixture, dantzig_wolfe
from flexsum.solvers.lp import formulate

SAMPLE = 8_000  # enough for a gap of 1e-6 on the standard fleet
GROWTH = 3  # each new sample is this many times the last
PILOT = 8  # a sample this many times smaller finds the first prices
FIXED_SHARE = 0.4  # of the devices that are undecided,
TRUST = 3  # but at most this many times those whose response is known
PASSES = 3  # over the fleet with one sample, before a larger one is drawn
PROOFS = 2  # sweeps of the whole fleet, in each pass, in search of a bound
MOST_FAILURES = 2  # samples that cannot keep the limits, before the whole fleet is asked


class _Sampler:
    """Each solve starts from the quotes and multipliers of the one before."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.feasible, self.devices = problem.feasible, problem.feasible.local
        self.program = formulate(
            Cells.of_steps(self.devices.horizon, self.feasible.limits), problem
        )
        self.options = options.quiet(0.2 * options.tolerance)
        self.shuffled = np.random.default_rng(0).permutation(self.devices.size)
        self.signals: list[PriceSignal] = []
        self.duals: np.ndarray | None = None

    def draw(self, size: int) -> None:
        self.sample = np.sort(self.shuffled[:size])
        self.drawn = self.devices.take(self.sample)
        self.seen: dict[bytes, Response] = {}
        # For each block of the rest: its size, and what it drew beyond the sample's forecast.
        self.errors: list[tuple[int, Response]] = []
        self.release()

    def release(self) -> None:
        self.rest, self.stage = self.shuffled[len(self.sample) :], 0
        self.fixed = Response(np.zeros(self.devices.horizon))
        self.terms: list[Assignment] = []

    def _of_sample(self, signal: PriceSignal) -> Response:
        key = np.append(signal.price, signal.own_weight).tobytes()
        if key not in self.seen:
            self.seen[key] = self.options.asking(self.drawn)(signal)
        return self.seen[key]

    def solve(self) -> Mixture:
        """The rest count as the sample, with their own errors if known, or else the mean one."""
        sample, rest, horizon = len(self.sample), len(self.rest), self.devices.horizon
        known = sum(count for count, _ in self.errors)
        share = (self.devices.size - sample - known) / max(known, 1)
        errors = [(share + (k >= self.stage), error) for k, (_, error) in enumerate(self.errors)]
        offset = total([(1.0, self.fixed), *errors], horizon)

        def respond(signal: PriceSignal) -> Response:
            return total(
                [(1.0, offset), (1 + rest / max(sample, 1), self._of_sample(signal))], horizon
            )

        columns = [Column(signal, respond(signal)) for signal in self.signals]
        found = dantzig_wolfe(respond, self.program, self.options, columns, self.duals)
        self.signals, self.duals = [signal for _, signal in found.mix], found.duals
        return found

    def _fix(self, count: int, mix: Mix) -> None:
        cuts = np.rint(count * np.cumsum([weight for weight, _ in mix])[:-1]).astype(int)
        blocks = list(zip(self.signals, np.split(self.rest[:count], cuts), strict=True))
        terms: list[Assignment] = [(1.0, signal, np.sort(block)) for signal, block in blocks]
        drawn, horizon = (1.0, self.devices.respond_apart(terms)), self.devices.horizon
        foreseen = [(-len(b) / len(self.sample), self._of_sample(signal)) for signal, b in blocks]
        self.errors[self.stage : self.stage + 1] = [(count, total([drawn, *foreseen], horizon))]
        self.fixed, self.stage = total([(1.0, self.fixed), drawn], horizon), self.stage + 1
        self.rest, self.terms = self.rest[count:], self.terms + terms

    def fix(self) -> list[np.ndarray]:
        """Fix all of the rest. Returns the solves' multipliers, the most used first."""
        stages: list[tuple[int, np.ndarray]] = []
        while rest := len(self.rest):
            found, known = self.solve(), self.devices.size - rest
            count = min(math.ceil(FIXED_SHARE * (rest + len(self.sample))), rest, TRUST * known)
            self._fix(count, found.mix)
            stages.append((count, found.duals))
        return [duals for _, duals in sorted(stages, key=lambda stage: -stage[0])]

    def solution(self, found: Mixture) -> Solution:
        """The plan in which the sample follows the last solve."""
        devices, program = self.devices, self.program
        terms = self.terms + [(weight, signal, self.sample) for weight, signal in found.mix]
        realised = relaxed = found.response
        dispatch = AssignedSchedules(devices, terms)
        if not devices.exact and any(signal.price.min() < 0 for _, signal, _ in terms):
            realised = dispatch.realised()
        elif not devices.exact:  # only a device that mixes vertices may then go both ways at once
            parts = [(1.0, self.fixed), (1.0, self.drawn.realise(found.mix))]
            realised = total(parts, devices.horizon)
        return Solution(
            *(realised.profile, program.value(realised), found.bound, "sample and fix"),
            *(self.feasible, dispatch, found.scale),
            duals=program.coupling_duals(found.duals),
            own_cost=realised.own_cost,
            relaxed=relaxed,
            relaxed_schedules=None if devices.exact else partial(devices.relaxed_schedules, terms),
            valid=program.holds(realised.profile, found.size),
        )


def sample_and_fix(problem: Problem, options: Options) -> Solution | None:
    """None if no sample reaches the tolerance or keeps the limits, which proves nothing.

    If the method was asked for by name, the last sample is the whole fleet.
    """
    sampler, size, failures = _Sampler(problem, options), SAMPLE, 0
    if 2 * size <= sampler.devices.size:
        with suppress(Infeasible, Unsolved):
            sampler.draw(size // PILOT)
            sampler.solve()
    while 2 * size <= sampler.devices.size and failures < MOST_FAILURES:
        sampler.draw(size)
        size *= GROWTH
        try:
            if (plan := _proven(sampler, options)) is not None:
                return plan
        except (Infeasible, Unsolved):
            failures += 1
    if options.method != "sample-and-fix":
        return None
    sampler.draw(sampler.devices.size)
    return sampler.solution(sampler.solve())


def _proven(sampler: _Sampler, options: Options) -> Solution | None:
    """The first plan from this sample whose gap is within the tolerance."""
    program, bound, best = sampler.program, -np.inf, np.empty(0)
    for _ in range(PASSES):
        sampler.release()
        candidates, last = sampler.fix(), sampler.solve()
        value = program.value(last.response)
        for duals in candidates[:PROOFS]:
            if not options.met(value, bound, last.scale):
                proven = program.lagrangian(options.asking(sampler.devices), duals)[0]
                bound, best = (proven, duals) if proven > bound else (bound, best)
        options.report(value, bound)
        if options.should_stop(value, bound, last.scale):
            return sampler.solution(last._replace(bound=bound, duals=best))
    return None
