"""One part of the beam, carried through the experiment from event to event."""

import math
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from tracking.engines.compiled.tracker import Tracked
from tracking.engines.diffusion import Diffusion, spread_steps
from tracking.engines.fast.frames import frame_at, momentum_unit
from tracking.engines.fast.kernels.sorting import amplitudes
from tracking.engines.fast.layout import LINES, MOMENTUM, U_IM, U_RE, V_IM, V_RE, WEIGHT
from tracking.engines.fast.normal_form import DIPOLE, QUADRUPOLE, NormalForm
from tracking.engines.fast.probes import Survey
from tracking.engines.fast.regular import OnClockTime, motion_of
from tracking.engines.fast.state import apply_kick, phase_space
from tracking.engines.interface import SNAPSHOT_PARTICLES
from tracking.engines.loops.compiling import Single
from tracking.engines.radiation import Radiator, radiation_steps
from tracking.experiment.experiment import Experiment

# Diffusion comes in this many steps a delay; the echo's decay rate is then right to 1/(4·24²).
_DIFFUSION_STEPS = 24
# This bounds the memory of a sweep, and the time until Ctrl-C is heard.
_LONGEST_SWEEP = 4096
_BEFORE_ALL = -1.0


class _Kind(Enum):
    DIPOLE_KICK = auto()
    QUADRUPOLE_KICK = auto()
    DIFFUSION = auto()
    RADIATION = auto()
    SNAPSHOT = auto()
    PAUSE = auto()


@dataclass(frozen=True, order=True)
class _Event:
    turn: int
    s: float
    kind: _Kind = field(compare=False)
    duration: int = field(default=0, compare=False)


class Timeline:
    def __init__(self, experiment: Experiment, form: NormalForm, survey: Survey) -> None:
        self._experiment, self._form, self._survey = experiment, form, survey
        self._events = _events(experiment)
        optics = experiment.ring.optics
        self._plain = self._motion = motion_of(form.rates, optics, experiment.beam)
        if experiment.monitor_keeps_clock_time:
            place = experiment.monitor_at / optics.circumference
            self._motion = OnClockTime(form.rates, optics, experiment.beam, place)
        frame = frame_at(experiment.monitor, experiment.beam)
        # From the sums of the layout's terms to the count and the sums of x, px, y, py.
        self._reading = np.zeros((5, len(form.reading)))
        self._reading[1:] = frame.matrix @ form.reading.T
        self._reading[:, 2 * LINES] += (1, *frame.orbit)
        self._reading[1:, 2 * LINES + 1] += frame.dispersion
        self.cancelled = False

    def kicked(self, state: Single) -> tuple[Single, Single, Single]:
        """The largest |u| and |v| that the dipole gives these particles, and their range of d."""
        state, turn, sizes = state.copy(), self._experiment.first_turn, amplitudes(state)
        momenta = self._plain.momentum_range(state)
        for number, event in enumerate(e for e in self._events if e.kind is _Kind.DIPOLE_KICK):
            if event.turn > turn:
                self._plain.sweep(state, event.turn - turn, range(0))
            self._disturb(state, event, None)
            sizes, turn = np.maximum(sizes if number else 0, amplitudes(state)), event.turn
        return sizes, *momenta

    def follow(self, state: Single, part: int) -> Tracked:
        """Carry these particles to the end; `part` keeps their random steps apart from others'."""
        experiment = self._experiment
        tally = Tracked(np.zeros((5, experiment.turns)), 0, {})
        diffusion = Diffusion(experiment, part) if experiment.diffuses else None
        radiator = Radiator(experiment, part + 1) if experiment.radiation else None
        turn = row = experiment.first_turn
        for event in self._events:
            if self.cancelled:
                break
            # The monitor has read this turn already if it stands before the event.
            end = event.turn + (experiment.monitor_at < event.s)
            if event.turn > turn or end > row:
                self._sweep(state, turn, event.turn, range(row, end), tally)
                turn, row = event.turn, end
            if event.kind is _Kind.SNAPSHOT and part == 0:
                tally.snapshots[turn] = phase_space(state[:, :SNAPSHOT_PARTICLES], self._form)
            elif event.kind is _Kind.RADIATION and radiator:
                self._radiate(state, radiator, event.duration)
            elif event.kind not in (_Kind.SNAPSHOT, _Kind.PAUSE):
                self._disturb(state, event, diffusion)
        return tally

    def _sweep(self, state: Single, turn: int, until: int, rows: range, tally: Tracked) -> None:
        first, sums = self._motion.sweep(
            state, until - turn, range(rows.start - turn, rows.stop - turn)
        )
        start, stop = max(turn + first, 0), min(turn + first + len(sums), self._experiment.turns)
        if start < stop:
            tally.sums[:, start:stop] += (
                self._reading @ sums[start - turn - first : stop - turn - first].T
            )

    def _radiate(self, state: Single, radiator: Radiator, turns: int) -> None:
        beam = self._experiment.beam
        units = np.array([*np.repeat(np.sqrt(beam.emittances), 2), momentum_unit(beam)])[:, None]
        rows = [*np.roll([U_RE, U_IM, V_RE, V_IM], 2 * beam.plane), MOMENTUM]
        state[rows] += radiator.step(units * state[rows], turns) / units * state[WEIGHT]

    def _disturb(self, state: Single, event: _Event, diffusion: Diffusion | None) -> None:
        experiment, form, survey = self._experiment, self._form, self._survey
        if event.kind is _Kind.DIPOLE_KICK:
            apply_kick(state, experiment.dipole, event.turn, DIPOLE, form, survey)
        elif event.kind is _Kind.QUADRUPOLE_KICK:
            apply_kick(state, experiment.quadrupole, event.turn, QUADRUPOLE, form, survey)
        elif diffusion:
            size = math.sqrt(experiment.beam.emittance)
            before = size * (state[U_RE].astype(float) + 1j * state[U_IM])
            after = diffusion.step(before, event.duration) / size
            state[U_RE], state[U_IM] = after.real, after.imag


def _events(experiment: Experiment) -> list[_Event]:
    turns = experiment.tracked_turns
    kinds = (_Kind.DIPOLE_KICK, _Kind.QUADRUPOLE_KICK)
    events = [
        _Event(turn, kicker.at, kind)
        for kicker, kind in zip(experiment.kickers, kinds, strict=True)
        for turn in experiment.firing_turns(kicker)
        if turn in turns
    ]
    events += [_Event(turn, _BEFORE_ALL, _Kind.SNAPSHOT) for turn in experiment.snapshot_turns]
    events += [
        _Event(turn, _BEFORE_ALL, _Kind.PAUSE) for turn in (*turns[::_LONGEST_SWEEP], turns.stop)
    ]
    for kind, steps in ((_Kind.DIFFUSION, diffusion_steps), (_Kind.RADIATION, radiation_steps)):
        events += [
            _Event(turn, _BEFORE_ALL, kind, long) for turn, long in steps(experiment).items()
        ]
    return sorted(events)


def diffusion_steps(experiment: Experiment) -> dict[int, int]:
    """The turn of each step, and how many it stands for. They end on the delay."""
    turns = experiment.tracked_turns.stop if experiment.diffuses else 0
    return spread_steps(experiment.delay / _DIFFUSION_STEPS, turns)
