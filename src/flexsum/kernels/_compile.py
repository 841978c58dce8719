"""How loops are compiled and cached."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])


def _compiled(function: F, **options: Any) -> F:
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        # Where the install is read-only, numba caches in the user's own cache folder.
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        warnings.warn(
            "flexsum has no writable folder for compiled code, so every run compiles again. "
            "Set NUMBA_CACHE_DIR to a writable folder.",
            stacklevel=1,
        )
        return numba.njit(**options)(function)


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
