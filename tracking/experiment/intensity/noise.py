"""Too few macroparticles scatter off each other, and an echo measures that as diffusion."""

import math

from tracking.experiment.collective.space_charge import tune_shift_per_ampere
from tracking.experiment.experiment import Experiment

# The height of a good echo, of which the noise takes a share.
_ECHO = 0.45
# A bunch's particles are shared among about so many independent slices.
_SLICES = 5
_NEGLIGIBLE_BLUR = 0.02
_FEWEST, _MOST = 2**16, 2**18


def noise_error(experiment: Experiment) -> float:
    """What the noise of the space charge may take of the echo, in units of the kick."""
    return -_ECHO * math.expm1(-_blur_of_one_particle(experiment) / experiment.particle_count)


def enough_particles(experiment: Experiment) -> int:
    """A power of two for which that does not count, within what a desktop does in minutes."""
    needed = min(max(_blur_of_one_particle(experiment) / _NEGLIGIBLE_BLUR, _FEWEST), _MOST)
    return int(2 ** math.ceil(math.log2(needed)))


def _blur_of_one_particle(experiment: Experiment) -> float:
    """N particles lower the echo by exp(−blur/N).

    Their field errs by 1/√N, for as long as they keep their phases. That diffuses the action, which
    the detuning turns into a phase. On the smooth ring, the loss is usually a third of this.
    """
    ring, beam = experiment.ring, experiment.beam
    shift = math.tau * abs(
        (experiment.current or 0.0) * tune_shift_per_ampere(ring, beam)[beam.plane]
    )
    shear = math.tau * abs(experiment.detuning) * beam.emittance
    mixing = shear * (1 + experiment.first_amplitude**2 / 2) + shift / 4
    if not mixing:
        return 0.0
    return shift**2 / mixing * shear**2 * experiment.delay**3 * (_SLICES if beam.bunched else 1)
