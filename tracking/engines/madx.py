"""Element-by-element tracking by MAD-X's TRACK: a second code, to confirm the first.

Each core tracks its share of the beam in a MAD-X process. TRACK keeps a row for every particle and
turn, so it runs in short blocks, each starting where the last one ended.
"""

import math
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from kickers.arrays import Array
from kickers.errors import warn
from lattices.bridge.trial import TrackOptics, tried_in_track
from lattices.lattice_ring import LatticeRing
from lattices.layout import POSITION_TOLERANCE
from lattices.madx.element import PASSIVE_KINDS, Element
from lattices.madx.kicker import highest_harmonic, variables, with_kickers
from lattices.madx.paraxial import with_paraxial_drifts
from lattices.madx.session import Session, madx_session
from lattices.madx.trackable import MAX_HARMONIC
from lattices.madx.tracking import EMPTY_MACRO, delta_of_pt, pt_of_delta, track
from lattices.smooth import SmoothRing
from tracking.engines.interface import RefusalError, Signal, refuse_weights, signal_from_sums
from tracking.experiment.experiment import Experiment
from tracking.experiment.run import Snapshots
from tracking.runtime.progress import Progress
from tracking.runtime.threads import thread_pool

_MONITOR = "echo_monitor"
# Fewer particles do not repay the start of another process.
_LEAST_SHARE = 256
# One TRACK takes at most this many particles and turns: about a second, and 20 MB of table.
_BATCH = 1024
_BLOCK = 100
# MAD-X never frees the 0.4 kB of a START, so a process is replaced after this many.
_STARTS_PER_PROCESS = 200_000
# A gap in the detuning is warned of past this share, if it shears the beam by so many rad a delay.
_DETUNING_AGREEMENT = 0.03
_PHASE_THAT_SHOWS = 0.05


def run(experiment: Experiment, progress: Progress) -> Signal:
    _refuse_what_madx_cannot_do(experiment)
    ring, turns = experiment.ring, experiment.turns
    assert isinstance(ring, LatticeRing)
    monitor = Element(_MONITOR, "marker", experiment.monitor_at, 0.0, {})
    # Both codes must track the same ring, and exact drifts would add to its detuning.
    paraxial = bool(ring.optics.drift_detuning)
    trial = tried_in_track(ring, paraxial)
    _warn_of_other_optics(experiment, trial)
    deck = with_kickers(
        ring.tracked_deck(experiment.beam.bunched).without_turns(), experiment.kickers, monitor
    )
    if paraxial:
        deck = with_paraxial_drifts(deck)
    setup = f"{deck.text(ring.particle)}use, sequence = {deck.sequence}; {EMPTY_MACRO}"
    start = _start(experiment)
    count = start.shape[1]
    shares = np.array_split(start, max(1, min(experiment.cores, count // _LEAST_SHARE)), axis=1)
    sums, snapshots, turn = (
        np.zeros((5, turns)),
        Snapshots(experiment, experiment.snapshot_turns),
        0,
    )
    # The processes end before the threads are awaited, so that Ctrl-C is prompt.
    with thread_pool(len(shares)) as pool, ExitStack() as processes:
        starts = _STARTS_PER_PROCESS
        while turn < turns and not np.isnan(np.hstack(shares)).all():
            if starts >= _STARTS_PER_PROCESS:
                processes.close()
                sessions, starts = [processes.enter_context(madx_session()) for _ in shares], 0
                for session in sessions:
                    session.run(setup)
            if turn in experiment.snapshot_turns:
                *rows, energy = np.hstack(shares)
                snapshots.kick(turn, np.array([*rows, delta_of_pt(energy, ring.particle.beta)]))
            stop = min(t for t in (*experiment.snapshot_turns, turns, turn + _BLOCK) if t > turn)
            jobs = [
                pool.submit(_track_block, experiment, session, share, range(turn, stop))
                for session, share in zip(sessions, shares, strict=True)
            ]
            for index, job in enumerate(jobs):
                shares[index], block_sums = job.result()
                sums[:, turn:stop] += block_sums
            turn, starts = stop, starts + shares[0].shape[1]
            progress("Tracking in MAD-X", turn, turns)
    lost = float(np.isnan(np.hstack(shares)[0]).mean())
    notes = (trial.remark,) if trial.remark else ()
    return replace(signal_from_sums(sums, lost, snapshots.taken), notes=notes)


def _warn_of_other_optics(experiment: Experiment, trial: TrackOptics) -> None:
    if trial.warning:
        warn(trial.warning)
    if experiment.radiation:
        warn("The madx engine leaves out radiation damping and quantum excitation.")
    own, tracked = experiment.detuning, trial.detunings[experiment.plane]
    gap = abs(tracked - own)
    phase = math.tau * gap * experiment.beam.emittance * experiment.delay
    if gap > _DETUNING_AGREEMENT * abs(own) and phase > _PHASE_THAT_SHOWS:
        warn(
            f"TRACK's simpler bends give a detuning of {tracked:.4g} /m, where the ring "
            f"has {own:.4g} /m. The signal decays at TRACK's rate."
        )


def _refuse_what_madx_cannot_do(experiment: Experiment) -> None:
    if isinstance(experiment.ring, SmoothRing):
        raise RefusalError("madx", "the smooth ring has no lattice for MAD-X to track")
    if experiment.diffuses:
        raise RefusalError("madx", "MAD-X has no diffusion")
    if experiment.gas:
        raise RefusalError("madx", "MAD-X has no gas")
    if experiment.ripple:
        raise RefusalError("madx", "it follows neither ring.ripple nor jitter.tune")
    refuse_weights("madx", experiment)
    if any(kicker.pulse for kicker in experiment.kickers):
        raise RefusalError("madx", "MAD-X cannot follow a pulse on clock time")
    at, paraxial = experiment.monitor_at, bool(experiment.ring.optics.drift_detuning)
    for span in experiment.ring.spans:
        gives_way = span.kind == "quadrupole" or (paraxial and span.kind in PASSIVE_KINDS)
        if span.start + POSITION_TOLERANCE < at < span.end - POSITION_TOLERANCE and not gives_way:
            raise RefusalError(
                "madx",
                f"monitor.at lies inside the {span.kind} {span.name}, where MAD-X cannot read",
            )
    highest = max(map(highest_harmonic, experiment.kickers))
    if highest > MAX_HARMONIC:
        raise RefusalError(
            "madx", f"max_order keeps harmonics up to {highest}, and MAD-X tracks {MAX_HARMONIC}"
        )


def _start(experiment: Experiment) -> Array:
    """Rows of X, PX, Y, PY, T and PT."""
    *transverse, zeta, delta = experiment.particles.phase_space(experiment.ring.optics_at(0.0))
    beta = experiment.ring.particle.beta
    return np.vstack([*transverse, zeta / beta, pt_of_delta(delta, beta)])


def _track_block(
    experiment: Experiment, session: Session, start: Array, turns: range
) -> tuple[Array, Array]:
    """The particles after these turns, and each turn's count and sums of x, px, y, py."""
    period = experiment.ring.optics.revolution_time
    session.run("".join(variables(kicker, period, turns.start) for kicker in experiment.kickers))
    ends, sums = [], np.zeros((5, len(turns)))
    for first in range(0, start.shape[1], _BATCH):
        readings, end = track(session, start[:, first : first + _BATCH], len(turns), _MONITOR)
        ends.append(end)
        sums += np.vstack([np.isfinite(readings[0]).sum(axis=1), np.nansum(readings[:4], axis=2)])
    return np.hstack(ends), sums
