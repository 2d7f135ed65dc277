"""What differs from shot to shot: the phases of the ripple, and the jitter. The seed draws one."""

import math
from dataclasses import dataclass, replace

import numpy as np

from kickers.errors import InputError
from lattices.ring import Ring
from tracking.experiment.experiment import Experiment
from tracking.study.study import Study
from tracking.tracker.effects.ripple import Ripple

# No factor falls below this, which is 3.6 σ down at the largest jitter.
_LEAST_FACTOR = 0.1
# In cycles a turn. Once a turn is then too coarse for the ripple.
_FASTEST_RIPPLE = 0.1


@dataclass(frozen=True)
class Shot:
    """What the jitter adds to both tunes, and its factors on the kicks and on both emittances.

    `ripple_phases` are those of the lines of ring.ripple on turn 0, in rad.
    """

    tune: float = 0.0
    dipole: float = 1.0
    quadrupole: float = 1.0
    emittance: float = 1.0
    ripple_phases: tuple[float, ...] = ()


def ripple_of(study: Study, ring: Ring) -> Ripple:
    lines, period = study.ring.ripple or (), ring.optics.revolution_time
    phases = np.random.default_rng([study.simulation.seed, 7]).uniform(0, math.tau, len(lines))
    if too_fast := [line[0] for line in lines if line[0] * period > _FASTEST_RIPPLE]:
        with study.blame():
            raise InputError(
                f"has a line at {too_fast[0]:g} Hz, past the limit of a tenth of the revolution "
                f"frequency, {_FASTEST_RIPPLE / period:.3g} Hz.",
                key="ring.ripple",
            )
    whole = ((*line, phase) for line, phase in zip(lines, phases.tolist(), strict=True))
    return Ripple(tuple((line[0] * period, line[1], line[2]) for line in whole))


def shot_of(study: Study, experiment: Experiment) -> Shot | None:
    """None for a study whose shots are all alike."""
    phases = tuple(phase for *_, phase in experiment.ripple.lines)
    if (jitter := study.jitter) is None:
        return Shot(ripple_phases=phases) if phases else None
    if jitter.emittance and experiment.beam.given:
        with study.blame():
            raise InputError(
                "cannot change the particles of beam.file. Remove it.", "jitter.emittance"
            )
    widths = jitter.tune, jitter.dipole, jitter.quadrupole, jitter.emittance
    tune, *shares = np.random.default_rng([study.simulation.seed, 6]).normal(0, widths).tolist()
    dipole, quadrupole, emittance = (max(1 + share, _LEAST_FACTOR) for share in shares)
    return Shot(tune, dipole, quadrupole, emittance, phases)


def in_shot(experiment: Experiment, shot: Shot) -> Experiment:
    """The voltages were set for the nominal beam, and the diffusion at a given action stays."""
    beam, size, (dipole, quadrupole) = experiment.beam, shot.emittance, experiment.kickers
    return replace(
        experiment,
        beam=replace(
            beam, emittance_x=size * beam.emittance_x, emittance_y=size * beam.emittance_y
        ),
        dipole=replace(dipole, kick=dipole.kick.scaled(shot.dipole)),
        quadrupole=replace(quadrupole, kick=quadrupole.kick.scaled(shot.quadrupole)),
        ripple=replace(experiment.ripple, offset=shot.tune),
        d1=size * experiment.d1,
        d2=size**2 * experiment.d2,
        other_d1=size * experiment.other_d1,
    )
