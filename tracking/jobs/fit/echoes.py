"""Each shot's own echo, measured with the fitted model's echo as the template."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tracking.engines.theory.signal import centroid_signal, echo_signal
from tracking.jobs.fit.findings import Estimate, FittedShot
from tracking.jobs.fit.noise import by_shot
from tracking.jobs.fit.shots import Shot
from tracking.jobs.fit.solution import Solution
from tracking.jobs.fit.spectra import monitor_noise
from tracking.jobs.fit.unknowns import Unknowns

NO_ECHO = Estimate(reason="no echo rises above the noise")
_SIGNIFICANCE = 4.0
_FAINTEST_TEMPLATE = 1e-6
_LEAST_COVERAGE = 0.25
# A first signal that lingers below this share of the kick hides no echo worth measuring.
_HARMLESS_LEFTOVER = 0.02


@dataclass(frozen=True)
class Peak:
    """The envelope at the model's echo, as measured and as modelled; no `turn` if not measured."""

    height: Estimate
    turn: int | None = None
    model_height: float | None = None
    undamped_height: float | None = None
    is_significant: bool = False


def measure_echo(solution: Solution, indices: Sequence[int]) -> Peak:
    """The model's peak, corrected by the echo that is left in these shots, all of one setting."""
    family, unknowns = solution.family, solution.unknowns
    shot = family.shots[indices[0]]
    model = family.model(unknowns, shot)
    window = np.arange(round(1.5 * model.pivot), round(2.5 * model.pivot) + 1)
    alone = np.abs(echo_signal(model, window))
    first_signal = abs(centroid_signal(replace(model, lenses=()), [2 * model.delay])[0])
    if first_signal > max(alone.max(), _HARMLESS_LEFTOVER):
        return Peak(Estimate(reason="the first signal has not died away; lengthen the delay"))
    if alone.max() < _FAINTEST_TEMPLATE:
        return Peak(NO_ECHO)
    near = window[alone > alone.max() / 2]
    if max(np.isin(near, family.shots[index].turns).mean() for index in indices) < _LEAST_COVERAGE:
        return Peak(Estimate(reason=f"the record lacks the turns near {2 * shot.delay}"))
    turn = int(near[np.argmax(np.abs(family.oscillation(unknowns, shot, near)))])

    def envelope(trial: Unknowns) -> float:
        return float(abs(family.oscillation(trial, shot, np.array([turn]))[0]))

    shape = np.zeros(sum(other.turns.size for other in family.shots))
    for index in indices:
        own = family.shots[index]
        late = own.turns > model.delay + len(model.lenses)
        echo = own.phasors[late] * echo_signal(model, own.turns[late])
        by_shot(family.shots, shape)[index][late] = (family.gain(unknowns, own) * echo).real
    value, error = solution.estimate(envelope, shape * alone.max() / (shape @ shape))
    leftover = abs(centroid_signal(model, [turn])[0]) - alone[turn - window[0]]
    is_significant = bool(value - leftover > _SIGNIFICANCE * error)
    undamped = envelope(unknowns._replace(d0_loss=0.0, d1_loss=0.0))
    return Peak(Estimate(value, error), turn, envelope(unknowns), undamped, is_significant)


def fitted_shot(
    solution: Solution, shot: Shot, peak: Peak, repeats: int, combined: Peak
) -> FittedShot:
    shot = shot.keeping(shot.is_main)
    family, unknowns = solution.family, solution.unknowns
    signal = (
        shot.phasors * family.gain(unknowns, shot) * family.oscillation(unknowns, shot, shot.turns)
    )
    offset = float(np.mean(shot.positions - signal.real))
    return FittedShot(
        source=shot.record.source,
        delay=shot.delay,
        delay_source=shot.delay_source,
        echo=peak.height,
        echo_turn=peak.turn if peak.is_significant else None,
        model_echo=peak.model_height,
        undamped_echo=peak.undamped_height,
        offset=offset,
        noise=monitor_noise(shot.turns, shot.positions - signal.real - offset),
        in_metres=shot.record.in_metres,
        turns=shot.turns,
        positions=shot.positions,
        model=offset + signal.real,
        envelope=np.abs(signal),
        repeats=repeats,
        combined_echo=combined.height,
    )
