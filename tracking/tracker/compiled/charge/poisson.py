"""The potential of the charge on a grid: in open space, and from its images in a round pipe.

Every step is a symmetric matrix, so the kick that follows is the gradient of one energy.
"""

from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from kickers.arrays import Array
from tracking.tracker.effects.space_charge import image_multipoles
from tracking.tracker.loops.compiling import Single

# Two cubic splines and the cell of the Green's function blur by (sin θ/θ)⁹, with θ = kh/2.
# These terms in sin²θ undo that, up to θ⁸.
_SHARPENING = (1.0, 3 / 2, 67 / 40, 2873 / 1680)


class Poisson:
    """For planes of charge at the nodes `x` by `y`, in m. A unit charge has the potential −ln r."""

    def __init__(self, x: Array, y: Array, pipe_radius: float | None) -> None:
        self._x, self._y, self._pipe_radius = x, y, pipe_radius
        self._across, self._up = _waves(x.size), _waves(y.size)

    @cached_property
    def _spectrum(self) -> Single:
        """Made on first use, so that thousands of solvers do not keep a run from starting."""
        x, y = self._x, self._y
        return _spectrum(x.size, y.size, (y[1] - y[0]) / (x[1] - x[0]))

    @cached_property
    def _multipoles(self) -> Single | None:
        if not self._pipe_radius:
            return None
        shapes = image_multipoles(self._x, self._y, self._pipe_radius)
        return shapes.reshape(len(shapes), -1).astype(np.float32)

    def __call__(self, planes: Single) -> Single:
        """Both are [plane, y, x]. On so small a grid, products of matrices beat an FFT."""
        count, up, across = planes.shape
        waves = self._up @ (planes.reshape(-1, across) @ self._across.T).reshape(count, up, -1)
        waves *= self._spectrum
        potential = ((self._up.T @ waves).reshape(-1, 2 * across) @ self._across).reshape(
            planes.shape
        )
        if self._multipoles is not None:
            moments = planes.reshape(count, -1) @ self._multipoles.T
            potential -= (moments @ self._multipoles).reshape(planes.shape)
        return potential


def line_densities(slices: int, length: float) -> Single:
    """From the charges that linear weights give the ends of the slices, to the densities there.

    This is the least-squares fit of a broken line, so it does not blur the bunch.
    """
    overlaps = 4 * np.eye(slices + 1) + np.eye(slices + 1, k=1) + np.eye(slices + 1, k=-1)
    overlaps[0, 0] = overlaps[-1, -1] = 2
    return np.linalg.inv(overlaps * length / 6).astype(np.float32)


def _wavenumbers(nodes: int) -> Array:
    """Of the cosines and then the sines on a grid of twice the size, which leaves space open."""
    return np.concatenate([np.arange(nodes + 1), np.arange(1, nodes)])


@lru_cache(maxsize=16)
def _waves(nodes: int) -> Single:
    """[wave, node], orthonormal on the doubled grid."""
    phases = np.pi / nodes * np.outer(_wavenumbers(nodes), np.arange(nodes))
    waves = np.vstack([np.cos(phases[: nodes + 1]), np.sin(phases[nodes + 1 :])]) / np.sqrt(nodes)
    waves[[0, nodes]] /= np.sqrt(2)
    return waves.astype(np.float32)


def _spectrum(across: int, up: int, aspect: float) -> Single:
    """Of −ln r, averaged over a cell that is `aspect` times as high as wide, and sharpened."""
    margin = len(_SHARPENING) - 1
    x, y = (np.arange(-margin, nodes + margin + 2) - 0.5 for nodes in (across, up))
    x, y = x[:, None], aspect * y
    primitive = x * y * np.log(x**2 + y**2) + x**2 * np.arctan(y / x) + y**2 * np.arctan(x / y)
    green = -np.diff(np.diff(primitive, axis=0), axis=1) / (2 * aspect)
    for _ in range(2):
        # On the grid, sin²θ is minus a quarter of the second difference.
        terms = (
            term
            * (-0.25) ** n
            * np.diff(green, 2 * n, axis=0)[margin - n : len(green) - margin - n]
            for n, term in enumerate(_SHARPENING)
        )
        green = np.sum(list(terms), axis=0).T
    # A constant has no force, and would cost digits.
    spectrum = fft.dctn(green - green[across // 4, 0], type=1)
    return spectrum[np.ix_(_wavenumbers(across), _wavenumbers(up))].T.astype(np.float32, order="C")
