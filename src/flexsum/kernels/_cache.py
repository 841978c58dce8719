"""The cache of compiled code on disk. It may be stale, damaged or unwritable, and never fails."""

from __future__ import annotations

import os
import pickle
import re
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any
from uuid import uuid4

import numba
from numba.core import caching, runtime, serialize

_IMPORT = re.compile(rb"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _read(root: Path, module: str) -> tuple[bytes, list[str]]:
    """A checksum of a module's source, and the modules of its own package that it may import."""
    place = root.joinpath(*module.split("."))
    for file in (place / "__init__.py", place.with_suffix(".py")):
        if file.is_file():
            source, package, imported = file.read_bytes(), module.split(".")[0], []
            for home, names in _IMPORT.findall(source):
                if home.decode().split(".")[0] == package:
                    imported.append(home.decode())
                    imported += [
                        (home + b"." + name).decode() for name in re.findall(rb"\w+", names)
                    ]
            return sha256(source).digest(), imported
    return b"", []


@cache
def _edition(module: str) -> bytes:
    """A checksum of a module and of all that it imports from its package, however indirectly.

    Compiled code holds copies of the functions and constants that it uses, wherever they are.
    """
    file = Path(sys.modules[module].__file__ or "")
    root = file.parents[module.count(".") + (file.stem == "__init__")]
    checksums, pending = {}, [module]
    while pending:
        if (name := pending.pop()) not in checksums:
            checksums[name], imported = _read(root, name)
            pending += imported
    return sha256(numba.__version__.encode() + b"".join(checksums.values())).digest()


@cache
def warn_of_no_cache() -> None:
    warnings.warn(
        "flexsum cannot write its compiled code to disk, so every run compiles again. "
        "Set NUMBA_CACHE_DIR to a writable folder that has room.",
        stacklevel=1,
    )


class _CheckedFiles:
    """One file for each signature, led by a checksum of its contents and of the source.

    A file that is stale or damaged fails that check, and counts as missing. There is no index,
    so processes that compile side by side cannot mix up each other's files.
    """

    def __init__(self, stem: Path, edition: bytes) -> None:
        self.stem, self.edition = stem, edition

    def _path(self, key: object) -> Path:
        return Path(f"{self.stem}.{sha256(repr(key).encode()).hexdigest()[:16]}.nbc")

    def _checksum(self, payload: bytes) -> bytes:
        return sha256(self.edition + payload).digest()

    def load(self, key: object) -> object:
        try:
            contents = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, payload = contents[:32], contents[32:]
        return pickle.loads(payload) if checksum == self._checksum(payload) else None

    def save(self, key: object, compiled: object) -> None:
        payload, draft = serialize.dumps(compiled), Path(f"{self.stem}.{uuid4().hex[:16]}.tmp")
        try:
            draft.write_bytes(self._checksum(payload) + payload)
            os.replace(draft, self._path(key))
        finally:
            with suppress(OSError):
                draft.unlink()

    def flush(self) -> None:
        for file in self.stem.parent.glob(f"{self.stem.name}.*.nbc"):
            file.unlink(missing_ok=True)


class KernelCache(caching.FunctionCache):
    """Numba's cache, in the folder that numba chooses, but in `_CheckedFiles`."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        stem = Path(self.cache_path, self._impl.filename_base)
        self._cache_file = _CheckedFiles(stem, _edition(function.__module__))

    def load_overload(self, sig: object, target_context: Any) -> object:
        # Numba would first set up the whole compiler, which takes longer than a small plan.
        try:
            runtime.rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except AttributeError:
            return super().load_overload(sig, target_context)

    def save_overload(self, sig: object, data: object) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:
            warn_of_no_cache()
