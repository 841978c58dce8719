"""Write a plan's schedules: here, or in parts by the workers that hold them."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING
from uuid import uuid4

import pandas as pd
import pyarrow as pa

from flexsum.io._write_table import tidy, write_csv, write_parquet

if TYPE_CHECKING:
    from flexsum.planning import Plan

COLUMNS = {"id": "text", "time": "time", "power_kw": "number"}


def write_schedules(plan: Plan, folder: Path, parquet: bool) -> int:
    """Write ``schedules.csv`` or ``schedules.parquet``, and return the number of lines."""
    path, schema = folder / "schedules.csv", None
    if parquet:
        time = pa.array(plan.profile["time"].dt.as_unit("us")).type
        schema = pa.schema({"id": pa.string(), "time": time, "power_kw": pa.float64()})
        path = path.with_suffix(".parquet")
    if plan._remote is None:
        return _write(path, schema, plan.schedule_chunks())
    drafts = folder.absolute() / "drafts"
    drafts.mkdir()
    try:
        files, counts = zip(*_parts(plan, drafts, schema), strict=True)
        (_gather_parquet if parquet else _join_csv)(files, path)
    finally:
        # Under another name first, so that a worker that is still busy can add nothing.
        shutil.rmtree(drafts.rename(drafts.with_name("closed")))
    return sum(counts)


def _write(path: Path, schema: pa.Schema | None, lines: Iterator[pd.DataFrame]) -> int:
    chunks = (tidy(chunk, "power_kw") for chunk in lines)
    if schema is None:
        return write_csv(path, COLUMNS, chunks)
    return write_parquet(path, schema, chunks)


def _draft(drafts: str, schema: pa.Schema | None, lines: Iterator[pd.DataFrame]) -> tuple[str, int]:
    """Each attempt gets a name of its own, so what a dying worker left is never taken up."""
    path = Path(drafts, uuid4().hex)
    return path.name, _write(path, schema, lines)


def _try_draft(
    drafts: str, schema: pa.Schema | None, lines: Iterator[pd.DataFrame]
) -> tuple[str, int] | None:
    try:
        return _draft(drafts, schema, lines)
    except OSError:
        return None


def _parts(plan: Plan, drafts: Path, schema: pa.Schema | None) -> Iterator[tuple[Path, int]]:
    """A worker that cannot write to the folder, as on another machine, sends its part here."""
    from flexsum.planning.results import schedule_lines

    assert plan._remote is not None
    for number, written in enumerate(plan._remote.visit(partial(_try_draft, str(drafts), schema))):
        if written is None:
            lines = schedule_lines(plan._remote.part(number), plan.devices["id"], plan._grid)
            written = _draft(str(drafts), schema, lines)
        yield drafts / written[0], written[1]


def _gather_parquet(files: tuple[Path, ...], folder: Path) -> None:
    folder.mkdir()
    for number, file in enumerate(files):
        file.rename(folder / f"part-{number:05}.parquet")


def _join_csv(files: tuple[Path, ...], path: Path) -> None:
    with path.open("wb") as whole:
        for number, file in enumerate(files):
            with file.open("rb") as part:
                if number:
                    part.readline()  # its header
                shutil.copyfileobj(part, whole)
            file.unlink()
