"""Element-by-element tracking in Xsuite: the engine that the others are held to.

Xsuite's prebuilt kernels are serial but release the interpreter's lock, so each core tracks its
share of the beam in a thread, through a line of its own. With space charge it is one share.
"""

import math
import time
from bisect import bisect_right
from dataclasses import replace
from functools import partial

import numpy as np
import xtrack as xt
from numpy.typing import NDArray

from lattices.insertion import add_kickers, insert_thin
from lattices.ring import Ring
from lattices.xsuite.lines import boundaries
from lattices.xsuite.saved import delay_timed_elements
from tracking.engines.diffusion import Diffusion
from tracking.engines.interface import SNAPSHOT_PARTICLES, Kicks, Signal, signal_from_sums
from tracking.engines.noise import noise_error
from tracking.engines.radiation import Radiator, radiation_steps
from tracking.engines.scattering import Scatterer
from tracking.engines.xfields import XFIELDS_NOTE, SpaceChargeLine
from tracking.experiment.beam import Particles, displacement, mode_of
from tracking.experiment.experiment import Experiment
from tracking.runtime.progress import Progress
from tracking.runtime.threads import thread_pool

COORDINATES = ("x", "px", "y", "py")
# Fewer particles do not repay the building of another line.
_LEAST_SHARE = 64
# Short enough for the progress bar and Ctrl-C, long enough to hide the cost of a call.
_BLOCK_SECONDS = 0.5


def run(experiment: Experiment, progress: Progress) -> Signal:
    count, turns = len(experiment.particles), experiment.tracked_turns
    is_collective = experiment.is_collective
    threads = 1 if experiment.space_charge else max(1, min(experiment.cores, count // _LEAST_SHARE))
    shares = [_Share(experiment, ids) for ids in np.array_split(np.arange(count), threads)]
    diffusion = Diffusion(experiment)
    scatterer = Scatterer(experiment) if experiment.scatters else None
    radiator, radiating = experiment.radiation and Radiator(experiment), radiation_steps(experiment)
    snapshots = {}
    stops = sorted({*experiment.snapshot_turns, *radiating, turns.stop})
    turn, block = turns.start, 1
    with thread_pool(threads) as pool:
        while turn < turns.stop and any(share.alive for share in shares):
            if radiator and turn in radiating:
                _kick(shares, partial(radiator.kicks, turns=radiating[turn]))
            if turn in experiment.snapshot_turns:
                snapshots[turn] = _snapshot(experiment, shares)
            stop = stops[bisect_right(stops, turn)]
            step = 1 if experiment.diffuses or is_collective else min(block, stop - turn)
            started = time.perf_counter()
            list(pool.map(_Share.track, shares, [step] * threads))
            block = math.ceil(step * min(4, _BLOCK_SECONDS / (time.perf_counter() - started)))
            if experiment.diffuses and turn >= experiment.ramp.stop:
                _diffuse(experiment, shares, diffusion)
            if scatterer and turn >= experiment.ramp.stop:
                _kick(shares, scatterer.kicks)
            turn += step
            progress("Tracking in Xsuite", turn - turns.start, len(turns))
    sums = np.sum([share.sums() for share in shares], axis=0)
    signal = signal_from_sums(sums, 1 - sum(share.alive for share in shares) / count, snapshots)
    if experiment.space_charge is None:
        return signal
    return replace(signal, model_error=noise_error(experiment), notes=(XFIELDS_NOTE,))


def taker_of_most(experiment: Experiment, turns: int) -> tuple[str, float] | None:
    """The name and place of the element that loses most of a few particles in so many turns."""
    experiment = replace(experiment, space_charge=None)
    share = _Share(experiment, np.arange(min(len(experiment.particles), _LEAST_SHARE)))
    share.track(turns - experiment.first_turn)
    return share.taker_of_most()


def to_xsuite(particles: Particles, ring: Ring) -> xt.Particles:
    return xt.Particles(
        mass0=ring.particle.mass,
        q0=ring.particle.charge,
        p0c=ring.particle.momentum,
        **dict(
            zip(
                (*COORDINATES, "zeta", "delta"),
                particles.phase_space(ring.optics_at(0.0)),
                strict=True,
            )
        ),
    )


class _Share:
    """Some of the particles, with the line that tracks them and the monitor that sums them."""

    def __init__(self, experiment: Experiment, ids: NDArray[np.int64]) -> None:
        ring, beam = experiment.ring, experiment.particles
        # Xsuite's turns start at 0, so an early pulse moves everything else later.
        lead = -experiment.first_turn
        kickers = [replace(kicker, turn=kicker.turn + lead) for kicker in experiment.kickers]
        self._turn = experiment.first_turn
        self._field = SpaceChargeLine(experiment) if experiment.space_charge else None
        line = self._field.line if self._field else ring.line(experiment.beam.bunched)
        delay_timed_elements(line, lead)
        self._line = add_kickers(line, ring, kickers)
        clock = {"coasting": True, "num_slices": 1} if experiment.monitor_keeps_clock_time else {}
        self._monitor = xt.BeamStatsMonitor(
            start_at_turn=lead,
            stop_at_turn=lead + experiment.turns,
            stats=["num_particles", *(f"mean_{name}" for name in COORDINATES)],
            **clock,
        )
        insert_thin(self._line, "echo_monitor", self._monitor, experiment.monitor_at)
        self._line.build_tracker(_buffer=self._field and self._field.buffer)
        self._particles = to_xsuite(beam.part(ids), ring)
        if self._field:
            self._particles.weight[:] = self._field.weight

    @property
    def alive(self) -> int:
        return int(np.count_nonzero(self._particles.state > 0))

    def track(self, turns: int) -> None:
        if self._field:
            self._field.set_turn(self._turn)
        if self.alive:
            self._line.track(self._particles, num_turns=turns)
        self._turn += turns

    def coordinates(self) -> NDArray[np.float64]:
        """Rows x, px, y, py, ζ, δ in the particles' first order, with NaN for a lost one's x."""
        particles = self._particles
        rows = np.array([getattr(particles, name) for name in (*COORDINATES, "zeta", "delta")])
        rows[0, particles.state <= 0] = np.nan
        return rows[:, np.argsort(particles.particle_id)]

    def add(self, steps: NDArray[np.float64], change: NDArray[np.float64] | None = None) -> None:
        """Add to x, px, y, py and to δ, given in the particles' first order."""
        particles = self._particles
        for name, step in zip(COORDINATES, steps[:, particles.particle_id], strict=True):
            getattr(particles, name)[:] += np.nan_to_num(step)
        if change is not None:
            particles.update_delta(particles.delta + change[particles.particle_id])

    def taker_of_most(self) -> tuple[str, float] | None:
        rows = self._particles.at_element[self._particles.state <= 0]
        if not rows.size:
            return None
        row = int(np.bincount(rows).argmax())
        return self._line.element_names[row], float(boundaries(self._line)[row])

    def sums(self) -> NDArray[np.float64]:
        """Rows of the count and of the sums of x, px, y, py, for each turn."""
        count = self._monitor.get("num_particles", level="beam")
        means = [self._monitor.get(f"mean_{name}", level="beam") for name in COORDINATES]
        return np.array([count, *(np.where(count > 0, count * mean, 0.0) for mean in means)])


def _amplitudes(experiment: Experiment, shares: list[_Share]) -> NDArray[np.complex128]:
    """X − iPX in √m; NaN for a lost particle."""
    rows = np.hstack([share.coordinates() for share in shares])
    position, momentum = mode_of(
        experiment.ring.optics_at(0.0), experiment.plane, rows[:4], rows[5]
    )
    return position - 1j * momentum


def _diffuse(experiment: Experiment, shares: list[_Share], diffusion: Diffusion) -> None:
    before, start = _amplitudes(experiment, shares), experiment.ring.optics_at(0.0)
    steps = displacement(start, experiment.plane, diffusion.step(before) - before)
    for share, part in zip(shares, np.array_split(steps, len(shares), axis=1), strict=True):
        share.add(part)


def _kick(shares: list[_Share], kicks: Kicks) -> None:
    rows = np.hstack([share.coordinates() for share in shares])
    steps = np.vstack(kicks(rows[:5], rows[5]))
    for share, part in zip(shares, np.array_split(steps, len(shares), axis=1), strict=True):
        share.add(part[:4], part[4])


def _snapshot(experiment: Experiment, shares: list[_Share]) -> NDArray[np.float64]:
    amplitudes = _amplitudes(experiment, shares)[:SNAPSHOT_PARTICLES]
    kept = amplitudes[np.isfinite(amplitudes)] / math.sqrt(experiment.beam.emittance)
    return np.array([kept.real, -kept.imag])
