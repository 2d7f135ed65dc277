"""Finding the best fit without trusting the study's tune, detuning or emittance.

A bank of first signals is matched to the data at every tune by FFT. The best of each sign of the
detuning is refined, and the echo is then added.
"""

import cmath
import itertools
import math
from dataclasses import replace

import numpy as np
from scipy.fft import fft, next_fast_len

from kickers.errors import InputError
from tracking.engines.theory.model import BeyondTheoryError
from tracking.engines.theory.signal import centroid_signal, echo_signal
from tracking.jobs.fit.problem import Problem
from tracking.jobs.fit.shots import Shot
from tracking.jobs.fit.unknowns import Family, Unknowns

_KICKS = (0.5, 2.0, 4.0, 10.0)
_FASTEST_DECAY = 0.5
_DECAY_STEP = 1.6
_LONGEST_TEMPLATE = 20_000
_LEAST_TEMPLATE = 24
_LEAST_NORM = 0.05
# Noise alone gains up to about 30 in χ² over a bank of this size.
_LEAST_SIGNAL = 50.0


def first_signals(family: Family) -> Family:
    """The same shots up to their quadrupole kicks."""
    return Family([_first_signal_of(shot) for shot in family.shots])


def first_signal_fits(family: Family) -> list[Unknowns]:
    """The best fit of the first signals for each sign of the detuning, the better one first."""
    first = first_signals(family)
    found = [_best_template(first, sign) for sign in (1, -1)]
    problem = Problem.weighted_by_scatter(first, found[0])
    found = [problem.solve(_best_synchrotron_tune(problem, unknowns)) for unknowns in found]
    return sorted(found, key=problem.misfit)


def _first_signal_of(shot: Shot) -> Shot:
    """The turns up to the quadrupole, or the first few if those are too few, without its lens."""
    after_kick = np.cumsum(shot.turns > 0)
    kept = (shot.turns <= shot.expected.delay) | (after_kick <= _LEAST_TEMPLATE)
    return replace(shot.keeping(kept), expected=replace(shot.expected, lenses=()))


def _best_template(first: Family, sign: int) -> Unknowns:
    shot = first.shots[0]
    kept = (shot.turns > 0) & (shot.turns <= shot.turns[shot.turns > 0][0] + _LONGEST_TEMPLATE)
    turns = shot.turns[kept]
    positions = shot.positions[kept] - np.median(shot.positions)
    size = next_fast_len(4 * int(turns[-1]))
    lowest, highest = (edge.centroid_tune * size for edge in first.bounds)
    lines = np.arange(math.floor(lowest) + 1, math.ceil(highest))
    decays = _FASTEST_DECAY / _DECAY_STEP ** np.arange(math.log(3 * turns[-1], _DECAY_STEP))

    best, most = None, 0.0
    products = np.zeros((2, size), dtype=complex)
    for kick, decay in itertools.product(_KICKS, sign * decays):
        trial = Unknowns(0.0, float(decay), kick**2, 1.0, 0.0)
        template = centroid_signal(first.model(trial, shot), turns).conj()
        products[:, turns] = positions * template, template**2
        spectra = fft(products)
        # Least squares for Re(gain · template) at each line. A short signal overlaps its mirror
        # image, and the small addition keeps it from growing a huge gain where they cancel.
        overlap, mirror = spectra[0, lines % size], spectra[1, 2 * lines % size]
        norm = np.vdot(template, template).real + _LEAST_NORM
        gains = 2 * (norm * overlap - mirror * overlap.conj()) / (norm**2 - np.abs(mirror) ** 2)
        explained = (gains.conj() * overlap).real
        line = int(np.argmax(explained))
        if explained[line] > most:
            amplitude, phase = cmath.polar(gains[line])
            best = trial._replace(
                centroid_tune=lines[line] / size, amplitude=amplitude, phase=phase
            )
            most = explained[line]
    if best is None or most < _LEAST_SIGNAL * (positions @ positions - most) / turns.size:
        raise InputError(
            "shows no oscillation above its noise after turn 0. Check the column or --bpm, and "
            "give --kick-turn if the dipole kick comes on another turn.",
            source=shot.record.source,
        )
    return best


def _best_synchrotron_tune(problem: Problem, unknowns: Unknowns) -> Unknowns:
    if "synchrotron_ratio" not in problem.family.free:
        return unknowns
    ratios = np.linspace(0.75, 1.25, 21).tolist()
    return min((unknowns._replace(synchrotron_ratio=ratio) for ratio in ratios), key=problem.misfit)


def with_echo(problem: Problem, unknowns: Unknowns) -> Unknowns:
    """The best of a few lens strengths, each at the phase and the loss that suit the echoes."""
    family = problem.family
    if "lens_ratio" not in family.free:
        return unknowns
    trials = [unknowns._replace(lens_ratio=0.0)]
    left = family.residuals(trials[0])
    for ratio in (0.6, 1.0, 1.5):
        trial = unknowns._replace(lens_ratio=ratio)
        overlap = 0j
        try:
            for shot, residual in zip(family.shots, left, strict=True):
                late = shot.turns > shot.expected.delay
                echo = echo_signal(family.model(trial, shot), shot.turns[late])
                echo *= family.gain(trial, shot) * shot.phasors[late]
                overlap += complex(np.vdot(echo, residual[late]))
        except BeyondTheoryError:
            continue
        trials += [
            trial._replace(lens_phase=-cmath.phase(overlap) / 2, d0_loss=loss, d1_loss=loss)
            for loss in (0.005, 0.05, 0.3)
        ]
    return min(trials[1:] or trials, key=problem.misfit)
