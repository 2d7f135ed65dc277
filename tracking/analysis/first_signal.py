"""What is left of the dipole kick's own signal when an echo is due."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from kickers.arrays import Array
from tracking.engines.choice import run_engine
from tracking.engines.envelope import envelope_of, sampling_error
from tracking.experiment.experiment import Experiment
from tracking.runtime.progress import silent

_ROUGH_PARTICLES = (4096, 16384)


@dataclass(frozen=True)
class FirstSignal:
    """How a kick of `kick` beam sizes decoheres, from the spreads of phase in rad a turn.

    They come from the detuning, the cross-detuning and the chromaticity. The last is undone in
    each synchrotron period of a `bunched` beam. With space charge no formula holds: `tracked` then
    gives the envelope of a rough run with no quadrupole kick, and its sampling error.
    """

    kick: float = 0.0
    shear: float = 0.0
    cross_shear: float = 0.0
    chromatic_spread: float = 0.0
    bunched: bool = False
    tracked: Callable[[], tuple[Array, float]] | None = None

    def expected_on(self, turn: float) -> float:
        """The most that the optics leave of it, without space charge."""
        return math.exp(self._log_envelope(turn))

    def left_on(self, turn: int, seen: Array) -> float:
        """The envelope on this turn with no quadrupole kick, from that `seen` up to the kick.

        It is carried on by the slower of two decays: that of the optics, and the one that is seen.
        So a signal that resonances keep alive is never taken to fade.
        """
        quarter = max(1, math.ceil((seen.size - 1) / 4))
        late = seen.size - quarter
        early = max(late - quarter, 0)
        last, before = seen[late:].max(), seen[early:late].max(initial=0)
        fading = 1.0
        if early and 0 < last < before:
            power = math.log(before / last) / math.log(late / early)
            by_optics = math.exp(self._log_envelope(turn) - self._log_envelope(late))
            fading = max((late / turn) ** power, by_optics)
        # Chromaticity hides a bunch's signal for most of a period, so it need not have been seen.
        returning = self.expected_on(turn) if self.bunched else 0.0
        return max(float(last) * fading, returning)

    def _log_envelope(self, turn: float) -> float:
        shear = (self.shear * turn) ** 2
        chromatic = 0.0 if self.bunched else (self.chromatic_spread * turn) ** 2
        gaussian = (self.kick**2 * shear / (1 + shear) + chromatic) / 2
        return -gaussian - math.log1p(shear) - math.log1p((self.cross_shear * turn) ** 2) / 2


def first_signal_of(experiment: Experiment, is_tracked: bool = True) -> FirstSignal:
    optics, beam = experiment.ring.optics, experiment.beam
    return FirstSignal(
        experiment.first_amplitude,
        math.tau * beam.emittance * experiment.detuning,
        math.tau * beam.emittances[1 - beam.plane] * optics.cross_detuning,
        math.tau * beam.momentum_spread * optics.chromaticity[beam.plane],
        beam.bunched,
        partial(_without_lens, experiment) if experiment.space_charge and is_tracked else None,
    )


def _without_lens(experiment: Experiment) -> tuple[Array, float]:
    assert experiment.space_charge is not None
    fewest, most = _ROUGH_PARTICLES
    count, lens = experiment.particle_count, experiment.quadrupole
    changes = {
        "quadrupole": replace(lens, kick=lens.kick.scaled(0.0)),
        "particle_count": min(max(count // 8, fewest), most, count),
        "space_charge": experiment.space_charge
        if experiment.rough
        else experiment.space_charge.coarser(),
        "snapshot_turns": (),
        "named_monitors": (),
        "rough": True,
    }
    values = {field.name: getattr(experiment, field.name) for field in fields(experiment)}
    return _rough_run(**(values | changes))


@lru_cache(maxsize=16)
def _rough_run(**values: Any) -> tuple[Array, float]:
    """Runs that differ only in the quadrupole's voltage share it."""
    experiment = Experiment(**values)
    signal, *_ = run_engine("auto", experiment, silent)
    return np.nan_to_num(envelope_of(experiment, signal)), sampling_error(experiment, signal)
