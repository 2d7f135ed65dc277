"""What the real kickers cost: the echo with ideal ones, and what their harmonics change."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from kickers.errors import InputError
from lattices.timed import TimedKicker
from tracking.analysis.echoes import highest_peak, search_of
from tracking.engines.choice import run_engine
from tracking.engines.envelope import amplitude_of
from tracking.experiment.experiment import Experiment
from tracking.experiment.intensity.choice import NO_CURRENT
from tracking.experiment.prepare import prepare
from tracking.jobs.echo.findings import EchoResult
from tracking.runtime.caveats import gathered
from tracking.runtime.progress import silent
from tracking.runtime.threads import thread_pool
from tracking.study.study import Study

# Five runs of this size take a third of a second.
_QUICK_PARTICLES, _QUICK_TURNS = 16384, 4000


@dataclass(frozen=True)
class HarmonicCosts:
    """The echo with `real` and with `ideal` kickers, over its kick.

    `X3` is what that harmonic of the dipole kicker adds to the ideal echo, `X6` the same for the
    quadrupole kicker, and `higher` for all their others together. So many `particles` showed it,
    and left the rms `errors` on `ideal` and on those three.
    """

    real: float
    ideal: float
    X3: float
    X6: float
    higher: float
    particles: int
    errors: Mapping[str, float]


def quick_costs(run: EchoResult, study: Study) -> HarmonicCosts | None:
    """Only where the fast engine made the run, and the run is short."""
    if run.engine != "fast" or run.envelope.size > _QUICK_TURNS:
        return None
    return harmonic_costs(run, study, min(_QUICK_PARTICLES, study.simulation.particles))


def harmonic_costs(run: EchoResult, study: Study, particles: int) -> HarmonicCosts | None:
    """None where there is no echo, or the fast engine cannot follow it."""
    if not run.echo.found or (run.collective and run.collective.space_charge_tracked):
        return None
    try:
        with gathered():
            whole = replace(
                prepare(study.with_values(NO_CURRENT)), particle_count=particles, named_monitors=()
            )
            every = set(range(1, 1 + max(len(kicker.kick.knl) for kicker in whole.kickers)))
            ideal = _signal(whole, {1}, {2})
            kept = {
                "ideal": (every, every),
                "X3": ({1, 3}, {2}),
                "X6": ({1}, {2, 6}),
                "higher": (every - {3}, every - {6}),
            }
            with thread_pool(whole.cores) as pool:
                found = pool.map(lambda orders: _signal(whole, *orders), kept.values())
                signals = dict(zip(kept, found, strict=True))
    except InputError:
        return None
    delay, height, turns = whole.delay, run.echo.amplitude, search_of(whole).turns(1)
    real, x3, x6, higher = (
        highest_peak(np.abs(signal), turns)[0] - highest_peak(np.abs(ideal), turns)[0]
        for signal in signals.values()
    )
    # Where there is no echo, two runs of the same particles differ by their noise alone.
    quiet = slice(delay, 2 * delay - delay // 4)
    errors = {
        name: float(np.nanstd((signal - ideal)[quiet]) / np.sqrt(2))
        for name, signal in signals.items()
    }
    return HarmonicCosts(height, height - real, x3, x6, higher, particles, errors)


def cost_rows(costs: HarmonicCosts) -> list[tuple[str, str]]:
    labels = {
        "ideal": "with ideal kickers",
        "X3": "the dipole's X3 adds",
        "X6": "the quadrupole's X6 adds",
        "higher": "the higher harmonics add",
    }
    rows = [
        (label, f"{getattr(costs, name):z.4f} ± {costs.errors[name]:.4f}".replace("-", "−"))
        for name, label in labels.items()
    ]
    return [*rows, ("with the real kickers", f"{costs.real:.4f}")]


def _signal(
    whole: Experiment, dipole: Collection[int], quadrupole: Collection[int]
) -> NDArray[np.complex128]:
    experiment = replace(
        whole,
        dipole=_keeping(whole.dipole, dipole),
        quadrupole=_keeping(whole.quadrupole, quadrupole),
    )
    return amplitude_of(experiment, run_engine("fast", experiment, silent)[0])


def _keeping(kicker: TimedKicker, orders: Collection[int]) -> TimedKicker:
    kick = kicker.kick
    kept = np.isin(np.arange(1, len(kick.knl) + 1), list(orders))
    return replace(
        kicker, kick=replace(kick, knl=tuple(kept * kick.knl), ksl=tuple(kept * kick.ksl))
    )
