"""Vectors of eight floats, for kernels whose loops are too short for the compiler to vectorise.

In a kernel, `+ - * /` work on two vectors, or on a vector and a float. LLVM maps them to whatever
vector instructions the processor has.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numba.extending
from llvmlite import ir
from numba import types

WIDTH = 8  # one cache line

_extending: Any = numba.extending
_MACHINE_TYPE = ir.VectorType(ir.DoubleType(), WIDTH)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("FloatVector")


_VECTOR = _VectorType()


@_extending.register_model(_VectorType)
class _VectorModel(_extending.models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _MACHINE_TYPE)


def _as_vector(builder: Any, value: Any) -> Any:
    if value.type == _MACHINE_TYPE:
        return value
    first = builder.insert_element(_MACHINE_TYPE(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _MACHINE_TYPE.as_pointer())


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    entries = [builder.extract_element(vector, ir.IntType(32)(k)) for k in range(WIDTH)]
    while (half := len(entries) // 2) > 0:
        entries = [combine(a, b) for a, b in zip(entries[:half], entries[half:], strict=True)]
    return entries[0]


@_extending.intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """array[index : index + WIDTH] of a contiguous array, with no check of its bounds."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _VECTOR(array, types.intp), build


@_extending.intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write what `load` reads."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _VECTOR), build


@_extending.intrinsic
def broadcast(_: Any, value: Any) -> Any:
    """A vector with the same value in each entry."""
    return _VECTOR(types.float64), lambda _, builder, __, args: _as_vector(builder, args[0])


@_extending.intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """The larger of two vectors, entry by entry."""
    return _VECTOR(_VECTOR, _VECTOR), lambda _, builder, __, args: _larger(builder, *args)


@_extending.intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of a vector's entries."""
    return types.float64(_VECTOR), lambda _, code, __, args: _fold(code, args[0], code.fadd)


@_extending.intrinsic
def largest(_: Any, vector: Any) -> Any:
    """The largest of a vector's entries."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fold(builder, args[0], lambda a, b: _larger(builder, a, b))

    return types.float64(_VECTOR), build


def _define(operations: tuple[Any, ...], instruction: str) -> None:
    operands = (_VECTOR, _VECTOR), (_VECTOR, types.float64), (types.float64, _VECTOR)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = (_as_vector(builder, arg) for arg in args)
        return getattr(builder, instruction)(a, b, flags=["contract"])

    def result_type(context: Any) -> Any:
        return lambda a, b: _VECTOR if (a, b) in operands else None

    for operation in operations:
        _extending.type_callable(operation)(result_type)
        for pair in operands:
            _extending.lower_builtin(operation, *pair)(build)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul,), "fmul")
_define((operator.truediv,), "fdiv")
