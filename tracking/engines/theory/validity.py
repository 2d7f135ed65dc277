"""How far an experiment is from what the theory assumes."""

import math

import numpy as np

from kickers.errors import warn
from tracking.engines.theory.model import EchoModel
from tracking.engines.theory.parameters import lens_shares
from tracking.experiment.experiment import Experiment

_UNEVEN_KICK = 0.15
_DEPHASING_RAD = 0.1
_STRAY_KICK = 0.02
_EMITTANCE_GROWTH = 0.1
_COUPLING_DISTANCE = 0.01


def warn_outside_theory(experiment: Experiment, model: EchoModel) -> None:
    """Warn of each assumption that this experiment breaks."""
    for doubt in (*_kicker_doubts(experiment, model), *_ring_doubts(experiment, model)):
        warn(f"The theory {doubt}.")


def _kicker_doubts(experiment: Experiment, model: EchoModel) -> list[str]:
    doubts = []
    shares = lens_shares(experiment)[1]
    kicks = {
        "dipole": experiment.dipole_phasors,
        "quadrupole": np.exp(4j * math.pi * model.tune * np.arange(len(shares))) @ shares,
    }
    for role, felt in kicks.items():
        if felt.std() > _UNEVEN_KICK * abs(felt.mean()) + 1e-12:
            doubts.append(
                f"gives each particle the mean {role} kick, and here it varies by "
                f"{felt.std() / math.sqrt(np.mean(abs(felt) ** 2)):.0%} rms across the beam"
            )

    spread = math.hypot(model.cross_shear, 2 * math.pi * model.chromatic_spread)
    if (phase := spread * (len(model.lenses) - 1)) > _DEPHASING_RAD:
        doubts.append(
            f"leaves out the {phase:.2g} rad by which chromaticity and cross-detuning dephase the "
            "beam during the quadrupole's train"
        )
    spread = math.hypot(spread, model.shear * (2 + model.kick**2 / 2))
    if (phase := spread * (_dipole_turns(experiment) - 1)) > _DEPHASING_RAD:
        doubts.append(
            f"takes the dipole's train as one kick on turn 0, and the beam dephases by {phase:.2g} "
            "rad during it"
        )

    local = experiment.ring.optics_at(experiment.quadrupole.at)
    angle = experiment.quadrupole.kick.deflection(local.orbit[0], local.orbit[2])[experiment.plane]
    stray = abs(float(angle)) * math.sqrt(local.beta[experiment.plane] / experiment.beam.emittance)
    if stray > _STRAY_KICK * max(model.kick, 1e-6):
        doubts.append(f"leaves out the dipole kick of {stray:.2g}σ from the off-centre quadrupole")
    return doubts


def _dipole_turns(experiment: Experiment) -> int:
    kicker, period = experiment.dipole, experiment.ring.optics.revolution_time
    turns = np.array(experiment.firing_turns(kicker) or [0])
    heights = np.abs(kicker.factor(0, turns[:, None], experiment.pilot.zeta, period)).mean(axis=1)
    return 1 + int(np.abs(turns[heights >= 0.1 * heights.max()]).max())


def _ring_doubts(experiment: Experiment, model: EchoModel) -> list[str]:
    doubts = []
    action = 1 + model.kick**2 / 2
    growth = (model.d0 / action + model.d1) * 2 * model.delay / action
    if growth > _EMITTANCE_GROWTH:
        doubts.append(
            f"assumes slow diffusion, and this one adds about {growth:.0%} to the emittance "
            "before the echo"
        )
    difference = model.tune - model.vertical_tune
    if abs(difference - round(difference)) < _COUPLING_DISTANCE and model.cross_shear:
        doubts.append("leaves out resonances, and the tunes lie on the coupling resonance")
    radius = experiment.ring.aperture
    betas = experiment.ring.optics.beta_x, experiment.ring.optics.beta_y
    size = math.sqrt(betas[experiment.plane].max() * experiment.beam.emittance)
    if radius is not None and radius < (model.kick + 2.5) * size:
        doubts.append(
            f"loses no particle, and the aperture is at {radius / size:.2g}σ after a kick of "
            f"{model.kick:.2g}σ"
        )
    return doubts
