"""How the kernels are compiled: by numba, once, for the machine that runs them."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
import numba.extending
import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

Single = NDArray[np.float32]
# A number in single or double precision.
Real = Any
Function = TypeVar("Function", bound=Callable[..., Any])

# Particles at a time: all rows of a block stay in the first-level cache.
BLOCK = 256

_OPTIONS: dict[str, Any] = {
    "fastmath": True,
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}
_INNER_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
# Numba's own annotations hide the signature of what it compiles.
_compile: Any = numba.njit
intrinsic: Callable[[Any], Callable[..., Any]] = numba.extending.intrinsic


def kernel(function: Function) -> Function:
    return _kept(function, _OPTIONS)


def careful_kernel(function: Function) -> Function:
    """For loops that meet NaN, which fast arithmetic takes not to exist."""
    return _kept(function, _OPTIONS | {"fastmath": {"contract", "reassoc", "arcp", "nsz"}})


def _kept(function: Function, options: dict[str, Any]) -> Function:
    compiled = _compile(**options)(function)
    # Each process compiles for itself if numba finds no folder that it may write to, or has
    # changed the private classes that the cache is built on.
    with suppress(RuntimeError, OSError, ImportError, AttributeError, TypeError):
        from tracking.tracker.loops.caching import KernelCache

        compiled._cache = KernelCache(function)
    return compiled


def inner(function: Function) -> Function:
    """For what only kernels call: it compiles sooner without an entry for Python."""
    return _compile(**_INNER_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """For the small functions of a kernel's inner loop, which a call would keep scalar."""
    return _compile(forceinline=True, **_INNER_OPTIONS)(function)


@intrinsic
def add_scaled(context: Any, array: Any, start: Any, weight: Any, values: Any) -> Any:
    """array[start : start + len(values)] += weight·values, as one vector instruction.

    Numba vectorises loops over particles, but not a few neighbouring statements.
    """

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> None:
        flat, offset, scale, items = arguments
        vector = ir.VectorType(ir.FloatType(), len(values))
        terms = scales = ir.Constant(vector, ir.Undefined)
        for lane in range(len(values)):
            index = ir.IntType(32)(lane)
            terms = builder.insert_element(terms, builder.extract_value(items, lane), index)
            scales = builder.insert_element(scales, scale, index)
        first = builder.gep(target.make_array(array)(target, builder, flat).data, [offset])
        pointer = builder.bitcast(first, vector.as_pointer())
        product = builder.fmul(terms, scales, flags=("fast",))
        total = builder.fadd(builder.load(pointer, align=4), product, flags=("fast",))
        builder.store(total, pointer, align=4)

    return numba.void(array, numba.intp, numba.float32, values), generate


@intrinsic
def added(context: Any, left: Any, right: Any) -> Any:
    """Two tuples of numbers added term by term, in a way that a loop's sums can be vectorised."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = ([builder.extract_value(side, i) for side in arguments] for i in range(len(left)))
        return target.make_tuple(builder, left, [builder.fadd(*p, flags=("fast",)) for p in pairs])

    return left(left, left), generate


@intrinsic
def call_address(context: Any, address: Any, integers: Any) -> Any:
    """Call machine code whose arguments are all integers or pointers, and which returns nothing."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values = [builder.extract_value(arguments[1], i) for i in range(len(integers))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)

    return numba.void(numba.intp, integers), generate
