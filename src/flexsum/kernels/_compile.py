"""How loops are compiled and cached."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar
from zlib import crc32

import numba
import numpy as np
from numba.core import caching, event, runtime

F = TypeVar("F", bound=Callable[..., Any])

# Casts for kernels. An unsigned index spares the check for a negative one.
signed: Callable[[Any], Any] = np.int64
unsigned: Callable[[Any], Any] = np.uint64


@cache
def _edition() -> int:
    """A checksum of all kernels."""
    return crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))


class _Cache(caching.FunctionCache):
    """Numba's cache, less two faults.

    Its key leaves out the kernels that a kernel calls in other files, so an upgrade could load
    stale code. And it sets up the whole compiler before it loads anything, which takes longer
    than a small plan.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name, stamp = f"{self._impl.filename_base}.{_edition():x}", self._cache_file._source_stamp
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, name, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            runtime.rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except (AttributeError, OSError):
            return super().load_overload(sig, target_context)


def _compiled(function: F, **options: Any) -> F:
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    compiled: Any = numba.njit(**options)(function)
    try:
        # Where the install is read-only, numba caches in the user's own cache folder.
        compiled._cache = _Cache(function)
    except AttributeError:  # a numba whose cache is built otherwise
        compiled.enable_caching()
    except RuntimeError:
        warnings.warn(
            "flexsum has no writable folder for compiled code, so every run compiles again. "
            "Set NUMBA_CACHE_DIR to a writable folder.",
            stacklevel=1,
        )
    return compiled


def kernel(function: F) -> F:
    """Compile a function on first use, cache it on disk, and run it without the GIL."""
    return _compiled(function)


def inner(function: F) -> F:
    """Compile a loop that only other kernels call, and that allocates nothing.

    It does not count references to its arrays, which would cost more than its work. So it must
    not return one.
    """
    return _compiled(function, _nrt=False, no_cpython_wrapper=True)


def inline(function: F) -> F:
    """As `inner`, for a few lines that are merged into their caller."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def vector(function: F) -> F:
    """As `inner`, for a sum whose terms may be added in any order, and so side by side."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True, fastmath={"reassoc"})


class _Listener(event.Listener):
    def __init__(self, callback: Callable[[], object]) -> None:
        self.callback = callback

    def on_start(self, _: event.Event) -> None:
        self.callback()

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def on_compile(callback: Callable[[], object]) -> Iterator[None]:
    """Call back whenever a kernel is not in the cache and starts to compile."""
    with event.install_listener("numba:compile", _Listener(callback)):
        yield
