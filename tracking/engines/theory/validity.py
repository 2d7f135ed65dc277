"""How far an experiment is from what the theory assumes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kickers.errors import warn
from lattices.smooth import SmoothRing
from tracking.engines.theory.model import EchoModel
from tracking.engines.theory.parameters import lens_shares
from tracking.experiment.experiment import Experiment, echo_action
from tracking.experiment.planes import angle_in, focusing_in

# What the quadratures leave, as the reference cases show it.
_NUMERICAL_ERROR = 3e-5
_COUPLING_DISTANCE = 0.01
# Of the share of the beam that has scattered, against tracking.
_GAS_ERROR = 0.01
# Enough betatron phases to average a lens's sixth harmonic.
_PHASES = np.exp(2j * np.pi * (np.arange(1024) * math.sqrt(2) % 1))


@dataclass(frozen=True)
class _Doubt:
    """An assumption is off by `size`. That may cost the envelope `weight` times as much.

    Above `limit`, a warning goes on from "The theory" with `text`.
    """

    size: float
    weight: float
    limit: float = math.inf
    text: str = ""


def theory_error(experiment: Experiment, model: EchoModel) -> float:
    """A bound on the envelope's error, and a warning of each assumption that is broken.

    Only tracking can tell what a lattice's resonances do, so there the bound is the whole kick.
    """
    doubts = [*_kicker_doubts(experiment, model), *_ring_doubts(experiment, model)]
    warn(*(f"The theory {doubt.text}." for doubt in doubts if doubt.size > doubt.limit))
    if not isinstance(experiment.ring, SmoothRing):
        return 1.0
    return min(_NUMERICAL_ERROR + sum(doubt.size * doubt.weight for doubt in doubts), 1.0)


def _kicker_doubts(experiment: Experiment, model: EchoModel) -> Iterator[_Doubt]:
    shares, plane = lens_shares(experiment)[1], experiment.plane
    kicks = {
        "dipole": experiment.dipole_phasors,
        "quadrupole": np.exp(4j * math.pi * model.tune * np.arange(len(shares))) @ shares,
    }
    for role, felt in kicks.items():
        spread = float(felt.std() / max(math.sqrt(np.mean(abs(felt) ** 2)), 1e-12))
        text = (
            f"gives each particle the mean {role} kick, and here it varies by {spread:.0%} rms "
            "across the beam"
        )
        yield _Doubt(spread, 1.0, 0.15, text)
    spread = math.hypot(
        model.cross_shear, math.tau * model.chromatic_spread, math.tau * experiment.ripple.largest
    )
    phase = spread * (len(model.lenses) - 1)
    text = (
        f"leaves out the {phase:.2g} rad by which chromaticity, ripple and cross-detuning turn the "
        "beam during the quadrupole's train"
    )
    yield _Doubt(phase, 1.0, 0.1, text)
    phase = math.hypot(spread, model.shear * echo_action(model.kick)) * (
        _dipole_turns(experiment) - 1
    )
    text = (
        f"takes the dipole's train as one kick on turn 0, and the beam dephases by {phase:.2g} rad "
        "during it"
    )
    yield _Doubt(phase, 1.0, 0.1, text)

    kick, local = experiment.quadrupole.kick, experiment.ring.optics_at(experiment.quadrupole.at)
    centre = kick.deflection(*local.orbit[::2])[plane]
    stray = abs(float(centre)) * math.sqrt(local.beta[plane] / experiment.beam.emittance)
    text = f"leaves out the dipole kick of {stray:.2g}σ from the off-centre quadrupole"
    yield _Doubt(stray / max(model.kick, 1e-6), 1.5, 0.02, text)
    # The lens's other harmonics, as the filamented beam feels them.
    positions = (experiment.kicked_pilot * [_PHASES, _PHASES**2]).real * np.sqrt(local.beta)[
        :, None
    ]
    ideal = -focusing_in(kick, plane) * positions[plane]
    rest = kick.deflection(*positions)[plane] - centre - ideal
    yield _Doubt(float(rest.std() / max(ideal.std(), 1e-300)) if kick.voltage else 0.0, 1.0)
    dipole = experiment.dipole.kick
    across = abs(angle_in(dipole, 1 - plane)) / max(abs(angle_in(dipole, plane)), 1e-300)
    yield _Doubt(across * model.kick * bool(model.cross_shear), 1.0)


def _dipole_turns(experiment: Experiment) -> int:
    kicker, period = experiment.dipole, experiment.ring.optics.revolution_time
    turns = np.array(experiment.firing_turns(kicker) or [0])
    heights = np.abs(kicker.factor(0, turns[:, None], experiment.pilot.zeta, period)).mean(axis=1)
    return 1 + int(np.abs(turns[heights >= 0.1 * heights.max()]).max())


def _ring_doubts(experiment: Experiment, model: EchoModel) -> Iterator[_Doubt]:
    action = 1 + model.kick**2 / 2
    growth = (model.d0 / action + model.d1 + 2 * model.d2 * action) * 2 * model.delay / action
    text = (
        f"assumes slow diffusion, and this one adds about {growth:.0%} to the emittance before the "
        "echo"
    )
    yield _Doubt(growth, 1.0, 0.1, text)
    yield _Doubt(2 * model.delay * model.other_d1 * bool(model.cross_shear), 1.0)
    if gas := model.gas:
        # It takes each scattering for a small step of the action, and the loss for a line in j.
        sizes = np.outer(gas.angles, np.array(gas.root_betas)[:, 0]) ** 2 / model.emittances[0]
        large = gas.rates @ np.mean(sizes / (1 + sizes), axis=1) * 2 * model.delay
        yield _Doubt(large - _GAS_ERROR * math.expm1(-sum(gas.rates) * 2 * model.delay), 1.0)
    # A slipping beam is right only at the echo's peak.
    yield _Doubt(min(model.slip * experiment.turns, 1.0), 1.0)
    difference = model.tune - model.vertical_tune
    is_coupled = abs(difference - round(difference)) < _COUPLING_DISTANCE and model.cross_shear
    yield _Doubt(
        bool(is_coupled),
        0.0,
        0.0,
        "leaves out resonances, and the tunes lie on the coupling resonance",
    )

    optics, radius = experiment.ring.optics, experiment.ring.aperture
    betas = np.array([optics.beta_x.max(), optics.beta_y.max()])
    if radius is not None:
        room = radius / math.sqrt(betas[experiment.plane] * experiment.beam.emittance)
        text = (
            f"loses no particle, and the aperture is at {room:.2g}σ after a kick of "
            f"{model.kick:.2g}σ"
        )
        yield _Doubt(model.kick + 2.5, 0.0, room, text)
    plates = (k.kick.aperture - math.hypot(*k.kick.aperture_centre) for k in experiment.kickers)
    stretch = math.exp(math.asinh(sum(map(abs, model.lenses)) / 2))
    reach = stretch * np.sqrt(betas @ np.abs(experiment.kicked_pilot) ** 2)
    # A lost particle takes an amplitude of a few beam sizes out of the centroid.
    yield _Doubt(
        float(np.mean(reach > min(radius or math.inf, *plates))), 1 + 3 / max(model.kick, 0.1)
    )
