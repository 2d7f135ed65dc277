"""Which particles the normal form cannot hold, so that they must be tracked.

A normal form refocuses every particle perfectly. One on a resonance or in chaos does not come back
so, and the echo would be too high if it were not tracked.
"""

import math

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from tracking.engines.fast.accuracy import CellErrors
from tracking.engines.fast.apertures import aperture_table
from tracking.engines.fast.check import Check
from tracking.engines.fast.kernels.sorting import aperture_reach
from tracking.engines.fast.normal_form import NormalForm
from tracking.engines.fast.probes import ProbeSetup
from tracking.engines.theory.parameters import lens_shares
from tracking.experiment.experiment import Experiment
from tracking.experiment.planes import focusing_in
from tracking.tracker.loops.compiling import Single

# In rad, rms over the probes about a particle.
MOST_PHASE_ERROR = 0.25
# The apertures are seen through the linear optics, and diffusion through so many of its rms steps.
_APERTURE_MARGIN = 1.02
_DIFFUSION_REACH = 3.0


class Sorter:
    def __init__(
        self,
        experiment: Experiment,
        setup: ProbeSetup,
        form: NormalForm,
        check: Check,
        errors: CellErrors,
    ) -> None:
        self._check, self._fitted = check, form.fitted[:, None]
        self._is_irregular = errors.held > MOST_PHASE_ERROR
        self._apertures = aperture_table(setup)
        self._stretch, self._shift = np.array(
            [_lens(experiment, plane) for plane in experiment.beam.ordered((0, 1))], f32
        ).T[..., None]
        per_action = experiment.turns / experiment.beam.emittance**2
        self._shift[0] += _DIFFUSION_REACH * math.sqrt(
            (experiment.d1 + experiment.quantum_d1) * per_action
        )
        other = experiment.beam.emittances[1 - experiment.plane]
        self._shift[1] += (
            _DIFFUSION_REACH * math.sqrt(experiment.other_d1 * experiment.turns) / other
        )
        self._stretch[0] *= math.exp(_DIFFUSION_REACH * math.sqrt(experiment.d2 * per_action / 2))
        self._action_step = f32(2 * _DIFFUSION_REACH * math.sqrt(2 * experiment.d0 * per_action))

    def sort(
        self, sizes: Single, scattered: Single, low: Single, high: Single
    ) -> tuple[NDArray[np.bool_], NDArray[np.intp]]:
        """Which must be tracked, and each one's cell, from |u| and |v| after the dipole kick.

        The lens, the gas and diffusion may yet widen an orbit, whose d runs from `low` to `high`.
        """
        widest = (sizes + scattered) * self._stretch + self._shift
        widest[0] = np.sqrt(widest[0] ** 2 + self._action_step)
        cells = self._check.cells_of(sizes, high)
        chosen = self._is_irregular[cells] | ~(widest <= self._fitted).all(axis=0)
        chosen |= aperture_reach(widest, self._apertures, low, high) >= _APERTURE_MARGIN**-2
        return chosen, cells


def _lens(experiment: Experiment, plane: int) -> tuple[float, float]:
    """The most that the quadrupole multiplies an amplitude by, and adds to it in beam sizes."""
    kicker, optics, beam = experiment.quadrupole, experiment.ring.optics, experiment.beam
    local = experiment.ring.optics_at(kicker.at)
    shares = lens_shares(experiment)[1].mean(axis=1) if kicker.pulse else np.array(kicker.train)
    q = local.beta[plane] * focusing_in(kicker.kick, plane)
    # The lenses of a train may add up at any tune in the beam.
    spread = (
        abs(experiment.detuning) * beam.emittance * 10
        + abs(optics.chromaticity[plane]) * beam.momentum_spread * 3
    )
    turn = np.exp(2j * np.pi * (optics.tunes[plane] + spread * np.linspace(-1, 1, 9)))
    # The map is z → αz + βz*, which stretches by |α| + |β|.
    alpha, beta, stretch = (
        np.ones(9, complex),
        np.zeros(9, complex),
        math.exp(math.asinh(abs(q * max(kicker.train, key=abs)) / 2)),
    )
    for share in shares:
        kick = 0.5j * q * share * (alpha + beta.conj())
        alpha, beta = turn * (alpha + kick), turn * (beta - kick.conj())
        stretch = min(max(stretch, float((abs(alpha) + abs(beta)).max())), 1e3)
    angle = abs(float(kicker.kick.deflection(*local.orbit[::2])[plane])) * np.abs(shares).sum()
    emittance = beam.emittances[plane]
    return stretch, angle * math.sqrt(local.beta[plane] / emittance)
