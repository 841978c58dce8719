"""The tables and the figure of docs/performance.md."""

from collections import Counter
from pathlib import Path

from benchmarks import pages
from benchmarks.peers import PEERS

from . import _workloads
from ._cases import CASES, MILLION
from ._race import differences, faults
from ._targets import Results, fastest, verdicts

SECTIONS = ("workloads", "commands", "cases")


def _rows(results: Results, case: str) -> dict[int, dict]:
    keys = {size: f"{case}/{size}" for size in CASES[case].sizes}
    return {size: results[key] for size, key in keys.items() if key in results}


def _cell(result: dict | None) -> str:
    if result is None:
        return "n/a"
    if "seconds" in result:
        return pages.duration(result["seconds"])
    if "over" in result:
        return f"> {pages.duration(result['over'])}"
    return next(word for word in ("skipped", "absent", "failed") if word in result)


def _line(size: int, row: dict) -> list[str]:
    own, best, lead = row["flexsum"], fastest(row), ""
    if best and "seconds" in own:
        ratio = best[0] / own["seconds"]
        lead = pages.number(ratio) if best[2] else f"> {pages.number(ratio)}"
        lead = f"**{lead} (lost)**" if ratio < 1 and best[2] else lead
    errors = differences(row).values()
    check = "; ".join(faults(row)) or (f"{max(errors):.0e}" if errors else "")
    memory = pages.number(own["gib"]) if own.get("gib") else ""
    peers = [_cell(row["peers"].get(name)) for name in PEERS]
    return [f"{size:,}", _cell(own), memory, *peers, lead, check]


def _table(title: str, axis: str, rows: dict[int, dict]) -> str:
    header = [axis, "flexsum", "GiB", *(peer.label for peer in PEERS.values()), "Lead", "Optima"]
    return f"### {title}\n\n" + pages.table(header, [_line(*item) for item in rows.items()])


def targets(results: Results) -> str:
    """The figures that a change must keep, for the terminal."""
    judged = list(verdicts(results))
    count = Counter(row[-1].strip("*") for row in judged)
    tally = ", ".join(f"{count[word]} {word}" for word in ("met", "missed", "open") if count[word])
    return f"Of {len(judged)} targets: {tally}.\n\n" + pages.table(
        ["Case", "Target", "Measured", "Verdict"], judged
    )


def _commands(results: Results) -> str:
    titles = {
        "files/1000": "1,000 lossless EVs and batteries under one limit",
        f"files/{MILLION}": "A million of them",
        "trondheim_command": "The Trondheim log: 4,466 stays in 32,304 steps",
    }
    rows = {title: results.get(key, {}) for key, title in titles.items()}
    rows = {
        "The example depot": {"seconds": results["start"]["warm"]} if "start" in results else {}
    } | rows
    lines = [
        [title, pages.duration(row["seconds"]), pages.number(row["gib"]) if row.get("gib") else ""]
        for title, row in rows.items()
        if "seconds" in row
    ]
    return pages.table(["Fleet", "Time", "GiB"], lines)


def sections(results: Results) -> dict[str, str]:
    machines = dict.fromkeys(row["machine"] for row in results.values())
    tables = [
        _table(case.title, case.axis, rows)
        for name, case in CASES.items()
        if (rows := _rows(results, name))
    ]
    if row := results.get("trondheim"):
        title = f"Trondheim log under 60 kW, {row['steps']:,} steps"
        tables.append(_table(title, "Stays", {row["devices"]: row}))
    return {
        "workloads": "\n\n".join([_workloads.table(results), *machines]),
        "commands": _commands(results),
        "cases": "\n\n".join(tables),
    }


def plot(results: Results, path: Path) -> None:
    shown = {name: rows for name in CASES if (rows := _rows(results, name))}
    columns = min(3, len(shown))
    lines = -(-len(shown) // columns)
    canvas, panels = pages.figure(lines, columns, (10, 0.5 + 2.6 * lines))
    labels = {"flexsum": "flexsum"} | {name: peer.label for name, peer in PEERS.items()}
    for axes, (case, rows) in zip(panels, shown.items(), strict=False):
        for colour, (name, label) in enumerate(labels.items()):
            runs = {size: row.get(name) or row["peers"].get(name, {}) for size, row in rows.items()}
            times = {size: run["seconds"] for size, run in runs.items() if "seconds" in run}
            style = {"color": f"C{colour}", "linewidth": 1.2 if colour else 2.5, "label": label}
            axes.loglog(list(times), list(times.values()), ".-", **style)
        axes.set(xlabel=CASES[case].axis, ylabel="Seconds")
        axes.set_title(CASES[case].title, fontsize=10)
    for unused in panels[len(shown) :]:
        unused.set_visible(False)
    handles = panels[0].get_lines()
    canvas.legend(handles=handles, loc="outside upper center", ncols=len(labels), frameon=False)
    pages.save(canvas, path)


def write(results: Results, folder: Path) -> None:
    texts = sections(results)
    if any(_rows(results, name) for name in CASES):
        plot(results, folder / "figures" / "performance.svg")
        picture = "![Time against size, by case and solver](figures/performance.svg)"
        texts["cases"] = f"{picture}\n\n{texts['cases']}"
    for section, text in texts.items():
        pages.rewrite(folder / "performance.md", section, text)
