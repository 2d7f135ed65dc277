"""What fades the planned echo, and from which delay on each cause can be seen."""

import math
from bisect import bisect_left
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from lattices.smooth import SmoothRing
from tracking.analysis.fading import CAUSES, Fadings
from tracking.engines.theory.parameters import model_of
from tracking.experiment.experiment import Experiment
from tracking.jobs.echo.findings import EchoResult
from tracking.jobs.plan.search import VoltageSearch
from tracking.jobs.plan.trials import Setting
from tracking.study.tables import MAX_TURNS

# The delays at which a cause is looked for, 3% apart.
_DELAYS = np.unique(np.geomspace(10, MAX_TURNS // 3, 350).round().astype(int)).tolist()
# The echo that resonances have had little time to fade is that at about this share of the delay.
_EARLY = 0.25


@dataclass(frozen=True)
class Entry:
    """The share of the echo that a cause takes, and the delay from which one shot shows it.

    The `loss` is None where it cannot be told, and `seen_at` where no delay shows it.
    """

    loss: float | None
    seen_at: int | None = None


@dataclass(frozen=True)
class Budget:
    """A cause is seen once it takes the share `threshold` of the echo."""

    threshold: float
    fading: dict[str, Entry]

    def as_json(self) -> dict[str, Any]:
        return asdict(self)


def budget_of(
    experiment: Experiment,
    setting: Setting,
    run: EchoResult,
    search: VoltageSearch,
    threshold: float,
    decoherence: int,
) -> Budget:
    """For the planned `experiment` and its tracked `run`."""
    model, bunch = model_of(experiment), search.guess.model
    model = replace(
        model, synchrotron_tune=bunch.synchrotron_tune, bucket_filling=bunch.bucket_filling
    )
    fadings = Fadings(experiment, model)

    def is_seen(cause: str, delay: int) -> bool:
        if cause == "bucket" and (period := search.guess.synchrotron_period):
            # Only what no choice of the delay refocuses counts.
            delay = search.guess.delays(delay, math.ceil(delay + 2 * period))[0]
        return fadings.factor(cause, delay) < 1 - threshold

    entries = {}
    for cause in CAUSES:
        delays = _DELAYS[bisect_left(_DELAYS, decoherence) :] if fadings.acts(cause) else []
        first = bisect_left(delays, True, key=lambda delay: is_seen(cause, delay))
        loss = max(1 - fadings.factor(cause, model.delay), 0.0)
        entries[cause] = Entry(loss, delays[first] if first < len(delays) else None)

    entries["resonances"] = Entry(0.0)
    if not isinstance(experiment.ring, SmoothRing) or experiment.space_charge:
        early = search.guess.delays(
            max(round(_EARLY * setting.delay), min(decoherence, setting.delay)), setting.delay
        )[0]
        entries["resonances"] = _resonances(
            experiment, fadings, setting, early, run, search, threshold
        )
    entries["diffusion"] = entries.pop("diffusion")
    return Budget(threshold, entries)


def _resonances(
    experiment: Experiment,
    fadings: Fadings,
    setting: Setting,
    early: int,
    run: EchoResult,
    search: VoltageSearch,
    threshold: float,
) -> Entry:
    """What tracking loses beyond the theory, from the `early` delay to the planned one.

    The kickers' harmonics and the curved detuning cost both echoes alike. A particle on a
    resonance loses its phase for good, so the loss is taken to grow as the delay.
    """
    voltage = setting.quadrupole_voltage * setting.delay / early
    trial = search.evaluator(Setting(setting.dipole_voltage, voltage, early))
    if 2 * early > setting.delay or not (trial.amplitude and run.echo.amplitude):
        return Entry(None)

    def foreseen(delay: int) -> float:
        causes = (cause for cause in CAUSES if experiment.scatters or cause != "scattering")
        return fadings.height(delay) * math.prod(fadings.factor(cause, delay) for cause in causes)

    before = trial.amplitude / foreseen(early)
    after = run.echo.amplitude / foreseen(setting.delay)
    rate = max(math.log(before / after), 0.0) / (setting.delay - early)
    # The search has a third of the run's particles, so the two echoes differ by two of its errors.
    is_clear = (
        threshold < 1 and rate * (setting.delay - early) > 4 * run.echo.error / run.echo.amplitude
    )
    seen_at = max(round(-math.log1p(-threshold) / rate), early) if is_clear else None
    return Entry(-math.expm1(-rate * setting.delay), seen_at)
