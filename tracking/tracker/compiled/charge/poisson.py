"""The potential of the charge on a grid: in open space, and from its images in a round pipe.

Every step is a symmetric matrix, so the kick that follows is the gradient of one energy.
"""

from functools import cached_property, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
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
        self._waves = _waves(y.size)

    @cached_property
    def _green(self) -> Single:
        """[wave in y, x, x], as a view of one row for each wave.

        Made on first use, so that thousands of solvers do not keep a run from starting.
        """
        x, y = self._x, self._y
        half = _green(x.size, y.size, (y[1] - y[0]) / (x[1] - x[0]))
        return sliding_window_view(np.hstack([half[:, :0:-1], half]), x.size, axis=1)[:, ::-1]

    @cached_property
    def _multipoles(self) -> Single | None:
        if not self._pipe_radius:
            return None
        shapes = image_multipoles(self._x, self._y, self._pipe_radius)
        return shapes.reshape(len(shapes), -1).astype(np.float32)

    def __call__(self, planes: Single) -> Single:
        """Both are [y, plane, x]. On so small a grid, products of matrices beat an FFT."""
        up, count, across = planes.shape
        waves = (self._waves @ planes.reshape(up, -1)).reshape(up + 1, 2 * count, across)
        waves = (waves @ np.ascontiguousarray(self._green)).reshape(len(self._waves), -1)
        potential = (self._waves.T @ waves).reshape(planes.shape)
        if self._multipoles is not None:
            moments = planes.swapaxes(0, 1).reshape(count, -1) @ self._multipoles.T
            potential -= (moments @ self._multipoles).reshape(count, up, across).swapaxes(0, 1)
        return potential


def line_densities(slices: int, length: float) -> Single:
    """From the charges that linear weights give the ends of the slices, to the densities there.

    This is the least-squares fit of a broken line, so it does not blur the bunch.
    """
    overlaps = 4 * np.eye(slices + 1) + np.eye(slices + 1, k=1) + np.eye(slices + 1, k=-1)
    overlaps[0, 0] = overlaps[-1, -1] = 2
    return np.linalg.inv(overlaps * length / 6).astype(np.float32)


@lru_cache(maxsize=16)
def _waves(nodes: int) -> Single:
    """[wave, node]: each cosine and sine of a grid of twice the size, which leaves space open."""
    phases = np.pi / nodes * np.outer(np.arange(nodes + 1), np.arange(nodes))
    waves = np.stack([np.cos(phases), np.sin(phases)], axis=1) / np.sqrt(nodes)
    waves[[0, nodes]] /= np.sqrt(2)
    return waves.reshape(-1, nodes).astype(np.float32)


def _green(across: int, up: int, aspect: float) -> Single:
    """[wave in y, distance in x] of −ln r, averaged over a cell and sharpened.

    The cell is `aspect` times as high as wide.
    """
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
    waves = fft.dct(green[:across] - green[across // 4, 0], type=1)
    return waves.T.astype(np.float32, order="C")
