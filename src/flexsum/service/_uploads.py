"""The page's two routes, which take files as they were exported."""

from __future__ import annotations

import base64
import io
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import flexsum as fx
from flexsum.common.errors import TooLarge
from flexsum.io import Upload
from flexsum.planning import Progress
from flexsum.service._limits import Limits
from flexsum.service._parse import keywords_of

_OF_ANY = ("where", "dates", "decimal", "sheet", "source_tz")
_READING = {
    "fleet": ("columns", "units", *_OF_ANY),
    "prices": ("column", "unit", "fill", *_OF_ANY),
    "tariff": (),
}


@contextmanager
def _blaming(kind: str) -> Iterator[None]:
    """Note on an error which input it is of, so that the page can show it there."""
    try:
        yield
    except fx.InputError as error:
        error.add_note(kind)
        raise


def _opened(file: Mapping[str, Any], kind: str) -> tuple[Upload, dict[str, Any]]:
    """The file, and the keywords for its reader."""
    if kind not in _READING:
        raise fx.InputError(f"kind must be one of {', '.join(_READING)}, not {kind!r}.")
    for key in file.get("reading", {}).keys() - _READING[kind]:
        raise fx.InputError(f"{file['name']}: {key} does not apply to a file of the kind {kind}.")
    try:
        return Upload(file["name"], base64.b64decode(file["content"], validate=True)), file.get(
            "reading", {}
        )
    except ValueError:
        raise fx.InputError(f"{file['name']}: its content is not base64.") from None


def inspected(content: Mapping[str, Any]) -> dict[str, Any]:
    """As `Inspection.to_dict`, with the ``headers`` that the file has."""
    kind = content["kind"]
    file, reading = _opened(content["file"], kind)
    if kind != "tariff":
        found = fx.inspect(file, content.get("tz"), kind=kind, **reading)
        report = found.to_dict()
        return report | {"skipped": report["skipped"][:100], "headers": found.headers}
    sheet = fx.read_tariff(file)
    entries = {
        own: getattr(sheet, own) for own in ("energy", "export", "demand", "fixed", "minimum")
    }
    facts = {name: ", ".join(entry.name for entry in own) for name, own in entries.items() if own}
    facts |= {"currency": sheet.currency or "not stated", "VAT": f"{100 * sheet.vat:g} %"}
    none: dict[str, Any] = {
        "columns": {},
        "unused": [],
        "skipped": [],
        "headers": [],
        "error": None,
    }
    return {"source": file.name, "kind": kind, "facts": facts, "warnings": sheet.warnings} | none


def reported(content: dict[str, Any], limits: Limits, progress: Progress) -> dict[str, Any]:
    """The summary; and in base64 the report, the schedules, and a zip of all files."""
    files = {kind: content.pop(kind, None) for kind in _READING}
    keywords = keywords_of(content, limits, timed=True)
    zone, prices = keywords.get("tz"), files["prices"]
    progress("Reading the files", None)
    with _blaming("fleet"):
        file, reading = _opened(files["fleet"], "fleet")
        if len(fleet := fx.read_fleet(file, zone, **reading)) > limits.rows:
            raise TooLarge(f"{file.name} has {len(fleet):,} rows. {limits}")
    if isinstance(prices, dict):
        with _blaming("prices"):  # planning refuses a gap, if it lies where a price is needed
            file, reading = _opened(prices, "prices")
            times = fleet[["arrival", "departure"]]
            span = None if times.isna().any(axis=None) else (times["arrival"].min(),) * 2
            prices = fx.read_prices(file, tz=zone, span=span, **reading)
    if files["tariff"]:
        with _blaming("tariff"):
            keywords["tariff"] = fx.read_tariff(_opened(files["tariff"], "tariff")[0])
    plan = fx.schedule(fleet, prices, **keywords, progress=progress)
    progress("Writing the report", None)
    with tempfile.TemporaryDirectory() as folder:
        fx.save_plan(plan, folder)
        written = {path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())}
    with zipfile.ZipFile(
        packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        for name, data in written.items():
            archive.writestr(name, data)
    offered = {"results.zip": packed.getvalue()} | {
        name: written[name] for name in ("schedules.csv", "report.html")
    }
    return {
        "summary": plan.summary,
        "files": {name: base64.b64encode(data).decode() for name, data in offered.items()},
    }
