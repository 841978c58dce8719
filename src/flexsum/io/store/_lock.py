"""One writer at a time in a folder. The system releases the lock of a process that is killed."""

from __future__ import annotations

import errno
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import FrameType

from flexsum.common.errors import InputError

_LOCK = ".flexsum-lock"
_POLL_SECONDS = 0.02
_WAIT_SECONDS = 600.0  # a holder that takes longer has probably been suspended
_HELD_BY_ANOTHER = (errno.EAGAIN, errno.EACCES)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait for the folder's lock, and hold it. A folder made for this goes again if left empty."""
    made = [path for path in (folder, *folder.absolute().parents) if not path.exists()]
    give_up = time.monotonic() + _WAIT_SECONDS
    release = ExitStack()
    try:
        while not _acquire(folder / _LOCK, release):
            if time.monotonic() > give_up:
                raise InputError(
                    f"Another run has been writing to {folder} for {_WAIT_SECONDS:g} seconds. "
                    "Let it end or stop it, or choose another output folder."
                )
            time.sleep(_POLL_SECONDS)
        yield
    finally:
        with uninterrupted():
            release.close()
            for path in made:
                with suppress(OSError):
                    path.rmdir()


def _acquire(path: Path, release: ExitStack) -> bool:
    """Try once to lock the file at ``path``, and tell ``release`` how to unlock it.

    A holder removes the file before it unlocks it, so a lock counts only if its file is in place.
    """
    with uninterrupted(), ExitStack() as attempt:
        path.parent.mkdir(parents=True, exist_ok=True)
        if (descriptor := _open(path)) is None:
            return False
        attempt.callback(os.close, descriptor)
        try:
            if not _try_lock(descriptor) or not os.path.samestat(os.fstat(descriptor), path.stat()):
                return False
        except FileNotFoundError:
            return False
        release.callback(_remove, path, on_windows=True)  # where an open file cannot be removed
        release.push(attempt.pop_all())
        release.callback(_remove, path, on_windows=False)
        return True


def _open(path: Path) -> int | None:
    """Open the lock's file, or make it. None if its holder has just removed it, or its folder."""
    try:
        return os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
    except FileNotFoundError:
        if path.parent.is_dir():
            raise
    except PermissionError:  # it may be another user's
        with suppress(FileNotFoundError):
            return os.open(path, os.O_RDONLY)
        os.close(os.open(path, os.O_RDONLY | os.O_CREAT, 0o666))  # fails if the folder forbids it
    return None


def _try_lock(descriptor: int) -> bool:
    """False if another holds the lock. On a file system that has no locks, the run goes ahead."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in _HELD_BY_ANOTHER
    return True


def _remove(path: Path, *, on_windows: bool) -> None:
    if on_windows == (sys.platform == "win32"):
        with suppress(OSError):
            path.unlink()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block has ended."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    held: list[tuple[int, FrameType | None]] = []
    signal.signal(signal.SIGINT, lambda number, frame: held.append((number, frame)))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(*held[0])
