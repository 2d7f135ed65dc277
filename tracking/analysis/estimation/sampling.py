"""The noise that a finite number of particles leaves in the centroid, from a model beam.

It is far from white, and not even stationary. It is small just after the kick, and the lens echoes
it as it does the kick: what the first signal has too much, the echo has too.
"""

import math

import numpy as np

from tracking.analysis.bpm.knots import Complex, Turns
from tracking.engines.theory.model import EchoModel

# They give each variance to 4%.
_PARTICLES = 1500


def deviations(model: EchoModel, turns: Turns) -> Complex:
    """Each particle's Z less their mean, by turn and particle.

    A fiftieth of them form a halo. They stand for the far particles that a larger beam would have.
    """
    random = np.random.default_rng(0)

    def gaussian() -> Complex:
        return random.standard_normal(2 * _PARTICLES).view(complex)

    def chromatic_phase(turn: float) -> np.ndarray:
        angle = math.tau * model.synchrotron_tune * turn
        mean = np.exp(0.5j * angle) * np.sinc(angle / math.tau)
        return np.asarray(math.tau * model.chromatic_spread * turn * (momentum * mean).real)

    z, other, momentum = gaussian() - 1j * model.kick, gaussian(), gaussian()
    z[: _PARTICLES // 50] += math.sqrt(2) * gaussian()[: _PARTICLES // 50]
    lens = np.array(model.lenses) @ np.exp(4j * np.pi * model.tune * np.arange(len(model.lenses)))
    found, now, steps = np.empty((turns.size, _PARTICLES), complex), 0, gaussian()
    events = [*zip(turns.tolist(), range(turns.size), strict=True), (model.delay, -1)]
    for turn, index in sorted(events):
        action = (z.real**2 + z.imag**2) / 2
        rate = math.tau * model.tune + action * (model.shear + model.curvature * action / 2)
        rate += model.cross_shear * np.abs(other) ** 2 / 2
        z = z * np.exp(1j * (rate * (turn - now) + chromatic_phase(turn) - chromatic_phase(now)))
        diffusion = np.maximum(model.d0 / (action + 0.5) + model.d1, 0)
        z += np.sqrt(diffusion * (turn - now)) * (steps := random.permutation(steps))
        now = turn
        if index >= 0:
            found[index] = z - z.mean()
        else:
            turning = np.exp(1j * (model.lens_phase + np.angle(lens) / 2))
            z += 1j * abs(lens) * (z * turning).real / turning
            other += 1j * abs(lens) * model.vertical_lens_ratio * other.real
    return np.asarray(found / model.kick, complex)
