"""Sines of angles in turns, as polynomials, because the library's are not vectorised."""

import numpy as np
from numpy import float32 as f32
from numpy.polynomial import Chebyshev, Polynomial

from tracking.tracker.loops.compiling import Real, inlined


def _series(values: np.ufunc, odd: bool) -> list[np.float32]:
    """The near-best polynomial for half a turn either way, good to single precision."""
    fit = Chebyshev.interpolate(lambda t: values(2 * np.pi * t), 13 if odd else 12, (-0.5, 0.5))
    return [f32(term) for term in fit.convert(kind=Polynomial).coef[odd::2]]


_S1, _S3, _S5, _S7, _S9, _S11, _S13 = _series(np.sin, odd=True)
_C0, _C2, _C4, _C6, _C8, _C10, _C12 = _series(np.cos, odd=False)


@inlined
def wrapped(turns: Real) -> Real:
    return turns - np.rint(turns)


@inlined
def sine(t: Real) -> Real:
    """sin 2πt, for |t| ≤ ½."""
    s = t * t
    return t * (_S1 + s * (_S3 + s * (_S5 + s * (_S7 + s * (_S9 + s * (_S11 + s * _S13))))))


@inlined
def cosine(t: Real) -> Real:
    """cos 2πt, for |t| ≤ ½."""
    s = t * t
    return _C0 + s * (_C2 + s * (_C4 + s * (_C6 + s * (_C8 + s * (_C10 + s * _C12)))))


@inlined
def turned(real: np.float32, imag: np.float32, turns: np.float32) -> tuple[np.float32, np.float32]:
    """(real + i imag) exp(2πi turns)."""
    t = wrapped(turns)
    c, s = cosine(t), sine(t)
    return real * c - imag * s, real * s + imag * c
