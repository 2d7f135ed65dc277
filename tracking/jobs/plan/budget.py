"""What fades the planned echo, and from which delay on each cause can be seen."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from lattices.smooth import SmoothRing
from tracking.analysis.fading import Fadings
from tracking.analysis.outlook import rough_model
from tracking.experiment.experiment import Experiment
from tracking.jobs.echo.findings import EchoResult
from tracking.jobs.plan.search import VoltageSearch
from tracking.jobs.plan.trials import Setting
from tracking.runtime.turns import MAX_TURNS

# What is left of the echo at a delay.
Factor = Callable[[int], float]

_CAUSES = ("gas", "scattering", "radiation", "bucket", "resonances", "diffusion")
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
    fadings, guess = Fadings(experiment, rough_model(experiment)), search.guess
    factors: dict[str, Factor] = {cause: partial(fadings.factor, cause) for cause in fadings.causes}
    factors["bucket"] = guess.refocused
    delays = _DELAYS[bisect_left(_DELAYS, decoherence) :]

    def entry(cause: str) -> Entry:
        def is_seen(delay: int) -> bool:
            if cause == "bucket" and (period := guess.synchrotron_period):
                # Only what no choice of the delay refocuses counts.
                delay = guess.delays(delay, math.ceil(delay + 2 * period))[0]
            return factors[cause](delay) < 1 - threshold

        first = bisect_left(delays, True, key=is_seen)
        loss = max(1 - factors[cause](setting.delay), 0.0)
        return Entry(loss, delays[first] if first < len(delays) else None)

    def foreseen(delay: int) -> float:
        tracked = (cause for cause in factors if experiment.scatters or cause != "scattering")
        return fadings.height(delay) * math.prod(factors[cause](delay) for cause in tracked)

    entries = {cause: entry(cause) for cause in factors} | {"resonances": Entry(0.0)}
    if not isinstance(experiment.ring, SmoothRing) or experiment.space_charge:
        shortest = min(max(round(_EARLY * setting.delay), decoherence), setting.delay)
        early = guess.delays(shortest, setting.delay)[0]
        entries["resonances"] = _resonances(foreseen, setting, early, run, search, threshold)
    return Budget(threshold, {cause: entries[cause] for cause in _CAUSES})


def _resonances(
    foreseen: Factor,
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
    if 2 * early > setting.delay:
        return Entry(None)
    voltage = setting.quadrupole_voltage * setting.delay / early
    if not (trial := search.evaluator(Setting(setting.dipole_voltage, voltage, early))).amplitude:
        return Entry(None)
    before, after = trial.amplitude / foreseen(early), run.echo.amplitude / foreseen(setting.delay)
    rate = max(math.log(before / after), 0.0) / (setting.delay - early)
    # The search has a third of the run's particles, so the two echoes differ by two of its errors.
    is_clear = (
        threshold < 1 and rate * (setting.delay - early) > 4 * run.echo.error / run.echo.amplitude
    )
    seen_at = max(round(-math.log1p(-threshold) / rate), early) if is_clear else None
    return Entry(-math.expm1(-rate * setting.delay), seen_at)
