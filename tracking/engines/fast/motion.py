"""The beam's motion between kicks: most of it in one leap, and the rest turn by turn."""

import math

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from kickers.arrays import Array
from tracking.engines.fast.kernels.compiling import Single
from tracking.engines.fast.kernels.maps import rate_series, rates_at
from tracking.engines.fast.kernels.sorting import amplitudes, aperture_reach, distortion
from tracking.engines.fast.kernels.stepping import step
from tracking.engines.fast.layout import LEAD, LINES, STEADY_TERMS, WEIGHT
from tracking.engines.fast.normal_form import NormalForm, particle_rates
from tracking.engines.fast.probes import Survey
from tracking.engines.fast.regular import Bunched, Coasting
from tracking.engines.fast.resonances import Resonances

# A particle is stepped if a resonance moves it by this many beam sizes.
_DISTORTION = 0.1
# Most particles that an aperture takes go early, so the stepping starts short and drops them.
_FIRST_PIECE = 24


class Motion:
    """With `clock_at`, the place in m of a monitor on clock time, every particle is stepped."""

    def __init__(
        self,
        form: NormalForm,
        resonances: Resonances,
        survey: Survey,
        apertures: Single,
        clock_at: float | None = None,
    ) -> None:
        optics, beam = survey.ring.optics, survey.beam
        self._rates, self._resonances, self._apertures = form.rates, resonances, apertures
        self._regular = (
            Bunched(form.rates, optics, beam) if beam.bunched else Coasting(form.rates, optics)
        )
        self._clock = -1.0 if clock_at is None else clock_at / optics.circumference
        cavity, fitted = self._regular.cavity.astype(float), form.fitted.astype(float)
        self._ring = (np.array(optics.tunes) % 1, resonances.bare_rates, cavity, fitted)

    def sweep(self, state: Single, turns: int, rows: range) -> tuple[int, Array]:
        """Advance the state by so many turns, and read the monitor on `rows` of them, from 0.

        Gives the first row that was touched, and from there the sums of the layout's terms.
        """
        if self._clock >= 0:
            slip = np.abs(particle_rates(self._rates, state)[2]).max()
            margin = math.ceil(np.abs(state[LEAD]).max() + 1.1 * slip * (turns + 1)) + 1
            sums = np.zeros((len(rows) + 2 * margin, 2 * LINES + STEADY_TERMS))
            self._step(state, turns, rows, sums, margin - rows.start)
            return rows.start - margin, sums
        chosen = self.irregular(state)
        stepped = np.ascontiguousarray(state[:, chosen])
        state[:, chosen] = 0
        sums = self._regular.sweep(state, turns, rows)
        self._step(stepped, turns, rows, sums, -rows.start)
        state[:, chosen] = stepped
        return rows.start, sums

    def irregular(self, state: Single) -> NDArray[np.intp]:
        """The particles whose orbits reach an aperture or a resonance."""
        sizes, (low, high) = amplitudes(state), self._regular.momentum_range(state)
        chosen = aperture_reach(sizes, self._apertures, low, high) >= 1
        resonances = self._resonances
        if len(resonances.terms):
            series = rate_series(self._rates, state)
            slowest = rates_at(series, low)
            fastest = slowest if high is low else rates_at(series, high)
            fitted = resonances.offsets.astype(f32), resonances.drives.astype(f32)
            chosen |= distortion(sizes, resonances.terms, *fitted, slowest, fastest) > _DISTORTION
        return np.flatnonzero(chosen)

    def _step(self, state: Single, turns: int, rows: range, sums: Array, origin: int) -> None:
        resonances = self._resonances.terms, self._resonances.offsets, self._resonances.drives
        apertures, done, piece = self._apertures.astype(float), 0, _FIRST_PIECE
        while (alive := np.flatnonzero(state[WEIGHT])).size:
            piece = min(piece, turns - done)
            is_last = done + piece == turns
            span = piece, rows.start - done, min(rows.stop - done, piece + is_last)
            part = np.ascontiguousarray(state[:, alive])
            step(part, self._ring, resonances, apertures, span, self._clock, sums, origin + done)
            state[:, alive] = part
            if is_last:
                break
            done, piece = done + piece, 4 * piece
