"""Compiled loops: arrays in, arrays out."""

from flexsum.kernels._compile import kernel, on_compile

__all__ = ["kernel", "on_compile"]
