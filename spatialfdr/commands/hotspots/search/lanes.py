"""A vector of float32 for numba kernels, with one lane for each of several data sets.

The compiler does not turn a loop this short into vector registers by itself. With these
operations it does, at whatever width the processor has. They work only inside compiled code.
"""

import math
import operator
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.cpython.unsafe import numbers as bit_counts
from numba.extending import models, overload, register_model

LANES = 64
# This many floats fill a cache line, and so many data sets are turned on their side together.
_LINE = 16

# An intrinsic is called without its first argument, which type checkers cannot follow.
intrinsic: Callable[..., Any] = extending.intrinsic
trailing_zeros: Callable[..., int] = bit_counts.trailing_zeros

_VECTOR = ir.VectorType(ir.FloatType(), LANES)


def side_by_side(data_sets: Iterable[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """Up to LANES arrays of this `shape` along a new last axis, aligned with cache lines."""
    size, stream = math.prod(shape) * LANES, iter(data_sets)
    spare = np.zeros(size + _LINE, np.float32)
    stacked = spare[-spare.ctypes.data % 64 // 4 :][:size].reshape(-1, LANES)
    some = np.empty((_LINE, len(stacked)), np.float32)
    for first in range(0, LANES, _LINE):
        count = 0
        for count, values in enumerate(islice(stream, _LINE), 1):
            some[count - 1] = values.ravel()
        stacked[:, first : first + count] = some[:count].T
    return stacked.reshape(*shape, LANES)


class _LanesType(types.Type):
    """The numba type of the vectors."""


_LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _define(signature: Any, build: Callable[..., Any]) -> tuple[Any, Any]:
    return signature, lambda context, builder, _, arguments: build(builder, *arguments)


@intrinsic
def load(_: Any, matrix: Any, row: Any) -> Any:
    """One row of a contiguous matrix of float32 with LANES columns."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        data = context.make_array(matrix)(context, builder, arguments[0]).data
        first = builder.gep(data, [builder.mul(arguments[1], arguments[1].type(LANES))])
        return builder.load(builder.bitcast(first, _VECTOR.as_pointer()), align=4)

    usable = matrix.layout == "C" and matrix.dtype == types.float32
    return (_LANES(matrix, types.int64), build) if usable else None


@intrinsic
def fill(_: Any, value: Any) -> Any:
    """The same number in every lane."""

    def build(builder: Any, number: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _define(_LANES(types.float32), build)


@intrinsic
def pick(_: Any, vector: Any, lane: Any) -> Any:
    """The number in one lane."""
    return _define(types.float32(_LANES, types.int64), ir.IRBuilder.extract_element)


@intrinsic
def root(_: Any, vector: Any) -> Any:
    """The square root in every lane."""

    def build(builder: Any, numbers: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        square_root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32")
        return builder.call(square_root, [numbers])

    return _define(_LANES(_LANES), build)


@intrinsic
def exceeds(_: Any, left: Any, right: Any) -> Any:
    """An integer whose bit i says whether left > right in lane i."""

    def build(builder: Any, a: Any, b: Any) -> Any:
        return builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES))

    return _define(types.int64(_LANES, _LANES), build)


def _lanewise(function: Callable[..., Any], build: Callable[..., Any]) -> None:
    @intrinsic
    def compiled(_: Any, left: Any, right: Any) -> Any:
        return _define(_LANES(_LANES, _LANES), build)

    @overload(function, strict=False)
    def choose(left: Any, right: Any) -> Any:
        return (lambda left, right: compiled(left, right)) if left == right == _LANES else None


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


_lanewise(operator.add, ir.IRBuilder.fadd)
_lanewise(operator.sub, ir.IRBuilder.fsub)
_lanewise(operator.mul, ir.IRBuilder.fmul)
_lanewise(operator.truediv, ir.IRBuilder.fdiv)
_lanewise(max, _larger)
