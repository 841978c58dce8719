"""ENTSO-E market documents in XML, and HTML tables, which some sites serve as spreadsheets."""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import datetime
from html.parser import HTMLParser
from xml.etree.ElementTree import Element

import numpy as np

from flexsum.common.errors import InputError
from flexsum.io.read._context import ReadContext, quoted
from flexsum.io.read.columns import TextTable, named, text_array
from flexsum.io.read.formats._json import MAX_DEPTH, too_deep
from flexsum.io.read.formats._workbook import from_grid
from flexsum.io.read.times import iso_step

MAX_POINTS = 2_000_000
_KEYS = {
    "area": ("in_Domain.mRID", "outBiddingZone_Domain.mRID", "inBiddingZone_Domain.mRID"),
    "contract": ("contract_MarketAgreement.type",),
    "sequence": ("classificationSequence_AttributeInstanceComponent.position",),
    "source": ("MktPSRType/psrType",),
}


def read_markup(data: bytes, context: ReadContext) -> Iterator[TextTable]:
    if re.search(rb"(?i)<(?:html|table)\b", data[:5000]):
        context.found["format"], context.place = "HTML table", "row"
        parser = _HtmlTableParser()
        parser.feed(data.decode())
        yield from_grid([["".join(cell) for cell in row] for row in parser.rows], "", context)
    else:
        context.found["format"], context.place = "ENTSO-E XML", "point"
        yield _market_document(_parse(data, context), context)


class _HtmlTableParser(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[list[str]]] = []
        self.inside = False

    def handle_starttag(self, tag: str, attrs: object) -> None:
        if tag == "tr":
            self.rows.append([])
            self.inside = False
        elif tag in ("td", "th") and self.rows:
            self.rows[-1].append([])
            self.inside = True

    def handle_endtag(self, tag: str) -> None:
        self.inside &= tag not in ("td", "th")

    def handle_data(self, data: str) -> None:
        if self.inside:
            self.rows[-1][-1].append(data)


def _parse(data: bytes, context: ReadContext) -> Element:
    from defusedxml import ElementTree

    try:
        root = ElementTree.fromstring(data.decode().lstrip())
    except (ElementTree.ParseError, ValueError) as error:
        raise context.error(f"this XML cannot be read ({error}). Download it again.") from None
    level = [root]
    for _ in range(MAX_DEPTH):
        for element in level:
            element.tag = element.tag.rpartition("}")[2]
        level = [child for element in level for child in element]
    if level:
        raise too_deep(context)
    return root


def _text(element: Element, *paths: str) -> str:
    return next(filter(None, ((element.findtext(path) or "").strip() for path in paths)), "")


def _market_document(root: Element, context: ReadContext) -> TextTable:
    """One row for each step, with the points that a curve of type A03 leaves out."""
    rows: list[tuple[str, ...]] = []
    priced = root.find(".//price.amount") is not None
    for series in root.iter("TimeSeries"):
        keys = [_text(series, *paths) for paths in _KEYS.values()]
        unit = _text(series, "quantity_Measure_Unit.name").replace("MAW", "MW")
        if priced:
            per = _text(series, "price_Measure_Unit.name", "price_Measurement_Unit.name")
            unit = f"{_text(series, 'currency_Unit.name')}/{per}"
        for period in series.iter("Period"):
            holds = _text(series, "curveType") == "A03"
            steps = _steps(period, holds, MAX_POINTS - len(rows), context)
            rows += [(*step, unit, _text(period, "resolution"), *keys) for step in steps]
    if not rows:
        reason = _text(root, "Reason/text")
        raise context.error(
            f"it holds no data, but says {quoted(reason)}. Download it again."
            if reason
            else "the only XML that can be read is an ENTSO-E document with time series."
        )
    names = ["start", "end", "price" if priced else "quantity", "unit", "resolution", *_KEYS]
    arrays = [text_array(cells) for cells in zip(*rows, strict=True)]
    return TextTable(named(names, arrays), np.arange(len(rows)) + 1)


def _steps(
    period: Element, holds: bool, room: int, context: ReadContext
) -> list[tuple[str, str, str]]:
    first, resolution = _text(period, "timeInterval/start"), _text(period, "resolution")

    def fault(problem: str) -> InputError:
        return context.error(f"the period from {quoted(first)} {problem}. Download the file again.")

    if not (step := iso_step(resolution)):
        raise fault(f"has the resolution {quoted(resolution)}, not one of minutes or hours")
    try:
        start = datetime.fromisoformat(first)
        count = (datetime.fromisoformat(_text(period, "timeInterval/end")) - start) // step
        points = [
            (int(_text(point, "position")), _text(point, "price.amount", "quantity"))
            for point in period.iter("Point")
        ]
    except (ValueError, TypeError):
        raise fault("has a time or a position that cannot be read") from None
    if count > room:
        raise fault(f"takes the document over the limit of {MAX_POINTS:,} steps")
    values = dict(points)
    if len(values) < len(points) or not all(1 <= position <= count for position in values):
        raise fault("has a position twice, or one outside its interval")
    steps, value = [], ""
    for position in range(1, count + 1):
        value = values.get(position, value if holds else "")
        end = start + position * step
        steps.append(((end - step).isoformat(), end.isoformat(), value))
    return steps
