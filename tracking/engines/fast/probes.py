"""The few particles that Xsuite tracks, to fit the normal form and to check it."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Array
from lattices.ring import Ring
from tracking.engines.fast.frames import frame_at, momentum_of, momentum_unit
from tracking.experiment.beam import Beam, Particles, sample_beam
from tracking.experiment.experiment import Experiment

PROBE_TURNS = 256
FIT_PROBES = 128
CHECK_PAIRS = 48
# The thin lens that sets a pair of checking probes apart.
PAIR_Q = 0.05

# Kicks are rounded up to the rungs of a ladder, so that many studies share one normal form.
_FIRST_RUNG, _RUNG_RATIO = 4.0, 1.5
_NO_VERTICAL_KICK = 0.5
# The fit's probes are wider than the beam, so that its tails are inside the fit.
_WIDENING = 1.25


@dataclass(frozen=True)
class Survey:
    """All that a normal form depends on. `reach` is the largest kick, x and y, in beam sizes."""

    ring: Ring = field(repr=False)
    beam: Beam
    dipole_at: float
    quadrupole_at: float
    monitor_at: float
    reach: tuple[float, float]

    @classmethod
    def of(cls, experiment: Experiment) -> "Survey":
        dipole, beam = experiment.dipole, experiment.beam
        beta_y = experiment.ring.optics_at(dipole.at).beta[1]
        pulses = sum(map(abs, dipole.train))
        vertical = abs(dipole.kick.ksl[0]) * math.sqrt(beta_y / beam.emittance_y) * pulses
        horizontal = max(abs(experiment.kick_sigma), experiment.first_amplitude)
        reach = (_rung(horizontal), _rung(vertical) if vertical > _NO_VERTICAL_KICK else 0.0)
        monitor_at = experiment.monitor_at
        return cls(experiment.ring, beam, dipole.at, experiment.quadrupole.at, monitor_at, reach)

    @property
    def places(self) -> tuple[float, float, float, float]:
        """Where the probes are read: the start, the two kickers and the monitor."""
        return 0.0, self.dipole_at, self.quadrupole_at, self.monitor_at


@dataclass(frozen=True, eq=False)
class Orbits:
    """Probes on each turn: `points` is [place, coordinate, probe, turn], in each place's frame.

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
    """The real beam under all kicks up to the reach, and then the same again behind a thin lens."""
    sample = sample_beam.__wrapped__(survey.beam, survey.ring.optics, CHECK_PAIRS, 12)
    single = _kicked(survey, sample)
    twins = single.normalised.copy()
    twins[1] -= PAIR_Q * twins[0]
    twins[3] += PAIR_Q * twins[2]
    return Particles(
        np.hstack([single.normalised, twins]), np.tile(single.zeta, 2), np.tile(single.delta, 2)
    )


def track_probes(survey: Survey, probes: Particles, bunched: bool) -> Orbits:
    """Track with no kickers and no apertures; the engine applies both itself."""
    import xtrack as xt

    from lattices.insertion import insert_thin
    from tracking.engines.xsuite import COORDINATES, to_xsuite

    ring, beam = survey.ring, survey.beam
    line = ring.line(bunched)
    monitors = {
        s: xt.ParticlesMonitor(start_at_turn=0, stop_at_turn=PROBE_TURNS, num_particles=len(probes))
        for s in set(survey.places)
    }
    for index, (s, monitor) in enumerate(monitors.items()):
        insert_thin(line, f"probe_monitor_{index}", monitor, s)
    line.build_tracker()
    line.tracker.track_flags.XS_FLAG_IGNORE_LOCAL_APERTURE = True
    particles = to_xsuite(probes, ring)
    line.track(particles, num_turns=PROBE_TURNS)
    survived = np.zeros(len(probes), dtype=bool)
    survived[particles.particle_id] = (particles.state > 0) & np.isfinite(particles.x)
    points, momenta = [], []
    for s in survey.places:
        physical = np.nan_to_num([getattr(monitors[s], name) for name in COORDINATES])
        momenta.append(momentum_of(np.nan_to_num(monitors[s].delta), ring.particle, beam))
        frame = frame_at(ring.optics_at(s), beam)
        flat = frame.to_amplitudes(physical.reshape(4, -1), momenta[-1].ravel())
        points.append(flat.reshape(physical.shape))
    lead = np.nan_to_num(monitors[0.0].zeta) / ring.optics.circumference
    return Orbits(np.array(points), np.array(momenta), lead, survived)


def _kicked(survey: Survey, particles: Particles) -> Particles:
    normalised = particles.normalised.copy()
    emittances = (survey.beam.emittance_x, survey.beam.emittance_y)
    # Multiples of an irrational number spread the kicks evenly, and apart from the Sobol points.
    for plane, step in enumerate((math.sqrt(2), math.sqrt(3))):
        share = np.arange(len(particles)) * step % 1
        normalised[2 * plane + 1] += share * survey.reach[plane] * math.sqrt(emittances[plane])
    return replace(particles, normalised=normalised)


def _rung(kick: float) -> float:
    steps = math.log(max(kick / _FIRST_RUNG, 1.0), _RUNG_RATIO)
    return _FIRST_RUNG * _RUNG_RATIO ** math.ceil(steps - 1e-9)
