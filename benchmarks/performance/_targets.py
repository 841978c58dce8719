"""Each target for speed and memory, beside what was measured."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise

from benchmarks.pages import duration, number
from benchmarks.peers import PEERS

from ._cases import CASES, MILLION
from ._race import faults

Results = dict[str, dict]
"""Rows by "case/size", or by name where there is no size."""
Verdict = tuple[str, bool | None]
"""What was measured, and whether it meets the target. None where the run cannot tell."""

_GENERAL = ("simplex", "ipm", "clarabel")
_NOISE = 1.25


class _Faulty(Exception):
    """flexsum gave a wrong answer or none, so no time counts."""


def _own(results: Results, key: str) -> dict:
    if found := faults(results[key]):
        raise _Faulty("; ".join(found))
    return results[key]["flexsum"]


def fastest(row: dict, names: Iterable[str] = PEERS) -> tuple[float, str, bool] | None:
    """The least time among these peers, whose it is, and whether it finished or was stopped."""
    times = [
        (result[kind], name, kind == "seconds")
        for name, result in row["peers"].items()
        for kind in ("seconds", "over")
        if name in names and kind in result
    ]
    return min(times, default=None)


def _faster(key: str, factor: float, names: Iterable[str], results: Results) -> Verdict:
    own, best = _own(results, key)["seconds"], fastest(results[key], names)
    if best is None:
        return "no peer ran", None
    seconds, name, finished = best
    met = seconds / own >= factor
    text = (
        f"{number(seconds / own)} times ({duration(own)}; {PEERS[name].label} {duration(seconds)})"
    )
    return (text, met) if finished else (f"over {text}", met or None)


def _units(case: str, most: float, results: Results) -> Verdict:
    key = f"{case}/{MILLION}"
    own, unit = _own(results, key), results[key]["unit"]["seconds"]
    units = own["to_profile"] / unit
    return (
        f"{number(units)} units ({duration(own['to_profile'])}, a unit {duration(unit)}); "
        f"the solve alone {number(own['solve'] / unit)}",
        units <= most,
    )


def _memory(key: str, most: float, results: Results) -> Verdict:
    own = _own(results, key) if "flexsum" in results[key] else results[key]
    if "seconds" not in own:
        raise _Faulty(own.get("failed", "out of time"))
    if own["gib"] is None:
        return "memory is measured on Linux only", None
    return f"{number(own['gib'])} GiB ({duration(own['seconds'])})", own["gib"] <= most


def _growth(case: str, sizes: Iterable[int], field: str, most: float, results: Results) -> Verdict:
    values = {size: _own(results, f"{case}/{size}")[field] for size in sizes}
    if None in values.values():
        return "memory is measured on Linux only", None
    ratio, small, large = max((values[b] / values[a], a, b) for a, b in pairwise(values))
    return f"{number(ratio)} times, from {small:,} to {large:,} devices", ratio <= most


def _cores(case: str, results: Results) -> Verdict:
    key = f"{case}/{MILLION}"
    two, one = _own(results, key)["solve"], results[key]["one_thread"]["solve"]
    return (
        f"{number(one / two)} times ({duration(two)}; one core {duration(one)})",
        one >= 1.7 * two,
    )


def _sweep(results: Results) -> Verdict:
    row = results["sweep/100000"]
    ratio = row["lossy"] / row["lossless"]
    return f"{number(ratio)} times ({duration(row['lossy'])} for 100,000 devices)", ratio <= 6


def _compact(results: Results) -> Verdict:
    small, large = results["compact/100000"], results[f"compact/{MILLION}"]
    return (
        f"{small['bytes']:,} and {large['bytes']:,} bytes; "
        f"{duration(small['seconds'])} and {duration(large['seconds'])}",
        small["bytes"] == large["bytes"] and large["seconds"] <= _NOISE * small["seconds"],
    )


def _warm(results: Results) -> Verdict:
    warm, imports = results["start"]["warm"], results["start"]["imports"]
    return f"{number(warm / imports)} times ({duration(warm)})", warm <= 2 * imports


def _help(results: Results) -> Verdict:
    imported = results["start"]["help"]
    return " and ".join(imported) or "neither", not imported


def _targets() -> Iterator[tuple[str, str, Callable[[Results], Verdict]]]:
    for key, factor, rival, names in [
        ("limit/1000", 1000, "the fastest peer", PEERS),
        ("limit/10", 20, "the fastest peer", PEERS),
        ("limit/1000", 300, "HiGHS and Clarabel", _GENERAL),
        ("sites/1000", 300, "HiGHS and Clarabel", _GENERAL),
        ("lossy/1000", 15, "HiGHS and Clarabel", _GENERAL),
        ("dense/1000", 10, "HiGHS and Clarabel", _GENERAL),
        ("dense/100", 1, "the fastest peer", PEERS),
        ("flat/1000", 30, "Clarabel", ["clarabel"]),
    ]:
        case, size = key.split("/")
        target = f"{factor:,} times as fast as {rival}" if factor > 1 else f"no slower than {rival}"
        yield (
            f"{CASES[case].title}, {int(size):,} devices",
            target,
            partial(_faster, key, factor, names),
        )
    highs = partial(_faster, "trondheim", 30, _GENERAL[:2])
    yield "Trondheim log under 60 kW", "30 times as fast as HiGHS", highs
    million = {"free": 2, "limit": 25, "tight": 100, "lossy": 100}
    for case, most in million.items():
        yield (
            f"{CASES[case].title}, a million devices",
            f"{most} units",
            partial(_units, case, most),
        )
    yield "Standard limit, a million devices", "3 GiB", partial(_memory, f"limit/{MILLION}", 3)
    for case in million:
        for field, what, most in [("to_profile", "time", 15), ("gib", "memory", 11)]:
            judge = partial(_growth, case, CASES[case].sizes, field, most)
            yield f"{CASES[case].title}, ten times the devices", f"{most} times the {what}", judge
    sites = partial(_growth, "sites", (10_000, 100_000), "seconds", 15)
    yield "From 500 to 5,000 sites", "15 times the time", sites
    for name, case in CASES.items():
        if case.threaded:
            yield (
                f"{case.title}, a million devices",
                "1.7 times on two cores",
                partial(_cores, name),
            )
    yield "A lossy sweep", "6 times the lossless one", _sweep
    yield "Compact form of 100,000 and of a million EVs", "same size and vertex time", _compact
    yield "A million rows, file to file", "4 GiB", partial(_memory, f"files/{MILLION}", 4)
    yield "Trondheim log, file to file", "1 GiB", partial(_memory, "trondheim_command", 1)
    yield "Warm command on the example", "twice the import of numba and pandas", _warm
    yield "`flexsum --help`", "imports neither numba nor pandas", _help


def verdicts(results: Results) -> Iterator[list[str]]:
    """Rows of what, target, measured and verdict."""
    for what, target, judge in _targets():
        try:
            measured, met = judge(results)
        except KeyError:
            measured, met = "not measured", None
        except _Faulty as fault:
            measured, met = str(fault), False
        yield [what, target, measured, {True: "met", False: "**missed**", None: "open"}[met]]
