"""Replace a set of files so that neither a killed process nor a second writer can mix two runs.

A writer holds the folder's lock, and prepares its files in a hidden draft. It lists the moves that
it will make, and commits to them by renaming the draft to ``.flexsum-swap``. From then on, whoever
next holds the lock can finish the moves. A draft that was not committed is deleted.
"""

from __future__ import annotations

import json
import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar
from uuid import uuid4

from flexsum.common.errors import InputError
from flexsum.io.store._lock import locked, uninterrupted

Result = TypeVar("Result")

# A file of the folder or of a subfolder: no list of files can point outside.
OWN_NAME = re.compile(r"([\w-]+(\.\w+)?/)?[\w-]+\.\w+")
_DRAFT, _COMMITTED = ".flexsum-draft-", ".flexsum-swap"
_READ_ATTEMPTS = 20  # each loses only to a swap in its own midst, and writing is the slower


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, with whatever a killed writer left finished or deleted."""
    with locked(folder):
        try:
            if os.path.lexists(folder / _COMMITTED):
                with uninterrupted():
                    _finish(folder)
            _delete_drafts(folder)
            yield
        finally:
            with uninterrupted():
                _delete_drafts(folder)


def new_draft(folder: Path) -> Path:
    """An empty hidden folder for the new files, which lasts as long as `exclusive` does."""
    draft = folder / f"{_DRAFT}{uuid4().hex[:8]}"
    for part in ("old", "new"):
        (draft / part).mkdir(parents=True)
    return draft / "new"


def _delete_drafts(folder: Path) -> None:
    for draft in folder.glob(f"{_DRAFT}*"):
        shutil.rmtree(draft, ignore_errors=True)


def swap(folder: Path, new: Path, leaving: list[str], arriving: list[str]) -> None:
    """Move files out of ``folder``, then files in from the draft ``new``, each in the order given.

    If a move fails, those before it are undone.
    """
    listing = json.dumps({"leaving": leaving, "arriving": arriving})
    new.with_name("moves.json").write_text(listing, encoding="utf-8")
    moves, done = _moves(folder, leaving, arriving), 0
    with uninterrupted():
        os.replace(new.parent, folder / _COMMITTED)
        try:
            for source, target in moves:
                _move(source, target)
                done += 1
        except BaseException:
            # If undoing fails too, the swap stays committed, and no file is lost.
            for source, target in reversed(moves[:done]):
                _move(target, source)
            _close(folder, leaving + arriving)
            raise
        _close(folder, leaving + arriving)


def _finish(folder: Path) -> None:
    """Make the moves that a killed writer had not made."""
    try:
        listing = json.loads((folder / _COMMITTED / "moves.json").read_text(encoding="utf-8"))
        leaving, arriving = listing["leaving"], listing["arriving"]
        moves, home = _moves(folder, leaving, arriving), folder.resolve()
        if not all(map(OWN_NAME.fullmatch, leaving + arriving)) or not all(
            path.parent.resolve().is_relative_to(home) for move in moves for path in move
        ):
            raise ValueError("it names a file outside the folder")
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{folder / _COMMITTED}, left by a run that was killed, is damaged. "
            "Remove it and that run's files, or choose another folder."
        ) from error
    # The moves are made in order, and only the hidden side of each is sure to be as it was left.
    made = [os.path.lexists(target) for _, target in moves[: len(leaving)]]
    made += [not source.exists() for source, _ in moves[len(leaving) :]]
    done = max((number for number, was in enumerate(made, 1) if was), default=0)
    for source, target in moves[done:]:
        if os.path.lexists(source):
            _move(source, target)
    _close(folder, leaving + arriving)


def _moves(folder: Path, leaving: list[str], arriving: list[str]) -> list[tuple[Path, Path]]:
    old, new = folder / _COMMITTED / "old", folder / _COMMITTED / "new"
    moves = [(folder / name, old / str(number)) for number, name in enumerate(leaving)]
    return moves + [(new / name, folder / name) for name in arriving]


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(exist_ok=True)
    if target.is_dir():  # it held parts, which have left
        target.rmdir()
    elif os.path.lexists(target):
        raise InputError(
            f"{target} is in the way of a file that flexsum was about to put there. "
            "Move it, and try again."
        )
    os.replace(source, target)


def _close(folder: Path, names: list[str]) -> None:
    """Remove the subfolders that were left empty, and turn the swap back into a draft."""
    for subfolder in {(folder / name).parent for name in names} - {folder}:
        with suppress(OSError):
            subfolder.rmdir()
    os.replace(folder / _COMMITTED, folder / f"{_DRAFT}{uuid4().hex[:8]}")


def read_whole(key: Path, read: Callable[[], Result]) -> Result:
    """Call ``read`` until it has seen the files of one run only. It takes no lock meanwhile.

    ``key`` is the file that leaves its folder first in a swap, and arrives last. While it stays
    the same file, nothing else has moved.
    """
    for _ in range(_READ_ATTEMPTS):
        if swapping := _swap_of(key.parent):
            _await_or_finish(swapping)
        before = identity(key, moved=True)
        try:
            result = read()
        except InputError:
            if not _swap_of(key.parent) and identity(key, moved=True) == before:
                raise
        else:
            if identity(key, moved=True) == before:
                return result
    raise InputError(f"Other runs keep writing to {key.parent}. Open it when they have ended.")


def _swap_of(folder: Path) -> Path | None:
    """Where a committed swap concerns this folder: in itself, or in the offer that holds it."""
    if os.path.lexists(folder / _COMMITTED):
        return folder
    return (
        folder.parent if os.path.isdir(folder.parent / _COMMITTED / "new" / folder.name) else None
    )


def _await_or_finish(folder: Path) -> None:
    try:
        with exclusive(folder):
            pass
    except OSError as error:
        if os.path.lexists(folder / _COMMITTED):
            raise InputError(
                f"A run stopped halfway through writing to {folder}, and its work cannot be "
                f"finished: {error.strerror or error}. Open it once with the right to write there."
            ) from error


def identity(path: Path, *, moved: bool = False) -> tuple[int, ...] | None:
    """What changes when a file is replaced or edited, or with ``moved`` also moved and put back."""
    try:
        stat = path.stat()
    except OSError:
        return None
    return stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns if moved else 0
