"""The table of methods, and the one place where one of them is chosen for a convex problem."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

from flexsum.common.errors import InputError
from flexsum.common.words import choice, option
from flexsum.solvers._options import Options
from flexsum.solvers._presolve import on_merged_steps
from flexsum.solvers._problem import Problem, Smooth
from flexsum.solvers._solution import Solution, amended
from flexsum.solvers.polymatroid import exchange, exchange_applies, sweep, sweep_applies

Run = Callable[[Problem, Options], Solution | None]

# Where one method overtakes another, as measured on the benchmark's fleets.
SAMPLED_DEVICES = 16_000  # from here on, sampling beats Dantzig-Wolfe
COUPLED_DEVICES = 200_000  # or, with rows of C, whose multipliers move at every solve
REPAIRED_SLOTS = 10_000_000  # from here on it beats repair, which is then memory-bound
SAMPLED_STEPS = 200  # beyond this, its many masters cost too much
SAMPLED_TOLERANCE = 1e-7  # and no sample reaches a gap below this
MASTER_ROWS = 200  # a master of up to this many rows is always fast
SLOTS_PER_ROW = 150  # beyond that, it needs this many slots for each row to beat one LP
DIRECT_SLOTS = 2_000  # up to here one LP is faster than any master
INTERIOR_SLOTS = 2_000_000  # beyond this, a small master is as fast and needs far less memory


class Method(NamedTuple):
    """An algorithm for convex problems.

    Attributes:
        name: What ``method=`` calls it.
        takes: The problems that it can solve, in words.
        applies: Whether a problem is one of them.
        run: Solves it. None hands over to the next method, unless this one was asked for.
        pays_off: Whether it is likely to beat the methods after it in the table.
    """

    name: str
    takes: str
    applies: Callable[[Problem], bool]
    run: Run
    pays_off: Callable[[Problem, Options], bool] = lambda problem, options: True


def _from(package: str, name: str) -> Callable[..., Any]:
    """Import on first use: SciPy and HiGHS take longer to load than most exact solves to run."""
    return lambda *arguments: getattr(import_module(f"flexsum.solvers.{package}"), name)(*arguments)


def _by_prices(problem: Problem) -> bool:
    """Whether prices on totals can steer the devices, which they cannot under side rows."""
    return problem.feasible.side_rows is None


def _sampling_applies(problem: Problem) -> bool:
    local = problem.feasible.is_local and _by_prices(problem)
    return local and not problem.is_smooth and problem.only_total_matters


def _sampling_pays_off(problem: Problem, options: Options) -> bool:
    devices, coupled = problem.feasible.local, problem.C is not None
    return (
        devices.size >= (COUPLED_DEVICES if coupled else SAMPLED_DEVICES)
        and devices.horizon <= SAMPLED_STEPS
        and options.tolerance >= SAMPLED_TOLERANCE
        and (coupled or not devices.exact or devices.slots > REPAIRED_SLOTS)
    )


def _direct_applies(problem: Problem) -> bool:
    objective = problem.objective
    general = isinstance(objective, Smooth) and objective.hessian is None
    return problem.feasible.is_local and not general


def _slow_master(problem: Problem) -> bool:
    """Whether Dantzig-Wolfe needs many rounds, or a slow oracle in each."""
    return not problem.feasible.exact or bool(problem.charges)


def _direct_pays_off(problem: Problem, options: Options) -> bool:
    from flexsum.solvers.decomposition import master_rows

    if not _by_prices(problem):
        return True
    rows, slots = master_rows(problem), problem.feasible.local.slots
    if rows > MASTER_ROWS:
        return slots < SLOTS_PER_ROW * rows or rows > 10 * MASTER_ROWS
    return _slow_master(problem) and slots <= DIRECT_SLOTS and rows > 0


def _interior_pays_off(problem: Problem, options: Options) -> bool:
    """It beats one LP at all but the smallest sizes, and a slow master."""
    slots = problem.feasible.local.slots
    slow = _slow_master(problem) and (slots <= INTERIOR_SLOTS or not problem.only_total_matters)
    return slots > DIRECT_SLOTS and (slow or _direct_pays_off(problem, options))


_NO_SIDE_ROWS = "with no limit on phases or instants, and no curve, ready level or cap on cycles"
METHODS = (
    Method("sweep", "one price for each step, and no limit", sweep_applies, sweep),
    Method(
        "sample-and-fix",
        "a cost or a peak, with limits and meters on the whole fleet only",
        _sampling_applies,
        _from("decomposition", "sample_and_fix"),
        _sampling_pays_off,
    ),
    Method(
        "exchange",
        "lossless devices under a tree of limits, with no rows of C, no limit above a meter, and "
        "no charge but one price on one peak of single steps",
        exchange_applies,
        exchange,
    ),
    Method(
        "interior-point",
        "a cost, a peak or a quadratic, on devices in this process, unless both the horizon and "
        "the number of stores under a limit are very large",
        _from("interior", "interior_point_applies"),
        _from("interior", "interior_point"),
        _interior_pays_off,
    ),
    Method(
        "direct",
        "a cost, a peak or a quadratic, on devices in this process",
        _direct_applies,
        _from("lp", "direct"),
        _direct_pays_off,
    ),
    Method(
        "dantzig-wolfe",
        f"a cost or a peak, {_NO_SIDE_ROWS}",
        lambda problem: _by_prices(problem) and not problem.is_smooth,
        _from("decomposition", "by_dantzig_wolfe"),
    ),
    Method(
        "frank-wolfe",
        f"a smooth objective, {_NO_SIDE_ROWS}",
        lambda problem: _by_prices(problem) and problem.is_smooth,
        _from("decomposition", "by_frank_wolfe"),
    ),
)
"""``auto`` takes the first that applies and pays off."""


def check_method(name: str, *problems: Problem) -> None:
    """Refuse a name that is no method, or a method that does not apply to all of `problems`."""
    if choice(name, "method", ["auto", *(method.name for method in METHODS)]) != "auto":
        usable = [method.name for method in METHODS if all(map(method.applies, problems))]
        if name not in usable:
            takes = next(method.takes for method in METHODS if method.name == name)
            raise InputError(
                f"{option('method')}: {name} does not apply to this problem. It takes {takes}. "
                f"Choose from {', '.join(['auto', *usable])}."
            )


def solve_convex(problem: Problem, options: Options) -> Solution:
    """The optimum of a problem with no minima and a convex tariff.

    With losses it is that of the convex relaxation, less any simultaneous charge and discharge.
    A stage's subproblem may not suit the method that was asked for, and then gets its own.
    """
    if problem.charges and options.method == "auto":
        merged = on_merged_steps(problem, lambda fewer: solve_convex(fewer, options))
        if merged is not None:
            return merged
    asked = [method for method in METHODS if method.name == options.method]
    for method in (*asked, *METHODS):
        chosen = method.applies(problem) and (method in asked or method.pays_off(problem, options))
        if chosen and (solution := method.run(problem, options)) is not None:
            why = "as asked" if method in asked else f"the fastest at this size for {method.takes}"
            return amended(solution, reason=why)
    raise options.deadline.failure()
