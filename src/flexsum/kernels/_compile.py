"""How loops are compiled."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from flexsum.kernels._cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

# Casts for kernels. An unsigned index spares the check for a negative one.
signed: Callable[[Any], Any] = np.int64
unsigned: Callable[[Any], Any] = np.uint64


def _compiled(function: F, **options: Any) -> F:
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    compiled: Any = numba.njit(**options)(function)
    compiled._cache = KernelCache(cast(FunctionType, function), options)  # numba has no hook for it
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
