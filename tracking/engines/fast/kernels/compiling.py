"""How the kernels are compiled: by numba, once, for the machine that runs them."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Single = NDArray[np.float32]
Function = TypeVar("Function", bound=Callable[..., Any])

# Particles at a time: all rows of a block stay in the first-level cache.
BLOCK = 256

_OPTIONS = {"fastmath": True, "error_model": "numpy", "nogil": True}


def kernel(function: Function) -> Function:
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        # Numba found no folder that it may write to, so each process compiles for itself.
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """For the small functions of a kernel's inner loop, which a call would keep scalar."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)
