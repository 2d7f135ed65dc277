"""The particles that are tracked to fit the normal form and to check it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Array
from lattices.ring import Ring
from tracking.engines.compiled.maps.bodies import drift
from tracking.engines.compiled.maps.timing import MONITOR
from tracking.engines.compiled.program import Layout, program_for
from tracking.engines.compiled.state import APERTURE, BUNCHED, COASTING, ROWS, State
from tracking.engines.compiled.swarm import empty_sums, swarm_of
from tracking.engines.compiled.tracing import WIDTH
from tracking.engines.fast.frames import frame_at, momentum_of, momentum_unit
from tracking.experiment.beam import Beam, Particles, sample_beam
from tracking.experiment.experiment import Experiment
from tracking.experiment.installation import kick_sigma

PROBE_TURNS = 256
FIT_PROBES = 256
CHECK_PAIRS = 1024
# The checking probes are read on every so many turns.
STRIDE = 8
# The thin lens that sets a pair of checking probes apart.
PAIR_Q = 0.05

# Kicks are rounded up to the rungs of a ladder, so that many studies share one normal form.
_FIRST_RUNG, _RUNG_RATIO = 4.0, 1.5
_NO_STRAY_KICK = 0.5
# In m and in rad.
_FLOWN = 10.0
# The fit's probes are wider than the beam, so that its tails are inside the fit.
_WIDENING = 1.25


@dataclass(frozen=True)
class Survey:
    """All that a normal form depends on. `reach` is the largest kick, x and y, in beam sizes."""

    layout: Layout
    reach: tuple[float, float]

    @classmethod
    def of(cls, experiment: Experiment) -> "Survey":
        dipole, beam = experiment.dipole, experiment.beam
        other, pulses = 1 - beam.plane, sum(map(abs, dipole.train))
        stray = abs(kick_sigma(dipole, experiment.ring, other, beam.emittances[other])) * pulses
        own = max(abs(experiment.kick_sigma), experiment.first_amplitude)
        reach = beam.ordered((_rung(own), _rung(stray) if stray > _NO_STRAY_KICK else 0.0))
        return cls(Layout.of(experiment), reach)

    @property
    def ring(self) -> Ring:
        return self.layout.ring

    @property
    def beam(self) -> Beam:
        return self.layout.beam


@dataclass(frozen=True, eq=False)
class Orbits:
    """`points` is [place, coordinate, probe, turn], in the frame of each place.

    The places are the start, the two kickers' centres and the monitor.
    `momentum` is [place, probe, turn]; `lead`, at the start, is [probe, turn]. Only the probes
    that `survived` have meaningful values.
    """

    points: Array
    momentum: Array
    lead: Array
    survived: NDArray[np.bool_]


def fit_probes(survey: Survey) -> Particles:
    """A widened beam under all kicks up to the reach."""
    beam = survey.beam
    wide = Beam(
        beam.emittance_x * _WIDENING**2,
        beam.emittance_y * _WIDENING**2,
        momentum_unit(beam) * (1.0 if beam.bunched else _WIDENING),
        bunched=False,
    )
    return _kicked(survey, sample_beam.__wrapped__(wide, survey.ring.optics, FIT_PROBES, 11))


def check_probes(survey: Survey) -> Particles:
    """A widened beam under all kicks up to the reach, and then the same behind a thin lens."""
    sample = sample_beam.__wrapped__(survey.beam, survey.ring.optics, CHECK_PAIRS, 12)
    single = _kicked(survey, replace(sample, normalised=_WIDENING * sample.normalised))
    twins = single.normalised.copy()
    twins[1] -= PAIR_Q * twins[0]
    twins[3] += PAIR_Q * twins[2]
    return Particles(
        np.hstack([single.normalised, twins]), np.tile(single.zeta, 2), np.tile(single.delta, 2)
    )


def track_probes(survey: Survey, probes: Particles, bunched: bool, stride: int = 1) -> Orbits:
    """Track with no kicks and no apertures, and read on every `stride`th turn."""
    ring, beam, layout = survey.ring, survey.beam, survey.layout
    code, without = program_for(layout).code, (APERTURE, COASTING if bunched else BUNCHED)
    start = ring.optics_at(0.0)
    swarm = swarm_of(probes.phase_space(start), ring.particle.beta)
    # Each place, and the section ahead of which it is read: for a kicker, at its first slice.
    sections = {number: section for section, number, index in code.pauses if index == 0}
    stops = np.array([0, sections[0], sections[1], sections[MONITOR]])
    seen: Array = np.empty((4, len(ROWS), len(swarm), WIDTH, PROBE_TURNS // stride))
    sums = empty_sums(stride)
    for turn in range(seen.shape[-1]):
        first = 0
        for place in np.argsort(stops):
            code.run(swarm, 1, sums, slice(first, stops[place]), without)
            seen[place, ..., turn], first = swarm.transpose(1, 0, 2), stops[place]
        code.run(swarm, 1, sums, slice(first, None), without)
        if stride > 1:
            code.run(swarm, stride - 1, sums, without=without)
    seen = seen.reshape(4, len(ROWS), len(probes), -1)
    survived = np.isfinite(swarm[:, 0]).ravel() & (np.abs(seen[:, :4]) < _FLOWN).all(axis=(0, 1, 3))
    # With no apertures, a probe on its way out reaches numbers that overflow.
    seen[:, :, ~survived] = 0
    ahead = [0.0, *(kicker.at - kicker.slice_positions[0] for kicker in layout.kickers), 0.0]
    places = [0.0, *(kicker.at for kicker in layout.kickers), layout.monitor_at]
    points, momenta = [], []
    for rows, length, s in zip(seen, ahead, places, strict=True):
        drift(p := State(*rows), length)
        momenta.append(momentum_of(p.delta - start.delta, ring.particle, beam))
        frame = frame_at(ring.optics_at(s), beam)
        flat = frame.to_amplitudes(rows[:4].reshape(4, -1), momenta[-1].ravel())
        points.append(flat.reshape(rows[:4].shape))
    lead = State(*seen[0]).zeta / ring.optics.circumference
    return Orbits(np.array(points), np.array(momenta), lead, survived)


def _kicked(survey: Survey, particles: Particles) -> Particles:
    normalised = particles.normalised.copy()
    emittances = survey.beam.emittances
    # Multiples of an irrational number spread the kicks evenly, and apart from the Sobol points.
    for plane, step in enumerate((math.sqrt(2), math.sqrt(3))):
        share = np.arange(len(particles)) * step % 1
        normalised[2 * plane + 1] += share * survey.reach[plane] * math.sqrt(emittances[plane])
    return replace(particles, normalised=normalised)


def _rung(kick: float) -> float:
    steps = math.log(max(kick / _FIRST_RUNG, 1.0), _RUNG_RATIO)
    return _FIRST_RUNG * _RUNG_RATIO ** math.ceil(steps - 1e-9)
