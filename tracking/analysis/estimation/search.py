"""The way to the best fit: the first signals alone, from a few starts, and then the echoes too."""

import math
from collections.abc import Sequence

import numpy as np

from tracking.analysis.bpm.knots import Complex
from tracking.analysis.estimation.parameters import USUAL_TILT, Frame, Parameters
from tracking.analysis.estimation.problem import NAMED, PLACES, Problem
from tracking.analysis.estimation.shot import Shot

ECHO_PARAMETERS = ("lens", "lens_phase", "loss", "tilt")
# Until the noise is known, the model is trusted to this share of the kick on each row,
# and the beam is taken for a small simulated one.
_FIRST_TRUST, _FIRST_SAMPLING = 0.005, 1e-4
# Sound fits of a separate map have a misfit below this.
_SUSPECT, _BENT = 0.005, {"bend": -0.22, "halo": 0.2}
# The far particles of a bent beam can mimic a bump of noise, so that fit must win by three σ.
_CLEARLY = 9.0
# The data have told the detuning's sign if the other one costs four σ.
_TOLD_APART = 16.0


def problem_of(frame: Frame, shots: Sequence[Shot], kick: float) -> Problem:
    """With only those values free that matter. `kick` is the frame's in the study's beam sizes."""
    problem = Problem(frame, shots, Parameters(kick=math.log(kick), tilt=USUAL_TILT))
    nominal = frame.nominal
    problem.hold(*ECHO_PARAMETERS * (not any(shot.has_echo for shot in shots)))
    problem.hold(
        *["momentum"] * (not nominal.chromatic_spread), *["cross"] * (not nominal.cross_shear)
    )
    problem.hold(*["synchrotron"] * (not (nominal.chromatic_spread and nominal.synchrotron_tune)))
    return problem


def best_fit(
    frame: Frame,
    firsts: Sequence[Shot],
    shots: Sequence[Shot],
    drives: Sequence[float],
    kick: float,
) -> tuple[Problem, bool]:
    """And whether the data tell the detuning's sign. `firsts` are the shots without echoes."""
    # The study's emittance may be far off, or the unit of the positions.
    kicks = {min(max(kick, 0.3), 300), kick if 0.7 < kick < 6 else 2.0}
    # Momentum spread may give most of the decay, and then the study knows the detuning better.
    decays = {a: abs(frame.nominal.shear) * math.sqrt(2 + a**2) / frame.rate for a in kicks}
    starts = [
        Parameters(math.log(a), sign * (decay if 0.1 < decay < 1 else 1.0))
        for a, decay in decays.items()
        for sign in (1, -1)
    ]
    rivals = [_first_signals(frame, firsts, drives, kick, start) for start in starts]
    costs = np.array([each.cost() for each in rivals])
    costs /= max(costs.min() / sum(shot.data.size for shot in firsts), 0.02)
    signs = np.sign([each.parameters().decay for each in rivals])
    is_usual = signs * frame.nominal.shear >= 0
    best = int(np.argmin(costs + _TOLD_APART * ~is_usual))
    is_told = bool(np.all(costs[signs != signs[best]] > costs[best] + _TOLD_APART))

    def completed(first: Problem) -> Problem:
        problem = problem_of(frame, shots, kick)
        problem.values, problem.centres = first.values.copy(), first.centres.copy()
        align_echoes(problem)
        return settled(problem)

    problem = completed(rivals[best])
    found = problem.parameters()
    may_hide = found.bend < _BENT["bend"] / 2 and found.halo < _BENT["halo"] / 5
    if may_hide or problem.misfit > _SUSPECT:
        # A strong bend and a halo can hide each other, and then the search has to start from them.
        bent = _first_signals(frame, firsts, drives, kick, starts[best]._replace(**_BENT))
        if may_hide or bent.cost() < rivals[best].cost():
            other = completed(bent)
            problem = other if other.surprise() < problem.surprise() - _CLEARLY else problem
    if not is_usual[best] and is_usual.any():
        # A wandering tune can turn the phase the other way, which only a whole fit allows for.
        usual = completed(rivals[int(np.argmin(np.where(is_usual, costs, np.inf)))])
        if usual.surprise() < problem.surprise() + _TOLD_APART:
            return usual, False
    return problem, is_told


def settled(problem: Problem) -> Problem:
    """Solved, with its noise. That of the particles depends on the values, so it is found twice."""
    problem.loosen()
    problem.white, problem.sampling = _first_noise(problem.shots), _FIRST_SAMPLING
    for steps in (4, 25):
        problem.count_particles()
        problem.solve(adapt=True, steps=steps)
    return problem


def align(problem: Problem) -> None:
    """Give each shot the tune and the phase with which the model overlaps its first signal best."""
    tune, phase = PLACES["tune"], PLACES["phase"]
    for index, shot in enumerate(problem.shots):
        turns = shot.knots[~shot.is_late(shot.knots)]
        signal = problem.signal(index, turns)
        # The data's line is at the carrier. Farther off lies its mirror image.
        gap = -np.angle(np.vdot(signal, problem.signal(index, turns + 1)))
        distances = np.linspace(-3, 3, 121)
        shifts = gap + distances * problem.frame.rate
        overlaps = np.exp(-1j * np.outer(shifts, turns)) @ (
            shot.observed[: turns.size] * signal.conj()
        )
        best = int(np.argmax(np.abs(overlaps) * np.exp(-(distances**2) / 8)))
        problem.values[1 + index, tune] += shifts[best] / problem.frame.rate
        problem.values[1 + index, phase] += np.angle(overlaps[best])
    mean = problem.values[1:, tune].mean()
    problem.values[0, tune] += mean
    problem.values[1:, tune] -= mean
    problem.centres[0, tune], problem.centres[:, phase] = (
        problem.values[0, tune],
        problem.values[:, phase],
    )
    problem.widths[1:, tune] = np.maximum(problem.widths[1:, tune], problem.values[1:, tune].std())


def align_echoes(problem: Problem, with_loss: bool = True) -> None:
    """Give each echo its phase, and all the diffusion that their heights suggest."""
    found = {}
    for index, shot in enumerate(problem.shots):
        if shot.has_echo:
            echo: Complex = problem.signal(index, shot.knots) * shot.is_late(shot.knots)
            energy = np.sum((shot.projection @ echo.view(float)) ** 2) + 1e-300
            found[index] = np.vdot(echo, shot.observed) / energy
    if not found:
        return
    ratios, rows, place = (
        np.array(list(found.values())),
        1 + np.array(list(found)),
        PLACES["lens_phase"],
    )
    problem.values[rows, place] -= np.angle(ratios) / 2
    problem.centres[rows, place] = problem.values[rows, place]
    cubes = np.array([(problem.shots[i].nominal.pivot / problem.frame.delay) ** 3 for i in found])
    heights = np.clip(np.abs(ratios), 0.02, 1)
    loss = -(heights * cubes) @ np.log(heights) / (heights @ cubes**2)
    problem.values[0, PLACES["loss"]] += loss * with_loss


def _first_signals(
    frame: Frame, shots: Sequence[Shot], drives: Sequence[float], kick: float, start: Parameters
) -> Problem:
    problem = problem_of(frame, shots, kick)
    problem.loosen()
    problem.white, problem.sampling = _first_noise(shots), _FIRST_SAMPLING
    problem.values[0, :NAMED] = start._replace(tilt=USUAL_TILT)
    problem.values[1:, PLACES["drive"]] = problem.centres[1:, PLACES["drive"]] = np.log(drives)
    problem.hold("halo_width", "size")
    align(problem)
    problem.count_particles()
    return problem.solve(steps=8)


def _first_noise(shots: Sequence[Shot]) -> float:
    return 1 + _FIRST_TRUST**2 * float(
        np.mean([np.sum(s.projection**2) / s.data.size for s in shots])
    )
