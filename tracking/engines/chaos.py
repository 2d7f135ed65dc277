"""What chaos makes of the small difference between this code and Xsuite's."""

import math
from dataclasses import replace

import numpy as np

from lattices.smooth import SmoothRing
from tracking.engines.envelope import envelope_unit
from tracking.engines.program import Program
from tracking.experiment.beam import Particles
from tracking.experiment.experiment import Experiment
from tracking.experiment.run import SNAPSHOT_PARTICLES, Snapshots, run_of
from tracking.tracker.compiled.back_end import CompiledBackEnd
from tracking.tracker.loop import track_run

# Twins are tracked of the outermost particles, where chaos begins, and of a sample of the others.
# These shares of the beam cost a tenth of the run.
_OUTER, _SAMPLED = 1 / 32, 1 / 64
_FEWEST = 16
# In a beam this small, every particle has a twin.
_ALL = 256
# A random error is this many times its rms on the worst turn of a run. With 3, the run with
# IOTA's nonlinear magnet was a quarter beyond its bound.
_WORST_TURN = 4.5
# In beam sizes beyond the kick: the amplitude of a particle that the twins may have missed.
_OUTERMOST = 5.0


def one_stray_particle(experiment: Experiment) -> float:
    """What the envelope changes by if a wide particle takes another phase, in units of the kick."""
    if isinstance(experiment.ring, SmoothRing):
        return 0.0
    kick = experiment.first_amplitude
    return 2 * (kick + _OUTERMOST) / (envelope_unit(experiment) * experiment.particle_count)


def chaos_error(experiment: Experiment, program: Program) -> float:
    """From twins that start as far apart as the two codes come on a regular orbit."""
    if isinstance(experiment.ring, SmoothRing):
        return 0.0
    beam, particles, count = experiment.beam, experiment.particles, experiment.particle_count
    sizes = np.sqrt(np.repeat(beam.emittances, 2))[:, None]
    amplitudes = (particles.normalised[::2] - 1j * particles.normalised[1::2]) / sizes[::2]
    amplitudes[beam.plane] += experiment.dipole_phasors.mean() / math.sqrt(beam.emittance)
    reach = (np.abs(amplitudes) ** 2).sum(axis=0) + (
        particles.delta / (beam.momentum_spread or 1)
    ) ** 2
    order = np.argsort(-reach)
    strata = np.split(order, [count if count <= _ALL else max(round(_OUTER * count), _FEWEST)])
    wanted = len(strata[0]), max(round(_SAMPLED * count), _FEWEST)
    chosen = [
        stratum[:: math.ceil(len(stratum) / min(most, SNAPSHOT_PARTICLES // 4))]
        for stratum, most in zip(strata, wanted, strict=True)
        if stratum.size
    ]
    weights = np.concatenate(
        [np.full(len(c), len(s) / len(c)) for c, s in zip(chosen, strata, strict=False)]
    )
    one = particles.part(np.concatenate(chosen))
    apart = sizes * max(program.difference, 1e-13) * math.sqrt(experiment.turns)
    twins = Particles(
        np.hstack([one.normalised, one.normalised + apart]),
        np.tile(one.zeta, 2),
        np.tile(one.delta, 2),
        None if one.weights is None else np.tile(one.weights, 2),
    )
    last = experiment.turns - 1
    run, snapshots = run_of(experiment, twins), Snapshots(experiment, (last,))
    track_run(CompiledBackEnd(replace(run, effects=[snapshots]), program.code))
    ends = snapshots.taken.get(last)
    gaps = (
        0.0 if ends is None else (np.subtract(*np.hsplit(np.nan_to_num(ends), 2)) ** 2).sum(axis=0)
    )
    noise = math.sqrt(np.sum(weights * gaps) / 2) / (envelope_unit(experiment) * count)
    return min(_WORST_TURN * noise, 1.0) + (count > _ALL) * one_stray_particle(experiment)
