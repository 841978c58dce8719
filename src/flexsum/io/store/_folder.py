"""Put a set of files into a folder: all of them or none, and never over somebody else's."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from flexsum.common.errors import InputError
from flexsum.io.store._swap import OWN_NAME, exclusive, new_draft, swap

FORMAT = 1
PLAN_MANIFEST = "plan.json"
_DAMAGE: tuple[type[Exception], ...] = (ValueError, KeyError, TypeError, AttributeError, EOFError)


def check_folder(folder: Path, manifest: str, names: Iterable[str]) -> None:
    """Refuse a folder in which writing ``names`` would fail or would destroy a foreign file."""
    _check_writable(folder)
    try:
        _check_names(folder, manifest, names)
    except (InputError, OSError):
        # In the middle of another run's swap, its files have no manifest and look foreign.
        with writing_to(folder):
            _check_names(folder, manifest, names)


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Be the folder's only writer, and turn any failure of the disk into an error that names it."""
    _check_writable(folder)
    try:
        with exclusive(folder):
            yield
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}.") from error


def _check_writable(folder: Path) -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, not a folder. Choose another output folder.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing} cannot be written to. Choose another output folder.")


def _check_names(folder: Path, manifest: str, names: Iterable[str]) -> None:
    """A file may be replaced only if the ``manifest`` left by an earlier run lists it."""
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

    def rank(name: str) -> tuple[bool, bool, str]:
        """Manifests, those of an offer's plans too, leave first and arrive last."""
        return name == manifest, name.endswith(f"/{PLAN_MANIFEST}"), name

    with writing_to(folder):
        _check_names(folder, manifest, [manifest])
        new = new_draft(folder)
        yield new
        files = (path.relative_to(new).as_posix() for path in new.rglob("*") if path.is_file())
        names = [*sorted(files), manifest]
        header = {"format": FORMAT, "written_by": "flexsum", "files": names}
        write_json(new / manifest, header | content)
        _check_names(folder, manifest, names)
        leaving = sorted(_listed(folder, manifest), key=rank, reverse=True)
        swap(folder, new, leaving, sorted(names, key=rank))


def write_json(path: Path, content: object) -> None:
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


@contextmanager
def reading(
    path: Path, remedy: str = "Write the plan again.", *more: type[Exception]
) -> Iterator[None]:
    """Turn whatever a missing or damaged file causes into an error that names it."""
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (*_DAMAGE, *more) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".\n")
        raise InputError(f"{path} is damaged: {cause}. {remedy}") from error


def _listed(folder: Path, manifest: str) -> set[str]:
    """The plain files in the folder that its manifest lists."""
    try:
        content = json.loads((folder / manifest).read_text(encoding="utf-8-sig"))
        listed = set(content["files"]) if content["written_by"] == "flexsum" else set()
        inside = {name for name in listed if OWN_NAME.fullmatch(name)}
        return {name for name in inside if (folder / name).is_file()}
    except (OSError, ValueError, KeyError, TypeError):
        return set()
