"""A vector of float32 for numba kernels, with one lane for each of several data sets.

The compiler does not turn a loop this short into vector registers by itself. With these
operations it does, at whatever width the processor has. They work only inside compiled code.
"""

import math
import operator
from collections.abc import Callable, Iterable
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.cpython.unsafe import numbers as bit_counts
from numba.extending import models, register_model

LANES = 64
# This many floats fill a cache line, and so many data sets are turned on their side together.
_LINE = 16

# An intrinsic is called without its first argument, which type checkers cannot follow.
intrinsic: Callable[..., Any] = extending.intrinsic
trailing_zeros: Callable[..., int] = bit_counts.trailing_zeros

_VECTOR = ir.VectorType(ir.FloatType(), LANES)


def vectors(count: int) -> np.ndarray:
    """A row of zeros for each, aligned with cache lines."""
    spare = np.zeros(count * LANES + _LINE, np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :][: count * LANES].reshape(-1, LANES)


def side_by_side(data_sets: Iterable[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """Up to LANES arrays of this `shape` along a new last axis."""
    stacked, stream = vectors(math.prod(shape)), iter(data_sets)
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


def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    first = builder.gep(data, [builder.mul(arguments[1], arguments[1].type(LANES))])
    return builder.bitcast(first, _VECTOR.as_pointer())


def _is_matrix(kind: Any) -> bool:
    return bool(kind.layout == "C" and kind.dtype == types.float32)


def _vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A plain number stands for itself in every lane."""
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _on_vectors(build: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, arguments: build(
        builder, *map(partial(_vector, context, builder), signature.args, arguments)
    )


@intrinsic
def load(_: Any, matrix: Any, row: Any) -> Any:
    """One row of a contiguous matrix of float32 with LANES columns."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row(context, builder, signature, arguments), align=4)

    return (_LANES(matrix, types.int64), build) if _is_matrix(matrix) else None


@intrinsic
def store(_: Any, matrix: Any, row: Any, vector: Any) -> Any:
    """The reverse of `load`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row(context, builder, signature, arguments), align=4)

    return (types.void(matrix, types.int64, _LANES), build) if _is_matrix(matrix) else None


@intrinsic
def fill(_: Any, value: Any) -> Any:
    """The same number in every lane."""
    return _LANES(value), _on_vectors(lambda _, vector: vector)


@intrinsic
def exceeds(_: Any, left: Any, right: Any) -> Any:
    """An integer whose bit i says whether left > right in lane i."""

    def build(builder: Any, a: Any, b: Any) -> Any:
        return builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES))

    return types.int64(left, right), _on_vectors(build)


@intrinsic
def extremes(_: Any, vector: Any) -> Any:
    """The least and the greatest of the lanes."""
    pair = types.UniTuple(types.float64, 2)

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        kind, ends = ir.FunctionType(ir.FloatType(), [_VECTOR]), []
        for end in ("fmin", "fmax"):
            name = f"llvm.vector.reduce.{end}.v{LANES}f32"
            reduce = cgutils.get_or_insert_function(builder.module, kind, name)
            found = builder.call(reduce, arguments, fastmath=["nnan"])
            ends.append(builder.fpext(found, ir.DoubleType()))
        return context.make_tuple(builder, pair, ends)

    return pair(_LANES), build


@intrinsic
def larger(_: Any, left: Any, right: Any) -> Any:
    """`max` for vectors and for floats. Where either number is NaN, it is the second."""

    def build(builder: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, b), a, b)

    if _LANES in (left, right):
        return _LANES(left, right), _on_vectors(build)
    signature = types.float64(types.float64, types.float64)
    return signature, lambda context, builder, _, arguments: build(builder, *arguments)


def _lanewise(function: Callable[..., Any], instruction: Callable[..., Any]) -> None:
    extending.type_callable(function)(
        lambda _: lambda left, right: _LANES if _LANES in (left, right) else None
    )
    for kinds in (_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES):
        extending.lower_builtin(function, *kinds)(
            _on_vectors(partial(instruction, flags=["contract"]))
        )


_lanewise(operator.add, ir.IRBuilder.fadd)
_lanewise(operator.sub, ir.IRBuilder.fsub)
_lanewise(operator.mul, ir.IRBuilder.fmul)
