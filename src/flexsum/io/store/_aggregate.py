"""A fleet's envelopes and its compact form as files."""

from __future__ import annotations

import os
import zipfile
import zlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from flexsum.common.errors import InputError
from flexsum.io.store._folder import FORMAT, check_format, reading, staged
from flexsum.io.store._swap import read_whole
from flexsum.io.store._tables import round_noise, write_csv

if TYPE_CHECKING:  # these load numba, which reading a file does not need
    from flexsum._fleet import Fleet
    from flexsum.planning import Aggregate

_COMPACT = "compact.npz"
_GRID_KEYS = ("start", "step_seconds", "steps", "tz")
_MAX_UNPACKED_BYTES = 4 << 30  # a small file from somebody else must not unpack to fill the memory


def save_aggregate(aggregate: Aggregate, folder: str | os.PathLike[str]) -> None:
    """Write ``aggregate.json``, ``envelopes.csv`` and, if the fleet has one, ``compact.npz``.

    The last two name no device, so they can be handed to a buyer. Files are replaced as by
    `save_plan`.

    Args:
        aggregate: What `aggregate` returned.
        folder: Where to write. It is made if need be.

    Raises:
        InputError: The folder cannot be written to, or holds a file that flexsum did not write
            under a name that is needed.
    """
    from flexsum._fleet import compact_tables

    summary = aggregate.summary
    envelope = round_noise(aggregate.envelope).assign(bounds=summary["bounds"])
    with staged(Path(folder), "aggregate.json", summary) as scratch:
        write_csv(scratch / "envelopes.csv", envelope.columns, [envelope])
        if len(problems := aggregate.problems):
            write_csv(scratch / "aggregate_problems.csv", problems.columns, [round_noise(problems)])
        if aggregate.compact is not None:
            tables = compact_tables(aggregate.compact)
            arrays: dict[str, Any] = {"format": np.asarray(FORMAT)}
            arrays |= {f"fleet/{name}": table for name, table in tables.items()}
            arrays |= {f"grid/{name}": np.asarray(summary[name]) for name in _GRID_KEYS}
            np.savez_compressed(scratch / _COMPACT, **arrays)


def load_compact(path: str | os.PathLike[str]) -> Fleet:
    """Open the compact form that `save_aggregate` wrote, as a `Fleet` in kWh per step.

    The file is plain arrays, so opening one from somebody else runs no code.

    Args:
        path: A ``compact.npz``, or the folder that holds one.

    Raises:
        InputError: The file is missing, damaged, or in a newer format.
    """
    file = Path(path, _COMPACT) if os.path.isdir(path) else Path(path)
    return read_whole(file, lambda: _load(file))


def _load(path: Path) -> Fleet:
    from flexsum._fleet import Fleet
    from flexsum.sets import compact_from_arrays

    remedy = "Give a compact.npz as flexsum aggregate wrote it."
    with reading(path, remedy, MemoryError, zipfile.BadZipFile, zlib.error):
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
                raise ValueError("it unpacks to more than 4 GiB")
        with np.load(path, allow_pickle=False) as stored:
            check_format(stored["format"].item() if "format" in stored else None, path)
            names = [name for name in stored.files if name.startswith("fleet/")]
            tables = {name.removeprefix("fleet/"): stored[name] for name in names}
    try:
        return Fleet(compact_from_arrays(tables))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
