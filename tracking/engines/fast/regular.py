"""Regular motion between kicks, and the sums that the monitor takes of it meanwhile.

A `sweep` advances a state by so many turns. For the `rows` among them, counted from 0, it gives the
first row that it touched, and from there the sums of the lines' real and imaginary parts and of the
steady terms.
"""

import math
from functools import lru_cache

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray
from scipy import fft

from kickers.arrays import Array
from lattices.bucket import Wave
from lattices.optics import Optics
from tracking.engines.fast.frames import momentum_unit
from tracking.engines.fast.kernels.bunched import oscillate
from tracking.engines.fast.kernels.coasting import book, coast, spread_lines
from tracking.engines.fast.kernels.maps import rate_series
from tracking.engines.fast.layout import LEAD, LINE_HARMONICS, LINES, MOMENTUM, STEADY_TERMS, WEIGHT
from tracking.engines.fast.normal_form import particle_rates
from tracking.experiment.beam import Beam
from tracking.experiment.bunch import rf_of
from tracking.tracker.loops.compiling import Single

# The spectral grid is at least this many times finer than the turns need: aliases stay below 1e-3.
_OVERSAMPLING = 3.5
# So small a harmonic number makes the sine of a cavity a straight line.
_LINEAR_HARMONIC = 1e-3
# A bunch is read every few turns, and the turns between come from this many readings a side.
_TAPS = 4
_LONGEST_STRIDE = 8


class Coasting:
    """Each particle has one tune, so all rows come from one non-uniform FFT."""

    def __init__(self, rates: Single, optics: Optics, beam: Beam) -> None:
        self._rates, self._tunes = rates, np.array(beam.ordered(optics.tunes))

    def sweep(self, state: Single, turns: int, rows: range) -> tuple[int, Array]:
        rates = particle_rates(self._rates, state)
        middle = (rows.start + rows.stop) // 2
        coast(state, rates, f32(middle), _common_phase(self._tunes, middle))
        cells = 2 ** math.ceil(math.log2(_OVERSAMPLING * len(rows) + 16))
        grid = spread_lines(state, rates, cells)
        grid[:3] += grid[cells:]
        spectrum = fft.ifft(grid[:cells].view(np.complex64), axis=0, norm="forward")
        offsets = np.arange(rows.start, rows.stop) - middle
        # Undo the splines' blur, their scale of 6, and the grid's start at one cell below 0.
        sharpening = np.exp(-2j * np.pi * offsets / cells) / (6 * np.sinc(offsets / cells) ** 4)
        lines = spectrum[offsets] * sharpening[:, None] * _carriers(self._tunes, offsets)
        coast(state, rates, f32(turns - middle), _common_phase(self._tunes, turns - middle))
        return rows.start, _with_steady_terms(lines, state)

    def momentum_range(self, state: Single) -> tuple[Single, Single]:
        return (state[MOMENTUM],) * 2


class OnClockTime(Coasting):
    """The monitor's rows are revolutions. `place` is its own, as a share of the ring."""

    def __init__(self, rates: Single, optics: Optics, beam: Beam, place: float) -> None:
        super().__init__(rates, optics, beam)
        self._place = place

    def sweep(self, state: Single, turns: int, rows: range) -> tuple[int, Array]:
        rates = particle_rates(self._rates, state)
        margin = math.ceil(np.abs(state[LEAD]).max() + np.abs(rates[2]).max() * (turns + 2)) + 1
        sums = np.zeros((len(rows) + 2 * margin, 2 * LINES + STEADY_TERMS))
        span = rows.start, rows.stop
        book(state, rates, self._tunes % 1, span, self._place, sums, margin - rows.start)
        coast(state, rates, f32(turns), _common_phase(self._tunes, turns))
        return rows.start - margin, sums


class Bunched:
    """The synchrotron motion is stepped turn by turn, and the tunes are summed along it."""

    def __init__(self, rates: Single, optics: Optics, beam: Beam) -> None:
        rf = rf_of(optics)
        wave = rf.bucket.main if rf.bucket else Wave(0.0, 0, 0.0, 0.5)
        harmonic, phase = wave.harmonic or _LINEAR_HARMONIC, -math.atan(math.tan(wave.phase))
        focusing = 4 * math.sin(math.pi * rf.synchrotron_tune) ** 2 / math.cos(phase)
        gain = focusing / (2 * math.pi * harmonic * optics.slip_factor * momentum_unit(beam))
        self.cavity = np.array([harmonic, phase / math.tau, gain, wave.share], f32)
        self._rates, self._tunes = rates, np.array(beam.ordered(optics.tunes))
        self._synchrotron_tune = rf.synchrotron_tune

    def sweep(self, state: Single, turns: int, rows: range) -> tuple[int, Array]:
        series = rate_series(self._rates, state)
        stride = self._stride(series, len(rows))
        margin = _TAPS - 1 if stride > 1 else 0
        count = math.ceil(len(rows) / stride) + (2 * _TAPS - 1 if stride > 1 else 0)
        readings = (rows.start - margin * stride, stride, count)
        common = _common_phase(self._tunes, turns)
        sums = oscillate(state, series, self.cavity, turns, readings, common)
        if stride > 1:
            windows = np.lib.stride_tricks.sliding_window_view(sums, 2 * _TAPS, axis=0)
            between = windows @ _interpolation(stride)
            sums = between.transpose(0, 2, 1).reshape(-1, sums.shape[1])[: len(rows)]
        lines = np.ascontiguousarray(sums[:, : 2 * LINES]).view(np.complex128)
        full = _with_steady_terms(lines * _carriers(self._tunes, np.array(rows)), state)
        full[:, 2 * LINES + 1 : 2 * LINES + 3] = sums[:, 2 * LINES :]
        return rows.start, full

    def momentum_range(self, state: Single) -> tuple[Single, Single]:
        harmonic, phase, gain, _ = self.cavity
        half, slope = f32(np.pi) * harmonic * state[LEAD], f32(math.tan(math.tau * phase))
        scale = f32(gain * math.cos(math.tau * phase) / math.sin(math.pi * self._synchrotron_tune))
        potential = np.sin(half) ** 2 - slope * (half - np.sin(half + half) / 2)
        amplitude = np.sqrt(state[MOMENTUM] ** 2 + scale**2 * np.abs(potential))
        return -amplitude, amplitude

    def _stride(self, series: Single, rows: int) -> int:
        """The turns between readings: five a period, for the tune shift at 2.5 rms."""
        shift, chromatic = series[:2, 0], series[:2, 1]
        spread = np.sqrt(np.mean(shift**2 + chromatic**2, axis=1)).max()
        stride = int(min(_LONGEST_STRIDE, 1 / (12.5 * max(spread, self._synchrotron_tune))))
        return stride if stride > 1 and rows > 4 * _TAPS * stride else 1


def motion_of(rates: Single, optics: Optics, beam: Beam) -> Coasting | Bunched:
    return (Bunched if beam.bunched else Coasting)(rates, optics, beam)


def _common_phase(tunes: Array, turns: int) -> Single:
    return (tunes * turns % 1).astype(f32)


def _carriers(tunes: Array, turns: NDArray[np.int64]) -> NDArray[np.complex128]:
    """What the ring's own tunes add to each line."""
    x, y = np.exp(2j * np.pi * np.outer(tunes % 1, turns))
    along_x = np.array([np.ones_like(x), x, x * x, x * x * x])
    return (along_x[LINE_HARMONICS[:, 0]] * np.where(LINE_HARMONICS[:, 1:], y, 1)).T


def _with_steady_terms(lines: NDArray[np.complex128], state: Single) -> Array:
    weighted = state[WEIGHT] * state[MOMENTUM]
    actions = np.einsum("ij,ij->i", state[:4], state[:4]).reshape(2, 2).sum(axis=1) / 2
    sums = np.empty((len(lines), 2 * LINES + STEADY_TERMS))
    sums[:, 0 : 2 * LINES : 2], sums[:, 1 : 2 * LINES : 2] = lines.real, lines.imag
    sums[:, 2 * LINES :] = (state[WEIGHT].sum(), weighted.sum(), weighted @ weighted, *actions)
    return sums


@lru_cache
def _interpolation(stride: int) -> Array:
    """Lagrange's weights [reading, turn] for the turns that follow the middle reading."""
    nodes = np.arange(1 - _TAPS, _TAPS + 1.0)
    wanted = np.arange(stride) / stride
    return np.linalg.solve(np.vander(nodes).T, np.vander(wanted, nodes.size).T)
