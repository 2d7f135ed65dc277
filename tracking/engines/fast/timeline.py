"""One part of the beam, carried through the experiment from event to event."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from kickers.arrays import Array, Indices
from lattices.timed import TimedKicker
from tracking.engines.fast.frames import frame_at, momentum_unit
from tracking.engines.fast.kernels.sorting import amplitudes
from tracking.engines.fast.layout import (
    LINE_HARMONICS,
    LINES,
    MOMENTUM,
    U_IM,
    U_RE,
    V_IM,
    V_RE,
    WEIGHT,
)
from tracking.engines.fast.normal_form import DIPOLE, QUADRUPOLE, NormalForm
from tracking.engines.fast.probes import ProbeSetup
from tracking.engines.fast.regular import OnClockTime, motion_of
from tracking.engines.fast.state import apply_kick, phase_space
from tracking.engines.interface import RefusalError
from tracking.experiment.experiment import Experiment
from tracking.experiment.run import SNAPSHOT_PARTICLES, Snapshots
from tracking.tracker.effects.diffusion import Diffusion, spread_steps
from tracking.tracker.effects.effect import Effect
from tracking.tracker.effects.gas import GasScattering
from tracking.tracker.effects.radiation import RadiationKicks
from tracking.tracker.effects.ripple import RippleKicks
from tracking.tracker.loops.compiling import Single
from tracking.tracker.run import Run

# The parts have one size on every computer, so that the result does not depend on the cores.
PART = 32768
# Diffusion comes in this many steps a delay; the echo's decay rate is then right to 1/(4·24²).
_DIFFUSION_STEPS = 24
# This bounds the memory of a sweep, and the time until Ctrl-C is heard.
_LONGEST_SWEEP = 4096
_BEFORE_ALL = -1.0
# A particle's scatterings seldom add up to more than so many times their root sum of squares.
_GAS_REACH = 1.5
# From so many scatterings of a particle in a run, too few are spared to be worth a long sweep.
_DENSE_GAS = 1.0
# A turn, the particles that scatter as it begins, and their steps of u and v.
Scattering = tuple[int, Indices, Array]
_APPLIED = (Diffusion, GasScattering, RadiationKicks, RippleKicks, Snapshots)


@dataclass
class Tally:
    """`sums` has rows of the count, and of the sums of x, px, y, py."""

    sums: Array
    lost: int
    snapshots: dict[int, Array]


def with_long_steps(experiment: Experiment, run: Run, stream: int = 0) -> Run:
    """Its diffusion in steps that end on the delay. An effect that cannot be applied is refused."""
    others = [
        each for each in (*run.effects, run.space_charge) if each and type(each) not in _APPLIED
    ]
    if others:
        raise RefusalError("fast", f"it cannot apply the effect {type(others[0]).__name__}")
    steps = spread_steps(experiment.delay / _DIFFUSION_STEPS, run.turns.stop * experiment.diffuses)
    effects = [
        replace(each, turns=list(steps), lengths=steps, stream=stream)
        if isinstance(each, Diffusion)
        else each
        for each in run.effects
    ]
    return replace(run, effects=effects)


class Timeline:
    def __init__(
        self, experiment: Experiment, run: Run, form: NormalForm, setup: ProbeSetup
    ) -> None:
        self._experiment, self._run, self._form, self._setup = experiment, run, form, setup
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

    def kicked(self, state: Single, part: int) -> tuple[Single, Single, Single, Single]:
        """The largest |u| and |v| that the dipole gives these particles, what the gas may add to
        them, and the particles' range of d.
        """
        state, turn, sizes = state.copy(), self._experiment.first_turn, amplitudes(state)
        momenta = self._plain.momentum_range(state)
        dipole, form = self._experiment.dipole, self._form
        for number, firing in enumerate(
            t for t in self._run.kickers[dipole] if t in self._run.turns
        ):
            if firing > turn:
                self._plain.sweep(state, firing - turn, range(0))
            apply_kick(state, dipole, firing, DIPOLE, form, self._setup)
            sizes, turn = np.maximum(sizes if number else 0, amplitudes(state)), firing
        squares = np.zeros_like(sizes)
        for _, rows, steps in self._scatterings(self._gas(state, part), self._run.turns):
            squares[:, rows] += steps[::2] ** 2 + steps[1::2] ** 2
        return sizes, np.sqrt(squares) * np.float32(_GAS_REACH), *momenta

    def follow(self, state: Single, part: int) -> Tally:
        """Carry these particles to the end; `part` keeps their random steps apart from others'."""
        run, tally = self._run, Tally(np.zeros((5, self._run.rows)), 0, {})
        events: list[tuple[int, float, Effect | TimedKicker | None]] = [
            *((turn, _BEFORE_ALL, None) for turn in (*run.turns[::_LONGEST_SWEEP], run.turns.stop)),
            *(
                (turn, k.at, k)
                for k, turns in run.kickers.items()
                for turn in turns
                if turn in run.turns
            ),
        ]
        for effect in self._effects(part):
            events += [(turn, _BEFORE_ALL, effect) for turn in effect.turns]
        turn = row = run.turns.start
        gas = self._gas(state, part)
        if gas and sum(gas.scatterers.rates) * len(run.turns) > _DENSE_GAS:
            events += [(turn, _BEFORE_ALL, None) for turn in gas.turns]
        for when, s, event in sorted(events, key=lambda event: event[:2]):
            if self.cancelled:
                break
            # The monitor has read this turn already if it stands before the event.
            end = when + (run.monitors[0] < s)
            if when > turn or end > row:
                due = list(self._scatterings(gas, range(turn + 1, when + 1)))
                self._sweep_in_gas(state, turn, when, range(row, end), tally, due)
                turn, row = when, end
            if isinstance(event, Snapshots) and part == 0:
                tally.snapshots[turn] = phase_space(state[:, :SNAPSHOT_PARTICLES], self._form)
            self._apply(state, turn, event)
        return tally

    def _effects(self, part: int) -> Iterator[Effect]:
        """Each with the random numbers of this part. The gas and the ripple are in the sweeps."""
        for effect in self._run.effects:
            if isinstance(effect, Diffusion | RadiationKicks):
                yield replace(effect, stream=part + isinstance(effect, RadiationKicks))
            elif not isinstance(effect, GasScattering | RippleKicks):
                yield effect

    def _gas(self, state: Single, part: int) -> GasScattering | None:
        gas = next((each for each in self._run.effects if isinstance(each, GasScattering)), None)
        return gas and replace(gas, ids=part * PART + np.arange(state.shape[1]))

    def _scatterings(self, gas: GasScattering | None, turns: range) -> Iterator[Scattering]:
        if gas is None:
            return
        beam = self._experiment.beam
        sizes = np.sqrt(np.repeat(beam.emittances, 2))[:, None] * [[1], [-1], [1], [-1]]
        order = np.roll(range(4), 2 * beam.plane)
        first, last = (bisect_left(gas.turns, turn) for turn in (turns.start, turns.stop))
        for turn in gas.turns[first:last]:
            rows, steps = gas.steps(turn)
            yield turn, rows, (steps / sizes)[order]

    def _sweep_in_gas(
        self, state: Single, turn: int, until: int, rows: range, tally: Tally, gas: list[Scattering]
    ) -> None:
        """Short sweeps are slow, so those that do not scatter take one long one."""
        hit = np.unique(np.concatenate([each[1] for each in gas])) if len(gas) > 1 else None
        few, row = state, rows.start
        if hit is not None:
            few, state[:, hit] = np.ascontiguousarray(state[:, hit]), 0
            self._sweep(state, turn, until, rows, tally)
            if not hit.size:
                return
        for when, scattered, steps in gas:
            self._sweep(few, turn, when, range(row, when), tally)
            scattered = scattered if hit is None else np.searchsorted(hit, scattered)
            few[:4, scattered] += steps * few[WEIGHT, scattered]
            turn = row = when
        if until > turn or rows.stop > row:
            self._sweep(few, turn, until, range(row, rows.stop), tally)
        if hit is not None:
            state[:, hit] = few

    def _sweep(self, state: Single, turn: int, until: int, rows: range, tally: Tally) -> None:
        first, sums = self._motion.sweep(
            state, until - turn, range(rows.start - turn, rows.stop - turn)
        )
        if ripple := self._experiment.ripple:
            phases = ripple.phase([*range(turn + first, turn + first + len(sums)), until])
            phases -= ripple.phase(turn)
            turning = np.exp(1j * np.outer(phases[:-1], LINE_HARMONICS.sum(axis=1)))
            lines = (sums[:, 0 : 2 * LINES : 2] + 1j * sums[:, 1 : 2 * LINES : 2]) * turning
            sums[:, : 2 * LINES] = lines.view(float)
            cos, sin = np.float32(math.cos(phases[-1])), np.float32(math.sin(phases[-1]))
            real, imag = state[[U_RE, V_RE]], state[[U_IM, V_IM]]
            state[[U_RE, V_RE]], state[[U_IM, V_IM]] = (
                cos * real - sin * imag,
                sin * real + cos * imag,
            )
        start, stop = max(turn + first, 0), min(turn + first + len(sums), self._experiment.turns)
        if start < stop:
            tally.sums[:, start:stop] += (
                self._reading @ sums[start - turn - first : stop - turn - first].T
            )

    def _apply(self, state: Single, turn: int, event: Effect | TimedKicker | None) -> None:
        beam = self._experiment.beam
        if isinstance(event, TimedKicker):
            place = DIPOLE if event is self._experiment.dipole else QUADRUPOLE
            apply_kick(state, event, turn, place, self._form, self._setup)
        elif isinstance(event, Diffusion):
            size = math.sqrt(beam.emittances[event.plane])
            real, imag = (V_RE, V_IM) if event.is_other else (U_RE, U_IM)
            after = event.step(turn, size * (state[real].astype(float) + 1j * state[imag])) / size
            state[real], state[imag] = after.real, after.imag
        elif isinstance(event, RadiationKicks):
            units = np.array([*np.repeat(np.sqrt(beam.emittances), 2), momentum_unit(beam)])[
                :, None
            ]
            rows = [*np.roll([U_RE, U_IM, V_RE, V_IM], 2 * beam.plane), MOMENTUM]
            state[rows] += event.step(turn, units * state[rows]) / units * state[WEIGHT]
