"""Vectors for numba kernels: several data sets, or several cells, side by side.

The compiler does not keep a short loop's totals in vector registers by itself. With these
operations it does, at whatever width the processor has. They work only inside compiled code, where
`+`, `-`, `*`, `/` and `abs` take vectors, and a plain number stands for itself in every lane.

They hold float32, float64 or int16. The last can be compared, added and subtracted. Their sums stop
at the ends of the range, and their differences wrap around.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, from_dtype, types
from numba.core import cgutils
from numba.extending import models, register_model

CACHE_LINE = 16
"""In floats."""
Vector = Any
"""For annotations. Its type exists only while a kernel is compiled."""

# An intrinsic is called without its first argument, which type checkers cannot follow.
intrinsic: Callable[..., Any] = extending.intrinsic


def aligned_zeros(rows: int, lanes: int, dtype: type = np.float32) -> np.ndarray:
    """A matrix that starts on a cache line."""
    spare: np.ndarray = np.zeros(rows * lanes + 2 * CACHE_LINE, dtype)
    return spare[-spare.ctypes.data % 64 // spare.itemsize :][: rows * lanes].reshape(rows, lanes)


def vector_makers(lanes: int, dtype: type = np.float32) -> tuple[Any, Any]:
    """`load` and `fill`, for vectors of up to 64 `lanes`."""
    kind = _Lanes(lanes, from_dtype(np.dtype(dtype)))

    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        """A row of a matrix with a column for each lane, or a flat array's cells from `index`."""

        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(_place(context, builder, kind, array, *arguments), align=2)

        return (kind(array, types.int64), build) if kind.fits(array) else None

    @intrinsic
    def fill(_: Any, value: Any) -> Any:
        """The same number in every lane."""
        return kind(value), _on_vectors(lambda _, vector: vector)

    return load, fill


class _Lanes(types.Type):
    """The numba type of the vectors."""

    def __init__(self, count: int, number: Any) -> None:
        self.count, self.number = count, number
        super().__init__(f"Lanes({count}, {number})")

    def fits(self, array: Any) -> bool:
        return bool(array.layout == "C" and array.dtype == self.number)


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        number = manager.lookup(kind.number).get_value_type()
        super().__init__(manager, kind, ir.VectorType(number, kind.count))


def _first_vector(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _Lanes)), None)


def _compare(builder: Any, relation: str, a: Any, b: Any, signed: bool = True) -> Any:
    if not isinstance(getattr(a.type, "element", a.type), ir.IntType):
        return builder.fcmp_ordered(relation, a, b)
    return (builder.icmp_signed if signed else builder.icmp_unsigned)(relation, a, b)


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    """One of LLVM's functions from vectors to a vector."""
    kind = vectors[0].type
    name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), vectors)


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
            number = context.cast(builder, value, kind, lanes.number)
            first = builder.insert_element(empty, number, index(0))
            return builder.shuffle_vector(first, first, ir.VectorType(index, lanes.count)(None))

        return build(builder, *map(vector, signature.args, arguments))

    return lower


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """The reverse of `load`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = _place(context, builder, vector, array, *arguments[:2])
        builder.store(arguments[2], place, align=2)

    return (types.void(array, types.int64, vector), build) if vector.fits(array) else None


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
    return vector(vector), _on_vectors(lambda builder, a: _call(builder, "sqrt", a))


@intrinsic
def low_bits(_: Any, vector: Any) -> Any:
    """The last 16 bits of each float64, as int16."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = builder.bitcast(*arguments, ir.VectorType(ir.IntType(64), vector.count))
        return builder.trunc(whole, context.get_value_type(signature.return_type))

    return _Lanes(vector.count, types.int16)(vector), build


@intrinsic
def where_above(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`np.where(left > right, then, otherwise)`."""

    def build(builder: Any, a: Any, b: Any, *choices: Any) -> Any:
        return builder.select(_compare(builder, ">", a, b), *choices)

    return _first_vector(left, right)(left, right, then, otherwise), _on_vectors(build)


@intrinsic
def exceeds(_: Any, left: Any, right: Any) -> Any:
    """An integer whose bit i says whether left > right in lane i."""

    def build(builder: Any, a: Any, b: Any) -> Any:
        bits = builder.bitcast(_compare(builder, ">", a, b), ir.IntType(a.type.count))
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
        signed = kind not in types.unsigned_domain
        return builder.select(_compare(builder, relation, a, b, signed), a, b)

    if isinstance(kind, _Lanes):
        return kind(left, right), _on_vectors(build)
    return kind(kind, kind), lambda context, builder, _, arguments: build(builder, *arguments)


def _lanewise(function: Callable[..., Any], instruction: Callable[..., Any]) -> None:
    extending.type_callable(function)(lambda _: lambda left, right: _first_vector(left, right))
    for kinds in (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes):
        extending.lower_builtin(function, *kinds)(
            _on_vectors(partial(instruction, flags=["contract"]))
        )


def _is_whole(vector: Any) -> bool:
    return isinstance(vector.type.element, ir.IntType)


def _add(builder: Any, a: Any, b: Any, flags: list[str]) -> Any:
    return _call(builder, "sadd.sat", a, b) if _is_whole(a) else builder.fadd(a, b, flags=flags)


def _subtract(builder: Any, a: Any, b: Any, flags: list[str]) -> Any:
    return builder.sub(a, b) if _is_whole(a) else builder.fsub(a, b, flags=flags)


def _absolute(builder: Any, a: Any) -> Any:
    return _call(builder, "smax", a, builder.neg(a)) if _is_whole(a) else _call(builder, "fabs", a)


extending.type_callable(abs)(lambda _: lambda vector: _first_vector(vector))
extending.lower_builtin(abs, _Lanes)(_on_vectors(_absolute))
_lanewise(operator.add, _add)
_lanewise(operator.sub, _subtract)
_lanewise(operator.mul, ir.IRBuilder.fmul)
_lanewise(operator.truediv, ir.IRBuilder.fdiv)
