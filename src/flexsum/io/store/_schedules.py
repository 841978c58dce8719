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

from flexsum.io.store._tables import round_noise, write_csv, write_parquet

if TYPE_CHECKING:
    from flexsum.planning import Plan

COLUMNS = {"id": "text", "time": "time", "power_kw": "number"}


def write_schedules(plan: Plan, folder: Path, parquet: bool) -> int:
    """Write ``schedules.csv`` or ``schedules.parquet``, and return the number of lines."""
    from flexsum.planning.results import run_on_parts

    path, schema = folder / "schedules.csv", None
    if parquet:
        time = pa.array(plan.profile["time"].dt.as_unit("us")).type
        schema = pa.schema({"id": pa.string(), "time": time, "power_kw": pa.float64()})
        path = path.with_suffix(".parquet")
    parts_folder = folder.absolute() / "parts"
    parts_folder.mkdir()
    try:
        where = str(parts_folder), schema
        parts = run_on_parts(plan, partial(_try_write_part, *where), partial(_write_part, *where))
        if not parts:
            return _write(path, schema, plan.schedule_chunks())
        files = [parts_folder / name for name, _ in parts]
        (_gather_parquet if parquet else _join_csv)(files, path)
        return sum(count for _, count in parts)
    finally:
        # Under another name first, so that a worker that is still busy can add nothing.
        shutil.rmtree(parts_folder.rename(parts_folder.with_name("closed")))


def _write(path: Path, schema: pa.Schema | None, lines: Iterator[pd.DataFrame]) -> int:
    chunks = (round_noise(chunk, "power_kw") for chunk in lines)
    if schema is None:
        return write_csv(path, COLUMNS, chunks)
    return write_parquet(path, schema, chunks)


def _write_part(
    parts_folder: str, schema: pa.Schema | None, lines: Iterator[pd.DataFrame]
) -> tuple[str, int]:
    """Write one part, and return its file's name and its number of lines.

    Each attempt gets a name of its own, so what a dying worker left is never taken up.
    """
    path = Path(parts_folder, uuid4().hex)
    return path.name, _write(path, schema, lines)


def _try_write_part(
    parts_folder: str, schema: pa.Schema | None, lines: Iterator[pd.DataFrame]
) -> tuple[str, int] | None:
    """None if the worker cannot write to the folder, as on another machine."""
    try:
        return _write_part(parts_folder, schema, lines)
    except OSError:
        return None


def _gather_parquet(files: list[Path], folder: Path) -> None:
    folder.mkdir()
    for number, file in enumerate(files):
        file.rename(folder / f"part-{number:05}.parquet")


def _join_csv(files: list[Path], path: Path) -> None:
    with path.open("wb") as whole:
        for number, file in enumerate(files):
            with file.open("rb") as part:
                if number:
                    part.readline()  # its header
                shutil.copyfileobj(part, whole)
            file.unlink()
