"""Put a set of files into a folder: all of them or none, and never over somebody else's."""

from __future__ import annotations

import json
import os
import re
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from flexsum.common.errors import InputError

FORMAT = 1
# No manifest can point outside its folder.
_OWN_NAME = re.compile(r"([\w-]+(\.\w+)?/)?[\w-]+\.\w+")


def check_folder(folder: Path, manifest: str, names: Iterable[str]) -> None:
    """Refuse a folder in which writing ``names`` would fail or would destroy a foreign file.

    A file is ours if the ``manifest`` left by an earlier run lists it.
    """
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, not a folder. Choose another output folder.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing} cannot be written to. Choose another output folder.")
    ours = _listed(folder, manifest)
    foreign = sorted({found for name in names for found in _in_the_way(folder, name)} - ours)
    if foreign:
        raise InputError(
            f"{folder} already holds {', '.join(foreign)}, which flexsum has no record of "
            "writing and will not replace. Choose another output folder, or move what is there."
        )


def _in_the_way(folder: Path, name: str) -> list[str]:
    """What has to go before this file can be written. A name may be a file or a folder of parts."""
    path = folder / name
    if path.is_dir() and not path.is_symlink():
        return [f"{name}/{inner.name}" for inner in path.iterdir()] or [name]
    if path.parent != folder and os.path.lexists(path.parent) and not path.parent.is_dir():
        return [path.parent.name]
    return [name] if os.path.lexists(path) else []


@contextmanager
def staged(folder: Path, manifest: str, content: dict[str, Any]) -> Iterator[Path]:
    """Yield a scratch folder, whose files move to ``folder`` if the block ends well.

    ``content`` is written as the ``manifest``, with the format number and the list of files.
    Files of the earlier run that this one does not write are removed, lest they pass for new.
    """
    check_folder(folder, manifest, [manifest])
    missing = [path for path in (folder, *folder.absolute().parents) if not path.exists()]
    scratch = None
    try:
        with _uninterrupted():
            folder.mkdir(parents=True, exist_ok=True)
            scratch = Path(tempfile.mkdtemp(prefix=".flexsum-", dir=folder))
        new, old = scratch / "new", scratch / "old"
        new.mkdir()
        old.mkdir()
        yield new
        files = (path.relative_to(new).as_posix() for path in new.rglob("*") if path.is_file())
        names = [*sorted(files), manifest]
        header = {"format": FORMAT, "written_by": "flexsum", "files": names}
        write_json(new / manifest, header | content)
        check_folder(folder, manifest, names)
        with _uninterrupted():
            _swap(folder, new, old, names, _listed(folder, manifest))
            missing = []
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}.") from error
    finally:
        with _uninterrupted():
            if scratch is not None:
                shutil.rmtree(scratch, ignore_errors=True)
            for path in missing:
                with suppress(OSError):
                    path.rmdir()


def write_json(path: Path, content: Any) -> None:
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8")


def check_format(found: object, path: Path) -> None:
    if type(found) is not int or found < 1:
        raise InputError(f"{path} has no format number, so flexsum did not write it.")
    if found > FORMAT:
        raise InputError(
            f"{path} has format {found}, and this release reads formats up to {FORMAT}. "
            "Upgrade flexsum to open it."
        )


def _listed(folder: Path, manifest: str) -> set[str]:
    """The plain files in the folder that its manifest lists."""
    try:
        content = json.loads((folder / manifest).read_text(encoding="utf-8-sig"))
        listed = set(content["files"]) if content["written_by"] == "flexsum" else set()
        inside = {name for name in listed if _OWN_NAME.fullmatch(name)}
        return {name for name in inside if (folder / name).is_file()}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _swap(folder: Path, new: Path, old: Path, names: list[str], earlier: set[str]) -> None:
    """Move the earlier files out and the new ones in, and undo that if any move fails.

    The manifest leaves first and arrives last, so even a killed process leaves no mixture of two
    runs that would open.
    """
    leaving = sorted(earlier, key=lambda name: name != names[-1])
    moves = [(folder / name, old / str(number)) for number, name in enumerate(leaving)]
    moves += [(new / name, folder / name) for name in names]
    done = []
    try:
        for source, target in moves:
            _move(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            _move(target, source)
        raise
    finally:
        for subfolder in {(folder / name).parent for name in (*leaving, *names)} - {folder}:
            with suppress(OSError):
                subfolder.rmdir()


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(exist_ok=True)
    if target.is_dir():  # it held parts, which have left
        target.rmdir()
    os.replace(source, target)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block has ended."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    held: list[tuple[Any, ...]] = []
    signal.signal(signal.SIGINT, lambda *received: held.append(received))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(*held[0])
