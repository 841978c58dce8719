"""The paper's first experiment: the time to minimise a cost under C u <= d, against the horizon."""

import argparse
import json
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import flexsum as fx
from benchmarks import pages, runs
from benchmarks.approximations import METHODS, Devices, Task
from benchmarks.instances import binding_constraints, standard_fleet, standard_price
from benchmarks.peers import PEERS
from benchmarks.problem import Problem, slots

ORDER = ("exact", "lp", "general_affine", "zonotope", "homothet", "vertex", "summed_bounds")
PUBLISHED_SECONDS = {
    "exact": {12: 0.066, 24: 0.22, 36: 0.58, 48: 1.10, 60: 1.90},
    "general_affine": {12: 3.2, 24: 6.7, 36: 16.6, 48: 32.6, 60: 59.7},
    "zonotope": {12: 18.8, 24: 83.1, 36: 226, 48: 493, 60: 983},
}
"""Read from the paper's figure, for 100 devices."""

Cell = tuple[str, int]


def instance(devices: int, steps: int, seed: int) -> Problem:
    fleet, price = standard_fleet(devices, steps, seed), standard_price(steps, seed)
    C, d = binding_constraints(fx.Fleet.from_windows(**fleet), price, (steps + 1) // 2, seed)
    return Problem(fleet, price, C=C, d=d)


def dense(problem: Problem) -> Devices:
    own = slots(problem.fleet)
    bounds = np.zeros((4, problem.size, len(problem.price)))
    bounds[2], bounds[3] = -np.inf, np.inf
    bounds[:, own.device, own.step] = own.u_lo, own.u_hi, own.x_lo, own.x_hi
    return Devices(*bounds)


def solve(method: str, problem: Problem) -> np.ndarray | None:
    """From the devices' parameters to their schedules. Returns the profile, if there is one."""
    if method == "exact":
        fleet = fx.Fleet.from_windows(**problem.fleet)
        return fx.minimize(fleet, problem.price, C=problem.C, d=problem.d).schedules().sum(axis=0)
    if method == "lp":
        return PEERS["simplex"].prepare(problem)()
    outcome = METHODS[method](dense(problem), Task(problem.price, problem.C, problem.d))
    return None if outcome is None else outcome.profile


@cache
def _warm_up(method: str, devices: int) -> None:
    """Load libraries and compiled code, once in each process, before the clock starts."""
    solve(method, instance(devices if method == "exact" else 2, 12, 0))


def measure(method: str, steps: int, seed: int, devices: int) -> dict[str, float | None]:
    _warm_up(method, devices)
    problem = instance(devices, steps, seed)
    began = time.perf_counter()
    profile = solve(method, problem)
    seconds = time.perf_counter() - began
    return {"seconds": seconds, "cost": None if profile is None else problem.value(profile)}


def next_jobs(done: dict[Cell, dict], options: argparse.Namespace, end: float) -> Iterator:
    """Jobs in the order that uses the time best. `done` fills while this is read.

    Every method first gets one instance of each horizon. The exact methods then get all of
    theirs, and the others take turns, the slow ones less often, while there is time to finish.
    """
    left = {cell: [s for s in range(options.instances) if s not in done[cell]] for cell in done}

    def seconds(cell: Cell) -> float:
        return np.mean([run["seconds"] for run in done[cell].values()]) if done[cell] else np.inf

    def started(cell: Cell) -> int:
        return options.instances - len(left[cell])

    def urgency(cell: Cell) -> tuple:
        if not started(cell):
            return 0, -cell[1]
        return (
            (1, started(cell))
            if cell[0] in ORDER[:2]
            else (2, started(cell) * seconds(cell) ** 0.6)
        )

    def fits(cell: Cell) -> bool:
        return not started(cell) or time.monotonic() + 1.3 * seconds(cell) < end

    while True:
        if cells := [cell for cell in left if left[cell] and fits(cell)]:
            cell = min(cells, key=urgency)
            yield *cell, left[cell].pop(0), options.devices
        elif any(started(cell) > len(done[cell]) for cell in left):
            yield None
        else:
            return


def experiment(options: argparse.Namespace) -> dict[Cell, dict]:
    """The results for each method and horizon, by seed."""
    end = time.monotonic() + 60 * options.minutes
    here, package = Path(__file__), Path(fx.__file__).parent
    sources = [here.with_name(name) for name in ("approximations", "peers", "instances.py")]
    sources += [here, *(package / layer for layer in ("kernels", "sets", "solvers"))]
    name = f"horizon-{runs.fingerprint(options.devices, *sources)}.jsonl"
    journal = runs.Journal(options.runs / name, fresh=options.fresh)
    done: dict[Cell, dict] = {cell: {} for cell in product(ORDER, options.steps)}
    for cell, seed in product(done, range(options.instances)):
        if (key := repr((*cell, seed))) in journal:
            done[cell][seed] = journal[key]
    with runs.progress() as bar:
        total, resumed = len(done) * options.instances, sum(map(len, done.values()))
        task = bar.add_task("Solves", total=total, completed=resumed)
        for job, result in runs.in_workers(measure, next_jobs(done, options, end), options.workers):
            journal.add(repr(job[:3]), result)
            done[job[:2]][job[2]] = result
            bar.advance(task)
    return done


def summarise(done: dict[Cell, dict]) -> dict[str, dict[int, dict[str, Any]]]:
    """By method and horizon. `excess` compares total costs with the LP's, where both have one."""
    summary: dict = defaultdict(dict)
    for (method, steps), results in done.items():
        optima = done["lp", steps]
        pairs = [
            (run["cost"], optima[seed]["cost"])
            for seed, run in results.items()
            if run["cost"] is not None and seed in optima
        ]
        cost, optimum = np.array(pairs).reshape(-1, 2).T
        scale = np.abs(optimum).sum()
        if method == "exact" and not np.allclose(cost, optimum, 1e-5, 1e-5 * scale / len(cost)):
            raise RuntimeError(f"flexsum and the plain LP disagree at T = {steps}")
        summary[method][steps] = {
            "instances": len(results),
            "seconds": float(np.mean([run["seconds"] for run in results.values()])),
            "infeasible": sum(run["cost"] is None for run in results.values()),
            "excess": float((cost - optimum).sum() / scale) if scale else None,
        }
    return dict(summary)


def report(summary: dict, devices: int) -> str:
    horizons = list(summary["exact"])
    times, losses = [], []
    for method, cells in summary.items():
        label = pages.LABELS[method]
        row = [f"{pages.duration(c['seconds'])} ({c['instances']})" for c in cells.values()]
        times.append([label, *row])
        if devices == 100 and method in PUBLISHED_SECONDS:
            published = [PUBLISHED_SECONDS[method].get(steps) for steps in horizons]
            times.append(["*as published*", *(f"*{s:g} s*" if s else "" for s in published)])
        losses.append([label, *map(_loss, cells.values())])
    header = ["Method", *(f"T = {steps}" for steps in horizons)]
    return "\n\n".join(
        [
            f"Mean time for {devices} devices (and the number of instances):",
            pages.table(header, times),
            "Cost above the optimum, where a method finds a profile (and how often it does not):",
            pages.table(header, losses),
            pages.machine("numpy", "numba", "highspy"),
        ]
    )


def _loss(cell: dict) -> str:
    excess = "-" if cell["excess"] is None else f"{round(100 * cell['excess'], 2) + 0.0:.2f} %"
    return f"{excess} ({cell['infeasible']} of {cell['instances']})"


def plot(summary: dict, devices: int, path: Path) -> None:
    canvas, (axes,) = pages.figure()
    for method, cells in summary.items():
        style = {"color": pages.COLOURS[method], "label": pages.LABELS[method]}
        seconds = [cell["seconds"] for cell in cells.values()]
        axes.plot(list(cells), seconds, "o-", linewidth=2.5 if method == "exact" else 1.3, **style)
        if devices == 100 and method in PUBLISHED_SECONDS:
            published = PUBLISHED_SECONDS[method]
            axes.plot(list(published), list(published.values()), ":", color=style["color"])
    if devices == 100:
        axes.plot([], [], ":", color="grey", label="As published")
    axes.set(xlabel="Steps, T", ylabel="Seconds", yscale="log", xticks=list(summary["exact"]))
    canvas.legend(loc="outside right upper", frameon=False)
    pages.save(canvas, path)


def run(options: argparse.Namespace) -> None:
    if options.docs:
        pages.check_writable(options.docs / "paper.md", "horizon")
    summary = summarise(experiment(options))
    text = report(summary, options.devices)
    if options.docs:
        plot(summary, options.devices, options.docs / "figures" / "horizon.svg")
        picture = "![Time against horizon, by method](figures/horizon.svg)"
        pages.rewrite(options.docs / "paper.md", "horizon", f"{picture}\n\n{text}")
    print(json.dumps(summary, indent=2) if options.json else text)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.horizon", description=__doc__)
    add = parser.add_argument
    add("--devices", type=runs.at_least(1), default=100)
    add("--steps", type=runs.at_least(2), nargs="+", default=[12, 24, 36, 48, 60], metavar="T")
    add("--instances", type=runs.at_least(1), default=100, help="at most, by method and horizon")
    add("--minutes", type=float, default=8, help="time for this run; another run adds instances")
    runs.add_experiment_options(parser)
    options = parser.parse_args(arguments)
    return runs.exit_code(lambda: run(options))


if __name__ == "__main__":
    sys.exit(main())
