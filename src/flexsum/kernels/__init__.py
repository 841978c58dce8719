"""Compiled loops: arrays in, arrays out.

This front has what all kernels share. `table`, `stores`, `simplex` and the packages below hold the
rest, so that importing one family of kernels does not load, or recompile, the others.
"""

from flexsum.kernels._compile import kernel, on_compile

__all__ = ["kernel", "on_compile"]
