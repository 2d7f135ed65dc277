"""Eight single-precision numbers in one register, for loops that Numba cannot vectorise itself."""

import operator
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import models, overload, register_model

from tracking.tracker.loops.compiling import inlined, intrinsic

LANES = 8
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _Lanes(numba.types.Type):
    pass


_LANES = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _pointer(target: Any, builder: Any, kind: Any, array: Any, start: Any) -> Any:
    first = builder.gep(target.make_array(kind)(target, builder, array).data, [start])
    return builder.bitcast(first, ir.VectorType(first.type.pointee, LANES).as_pointer())


@intrinsic
def load(context: Any, array: Any, start: Any) -> Any:
    """array.flat[start : start + 8], of either precision."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.load(_pointer(target, builder, array, *arguments), align=4)
        return values if values.type == _VECTOR else builder.fptrunc(values, _VECTOR)

    return _LANES(array, numba.intp), generate


@intrinsic
def item(context: Any, array: Any, index: Any) -> Any:
    """array.flat[index], without the steps that allow for a negative index."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = target.make_array(array)(target, builder, arguments[0]).data
        return builder.load(builder.gep(data, [arguments[1]]))

    return array.dtype(array, numba.intp), generate


@intrinsic
def prefetch(context: Any, array: Any, index: Any) -> Any:
    """Ask for the cache line of array.flat[index], which may lie past the array's end."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = target.make_array(array)(target, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer())
        # To be read, kept in all caches but the first, as data.
        values = [address, *map(ir.IntType(32), (0, 2, 1))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), values
        )

    return numba.void(array, numba.intp), generate


@intrinsic
def store(context: Any, array: Any, start: Any, values: Any) -> Any:
    """Into a single-precision array."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(target, builder, array, *arguments[:2]), align=4)

    return numba.void(array, numba.intp, _LANES), generate


@intrinsic
def add_to(context: Any, array: Any, start: Any, values: Any) -> Any:
    """An array of either precision."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _pointer(target, builder, array, *arguments[:2])
        old = builder.load(pointer, align=4)
        builder.store(builder.fadd(old, builder.fpext(arguments[2], old.type)), pointer, align=4)

    return numba.void(array, numba.intp, _LANES), generate


def _picking(*lanes: int) -> Any:
    """A function that takes these `lanes` of two vectors, where the second's count from 8."""

    @intrinsic
    def pick(context: Any, left: Any, right: Any) -> Any:
        def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            mask = ir.Constant(ir.VectorType(ir.IntType(32), LANES), list(lanes))
            return builder.shuffle_vector(*arguments, mask)

        return _LANES(_LANES, _LANES), generate

    return pick


# In each half, two lanes of the first vector and then two of the second.
evens, odds = _picking(0, 2, 8, 10, 4, 6, 12, 14), _picking(1, 3, 9, 11, 5, 7, 13, 15)
_lows, _highs = _picking(0, 1, 2, 3, 8, 9, 10, 11), _picking(4, 5, 6, 7, 12, 13, 14, 15)


@inlined
def halves_added(left: Any, right: Any) -> Any:
    """The sum of the two halves of `left`, and then that of `right`."""
    return _lows(left, right) + _highs(left, right)


def _define(operation: Any, instruction: str) -> None:
    """Lanes with lanes, or with a number on the right."""

    @intrinsic
    def apply(context: Any, left: Any, right: Any) -> Any:
        def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            first, second = arguments
            if right != _LANES:
                one = builder.insert_element(first, second, ir.IntType(32)(0))
                zeros = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
                second = builder.shuffle_vector(one, one, zeros)
            return getattr(builder, instruction)(first, second, flags=("contract",))

        return _LANES(_LANES, right if right == _LANES else numba.float32), generate

    def applied(left: Any, right: Any) -> Any:
        return apply(left, right)

    @overload(operation, inline="always")
    def typed(left: Any, right: Any) -> Any:
        return applied if left == _LANES else None


_define(operator.add, "fadd")
_define(operator.mul, "fmul")
