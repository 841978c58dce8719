"""The cache of compiled code on disk. It may be stale, damaged or unwritable, and never fails.

It takes the place of numba's own, which notices a change only in the function's own file, raises on
a damaged file, and passes over a folder that it can read but not write, such as that of an image.
"""

from __future__ import annotations

import os
import pickle
import re
import sys
import warnings
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from types import FunctionType
from typing import Any
from uuid import uuid4

import numba
from numba.core import caching, config, runtime, serialize, types
from numba.core.codegen import CPUCodegen
from numba.core.compiler import CompileResult
from numba.core.cpu import CPUContext
from numba.misc.appdirs import user_cache_dir

# Imports at the top level of a module. Parsing the source instead would slow every start.
_IMPORT = re.compile(rb"^(?:from ([\w.]+) )?import (\([^)]*\)|(?:.*\\\r?\n)*.*)", re.MULTILINE)


@cache
def _read(root: Path, module: str) -> tuple[bytes, list[str]]:
    """A checksum of a module's source, and the modules of its own package that it may import."""
    parts = module.split(".")
    for file in (root.joinpath(*parts, "__init__.py"), root.joinpath(*parts).with_suffix(".py")):
        if file.is_file():
            source, imported = file.read_bytes(), []
            for home, names in _IMPORT.findall(source):
                path = [part for part in home.decode().split(".") if part]
                if dots := len(home) - len(home.lstrip(b".")):
                    path = [*file.relative_to(root).parts[:-dots], *path]
                imported.append(".".join(path))
                imported += [".".join([*path, n.decode()]) for n in re.findall(rb"\w[\w.]*", names)]
            return sha256(source).digest(), [m for m in imported if m.split(".")[0] == parts[0]]
    return b"", []


@cache
def _source_checksum(module: str) -> bytes:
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
def _folders(sources: Path) -> list[Path]:
    """Where the kernels of a folder of sources are looked for. New ones go to the last.

    These are numba's places in numba's order, as far as the first that can be written to.
    """
    name = f"{sources.name}_{sha256(os.fsencode(sources)).hexdigest()[:16]}"
    chosen = getattr(config, "CACHE_DIR", "")  # NUMBA_CACHE_DIR
    folders = [Path(chosen, name)] if chosen else []
    folders += [sources / "__pycache__", Path(user_cache_dir("numba", appauthor=False), name)]
    for count, folder in enumerate(folders, 1):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK | os.X_OK):
                return folders[:count]
    return folders


def _layout(value: object) -> object:
    """A signature with the fields of its named tuples, which their printed types leave out."""
    if isinstance(value, types.NamedTuple | types.NamedUniTuple):
        return value.fields, _layout(value.types)
    if isinstance(value, tuple):
        return [_layout(member) for member in value]
    return value


@cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        "flexsum cannot write its compiled code to disk, so every run compiles again. "
        "Set NUMBA_CACHE_DIR to a writable folder that has room.",
        stacklevel=1,
    )


class _Serialiser(caching.CompileResultCacheImpl):
    """Numba's conversion of compiled code to plain data and back, without its choice of folder."""

    def __init__(self) -> None:
        pass


class KernelCache(caching.NullCache):
    """One file for each signature, led by a checksum of its name, its contents and the source.

    A file that is stale, damaged or another's fails that check, and counts as missing. There is no
    index, so processes that compile side by side cannot mix up each other's files.
    """

    def __init__(self, function: FunctionType, options: object) -> None:
        self._function, self._options = function, options
        self._file = Path(function.__code__.co_filename).absolute()
        self._source = _source_checksum(function.__module__)

    def _name(self, signature: object, codegen: CPUCodegen) -> str:
        function = self._function
        cells = [serialize.dumps(cell.cell_contents) for cell in function.__closure__ or ()]
        key = function.__qualname__, cells, self._options, _layout(signature), codegen.magic_tuple()
        digest = sha256(repr(key).encode()).hexdigest()[:16]
        return f"{self._file.stem}.{function.__name__}.{sys.implementation.cache_tag}.{digest}.nbc"

    def _checksum(self, name: str, payload: bytes) -> bytes:
        return sha256(self._source + name.encode() + payload).digest()

    def load_overload(self, sig: object, target_context: CPUContext) -> CompileResult | None:
        name = self._name(sig, target_context.codegen())
        for folder in _folders(self._file.parent):
            with suppress(Exception):  # whatever is wrong with a file, compiling again mends it
                contents = (folder / name).read_bytes()
                checksum, payload = contents[:32], contents[32:]
                if checksum == self._checksum(name, payload):
                    # Numba would set up the whole compiler, which takes longer than a small plan.
                    runtime.rtsys.initialize(target_context)
                    return _Serialiser().rebuild(target_context, pickle.loads(payload))
        return None

    def save_overload(self, sig: object, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # addresses that hold only in this process
            return
        name, payload = self._name(sig, cres.codegen), serialize.dumps(_Serialiser().reduce(cres))
        folder = _folders(self._file.parent)[-1]
        draft = folder / f"{uuid4().hex}.tmp"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(self._checksum(name, payload) + payload)
            os.replace(draft, folder / name)
        except OSError:
            _warn_of_no_cache()
        finally:
            with suppress(OSError):
                draft.unlink()
