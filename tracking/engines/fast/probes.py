"""The particles that are tracked to fit the normal form and to check it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Array
from lattices.ring import Ring
from tracking.engines.fast.frames import frame_at, momentum_of, momentum_unit
from tracking.engines.program import Program, program_for, quickest_layout
from tracking.experiment.beam import Beam, Particles, sample_beam
from tracking.experiment.experiment import Experiment
from tracking.experiment.installation import kick_sigma
from tracking.tracker.compiled.maps.bodies import drift
from tracking.tracker.compiled.packing import packed
from tracking.tracker.compiled.state import APERTURE, BUNCHED, COASTING, ROWS, State
from tracking.tracker.layout import Layout, name_of
from tracking.tracker.run import Run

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
class ProbeSetup:
    """All that a normal form depends on. `reach` is the largest kick, x and y, in beam sizes."""

    layout: Layout
    beam: Beam
    reach: tuple[float, float]

    @classmethod
    def of(cls, experiment: Experiment, run: Run) -> "ProbeSetup":
        dipole, beam = experiment.dipole, experiment.beam
        other, pulses = 1 - beam.plane, sum(map(abs, dipole.train))
        stray = abs(kick_sigma(dipole, experiment.ring, other, beam.emittances[other])) * pulses
        own = max(abs(experiment.kick_sigma), experiment.first_amplitude)
        reach = beam.ordered((_rung(own), _rung(stray) if stray > _NO_STRAY_KICK else 0.0))
        return cls(quickest_layout(experiment, run), beam, reach)

    @property
    def ring(self) -> Ring:
        return self.layout.ring

    @property
    def program(self) -> Program:
        return program_for(self.layout, self.beam)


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


def fit_probes(setup: ProbeSetup) -> Particles:
    """A widened beam under all kicks up to the reach."""
    beam = setup.beam
    wide = Beam(
        beam.emittance_x * _WIDENING**2,
        beam.emittance_y * _WIDENING**2,
        momentum_unit(beam) * (1.0 if beam.bunched else _WIDENING),
        bunched=False,
    )
    return _kicked(setup, sample_beam.__wrapped__(wide, setup.ring.optics, FIT_PROBES, 11))


def check_probes(setup: ProbeSetup) -> Particles:
    """A widened beam under all kicks up to the reach, and then the same behind a thin lens."""
    sample = sample_beam.__wrapped__(setup.beam, setup.ring.optics, CHECK_PAIRS, 12)
    single = _kicked(setup, replace(sample, normalised=_WIDENING * sample.normalised))
    twins = single.normalised.copy()
    twins[1] -= PAIR_Q * twins[0]
    twins[3] += PAIR_Q * twins[2]
    return Particles(
        np.hstack([single.normalised, twins]), np.tile(single.zeta, 2), np.tile(single.delta, 2)
    )


def track_probes(setup: ProbeSetup, probes: Particles, bunched: bool, stride: int = 1) -> Orbits:
    """Track with no kicks and no apertures, and read on every `stride`th turn."""
    ring, beam, layout = setup.ring, setup.beam, setup.layout
    code, without = setup.program.code, (APERTURE, COASTING if bunched else BUNCHED)
    start = ring.optics_at(0.0)
    particles = packed(probes.phase_space(start), ring.particle.beta, precision=code.precision)
    # The section ahead of which each place is read: for a kicker, that of its first slice.
    names = *(f"{kicker.name}.kick1" for kicker in layout.kickers), name_of("monitor", 0)
    stops = np.array([0, *(code.pauses[name] for name in names)])
    seen: Array = np.empty((4, len(ROWS), PROBE_TURNS // stride, *particles.shape[::2]))
    read = code.blank_readings(stride, particles)
    for turn in range(PROBE_TURNS // stride):
        first = 0
        for place in np.argsort(stops):
            code.run(particles, 1, read, slice(first, stops[place]), without)
            seen[place, :, turn], first = particles.swapaxes(0, 1), stops[place]
        code.run(particles, 1, read, slice(first, None), without)
        if stride > 1:
            code.run(particles, stride - 1, read, without=without)
    seen = seen.reshape(4, len(ROWS), -1, len(probes)).swapaxes(2, 3)
    survived = np.isfinite(particles[:, 0]).ravel() & (np.abs(seen[:, :4]) < _FLOWN).all(
        axis=(0, 1, 3)
    )
    # With no apertures, a probe on its way out reaches numbers that overflow.
    seen[:, :, ~survived] = 0
    ahead = [0.0, *(kicker.at - kicker.slice_positions[0] for kicker in layout.kickers), 0.0]
    places = [0.0, *(kicker.at for kicker in layout.kickers), layout.monitors[0]]
    points, momenta = [], []
    for rows, length, s in zip(seen, ahead, places, strict=True):
        drift(p := State(*rows), length)
        momenta.append(momentum_of(p.delta - start.delta, ring.particle, beam))
        frame = frame_at(ring.optics_at(s), beam)
        flat = frame.to_amplitudes(rows[:4].reshape(4, -1), momenta[-1].ravel())
        points.append(flat.reshape(rows[:4].shape))
    lead = State(*seen[0]).zeta / ring.optics.circumference
    return Orbits(np.array(points), np.array(momenta), lead, survived)


def _kicked(setup: ProbeSetup, particles: Particles) -> Particles:
    normalised = particles.normalised.copy()
    emittances = setup.beam.emittances
    # Multiples of an irrational number spread the kicks evenly, and apart from the Sobol points.
    for plane, step in enumerate((math.sqrt(2), math.sqrt(3))):
        share = np.arange(len(particles)) * step % 1
        normalised[2 * plane + 1] += share * setup.reach[plane] * math.sqrt(emittances[plane])
    return replace(particles, normalised=normalised)


def _rung(kick: float) -> float:
    steps = math.log(max(kick / _FIRST_RUNG, 1.0), _RUNG_RATIO)
    return _FIRST_RUNG * _RUNG_RATIO ** math.ceil(steps - 1e-9)
