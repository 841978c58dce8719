"""One HTML file from a template, with its figures, data and scripts inside."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from flexsum.report._style import Figure

_ASSETS = Path(__file__).with_name("assets")
_SCRIPTS = "<!--scripts-->"


def render(template: str, figures: Mapping[str, Figure | None], **variables: object) -> bytes:
    """A template of the assets, in UTF-8. Each figure is drawn in the element that has its key."""
    import jinja2

    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_ASSETS),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    css = (_ASSETS / "report.css").read_text(encoding="utf-8")
    text = pages.get_template(template).render(**variables, figures=figures, css=css)
    before, after = text.encode("utf-8", "replace").split(_SCRIPTS.encode())
    data = _packed({name: figure for name, figure in figures.items() if figure})
    scripts = [
        b'<script type="application/json" id="data">' + data.encode(),
        b"<script>" + _plotly_js(),
        b"<script>" + (_ASSETS / "report.js").read_bytes(),
    ]
    return before + b"</script>\n".join([*scripts, after])


def _packed(figures: dict[str, Figure]) -> str:
    """JSON that is safe inside a script element, and holds each array once."""
    arrays: list[str] = []
    places: dict[int, int] = {}

    def reference(value: np.ndarray | np.generic) -> object:
        if not isinstance(value, np.ndarray):
            return value.item()
        if id(value) not in places:
            places[id(value)] = len(arrays)
            arrays.append(_array(value))
        return {"array": places[id(value)]}

    text = json.dumps(figures, default=reference, separators=(",", ":"), allow_nan=False)
    return f'{{"figures":{text},"arrays":[{",".join(arrays)}]}}'.replace("<", "\\u003c")


def _array(values: np.ndarray) -> str:
    """Numbers keep five digits of the largest, which is more than a screen shows."""
    if values.dtype.kind == "f":
        finite = np.isfinite(values)
        largest = np.abs(values[finite]).max(initial=0.0)
        digits = 5 - math.ceil(math.log10(max(largest, 1e-6)))
        values = np.where(finite, values.round(digits) + 0.0, np.nan)
    text = json.dumps(values.tolist(), separators=(",", ":"))
    return text.replace("NaN", "null").replace(".0,", ",")


def _plotly_js() -> bytes:
    """The script that ships in the plotly package, found without importing that package."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("The report needs the plotly package.")
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_bytes()
