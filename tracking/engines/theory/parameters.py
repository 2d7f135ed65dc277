"""From an experiment, with its real ring and kickers, to the few numbers of the theory."""

import cmath
import math
from dataclasses import replace

import numpy as np

from kickers.arrays import Array
from lattices.optics import Rf
from lattices.ring import Ring
from lattices.timed import share_of_term
from tracking.engines.theory.model import (
    BeyondTheoryError,
    EchoModel,
    shear_of,
)
from tracking.experiment.beam import Beam
from tracking.experiment.experiment import Experiment, path_length_shifts
from tracking.experiment.planes import focusing_in, lens_beta
from tracking.tracker.effects.gas import Scatterers

# A pulse's tail below this share of its peak changes no echo, and each lens costs time.
_FAINTEST_LENS = 1e-4
# A bucket that is as good as level, and a filling up to which the lowest order gives its tunes.
_LEVEL, _SHORT_BUNCH = 1.01, 0.2


def model_of(experiment: Experiment, quick: bool = False) -> EchoModel:
    """The model of the beam's mean kicks. Its `delay` is the first turn with a lens."""
    beam, quadrupole = experiment.beam, experiment.quadrupole
    first_turn, shares = lens_shares(experiment)
    slices = [experiment.ring.optics_at(s) for s in quadrupole.slice_positions]
    centre = experiment.ring.optics_at(quadrupole.at)
    # A thick lens acts through the mean of β exp(2iφ) along it.
    response, other_response = (
        np.mean([lens_beta(s, plane) * cmath.exp(4j * math.pi * s.phase[plane]) for s in slices])
        for plane in beam.ordered((0, 1))
    )
    focusing = focusing_in(quadrupole.kick, beam.plane)
    slip = abs(experiment.ring.optics.slip_factor) * beam.momentum_spread
    return replace(
        unkicked_model(experiment.ring, beam, experiment.gas),
        kick=experiment.first_amplitude,
        lenses=tuple((focusing * abs(response) * shares.mean(axis=1)).tolist()),
        delay=max(first_turn, 0),
        lens_phase=kick_phase(experiment) + cmath.phase(response) / 2,
        read_before_lens=experiment.monitor.s < centre.s,
        vertical_lens_ratio=-float(abs(other_response) / abs(response)),
        slip=slip if quadrupole.pulse and not beam.bunched else 0.0,
        d0=experiment.d0 / beam.emittance**2,
        d1=(experiment.d1 + experiment.quantum_d1) / beam.emittance**2,
        d2=experiment.d2 / beam.emittance**2,
        other_d1=experiment.other_d1 / beam.emittances[1 - beam.plane] ** 2,
        quick=quick,
    )


def with_halo(model: EchoModel, beam: Beam) -> EchoModel:
    """From the model of a Gaussian beam of these emittances, to that of its core and halo."""
    core = beam.core_share
    return replace(
        model,
        halo_share=beam.halo_share,
        halo_factor=beam.halo_factor,
        halo_is_round=True,
        kick=model.kick / math.sqrt(core),
        shear=model.shear * core,
        cross_shear=model.cross_shear * core,
        d0=model.d0 / core**2,
        d1=model.d1 / core,
        other_d1=model.other_d1 / core,
        emittances=tuple(core * each for each in model.emittances),
    )


def unkicked_model(ring: Ring, beam: Beam, gas: Scatterers | None = None) -> EchoModel:
    """All that the ring, the beam and the gas give."""
    optics, (own_shift, cross_shift) = ring.optics, path_length_shifts(ring, beam)
    tune, other_tune = beam.ordered(optics.tunes)
    detuning = (optics.detuning, optics.vertical_detuning)[beam.plane]
    model = EchoModel(
        tune=tune,
        shear=shear_of(beam.emittance, detuning + own_shift),
        kick=0.0,
        lenses=(),
        delay=0,
        chromatic_spread=optics.chromaticity[beam.plane] * beam.momentum_spread,
        cross_shear=shear_of(beam.emittances[1 - beam.plane], optics.cross_detuning + cross_shift),
        vertical_tune=other_tune,
        gas=gas and replace(gas, root_betas=tuple(map(beam.ordered, gas.root_betas))),
        emittances=beam.ordered(beam.emittances) if gas else (),
    )
    if beam.bunched and (rf := optics.rf):
        return _bunched(model, rf, abs(optics.slip_factor) * beam.momentum_spread)
    return model


def _bunched(model: EchoModel, rf: Rf, slip: float) -> EchoModel:
    """A synchronous phase spreads the tunes as a bunch √(1 + 5/3 tan²φs) times as large would."""
    if rf.bucket is None:
        return replace(model, synchrotron_tune=rf.synchrotron_tune)
    if not rf.bucket.is_one_sine:
        if model.chromatic_spread:
            raise BeyondTheoryError("the ring's RF has more than one harmonic")
        return model
    wave = rf.bucket.main
    tilt = math.sqrt(1 + 5 / 3 * math.tan(wave.phase) ** 2)
    filling = tilt * slip * wave.harmonic / (2 * rf.synchrotron_tune)
    if model.chromatic_spread and tilt > _LEVEL and filling > _SHORT_BUNCH:
        raise BeyondTheoryError("the bunch fills too much of a bucket that the energy loss tilts")
    return replace(model, synchrotron_tune=rf.synchrotron_tune, bucket_filling=filling)


def kick_phase(experiment: Experiment) -> float:
    """What turns the model's Z into X − iPX at the start of the ring, in rad."""
    return cmath.phase(1j * complex(experiment.dipole_phasors.mean()))


def lens_shares(experiment: Experiment) -> tuple[int, Array]:
    """The quadrupole's first turn, and from then on each pilot particle's share of it, by turn."""
    kicker, period = experiment.quadrupole, experiment.ring.optics.revolution_time
    turns = np.array(experiment.firing_turns(kicker) or [kicker.first_turn])
    shares = share_of_term(kicker, 1, turns[:, None], experiment.pilot.zeta, period)
    heights = np.abs(shares).mean(axis=1)
    felt = np.flatnonzero(heights >= _FAINTEST_LENS * heights.max())
    return int(turns[felt[0]]), shares[felt[0] : felt[-1] + 1]
