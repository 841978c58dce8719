"""Tables and figures for the pages under docs/, which are rewritten between marker comments."""

import io
import os
import platform
import re
from collections.abc import Iterable, Sequence
from importlib import metadata, util
from pathlib import Path
from typing import Any

from benchmarks.runs import RunError

LABELS = {
    "exact": "flexsum (exact)",
    "lp": "Plain LP (exact)",
    "general_affine": "General affine",
    "zonotope": "Zonotope",
    "zonotope_gap": "Zonotope, largest-gap fit",
    "homothet": "Homothet",
    "homothet_grouped": "Homothet, grouped",
    "vertex": "Vertex-based",
    "summed_bounds": "Summed bounds (outer)",
    "baseline": "Baseline",
}
COLOURS = {name: f"C{number}" for number, name in enumerate(LABELS)} | {"baseline": "black"}


def table(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def number(value: float) -> str:
    """Three significant figures, or more where that avoids an exponent."""
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"


def duration(seconds: float) -> str:
    return f"{number(seconds)} s" if seconds >= 0.9995 else f"{number(seconds * 1e3)} ms"


def machine(*packages: str) -> str:
    """One sentence on the hardware, and on the versions of those packages that are installed."""
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    parts = [model[1] if model else platform.machine(), f"{os.cpu_count()} cores"]
    if hasattr(os, "sysconf"):
        parts.append(f"{os.sysconf('SC_PHYS_PAGES') * os.sysconf('SC_PAGE_SIZE') / 2**30:.0f} GiB")
    versions = [f"{name} {metadata.version(name)}" for name in packages if util.find_spec(name)]
    software = ", ".join([f"Python {platform.python_version()}", *versions])
    return f"Measured on {', '.join(parts)}, {platform.system()}; {software}."


def check_writable(page: Path, *sections: str) -> None:
    """Fail before a long run, not after it."""
    if util.find_spec("matplotlib") is None:
        raise RunError("The figures need matplotlib: install flexsum[bench].")
    for section in sections:
        _split(page, section)


def rewrite(page: Path, section: str, text: str) -> None:
    """Replace what stands between `<!-- section -->` and `<!-- /section -->`."""
    before, after = _split(page, section)
    _write(page, f"{before}\n{text}\n{after}")


def _split(page: Path, section: str) -> tuple[str, str]:
    opening, closing = f"<!-- {section} -->", f"<!-- /{section} -->"
    before, _, rest = page.read_text("utf-8").partition(opening)
    if closing not in rest:
        raise RunError(f"{page} needs the lines {opening} and {closing}, to hold the results.")
    return before + opening, rest[rest.index(closing) :]


def figure(rows: int = 1, columns: int = 1, size: tuple = (7.5, 4.2)) -> tuple[Any, list]:
    """A matplotlib figure and a flat list of its axes."""
    from matplotlib.figure import Figure

    canvas = Figure(figsize=size, layout="constrained")
    axes = list(canvas.subplots(rows, columns, squeeze=False).flat)
    for panel in axes:
        panel.grid(alpha=0.3)
        panel.spines[["top", "right"]].set_visible(False)
    return canvas, axes


def save(canvas: Any, path: Path) -> None:
    """Write an SVG that changes only when the numbers do."""
    import matplotlib

    text = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "flexsum"}):
        canvas.savefig(text, format="svg", metadata={"Date": None})
    path.parent.mkdir(exist_ok=True)
    _write(path, text.getvalue())


def _write(path: Path, text: str) -> None:
    draft = path.with_name(f".{path.name}.part")
    draft.write_text(text, "utf-8")
    draft.replace(path)
