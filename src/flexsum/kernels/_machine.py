"""Processor instructions that numba has no name for."""

from __future__ import annotations

from typing import Any

import numba.extending
from llvmlite import ir
from numba import types
from numba.core import cgutils

_intrinsic: Any = numba.extending.intrinsic


@_intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The place of the lowest bit of a word that is not 0."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], context.get_constant(types.boolean, True))

    return types.int64(types.int64), build


@_intrinsic
def zeros_above(_: Any, word: Any) -> Any:
    """The number of places above the highest bit of a word that is not 0."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctlz(args[0], context.get_constant(types.boolean, True))

    return types.int64(types.int64), build


@_intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to load array[index] into the cache."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        view = context.make_array(array)(context, builder, args[0])
        entry = cgutils.get_item_pointer(context, builder, array, view, [args[1]])
        number = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, number, number, number])
        call = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        read, keep, data = number(0), number(3), number(1)
        builder.call(call, [builder.bitcast(entry, cgutils.voidptr_t), read, keep, data])
        return context.get_dummy_value()

    return types.none(array, types.intp), build
