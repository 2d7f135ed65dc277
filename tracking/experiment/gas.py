"""The study's residual gas: how often and how hard it scatters the ring's particle.

dσ/dΩ = 4 z² Z (Z + 1) (rₑ mₑc²/βpc)² / (θ² + θa²)², with Molière's screening angle θa.
"""

import math
from collections import Counter

import numpy as np
from scipy import constants

from kickers.errors import InputError
from kickers.particle import Particle
from lattices.ring import Ring
from tracking.study.gases import atoms_in
from tracking.study.study import Study
from tracking.tracker.effects.gas import Scatterers

# A gauge's reading is that of so much nitrogen.
USUAL_GAS = {"N2": 1.0}
MOST_SCATTERINGS = 1.0
# They give the mean β to 1% in IOTA.
_PLACES = 256
# ħc in eV m, and Bohr's radius in m.
_HBAR_C = constants.hbar * constants.c / constants.e
_BOHR = constants.value("Bohr radius")


def scatterers_of(study: Study, ring: Ring) -> Scatterers | None:
    if study.gas is None or not study.require("gas.pressure"):
        return None
    shares, optics = study.gas.composition or USUAL_GAS, ring.optics
    molecules = study.require("gas.pressure") / (constants.k * study.gas.temperature)
    columns = Counter[int]()
    for formula, share in shares.items():
        for number, count in atoms_in(formula).items():
            columns[number] += count * share / sum(shares.values())  # type: ignore[assignment]
    atoms = {number: _cross_section(ring.particle, number) for number in sorted(+columns)}
    rates = [columns[n] * molecules * optics.circumference * area for n, (area, _) in atoms.items()]
    if sum(rates) > MOST_SCATTERINGS:
        with study.blame():
            raise InputError(
                f"= {study.gas.pressure:.3g} Pa scatters a particle {sum(rates):.3g} times a turn, "
                f'past the limit of {MOST_SCATTERINGS:g}. Check its unit, like "1e-9 Torr".',
                key="gas.pressure",
            )
    # An even step could meet each cell of a ring at the same place.
    s = np.arange(0.5, _PLACES) * (math.sqrt(5) - 1) / 2 % 1 * optics.circumference
    roots = np.sqrt([np.interp(s, optics.s, beta) for beta in (optics.beta_x, optics.beta_y)])
    angles = (angle for _, angle in atoms.values())
    return Scatterers(tuple(rates), tuple(angles), tuple(map(tuple, roots.T.tolist())))


def _cross_section(particle: Particle, number: int) -> tuple[float, float]:
    """The whole one in m², and θa in rad, for an atom of this atomic number."""
    charges, alpha = particle.charge * number, constants.fine_structure
    radius = 0.885 * _BOHR / number ** (1 / 3)
    angle = (
        _HBAR_C
        / (particle.momentum * radius)
        * math.sqrt(1.13 + 3.76 * (alpha * charges / particle.beta) ** 2)
    )
    length = alpha * _HBAR_C / (particle.beta * particle.momentum)
    return 4 * math.pi * particle.charge**2 * number * (number + 1) * (length / angle) ** 2, angle
