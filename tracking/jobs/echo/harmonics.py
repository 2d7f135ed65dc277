"""What the real kickers cost: the echo with ideal ones, and what their harmonics change."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from kickers.errors import InputError
from lattices.timed import TimedKicker
from tracking.analysis.echoes import highest_peak
from tracking.engines.choice import run_engine
from tracking.engines.envelope import envelope_of
from tracking.experiment.experiment import Experiment
from tracking.experiment.prepare import prepare
from tracking.jobs.echo.findings import EchoFindings
from tracking.runtime.caveats import gathered
from tracking.runtime.progress import silent
from tracking.study.study import Study

# The runs follow the same particles, so that few show a difference. With these, they take 0.2 s.
_QUICK_PARTICLES, _QUICK_TURNS = 4096, 4000


@dataclass(frozen=True)
class HarmonicCosts:
    """The echo with `real` and with `ideal` kickers, over its kick.

    `X3` is what that harmonic of the dipole kicker adds to the ideal echo, `X6` the same for the
    quadrupole kicker, and `higher` for all their others together. So many `particles` showed it.
    """

    real: float
    ideal: float
    X3: float
    X6: float
    higher: float
    particles: int


def quick_costs(run: EchoFindings, study: Study) -> HarmonicCosts | None:
    """Only where the fast engine made the run, and the run is short."""
    if run.engine != "fast" or run.envelope.size > _QUICK_TURNS:
        return None
    return harmonic_costs(run, study, min(_QUICK_PARTICLES, study.simulation.particles))


def harmonic_costs(run: EchoFindings, study: Study, particles: int) -> HarmonicCosts | None:
    """None where there is no echo, or the fast engine cannot follow it."""
    if not run.echo.found or (run.collective and run.collective.space_charge_tracked):
        return None
    try:
        with gathered():
            whole = replace(prepare(study), particle_count=particles, most_tracked=particles // 16)
            every = set(range(1, 1 + max(len(kicker.kick.knl) for kicker in whole.kickers)))
            real, ideal = _echo(whole, every, every), _echo(whole, {1}, {2})
            choices = ({1, 3}, {2}), ({1}, {2, 6}), (every - {3}, every - {6})
            x3, x6, higher = (_echo(whole, *orders) - ideal for orders in choices)
    except InputError:
        return None
    height = run.echo.amplitude
    return HarmonicCosts(height, height + ideal - real, x3, x6, higher, particles)


def cost_rows(costs: HarmonicCosts) -> list[tuple[str, str]]:
    changes = {
        "the dipole's X3 adds": costs.X3,
        "the quadrupole's X6 adds": costs.X6,
        "the higher harmonics add": costs.higher,
    }
    return [
        ("with ideal kickers", f"{costs.ideal:.4f}"),
        *((label, f"{change:+z.4f}".replace("-", "−")) for label, change in changes.items()),
        ("with the real kickers", f"{costs.real:.4f}"),
    ]


def _echo(whole: Experiment, dipole: Collection[int], quadrupole: Collection[int]) -> float:
    experiment = replace(
        whole,
        dipole=_keeping(whole.dipole, dipole),
        quadrupole=_keeping(whole.quadrupole, quadrupole),
    )
    signal, *_ = run_engine("fast", experiment, silent)
    return highest_peak(envelope_of(experiment, signal), experiment.delay, 1)[0]


def _keeping(kicker: TimedKicker, orders: Collection[int]) -> TimedKicker:
    kick = kicker.kick
    kept = np.isin(np.arange(1, len(kick.knl) + 1), list(orders))
    return replace(
        kicker, kick=replace(kick, knl=tuple(kept * kick.knl), ksl=tuple(kept * kick.ksl))
    )
