"""Vectors of float32 for numba kernels: several data sets, or several cells, side by side.

The compiler does not keep a short loop's totals in vector registers by itself. With these
operations it does, at whatever width the processor has. They work only inside compiled code, where
`+`, `-`, `*` and `/` take vectors, and a plain number stands for itself in every lane.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

CACHE_LINE = 16
"""In floats."""
Vector = Any
"""For annotations. Its type exists only while a kernel is compiled."""

# An intrinsic is called without its first argument, which type checkers cannot follow.
intrinsic: Callable[..., Any] = extending.intrinsic


def aligned_zeros(rows: int, lanes: int) -> np.ndarray:
    """A matrix that starts on a cache line."""
    spare = np.zeros(rows * lanes + CACHE_LINE, np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :][: rows * lanes].reshape(rows, lanes)


def vector_makers(lanes: int) -> tuple[Any, Any]:
    """`load` and `fill`, for vectors of up to 64 `lanes`."""
    kind = _Lanes(lanes)

    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        """A row of a matrix with a column for each lane, or a flat array's cells from `index`."""

        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(_place(context, builder, kind, array, *arguments), align=4)

        return (kind(array, types.int64), build) if _holds_floats(array) else None

    @intrinsic
    def fill(_: Any, value: Any) -> Any:
        """The same number in every lane."""
        return kind(value), _on_vectors(lambda _, vector: vector)

    return load, fill


class _Lanes(types.Type):
    """The numba type of the vectors."""

    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"Lanes({count})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.FloatType(), kind.count))


def _first_vector(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _Lanes)), None)


def _holds_floats(array: Any) -> bool:
    return bool(array.layout == "C" and array.dtype == types.float32)


def _place(context: Any, builder: Any, kind: _Lanes, array: Any, value: Any, index: Any) -> Any:
    data = context.make_array(array)(context, builder, value).data
    first = builder.mul(index, index.type(kind.count if array.ndim > 1 else 1))
    return builder.bitcast(builder.gep(data, [first]), context.get_value_type(kind).as_pointer())


def _on_vectors(build: Callable[..., Any]) -> Callable[..., Any]:
    """Make vectors of the arguments that are plain numbers."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = _first_vector(*signature.args, signature.return_type)
        empty, index = context.get_value_type(lanes)(ir.Undefined), ir.IntType(32)

        def vector(kind: Any, value: Any) -> Any:
            if kind == lanes:
                return value
            number = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(empty, number, index(0))
            return builder.shuffle_vector(first, first, ir.VectorType(index, lanes.count)(None))

        return build(builder, *map(vector, signature.args, arguments))

    return lower


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """The reverse of `load`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = _place(context, builder, vector, array, *arguments[:2])
        builder.store(arguments[2], place, align=4)

    return (types.void(array, types.int64, vector), build) if _holds_floats(array) else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring one entry of a contiguous array into the cache. It may lie past the end."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(fetch, [place, *map(cgutils.int32_t, (0, 0, 1))])

    return types.void(array, types.int64), build


@intrinsic
def square_root(_: Any, vector: Any) -> Any:
    def build(builder: Any, a: Any) -> Any:
        kind, name = ir.FunctionType(a.type, [a.type]), f"llvm.sqrt.v{vector.count}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [a])

    return vector(vector), _on_vectors(build)


@intrinsic
def where_above(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`np.where(left > right, then, otherwise)`."""

    def build(builder: Any, a: Any, b: Any, *choices: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, b), *choices)

    return _first_vector(left, right)(left, right, then, otherwise), _on_vectors(build)


@intrinsic
def exceeds(_: Any, left: Any, right: Any) -> Any:
    """An integer whose bit i says whether left > right in lane i."""

    def build(builder: Any, a: Any, b: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(a.type.count))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(left, right), _on_vectors(build)


@intrinsic
def lowest_lane(_: Any, bits: Any) -> Any:
    """The first of those that `exceeds` has flagged. There must be one."""
    signature = types.int64(types.int64)
    return signature, lambda _, builder, __, given: builder.cttz(*given, cgutils.true_bit)


@intrinsic
def extremes(_: Any, vector: Any) -> Any:
    """The least and the greatest of the lanes."""
    pair = types.UniTuple(types.float64, 2)

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        kind, ends = ir.FunctionType(ir.FloatType(), [arguments[0].type]), []
        for end in ("fmin", "fmax"):
            name = f"llvm.vector.reduce.{end}.v{vector.count}f32"
            reduce = cgutils.get_or_insert_function(builder.module, kind, name)
            found = builder.call(reduce, arguments, fastmath=["nnan"])
            ends.append(builder.fpext(found, ir.DoubleType()))
        return context.make_tuple(builder, pair, ends)

    return pair(vector), build


@intrinsic
def larger(typing: Any, left: Any, right: Any) -> Any:
    """`max` for two vectors or numbers. Where either is NaN, it is the second.

    Numba's own takes much longer to compile.
    """
    return _first_if(typing, ">", left, right)


@intrinsic
def smaller(typing: Any, left: Any, right: Any) -> Any:
    """`min`, likewise."""
    return _first_if(typing, "<", left, right)


def _first_if(typing: Any, relation: str, left: Any, right: Any) -> Any:
    kind = _first_vector(left, right) or typing.unify_types(*map(types.unliteral, (left, right)))

    def build(builder: Any, a: Any, b: Any) -> Any:
        compare = builder.fcmp_ordered
        if isinstance(kind, types.Integer):
            compare = builder.icmp_signed if kind in types.signed_domain else builder.icmp_unsigned
        return builder.select(compare(relation, a, b), a, b)

    if isinstance(kind, _Lanes):
        return kind(left, right), _on_vectors(build)
    return kind(kind, kind), lambda context, builder, _, arguments: build(builder, *arguments)


def _lanewise(function: Callable[..., Any], instruction: Callable[..., Any]) -> None:
    extending.type_callable(function)(lambda _: lambda left, right: _first_vector(left, right))
    for kinds in (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes):
        extending.lower_builtin(function, *kinds)(
            _on_vectors(partial(instruction, flags=["contract"]))
        )


_lanewise(operator.add, ir.IRBuilder.fadd)
_lanewise(operator.sub, ir.IRBuilder.fsub)
_lanewise(operator.mul, ir.IRBuilder.fmul)
_lanewise(operator.truediv, ir.IRBuilder.fdiv)
