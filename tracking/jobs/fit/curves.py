"""Each shot beside the fitted model, and whether the model describes it."""

import math
from dataclasses import replace

import numpy as np

from kickers.errors import warn
from tracking.analysis.bpm.envelope import Envelope
from tracking.analysis.bpm.knots import Complex, Evidence, Turns, interpolated, knots_between
from tracking.analysis.bpm.series import SAME_KICK
from tracking.analysis.estimate import Estimate
from tracking.analysis.estimation.problem import MISFIT, PLACES, Problem
from tracking.jobs.fit.estimates import Estimates
from tracking.jobs.fit.findings import FittedShot, Quality
from tracking.jobs.fit.series import Data

# A fit is poor if χ² is so many standard deviations too large, and the model misses this share of
# the first amplitude. It is poor whatever χ² if it misses the last share.
_SIGNIFICANT, _MATTERS, _GLARING = 5.0, 0.02, 0.1
# A misfit below this share changes no picture and no verdict.
_UNSEEN = 0.002


def without_misfit(problem: Problem) -> Problem:
    """The best that the physics alone can do. The misfit's terms only serve the errors."""
    plain, height = problem.copy(), PLACES["echo_height"]
    plain.values[0, MISFIT] = plain.widths[0, MISFIT] = 0
    plain.values[:, height] = plain.widths[:, height] = 0
    return plain.solve(steps=8) if problem.misfit > _UNSEEN else problem


def quality_of(data: Data, plain: Problem, advice: str) -> Quality:
    """It warns of a poor fit; `advice` ends that warning."""
    misses = [_largest_miss(data, plain, index) for index in range(len(data.shots))]
    miss, index, turn = max(misses)
    pairs = zip(plain.shots, plain.residuals(), strict=True)
    # Neither kind of noise may take up a misfit: the monitors' is known, and beams are larger.
    white, sampling = min(plain.white, 2), min(plain.sampling, 1e-3)
    chi2 = sum(float(miss**2 @ (1 / (white + sampling * shot.sampling))) for shot, miss in pairs)
    fitted = np.sum(1 - np.diag(plain.covariance()))
    dof = max(round(sum(shot.data.size for shot in plain.shots) - fitted), 1)
    is_poor = (
        chi2 > dof + _SIGNIFICANT * math.sqrt(2 * dof) and miss > _MATTERS
    ) or miss > _GLARING
    source = data.measured.shots[index].source
    if is_poor:
        warn(
            f"The fit is poor, with χ² = {chi2:,.0f} for {dof} degrees of freedom. In {source} the "
            f"model misses {miss:.0%} of the first amplitude near turn {turn}. The errors count "
            f"that in part. The likely cause is {_cause(data, plain, index, turn)}.{advice}"
        )
    return Quality(chi2, dof, is_poor, source, turn, miss)


def _largest_miss(data: Data, plain: Problem, index: int) -> tuple[float, int, int]:
    """The envelope of the residuals less its noise, over the first amplitude; and where."""
    shape = data.shapes[index]
    whole, step = shape.oscillation.evidence, float(np.gradient(shape.knots).mean())
    used = whole.turns <= _last_turn(data, index)
    signal = data.units[index] * _on_all_turns(plain, index, whole.turns[used])
    sums = whole.sums[used] - np.einsum(
        "tij,tj->ti", whole.weights[used], signal.view(float).reshape(-1, 2)
    )
    left = Envelope.of(
        Evidence(whole.turns[used], whole.weights[used], sums), 1.5 * step, shape.amplitude
    )
    shares = (
        np.sqrt(np.maximum(np.abs(left.values) ** 2 - (4 * left.errors) ** 2, 0)) / shape.amplitude
    )
    return float(shares.max()), index, int(left.knots[shares.argmax()])


def _cause(data: Data, plain: Problem, index: int, turn: int) -> str:
    shape, shot = data.shapes[index], plain.shots[index]
    head, recoherence = shape.oscillation.table.head, shape.oscillation.recoherence
    if recoherence and not shot.nominal.synchrotron_tune:
        return (
            f"a return of the signal every {recoherence.period:.0f} turns, from coupling or from a "
            "bunch, where the study's beam is coasting"
        )
    if data.study.beam.current or data.study.beam.tune_shift:
        return "space charge"
    if not shot.is_late(np.array(turn)):
        if turn > 2 * shape.lifetime:
            return "a part of the beam that stays together, as on a resonance or with space charge"
        return "a beam of another shape than a Gaussian with a halo, damping, or a resonance"
    if not data.measured.shots[index].echo_turn:
        return (
            f"a wrong delay or kick turn, since no echo is seen near turn {2 * shot.nominal.delay}"
        )
    if head.q is None and len({each.nominal.delay for each in plain.shots}) > 1:
        return "a q that differs between the shots, or from the study's. Give --q for each"
    return "a q or a delay far from that given, or losses or a resonance after the lens"


def fitted_shots(found: Estimates, plain: Problem, is_poor: bool) -> tuple[FittedShot, ...]:
    shots = [_fitted_shot(found, plain, index, is_poor) for index in range(len(plain.shots))]
    drives = found.data.drives

    def combined(index: int, shot: FittedShot) -> FittedShot:
        """Repeats have one delay and lens, and kicks within a tenth."""
        alike = [
            other.echo
            for other, each, drive in zip(shots, plain.shots, drives, strict=True)
            if replace(each.nominal, kick=0) == replace(plain.shots[index].nominal, kick=0)
            if abs(drive / drives[index] - 1) < SAME_KICK
        ]
        values, errors = np.reshape([(e.value, e.error) for e in alike if e.error], (-1, 2)).T
        if not values.size:
            return replace(shot, repeats=len(alike))
        weights = errors**-2
        mean = Estimate(float(values @ weights / weights.sum()), float(weights.sum() ** -0.5))
        return replace(shot, repeats=len(alike), combined_echo=mean)

    return tuple(combined(index, shot) for index, shot in enumerate(shots))


def _last_turn(data: Data, index: int) -> int:
    shot = data.shots[index]
    return round(min(data.shapes[index].knots[-1], max(3 * shot.nominal.pivot, 3 * shot.reach)))


def _on_all_turns(problem: Problem, index: int, turns: Turns) -> Complex:
    shot, found = problem.shots[index], np.zeros(turns.size, complex)
    for part in (late := shot.is_late(turns), ~late):
        if part.any():
            knots = knots_between(turns[part][0], turns[part][-1], shot.step)
            found[part] = interpolated(knots, problem.signal(index, knots), turns[part])
    return found


def _fitted_shot(found: Estimates, plain: Problem, index: int, is_poor: bool) -> FittedShot:
    data, shot = found.data, plain.shots[index]
    oscillation, measured = data.shapes[index].oscillation, data.measured.shots[index]
    turns, reference = oscillation.evidence.turns, oscillation.reference
    shown = np.isfinite(oscillation.positions) & (turns <= _last_turn(data, index))
    signal = data.units[index] * _on_all_turns(plain, index, turns[shown])
    wave = (signal * np.exp(2j * np.pi * shot.carrier * turns[shown])).real
    echo, echo_turn, height, undamped_height = measured.echo, measured.echo_turn, None, None
    if shot.has_echo and found.has_echo:
        problem, (ratio, error) = found.free.problem, found.echoes[index]
        near = np.unique(np.linspace(1.5, 2.5, 1001) * shot.nominal.pivot // 1).astype(int)
        near = np.unique(np.append(near, shot.knots[shot.knots > near[0]]))
        undamped = problem.values.copy()
        undamped[0, PLACES["loss"]] = 0
        envelopes = [
            np.abs(problem.signal(index, near, each)) for each in (problem.values, undamped)
        ]
        first = abs(problem.signal(index, np.array([0]))[0])
        height, undamped_height = (float(each.max() / first) for each in envelopes)
        # The model's echo is a better template than none, unless it is wrong.
        if not (is_poor and echo_turn) and shot.nominal.delay > 2 * data.shapes[index].lifetime:
            echo = Estimate(ratio * height, error * height)
            echo_turn = int(near[envelopes[0].argmax()]) if ratio > 4 * error else None
    stretches = np.split(shot.knots, [np.count_nonzero(~shot.is_late(shot.knots))])
    return FittedShot(
        source=measured.source,
        delay=measured.delay,
        delay_source=oscillation.table.head.delay_source if measured.delay else None,
        echo=echo,
        echo_turn=echo_turn,
        model_echo=height,
        undamped_echo=undamped_height,
        offset=reference.offset,
        noise=reference.noise,
        in_metres=measured.in_metres,
        turns_used=sum(
            int(np.sum((turns >= s[0]) & (turns <= s[-1]))) for s in stretches if s.size
        ),
        turns=turns[shown],
        positions=oscillation.positions[shown],
        model=reference.offset + wave,
        envelope=np.abs(signal),
        repeats=1,
        combined_echo=echo,
    )
